"""The test bench: the pair alone in ngspice, driven at its port. Results are cached on disk.

A slow ramp gives the current and charge curves: the odd part of the response is static, and the even part is
proportional to the ramp's slope. Sines at speed then give what those curves miss, such as gate resistance and a tail
node that cannot slew.
"""

import math
from dataclasses import replace

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.circuit.built_in import Pair
from ptspice.circuit.curves import PairCurves
from ptspice.circuit.network import Network
from ptspice.files.cache import cached
from ptspice.spice.engine import ConvergenceError, ngspice_version, simulate
from ptspice.spice.render import RELAXED, TIGHT, render

_RAMP_STEPS = 2000
_RAMP_CYCLES = 100
_RAMP_SCALE = 0.05
_SERIES_REACH = 2.5
_CURVE_POINTS = 250
_SINE_STEPS = 160
_LOWEST_SINE, _SINE_RATIOS = 0.63, (1.0, 1.8, 3.2)
# A bare tank for the ISM band at 6.78 MHz. It is the middle of a step, as are those for 13.56 and 27.12 MHz.
_USUAL_OMEGA = math.tau * 7e6


def bench_omega(network: Network) -> float:
    """The lowest of the bench's three. Half-octave steps let every design near one frequency share a bench."""
    return float(_LOWEST_SINE * _USUAL_OMEGA * 2 ** (round(2 * math.log2(network.omega1 / _USUAL_OMEGA)) / 2))


def pair_curves(pair: Pair, lowest_omega: float) -> PairCurves:
    """This runs in a worker. A mismatched pair is benched both ways round, since the tank shorts its even part."""
    forward = _one_way(pair, lowest_omega, 1)
    return forward if pair.symmetric else forward.towards(_one_way(pair, lowest_omega, -1), 0.5)


def _one_way(pair: Pair, lowest_omega: float, polarity: int) -> PairCurves:
    omegas = lowest_omega * np.array(_SINE_RATIOS)
    drives = [_ramp(pair, lowest_omega), *(_sine(pair, omega) for omega in omegas if not pair.in_series)]
    decks = [
        render("pair_bench.cir.j2", reader=pair, series=pair.in_series, polarity=polarity, **each) for each in drives
    ]

    def bench() -> PairCurves:
        ramp, *sines = (_run(pair, deck, polarity) for deck in decks)
        curves = _static_curves(pair, ramp, omegas)
        if sines:
            sine_gain = [_sine_gain(pair, traces, omega, curves) for traces, omega in zip(sines, omegas, strict=True)]
            curves = replace(curves, amplitudes=_amplitudes(pair), sine_gain=np.array(sine_gain))
        return curves

    return cached((decks, ngspice_version()), bench)


def _amplitudes(pair: Pair) -> Floats:
    if pair.transistor.kind == "bjt":
        return np.array([0.005, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.9, 1.1])
    amplitudes = np.array([0.005, 0.1, 0.25, 0.5, 0.8, 1.2, 1.7, 2.4, 3.3, 4.5, 6.0, 8.0, 12.0, 18.0])
    if pair.tail == "ideal":
        return amplitudes
    # A mirror collapses as the swing nears twice the supply, and past that its body diode would short the drive.
    wall = 2 * pair.V_dd
    return np.concatenate([amplitudes[amplitudes < 0.8 * wall], wall * np.array([0.85, 0.9, 0.95, 1.0, 1.05])])


def _ramp_span(pair: Pair) -> float:
    """The ramp is y = scale·sinh(span·r) for r from −1 to 1, which puts the points where the curve bends."""
    return math.asinh((_SERIES_REACH if pair.in_series else _amplitudes(pair)[-1]) / _RAMP_SCALE)


def _ramp(pair: Pair, omega: float) -> dict[str, object]:
    time = _RAMP_CYCLES * 2 * math.pi / omega
    ramp = {"scale": _RAMP_SCALE, "span": _ramp_span(pair), "time": time}
    return {"ramp": ramp, "step": time / _RAMP_STEPS, "duration": 1.25 * time}


def _sine(pair: Pair, omega: float) -> dict[str, object]:
    period, amplitudes = 2 * math.pi / omega, _amplitudes(pair)
    sine = {"omega": omega, "hold": 1.5 * period, "amplitudes": amplitudes}
    return {
        "ramp": None,
        "sine": sine,
        "step": period / _SINE_STEPS,
        "duration": (1.5 * len(amplitudes) - 0.2) * period,
    }


def _run(pair: Pair, deck: str, polarity: int) -> list[Floats]:
    """Return time, y, the tail voltage, w and, for a series pair, the loop current."""
    try:
        traces = _traces(pair, deck)
    except ConvergenceError:
        traces = _traces(pair, deck.replace(TIGHT, RELAXED))
    return [*traces[:3], *(polarity * output for output in traces[3:])]


def _traces(pair: Pair, deck: str) -> list[Floats]:
    with simulate(deck) as simulation:
        simulation.run()
        read = simulation.real
        if pair.in_series:
            p, n = read("p"), read("n")
            return [read("time"), read("drive"), np.minimum(p, n), p - n, read("eport#branch")]
        return [read("time"), read("drive"), read("tail"), (read("ep#branch") - read("en#branch")) / 2]


def _static_curves(pair: Pair, traces: list[Floats], omegas: Floats) -> PairCurves:
    time, drive, tail, *outputs = (trace[np.argmin(traces[1]) :] for trace in traces)
    y = _RAMP_SCALE * np.sinh(np.linspace(0, _ramp_span(pair), _CURVE_POINTS))
    slew = np.interp(y, drive, np.gradient(drive, time))
    parts = []
    for output, sign in zip(outputs, (-1, 1), strict=False):
        above, below = np.interp(y, drive, output), np.interp(-y, drive, output)
        parts += [(above - below) / 2, sign * (above + below) / (2 * slew)]
    return PairCurves(omegas, y, np.interp(y, drive, tail), *parts)


def _sine_gain(pair: Pair, traces: list[Floats], omega: float, static: PairCurves) -> Complexes:
    time, y, _, delivered = traces
    amplitudes = _amplitudes(pair)
    # Taking the static curve off sample by sample also takes off the error of sampling its sharp edges.
    dynamic = delivered - np.sign(y) * np.interp(np.abs(y), static.y, static.response)
    product = dynamic * np.exp(-1j * omega * time)
    integral = np.concatenate([[0], np.cumsum((product[1:] + product[:-1]) / 2 * np.diff(time))])
    # Peak to peak, after three quarters of a cycle in which the pair forgets the amplitude before.
    begin = (3 * np.arange(len(amplitudes)) + 1.5) * math.pi / omega
    half_cycle = np.interp(begin + math.pi / omega, time, integral) - np.interp(begin, time, integral)
    gain: Complexes = 2j * omega / math.pi * half_cycle / amplitudes
    return gain
