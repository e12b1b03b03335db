"""A transistor model in the form that a deck needs."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path

from ptspice.design.choices import BUILT_IN_MODELS, Kind
from ptspice.resources import MODELS

# The instance line, and the ratings for Vgs and Vds.
_BUILT_IN_USE = {
    "rum001l02": ("M{name} {d} {g} {s} rum001l02", 8.0, 20.0),
    "square-law": ("M{name} {d} {g} {s} {s} square_law w=1u l=1u", None, None),
    "npn": ("Q{name} {d} {g} {s} generic_npn", None, None),
}


@dataclass(frozen=True)
class TemperatureLimit:
    """A warning that applies only outside a range of temperatures, in °C."""

    coldest: float
    hottest: float
    warning: str
    fatal: bool = False

    def applies(self, temperature: float) -> bool:
        return not self.coldest <= temperature <= self.hottest


@dataclass(frozen=True)
class Transistor:
    """One part, reduced to plain ngspice text that is safe to paste into a deck."""

    name: str
    kind: Kind
    definition: str
    """The .model or .subckt statements, with everything that they need."""
    instance: str
    """An element line for `str.format`, with the fields name, d, g and s (collector, base, emitter for a BJT)."""
    max_vgs: float | None = None
    max_vds: float | None = None
    warnings: tuple[str, ...] = ()
    pins: tuple[str, ...] = ()
    """For a user's subcircuit, the role given to each of its pins."""
    built_in: bool = False
    corner: str | None = None
    """The .lib sections of the user's file that it comes from."""
    cautions: tuple[TemperatureLimit, ...] = ()

    def line(self, name: str, d: str, g: str, s: str) -> str:
        return self.instance.format(name=name, d=d, g=g, s=s)

    def body_charge(self, volts: float) -> float:
        """What a built-in VDMOS's body diode holds. ngspice starts it uncharged, whatever the initial conditions."""
        if not (self.built_in and "vdmos" in self.definition):
            return 0.0
        cjo, vj, m = _junction(self.definition)
        return float(cjo * vj / (1 - m) * (max(1 + volts / vj, 0.5) ** (1 - m) - 1))


@functools.cache
def _junction(card: str) -> list[float]:
    found = dict(re.findall(r"\b(cjo|vj|m)=([\d.e-]+)", card))
    return [float(found[name]) for name in ("cjo", "vj", "m")]


def load_transistor(
    kind: Kind, model: str, device: str | None = None, pins: str | None = None, corner: str | None = None
) -> Transistor:
    """Return a built-in model, or the part `device` of the file at the absolute path `model`."""
    if model not in BUILT_IN_MODELS:
        # Imported late, so that a built-in model does not wait for the translator.
        from ptspice.circuit.translate.files import load_part

        return load_part(Path(model), kind, device, pins, corner)
    return _built_in(model)


@functools.cache
def _built_in(model: str) -> Transistor:
    instance, max_vgs, max_vds = _BUILT_IN_USE[model]
    definition = (MODELS / f"{model}.lib").read_text(encoding="ascii").strip()
    return Transistor(model, BUILT_IN_MODELS[model], definition, instance, max_vgs, max_vds, built_in=True)
