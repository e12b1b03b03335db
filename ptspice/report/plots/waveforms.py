"""Plots of a transient or a capture."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ptspice.arrays import Floats
from ptspice.files.captures.recording import Waveform
from ptspice.report.plots.style import BLUE, RED, RUNG_STYLES, SKY, label_axes, new_figure
from ptspice.report.tables import quantity
from ptspice.sensing.stepping import StepRun
from ptspice.signals.measure import Measurement, envelope
from ptspice.solve.rung import Rung

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STRETCHES = 4000
_CYCLES_BEFORE = 8
_LEAST_SPAN = 0.01  # of a ladder's axis, or the closest agreement would fill it and look like a gap


def plot_verification(time: Floats, waveform: Floats, rungs: Mapping[str, Rung], unit: str) -> "Figure":
    figure, (whole, last, amplitudes, frequencies) = new_figure(2, 2, height=3.0)
    name = "loop current" if unit == "A" else "port voltage"
    _plot_record(whole, last, "run", time, waveform, rungs["spice"], (name, unit))
    _plot_ladder(amplitudes, rungs, "amplitude", unit, 4)
    _plot_ladder(frequencies, rungs, "frequency", "Hz", 5)
    return figure


def plot_capture(waveform: Waveform, found: Measurement) -> "Figure":
    figure, (whole, last) = new_figure(1, 2)
    finite = np.isfinite(waveform.time) & np.isfinite(waveform.values)
    name = f"channel {waveform.name}" if waveform.name.isdigit() else waveform.name
    _plot_record(whole, last, "record", waveform.time[finite], waveform.values[finite], found, (name, waveform.unit))
    return figure


def _plot_record(
    whole: "Axes", last: "Axes", noun: str, time: Floats, values: Floats, found: Rung | Measurement, y: tuple[str, str]
) -> None:
    label_axes(whole, f"Whole {noun}: {found.status}", ("time", "s"), y)
    label_axes(last, "Last cycles" if found.frequency else f"End of the {noun}", ("time from the end", "s"), y)
    if len(time):
        whole.plot(*_thinned(time, values), color=SKY, linewidth=0.6)
        first = int(time.searchsorted(time[-1] - (3 / found.frequency if found.frequency else np.ptp(time) / 8)))
        last.plot(*_thinned(time[first:] - time[-1], values[first:]), color=BLUE)
    if found.frequency:
        whole.plot(*envelope(time, values, found.frequency), color=BLUE, label="fundamental's amplitude")
        _add_settling_and_legend(whole, time[0], found.settling_time, "lower right")


def _add_settling_and_legend(axes: "Axes", start: float, settling: float | None, place: Any) -> None:
    if settling:
        label = f"within 1% after {quantity(settling, 's', 3)}"
        axes.axvline(start + settling, color="black", linewidth=0.8, linestyle="--", label=label)
    axes.legend(loc=place, fontsize="small", framealpha=0.95)


def _plot_ladder(axes: "Axes", rungs: Mapping[str, Rung], what: str, unit: str, digits: int) -> None:
    """The values stand in a column at the right, clear of the points and of SPICE's line."""
    values = [getattr(rung, what) for rung in rungs.values()]
    for row, (name, value) in enumerate(zip(rungs, values, strict=True)):
        axes.plot(value or np.nan, row, "o", color=RUNG_STYLES[name]["color"])
        axes.text(1.02, row, quantity(value, unit, digits), transform=axes.get_yaxis_transform(), va="center", size=9)
    if values[-1] is not None:
        axes.axvline(values[-1], color=RUNG_STYLES["spice"]["color"], linewidth=0.8, alpha=0.5)
    label_axes(axes, f"{what.capitalize()} by rung", (what, unit), ("", ""))
    axes.set_yticks(range(len(rungs)), list(rungs))
    axes.set_ylim(len(rungs) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=3)
    if known := [value for value in values if value]:
        margin = max(0.1 * np.ptp(known), _LEAST_SPAN / 2 * max(known))
        axes.set_xlim(min(known) - margin, max(known) + margin)
    else:
        axes.set_xticks([])


def _thinned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Keep the lowest and highest of each short stretch, which draws the same picture from far fewer points."""
    if len(time) < 8 * _STRETCHES:
        return time, values
    edges = np.linspace(0, len(time), _STRETCHES, endpoint=False).astype(int)
    extremes = np.array([np.minimum.reduceat(values, edges), np.maximum.reduceat(values, edges)])
    return np.repeat(time[edges], 2), extremes.T.ravel()


def plot_step(bare: StepRun, whole: StepRun | None, unit: str) -> "Figure":
    figure, panels = new_figure(1, 2 if whole and whole.detected else 1, height=3.8)
    frequency, settling = bare.after.frequency or bare.plan.frequency, bare.after.settling_time
    end = max(2.5 * settling, 20 / frequency) if settling else bare.time[-1]
    axes, window, x = panels[0], (-_CYCLES_BEFORE / frequency, end), ("time from the step", "s")
    axes.plot(*_between(*window, bare.time, bare.waveform), color=SKY, linewidth=0.6)
    axes.plot(*_between(*window, *bare.envelope()), color=BLUE, label="fundamental's amplitude")
    _add_settling_and_legend(axes, 0.0, settling, "center right")
    label_axes(axes, "Oscillator alone", x, ("loop current" if unit == "A" else "v(p,n)", unit))
    if whole and (detected := whole.detected):
        axes, window = panels[1], (-0.15 * whole.time[-1], np.inf)
        read = detected.calibration.amplitude(detected.volts)
        axes.plot(*_between(*window, *whole.envelope()), color=BLUE, label="tank, loaded by the buffer")
        axes.plot(*_between(*window, detected.time, read), color=RED, label="detector, calibrated")
        _add_settling_and_legend(axes, 0.0, detected.settling_time, "center right")
        label_axes(axes, "With the front end", x, ("amplitude", "V"))
    return figure


def _between(start: float, end: float, time: Floats, values: Floats) -> tuple[Floats, Floats]:
    shown = (time >= start) & (time <= end)
    return time[shown], values[shown]
