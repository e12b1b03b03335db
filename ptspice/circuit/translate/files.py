"""Users' model files, each read once until it or one of its includes changes."""

import textwrap
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from ptspice.circuit.flat_netlist import GROUND, comment_text
from ptspice.circuit.transistor import Transistor
from ptspice.circuit.translate.cards import assignments, read_model
from ptspice.circuit.translate.directives import option_values
from ptspice.circuit.translate.flat_part import TEMPERATURE, Conditions, FlatPart
from ptspice.circuit.translate.flatten import flatten
from ptspice.circuit.translate.instance import Instance
from ptspice.circuit.translate.library import OPTIONS, Card, Library, Scope, sort_statements
from ptspice.circuit.translate.parts import Part, choose_part, find_parts
from ptspice.circuit.translate.pins import (
    BULK,
    TEMP,
    TERMINALS,
    UNUSED,
    how_to_give_pins,
    infer_pins,
    parse_pins,
    spare_nodes,
    spell,
)
from ptspice.circuit.translate.semiconductors import add_mosfet
from ptspice.circuit.translate.statements import Statement, read_into, typical_first
from ptspice.circuit.translate.syntax import Undefined, quote, split_words
from ptspice.design.choices import Kind
from ptspice.errors import InputError
from ptspice.wording import first_few


@lru_cache(maxsize=16)
def _read_library(path: Path, sections: tuple[str, ...] | None) -> Library:
    library = Library(path, sections)
    read_into(library, path)
    library.top = sort_statements(library.statements)
    return library


def open_library(path: Path, sections: tuple[str, ...] | None = None) -> Library:
    """Read the file with the .lib `sections` that are named in lower case, or with all of them."""
    if _read_library(path, sections).is_stale:
        _read_library.cache_clear()
    return _read_library(path, sections)


def find_part(path: Path, kind: Kind | None, device: str | None, corner: str | None) -> tuple[Library, Part]:
    """The part, in a library that holds the sections `corner` or else the typical one, and never two corners."""
    library = open_library(path, ())
    offered = library.sections
    chosen = tuple(dict.fromkeys((corner or "").lower().replace(",", " ").split()))
    for name in chosen:
        if name not in offered:
            names = first_few(offered.values())
            remedy = f"Its sections are {names}." if offered else "It leaves none to choose. Remove corner."
            raise InputError(f"corner: {path.name} has no .lib section named {quote(name)}. {remedy}")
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
            return _translate(library, part, kind, pins, bool(corner))
        except InputError as error:
            # A library may keep its cards in one section, and their parameters or its other devices in others.
            lacking = error.__cause__
            if not isinstance(lacking, Undefined) or lacking.name in _definitions(library.top):
                raise
            fuller = next((each for each in _fuller(library) if lacking.name in _definitions(each.top)), None)
            if fuller is None:
                raise
            library, part = fuller, choose_part(fuller, device or part.name, kind)


def _with_part(library: Library, device: str) -> Library:
    """Add the most typical section with which the library has the part."""
    fuller = next((each for each in _fuller(library) if find_parts(each, device)), None)
    if fuller is None:
        name = choose_part(open_library(library.path), device, None).name  # or say that no section has it
        raise InputError(f"corner: {name} is in another corner of {library.path.name} than the one given. Change one.")
    return fuller


def _fuller(library: Library) -> Iterator[Library]:
    """The library with one more section, for each section that does not contradict those that it has."""
    others = [name for name in library.sections if name not in (library.wanted or ())]
    return filter(None, (_joined(library, name) for name in typical_first(others)))


def _joined(library: Library, section: str) -> Library | None:
    """None if the section is an alternative to one in the library: it gives a name another definition."""
    path, wanted = library.path, library.wanted or ()
    if wanted:
        outside, ours, theirs = (_definitions(open_library(path, each).top) for each in ((), wanted, (section,)))
        if any(len({ours[name], theirs[name]} - {outside.get(name)}) > 1 for name in ours.keys() & theirs.keys()):
            return None
    return open_library(path, (*wanted, section))


def _definitions(top: Scope) -> dict[str, Statement | None]:
    cards = {name: first for name, (first, *_) in (top.bins | top.cards).items()}
    named: dict[str, Card | Scope] = {**cards, **top.subcircuits}
    return {**top.declared, **{name: each.statement for name, each in named.items()}}


_SUBCIRCUIT = "vendor_part"


@lru_cache(maxsize=16)
def _translate(library: Library, part: Part, kind: Kind, pins: str | None, has_corner: bool) -> Transistor:
    with library.refusing(f"{part.name} in {library.path.name}"):
        outer = _surroundings(library, part)
        if isinstance(part.definition, Scope):
            transistor = _from_subcircuit(outer, part, part.definition, kind, pins)
        else:
            transistor = _from_card(outer, part, kind, pins)
    used = [library.sections[name] for name in library.wanted or ()]
    corner = "".join(f", section {comment_text(name)}" for name in used)
    heading = f"* {comment_text(part.name)} from {comment_text(library.path.name)}{corner}, rewritten for ngspice"
    warnings = [*library.warnings, *library.top.left_out(), *outer.circuit.warnings]
    if not has_corner and len(used) < len(library.sections):
        warning = (
            f"{library.path.name} has the sections {first_few(library.sections.values())}. {part.name} is taken from "
            f"{' '.join(used)}. Set corner to confirm or change that."
        )
        warnings.insert(0, warning)
    files = dict.fromkeys(each.file for each in library.commands)
    warnings += [f"The simulator commands in {file} were left out." for file in files]
    if strays := [each for each in library.top.elements if len(split_words(each.text)) > 2]:
        warnings.append(f"Lines outside any subcircuit were left out, from {strays[0].place} on.")
    definition = f"{heading}\n{transistor.definition}"
    return replace(transistor, definition=definition, warnings=tuple(warnings), corner=" ".join(used) or None)


def _surroundings(library: Library, part: Part) -> Instance:
    """The scope in which the part is defined, with its default parameters, in a new circuit."""
    options: dict[str, float] = {}
    for statement in library.top.directives:
        if statement.keyword in OPTIONS:
            options |= option_values(Instance(library.top, FlatPart()), statement, ("scale", "tnom"))
    circuit = FlatPart(Conditions(library, options=options), origin=part.name)
    instance = Instance(library.top, circuit)
    for scope in part.scope.outwards()[-2::-1]:
        instance = Instance(scope, circuit, instance)
    return instance


def _from_card(outer: Instance, part: Part, kind: Kind, pins: str | None) -> Transistor:
    if pins is not None and parse_pins(pins, kind, part.name, 3) != list(TERMINALS):
        raise InputError(f"{part.name} is a .model card, which has no pin order to change. Remove pins.")
    circuit = outer.circuit
    nodes = [circuit.new_node() for _ in TERMINALS]
    model = read_model(outer, part.name.lower(), "mos", "vdmos", "bjt")
    if model.family == "bjt":
        circuit.add("Q", nodes, " ".join([circuit.model(model.card()), *assignments(model.instance_values)]))
    else:
        add_mosfet(circuit, nodes, model, model.instance_values)
        if model.family == "mos" and not {"w", "l"} <= set(model.instance_values):
            circuit.warn(
                f"{part.name} does not give both W and L, so SPICE's default of 100 µm applies. "
                "For another size, add W= and L= to the card."
            )
    if len(circuit.elements) > 1:
        _connect(circuit, nodes, list(TERMINALS))
    else:
        circuit.elements[0].nodes = [f"{{{TERMINALS[nodes.index(node)]}}}" for node in circuit.elements[0].nodes]
    return replace(_transistor(part, kind, circuit), max_vgs=model.max_vgs, max_vds=model.max_vds)


def _from_subcircuit(outer: Instance, part: Part, scope: Scope, kind: Kind, pins: str | None) -> Transistor:
    circuit = outer.circuit
    if scope.statement and part.name.lower() in part.scope.repeated:
        circuit.warn(f"{part.name} is defined more than once. The first, at {scope.statement.place}, is used.")
    instance = Instance(scope, circuit, outer)
    nodes = [instance.nodes.setdefault(pin, circuit.new_node()) for pin in scope.pins]
    flatten(scope, instance)
    for warning in (warning for each in instance.walk() for warning in each.scope.left_out()):
        circuit.warn(warning)
    inferred, evidence = infer_pins(scope, kind, circuit, nodes) or (None, "")
    if pins is not None:
        roles = parse_pins(pins, kind, part.name, len(nodes))
        # Other pins altogether may be the other half of a dual.
        if (
            inferred
            and roles != inferred
            and all(a == b or {a, b} <= set(TERMINALS) for a, b in zip(roles, inferred, strict=True))
        ):
            circuit.warn(
                f'The pin order "{spell(roles, kind)}" is likely wrong: going by its {evidence}, '
                f'{part.name} has pins = "{spell(inferred, kind)}".'
            )
    elif inferred:
        roles = inferred
        if roles != list(TERMINALS):
            circuit.warn(
                f'The pin order of {part.name} is taken as "{spell(roles, kind)}", going by its {evidence}. '
                "Set pins to confirm or change it."
            )
    elif len(nodes) == len(TERMINALS):
        roles = list(TERMINALS)
    else:
        raise InputError(
            f"{part.name} has {len(nodes)} pins ({' '.join(scope.pins[:20])}), and its file does not show what each is "
            f"for. Set pins. {how_to_give_pins(kind)}"
        )
    _connect(circuit, nodes, roles)
    return replace(_transistor(part, kind, circuit), pins=tuple(roles))


def _connect(circuit: FlatPart, nodes: list[str], roles: list[str]) -> None:
    """Wire the part's pins to the three of our subcircuit, through the sources that make its m= exact."""
    circuit.origin = "pins"
    # A floating transistor stalls ngspice, so the unused half of a dual is tied off, as it would be on a board.
    spare = spare_nodes(circuit, [node for node, role in zip(nodes, roles, strict=True) if role != UNUSED])
    inner = dict(zip(TERMINALS, circuit.multiplied(list(TERMINALS), "{m-1}"), strict=True))
    inner[BULK] = inner["s"]
    for node, role in zip(nodes, roles, strict=True):
        if role == TEMP:
            # Holding a junction-temperature pin also stops self-heating, which would take seconds to settle.
            # VBIC's thermal node is the rise above the surroundings.
            is_rise = any(each.name[0] == "Q" and each.nodes[4:] == [node] for each in circuit.elements)
            circuit.source("V", [circuit.behind(node, 1e-3), GROUND], 0.0 if is_rise else TEMPERATURE)
        elif role == UNUSED:
            circuit.resistor([node, inner["s"]], 1.0 if node in spare else 1e9)
    circuit.rename({node: inner[role] for node, role in zip(nodes, roles, strict=True) if role in inner})


def _transistor(part: Part, kind: Kind, circuit: FlatPart) -> Transistor:
    lines = [f".model {name} {card}" for card, name in circuit.models.items()]
    if len(circuit.elements) == 1:
        element = circuit.elements[0]
        rest = element.rest.replace("{", "{{").replace("}", "}}")
        instance = " ".join([element.name[0] + "{name}", *element.nodes, rest])
    else:
        instance = f"X{{name}} {{d}} {{g}} {{s}} {_SUBCIRCUIT}"
        lines = [f".subckt {_SUBCIRCUIT} d g s m=1", *(each.line() for each in circuit.elements), *lines, ".ends"]
    return Transistor(part.name, kind, "\n".join(map(_wrapped, lines)), instance, cautions=tuple(circuit.cautions))


def _wrapped(line: str) -> str:
    if ";" in line:
        return line
    return "\n+ ".join(textwrap.wrap(line, 110, break_long_words=False, break_on_hyphens=False))
