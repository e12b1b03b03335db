"""The map of modes: branches over one key, or zones over two."""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ptspice.report.plots.style import BLUE, GREEN, GREY, ORANGE, RED, label_axis, new_figure
from ptspice.studies.grid import unit_of
from ptspice.studies.mode_map import MapData

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHADES = {"none": "#d9d9d9", "one": "#d6eaf8", "both": "#fdebc8", "beating": "#e8c6dd"}
_TITLES = {"cold": "After a cold start", "arrival": "After the sensor arrives"}
_MARKERS = {-1: "v", 0: ".", 1: "^"}
_MODES = {-1: "low mode", 0: "the modes have not split", 1: "high mode"}


def plot_map(data: MapData, zone_names: Mapping[str, str]) -> "Figure":
    figure, panels = new_figure(1, 2, height=4.4)
    key, *second = data.axes
    for axes, name, start in zip(panels, ("amplitude", "frequency"), _TITLES, strict=True):
        if second:
            _plot_zones(axes, data, start, zone_names)
        else:
            _plot_branches(axes, data, key, name)
        label_axis(axes.xaxis, key, unit_of(key))
    entries = {
        label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    return figure


def _plot_branches(axes: "Axes", data: MapData, key: str, name: str) -> None:
    line = data._lines[0]
    x = [point.at[key] for point in line]
    cold, arrival = ([getattr(getattr(each.choice, start), name, np.nan) for each in line] for start in _TITLES)
    axes.plot(x, arrival, color=ORANGE, linewidth=7, alpha=0.45, label="an arriving sensor")
    for branch in data._branches:
        for (x0, before, was), (x1, after, stable) in itertools.pairwise(branch):
            look = ("-", BLUE, "stable") if was and stable else (":", GREY, "unstable")
            axes.plot([x0, x1], [getattr(before, name), getattr(after, name)], look[0], color=look[1], label=look[2])
    axes.plot(x, cold, "o", color="black", markersize=3, label="a cold start")
    for check in (check for boundary in data._boundaries for check in boundary.checks):
        if name == "frequency" and check.frequency:
            _ring(axes, check.at[key], check.frequency, check.agrees)
    if ends := _spec_range(data, key):
        axes.axvspan(*ends, color=GREEN, alpha=0.12, label="the spec's range")
    sizes = [orbit.amplitude for point in line for orbit in point.choice.stable]
    if name == "amplitude" and sizes:
        axes.set_ylim(0, min(1.1 * max(sizes), 4 * float(np.median(sizes))))
    label_axis(axes.yaxis, name, line[0].choice.network.unit if name == "amplitude" else "Hz")


def _plot_zones(axes: "Axes", data: MapData, start: str, zone_names: Mapping[str, str]) -> None:
    (x, xs), (y, ys) = data.axes.items()
    rows = [ys[0], *(np.add(ys[1:], ys[:-1]) / 2).tolist(), ys[-1]]
    edges = [at for boundary in data._boundaries if boundary.kind == "zone" for at in boundary.points]
    for line, low, high in zip(data._lines, rows, rows[1:], strict=False):
        cuts = [xs[0], *sorted(at[x] for at in edges if at[y] == line[0].at[y]), xs[-1]]
        stretches = itertools.groupby(point.zone for point in line)
        for (zone, _), left, right in zip(stretches, cuts, cuts[1:], strict=False):
            axes.fill_between([left, right], low, high, color=_SHADES[zone], linewidth=0, label=zone_names[zone])
        for point in (point for point in line if getattr(point.choice, start)):
            side = point.choice.side(getattr(point.choice, start))
            label = "too near a boundary for theory" if point.near_boundary else _MODES[side]
            face = "none" if point.near_boundary else "black"
            axes.plot(point.at[x], point.at[y], _MARKERS[side], color="black", mfc=face, markersize=5, label=label)
    for check in (check for boundary in data._boundaries for check in boundary.checks):
        if (check.start == "arrival") == (start == "arrival") or check.start == "carried":
            _ring(axes, check.at[x], check.at[y], check.agrees)
    across, up = _spec_range(data, x), _spec_range(data, y)
    if across or up:
        (left, right), (low, high) = across or (xs[0], xs[-1]), up or (ys[0], ys[-1])
        outline = [left, right, right, left, left], [low, low, high, high, low]
        axes.plot(*outline, "-+", color=GREEN, linewidth=2, label="the spec's range")
    axes.set_title(_TITLES[start])
    axes.grid(False)
    label_axis(axes.yaxis, y, unit_of(y))


def _ring(axes: "Axes", x: float, y: float, agrees: bool) -> None:
    colour, label = (BLUE, "SPICE agrees") if agrees else (RED, "SPICE differs")
    axes.plot(x, y, "o", color=colour, markersize=12, markerfacecolor="none", label=label)


def _spec_range(data: MapData, key: str) -> tuple[float, float] | None:
    return {"R2": data._region.R2, "k": data._region.k, "distance": data.design.spec.distance}.get(key)
