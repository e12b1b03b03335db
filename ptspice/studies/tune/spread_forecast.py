"""Theory for a design that `readout` reads: the error that the noise and the spread leave, and the extreme boards."""

import functools
import math
from dataclasses import replace

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.variations import variations_of
from ptspice.design.design import Design
from ptspice.studies.spec.error_model import ErrorModel, quick_prior
from ptspice.studies.spec.extremes import BOARDS, Extremes, as_extreme, mode_place
from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.forecast import Forecast, Forecaster
from ptspice.studies.spec.region import OperatingPoint, Region
from ptspice.theory.gain import GainCurve
from ptspice.theory.steady import stable_orbits

# `readout` rests on static curves, so it misreads a pair that lags. Against SPICE, the default pair at 12 MHz read
# 0.8% off where the curves missed 44% of its output. This only steers the search: a verdict uses SPICE's own readings.
_HARMLESS_LAG, _ERROR_BY_LAG = 0.1, 0.02


class SpreadForecaster:
    def __init__(self, design: Design, circuit: Circuit, region: Region, forecaster: Forecaster, doubt: float) -> None:
        """`design` is any that the search may try. `doubt` widens the spread of C1, for theory's own error."""
        self._design, self._region, self._forecaster, self._doubt = design, region, forecaster, doubt
        self._prior = quick_prior(design, circuit, forecaster.curve(circuit))
        self._extremes = Extremes.of(variations_of(design)[0], self._prior, design.spec.calibration == "trim")
        self._model = functools.lru_cache(maxsize=64)(self._calibrated)
        self._nominal = functools.lru_cache(maxsize=256)(_nominal_run)

    @property
    def detuning(self) -> float:
        """How far an extreme board's ln(L1·C1 / L2·C2) lies from the nominal one."""
        tank = self._prior.nominal
        return 2 * math.log(self._extremes.network(tank, 1, self._doubt).rho / tank.rho)

    def forecast(self, board: Circuit, at: OperatingPoint, curve: GainCurve) -> Forecast:
        tanks = [self._extremes.network(at.of(board).network, sign, self._doubt) for sign in (-1, 1)]
        runs = [self._forecaster.forecast(replace(board, network=tank), at, curve).figures for tank in tanks]
        first, second = runs
        if not (first.frequency and second.frequency):
            dead = second if first.frequency else first
            return Forecast(dead, extremes=tuple(replace(dead, board=name) for name in BOARDS))
        low_mode = mode_place(tanks[0], first.frequency) + mode_place(tanks[1], second.frequency) < 0
        nominal, model = self._nominal(board, curve, at, low_mode), self._model(board, curve, low_mode)
        swing = 1.0
        if slopes := model.slopes(nominal):
            nominal = replace(nominal, error=model.budget(nominal, slopes).total + _model_error(curve, nominal))
            swing = self._extremes.swing(model.amplitude_slopes(slopes))
        else:
            nominal = Figures(at, "not-settled")
        extremes: list[Figures] = []
        for name, index in zip(BOARDS, sorted((0, 1), key=lambda index: runs[index].amplitude or 0.0), strict=True):
            run = as_extreme(runs[index], name, tanks[index], runs[1 - index], tanks[1 - index])
            extremes.append(replace(run, amplitude=(run.amplitude or 0.0) * (swing if extremes else 1 / swing)))
        return Forecast(nominal, extremes=tuple(extremes))

    def _calibrated(self, board: Circuit, curve: GainCurve, low_mode: bool) -> ErrorModel:
        places = self._region.calibration_points if self._design.spec.calibration != "none" else []
        runs = [self._nominal(board, curve, at, low_mode) for at in places]
        return ErrorModel(self._design, self._prior.about(board.network, curve), runs)


def _model_error(curve: GainCurve, run: Figures) -> float:
    lag = abs(curve.excess(run.amplitude or 0.0, math.tau * (run.frequency or 0.0))) / curve.limit
    return _ERROR_BY_LAG * max(lag - _HARMLESS_LAG, 0.0)


def _nominal_run(board: Circuit, curve: GainCurve, at: OperatingPoint, low_mode: bool) -> Figures:
    """The extreme boards have shown which mode a cold start takes, so none is stepped through here."""
    if not (states := stable_orbits(at.of(board).network, curve)):
        return Figures(at, "not-settled")
    orbit = states[0 if low_mode else -1].orbit
    return Figures(at, "settled", orbit.amplitude, orbit.frequency)
