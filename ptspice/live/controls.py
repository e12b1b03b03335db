"""Sliders, each with its typed value, kept in step with the design."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

from bokeh.models import Column, Div, InlineStyleSheet, RangeSlider, Row, Select, Slider, TextInput
from markupsafe import escape

from ptspice.circuit.design import Design
from ptspice.circuit.region import spec_region
from ptspice.design.choices import COIL_LOSSES
from ptspice.errors import InputError
from ptspice.live import knobs
from ptspice.live.session import Session

_STEP = 0.002
_MEANINGS = {
    "I_tail": "tail current",
    "C1": "reader capacitor",
    "C2": "sensor capacitor",
    "Q1": "reader coil",
    "Q2": "sensor coil",
    "parts": "part",
    "params": "parameter",
    "R2": "range",
    "k": "range",
}


class Control:
    """One value, or the two ends of a range.

    A widget is written only when its value differs from what it is known to show, so nothing echoes.
    """

    def __init__(self, session: Session, key: str, style: InlineStyleSheet) -> None:
        self.key, self._session, self._scale = key, session, knobs.scale_for(session.view.design, key)
        self._known: dict[Any, Any] = {}
        if key in knobs.RANGES:
            slider, widths = RangeSlider(start=0, end=1, value=(0, 1), bar_color="#9db8cc"), {"low": 76, "high": 76}
        else:
            slider, widths = Slider(start=0, end=1, value=0, bar_color="#dde3e9"), {"value": 94}
        slider.update(step=_STEP, show_value=False, tooltips=False, sizing_mode="stretch_width")
        slider.update(name=f"slider-{key}", stylesheets=[style], margin=(2, 10, 7, 10))
        self._slider, look = slider, {"stylesheets": [style], "margin": (2, 4)}
        self._fields = [
            TextInput(name=f"{name}-{key}", width=widths[name], css_classes=[name], **look) for name in widths
        ]
        table, _, part = key.partition(".")
        name = f"<b>{escape(part or key)}</b> <small>{_MEANINGS[table]}</small>"
        label = Div(text=name, sizing_mode="stretch_width", align="center", disable_math=True, **look)
        heading = Row(children=[label, *self._fields], sizing_mode="stretch_width")
        self.layout = Column(children=[heading, slider], sizing_mode="stretch_width", css_classes=[_class_of(key)])
        self.sync(session.view.design)
        for widget in (slider, *self._fields):
            widget.on_change("value", self._listener(widget))

    def sync(self, design: Design) -> None:
        """A handle that already stands for its value stays where it is."""
        values = self._values(design)
        for field, value in zip(self._fields, values, strict=True):
            self._write(field, knobs.text_of(self.key, value))
        if self._slider in self._known and values == [self._value_at(at) for at in self._positions]:
            return
        if not all(self._scale.holds(value) or math.isinf(value) for value in values):
            self._scale = knobs.scale_for(design, self.key)
        positions = [
            at if self._value_at(at) == value else self._scale.position(value)
            for at, value in zip(self._positions, values, strict=True)
        ]
        self._write(self._slider, tuple(positions) if len(positions) > 1 else positions[0])

    @property
    def _positions(self) -> list[float]:
        return list(self._slider.value) if self.key in knobs.RANGES else [self._slider.value]

    def _values(self, design: Design) -> list[Any]:
        is_range = self.key in knobs.RANGES
        return list(getattr(spec_region(design), self.key)) if is_range else [knobs.value_of(design, self.key)]

    def _value_at(self, position: float) -> float:
        """The far end of a Q's slider is a lossless coil."""
        return math.inf if self.key in COIL_LOSSES and position >= 1 else self._scale.value(position)

    def _edited(self, design: Design, widget: Any) -> Design:
        """An end that was not moved keeps all of its digits."""
        values = self._values(design)
        for index, (field, at) in enumerate(zip(self._fields, self._positions, strict=True)):
            if widget is field:
                values[index] = field.value
            elif widget is self._slider and (len(values) == 1 or abs(at - self._scale.position(values[index])) > _STEP):
                values[index] = self._value_at(at)
        if self.key not in knobs.RANGES:
            return knobs.with_value(design, self.key, values[0])
        replaced = dict.fromkeys(["spec.distance", "spec.offset"] if self.key == "k" else [])
        return design.replace(**replaced, **{f"spec.{self.key}": values})

    def _write(self, widget: Any, value: Any) -> None:
        if self._known.get(widget) != value:
            self._known[widget] = widget.value = value

    def _listener(self, widget: Any) -> Callable[[str, Any, Any], None]:
        def changed(attr: str, old: Any, new: Any) -> None:
            if new != self._known[widget]:
                self._known[widget] = new
                self._session.change(lambda design: self._edited(design, widget))

        return changed


class Controls:
    def __init__(self, session: Session, style: InlineStyleSheet) -> None:
        self._session, self._style = session, style
        self._knobs: dict[str, Control] = {}
        self._ranges = [Control(session, key, style) for key in knobs.RANGES]
        self._spare = Select(
            sizing_mode="stretch_width", css_classes=["spare"], stylesheets=[style], margin=(4, 4, 8, 4)
        )
        self._spare.on_change("value", self._add)
        self._named: object = None
        self.layout = Column(sizing_mode="stretch_width", name="controls")

    def sync(self, design: Design) -> None:
        with contextlib.suppress(InputError):  # the netlist may be half saved, which the session reports
            named = [sorted(table.given()) for table in (design.parts, design.params) if table]
            if named != self._named:
                self._arrange(design)
                self._named = named
            for control in (*self._knobs.values(), *self._ranges):
                control.sync(design)

    def _arrange(self, design: Design) -> None:
        keys, spare = knobs.knob_keys(design), knobs.spare_keys(design)
        self._knobs = {key: self._knobs.get(key) or Control(self._session, key, self._style) for key in keys}
        self._spare.update(options=[("", "Add a slider for…"), *((key, key) for key in spare)], value="")
        rows = [*(knob.layout for knob in self._knobs.values()), *[self._spare] * bool(spare)]
        self.layout.children = [*rows, *(control.layout for control in self._ranges)]

    def _add(self, attr: str, old: str, key: str) -> None:
        def with_key(design: Design) -> Design:
            if key not in knobs.spare_keys(design):
                raise InputError(f"{key!r} is not among the netlist's parts. Choose one from the list.")
            return knobs.with_value(design, key, knobs.value_of(design, key))

        if key:
            self._session.change(with_key)


def _class_of(key: str) -> str:
    return "knob-" + "".join(letter if letter.isalnum() or letter == "_" else "-" for letter in key)
