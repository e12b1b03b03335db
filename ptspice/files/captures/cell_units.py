"""Tables with a unit in each cell, such as `4 ns,94.6 mV`, rewritten as plain numbers in SI units."""

import functools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from ptspice.errors import InputError
from ptspice.files.captures.layout import Layout, cell_value, is_number
from ptspice.files.cells import split_row, unit_scale

_SAMPLE = 200
_UNITS = ("s", "V", "A", "W", "Hz")
_BARE_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3}
# Only the end of a number is rewritten, so the delimiter and the decimal mark need not be known.
_QUANTITY = re.compile(
    r"""(?<![\w.])(\d+(?:\.\d*)?|\.\d+)(?:[eE]([+-]?\d{1,3}))?([ \u00a0\u202f]?)([^\W\d_]{1,12})(?=["\s,;|]|$)"""
)
_MARK = "\ue000"  # from Unicode's private area, between a number and its SI unit


def has_cell_units(head: list[str]) -> bool:
    """Say whether most rows have a value with a unit. One that never changes is a label, such as the range."""
    sample = [line for line in head[-_SAMPLE:] if line.strip()]
    found = [re.findall(rf"[\d.e-]+{_MARK}", _marked(line[:500])) for line in sample[len(sample) // 2 :]]
    return sum(map(bool, found)) > len(found) / 2 and len({tuple(row) for row in found if row}) > 2


def without_units(line: str) -> str:
    return re.sub(rf"{_MARK}[A-Za-z]*", "", _marked(line))


def column_units(head: list[str], layout: Layout) -> list[str]:
    """The SI unit that each column's cells have, or nothing."""
    rows = [_units(line, layout) for line in head[layout.start :][-_SAMPLE:]]
    counts = (Counter(unit for _, unit in column if unit) for column in zip(*rows, strict=True))
    return [count.most_common(1)[0][0] if count else "" for count in counts]


def plain_rows(path: Path, lines: Iterable[str], layout: Layout, units: list[str]) -> Iterator[str]:
    """Rewrite `lines`, which begin with the table's first row. A cell that lacks its column's unit is refused."""
    for number, line in enumerate(lines, layout.start + 1):
        cells = _units(line, layout)
        if not is_number(cells[0][0]):
            yield line
            continue
        for (value, unit), expected in zip(cells, units, strict=True):
            if unit != expected and is_number(value) and cell_value(value):
                raise InputError(
                    f"{path}, line {number}: a value has {unit or 'no unit'}, where the rest of its column has "
                    f"{expected or 'no unit'}. Mend or remove that line."
                )
        yield without_units(line)


def _units(line: str, layout: Layout) -> list[tuple[str, str]]:
    """The number and the unit in each of the table's columns."""
    cells = split_row(_marked(line), layout.delimiter)
    parts = ((cells[column] if column < len(cells) else "").partition(_MARK) for column in layout.columns)
    return [(number, unit) for number, _, unit in parts]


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
