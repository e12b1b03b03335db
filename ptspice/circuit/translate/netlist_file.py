"""A netlist's text, sorted into scopes once and kept until the file or one of its includes changes."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ptspice.circuit.translate.library import Library, sort_statements
from ptspice.circuit.translate.names import protect_names, spelling
from ptspice.circuit.translate.recognise import is_from_ltspice, is_title, schematic_kind
from ptspice.circuit.translate.statements import MAX_BYTES, Statement, read_source
from ptspice.circuit.translate.syntax import split_words
from ptspice.errors import InputError
from ptspice.files.text import read_text, stamp

_STEP = re.compile(r"(?:(?:lin|oct|dec) )?param (\w+) (?:list )?(.+)")


@dataclass(frozen=True, eq=False)
class NetlistFile:
    library: Library
    ltspice: bool
    notes: tuple[str, ...]


def open_netlist(path: Path) -> NetlistFile:
    if any(stamp(file) != known for file, known in _read(path).library.source.stamps.items()):
        _read.cache_clear()
    return _read(path)


@lru_cache(maxsize=8)
def _read(path: Path) -> NetlistFile:
    if schematic := schematic_kind(read_text(path, "netlist", MAX_BYTES)):
        raise InputError(f"{path.name} is {schematic[0]}. ptspice needs the SPICE netlist. {schematic[1]}")
    source = read_source(path, is_netlist=True)
    statements, notes = protect_names(source.statements), []
    own = [each for each in statements if each.file == path.name]
    if own and own[0] is statements[0] and is_title(own[0], statements[1:]):
        statements = statements[1:]
    elif own and own[0].line == 1 and own[0].keyword[0] not in ".*":
        notes.append("The first line is read as an element, although SPICE would take it for the title.")
    end = next((index for index, each in enumerate(statements) if each.keyword == ".end" and each in own), None)
    if end is not None:
        if after := [each for each in statements[end + 1 :] if each.keyword[0] != "*" and each.keyword != ".end"]:
            source.warnings.append(f"What follows .end, from {after[0].place} on, is ignored.")
        statements = statements[:end]
    top = sort_statements(statements)
    for statement in top.directives:
        if (stepped := _stepped(statement)) and stepped[0] not in top.parameters:
            top.parameters[stepped[0]], top.declared[stepped[0]] = stepped[1], statement
            notes.append(f"The parameter {spelling(stepped[0], statement.text)} takes the first value of its .step.")
    return NetlistFile(Library(path, top, source), is_from_ltspice(own + source.missing), tuple(notes))


def _stepped(statement: Statement) -> tuple[str, str] | None:
    """The name and first value of a parameter that LTspice steps, which needs no .param there."""
    match = _STEP.fullmatch(statement.rest) if statement.keyword == ".step" else None
    return (match[1], split_words(match[2])[0]) if match and split_words(match[2]) else None
