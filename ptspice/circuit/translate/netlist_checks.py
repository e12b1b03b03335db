"""What makes a netlist unusable, and what the user can do about it."""

import re
from collections import Counter

from ptspice.circuit.flat_netlist import GROUND, Component
from ptspice.circuit.translate.algebra import constant
from ptspice.circuit.translate.flatten import Encrypted, NoModel
from ptspice.circuit.translate.instance import Instance, Undefined
from ptspice.circuit.translate.library import Library
from ptspice.circuit.translate.names import shown
from ptspice.circuit.translate.statements import ASK_FOR_PLAIN_TEXT
from ptspice.circuit.translate.waveforms import KeepsDriving
from ptspice.errors import InputError

_MEGOHMS = re.compile(r"([Rr]\S*) \S+ \S+ [\d.]+M(?![Ee][Gg])")


def refusal(library: Library, fault: Exception) -> InputError:
    cannot = f"{library.path.name} cannot be used"
    cause = fault.__cause__ or fault
    if isinstance(fault, RecursionError):
        return InputError(f"{cannot}: a function calls itself, or an expression is nested too deeply.")
    if isinstance(fault, Encrypted):
        return InputError(f"{cannot}: the subcircuit {fault} is encrypted. {ASK_FOR_PLAIN_TEXT}")
    if isinstance(cause, KeepsDriving):
        advice = "ptspice measures a reader that oscillates by itself. Remove the source, or give it a DC value."
    elif isinstance(cause, NoModel):
        advice = (
            "In KiCad, give the symbol one under Properties > Simulation Model, or tick Exclude from simulation if "
            "it is a connector or a test point. Then export the netlist again."
        )
    elif isinstance(cause, Undefined):
        advice = _how_to_define(library, cause)
    else:
        advice = "Correct that line."
    return InputError(f"{cannot}: {shown(str(fault))}. {advice}")


def _how_to_define(library: Library, fault: Undefined) -> str:
    if library.top.encrypted:
        return f"Some of the file is encrypted. {ASK_FOR_PLAIN_TEXT}"
    if fault.what == "parameter":
        return " ".join([*library.source.warnings, "Correct the value, or add a .param for it."])
    if fault.what not in ("model", "subcircuit"):
        return "Correct the name."
    for scope in library.top.subcircuits.values():
        if fault.name in scope.cards or fault.name in scope.subcircuits:
            return f"The one inside the subcircuit {scope.name} can be used only there. Copy it to the top level."
    if missing := ", ".join(dict.fromkeys(path.name for path, known in library.source.stamps.items() if not known)):
        return (
            f"It may be in a library that was not found ({missing}). Copy that file next to the netlist, or paste "
            "the part's .model or .subckt into the netlist. A part that is built into LTspice needs its maker's "
            "plain SPICE model instead."
        )
    remedy = "Paste the part's .model or .subckt into the netlist, or add an .include of the file that has it."
    return " ".join([*library.source.warnings, remedy])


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
                f"{file} has two elements named {shown(first.text.partition(' ')[0])}, at {first.place} and "
                f"{second.place}. Rename one, or annotate the schematic and export it again."
            )
    if not any(GROUND in element.nodes for element in elements):
        raise InputError(f"{file} has no ground. Name the reference node 0 or GND.")
    for element in elements:
        check_coupling(element.component(), file)


def doubts(library: Library, top: Instance) -> list[str]:
    """Warn of values that no real part has, and refuse a model that has no meaning at the circuit's temperature."""
    circuit = top.circuit
    temperature = constant(circuit.conditions.temperature, "the temperature")
    cautions = [caution for caution in circuit.cautions if caution.applies(temperature)]
    for caution in cautions:
        if caution.fatal:
            raise InputError(f"{library.path.name} cannot be used at {temperature:g} °C. {caution.warning}")
    warnings = [caution.warning for caution in cautions]
    if negative := [each.label for each in circuit.elements if each.name[0] in "LC" and (each.value or 0) < 0]:
        warnings.append(f"No real capacitor or inductor has a negative value, as these do: {', '.join(negative)}.")
    # Vendors write their subcircuits in capitals, and mean milli.
    if milli := [shown(match[1]) for each in library.top.elements if (match := _MEGOHMS.match(each.text))]:
        warnings.append(f"M is milli to SPICE, so these are in milliohms: {', '.join(milli)}. For megohms write Meg.")
    return warnings


def check_coupling(component: Component, file: str) -> None:
    value = component.value
    if value is not None and component.kind == "K" and abs(value) > 1:
        raise InputError(f"{component.label} in {file} couples by {value:g}. A coupling factor lies between -1 and 1.")
