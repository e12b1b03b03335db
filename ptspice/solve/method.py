"""How harmonic balance knows a reader: by static curves, or with ngspice in the loop. Only a bench decides which."""

import math

import numpy as np

from ptspice.circuit.built_in import ParallelPair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.harmonics import HARMONICS
from ptspice.theory.modes import mode_roots
from ptspice.theory.network import immittance, loaded
from ptspice.theory.steady import SteadyStates

# Set on seeded random designs (scripts/agreement.py). A mirror's current also follows the common mode, which the pair's
# bench holds still.
_MOST_DOUBT = {"ideal": 1e-4, "mirror": 2e-5}


def curves_suffice(circuit: Circuit, steady: SteadyStates, orbit: Orbit | None) -> bool:
    """Whether the curves' `orbit` can be trusted, or with none, their verdict that there is no steady state."""
    if circuit.reader.shape(circuit.network):
        return True
    if orbit is None:
        return steady.margin <= 1 and not steady.stable
    if not isinstance(circuit.reader, ParallelPair):
        return False
    return doubt(orbit) < _MOST_DOUBT[circuit.reader.tail]


def doubt(orbit: Orbit) -> float:
    """The share that the curves miss of the fundamental they miss of the overtones too, with nothing to correct it."""
    return abs(orbit.curve.excess(orbit.amplitude, orbit.omega)) / orbit.curve.limit * orbit.distortion


def linear_trials(tank: Network, curve: GainCurve) -> list[Orbit]:
    """Sines at the lowest and the highest mode, to start ngspice's search from where the curves have no orbit.

    Curves that are too rough for the amplitude may also misjudge an orbit's stability, or miss it altogether.
    """
    running = loaded(tank, curve.small_signal(tank.omega1)[1])
    roots, trials = mode_roots(running).tolist(), []
    for square in (roots[0].real - abs(roots[0].imag), roots[-1].real + abs(roots[-1].imag)):
        omega = running.omega1 * math.sqrt(max(square, 0.25))
        if amplitude := curve.amplitude_for(immittance(tank, omega).real):
            trials.append(Orbit(tank, curve, omega, amplitude * np.eye(HARMONICS, dtype=complex)[0]))
    return trials
