"""From a design and a table of known readings to a calibrated design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.circuit.build import build_network
from ptspice.circuit.circuit import Circuit
from ptspice.design.calibration import Kind
from ptspice.design.design import Design
from ptspice.errors import InputError
from ptspice.sensing.board.board import Board
from ptspice.sensing.board.calibration import Known, fit_board
from ptspice.sensing.board.gaps import Coverage, coverage
from ptspice.sensing.board.judge import Verdict, judge_fit
from ptspice.sensing.board.prior import WITHOUT_KEY, calibration_prior
from ptspice.sensing.board.stored import equivalent_design, with_calibration
from ptspice.sensing.readings import Readings

_MOST_READINGS = 200


@dataclass(frozen=True)
class Outcome:
    design: Design
    """Calibrated, or as it was drawn if no board fits."""
    verdict: Verdict
    rows: tuple[int, ...]
    """The readings that were fitted."""
    coverage: Coverage | None = None
    keys_miss: float = 0.0
    """The most by which the board of the design's own keys misses a reading, in standard deviations of its noise."""


def calibrate_board(drawn: Design, circuit: Circuit, readings: Readings, kind: Kind) -> Outcome:
    known = _checked(readings)
    verdict = judge_fit(calibration_prior(drawn, circuit, kind), known, drawn.noise, kind)
    rows = tuple(row for row in range(len(known)) if (row,) != verdict.suspects)
    if not verdict.fits or (fitted := verdict.fitted) is None:
        return Outcome(drawn, verdict, rows)
    known = [known[row] for row in rows]
    board = _with_keys_alone(fitted.board, known, verdict, kind)
    equivalent = equivalent_design(drawn, board)
    simulated = fit_board(Board.uncalibrated(build_network(equivalent), board.curve, ()), known, verdict.noise)
    return Outcome(
        with_calibration(drawn, equivalent, fitted, known, kind),
        verdict,
        rows,
        coverage(drawn, fitted, known, verdict.noise, kind),
        float(np.abs(simulated.residuals).max()) if simulated else np.inf,
    )


def _with_keys_alone(fitted: Board, known: Sequence[Known], verdict: Verdict, kind: Kind) -> Board:
    """The nearest board that a design can describe: no part without a key, and no coil with a negative loss."""
    kept = np.array([part.name not in WITHOUT_KEY for part in fitted.parts])
    while True:
        parts = [part for part, keep in zip(fitted.parts, kept, strict=True) if keep]
        prior = Board.uncalibrated(fitted.nominal, fitted.nominal_curve, parts)
        # With no key for the gain, the other parts would be bent to stand in for it.
        again = fit_board(prior, known, verdict.noise, kind) if any(part.curves for part in parts) else None
        board = again.board if again else replace(prior, deviations=fitted.deviations[kept])
        negative = [not part.is_ratio and value < 0 for part, value in zip(parts, board.deviations, strict=True)]
        if not any(negative):
            return board
        kept[np.flatnonzero(kept)[negative]] = False


def _checked(readings: Readings) -> list[Known]:
    assert readings.R2 is not None
    if len(readings) > _MOST_READINGS:
        raise InputError(f"There are {len(readings):,} readings, past the limit of {_MOST_READINGS}. Average repeats.")
    if len(sensors := readings.groups()) > 1:
        raise InputError(f"The readings are of {len(sensors)} sensors. Calibrate with one sensor at a time.")
    for row, place in enumerate(readings.places):
        if not 1e-3 <= readings.R2[row] <= 1e9:
            raise InputError(f"{place}: R2 is {readings.R2[row]:g}. Give the known resistor's value in ohms.")
        if not readings.oscillates(row):
            raise InputError(f"{place}: the reading is zero, so the reader was not oscillating. Leave it out.")
    return [Known(*row) for row in np.column_stack([readings.R2, readings.amplitude, readings.frequency]).tolist()]
