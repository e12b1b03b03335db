"""Modes and their R_eff against the coupling."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ptspice.circuit.network import Network
from ptspice.report.plots.style import BLUE, GREY, label_axis, mark_exceptional_point
from ptspice.theory.modes import kappa_ep, real_modes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    frequencies.legend(markerscale=4, fontsize="small", loc="lower left")
