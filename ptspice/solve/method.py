"""How harmonic balance knows a reader: by static curves, or with ngspice in the loop. Only a bench decides which."""

import contextlib
from collections.abc import Iterator

from ptspice.circuit.built_in import ParallelPair
from ptspice.circuit.circuit import Circuit
from ptspice.solve.curves import port_curve
from ptspice.spice.engine import ConvergenceError
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.steady import SteadyStates, outer_orbits

# On seeded random designs the curves were within 0.03% of SPICE below this, and up to 0.3% off at five times it.
_MOST_DOUBT = 1e-4


def curves_suffice(circuit: Circuit, steady: SteadyStates, orbit: Orbit | None) -> bool:
    """Whether the curves' `orbit` can be trusted, or with none, their verdict that there is no steady state."""
    if circuit.reader.shape(circuit.network):
        return True
    if orbit is None:
        return steady.margin <= 1 and not steady.stable
    return isinstance(circuit.reader, ParallelPair) and doubt(orbit) < _MOST_DOUBT


def doubt(orbit: Orbit) -> float:
    """The share that the curves miss of the fundamental they miss of the overtones too, with nothing to correct it."""
    return abs(orbit.curve.excess(orbit.amplitude, orbit.omega)) / orbit.curve.limit * orbit.distortion


def first_trials(circuit: Circuit, curve: GainCurve, steady: SteadyStates) -> Iterator[list[Orbit]]:
    """Orbits to start ngspice's search from, the cheapest first.

    Curves that are too rough for the amplitude may also misjudge an orbit's stability, or miss it altogether.
    """
    yield [state.orbit for state in steady.stable]
    yield outer_orbits(circuit.network, curve)
    with contextlib.suppress(ConvergenceError):
        if (measured := port_curve(circuit)) is not curve:
            yield outer_orbits(circuit.network, measured)
