"""A user's whole netlist, in ngspice's dialect or as KiCad and LTspice export it.

None of the file's text reaches a deck. The circuit is parsed, and written anew from its numbers and structure.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from types import MappingProxyType

from ptspice.circuit.flat_netlist import GROUND, Component, FlatNetlist
from ptspice.circuit.translate import directives
from ptspice.circuit.translate.algebra import constant
from ptspice.circuit.translate.flat_part import LONG_RUN, Conditions, FlatPart
from ptspice.circuit.translate.flatten import flatten
from ptspice.circuit.translate.instance import Instance
from ptspice.circuit.translate.library import Library, sort_statements
from ptspice.circuit.translate.names import look_up, protect_names, shown, spelling
from ptspice.circuit.translate.recognise import is_from_ltspice, is_title, schematic_kind
from ptspice.circuit.translate.statements import MAX_BYTES, Dialect, read_into
from ptspice.circuit.translate.syntax import ModelFault, quote, split_words
from ptspice.circuit.translate.waveforms import keeps_driving, with_value
from ptspice.errors import InputError
from ptspice.files.text import read_text

_NONE: Mapping[str, float] = MappingProxyType({})
# Fractions of the run at which expressions of time are compared with their end. No common period fits them all.
_LATE_TIMES = tuple(1 - 0.1 * (math.sqrt(prime) % 1) for prime in (2, 3, 5, 7, 11, 13, 17, 19))
_NUMBER = re.compile(r"(?<![\w.])(-?\d[\d.]*(?:e[+-]?\d+)?)")
# LTspice needs no .param for a parameter that it steps.
_STEP = re.compile(r"\.step (?:(?:lin|oct|dec) )?param (\w+) (?:list )?(.*[^ ,()].*)")
_MEGOHMS = re.compile(r"([Rr]\S*) \S+ \S+ [\d.]+M(?![Ee][Gg])")


def read_netlist(
    path: Path,
    *,
    params: Mapping[str, float] = _NONE,
    parts: Mapping[str, float] = _NONE,
    temperature: float | None = None,
) -> FlatNetlist:
    """Translate the netlist at `path`, with new values for any of its .param names and its elements' labels.

    A subcircuit's parameter is named by its path, as in Xtag.r. A value in `parts` becomes the component's `value`
    as it stands: the element's temperature coefficients and m= are not applied to it again.
    """
    path = Path(path).absolute()
    if _read(path).is_stale:
        _read.cache_clear()
    for name, value in [*params.items(), *parts.items()]:
        if not math.isfinite(value):
            raise InputError(f"{name} is given the value {value}. Give a finite number.")
    values = tuple((name, float(value)) for name, value in params.items())
    try:
        netlist = _translate(_read(path), values, temperature)
    except InputError as error:
        if not _read(path).runs_past_end:
            raise
        # People keep notes and old versions there, although ngspice does not let them.
        netlist = _translate(_read(path, stop_because=str(error)), values, temperature)
    return _with_parts(netlist, parts, path.name) if parts else netlist


@lru_cache(maxsize=64)
def _translate(library: Library, params: tuple[tuple[str, float], ...], temperature: float | None) -> FlatNetlist:
    with library.refusing(library.path.name):
        commands = directives.follow_commands(library)
        conditions = directives.read_conditions(library, commands, dict(params), temperature)
        top = _expand(library, conditions)
        circuit = top.circuit
        if circuit.timed:
            _check_at_rest(library, circuit)
        for name, _ in params:
            owners = {_spelt(library, each.path + own): each for each in top.walk() for own in each.scope.parameters}
            look_up(name, owners, f"{library.path.name} has no .param named {quote(name)}.")
        start_lines = directives.start_lines(top)
        directives.add_shunt_capacitors(circuit)
        check_circuit(library, top)
        cautions = doubts(library, top)
        notes = [*directives.set_aside(library, top, commands), *library.notes]
    wired = circuit.wired()
    if rested := ", ".join(dict.fromkeys([*circuit.rested, *circuit.timed])):
        notes.append(f"In the steady state, these are held at the values that they end at: {rested}.")
    return FlatNetlist(
        components=tuple(element.component(conditions.uic) for element in circuit.elements),
        models=tuple(f".model {name} {card}" for card, name in circuit.models.items()),
        node_labels=tuple((node, label) for node, label in circuit.node_labels.items() if node in wired),
        temperature=constant(conditions.temperature, "the temperature"),
        start_lines=start_lines,
        uic=conditions.uic,
        stop_time=None if conditions.stop_time == LONG_RUN else conditions.stop_time,
        options=directives.option_words(conditions),
        warnings=(*library.warnings, *circuit.warnings, *cautions),
        parameters=_parameters(library, top),
        notes=tuple(notes),
    )


def _expand(library: Library, conditions: Conditions) -> Instance:
    top = Instance(library.top, FlatPart(conditions))
    flatten(library.top, top)
    if conditions.source.dialect is Dialect.LTSPICE:
        _add_default_losses(top.circuit)
    return top


def _add_default_losses(circuit: FlatPart) -> None:
    """LTspice gives 1 mΩ to each inductor that has no Rser and is in no K line (its help, "L. Inductor")."""
    coupled = {name for element in circuit.elements for name in element.couples}
    for inductor in circuit.without_rser:
        if inductor.name not in coupled:
            circuit.origin = inductor.label
            inductor.nodes[0] = circuit.behind(inductor.nodes[0], 1e-3 / inductor.copies, "Rser")


def _check_at_rest(library: Library, circuit: FlatPart) -> None:
    """Expressions of time were worked out for the end of the run. They must give the same shortly before it."""
    conditions = circuit.conditions
    for fraction in _LATE_TIMES:
        earlier = _expand(library, replace(conditions, time=fraction * constant(conditions.time, "time"))).circuit
        for end, before in zip(circuit.elements, earlier.elements, strict=False):
            if not _nearly_equal(end.line(), before.line()):
                raise keeps_driving(f"{end.label}, which depends on time,")


def _nearly_equal(first: str, second: str) -> bool:
    a, b = _NUMBER.split(first), _NUMBER.split(second)
    # A nanoampere or a nanovolt is nothing, but a nanofarad or a nanohenry is not.
    least = 0.0 if first[0] in "LC" else 1e-9
    numbers = zip(a[1::2], b[1::2], strict=False)
    return a[::2] == b[::2] and all(math.isclose(float(x), float(y), rel_tol=1e-3, abs_tol=least) for x, y in numbers)


def _parameters(library: Library, top: Instance) -> tuple[tuple[str, float], ...]:
    values = []
    for name in library.top.parameters:
        # A parameter that nothing uses need not have a value.
        with suppress(ModelFault, RecursionError):
            values.append((_spelt(library, name), top.number(name)))
    return tuple(values)


def _spelt(library: Library, parameter: str) -> str:
    statement = library.top.declared.get(parameter)
    return spelling(parameter, statement.text) if statement else parameter


def _with_parts(netlist: FlatNetlist, parts: Mapping[str, float], file: str) -> FlatNetlist:
    for name in parts:
        missing = f"{file} has no element {quote(name)}."
        if any(f"{each.label}.".lower().startswith(f"{name.lower()}.") for each in netlist.components):
            missing = f"{name} in {file} has no single value to set. Give it a .param, and set that with params.NAME."
        look_up(name, netlist.values, missing)
    values = {name.lower(): float(value) for name, value in parts.items()}
    new = {part: with_value(part, values[key]) for part in netlist.components if (key := part.label.lower()) in values}
    _check_couplings(new.values(), file)
    return replace(netlist, components=tuple(new.get(part, part) for part in netlist.components))


@lru_cache(maxsize=8)
def _read(path: Path, stop_because: str = "") -> Library:
    """ngspice reads on past an .end. `stop_because` is why that cannot be done here."""
    if schematic := schematic_kind(read_text(path, "netlist", MAX_BYTES)):
        raise InputError(f"{path.name} is {schematic[0]}. ptspice needs the SPICE netlist. {schematic[1]}")
    library = Library(path, dialect=Dialect.NGSPICE)
    read_into(library, path)
    statements = protect_names(library.statements)
    own = [each for each in statements if each.file == path.name]
    if is_from_ltspice(own + library.missing):
        library.dialect = Dialect.LTSPICE
    if own and own[0] is statements[0] and is_title(own[0], statements[1:]):
        statements = statements[1:]
    elif own and own[0].line == 1 and own[0].keyword[0] not in ".*":
        library.warnings.append("The first line is read as an element, although SPICE would take it for the title.")
    ends = (index for index, each in enumerate(statements) if each.keyword == ".end" and each.file == path.name)
    end = next(ends, len(statements))
    after = [each for each in statements[end:] if each.keyword[0] != "*" and each.keyword != ".end"]
    if after and (stop_because or library.dialect is Dialect.LTSPICE):
        cause = f" With it, {stop_because}" if stop_because else ""
        library.warnings.append(f"What follows .end, from {after[0].place} on, is ignored.{cause}")
        statements, after = statements[:end], []
    top = sort_statements(statements)
    if after and (late := [each for each in (*top.elements, *top.declared.values(), *top.directives) if each in after]):
        library.warnings.append(f"ngspice reads what follows .end, so {late[0].place} is part of the circuit.")
    for statement in top.directives:
        if (stepped := _STEP.match(statement.text.lower())) and stepped[1] not in top.parameters:
            top.parameters[stepped[1]], top.declared[stepped[1]] = split_words(stepped[2])[0], statement
            library.notes.append(f"The parameter {spelling(stepped[1], statement.text)} takes its first .step value.")
    library.top, library.runs_past_end = top, bool(after)
    return library


def check_circuit(library: Library, top: Instance) -> None:
    file, elements = library.path.name, top.circuit.elements
    for scope in library.top.subcircuits.values():
        if not scope.closed and scope.statement and scope.statement.file == file:
            raise InputError(f"In {file}, the subcircuit {scope.name} has no .ends. Add it where the subcircuit ends.")
    if not elements:
        holds_models = library.top.cards or library.top.subcircuits
        advice = "To use it as a transistor model, set the key model to it." if holds_models else "Export it again."
        raise InputError(f"{file} holds no circuit: it has no elements outside a subcircuit. {advice}")
    for statements in {each.scope: each.scope.elements for each in top.walk()}.values():
        counts = Counter(statement.keyword for statement in statements if not statement.conditions)
        if repeated := [statement for statement in statements if counts[statement.keyword] > 1]:
            first, second = [each for each in repeated if each.keyword == repeated[0].keyword][:2]
            raise InputError(
                f"{file} has two elements named {shown(first.name)}, at {first.place} and "
                f"{second.place}. Rename one, or annotate the schematic and export it again."
            )
    if not any(GROUND in element.nodes for element in elements):
        raise InputError(f"{file} has no ground. Name the reference node 0 or GND.")
    _check_couplings((element.component() for element in elements), file)


def doubts(library: Library, top: Instance) -> list[str]:
    """Warn of values that no real part has."""
    circuit = top.circuit
    temperature = constant(circuit.conditions.temperature, "the temperature")
    warnings = [caution.warning for caution in circuit.cautions if caution.applies(temperature)]
    if negative := [each.label for each in circuit.elements if each.name[0] in "LC" and (each.value or 0) < 0]:
        warnings.append(f"No real capacitor or inductor has a negative value, as these do: {', '.join(negative)}.")
    # Vendors write their subcircuits in capitals, and mean milli.
    if milli := [shown(match[1]) for each in library.top.elements if (match := _MEGOHMS.match(each.text))]:
        warnings.append(f"M is milli to SPICE, so these are in milliohms: {', '.join(milli)}. For megohms write Meg.")
    return warnings


def _check_couplings(components: Iterable[Component], file: str) -> None:
    for part in components:
        if part.kind == "K" and abs(part.value or 0) > 1:
            raise InputError(
                f"{part.label} in {file} couples by {part.value:g}. A coupling factor lies between -1 and 1."
            )
