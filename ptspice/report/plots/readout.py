"""The figures of a readout and a calibration: what was read, and what was found from it."""

import contextlib
import datetime
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ptspice.arrays import Floats
from ptspice.embedded.agreement import Agreement
from ptspice.embedded.reading import Code
from ptspice.report.plots.style import BLUE, GREEN, GREY, ORANGE, RED, label_axis, new_figure, plain
from ptspice.sensing.estimate import SIGMAS_95

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_readout(rows: Sequence[Mapping[str, Any]], unit: str, is_log: bool, time_unit: str) -> "Figure":
    figure, panels = new_figure(2, 2, height=2.8, sharex=True)
    found = ("temperature", "°C") if any(row["temperature"] is not None for row in rows) else ("R2", "Ω")
    joined = is_log and len({row["sensor"] for row in rows}) == 1
    times = time_axis([row["time"] for row in rows], time_unit) if is_log and rows[0]["time"] else None
    places, label = times or (np.arange(1.0, len(rows) + 1), "row")
    for axes, (name, its_unit) in zip(panels[:2], (("amplitude", unit), ("frequency", "Hz")), strict=True):
        axes.plot(places, np.array([row[name] for row in rows], float), ".", color=GREY, label="first mode")
        if f"{name}2" in rows[0]:
            other = np.array([row[f"{name}2"] for row in rows], float)
            axes.plot(places, other, "+", color=ORANGE, markersize=5, label="second mode")
        label_axis(axes.yaxis, name, its_unit)
    if "frequency2" in rows[0]:
        figure.legend(handles=panels[1].lines, loc="upper right", ncols=2, fontsize="small", frameon=False)
    for axes, (name, its_unit) in zip(panels[2:], (found, ("k", "")), strict=True):
        _plot_column(axes, places, rows, name, joined)
        label_axis(axes.yaxis, name, its_unit)
    for axes, title in zip(panels, ("Readings", "", "Found, with 95% intervals", ""), strict=True):
        axes.set_title(title, loc="left")
        axes.locator_params(axis="x", integer=not times, min_n_ticks=1)
    for axes in panels[2:]:
        axes.set_xlabel(plain(label))
    return figure


def plot_calibration(rows: Sequence[Mapping[str, Any]], wanted: Sequence[Mapping[str, float]]) -> "Figure":
    figure, (places, misses) = new_figure(1, 2)
    resistances, couplings, residuals = (
        np.array([row[name] for row in rows], float) for name in ("R2", "k", "residual")
    )
    places.plot(resistances, couplings, "o", color=BLUE, label="read")
    if wanted:
        places.plot(*([place[name] for place in wanted] for name in ("R2", "k")), "x", color=RED, label="to add")
        places.legend(fontsize="small")
    label_axis(places.xaxis, "R2", "Ω")
    places.set_ylabel("k")
    places.set_title("Where the readings lie", loc="left")
    misses.axhspan(-SIGMAS_95, SIGMAS_95, color=GREY, alpha=0.2, linewidth=0)
    misses.plot(np.arange(1, len(rows) + 1), residuals, "o", color=BLUE)
    misses.locator_params(axis="x", integer=True, min_n_ticks=1)
    misses.set(xlabel="reading", ylabel="miss / noise")
    misses.set_title("What the fit leaves, with the noise's 95% band", loc="left")
    return figure


def _plot_column(axes: "Axes", places: Floats, rows: Sequence[Mapping[str, Any]], name: str, joined: bool) -> None:
    values = np.array([row[name] for row in rows], float)
    half = SIGMAS_95 * np.array([row[f"{name}_std"] for row in rows], float)
    if joined:
        axes.fill_between(places, values - half, values + half, color=BLUE, alpha=0.25, linewidth=0)
        axes.plot(places, values, ".-", color=BLUE, markersize=3, linewidth=1)
    else:
        axes.errorbar(places, values, half, fmt="o", color=BLUE, markersize=4, capsize=3)
    if (missing := np.isnan(values)).any():
        on_axis = axes.get_xaxis_transform()
        axes.plot(places[missing], np.full(missing.sum(), 0.04), "x", color=RED, transform=on_axis, label="no answer")
        axes.legend(fontsize="small")
    if missing.all():
        axes.set_yticks([])


def time_axis(cells: Sequence[str], unit: str) -> tuple[Floats, str] | None:
    """The positions and the label. None unless the cells are numbers, times or unambiguous dates, and they rise."""
    for read, label in ((_numbers, f"time ({unit})" if unit else "time"), (_seconds, f"seconds since {cells[0]}")):
        with contextlib.suppress(TypeError, ValueError):
            times = np.array(read(cells))
            if np.isfinite(times).all() and (np.diff(times) >= 0).all() and times[-1] > times[0]:
                return times, label
    return None


def _numbers(cells: Sequence[str]) -> list[float]:
    return [float(cell.replace(",", ".")) for cell in cells]


def _seconds(cells: Sequence[str]) -> list[float]:
    cells = [re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", cell).replace("/", "-") for cell in cells]
    # A time of day has no date, so any will do.
    moments = [datetime.datetime.fromisoformat(cell if "-" in cell[:5] else f"2000-01-01 {cell}") for cell in cells]
    return [(moment - moments[0]).total_seconds() for moment in moments]


def plot_firmware(agreements: Sequence[Agreement], unit: str) -> "Figure":
    figure, (readings, errors) = new_figure(1, 2)
    amplitude, frequency = agreements[0].readings.T
    for code, colour in zip(Code, (BLUE, GREY, RED, ORANGE), strict=False):  # the other codes need both modes
        if (chosen := agreements[0].codes == code).any():
            readings.plot(frequency[chosen], amplitude[chosen], ".", color=colour, label=f"PTSPICE_{code.name}")
    readings.set_title("Readings of one mode in the range", loc="left")
    readings.legend(fontsize="small")
    readings.locator_params(axis="x", nbins=5)
    label_axis(readings.xaxis, "frequency", "Hz")
    label_axis(readings.yaxis, "amplitude", unit)
    for each, marker, colour in zip(agreements, ".+", (BLUE, GREEN), strict=False):
        errors.plot(each.truth[:, 1], 100 * each.errors, marker, color=colour, label=each.modes)
    errors.legend(fontsize="small")
    errors.set_title("The header's R2 against readout's", loc="left")
    errors.set(xlabel="k", ylabel="difference (%)")
    return figure
