"""Judge a series with one value a cycle: has it converged, does it beat, and when did it settle?

`noise` is the standard deviation of one value, in the series' own unit.
"""

import math

import numpy as np

from ptspice.arrays import Floats

SIGMAS = 5.0
"""A change counts when it is this many times its own noise."""


def unsteadiness(series: Floats, noise: float, horizon: float, *, is_rate: bool = False) -> float:
    """Return how far `series` strays, or has yet to creep, beyond what noise explains.

    A drift that shows no slowing is followed for `horizon` cycles. A rate is a series of differences, whose noise
    averages out faster.
    """
    worst = float(np.max(np.abs(series - np.mean(_thirds(series)[2])))) - (SIGMAS + 1) * noise
    # The later half is judged alone too, or a fast transient would hide a slow one.
    for stretch in (series, series[len(series) // 2 :]):
        if length := len(stretch) // 3:
            first, middle, last = _thirds(stretch).mean(axis=1)
            allowance = SIGMAS * noise * math.sqrt(2) / (length if is_rate else math.sqrt(length))
            creep = _creep(middle - first, last - middle, allowance, horizon / length)
            worst = max(worst, abs(last - first) - allowance, abs(last - middle) - allowance, creep)
    return max(worst, 0.0)


def beats(amplitude: Floats, noise: float) -> bool:
    """Say whether the envelope keeps swinging between the same two levels."""
    low, high = amplitude.min(), amplitude.max()
    swing = high - low
    if len(amplitude) < 8 or swing < 2 * SIGMAS * noise:
        return False
    early, late = np.array_split(amplitude, 2)
    if max(abs(early.max() - late.max()), abs(early.min() - late.min())) > 0.03 * swing + 2 * noise:
        return False
    extremes = amplitude[np.abs(amplitude - (high + low) / 2) > swing / 4]
    return bool(np.count_nonzero(np.diff(extremes > (high + low) / 2)) >= 3)


def settling_instant(time: Floats, ratio: Floats, noise: float, band: float) -> float | None:
    """Return when `ratio` last comes within `band` of 1, or None if it never was outside."""
    width = min(math.ceil((SIGMAS * noise / band) ** 2), len(ratio) // 3)
    if width > 1:
        time, ratio = _moving_mean(time, width), _moving_mean(ratio, width)
        band = max(band, SIGMAS * noise / math.sqrt(width))
    error = np.abs(ratio - 1)
    outside = np.flatnonzero(error > band)
    if len(outside) == 0:
        return None
    last = outside[-1]
    if last == len(error) - 1:
        return float(time[last])
    return float(np.interp(band, error[[last + 1, last]], time[[last + 1, last]]))


def _creep(earlier: float, later: float, allowance: float, most_steps: float) -> float:
    """Sum the steps that are still to come, if two successive ones are part of an exponential approach."""
    if earlier * later <= 0 or min(abs(earlier), abs(later)) <= allowance:
        return 0.0
    slowing = abs(earlier) - abs(later)
    if slowing > max(2 * allowance, 1e-3 * abs(later)):
        return later**2 / slowing
    return (abs(later) - allowance) * most_steps


def _thirds(series: Floats) -> Floats:
    return series[len(series) % 3 :].reshape(3, -1)


def _moving_mean(series: Floats, width: int) -> Floats:
    total = np.cumsum(np.concatenate(([0.0], series)))
    return np.asarray((total[width:] - total[:-width]) / width)
