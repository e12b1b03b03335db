"""The little theory that a point needs for its warnings, when no theoretical rung was asked for."""

import math
from dataclasses import dataclass

from ptspice.circuit.circuit import Circuit
from ptspice.solve.curves import guide_curve, planning_curve
from ptspice.theory.modes import real_modes
from ptspice.theory.network import loaded
from ptspice.theory.startup import startup_margin

_AMPLE_MARGIN = 2.0


@dataclass(frozen=True)
class Outline:
    startup_margin: float
    stable_frequencies: tuple[float, ...]
    """Of the linear modes, with the reader's capacitance at the swing that SPICE found."""


def outline(circuit: Circuit, amplitude: float, frequency: float, cold: bool) -> Outline:
    """It uses the bench that the run has already paid for."""
    tank, curve = circuit.network, planning_curve(circuit) if cold else guide_curve(circuit)[0]
    if (margin := startup_margin(tank, curve)) < _AMPLE_MARGIN:
        margin = startup_margin(tank, planning_curve(circuit))  # a shared bench is too rough to quote
    modes = real_modes(loaded(tank, curve.sine_response(amplitude, math.tau * frequency)[1]))
    return Outline(margin, tuple(mode.frequency for mode in modes if mode.stable))
