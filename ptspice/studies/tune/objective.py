"""What theory says of any choice of the biases and the tuner, and what that choice costs."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ptspice.circuit.build import build_circuit
from ptspice.circuit.circuit import Circuit
from ptspice.design.design import Design
from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.forecast import Forecast, Forecaster
from ptspice.studies.spec.judge import SAME_MODE, Assessment, Requirement, assess
from ptspice.studies.spec.reading import gain_factor
from ptspice.studies.spec.region import OperatingPoint, Region
from ptspice.studies.tune.axes import Axis, bias_axis, law_amplitudes
from ptspice.studies.tune.corrections import Corrections
from ptspice.studies.tune.knobs import Choice, Knobs, bare_tuning
from ptspice.studies.tune.lattice import Lattice
from ptspice.studies.tune.spread_forecast import SpreadForecaster
from ptspice.theory.gain import GainCurve

# The slack that is wanted on each figure. TIGHT covers only theory's own error and the points that SPICE does not run.
ROOMY = {"amplitude": 0.03, "settling_time": 0.15, "startup_margin": 0.1, "headroom": 0.05}
TIGHT = {"amplitude": 0.002, "settling_time": 0.04, "startup_margin": 0.01, "headroom": 0.005}

# In units of k, since the error's slope against C1 goes as 1/k. What `readout` leaves changes far more slowly.
_DETUNING_STEP = {"law": 0.02, "readout": 0.06}
_MODE_DOUBT = 0.005  # of C1


@dataclass(frozen=True)
class Aim:
    roomy: bool
    """Want room on each limit, and count the other mode's error wherever a cold start might take that mode."""
    given_up: tuple[Requirement, ...] = ()


class Objective:
    def __init__(
        self,
        design: Design,
        knobs: Knobs,
        start: Choice,
        region: Region,
        requirements: Sequence[Requirement],
        workers: int | None,
    ) -> None:
        """`start` has the values of the stepped knobs, which stay as they are."""
        self.design, self.region, self.requirements = design, region, requirements
        self.circuit_of = functools.cache(lambda choice: build_circuit(choice.of(design)))
        self.tuner, self.per_detuning = None, 0.0
        """The tuner's axis, and its change for each of ln(L1·C1 / L2·C2)."""
        if key := knobs.tuner:
            bare, self.per_detuning = bare_tuning(start.of(design), key, knobs.bounds.get(key))
            step = _DETUNING_STEP[design.spec.read_by] * region.k[0] * abs(self.per_detuning)
            # Round nodes can be chosen as they are, which spares working out their neighbours.
            step = float(f"{step:.1g}") if design.spec.read_by == "readout" else step
            self.tuner = Axis(key, knobs.bounds.get(key, (0.0, math.inf)), 0.0, min(step, bare), False, (1, math.inf))
            start = start.but(key, bare)
        self.circuit: Circuit = self.circuit_of(start)
        """With its bare resonators tuned."""
        self.biases = [bias_axis(key, knobs.bounds.get(key), design, self.circuit, region) for key in knobs.biases]
        self.centre = Choice({**start, **{axis.key: axis.first_nodes()[axis.first_tries // 2] for axis in self.biases}})
        self.forecaster = Forecaster(self.circuit, design.spec.max_settling, design.run.timeout, workers)
        self.watched = region.corners
        """The points that a search looks at. Any other that turns out worse is added."""
        self._corrections = Corrections(design.spec.read_by, self.circuit)
        self._use_doubt(_MODE_DOUBT)

    def bench(self, choices: Iterable[Choice]) -> None:
        self.forecaster.bench([self._benched(choice) for choice in choices])

    def curve(self, choice: Choice) -> GainCurve:
        return self.forecaster.curve(self._benched(choice))

    def resonant(self, choice: Choice) -> float:
        """The tuner's value that, with the gain element's own capacitance, tunes the reader to the sensor."""
        assert self.tuner
        circuit, curve = self._benched(choice), self.curve(choice)
        tank = circuit.network
        swing = law_amplitudes(self.design, circuit, self.region)[0] or 5 * curve.knee
        own = tank.L1 if tank.series_reader else tank.reader_capacitance
        return self.centre[self.tuner.key] - self.per_detuning * curve.sine_response(swing, tank.omega1)[1] / own

    def forecasts(self, choice: Choice, points: Sequence[OperatingPoint] | None = None) -> list[Forecast]:
        found = [self._corrections.applied(self.lattice.forecast(choice, at)) for at in points or self.watched]
        if (self.design.spec.read_by, self.design.spec.calibration) != ("law", "trim"):
            return found
        watched = [self._corrections.applied(self.lattice.forecast(choice, at)).figures for at in self.watched]
        factor = gain_factor([figures.error for figures in watched if figures.error is not None])
        return [_scaled_errors(forecast, factor) for forecast in found]

    def assess(self, choice: Choice, points: Sequence[OperatingPoint] | None = None) -> Assessment:
        return assess(self.requirements, _figures(self.forecasts(choice, points)))

    def cost(self, choice: Choice, aim: Aim, points: Sequence[OperatingPoint] | None = None) -> float:
        forecasts = self.forecasts(choice, points)
        kept = [requirement for requirement in self.requirements if requirement not in aim.given_up]
        assessment = assess(kept, _figures(forecasts))
        rival = max(abs(forecast.rival_error or 0.0) for forecast in forecasts)
        return cost_of(assessment, ROOMY, rival) if aim.roomy else cost_of(assessment, TIGHT)

    def watch(self, points: Iterable[OperatingPoint]) -> None:
        self.watched = sorted({*self.watched, *points})

    def learn(self, choice: Choice, measured: Assessment) -> None:
        """Scale later forecasts to SPICE's runs at `choice`, and keep further from a change of mode that it found."""
        if SAME_MODE.key in measured.failed and SAME_MODE.key not in self.assess(choice).failed:
            self._use_doubt(3 * self._doubt)
        places = sorted({spice.at for spice in measured.points})
        expected = [self.lattice.forecast(choice, at) for at in places]
        self._corrections.learn(_figures(expected), measured.points)

    def _use_doubt(self, doubt: float) -> None:
        self._doubt, self.spread = doubt, None
        if self.design.spec.read_by == "readout":
            anchor = self.centre.of(self.design), self.circuit_of(self.centre)
            self.spread = SpreadForecaster(*anchor, self.region, self.forecaster, doubt)
        self.lattice = Lattice(self.biases, self.tuner, self._exact, sparse=bool(self.design.netlist))

    def _exact(self, choice: Choice, at: OperatingPoint) -> Forecast:
        return (self.spread or self.forecaster).forecast(self.circuit_of(choice), at, self.curve(choice))

    def _benched(self, choice: Choice) -> Circuit:
        """One bench serves for every value of the tuner."""
        return self.circuit_of(choice.but(self.tuner.key, self.centre[self.tuner.key]) if self.tuner else choice)


def cost_of(assessment: Assessment, margins: dict[str, float], least_error: float = 0.0) -> float:
    """The worst reading error, squeezed to under 1, plus 1 or more for each other requirement that lacks its margin.

    So the search gives up as few requirements as it can, and none for the sake of the error. The cost grows with the
    size of each miss, which leads the search towards the limit.
    """
    error = max(abs(assessment.error or 0.0), least_error)
    cost = error / (1 + error) + 10 * len(assessment.unsettled)
    for outcome in assessment.outcomes:
        figure = outcome.requirement.figure
        if figure != "error" and outcome.slack is not None and (lack := margins.get(figure, 0.0) - outcome.slack) > 0:
            cost += 1 + 3 * lack / (1 + lack)
    return cost


def _figures(forecasts: Sequence[Forecast]) -> list[Figures]:
    return [figures for forecast in forecasts for figures in (forecast.figures, *forecast.extremes)]


def _scaled_errors(forecast: Forecast, factor: float) -> Forecast:
    own, rival = (error and factor * (1 + error) - 1 for error in (forecast.figures.error, forecast.rival_error))
    return Forecast(replace(forecast.figures, error=own), rival)
