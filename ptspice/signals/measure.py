"""Amplitude, frequency, distortion and settling of any waveform, or the reason why it has none.

docs/captures.md gives the method. Only NumPy is imported, since this runs in the simulation workers.
"""

import math
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ptspice.arrays import Floats
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError
from ptspice.signals.cycles import Cycles, follow, phasors, slope, unwrapped
from ptspice.signals.spectrum import Spectrum, spectrum
from ptspice.signals.steadiness import SIGMAS, beats, settling_instant, unsteadiness

Status = Literal["settled", "no-oscillation", "not-settled", "multi-tone", "failed"]

BENCH_TOLERANCE = 0.01
SETTLING_BAND = 0.01
_FEWEST_CYCLES = 5
_FEWEST_SAMPLES = 16
_FEWEST_SAMPLES_A_CYCLE = 3
_JUDGED_SHARE = 1 / 3
_JUDGED_CYCLES = 16
_HORIZON = 4  # record lengths for which a steady drift is assumed to go on
_SECOND_TONE = 0.02  # of the fundamental; a weaker one counts only if it ripples the envelope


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


class _NoReadingError(Exception):
    """Ends a measurement early, with a status and its reason."""

    def __init__(self, status: Status, reason: str) -> None:
        self.measurement = Measurement(status, reason)


def measure(
    time: ArrayLike, values: ArrayLike, *, tolerance: float = BENCH_TOLERANCE, floor: float = 0.0
) -> Measurement:
    """Measure a waveform, on even or uneven time steps.

    It is `settled` when amplitude and frequency have converged to within the relative `tolerance`, allowing for the
    record's own noise. An amplitude below `floor` is no oscillation.
    """
    try:
        time, values = _usable(time, values)
        return _measure(time - time[0], values, tolerance, floor)
    except _NoReadingError as ending:
        return ending.measurement


def envelope(time: ArrayLike, values: ArrayLike, frequency: float) -> tuple[Floats, Floats]:
    """Return times one cycle apart, and the fundamental's peak amplitude around each. Both are empty under 2 cycles."""
    try:
        time, values = _usable(time, values)
    except _NoReadingError as ending:
        raise InputError(ending.measurement.reason) from None
    if not 0 < frequency * (time[-1] - time[0]) < len(time):
        raise InputError(f"A frequency of {frequency:g} Hz does not fit this record. Give that of its fundamental.")
    centres, fundamental = phasors(time, values, frequency)
    return centres, np.abs(fundamental)


def _usable(times: ArrayLike, samples: ArrayLike) -> tuple[Floats, Floats]:
    time, values = np.asarray(times, float), np.asarray(samples, float)
    if time.ndim != 1 or time.shape != values.shape:
        raise InputError(f"Time has the shape {time.shape} and the values {values.shape}. Give two equally long lists.")
    if not (np.isfinite(time).all() and np.isfinite(values).all()):
        raise _NoReadingError("failed", "The record holds values that are not finite numbers.")
    steps = np.diff(time, append=np.inf)
    if (steps < 0).any():
        raise _NoReadingError("failed", "Time runs backwards in the record.")
    if not steps.all():
        time, values = time[steps > 0], values[steps > 0]
    if len(time) < 2:
        raise _NoReadingError("failed", "The record is empty.")
    return time, values


def _measure(time: Floats, values: Floats, tolerance: float, floor: float) -> Measurement:
    if len(time) < _FEWEST_SAMPLES:
        raise _NoReadingError("not-settled", f"The record has only {len(time)} samples, too few to judge.")
    scale = float(np.max(np.abs(values))) or 1.0
    values = values / scale
    frequency, first = _find_fundamental(time, values, floor / scale)
    cycles = follow(time, values, frequency, first)
    judged = max(int(np.count_nonzero(cycles.time > time[first])) - 1, _FEWEST_CYCLES - 1)
    rest = spectrum(time[first:], cycles.residual[first:])
    level = float(np.mean(cycles.amplitude[-judged:]))
    noise = rest.noise(frequency) / level + 1e-10
    ratio = cycles.amplitude / level

    horizon = _HORIZON * len(ratio)
    amplitude_error = unsteadiness(ratio[-judged:], noise, horizon)
    frequency_error = unsteadiness(np.diff(cycles.phase[-judged:]), noise / math.pi / 2**0.5, horizon, is_rate=True)
    _refuse_dead(ratio, noise, judged)
    _refuse_second_tone(time[first:], values[first:], rest, frequency, level * max(tolerance, _SECOND_TONE))
    if max(amplitude_error, frequency_error) > tolerance:
        _refuse_unsteady(ratio, noise, judged, amplitude_error, frequency_error, tolerance)

    amplitude, offset = _final_values(cycles, noise, judged)
    if amplitude * scale < floor:
        raise _NoReadingError("no-oscillation", "The oscillation is too small to count.")
    overtones = np.sum((cycles.harmonics[1:] / cycles.harmonics[0]) ** 2 - 2 * noise**2 / judged)
    instant = settling_instant(cycles.time, cycles.amplitude / amplitude, noise, SETTLING_BAND)
    return Measurement(
        "settled", "", amplitude * scale, frequency * (1 + offset), math.sqrt(max(overtones, 0)), instant or 0.0
    )


def _find_fundamental(time: Floats, values: Floats, floor: float) -> tuple[float, int]:
    """Return the frequency at the end of the record, and the first sample of the stretch to judge."""
    first = _start_of_last(time, _JUDGED_SHARE * time[-1])
    if np.ptp(values[first:]) <= max(1e-11, floor):
        raise _NoReadingError("no-oscillation", "The waveform ends at a steady level.")
    tones = spectrum(time[first:], values[first:])
    if tones.strongest() * tones.duration < _FEWEST_CYCLES:
        first, tones = 0, spectrum(time, values)
    frequency = tones.strongest()
    count = frequency * time[-1]
    if count < 1.8:
        raise _NoReadingError("no-oscillation", "The waveform does not repeat within the record.")
    if frequency * tones.duration * _FEWEST_SAMPLES_A_CYCLE > len(time) - first:
        raise _NoReadingError("no-oscillation", "The waveform is noise, or is sampled too slowly to show its cycles.")
    if count > _FEWEST_CYCLES - 0.5:
        first = _start_of_last(time, max(_JUDGED_SHARE * time[-1], _JUDGED_CYCLES / frequency))
        # The phase of the fundamental drifts by as much as the first guess is off.
        fundamental = phasors(time[first:], values[first:], frequency)[1]
        frequency *= 1 + slope(unwrapped(fundamental)) if len(fundamental) > 1 else 1
        count = frequency * time[-1]
    if count < _FEWEST_CYCLES:
        raise _NoReadingError(
            "not-settled", f"The record holds about {count:.1f} cycles; at least {_FEWEST_CYCLES} are needed to judge."
        )
    return frequency, first


def _start_of_last(time: Floats, duration: float) -> int:
    first = int(np.searchsorted(time, time[-1] - duration, side="right")) - 1
    return max(min(first, len(time) - _FEWEST_SAMPLES), 0)


def _refuse_dead(ratio: Floats, noise: float, judged: int) -> None:
    if np.mean(ratio[-max(judged // 3, 1) :]) < 0.01 * ratio.max() and ratio[-1] < 0.9 * ratio[-judged]:
        raise _NoReadingError("no-oscillation", "The oscillation dies away.")
    if noise > 0.25:
        raise _NoReadingError("no-oscillation", "No oscillation stands out from the noise.")


def _refuse_second_tone(time: Floats, values: Floats, rest: Spectrum, frequency: float, limit: float) -> None:
    other = rest.strongest_stranger(frequency)
    if other is None:
        return
    noise = rest.noise(other) / math.sqrt(other * rest.duration / 2)
    if rest.at(other) < max(limit, (SIGMAS + 1) * noise):
        return
    middle = len(time) // 2
    early, late = spectrum(time[:middle], values[:middle]), spectrum(time[middle:], values[middle:])
    if all(abs(late.at(f) - early.at(f)) < 0.03 * early.at(f) + SIGMAS * noise for f in (frequency, other)):
        both = " and ".join(format_quantity(f, "Hz", 3) for f in (frequency, other))
        raise _NoReadingError("multi-tone", f"The waveform holds two tones, near {both}.")
    raise _NoReadingError("not-settled", "The waveform is still changing at the end of the record.")


def _refuse_unsteady(
    ratio: Floats, noise: float, judged: int, amplitude_error: float, frequency_error: float, tolerance: float
) -> None:
    if amplitude_error > tolerance and any(beats(ratio[-count:], noise) for count in (judged, 2 * judged, len(ratio))):
        depth = np.ptp(ratio[-judged:]) / 2
        raise _NoReadingError("multi-tone", f"The amplitude keeps beating, by ±{100 * depth:.2g}%.")
    what = "amplitude" if amplitude_error > tolerance else "frequency"
    raise _NoReadingError(
        "not-settled", f"The {what} has not converged to {100 * tolerance:g}% by the end of the record."
    )


def _final_values(cycles: Cycles, noise: float, judged: int) -> tuple[float, float]:
    """Return the amplitude and the relative frequency offset, averaged as far back as only noise changes them."""
    count, total = max(judged // 3, 3), len(cycles.time)
    amplitude, offset = float(np.mean(cycles.amplitude[-count:])), slope(cycles.phase[-count:])
    while count < total:
        longer = min(2 * count, total)
        candidate = float(np.mean(cycles.amplitude[-longer:])), slope(cycles.phase[-longer:])
        allowance = SIGMAS * noise / math.sqrt(count)
        if abs(candidate[0] / amplitude - 1) > allowance or abs(candidate[1] - offset) > allowance * 0.55 / count:
            break
        count, (amplitude, offset) = longer, candidate
    return amplitude, offset
