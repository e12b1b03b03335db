"""The machinery behind every table of a design: typed fields, limits, and errors that name the key."""

import difflib
import functools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, ValidationError, model_validator

from ptspice.design.paths import anchored
from ptspice.design.quantity import format_quantity, parse_quantity
from ptspice.errors import InputError

AnyTable = TypeVar("AnyTable", bound="Table")


@dataclass(frozen=True)
class Quantity:
    """The unit and allowed range of a key."""

    unit: str
    low: float = -math.inf
    high: float = math.inf

    def parse(self, value: object) -> float:
        number = parse_quantity(value, self.unit)
        if not self.low <= number <= self.high:
            hint = f" For a percentage, write {number:g}%." if not self.unit and self.high <= 1 < number < 100 else ""
            low, high = (format_quantity(end, self.unit) for end in (self.low, self.high))
            raise InputError(f"{value!r} is out of range. Allowed: {low} to {high}.{hint}")
        return number

    def parse_range(self, value: object) -> tuple[float, float]:
        """Read [low, high], "low:high", or one value that stands for both."""
        if isinstance(value, str):
            text = value.strip()
            typed = text[1:-1].split(",") if text.startswith("[") and text.endswith("]") else text.split(":")
            value = [end.strip(" \"'") for end in typed]
        ends = list(value) if isinstance(value, Iterable) else [value]
        if len(ends) not in (1, 2):
            raise InputError(f"{value!r} is not a range. Write [low, high], or low:high in a flag.")
        low, high = self.parse(ends[0]), self.parse(ends[-1])
        if low > high:
            raise InputError(f"{value!r} runs backwards. Write the lower end first.")
        return low, high


class PerKelvin(Quantity):
    """It may be typed with /K or /°C."""

    def parse(self, value: object) -> float:
        typed = re.sub(r"\s*/\s*(K|°?C)\s*$", "", value, flags=re.I) if isinstance(value, str) else value
        if not self.unit and abs(parse_quantity(typed, self.unit)) > self.high:
            raise InputError(
                f"{value!r} is more than {self.high:.0%} for each kelvin. Give it with its unit, like 3900ppm or 0.39%."
            )
        return super().parse(typed)


def quantity(unit: str, low: float, high: float) -> BeforeValidator:
    """Annotate a field that holds one value in `unit`."""
    return BeforeValidator(Quantity(unit, low, high).parse)


def quantity_range(unit: str, low: float, high: float) -> BeforeValidator:
    """Annotate a field that holds a (low, high) pair in `unit`."""
    return BeforeValidator(Quantity(unit, low, high).parse_range)


def choice(literal: Any) -> BeforeValidator:
    """Annotate a field that holds one of the words in a Literal type."""
    return BeforeValidator(lambda value: choose(value, get_args(literal)))


def file_path(wanted: str, models: Collection[str] = ()) -> BeforeValidator:
    """Annotate a field that holds a file's path, or one of some built-in `models` in any case."""

    def parse(value: object) -> str:
        if not isinstance(value, str | Path) or not (typed := str(value).strip()) or "\0" in typed:
            choices = f"{', '.join(models)} or {wanted}" if models else wanted
            raise InputError(f"{value!r} is not a {'model' if models else 'path'}. Give {choices}.")
        # A path is pinned now, so that the design means the same after a change of folder.
        return typed.lower() if typed.lower() in models else anchored(typed)

    return BeforeValidator(parse)


def choose(value: object, words: Iterable[str]) -> str:
    """Return the word that `value` spells, in any case and with - or _."""
    known = {_fold(word): word for word in words}
    if _fold(value) not in known:
        raise InputError(f"{value!r} is not known.{_nearest(value, known)} Allowed: {', '.join(known.values())}.")
    return known[_fold(value)]


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """Validate a function's argument that counts something."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        raise InputError(f"{name}: {value!r} is not allowed. Give a whole number from {least} to {most:,}.")
    return int(value)


def key(default: Any, description: str) -> Any:
    """Declare a field with the line that documents it."""
    return Field(default=default, description=description)


def _fold(word: object) -> str:
    return str(word).strip().lower().replace("_", "").replace("-", "").replace(" ", "")


def _nearest(word: object, known: Mapping[str, str]) -> str:
    close = difflib.get_close_matches(_fold(word), known, n=1, cutoff=0.55)
    return f" Did you mean {known[close[0]]}?" if close else ""


@dataclass(frozen=True)
class Origin:
    """Doubts about the file that a table was read from. They never make two tables unequal."""

    warnings: tuple[str, ...] = field(default=(), compare=False)


class Table(BaseModel):
    """A frozen, validated set of keys. Keys may be typed in any case, and None leaves a key at its default."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    _origin: Origin = PrivateAttr(Origin())

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _explain(error) from None

    # Tells pydantic to validate nested tables itself, so that an error keeps its whole path.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def canonical_key(cls, typed: object) -> str:
        """Return the proper spelling of a key, which may reach into a table: `limits.ode_amplitude`."""
        head, dot, rest = str(typed).partition(".")
        known = _spellings(cls)
        if _fold(head) not in known:
            raise InputError(f"Unknown key {head!r}.{_nearest(head, known)} Allowed: {', '.join(known.values())}.")
        name = known[_fold(head)]
        table = cls.table_of(name)
        if dot and table is None:
            raise InputError(f"Unknown key {typed!r}: {name} is a value, not a table. Write {name} alone.")
        return f"{name}.{table.canonical_key(rest)}" if dot and table else name

    @classmethod
    def table_of(cls, name: str) -> "type[Table] | None":
        annotation = cls.model_fields[name].annotation
        kinds = (annotation, *get_args(annotation))
        return next((kind for kind in kinds if isinstance(kind, type(Table)) and issubclass(kind, Table)), None)

    @classmethod
    def quantity_of(cls, path: str) -> Quantity | None:
        """The unit and range of a numeric key, or None for any other."""
        name, dot, rest = path.partition(".")
        if dot and (table := cls.table_of(name)):
            return table.quantity_of(rest)
        for note in cls.model_fields[name].metadata:
            if isinstance(owner := getattr(getattr(note, "func", None), "__self__", None), Quantity):
                return owner
        return None

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            raise InputError(f"{values!r} is not a table. Its keys are {', '.join(cls.model_fields)}.")
        spelled: dict[str, Any] = {}
        for typed, value in values.items():
            name = cls.canonical_key(typed)
            if name in spelled:
                raise InputError(f"{name} is given twice, once as {typed!r}. Keep one.")
            spelled[name] = value
        return {name: value for name, value in spelled.items() if value is not None}

    def replace(self: AnyTable, /, **changes: Any) -> AnyTable:
        """Return a copy with some keys changed. A dotted key or a dict changes part of a table."""
        return type(self)(**self._merged(self, changes))._read_from(self._origin)

    def _read_from(self: AnyTable, origin: Origin) -> AnyTable:
        self._origin = origin
        return self

    def given(self) -> dict[str, Any]:
        """The keys that were set, with their values."""
        return {name: getattr(self, name) for name in type(self).model_fields if name in self.model_fields_set}

    def values_of(self, table: str) -> dict[str, Any]:
        """What was set in a table within this one, which may be absent."""
        held: Table | None = getattr(self, table, None)
        return held.given() if held else {}

    @classmethod
    def _merged(cls, held: "Table | Mapping[str, Any] | None", changes: Mapping[str, Any]) -> dict[str, Any]:
        """Not validated yet, since a later change may be what makes the table whole."""
        values = held.given() if isinstance(held, Table) else dict(held or {})
        for typed, value in changes.items():
            path = cls.canonical_key(typed)
            name, dot, rest = path.partition(".")
            inner = {rest: value} if dot else value
            if (table := cls.table_of(name)) and isinstance(inner, Mapping):
                values[name] = table._merged(values.get(name), inner)
            else:
                values.pop(path, None)
                values[path] = value
        return values

    def to_dict(self) -> dict[str, Any]:
        """Every key, in SI base units."""
        return self.model_dump(mode="json")


@functools.cache
def _spellings(table: type[Table]) -> dict[str, str]:
    return {_fold(name): name for name in table.model_fields}


def _explain(error: ValidationError) -> InputError:
    lines = []
    for problem in error.errors():
        path = ".".join(str(part) for part in problem["loc"])
        cause = problem.get("ctx", {}).get("error") or f"{problem['input']!r} is not allowed. {problem['msg']}."
        lines.append(f"{path}: {cause}" if path else str(cause))
    return InputError("\n".join(lines))
