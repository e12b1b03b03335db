"""Whether a cold circuit starts, and which of its orbits it then falls into."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.network import Network
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import real_modes
from ptspice.theory.network import energy_weights, loaded, port_scale, state_matrices

STEPS_PER_CYCLE = 24
_MAX_CYCLES = 600
_SAME_FREQUENCY = 0.025


def startup_margin(tank: Network, curve: GainCurve) -> float:
    """The small-signal gain over the least that any mode needs. The circuit starts if this exceeds 1."""
    quiet = loaded(tank, curve.small_signal(tank.omega1)[1])
    margins = (
        curve.small_signal(2 * math.pi * mode.frequency)[0] / (mode.gain * port_scale(quiet))
        for mode in real_modes(quiet)
    )
    # An overdamped tank has no mode at all.
    return max(margins, default=0.0)


def steps_for(tank: Network, curve: GainCurve, amplitude: float) -> int:
    """Steps a cycle for `cold_cycles`: enough that the curve's steepest part cannot make one step overshoot."""
    steepest = float(np.abs(curve.slopes[curve.u[:-1] <= 1.2 * amplitude]).max()) / port_scale(tank)
    if tank.series_reader:
        steepest /= 1 - tank.k**2
    return min(max(STEPS_PER_CYCLE, math.ceil(8 * steepest)), 20 * STEPS_PER_CYCLE)


def cold_cycles(tank: Network, curve: GainCurve, start: Floats, steps: int) -> Iterator[tuple[list[float], Floats]]:
    """Step the circuit for ever. For each period of the bare reader, yield u at every step and the last state.

    Each mode of the linear network is advanced exactly, and the gain element acts as an impulse at each step. This is
    about fifty times faster than `ode.integrate` and good to a percent or so. The gain element's capacitance must be in
    `tank` already.
    """
    a, b = state_matrices(tank)
    step = 2 * math.pi / tank.omega1 / steps
    poles, shapes = np.linalg.eig(a)
    # Of two conjugate modes one is kept, and scaled so that u is the real part of the sum of all.
    kept = poles.imag >= 0
    to_modes = ((np.where(poles.imag > 0, 2, 1) * shapes[tank.port])[:, None] * np.linalg.inv(shapes))[kept]
    to_state = (shapes / shapes[tank.port])[:, kept]
    turns, pushes = np.exp(poles[kept] * step).tolist(), (to_modes @ b * step).tolist()
    half_push = 0.5 * float(b[tank.port]) * step
    edges, slopes, offsets = curve.segments
    find, indices = bisect.bisect, range(len(turns))
    modes = (to_modes @ start).tolist()
    free = before = float(start[tank.port])
    w = 0.0
    while True:
        trace = []
        for _ in range(steps):
            # The mean of F at two Gauss points keeps a switching edge from snapping to the grid.
            u = free + half_push * w
            spread = 0.29 * (u - before)
            early, late = find(edges, u - spread), find(edges, u + spread)
            w = 0.5 * (offsets[early] + slopes[early] * (u - spread) + offsets[late] + slopes[late] * (u + spread))
            before = free + half_push * w
            trace.append(before)
            total = 0j
            for index in indices:
                modes[index] = mode = (modes[index] + pushes[index] * w) * turns[index]
                total += mode
            free = total.real
        if not abs(free) < 1e12:
            return
        yield trace, (to_state @ modes).real + 0.5 * step * w * b


def first_reached(tank: Network, curve: GainCurve, start: Floats, orbits: Sequence[Orbit]) -> Orbit | None:
    """The orbit that a start from `start` closes in on, or None if it reaches none of them."""
    weights = energy_weights(tank)
    points = np.array([orbit.states[:: len(orbit.states) // 128] * weights for orbit in orbits])
    sizes = np.linalg.norm(points, axis=2)
    directions = points / sizes[..., None] * weights
    mean_sizes = sizes.mean(axis=1).tolist()
    leader, streak = -1, 0
    steps = steps_for(tank, curve, max(orbit.amplitude for orbit in orbits))
    u: list[float] = []
    for trace, state in itertools.islice(cold_cycles(tank, curve, start, steps), _MAX_CYCLES):
        u = u[-3 * steps :] + trace
        size = math.hypot(*(weights * state).tolist())
        if size < 0.6 * min(mean_sizes):
            continue
        cosines = (np.abs(directions @ state).max(axis=1) / size).tolist()
        gaps = [math.sqrt(max(1 - cosine * cosine, 0.0)) for cosine in cosines]
        best = gaps.index(min(gaps))
        others = min((gap for index, gap in enumerate(gaps) if index != best), default=1.0)
        close = gaps[best] < 0.35 * others and 0.6 < size / mean_sizes[best] < 1.5
        leader, streak = (best, streak + 1 if best == leader else 1) if close else (-1, 0)
        # Near the exceptional point two modes have nearly one shape, and only their frequencies tell them apart.
        if streak >= 3 and abs(cycles_per_sample(u) * steps * tank.omega1 / orbits[best].omega - 1) < _SAME_FREQUENCY:
            return orbits[best]
    return None


def cycles_per_sample(u: Sequence[float]) -> float:
    """The frequency of evenly spaced samples, from their zero crossings. 0 if there are too few."""
    crossings = [index + a / (a - b) for index, (a, b) in enumerate(itertools.pairwise(u)) if a * b < 0]
    return (len(crossings) - 1) / (2 * (crossings[-1] - crossings[0])) if len(crossings) > 2 else 0.0
