"""Amplitude, frequency, distortion and settling of any waveform, or the reason why it has none.

1. The spectrum of the record's end gives a first frequency.
2. A level and the harmonics are fitted there. What is left gives the amplitude and phase cycle by cycle, and the noise.
3. Amplitude and frequency must stay within the tolerance, apart from that noise. Creep that is still to come counts.
4. The final values are averaged back through the record for as long as only noise changes them.

Only NumPy is imported, since this runs in the simulation workers.
"""

import math
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ptspice.arrays import Floats
from ptspice.errors import InputError
from ptspice.signals.cycles import Cycles, follow, phasors, slope, unwrapped
from ptspice.signals.spectrum import spectrum
from ptspice.signals.status import (
    SIGMAS,
    NoReadingError,
    Status,
    has_step_ripple,
    refuse_dead,
    refuse_irregular,
    refuse_second_tone,
    refuse_unsteady,
    settling_instant,
)

_BENCH_TOLERANCE = 0.01
SETTLING_BAND = 0.01

# A scope's screen often holds four cycles, which can show 1% but nothing finer.
_FEWEST_BENCH_CYCLES = 3.5
_FEWEST_CYCLES = 10
_SECOND_TONE = 0.02  # of the fundamental; a weaker one counts only if it ripples the envelope
_JUDGED_SHARE = 1 / 3
_JUDGED_CYCLES = 16
_FEWEST_SAMPLES = 16
_FEWEST_SAMPLES_A_CYCLE = 2.5
_CLEAR_BIN = 5  # a peak below it is pulled aside by its own mirror image and by the baseline


@dataclass(frozen=True)
class Measurement:
    """What a waveform holds, in SI units. Only a `settled` one has numbers; any other has a `reason`."""

    status: Status
    reason: str = ""
    amplitude: float | None = None
    """Peak value of the fundamental."""
    frequency: float | None = None
    distortion: float | None = None
    """Total harmonic distortion, up to the 15th harmonic, as a ratio."""
    settling_time: float | None = None
    """From the start of the record until the envelope stays within 1% of `amplitude`."""

    def to_dict(self) -> dict[str, str | float | None]:
        return asdict(self)


def measure(
    time: ArrayLike, values: ArrayLike, *, tolerance: float = _BENCH_TOLERANCE, floor: float = 0.0
) -> Measurement:
    """Measure a waveform, on even or uneven time steps.

    It is `settled` when amplitude and frequency have converged to within the relative `tolerance`, allowing for the
    record's own noise. An amplitude below `floor` is no oscillation.
    """
    if not 0 < tolerance < 1:
        raise InputError(f"A tolerance of {tolerance:g} cannot be used. Give a ratio between 0 and 1, such as 0.01.")
    try:
        time, values = _usable(time, values)
        return _measure(time - time[0], values, tolerance, floor)
    except NoReadingError as ending:
        return Measurement(ending.status, str(ending))


def envelope(time: ArrayLike, values: ArrayLike, frequency: float) -> tuple[Floats, Floats]:
    """Return times one cycle apart, and the fundamental's peak amplitude around each. Both are empty under 2 cycles."""
    try:
        time, values = _usable(time, values)
    except NoReadingError as ending:
        raise InputError(str(ending)) from None
    if not 0 < frequency * (time[-1] - time[0]) < len(time):
        raise InputError(f"A frequency of {frequency:g} Hz does not fit this record. Give that of its fundamental.")
    centres, fundamental = phasors(time, values, frequency)
    return centres, np.abs(fundamental)


def _usable(times: ArrayLike, samples: ArrayLike) -> tuple[Floats, Floats]:
    time, values = np.asarray(times, float), np.asarray(samples, float)
    if time.ndim != 1 or time.shape != values.shape:
        raise InputError(f"Time has the shape {time.shape} and the values {values.shape}. Give two equally long lists.")
    if not (np.isfinite(time).all() and np.isfinite(values).all()):
        raise NoReadingError("failed", "The record holds values that are not finite numbers.")
    steps = np.diff(time, append=np.inf)
    if (steps < 0).any():
        raise NoReadingError("failed", "Time runs backwards in the record.")
    if not steps.all():
        time, values = time[steps > 0], values[steps > 0]
    if len(time) < 2:
        raise NoReadingError("failed", "The record is empty.")
    return time, values


def _measure(time: Floats, values: Floats, tolerance: float, floor: float) -> Measurement:
    duration, scale = float(time[-1]), float(np.max(np.abs(values))) or 1.0
    time, values = time / duration, values / scale
    fewest_cycles = _FEWEST_BENCH_CYCLES if tolerance >= _BENCH_TOLERANCE else _FEWEST_CYCLES
    frequency, first = _find_fundamental(time, values, floor / scale, fewest_cycles)
    cycles = follow(time, values, frequency, first)
    judged = max(int(np.count_nonzero(cycles.time > time[first] + 0.99 / frequency)), 2)
    rest = spectrum(time[first:], cycles.residual[first:])
    level = float(np.mean(cycles.amplitude[-judged:])) + 1e-30
    ratio, noise = cycles.amplitude / level, rest.noise(frequency) / level + 1e-10

    refuse_dead(ratio, noise, judged, floor / scale / level)
    # Harmonics past the last one fitted may alias to anywhere, so only a tone stronger than they are counts.
    aliases = 1.2 * max(cycles.harmonics[5:][-2:], default=0.0)
    limit = max(level * max(tolerance, _SECOND_TONE), aliases)
    refuse_second_tone(time[first:], values[first:], rest, frequency, limit, hertz=1 / duration)
    if frequency < _FEWEST_CYCLES:
        refuse_irregular(rest, frequency, level * _SECOND_TONE)
        noise = min(noise, tolerance / 2)
    refuse_unsteady(ratio, cycles.phase, noise, judged, tolerance)

    instant = settling_instant(cycles, level, noise, SETTLING_BAND)
    fewest = judged if has_step_ripple(ratio, judged) else judged // 3
    # What is left of the start-up at the settling time would still bias an average.
    amplitude, offset = _final_values(cycles, noise, fewest, int(np.count_nonzero(cycles.time > 1.5 * instant)))
    # Noise adds its power to every harmonic.
    overtones = np.sum((cycles.harmonics[1:] / cycles.harmonics[0]) ** 2 - 2 * noise**2 / judged)
    return Measurement(
        "settled",
        amplitude=amplitude * scale,
        frequency=frequency * (1 + offset) / duration,
        distortion=math.sqrt(max(overtones, 0)),
        settling_time=instant * duration,
    )


def _final_values(cycles: Cycles, noise: float, fewest: int, most: int) -> tuple[float, float]:
    """Return the amplitude and the relative frequency offset, averaged over more cycles while only noise differs."""
    count = max(fewest, 3)
    amplitude, offset = float(np.mean(cycles.amplitude[-count:])), slope(cycles.phase[-count:])
    while count < most:
        longer = min(2 * count, most)
        candidate = float(np.mean(cycles.amplitude[-longer:])), slope(cycles.phase[-longer:])
        allowance = SIGMAS * noise / math.sqrt(count)
        slope_allowance = allowance * math.sqrt(12) / (2 * math.pi * count)
        if abs(candidate[0] - amplitude) > allowance * amplitude or abs(candidate[1] - offset) > slope_allowance:
            break
        count, (amplitude, offset) = longer, candidate
    return amplitude, offset


def _find_fundamental(time: Floats, values: Floats, floor: float, fewest_cycles: float) -> tuple[float, int]:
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
