"""The figure of a regression check: how much of each limit each point uses."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ptspice.compare.checks import QUANTITIES, Check
from ptspice.report.plots.style import RED, RUNG_STYLES, new_figure, plain
from ptspice.solve.rung import JUDGED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
