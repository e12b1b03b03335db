"""The paper's figures, from their data: lines for theory, and points for ngspice."""

from typing import TYPE_CHECKING, Any

from ptspice.paper.figure import Panel, PaperFigure, Source
from ptspice.report.plots.style import GREY, SERIES_COLOURS, label_axes, mark_exceptional_point, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STYLES: dict[Source, dict[str, Any]] = {
    "theory": {"linewidth": 1.4},
    "reference": {"linewidth": 1.1, "linestyle": "--"},
    "waveform": {"linewidth": 1.4},
    "ac": {"linestyle": "none", "marker": "o", "markersize": 5, "markerfacecolor": "none", "zorder": 3},
    "spice": {"linestyle": "none", "marker": "o", "markersize": 4, "zorder": 4},
}
_POINTS: dict[Source, str] = {"ac": "ngspice, AC", "spice": "ngspice"}


def plot_paper_figure(paper_figure: PaperFigure) -> "Figure":
    rows = len(paper_figure.panels) // 2
    figure, panels = new_figure(rows, 2, height=3.4 if rows == 1 else 2.9)
    for axes, panel in zip(panels, paper_figure.panels, strict=True):
        _draw(axes, panel)
    _add_legend(figure, paper_figure)
    return figure


def _draw(axes: "Axes", panel: Panel) -> None:
    axes.set(xscale="log" if panel.x.log else "linear", yscale="log" if panel.y.log else "linear")
    for line in panel.series:
        axes.plot(line.x, line.y, color=_colour(line.colour), **_STYLES[line.source])
    for position, colour in panel.exceptional_points:
        mark_exceptional_point(axes, position, _colour(colour))
    axes.set(xlim=panel.x.limits, ylim=panel.y.limits)
    label_axes(axes, panel.title, (panel.x.name, panel.x.unit), (panel.y.name, panel.y.unit))


def _add_legend(figure: "Figure", paper_figure: PaperFigure) -> None:
    """One entry for each line, and one for each kind of point unless the points have a name of their own."""
    from matplotlib.lines import Line2D

    everything = [line for panel in paper_figure.panels for line in panel.series]
    lines = {line.label: (line.source, _colour(line.colour)) for line in everything if line.source not in _POINTS}
    entries = dict(lines)
    for points in (line for line in everything if line.source in _POINTS):
        if points.label in lines:
            entries[_POINTS[points.source]] = points.source, "black"
        else:
            entries[f"{points.label} ({_POINTS[points.source]})"] = points.source, _colour(points.colour)
    handles = [Line2D([], [], color=colour, **_STYLES[source]) for source, colour in entries.values()]
    columns = len(entries) if sum(len(label) + 8 for label in entries) < 140 else (len(entries) + 1) // 2
    figure.legend(handles, entries, loc="outside upper center", ncols=columns, fontsize="small", frameon=False)


def _colour(index: int | None) -> str:
    return GREY if index is None else SERIES_COLOURS[index]
