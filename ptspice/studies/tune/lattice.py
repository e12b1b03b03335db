"""Theory's figures at any I_tail and C1, interpolated between nodes that are each worked out once, when first needed.

A search makes thousands of enquiries within a few dozen cells, so this is what makes it quick.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

from ptspice.circuit.circuit import Circuit
from ptspice.solve.curves import BENCH_CURRENT
from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.forecast import Forecast, Forecaster
from ptspice.studies.spec.region import OperatingPoint

_CURRENTS_AN_OCTAVE = 4
_CAPACITOR_STEP = 0.02  # of k·C1, since the error's slope against C1 goes as 1/k
# Changes of frequency across a cell, in units of k: one to the other mode, and one as near the exceptional point.
_JUMP, _STEEP = 0.5, 0.04
_MOST_NODES = 900  # three times what a smooth case needs
_BLENDED = ("amplitude", "frequency", "error", "settling_time", "startup_margin", "headroom", "power")


class Choice(NamedTuple):
    I_tail: float
    C1: float
    C2: float

    def of(self, circuit: Circuit) -> Circuit:
        tank = replace(circuit.network, C1=self.C1, C2=self.C2)
        return Circuit(tank, replace(circuit.reader, I_tail=self.I_tail))


class Lattice:
    def __init__(self, circuit: Circuit, least_k: float, forecaster: Forecaster) -> None:
        self._C2 = circuit.network.C2
        self.capacitor_step = _CAPACITOR_STEP * least_k * circuit.network.C1
        self._exact = functools.cache(lambda choice, at: forecaster.forecast(choice.of(circuit), at))

    @property
    def is_overspent(self) -> bool:
        """Whether the search has needed so many nodes that its ground must be rough, and polishing is in vain."""
        return self._exact.cache_info().misses > _MOST_NODES

    def current(self, row: float) -> float:
        return float(BENCH_CURRENT * 2 ** (row / _CURRENTS_AN_OCTAVE))

    def row(self, current: float) -> float:
        return _CURRENTS_AN_OCTAVE * math.log2(current / BENCH_CURRENT)

    def nearest_current(self, current: float) -> float:
        return self.current(round(self.row(current)))

    def nearest_capacitor(self, capacitor: float) -> float:
        return max(round(capacitor / self.capacitor_step), 1) * self.capacitor_step

    def forecast(self, choice: Choice, at: OperatingPoint) -> Forecast:
        row = math.floor(self.row(choice.I_tail) + 1e-9)
        above = (choice.I_tail - self.current(row)) / (self.current(row + 1) - self.current(row))
        column = max(math.floor(choice.C1 / self.capacitor_step + 1e-9), 1)
        right = choice.C1 / self.capacitor_step - column
        nodes = [
            (weight, self._node(row + up, column + across, at))
            for up, vertical in enumerate((1 - above, above))
            for across, horizontal in enumerate((1 - right, right))
            if (weight := vertical * horizontal) > 1e-6
        ]
        forecasts = [forecast for _, forecast in nodes]
        frequencies = [forecast.figures.frequency or 0.0 for forecast in forecasts]
        if min(frequencies) <= (1 - _JUMP * at.k) * max(frequencies):
            # The cell holds an edge, so the worst of its nodes stands for all of it, and keeps a search away.
            return max(forecasts, key=lambda f: math.inf if f.figures.error is None else abs(f.figures.error))
        if min(frequencies) < (1 - _STEEP * at.k) * max(frequencies):
            return self._exact(choice, at)
        return _blend(nodes, at)

    def _node(self, row: int, column: int, at: OperatingPoint) -> Forecast:
        return self._exact(Choice(self.current(row), column * self.capacitor_step, self._C2), at)


def _blend(nodes: list[tuple[float, Forecast]], at: OperatingPoint) -> Forecast:
    forecasts = [forecast for _, forecast in nodes]
    total = sum(weight for weight, _ in nodes)
    blended = {
        name: sum(weight * getattr(forecast.figures, name) for weight, forecast in nodes) / total
        for name in _BLENDED
        if getattr(forecasts[0].figures, name) is not None
    }
    rivals = [forecast.rival_error for forecast in forecasts if forecast.rival_error is not None]
    return Forecast(Figures(at, "settled", **blended), max(rivals, key=abs, default=None))
