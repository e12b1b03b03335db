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
from ptspice.wording import listed

MAX_ROWS = 100_000
_ALIASES = {"amp": "amplitude", "ampl": "amplitude", "freq": "frequency", "f": "frequency", "t": "time"}
_KNOWN_ALIASES = {"r": "R2", "resistor": "R2", "resistance": "R2"}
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
    R2: Floats | None = None
    """The known resistors, in readings that are for a calibration."""
    time_unit: str = ""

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


def load_readings(source: str | Path | Iterable[Any], unit: str, resonance: float, known: bool = False) -> Readings:
    """Read a file, a table with the same columns, or (amplitude, frequency) pairs. `unit` is the amplitude's.

    With `known`, each reading also has its R2, which comes first.
    """
    wanted = ({"R2": "Ω"} if known else {}) | {"amplitude": unit, "frequency": "Hz"}
    readings = _from_file(Path(source), wanted) if isinstance(source, str | Path) else _from_python(source, wanted)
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


def _from_file(path: Path, wanted: dict[str, str]) -> Readings:
    aliases = _ALIASES | (_KNOWN_ALIASES if "R2" in wanted else {})
    table = read_table(path, wanted, {"sensor": TEXT, "time": TEXT}, aliases=aliases, what="table of readings")
    places = [f"{path}, line {line}" for line in table.lines]
    sensor = table.text.get("sensor")
    if sensor and any(sensor) and not all(sensor):
        raise InputError(f"{places[sensor.index('')]}: the sensor is not named. Name it in every row, or in none.")
    named = sensor if sensor and all(sensor) else None
    time, time_unit = table.text.get("time"), table.text_units.get("time", "")
    return Readings(**table.numbers, places=places, sensor=named, time=time, time_unit=time_unit)


def _from_python(source: Any, wanted: dict[str, str]) -> Readings:
    labels: dict[str, Any] = {}
    try:
        if hasattr(source, "keys"):
            rows = list(zip(*(np.atleast_1d(source[name]) for name in wanted), strict=True))
            labels = {name: [str(cell) for cell in source[name]] for name in ("sensor", "time") if name in source}
        else:
            rows = [tuple(row) for row in np.atleast_2d(np.array(list(source), object))]
        if {len(row) for row in rows} != {len(wanted)} or any(len(cells) != len(rows) for cells in labels.values()):
            raise ValueError
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"These are no readings. Give a file's path, a list of ({', '.join(wanted)}) "
            f"{'triples' if 'R2' in wanted else 'pairs'}, "
            f"or a table with the equally long columns {listed([*wanted])}."
        ) from None
    numbers = np.array([list(map(parse_quantity, row, wanted.values())) for row in rows])
    places = [f"reading {row + 1}" for row in range(len(rows))]
    return Readings(**dict(zip(wanted, numbers.T, strict=True)), places=places, **labels)
