"""One use of a subcircuit: what its names for parameters, functions, models and nodes stand for."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from ptspice.circuit.flat_netlist import GROUND
from ptspice.circuit.translate.algebra import Value, apply, constant, product, total
from ptspice.circuit.translate.flat_part import Element, FlatPart, voltage
from ptspice.circuit.translate.library import Card, Scope
from ptspice.circuit.translate.names import spelling
from ptspice.circuit.translate.statements import Dialect, Statement
from ptspice.circuit.translate.syntax import NUMBER, Call, ModelFault, Probe, Tree, Undefined, parse, quote
from ptspice.constants import BOLTZMANN, ELECTRON_CHARGE, VOLTS_PER_KELVIN, ZERO_CELSIUS

_PREDEFINED: dict[str, Value] = {
    "pi": math.pi,
    "e": math.e,
    "gmin": 1e-12,
    "boltz": BOLTZMANN,
    "echarge": ELECTRON_CHARGE,
    "kelvin": -ZERO_CELSIUS,
    "true": 1.0,
    "false": 0.0,
}
# Tolerances, mismatch and noise, which are taken at their nominal values. With one argument they are centred on zero.
_RANDOM = ("gauss", "agauss", "unif", "aunif", "mc", "flat", "white")
# A semiconductor's starting guess, and the catalogue data that LTspice writes after a part's value.
_UNUSED = ("ic", "tol", "pwr", "v", "irms", "ipk", "mfg", "pn", "type", "noisy")
_NEVER_NEGATIVE = ("abs(", "exp(", "sqrt(", "pow(", "max(abs(")
_LOGICAL = ("<", ">", "<=", ">=", "==", "!=", "&&", "||", "!", "buf", "inv", "u")
# ngspice has one evaluator for parameters and another for behavioural sources. These words call for the second.
BEHAVIOURAL = re.compile(r"\b(?:[vi] ?\(|(?:temper|time|hertz)\b)")
# What the first gets wrong in version 39, so that there is no meaning to follow.
_MISREAD = {
    r"[-+*/^%<>=&|?:] ?- ?(?:[a-z_(]|[\d.]+ ?(?:\*\*|\^))": "a minus sign that follows an operator. Add parentheses",
    r"\?[^:()]*\?": "a choice within the first branch of another. Add parentheses",
    r"[=!]=[^&|?:,()]*[<>]": "one comparison after another. Add parentheses",
    r"\dmil\b": "the suffix mil. Write 25.4u for it",
}
_GROUPING_BRACES = re.compile(r"\{[^{}]*[\w)] ?[-+<>?][^{}]*\}|(?:[/^]|\*\*) ?\{|\} ?(?:\^|\*\*)")
# Each also matches a probe, to keep the braces in a node's name.
_BRACES = re.compile(r"(\b[vi] ?\([^()]*\))|[{}]()")
_OUTER_BRACES = re.compile(r"(\b[vi] ?\([^()]*\))|\{((?:[^{}]|\{[^{}]*\})*)\}")
_RKM = re.compile(r"\d+[kmunpr]\d+")
_SPACED = re.compile(r"[^{'(]* ")
_LITERAL = re.compile(rf"[{{']?[-+]?{NUMBER.pattern}[}}']?", re.A)


@dataclass
class Instance:
    scope: Scope
    circuit: FlatPart
    caller: "Instance | None" = None
    nodes: dict[str, str] = field(default_factory=dict)
    values: dict[str, Value] = field(default_factory=dict)
    """The parameters evaluated so far."""
    given: dict[str, str] = field(default_factory=dict)
    """The expressions on the X line, where they are evaluated inside the subcircuit, as ngspice does."""
    copies: float | None = None
    """The m= that applies to the subcircuit, if any."""
    meters: dict[str, str] = field(default_factory=dict)
    """For each element whose current is read, the name of the source that will measure it."""
    path: str = ""
    """What goes before a name to make its label, such as "Xtag."."""
    elements: dict[str, Element] = field(default_factory=dict)
    children: dict[str, "Instance"] = field(default_factory=dict)
    _evaluating: list[str] = field(default_factory=list)

    @cached_property
    def dialect(self) -> Dialect:
        return self.circuit.conditions.source.dialect_of(self.scope.statement)

    @property
    def is_ngspice(self) -> bool:
        return self.dialect is Dialect.NGSPICE

    def holds(self, statement: Statement) -> bool:
        """Whether the .if blocks around a statement of this scope choose it."""
        return all(bool(self.number(condition)) == wanted for condition, wanted in statement.conditions)

    def count(self, own: Value | None = None, is_formula: bool = False) -> float:
        """How many in parallel an element stands for, whose own m= is `own`."""
        given = 1.0 if own is None else constant(own, "m")
        if given <= 0:
            raise ModelFault("m must be above zero")
        if self.copies is None or not self.is_ngspice:
            return given * (self.copies or 1.0)
        used = given if is_formula and own is not None else self.copies
        if used != given * self.copies and given != self.copies:
            self.circuit.warn(
                f"{self.circuit.origin} has m={used:g}: once a subcircuit is called with m=, ngspice 39 takes either "
                "that or an element's own. To multiply the two, declare m=1 on the .subckt line and use it."
            )
        return used

    @property
    def share(self) -> float:
        """The part of an element's current that its neighbours read: one copy's, though in ngspice all of it."""
        return 1.0 if self.is_ngspice else 1 / self.count()

    def node(self, name: str) -> str:
        circuit = self.circuit
        if self.caller and self._is_global(name):
            return self.caller.node(name)
        node = self.find_node(name)
        if node is None:
            node = self.nodes[name] = circuit.new_node()
        if node not in circuit.node_labels:
            circuit.node_labels[node] = ("" if node == GROUND else self.path) + spelling(name, circuit.origin_text)
        return node

    def find_node(self, name: str) -> str | None:
        if name == "0" or (name == "gnd" and (self.is_ngspice or name not in self.nodes)):
            return GROUND
        if self.caller and self._is_global(name):
            return self.caller.find_node(name)
        owner, inner = self._descend(name)
        return self.nodes.get(name) or (owner.find_node(inner) if owner is not self else None)

    def find_element(self, name: str) -> Element | None:
        """L2 of the subcircuit X1 is x1.l2 or x1:l2, and to ngspice l.x1.l2."""
        owner, inner = (self, name) if name in self.elements else self._descend(re.sub(r"^[a-z][.:]", "", name))
        return owner.elements.get(inner)

    def find_inductor(self, name: str) -> Element | None:
        element = self.find_element(name)
        return element if element and element.name[0] == "L" else None

    def walk(self) -> Iterator["Instance"]:
        """This instance, and all those inside it."""
        yield self
        for child in self.children.values():
            yield from child.walk()

    def _is_global(self, name: str) -> bool:
        return name.startswith("$g_") or name in self.circuit.conditions.global_nodes

    def _descend(self, name: str) -> tuple["Instance", str]:
        """Follow a name's path into the subcircuits, and return the last one with what is left of the name."""
        head, *rest = re.split(r"[.:]", name, maxsplit=1)
        return self.children[head]._descend(rest[0]) if rest and head in self.children else (self, name)

    def meter(self, element: str) -> str:
        if element not in self.meters:
            self.meters[element] = self.circuit.new_name("V")
        return self.meters[element]

    def current(self, element: str) -> Value:
        return product(f"i({self.meter(element)})", self.share)

    def evaluate(self, expression: str, behavioural: bool = False, **arguments: Value) -> Value:
        """`behavioural` is for the expression of a source. In ngspice's dialect a parameter hides an argument."""
        behavioural = self.is_ngspice and (behavioural or bool(BEHAVIOURAL.search(expression)))
        if self.is_ngspice and not behavioural and expression.startswith(("{", "'")):
            self._check_formula(expression)
        if self.is_ngspice:
            arguments = {name: value for name, value in arguments.items() if not self._owner(name)}
        if _RKM.fullmatch(expression):
            self.misread(expression, "drops the digits after a suffix. Write a decimal point")
        return self._value(parse(expression), arguments, behavioural)

    def misread(self, text: str, how: str) -> None:
        """Warn where ngspice makes nonsense of a plain meaning, which is therefore kept."""
        if self.is_ngspice:
            self.circuit.warn(f"{quote(text)} is read as it is meant, but plain ngspice 39 {how}.")

    def formula(self, expression: str) -> Value:
        """Evaluate a source's expression."""
        return self.evaluate(self._without_braces(expression, _OUTER_BRACES), behavioural=True)

    def _without_braces(self, expression: str, braces: re.Pattern[str]) -> str:
        """In some places ngspice drops braces, where other simulators take them for parentheses."""
        if not self.is_ngspice:
            return expression
        bare = braces.sub(r" \1\2 ", expression)
        if _GROUPING_BRACES.search(expression) and parse(bare) != parse(expression):
            self.circuit.warn(
                f"In {self.circuit.origin}, ngspice drops the braces of {quote(expression)}, and so does ptspice. "
                "If they are meant to group, write parentheses."
            )
        return bare

    def number(self, expression: str) -> float:
        return constant(self.evaluate(expression), quote(expression))

    def options(
        self, named: dict[str, str], allowed: tuple[str, ...], unused: tuple[str, ...] = ()
    ) -> dict[str, Value]:
        """Evaluate an element's name=value pairs, and warn of those that are neither `allowed` nor known `unused`."""
        for key in named:
            if key not in (*allowed, *unused, *_UNUSED):
                self.circuit.warn(f"The parameter {quote(key)} of {self.circuit.origin} is ignored.")
        return {key: self.evaluate(expression) for key, expression in named.items() if key in allowed}

    def find_card(self, name: str) -> tuple[Card, "Instance"] | None:
        """A .model, with the instance in which its values are to be evaluated."""
        named = ((card, each) for each in self._visible for card in each.scope.cards.get(name, []))
        return next(((card, each) for card, each in named if each.holds(card.statement)), None)

    def find_bins(self, name: str) -> list[Card]:
        owner = next((each for each in self._visible if name in each.scope.bins), self)
        return [card for card in owner.scope.bins.get(name, []) if owner.holds(card.statement)]

    def find_subcircuit(self, name: str) -> Scope:
        for each in self._visible:
            if name in each.scope.subcircuits:
                return each.scope.subcircuits[name]
        raise Undefined("subcircuit", name)

    @cached_property
    def _callers(self) -> list["Instance"]:
        return [self, *(self.caller._callers if self.caller else [])]

    @cached_property
    def _visible(self) -> list["Instance"]:
        """Where to look for a name: the scopes written around this one, and then any other callers."""
        enclosing = self.scope.outwards()
        return sorted(self._callers, key=lambda each: each.scope not in enclosing)

    def _value(self, tree: Tree, arguments: dict[str, Value], behavioural: bool) -> Value:
        self.circuit.step()
        if isinstance(tree, str):
            return arguments[tree] if tree in arguments else self._parameter(tree, behavioural)
        if isinstance(tree, Probe):
            return self._probe(tree)
        return self._call(tree, arguments, behavioural) if isinstance(tree, Call) else tree

    def _owner(self, name: str) -> "Instance | None":
        """ngspice looks for a parameter in the callers, wherever the subcircuit was written."""
        return next((each for each in (self._callers if self.is_ngspice else self._visible) if each._has(name)), None)

    def _parameter(self, name: str, behavioural: bool) -> Value:
        owner = self._owner(name)
        if owner is None:
            return self._predefined(name)
        value = owner._own(name)
        if behavioural and name in ("pi", "e", "time", "temper"):
            value, defined = self._predefined(name), value
            if isinstance(defined, str) or not math.isclose(defined, constant(value, name), rel_tol=1e-3):
                self.circuit.warn(
                    f"In {self.circuit.origin}, {name} is ngspice's own, and not the .param of that name."
                )
        return value

    def _has(self, name: str) -> bool:
        """Whether the name is this instance's, as seen from the parameter of its own that is being evaluated."""
        # In `.param w={w}` the second w is that of an outer scope.
        if name in self._evaluating or not (name in self.values or name in self.scope.parameters):
            return False
        if self._evaluating and self._evaluating[-1] in self.given and name in self._order:
            return self._order[name] < self._order[self._evaluating[-1]]
        return True

    @cached_property
    def _order(self) -> dict[str, int]:
        """ngspice assigns a subcircuit's plain numbers first, and the rest as their defaults depend on each other."""
        defaults = self.scope.parameters
        depths: dict[str, int] = {}

        def depth(name: str) -> int:
            if name not in depths:
                depths[name] = 0
                needed = set(re.findall(r"(?<![\w.])[a-z_]\w*", defaults[name])) & defaults.keys() - {name}
                depths[name] = 1 + max(map(depth, needed), default=0)
            return depths[name]

        ranked = sorted(defaults, key=lambda name: (not _LITERAL.fullmatch((defaults | self.given)[name]), depth(name)))
        return {name: rank for rank, name in enumerate(ranked)}

    def _own(self, name: str) -> Value:
        replaced, key = self.circuit.conditions.params, self.path.lower() + name
        if name in self.scope.parameters and key in replaced:
            return replaced[key]
        if name not in self.values:
            expression = self.given.get(name, self.scope.parameters[name])
            if self.is_ngspice and not BEHAVIOURAL.search(expression):
                line = None if name in self.given else self.scope.declared.get(name)
                self._check_formula(expression, is_alone=line is not None and line.text.count("=") == 1)
            self._evaluating.append(name)
            try:
                self.values[name] = self.evaluate(expression)
            finally:
                self._evaluating.pop()
        return self.values[name]

    def _check_formula(self, expression: str, is_alone: bool = True) -> None:
        causes = [cause for pattern, cause in _MISREAD.items() if re.search(pattern, expression)]
        if not is_alone and _SPACED.match(expression):
            causes.append("spaces in a value that shares its line. Add braces")
        for cause in causes:
            self.misread(expression.strip("{}"), f"misreads {cause}")

    def _predefined(self, name: str) -> Value:
        conditions = self.circuit.conditions
        if name in conditions.source.unread_parameters:
            raise Undefined("parameter", name)
        if name in ("temp", "temper"):
            return conditions.temperature
        if name == "vt":
            return apply("*", VOLTS_PER_KELVIN, apply("+", conditions.temperature, ZERO_CELSIUS))
        if name == "time":
            self.circuit.timed.append(self.circuit.origin)
            return conditions.time
        if name in _PREDEFINED:
            return _PREDEFINED[name]
        if any(name in each._evaluating for each in self._callers):
            raise ModelFault(f"the parameter {quote(name)} is defined in terms of itself")
        raise Undefined("parameter", name)

    def _probe(self, probe: Probe) -> Value:
        if probe.quantity == "v" and len(probe.names) in (1, 2):
            return voltage(*map(self.node, probe.names))
        if len(probe.names) != 1:
            raise ModelFault("v() takes one or two nodes, and i() one element")
        return self.current(probe.names[0])

    def _call(self, call: Call, arguments: dict[str, Value], behavioural: bool) -> Value:
        def value(tree: Tree) -> Value:
            return self._value(tree, arguments, behavioural)

        name, is_ltspice = call.name, self.dialect is Dialect.LTSPICE
        if name in ("if", "ternary_fcn") and len(call.arguments) == 3:
            condition = self._truth(call.arguments[0], value(call.arguments[0]))
            if not isinstance(condition, str):
                # The other branch may have no value: that is often why the condition is there.
                return value(call.arguments[1 if condition else 2])
            return apply("if", condition, *map(value, call.arguments[1:]))
        match call:
            case Call("ln" | "log", (Call("+", (1.0, Call("exp", (x,))) | (Call("exp", (x,)), 1.0)),)):
                return apply("softplus", value(x))
        values = list(map(value, call.arguments))
        for each in self._visible:
            if name in each.scope.functions:
                names, body = each.scope.functions[name]
                if len(names) != len(values):
                    raise ModelFault(f"the function {name} is given the wrong number of arguments")
                # ngspice's functions are macros, so one sees the arguments of another that calls it.
                bound = (arguments if self.is_ngspice else {}) | dict(zip(names, values, strict=True))
                if self.is_ngspice and not behavioural:
                    self._check_formula(body)
                return self._value(parse(each._without_braces(body, _BRACES)), bound, behavioural)
        if name in ("&&", "||", "!"):
            values = list(map(self._truth, call.arguments, values))
        if name == "^" and is_ltspice:
            if all(map(_is_logical, call.arguments)):
                return apply("!=", *values)
            self.circuit.warn(
                f"In {self.circuit.origin}, ^ is taken as a power, but to LTspice it is an exclusive or (XOR). "
                "Write ** for a power, in LTspice too."
            )
        if name in ("**", "^", "pow", "pwr") and len(values) == 2:
            return self._power(name, values[0], values[1], behavioural)
        if name == "ddt" and len(values) == 1:
            return self.circuit.derivative(values[0])
        if (name in _RANDOM and values) or (name == "limit" and len(values) == 2):
            return values[0] if len(values) > 1 else 0.0
        if name == "limit":
            self.misread("limit(x, a, b)", "takes it for a random number, not a clamp")
        spellings = {"sqrt": "real_sqrt"} if is_ltspice else {"u": "half_step"} if self.is_ngspice else {}
        return apply(spellings.get(name, name), *values)

    def _truth(self, tree: Tree, value: Value) -> Value:
        """To LTspice a number is true above a half, and to the others wherever it is not zero."""
        return apply("buf", value) if self.dialect is Dialect.LTSPICE and not _is_logical(tree) else value

    def _power(self, name: str, base: Value, exponent: Value, behavioural: bool) -> Value:
        """The simulators disagree on the sign of a power of a negative number, so follow the one that it is for."""
        behavioural = behavioural or isinstance(base, str)
        if name == "pwr":
            # In ngspice's own behavioural sources it is PSpice's pwrs.
            return apply("pwrs" if self.is_ngspice and behavioural else "pow", base, exponent)
        size = apply("pow", base, exponent)
        positive = base.startswith(_NEVER_NEGATIVE) if isinstance(base, str) else base >= 0
        if positive or isinstance(exponent, str) or exponent % 2 == 0:
            return size
        if self.dialect is Dialect.LTSPICE or (name == "pow" and not behavioural):
            if exponent % 2 == 1:
                return apply("pwrs", base, exponent)
            # The real part of the complex power.
            return product(size, total(1.0, product(math.cos(math.pi * exponent) - 1, apply("<", base, 0.0))))
        if exponent % 2 == 1:
            self.circuit.warn(
                f"In {self.circuit.origin}, x to the power {exponent:g} is taken as |x| to that power, as ngspice and "
                "PSpice do. LTspice would keep the sign. If the sign is meant, write pwrs(x, y)."
            )
        return size


def _is_logical(tree: Tree) -> bool:
    return isinstance(tree, Call) and tree.name in _LOGICAL
