"""Tables whose keys are the names in a user's netlist: [parts], [params] and [roles]."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, ConfigDict, model_validator

from ptspice.design.fields import Quantity, Table, key
from ptspice.design.quantity import RATIO
from ptspice.errors import InputError, about

_UNITS = {"r": "Ω", "c": "F", "l": "H", "v": "V", "i": "A"}


class _AnyQuantity(Quantity):
    """A .param has no unit of its own, so it may be typed with any."""

    def parse(self, value: object) -> float:
        for unit in (*_UNITS.values(), "Hz", "s"):
            with contextlib.suppress(InputError):
                return Quantity(unit).parse(value)
        return super().parse(value)


class Named(Table):
    """Any name is a key. The netlist decides which of them exist, and like SPICE it ignores their case."""

    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)
    kind: ClassVar[Quantity] = _AnyQuantity(RATIO)
    holds_ranges: ClassVar[bool] = False

    @classmethod
    def canonical_key(cls, typed: object) -> str:
        return str(typed).strip()

    @classmethod
    def table_of(cls, name: str) -> None:
        return None

    @classmethod
    def quantity_of(cls, path: str) -> Quantity:
        return cls.kind

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            raise InputError(f"{values!r} is not a table. Give each name in the netlist its value, like R3 = 2k.")
        parsed: dict[str, Any] = {}
        for name, value in {name.lower(): (name, value) for name, value in _flattened(values)}.values():
            kind = cls.quantity_of(name)
            parse = kind.parse_range if cls.holds_ranges else kind.parse
            with about(name):
                parsed |= {} if value is None else {name: parse(value)}
        return parsed

    def given(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads the dot of Xtag.Rs as a table within a table."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + str(name).strip(), value


class Params(Named):
    """The value of any .param."""


class Parts(Named):
    """The value of any element, in the unit that its first letter gives it."""

    @classmethod
    def quantity_of(cls, path: str) -> Quantity:
        unit = _UNITS.get(path.rpartition(".")[2][:1].lower())
        return Quantity(unit) if unit else cls.kind


class ParamRanges(Params):
    holds_ranges = True


class PartRanges(Parts):
    holds_ranges = True


class Tolerances(Named):
    kind = Quantity(RATIO, 0, 0.9)


def _names(value: object) -> tuple[str, ...]:
    listed = value if isinstance(value, list | tuple) else re.split(r"[\s,]+", str(value).strip("[] "))
    names = tuple(name for each in listed if (name := str(each).strip("\"' ")))
    if not names:
        raise InputError(f"{value!r} names nothing. Give a name as the netlist spells it.")
    return names


def _two_nodes(value: object) -> tuple[str, ...]:
    if len(nodes := _names(value)) != 2:
        raise InputError(f'{value!r} is not two nodes. Name both ends of the reader\'s coil, like ["a", "b"].')
    return nodes


Name = Annotated[str | None, BeforeValidator(lambda value: str(value).strip())]
Names = Annotated[tuple[str, ...] | None, BeforeValidator(_names)]


class Roles(Table):
    """Which parts of a netlist are which. Each is found from the circuit unless it is given here."""

    port: Annotated[tuple[str, str] | None, BeforeValidator(_two_nodes)] = key(None, "the ends of the reader's coil")
    L1: Names = key(None, "the reader's coil, or the parts of a tapped one")
    R2: Name = key(None, "the sensor's resistor")
    L2: Name = key(None, "the sensor's coil")
    C1: Names = key(None, "the reader's capacitor, or several in parallel")
    C2: Names = key(None, "the sensor's capacitor, or several in parallel")
    I_tail: Name = key(None, "the current source that sets the tail current")
