"""The figure of a coil fit: each port's impedance, measured and fitted."""

from typing import TYPE_CHECKING

import numpy as np

from ptspice.circuit.coils.fit import CoilFit
from ptspice.report.plots.style import BLUE, GREY, label_axis, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_coil_fit(fit: CoilFit) -> "Figure":
    figure, panels = new_figure(1, fit.measured.ports)
    frequency = fit.measured.frequency
    for port, axes in enumerate(panels):
        measured, fitted = fit.measured.impedance(port), fit.fitted.impedance(port)
        axes.semilogy(frequency, np.abs(measured), ".", color=GREY, markersize=3, label="measured")
        axes.semilogy(frequency, np.abs(measured.real), ".", color=GREY, markersize=3)
        axes.semilogy(frequency, np.abs(fitted), color=BLUE, label="fitted |Z|")
        axes.semilogy(frequency, np.abs(fitted.real), "--", color=BLUE, label="fitted Re Z")
        axes.axvline(fit.frequency, color=GREY, linewidth=0.8)
        axes.set_ylim(bottom=np.median(np.abs(measured.real)) / 30 or None)
        axes.set_title(f"Port {port + 1}", loc="left")
        label_axis(axes.xaxis, "frequency", "Hz")
        label_axis(axes.yaxis, "impedance", "Ω")
        axes.locator_params(axis="x", nbins=5)
    panels[0].legend(fontsize="small")
    return figure
