"""What the test bench learns about a pair. This is all that theory ever knows of a transistor."""

from dataclasses import dataclass

from ptspice.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class PairCurves:
    """The pair as seen from its port, where it delivers w = F(u) − C(u)·du/dt to the tank.

    On a parallel reader u is a voltage, w a current and C a capacitance. In a series reader they are the duals: a
    current, a voltage and an inductance. F is odd and C is even, so only u ≥ 0 is kept.
    """

    u: Floats
    response: Floats
    storage: Floats
    amplitudes: Floats
    omegas: Floats
    sine_gain: Complexes
    """The fundamental of w over that of u when u is a sine, by [omega, amplitude]. It holds the pair's lag too."""
