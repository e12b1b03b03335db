"""What every command must know of a design before it trusts a number from it."""

import contextlib

from ptspice.compare.build import build_pair
from ptspice.compare.coil_cautions import coil_cautions
from ptspice.design.design import Design
from ptspice.errors import SimulatorMissingError
from ptspice.spice.devices.load import vet_model


def vet(design: Design) -> tuple[str, ...]:
    """Refuse a transistor that cannot work, and return the doubts about the design's model and coils."""
    found: list[str] = []
    if transistor := build_pair(design).transistor:
        found += transistor.warnings
        with contextlib.suppress(SimulatorMissingError):  # a command that needs ngspice says so itself
            found += vet_model(transistor, design.I_tail / 2, design.temperature)
    if design.k is None or design.spec.distance:
        found += coil_cautions(design)
    return tuple(found)
