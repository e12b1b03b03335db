"""The search by theory: for each tail current the best C1, and then the best current."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ptspice.design.spec import Range
from ptspice.studies.spec.judge import amplitude_window
from ptspice.studies.tune.lattice import Choice
from ptspice.studies.tune.objective import Aim, Objective
from ptspice.theory.modes import law_amplitude

_CURRENTS = 5
_WIDEST_CURRENTS = 12.0  # ratio of the ends, where nothing in the spec bounds it
_THRIFT = 3e-4  # the error that e times the current must save to be worth it
AUDIT_GRID = 4, 7
_AUDITS = 3


class Search:
    """The choice of least cost on one objective."""

    def __init__(self, objective: Objective, aim: Aim, capacitors: Sequence[float] = ()) -> None:
        """With `capacitors`, C1 is one of those."""
        self._objective, self._aim, self._capacitors = objective, aim, capacitors
        self._best_at: dict[float, Choice] = {}
        ends = [objective.lattice.nearest_current(end) for end in current_range(objective)]
        objective.forecaster.bench(ends)
        self._resonant = [resonant_capacitor(objective, current) for current in ends]

    def best(self) -> Choice:
        """Search on the watched points, and again as long as a fine grid over the range shows a worse point."""
        objective = self._objective
        for _ in range(_AUDITS):
            choice = self._best_at_watched()
            costs = {at: objective.cost(choice, self._aim, [at]) for at in objective.region.grid(*AUDIT_GRID)}
            worst = max(costs, key=costs.__getitem__)
            if costs[worst] <= 1.01 * objective.cost(choice, self._aim) or objective.lattice.is_overspent:
                break
            objective.watch([worst])
        return choice

    def _best_at_watched(self) -> Choice:
        """First from node to node of the lattice, then between the nodes beside the best."""
        lattice, bounds = self._objective.lattice, current_range(self._objective)
        self._best_at.clear()
        nodes = [lattice.nearest_current(current) for current in np.geomspace(*bounds, _CURRENTS)]
        self._objective.forecaster.bench(nodes)
        cost = functools.cache(self._cost_of_current)
        row = lattice.row(minimise(cost, nodes, lattice.nearest_current))
        beside = [lattice.current(row + rows) for rows in (-1, 0, 1)]
        return self._best_at[minimise(cost, beside, lambda value: _within(float(f"{value:.3g}"), bounds))]

    def _cost_of_current(self, current: float) -> float:
        objective, lattice = self._objective, self._objective.lattice

        def cost(capacitor: float) -> float:
            return objective.cost(Choice(current, capacitor, objective.C2), self._aim)

        def on_node(value: float) -> float:
            return lattice.nearest_capacitor(self._round_capacitor(value))

        if self._capacitors:
            capacitor = min(self._capacitors, key=cost)
        else:
            node = minimise(cost, self._capacitors_to_try(current), on_node, extend=True)
            beside = [node + steps * lattice.capacitor_step for steps in (-1, 0, 1)]
            capacitor = minimise(cost, beside, self._round_capacitor)
        self._best_at[current] = Choice(current, capacitor, objective.C2)
        return cost(capacitor) + _THRIFT * math.log(current)

    def _capacitors_to_try(self, current: float) -> list[float]:
        """Around resonance, and around the best C1 of the nearest current so far."""
        step = self._objective.lattice.capacitor_step
        known = min(self._best_at.values(), key=lambda choice: abs(math.log(choice.I_tail / current)), default=None)
        resonant = resonant_capacitor(self._objective, self._objective.lattice.nearest_current(current))
        return [resonant - 2 * step, resonant, resonant + 2 * step, *([known.C1] if known else [])]

    def _round_capacitor(self, value: float) -> float:
        """To a power of ten that moves the error by about a tenth of what is allowed, and into C1's bounds."""
        objective = self._objective
        bare, spec = objective.circuit.network.C1, objective.design.spec
        share = _within((spec.max_error or 1.0) / 10, (3e-4, 2e-3))
        decimals = -math.floor(math.log10(bare * objective.region.k[0] * share))
        return _within(round(value, decimals), spec.C1 or self._near_resonance(decimals))

    def _near_resonance(self, decimals: int) -> Range:
        """Further off than this, the reader no longer follows the sensor."""
        objective = self._objective
        reach = objective.region.k[0] * objective.circuit.network.C1 / 2
        least = max(min(self._resonant) - reach, objective.lattice.capacitor_step)
        return round(least, decimals), round(max(max(self._resonant) + reach, 2 * least), decimals)


def minimise(
    cost: Callable[[float], float], first: Iterable[float], tidy: Callable[[float], float], extend: bool = False
) -> float:
    """The cheapest of the values that `tidy` returns: try `first`, then halve the gaps beside the best so far.

    SciPy's minimisers do not fit, since the cost has steps and the values lie on a lattice. With `extend`, a best
    value at either end is searched beyond.
    """
    cost = functools.cache(cost)
    tried = {tidy(value) for value in first}
    while True:
        values = sorted(tried)
        best = min(values, key=cost)
        place = values.index(best)
        sides = sorted(values[max(place - 1, 0) : place + 2], key=lambda value: -abs(value - best))
        trials = [(best + side) / 2 for side in sides]
        if extend and place in (0, len(values) - 1):
            trials.insert(0, best + 2 * (best - sides[0]))
        fresh = [value for value in map(tidy, trials) if value not in tried]
        if not fresh:
            return best
        tried.add(fresh[0])


def current_range(objective: Objective) -> Range:
    """The currents worth searching, by the amplitude law, with room for its error."""
    spec, circuit = objective.design.spec, objective.circuit
    if spec.I_tail:
        return spec.I_tail
    least, most = sorted(_law_amplitudes(objective, 1.0))
    swing = max(circuit.reader.V_dd, 1500 * circuit.reader.kick if circuit.reader.shape(circuit.network) else 0)
    swing /= circuit.network.Z0 if circuit.network.series_reader else 1
    if window := amplitude_window(spec, circuit):
        low, high = window[0] / least, min(window[1], max(4 * swing, 2 * window[0] * most / least)) / most
        low, high = min(low, high) / 1.1, max(low, high) * 1.25
    else:
        low, high = 0.0, swing / most
    low = max(low, high / _WIDEST_CURRENTS)
    if spec.max_power and circuit.reader.power:
        affordable = spec.max_power / circuit.reader.power * circuit.reader.I_tail
        low = min(low, max(affordable / 1.5, low / _WIDEST_CURRENTS))
    low, high = (_within(float(f"{end:.3g}"), (1e-9, 10.0)) for end in (low, high))
    return low, high


def resonant_capacitor(objective: Objective, current: float) -> float:
    """The C1 that, with the pair's own capacitance, tunes the reader to the sensor."""
    tank = objective.circuit.network
    curve = objective.forecaster.curve(Choice(current, tank.C1, tank.C2).of(objective.circuit))
    return tank.C1 - curve.sine_response(_law_amplitudes(objective, current)[0], tank.omega1)[1]


def _law_amplitudes(objective: Objective, current: float) -> list[float]:
    tank = objective.circuit.network
    return [law_amplitude(tank, current, R2 * tank.L1 / tank.L2) for R2 in objective.region.R2]


def _within(value: float, bounds: Range) -> float:
    return min(max(value, bounds[0]), bounds[1])
