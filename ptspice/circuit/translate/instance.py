"""One use of a subcircuit: what its names for parameters, functions, models and nodes stand for."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from ptspice.circuit.translate.algebra import Value, apply, constant
from ptspice.circuit.translate.expression import Call, Probe, Tree, parse
from ptspice.circuit.translate.flat_part import GROUND, FlatPart, voltage
from ptspice.circuit.translate.library import Card, Scope
from ptspice.circuit.translate.syntax import ModelFault, quote

TEMPERATURE = "temper"
_BOLTZMANN, _CHARGE, _ZERO_CELSIUS = 1.380649e-23, 1.602176634e-19, 273.15
_PREDEFINED: dict[str, Value] = {
    "temp": TEMPERATURE,
    "temper": TEMPERATURE,
    "time": "time",
    "vt": f"({_BOLTZMANN / _CHARGE:.9g} * ({TEMPERATURE} + {_ZERO_CELSIUS}))",
    "pi": math.pi,
    "e": math.e,
    "gmin": 1e-12,
    "boltz": _BOLTZMANN,
    "echarge": _CHARGE,
    "kelvin": -_ZERO_CELSIUS,
    "true": 1.0,
    "false": 0.0,
}


class Undefined(ModelFault):
    """A name with no definition, which a missing or encrypted file may explain."""

    def __init__(self, what: str, name: str) -> None:
        super().__init__(f"the {what} {quote(name)} is not defined")


@dataclass
class Instance:
    scope: Scope
    circuit: FlatPart
    caller: "Instance | None" = None
    nodes: dict[str, str] = field(default_factory=dict)
    values: dict[str, Value] = field(default_factory=dict)
    """Parameters that the caller gave, and those evaluated so far."""
    meters: dict[str, str] = field(default_factory=dict)
    """For each element whose current is read, the name of the source that will measure it."""
    _evaluating: set[str] = field(default_factory=set)

    def node(self, name: str) -> str:
        if name == "0" or (name == "gnd" and name not in self.nodes):
            return GROUND
        if name.startswith("$g_") and self.caller:
            return self.caller.node(name)
        if name not in self.nodes:
            self.nodes[name] = self.circuit.new_node()
        return self.nodes[name]

    def meter(self, element: str) -> str:
        if element not in self.meters:
            self.meters[element] = self.circuit.new_name("V")
        return self.meters[element]

    def evaluate(self, expression: str) -> Value:
        return self._value(parse(expression), {})

    def number(self, expression: str) -> float:
        return constant(self.evaluate(expression), quote(expression))

    def find_card(self, name: str) -> tuple[Card, "Instance"] | None:
        """A .model, with the instance in which its values are to be evaluated."""
        return next(((each.scope.cards[name], each) for each in self._visible if name in each.scope.cards), None)

    def find_subcircuit(self, name: str) -> Scope:
        for each in self._visible:
            if name in each.scope.subcircuits:
                return each.scope.subcircuits[name]
        raise Undefined("subcircuit", name)

    @cached_property
    def _visible(self) -> list["Instance"]:
        """Where to look for a name: the scopes written around this one, and then any other callers."""
        chain = [self]
        while chain[-1].caller:
            chain.append(chain[-1].caller)
        enclosing = self.scope.outwards()
        return sorted(chain, key=lambda each: each.scope not in enclosing)

    def _value(self, tree: Tree, arguments: dict[str, Value]) -> Value:
        self.circuit.step()
        if isinstance(tree, str):
            return arguments[tree] if tree in arguments else self._parameter(tree)
        if isinstance(tree, Probe):
            return self._probe(tree)
        return self._call(tree, arguments) if isinstance(tree, Call) else tree

    def _parameter(self, name: str) -> Value:
        for each in self._visible:
            if name in each.values:
                return each.values[name]
            # In `.param w={w}` the second w is that of an outer scope.
            if name in each.scope.parameters and name not in each._evaluating:
                each._evaluating.add(name)
                each.values[name] = each.evaluate(each.scope.parameters[name])
                return each.values[name]
        if name in _PREDEFINED:
            return _PREDEFINED[name]
        if any(name in each._evaluating for each in self._visible):
            raise ModelFault(f"the parameter {quote(name)} is defined in terms of itself")
        raise Undefined("parameter", name)

    def _probe(self, probe: Probe) -> Value:
        if probe.quantity == "v" and len(probe.names) in (1, 2):
            return voltage(*map(self.node, probe.names))
        if len(probe.names) != 1:
            raise ModelFault("v() takes one or two nodes, and i() one element")
        return f"i({self.meter(probe.names[0])})"

    def _call(self, call: Call, arguments: dict[str, Value]) -> Value:
        if call.name in ("if", "ternary_fcn") and len(call.arguments) == 3:
            condition = self._value(call.arguments[0], arguments)
            if not isinstance(condition, str):
                # The other branch may have no value: that is often why the condition is there.
                return self._value(call.arguments[1 if condition else 2], arguments)
            return apply("if", condition, *(self._value(tree, arguments) for tree in call.arguments[1:]))
        values = [self._value(tree, arguments) for tree in call.arguments]
        for each in self._visible:
            if call.name in each.scope.functions:
                names, body = each.scope.functions[call.name]
                if len(names) != len(values):
                    raise ModelFault(f"the function {call.name} is given the wrong number of arguments")
                return self._value(parse(body), dict(zip(names, values, strict=True)))
        if call.name == "ddt" and len(values) == 1:
            return self.circuit.derivative(values[0])
        return apply(call.name, *values)
