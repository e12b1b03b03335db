"""Users' model files, each read once until it or one of its includes changes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from ptspice.circuit.transistor import Transistor
from ptspice.circuit.translate.instance import Undefined
from ptspice.circuit.translate.library import Card, Library, Scope, read_library
from ptspice.circuit.translate.parts import Part, choose_part, find_parts
from ptspice.circuit.translate.sections import typical_first
from ptspice.circuit.translate.statements import Statement
from ptspice.circuit.translate.syntax import quote
from ptspice.circuit.translate.vendor import translate
from ptspice.design.choices import Kind
from ptspice.errors import InputError
from ptspice.files.text import stamp
from ptspice.wording import first_few

_read_library = lru_cache(maxsize=16)(read_library)
_translate = lru_cache(maxsize=16)(translate)


def open_library(path: Path, sections: tuple[str, ...] | None = None) -> Library:
    """Read the file with the .lib `sections` that are named in lower case, or with all of them."""
    if any(stamp(file) != known for file, known in _read_library(path, sections).source.stamps.items()):
        _read_library.cache_clear()
    return _read_library(path, sections)


def find_part(path: Path, kind: Kind | None, device: str | None, corner: str | None) -> tuple[Library, Part]:
    """The part, in a library that holds the sections `corner` or else the typical one, and never two corners."""
    offered = open_library(path, ()).source.sections
    chosen = tuple(dict.fromkeys((corner or "").lower().replace(",", " ").split()))
    for name in chosen:
        if name not in offered:
            names = first_few(offered.values())
            remedy = f"Its sections are {names}." if offered else "It leaves none to choose. Remove corner."
            raise InputError(f"corner: {path.name} has no .lib section named {quote(name)}. {remedy}")
    library = open_library(path, ())
    for name in chosen:
        if (joined := _joined(library, name)) is None:
            raise InputError(f"corner: the sections {corner} of {path.name} define the same things. Give only one.")
        library = joined
    if offered:
        device = device or choose_part(open_library(path), None, kind).name
        if not chosen or not find_parts(library, device):
            library = _with_part(library, device)
    return library, choose_part(library, device, kind)


def load_part(path: Path, kind: Kind, device: str | None, pins: str | None, corner: str | None = None) -> Transistor:
    library, part = find_part(path, kind, device, corner)
    if part.kind not in (kind, None):
        raise InputError(
            f'{part.name} in {library.path.name} is of the kind "{part.description}", which does not suit '
            f'gain = "{kind}". Set gain = "{part.kind}".'
        )
    while True:
        try:
            return _with_corner(_translate(library, part, kind, pins), library, bool(corner))
        except InputError as error:
            # A library may keep its cards in one section, and their parameters or its other devices in others.
            lacking = error.__cause__
            if not isinstance(lacking, Undefined) or lacking.name in _definitions(library.top):
                raise
            fuller = next((each for each in _fuller(library) if lacking.name in _definitions(each.top)), None)
            if fuller is None:
                raise
            library, part = fuller, choose_part(fuller, device or part.name, kind)


def _with_corner(transistor: Transistor, library: Library, is_given: bool) -> Transistor:
    """Record the sections that were used, and warn if there were others and the user made no choice."""
    offered, wanted = library.source.sections, library.source.wanted or ()
    if not offered:
        return transistor
    used, warnings = " ".join(offered[name] for name in wanted), transistor.warnings
    if not is_given and len(wanted) < len(offered):
        warning = (
            f"{library.path.name} has the sections {first_few(offered.values())}. {transistor.name} is taken from "
            f"{used}. Set corner to confirm or change that."
        )
        warnings = (warning, *warnings)
    return replace(transistor, corner=used, warnings=warnings)


def _with_part(library: Library, device: str) -> Library:
    """Add the most typical section with which the library has the part."""
    fuller = next((each for each in _fuller(library) if find_parts(each, device)), None)
    if fuller is None:
        name = choose_part(open_library(library.path), device, None).name  # or say that no section has it
        raise InputError(f"corner: {name} is in another corner of {library.path.name} than the one given. Change one.")
    return fuller


def _fuller(library: Library) -> Iterator[Library]:
    """The library with one more section, for each section that does not contradict those that it has."""
    others = [name for name in library.source.sections if name not in (library.source.wanted or ())]
    return filter(None, (_joined(library, name) for name in typical_first(others)))


def _joined(library: Library, section: str) -> Library | None:
    """None if the section is an alternative to one in the library: it gives a name another definition."""
    path, wanted = library.path, library.source.wanted or ()
    if wanted:
        outside, ours, theirs = (_definitions(open_library(path, each).top) for each in ((), wanted, (section,)))
        if any(len({ours[name], theirs[name]} - {outside.get(name)}) > 1 for name in ours.keys() & theirs.keys()):
            return None
    return open_library(path, (*wanted, section))


def _definitions(top: Scope) -> dict[str, Statement | None]:
    cards = {**{name: bins[0] for name, bins in top.bins.items()}, **top.cards}
    named: dict[str, Card | Scope] = {**cards, **top.subcircuits}
    return {**top.declared, **{name: each.statement for name, each in named.items()}}
