"""Whether a cold circuit starts, and which of its orbits it then falls into."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Network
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


def cold_cycles(
    tank: Network, curve: GainCurve, start: Floats, steps: int
) -> Iterator[tuple[list[float], tuple[float, ...]]]:
    """Step the circuit for ever. For each period of the bare reader, yield u at every step and the last state.

    The linear network is advanced exactly, and the gain element acts as an impulse at each step. This is about fifty
    times faster than `ode.integrate` and good to a percent or so. The pair's capacitance must be in `tank` already.
    """
    a, b = state_matrices(tank)
    step = 2 * math.pi / tank.omega1 / steps
    # The port variable goes first, so that one unrolled loop serves both kinds of reader.
    order = [2, 1, 0, 3] if tank.series_reader else [0, 1, 2, 3]
    advance = _exponential(a[np.ix_(order, order)] * step)
    (a00, a01, a02, a03), (a10, a11, a12, a13), (a20, a21, a22, a23), (a30, a31, a32, a33) = advance.tolist()
    b0, _, _, b3 = (b[order] * step).tolist()
    edges, slopes, offsets = curve.segments
    find = bisect.bisect
    x0, x1, x2, x3 = start[order].tolist()
    before, w = x0, 0.0
    while True:
        trace = []
        for _ in range(steps):
            # The mean of F at two Gauss points keeps a switching edge from snapping to the grid.
            u = x0 + 0.5 * b0 * w
            reach = 0.29 * (u - before)
            early, late = find(edges, u - reach), find(edges, u + reach)
            w = 0.5 * (offsets[early] + slopes[early] * (u - reach) + offsets[late] + slopes[late] * (u + reach))
            before = x0 + 0.5 * b0 * w
            trace.append(before)
            x0 += b0 * w
            x3 += b3 * w
            x0, x1, x2, x3 = (
                a00 * x0 + a01 * x1 + a02 * x2 + a03 * x3,
                a10 * x0 + a11 * x1 + a12 * x2 + a13 * x3,
                a20 * x0 + a21 * x1 + a22 * x2 + a23 * x3,
                a30 * x0 + a31 * x1 + a32 * x2 + a33 * x3,
            )
        if not abs(x0) < 1e12:
            return
        u, other = x0 + 0.5 * b0 * w, x3 + 0.5 * b3 * w
        yield trace, (x2, x1, u, other) if tank.series_reader else (u, x1, x2, other)


def first_reached(tank: Network, curve: GainCurve, start: Floats, orbits: Sequence[Orbit]) -> Orbit | None:
    """The orbit that a start from `start` closes in on, or None if it reaches none of them."""
    weights = energy_weights(tank)
    points = np.array([orbit.states[:: len(orbit.states) // 128] * weights for orbit in orbits])
    sizes = np.linalg.norm(points, axis=2)
    directions = points / sizes[..., None] * weights
    (w0, w1, w2, w3), mean_sizes = weights.tolist(), sizes.mean(axis=1).tolist()
    leader, streak = -1, 0
    steps = steps_for(tank, curve, max(orbit.amplitude for orbit in orbits))
    u: list[float] = []
    for trace, state in itertools.islice(cold_cycles(tank, curve, start, steps), _MAX_CYCLES):
        u = u[-3 * steps :] + trace
        size = math.hypot(w0 * state[0], w1 * state[1], w2 * state[2], w3 * state[3])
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


def _exponential(matrix: Floats) -> Floats:
    """Scaling and squaring, written out because importing SciPy would cost a sweep's worker more than 50 points."""
    small = matrix / 1024
    result = np.eye(4) + small + small @ small / 2 + small @ small @ small / 6
    return np.linalg.matrix_power(result, 1024)
