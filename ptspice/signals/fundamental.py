"""Find the frequency at which a record ends, and how much of that end to judge."""

import math

import numpy as np

from ptspice.arrays import Floats
from ptspice.signals.cycles import phasors, slope, unwrapped
from ptspice.signals.spectrum import spectrum
from ptspice.signals.status import NoReadingError

_JUDGED_SHARE = 1 / 3
_JUDGED_CYCLES = 16
_FEWEST_SAMPLES = 16
_FEWEST_SAMPLES_A_CYCLE = 2.5
_CLEAR_BIN = 5  # a peak below it is pulled aside by its own mirror image and by the baseline


def find_fundamental(time: Floats, values: Floats, floor: float, fewest_cycles: float) -> tuple[float, int]:
    """Return the frequency and the first sample to judge. `time` runs from 0 to 1, so frequency counts cycles."""
    if np.ptp(values[_start_of_last(time, _JUDGED_SHARE) :]) <= max(1e-11, floor):
        raise NoReadingError("no-oscillation", "The waveform ends at a steady level.")
    if len(time) < _FEWEST_SAMPLES:
        raise NoReadingError("not-settled", f"The record has only {len(time)} samples, too few to judge.")
    frequency = _strongest_tone(time, values)
    first = _start_of_last(time, max(_JUDGED_SHARE, _JUDGED_CYCLES / frequency))
    if frequency >= 3:
        frequency = _refined(time[first:], values[first:], frequency)
    if frequency < _CLEAR_BIN and not _repeats(time, values, 1 / frequency):
        raise NoReadingError("no-oscillation", "The waveform does not repeat within the record.")
    if frequency < fewest_cycles:
        count = math.floor(10 * frequency) / 10
        raise NoReadingError(
            "not-settled", f"The record holds about {count:g} cycles, and at least {fewest_cycles:g} are needed."
        )
    return frequency, first


def _strongest_tone(time: Floats, values: Floats) -> float:
    for first in (_start_of_last(time, _JUDGED_SHARE), 0):
        tones = spectrum(time[first:], values[first:])
        if (cycles := tones.strongest() * tones.duration) >= _CLEAR_BIN:
            break
    if cycles * _FEWEST_SAMPLES_A_CYCLE > len(time) - first:
        raise NoReadingError("no-oscillation", "The waveform is noise, or is sampled too slowly to show its cycles.")
    return tones.strongest()


def _refined(time: Floats, values: Floats, frequency: float) -> float:
    """Correct the frequency by the drift of phase, unless a second tone or noise has taken the phase over."""
    fundamental = phasors(time, values, frequency)[1]
    drift = slope(unwrapped(fundamental)) if len(fundamental) > 1 else 0.0
    return frequency * (1 + drift) if abs(drift) * len(fundamental) < 0.5 else frequency


def _repeats(time: Floats, values: Floats, period: float) -> bool:
    """Say whether the waveform is like itself one period later, and unlike itself half a period later."""
    if period > 2 / 3:
        return False
    overlap = np.linspace(0, 1 - period, min(len(time), 10_000))
    now, opposite, later = (np.interp(overlap + shift * period, time, values) for shift in (0, 0.5, 1))
    return bool(np.var(later - now) < 0.3 * np.var(opposite - now))


def _start_of_last(time: Floats, duration: float) -> int:
    first = int(np.searchsorted(time, time[-1] - duration, side="right")) - 1
    return max(min(first, len(time) - _FEWEST_SAMPLES), 0)
