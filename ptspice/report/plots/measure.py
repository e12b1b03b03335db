"""The figure of a capture: the whole record, and its last cycles."""

from typing import TYPE_CHECKING

import numpy as np

from ptspice.files.captures.recording import Waveform
from ptspice.report.plots.style import new_figure
from ptspice.report.plots.verify import plot_last_cycles, plot_startup
from ptspice.solve.rung import Rung

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_capture(waveform: Waveform, found: Rung) -> "Figure":
    figure, (whole, last) = new_figure(1, 2)
    finite = np.isfinite(waveform.time) & np.isfinite(waveform.values)
    if finite.any():
        time, values = waveform.time[finite], waveform.values[finite]
        plot_startup(whole, time, values, found, waveform.name, waveform.unit)
        plot_last_cycles(last, time, values, found.frequency, waveform.name, waveform.unit)
    whole.set_title(f"Whole record: {found.status}", loc="left")
    whole.locator_params(axis="x", nbins=5)
    last.set_title("Last cycles" if found.frequency else "End of the record", loc="left")
    return figure
