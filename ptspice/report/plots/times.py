"""A log's time column, which is kept as it was typed, as an axis."""

import contextlib
import datetime
from collections.abc import Sequence

import numpy as np

from ptspice.arrays import Floats


def time_axis(cells: Sequence[str], unit: str) -> tuple[Floats, str] | None:
    """The positions and the label. None unless the cells are all numbers, or all ISO dates or times, and they rise."""
    for read, label in ((_numbers, f"time ({unit})" if unit else "time"), (_seconds, f"seconds since {cells[0]}")):
        with contextlib.suppress(TypeError, ValueError):
            times = np.array(read(cells))
            if np.isfinite(times).all() and (np.diff(times) >= 0).all() and times[-1] > times[0]:
                return times, label
    return None


def _numbers(cells: Sequence[str]) -> list[float]:
    return [float(cell.replace(",", ".")) for cell in cells]


def _seconds(cells: Sequence[str]) -> list[float]:
    # A time of day has no date, so any will do.
    moments = [datetime.datetime.fromisoformat(cell if "-" in cell[:5] else f"2000-01-01 {cell}") for cell in cells]
    return [(moment - moments[0]).total_seconds() for moment in moments]
