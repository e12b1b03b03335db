"""What a batch of boards says: the yield's confidence interval, and which part matters most."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.region import OperatingPoint
from ptspice.circuit.variations import SIGMAS
from ptspice.studies.judge import LimitCheck, Performance, Requirement
from ptspice.studies.montecarlo import YieldStudy
from ptspice.studies.study import BuiltBoard
from ptspice.theory.modes import opposite_modes

CONFIDENCE = 0.95
_SPARE_BOARDS = 5  # beyond the fit's unknowns


@dataclass(frozen=True)
class Influence:
    """One part's effect on a figure."""

    part: str
    share: float
    """Of the figure's variance."""
    at_low: float
    at_high: float
    """The figure's change with this part alone at either end of its tolerance."""


@dataclass(frozen=True)
class Sensitivity:
    requirement: Requirement
    at: OperatingPoint
    influences: tuple[Influence, ...]
    """The greatest share first."""
    unexplained: float
    """The share of the variance that the fit leaves."""

    def to_dict(self) -> dict[str, Any]:
        named = {"figure": self.requirement.figure, "at": self.at._asdict()}
        return named | {"parts": list(map(asdict, self.influences)), "unexplained": self.unexplained}


def yield_interval(passed: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval, which stays honest when no board, or every board, passes."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(passed, total - passed + 1, tail) if passed else 0.0
    high = betaincinv(passed + 1, total - passed, 1 - tail) if passed < total else 1.0
    return float(low), float(high)


def by_requirement(boards: Sequence[BuiltBoard]) -> dict[Requirement, list[LimitCheck]]:
    """Each requirement's outcome on every board that has the figure."""
    columns = zip(*(board.assessment.outcomes for board in boards), strict=True)
    return {column[0].requirement: [each for each in column if each.value is not None] for column in columns}


def in_usual_mode(boards: Sequence[BuiltBoard], circuit: Circuit) -> list[BuiltBoard]:
    """Those that are, at every point, on the mode which most of them are on."""
    frequencies: dict[OperatingPoint, list[float]] = {}
    for point in (point for board in boards for point in board.assessment.points):
        if point.frequency:
            frequencies.setdefault(point.at, []).append(point.frequency)
    usual = {at: statistics.median_high(values) for at, values in frequencies.items()}

    def has_jumped(point: Performance) -> bool:
        return bool(point.frequency and opposite_modes(point.at.of(circuit).network, point.frequency, usual[point.at]))

    return [board for board in boards if not any(map(has_jumped, board.assessment.points))]


def sensitivity(study: YieldStudy) -> Sensitivity | None:
    """Fit the most often missed figure, where it is most often worst, with a parabola in each part.

    A parabola, because mismatch acts alike in both directions. A jump to the other mode fits no curve, so those boards
    are left out. So is the error of `readout`, which is noisy, and which the error budget explains.
    """
    variations, noisy = study.variations, study.design.spec.read_by == "readout"
    judged = {need: outcomes for need, outcomes in by_requirement(study.boards).items() if outcomes}
    judged = {need: outcomes for need, outcomes in judged.items() if not (noisy and need.figure == "error")}
    if not judged or not variations:
        return None
    need = max(judged, key=lambda need: _trouble(judged[need]))
    missed = [outcome for outcome in judged[need] if not outcome.met]
    at = Counter(outcome.at for outcome in missed or judged[need] if outcome.at).most_common(1)[0][0]

    rows = [
        (*board.positions, value)
        for board in in_usual_mode(study.boards, study.circuit)
        for point in board.assessment.points
        if point.at == at and (value := getattr(point, need.figure)) is not None
    ]
    if len(rows) < 2 * len(variations) + 1 + _SPARE_BOARDS:
        return None
    positions, values = np.array(rows)[:, :-1], np.array(rows)[:, -1]
    if np.ptp(values) == 0:
        return None
    terms = np.hstack([positions, positions**2, np.ones((len(rows), 1))])
    fit = np.linalg.lstsq(terms, values, rcond=None)[0]
    slopes, bends = fit[:-1].reshape(2, -1)
    variances, left = np.var(positions * slopes + positions**2 * bends, axis=0), np.var(values - terms @ fit)
    total = variances.sum() + left
    influences = [
        Influence(variation.name, float(variance / total), float(bend - slope), float(bend + slope))
        for variation, variance, slope, bend in zip(variations, variances, slopes, bends, strict=True)
    ]
    return Sensitivity(need, at, tuple(sorted(influences, key=lambda found: -found.share)), float(left / total))


def simulated_total(study: YieldStudy) -> float | None:
    """The budget's total as the simulated boards give it: their mean error at its point, plus 3σ."""
    points, at = (
        (point for board in study.boards for point in board.assessment.points),
        study.budget and study.budget.at,
    )
    errors = [point.error for point in points if point.at == at and point.error is not None]
    return abs(float(np.mean(errors))) + SIGMAS * float(np.std(errors, ddof=1)) if len(errors) > _SPARE_BOARDS else None


def trimmer_range(study: YieldStudy) -> dict[str, list[float]] | None:
    """The least and the most of C1 after trimming, and of what the trimmer had to add to the board's own C1."""
    if not (trims := [board.trim for board in study.boards + study.corners if board.trim]):
        return None
    values, changes = [trimmed for _, trimmed in trims], [trimmed - built for built, trimmed in trims]
    return {"C1": [min(values), max(values)], "change": [min(changes), max(changes)]}


def _trouble(outcomes: Sequence[LimitCheck]) -> tuple[int, float]:
    return sum(not outcome.met for outcome in outcomes), -min(outcome.slack or 0.0 for outcome in outcomes)
