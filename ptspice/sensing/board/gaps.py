"""Where in its range a calibrated board is still poorly known, and which readings would mend that."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ptspice.circuit.build import coupling_of
from ptspice.design.calibration import Kind
from ptspice.design.design import Design
from ptspice.design.sensing import Noise
from ptspice.sensing.board.board import Board, Slopes
from ptspice.sensing.board.budget import error_budget, slopes_at
from ptspice.sensing.board.calibration import Fitted, Known, expected_calibration
from ptspice.theory.steady import stable_orbits

Range = tuple[float, float]

FEWEST = 5
"""Fewer readings fit almost any board, so a wrong one would go unnoticed."""
# The calibration may add this many times the noise of one reading.
_ENOUGH = 1.5
_LEAST_SPAN = 1.5  # from the lowest R2 or k of an assumed range to the highest
_MOST_WANTED = 9


class Place(NamedTuple):
    R2: float
    k: float


@dataclass(frozen=True)
class Coverage:
    R2: Range
    k: Range
    calibration: float
    """What the calibration leaves in ln R2, at the worst point of that range."""
    noise: float
    """What the noise of one reading adds there."""
    wanted: tuple[Place, ...]
    """The readings to add, the most useful first."""


def coverage(design: Design, fitted: Fitted, known: Sequence[Known], noise: Noise, kind: Kind) -> Coverage:
    """Over the spec's range, or else that of the readings."""
    resistances = design.spec.R2 or _spanning([reading.R2 for reading in known])
    couplings = _couplings_in_spec(design) or _spanning(fitted.k.tolist(), 0.7)
    grid = itertools.product(np.geomspace(*resistances, 3).tolist(), np.geomspace(*couplings, 3).tolist())
    frequency = math.tau * float(np.median([reading.frequency for reading in known]))
    places = {place: found for at in grid if (found := _slopes(fitted.board, place := Place(*at), frequency))}
    places = places or {Place(known[0].R2, float(fitted.k[0])): fitted.slopes[0]}
    prior = Board.uncalibrated(fitted.board.nominal, fitted.board.nominal_curve, fitted.board.parts)

    def shares(added: Sequence[Place]) -> dict[Place, tuple[float, float]]:
        board = expected_calibration(prior, [*fitted.slopes, *(places[place] for place in added)], noise, kind)
        budgets = {place: error_budget(board, slopes, noise) for place, slopes in places.items()}
        own = {place: math.hypot(each.noise["amplitude"], each.noise["frequency"]) for place, each in budgets.items()}
        return {at: (math.hypot(*b.parts.values(), b.noise["calibration"]), own[at]) for at, b in budgets.items()}

    wanted: list[Place] = []
    while len(wanted) < _MOST_WANTED:
        ratios = {place: left / own for place, (left, own) in shares(wanted).items()}
        worst = max(ratios, key=ratios.__getitem__)
        if ratios[worst] < _ENOUGH and len(known) + len(wanted) >= FEWEST:
            break
        wanted.append(worst)
    return Coverage(resistances, couplings, *max(shares([]).values()), tuple(wanted))


def _slopes(board: Board, place: Place, omega: float) -> Slopes | None:
    """On the stable mode that is nearest to the readings."""
    orbits = [each.orbit for each in stable_orbits(replace(board.network, R2=place.R2, k=place.k), board.curve)]
    return slopes_at(board, min(orbits, key=lambda orbit: abs(orbit.omega - omega))) if orbits else None


def _couplings_in_spec(design: Design) -> Range | None:
    if not design.spec.distance:
        return design.spec.k
    ends = [coupling_of(design.replace(distance=distance)) for distance in design.spec.distance]
    return min(ends), max(ends)


def _spanning(values: Sequence[float], most: float = math.inf) -> Range:
    low, high = min(values), max(values)
    more = math.sqrt(max(_LEAST_SPAN * low / high, 1.0))
    return low / more, min(high * more, max(high, most))
