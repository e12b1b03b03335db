"""A channel's unit: as it is written, as the instrument's settings show it, or else assumed, with a note."""

import re

import numpy as np

from ptspice.arrays import Floats
from ptspice.design.quantity import format_quantity
from ptspice.files.captures.header import Header
from ptspice.files.cells import unit_scale

# A trace spans 0.2 to 10 divisions, and seems to span 200 or more if its millivolts are taken for volts.
_MOST_DIVISIONS = 45


def channel_unit(name: str, written: str, notes: list[str]) -> tuple[float, str]:
    """Return the factor to an SI unit, and that unit."""
    for unit in ("V", "A", "W"):
        if scale := unit_scale(written, unit):
            return scale, unit
    if written and not re.fullmatch(r"(?i)(ch|c)?\d+", written):
        notes.append(f"{name} is in {written!r}, which is not volts or amperes, and was left as it is.")
        return 1.0, written
    if re.match(r"(?i)i[a-z]?\(|current|.*#branch", name):
        return 1.0, "A"
    if not re.match(r"(?i)v\(", name):
        notes.append("Values with no unit were taken to be in volts.")
    return 1.0, "V"


def unit_from_screen(name: str, values: Floats, header: Header, notes: list[str]) -> str:
    """Hantek states no unit, and writes volts or millivolts as its firmware has it. Only one fits on the screen."""
    setting = re.match(r"(\d{1,12})\s*\(?([^)]*)", next(iter(header.settings.get("voltbase", [])), ""))
    values = values[np.isfinite(values)]
    if not setting or not len(values):
        return ""
    # Some firmware labels the number `mv/100`, but it is in microvolts there too.
    division = int(setting[1]) * (unit_scale(setting[2], "V") or 1e-6)
    for unit, word, scale in (("V", "volts", 1.0), ("mV", "millivolts", 1e-3)):
        if _MOST_DIVISIONS / 1000 * division < np.ptp(values) * scale <= _MOST_DIVISIONS * division:
            notes.append(
                f"The file gives no unit for {name}. It was taken to be in {word}, "
                f"which fit the screen at {format_quantity(division, 'V')} a division."
            )
            return unit
    return ""
