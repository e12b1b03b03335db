"""How harmonic balance knows a reader: by static curves, or with ngspice in the loop. Only a bench decides which."""

from collections.abc import Iterator

from ptspice.circuit.built_in import ParallelPair
from ptspice.circuit.circuit import Circuit
from ptspice.solve.curves import port_curve
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.steady import SteadyStates, outer_orbits

_MOST_DOUBT = 0.0003


def curves_suffice(circuit: Circuit, steady: SteadyStates) -> bool:
    if circuit.reader.shape(circuit.network):
        return True
    if not steady.stable:
        return steady.margin <= 1
    return isinstance(circuit.reader, ParallelPair) and all(doubt(state.orbit) < _MOST_DOUBT for state in steady.stable)


def doubt(orbit: Orbit) -> float:
    """How far the amplitude may be off: what the curves miss of the fundamental, they miss of the overtones."""
    return abs(orbit.curve.excess(orbit.amplitude, orbit.omega)) / orbit.curve.limit * orbit.distortion


def first_trials(circuit: Circuit, curve: GainCurve, steady: SteadyStates) -> Iterator[list[Orbit]]:
    """Orbits to start ngspice's search from, the cheapest first.

    Curves that are too rough for the amplitude may also misjudge an orbit's stability, or miss it altogether.
    """
    yield [state.orbit for state in steady.stable]
    yield outer_orbits(circuit.network, curve)
    if (measured := port_curve(circuit)) is not curve:
        yield outer_orbits(circuit.network, measured)
