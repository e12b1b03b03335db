"""The words of a SPICE statement: numbers, braces and name=value pairs."""

import math
import re

NUMBER = re.compile(r"(\d+(?:\.\d*)?|\.\d+)(?:e([+-]?\d{1,4}))?(meg|mil|[tgkmuµμnpf]|r(?=\d))?(\d*)[a-zω]*", re.A)
_EXPONENTS = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_MIL = 25.4e-6
_ASSIGNMENT_OR_BRACKET = re.compile(r"(?<![\w.])([a-z_]\w*)\s*(\([\w\s,]*\))?\s*=(?!=)|[({]|[)}]")


class ModelFault(Exception):
    """What is wrong with one statement. Whoever knows its file and line turns this into an InputError."""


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
