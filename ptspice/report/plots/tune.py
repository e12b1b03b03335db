"""The figure of a tuning: the reading error before and after, and the feasible region."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ptspice.arrays import Floats
from ptspice.report.plots.style import GREEN, GREY, RED, SERIES_COLOURS, label_axis, new_figure
from ptspice.report.tables import percent, quantity
from ptspice.studies.grid import unit_of
from ptspice.studies.tune.knobs import Choice
from ptspice.studies.tune.search import FeasibleMap
from ptspice.studies.tune.survey import Survey

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LIMIT_COLOURS = (RED, "#7B3294", "#E69F00", "#000000", GREY, "#8C510A")


def plot_tuning(before: Survey, after: Survey, feasible: FeasibleMap, stepped: Sequence[str]) -> "Figure":
    figure, (left, right, below, spare) = new_figure(2, 2, height=3.9, height_ratios=[3, 4])
    spare.remove()
    below.set_subplotspec(below.get_gridspec()[1, :])  # type: ignore[index]
    resistances = sorted({point.at.R2 for point in (*before.nominal, *after.nominal)})
    _plot_errors(left, "Before", before, resistances)
    _plot_errors(right, "After", after, resistances)
    if len(feasible.values) == 2:
        on_the_map = all(before.choice[key] == after.choice[key] for key in stepped)
        _plot_map(figure, below, feasible, before.choice if on_the_map else None, after.choice)
    elif feasible.values:
        _plot_line(below, feasible, after.choice)
    else:
        below.remove()
    return figure


def _plot_errors(axes: "Axes", title: str, trial: Survey, resistances: list[float]) -> None:
    found, limit, by_law = trial.assessment, trial.design.spec.max_error, trial.design.spec.read_by == "law"
    if limit:
        axes.axhspan(-100 * limit * by_law, 100 * limit, color=GREEN, alpha=0.13, linewidth=0, label="allowed")
    for index, R2 in enumerate(resistances):
        points = [point for point in trial.nominal if point.at.R2 == R2]
        errors = [np.nan if point.error is None else 100 * point.error for point in points]
        colour = SERIES_COLOURS[index % len(SERIES_COLOURS)]
        if points:
            axes.plot([p.at.k for p in points], errors, "o-", color=colour, markersize=4, label=quantity(R2, "Ω", 3))
    for point in found.unsettled:
        axes.plot(point.at.k, 0, "x", color="black")
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.locator_params(axis="x", nbins=6)
    axes.legend(fontsize="small", ncols=2)
    lost = f"; × marks {len(found.unsettled)} with no reading" if found.unsettled else ""
    worst = percent(found.error, sign="+" * by_law)
    axes.set_title(f"{title}{', in SPICE' * by_law}: worst {worst}{lost}", loc="left")
    axes.set(xlabel="k", ylabel="error of R2 as read, %" if by_law else "error of R2 at 3σ, %")


def _plot_line(axes: "Axes", feasible: FeasibleMap, new: Choice) -> None:
    ((key, values),), error = feasible.values.items(), 100 * feasible.error
    met = _least_slack(feasible) > 0
    axes.plot(values, error, color=SERIES_COLOURS[0])
    axes.fill_between(values, 0, error, where=met.tolist(), color=GREEN, alpha=0.4, label="meets the spec")
    axes.axvline(new[key], color="black", linestyle="--", label="tuned")
    axes.legend(fontsize="small")
    axes.set_title("By theory", loc="left")
    axes.set_ylabel("worst reading error, %")
    label_axis(axes.xaxis, key, unit_of(key))


def _plot_map(figure: "Figure", axes: "Axes", feasible: FeasibleMap, old: Choice | None, new: Choice) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    ((up, y), (across, x)), handles = feasible.values.items(), []
    if np.isfinite(feasible.error).any():
        error = 100 * np.ma.masked_invalid(feasible.error)
        levels = _levels(float(error.min()), float(error.max()))
        colours = ["#FFFFFF", "#E3EEF7", "#C6DDEF", "#A5C9E4", "#82B2D8", "#6199C9", "#4580B8", "#2F66A3"]
        filled = axes.contourf(x, y, error, [0, *levels], colors=colours[: len(levels) + 1], extend="max")
        figure.colorbar(filled, ax=axes, label="worst reading error, %", format="%g", pad=0.01)
    least = _least_slack(feasible)
    if least.max() > 0:
        axes.contourf(x, y, least, [0, least.max() + 1], colors=[GREEN], alpha=0.6)
        handles.append(Patch(color=GREEN, alpha=0.6, label="meets the spec"))
    crossed = {n: s for n, s in feasible.slack.items() if n.figure != "error" and (s < 0).any() and (s > 0).any()}
    lines = []
    for (need, slack), colour in zip(crossed.items(), _LIMIT_COLOURS, strict=False):
        axes.contour(x, y, np.ma.masked_invalid(slack), [0], colors=[colour], linewidths=1.4, linestyles="--")
        lines.append(Line2D([], [], color=colour, linestyle="--", label=f"limit of {need.label}"))
    lines += axes.plot(new[across], new[up], "*", color="black", markerfacecolor="gold", markersize=15, label="tuned")
    if old and x[0] <= old[across] <= x[-1] and y[0] <= old[up] <= y[-1]:
        lines += axes.plot(old[across], old[up], "o", color="black", label="before")
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), facecolor="#DDDDDD")
    if np.isnan(feasible.error).any():
        handles.append(Patch(color="#DDDDDD", label="no steady oscillation"))
    figure.legend(handles=[*handles, *lines], loc="outside lower center", ncols=4, fontsize="small", frameon=False)
    title = "Feasible region, by theory" if least.max() > 0 else "By theory, nothing here meets the spec"
    axes.set_title(title, loc="left")
    label_axis(axes.xaxis, across, unit_of(across))
    label_axis(axes.yaxis, up, unit_of(up))


def _least_slack(feasible: FeasibleMap) -> Floats:
    slacks = [np.where(np.isnan(feasible.error), -1.0, 1.0), *feasible.slack.values()]
    return np.asarray(np.min(np.nan_to_num(slacks, nan=-1.0), axis=0))


def _levels(least: float, most: float) -> list[float]:
    """Up to seven round percentages. The error may span decades, or hardly change."""
    steps = [digit * 10.0**power for power in range(-2, 4) for digit in (1, 1.5, 2, 3, 5, 7)]
    inside = [step for step in steps if least < step < most]
    if len(inside) < 2:
        return sorted({float(f"{level:.3g}") or steps[0] for level in np.linspace(least, most, 6)[1:]})
    return (inside[::2] if len(inside) > 10 else inside)[:7]
