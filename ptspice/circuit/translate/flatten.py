"""A subcircuit and all that it calls, as one flat circuit. An element that is not listed here is refused."""

from collections.abc import Callable
from functools import partial

from ptspice.circuit.translate import passives, semiconductors, sources
from ptspice.circuit.translate.algebra import number_text
from ptspice.circuit.translate.flat_part import Element
from ptspice.circuit.translate.instance import Instance, Undefined
from ptspice.circuit.translate.library import PARAMS, Scope
from ptspice.circuit.translate.statements import Statement
from ptspice.circuit.translate.syntax import ModelFault, quote, split_assignments, split_words

MAX_SUBCIRCUIT_DEPTH = 20

_TRANSLATORS: dict[str, Callable[[Instance, str], Element]] = {
    "r": passives.resistor,
    "c": passives.capacitor,
    "l": passives.inductor,
    "s": passives.voltage_switch,
    "w": passives.current_switch,
    "m": semiconductors.mosfet,
    "q": semiconductors.bipolar,
    "j": semiconductors.jfet,
    "d": semiconductors.diode,
    "b": sources.behavioural,
    **{letter: partial(sources.independent, letter) for letter in "vi"},
    **{letter: partial(sources.controlled, letter) for letter in "efgh"},
}
# Leaving these out would keep the elements of every branch.
_CONDITIONALS = (".if", ".elseif", ".else", ".endif")


class Encrypted(ModelFault):
    """A subcircuit that the part needs cannot be read."""


class PlacedFault(ModelFault):
    """A fault that already names its line."""


def flatten(scope: Scope, instance: Instance, depth: int = 0) -> None:
    """Add the elements of `scope` to the circuit of `instance`, whose pins are already mapped."""
    _check(scope, depth)
    circuit = instance.circuit
    for warning in scope.left_out():
        circuit.warn(warning)
    added: dict[str, Element] = {}
    # A coupling names inductors, which may come after it.
    for statement in sorted(scope.elements, key=lambda each: each.keyword.startswith("k")):
        circuit.step()
        circuit.origin = statement.text.partition(" ")[0]
        try:
            _add(statement, instance, added, depth)
        except (PlacedFault, Encrypted):
            raise
        except ModelFault as fault:
            raise PlacedFault(f"at {statement.place}, {fault}") from fault
    for name, meter in instance.meters.items():
        if name not in added:
            raise Undefined("element whose current is read,", name)
        _measure(instance, added[name], meter)


def _check(scope: Scope, depth: int) -> None:
    if scope.encrypted:
        raise Encrypted(scope.name)
    if not scope.closed:
        raise ModelFault(f"the subcircuit {scope.name} has no .ends, so the file may have been cut short")
    if depth > MAX_SUBCIRCUIT_DEPTH:
        raise ModelFault(f"subcircuits call themselves, or nest past the limit of {MAX_SUBCIRCUIT_DEPTH} levels")
    for statement in scope.directives:
        if statement.keyword.partition("(")[0] in _CONDITIONALS:
            raise PlacedFault(f"at {statement.place}, .if blocks are not translated")


def _add(statement: Statement, instance: Instance, added: dict[str, Element], depth: int) -> None:
    name, line = statement.keyword, statement.rest
    if name[0] in _TRANSLATORS:
        added[name] = _TRANSLATORS[name[0]](instance, line)
    elif name[0] == "x":
        _call(instance, line, depth)
    elif name[0] == "k":
        _couple(instance, line, added)
    else:
        raise ModelFault(f"{quote(statement.text)} is not an element that ptspice translates")


def _call(caller: Instance, line: str, depth: int) -> None:
    leading, named = split_assignments(PARAMS.sub(" ", line))
    *names, subcircuit = split_words(leading) or [""]
    scope = caller.find_subcircuit(subcircuit)
    if len(names) != len(scope.pins):
        raise ModelFault(f"{scope.name} has {len(scope.pins)} pins, but is given {len(names)}")
    nodes = [caller.node(name) for name in names]
    if "m" in named and "m" not in scope.parameters and (count := caller.number(named.pop("m"))) != 1:
        nodes = caller.circuit.multiplied(nodes, number_text(count - 1))
    values = {key: caller.evaluate(expression) for key, expression in named.items()}
    flatten(
        scope, Instance(scope, caller.circuit, caller, dict(zip(scope.pins, nodes, strict=True)), values), depth + 1
    )


def _couple(instance: Instance, line: str, added: dict[str, Element]) -> None:
    *names, factor = split_words(line) or [""]
    if len(names) != 2 or not all(name.startswith("l") and name in added for name in names):
        raise ModelFault("a coupling needs two inductors and a factor")
    instance.circuit.add(
        "K", [], " ".join([*(added[name].name for name in names), number_text(instance.number(factor))])
    )


def _measure(instance: Instance, element: Element, meter: str) -> None:
    """Make the current into `element` readable as that of the voltage source `meter`."""
    if not element.name.startswith("V"):
        outer, element.nodes[0] = element.nodes[0], instance.circuit.new_node()
        instance.circuit.origin = element.origin
        element = instance.circuit.voltage_source([outer, element.nodes[0]], 0.0)
    element.name = meter
