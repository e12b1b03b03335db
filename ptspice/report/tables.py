"""Tables for the terminal and for spreadsheets, and the numbers in them."""

import csv
import io
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ptspice.design.quantity import engineering, format_quantity
from ptspice.files.stored import FORMAT

WIDTH = 100
MISSING = "–"


@dataclass(frozen=True)
class Grid:
    """A table of finished text, for the terminal or a page."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str = ""
    """`<` or `>` for each column. Columns past its end are aligned left."""

    def side(self, column: int) -> str:
        return self.align[column : column + 1] or "<"

    def __str__(self) -> str:
        lines = [self.headers, *self.rows] if any(self.headers) else self.rows
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(f"{cell:{self.side(i)}{widths[i]}}" for i, cell in enumerate(line)).rstrip() for line in lines
        )


def quantity(value: float | None, unit: str, digits: int = 4) -> str:
    """Like `format_quantity`, but with trailing zeros kept so that a column lines up, and a dash for no value."""
    if value is None:
        return MISSING
    if not value or unit in ("", "°C", "K"):
        return format_quantity(value, unit, digits)
    mantissa, _ = engineering(value, digits)
    decimals = max(digits - len(mantissa.lstrip("-").partition(".")[0]), 0)
    return f"{float(mantissa):.{decimals}f} {format_quantity(value, unit, digits).partition(' ')[2]}"


def percent(value: float | None, decimals: int = 2, sign: str = "+") -> str:
    return MISSING if value is None else f"{round(100 * value, decimals) + 0.0:{sign}.{decimals}f}%"


def paragraph(text: str, label: str = "") -> str:
    return textwrap.fill(label + text, WIDTH, subsequent_indent=" " * min(len(label), 9), break_on_hyphens=False)


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return [paragraph(warning, "Warning: ") for warning in warnings]


def to_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """CSV that ends each row with its format, and in which no text can be taken for a formula by a spreadsheet."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([*map(_inert, columns), "format"])
    writer.writerows([*(_inert(row.get(column)) for column in columns), FORMAT] for row in rows)
    return out.getvalue()


def _inert(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip()[:1] in ("=", "+", "-", "@") or cell[:1] in ("\t", "\r")):
        return "'" + cell
    return cell
