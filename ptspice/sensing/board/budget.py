"""What the estimator will make of a board, to first order: after a calibration, and then of one reading."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.design.sensing import CalibrationKind, Noise
from ptspice.sensing.board.model import SENSOR, BoardModel
from ptspice.sensing.board.uncertain_parts import R2, K, is_seen
from ptspice.sensing.estimator import FREE, LinearFit, Priors, covariance_root
from ptspice.sensing.meter import misses_at
from ptspice.theory.steady import stable_orbits

# Theory follows SPICE no closer than this, whatever noise is stated. It sets how far a calibration trusts a reading.
_LEAST_NOISE = {"amplitude": 2e-4, "frequency": 1e-5}
EXACT = np.array([1e-6, 1e-8])
"""Harmonic balance is no more exact than this, in amplitude and in frequency."""


@dataclass(frozen=True, eq=False)
class Slopes:
    """How a reading moves. The first axis is ln amplitude and ln frequency, of one mode and then of any other."""

    jacobian: Floats

    @property
    def by_sensor(self) -> Floats:
        """By ln R2 and ln k."""
        return self.jacobian[:, [R2, K]]

    @property
    def by_parts(self) -> Floats:
        return self.jacobian[:, SENSOR:]

    def sigmas(self, noise: Noise) -> Floats:
        return np.tile([noise.amplitude, noise.frequency], len(self.jacobian) // 2)


def slopes_at(board: BoardModel, R2: float, k: float, modes: Sequence[tuple[float, float]]) -> Slopes | None:
    """At the amplitude and the frequency of each mode that is read. None if the reader cannot give them."""
    amplitude, frequency = np.array(modes).T
    x = np.array([[math.log(R2), 0.0, math.log(k), *board.deviations]])
    jacobian = misses_at(board, amplitude, frequency, x)[0, :, 1:]
    return Slopes(jacobian) if np.isfinite(jacobian).all() else None


def stable_modes(board: BoardModel, R2: float, k: float) -> list[tuple[float, float]]:
    """The amplitude and the frequency of each, by rising frequency."""
    orbits = stable_orbits(board.network.with_sensor(R2, k, board.known_resistors), board.curve)
    return [(each.orbit.amplitude, each.orbit.frequency) for each in orbits]


def with_floor(noise: Noise) -> Noise:
    return noise.model_copy(update={name: max(getattr(noise, name), least) for name, least in _LEAST_NOISE.items()})


def calibration_priors(prior: BoardModel, kind: CalibrationKind, but: Collection[str] = ()) -> Priors:
    """Each reading has its own k, and all share the parts that the calibration sees."""
    stds = [part.std * (is_seen(part, kind) and part.name not in but) for part in prior.parts]
    return Priors.of(FREE * np.eye(SENSOR + len(stds))[:, [K]], np.diag([0.0] * SENSOR + stds))


def reading_priors(
    board: BoardModel, own: int, shared: Sequence[int], rows: int, modes: int, k_drift: float = 0.0
) -> tuple[Priors, Floats]:
    """For finding these unknowns of the sensor. The second result is the L of the parts that are not fitted with them.

    A drift is always fitted. One mode says nothing of the board itself, and two say enough to weigh them by.
    """
    fitted = board.drifts | (modes > 1)
    drifts, unfitted = (
        np.pad(covariance_root(board.covariance * np.outer(mask, mask)), ((SENSOR, 0), (0, 0)))
        for mask in (fitted, ~fitted)
    )
    unit = np.eye(len(drifts))
    # Rows that are fitted together share their drift, so that more of them do not average it away.
    mine = [FREE * unit[:, [own]], drifts * (rows == 1), k_drift * (own != K) * unit[:, [K]]]
    return Priors.of(np.hstack(mine), np.hstack([FREE * unit[:, list(shared)], drifts * (rows > 1)])), unfitted


def calibration_fit(slopes: Sequence[Slopes], noise: Noise, priors: Priors) -> LinearFit:
    most = max(len(each.jacobian) for each in slopes)
    scaled = [each.jacobian / each.sigmas(with_floor(noise))[:, None] for each in slopes]
    return LinearFit(np.array([[np.pad(each, ((0, most - len(each)), (0, 0))) for each in scaled]]), priors)


def with_posterior(board: BoardModel, line: LinearFit, kind: CalibrationKind) -> BoardModel:
    """The board with the covariance that a calibration leaves. A part that it does not see keeps its own."""
    root, unseen = line.root()[0, 0, SENSOR:], np.array([not is_seen(part, kind) for part in board.parts])
    return replace(board, covariance=root @ root.T + board.covariance * np.outer(unseen, unseen))


def expected_calibration(
    prior: BoardModel, slopes: Sequence[Slopes], noise: Noise, kind: CalibrationKind
) -> BoardModel:
    """The same board, with the covariance that calibrating at the points of `slopes` will leave."""
    return with_posterior(prior, calibration_fit(slopes, noise, calibration_priors(prior, kind)), kind)


@dataclass(frozen=True)
class Budget:
    """Standard deviations of ln R2. They are independent, and add as squares."""

    parts: dict[str, float]
    """By the key under [spread], or drift.KEY. After a calibration, what it has left of that part's effect."""
    noise: dict[str, float]
    """Of the reading's `amplitude` and `frequency`, and that of the `calibration` readings."""

    @property
    def total(self) -> float:
        return math.hypot(*self.parts.values(), *self.noise.values())


def reading_gain(board: BoardModel, slopes: Slopes, noise: Noise) -> Floats:
    """How ln R2, as it is read, follows each observable. It is huge where they cannot tell R2 from k."""
    if len(slopes.jacobian) == 2:  # they leave the priors no say
        (a, b), (c, d) = slopes.by_sensor.tolist()
        return np.asarray(np.array([d, -b]) / ((a * d - b * c) or 1e-30))
    sigmas = np.maximum(slopes.sigmas(noise), np.tile(EXACT, 2))
    line = LinearFit((slopes.jacobian / sigmas[:, None])[None, None], reading_priors(board, K, [R2], 1, 2)[0])
    return np.asarray(line.response(np.diag(1 / sigmas)[None, None])[0, 0, R2])


def error_budget(board: BoardModel, slopes: Slopes, noise: Noise) -> Budget:
    """For one reading, which gives both R2 and k."""
    gain = reading_gain(board, slopes, noise)
    by_parts = gain @ slopes.by_parts
    # A fit with the covariance P leaves P·P₀⁻¹ of the true deviations, where P₀ is the prior's.
    left = np.abs(board.covariance @ by_parts) / [part.std for part in board.parts]
    rest = float(by_parts @ board.covariance @ by_parts - left @ left)
    amplitude, frequency = np.linalg.norm((gain * slopes.sigmas(noise)).reshape(-1, 2), axis=0).tolist()
    return Budget(
        dict(zip((part.name for part in board.parts), left.tolist(), strict=True)),
        {"amplitude": amplitude, "frequency": frequency, "calibration": math.sqrt(rest) if rest > 1e-16 else 0.0},
    )
