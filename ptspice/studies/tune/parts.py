"""Capacitors that can be bought: the E series of IEC 60063, and the NCD2400M's codes."""

import math
from dataclasses import dataclass

from ptspice.design.fields import choose
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError

_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
# The standard has 920 where the formula gives 919.
_E192 = tuple(920 if step == 185 else round(100 * 10 ** (step / 192)) for step in range(192))
_SERIES = {"E6": _E24[::4], "E12": _E24[::2], "E24": _E24, "E48": _E192[::4], "E96": _E192[::2], "E192": _E192}

# Farads at code 0 and for each step, from SparkFun's driver for the NCD2400M, which cites its datasheet.
_PROGRAMMABLE = {"NCD2400M": (1.7e-12, 0.376e-12), "NCD2400M-shunt": (12.5e-12, 0.355e-12)}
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

    def __str__(self) -> str:
        if self.code is None:
            return f"{format_quantity(self.value, 'F')} of the {self.family} series"
        beside = f", in parallel with a fixed {format_quantity(self.fixed, 'F')}" if self.fixed else ""
        return f"an {self.family} at code {self.code}{beside}"


def family_named(typed: str) -> str:
    try:
        return choose(typed, FAMILIES)
    except InputError as error:
        raise InputError(f"snap: {error}") from None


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
