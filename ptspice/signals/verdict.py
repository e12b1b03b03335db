"""The reasons to give no reading. Each function raises NoReadingError or lets the waveform pass.

`ratio` is the fundamental's amplitude, cycle by cycle, over its mean in the last `judged` cycles. `noise` is the
standard deviation of one such value.
"""

import math

import numpy as np

from ptspice.arrays import Floats
from ptspice.design.quantity import format_quantity
from ptspice.signals.spectrum import Spectrum, spectrum
from ptspice.signals.status import NoReadingError
from ptspice.signals.steadiness import SIGMAS, beats, has_converged, has_step_ripple, smoothed, steady_drift

_NOISE_ALONE = 0.25  # noise with no signal in it gives 0.8
_MOST_UNCERTAINTY = 0.02


def refuse_dead(ratio: Floats, noise: float, judged: int, floor: float) -> None:
    end = np.mean(ratio[-max(judged // 3, 1) :])
    if end < 0.01 * ratio.max() and ratio[-1] < 0.9 * ratio[-judged]:
        raise NoReadingError("no-oscillation", "The oscillation dies away.")
    if noise > _NOISE_ALONE:
        raise NoReadingError("no-oscillation", "No oscillation stands out from the noise.")
    if end < floor:
        raise NoReadingError("no-oscillation", "The oscillation is too small to count.")


def refuse_second_tone(
    time: Floats, values: Floats, rest: Spectrum, frequency: float, limit: float, *, hertz: float
) -> None:
    """Refuse a tone above `limit` in `rest`, the spectrum without the harmonics. `hertz` is the unit of frequency."""
    other = rest.strongest_stranger(frequency)
    if other is None:
        return
    noise = rest.noise(other) / math.sqrt(other * rest.duration / 2)
    if rest.at(other) < max(limit, (SIGMAS + 1) * noise):
        return
    # Both halves have the same bins, so a tone that falls between two reads equally low in each.
    grid = np.linspace(time[0], time[-1], len(time) // 2 * 2).reshape(2, -1)
    early, late = (spectrum(half, np.interp(half, time, values)) for half in grid)
    if abs(other - frequency) * early.duration < 2:
        return  # too close to part in half the time; the envelope shows such a beat
    # Each tone has to hold its level, and so has the waveform as a whole.
    pairs = [(early.at(tone), late.at(tone)) for tone in (frequency, other)]
    for before, after in (*pairs, (early.total(), late.total())):
        if abs(after - before) > min(0.03 * before + SIGMAS * noise, 0.1 * before + noise):
            raise NoReadingError("not-settled", "The waveform is still changing at the end of the record.")
    both = " and ".join(format_quantity(tone * hertz, "Hz", 3) for tone in (frequency, other))
    raise NoReadingError("multi-tone", f"The waveform holds two tones, near {both}.")


def refuse_unsteady(ratio: Floats, phase: Floats, noise: float, judged: int, tolerance: float) -> None:
    limit = f"{100 * tolerance:g}%"
    if has_step_ripple(ratio, judged):
        ratio, phase = smoothed(ratio, judged // 4), smoothed(phase, judged // 4)
    if not has_converged(ratio, noise, judged, tolerance) or steady_drift(ratio, noise, judged) > tolerance:
        if any(beats(ratio[-count:], noise) for count in (judged, 2 * judged, len(ratio))):
            raise NoReadingError("multi-tone", f"The amplitude keeps beating, by ±{50 * np.ptp(ratio[-judged:]):.3g}%.")
        raise NoReadingError("not-settled", f"The amplitude {_trend(ratio[-judged:])}, and has not settled to {limit}.")
    rate_noise = math.sqrt(2) * noise / (2 * math.pi)
    if not has_converged(np.diff(phase), rate_noise, judged - 1, tolerance, is_rate=True):
        raise NoReadingError("not-settled", f"The frequency is still changing, and has not settled to {limit}.")
    if noise / math.sqrt(len(ratio)) > max(tolerance, _MOST_UNCERTAINTY):
        raise NoReadingError("not-settled", "The record is too noisy or irregular to show a steady amplitude.")


def refuse_irregular(rest: Spectrum, frequency: float, limit: float) -> None:
    """Refuse a record that is too short to tell noise from change, unless it has hardly any of either."""
    if rest.highest(0.6 * frequency, 2.5 * frequency) > limit:
        raise NoReadingError("not-settled", "The record's few cycles differ from one another. Capture more of them.")


def _trend(ratio: Floats) -> str:
    change = ratio[-1] - ratio[0]
    if abs(change) < 0.8 * np.ptp(ratio):
        return "is still changing"
    return "is still growing" if change > 0 else "is still falling"
