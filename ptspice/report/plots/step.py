"""The figure of a step: the oscillator's few microseconds, and the detector's longer tail."""

from typing import TYPE_CHECKING

from ptspice.report.plots.style import BLUE, RED, SKY, label_axis, new_figure
from ptspice.report.tables import quantity
from ptspice.sensing.stepping import StepRun

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CYCLES_BEFORE = 8


def plot_step(bare: StepRun, whole: StepRun | None, unit: str) -> "Figure":
    figure, panels = new_figure(1, 2 if whole and whole.detected else 1, height=3.8)
    plot_oscillator(panels[0], bare, unit)
    if whole and whole.detected:
        plot_detector(panels[1], whole)
    return figure


def plot_oscillator(axes: "Axes", run: StepRun, unit: str) -> None:
    frequency = run.after.frequency or run.plan.frequency
    end = max(2.5 * run.after.settling_time, 20 / frequency) if run.after.settling_time else run.time[-1]
    shown = (run.time > -_CYCLES_BEFORE / frequency) & (run.time <= end)
    axes.plot(run.time[shown], run.waveform[shown], color=SKY, linewidth=0.6)
    _plot_envelope(axes, run, run.time[shown][0], end, "fundamental")
    _finish(axes, "Oscillator alone", run.after.settling_time, "loop current" if unit == "A" else "v(p,n)", unit)


def plot_detector(axes: "Axes", run: StepRun) -> None:
    detected = run.detected
    assert detected
    start = -0.15 * run.time[-1]
    _plot_envelope(axes, run, start, run.time[-1], "tank, loaded by the buffer")
    shown = detected.time > start
    read = detected.calibration.amplitude(detected.volts[shown])
    axes.plot(detected.time[shown], read, color=RED, label="detector, calibrated")
    _finish(axes, "With the front end", detected.settling_time, "amplitude", "V")


def _plot_envelope(axes: "Axes", run: StepRun, start: float, end: float, label: str) -> None:
    time, amplitude = run.envelope()
    shown = (time >= start) & (time <= end)
    axes.plot(time[shown], amplitude[shown], color=BLUE, label=label)


def _finish(axes: "Axes", title: str, settling: float | None, name: str, unit: str) -> None:
    if settling:
        label = f"within 1% after {quantity(settling, 's', 3)}"
        axes.axvline(settling, color="black", linewidth=0.8, linestyle="--", label=label)
    axes.legend(loc="center right", fontsize="small", framealpha=0.95)
    axes.set_title(title, loc="left")
    axes.locator_params(axis="x", nbins=6)
    label_axis(axes.xaxis, "time from the step", "s")
    label_axis(axes.yaxis, name, unit)
