"""A subcircuit and all that it calls, as one flat circuit. An element that is not listed here is refused."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import combinations

from ptspice.circuit.flat_netlist import GROUND
from ptspice.circuit.translate import passives, semiconductors, sources
from ptspice.circuit.translate.flat_part import Element
from ptspice.circuit.translate.instance import BEHAVIOURAL, Instance
from ptspice.circuit.translate.library import Scope, split_call
from ptspice.circuit.translate.names import shown, spelling
from ptspice.circuit.translate.statements import ASK_FOR_PLAIN_TEXT, Statement
from ptspice.circuit.translate.syntax import ModelFault, Undefined, quote, split_words

MAX_SUBCIRCUIT_DEPTH = 20

_TRANSLATORS: dict[str, Callable[[Instance, str], Element]] = {
    "r": passives.resistor,
    "c": passives.capacitor,
    "l": passives.inductor,
    "m": semiconductors.mosfet,
    "q": semiconductors.bipolar,
    "j": semiconductors.jfet,
    "d": semiconductors.diode,
    "a": sources.transconductor,
    "b": sources.behavioural,
    **{letter: partial(passives.switch, letter) for letter in "sw"},
    **{letter: partial(sources.independent, letter) for letter in "vi"},
    **{letter: partial(sources.controlled, letter) for letter in "efgh"},
}


@contextmanager
def placed(statement: Statement) -> Iterator[None]:
    """Name the line of any fault that does not yet name one."""
    try:
        yield
    except ModelFault as fault:
        if fault.is_placed:
            raise
        place = statement.place
        if isinstance(fault, Undefined):
            fault.cause = fault.cause.replace(quote(fault.name), quote(spelling(fault.name, statement.text)))
            place += f" ({shown(statement.name)[:40]})"
        fault.cause, fault.is_placed = f"at {place}, {fault.cause}", True
        raise


def flatten(scope: Scope, instance: Instance, depth: int = 0) -> None:
    """Add the elements of `scope` to the circuit of `instance`, whose pins are already mapped."""
    _check(scope, depth)
    circuit = instance.circuit
    # A coupling names inductors, which may come after it.
    for statement in sorted(scope.elements, key=lambda each: each.keyword.startswith("k")):
        circuit.step()
        circuit.origin, circuit.origin_text = instance.path + shown(statement.name), statement.text
        with placed(statement):
            if instance.holds(statement):
                _add(statement, instance, depth)
    for name, meter in instance.meters.items():
        if (element := instance.find_element(name)) is None:
            raise Undefined("element whose current is read,", name)
        _measure(instance, element, meter)
    for name, statement in scope.declared.items():
        with placed(statement):
            if not instance.holds(statement):
                circuit.warn(
                    f"ngspice reads a .param even in a branch of an .if that is not chosen, so {quote(name)} has its "
                    f"last value, from {statement.place}. To choose one, write {{condition ? a : b}}."
                )


def _check(scope: Scope, depth: int) -> None:
    if scope.encrypted:
        what = f"the subcircuit {scope.name}" if depth else "it"
        raise ModelFault(f"{what} is encrypted", ASK_FOR_PLAIN_TEXT, is_placed=True)
    if not scope.closed:
        raise ModelFault(f"the subcircuit {scope.name} has no .ends, so the file may have been cut short")
    if depth > MAX_SUBCIRCUIT_DEPTH:
        raise ModelFault(f"subcircuits call themselves, or nest past the limit of {MAX_SUBCIRCUIT_DEPTH} levels")
    for fault in scope.faults:
        raise ModelFault(fault, is_placed=True)
    if scope.open_conditions:
        raise ModelFault(f"an .if block in {scope.name or 'the top level'} has no .endif")


def _add(statement: Statement, instance: Instance, depth: int) -> None:
    name, line, circuit = statement.keyword, statement.rest, instance.circuit
    if line.startswith("__") and " " not in line:
        raise ModelFault(
            f"{circuit.origin} has no simulation model",
            "In KiCad, give the symbol one under Properties > Simulation Model, or tick Exclude from simulation if "
            "it is a connector or a test point. Then export the netlist again.",
        )
    if change := circuit.conditions.altered.get(circuit.origin.lower()):
        if BEHAVIOURAL.search(line):
            circuit.warn(f"{circuit.origin} has its altered value, although ngspice cannot alter a formula.")
        line += change
    if instance.is_ngspice and instance.count() != 1 and name[0] in "absfhw":
        circuit.warn(
            f"ngspice 39 does not make true copies of {circuit.origin} for its subcircuit's m=, and ptspice follows "
            "it. Call the subcircuit once for each copy."
        )
    if name[0] == "a" and sources.is_potentiometer(instance, line):
        sources.potentiometer(instance, line)
    elif name[0] in _TRANSLATORS and (name[0] != "a" or " ota" in line):
        instance.elements[name] = _TRANSLATORS[name[0]](instance, line)
        instance.elements[name].label = circuit.origin
    elif name[0] == "x":
        _call(instance, name, line, depth)
    elif name[0] == "k":
        _couple(instance, line)
    else:
        raise ModelFault(f"{quote(shown(statement.text))} is not an element that ptspice translates")


def _call(caller: Instance, name: str, line: str, depth: int) -> None:
    circuit = caller.circuit
    words, named = split_call(line)
    *names, subcircuit = words or [""]
    scope = caller.find_subcircuit(subcircuit)
    if len(names) != len(scope.pins):
        raise ModelFault(f"{scope.name} has {len(scope.pins)} pins, but is given {len(names)}")
    child = caller.children[name] = Instance(scope, circuit, caller, path=f"{circuit.origin}.")
    for pin, node in zip(scope.pins, map(caller.node, names), strict=True):
        if child.is_ngspice and pin == "gnd" and node != GROUND:
            circuit.warn(f"To ngspice the name GND is ground even as a pin, so that pin of {circuit.origin} is open.")
        child.nodes.setdefault(pin, node)
    _multiply(caller, child, named)
    if not (child.is_ngspice and (scope.parameters or scope.takes_m)):
        child.values |= {key: caller.evaluate(expression) for key, expression in named.items()}
    else:
        child.given = {key: expression for key, expression in named.items() if key in scope.parameters}
        for key in (key for key in named if key not in child.given):
            circuit.warn(f"{scope.name} has no parameter {quote(key)}, so the value from {circuit.origin} is ignored.")
    flatten(scope, child, depth + 1)
    # An expression may have named one of its nodes before it was expanded.
    for path in [each for each in caller.nodes if each.startswith((f"{name}.", f"{name}:"))]:
        if inner := child.find_node(path[len(name) + 1 :]):
            circuit.rename({caller.nodes.pop(path): inner})


def _multiply(caller: Instance, child: Instance, named: dict[str, str]) -> None:
    """Take an X line's m= from `named`, unless it is one of the subcircuit's own parameters."""
    scope = child.scope
    if "m" in scope.parameters and not (child.is_ngspice and caller.copies):
        child.copies = caller.copies
        return
    count = caller.count(caller.evaluate(named.pop("m", "1")))
    if child.is_ngspice and scope.parameters and not scope.takes_m:
        if "m" in scope.parameters:
            child.values["m"] = count
        elif count != 1:
            child.circuit.warn(
                f"ngspice 39 does not pass m= on to {child.circuit.origin}, and ptspice follows it. "
                "Move the calls that have m= above the subcircuits."
            )
    elif child.is_ngspice and scope.takes_m:
        child.copies = child.values["m"] = count
        if scope.subcircuits and count != 1:
            child.circuit.warn(
                f"All of {child.circuit.origin} is multiplied by its m=, but ngspice 39 stops at the .ends of the "
                f"first subcircuit that is defined inside {scope.name}. Move that one out."
            )
    elif count != 1:
        child.copies = count


def _couple(instance: Instance, line: str) -> None:
    """A line with more than two inductors couples every pair."""
    circuit = instance.circuit
    *names, factor = [word for word in split_words(line) if word not in ("k", "=")] or [""]
    if len(set(names)) < max(len(names), 2):
        raise ModelFault("a coupling needs two inductors and a factor")
    inductors = []
    for name in names:
        if (inductor := instance.find_inductor(name)) is None:
            raise Undefined("inductor", name)
        inductors.append(inductor)
    for first, second in combinations(inductors, 2):
        growth = math.sqrt(first.copies * second.copies) if instance.is_ngspice else 1.0
        if growth != 1:
            circuit.warn(
                f"ngspice works out the mutual inductance of {circuit.origin} before it divides the inductors by "
                f"their m=, so its coupling is {growth:.3g} times that written."
            )
        coupling = circuit.add("K", [], value=instance.number(factor) * growth)
        coupling.label, coupling.couples = circuit.origin, (first.name, second.name)


def _measure(instance: Instance, element: Element, meter: str) -> None:
    """Make the current into `element` readable as that of the voltage source `meter`."""
    if not element.name.startswith("V") or element.is_meter:
        outer, element.nodes[0] = element.nodes[0], instance.circuit.new_node()
        instance.circuit.origin = element.label
        element = instance.circuit.source("V", [outer, element.nodes[0]], 0.0)
    element.name, element.is_meter = meter, True
