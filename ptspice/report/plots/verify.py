"""The figure of a verification: the start-up, the settled waveform, and the ladder."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ptspice.arrays import Floats
from ptspice.report.plots.style import BLUE, RUNG_STYLES, SKY, label_axis, new_figure
from ptspice.report.tables import quantity
from ptspice.signals.measure import envelope
from ptspice.solve.rung import Rung

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STRETCHES = 4000


def plot_verification(time: Floats, waveform: Floats, rungs: Mapping[str, Rung], unit: str) -> "Figure":
    figure, (start, settled, amplitudes, frequencies) = new_figure(2, 2, height=3.0)
    name = "loop current" if unit == "A" else "port voltage"
    plot_startup(start, time, waveform, rungs["spice"], name, unit)
    plot_last_cycles(settled, time, waveform, rungs["spice"].frequency, name, unit)
    _plot_ladder(amplitudes, rungs, "amplitude", unit)
    _plot_ladder(frequencies, rungs, "frequency", "Hz")
    return figure


def plot_startup(axes: "Axes", time: Floats, waveform: Floats, found: Rung, name: str, unit: str) -> None:
    axes.plot(*_thinned(time, waveform), color=SKY, linewidth=0.6)
    if found.frequency:
        axes.plot(*envelope(time, waveform, found.frequency), color=BLUE, label="fundamental")
    if found.settling_time:
        label = f"within 1% after {quantity(found.settling_time, 's', 3)}"
        axes.axvline(time[0] + found.settling_time, color="black", linewidth=0.8, linestyle="--", label=label)
    if found.frequency:
        axes.legend(loc="lower right", fontsize="small", framealpha=0.95)
    axes.set_title(f"Whole run: {found.status}", loc="left")
    label_axis(axes.xaxis, "time", "s")
    label_axis(axes.yaxis, name, unit)


def plot_last_cycles(
    axes: "Axes", time: Floats, waveform: Floats, frequency: float | None, name: str, unit: str
) -> None:
    first = int(time.searchsorted(time[-1] - (3 / frequency if frequency else (time[-1] - time[0]) / 8)))
    axes.plot(*_thinned(time[first:] - time[first], waveform[first:]), color=BLUE)
    axes.set_title("Last cycles" if frequency else "End of the run", loc="left")
    label_axis(axes.xaxis, "time", "s")
    label_axis(axes.yaxis, name, unit)
    axes.locator_params(axis="x", nbins=6)


def _plot_ladder(axes: "Axes", rungs: Mapping[str, Rung], what: str, unit: str) -> None:
    values = [getattr(rung, what) for rung in rungs.values()]
    for row, (name, value) in enumerate(zip(rungs, values, strict=True)):
        if value is not None:
            axes.plot(value, row, "o", color=RUNG_STYLES[name]["color"])
            axes.annotate(quantity(value, unit), (value, row), (0, 6), textcoords="offset points", ha="center", size=8)
    if values[-1] is not None:
        axes.axvline(values[-1], color=RUNG_STYLES["spice"]["color"], linewidth=0.8, alpha=0.5)
    axes.set_yticks(range(len(rungs)), list(rungs))
    axes.set_ylim(len(rungs) - 0.5, -0.8)
    axes.margins(x=0.15)
    axes.locator_params(axis="x", nbins=4)
    axes.set_title(f"{what.capitalize()} by rung", loc="left")
    label_axis(axes.xaxis, what, unit)
    if not any(values):
        axes.set_xticks([])


def _thinned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Keep the lowest and highest of each short stretch, which draws the same picture from far fewer points."""
    if len(time) < 8 * _STRETCHES:
        return time, values
    edges = np.linspace(0, len(time), _STRETCHES, endpoint=False).astype(int)
    extremes = np.array([np.minimum.reduceat(values, edges), np.maximum.reduceat(values, edges)])
    return np.repeat(time[edges], 2), extremes.T.ravel()
