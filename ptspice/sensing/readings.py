"""A table of readings, from a file or from Python."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.design import Design
from ptspice.circuit.variations import DRIFT, Variation, acts, drifts_of
from ptspice.design.named import Parts
from ptspice.design.quantity import RATIO, format_quantity, parse_quantity
from ptspice.design.sensing import FrontEnd, Noise
from ptspice.errors import InputError
from ptspice.files.table import TEXT, Columns, MissingColumnError, read_table
from ptspice.sensing.board.budget import EXACT
from ptspice.sensing.board.model import SENSOR, BoardModel
from ptspice.sensing.board.uncertain_parts import STEP, nominal_value
from ptspice.sensing.meter import Measured
from ptspice.wording import listed

MAX_ROWS = 100_000
_ALIASES = {"amp": "amplitude", "ampl": "amplitude", "freq": "frequency", "f": "frequency", "t": "time"}
_KNOWN_ALIASES = {"r": "R2", "resistor": "R2", "resistance": "R2"}
_KINDS = list(itertools.product(("amplitude", "code"), ("frequency", "count")))
_READ = ("amplitude", "frequency", "amplitude2", "frequency2")
_LABELS = ("sensor", "time", "board")
# No mode lies this far from the reader's resonance, so such a frequency has lost its unit.
_FARTHEST = 30
_SAME_MODE = 0.005  # two frequencies as close as this
_KELVIN_STEP = 10.0


@dataclass(frozen=True, eq=False)
class Readings:
    values: Floats
    """[row, mode, amplitude or frequency]. NaN for a mode that was not read."""
    places: Sequence[str]
    """Where each one stands, for messages."""
    R2: Floats | None = None
    """The known resistors, in readings that are for a calibration."""
    conditions: Mapping[str, Floats] = field(default_factory=dict)
    """Each drift that was measured, by its key in lower case."""
    steps: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    """What each column of `values` was rounded to."""
    from_codes: bool = False
    """Whether the amplitudes are the volts at the ADC, and not yet those of the tank."""
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """`sensor`, `board` and `time`, as they were written. A time may be a date, and takes no part in a fit."""
    time_unit: str = ""
    faults: Mapping[int, str] = field(default_factory=dict)
    """Why a row of a log cannot be read."""
    warnings: Sequence[str] = ()
    unused: Sequence[str] = ()
    """The headings of the other columns."""

    @classmethod
    def of(cls, rows: Any, R2: Floats | None = None) -> "Readings":
        """From rows of an amplitude and a frequency, and perhaps those of the other mode."""
        given = np.array(rows, float).reshape(len(rows), -1, 2)
        values = np.pad(given, ((0, 0), (0, 2 - given.shape[1]), (0, 0)), constant_values=np.nan)
        return cls(values, [f"reading {row + 1}" for row in range(len(values))], R2)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def amplitude(self) -> Floats:
        return self.values[:, 0, 0]

    @property
    def frequency(self) -> Floats:
        return self.values[:, 0, 1]

    @functools.cached_property
    def both(self) -> np.ndarray:
        """Which rows have both modes."""
        return np.asarray(np.isfinite(self.values[:, 1, 1]))

    def oscillates(self, row: int) -> bool:
        return row not in self.faults and bool(self.amplitude[row] and self.frequency[row])

    def groups(self, label: str = "sensor") -> dict[str | None, list[int]]:
        """The rows of each sensor, or of each board."""
        names, rows = self.labels.get(label), dict[str | None, list[int]]()
        for row in range(len(self)):
            rows.setdefault(names[row] if names else None, []).append(row)
        return rows

    def taken(self, rows: Sequence[int]) -> "Readings":
        """Some rows of a table that has no faults."""
        return replace(
            self,
            values=self.values[list(rows)],
            places=[self.places[row] for row in rows],
            R2=None if self.R2 is None else self.R2[list(rows)],
            conditions={key: values[list(rows)] for key, values in self.conditions.items()},
            labels={name: [cells[row] for row in rows] for name, cells in self.labels.items()},
        )

    def as_rows(self, board: BoardModel | None) -> list[dict[str, float | None]]:
        """For a report. ADC codes become the amplitudes that this board makes of them."""
        values = self.values[:, : 1 + bool(self.both.any())].copy()
        if board and self.from_codes:
            values[..., 0] = board.amplitude(values[..., 0], board.centre)
        rows = values.reshape(len(values), -1).tolist()
        return [
            {name: None if math.isnan(cell) else cell for name, cell in zip(_READ, row, strict=False)} for row in rows
        ]

    def measured(self, board: BoardModel, noise: Noise, rows: Any) -> Measured:
        """What the estimator takes. `rows` is [group, row]."""
        rows = np.asarray(rows)
        values = self.values[rows][:, :, : 1 + bool(self.both[rows].any())]
        lacking = np.isnan(values)
        values = np.where(lacking, values[:, :, :1], values)
        read = values[..., 0] if self.from_codes else board.as_read(values[..., 0])
        centre = np.tile(board.centre, (*rows.shape, 1))
        for index, part in enumerate(board.parts, SENSOR):
            if part.is_measured and (key := part.name.removeprefix(DRIFT).lower()) in self.conditions:
                centre[..., index] = part.deviation_at(self.conditions[key][rows])
        steps = self.steps[: values.shape[2]] / values
        if self.from_codes:
            steps[..., 0] = (
                board.amplitude(read * (1 + steps[..., 0]), board.centre) / board.amplitude(read, board.centre) - 1
            )
        own = np.maximum([noise.amplitude, noise.frequency], EXACT)
        sigmas = np.where(lacking, np.inf, np.hypot(own, steps / math.sqrt(12)))
        # Rounding averages out only as far as the noise carries a reading from one step to the next.
        common = (
            steps / math.sqrt(12) * np.exp(-2 * (math.pi * own / (np.abs(steps) + 1e-12)) ** 2) * (rows.shape[1] > 1)
        )
        return Measured(read, math.tau * values[..., 1], sigmas, common, centre)


def raw_units(front: FrontEnd) -> tuple[float, float]:
    """The volts of one code of the ADC, and the hertz of one count."""
    return front.adc_reference / 2**front.adc_bits, front.divider / front.gate_time


def drifts_in(design: Design, keys: Iterable[str]) -> list[Variation]:
    """The design's drifts, and one for each of these measured keys that it lacks."""
    drifts = drifts_of(design)[0]
    own = {drift.key.lower() for drift in drifts}
    others = [design.drift.canonical_key(key) for key in keys if key.lower() not in own]
    added = [Variation(DRIFT + key, _KELVIN_STEP if key == "temperature" else STEP) for key in others]
    return drifts + [drift for drift in added if acts(design, drift)]


def load_readings(
    source: str | Path | Iterable[Any], design: Design, known: bool = False, log: bool = False
) -> Readings:
    """Read a file, a table with the same columns, or rows of (amplitude, frequency).

    With `known`, each reading also has its R2, which comes first. In a `log`, a bad row spoils only itself.
    """
    tank, front = design.board().network, design.front_end
    table, kinds, places = _table(
        source if isinstance(source, str | Path) else _as_columns(source, known), design, known
    )
    if len(places) > MAX_ROWS:
        raise InputError(f"There are {len(places):,} readings, past the limit of {MAX_ROWS:,}. Split or thin them.")
    names, faults, warnings = [*kinds, *(f"{kind}2" for kind in kinds)], dict(table.faults), []
    if (names[2] in table.numbers) != (names[3] in table.numbers):
        raise InputError(f"The other mode needs both {names[2]} and {names[3]}. Add the missing column.")
    given = np.column_stack([table.numbers.get(name, np.full(len(places), np.nan)) for name in names]).reshape(-1, 2, 2)
    raw = np.array([kinds[0] == "code", kinds[1] == "count"])
    units = np.where(raw, raw_units(front), 1.0)
    # The true count lies somewhere within the next one.
    values = (given + np.array([0.0, 0.5 * raw[1]]) * (given > 0)) * units
    steps = np.where(raw, 1.0, np.reshape([table.steps.get(name, 0.0) for name in names], (2, 2))) * units
    values[~(given[:, 1] != 0).all(axis=1) | np.isnan(given[:, 1]).any(axis=1), 1] = np.nan
    if (same := np.abs(values[:, 1, 1] - values[:, 0, 1]) < _SAME_MODE * values[:, 0, 1]).any():
        values[same, 1] = np.nan
        warnings.append(
            f"{places[same.argmax()]}: the reader did not change its mode, so only the first one was used"
            f"{f', as in {same.sum() - 1:,} more rows' * bool(same.sum() > 1)}. Hop with a larger step of C1."
        )

    def refuse(wrong: np.ndarray, reason: str) -> None:
        for row in np.flatnonzero(wrong.reshape(len(places), -1).any(axis=1)).tolist():
            faults.setdefault(row, f"{places[row]}: {reason.replace('VALUE', _hertz(values[row, :, 1], wrong[row]))}")

    refuse(values < 0, "a reading cannot be negative. Give the peak amplitude and the frequency.")
    resonance, frequency = tank.omega1 / math.tau, values[..., 1]
    remedy = "Give the unit, as in the heading `frequency (MHz)`"
    if raw[1]:
        remedy = "Check front_end.divider and gate_time, and that no point in a count marks thousands"
    refuse(
        (frequency > 0) & ((frequency > _FARTHEST * resonance) | (frequency < resonance / _FARTHEST)),
        f"VALUE is nowhere near the reader's resonance at {format_quantity(resonance, 'Hz')}. {remedy}, "
        "or give the reader's L1 and C1.",
    )
    refuse(raw[0] & (given[..., 0] >= 2**front.adc_bits - 1), "the ADC is at its full scale. Check front_end.adc_bits.")
    # A column with nothing in it was not measured.
    others = {key: column for key, column in table.numbers.items() if key not in (*names, "R2")}
    conditions = {key: column for key, column in others.items() if not np.isnan(column).all()}
    for drift in drifts_in(design, conditions):
        if (column := conditions.get(drift.key, conditions.get(drift.key.lower()))) is not None:
            nominal = nominal_value(design, drift)
            with np.errstate(all="ignore"):
                far = np.abs(column / nominal - 1) >= 0.9 if drift.is_ratio else np.abs(column - 50) > 150
            reason = f"{drift.key} is missing, or far from the design's {nominal:g}. Check its unit."
            refuse(far | np.isnan(column), reason)
    if table.cut_short:
        warnings.append(f"{places[-1]}: the last row looks cut short. If it is whole, end it with a line break.")
        faults |= {len(places) - 1: f"{places[-1]}: the row is cut short."} if log else {}
    if faults and (not log or len(faults) == len(places)):
        raise InputError(faults[min(faults)])
    good = np.array([row not in faults for row in range(len(places))])
    values[~good] = np.nan
    return Readings(
        values,
        places,
        table.numbers.get("R2") if known else None,
        {key.lower(): np.where(good, column, column[good][0]) for key, column in conditions.items()},
        steps,
        bool(raw[0]),
        _labels(table, places, good, known),
        table.text_units.get("time", ""),
        faults,
        warnings,
        [name for name in table.text if name not in _LABELS],
    )


def _hertz(frequencies: Floats, wrong: Any) -> str:
    return format_quantity(float(frequencies[np.argmax(wrong) % 2]), "Hz")


def _labels(table: Columns, places: Sequence[str], good: np.ndarray, known: bool) -> dict[str, Sequence[str]]:
    labels: dict[str, Sequence[str]] = {"time": table.text["time"]} if "time" in table.text else {}
    for name in ("sensor", "board")[: 1 + known]:
        if any(cells := table.text.get(name, [])):
            if unnamed := [row for row, cell in enumerate(cells) if good[row] and not cell]:
                raise InputError(f"{places[unnamed[0]]}: the {name} is not named. Name it in every row, or in none.")
            labels[name] = [cell if sound else cells[good.argmax()] for cell, sound in zip(cells, good, strict=True)]
    return labels


def _table(source: Any, design: Design, known: bool) -> tuple[Columns, tuple[str, str], list[str]]:
    """The columns, which kinds of amplitude and frequency they have, and where each row stands."""
    units = {"R2": "Ω", "amplitude": design.board().unit, "frequency": "Hz", "code": RATIO, "count": RATIO}
    drifts = [drift for drift in drifts_of(design)[0] if drift.key not in ("R2", "k")]
    conditions = {drift.key: _unit_of(drift.key) for drift in drifts}
    if design.drift.model_fields_set or design.tempco.model_fields_set:
        conditions |= {"temperature": "°C", "V_dd": "V"}
    missing = []
    for kinds in _KINDS:
        required = {name: units[name] for name in ("R2",) * known + kinds}
        optional = {f"{kind}2": units[kind] for kind in kinds} | dict.fromkeys(_LABELS, TEXT) | conditions
        try:
            table = _columns(source, required, optional)
        except MissingColumnError as error:
            missing.append(error)
            continue
        # A netlist's part is named for nothing else, so its column counts even without [drift].
        parts = [name.split()[0] for name in table.text if name.lower().startswith(("parts.", "params."))]
        if parts and design.netlist:
            table = _columns(source, required, optional | {name.lower(): _unit_of(name) for name in parts})
        where = f"{source}, line" if isinstance(source, str | Path) else "reading"
        return table, kinds, [f"{where} {line}" for line in table.lines]
    raise InputError(f"{missing[0]} Raw values go in the columns code and count.")


def _unit_of(key: str) -> str:
    table, _, name = key.partition(".")
    quantity = Parts.quantity_of(name) if table.lower() == "parts" else None if name else Design.quantity_of(key)
    return quantity.unit if quantity else "V" if key == "threshold_mismatch" else RATIO


def _columns(source: Any, required: dict[str, str], optional: dict[str, str]) -> Columns:
    if isinstance(source, str | Path):
        aliases = _ALIASES | (_KNOWN_ALIASES if "R2" in required else {})
        return read_table(source, required, optional, aliases=aliases, what="table of readings", log=True)
    units = {name.lower(): (name, unit) for name, unit in (required | optional).items()}
    if not {name.lower() for name in required} <= {name.lower() for name in source}:
        raise MissingColumnError(_no_readings("R2" in required))
    table = Columns({}, {}, list(range(1, 1 + len(next(iter(source.values()))))), {})
    for typed, cells in source.items():
        name, unit = units.get(typed.lower(), (typed, TEXT))
        if unit == TEXT:
            table.text[name] = list(map(str, cells))
            continue
        table.numbers[name] = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            try:
                if name in required or (cell is not None and cell == cell):  # NaN stands for an empty cell
                    table.numbers[name][row] = parse_quantity(cell, unit)
            except InputError as error:
                table.faults.setdefault(row, f"reading {row + 1}, {name}: {error}")
    return table


def _as_columns(source: Any, known: bool) -> dict[str, Any]:
    names = ("R2",) * known + _READ
    try:
        if hasattr(source, "keys"):
            columns = {str(name): np.atleast_1d(np.array(source[name], object)) for name in source.keys()}  # noqa: SIM118
        else:
            rows = np.atleast_2d(np.array(list(source), object))
            columns = dict(zip(names if rows.shape[1] > len(names) - 2 else names[:-2], rows.T, strict=True))
        count = next(len(cells) for name, cells in columns.items() if name.lower() in ("frequency", "count"))
        used = {name.lower() for name in (*names, *_LABELS, "code", "count")}
        if not count or any(len(cells) != count for name, cells in columns.items() if name.lower() in used):
            raise ValueError
    except (KeyError, TypeError, ValueError, StopIteration):
        raise InputError(_no_readings(known)) from None
    return {name: cells for name, cells in columns.items() if len(cells) == count}


def _no_readings(known: bool) -> str:
    wanted = ["R2"] * known + ["amplitude", "frequency"]
    return (
        f"These are no readings. Give a file's path, a list of ({', '.join(wanted)}) "
        f"{'triples' if known else 'pairs'}, or a table with the equally long columns {listed(wanted)}."
    )
