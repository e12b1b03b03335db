"""What every table shares, be it a log of readings or a scope's export: rows, cells, and units in headings."""

import csv
import functools
import re
import unicodedata
from pathlib import Path

from ptspice.design.quantity import parse_quantity
from ptspice.errors import InputError

SPACES = " "
DELIMITERS = (";", "\t", "|", ",", SPACES)
"""In order of trust: a comma may also mark decimals, and a space may be padding."""

_BRACKETED = re.compile(r"(.*?)[ _]*[(\[{]\s*(?:in )?([^()\[\]{}]*?)\s*[)\]}]")
_WORDED = re.compile(r"(.*?)(?:(?:^|[ _])in[ _]| ?/ ?|, ?|[ _])([^\s_/,]+)")
_SPICE_VECTOR = re.compile(r"(?:v|i[a-z]?)\(.*\)", re.I)
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?:(?<![)\]]) [(\[][^\s)\]]*[)\]])?')
_PREFIX_WORDS = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c", "kilo": "k"}
_LONGEST_HEADING = 200


def split_row(line: str, delimiter: str) -> list[str]:
    """Return the trimmed, unquoted cells of one line."""
    if delimiter == SPACES:
        cells = [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([re.sub("[\0\r\n]", "", line)], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def split_heading(heading: str, units: tuple[str, ...]) -> tuple[str, str]:
    """Split `time (ms)`, `time/ms`, `time_ms` or `time in ms` into a name and a unit, which may be empty.

    Whatever is in brackets is taken for a unit. Without brackets, it has to be one of the SI `units`.
    """
    heading = " ".join(unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]).split())
    if is_spice_vector(heading):
        return heading, ""
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2]
    if (match := _WORDED.fullmatch(heading)) and any(unit_scale(match[2], unit) for unit in units):
        return match[1], match[2]
    return heading, ""


def is_spice_vector(name: str) -> bool:
    """Say whether a name is one like V(out) or Id(M1), whose brackets hold no unit."""
    return _SPICE_VECTOR.fullmatch(name) is not None


@functools.lru_cache(maxsize=1024)
def unit_scale(written: str, unit: str) -> float | None:
    """Return how many of the SI `unit` make one `written` (mV, milliseconds), or None if it is no such unit."""
    for word, prefix in _PREFIX_WORDS.items():
        written = re.sub(f"^{word}", prefix, written, flags=re.I)
    # Headings often lose their case, and nobody logs millihertz or megavolts here.
    if written == "mhz" or (unit not in ("Hz", "Ω") and written.startswith("M")):
        written = written[0].swapcase() + written[1:]
    # A bare prefix is a valid typed value, but no unit. It shows by suiting any unit at all.
    if written[:1] in ".,0123456789" or (unit != "m" and _one_of(written, "W") and _one_of(written, "H")):
        return None
    return _one_of(written, unit)


def _one_of(written: str, unit: str) -> float | None:
    try:
        return parse_quantity(f"1 {written}", unit)
    except InputError:
        return None


def refuse_binary(path: Path, text: str, remedy: str) -> None:
    """Refuse a file whose decoded `text` shows that it is a workbook, an image or an instrument's own format."""
    start = text[:4096].rstrip("\0")
    if start.startswith(("PK\x03\x04", "ÐÏ\x11à")):
        raise InputError(f"{path} is a workbook or an archive, not text. {remedy}")
    if len(re.findall("[\0-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise InputError(f"{path} is a binary file, not text. {remedy}")
