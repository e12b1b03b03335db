"""The search by theory, along one knob at a time.

The law's error lies in a narrow valley, so the tuner is searched afresh for each setting of the biases. What `readout`
leaves changes slowly, so there the tuner just takes its turn with the biases.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.region import OperatingPoint
from ptspice.design.spec import Range
from ptspice.numerics import minimise, within
from ptspice.studies.judge import Requirement, keeps_one_mode
from ptspice.studies.tune.knobs import Choice
from ptspice.studies.tune.lattice import KnobAxis
from ptspice.studies.tune.objective import Aim, Objective

_CURRENT_PENALTY = 3e-4  # the error that e times the current must save to be worth it
_DETUNING_PENALTY = 0.2  # the share of the cost that detuning by k must save, on a board that drifts
_AUDITS = 3
_TURNS = 3

Completion = Callable[[Choice], Choice]
"""Chooses the other knobs afresh, for a trial of one. `Choice` leaves them as they are."""


def audit_points(objective: Objective) -> list[OperatingPoint]:
    """The law's error may peak anywhere in the range. What `readout` leaves is smoother, and dearer to work out."""
    return objective.region.grid(3, 3) if objective.by_readout else objective.region.grid(4, 7)


class Search:
    """The choice of least cost on one objective."""

    def __init__(self, objective: Objective, aim: Aim, allowed: Sequence[float] = ()) -> None:
        """With `allowed`, the tuner takes one of those values."""
        self._objective, self._aim, self._allowed = objective, aim, allowed
        self._found: list[Choice] = []
        centre = objective.centre
        ends = [centre.but(axis.key, axis.nearest(end)) for axis in objective.biases[:1] for end in axis.bounds]
        objective.bench(ends)
        self._resonant = [objective.resonant(choice) for choice in ends or [centre]] if objective.tuner else []
        spread = objective.extreme_boards if keeps_one_mode(objective.design.spec) else None
        self._offset = objective.per_detuning * spread.detuning if spread else 0.0
        """From resonance to where the whole spread lies on the side of the low mode."""
        # The cure for drift is to read the second mode too, which a detuned board does not have.
        drifts = objective.by_readout and any(each.is_drift for each in objective.study.variations)
        self._penalty = _DETUNING_PENALTY * drifts

    def best(self) -> Choice:
        """Search on the watched points, and again as long as a finer grid over the range shows a worse point."""
        objective = self._objective
        for _ in range(_AUDITS):
            choice = self._best_at_watched()
            costs = {at: objective.cost(choice, self._aim, [at]) for at in audit_points(objective)}
            worst = max(costs, key=costs.__getitem__)
            if costs[worst] <= 1.01 * objective.cost(choice, self._aim) or objective.lattice.is_overspent:
                break
            objective.watch([worst])
        return choice

    def _best_at_watched(self) -> Choice:
        objective, tuner, choice = self._objective, self._objective.tuner, self._objective.centre
        if tuner is None:
            return self._between_nodes(self._best_node(choice))
        if not objective.by_readout:
            self._found = []
            tuned = functools.cache(functools.partial(self._tuned_for_law, tuner))
            return tuned(self._between_nodes(self._best_node(choice, tuned), tuned))
        start = tuner.nearest(self._round_tuning(tuner, objective.resonant(choice) + self._offset))
        choice = self._best_node(choice.but(tuner.key, start))
        # Where no node has room on every limit, the tuner would otherwise stand in for a finer step of the biases.
        completed = Choice if objective.cost(choice, self._aim) < 1 else functools.cache(self._between_nodes)
        return self._between_nodes(self._tuned(tuner, choice, _beside(tuner, choice), completed))

    def _best_node(self, choice: Choice, completed: Completion = Choice) -> Choice:
        """With the biases searched from node to node of the lattice."""
        axes = self._objective.biases
        for turn in range(_TURNS if len(axes) > 1 else 1):
            before = choice
            for axis in axes:
                first = _beside(axis, choice) if turn else axis.first_nodes()
                self._objective.bench(choice.but(axis.key, axis.nearest(value)) for value in first)
                choice = self._along(axis, choice, [*first, choice[axis.key]], axis.nearest, completed)
            if choice == before:
                break
        return choice

    def _between_nodes(self, choice: Choice, completed: Completion = Choice) -> Choice:
        for axis in self._objective.biases:
            tidy = functools.partial(_rounded, bounds=axis.bounds)
            choice = self._along(axis, choice, _beside(axis, choice), tidy, completed)
        return choice

    def _along(
        self, axis: KnobAxis, choice: Choice, first: list[float], tidy: Callable[[float], float], completed: Completion
    ) -> Choice:
        def cost(value: float) -> float:
            best = completed(choice.but(axis.key, value))
            return self._objective.cost(best, self._aim) + _CURRENT_PENALTY * math.log(best.get("I_tail", 1.0))

        return choice.but(axis.key, minimise(cost, first, tidy))

    def _tuned(self, axis: KnobAxis, choice: Choice, first: list[float], completed: Completion = Choice) -> Choice:
        objective, tidy = self._objective, functools.partial(self._round_tuning, axis)
        resonant = objective.resonant(choice)

        def cost(value: float) -> float:
            detuning = abs((value - resonant) / objective.per_detuning) / objective.region.k[0]
            return objective.cost(completed(choice.but(axis.key, value)), self._aim) * (1 + self._penalty * detuning)

        if self._allowed:
            return choice.but(axis.key, min(self._allowed, key=cost))
        node = minimise(cost, first, lambda value: axis.nearest(tidy(value)), extend=True)
        if objective.by_readout and self._aim.roomy:
            return choice.but(axis.key, tidy(node))
        return choice.but(axis.key, minimise(cost, _beside(axis, choice.but(axis.key, node)), tidy))

    def _tuned_for_law(self, axis: KnobAxis, biases: Choice) -> Choice:
        """From around resonance, and from the best value for the nearest biases so far."""
        axes, centre = self._objective.biases, self._objective.resonant(biases)

        def distance(other: Choice) -> float:
            return sum(abs(each.place(other[each.key]) - each.place(biases[each.key])) for each in axes)

        known = [each[axis.key] for each in sorted(self._found, key=distance)[:1]]
        self._found.append(self._tuned(axis, biases, [centre - 2 * axis.step, centre, centre + 2 * axis.step, *known]))
        return self._found[-1]

    def _round_tuning(self, axis: KnobAxis, value: float) -> float:
        """To a power of ten that moves the law's error by about a tenth of what is allowed, and into the bounds."""
        objective = self._objective
        share = within((objective.design.spec.max_error or 1.0) / 10, (3e-4, 2e-3))
        decimals = -math.floor(math.log10(abs(objective.per_detuning) * objective.region.k[0] * share))
        bounded = axis.bounds[1] < math.inf
        return within(round(value, decimals), axis.bounds if bounded else self._near_resonance(axis, decimals))

    def _near_resonance(self, axis: KnobAxis, decimals: int) -> Range:
        """Further off than this, the reader no longer follows the sensor."""
        width = self._objective.region.k[0] * self._objective.per_detuning / 2 + self._offset
        least = max(min(self._resonant) - width, axis.step)
        return round(least, decimals), round(max(max(self._resonant) + width, 2 * least), decimals)


def _beside(axis: KnobAxis, choice: Choice) -> list[float]:
    return [axis.value(axis.place(choice[axis.key]) + steps) for steps in (-1, 0, 1)]


def _rounded(value: float, bounds: Range) -> float:
    return within(float(f"{value:.3g}"), bounds)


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
    most = 1 if objective.study.oscillator.source == "port" or objective.by_readout else 3
    columns = 2 if objective.by_readout else 4
    biases = [axis for axis in objective.biases if axis.nodes[1] > axis.nodes[0]][: 1 if objective.tuner else 2]
    values = {axis.key: _bias_values(axis, choice[axis.key], most) for axis in biases}
    if tuner := objective.tuner:
        node = round(tuner.place(choice[tuner.key]))
        values[tuner.key] = _between(tuner, node - columns, node + columns)

    error = np.full([len(row) for row in values.values()], np.nan)
    slack = {need: error.copy() for need in objective.requirements}
    for cell in np.ndindex(error.shape):
        here = {key: float(row[index]) for (key, row), index in zip(values.items(), cell, strict=True)}
        found = objective.assess(Choice(choice | here))
        if not found.unsettled:
            error[cell] = abs(found.error or 0.0)
            for outcome in found.outcomes:
                slack[outcome.requirement][cell] = np.nan if outcome.slack is None else outcome.slack
    # A limit that theory knows nothing of, such as a netlist's headroom, is left off the map.
    return FeasibleMap(values, error, {need: found for need, found in slack.items() if np.isfinite(found).any()})


def _bias_values(axis: KnobAxis, chosen: float, most: int) -> Floats:
    node = round(axis.place(chosen))
    low, high = (round(axis.place(end)) for end in axis.bounds)
    return _between(axis, max(min(low, node - 2), node - most), min(max(high, node + 2), node + most))


def _between(axis: KnobAxis, first: float, last: float) -> Floats:
    first, last = within(first, axis.nodes), within(last, axis.nodes)
    places = np.linspace(first, last, round(_POINTS_A_CELL * (last - first)) + 1)
    return np.array([axis.value(place) for place in places.tolist()])
