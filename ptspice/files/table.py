"""Users' small tables, such as logs of readings, as people type them and spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ptspice.arrays import Floats
from ptspice.design.quantity import RATIO
from ptspice.errors import InputError
from ptspice.files.cells import DELIMITERS, SPACES, refuse_binary, split_heading, split_row, unit_scale
from ptspice.files.table_numbers import decimal_marks, last_place, read_number
from ptspice.files.text import read_text

MAX_BYTES = 50_000_000
TEXT = "text"
"""Stands for the unit of a column that is wanted as it was typed, such as a label or a date."""

_HEADER_LINES, _LONGEST_LINE = 200, 2000
_SUMMARY = re.compile(r"(totals?|sum|mean|average|avg|median|std\.? ?dev)[.:]?", re.I)
# What a serial monitor adds: the time before each line, and noise while the board starts.
_CLOCK = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.:]\d+)?"
_STAMP = re.compile(rf"\s*(?:\[({_CLOCK}|\s*\d+\.\d+)\]|({_CLOCK})\s*-?>)\s*")
_COLOUR = re.compile("\x1b\\[[\\d;]*m")
_NOISE = re.compile("^.*[\0-\x08\x0e-\x1f\x7f\ufffd]")
_LABEL = re.compile(r'(?:^|(?<=[\s,;|{]))"?([A-Za-z_][\w.]*(?: ?[(\[][^)\]]*[)\]])?)"?\s*[:=]\s*')
_FEWEST_WHOLE = 3  # rows that show how long a cell should be

Row = tuple[int, list[str]]


class MissingColumnError(InputError):
    """No header names all the required columns."""


@dataclass(frozen=True)
class Columns:
    """The rows of a file, column by column."""

    numbers: dict[str, Floats]
    """Each numeric column that was asked for and found, in SI units. An empty optional cell is NaN."""
    text: dict[str, list[str]]
    """TEXT columns under the name asked for, and all other columns under their own headings."""
    lines: list[int]
    """The line of the file on which each row stands, for messages."""
    text_units: dict[str, str]
    """The unit in the heading of each text column, as it was written."""
    steps: dict[str, float] = field(default_factory=dict)
    """What each numeric column was rounded to."""
    faults: dict[int, str] = field(default_factory=dict)
    """In a log: why a row could not be read. Its bad cells are NaN."""
    cut_short: bool = False
    """Whether the file seems to end in the middle of its last number."""

    def __len__(self) -> int:
        return len(self.lines)


def read_table(
    path: str | Path,
    required: Mapping[str, str],
    optional: Mapping[str, str] | None = None,
    *,
    aliases: Mapping[str, str] | None = None,
    what: str = "table",
    log: bool = False,
) -> Columns:
    """Read a table whose columns are given as {name: SI unit, RATIO or TEXT}, or raise InputError.

    `aliases` maps other accepted headings to those names, and `what` names the kind of file in messages. A `log`
    may be as a serial monitor saved it, and its bad rows are returned as `faults`.
    """
    path = Path(path)
    content = read_text(path, what, MAX_BYTES)
    units = {**required, **(optional or {})}
    names = {_key(heading): name for heading, name in {**{name: name for name in units}, **(aliases or {})}.items()}
    lines, stamps = content.split("\n"), {}
    if log:
        lines = [_COLOUR.sub("", line) for line in lines]
        for index, found in enumerate(map(_STAMP.match, lines)):
            if found:
                stamps[index + 1], lines[index] = (found[1] or found[2]).strip(), found.string[found.end() :]
    else:
        refuse_binary(path, content, "Save it as CSV.")
    if log and (labelled := _labelled(lines, names, units, list(required))):
        delimiter, header_line, headings, rows = labelled
    else:
        delimiter, header_line, headings = _find_header(path, lines, names, units, list(required))
        rows = _rows(path, lines, header_line, delimiter, headings, log)
    columns = [_column(heading, names, units) for heading in headings]
    if rows and _is_units_row(rows[0][1], [units.get(name or "", TEXT) for name, _ in columns]):
        written_units = [cell.strip("()[] -:") for cell in rows.pop(0)[1][: len(headings)]]
        columns = [(name, written or below) for (name, written), below in zip(columns, written_units, strict=True)]
    if not rows:
        raise InputError(f"{path} has no rows under its header on line {header_line}. Add at least one.")

    numeric = [index for index, (name, _) in enumerate(columns) if name and units[name] != TEXT]
    marks = decimal_marks([cells[index] for _, cells in rows for index in numeric], delimiter)
    table = Columns({}, {}, [line for line, _ in rows], {})
    for row, (line, cells) in enumerate(rows):
        if any(cells[len(headings) :]):
            table.faults[row] = (
                f"{path}, line {line} has {len(cells)} cells, but the header has {len(headings)}. "
                "Name every column, and quote any value that holds the separator, such as a decimal comma."
            )
    for index, (name, written) in enumerate(columns):
        place = f"{path}, line {header_line}, column {headings[index]!r}"
        cells = [row[index] for _, row in rows]
        if name in table.numbers or name in table.text:
            raise InputError(f"{place}: there are two {name} columns. Rename or remove one.")
        if name and index in numeric:
            scale, values = _scale(place, written, units[name]), [math.nan] * len(rows)
            for row, cell in enumerate(cells):
                try:
                    values[row] = read_number(cell, units[name], scale, marks) if cell or name in required else math.nan
                except InputError as error:
                    table.faults.setdefault(row, f"{path}, line {table.lines[row]}, column {name}: {error}")
            table.numbers[name], table.steps[name] = np.array(values), last_place(cells, values)
        elif headings[index] or any(cells):
            own = headings[index] if headings[index] not in ("", *table.text) else f"column {index + 1}"
            table.text[name or own], table.text_units[name or own] = cells, written
    if table.faults and not log:
        raise InputError(table.faults[min(table.faults)])
    if stamps and "time" in units and "time" not in table.text:
        table.text["time"] = [stamps.get(line, "") for line in table.lines]
    last = [cells[len(headings) - 1] for row, (_, cells) in enumerate(rows) if row not in table.faults]
    is_open = table.lines[-1] == len(lines) and len(headings) - 1 in numeric and len(rows) - 1 not in table.faults
    numbers = {name: table.numbers[name] for name in units if name in table.numbers}
    return replace(table, numbers=numbers, cut_short=is_open and _is_cut_short(last))


def _is_cut_short(cells: list[str]) -> bool:
    """Whether the last cell is shorter than all the others, which a program wrote with so many decimals."""
    *whole, last = cells
    decimals = {len(re.sub(r"^[^.,]*", "", cell)) for cell in whole}
    return len(whole) >= _FEWEST_WHOLE and len(decimals) == 1 and 0 < len(last) < min(map(len, whole))


def _labelled(
    lines: list[str], names: Mapping[str, str], units: Mapping[str, str], required: list[str]
) -> tuple[str, int, list[str], list[Row]] | None:
    """As `_find_header`, and the rows, if each value has its label: `amplitude:0.28, frequency:6036426`."""

    def cells(line: str) -> dict[str, str]:
        _, *pieces = _LABEL.split(_NOISE.sub("", line[:_LONGEST_LINE]))
        return {label: value.strip(' \t,;|}"') for label, value in zip(pieces[::2], pieces[1::2], strict=True)}

    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        first = {} if line.lstrip().startswith(("#", "//")) else cells(line)
        if set(required) <= {_column(label, names, units)[0] for label in first}:
            body = [(at, cells(text)) for at, text in enumerate(lines[number - 1 :], number) if text.strip()]
            if 2 * sum(bool(row) for _, row in body) > len(body):
                return ",", number, list(first), [(at, [row.get(label, "") for label in first]) for at, row in body]
    return None


def _key(name: str) -> str:
    return re.sub(r"[\s_\-#:]", "", name).casefold()


def _column(heading: str, names: Mapping[str, str], units: Mapping[str, str]) -> tuple[str | None, str]:
    """Return the wanted column that a heading names, if any, and the unit written in it."""
    if _key(heading) in names:
        return names[_key(heading)], ""
    name, written = split_heading(heading, tuple(unit for unit in units.values() if unit != TEXT))
    return names.get(_key(name)), written


def _find_header(
    path: Path, lines: list[str], names: Mapping[str, str], units: Mapping[str, str], required: list[str]
) -> tuple[str, int, list[str]]:
    """Return the delimiter, number and cells of the line that names the required columns. A title may name them too."""
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I)
    candidates = []
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        for delimiter in [declared[1]] if declared and declared[1] in DELIMITERS else DELIMITERS:
            line = _NOISE.sub("", line)
            cells = split_row(line.lstrip("#") if delimiter == SPACES else line, delimiter)
            found = {_column(cell, names, units)[0] for cell in cells[:_HEADER_LINES]}
            missing = [name for name in required if name not in found]
            # A title or a comment that mentions the columns loses to a real header.
            rank = (len(missing), delimiter == SPACES, line.startswith("#"), -len(found - {None}), len(cells) < 2)
            candidates.append((rank, not line.strip(), number, delimiter, cells, missing))
    *_, number, delimiter, cells, missing = min(candidates, key=lambda candidate: candidate[:3])
    if missing:
        refuse_binary(path, "\n".join(lines), "Save it as CSV.")
        seen = ", ".join(repr(cell[:40]) for cell in cells[:12] if cell)
        raise MissingColumnError(
            f"{path} has no column named {' or '.join(missing)}"
            + (f": line {number} has {seen}. " if seen else ": it is empty. ")
            + f"It needs a header row with the names {', '.join(required)}."
        )
    return delimiter, number, cells


def _rows(path: Path, lines: list[str], header_line: int, delimiter: str, headings: list[str], log: bool) -> list[Row]:
    """Return the rows that hold data, each at least as wide as the header. Totals and means at the foot are no data."""
    # Comments are blanked first, since a quote in one would swallow the lines after it. #N/A is no comment.
    body = ["" if re.match(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|//|```)', line) else line for line in lines[header_line:]]
    split: Iterable[Row] = ((line, split_row(text, delimiter)) for line, text in enumerate(body, header_line + 1))
    try:
        if delimiter != SPACES:
            split = _split_as_csv(path, body, header_line, delimiter)
    except InputError:
        if not (log and _NOISE.search("".join(body))):
            raise
    rows = [(line, cells) for line, cells in split if any(cells) and cells != headings]
    while rows and _SUMMARY.fullmatch(next(filter(None, rows[-1][1]))):
        rows.pop()
    return [(line, cells + [""] * (len(headings) - len(cells))) for line, cells in rows]


def _split_as_csv(path: Path, body: list[str], header_line: int, delimiter: str) -> list[Row]:
    """A quoted cell may span lines."""
    text = re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', "\n".join(body), flags=re.M)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], header_line + 1
    try:
        for cells in reader:
            rows.append((line, [cell.strip() for cell in cells]))
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line} cannot be split into cells ({error}). Check its quotes.") from None
    return rows


def _is_units_row(cells: list[str], units: list[str]) -> bool:
    pairs = [(cell.strip("()[] "), unit) for cell, unit in zip(cells, units, strict=False) if unit != TEXT]
    return any(cell for cell, _ in pairs) and all(
        not cell.strip("-:") or unit_scale(cell, unit) for cell, unit in pairs
    )


def _scale(place: str, written: str, unit: str) -> float:
    scale = 1.0 if written in ("", "-", "1") else unit_scale(written, unit)
    if scale is None:
        wanted = "no unit, or %" if unit == RATIO else f"{unit}, with or without a prefix such as m or k"
        peak = " Convert it to the peak value first." if re.search("pp|p-p|rms", written, re.I) else ""
        raise InputError(f"{place}: the unit {written!r} does not fit. Give the column in {wanted}.{peak}")
    return scale
