"""Grids over design keys."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ptspice.circuit.design import Design
from ptspice.design.fields import Quantity
from ptspice.errors import InputError, about

MAX_POINTS = 100_000
_FORMS = "Write START:STOP:COUNT, START:STOP:COUNT:log, or a list like 230,380."

Axes = dict[str, tuple[Any, ...]]


def read_axes(vary: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> Axes:
    """Validate each key and its values: numbers, typed values, or one text such as "0.1:0.7:25"."""
    if isinstance(vary, str):
        raise InputError(f'vary: {vary!r} is not a dict. Write it like {{"k": "0.15:0.7:12"}}.')
    axes: Axes = {}
    for typed, values in vary.items() if isinstance(vary, Mapping) else vary:
        key = Design.canonical_key(typed)
        if key in axes:
            raise InputError(f"{key} is varied twice. Give all of its values at once.")
        if "." not in key and Design.table_of(key):
            raise InputError(f"{key} is a table. Vary one of the circuit's keys, such as k or coil.turns.")
        if "." in key and not key.startswith(("coil.", "parts.", "params.")):
            raise InputError(f"{key} is no part of the circuit, so varying it changes nothing. Give it with --set.")
        kind = Design.quantity_of(key)
        with about(key):
            listed = _expand(values, kind)
            axes[key] = tuple(map(kind.parse, listed)) if kind else tuple(listed)
        check_size(math.prod(map(len, axes.values())))
        if not kind and "." not in key:
            axes[key] = tuple(_spelled(key, value) for value in listed)
    if "k" in axes and axes.keys() & {"distance", "offset"}:
        raise InputError("k and distance both set the coupling. Vary one.")
    return axes


def combinations(axes: Axes) -> Iterator[dict[str, Any]]:
    """Every point, with the last key changing fastest."""
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def unit_of(key: str) -> str:
    return kind.unit if (kind := Design.quantity_of(key)) else ""


def check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"The grid has {points:,} points or more, past the limit of {MAX_POINTS:,}. Use fewer values.")


def _spelled(key: str, value: Any) -> Any:
    is_name = key in ("netlist", "model", "device", "pins", "corner")
    return str(value) if is_name else getattr(Design(**{key: value}), key)


def _expand(values: Any, kind: Quantity | None) -> list[Any]:
    if isinstance(values, str):
        if kind and ":" in values:
            return _spaced(values.split(":"), kind)
        # Semicolons leave the comma free to be a decimal one.
        values = [value.strip() for value in values.split(";" if ";" in values else ",")]
    listed = list(itertools.islice(values, MAX_POINTS + 1)) if isinstance(values, Iterable) else [values]
    if not listed:
        raise InputError(f"there are no values. {_FORMS}")
    return listed


def _spaced(parts: list[str], kind: Quantity) -> list[Any]:
    spacing = parts[3].strip().lower() if len(parts) == 4 else "lin"
    count = parts[2].strip() if len(parts) in (3, 4) else ""
    if not (count.isascii() and count.isdigit() and count.strip("0")) or spacing not in ("lin", "log"):
        raise InputError(f"{':'.join(parts)!r} is not a range. {_FORMS}")
    check_size(int(count[:18]))
    start, stop = kind.parse(parts[0]), kind.parse(parts[1])
    if spacing == "log" and min(start, stop) <= 0:
        raise InputError("a logarithmic range needs both ends above zero.")
    values = (np.geomspace if spacing == "log" else np.linspace)(start, stop, int(count))
    # Rounded, so that 0.3 is not 0.30000000000000004 and other grids can reuse the point.
    return [float(f"{value:.12g}") for value in values]
