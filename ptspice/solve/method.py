"""Whether a reader's static curves are enough for harmonic balance. Only its bench decides, never a run of SPICE."""

from ptspice.circuit.built_in import ParallelPair
from ptspice.circuit.circuit import Circuit
from ptspice.solve.curves import port_curve
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.steady import SteadyStates, steady_states

_MOST_DOUBT = 0.002


def choose_method(circuit: Circuit, curve: GainCurve, steady: SteadyStates) -> tuple[GainCurve, SteadyStates, bool]:
    """The curve to use, its steady states, and whether an orbit on it still needs ngspice in the loop."""
    if circuit.reader.shape(circuit.network):
        return curve, steady, False
    if isinstance(circuit.reader, ParallelPair) and _is_adequate(steady):
        return curve, steady, False
    measured = port_curve(circuit)
    return (
        measured,
        steady if measured is curve else steady_states(circuit.network, measured, circuit.reader.kick),
        True,
    )


def _is_adequate(steady: SteadyStates) -> bool:
    if not steady.stable:
        return steady.margin <= 1
    return all(doubt(state.orbit) < _MOST_DOUBT for state in steady.stable)


def doubt(orbit: Orbit) -> float:
    """How far the amplitude may be off: what the curves miss of the fundamental, they miss of the overtones."""
    return abs(orbit.curve.excess(orbit.amplitude, orbit.omega)) / orbit.curve.limit * orbit.distortion
