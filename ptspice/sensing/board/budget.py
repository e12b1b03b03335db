"""The error budget of a reading: what each part and the noise cost in R2, to first order.

    prior = Board.from_spread(design, circuit)          # once; `prior.about(network, curve)` for other nominal values
    points = [slopes_at(prior, orbit) for orbit in orbits]
    board = expected_calibration(prior, points_to_calibrate_at, design.noise, "pair")     # or `prior`, for none
    errors = [error_budget(board, slopes, design.noise).total for slopes in points]

Only `slopes_at` takes any time, a few milliseconds.
"""

import math
from dataclasses import dataclass

import numpy as np

from ptspice.design.sensing import Noise
from ptspice.sensing.board.board import Board, Slopes
from ptspice.theory.harmonic_balance import Orbit


@dataclass(frozen=True)
class Budget:
    """Standard deviations of ln R2. They are independent, and add as squares."""

    parts: dict[str, float]
    """By the key under [spread]. After a calibration, what it has left of that part's effect."""
    noise: dict[str, float]
    """Of the reading's `amplitude` and `frequency`, and that of the `calibration` readings."""

    @property
    def total(self) -> float:
        return math.hypot(*self.parts.values(), *self.noise.values())


def slopes_at(board: Board, orbit: Orbit) -> Slopes | None:
    """At a steady state of the board. They serve for any calibration of it that `expected_calibration` gives."""
    return board.slopes(orbit.tank, orbit.amplitude, orbit.omega)


def error_budget(board: Board, slopes: Slopes, noise: Noise) -> Budget:
    """For one reading, which gives both R2 and k. It grows without limit where the reading cannot tell them apart."""
    (a, b), (c, d) = slopes.by_sensor.tolist()
    by_reading = np.array([d, -b]) / ((a * d - b * c) or 1e-30)
    by_parts = by_reading @ slopes.by_parts
    # A fit with the covariance P leaves P·P₀⁻¹ of the true deviations, where P₀ is the prior's.
    left = np.abs(board.covariance @ by_parts) / [part.std for part in board.parts]
    rest = float(by_parts @ board.covariance @ by_parts - left @ left)
    amplitude, frequency = np.abs(by_reading * [noise.amplitude, noise.frequency]).tolist()
    return Budget(
        dict(zip((part.name for part in board.parts), left.tolist(), strict=True)),
        {"amplitude": amplitude, "frequency": frequency, "calibration": math.sqrt(rest) if rest > 1e-16 else 0.0},
    )
