"""Find the time of each row: in a column, from a start and an increment, or from stamps that were rounded."""

import re
from pathlib import Path

import numpy as np

from ptspice.arrays import Floats
from ptspice.design.quantity import format_quantity, parse_quantity
from ptspice.errors import InputError
from ptspice.files.captures.export_header import Header, Heading
from ptspice.files.captures.export_table import cell_value, is_number
from ptspice.files.captures.recording import runs
from ptspice.files.cells import is_spice_vector, unit_scale

_INDEX = re.compile(r"index|idx|sequence|samples?(?: n\w+\.?)?|points?|n|no\.?|nr\.?|#", re.I)
_SWEPT = re.compile(r"(?!index|idx|in$)[vi]\w*(?:\(.*\))?|[rcl]\d+|.*sweep|temp(?:erature)?|current|bias", re.I)
_LONGEST_BARE_INTERVAL = 1e-4
"""An interval below this, with no unit, is in seconds: no scope would write it so in ms or µs."""


def find_time(path: Path, columns: Floats, header: Header, notes: list[str]) -> tuple[Floats, list[int]]:
    """Return the times, and the columns that are not channels. What was inferred is added to `notes`."""
    headings, interval = header.headings, _interval(header)
    if unit_scale(headings[0].unit, "Hz") or (re.match("(?i)freq", headings[0].name) and not headings[0].has_time_unit):
        raise InputError(f"{path} is a spectrum or a frequency response. Export the waveform against time.")
    # A column that counts samples is the first, unless it passes for time, as Rigol's X does.
    places = [index for index, heading in enumerate(headings) if index == 0 or (interval and heading.is_time)]
    counters = [at for at in places if len(columns) > 1 and _is_index(columns[at], headings[at], interval)][:1]
    named = [index for index, heading in enumerate(headings) if heading.is_time and index not in counters]
    first = int(counters == [0])
    if interval is None and not named:
        _refuse_sweep(path, columns[first:], headings[first:])
    if named or _rises_as_time(columns[first:], headings[first], interval):
        column = max(named, key=lambda index: headings[index].has_time_unit, default=first)
        scale, note = _seconds_per_unit(path, columns[column], headings[column], header, interval)
        notes += note
        return columns[column] * scale, [*counters, column]
    if interval is None:
        found = "counts samples" if counters else "does not rise steadily"
        raise InputError(
            f"{path} has no time base: its first column {found}, and no sample interval is stated. "
            "Add a column headed `time (s)`, or a first line such as `Sample Interval,1e-9`."
        )
    start = _setting(header, "origin", "s") or _setting(header, "start", "s") or 0.0
    index = columns[counters[0]] if counters else np.arange(columns.shape[1], dtype=float)
    notes.append(f"Time was built from the stated sample interval, {format_quantity(interval, 's')}.")
    return start + index * interval, counters


def _refuse_sweep(path: Path, columns: Floats, headings: list[Heading]) -> None:
    """Refuse a first column that steps as time does, but is headed as a source, a part or a parameter."""
    axis, *others = headings
    # SPICE calls its time axis `time`, so any other name beside its vectors is what was swept.
    is_from_spice = re.fullmatch(r"[\w.@\[\]-]+", axis.name, re.A) and all(is_spice_vector(h.name) for h in others)
    has_other_unit = any(unit_scale(axis.unit, unit) for unit in ("V", "A", "Ω", "°C", "F", "H"))
    if others and (is_from_spice or has_other_unit or _SWEPT.fullmatch(axis.name)):
        steps = np.diff(columns[0])
        if max(np.mean(steps > 0), np.mean(steps < 0)) > 0.7:
            raise InputError(
                f"{path} is a DC or parameter sweep: its first column is {(axis.name or axis.unit)!r}, not time. "
                "Export a transient. If that column is time, head it `time (s)`."
            )


def _is_index(column: Floats, heading: Heading, interval: float | None) -> bool:
    if heading.has_time_unit or unit_scale(heading.unit, "V") or not (column == np.round(column)).all():
        return False
    if _INDEX.fullmatch(heading.name):
        return runs(column) is not None
    is_named_time = heading.is_time and heading.name.lower() != "x"
    return bool((np.diff(column) == 1).all()) and not (is_named_time and interval in (None, 1))


def _rises_as_time(columns: Floats, heading: Heading, interval: float | None) -> bool:
    """With no name to go by, time is the first column if it rises at nearly every row, or at the stated interval."""
    column = columns[0]
    if len(columns) < 2 or unit_scale(heading.unit, "V") or not np.isfinite(column).all():
        return False
    if np.mean(np.diff(column) > 0) > 0.9:
        return True
    pieces = runs(column)
    return pieces is not None and (interval is None or _is_near_thousands(_mean_step(column[pieces[0]]) / interval))


def _is_near_thousands(ratio: float) -> bool:
    return any(abs(ratio / factor - 1) < 0.02 for factor in (1, 1e3, 1e6, 1e9))


def _mean_step(time: Floats) -> float:
    return float(time[-1] - time[0]) / max(len(time) - 1, 1)


def _seconds_per_unit(
    path: Path, column: Floats, heading: Heading, header: Header, interval: float | None
) -> tuple[float, list[str]]:
    """Weigh the column's unit, the unit in the settings and the sample interval against each other."""
    in_settings = header.setting("time unit")
    written = heading.unit or in_settings
    scale = unit_scale(written, "s") if written else 1.0
    if scale is None:
        raise InputError(f"{path} gives time in {written!r}. Export a waveform against s, ms, µs or ns.")
    column = column[np.isfinite(column)]
    step = _mean_step(column[(runs(column) or [slice(None)])[0]]) if len(column) > 1 else 0.0
    if interval and step > 0 and abs(step * scale / interval - 1) > 0.02:
        if abs(step / interval - 1) < 0.02 and interval < _LONGEST_BARE_INTERVAL:
            return 1.0, [f"The header says {written}, but the sample interval shows that time is in seconds."]
        if not written and _is_near_thousands(step / interval):
            scale = 10.0 ** round(np.log10(interval / step))
            return scale, [f"The sample interval shows that time is in units of {format_quantity(scale, 's')}."]
        found, stated = format_quantity(step * scale, "s"), format_quantity(interval, "s")
        return scale, [f"The rows are {found} apart, but the header says {stated}. The time column was trusted."]
    if not written and not interval:
        taken = "Time has no unit, and was taken to be" if heading.is_time else "The first column was taken for time"
        return scale, [f"{taken} in seconds."]
    if unit_scale(in_settings, "s") not in (None, scale):
        return scale, [f"The header says {in_settings}, but the time column says {written}, and was trusted."]
    return scale, []


def _interval(header: Header) -> float | None:
    interval, rate = _setting(header, "interval", "s"), _setting(header, "rate", "Hz")
    if interval and 1e-18 < interval < 1e9:
        return interval
    return 1 / rate if rate and 1e-9 < rate < 1e18 else None


def _setting(header: Header, name: str, unit: str) -> float | None:
    """Return the first value of a setting that reads as a quantity. Its unit may be in the next cell."""
    values = header.settings.get(name, [])
    for value, after in zip(values, [*values[1:], ""], strict=False):
        value, after = (re.sub(r"(?i)(sa?/s|sps)$", "Hz", text) for text in (value, after))
        if is_number(value):
            value = f"{cell_value(value)!r}{after if unit_scale(after, unit) else ''}"
        try:
            return parse_quantity(value, unit)
        except InputError:
            continue
    return None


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
