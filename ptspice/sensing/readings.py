"""Readings of amplitude and frequency, from a file or from Python."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ptspice.arrays import Floats
from ptspice.design.quantity import format_quantity, parse_quantity
from ptspice.errors import InputError
from ptspice.files.table import TEXT, read_table

MAX_ROWS = 100_000
_ALIASES = {"amp": "amplitude", "ampl": "amplitude", "freq": "frequency", "f": "frequency", "t": "time"}
# No mode lies this far from the reader's resonance, so such a frequency has lost its unit.
_FARTHEST = 30


@dataclass(frozen=True, eq=False)
class Readings:
    amplitude: Floats
    frequency: Floats
    places: Sequence[str]
    """Where each one stands, for messages."""
    sensor: Sequence[str] | None = None
    time: Sequence[str] | None = None
    """As it was written, since it may be a date. It is passed on, and takes no part in a fit."""

    def __len__(self) -> int:
        return len(self.amplitude)

    def oscillates(self, row: int) -> bool:
        return bool(self.amplitude[row] and self.frequency[row])

    def groups(self) -> dict[str | None, list[int]]:
        """The rows of each sensor."""
        rows: dict[str | None, list[int]] = {}
        for row in range(len(self)):
            rows.setdefault(self.sensor[row] if self.sensor else None, []).append(row)
        return rows


def load_readings(source: str | Path | Iterable[Any], unit: str, resonance: float) -> Readings:
    """Read a file, a table with the same columns, or (amplitude, frequency) pairs. `unit` is the amplitude's."""
    readings = _from_file(Path(source), unit) if isinstance(source, str | Path) else _from_python(source, unit)
    if len(readings) > MAX_ROWS:
        raise InputError(f"There are {len(readings):,} readings, past the limit of {MAX_ROWS:,}. Split or thin them.")
    for place, amplitude, frequency in zip(readings.places, readings.amplitude, readings.frequency, strict=True):
        if amplitude < 0 or frequency < 0:
            raise InputError(f"{place}: a reading cannot be negative. Give the peak amplitude and the frequency.")
        if frequency and abs(math.log(frequency / resonance)) > math.log(_FARTHEST):
            raise InputError(
                f"{place}: {format_quantity(frequency, 'Hz')} is nowhere near the reader's resonance at "
                f"{format_quantity(resonance, 'Hz')}. Give the unit, as in the heading `frequency (MHz)`, "
                "or give the reader's L1 and C1."
            )
    return readings


def _from_file(path: Path, unit: str) -> Readings:
    wanted, optional = {"amplitude": unit, "frequency": "Hz"}, {"sensor": TEXT, "time": TEXT}
    table = read_table(path, wanted, optional, aliases=_ALIASES, what="table of readings")
    places = [f"{path}, line {line}" for line in table.lines]
    sensor = table.text.get("sensor")
    if sensor and any(sensor) and not all(sensor):
        raise InputError(f"{places[sensor.index('')]}: the sensor is not named. Name it in every row, or in none.")
    amplitude, frequency = table.numbers["amplitude"], table.numbers["frequency"]
    return Readings(amplitude, frequency, places, sensor if sensor and all(sensor) else None, table.text.get("time"))


def _from_python(source: Any, unit: str) -> Readings:
    labels = {}
    try:
        if hasattr(source, "keys"):
            pairs = list(zip(np.atleast_1d(source["amplitude"]), np.atleast_1d(source["frequency"]), strict=True))
            labels = {name: [str(cell) for cell in source[name]] for name in ("sensor", "time") if name in source}
        else:
            pairs = [(amplitude, frequency) for amplitude, frequency in np.atleast_2d(np.array(list(source), object))]
        if not pairs or any(len(cells) != len(pairs) for cells in labels.values()):
            raise ValueError
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "These are no readings. Give a file's path, a list of (amplitude, frequency) pairs, "
            "or a table with the equally long columns amplitude and frequency."
        ) from None
    numbers = np.array([(parse_quantity(amplitude, unit), parse_quantity(f, "Hz")) for amplitude, f in pairs])
    return Readings(numbers[:, 0], numbers[:, 1], [f"reading {row + 1}" for row in range(len(pairs))], **labels)
