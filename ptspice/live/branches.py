"""Harmonic balance along k: the mode that a cold start takes, and the other one."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.region import OperatingPoint
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import kappa_ep, reading_error, same_mode
from ptspice.theory.startup import cold_tones, startup_margin
from ptspice.theory.steady import outer_orbits, steady_states

_SKETCH_TOLERANCE = 0.015
_SAME_ORBIT = 2e-3  # of the frequency


@dataclass(frozen=True)
class Modes:
    """Theory at one operating point."""

    cold: Figures
    """The state that a cold start takes."""
    other: Figures | None = None

    @property
    def side(self) -> int:
        """−1 if a cold start takes the lower of two modes, 1 if the upper, and 0 if there is no choice."""
        if not (self.other and self.other.frequency and self.cold.frequency):
            return 0
        return 1 if self.cold.frequency > self.other.frequency else -1


def solve_modes(board: Circuit, curve: GainCurve, at: OperatingPoint) -> Modes:
    steady = steady_states(at.of(board).network, curve, board.reader.kick)
    cold = steady.cold.orbit if steady.cold else None
    return _modes(board, curve, at, steady.margin, cold, [state.orbit for state in steady.stable])


def sketch_modes(board: Circuit, curve: GainCurve, line: Sequence[OperatingPoint]) -> list[Modes]:
    """`solve_modes` along a line of rising k, in about half the time.

    It tests no orbit's stability, and where a cold start takes the same mode at both ends it takes that mode between.
    """
    tanks = [at.of(board).network for at in line]
    orbits = [_distinct(outer_orbits(tank, curve, _SKETCH_TOLERANCE)) for tank in tanks]
    split = [index for index, found in enumerate(orbits) if len(found) == 2]

    @functools.cache
    def reached(index: int) -> int | None:
        found = orbits[index]
        tone = next(cold_tones(tanks[index], curve, board.reader.kick, max(orbit.amplitude for orbit in found)), None)
        near = [n for n, orbit in enumerate(found) if tone and same_mode(tanks[index], orbit.frequency, tone.frequency)]
        return near[0] if len(near) == 1 else None

    def modes(index: int) -> Modes:
        at, margin = line[index], startup_margin(tanks[index], curve)
        if margin <= 1:
            return _modes(board, curve, at, margin, None, [])
        if index in split:
            taken = reached(split[0] if reached(split[0]) == reached(split[-1]) else index)
        else:
            taken = 0 if orbits[index] else None
        if taken is None:
            return solve_modes(board, curve, at)
        return _modes(board, curve, at, margin, orbits[index][taken], orbits[index])

    return [modes(index) for index in range(len(line))]


def exceptional_point(tank: Network, R2: float) -> float | None:
    """The paper's κ_EP, which is that of tuned, lossless resonators. A sensor with further parts has none."""
    if tank.sensor:
        return None
    C2 = tank.sensor_capacitance
    return _kappa_ep(replace(tank, C1=tank.L2 * C2 / tank.L1, C2=C2, R2=R2, Rs1=0.0, Rs2=0.0, Cp1=0.0, Cp2=0.0))


_kappa_ep = functools.lru_cache(maxsize=32)(kappa_ep)


def _distinct(orbits: list[Orbit]) -> list[Orbit]:
    return orbits[:1] if orbits and abs(orbits[-1].omega / orbits[0].omega - 1) < _SAME_ORBIT else orbits


def _modes(
    board: Circuit, curve: GainCurve, at: OperatingPoint, margin: float, cold: Orbit | None, orbits: Sequence[Orbit]
) -> Modes:
    def figures(orbit: Orbit) -> Figures:
        error = reading_error(at.of(board), orbit.amplitude, curve.law_current)
        return Figures(
            at, "settled", orbit.amplitude, orbit.frequency, error, startup_margin=margin, power=board.reader.power
        )

    if cold is None:
        return Modes(Figures(at, "no-oscillation" if margin <= 1 else "not-settled", startup_margin=margin))
    return Modes(figures(cold), next((figures(orbit) for orbit in orbits if orbit is not cold), None))
