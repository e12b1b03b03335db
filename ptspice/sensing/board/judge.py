"""Whether a board fits its readings, and which reading is at fault if none does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.design.calibration import Kind
from ptspice.design.sensing import Noise
from ptspice.sensing.board.board import Board
from ptspice.sensing.board.calibration import Fitted, Known, fit_board, with_floor
from ptspice.sensing.board.prior import widened
from ptspice.sensing.fit import excess

_DOUBTED = 3.0  # standard deviations of χ²
_OUTLIER = 4.0  # standard deviations of one reading from what the others predict
_CLEARLY_BETTER = 4.0  # in χ²
_MOST_SCATTER = 2.5  # times the stated noise
_FEWEST_TO_TELL, _MOST_SUSPECTS, _RIVAL = 6, 5, 0.8


@dataclass(frozen=True)
class Verdict:
    fitted: Fitted | None
    """The nearest board, even if it does not fit."""
    fits: bool
    noise: Noise
    """As stated, or as large as the readings' scatter shows it to be."""
    outside_spread: bool = False
    suspects: tuple[int, ...] = ()
    """Rows without any one of which the others fit. If there is only one, it was left out."""


def judge_fit(prior: Board, known: Sequence[Known], noise: Noise, kind: Kind) -> Verdict:
    """Try the simplest explanation first: the board is within its spread, then outside it, then a row is wrong."""
    noise = with_floor(noise)
    verdict = _with_all(prior, known, noise, kind)
    if verdict.fits:
        return verdict
    if suspects := _suspects(widened(prior), known, noise, kind, verdict.fitted):
        if len(suspects) == 1:
            verdict = _with_all(prior, [each for row, each in enumerate(known) if row != suspects[0]], noise, kind)
        return replace(verdict, suspects=suspects)
    if nearest := verdict.fitted:
        freedom = max(len(known) - float(nearest.leverages.sum()), 1.0)
        scatter = math.sqrt(float(nearest.residuals @ nearest.residuals) / freedom)
        if 1 < scatter < _MOST_SCATTER:
            more = noise.model_copy(
                update={name: scatter * getattr(noise, name) for name in ("amplitude", "frequency")}
            )
            if (noisier := _with_all(prior, known, more, kind)).fits:
                return noisier
    return verdict


def _with_all(prior: Board, known: Sequence[Known], noise: Noise, kind: Kind) -> Verdict:
    if _is_good(fitted := fit_board(prior, known, noise, kind)):
        return Verdict(fitted, True, noise)
    wide = widened(prior)
    if np.array_equal(wide.covariance, prior.covariance):
        return Verdict(fitted, False, noise)
    fitted = fit_board(wide, known, noise, kind)
    return Verdict(fitted, _is_good(fitted), noise, outside_spread=True)


def _is_good(fitted: Fitted | None) -> bool:
    return bool(fitted and excess(fitted.chi2, len(fitted.k)) < _DOUBTED and fitted.surprises.max() < _OUTLIER)


def _suspects(prior: Board, known: Sequence[Known], noise: Noise, kind: Kind, whole: Fitted | None) -> tuple[int, ...]:
    if len(known) < _FEWEST_TO_TELL:
        return ()
    # A gross error can pull the fit anywhere, or keep it from converging. It then shows against the nominal board.
    misses = whole.surprises if whole else [_alone(prior, each, noise, kind) for each in known]
    chi2: dict[int, float] = {}
    for row in np.argsort(misses)[::-1][:_MOST_SUSPECTS].tolist():
        # Leaving out a row lowers χ² by about the square of its miss, so a much smaller miss is no rival.
        if chi2 and misses[row] < _RIVAL * misses[next(iter(chi2))]:
            break
        rest = fit_board(prior, [*known[:row], *known[row + 1 :]], noise, kind)
        if rest and _is_good(rest):
            chi2[row] = rest.chi2
    least = min(chi2.values(), default=0.0)
    if whole and whole.chi2 - least < _DOUBTED**2:
        return ()
    return tuple(sorted(row for row in chi2 if chi2[row] < least + _CLEARLY_BETTER))


def _alone(prior: Board, reading: Known, noise: Noise, kind: Kind) -> float:
    return fitted.chi2 if (fitted := fit_board(prior, [reading], noise, kind)) else math.inf
