"""The map of the feasible region over I_tail and C1, by theory scaled to the SPICE runs."""

from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Floats
from ptspice.studies.spec.judge import Requirement
from ptspice.studies.tune.lattice import Choice
from ptspice.studies.tune.objective import Objective
from ptspice.studies.tune.search import current_range

_COLUMNS = 4  # of the lattice, each side of the choice
_MOST_ROWS = 3
_POINTS_A_CELL = 4


@dataclass(frozen=True, eq=False)
class FeasibleMap:
    """Arrays are by [current, capacitor], and NaN where some point of the range has no steady oscillation."""

    currents: Floats
    capacitors: Floats
    error: Floats
    """The size of the worst reading error."""
    slack: dict[Requirement, Floats]


def feasible_map(objective: Objective, choice: Choice) -> FeasibleMap:
    lattice = objective.lattice
    row = round(lattice.row(choice.I_tail))
    low, high = (round(lattice.row(end)) for end in current_range(objective))
    first, last = max(min(low, row - 2), row - _MOST_ROWS), min(max(high, row + 2), row + _MOST_ROWS)
    currents = [lattice.current(row) for row in np.linspace(first, last, _POINTS_A_CELL * (last - first) + 1)]
    objective.forecaster.bench(currents)
    steps = np.linspace(-_COLUMNS, _COLUMNS, 2 * _POINTS_A_CELL * _COLUMNS + 1)
    capacitors = lattice.nearest_capacitor(choice.C1) + steps * lattice.capacitor_step
    capacitors = capacitors[capacitors >= lattice.capacitor_step]

    error = np.full((len(currents), len(capacitors)), np.nan)
    slack = {need: error.copy() for need in objective.requirements}
    for cell in np.ndindex(error.shape):
        found = objective.assess(Choice(currents[cell[0]], float(capacitors[cell[1]]), choice.C2))
        if not found.unsettled:
            error[cell] = abs(found.error or 0.0)
            for outcome in found.outcomes:
                slack[outcome.requirement][cell] = np.nan if outcome.slack is None else outcome.slack
    return FeasibleMap(np.array(currents), capacitors, error, slack)
