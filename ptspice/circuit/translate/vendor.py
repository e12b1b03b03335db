"""One part of a user's model file as a three-pin transistor.

None of the file's text reaches a deck. The part is parsed, and written anew from its numbers and structure.
"""

import textwrap
from dataclasses import replace

from ptspice.circuit.flat_netlist import GROUND, comment_text
from ptspice.circuit.transistor import Transistor
from ptspice.circuit.translate.cards import read_model
from ptspice.circuit.translate.conditions import TEMPERATURE, Conditions
from ptspice.circuit.translate.directives import option_values
from ptspice.circuit.translate.flat_part import FlatPart
from ptspice.circuit.translate.flatten import Encrypted, flatten
from ptspice.circuit.translate.instance import Instance, Undefined
from ptspice.circuit.translate.library import OPTIONS, Library, Scope
from ptspice.circuit.translate.model import assignments
from ptspice.circuit.translate.parts import Part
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
from ptspice.circuit.translate.statements import ASK_FOR_PLAIN_TEXT
from ptspice.circuit.translate.syntax import ModelFault, split_words
from ptspice.design.choices import Kind
from ptspice.errors import InputError

_SUBCIRCUIT = "vendor_part"


def translate(library: Library, part: Part, kind: Kind, pins: str | None) -> Transistor:
    cannot = f"{part.name} in {library.path.name} cannot be used"
    try:
        if isinstance(part.definition, Scope):
            return _from_subcircuit(library, part, part.definition, kind, pins)
        return _from_card(library, part, kind, pins)
    except Encrypted:
        raise InputError(f"{cannot}: it is encrypted. {ASK_FOR_PLAIN_TEXT}") from None
    except RecursionError:
        raise InputError(f"{cannot}: a function calls itself, or an expression is nested too deeply.") from None
    except ModelFault as fault:
        advice = ["Correct the file, or use another model of the part."]
        cause = fault.__cause__ or fault
        if isinstance(cause, Undefined):
            advice = [
                *library.source.warnings,
                "Add its definition to the file, or an .include of the file that has it.",
            ]
            if library.top.encrypted:
                advice = [f"Some of the file is encrypted. {ASK_FOR_PLAIN_TEXT}"]
        raise InputError(f"{cannot}: {fault}. {' '.join(advice)}") from cause


def _surroundings(library: Library, part: Part) -> Instance:
    """The scope in which the part is defined, with its default parameters, in a new circuit."""
    options: dict[str, float] = {}
    for statement in library.top.directives:
        if statement.keyword in OPTIONS:
            options |= option_values(Instance(library.top, FlatPart()), statement, ("scale", "tnom"))
    unread = frozenset(library.source.unread_parameters)
    circuit = FlatPart(Conditions(options=options, unread_parameters=unread), origin=part.name)
    instance = Instance(library.top, circuit)
    for scope in part.scope.outwards()[-2::-1]:
        instance = Instance(scope, circuit, instance)
    return instance


def _from_card(library: Library, part: Part, kind: Kind, pins: str | None) -> Transistor:
    if pins is not None and parse_pins(pins, kind, part.name, 3) != list(TERMINALS):
        raise InputError(f"{part.name} is a .model card, which has no pin order to change. Remove pins.")
    outer = _surroundings(library, part)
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
    return replace(_transistor(library, part, kind, circuit), max_vgs=model.max_vgs, max_vds=model.max_vds)


def _from_subcircuit(library: Library, part: Part, scope: Scope, kind: Kind, pins: str | None) -> Transistor:
    outer = _surroundings(library, part)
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
    return replace(_transistor(library, part, kind, circuit), pins=tuple(roles))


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
            circuit.voltage_source([circuit.behind(node, 1e-3), GROUND], 0.0 if is_rise else TEMPERATURE)
        elif role == UNUSED:
            circuit.resistor([node, inner["s"]], 1.0 if node in spare else 1e9)
    circuit.rename({node: inner[role] for node, role in zip(nodes, roles, strict=True) if role in inner})


def _transistor(library: Library, part: Part, kind: Kind, circuit: FlatPart) -> Transistor:
    lines = [f".model {name} {card}" for card, name in circuit.models.items()]
    if len(circuit.elements) == 1:
        element = circuit.elements[0]
        rest = element.rest.replace("{", "{{").replace("}", "}}")
        instance = " ".join([element.name[0] + "{name}", *element.nodes, rest])
    else:
        instance = f"X{{name}} {{d}} {{g}} {{s}} {_SUBCIRCUIT}"
        lines = [f".subckt {_SUBCIRCUIT} d g s m=1", *(each.line() for each in circuit.elements), *lines, ".ends"]
    corner = "".join(f", section {comment_text(library.source.sections[name])}" for name in library.source.wanted or ())
    heading = f"* {comment_text(part.name)} from {comment_text(library.path.name)}{corner}, rewritten for ngspice"
    definition = "\n".join([heading, *map(_wrapped, lines)])
    warnings = [*library.source.warnings, *library.top.left_out(), *circuit.warnings]
    files = dict.fromkeys(each.file for each in library.source.commands)
    warnings += [f"The simulator commands in {file} were left out." for file in files]
    if strays := [each for each in library.top.elements if len(split_words(each.text)) > 2]:
        warnings.append(f"Lines outside any subcircuit were left out, from {strays[0].place} on.")
    return Transistor(part.name, kind, definition, instance, warnings=tuple(warnings), cautions=tuple(circuit.cautions))


def _wrapped(line: str) -> str:
    if ";" in line:
        return line
    return "\n+ ".join(textwrap.wrap(line, 110, break_long_words=False, break_on_hyphens=False))
