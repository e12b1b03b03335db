"""From a design's `model`, `device` and `pins` to a transistor that a deck can hold."""

from functools import cache
from pathlib import Path

from ptspice.circuit.transistor import Transistor
from ptspice.design.choices import BUILT_IN_MODELS, Kind
from ptspice.resources import MODELS

# The instance line, and the ratings for Vgs and Vds.
_BUILT_IN_USE = {
    "rum001l02": ("M{name} {d} {g} {s} rum001l02", 8.0, 20.0),
    "square-law": ("M{name} {d} {g} {s} {s} square_law w=1u l=1u", None, None),
    "npn": ("Q{name} {d} {g} {s} generic_npn", None, None),
}


def load_transistor(
    kind: Kind, model: str, device: str | None = None, pins: str | None = None, corner: str | None = None
) -> Transistor:
    """Return a built-in model, or the part `device` of the file at the absolute path `model`."""
    if model not in BUILT_IN_MODELS:
        # Imported late, so that a built-in model does not wait for the translator.
        from ptspice.circuit.translate.files import load_part

        return load_part(Path(model), kind, device, pins, corner)
    return _built_in(model)


@cache
def _built_in(model: str) -> Transistor:
    instance, max_vgs, max_vds = _BUILT_IN_USE[model]
    definition = (MODELS / f"{model}.lib").read_text(encoding="ascii").strip()
    return Transistor(model, BUILT_IN_MODELS[model], definition, instance, max_vgs, max_vds, built_in=True)
