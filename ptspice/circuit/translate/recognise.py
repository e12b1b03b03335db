"""Telling a netlist from a design file or a schematic, by content."""

import contextlib
import re
import sys

from ptspice.circuit.translate.statements import Statement
from ptspice.circuit.translate.syntax import split_words

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_FROM_KICAD = "In KiCad's schematic editor choose File > Export > Netlist, then the SPICE tab, and give that file."
_FROM_ANY = "Export a SPICE netlist from the program that drew it, and give that file."
_SCHEMATICS = (
    (
        r"Version [\d.]+\s+SHEET ",
        "an LTspice schematic",
        "In LTspice choose View > SPICE Netlist, and give the .net file that it writes beside the schematic.",
    ),
    (r"\(kicad_sch\b|EESchema Schematic", "a KiCad schematic", _FROM_KICAD),
    (r"\(kicad_pcb\b", "a KiCad board layout", _FROM_KICAD),
    (
        r"\(export\s+\(version|(?:<\?xml[^>]*>\s*)?<export\b|\( \{ EESchema Netlist",
        "KiCad's netlist for board layout, which has no SPICE models",
        _FROM_KICAD,
    ),
    (r"<\?xml[^>]*>\s*(?:<!DOCTYPE eagle|<eagle)|<Qucs Schematic|v \{xschem|v \d{8} \d\s", "a schematic", _FROM_ANY),
)
_SPICE_LINE = re.compile(r"\.[a-z]{2,}\b|[a-z][^\s=:]*\s+[^\s=:][^\s=]*\s+[^\s=]+\s+[^\s=]|\w+ __\w+$", re.I)
# Enough of a statement to hold its names. A foundry's cards are far longer.
_HEAD = 300
_SUFFIXES = (".cir", ".net", ".sp", ".spi", ".spice", ".ckt")
_TOML_LINE = re.compile(r"\[|[\w.\"'-]+\s*[=:]")


def is_netlist(text: str, suffix: str = "") -> bool:
    """Whether `text` is a circuit, as SPICE text or as a schematic, and not a design file, sound or broken.

    The file's `suffix` decides only where the text has no line of a design file, as after a failed export.
    """
    if schematic_kind(text):
        return True
    with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
        if tomllib.loads(text):
            return False
    lines = [line.strip() for line in text.splitlines()]
    spice = [line for line in lines if _SPICE_LINE.match(line)]
    toml = [line for line in lines if _TOML_LINE.match(line)]
    sure = any(re.match(r"\.(?:end|tran|model|subckt)\b", line, re.I) for line in spice)
    return sure or len(spice) > max(len(toml), 1) or (suffix.lower() in _SUFFIXES and not toml)


def schematic_kind(text: str) -> tuple[str, str] | None:
    """If `text` is a drawing: what it is, and how to get its SPICE netlist."""
    head = text[:2000].lstrip()
    return next(((what, remedy) for pattern, what, remedy in _SCHEMATICS if re.match(pattern, head)), None)


def is_title(first: Statement, others: list[Statement]) -> bool:
    """SPICE takes the first line for a title. It is an element if it joins nodes that the other lines have too."""
    if first.keyword[0] in ".*":
        return False
    words = split_words(first.rest)
    known = {word for each in others if each.keyword[0] != "*" for word in split_words(each.text[:_HEAD].lower())}
    if len(words) < 3 or not first.keyword[0].isalpha() or not set(words[:2]) <= known | {"0", "gnd"}:
        return True
    return not any(word in known or re.match(r"[-+.]?\d|[{'=]", word) for word in words[2:])
