"""Estimates in words and tables. Every ± is a 95% interval."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ptspice.arrays import evenly_picked
from ptspice.design.quantity import format_quantity
from ptspice.report.intervals import board_warnings, interval_notes, noise_note
from ptspice.report.tables import MISSING, Grid, quantity
from ptspice.sensing.estimate import SIGMAS_95, Estimate
from ptspice.sensing.invert import DETUNED
from ptspice.sensing.solve import BoardEstimates, Estimates
from ptspice.wording import first_few

_MOST_REASONS = 5
# A C2 further than this from the design's is more likely a misreading than a detuned sensor.
_FAR_CAPACITANCE = 1.6
_PAPER_NOTE = (
    "The paper's method leaves out the pair's capacitance and harmonics, coil loss, [spread] and [drift], and so does "
    "±. It reads the first mode alone."
)


def with_interval(value: float | None, std: float | None, unit: str) -> str:
    """Such as 511.3 ± 2.1 Ω, to the digits that the interval supports."""
    if value is None or std is None:
        return MISSING
    number, _, suffix = format_quantity(value, unit, 12).partition(" ")
    scale = float(number) / value if value else 1.0
    half = SIGMAS_95 * std * scale
    if not half:
        return format_quantity(value, unit)
    decimals = min(max(1 - math.floor(math.log10(half)), 0), 5)
    return f"{value * scale:.{decimals}f} ± {half:.{decimals}f} {suffix}".rstrip()


def summary(estimate: Estimate) -> str:
    if estimate.status != "ok":
        return f"No answer: {estimate.status}. {estimate.reason}"
    parts = [f"R2 = {with_interval(estimate.R2, estimate.R2_std, 'Ω')}"]
    if len(estimate.k) == 1:
        parts.append(f"k = {with_interval(estimate.k[0], estimate.k_std[0], '')}")
    parts.append(f"C2 = {with_interval(estimate.C2, estimate.C2_std, 'F')}")
    if estimate.temperature is not None:
        parts.insert(0, with_interval(estimate.temperature, estimate.temperature_std, "°C"))
    return ", ".join(parts) + "."


def reading_columns(rows: Sequence[Mapping[str, Any]], unit: str) -> dict[str, list[str]]:
    """What was read, of one mode or of both."""
    kinds = {"amplitude": (unit, 4), "frequency": ("Hz", 5), "amplitude2": (unit, 4), "frequency2": ("Hz", 5)}
    return {name: [quantity(row.get(name), *kind) for row in rows] for name, kind in kinds.items() if name in rows[0]}


def reading_grid(columns: Mapping[str, Sequence[str]], most: int) -> Grid:
    rows = [[str(number), *cells] for number, cells in enumerate(zip(*columns.values(), strict=True), 1)]
    return _shortened(Grid(["reading", *columns], rows, ">" * (1 + len(columns))), most)


def estimate_grid(estimates: Sequence[Estimate], time: Sequence[str] | None, most: int) -> Grid:
    columns: dict[str, list[str]] = {
        "sensor": [estimate.sensor or MISSING for estimate in estimates],
        "rows" if any(len(e.rows) > 1 for e in estimates) else "row": [_rows(e.rows) for e in estimates],
        "time": [time[estimate.rows[0]] if time else MISSING for estimate in estimates],
        "temperature": [with_interval(e.temperature, e.temperature_std, "°C") for e in estimates],
        "R2": [with_interval(e.R2, e.R2_std, "Ω") for e in estimates],
        "C2": [with_interval(e.C2, e.C2_std, "F") for e in estimates],
        "k": [_couplings(estimate) for estimate in estimates],
        "status": ["flagged" if DETUNED in e.warnings and e.R2 else e.status for e in estimates],
    }
    shown = {name: cells for name, cells in columns.items() if set(cells) != {MISSING}}
    return _shortened(Grid(list(shown), list(zip(*shown.values(), strict=True)), ">" * (len(shown) - 1)), most)


def notes_on(solution: Estimates) -> tuple[list[str], list[str]]:
    """What the numbers rest on, and the warnings."""
    design, good = solution.design, [estimate for estimate in solution.estimates if estimate.status == "ok"]
    if not good:
        return [], []
    warnings = list(dict.fromkeys(warning for estimate in good for warning in estimate.warnings))
    if len(good) > 1 and (flagged := [estimate.rows[0] + 1 for estimate in good if DETUNED in estimate.warnings]):
        warnings[warnings.index(DETUNED)] = (
            f"Row{'s' * (len(flagged) > 1)} {first_few(list(map(str, flagged)), 5)}: {DETUNED}"
        )
    if aside := [estimate.candidates[0] for estimate in good if estimate.candidates]:
        why = "is outside spec.R2" if design.spec.R2 else "is too damped to resonate (Q < 1)"
        others = f", as were such twins of {len(aside) - 1:,} more" if len(aside) > 1 else ""
        warnings.append(f"A sensor with {aside[0]} would read the same. It {why}, so it was set aside{others}.")
    if far := [e.C2 for e in good if e.C2 and abs(math.log(e.C2 / design.C2)) > math.log(_FAR_CAPACITANCE)]:
        warnings.append(
            f"C2 comes out as {quantity(far[0], 'F')}, far from the design's {quantity(design.C2, 'F')}. "
            "If R2 changed between the readings, the answer is wrong: use --log."
        )
    if isinstance(solution, BoardEstimates):
        return interval_notes(solution), warnings + board_warnings(solution)
    return [f"{noise_note(design.noise)}. It assumes that the board's parts are exact.", _PAPER_NOTE], warnings


def failure_notes(estimates: Sequence[Estimate]) -> list[str]:
    """One line for each status that is not `ok`, or for each of a few sensors."""
    failed = [estimate for estimate in estimates if estimate.status != "ok"]
    if len(failed) > _MOST_REASONS:
        failed = list({estimate.status: estimate for estimate in reversed(failed)}.values())[::-1]
    names = [f"Sensor {e.sensor}" if e.sensor and len(e.rows) > 1 else f"Row {_rows(e.rows)}" for e in failed]
    return [f"{name}: {estimate.reason}" for name, estimate in zip(names, failed, strict=True)]


def _rows(rows: Sequence[int]) -> str:
    if len(rows) == 1:
        return str(rows[0] + 1)
    return f"{rows[0] + 1}-{rows[-1] + 1}" if rows[-1] - rows[0] < len(rows) else f"{len(rows)} from {rows[0] + 1}"


def _couplings(estimate: Estimate) -> str:
    if len(known := [k for k in estimate.k if k is not None]) > 1:
        return f"{min(known):.3f} to {max(known):.3f}"
    return with_interval(estimate.k[0], estimate.k_std[0], "") if estimate.k else MISSING


def _shortened(grid: Grid, most: int) -> Grid:
    """Keep evenly spaced rows of a long table."""
    if len(grid.rows) <= most:
        return grid
    kept = evenly_picked(len(grid.rows), most // 2)
    return Grid(grid.headers, [grid.rows[row] for row in kept], grid.align)
