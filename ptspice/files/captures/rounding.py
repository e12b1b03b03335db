"""Undo the rounding of timestamps that were printed with too few digits."""

from pathlib import Path

import numpy as np

from ptspice.arrays import Floats
from ptspice.errors import InputError


def evened(path: Path, time: Floats) -> Floats | None:
    """Return even steps if `time` is only those, rounded so coarsely that it matters. Otherwise return None."""
    steps = np.diff(time)
    step, repeats = (time[-1] - time[0]) / len(steps), np.count_nonzero(steps == 0)
    # A few odd steps are dropped rows or a simulator's breakpoints, and are true as they stand.
    if not repeats and np.mean(np.abs(steps - np.median(steps)) > 1e-3 * step) < 0.02:
        return None
    rounding = _rounding(time)
    index, weights = np.arange(len(time)), 1 / np.maximum(rounding / step, 0.1) ** 2
    index = index - np.average(index, weights=weights)
    centre = np.average(time, weights=weights)
    step = float(np.sum(weights * index * (time - centre)) / np.sum(weights * index**2))
    even = centre + index * step
    if (np.abs(even - time) <= 0.75 * rounding + 0.02 * step).all():
        return _with_round_step(time, rounding, step, even)
    if repeats > 0.1 * len(time):
        raise InputError(
            f"{path}: {repeats:,} of {len(time):,} times repeat, and they are not even steps that were rounded. "
            "Export the file again with more digits."
        )
    return None


def _with_round_step(time: Floats, rounding: Floats, step: float, fitted: Floats) -> Floats:
    """Prefer a round step or rate, as instruments have, if every stamp allows it. Rounded ties bias the fit."""
    for digits in range(3):
        for candidate in (float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}")):
            ramp = candidate * np.arange(len(time))
            earliest, latest = np.max(time - ramp - 0.501 * rounding), np.min(time - ramp + 0.501 * rounding)
            if earliest <= latest:
                return np.asarray(ramp + (earliest + latest) / 2)
    return fitted


def _rounding(time: Floats) -> Floats:
    """Return the size of each value's last digit, whether the file has fixed decimals or significant digits."""
    sample = np.unique(time[:: len(time) // 1000 + 1])
    written = [f"{value:.11e}".lstrip("-").split("e") for value in sample if value]
    lengths = [(len(digits.rstrip("0").replace(".", "")), int(exponent)) for digits, exponent in written] or [(12, -99)]
    digits = max(length for length, _ in lengths)
    finest = min(exponent - length + 1 for length, exponent in lengths)
    exponents = np.floor(np.log10(np.maximum(np.abs(time), 1e-300)) + 1e-12)
    # A time that passed through a 32-bit float is rounded too, however many digits are printed.
    return np.asarray(np.maximum(10.0 ** np.maximum(exponents - digits + 1, finest), 1.2e-7 * np.abs(time)))
