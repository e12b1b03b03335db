"""Plots of the coils: their coupling, the range that it gives, and a measured impedance."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.coils.coupling import CouplingCurve
from ptspice.circuit.coils.fit import CoilFit
from ptspice.report.plots.style import BLUE, GREY, ORANGE, label_axes, new_figure
from ptspice.studies.sensing_range import Reach

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_RUNGS = {"ideal": ("nominal parts", BLUE, "-"), "liouvillian": ("with parasitics", ORANGE, "--")}


def plot_range(
    curve: CouplingCurve, reach: Mapping[str, Sequence[Reach]], outline: Mapping[str, Sequence[Reach]]
) -> "Figure":
    from matplotlib.ticker import LogLocator

    figure, (coupling, span) = new_figure(1, 2)
    _plot_coupling(coupling, curve, reach["ideal"])
    span.set_xscale("log")
    for rung, rows in outline.items():
        label, colour, line = _RUNGS[rung]
        resistances = [row.R2 for row in rows]
        span.plot(resistances, _column(rows, "distance"), color=colour, linestyle=line, label=label)
        span.plot([row.R2 for row in reach[rung]], _column(reach[rung], "distance"), "o", color=colour, markersize=4)
        nearest = np.nan_to_num(_column(rows, "min_distance"), nan=curve.distances[0])
        ends = [curve.distances[-1] if row.status == "past-the-table" else row.distance for row in rows]
        span.fill_between(resistances, nearest, np.array(ends, dtype=float), color=colour, alpha=0.1, linewidth=0)
    least, most = outline["ideal"][0].R2, outline["ideal"][-1].R2
    span.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most / least < 300 else (1,)))
    span.set(xlim=(least, most), ylim=(0, None))
    span.legend(fontsize="small")
    label_axes(span, "Past the exceptional point where shaded", ("R2", "Ω"), ("distance", "m"))
    return figure


def _plot_coupling(axes: "Axes", curve: CouplingCurve, rows: Sequence[Reach]) -> None:
    marked = [(row.distance, row.kappa_ep) for row in rows if row.distance and row.kappa_ep]
    weakest = min([curve.couplings.max() / 4, *(k for _, k in marked)])
    stretch = curve.stretch_above(weakest / 3)
    distances = np.linspace(curve.distances[0], stretch[1] if stretch else curve.distances[-1], 200)
    axes.plot(distances, [curve.at(distance) for distance in distances], color=GREY)
    if marked:
        axes.plot(*np.transpose(marked), "o", color=BLUE, markersize=4, label="κ_EP of each R2")
        axes.legend(fontsize="small")
    axes.set(xlim=(0, None), ylim=(0, None))
    label_axes(axes, "The coils' coupling", ("distance", "m"), ("k", ""))


def _column(rows: Sequence[Reach], name: str) -> Floats:
    return np.array([getattr(row, name) for row in rows], dtype=float)


def plot_coil_fit(fit: CoilFit) -> "Figure":
    figure, panels = new_figure(1, fit.measured.ports)
    frequency = fit.measured.frequency
    for port, axes in enumerate(panels):
        measured, fitted = fit.measured.impedance(port), fit.fitted.impedance(port)
        axes.semilogy(frequency, np.abs(measured), ".", color=GREY, markersize=3, label="measured")
        axes.semilogy(frequency, np.abs(measured.real), ".", color=GREY, markersize=3)
        axes.semilogy(frequency, np.abs(fitted), color=BLUE, label="fitted |Z|")
        axes.semilogy(frequency, np.abs(fitted.real), "--", color=BLUE, label="fitted Re Z")
        axes.axvline(fit.frequency, color=GREY, linewidth=0.8, label="where L and Q are taken")
        # Noise takes the measured Re Z through zero, so the floor is set by its median and by the fit.
        axes.set_ylim(bottom=min(np.median(np.abs(measured.real)) / 30, np.abs(fitted.real[0]) / 2) or None)
        label_axes(axes, f"Port {port + 1}", ("frequency", "Hz"), ("impedance", "Ω"))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure
