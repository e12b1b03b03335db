"""Every steady state that a circuit can hold, and the one that a cold start takes."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ptspice.circuit.network import Network
from ptspice.theory.floquet import Floquet
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import Orbit, in_phase, solve_orbit
from ptspice.theory.modes import mode_roots, same_mode
from ptspice.theory.network import immittance, loaded
from ptspice.theory.ode import kicked
from ptspice.theory.startup import (
    STEPS_PER_CYCLE,
    cold_cycles,
    cold_tones,
    cycles_per_sample,
    detuning_margin,
    likely_side,
    robust_mode,
    startup_margin,
)

TOLERANCE = 1e-3
"""For the last Newton step, which leaves an error of about its square."""
# How far from real a pair of roots may be and still hide an orbit, which harmonics can bring into being early.
_NEARLY_REAL = 0.06
# The choice of mode counts as clear if it survives this change of C1 either way, or more if the pair is slow.
C1_MARGIN = 0.015
_WIDEST_C1_MARGIN = 0.2
_SETTLED = 1e-3


@dataclass(frozen=True)
class SteadyStates:
    margin: float
    """The start-up margin: a cold circuit starts if it exceeds 1."""
    stable: tuple[Floquet, ...]
    """The stable orbits, by rising frequency."""
    cold: Floquet | None
    """The one that a cold start takes, if it takes any."""
    clear: bool
    """Whether that choice would survive a small error in the theory."""
    outer: tuple[Floquet, ...] = ()
    """The orbits that grow out of the lowest and the highest mode, stable or not."""


def steady_states(tank: Network, curve: GainCurve, kick: float, tolerance: float = TOLERANCE) -> SteadyStates:
    margin = startup_margin(tank, curve)
    outer = _distinct([*outer_orbits(tank, curve, tolerance)])
    stable = tuple(state for state in outer if state.stable)
    if margin <= 1:
        return SteadyStates(margin, stable, None, False, outer)
    cold, clear = _cold_choice(tank, curve, kick, stable)
    if cold is None:
        found = _orbit_after_start(tank, curve, kick, tolerance)
        stable = _keep_stable([found, *(floquet.orbit for floquet in stable)])
        cold, clear = _cold_choice(tank, curve, kick, stable)
    if cold is None and stable:
        cold = max(stable, key=lambda floquet: floquet.orbit.amplitude)
    return SteadyStates(margin, stable, cold, clear, outer)


def _cold_choice(
    tank: Network, curve: GainCurve, kick: float, stable: tuple[Floquet, ...]
) -> tuple[Floquet | None, bool]:
    """The orbit that a cold start reaches, if it is one of these, and whether that choice is clear."""
    if not stable:
        return None, False
    orbits = {floquet.orbit: floquet for floquet in stable}
    amplitude = max(orbit.amplitude for orbit in orbits)

    def reached(network: Network, patient: bool = False) -> Orbit | None:
        """A start near a change of mode may linger on one orbit and then leave it, which only a `patient` run sees."""
        found = None
        for tone in cold_tones(network, curve, kick, amplitude):
            nearest = min(orbits, key=lambda orbit: abs(orbit.frequency - tone.frequency))
            found = nearest if same_mode(tank, nearest.frequency, tone.frequency) else None
            if tone.spread < _SETTLED or (found and not patient):
                break
        return found

    detuning = min(max(C1_MARGIN, detuning_margin(tank, curve, amplitude)), _WIDEST_C1_MARGIN)
    if taken := robust_mode(tank, detuning, likely_side(tank, curve), reached):
        return orbits[taken], True
    return orbits[taken] if (taken := reached(tank, patient=True)) else None, False


def stable_orbits(tank: Network, curve: GainCurve, tolerance: float = TOLERANCE) -> tuple[Floquet, ...]:
    """The stable orbits that grow out of the linear modes, by rising frequency."""
    return _keep_stable([*outer_orbits(tank, curve, tolerance)])


def outer_orbits(tank: Network, curve: GainCurve, tolerance: float = TOLERANCE) -> list[Orbit]:
    """The orbits that grow out of the lowest and the highest mode, stable or not."""
    return list(filter(None, (solve_orbit(tank, curve, *guess, tolerance) for guess in _guesses(tank, curve))))


def is_same_orbit(one: Orbit, other: Orbit) -> bool:
    """Whether two solutions on one network differ only by their tolerance."""
    return abs(one.omega / other.omega - 1) < 2e-3


def _keep_stable(orbits: list[Orbit | None]) -> tuple[Floquet, ...]:
    return tuple(state for state in _distinct(orbits) if state.stable)


def _distinct(orbits: list[Orbit | None]) -> tuple[Floquet, ...]:
    distinct: list[Orbit] = []
    for orbit in sorted(filter(None, orbits), key=lambda orbit: orbit.omega):
        if not distinct or not is_same_orbit(orbit, distinct[-1]):
            distinct.append(orbit)
    return tuple(map(Floquet, distinct))


def _guesses(tank: Network, curve: GainCurve) -> Iterator[tuple[float, float]]:
    """ω and amplitude of the lowest and highest modes, each with the capacitance that its amplitude brings."""
    first = loaded(tank, curve.sine_response(5 * curve.knee, tank.omega1)[1])
    for branch in (0, 2):
        guess = _mode_guess(first, curve, branch)
        if guess and (storage := curve.sine_response(guess[1], guess[0])[1]):
            guess = _mode_guess(loaded(tank, storage), curve, branch) or guess
        if guess:
            yield guess


def _mode_guess(tank: Network, curve: GainCurve, branch: int) -> tuple[float, float] | None:
    roots = mode_roots(tank).tolist()
    root = roots[branch]
    if abs(root.imag) > _NEARLY_REAL or root.real <= 0:
        # The one real root may lie between the real parts of the other two only if it is the middle one.
        root = roots[1]
        if branch or root.imag or root.real <= 0:
            return None
    # Newton's method must start outside a fold to land on its outer, stable side.
    omega = tank.omega1 * math.sqrt(root.real + (branch - 1) * min(abs(root.imag), root.real / 2))
    amplitude = curve.amplitude_for(immittance(tank, omega).real)
    return (omega, amplitude) if amplitude else None


def _orbit_after_start(tank: Network, curve: GainCurve, kick: float, tolerance: float) -> Orbit | None:
    """Seed Newton's method from a stepped start, for an orbit that resembles no linear mode."""
    steps = 8 * STEPS_PER_CYCLE
    running = loaded(tank, curve.sine_response(curve.knee, tank.omega1)[1])
    cycles = itertools.islice(cold_cycles(running, curve, kicked(running, kick), steps), 90, 110)
    u = np.array([value for trace in cycles for value in trace])
    if not (frequency := cycles_per_sample(u.tolist())):
        return None
    period = 1 / frequency
    orders = np.arange(1, 12, 2)
    last = np.arange(len(u) - round(period), len(u))
    harmonics = np.exp(-2j * np.pi * np.outer(orders, last) / period) @ u[last] * (2 / period)
    return solve_orbit(tank, curve, running.omega1 * steps / period, in_phase(harmonics), tolerance)
