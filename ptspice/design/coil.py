"""The [coil] table: the two coils' geometry, or the user's own table of k against distance."""

import math
from dataclasses import dataclass, fields, replace
from typing import Annotated, Literal

from pydantic import BeforeValidator, model_validator

from ptspice.design.fields import Table, choice, file_path, key, quantity
from ptspice.design.quantity import RATIO, format_quantity
from ptspice.errors import InputError

Shape = Literal["spiral", "helix", "square"]

_COPPER = 35e-6  # one ounce a square foot


@dataclass(frozen=True)
class CoilShape:
    """One coil as coaxial loops, round or square.

    A flat coil's turns step inwards. Its layers, in series, and a helix's turns step away from the other coil.
    """

    shape: Shape
    diameter: float
    turns: int
    """On each layer."""
    pitch: float
    wire: float | None
    trace: float | None = None
    """The width of a flat conductor, in place of `wire`."""
    layers: int = 1
    layer_spacing: float | None = None

    @property
    def radii(self) -> list[float]:
        """Of each loop, layer by layer. For a square, half its side."""
        step = 0.0 if self.shape == "helix" else self.pitch
        # A printed spiral starts at `diameter` and closes in steadily, so each turn lies half a pitch inside its start.
        start = 0.5 if self.shape == "spiral" and self.trace and self.turns > 1 else 0.0
        return [self.diameter / 2 - (turn + start) * step for turn in range(self.turns)] * self.layers

    @property
    def depths(self) -> list[float]:
        """How far each loop lies behind the coil's face."""
        if self.shape == "helix":
            return [turn * self.pitch for turn in range(self.turns)]
        return [layer * (self.layer_spacing or 0.0) for layer in range(self.layers) for _ in range(self.turns)]

    @property
    def width(self) -> float:
        """Of the conductor, in the plane of the coil."""
        return self.trace or self.wire or 0.0

    @property
    def thickness(self) -> float:
        """Of the conductor, along the axis."""
        return self.wire or _COPPER


ASSUMED = CoilShape("spiral", diameter=0.065, turns=4, pitch=0.001, wire=0.00025)
"""The paper gives its coils' inductance and no geometry. This one is ours, chosen to have that inductance."""

_GEOMETRY = tuple(field.name for field in fields(CoilShape))


def _whole(number: float) -> int:
    if number != math.floor(number):
        raise InputError(f"{number:g} is not a whole number. Round it, or give a table of k against distance.")
    return int(number)


OptionalShape = Annotated[Shape | None, choice(Shape)]
Diameter = Annotated[float | None, quantity("m", 1e-4, 2)]
# pydantic runs the last of these first.
Turns = Annotated[int | None, BeforeValidator(_whole), quantity(RATIO, 1, 200)]
Layers = Annotated[int | None, BeforeValidator(_whole), quantity(RATIO, 1, 16)]
Thickness = Annotated[float | None, quantity("m", 1e-6, 0.1)]
TablePath = Annotated[str | None, file_path("a CSV file with the columns distance and k")]


class Coil(Table):
    """Two parallel coils. A key that is left out takes our assumed value, or for the sensor the reader's."""

    shape: OptionalShape = key(None, "`spiral` (flat and round, the default), `square` or `helix` (of one diameter)")
    diameter: Diameter = key(None, "or side of the outer turn, to the middle of the conductor; 65 mm is assumed")
    turns: Turns = key(None, "a whole number, on each layer; 4 are assumed")
    pitch: Thickness = key(None, "from the middle of one turn to the next; 1 mm is assumed")
    wire: Thickness = key(None, "the wire's diameter; 0.25 mm is assumed")
    trace: Thickness = key(None, "the width of a printed coil's trace, in place of `wire`")
    layers: Layers = key(None, "how many layers in series carry these turns; 1 by default")
    layer_spacing: Thickness = key(None, "from the middle of one layer to the next")
    sensor_shape: OptionalShape = key(None, "the sensor's `shape`, if it is not the reader's")
    sensor_diameter: Diameter = key(None, "the sensor's `diameter`, if it is not the reader's")
    sensor_turns: Turns = key(None, "the sensor's `turns`, if they are not the reader's")
    sensor_pitch: Thickness = key(None, "the sensor's `pitch`, if it is not the reader's")
    sensor_wire: Thickness = key(None, "the sensor's `wire`, if it is not the reader's")
    sensor_trace: Thickness = key(None, "the sensor's `trace`, if it is not the reader's")
    sensor_layers: Layers = key(None, "the sensor's `layers`, if they are not the reader's")
    sensor_layer_spacing: Thickness = key(None, "the sensor's `layer_spacing`, if it is not the reader's")
    table: TablePath = key(None, "a file of k against distance, in place of these")

    @model_validator(mode="after")
    def _can_be_wound(self) -> "Coil":
        if self.table is None:
            _check_winding(self.reader, "")
            _check_winding(self.sensor, "sensor_")
        elif geometry := sorted(self.model_fields_set - {"table"}):
            raise InputError(f"table takes the place of the geometry. Remove it, or remove {', '.join(geometry)}.")
        return self

    @property
    def reader(self) -> CoilShape:
        return self._winding(ASSUMED, "")

    @property
    def sensor(self) -> CoilShape:
        return self._winding(self.reader, "sensor_")

    @property
    def assumed(self) -> list[str]:
        """The dimensions that are ours, not the user's."""
        if self.table is not None:
            return []
        wound = self.reader.turns > 1 or self.sensor.turns > 1
        matters = {"diameter": True, "turns": True, "pitch": wound, "wire": self.trace is None}
        return [name for name, used in matters.items() if used and getattr(self, name) is None]

    def _winding(self, fallback: CoilShape, prefix: str) -> CoilShape:
        given = {name: value for name in _GEOMETRY if (value := getattr(self, prefix + name)) is not None}
        if "wire" in given or "trace" in given:
            fallback = replace(fallback, wire=None, trace=None)
        return replace(fallback, **given)


def _check_winding(winding: CoilShape, prefix: str) -> None:
    diameter, pitch, width = (format_quantity(size, "m") for size in (winding.diameter, winding.pitch, winding.width))
    conductor = "trace" if winding.trace else "wire"
    if winding.wire and winding.trace:
        raise InputError(f"{prefix}wire and {prefix}trace both give the conductor. Keep one.")
    if winding.shape == "helix" and (winding.trace or winding.layers > 1):
        raise InputError(f"a helix is one layer of wire. Give {prefix}wire and {prefix}layers = 1, or another shape.")
    if winding.turns > 1 and winding.pitch < winding.width:
        raise InputError(
            f"turns of {width} {conductor} overlap at a pitch of {pitch}. "
            f"Raise {prefix}pitch, which runs from middle to middle, or lower {prefix}{conductor}."
        )
    if winding.diameter < 4 * winding.width:
        raise InputError(
            f"{width} {conductor} is too thick for a coil of {diameter}. "
            f"Lower {prefix}{conductor} or raise {prefix}diameter."
        )
    if winding.radii[-1] < (winding.wire or winding.width / 2):
        raise InputError(
            f"{winding.turns} turns at a pitch of {pitch} do not fit in a spiral of {diameter}. "
            f"Lower {prefix}turns or {prefix}pitch, or raise {prefix}diameter."
        )
    if winding.layers > 1 and (winding.layer_spacing or 0.0) < winding.thickness:
        raise InputError(
            f"{winding.layers} layers need a {prefix}layer_spacing of {format_quantity(winding.thickness, 'm')} or "
            "more. Give the distance from the middle of one layer to the next."
        )
