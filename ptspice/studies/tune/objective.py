"""What theory says of any choice of the biases and the tuner, and what that choice costs."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint
from ptspice.solve.oscillator import Oscillator, bench_all
from ptspice.studies.judge import SAME_MODE, Assessment, Performance, Requirement, assess, keeps_one_mode
from ptspice.studies.reading_method import after_gain_factor
from ptspice.studies.study import Study
from ptspice.studies.tune.extremes import SpreadForecaster
from ptspice.studies.tune.knobs import Choice, Knobs, bare_tuning
from ptspice.studies.tune.lattice import Forecast, KnobAxis, Lattice, bias_axis, law_amplitudes
from ptspice.theory.gain import GainCurve
from ptspice.theory.modes import same_mode

_SCALED = ("amplitude", "amplitude2", "settling_time", "startup_margin", "power")


class Corrections:
    def __init__(self, read_by: str, circuit: Circuit) -> None:
        self._by_law, self._circuit, self._series = read_by == "law", circuit, circuit.network.series_reader
        self._pairs: dict[str, dict[OperatingPoint, tuple[Performance, Performance]]] = {}

    def learn(self, theory: Sequence[Performance], spice: Sequence[Performance]) -> None:
        expected = {(figures.board, figures.at): figures for figures in theory}
        for run in spice:
            guess, tank = expected.get((run.board, run.at)), run.at.of(self._circuit).network
            if guess and guess.frequency and run.frequency and same_mode(tank, run.frequency, guess.frequency):
                self._pairs.setdefault(run.board, {})[run.at] = guess, run

    def applied(self, figures: Performance) -> Performance:
        pairs, at = self._pairs.get(figures.board), figures.at
        if not (pairs and figures.amplitude):
            return figures
        nearest = at if at in pairs else min(pairs, key=lambda known: math.hypot(*np.log(np.divide(known, at))))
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


# The slack that is wanted on each figure. TIGHT covers only theory's own error and the points that SPICE does not run.
ROOMY = {
    "amplitude": 0.03,
    "frequency": 0.005,
    "mode_damping": 0.05,
    "settling_time": 0.15,
    "startup_margin": 0.1,
    "headroom": 0.05,
}
TIGHT = {
    "amplitude": 0.002,
    "frequency": 0.001,
    "mode_damping": 0.01,
    "settling_time": 0.04,
    "startup_margin": 0.01,
    "headroom": 0.005,
}

# In units of k, since the error's slope against C1 goes as 1/k. What `readout` leaves changes far more slowly.
_DETUNING_STEP = {"law": 0.02, "readout": 0.06}
_DETUNING_MARGIN = 0.005  # of C1


@dataclass(frozen=True)
class Aim:
    roomy: bool
    """Want room on each limit, and count the other mode's error wherever a cold start might take that mode."""
    given_up: tuple[Requirement, ...] = ()


class Objective:
    def __init__(self, design: Design, knobs: Knobs, start: Choice, workers: int | None) -> None:
        """`start` has the values of the stepped knobs, which stay as they are."""
        self.design, self.workers, self.study = design, workers, Study(design, accuracy="search")
        self.requirements = self.study.requirements + [SAME_MODE] * keeps_one_mode(design.spec)
        self.region = region = self.study.region
        self._oscillator_of = functools.cache(
            lambda choice: Oscillator(self.circuit_of(choice), "search", design.run.timeout)
        )
        self.circuit_of = functools.cache(lambda choice: choice.of(design).board())
        self.tuner, self.per_detuning = None, 0.0
        """The tuner's axis, and its change for each of ln(L1·C1 / L2·C2)."""
        if key := knobs.tuner:
            bare, self.per_detuning = bare_tuning(start.of(design), key, knobs.bounds.get(key))
            step = _DETUNING_STEP[design.spec.read_by] * region.k[0] * abs(self.per_detuning)
            # Round nodes can be chosen as they are, which spares working out their neighbours.
            step = float(f"{step:.1g}") if design.spec.read_by == "readout" else step
            bounds = knobs.bounds.get(key, (0.0, math.inf))
            self.tuner = KnobAxis(key, bounds, 0.0, min(step, bare), False, (1, math.inf))
            start = start.but(key, bare)
        self.circuit: Circuit = self.circuit_of(start)
        """With its bare resonators tuned."""
        self.biases = [bias_axis(key, knobs.bounds.get(key), design, self.circuit, region) for key in knobs.biases]
        self.centre = Choice({**start, **{axis.key: axis.first_nodes()[axis.first_tries // 2] for axis in self.biases}})
        self._power_a_unit: float | None = None
        self.by_readout, self.watched = design.spec.read_by == "readout", region.corners
        """The points that a search looks at. Any other that turns out worse is added."""
        self._corrections = Corrections(design.spec.read_by, self.circuit)
        self._keep_from_mode_change(_DETUNING_MARGIN)

    def bench(self, choices: Iterable[Choice]) -> None:
        bench_all(map(self._benched, choices), self.workers)

    def scale_power(self, curve: GainCurve, power: float) -> None:
        """Only a run gives a netlist's power. From one run, it is taken to follow the reader's output current."""
        self._power_a_unit = power / curve.limit if curve.limit > 0 else None

    def on_nodes(self, choice: Choice) -> Choice:
        """With each bias at its nearest node."""
        return Choice(choice | {axis.key: axis.nearest(choice[axis.key]) for axis in self.biases})

    def resonant(self, choice: Choice) -> float:
        """The tuner's value that, with the gain element's own capacitance, tunes the reader to the sensor."""
        assert self.tuner
        circuit, curve = (oscillator := self._benched(self.on_nodes(choice))).circuit, oscillator.curve
        tank = circuit.network
        swing = law_amplitudes(self.design, circuit, self.region)[0] or 5 * curve.knee
        own = tank.L1 if tank.series_reader else tank.reader_capacitance
        return self.centre[self.tuner.key] - self.per_detuning * curve.sine_response(swing, tank.omega1)[1] / own

    def forecasts(self, choice: Choice, points: Sequence[OperatingPoint] | None = None) -> list[Performance]:
        """Of every board at each of `points`, or else at the watched ones."""
        found = list(map(self._corrections.applied, self._uncorrected(choice, points or self.watched)))
        if (self.design.spec.read_by, self.design.spec.calibration) != ("law", "trim"):
            return found
        watched = map(self._corrections.applied, self._uncorrected(choice, self.watched)) if points else found
        return list(map(after_gain_factor(watched), found))

    def assess(self, choice: Choice, points: Sequence[OperatingPoint] | None = None) -> Assessment:
        return assess(self.requirements, self.forecasts(choice, points))

    def cost(self, choice: Choice, aim: Aim, points: Sequence[OperatingPoint] | None = None) -> float:
        forecasts = self.forecasts(choice, points)
        assessment = assess([need for need in self.requirements if need not in aim.given_up], forecasts)
        rival = max(abs(forecast.rival_error or 0.0) for forecast in forecasts)
        return cost_of(assessment, ROOMY, rival) if aim.roomy else cost_of(assessment, TIGHT)

    def watch(self, points: Iterable[OperatingPoint]) -> None:
        self.watched = sorted({*self.watched, *points})

    def learn(self, choice: Choice, measured: Assessment) -> None:
        """Scale later forecasts to SPICE's runs at `choice`, and keep further from a change of mode that it found."""
        if SAME_MODE.key in measured.faults and SAME_MODE.key not in self.assess(choice).faults:
            self._keep_from_mode_change(3 * self._detuning_margin)
        places = sorted({spice.at for spice in measured.points})
        self._corrections.learn(self._uncorrected(choice, places), measured.points)

    def _uncorrected(self, choice: Choice, points: Sequence[OperatingPoint]) -> list[Performance]:
        return [board for at in points for board in self.lattice.forecast(choice, at, once=at not in self.watched)]

    def _keep_from_mode_change(self, margin: float) -> None:
        self._detuning_margin, self.extreme_boards, spec = margin, None, self.design.spec
        if spec.read_by == "readout" or keeps_one_mode(spec):
            self.extreme_boards = SpreadForecaster(Study(self.centre.of(self.design), accuracy="search"), margin)
        self.lattice = Lattice(self.biases, self.tuner, self._exact, sparse=self.study.oscillator.source == "port")

    def _exact(self, choice: Choice, at: OperatingPoint) -> Forecast:
        oscillator = self._benched(choice).on(self.circuit_of(choice).network)
        spread = self.extreme_boards
        nominal, *extremes = spread.forecast(at, oscillator) if spread else [self.study.forecast(at, oscillator)]
        power = nominal.power or (self._power_a_unit and self._power_a_unit * oscillator.curve.limit)
        return replace(nominal, power=power), *extremes

    def _benched(self, choice: Choice) -> Oscillator:
        """One bench serves for every value of the tuner."""
        return self._oscillator_of(choice.but(self.tuner.key, self.centre[self.tuner.key]) if self.tuner else choice)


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
