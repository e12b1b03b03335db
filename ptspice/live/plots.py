"""The three plots against k. Theory is always a line, and SPICE always a marker."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from bokeh.models import BoxAnnotation, ColumnDataSource, CustomJSTickFormatter, HoverTool, Range1d
from bokeh.plotting import figure

from ptspice.design.spec import Range
from ptspice.live.picture import ModePair, Picture
from ptspice.live.session import View
from ptspice.report.plots.style import BLUE, GREEN, GREY, RED
from ptspice.report.tables import percent, quantity
from ptspice.studies.judge import Performance, amplitude_window

_NAMES = "error", "amplitude", "frequency"
_STYLES: dict[str, dict[str, Any]] = {
    "previous": {"width": 2, "alpha": 0.2, "dash": "solid"},
    "arrival": {"width": 8, "alpha": 0.22, "dash": "solid"},
    "other": {"width": 1.2, "alpha": 1, "dash": "dashed"},
    "cold": {"width": 2.2, "alpha": 1, "dash": "solid"},
}
_COLOURS = BLUE, GREEN, RED
_FONT = "system-ui, sans-serif"
_TICKS = """
const size = Math.max(...ticks.map(Math.abs))
const power = unit == "%" ? 0 : Math.min(Math.max(Math.floor(Math.log10(size) / 3), -3), 3)
const number = +(tick / 1000 ** power * (unit == "%" ? 100 : 1)).toPrecision(6)
return `${number}`.replace("-", "−") + (unit == "%" ? "" : " ") + "nµm kMG"[power + 3].trim() + unit
"""


def colours_of(picture: Picture) -> dict[float, str]:
    """By R2."""
    return dict(zip(picture.lines, _COLOURS[:: 2 if len(picture.lines) == 2 else 1], strict=False))


class Plots:
    """The plots share their sources, since each source that changes costs a message and a repaint."""

    def __init__(self, unit: str) -> None:
        self._k = Range1d(0, 1)
        self._sources = {
            name: ColumnDataSource({column: [] for column in ("k", "colour", *columns)}, name=name)
            for name, columns in (
                ("theory", (*_NAMES, "kind", "width", "alpha", "dash")),
                ("spice", (*_NAMES, "marker", "text")),
                ("splits", ()),
            )
        }
        self._sent: dict[str, str] = {}
        self._outside = [BoxAnnotation(fill_color="black", fill_alpha=0.045, line_color=None) for _ in range(2)]
        self._bands = {
            name: BoxAnnotation(fill_color=GREEN, fill_alpha=0.1, line_color=GREEN, line_alpha=0.4, visible=False)
            for name in _NAMES
        }
        self.figures = {name: self._figure(name, each) for name, each in zip(_NAMES, ("%", unit, "Hz"), strict=True)}
        plot, splits = self.figures["frequency"], self._sources["splits"]
        self._labels = plot.text("k", 0, {"value": "κ_EP"}, text_color="colour", source=splits).glyph
        self._labels.update(text_font={"value": _FONT}, text_font_size="11px")
        self._labels.update(anchor="top_left", x_offset=3, y_offset=3)

    def draw(self, picture: Picture, view: View) -> None:
        colours, splits = colours_of(picture), picture.exceptional_points
        runs = [run for run in view.spice if run.at.R2 in colours and picture.in_range(run.at)]
        points: dict[str, Any] = {
            "k": [run.at.k for run in runs],
            "colour": [colours[run.at.R2] for run in runs],
            "marker": ["circle" if run.amplitude else "x" for run in runs],
            "text": [_tooltip(run, picture.board.unit) for run in runs],
        }
        # A dead circuit keeps the axes that it had, so that its previous curves stay in sight.
        alive = any(point.amplitude for point in (*runs, *(m.cold for line in picture.lines.values() for m in line)))
        scaled_to = picture if alive else view.previous or picture
        self._k.update(start=picture.span[0], end=picture.span[1])
        self._outside[0].right, self._outside[1].left = picture.region.k
        for name, plot in self.figures.items():
            band = _band(name, picture)
            self._bands[name].update(visible=bool(band), **({"bottom": band[0], "top": band[1]} if band else {}))
            low, high = _axis(name, scaled_to, runs)
            plot.y_range.update(start=low, end=high)
            # A run with no steady amplitude is a cross at the foot of the plot.
            points[name] = [_value(name, picture, run) if run.amplitude else 0.96 * low + 0.04 * high for run in runs]
        self._labels.y = self.figures["frequency"].y_range.end
        self._send("splits", {"k": list(splits.values()), "colour": [colours[R2] for R2 in splits]})
        self._send("spice", points)
        rows = [row for kind in _STYLES for row in _lines(kind, view.previous if kind == "previous" else picture)]
        self._send("theory", {column: [row[column] for row in rows] for column in rows[0]})

    def _send(self, source: str, data: dict[str, Any]) -> None:
        if self._sent.get(source) != (text := repr(data)):
            self._sent[source], self._sources[source].data = text, data

    def _figure(self, name: str, unit: str) -> Any:
        plot = figure(name=name, sizing_mode="stretch_both", tools="", toolbar_location=None)
        plot.update(x_range=self._k, y_range=Range1d(0, 1), min_border_left=68, min_border_top=6, min_border_right=12)
        plot.yaxis.formatter = CustomJSTickFormatter(args={"unit": unit}, code=_TICKS)
        plot.xaxis.axis_label = "coupling k"
        for axis in plot.axis:
            axis.update(axis_line_color=GREY, major_tick_line_color=GREY, minor_tick_line_color=None)
            axis.update(major_label_text_font=_FONT, axis_label_text_font=_FONT, axis_label_text_font_size="12px")
            axis.update(axis_label_text_font_style="normal", axis_label_standoff=0)
        plot.grid.grid_line_color = "#ececec"
        for box in (*self._outside, self._bands[name]):
            box.level = "underlay"
            plot.add_layout(box)
        style = {"line_width": "width", "line_alpha": "alpha", "line_dash": "dash", "line_join": "round"}
        plot.multi_line("k", name, line_color="colour", source=self._sources["theory"], **style)
        splits = plot.vspan("k", line_color="colour", line_alpha=0.8, source=self._sources["splits"])
        splits.glyph.line_dash = [2, 3]  # as an argument, Bokeh 3.8 takes a list for data
        points = plot.scatter("k", name, marker="marker", line_color="colour", source=self._sources["spice"])
        points.glyph.update(size=8, line_width=2, fill_color="white")
        plot.add_tools(HoverTool(renderers=[points], tooltips="@text"))
        return plot


def _band(name: str, picture: Picture) -> Range | None:
    spec = picture.design.spec
    if name == "error" and picture.judges_error and spec.max_error:
        return -spec.max_error, spec.max_error
    return amplitude_window(spec, picture.board) if name == "amplitude" else None


def _axis(name: str, picture: Picture, runs: Sequence[Performance]) -> Range:
    """It holds the spec, and all that lies within the range of k but the other mode's error."""
    inside = picture.inside
    shown = [*runs, *(modes.cold for modes in inside), *(modes.other for modes in inside if name != "error")]
    values = [value for point in shown if not math.isnan(value := _value(name, picture, point))]
    origin = picture.board.network.omega1 / math.tau if name == "frequency" else 0.0
    return _rounded([*values, *(_band(name, picture) or ()), origin], name == "amplitude")


def _value(name: str, picture: Picture, point: Performance | None) -> float:
    """Where no law reads R2, the error gives way to the amplitude's change from theory's at the highest k."""
    if not (point and point.amplitude):
        return math.nan
    if name == "error" and point.error is None:
        if picture.reads:
            return math.nan
        line = [modes.cold for modes in picture.inside if modes.cold.at.R2 == point.at.R2]
        return point.amplitude / (line[-1].amplitude or math.nan) - 1
    return float(getattr(point, name))


def _lines(kind: str, picture: Picture | None) -> Iterator[dict[str, Any]]:
    if picture is None:
        return
    for R2, colour in colours_of(picture).items():
        for piece in [picture.lines[R2]] if kind == "arrival" else _unbroken(picture.lines[R2]):
            points = [modes.cold if kind == "previous" else getattr(modes, kind) for modes in piece]
            row = {"kind": kind, "colour": colour, "k": [modes.cold.at.k for modes in piece], **_STYLES[kind]}
            yield row | {name: [_value(name, picture, point) for point in points] for name in _NAMES}


def _unbroken(line: Sequence[ModePair]) -> Iterable[Sequence[ModePair]]:
    """Cut the line wherever a cold start changes from one mode to the other."""
    cuts = [index for index in range(1, len(line)) if line[index - 1].side * line[index].side < 0]
    return (line[first:last] for first, last in zip([0, *cuts], [*cuts, len(line)], strict=True))


def _rounded(values: Sequence[float], from_zero: bool) -> Range:
    """An axis with round ends, so that it stays still while the curves move a little."""
    low, high = min(values), max(values)
    size = max(high - low, 0.02 * abs(high)) or 0.01
    decade = 10 ** math.floor(math.log10(size / 4))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= size / 6)
    bottom = 0.0 if from_zero else step * math.floor((low - 0.04 * size) / step)
    return bottom, step * math.ceil((high + 0.04 * size) / step)


def _tooltip(point: Performance, unit: str) -> str:
    if not point.amplitude:
        return f"SPICE at {point.at}: {point.status}"
    error = "" if point.error is None else f", reads {percent(point.error)}"
    return f"SPICE at {point.at}: {quantity(point.amplitude, unit)}, {quantity(point.frequency, 'Hz', 5)}{error}"
