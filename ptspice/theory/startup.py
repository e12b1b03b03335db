"""Whether a cold circuit starts, and which of its orbits it then falls into."""

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.network import Network
from ptspice.signals.measure import SETTLING_BAND, envelope
from ptspice.signals.tone import Tone, closing_tone
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import mode_side, real_modes, same_mode
from ptspice.theory.network import detuned, loaded
from ptspice.theory.ode import kicked, modal_form

STEPS_PER_CYCLE = 24
PLAIN_SPREAD = 0.2
"""A start whose amplitude has less spread than this has chosen its mode, provided that the mode is stable."""
STARTED = 10
"""Kicks. A smaller swing may be the kick's own ringing."""
_MAX_CYCLES = 600
_FIRST_TIMED_CYCLES, _MOST_TIMED_CYCLES = 36, 1500
_STEP_MARGIN = 0.003


class _HasFrequency(Protocol):
    @property
    def frequency(self) -> float: ...


Ended = TypeVar("Ended", bound=_HasFrequency)


@functools.lru_cache(maxsize=4)
def startup_margin(tank: Network, curve: GainCurve) -> float:
    """The small-signal gain over the least that any mode needs. The circuit starts if this exceeds 1."""
    quiet = loaded(tank, curve.small_signal(tank.omega1)[1])
    margins = (
        curve.small_signal(2 * math.pi * mode.frequency)[0] / (mode.gain * quiet.immittance_scale)
        for mode in real_modes(quiet)
    )
    # An overdamped tank has no mode at all.
    return max(margins, default=0.0)


def steps_for(tank: Network, curve: GainCurve, amplitude: float) -> int:
    """The fewest steps a cycle that follow a start. None may overshoot on a steep curve, or skip its knee."""
    steepest = float(np.abs(curve.slopes[curve.u[:-1] <= 1.2 * amplitude]).max()) / tank.immittance_scale
    if tank.series_reader:
        steepest /= 1 - tank.k**2
    wanted = max(8 * steepest, 2.5 * amplitude / curve.knee)
    return min(max(STEPS_PER_CYCLE, math.ceil(wanted)), 20 * STEPS_PER_CYCLE)


def cold_cycles(
    tank: Network, curve: GainCurve, start: Floats, steps: int, with_charge: bool = False
) -> Iterator[list[float]]:
    """Step the circuit for ever. For each period of the bare reader, yield u at every step.

    This is the trapezoidal rule, as in SPICE, but the gain curve is piecewise linear and so each step is one look-up.
    It is good to a percent or so. Unless `with_charge`, the gain element's capacitance must be in `tank` already.
    """
    poles, drives, to_modes, _ = modal_form(tank, lean=True)
    half = math.tan(math.pi / steps) / tank.omega1  # half a step, stretched so that the rule is exact at ω1
    turns = (1 + poles * half) / (1 - poles * half)
    pushes = drives / (1 - poles * half)
    # A step solves u = free + reach·(half·F(u) − Q(u)), where `free` is known from the step before.
    reach, charged = float(pushes.sum().real), float(with_charge)
    lines = curve.lines
    edges = np.maximum.accumulate(np.array([1, -reach * half, reach * charged]) @ curve.corners).tolist()
    # Most networks have two modes, and plain variables for those halve the time that a sweep spends here.
    modes = np.array([to_modes @ start * turns, pushes, turns]).T.tolist()
    first, first_push, first_turn = modes[0]
    second, second_push, second_turn = modes[1] if len(modes) > 1 else (0j, 0j, 0j)
    others, find = modes[2:], bisect.bisect
    free, behind = sum(mode[0] for mode in modes).real, 0.0
    while True:
        trace = []
        for _ in range(steps):
            f0, f1, q0, q1 = lines[find(edges, free)]
            u = (free + reach * (half * f0 - charged * q0)) / (1.0 - reach * (half * f1 - charged * q1))
            delivered, charge = half * (f0 + f1 * u), charged * (q0 + q1 * u)
            impulse, behind = behind + delivered - charge, delivered + charge
            trace.append(u)
            first = (first + first_push * impulse) * first_turn
            second = (second + second_push * impulse) * second_turn
            free = (first + second).real + reach * behind
            if others:
                for mode in others:
                    mode[0] = (mode[0] + mode[1] * impulse) * mode[2]
                    free += mode[0].real
        if not abs(free) < 1e12:
            return
        yield trace


def cold_tones(tank: Network, curve: GainCurve, kick: float, amplitude: float) -> Iterator[Tone]:
    """Step a cold start, and yield its tone whenever it is closing in on one. `amplitude` is a rough guess."""
    with_charge = not tank.series_reader  # a series pair's charge is no function of u
    if with_charge:
        storage = -curve.excess(0.5 * amplitude, tank.omega1).imag / (0.5 * amplitude * tank.omega1)
    else:
        storage = curve.sine_response(0.7 * amplitude, tank.omega1)[1]
    tank = loaded(tank, storage)
    steps = steps_for(tank, curve, amplitude)
    cycles = cold_cycles(tank, curve, kicked(tank, kick), steps, with_charge)
    u: list[float] = []
    step, look, peak = math.tau / tank.omega1 / steps, 0.0, 0.0
    for count, trace in enumerate(itertools.islice(cycles, _MAX_CYCLES)):
        u += trace
        before, peak = peak, max(trace)
        if peak > 1.3 * before:
            look = max(look, count + 2)
        elif count >= look and peak > STARTED * kick * tank.per_volt:
            look = 1.2 * count
            if tone := closing_tone(np.arange(0.0, len(u)) * step, np.array(u), PLAIN_SPREAD):
                yield tone


def robust_mode(tank: Network, detuning: float, side: int, start: Callable[[Network], Ended | None]) -> Ended | None:
    """What `start` ends on, if it takes the same mode with C1 off by `detuning` either way.

    More C1 only ever favours the low mode. So one run is enough if it is detuned against the expected `side`, which is
    as in `mode_side`, and ends on that side even so.
    """
    first = start(detuned(tank, side * detuning))
    if first is None or mode_side(tank, first.frequency) == side:
        return first
    second = start(detuned(tank, -side * detuning))
    return second if second and same_mode(tank, first.frequency, second.frequency) else None


def likely_side(tank: Network, curve: GainCurve) -> int:
    """A guess for `robust_mode`: the mode nearer to the reader's own resonance."""
    return -1 if loaded(tank, curve.small_signal(tank.omega1)[1]).rho > 1 - tank.k / 12 else 1


def detuning_margin(tank: Network, curve: GainCurve, amplitude: float) -> float:
    """The change of C1 that would sway the choice of mode as much as what `cold_tones` leaves out.

    That is its own step, and the curve's excess: a capacitance that varies, and a gain that differs between the modes.
    """
    omegas = tank.omega1 * tank.rho / np.sqrt([1 + tank.k, max(1 - tank.k, 0.1)])
    sizes = amplitude * np.array([0.02, 0.25, 0.5, 1.0])
    excess = np.array([[curve.excess(size, omega) for size in sizes.tolist()] for omega in omegas.tolist()]) / sizes
    storage = np.ptp(excess.imag * (tank.omega1 / omegas)[:, None]) / tank.immittance_scale
    gains = np.abs(curve.static_sine(sizes)[0]) + 1e-300
    tilt = tank.k * np.abs((excess[1] - excess[0]).real / gains).max()
    return float(_STEP_MARGIN * (1 + 8 * tank.k**2) + storage + 2 * tilt)


def cycles_per_sample(u: Sequence[float]) -> float:
    """The frequency of evenly spaced samples, from their zero crossings. 0 if there are too few."""
    crossings = [index + a / (a - b) for index, (a, b) in enumerate(itertools.pairwise(u)) if a * b < 0]
    return (len(crossings) - 1) / (2 * (crossings[-1] - crossings[0])) if len(crossings) > 2 else 0.0


def settling_time(orbit: Orbit, kick: float, limit: float) -> float:
    """Step a cold start until its envelope has stayed in the band for the last third, or is far past `limit`."""
    tank = loaded(orbit.tank, orbit.curve.sine_response(orbit.amplitude, orbit.omega)[1])
    steps = steps_for(tank, orbit.curve, orbit.amplitude)
    cycles = cold_cycles(tank, orbit.curve, kicked(orbit.tank, kick), steps)
    port: list[float] = []
    count, instant = _FIRST_TIMED_CYCLES, 0.0
    while count < _MOST_TIMED_CYCLES:
        for trace in itertools.islice(cycles, count - len(port) // steps):
            port += trace
        time = np.arange(len(port)) * (2 * math.pi / tank.omega1 / steps)
        centres, sizes = envelope(time, port, orbit.frequency)
        outside = centres[np.abs(sizes / sizes[-3:].mean() - 1) > SETTLING_BAND]
        instant = float(outside[-1]) + 0.5 / orbit.frequency if outside.size else float(time[-1])
        if instant < time[-1] * 2 / 3 or instant > 2 * limit:
            break
        count = count * 3 // 2
    return instant
