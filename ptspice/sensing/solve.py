"""A table of readings, sensor by sensor or row by row, into estimates."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from ptspice.arrays import Floats, evenly_picked
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.region import spec_region
from ptspice.circuit.variations import DRIFT, Variation, acts
from ptspice.design.choices import COIL_LOSSES
from ptspice.design.sensing import FrontEnd
from ptspice.errors import InputError, PtspiceError
from ptspice.sensing.board.model import DETECTOR, BoardModel
from ptspice.sensing.board.prior import usual_losses, with_port_curve
from ptspice.sensing.board.stored import board_of
from ptspice.sensing.board.uncertain_parts import Blend, UncertainPart, gain_part, parts_of
from ptspice.sensing.estimate import Estimate
from ptspice.sensing.model_error import NOTABLE_MISS, pair_misreads, with_model_error
from ptspice.sensing.options import ReadoutOptions, SensorRows
from ptspice.sensing.readings import Readings, load_readings
from ptspice.solve.oscillator import Oscillator
from ptspice.solve.runner import Progress

_ONE_PERCENT = 0.01
_COPPER = 3.9e-3  # per kelvin
_SAMPLED_SENSORS, _SAMPLED_ROWS = 3, 12


@dataclass(frozen=True, eq=False)
class Estimates:
    design: Design
    readings: Readings
    options: ReadoutOptions
    estimates: tuple[Estimate, ...]
    """One for each sensor, or for each row of a log, in the order of the rows."""


@dataclass(frozen=True, eq=False)
class BoardEstimates(Estimates):
    """Those by harmonic balance. Its properties are relative changes of R2, at the worst of a sample of the rows."""

    board: BoardModel

    @functools.cached_property
    def by_part(self) -> dict[str, float]:
        """For 1% in each part of a board that is assumed exact."""
        design, variations = self.design, [Variation(name, _ONE_PERCENT) for name in ("L1", "C1", "L2", "C2")]
        parts = parts_of(design, Oscillator(design.board(), "fine", design.run.timeout), variations)
        gain = gain_part("I_tail" if design.gain else "the reader's gain", self.board.curve, _ONE_PERCENT)
        return {name: _ONE_PERCENT * slope for name, slope in self._slopes([*parts, gain]).items()}

    @functools.cached_property
    def by_drift(self) -> dict[str, float]:
        """For 1 pF across the sensor, 10 K, and 1% of the supply, by their keys under [drift]."""
        design = self.design.replace(calibration=None)
        if self.assumes_copper:
            design = design.replace(
                tempco={name: _COPPER for name in COIL_LOSSES.values() if name not in self.lossless}, thermistor=None
            )
        sources = [part for part in design.schematic.flat.components if part.label[0] in "vV" and part.value]
        supply = f"parts.{max(sources, key=lambda part: abs(part.value or 0)).label}" if sources else "V_dd"
        sizes = {"Cp2": 1e-12, "temperature": 10.0, supply: _ONE_PERCENT}
        drifts = [drift for key, size in sizes.items() if acts(design, drift := Variation(DRIFT + key, size))]
        try:
            slopes = self._slopes(parts_of(design, Oscillator(design.board(), "exact", design.run.timeout), drifts))
        except PtspiceError:  # the reading stands, even if the reader cannot be benched a step away
            return {}
        return {key: size * slopes.get(DRIFT + key, 0.0) for key, size in sizes.items()}

    @property
    def assumes_copper(self) -> bool:
        """For the 10 K, where no part has a tempco."""
        design = self.design
        return not (design.tempco.model_fields_set or design.schematic.own_warming(design.temperature + 1))

    @functools.cached_property
    def lossless(self) -> dict[str, float]:
        """Rs1 and Rs2 at the usual Q, where the design gives that coil no loss."""
        return {} if self.design.calibration else usual_losses(self.design.board())

    @functools.cached_property
    def with_loss(self) -> float | None:
        """If those coils had that loss. None if the readings would then give no answer."""
        lossy = replace(self.board, nominal=replace(self.board.nominal, **self.lossless))  # type: ignore[arg-type]
        pairs = zip(self._again(self.board), self._again(lossy), strict=True)
        return max((new.R2 / old.R2 - 1 for old, new in pairs if old.R2 and new.R2), key=abs, default=None)

    def _slopes(self, parts: Sequence[UncertainPart]) -> dict[str, float]:
        board = self.board.joined(replace(part, std=1e-12 * abs(part.step)) for part in parts)
        slopes = [each.R2_by_part for each in self._again(board) if each.R2_by_part]
        return {part.name: max(abs(each[part.name]) for each in slopes) for part in parts} if slopes else {}

    def _again(self, board: BoardModel) -> list[Estimate]:
        """A few rows of each of a few sensors, as they read on another board."""
        groups, first = dict[str | None, list[int]](), self.options.calibrate
        for estimate in self.estimates:
            if estimate.R2:
                groups.setdefault(estimate.sensor, []).extend(estimate.rows)
        samples = {
            name: rows[:first] + [rows[first + index] for index in evenly_picked(len(rows[first:]), _SAMPLED_ROWS)]
            for name, rows in list(groups.items())[:_SAMPLED_SENSORS]
        }
        return SensorRows(self.design, board, self.readings, self.options).read(samples)


def board_to_read(design: Design, conditions: Mapping[str, Floats], buffered: bool = False) -> BoardModel:
    """The calibrated board, if the design has one. `conditions` are the drifts that were measured.

    A design that states its range is read by the bench that its header and its calibrations have, whatever the log.
    """
    refuse_clamped(design.board())
    if buffered and design.calibration:
        raise InputError("A calibration already counts whatever loaded the tank at the time. Leave out --buffered.")
    board = board_of(design, conditions)
    if design.spec.R2 and pair_misreads(design, spec_region(design).corners, calibrated=True):
        board = with_port_curve(board, design)
    return with_buffer(board, design.front_end) if buffered else board


def with_buffer(board: BoardModel, front_end: FrontEnd) -> BoardModel:
    """A difference amplifier puts twice its input resistor across a balanced source, whatever its gain."""
    if board.nominal.series_reader:
        raise InputError("The front end senses the voltage across a parallel reader. Leave out --buffered.")
    # The load comes off the pair's current, so that stability is judged with it too.
    curve = Blend(board.nominal_curve, leak=1 / (2 * front_end.buffer_R))
    tank = replace(board.nominal, Cp1=board.nominal.Cp1 + front_end.buffer_C)
    return replace(board, nominal=tank, nominal_curve=curve)


def refuse_clamped(circuit: Circuit) -> None:
    if not circuit.reader.follows_sensor:
        raise InputError(
            "A transistor pair in a series reader clamps the amplitude, which then hardly follows R2. "
            "To read a sensor, use a parallel reader, or gain = tanh."
        )


def read_board(board: BoardModel, design: Design, readings: Readings) -> list[Estimate]:
    """Each row, as `readout --log` reads it on a board that may be calibrated. It runs no SPICE, and takes some ms."""
    return SensorRows(design, board, readings, ReadoutOptions(log=True)).read(readings.groups())


def read_values(values: Iterable[tuple[float, float]], design: Design, options: ReadoutOptions) -> tuple[Estimate, ...]:
    """What `readout` makes of (amplitude, frequency) pairs."""
    return solve(design, load_readings(values, design), options).estimates


def solve(design: Design, readings: Readings, options: ReadoutOptions, progress: Progress | None = None) -> Estimates:
    board = None if options.method == "paper" else board_to_read(design, readings.conditions, options.buffered)
    if readings.from_codes and not (board and board.column(DETECTOR[0])):
        raise InputError(
            "An ADC code means nothing until the detector's gain and offset are known. Run `ptspice calibrate` on "
            "codes of known resistors, and read with its calibrated.toml."
        )

    def read(board: BoardModel | None) -> tuple[list[Estimate], float]:
        estimates = SensorRows(design, board, readings, options).read(readings.groups(), progress)
        # The deck has no buffer, so SPICE could not stand for a buffered reader. A calibration is to the board itself.
        if board is None or options.buffered or design.calibration:
            return estimates, 0.0
        return with_model_error(design, board, readings, estimates)

    estimates, miss = read(board)
    port = with_port_curve(board, design) if board and miss > NOTABLE_MISS else None
    if board and port and port.nominal_curve is not board.nominal_curve:
        again, other_miss = read(port)
        if other_miss < miss or not any(each.R2 for each in estimates):
            estimates, board = again, port
    found = design, readings, options, tuple(_with_temperature(design, each) for each in estimates)
    return BoardEstimates(*found, board) if board else Estimates(*found)


def _with_temperature(design: Design, estimate: Estimate) -> Estimate:
    if design.thermistor is None or estimate.R2 is None or estimate.R2_std is None:
        return estimate
    thermistor = design.thermistor
    own = thermistor.temperature(estimate.R2)
    heating = (estimate.power or 0.0) / thermistor.dissipation if thermistor.dissipation else 0.0
    std = thermistor.temperature_std(estimate.R2, estimate.R2_std)
    return replace(estimate, temperature=None if own is None else own - heating, temperature_std=std)
