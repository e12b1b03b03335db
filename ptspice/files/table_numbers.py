"""The numbers in a table's cells, with decimal commas, grouped digits, prefixes and units."""

import math
import re
import statistics
import unicodedata

from ptspice.design.quantity import parse_quantity
from ptspice.errors import InputError
from ptspice.files.cells import unit_scale

_DIGITS = re.compile(r"([+\-−]?[\d.,]+(?:[ '’]\d{3}(?!\d)[\d.,]*)*)(.*)", re.S)
_GROUPED = re.compile(r"[+\-−]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_ONE_GROUP = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")
_INFIX = re.compile(r"[^\deE\s](\d+)")
_PLAIN = re.compile(r"[+\-−]?[\d.]+(?:e[+-]?\d+)?", re.I)


def decimal_marks(cells: list[str], delimiter: str) -> set[str]:
    """Return the decimal marks that the file shows beyond doubt, as 0,35 does and 1,350 does not."""
    marks = {"."} if delimiter == "," and not any("," in cell for cell in cells) else set()
    for cell in cells:
        if (match := re.match(r"[+\-−]?\d*([.,])\d+(?![\d.,])", cell)) and not _ONE_GROUP.fullmatch(match[0]):
            marks.add(match[1])
    return marks


def last_place(cells: list[str], values: list[float]) -> float:
    """What a column was rounded to: the usual place of a cell's last digit. Trailing zeros are often left off."""
    steps = []
    for cell, value in zip(cells, values, strict=True):
        if value and math.isfinite(value) and (digits := _DIGITS.match(cell.lstrip("'"))):
            whole = re.sub(r"\D", "", digits[1]) + (infix[1] if (infix := _INFIX.match(digits[2])) else "")
            steps.append(abs(value) / max(int(whole or 1), 1))
    return statistics.median_low(steps) if steps else 0.0


def read_number(cell: str, unit: str, scale: float, marks: set[str]) -> float:
    """A cell's value in the SI `unit`. `scale` is that of the heading's unit, and `marks` are the `decimal_marks`."""
    if not cell:
        raise InputError("the cell is empty. Fill it in, or remove the row.")
    text = _with_decimal_point(unicodedata.normalize("NFKC", cell).lstrip("'"), marks)
    value = parse_quantity(text, unit)
    if _PLAIN.fullmatch(text):
        return parse_quantity(value * scale, unit)
    if scale != 1 and not unit_scale(re.split(r"[\d\s]", text)[-1], unit):
        raise InputError(f"{cell!r} has a prefix, and so has the heading. Write its whole unit, or the bare number.")
    return value


def _with_decimal_point(text: str, marks: set[str]) -> str:
    match = _DIGITS.fullmatch(text)
    if not match or (_ONE_GROUP.fullmatch(match[1]) and marks != {","}):
        return text
    digits, rest = match.groups()
    if _ONE_GROUP.fullmatch(digits):
        if "." in digits:
            raise InputError(
                f"{text!r} is ambiguous in a file with decimal commas. "
                f"Write {digits.replace('.', '')}{rest} or {digits.replace('.', ',')}{rest}."
            )
    elif grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    return digits.replace(",", ".") + rest if digits.count(",") == 1 and "." not in digits else digits + rest
