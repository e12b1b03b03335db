"""Trees of ptspice's dataclasses as JSON, and back. Unlike a pickle, the text cannot make ptspice run anything."""

import dataclasses
import importlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

_SEQUENCES = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


def encode(value: object) -> str:
    return json.dumps(_tagged(value))


def decode(text: str | bytes) -> Any:
    return _rebuilt(json.loads(text))


def _tagged(value: Any) -> Any:
    """A plain value as itself, and any other as [its kind, *its parts]."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, complex):
        return ["complex", value.real, value.imag]
    if isinstance(value, np.ndarray):
        return ["array", value.dtype.str, _tagged(value.shape), _tagged(value.ravel().tolist())]
    if isinstance(value, Mapping):
        return ["dict", *map(_tagged, value.items())]
    kind = type(value)
    if kind in _SEQUENCES.values():
        return [kind.__name__, *map(_tagged, value)]
    if dataclasses.is_dataclass(kind):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(kind) if field.init}
        return ["dataclass", kind.__module__, kind.__name__, _tagged(fields)]
    raise TypeError(f"a {kind.__name__} cannot be stored")


def _rebuilt(tagged: Any) -> Any:
    if not isinstance(tagged, list):
        return tagged
    kind, *parts = map(_rebuilt, tagged)
    if kind == "complex":
        return complex(*parts)
    if kind == "array":
        return np.array(parts[2], parts[0]).reshape(parts[1])
    if kind == "dict":
        return dict(parts)
    if kind == "dataclass":
        return _dataclass(*parts[:2])(**parts[2])
    return _SEQUENCES[kind](parts)


def _dataclass(module: str, name: str) -> Any:
    found = getattr(importlib.import_module(module), name) if module.startswith("ptspice.") else None
    if not dataclasses.is_dataclass(found):
        raise TypeError(f"{module}.{name} is not one of ptspice's dataclasses")
    return found
