"""The keys that get a slider, and how a slider's position maps to a value."""

import contextlib
import math
from dataclasses import dataclass

from ptspice.circuit.design import Design
from ptspice.circuit.region import spec_region
from ptspice.design.choices import COIL_LOSSES
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError
from ptspice.studies.grid import unit_of

ROLES = ("I_tail", "C1", "C2", "Q1", "Q2")
RANGES = ("R2", "k")
LOSSLESS = "lossless"
_QUALITIES = 10.0, 1000.0
_FINE = 0.12  # either way: 1% of a tank's capacitor moves the reading by about 2%
_COARSE = 4.0  # times or divided by


@dataclass(frozen=True)
class Scale:
    """A slider runs from position 0 to 1."""

    low: float
    high: float
    logarithmic: bool
    digits: int = 3

    def value(self, position: float) -> float:
        position = min(max(position, 0.0), 1.0)
        if self.logarithmic:
            exact = self.low * (self.high / self.low) ** position
        else:
            exact = self.low + (self.high - self.low) * position
        return float(f"{exact:.{self.digits}g}")

    def position(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high


def knob_keys(design: Design) -> list[str]:
    """The roles that the circuit has, and each part or parameter of a netlist that the design sets or frees."""
    named = {
        f"{table}.{name}".lower(): f"{table}.{name}"
        for holder in (design.spec, design)
        for table in ("parts", "params")
        if getattr(holder, table)
        for name in getattr(holder, table).given()
    }
    taken = {role for key in named.values() for role in _roles_set_by(design, key)}
    roles = [key for key in ROLES if key not in taken and (key in COIL_LOSSES or getattr(design, key) is not None)]
    return [*roles, *sorted(named.values())]


def spare_keys(design: Design) -> list[str]:
    """The parameters of a netlist, and its parts outside any role, that have no slider yet."""
    flat, used = design.schematic.flat, {key.lower() for key in knob_keys(design)}
    in_roles = {
        label
        for role, held in design.schematic.roles.items()
        if held and role != "port"
        for label in ([held] if isinstance(held, str) else held)
    }
    keys = [f"params.{name}" for name, _ in flat.parameters]
    keys += [f"parts.{part.label}" for part in flat.components if part.value and part.label not in in_roles]
    return [key for key in dict.fromkeys(keys) if key.lower() not in used and not key.endswith(".")]


def value_of(design: Design, key: str) -> float:
    """A lossless coil's Q is infinite."""
    return design.value_of(key) if "." in key else getattr(design, key) or design.board().value_of(key)


def text_of(key: str, value: float) -> str:
    return LOSSLESS if math.isinf(value) else format_quantity(value, unit_of(key), 4 if key in COIL_LOSSES else 5)


def with_value(design: Design, key: str, value: float | str) -> Design:
    if key in COIL_LOSSES and str(value).strip().lower() in (LOSSLESS, "inf", "∞"):
        return design.replace(**{COIL_LOSSES[key]: 0.0})
    # A role's own key would override the part that sets it.
    overridden = dict.fromkeys(_roles_set_by(design, key)) if "." in key else {}
    return design.replace(**overridden, **{key: value})


def scale_for(design: Design, key: str) -> Scale:
    """The spec's range if it holds the value, or else a span about the value: a narrow one if the key tunes a tank."""
    if key in RANGES:
        low, high = getattr(spec_region(design), key)
        wider = (min(0.05, low / 2), max(0.9, high)) if key == "k" else (low / _COARSE, high * _COARSE)
        return Scale(*wider, True, 2)
    value = value_of(design, key)
    if key in COIL_LOSSES:
        return Scale(min(value, _QUALITIES[0]), _QUALITIES[1], True)
    table, _, name = key.partition(".")
    held = getattr(design.spec, table)
    ends = {each.lower(): ends for each, ends in held.given().items()}.get(name.lower()) if name and held else held
    if ends and ends[0] < ends[1] and ends[0] <= value <= ends[1]:
        return Scale(ends[0], ends[1], ends[1] > 2 * ends[0] > 0, 4)
    if value <= 0:
        return Scale(2 * value or -1.0, 0.0 if value else 1.0, False)
    if key in ("C1", "C2") or (name and {"C1", "C2", "L1", "L2"}.intersection(_roles_set_by(design, key))):
        return Scale(value * (1 - _FINE), value * (1 + _FINE), False, 4)
    return Scale(value / _COARSE, value * _COARSE, True)


def _roles_set_by(design: Design, key: str) -> list[str]:
    """The roles whose values follow a part or a parameter."""
    with contextlib.suppress(InputError):
        drawn = design.as_in_netlist()
        nudged = drawn.replace(**{key: 0.99 * design.value_of(key)})
        return [role for role in ("I_tail", "C1", "C2", "L1", "L2") if getattr(drawn, role) != getattr(nudged, role)]
    return []
