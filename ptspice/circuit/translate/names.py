"""Names as schematic editors write them, such as Net-(Q1-G) and "coil a", made into single words and back."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

from ptspice.circuit.translate.statements import Statement
from ptspice.circuit.translate.syntax import split_words
from ptspice.errors import InputError
from ptspice.wording import first_few

Item = TypeVar("Item")

# Each character that would split a name has a stand-in from Unicode's private area.
_SPLITTERS = "() ,'="
_STAND_INS = "".join(chr(0xE000 + index) for index in range(len(_SPLITTERS)))
_HIDE, _SHOW = str.maketrans(_SPLITTERS, _STAND_INS), str.maketrans(_STAND_INS, _SPLITTERS)
_QUOTED = re.compile(r'"([^"]*)"')
_ODD_NAME = re.compile(r"(?!poly\()[^(){}'=]+(?:\([^()=]*\)[^(){}'=]*|'[^(){}'=]*)+", re.I)
_NODE_COUNTS = {"m": 4, "q": 3, "j": 3, "s": 4, "x": 1000}


def protect_names(statements: list[Statement]) -> list[Statement]:
    """Hide the punctuation in the names of nodes and elements, wherever those names are used."""
    odd: set[str] = set()
    for statement in statements:
        if statement.keyword[0] not in ".*":
            words = statement.text.partition("=")[0].split()[: 1 + _NODE_COUNTS.get(statement.keyword[0], 2)]
            odd |= {word for word in words if _ODD_NAME.fullmatch(word)}
    names = "|".join(map(re.escape, sorted(odd, key=len, reverse=True))) or "(?!)"
    pattern = re.compile(rf"(?<![^ (,])(?:{names})(?![^ ),])", re.I)

    def protect(statement: Statement) -> Statement:
        if statement.keyword.startswith(("*", ".model", ".param", ".func")):
            return statement
        text = _QUOTED.sub(lambda match: match[1].translate(_HIDE) or '""', statement.text)
        return replace(statement, text=pattern.sub(lambda match: match[0].translate(_HIDE), text))

    return [protect(statement) for statement in statements]


def shown(name: str) -> str:
    return name.translate(_SHOW)


def spelling(name: str, text: str) -> str:
    """The lower-case `name` as the statement `text` writes it."""
    found = _spellings(text).get(name)
    if found is None and (match := re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text, re.I)):
        found = match[0]
    return shown(found or name)


@lru_cache(maxsize=4096)
def _spellings(text: str) -> dict[str, str]:
    return {word.lower(): word for word in reversed(split_words(text)[1:])}


def look_up(name: str, known: Mapping[str, Item], missing: str) -> Item:
    """In any case, as SPICE does. If it is not there, the error says `missing` and then the names most like it."""
    spelt, key = {each.lower(): each for each in known}, name.lower()
    if key in spelt:
        return known[spelt[key]]
    inside = [each for each in spelt if each.endswith("." + key)]
    if near := inside[:5] or difflib.get_close_matches(key, spelt, n=5, cutoff=0.5):
        raise InputError(f"{missing} Did you mean {' or '.join(spelt[each] for each in near)}?")
    raise InputError(f"{missing} It has {first_few(spelt.values()) or 'none'}.")
