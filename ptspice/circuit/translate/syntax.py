"""The words of a SPICE statement, and the grammar of expressions as the union of ngspice's, LTspice's and PSpice's."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

NUMBER = re.compile(r"(\d+(?:\.\d*)?|\.\d+)(?:e([+-]?\d{1,4}))?(meg|mil|[tgkmuµμnpf]|r(?=\d))?(\d*)[a-zω]*", re.A)
_EXPONENTS = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_MIL = 25.4e-6
_ASSIGNMENT_OR_BRACKET = re.compile(r"(?<![\w.])([a-z_]\w*)\s*(\([\w\s,]*\))?\s*=(?!=)|[({]|[)}]")


class ModelFault(Exception):
    """What is wrong with some SPICE text. On its way out it gains its line, and then becomes an InputError."""

    def __init__(self, cause: str, remedy: str = "", is_placed: bool = False) -> None:
        self.cause, self.remedy, self.is_placed = cause, remedy, is_placed


class Undefined(ModelFault):
    """A name with no definition, which a missing or encrypted file may explain."""

    def __init__(self, what: str, name: str) -> None:
        super().__init__(f"the {what} {quote(name)} is not defined")
        self.what, self.name = what, name


def quote(text: str) -> str:
    """Show a piece of a user's file in a message: short, and with no control characters."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def number_value(match: re.Match[str]) -> float:
    """The value of a match of NUMBER, by SPICE's rules: m is milli, a unit is ignored, 4k7 is 4.7k and 4r7 is 4.7."""
    digits, exponent, suffix, decimals = match.groups()
    if not exponent and match[0][len(digits) :].startswith("e"):
        raise ModelFault(f"{quote(match[0])} is a number with a broken exponent")
    if decimals:
        if not suffix or exponent or "." in digits:
            raise ModelFault(f"{quote(match[0])} is not a number")
        digits += "." + decimals
    value = float(f"{digits}e{int(exponent or 0) + _EXPONENTS.get(suffix, 0)}")
    if not math.isfinite(value):
        raise ModelFault(f"{quote(match[0])} is too large")
    return value * _MIL if suffix == "mil" else value


def split_words(text: str) -> list[str]:
    """Split at spaces, commas and parentheses. `=` is a word of its own; {...} and '...' stay whole."""
    words = [""]
    depth, quoted = 0, False
    for character in text:
        if not (depth or quoted) and (character.isspace() or character in ",()="):
            words += ["=", ""] if character == "=" else [""]
            continue
        words[-1] += character
        if character == "'":
            quoted = not quoted
        depth = max(0, depth + (character == "{") - (character == "}"))
    return [word for word in words if word]


def split_fields(text: str) -> tuple[list[str], dict[str, list[str]]]:
    """Return the words before the first name=value, and for each name the words that follow it."""
    words = split_words(text)
    leading: list[str] = []
    named: dict[str, list[str]] = {}
    current = leading
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if following == "=":
            current = named[word] = []
        elif word != "=":
            current.append(word)
    return leading, named


def split_assignments(text: str) -> tuple[str, dict[str, str]]:
    """Like `split_fields`, for values that are expressions with no braces. A name keeps any `(arguments)`."""
    starts = []
    depth = 0
    for match in _ASSIGNMENT_OR_BRACKET.finditer(text):
        if match[1] is None:
            depth += 1 if match[0] in "({" else -1
        elif depth == 0:
            starts.append(match)
    ends = [match.start() for match in starts] + [len(text)]
    values = {
        match[1] + (match[2] or ""): text[match.end() : end].strip(" ,")
        for match, end in zip(starts, ends[1:], strict=True)
    }
    return text[: ends[0]], values


@dataclass(frozen=True)
class Call:
    """A function or an operator, with its arguments."""

    name: str
    arguments: tuple["Tree", ...]


@dataclass(frozen=True)
class Probe:
    """v(node), v(node, node) or i(element)."""

    quantity: str
    names: tuple[str, ...]


Tree = float | str | Call | Probe
"""A number, the name of a parameter, a call or a probe."""

_PROBE = re.compile(r"([vi]) ?\(([^()]*)\)")
_SYMBOL = re.compile(r"[a-z_]\w*|\*\*|[<>=!]=|<>|&&|\|\||[-+*/%\\^<>=&|!~?:,(){}]")
_SPELLINGS = {"{": "(", "}": ")", "=": "==", "&": "&&", "|": "||", "~": "!", "<>": "!="}
_RANKS = ("||", "&&", "== !=", "< > <= >=", "+ -", "* / % \\", "** ^")
_PRECEDENCE = {operator: rank for rank, operators in enumerate(_RANKS, start=1) for operator in operators.split()}
_POWER = _PRECEDENCE["**"]


@lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    """Read an expression in lower case. Braces count as parentheses, and quotes as nothing."""
    parser = _Parser(text)
    tree = parser.conditional()
    parser.expect("")
    return tree


def _tokenise(text: str) -> list[Tree]:
    tokens: list[Tree] = []
    position = 0
    while position < len(text):
        if text[position] in " '\"":
            position += 1
            continue
        if match := _PROBE.match(text, position):
            tokens.append(Probe(match[1], tuple(split_words(match[2]))))
        elif match := NUMBER.match(text, position):
            tokens.append(number_value(match))
        elif match := _SYMBOL.match(text, position):
            tokens.append(_SPELLINGS.get(match[0], match[0]))
        else:
            raise ModelFault(f"{quote(text)} is not a number or an expression, because of {quote(text[position])}")
        position = match.end()
    return tokens


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._ahead = ["", *reversed(_tokenise(text))]

    def conditional(self) -> Tree:
        condition = self._binary(1)
        if not self._accept("?"):
            return condition
        chosen = self.conditional()
        self.expect(":")
        return Call("if", (condition, chosen, self.conditional()))

    def expect(self, token: str) -> None:
        if not self._accept(token):
            raise self._fault()

    def _binary(self, least: int) -> Tree:
        left = self._operand()
        while isinstance(operator := self._ahead[-1], str) and _PRECEDENCE.get(operator, 0) >= least:
            self._ahead.pop()
            left = Call(operator, (left, self._binary(_PRECEDENCE[operator] + 1)))
        return left

    def _operand(self) -> Tree:
        token = self._ahead.pop()
        if not isinstance(token, str):
            return token
        if token in ("+", "-"):
            return Call(token, (0.0, self._binary(_POWER)))
        if token == "!":
            return Call("!", (self._operand(),))
        if token == "(":
            inner = self.conditional()
            self.expect(")")
            return inner
        if not token.isidentifier():
            raise self._fault()
        return Call(token, self._arguments()) if self._accept("(") else token

    def _arguments(self) -> tuple[Tree, ...]:
        arguments: list[Tree] = []
        while not self._accept(")"):
            if arguments:
                self.expect(",")
            arguments.append(self.conditional())
        return tuple(arguments)

    def _accept(self, token: str) -> bool:
        found = self._ahead[-1] == token
        if found:
            self._ahead.pop()
        return found

    def _fault(self) -> ModelFault:
        return ModelFault(f"{quote(self._text)} is not a number or an expression")
