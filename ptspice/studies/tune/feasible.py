"""The map of the feasible region over the first two knobs, by theory scaled to the SPICE runs."""

from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Floats
from ptspice.studies.spec.judge import Requirement
from ptspice.studies.tune.axes import Axis
from ptspice.studies.tune.knobs import Choice, within
from ptspice.studies.tune.objective import Objective

_POINTS_A_CELL = 4


@dataclass(frozen=True, eq=False)
class FeasibleMap:
    """Arrays have an axis for each key, and are NaN where some point of the range has no steady oscillation."""

    values: dict[str, Floats]
    """Of one knob, or of two with the tuner last."""
    error: Floats
    """The size of the worst reading error."""
    slack: dict[Requirement, Floats]


def feasible_map(objective: Objective, choice: Choice) -> FeasibleMap:
    # Cells on each side of the choice. They are dear where each needs a bench, or the extreme boards.
    most, columns = 1 if objective.design.netlist or objective.spread else 3, 2 if objective.spread else 4
    biases = [axis for axis in objective.biases if axis.nodes[1] > axis.nodes[0]][: 1 if objective.tuner else 2]
    values = {axis.key: _bias_values(axis, choice[axis.key], most) for axis in biases}
    if tuner := objective.tuner:
        node = round(tuner.place(choice[tuner.key]))
        values[tuner.key] = _between(tuner, node - columns, node + columns)

    error = np.full([len(row) for row in values.values()], np.nan)
    slack = {need: error.copy() for need in objective.requirements}
    for cell in np.ndindex(error.shape):
        here = {key: float(row[index]) for (key, row), index in zip(values.items(), cell, strict=True)}
        found = objective.assess(Choice({**choice, **here}))
        if not found.unsettled:
            error[cell] = abs(found.error or 0.0)
            for outcome in found.outcomes:
                slack[outcome.requirement][cell] = np.nan if outcome.slack is None else outcome.slack
    # A limit that theory knows nothing of, such as a netlist's headroom, is left off the map.
    return FeasibleMap(values, error, {need: found for need, found in slack.items() if np.isfinite(found).any()})


def _bias_values(axis: Axis, chosen: float, most: int) -> Floats:
    node = round(axis.place(chosen))
    low, high = (round(axis.place(end)) for end in axis.bounds)
    return _between(axis, max(min(low, node - 2), node - most), min(max(high, node + 2), node + most))


def _between(axis: Axis, first: float, last: float) -> Floats:
    first, last = within(first, axis.nodes), within(last, axis.nodes)
    places = np.linspace(first, last, round(_POINTS_A_CELL * (last - first)) + 1)
    return np.array([axis.value(place) for place in places.tolist()])
