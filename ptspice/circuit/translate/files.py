"""Users' model files, each read once until it or one of its includes changes."""

from functools import lru_cache
from pathlib import Path

from ptspice.circuit.transistor import Transistor
from ptspice.circuit.translate.library import Library, read_library
from ptspice.circuit.translate.parts import choose_part
from ptspice.circuit.translate.vendor import translate
from ptspice.design.choices import Kind
from ptspice.errors import InputError
from ptspice.files.text import stamp

_read_library = lru_cache(maxsize=4)(read_library)


def open_library(path: Path) -> Library:
    if any(stamp(file) != known for file, known in _read_library(path).source.stamps.items()):
        _read_library.cache_clear()
    return _read_library(path)


def load_part(path: Path, kind: Kind, device: str | None, pins: str | None) -> Transistor:
    return _load_part(open_library(path), kind, device, pins)


@lru_cache(maxsize=16)
def _load_part(library: Library, kind: Kind, device: str | None, pins: str | None) -> Transistor:
    part = choose_part(library, device, kind)
    if part.kind not in (kind, None):
        raise InputError(
            f'{part.name} in {library.path.name} is of the kind "{part.description}", which does not suit '
            f'gain = "{kind}". Set gain = "{part.kind}".'
        )
    return translate(library, part, kind, pins)
