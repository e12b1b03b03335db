"""What the text above and beside a table says about it: names, units, and the instrument's settings."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from ptspice.errors import InputError
from ptspice.files.captures.export_table import Layout, Line, is_number, pick
from ptspice.files.cells import SPACES, split_heading, split_row, unit_scale

_UNITS = ("s", "V", "A", "Hz")
_TIME_WORDS = "time|zeit|temps|tiempo|tempo|tijd|tid|czas"
_TIME = re.compile(rf"t|x|x-axis|.* x|(?:.*[ _])?(?:{_TIME_WORDS})(?:s|stamp|[ _].*)?", re.I)
_PLAIN_TIME = re.compile(rf"t|x|x-axis|{_TIME_WORDS}", re.I)
_SIDE_LINES = 40
_NOT_UNITS = ("", "-", "sequence", "index")
_TABLE_MARKS = ("data:", "waveform data")
_SETTINGS = {
    "interval": "sampleinterval samplinginterval sampleperiod samplingperiod increment xincrement xinc tinc xincr dt "
    "deltat deltax timeinterval timestep hresolution",
    "rate": "samplerate samplingrate samplingfrequency samplefrequency fs",
    "origin": "t0 xorg xorigin xzero x0 xstart hoffset starttime",
    "start": "start",  # a time to Rigol, but an index to Keysight, which also gives the origin
    "length": "recordlength points memorylength",
    "time unit": "horizontalunits horizontalunit xunits xunit hunit timeunit timeunits",
    "unit": "verticalunits verticalunit yunits yunit vunit units",
    "name": "source tracename channelname",
    "voltbase": "voltbase",
    "other": "mode acquisitionmode acquiremode triggermode coupling firmware firmwareversion model pointformat",
    "codes": "verticalscale yinc yincrement ymult voltageperadcvalue",
}
_SETTING_OF = {spelling: setting for setting, spellings in _SETTINGS.items() for spelling in spellings.split()}
_VALUE = re.compile(r"(?:[^=:]*[=:]\s*)?[+\-−±]?\.?\d[\d.,:/eE+-]*\s*(?:[(\[].*[)\]]|[^\W\d]{0,4}(?:/\w+)?)")


@dataclass(frozen=True)
class Heading:
    """A column's name and its unit as written. Either may be empty."""

    name: str
    unit: str

    @property
    def has_time_unit(self) -> bool:
        return unit_scale(self.unit, "s") is not None

    @property
    def is_time(self) -> bool:
        return self.has_time_unit or (bool(_TIME.fullmatch(self.name)) and not unit_scale(self.unit, "V"))


@dataclass(frozen=True)
class Header:
    headings: list[Heading]
    settings: dict[str, list[str]]
    """The values of each known setting as written, from left to right."""
    step_label: str
    spoilt_rows: list[Line]
    """Number and text of the lines under the headings that have numbers, but hold no sample."""

    def setting(self, name: str) -> str:
        return next(iter(self.settings.get(name, [])), "")


def read_header(path: Path, head: list[str], layout: Layout) -> Header:
    lines = enumerate(head[: layout.start], 1)
    above = [(number, line.strip("\n")) for number, line in lines if any(split_row(line, layout.delimiter))]
    step_label = step_name(above.pop()[1]) if above and step_name(above[-1][1]) else ""
    settings = _read_settings([line for _, line in above], head[layout.start : layout.start + _SIDE_LINES], layout)
    headings, spoilt = _headings(path, above, layout)
    for index, unit in enumerate(layout.cell_units):
        headings[index] = Heading(headings[index].name, unit or headings[index].unit)
    return Header(headings, settings, step_label, spoilt)


def step_name(line: str) -> str:
    """Return `R=1K` from LTspice's line between two runs, or nothing from any other line."""
    match = re.match(r"Step Information:([^(]*)", line)
    return match[1].strip() if match else ""


def _headings(path: Path, above: list[Line], layout: Layout) -> tuple[list[Heading], list[Line]]:
    """Take the names from the nearest row that has one for each column, and the units from a row below it."""
    units = [""] * len(layout.columns)
    spoilt: list[Line] = []
    for number, line in reversed([(number, line) for number, line in above if re.search(r"\w", line)][-3:]):
        cells = _cells(line, layout)
        own = pick(cells, layout.columns)
        if not any(units) and _is_units_row(own):
            units = [_bare(cell) if _bare(cell).lower() not in _NOT_UNITS else "" for cell in own]
        elif _is_names_row(own, cells, layout):
            return [_heading(cell, unit) for cell, unit in zip(own, units, strict=True)], spoilt
        elif cells and cells[0].lower() in _TABLE_MARKS:
            break  # all above it are settings
        elif _is_misfit(cells, layout):
            raise InputError(
                f"{path}: the header {line.strip()[:80]!r} does not match the {len(layout.columns)} columns of numbers "
                "under it. Give each column one heading; if decimals have commas, part the columns with semicolons."
            )
        elif any(map(is_number, own)) and not _setting_named(cells[0]):
            spoilt.insert(0, (number, line.strip()))
    return [Heading("", unit) for unit in units], []


def _cells(line: str, layout: Layout) -> list[str]:
    line = line.lstrip("#%*/ ")
    cells = split_row(line, layout.delimiter)
    if layout.delimiter == "\t" and len(cells) == 1 and len(spaced := split_row(line, SPACES)) == len(layout.columns):
        return spaced  # ngspice's print puts spaces between names and tabs between numbers
    if layout.delimiter == SPACES and len(cells) != layout.width:
        # Names with spaces in them are parted by wider gaps, by commas, or by the end of a unit.
        for gap in (r"\s{2,}|\t", r",", r"(?<=[)\]])\s+"):
            if len(parts := re.split(gap, line.strip())) == layout.width:
                return [part.strip() for part in parts]
    return cells


def _bare(cell: str) -> str:
    return cell.strip("()[] ")


def _is_unit(cell: str) -> bool:
    return any(unit_scale(_bare(cell), unit) for unit in _UNITS)


def _is_units_row(own: list[str]) -> bool:
    if any(map(_is_value, own[1:])) and not _is_unit(own[0]):
        return False
    # `s,A,B` names two channels, but `(ms),(dBu)` and `s,V,A` are units.
    if any(_is_unit(cell) and cell != _bare(cell) for cell in own):
        return True
    return any(map(_is_unit, own)) and all(
        _is_unit(cell) or _bare(cell).lower() in _NOT_UNITS or re.fullmatch(r"[(\[].*[)\]]", cell) for cell in own
    )


def _is_names_row(own: list[str], cells: list[str], layout: Layout) -> bool:
    if layout.delimiter == SPACES and len(cells) != layout.width:
        return False
    setting = _setting_named(cells[0])
    if setting not in (None, "name") and layout.columns[0] < (1 if setting == "other" else 2):
        return False
    # Only the first column, an index, may go unnamed. Beside time, a channel may be called 1, but never 0.5.
    numbers = [cell for cell in own if is_number(cell)]
    if numbers and not (_heading(own[0], "").is_time and all(cell.isdigit() and len(cell) < 3 for cell in numbers)):
        return False
    return all(own[1:]) and any(own) and not _holds_settings(own)


def _holds_settings(own: list[str]) -> bool:
    """`Range,500 mV` and `tdiv=1us,vdiv=2V` are settings. `time,R=1k,R=2k` and `1 (mV),2 (mV)` name channels."""
    words = [_heading(cell, "") for cell in own if not _is_value(cell)]
    if any(word.has_time_unit or _PLAIN_TIME.fullmatch(word.name) for word in words):
        return False
    return len(words) < len(own) if words else any(re.search("[=:]", cell) for cell in own)


def _is_misfit(cells: list[str], layout: Layout) -> bool:
    """Say whether a row that fits no columns was still meant as their header, so that ignoring it would lose a unit."""
    if len(cells) < 2 or any(map(_is_value, cells)) or _setting_named(cells[0]):
        return False
    has_prefix = any(
        unit_scale(split_heading(cell, _UNITS)[1], unit) not in (None, 1) for cell in cells for unit in _UNITS
    )
    return has_prefix or (layout.delimiter == "," and 2 * len(cells) == layout.width == len(layout.columns))


def _heading(cell: str, unit: str) -> Heading:
    if _setting_named(cell) == "name" or cell.lower() in ("value", *_TABLE_MARKS):
        return Heading("", unit)
    if _is_value(cell) and not re.search(r"\s[(\[]", cell):
        return Heading(cell, unit)  # the mV of `drive=100 mV` is not the column's
    if rigol := re.fullmatch(r"(CH\d|MATH\d?)([mu]?[VA])", cell, re.I):
        return Heading(rigol[1], unit or rigol[2])
    name, written = split_heading(cell, _UNITS)
    # The A of `Channel A` is no ampere.
    if written.upper() == "A" and re.search(r"(?<!\bin)[ _][Aa]$", cell) and not re.match(r"(?i)i\b|i_|curr", cell):
        name, written = cell, ""
    if not written and _is_unit(cell) and len(cell) > 1:
        written = cell
    return Heading(name, unit or written)


def _setting_named(cell: str) -> str | None:
    return _SETTING_OF.get(re.sub(r"[\W_]", "", split_heading(cell, ())[0].lower()))


def _is_value(cell: str) -> bool:
    """Say whether a cell is a setting's value, like `500 mV` or `10:42:07`, or a whole setting, like `range=2(V)`."""
    return _VALUE.fullmatch(unicodedata.normalize("NFKC", cell)) is not None


def _read_settings(above: list[str], beside: list[str], layout: Layout) -> dict[str, list[str]]:
    """Collect `key,value`, `key = value`, `key: value`, and Rigol's key over its value."""
    rows = [split_row(line, "\t" if layout.delimiter == SPACES else layout.delimiter) for line in above[:500]]
    if layout.delimiter == SPACES:
        rows = [[part for cell in cells for part in re.split(r", |;|,(?!\d)|(?<!\d),", cell)] for cells in rows]
    for line in beside:
        cells = split_row(line, layout.delimiter)
        rows.append(["" if index in layout.columns else cell for index, cell in enumerate(cells)])
    found: dict[str, list[str]] = {}
    for cells, below in zip(rows, [*rows[1:], []], strict=True):
        for index, cell in enumerate(cells):
            key, inline = (*re.split("[=:]", unicodedata.normalize("NFKC", cell), maxsplit=1), "")[:2]
            if not key or not (setting := _setting_named(key)):
                continue
            values = [inline.strip()] if inline.strip() else _values_after(cells[index + 1 :])
            values += below[index : index + 1] if setting in ("interval", "start") else []
            # Siglent writes CH1:0.5, and others put the unit in the key.
            unit = split_heading(key, ())[1]
            found.setdefault(setting, []).extend(re.sub(r"^\w+:", "", value) + unit for value in values if value)
    # `Units,ms,mV` gives both kinds in one row.
    if times := [unit for unit in found.get("unit", []) if unit_scale(unit, "s")]:
        found["unit"] = [unit for unit in found["unit"] if unit not in times]
        found.setdefault("time unit", times)
    return found


def _values_after(cells: list[str]) -> list[str]:
    values = []
    for cell in cells:
        if not cell or _setting_named(cell):
            break
        values.append(cell)
    return values
