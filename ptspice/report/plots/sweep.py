"""The figure of a sweep: curves over one key, and maps over two."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ptspice.arrays import evenly_picked
from ptspice.circuit.design import Design
from ptspice.circuit.network import Network
from ptspice.compare.checks import QUANTITIES, Check
from ptspice.report.describe import key_value, settings
from ptspice.report.plots.style import (
    BLUE,
    GREY,
    RED,
    RUNG_STYLES,
    SERIES_COLOURS,
    label_axis,
    mark_exceptional_point,
    new_figure,
    plain,
)
from ptspice.solve.rung import JUDGED
from ptspice.studies.grid import Axes as KeyAxes
from ptspice.studies.sweep import Swept
from ptspice.theory.modes import kappa_ep, real_modes
from ptspice.theory.network import lossless

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_modes(frequencies: "Axes", resistances: "Axes", tanks: Sequence[Network]) -> None:
    """Draw tanks that differ in k. Dots, not lines, because branches are born, cross and merge."""
    points = np.array([(tank.k, m.frequency, m.r_eff, m.stable) for tank in tanks for m in real_modes(tank)])
    edge = kappa_ep(tanks[0])
    resistances.set_yscale("log")
    for axes, column, name, unit in ((frequencies, 1, "frequency", "Hz"), (resistances, 2, "R_eff", "Ω")):
        for stable, colour, label in ((0, GREY, "unstable"), (1, BLUE, "stable")):
            chosen = points[points[:, 3] == stable]
            axes.plot(chosen[:, 0], chosen[:, column], ".", color=colour, markersize=1 + stable, label=label)
        if edge and tanks[0].k < edge < tanks[-1].k:
            mark_exceptional_point(axes, edge)
        label_axis(axes.xaxis, "k")
        label_axis(axes.yaxis, name, unit)


_DIRECTIONS: dict[str, dict[str, Any]] = {
    "up": {"marker": ">"},
    "down": {"marker": "<", "markerfacecolor": "none", "markersize": 8},
}


def plot_sweep(axes: KeyAxes, rungs: Sequence[str], swept: Sequence[Swept]) -> "Figure":
    on_path = swept[0].direction is not None
    keys = list(axes) if on_path else sorted(axes, key=lambda key: (_is_word(key), -len(axes[key])))
    mapped = len(keys) > 1 and not on_path and all(len(axes[key]) > 1 and not _is_word(key) for key in keys[:2])
    figure, panels = new_figure(2 if mapped else 1, 2, height=3.8)
    units = swept[0].circuit.unit, "Hz"
    if len({point.circuit.unit for point in swept}) > 1:
        units = "", "Hz"

    families: dict[tuple[Any, ...], list[Swept]] = {}
    for point in swept:
        families.setdefault(tuple(point.values[key] for key in keys[1:]), []).append(point)
    shown = [list(families.values())[i] for i in evenly_picked(len(families), len(SERIES_COLOURS))]
    for panel, what, unit in zip(panels, QUANTITIES, units, strict=False):
        _plot_curves(panel, keys, rungs, shown, what)
        _label_key(panel, "x", keys[0], axes[keys[0]])
        label_axis(panel.yaxis, what, unit)
    _add_legend(figure, keys, rungs, shown)
    if mapped:
        first = [point for point in swept if all(point.values[key] == axes[key][0] for key in keys[2:])]
        for panel, what, unit in zip(panels[2:], QUANTITIES, units, strict=True):
            _plot_map(panel, keys, axes, first, what, unit)
            fixed = f" at {settings({key: axes[key][0] for key in keys[2:]})}" if keys[2:] else ""
            panel.set_title(plain(f"{rungs[-1]} {what}{fixed}"), loc="left", fontsize="medium")
    return figure


def _plot_curves(panel: "Axes", keys: list[str], rungs: Sequence[str], families: list[list[Swept]], what: str) -> None:
    key = keys[0]
    for family, colour in zip(families, SERIES_COLOURS, strict=False):
        tint = {"color": colour} if len(families) > 1 else {}
        for direction in dict.fromkeys(point.direction for point in family):
            leg = [point for point in family if point.direction == direction]
            leg = leg if _is_word(key) else sorted(leg, key=lambda point: point.values[key])
            x = [plain(key_value(key, p.values[key])) if _is_word(key) else p.values[key] for p in leg]
            for name in _drawn(rungs, families):
                y = np.array([getattr(point.point.rungs[name], what) for point in leg], float)
                style: dict[str, Any] = RUNG_STYLES[name] | tint
                style |= _DIRECTIONS.get(direction or "", {}) if name == "spice" else {}
                if name != "spice" and (len(x) == 1 or _is_word(key)):
                    style |= {"linestyle": "none", "marker": "_", "markersize": 16}
                panel.plot(x, y, **style)
        if not _is_word(key):
            _mark_crossings(panel, key, family, tint, label=family is families[0])


def _mark_crossings(panel: "Axes", key: str, family: list[Swept], tint: dict[str, str], label: bool) -> None:
    ordered = sorted(family, key=lambda point: point.values[key])
    sampled = [ordered[i] for i in evenly_picked(len(ordered), 100)]
    x, past = np.array([(point.values[key], _past_exceptional_point(point)) for point in sampled]).T
    for i in np.flatnonzero(past[:-1] * past[1:] < 0):
        position = x[i] + (x[i + 1] - x[i]) * past[i] / (past[i] - past[i + 1])
        mark_exceptional_point(panel, position, tint.get("color", GREY), label)


def _add_legend(figure: "Figure", keys: list[str], rungs: Sequence[str], families: list[list[Swept]]) -> None:
    from matplotlib.lines import Line2D

    grey = {"color": "black"} if len(families) > 1 else {}
    entries: dict[str, dict[str, Any]] = {name: RUNG_STYLES[name] | grey for name in _drawn(rungs, families)}
    if families[0][0].direction:
        spice = entries.pop("spice")
        entries |= {f"spice, going {way}": spice | style for way, style in _DIRECTIONS.items()}
    if grey:
        for family, colour in zip(families, SERIES_COLOURS, strict=False):
            entries[plain(settings({key: family[0].values[key] for key in keys[1:]}))] = {"color": colour, "lw": 5}
    handles = [Line2D([], [], **style) for style in entries.values()]
    columns = max(1, min(6, 110 // (max(map(len, entries)) + 6)))
    figure.legend(handles, list(entries), loc="outside upper center", ncols=columns, frameon=False, fontsize="small")


def _plot_map(panel: "Axes", keys: list[str], axes: KeyAxes, swept: list[Swept], what: str, unit: str) -> None:
    x, y = (np.unique(axes[key]) for key in keys[:2])
    values = np.full((len(y), len(x)), np.nan)
    cells = {(int(y.searchsorted(p.values[keys[1]])), int(x.searchsorted(p.values[keys[0]]))): p for p in swept}
    for cell, point in cells.items():
        values[cell] = getattr(point.point.top, what) or np.nan
    _label_key(panel, "x", keys[0], axes[keys[0]])
    _label_key(panel, "y", keys[1], axes[keys[1]])
    panel.grid(visible=False)
    mesh = panel.pcolormesh(_edges(x), _edges(y), values)
    label_axis(panel.figure.colorbar(mesh, ax=panel).ax.yaxis, "", unit)
    rows, columns = evenly_picked(len(y), 25), evenly_picked(len(x), 25)
    past = np.array([[_past_exceptional_point(cells[row, column]) for column in columns] for row in rows])
    if past.min() < 0 < past.max():
        line = panel.contour(x[columns], y[rows], past, [0], colors="white", linewidths=1)
        if not panel.clabel(line, fmt={0: "κ_EP"}, fontsize="small"):  # the line is too short to hold its label
            end = tuple(line.allsegs[0][0][0])
            panel.annotate("κ_EP", end, (3, 3), textcoords="offset points", color="white", size="small")


def _drawn(rungs: Sequence[str], families: list[list[Swept]]) -> Sequence[str]:
    """Every rung for one curve. For several, only the last two, or nothing could be told apart."""
    return rungs if len(families) == 1 else rungs[-2:]


def _label_key(panel: "Axes", which: str, key: str, values: Sequence[Any]) -> None:
    from matplotlib.ticker import LogLocator

    axis, kind = panel.xaxis if which == "x" else panel.yaxis, Design.quantity_of(key)
    if kind is None:
        axis.set_label_text(key)
        return
    if _is_logarithmic(np.unique(values)):
        (panel.set_xscale if which == "x" else panel.set_yscale)("log", subs=[])
        if max(values) < 200 * min(values):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        panel.locator_params(axis="x" if which == "x" else "y", nbins=6)
    label_axis(axis, key, kind.unit)


def _is_logarithmic(values: Any) -> bool:
    if len(values) < 3 or values[0] <= 0 or values[-1] < 5 * values[0]:
        return False
    return bool(
        np.ptp(np.diff(np.log(values))) / np.log(values[-1] / values[0]) < np.ptp(np.diff(values)) / np.ptp(values)
    )


def _edges(centres: Any) -> Any:
    forward, back = (np.log, np.exp) if _is_logarithmic(centres) else (np.asarray, np.asarray)
    padded = np.pad(forward(centres), 1, "reflect", reflect_type="odd")
    return back((padded[1:] + padded[:-1]) / 2)


def _is_word(key: str) -> bool:
    return Design.quantity_of(key) is None


def _past_exceptional_point(point: Swept) -> float:
    tank = point.circuit.network
    return tank.k - (_exceptional_point(replace(lossless(tank), k=0.0)) or 1.0)


@functools.lru_cache(maxsize=1024)
def _exceptional_point(tank: Network) -> float | None:
    return kappa_ep(tank)


_MOST_LABELS = 20


def plot_checks(points: Mapping[str, Sequence[Check]]) -> "Figure":
    figure, panels = new_figure(1, 2, height=2.2 + 0.22 * min(len(points), _MOST_LABELS), sharey=True)
    for panel, what in zip(panels, QUANTITIES, strict=True):
        panel.axvspan(-100, 100, color="#009E73", alpha=0.07)
        for rung in (*JUDGED, "baseline"):
            used = [
                (100 * check.difference / check.limit, row)
                for row, checks in enumerate(points.values())
                for check in checks
                if check.name == f"{rung}_{what}" and check.difference is not None and check.limit
            ]
            if used:
                colour = RUNG_STYLES[rung]["color"] if rung in RUNG_STYLES else RED
                panel.plot(
                    *zip(*used, strict=True), "o", color=colour, alpha=0.8, label=rung if panel is panels[0] else ""
                )
        panel.set_xlabel(f"{what} difference, % of its limit")
    if len(points) <= _MOST_LABELS:
        panels[0].set_yticks(range(len(points)), [plain(name) for name in points])
    panels[0].set_ylim(len(points) - 0.5, -0.5)
    if panels[0].lines:
        figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure
