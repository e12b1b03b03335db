"""A table of readings, sensor by sensor or row by row, into estimates."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ptspice.arrays import Floats, evenly_picked
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.design.design import Design
from ptspice.errors import InputError
from ptspice.sensing import paper
from ptspice.sensing.board.board import Board
from ptspice.sensing.board.stored import board_of
from ptspice.sensing.buffer import with_buffer
from ptspice.sensing.confirm import with_model_error
from ptspice.sensing.estimate import Estimate
from ptspice.sensing.invert import Inverter
from ptspice.sensing.meter import C2, ImpedanceMeter
from ptspice.sensing.readings import Readings
from ptspice.sensing.what_if import WhatIf, what_if

METHODS = ("harmonic_balance", "paper")
Progress = Callable[[int, int], None]
_SAMPLED_SENSORS, _SAMPLED_ROWS = 3, 12


@dataclass(frozen=True)
class Approach:
    """What is taken to stay the same from one reading to the next, and so where C2 comes from."""

    method: str = METHODS[0]
    log: bool = False
    fixed_c2: bool = False
    fixed_k: bool = False
    calibrate: int = 0
    buffered: bool = False

    def __post_init__(self) -> None:
        if self.fixed_c2 + self.fixed_k + bool(self.calibrate) > 1:
            raise InputError("--fixed-c2, --fixed-k and --calibrate each say where C2 comes from. Keep one.")
        if not isinstance(self.calibrate, int) or self.calibrate < 0 or self.calibrate == 1:
            raise InputError(f"--calibrate {self.calibrate} cannot give C2. Give a number of rows, 2 or more.")
        if self.method == "paper" and (self.fixed_c2 or self.fixed_k or self.calibrate or self.buffered):
            raise InputError("The paper's method takes no option but --log. Leave out --method paper.")

    @property
    def by_row(self) -> bool:
        return self.log or self.fixed_k or bool(self.calibrate)


@dataclass(frozen=True)
class Solution:
    estimates: tuple[Estimate, ...]
    """One for each sensor, or for each row of a log, in the order of the rows."""
    board: Board | None = None
    """None for the paper's method."""
    _what_if: Callable[[], WhatIf] = WhatIf

    @functools.cached_property
    def what_if(self) -> WhatIf:
        """Worked out only if it is shown, since it reads a sample of the readings twice more."""
        return self._what_if()


def make_inverter(design: Design, circuit: Circuit, buffered: bool = False) -> Inverter:
    """For the calibrated board, if the design has one. Its meter then holds the fitted network and curve."""
    refuse_clamped(circuit)
    if buffered and design.calibration:
        raise InputError("A calibration already counts whatever loaded the tank at the time. Leave out --buffered.")
    inverter = _inverter_of(board_of(design, circuit), design)
    return replace(inverter, meter=with_buffer(inverter.meter, design.front_end)) if buffered else inverter


def refuse_clamped(circuit: Circuit) -> None:
    if not circuit.reader.follows_sensor:
        raise InputError(
            "A transistor pair in a series reader clamps the amplitude, which then hardly follows R2. "
            "To read a sensor, use a parallel reader, or gain = tanh."
        )


def read_board(board: Board, design: Design, amplitude: float, frequency: float) -> Estimate:
    """One reading, as `readout` reads it on a board that may be calibrated. It runs no SPICE, and takes some ms."""
    reading = np.array([amplitude]), np.array([math.tau * frequency])
    return _inverter_of(board, design).with_known_capacitance(*reading, board.network.C2, design.noise.C2)


def _inverter_of(board: Board, design: Design) -> Inverter:
    meter = ImpedanceMeter(board.network, board.curve)
    return Inverter(meter, design.noise, expected_range(design, board.nominal), board)


def expected_range(design: Design, tank: Network) -> tuple[float, float]:
    """The spec's R2, or else any that leaves the sensor a resonator (Q > 1), unless the design's own does not."""
    if design.spec.R2:
        return design.spec.R2
    critical = math.sqrt(tank.L2 / tank.C2)
    if tank.gamma > 1:
        return 0.0, math.inf
    return (0.0, critical) if tank.series_sensor else (critical, math.inf)


def solve(
    design: Design, circuit: Circuit, readings: Readings, approach: Approach, progress: Progress | None = None
) -> Solution:
    inverter = None if approach.method == "paper" else make_inverter(design, circuit, approach.buffered)
    estimates, done = [], 0
    for name, rows in readings.groups().items():
        if approach.calibrate > len(rows):
            raise InputError(
                f"--calibrate {approach.calibrate} asks for more than the {len(rows)} rows that there are."
            )
        for estimate in _Sensor(design, circuit, inverter, readings).estimates(rows, approach):
            estimates.append(replace(estimate, sensor=name))
            done += len(estimate.rows)
            if progress:
                progress(done, len(readings))
    # The deck has no buffer, so SPICE could not stand for a buffered reader. A calibration is to the board itself.
    if inverter and not approach.buffered and not design.calibration:
        estimates = with_model_error(design, circuit, inverter, readings, estimates)
    found = tuple(sorted((_with_temperature(design, each) for each in estimates), key=lambda each: each.rows[0]))
    if inverter is None or not any(estimate.R2 for estimate in found):
        return Solution(found)
    read = functools.partial(_read_sample, _Sensor(design, circuit, inverter, readings), found, approach)
    return Solution(found, inverter.board, functools.partial(what_if, design, circuit, inverter, read))


def _read_sample(
    sensor: "_Sensor", estimates: Sequence[Estimate], approach: Approach, other: Inverter
) -> list[Estimate]:
    """Read a few rows of each of a few sensors again, with another inverter."""
    groups: dict[str | None, list[int]] = {}
    for estimate in estimates:
        if estimate.R2:
            groups.setdefault(estimate.sensor, []).extend(estimate.rows)
    again: list[Estimate] = []
    for rows in list(groups.values())[:_SAMPLED_SENSORS]:
        stretch, rest = rows[: approach.calibrate], rows[approach.calibrate :]
        sample = stretch + [rest[index] for index in evenly_picked(len(rest), _SAMPLED_ROWS)]
        again += replace(sensor, inverter=other).estimates(sample, approach)
    return sorted(again, key=lambda each: each.rows)


class _Capacitance(NamedTuple):
    """The arguments that `Inverter.with_known_capacitance` takes for C2."""

    value: float
    std: float
    by_parts: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Sensor:
    design: Design
    circuit: Circuit
    inverter: Inverter | None
    """None for the paper's method."""
    readings: Readings

    def estimates(self, rows: list[int], approach: Approach) -> Iterator[Estimate]:
        tank = self.inverter.meter.tank if self.inverter else self.circuit.network
        nominal = _Capacitance(tank.C2, self.design.noise.C2)
        if not approach.by_row:
            yield self._together(rows, nominal if approach.fixed_c2 or len(rows) == 1 else None)
        elif approach.calibrate:
            yield from self._calibrated(rows[: approach.calibrate], rows[approach.calibrate :])
        elif approach.fixed_k:
            yield from self._at_one_coupling(rows)
        else:
            yield from (self._together([row], nominal) for row in rows)

    def _together(self, rows: list[int], capacitance: _Capacitance | None) -> Estimate:
        """One R2 from `rows`, given C2, or else finding it."""
        amplitude, omega = self._values(rows)
        if not all(map(self.readings.oscillates, rows)):
            estimate = Estimate("impossible", "A reading is zero: the reader was not oscillating. Leave it out.")
        elif self.inverter is None and capacitance:
            estimate = paper.by_amplitude_law(self.circuit, self.design.noise, float(amplitude[0]), float(omega[0]))
        elif self.inverter is None:
            estimate = paper.by_newton_raphson(self.circuit, self.design.noise, amplitude, omega)
        elif capacitance:
            estimate = self.inverter.with_known_capacitance(amplitude, omega, *capacitance)
        else:
            estimate = self.inverter.with_one_resistance(amplitude, omega)
        return replace(estimate, rows=tuple(rows))

    def _calibrated(self, stretch: list[int], rest: list[int]) -> Iterator[Estimate]:
        assert self.inverter
        if all(map(self.readings.oscillates, stretch)):
            found, best = self.inverter.fit_one_resistance(*self._values(stretch))
        else:
            found, best = self._together(stretch, None), None
        if found.C2 is None or best is None:
            reason = f"The first {len(stretch)} rows do not give C2. They must hold one R2 at well-spread couplings."
            yield from (replace(found, reason=reason, rows=(row,)) for row in stretch + rest)
            return
        for row, k, k_std in zip(stretch, found.k, found.k_std, strict=True):
            yield replace(found, rows=(row,), k=(k,), k_std=(k_std,))
        by_parts = best.by_parts[0, C2] + self.inverter.board.log_slopes("C2")
        yield from (self._together([row], _Capacitance(found.C2, best.stds[0, C2], by_parts)) for row in rest)

    def _at_one_coupling(self, rows: list[int]) -> Iterator[Estimate]:
        assert self.inverter
        yield from (self._together([row], None) for row in rows if not self.readings.oscillates(row))
        if live := [row for row in rows if self.readings.oscillates(row)]:
            found = self.inverter.with_one_coupling(*self._values(live))
            yield from (replace(estimate, rows=(row,)) for row, estimate in zip(live, found, strict=True))

    def _values(self, rows: list[int]) -> tuple[Floats, Floats]:
        return self.readings.amplitude[rows], 2 * math.pi * self.readings.frequency[rows]


def _with_temperature(design: Design, estimate: Estimate) -> Estimate:
    if design.thermistor is None or estimate.R2 is None or estimate.R2_std is None:
        return estimate
    return replace(
        estimate,
        temperature=design.thermistor.temperature(estimate.R2),
        temperature_std=design.thermistor.temperature_std(estimate.R2, estimate.R2_std),
    )
