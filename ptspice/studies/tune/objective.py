"""What theory says of any choice of I_tail and C1 for one C2, and what that choice costs."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ptspice.circuit.circuit import Circuit
from ptspice.design.design import Design
from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.forecast import Forecast, Forecaster
from ptspice.studies.spec.judge import Assessment, Requirement, assess
from ptspice.studies.spec.region import OperatingPoint, Region
from ptspice.studies.tune.lattice import Choice, Lattice

# The slack that is wanted on each figure. TIGHT covers only theory's own error and the points that SPICE does not run.
ROOMY = {"amplitude": 0.03, "settling_time": 0.15, "startup_margin": 0.1, "headroom": 0.05}
TIGHT = {"amplitude": 0.002, "settling_time": 0.04, "startup_margin": 0.01, "headroom": 0.005}

_SAME_MODE = 0.01  # of frequency, between theory and SPICE


@dataclass(frozen=True)
class Aim:
    roomy: bool
    """Want room on each limit, and count the other mode's error wherever a cold start might take that mode."""
    given_up: tuple[Requirement, ...] = ()


@dataclass(frozen=True)
class _Correction:
    """SPICE over theory, at one operating point."""

    amplitude: float = 1.0
    settling_time: float = 1.0


class Objective:
    def __init__(
        self,
        design: Design,
        circuit: Circuit,
        C2: float,
        region: Region,
        requirements: Sequence[Requirement],
        workers: int | None,
    ) -> None:
        self.design, self.C2, self.region, self.requirements = design, C2, region, requirements
        self.circuit = Choice(design.I_tail, design.L2 * C2 / design.L1, C2).of(circuit)
        """The circuit with its bare resonators tuned."""
        self.forecaster = Forecaster(self.circuit, design.spec.max_settling, design.run.timeout, workers)
        self.lattice = Lattice(self.circuit, region.k[0], self.forecaster)
        self.watched = region.corners
        """The points that a search looks at. Any other that turns out worse is added."""
        self._corrections: dict[OperatingPoint, _Correction] = {}

    def forecasts(self, choice: Choice, points: Sequence[OperatingPoint] | None = None) -> list[Forecast]:
        return [self._corrected(choice, at) for at in points or self.watched]

    def assess(self, choice: Choice, points: Sequence[OperatingPoint] | None = None) -> Assessment:
        return assess(self.requirements, [forecast.figures for forecast in self.forecasts(choice, points)])

    def cost(self, choice: Choice, aim: Aim, points: Sequence[OperatingPoint] | None = None) -> float:
        forecasts = self.forecasts(choice, points)
        kept = [requirement for requirement in self.requirements if requirement not in aim.given_up]
        assessment = assess(kept, [forecast.figures for forecast in forecasts])
        rival = max(abs(forecast.rival_error or 0.0) for forecast in forecasts)
        return cost_of(assessment, ROOMY, rival) if aim.roomy else cost_of(assessment, TIGHT)

    def watch(self, points: Iterable[OperatingPoint]) -> None:
        self.watched = sorted({*self.watched, *points})

    def learn(self, choice: Choice, measured: Sequence[Figures]) -> None:
        """Scale later forecasts to SPICE's runs at `choice`. This matters most for the settling time."""
        for spice in measured:
            theory = self.lattice.forecast(choice, spice.at).figures
            if not (spice.amplitude and spice.frequency and theory.amplitude and theory.frequency):
                continue
            if abs(spice.frequency / theory.frequency - 1) < _SAME_MODE:
                timed, expected = spice.settling_time, theory.settling_time
                slower = timed / expected if timed and expected else 1.0
                self._corrections[spice.at] = _Correction(spice.amplitude / theory.amplitude, slower)

    def _corrected(self, choice: Choice, at: OperatingPoint) -> Forecast:
        forecast = self.lattice.forecast(choice, at)
        figures = forecast.figures
        if not (self._corrections and figures.amplitude):
            return forecast
        nearest = at
        if at not in self._corrections:
            nearest = min(self._corrections, key=lambda known: math.hypot(*map(_log_ratio, known, at)))
        amplitude = figures.amplitude * self._corrections[nearest].amplitude
        settling = figures.settling_time and figures.settling_time * self._corrections[nearest].settling_time
        # The law is inverse in a series reader.
        power = -1 if self.circuit.network.series_reader else 1
        error = (1 + (figures.error or 0.0)) * self._corrections[nearest].amplitude ** power - 1
        return replace(forecast, figures=replace(figures, amplitude=amplitude, error=error, settling_time=settling))


def cost_of(assessment: Assessment, margins: dict[str, float], least_error: float = 0.0) -> float:
    """The worst reading error, squeezed to under 1, plus 1 or more for each other requirement that lacks its margin.

    So the fewest requirements are given up, and none for the sake of the error. How far one is missed shows the way.
    """
    error = max(abs(assessment.error or 0.0), least_error)
    cost = error / (1 + error) + 10 * len(assessment.unsettled)
    for outcome in assessment.outcomes:
        figure = outcome.requirement.figure
        if figure != "error" and outcome.slack is not None and (lack := margins.get(figure, 0.0) - outcome.slack) > 0:
            cost += 1 + 3 * lack / (1 + lack)
    return cost


def _log_ratio(one: float, other: float) -> float:
    return math.log(one / other)
