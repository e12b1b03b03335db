"""The look that all figures share."""

from typing import TYPE_CHECKING, Any

from ptspice.design.quantity import format_quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# The Okabe-Ito palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY = "#777777"
SERIES_COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, "#000000", GREY)

RUNG_STYLES: dict[str, dict[str, Any]] = {
    "ideal": {"color": GREY, "linestyle": ":"},
    "liouvillian": {"color": ORANGE, "linestyle": "--"},
    "ode": {"color": GREEN, "linestyle": "-."},
    "harmonic_balance": {"color": BLUE, "linestyle": "-"},
    "spice": {"color": RED, "linestyle": "none", "marker": "o", "markersize": 4},
}


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any) -> tuple["Figure", list["Axes"]]:
    """A figure and its axes, row by row. It bypasses pyplot, so it needs no display and leaves no global state."""
    from ptspice.report.plots.figure import ResultFigure

    figure = ResultFigure(figsize=(10.0, height * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def png(figure: Any) -> bytes:
    """Of a figure from `new_figure`."""
    return bytes(figure._repr_png_())


def label_axis(axis: "Axis", name: str, unit: str = "") -> None:
    """Name an axis whose data are in SI base units. Its ticks carry the prefix and unit. A ratio may be in `%`."""
    axis.set_label_text(plain(name))
    if unit == "%":
        axis.set_major_formatter(lambda value, _: f"{round(100 * value, 6) + 0.0:g}%")
    else:
        axis.set_major_formatter(lambda value, _: format_quantity(value, unit, 6) if abs(value) > 1e-18 else "0")
    if axis.get_scale() == "log":
        axis.set_minor_formatter(lambda *_: "")


def label_axes(axes: "Axes", title: str, x: tuple[str, str], y: tuple[str, str]) -> None:
    """Give a panel its title, and each axis its name and unit. Ticks with units are wide, so there are few."""
    axes.set_title(plain(title), loc="left")
    label_axis(axes.xaxis, *x)
    label_axis(axes.yaxis, *y)
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=5)


def plain(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")


def mark_exceptional_point(axes: "Axes", position: float, colour: str = GREY, label: bool = True) -> None:
    axes.axvline(position, color=colour, linewidth=0.8, alpha=0.7)
    if label:
        axes.annotate(" κ_EP", (position, 1), xycoords=("data", "axes fraction"), va="top", color=colour, size="small")
