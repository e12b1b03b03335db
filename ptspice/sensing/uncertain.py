"""What a board's uncertain parts add to a fit's error. Each shifts the readings, and the fit follows."""

from dataclasses import replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.sensing.board.board import Board
from ptspice.sensing.fit import Fit
from ptspice.sensing.meter import C2, ImpedanceMeter


def with_board(found: Fit, meter: ImpedanceMeter, board: Board) -> Fit | None:
    """None if the board cannot give one of the readings."""
    if not board.parts:
        return found
    measured, shifts = found.measured, []
    readings = zip(found.sensors, measured.amplitude, measured.omega, measured.driven, strict=True)
    for sensor, amplitude, omega, near in readings:
        if (slopes := board.slopes(meter.tank_with(sensor), amplitude, omega, near)) is None:
            return None
        shifts.append(slopes.by_parts)
    errors, residuals = found.respond(np.array(shifts))
    errors[:, C2] -= board.log_slopes("C2")
    # The residuals' covariance is I + J·P·Jᵀ. Woodbury's identity inverts it at the size of P.
    pull, covariance = residuals.T @ found.residuals, board.covariance
    excused = pull @ np.linalg.solve(np.eye(len(pull)) + covariance @ residuals.T @ residuals, covariance @ pull)
    return replace(found, by_parts=errors, excused=float(excused))


def board_stds(found: Fit, board: Board, rows: slice = slice(None)) -> Floats:
    """What the parts add to `Fit.stds`."""
    errors = found.by_parts[rows]
    return np.asarray(np.sqrt(np.abs(np.sum(errors @ board.covariance * errors, axis=-1))))
