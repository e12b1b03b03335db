"""Find the table in a text export: its delimiter, its first row and its columns, whoever wrote it."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ptspice.errors import InputError
from ptspice.files.cells import DELIMITERS, SPACES, split_row

MAX_HEADER_LINES = 20_000

_SAMPLE = 200
_NUMBER = re.compile(r"[+\-−]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[+\-−]?\d+)?", re.I | re.A)
_OVER_RANGE = re.compile(r"[+-]?(?:∞|inf|infinity|1\.#inf\d*)", re.I)
_MISSING = re.compile(r"|-+|[+-]?nan|#?n/?a|null", re.I)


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


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def cell_value(cell: str) -> float | None:
    """Return a number, NaN for no value, infinity for over range, or None for text."""
    if is_number(cell):
        return float(cell.replace(",", ".").replace("−", "-"))
    if _MISSING.fullmatch(cell):
        return math.nan
    return math.inf if _OVER_RANGE.fullmatch(cell) else None


def find_layout(path: Path, head: list[str]) -> Layout:
    """Learn what a row looks like from the end of `head`, the first lines of the file, then find the first such row."""
    sample = [line for line in head if any(character.isdigit() for character in line[:200])][-_SAMPLE:]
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
    return Layout(delimiter, start, columns, Counter(map(len, rows)).most_common(1)[0][0], has_commas)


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
        own = [cells[column] if column < len(cells) else "" for column in columns]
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
