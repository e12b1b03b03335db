"""The [coil] table: the two coils' geometry, or the user's own table of k against distance."""

import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, model_validator

from ptspice.design.fields import Table, choice, key, quantity
from ptspice.design.paths import anchored
from ptspice.design.quantity import RATIO, format_quantity
from ptspice.errors import InputError

Shape = Literal["spiral", "helix"]


@dataclass(frozen=True)
class Winding:
    """One coil as coaxial rings. A spiral's turns step inwards, and a helix's step away from the other coil."""

    shape: Shape
    diameter: float
    turns: int
    pitch: float
    wire: float

    @property
    def radii(self) -> list[float]:
        return [self.diameter / 2 - (turn * self.pitch if self.shape == "spiral" else 0) for turn in range(self.turns)]

    @property
    def depths(self) -> list[float]:
        """How far each turn lies behind the coil's face."""
        return [turn * self.pitch if self.shape == "helix" else 0.0 for turn in range(self.turns)]


ASSUMED = Winding("spiral", diameter=0.065, turns=4, pitch=0.001, wire=0.00025)
"""The paper gives its coils' inductance and no geometry. This one is ours, chosen to have that inductance."""

_GEOMETRY = tuple(field.name for field in fields(Winding))


def _whole(number: float) -> int:
    if number != math.floor(number):
        raise InputError(f"{number:g} is not a whole number. Round it, or give a table of k against distance.")
    return int(number)


def _path(value: object) -> str:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"{value!r} is not a path. Give a CSV file with the columns distance and k.")
    return anchored(str(value).strip())


OptionalShape = Annotated[Shape | None, choice(Shape)]
Diameter = Annotated[float | None, quantity("m", 1e-4, 2)]
# pydantic runs the last of these first.
Turns = Annotated[int | None, BeforeValidator(_whole), quantity(RATIO, 1, 200)]
Thickness = Annotated[float | None, quantity("m", 1e-6, 0.1)]


class Coil(Table):
    """Two parallel circular coils. A key that is left out takes our assumed value, or for the sensor the reader's."""

    shape: OptionalShape = key(None, "`spiral` (flat, the default) or `helix` (turns of one diameter)")
    diameter: Diameter = key(None, "of the outer turn, to the middle of the conductor; 65 mm is assumed")
    turns: Turns = key(None, "a whole number; 4 are assumed")
    pitch: Thickness = key(None, "from the middle of one turn to the next; 1 mm is assumed")
    wire: Thickness = key(None, "the wire's diameter, or half a flat trace's width; 0.25 mm is assumed")
    sensor_shape: OptionalShape = key(None, "the sensor's `shape`, if it is not the reader's")
    sensor_diameter: Diameter = key(None, "the sensor's `diameter`, if it is not the reader's")
    sensor_turns: Turns = key(None, "the sensor's `turns`, if they are not the reader's")
    sensor_pitch: Thickness = key(None, "the sensor's `pitch`, if it is not the reader's")
    sensor_wire: Thickness = key(None, "the sensor's `wire`, if it is not the reader's")
    table: Annotated[str | None, BeforeValidator(_path)] = key(None, "a file of k against distance, in place of these")

    @model_validator(mode="after")
    def _can_be_wound(self) -> "Coil":
        if self.table is None:
            _check_winding(self.reader, "")
            _check_winding(self.sensor, "sensor_")
        elif geometry := sorted(self.model_fields_set - {"table"}):
            raise InputError(f"table takes the place of the geometry. Remove it, or remove {', '.join(geometry)}.")
        return self

    @property
    def reader(self) -> Winding:
        return self._winding(ASSUMED, "")

    @property
    def sensor(self) -> Winding:
        return self._winding(self.reader, "sensor_")

    @property
    def assumed(self) -> list[str]:
        """The dimensions that are ours, not the user's."""
        if self.table is not None:
            return []
        unused = ("shape", "pitch") if self.reader.turns == self.sensor.turns == 1 else ("shape",)
        return [name for name in _GEOMETRY if name not in unused and getattr(self, name) is None]

    def _winding(self, fallback: Winding, prefix: str) -> Winding:
        given = {name: getattr(self, prefix + name) for name in _GEOMETRY}
        return replace(fallback, **{name: value for name, value in given.items() if value is not None})


def _check_winding(winding: Winding, prefix: str) -> None:
    diameter, pitch, wire = (format_quantity(size, "m") for size in (winding.diameter, winding.pitch, winding.wire))
    if winding.turns > 1 and winding.pitch < winding.wire:
        raise InputError(
            f"turns of {wire} wire overlap at a pitch of {pitch}. Raise {prefix}pitch or lower {prefix}wire."
        )
    if winding.diameter < 4 * winding.wire:
        raise InputError(
            f"{wire} wire is too thick for a coil of {diameter}. Lower {prefix}wire or raise {prefix}diameter."
        )
    if winding.radii[-1] < winding.wire:
        raise InputError(
            f"{winding.turns} turns at a pitch of {pitch} do not fit in a spiral of {diameter}. "
            f"Lower {prefix}turns or {prefix}pitch, or raise {prefix}diameter."
        )
