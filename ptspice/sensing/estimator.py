"""The one estimator behind `readout`, `calibrate` and the error budget.

A row has observables: the amplitude and the frequency of one mode, or of both. It has unknowns x: R2, C2, k, and the
deviation of each part. Each unknown has a Gaussian prior, which is very wide for one that the readings must find:

    x = centre + L_own·z_own + L_shared·z_shared,        z ~ N(0, 1).

Each row has its own z_own, and the rows of a group share z_shared. The uses differ only in the two matrices L:

    use                     own             shared
    one reading, --log      k, drifts       R2, and C2 if both modes were read
    several couplings       k               R2, C2, drifts
    --fixed-k               R2              k, C2, drifts
    calibrate               k               the board's parts

Gauss-Newton steps minimise χ², which is |z|² plus the squared misses of the observables in units of their noise. An
unknown in neither matrix keeps its value, and only its effect on the answer is worked out. Groups are independent, and
are solved side by side. The axes of an array are [group, row, ...].
"""

import math
from typing import NamedTuple

import numpy as np

from ptspice.arrays import Complexes, Floats, picked
from ptspice.sensing.board.model import BoardModel
from ptspice.sensing.board.uncertain_parts import K
from ptspice.sensing.meter import Balance, Measured, balance, misses

FREE = 100.0
"""The standard deviation of the logarithm of an unknown that has no prior."""

_MOST_STEPS, _MOST_PASSES = 40, 12
_LONGEST_STEP, _CONVERGED = 0.4, 1e-5
_ASTRAY = 8.0  # from where the fit began
# The overtones' effect is followed to first order. What is left is about the move times the change that it made.
_SHORT_MOVE, _SETTLED = 0.01, 1e-7


class Priors(NamedTuple):
    """The matrices L, each with a row for every unknown."""

    own: Floats
    shared: Floats

    @classmethod
    def of(cls, own: Floats, shared: Floats) -> "Priors":
        """Without columns of zeros, but for one in a matrix that has no other."""
        return cls(*(each[:, each.any(axis=0)] if each.any() else each[:, :1] for each in (own, shared)))


class _Ridge:
    """The z that minimises |B·z − y|² + |z|²."""

    def __init__(self, b: Floats) -> None:
        self._left, sizes, self._right = np.linalg.svd(b, full_matrices=False)
        sizes = sizes[..., None]
        self.gain = _transposed(self._right) @ (sizes / (1 + sizes**2) * _transposed(self._left))
        self._taken = 1 - 1 / np.sqrt(1 + sizes**2)

    def rest(self, y: Floats) -> Floats:
        """What is left of each column of `y`. Its squared length is the minimum."""
        return np.asarray(y - self._left @ (self._taken * (_transposed(self._left) @ y)))

    @property
    def root(self) -> Floats:
        """The square root of z's covariance."""
        return np.asarray(np.eye(self._right.shape[-1]) - _transposed(self._right) @ (self._taken * self._right))


class LinearFit:
    """The problem to first order. `jacobian` is [group, row, observable, unknown], in units of the noise."""

    def __init__(self, jacobian: Floats, priors: Priors) -> None:
        self._jacobian, self._priors = jacobian, priors
        self.by_own, self.by_shared = jacobian @ priors.own, jacobian @ priors.shared
        self._own = _Ridge(self.by_own)
        self._shared = _Ridge(_stacked(self._own.rest(self.by_shared)))

    def shared(self, y: Floats) -> Floats:
        """z_shared for each column of the changes `y` in the observables."""
        return np.asarray(self._shared.gain @ _stacked(self._own.rest(y)))

    def own(self, y: Floats, shared: Floats) -> Floats:
        return np.asarray(self._own.gain @ (y - self.by_shared @ shared[:, None]))

    def response(self, y: Floats) -> Floats:
        """How the fitted x follows each column of `y`."""
        shared = self.shared(y)
        return self._priors.own @ self.own(y, shared) + (self._priors.shared @ shared)[:, None]

    def errors(self) -> Floats:
        """The error of each fitted unknown, for a unit change of each true one in all rows alike."""
        return self.response(self._jacobian) - np.eye(self._jacobian.shape[-1])

    def root(self) -> Floats:
        """Times its transpose, the covariance of each row's x."""
        own, shared = self._priors
        through = shared - own @ (self._own.gain @ self.by_shared)
        return np.concatenate([own @ self._own.root, through @ self._shared.root[:, None]], axis=-1)

    def chi2(self, y: Floats, shared: Floats, unfitted: Floats) -> Floats:
        """At `shared`, less what the unknowns that were not fitted explain. `unfitted` is the L of those."""
        here = _squares(_stacked(self._own.rest(y - self.by_shared @ shared[:, None]))) + _squares(shared)
        if not unfitted.any():
            return here
        rest, excuses = (self._shared.rest(_stacked(self._own.rest(each))) for each in (y, self._jacobian @ unfitted))
        return np.maximum(here - _squares(rest) + _squares(_Ridge(excuses).rest(rest)), 0.0)

    def leverages(self) -> Floats:
        """For each row, the matrix of how far the shared unknowns follow its noise."""
        seen = self._own.rest(self.by_shared) @ self._shared.root[:, None]
        return seen @ _transposed(seen)


class Fit(NamedTuple):
    """Of many groups, or of one of them."""

    unknowns: Floats
    sensors: Floats
    """As `BoardModel.sensors` gives them."""
    root: Floats
    """Of the covariance of `sensors`, from the noise and from the priors of what was fitted."""
    errors: Floats
    """The error in `sensors` for a unit change of each true unknown."""
    by_readings: Floats
    """And if every row's observable were off by the error that the rows have in common."""
    chi2: Floats
    """NaN where no fit was found."""
    misses: Floats
    """What the fitted board gives, less the reading: [row, mode, ln amplitude or ln ω]."""
    jacobian: Floats
    """Their derivatives by the unknowns."""
    harmonics: Complexes


def chi2_limit(sigmas: float, freedom: int) -> float:
    """The χ² that is as unlikely as so many standard deviations, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * max(freedom, 1))
    return max(freedom, 1) * (1 - variance + sigmas * math.sqrt(variance)) ** 3


def covariance_root(covariance: Floats) -> Floats:
    """An L for this covariance, whose unknowns may differ in size by any factor."""
    stds = np.sqrt(np.abs(covariance.diagonal()))
    values, vectors = np.linalg.eigh(covariance / np.outer(stds + (stds == 0), stds + (stds == 0)))
    return np.asarray(stds[:, None] * vectors * np.sqrt(np.where(values > 1e-14, values, 0.0)))


def fit(board: BoardModel, measured: Measured, centre: Floats, priors: Priors, unfitted: Floats, near: Balance) -> Fit:
    """Fit, balance the overtones for what was found, and fit again until nothing moves. `near` is a rough balance."""
    groups, rows, _ = centre.shape
    own, shared = np.zeros((groups, rows, priors.own.shape[1], 1)), np.zeros((groups, priors.shared.shape[1], 1))
    state, held = _State(centre, own, shared), picked(near, np.arange(groups))
    moving, lost = np.arange(groups), np.zeros(groups, bool)
    with np.errstate(all="ignore"):
        for count in range(_MOST_PASSES):
            x = picked(state, moving).x(priors)
            stale = moving[_longest(x - held.unknowns[moving], board) > (0.0 if count else _SHORT_MOVE)]
            if stale.size:
                fresh = balance(board, picked(measured, stale), picked(state, stale).x(priors), picked(held, stale))
                for whole, part in zip(held, fresh, strict=True):
                    whole[stale] = part
            _descend(board, measured, held, priors, state, moving)
            x, some = picked(state, moving).x(priors), picked(held, moving)
            moved = _longest(x - some.unknowns, board)
            change = np.abs(some.through_overtones(x, board) / some.needed).max(axis=(1, 2))
            lost[moving] = ~(np.isfinite(moved + change) & (x[..., K].min(axis=1) < 0))
            moving = moving[~lost[moving] & ((moved > _SHORT_MOVE) | (moved * change > _SETTLED))]
            if not moving.size:
                break
        found = _result(board, measured, held, priors, state, unfitted)
        # A fit that the readings hardly hold may never stop moving, and is kept so that its vagueness is reported.
        moved = _longest(found.unknowns - held.unknowns, board)
        lost[moving] = moved[moving] > 0.1 * np.linalg.norm(found.root[moving], axis=-1).max(axis=(1, 2))
    found.chi2[lost] = np.nan
    return found


class _State(NamedTuple):
    centre: Floats
    own: Floats
    shared: Floats

    def x(self, priors: Priors) -> Floats:
        return self.centre + (priors.own @ self.own)[..., 0] + (priors.shared @ self.shared)[:, None, :, 0]


def _linearised(
    board: BoardModel, measured: Measured, held: Balance, priors: Priors, state: _State
) -> tuple[LinearFit, Floats, Floats]:
    """The problem about `state`, what z must explain there, and `misses`. A group with no numbers has NaN."""
    columns = misses(board, measured, held, state.x(priors))
    columns[~np.isfinite(columns).all(axis=(1, 2, 3, 4))] = np.nan
    scaled = (columns / measured.sigmas[..., None]).reshape(*columns.shape[:2], -1, columns.shape[-1])
    line = LinearFit(np.nan_to_num(scaled[..., 1:]), priors)
    return line, line.by_own @ state.own + line.by_shared @ state.shared[:, None] - scaled[..., :1], columns


def _descend(
    board: BoardModel, measured: Measured, held: Balance, priors: Priors, state: _State, moving: np.ndarray
) -> None:
    """Step the groups in `moving` to their least χ². One that turns back takes shorter steps, as at a fold."""
    longest, last = np.full(len(moving), _LONGEST_STEP), np.zeros_like(state.shared[moving])
    for _ in range(_MOST_STEPS):
        some = picked(state, moving)
        line, y, _ = _linearised(board, picked(measured, moving), picked(held, moving), priors, some)
        step = line.shared(y) - some.shared
        size = _longest(_transposed(priors.shared @ step), board)
        before = _longest(_transposed(priors.shared @ last), board)
        overshot = (np.sum(step * last, axis=(1, 2)) < 0) & (size > before / 2) & (before > 10 * _CONVERGED)
        longest = np.where(overshot, before / 2, np.minimum(1.5 * longest, _LONGEST_STEP))
        last = step * (longest / np.maximum(size, longest))[:, None, None]
        own = line.own(y, some.shared + last) - some.own
        sizes = np.abs((priors.own @ own)[..., 0] / board.scales).max(axis=-1)
        state.shared[moving] += last
        state.own[moving] += own * (_LONGEST_STEP / np.maximum(sizes, _LONGEST_STEP))[..., None, None]
        astray = _longest(picked(state, moving).x(priors) - some.centre, board) > _ASTRAY
        state.shared[moving[astray]] = np.nan
        going = ~astray & (np.maximum(np.minimum(size, longest), sizes.max(axis=1)) > _CONVERGED)
        moving, longest, last = moving[going], longest[going], last[going]
        if not moving.size:
            return


def _result(
    board: BoardModel, measured: Measured, held: Balance, priors: Priors, state: _State, unfitted: Floats
) -> Fit:
    x = state.x(priors)
    line, y, columns = _linearised(board, measured, held, priors, state)
    sensors, slopes = board.sensors(x)
    common = (measured.common / measured.sigmas).reshape(*y.shape)
    return Fit(
        x,
        sensors,
        slopes @ line.root(),
        slopes @ line.errors(),
        slopes @ line.response(common * np.eye(y.shape[2])),
        line.chi2(y, state.shared, unfitted),
        columns[..., 0],
        columns[..., 1:],
        held.harmonics,
    )


def _longest(change: Floats, board: BoardModel) -> Floats:
    return np.asarray(np.abs(change / board.scales).max(axis=(1, 2)))


def _stacked(y: Floats) -> Floats:
    """The rows of each group, one below the other."""
    return y.reshape(len(y), -1, y.shape[-1])


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def _squares(columns: Floats) -> Floats:
    return np.asarray(np.sum(columns**2, axis=(1, 2)))
