"""The user's own table of k against distance, measured or from a field solver."""

from pathlib import Path

import numpy as np

from ptspice.arrays import Floats
from ptspice.design.quantity import RATIO, format_quantity
from ptspice.errors import InputError
from ptspice.files.table import read_table

_ALIASES = {
    **dict.fromkeys(("d", "z", "dist", "gap", "separation", "spacing"), "distance"),
    **dict.fromkeys(("κ", "kappa", "k12", "coupling", "coupling coefficient", "coupling factor"), "k"),
}


def read_coupling_table(path: Path) -> tuple[Floats, Floats]:
    """Return the rising distances and the size of k at each. Its sign only tells which way a coil is wound."""
    table = read_table(path, {"distance": "m", "k": RATIO}, aliases=_ALIASES, what="table of k")
    rows: dict[float, tuple[float, int]] = {}
    for distance, k, line in zip(table.numbers["distance"], table.numbers["k"], table.lines, strict=True):
        if distance < 0:
            raise InputError(f"{path}, line {line}: the distance is negative. Give the gap between the coils.")
        if k == 0:
            raise InputError(f"{path}, line {line}: k is 0. Give it more digits, or remove the row.")
        if abs(k) >= 1:
            raise InputError(f"{path}, line {line}: k is {k:g}, but must be below 1. For percent, head it `k (%)`.")
        earlier, earlier_line = rows.setdefault(distance, (k, line))
        if earlier != k:
            raise InputError(
                f"{path}, lines {earlier_line} and {line} give different k at {format_quantity(distance, 'm')}. "
                "Keep one row for each distance."
            )
    if len(rows) < 2:
        raise InputError(f"{path} has k at one distance only. Give two or more, or set k itself.")
    distances = sorted(rows)
    couplings = np.array([rows[distance][0] for distance in distances])
    if couplings.min() < 0 < couplings.max():
        raise InputError(f"{path}: k changes sign, so it passes through 0. Keep the rows on one side of that.")
    return np.array(distances), np.abs(couplings)
