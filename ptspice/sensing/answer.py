"""A fit's numbers, as an estimate gives them."""

from dataclasses import replace

import numpy as np

from ptspice.sensing.board.board import Board
from ptspice.sensing.estimate import Candidate, Estimate
from ptspice.sensing.fit import Fit
from ptspice.sensing.meter import C2, R2, K
from ptspice.sensing.uncertain import board_stds


def candidate_of(found: Fit) -> Candidate:
    values = np.exp(found.sensors)
    return Candidate(float(values[0, R2]), float(values[0, C2]), tuple(values[:, K].tolist()))


def with_numbers(estimate: Estimate, found: Fit, board: Board, rows: slice) -> Estimate:
    values = np.exp(found.sensors[rows])
    stds = values * np.hypot(found.stds[rows], board_stds(found, board, rows))
    slopes = zip(board.parts, found.by_parts[rows][0, R2].tolist(), strict=True)
    return replace(
        estimate,
        R2=float(values[0, R2]),
        R2_std=float(stds[0, R2]),
        C2=float(values[0, C2]),
        C2_std=float(stds[0, C2]),
        k=tuple(values[:, K].tolist()),
        k_std=tuple(stds[:, K].tolist()),
        R2_by_C2=float(found.by_capacitance[0, R2]) if found.by_capacitance.any() else None,
        R2_by_part={part.name: slope for part, slope in slopes} or None,
    )
