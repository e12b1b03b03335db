"""The table in a text export, whoever wrote it: its delimiter, first row and columns, and then its numbers.

Rows are read a block at a time, so that memory holds the samples and not the text. In a table whose cells have units,
such as `4 ns,94.6 mV`, each line is first rewritten with its numbers in SI units, and a mark before each unit.
"""

import functools
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from statistics import mode

import numpy as np

from ptspice.arrays import Floats
from ptspice.errors import InputError
from ptspice.files.cells import DELIMITERS, SPACES, split_row, unit_scale

MAX_HEADER_LINES = 20_000

_SAMPLED_LINES = 200
_MARK = "\ue000"  # from Unicode's private area, between a number and its SI unit
_NUMBER = re.compile(rf"[+\-−]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[+\-−]?\d+)?(?:{_MARK}\w*)?", re.I | re.A)
_OVER_RANGE = re.compile(r"[+-]?(?:∞|inf|infinity|1\.#inf\d*)", re.I)
_MISSING = re.compile(r"|-+|[+-]?nan|#?n/?a|null", re.I)
_BLOCK_LINES = 5_000
_SCPI_INFINITY = 9e37  # instruments write 9.9e37
_UNITS = ("s", "V", "A", "W", "Hz")
_BARE_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3}
# Only the end of a number is rewritten, so the delimiter and the decimal mark need not be known.
_QUANTITY = re.compile(
    r"""(?<![\w.])(\d+(?:\.\d*)?|\.\d+)(?:[eE]([+-]?\d{1,3}))?([ \u00a0\u202f]?)([^\W\d_]{1,12})(?=["\s,;|]|$)"""
)

Line = tuple[int, str]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    start: int
    """How many lines stand above the table."""
    columns: tuple[int, ...]
    """Which cells of a row belong to the table."""
    width: int
    """How many cells an ordinary row has."""
    has_decimal_commas: bool
    cell_units: tuple[str, ...]
    """The SI unit, perhaps none, that each column's cells have. Empty if the table has plain numbers."""


def pick(cells: list[str], columns: tuple[int, ...]) -> list[str]:
    return [cells[column] if column < len(cells) else "" for column in columns]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def cell_value(cell: str) -> float | None:
    """Return a number, NaN for no value, infinity for over range, or None for text."""
    if is_number(cell):
        return float(cell.partition(_MARK)[0].replace(",", ".").replace("−", "-"))
    if _MISSING.fullmatch(cell):
        return math.nan
    return math.inf if _OVER_RANGE.fullmatch(cell) else None


def find_layout(path: Path, head: list[str]) -> Layout:
    """Learn what a row looks like from the end of `head`, the first lines of the file, then find the first such row."""
    if has_units := _has_cell_units(head):
        head = list(map(_marked, head))
    sample = [line for line in head if any(character.isdigit() for character in line[:200])][-_SAMPLED_LINES:]
    delimiter = max(DELIMITERS, key=lambda candidate: _digits_read(sample, candidate))
    rows = [cells for line in sample if any(map(is_number, cells := split_row(line, delimiter)))]
    # In a short file the header is in the sample too, but the later rows outnumber it.
    rows = rows[len(rows) // 2 :]
    counts = Counter(index for cells in rows for index, cell in enumerate(cells) if _is_reading(cell))
    columns = tuple(sorted(index for index, count in counts.items() if _is_column(rows, index, count)))
    start = _first_row(head, delimiter, columns) if columns else None
    if start is None:
        raise InputError(
            f"{path} holds no table of numbers near its start. Export the "
            "waveform as CSV, with a row for each sample and plain numbers for time and voltage."
        )
    has_commas = any("," in cell and is_number(cell) for cells in rows for cell in cells)
    units = tuple(_usual_unit(rows, column) for column in columns) if has_units else ()
    return Layout(delimiter, start, columns, mode(map(len, rows)), has_commas, units)


def _is_column(rows: list[list[str]], index: int, readings: int) -> bool:
    """Take a column of mostly numbers, and one of numbers that are partly misspelt, so that those are reported."""
    return readings > len(rows) / 2 or all(re.search(r"\d", "".join(cells[index : index + 1])) for cells in rows)


def _is_reading(cell: str) -> bool:
    return is_number(cell) or _OVER_RANGE.fullmatch(cell) is not None


def _digits_read(lines: list[str], delimiter: str) -> tuple[int, int]:
    """Count the digits that end up in numbers. A wrong delimiter leaves some stuck in cells such as `5;1`."""
    rows = [split_row(line, delimiter) for line in lines if delimiter == SPACES or delimiter in line]
    numbers = [cell for cells in rows for cell in cells if is_number(cell)]
    # Spaces would also pick numbers out of the header's sentences, so they have to win clearly.
    digits = sum(character.isdigit() for cell in numbers for character in cell)
    return (int(0.8 * digits) if delimiter == SPACES else digits), -DELIMITERS.index(delimiter)


def _first_row(head: list[str], delimiter: str, columns: tuple[int, ...]) -> int | None:
    """Return the first of two rows running that have numbers, and no text, in the table's columns."""
    previous = None
    for index, line in enumerate(head):
        cells = split_row(line, delimiter)
        if not any(cells):
            continue
        own = pick(cells, columns)
        # `Scale,0.5` over rows of `,0.12` is a setting; settings beside the data keep a name and a value to its left.
        is_setting = columns[0] == 1 and re.match(r"[^\W\d]", cells[0]) is not None
        is_comment = cells[0].startswith(("#", "%", "*", "//"))
        if is_setting or is_comment or not is_number(own[0]) or None in map(cell_value, own):
            previous = None
        elif previous is None:
            previous = index
        else:
            return previous
    return None


@dataclass
class Rows:
    values: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """One row for each column of the table."""
    remarks: dict[int, list[Line]] = field(default_factory=dict)
    """Number and text of the lines that hold no sample, by the sample that follows them."""
    notes: list[str] = field(default_factory=list)


def read_rows(path: Path, lines: Iterator[str], layout: Layout) -> Rows:
    """Read `lines`, which begin with the table's first row."""
    rows, blocks, count, line = Rows(), [], 0, layout.start + 1
    while block := list(islice(lines, _BLOCK_LINES)):
        values = _read_regular(block, layout)
        if values is None:
            values = _read_irregular(path, block, layout, line, count, rows)
        values[np.abs(values) > _SCPI_INFINITY] = np.inf
        blocks.append(values.T)
        count, line = count + len(values), line + len(block)
    rows.values = np.concatenate(blocks, axis=1)
    return rows


def _read_regular(block: list[str], layout: Layout) -> Floats | None:
    """Read a block at NumPy's speed, or return None if any line needs a closer look."""
    text = "".join(block).replace('"', "") if layout.delimiter != "," else "".join(block)
    is_spaced = layout.delimiter == SPACES
    if layout.cell_units or (not is_spaced and text.count(layout.delimiter) != len(block) * (layout.width - 1)):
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
        cells = split_row((_marked(line) if layout.cell_units else line).rstrip("\x1a\0"), layout.delimiter)
        if not any(cells):
            continue
        own = pick(cells, layout.columns)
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
    for cell, expected in zip_longest(own, layout.cell_units, fillvalue=""):
        number, _, unit = cell.partition(_MARK)
        if (value := cell_value(cell)) is None:
            raise InputError(f"{place}: {(number + unit)[:40]!r} is not a plain number. Mend or remove that line.")
        if layout.has_decimal_commas and "." in cell:
            raise InputError(
                f"{place}: {number[:40]!r} has a point, where other numbers have a comma. "
                "Save the file with one decimal mark and no thousands separators."
            )
        if unit != expected and value and is_number(cell):
            raise InputError(
                f"{place}: a value has {unit or 'no unit'}, where the rest of its column has {expected or 'no unit'}. "
                "Mend or remove that line."
            )
        values.append(value)
    return values


def _has_cell_units(head: list[str]) -> bool:
    """Say whether most rows have a value with a unit. One that never changes is a label, such as the range."""
    sample = [line for line in head[-_SAMPLED_LINES:] if line.strip()]
    found = [re.findall(rf"[\d.e-]+{_MARK}", _marked(line[:500])) for line in sample[len(sample) // 2 :]]
    return sum(map(bool, found)) > len(found) / 2 and len({tuple(row) for row in found if row}) > 2


def _usual_unit(rows: list[list[str]], column: int) -> str:
    units = (cells[column].partition(_MARK)[2] for cells in rows if column < len(cells))
    return mode([unit for unit in units if unit] or [""])


def _marked(line: str) -> str:
    return _QUANTITY.sub(_in_si, line)


def _in_si(match: re.Match[str]) -> str:
    digits, exponent, gap, written = match.groups()
    if (meaning := _meaning(written)) is None or (gap and not meaning[1]):
        return match[0]
    return f"{digits}e{int(exponent or 0) + meaning[0]}{_MARK}{meaning[1]}"


@functools.lru_cache(maxsize=256)
def _meaning(written: str) -> tuple[int, str] | None:
    """The power of ten and the SI unit. A prefix alone, as in SPICE's `4n`, has no unit."""
    if written in _BARE_PREFIXES:
        return _BARE_PREFIXES[written], ""
    scales = ((unit_scale(written, unit), unit) for unit in _UNITS)
    return next(((round(math.log10(scale)), unit) for scale, unit in scales if scale), None)
