"""Turn the rows of a table into numbers, a block at a time, so that memory holds the samples and not the text."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from ptspice.arrays import Floats
from ptspice.errors import InputError
from ptspice.files.captures.layout import Layout, cell_value, is_number
from ptspice.files.cells import SPACES, split_row

_BLOCK = 5_000
_OVER_RANGE = 9e37  # SCPI instruments write 9.9e37 for infinity


@dataclass
class Rows:
    values: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """One row for each column of the table."""
    remarks: dict[int, list[tuple[int, str]]] = field(default_factory=dict)
    """Number and text of the lines that hold no sample, by the sample that follows them."""
    notes: list[str] = field(default_factory=list)


def read_rows(path: Path, lines: Iterator[str], layout: Layout) -> Rows:
    """Read `lines`, which begin with the table's first row."""
    rows, blocks, count, line = Rows(), [], 0, layout.start + 1
    while block := list(islice(lines, _BLOCK)):
        values = _read_regular(block, layout)
        if values is None:
            values = _read_irregular(path, block, layout, line, count, rows)
        values[np.abs(values) > _OVER_RANGE] = np.inf
        blocks.append(values.T)
        count, line = count + len(values), line + len(block)
    rows.values = np.concatenate(blocks, axis=1)
    return rows


def _read_regular(block: list[str], layout: Layout) -> Floats | None:
    """Read a block at NumPy's speed, or return None if any line needs a closer look."""
    text = "".join(block).replace('"', "") if layout.delimiter != "," else "".join(block)
    is_spaced = layout.delimiter == SPACES
    if not is_spaced and text.count(layout.delimiter) != len(block) * (layout.width - 1):
        return None
    if not block[-1].strip() or (layout.has_decimal_commas and "." in text):
        return None
    if layout.has_decimal_commas and layout.delimiter != ",":
        text = text.replace(",", ".")
    try:
        values = np.loadtxt(
            text.split("\n"),
            delimiter=None if is_spaced else layout.delimiter,
            usecols=None if is_spaced and len(layout.columns) == layout.width else layout.columns,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None
    return values if values.shape[1] == len(layout.columns) and np.isfinite(values[:, 0]).all() else None


def _read_irregular(path: Path, block: list[str], layout: Layout, first_line: int, count: int, rows: Rows) -> Floats:
    samples: list[list[float]] = []
    for number, line in enumerate(block, first_line):
        cells = split_row(line.rstrip("\x1a\0"), layout.delimiter)
        if not any(cells):
            continue
        own = [cells[column] if column < len(cells) else "" for column in layout.columns]
        if not line.endswith("\n") and len(cells) < layout.width and not own[-1]:
            rows.notes.append(f"Line {number} is cut short, and was left out.")
        elif not is_number(own[0]) and not (cell_value(own[0]) == math.inf and len(own) == 1):
            rows.remarks.setdefault(count + len(samples), []).append((number, line.strip()))
        else:
            samples.append(_sample(f"{path}, line {number}", cells, own, layout))
    return np.array(samples, float).reshape(-1, len(layout.columns))


def _sample(place: str, cells: list[str], own: list[str], layout: Layout) -> list[float]:
    if any(map(is_number, cells[max(layout.width, layout.columns[-1] + 1) :])) and all(map(is_number, cells)):
        raise InputError(
            f"{place} has {len(cells)} numbers, where other rows have {layout.width}. Mend or remove that line."
        )
    values = []
    for cell in own:
        if (value := cell_value(cell)) is None:
            raise InputError(f"{place}: {cell[:40]!r} is not a plain number. Mend or remove that line.")
        if layout.has_decimal_commas and "." in cell:
            raise InputError(
                f"{place}: {cell[:40]!r} has a point, where other numbers have a comma. "
                "Save the file with one decimal mark and no thousands separators."
            )
        values.append(value)
    return values
