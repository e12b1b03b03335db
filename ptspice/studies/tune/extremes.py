"""Two boards that stand for a whole spread: the one with the least amplitude, and the one with the most.

Detuning decides the mode, so the parts that detune go as far as they are likely to, one way on each board. The other
parts do the same for the amplitude. That is four standard deviations for each group, with no part past its tolerance.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.circuit.region import OperatingPoint
from ptspice.circuit.variations import Variation
from ptspice.sensing.board.model import BoardModel
from ptspice.solve.oscillator import Oscillator
from ptspice.studies.error_model import ErrorModel, detuning
from ptspice.studies.judge import Performance
from ptspice.studies.study import Study
from ptspice.theory.gain import GainCurve
from ptspice.theory.steady import stable_orbits

EXTREME_SIGMAS = 4.0
BOARDS = "weakest", "strongest"


class Extremes:
    def __init__(self, study: Study, prior: BoardModel) -> None:
        self.variations, self.prior, trimmed = study.variations, prior, study.design.spec.calibration == "trim"
        slopes = {part.name: detuning(prior, part) for part in prior.parts if part.is_drift or not trimmed}
        self.detuned = _furthest(self.variations, slopes)
        """The positions that tune the reader furthest below the sensor."""

    def network(self, tank: Network, sign: int, doubt: float = 0.0) -> Network:
        """`tank` with the parts that detune it at one extreme, and its C1 further off by the share `doubt`."""
        deviations = _log_deviations(self.variations, sign * self.detuned)
        for part in self.prior.parts:
            tank = part.moved(tank, deviations.get(part.name, 0.0))
        return replace(tank, C1=tank.C1 * (1 + sign * doubt))

    def swing(self, amplitude_slopes: Mapping[str, float]) -> float:
        """The factor by which the other parts can raise the amplitude."""
        return math.exp(self._change(self._raised(amplitude_slopes), amplitude_slopes))

    def strongest(self, amplitude_slopes: Mapping[str, float]) -> Floats:
        """The strongest board's positions. The weakest has their negatives."""
        sign = math.copysign(1, self._change(self.detuned, amplitude_slopes))
        return sign * self.detuned + self._raised(amplitude_slopes)

    def _raised(self, slopes: Mapping[str, float]) -> Floats:
        others = [each.name for each, position in zip(self.variations, self.detuned, strict=True) if not position]
        return _furthest(self.variations, {name: slopes.get(name, 0.0) for name in others})

    def _change(self, positions: Floats, slopes: Mapping[str, float]) -> float:
        return sum(slopes.get(name, 0.0) * size for name, size in _log_deviations(self.variations, positions).items())


def mode_place(tank: Network, frequency: float) -> float:
    """A frequency's distance from the mean of the two resonances, in units of k. No tolerance moves that much."""
    return math.log(math.tau * frequency / (tank.omega1 * math.sqrt(tank.rho))) / tank.k


def as_extreme(run: Performance, board: str, tank: Network, nominal: Performance, nominal_tank: Network) -> Performance:
    """The run of an extreme board, with its mode compared with the nominal board's."""
    shift = None
    if run.frequency and nominal.frequency:
        shift = abs(mode_place(tank, run.frequency) - mode_place(nominal_tank, nominal.frequency))
    return replace(run, board=board, error=None, rival_error=None, mode_shift=shift)


def only_mode(run: Performance) -> Performance:
    """The law is judged on the nominal board, so of an extreme board only its mode counts."""
    return Performance(run.at, run.status, frequency=run.frequency, board=run.board, mode_shift=run.mode_shift)


def _furthest(variations: Sequence[Variation], slopes: Mapping[str, float]) -> Floats:
    """The positions that raise a figure most, given its slope by each part's deviation."""
    effects = np.array([slopes.get(each.name, 0.0) * each.std for each in variations])
    if not effects.any():
        return effects
    sigmas = np.array([each.std / each.tolerance for each in variations])
    return np.asarray(np.clip(EXTREME_SIGMAS * sigmas * effects / np.linalg.norm(effects), -1, 1))


def _log_deviations(variations: Sequence[Variation], positions: Iterable[float]) -> dict[str, float]:
    """As an `UncertainPart` counts them, but from the centre of each spread."""
    return {
        each.name: math.log1p(at * each.tolerance) if each.is_ratio else at * each.tolerance
        for each, at in zip(variations, positions, strict=True)
    }


class SpreadForecaster:
    def __init__(self, study: Study, detuning_margin: float) -> None:
        """`study` is of any design that the search may try. The margin widens the spread of C1, for theory's error."""
        self._study, self._prior, self._margin = study, study.prior, detuning_margin
        self._extremes = Extremes(study, self._prior)
        self._model = functools.lru_cache(maxsize=64)(self._calibrated)
        self._nominal = functools.lru_cache(maxsize=256)(_nominal_run)

    @property
    def detuning(self) -> float:
        """How far an extreme board's ln(L1·C1 / L2·C2) lies from the nominal one."""
        tank = self._prior.nominal
        return 2 * math.log(self._extremes.network(tank, 1, self._margin).rho / tank.rho)

    def forecast(self, at: OperatingPoint, oscillator: Oscillator) -> tuple[Performance, ...]:
        """The nominal board, and then the two extreme ones, each with its mode against the other's."""
        board, curve = oscillator.circuit, oscillator.curve
        tanks = [self._extremes.network(at.of(board).network, sign, self._margin) for sign in (-1, 1)]
        first, second = runs = [self._study.forecast(at, oscillator.on(tank)) for tank in tanks]
        ends = [as_extreme(runs[i], BOARDS[i], tanks[i], runs[1 - i], tanks[1 - i]) for i in (0, 1)]
        if self._study.design.spec.read_by == "law":
            return self._study.forecast(at, oscillator), *map(only_mode, ends)
        if not (first.frequency and second.frequency):
            dead = replace(second if first.frequency else first, rival_error=None)
            return dead, *(replace(dead, board=name) for name in BOARDS)
        low_mode = mode_place(tanks[0], first.frequency) + mode_place(tanks[1], second.frequency) < 0
        nominal, model = self._nominal(board, curve, at, low_mode), self._model(board, curve, low_mode)
        slopes = model.amplitude_slopes(nominal)
        nominal = replace(model.counted(nominal), power=first.power) if slopes else Performance(at, "not-settled")
        weakest, strongest = sorted(ends, key=lambda run: run.amplitude or 0.0)
        swing = self._extremes.swing(slopes or {})
        return nominal, _scaled(weakest, BOARDS[0], 1 / swing), _scaled(strongest, BOARDS[1], swing)

    def _calibrated(self, board: Circuit, curve: GainCurve, low_mode: bool) -> ErrorModel:
        runs = [self._nominal(board, curve, at, low_mode) for at in self._study.known]
        return ErrorModel(self._study.design, self._prior.about(board.network, curve), runs)


def _nominal_run(board: Circuit, curve: GainCurve, at: OperatingPoint, low_mode: bool) -> Performance:
    """The extreme boards have shown which mode a cold start takes, so none is stepped through here."""
    if not (states := stable_orbits(at.of(board).network, curve)):
        return Performance(at, "not-settled")
    orbit = states[0 if low_mode else -1].orbit
    return Performance(at, "settled", orbit.amplitude, orbit.frequency, error=0.0)


def _scaled(run: Performance, board: str, factor: float) -> Performance:
    amplitude, other = (size and factor * size for size in (run.amplitude, run.amplitude2))
    return replace(run, board=board, amplitude=amplitude, amplitude2=other)
