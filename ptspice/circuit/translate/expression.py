"""The grammar of expressions, as the union of ngspice's, LTspice's and PSpice's."""

import re
from dataclasses import dataclass
from functools import lru_cache

from ptspice.circuit.translate.syntax import NUMBER, ModelFault, number_value, quote, split_words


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
_SYMBOL = re.compile(r"[a-z_]\w*|\*\*|[<>=!]=|<>|&&|\|\||[-+*/^<>&|!~?:,(){}]")
_SPELLINGS = {"{": "(", "}": ")", "^": "**", "&": "&&", "|": "||", "~": "!", "<>": "!="}
_PRECEDENCE = {"||": 1, "&&": 2, "==": 3, "!=": 3, "<": 4, ">": 4, "<=": 4, ">=": 4, "+": 5, "-": 5, "*": 6, "/": 6}
_POWER = _PRECEDENCE["**"] = 7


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
            return Call("==", (self._operand(), 0.0))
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
