"""A table of readings, sensor by sensor or row by row, into estimates."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import evenly_picked
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.design.design import Design
from ptspice.errors import InputError
from ptspice.sensing.approach import Approach, SensorRows
from ptspice.sensing.board.board import Board
from ptspice.sensing.board.stored import board_of
from ptspice.sensing.buffer import with_buffer
from ptspice.sensing.confirm import with_model_error
from ptspice.sensing.estimate import Estimate
from ptspice.sensing.invert import Inverter
from ptspice.sensing.meter import ImpedanceMeter
from ptspice.sensing.readings import Readings
from ptspice.sensing.what_if import WhatIf, what_if
from ptspice.solve.runner import Progress

_SAMPLED_SENSORS, _SAMPLED_ROWS = 3, 12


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
        for estimate in SensorRows(design, circuit, inverter, readings).estimates(rows, approach):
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
    read = functools.partial(_read_sample, SensorRows(design, circuit, inverter, readings), found, approach)
    return Solution(found, inverter.board, functools.partial(what_if, design, circuit, inverter, read))


def _read_sample(
    sensor: SensorRows, estimates: Sequence[Estimate], approach: Approach, other: Inverter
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


def _with_temperature(design: Design, estimate: Estimate) -> Estimate:
    if design.thermistor is None or estimate.R2 is None or estimate.R2_std is None:
        return estimate
    return replace(
        estimate,
        temperature=design.thermistor.temperature(estimate.R2),
        temperature_std=design.thermistor.temperature_std(estimate.R2, estimate.R2_std),
    )
