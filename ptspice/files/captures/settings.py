"""The instrument's settings above and beside a table. They are neither its headings nor its units."""

import re
import unicodedata

from ptspice.files.captures.layout import Layout
from ptspice.files.cells import SPACES, split_heading, split_row, unit_scale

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


def setting_named(cell: str) -> str | None:
    return _SETTING_OF.get(re.sub(r"[\W_]", "", split_heading(cell, ())[0].lower()))


def is_value(cell: str) -> bool:
    """Say whether a cell is a setting's value, like `500 mV` or `10:42:07`, or a whole setting, like `range=2(V)`."""
    return _VALUE.fullmatch(unicodedata.normalize("NFKC", cell)) is not None


def read_settings(above: list[str], beside: list[str], layout: Layout) -> dict[str, list[str]]:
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
            if not key or not (setting := setting_named(key)):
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
        if not cell or setting_named(cell):
            break
        values.append(cell)
    return values
