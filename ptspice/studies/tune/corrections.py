"""Theory scaled to SPICE's runs of an earlier choice. This matters most for the settling time, and for a netlist."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ptspice.circuit.circuit import Circuit
from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.forecast import Forecast
from ptspice.studies.spec.region import OperatingPoint
from ptspice.theory.modes import same_mode

_SCALED = ("amplitude", "settling_time", "power")


class Corrections:
    def __init__(self, read_by: str, circuit: Circuit) -> None:
        self._by_law, self._circuit, self._series = read_by == "law", circuit, circuit.network.series_reader
        self._pairs: dict[str, dict[OperatingPoint, tuple[Figures, Figures]]] = {}

    def learn(self, theory: Sequence[Figures], spice: Sequence[Figures]) -> None:
        expected = {(figures.board, figures.at): figures for figures in theory}
        for run in spice:
            guess, tank = expected.get((run.board, run.at)), run.at.of(self._circuit).network
            if guess and guess.frequency and run.frequency and same_mode(tank, run.frequency, guess.frequency):
                self._pairs.setdefault(run.board, {})[run.at] = guess, run

    def applied(self, forecast: Forecast) -> Forecast:
        if not self._pairs:
            return forecast
        extremes = tuple(map(self._corrected, forecast.extremes))
        return replace(forecast, figures=self._corrected(forecast.figures), extremes=extremes)

    def _corrected(self, figures: Figures) -> Figures:
        pairs, at = self._pairs.get(figures.board), figures.at
        if not (pairs and figures.amplitude):
            return figures
        nearest = at if at in pairs else min(pairs, key=lambda known: math.hypot(*map(_log_ratio, known, at)))
        theory, spice = pairs[nearest]
        ratios = {
            name: getattr(spice, name) / getattr(theory, name)
            for name in _SCALED
            if all(getattr(each, name) for each in (figures, theory, spice))
        }
        changes = {name: getattr(figures, name) * ratio for name, ratio in ratios.items()}
        if figures.error is not None and self._by_law:
            # The law is inverse in a series reader.
            changes["error"] = (1 + figures.error) * ratios["amplitude"] ** (-1 if self._series else 1) - 1
        elif figures.error is not None and spice.error and theory.error:
            changes["error"] = figures.error * spice.error / theory.error
        return replace(figures, **changes)


def _log_ratio(one: float, other: float) -> float:
    return math.log(one / other)
