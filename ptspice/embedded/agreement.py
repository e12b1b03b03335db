"""A header's answers beside those of `readout`, on the same readings."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint
from ptspice.embedded.reading import Code, HeaderModel
from ptspice.embedded.tables import State, stable_states
from ptspice.sensing.board.model import BoardModel
from ptspice.sensing.board.uncertain_parts import R2, K
from ptspice.sensing.meter import misses_at
from ptspice.sensing.options import ReadoutOptions
from ptspice.sensing.readings import Readings
from ptspice.sensing.solve import solve

ERROR_LIMIT = 0.002
_MOST_DISPUTED = 0.01
"""The share of readings that only one of the two may read, as happens at the very edge of a refusal."""
_DISTORTED = 0.7
_REFUSALS = {
    Code.AMBIGUOUS: "two sensors give the reading. Narrow spec.R2, or bring the coils closer",
    Code.UNCERTAIN: "noise leaves R2 less certain than noise.max_std. Bring the coils closer",
    Code.OUT_OF_RANGE: "it finds no sensor. Narrow the range",
    Code.DISAGREE: "the modes lie too close together for it. Bring the coils closer",
    Code.DETUNED: "its table takes C2 to have changed. Narrow the range, or give noise.C2",
}


@dataclass(frozen=True, eq=False)
class Agreement:
    """On readings of one mode, or on readings of both."""

    truth: Floats
    """The R2 and k of each."""
    readings: Floats
    codes: np.ndarray
    header: Floats
    readout: Floats
    """R2 by each, or NaN where it gives none."""
    doubts: Sequence[str]
    sampled: int
    """How many of the readings come before those that a search found."""

    @property
    def modes(self) -> str:
        return "both modes" if self.readings.shape[1] > 2 else "one mode"

    @property
    def errors(self) -> Floats:
        return self.header / self.readout - 1

    @property
    def worst_error(self) -> float | None:
        return None if np.isnan(self.errors).all() else float(np.nanmax(np.abs(self.errors)))

    @property
    def disputed(self) -> int:
        """How many readings only one of the two reads. The search ends at the edge of a refusal, and is left out."""
        return int((np.isnan(self.header) != np.isnan(self.readout))[: self.sampled].sum())

    @property
    def passed(self) -> bool:
        close = self.worst_error is not None and self.worst_error <= ERROR_LIMIT
        return close and self.disputed <= math.ceil(_MOST_DISPUTED * len(self.codes))

    def count(self, code: Code) -> int:
        return int((self.codes == code).sum())

    def warnings(self) -> list[str]:
        found = []
        if not self.passed and not np.isnan(self.readout).all():
            remedy, (resistances, couplings) = "Narrow spec.R2 or spec.k.", self.truth.T
            if couplings.max() > _DISTORTED:
                remedy = f"End spec.k at {_DISTORTED} or less."
            elif np.nanmax(np.abs(self.readout / resistances - 1)) > ERROR_LIMIT / 2:
                remedy = "`readout` corrects theory by SPICE here, which a header cannot. Calibrate the board first."
            found.append(
                f"On {self.modes}, the header does not follow `readout` within {ERROR_LIMIT:.1%} "
                f"over this whole range. {remedy}"
            )
        for code, cause in _REFUSALS.items():
            if count := self.count(code):
                example = OperatingPoint(*self.truth[np.argmax(self.codes == code)].tolist())
                found.append(
                    f"The header returns PTSPICE_{code.name} for {count:,} of {len(self.codes):,} readings of "
                    f"{self.modes}, such as that of {example}, where {cause}."
                )
        return found + [f"At one end of the range, `readout` says: {doubt}" for doubt in self.doubts]


def compare_with_readout(
    model: HeaderModel, design: Design, buffered: bool, states: Sequence[Sequence[float]], sampled: int
) -> Agreement:
    """Each state is an R2 and a k, and then the amplitude and the frequency of one mode or of both."""
    # Both get the single-precision numbers that the firmware would have.
    truth, readings = np.array(states)[:, :2], np.array(states, np.float32).astype(float)[:, 2:]
    found = solve(design, Readings.of(readings), ReadoutOptions(log=True, buffered=buffered)).estimates
    # `readout` checks its theory against SPICE at both ends of the swing. The header cannot, so that is passed on.
    good = [found[row] for row in np.argsort(readings[:, 0]) if found[row].R2 or found[row].status == "unconfirmed"]
    doubts = [doubt for each in good[:1] + good[-1:] for doubt in (each.reason, *each.warnings) if doubt]
    by_readout = np.array([estimate.R2 for estimate in found], float)
    return Agreement(truth, readings, *model.read(readings)[:2], by_readout, doubts, sampled)


def with_both_modes(states: Sequence[State]) -> list[tuple[float, ...]]:
    """The points that have two stable modes, with the low one first."""
    points = (list(modes) for _, modes in itertools.groupby(states, lambda state: state[:2]))
    return [(*modes[0], *modes[-1][2:]) for modes in points if len(modes) > 1]


_TRIES, _FOLLOWED, _KEPT = 600, 12, 6
_REACHES = ((0.0, 1.0), (-0.2, 0.2), (-0.05, 0.05), (-0.01, 0.01))  # of the way from one reading to another


def worst_states(model: HeaderModel, board: BoardModel, states: Sequence[State]) -> list[State]:
    """Try readings between those of `states`, and then ever closer to the worst of them."""
    random, known = np.random.default_rng(0), np.array(states)[:, 2:]
    worst, region = known, model.tables.region
    for reach in _REACHES:
        here, there = (each[random.integers(len(each), size=_TRIES)] for each in (worst, known))
        readings = np.vstack([worst, here + (there - here) * random.uniform(*reach, (_TRIES, 1))])
        codes, resistances, kappa = model.read(readings)
        if not (good := codes == Code.OK).any():
            return []
        # One Newton step of the exact model, from the header's answer, is that answer's error.
        x = np.tile(board.centre, (good.sum(), 1))
        x[:, R2], x[:, K] = np.log(resistances[good]), np.log(kappa[good]) / 2
        miss, by_R2, by_k = misses_at(board, readings[good, 0], readings[good, 1], x)[..., [0, 1 + R2, 1 + K]].T
        errors = (miss[0] * by_k[1] - miss[1] * by_k[0]) / (by_R2[0] * by_k[1] - by_R2[1] * by_k[0])
        rows = np.argsort(-np.abs(errors))[:_FOLLOWED]
        worst, places = readings[good][rows], np.exp(x[rows[:_KEPT]][:, [R2, K]])
    places = np.clip(places, *np.array([region.R2, region.k]).T)
    return stable_states(board, dict.fromkeys(OperatingPoint(*row) for row in places.tolist()))
