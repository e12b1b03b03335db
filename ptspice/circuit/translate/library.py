"""A model file's definitions, sorted by scope and name. Nothing is evaluated until a part needs it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from ptspice.circuit.translate.names import shown
from ptspice.circuit.translate.statements import ASK_FOR_PLAIN_TEXT, ENCRYPTED, Source, Statement
from ptspice.circuit.translate.syntax import ModelFault, Undefined, quote, split_assignments, split_words
from ptspice.errors import InputError

OPTIONS = (".option", ".options", ".opt", ".opts")
_PARAMS = re.compile(r"\b(?:params|param|optional|text) ?:")
_FUNCTION = re.compile(r"([a-z_]\w*) ?\(([\w ,]*)\) ?=?(.*)")
_MODEL = re.compile(r"([^ (]+) ?(?:ako ?: ?([^ (]+))?[ (]*(?:([a-z]+)\b(?! ?=))?(.*)")
_GIVES_M = re.compile(r"[ :,]m ?=")
_BIN = re.compile(r"(.+)\.\d+")
_CONDITIONAL = re.compile(r"\.(if|else ?if|else|endif)\b(.*)")
# The options that are applied to a part.
_PART_OPTIONS = re.compile(r"\.opt\w*(?: (?:scale|tnom) ?= ?\S+)+")
_MAX_NESTING = 20
# These change nothing about a part, so leaving them out needs no mention.
_HARMLESS = {".end", ".ends", ".backanno", ".title", ".protect", ".prot", ".unprotect", ".unprot"}


@dataclass(frozen=True)
class Card:
    """A .model statement."""

    name: str
    type: str
    base: str | None
    """The card that this one is "a kind of" (AKO)."""
    body: str
    statement: Statement


@dataclass(eq=False)
class Scope:
    """A subcircuit, or the top level of a file. Keys are in lower case."""

    name: str = ""
    statement: Statement | None = None
    parent: "Scope | None" = None
    pins: list[str] = field(default_factory=list)
    parameters: dict[str, str] = field(default_factory=dict)
    declared: dict[str, Statement] = field(default_factory=dict)
    """The statement that gives each .param."""
    functions: dict[str, tuple[list[str], str]] = field(default_factory=dict)
    cards: dict[str, list[Card]] = field(default_factory=dict)
    """Of those with one name, the first that no .if block hides is used."""
    bins: dict[str, list[Card]] = field(default_factory=dict)
    """Under NAME, the cards NAME.0, NAME.1..., each of which models one range of sizes."""
    subcircuits: dict[str, "Scope"] = field(default_factory=dict)
    elements: list[Statement] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    """Those inside the subcircuit, then those just above it."""
    directives: list[Statement] = field(default_factory=list)
    """Dot statements that are no part of a device, such as .options."""
    faults: list[str] = field(default_factory=list)
    """What is wrong with the scope's .if blocks. It matters only if the scope is used."""
    repeated: set[str] = field(default_factory=set)
    """Names with more than one definition, of which the first is kept."""
    closed: bool = False
    takes_m: bool = False
    """Whether ngspice gives it a parameter m that it does not declare, and adds m={m} to its elements."""
    open_conditions: list[list[tuple[str, bool]]] = field(default_factory=list)
    """While the file is read: for each .if block that is open, what holds in its present branch."""

    def outwards(self) -> list["Scope"]:
        """This scope, then those that enclose it."""
        return [self, *(self.parent.outwards() if self.parent else [])]

    def called_by(self, call: Statement) -> "Scope | None":
        """The subcircuit that an X line of this scope names."""
        name = (split_call(call.rest)[0] or [""])[-1]
        return next((outer.subcircuits[name] for outer in self.outwards() if name in outer.subcircuits), None)

    def in_use(self) -> Iterator["Scope"]:
        """This scope, and the subcircuits that it calls at any depth."""
        found = [self]
        for scope in found:
            yield scope
            called = (scope.called_by(each) for each in scope.elements if each.keyword[0] == "x")
            found += [each for each in dict.fromkeys(called) if each and each not in found]

    @property
    def encrypted(self) -> bool:
        return any(statement.keyword == ENCRYPTED for statement in self.directives)

    def left_out(self) -> list[str]:
        """Say which statements of this scope were dropped."""
        dropped = [each for each in self.directives if self.parent or not _PART_OPTIONS.fullmatch(each.text.lower())]
        keywords = dict.fromkeys(each.keyword for each in dropped if each.keyword != ENCRYPTED)
        where = f"in {self.name}" if self.parent else "outside any subcircuit"
        listed = ", ".join(quote(keyword) for keyword in list(keywords)[:8])
        return [f"Statements {where} that are no part of a device were left out: {listed}."] if keywords else []


@dataclass(eq=False)
class Library(Source):
    top: Scope = field(default_factory=Scope)
    runs_past_end: bool = False
    """Whether it holds statements that follow a netlist's .end."""

    @contextmanager
    def refusing(self, subject: str) -> Iterator[None]:
        """Turn a fault in the file's text into the error that its user sees."""
        try:
            yield
        except RecursionError:
            cause = "a function calls itself, or an expression is nested too deeply"
            raise InputError(f"{subject} cannot be used: {cause}.") from None
        except ModelFault as fault:
            usual = "Correct that line." if self.is_netlist else "Correct the file, or use another model of the part."
            remedy = self._how_to_define(fault) if isinstance(fault, Undefined) else fault.remedy or usual
            raise InputError(f"{subject} cannot be used: {shown(fault.cause)}. {remedy}") from fault

    def _how_to_define(self, fault: Undefined) -> str:
        if self.top.encrypted:
            return f"Some of the file is encrypted. {ASK_FOR_PLAIN_TEXT}"
        if not self.is_netlist:
            return " ".join([*self.warnings, "Add its definition to the file, or an .include of the file that has it."])
        if fault.what == "parameter":
            return " ".join([*self.warnings, "Correct the value, or add a .param for it."])
        if fault.what not in ("model", "subcircuit"):
            return "Correct the name."
        for scope in self.top.subcircuits.values():
            if fault.name in scope.cards or fault.name in scope.subcircuits:
                return f"The one inside the subcircuit {scope.name} can be used only there. Copy it to the top level."
        if missing := ", ".join(dict.fromkeys(path.name for path, known in self.stamps.items() if not known)):
            return (
                f"It may be in a library that was not found ({missing}). Copy that file next to the netlist, or paste "
                "the part's .model or .subckt into the netlist. A part that is built into LTspice needs its maker's "
                "plain SPICE model instead."
            )
        remedy = "Paste the part's .model or .subckt into the netlist, or add an .include of the file that has it."
        return " ".join([*self.warnings, remedy])


def split_call(line: str) -> tuple[list[str], dict[str, str]]:
    """An element's words, which for an X are its nodes and then its subcircuit, and the values that it gives."""
    leading, named = split_assignments(_PARAMS.sub(" ", line))
    return split_words(leading), named


def sort_statements(statements: list[Statement]) -> Scope:
    top = scope = Scope(closed=True)
    above: list[str] = []
    headings: list[tuple[Scope, list[str]]] = []
    calls: list[tuple[Scope, Statement]] = []
    for statement in statements:
        keyword = statement.keyword
        if keyword.startswith("*"):
            above.append(statement.text.lower())
            scope.comments.append(above[-1])
            continue
        if keyword == ".subckt" and statement.rest:
            scope = _open(statement, scope if len(scope.outwards()) < _MAX_NESTING else top)
            headings.append((scope, above[-15:]))
        elif keyword in (".ends", ".end") and scope.parent:
            scope.closed = True
            scope = scope.parent
        else:
            _file_under(scope, statement)
            calls += [(scope, statement)] if keyword[0] == "x" else []
        above = []
    for subcircuit, comments in headings:
        subcircuit.comments += comments
        # One lost .ends must not hide all the parts after it.
        if subcircuit.parent and not subcircuit.parent.closed:
            top.subcircuits.setdefault(subcircuit.name.lower(), subcircuit)
    # ngspice makes one pass, so an m= does not reach through a call that stands earlier in the file.
    for caller, call in calls:
        if (caller.takes_m or _GIVES_M.search(call.rest)) and (called := caller.called_by(call)):
            called.takes_m = "m" not in called.parameters
    return top


def _open(statement: Statement, parent: Scope) -> Scope:
    name, _, header = statement.text.partition(" ")[2].replace("(", " (", 1).partition(" ")
    pins, parameters = split_assignments(_PARAMS.sub(" ", header.lower()))
    scope = Scope(name, statement, parent, split_words(pins.partition(" *")[0]), parameters)
    if parent.subcircuits.setdefault(name.lower(), scope) is not scope:
        parent.repeated.add(name.lower())
    return scope


def _file_under(scope: Scope, statement: Statement) -> None:
    keyword, rest = statement.keyword, statement.rest
    if scope.open_conditions:
        statement = replace(statement, conditions=tuple(each for block in scope.open_conditions for each in block))
    if conditional := _CONDITIONAL.fullmatch(statement.text.lower()):
        _branch(scope, statement, conditional[1].replace(" ", ""), conditional[2])
    elif keyword == ".model" and (match := _MODEL.fullmatch(rest)):
        name = re.split(r"[ (]", statement.text)[1]
        card = Card(name, match[3] or "", match[2], match[4], statement)
        scope.cards.setdefault(match[1], []).append(card)
        first = scope.cards[match[1]][0].statement
        if not first.conditions and first.rest != rest:
            scope.repeated.add(match[1])
        if binned := _BIN.fullmatch(match[1]):
            scope.bins.setdefault(binned[1], []).append(card)
    elif keyword.startswith(".param"):
        for name, value in split_assignments(rest)[1].items():
            if function := _FUNCTION.fullmatch(name):
                scope.functions[function[1]] = (split_words(function[2]), value)
            else:
                scope.parameters[name], scope.declared[name] = value, statement
    elif keyword in (".func", ".function") and (function := _FUNCTION.fullmatch(rest)):
        scope.functions[function[1]] = (split_words(function[2]), function[3])
    elif not keyword.startswith("."):
        scope.elements.append(statement)
    elif keyword not in _HARMLESS:
        scope.directives.append(statement)


def _branch(scope: Scope, statement: Statement, word: str, condition: str) -> None:
    blocks = scope.open_conditions
    if word == "if":
        blocks.append([(condition, True)])
    elif not blocks:
        scope.faults.append(f"at {statement.place}, .{word} has no .if")
    elif word == "endif":
        blocks.pop()
    else:
        blocks[-1] = [(earlier, False) for earlier, _ in blocks[-1]] + [(condition if word == "elseif" else "1", True)]
