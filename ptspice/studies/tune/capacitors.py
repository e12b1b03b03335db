"""Capacitors that can be bought: the E series of IEC 60063, and the NCD2400M's codes."""

import math
from dataclasses import dataclass

from ptspice.circuit.design import Design
from ptspice.design.fields import choose
from ptspice.design.quantity import format_quantity
from ptspice.design.spec import Range
from ptspice.errors import InputError, about
from ptspice.studies.grid import unit_of

_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
# The standard has 920 where the formula gives 919.
_E192 = tuple(920 if step == 185 else round(100 * 10 ** (step / 192)) for step in range(192))
_SERIES = {"E6": _E24[::4], "E12": _E24[::2], "E24": _E24, "E48": _E192[::4], "E96": _E192[::2], "E192": _E192}

# Farads at code 0 and for each step, from SparkFun's driver for the NCD2400M, which cites its datasheet.
# Shunt mode grounds one pin. So each side of the tank gets a part, and the tank sees the two in series.
_SHUNT = "NCD2400M-shunt"
_PROGRAMMABLE = {"NCD2400M": (1.7e-12, 0.376e-12), _SHUNT: (12.5e-12 / 2, 0.355e-12 / 2)}
SERIES_MODE_OHMS = 1.5
"""The part's resistance in series mode, which is 1.2 to 1.8 Ω."""
_CODES = 512
_SPARE_CODES = 32  # kept at the top, to trim a built board with

FAMILIES = (*_SERIES, *_PROGRAMMABLE)


@dataclass(frozen=True)
class Capacitor:
    family: str
    value: float
    code: int | None = None
    fixed: float = 0.0
    """A fixed capacitor beside a programmable one. `value` includes it."""

    @property
    def shunt(self) -> float:
        """Each of two parts to ground."""
        return float(f"{2 * (self.value - self.fixed):.9g}") if self.family == _SHUNT else 0.0

    def __str__(self) -> str:
        if self.code is None:
            return f"{format_quantity(self.value, 'F')} of the {self.family} series"
        beside = f", in parallel with a fixed {format_quantity(self.fixed, 'F')}" if self.fixed else ""
        if self.shunt:
            across = f", and a fixed {format_quantity(self.fixed, 'F')} across it" if self.fixed else ""
            return f"two NCD2400M in shunt mode at code {self.code}, one from each side of the tank to ground{across}"
        return f"an {self.family} at code {self.code}{beside}"


def family_for(typed: str, design: Design, key: str | None) -> str:
    """The family that `typed` names, if the tuner `key` can be one of its parts."""
    with about("snap"):
        family = choose(typed, FAMILIES)
    if not (key and unit_of(key) == "F"):
        raise InputError("snap: no capacitor that tune may choose tunes this circuit. Free one with spec.parts.NAME.")
    if family == _SHUNT and (design.netlist or design.topology.startswith("series") or key != "C1"):
        raise InputError(
            f"snap: {_SHUNT} grounds one pin, and tune can wire that only into the built-in parallel reader. Snap to "
            "NCD2400M, or draw the grounded capacitors in a netlist and free their value with spec.params.NAME."
        )
    return family


def allowed_parts(family: str, key: str, target: float, bounds: Range | None) -> dict[float, Capacitor]:
    low, high = bounds or (0.0, 1.0)
    parts = {part.value: part for part in parts_near(family, target) if low <= part.value <= high}
    if not parts:
        raise InputError(f"spec.{key}: no {family} value lies in this range. Widen it, or snap to a finer series.")
    return parts


def parts_near(family: str, target: float, each_side: int = 2) -> list[Capacitor]:
    """The nearest parts below and above `target`."""
    if family in _SERIES:
        parts = [Capacitor(family, value) for value in _decades_around(family, target)]
    else:
        parts = _programmable(family, target)
    above = sum(part.value < target for part in parts)
    return parts[max(above - each_side, 0) : above + each_side]


def _decades_around(family: str, target: float) -> list[float]:
    digits = _SERIES[family]
    power = math.floor(math.log10(target / digits[0]))
    return [float(f"{value}e{exponent}") for exponent in (power - 1, power, power + 1) for value in digits]


def _programmable(family: str, target: float) -> list[Capacitor]:
    least, step = _PROGRAMMABLE[family]
    fixed = 0.0
    if target > least + (_CODES - _SPARE_CODES) * step:
        wanted = target - least - _CODES / 2 * step
        fixed = min(_decades_around("E24", wanted), key=lambda value: abs(value - wanted))
    return [Capacitor(family, float(f"{fixed + least + code * step:.9g}"), code, fixed) for code in range(_CODES)]
