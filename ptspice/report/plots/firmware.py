"""The figure of a header: the readings that it was checked on, and its error."""

from typing import TYPE_CHECKING

import numpy as np

from ptspice.embedded.agreement import Agreement
from ptspice.embedded.reading import Code
from ptspice.report.plots.style import BLUE, GREY, ORANGE, RED, label_axis, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_firmware(agreement: Agreement, unit: str) -> "Figure":
    figure, (readings, errors) = new_figure(1, 2)
    _, k, amplitude, frequency = np.array(agreement.states).T
    for code, colour in zip(Code, (BLUE, GREY, RED, ORANGE), strict=True):
        if (chosen := agreement.codes == code).any():
            readings.plot(frequency[chosen], amplitude[chosen], ".", color=colour, label=f"PTSPICE_{code.name}")
    readings.set_title("Readings in the range", loc="left")
    readings.legend(fontsize="small")
    readings.locator_params(axis="x", nbins=5)
    label_axis(readings.xaxis, "frequency", "Hz")
    label_axis(readings.yaxis, "amplitude", unit)
    errors.plot(k, 100 * agreement.errors, ".", color=BLUE)
    errors.set_title("The header's R2 against readout's", loc="left")
    errors.set(xlabel="k", ylabel="difference (%)")
    return figure
