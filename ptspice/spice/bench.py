"""The test bench: the pair alone in ngspice, driven at its port. Results are cached on disk.

A slow ramp gives the current and charge curves: the odd part of the response is F(u), and the even part is
C(u)·du/dt. Sines at speed then give what those curves miss, such as gate resistance and a tail node that cannot slew.
"""

import contextlib
import functools
import hashlib
import io
import math
import zipfile
from dataclasses import asdict, replace

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.design.circuit import Circuit, Pair
from ptspice.design.curves import PairCurves
from ptspice.design.stored import FORMAT, cache_folder, write_file
from ptspice.errors import InputError
from ptspice.spice.engine import ngspice_version, simulate
from ptspice.spice.render import gain_template, render
from ptspice.version import __version__

_RAMP_STEPS = 2000
_RAMP_CYCLES = 100
_CURVE_POINTS = 250
_SINE_STEPS = 256
_SINE_RATIOS = (1.0, 1.8, 3.2)


def pair_curves(circuit: Circuit) -> PairCurves:
    """Bench the circuit's matched pair around its frequency. This runs in a worker."""
    pair = replace(circuit.pair, threshold_mismatch=0.0, size_mismatch=0.0)
    # Half-octave steps let every design near one frequency share a bench.
    lowest = 2 ** (math.floor(2 * math.log2(0.75 * circuit.resonators.omega1)) / 2)
    return _cached_curves(pair, lowest)


@functools.lru_cache(maxsize=64)
def _cached_curves(pair: Pair, lowest_omega: float) -> PairCurves:
    omegas = lowest_omega * np.array(_SINE_RATIOS)
    amplitudes = _amplitudes(pair)
    decks = [_ramp_deck(pair, lowest_omega), *(_sine_deck(pair, omega, amplitudes) for omega in omegas)]
    digest = hashlib.sha256("\0".join([*decks, ngspice_version(), __version__]).encode()).hexdigest()
    path = cache_folder() / f"bench-{FORMAT}" / f"{digest[:32]}.npz"
    with contextlib.suppress(OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile), np.load(path) as stored:
        return PairCurves(**stored)
    sine_gain = [_sine_gain(pair, deck, omega, amplitudes) for deck, omega in zip(decks[1:], omegas, strict=True)]
    curves = PairCurves(*_static_curves(pair, decks[0]), amplitudes, omegas, np.array(sine_gain))
    packed = io.BytesIO()
    np.savez(packed, **asdict(curves))
    with contextlib.suppress(InputError):  # a cache that cannot be written costs only time
        write_file(path, packed.getvalue())
    return curves


def _amplitudes(pair: Pair) -> Floats:
    if pair.series:
        return pair.I_tail / 2 * np.array([0.02, 0.4, 0.6, 0.75, 0.85, 0.9, 0.94, 0.97, 1.0, 1.03, 1.06, 1.1])
    if pair.gain == "bjt":
        return np.array([0.005, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.9, 1.1])
    amplitudes = np.array([0.005, 0.1, 0.25, 0.5, 0.8, 1.2, 1.7, 2.4, 3.3, 4.5, 6.0, 8.0, 12.0, 18.0])
    if pair.tail == "ideal":
        return amplitudes
    # A mirror collapses as the swing nears twice the supply, and past that its body diode would short the drive.
    wall = 2 * pair.V_dd
    return np.concatenate([amplitudes[amplitudes < 0.8 * wall], wall * np.array([0.85, 0.9, 0.95, 1.0, 1.05])])


def _ramp(pair: Pair) -> tuple[float, str, float]:
    """The ramp is u = scale·shape(span·r) for r from −1 to 1, which puts the points where the curve bends."""
    if pair.series:
        return pair.I_tail / 2, "tanh", math.atanh(0.99)
    scale = 0.05
    return scale, "sinh", math.asinh(_amplitudes(pair)[-1] / scale)


def _ramp_deck(pair: Pair, omega: float) -> str:
    time = _RAMP_CYCLES * 2 * math.pi / omega
    ramp = dict(zip(("scale", "shape", "span"), _ramp(pair), strict=True), time=time)
    return _deck(pair, ramp=ramp, step=time / _RAMP_STEPS, duration=1.25 * time)


def _sine_deck(pair: Pair, omega: float, amplitudes: Floats) -> str:
    period = 2 * math.pi / omega
    sine = {"omega": omega, "hold": 1.5 * period, "amplitudes": amplitudes}
    return _deck(pair, ramp=None, sine=sine, step=period / _SINE_STEPS, duration=(1.5 * len(amplitudes) - 0.2) * period)


def _deck(pair: Pair, **context: object) -> str:
    return render("pair_bench.cir.j2", pair=pair, gain_template=gain_template(pair), **context)


def _run(pair: Pair, deck: str) -> tuple[Floats, Floats, Floats]:
    """Return time, u and w."""
    with simulate(deck) as simulation:
        simulation.run()
        read = simulation.real
        delivered = read("p") - read("n") if pair.series else (read("ep#branch") - read("en#branch")) / 2
        return read("time"), read("drive"), delivered


def _static_curves(pair: Pair, deck: str) -> tuple[Floats, Floats, Floats]:
    time, drive, delivered = _run(pair, deck)
    rising = slice(int(np.argmin(drive)), None)
    time, drive, delivered = time[rising], drive[rising], delivered[rising]
    scale, shape, span = _ramp(pair)
    u = scale * getattr(np, shape)(np.linspace(0, span, _CURVE_POINTS))
    above, below = np.interp(u, drive, delivered), np.interp(-u, drive, delivered)
    slew = np.interp(u, drive, np.gradient(drive, time))
    return u, (above - below) / 2, -(above + below) / (2 * slew)


def _sine_gain(pair: Pair, deck: str, omega: float, amplitudes: Floats) -> Complexes:
    time, _, delivered = _run(pair, deck)
    product = delivered * np.exp(-1j * omega * time)
    integral = np.concatenate([[0], np.cumsum((product[1:] + product[:-1]) / 2 * np.diff(time))])
    # Peak to peak, after three quarters of a cycle in which the pair forgets the amplitude before.
    begin = (3 * np.arange(len(amplitudes)) + 1.5) * math.pi / omega
    half_cycle = np.interp(begin + math.pi / omega, time, integral) - np.interp(begin, time, integral)
    gain: Complexes = 2j * omega / math.pi * half_cycle / amplitudes
    return gain
