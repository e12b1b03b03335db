"""A subcircuit and all that it calls, as one flat circuit. An element that is not listed here is refused."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import combinations

from ptspice.circuit.translate import passives, semiconductors, sources
from ptspice.circuit.translate.algebra import number_text
from ptspice.circuit.translate.flat_part import Element
from ptspice.circuit.translate.instance import Instance, Undefined
from ptspice.circuit.translate.library import PARAMS, Scope
from ptspice.circuit.translate.names import shown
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


class Encrypted(ModelFault):
    """A subcircuit that the part needs cannot be read."""


class PlacedFault(ModelFault):
    """A fault that already names its line."""


class NoModel(ModelFault):
    """KiCad's line for a symbol that has no simulation model."""


@contextmanager
def placed(statement: Statement) -> Iterator[None]:
    """Name the line of any fault that does not yet name one."""
    try:
        yield
    except (PlacedFault, Encrypted):
        raise
    except ModelFault as fault:
        place = statement.place
        if isinstance(fault, Undefined):
            fault.respell(statement.text)
            place += f" ({shown(statement.text.partition(' ')[0])[:40]})"
        raise PlacedFault(f"at {place}, {fault}") from fault


def flatten(scope: Scope, instance: Instance, depth: int = 0) -> None:
    """Add the elements of `scope` to the circuit of `instance`, whose pins are already mapped."""
    _check(scope, depth)
    circuit = instance.circuit
    # A coupling names inductors, which may come after it.
    for statement in sorted(scope.elements, key=lambda each: each.keyword.startswith("k")):
        circuit.step()
        circuit.origin, circuit.origin_text = instance.path + shown(statement.text.partition(" ")[0]), statement.text
        with placed(statement):
            if all(bool(instance.number(condition)) == wanted for condition, wanted in statement.conditions):
                _add(statement, instance, depth)
    for name, meter in instance.meters.items():
        if name not in instance.elements:
            raise Undefined("element whose current is read,", name)
        _measure(instance, instance.elements[name], meter)


def _check(scope: Scope, depth: int) -> None:
    if scope.encrypted:
        raise Encrypted(scope.name)
    if not scope.closed:
        raise ModelFault(f"the subcircuit {scope.name} has no .ends, so the file may have been cut short")
    if depth > MAX_SUBCIRCUIT_DEPTH:
        raise ModelFault(f"subcircuits call themselves, or nest past the limit of {MAX_SUBCIRCUIT_DEPTH} levels")
    for statement, fault in scope.faults:
        raise PlacedFault(f"at {statement.place}, {fault}")
    if scope.open_conditions:
        raise ModelFault(f"an .if block in {scope.name or 'the top level'} has no .endif")


def _add(statement: Statement, instance: Instance, depth: int) -> None:
    name, line = statement.keyword, statement.rest
    if line.startswith("__") and " " not in line:
        raise NoModel(f"{instance.circuit.origin} has no simulation model")
    if name[0] in _TRANSLATORS:
        instance.elements[name] = _TRANSLATORS[name[0]](instance, line)
        instance.elements[name].label = instance.circuit.origin
    elif name[0] == "x":
        _call(instance, name, line, depth)
    elif name[0] == "k":
        _couple(instance, line)
    else:
        raise ModelFault(f"{quote(shown(statement.text))} is not an element that ptspice translates")


def _call(caller: Instance, name: str, line: str, depth: int) -> None:
    leading, named = split_assignments(PARAMS.sub(" ", line))
    *names, subcircuit = split_words(leading) or [""]
    scope = caller.find_subcircuit(subcircuit)
    if len(names) != len(scope.pins):
        raise ModelFault(f"{scope.name} has {len(scope.pins)} pins, but is given {len(names)}")
    nodes = [caller.node(each) for each in names]
    if "m" in named and "m" not in scope.parameters and (count := caller.number(named.pop("m"))) != 1:
        nodes = caller.circuit.multiplied(nodes, number_text(count - 1))
    values = {key: caller.evaluate(expression) for key, expression in named.items()}
    pins = dict(zip(scope.pins, nodes, strict=True))
    caller.children[name] = Instance(scope, caller.circuit, caller, pins, values, path=f"{caller.circuit.origin}.")
    flatten(scope, caller.children[name], depth + 1)
    # An expression may have named one of its nodes before it was expanded.
    for path in [each for each in caller.nodes if each.startswith((f"{name}.", f"{name}:"))]:
        if inner := caller.children[name].find_node(path[len(name) + 1 :]):
            caller.circuit.rename({caller.nodes.pop(path): inner})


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
        inductors.append(inductor.name)
    for pair in combinations(inductors, 2):
        coupling = circuit.add("K", [], value=instance.number(factor))
        coupling.label, coupling.couples = circuit.origin, pair


def _measure(instance: Instance, element: Element, meter: str) -> None:
    """Make the current into `element` readable as that of the voltage source `meter`."""
    if not element.name.startswith("V"):
        outer, element.nodes[0] = element.nodes[0], instance.circuit.new_node()
        instance.circuit.origin = element.label
        element = instance.circuit.voltage_source([outer, element.nodes[0]], 0.0)
    element.name = meter
