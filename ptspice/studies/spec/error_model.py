"""What the spread and the noise cost a reading, to first order, for either way to read and each calibration."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.variations import SIGMAS, Variation, variations_of
from ptspice.design.design import Design
from ptspice.design.sensing import Thermistor
from ptspice.sensing.board.board import Board, Slopes
from ptspice.sensing.board.budget import error_budget
from ptspice.sensing.board.calibration import expected_calibration
from ptspice.sensing.board.parts import STEP, Part, gain_part, parts_of
from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.region import OperatingPoint
from ptspice.theory.gain import GainCurve

# The error that moving the trimmer by a share of C1 must save. Without it, a narrow range leaves the trimmer undecided.
_TRIMMER_COST = 0.1


@dataclass(frozen=True)
class ErrorBudget:
    """Relative errors of R2 at one operating point."""

    at: OperatingPoint
    bias: float
    """Of the nominal board, read without noise."""
    sources: dict[str, float]
    """At 3σ, by the key of [spread] or [noise]. `calibration` is the noise of the calibration's own readings."""

    @property
    def scatter(self) -> float:
        return math.hypot(*self.sources.values())

    @property
    def total(self) -> float:
        return abs(self.bias) + self.scatter

    def in_units(self, error: float, thermistor: Thermistor | None) -> dict[str, float | None]:
        ohms = abs(error) * self.at.R2
        return {
            "error": abs(error),
            "ohms": ohms,
            "kelvin": thermistor.temperature_std(self.at.R2, ohms) if thermistor else None,
        }

    def to_dict(self, thermistor: Thermistor | None) -> dict[str, Any]:
        largest = sorted(self.sources.items(), key=lambda item: -item[1])
        return {
            "at": self.at._asdict(),
            "sigmas": SIGMAS,
            "sources": [{"source": name} | self.in_units(error, thermistor) for name, error in largest],
            "nominal": self.in_units(self.bias, thermistor),
            "total": self.in_units(self.total, thermistor),
        }


def quick_prior(design: Design, circuit: Circuit, curve: GainCurve) -> Board:
    """`Board.from_spread` for a budget: I_tail only scales the curve, which saves two benches."""
    variations = variations_of(design)[0]
    parts = parts_of(circuit, curve, [each for each in variations if each.name != "I_tail"], design.run.timeout)
    parts += [gain_part(each.name, curve, each.std) for each in variations if each.name == "I_tail"]
    return Board.uncalibrated(circuit.network, curve, parts)


class ErrorModel:
    def __init__(self, design: Design, prior: Board, calibration: Sequence[Figures]) -> None:
        """`calibration` holds the nominal board's runs at the points where each board is calibrated."""
        self._noise, self._spec = design.noise, design.spec
        self.prior = self._calibrated = self._probed = prior
        self.trimmer: Floats = np.zeros(len(prior.parts))
        """The change of ln C1 that trimming makes, by each part's deviation."""
        self._gain, self._gain_noise = self.trimmer, 0.0
        kind, tank = design.spec.calibration, prior.nominal
        if kind == "trim":
            trimmer = Part("trimmer", "reader", 1.0, math.log1p(STEP), (tank, replace(tank, C1=tank.C1 * (1 + STEP))))
            self._probed = Board.uncalibrated(tank, prior.nominal_curve, [*prior.parts, trimmer])
        known = [slopes for run in calibration if (slopes := self.slopes(run))] if kind != "none" else []
        if known and kind == "trim":
            self._trim(known)
        elif known and (kind == "reader" or kind == "pair"):
            self._calibrated = expected_calibration(prior, known, design.noise, kind)

    def slopes(self, run: Figures) -> Slopes | None:
        if not (run.amplitude and run.frequency):
            return None
        tank = replace(self.prior.nominal, R2=run.at.R2, k=run.at.k)
        return self._probed.slopes(tank, run.amplitude, math.tau * run.frequency)

    def budget(self, run: Figures, slopes: Slopes) -> ErrorBudget:
        """`run` is of the nominal board, and its error is the bias."""
        if self._spec.calibration in ("reader", "pair"):
            found = error_budget(self._calibrated, slopes, self._noise)
            stds, noise = found.parts, dict(found.noise)
        else:
            left = self._trimmed(self._by_reading(slopes) @ slopes.by_parts) - self._gain
            stds = {part.name: abs(slope) * part.std for part, slope in zip(self.prior.parts, left, strict=True)}
            noise = dict(zip(("amplitude", "frequency"), self._noise_of(slopes), strict=True))
            noise["calibration"] = self._gain_noise
        stds |= {name if name == "calibration" else f"noise.{name}": std for name, std in noise.items() if std}
        return ErrorBudget(run.at, run.error or 0.0, {name: SIGMAS * float(std) for name, std in stds.items()})

    def amplitude_slopes(self, slopes: Slopes) -> dict[str, float]:
        """How ln amplitude moves with the deviation of each key of [spread], after any trimming."""
        names = ["R2", "k", *(part.name for part in self.prior.parts)]
        return dict(zip(names, [*slopes.by_sensor[0].tolist(), *self._trimmed(slopes.by_parts[0])], strict=True))

    def trimmed(self, board: Circuit, variations: Sequence[Variation], positions: Sequence[float]) -> Circuit:
        """A built board with its C1 set to its best. A real trimmer acts on the true board too."""
        deviations = deviations_of(variations, positions)
        change = float(self.trimmer @ [deviations.get(part.name, 0.0) for part in self.prior.parts])
        return replace(board, network=replace(board.network, C1=board.network.C1 * math.exp(change)))

    def _trim(self, known: Sequence[Slopes]) -> None:
        """Undo each part's detuning, then move on to where the errors differ least. One gain factor takes the rest."""
        errors = np.array([self._by_reading(slopes) @ slopes.by_parts for slopes in known])
        detunings = np.array([detuning(self._probed, part) for part in self._probed.parts])
        retuned = -detunings[:-1] / detunings[-1]
        centred = errors - errors.mean(axis=0)
        left, lever = centred[:, :-1] + np.outer(centred[:, -1], retuned), centred[:, -1]
        seen = np.array([part.side != "drift" for part in self.prior.parts], float)
        self.trimmer = seen * (retuned - lever @ left / (lever @ lever + _TRIMMER_COST**2))
        after = np.array([self._trimmed(row) for row in errors])
        self._gain = seen * (after.min(axis=0) + after.max(axis=0)) / 2
        self._gain_noise = max(math.hypot(*self._noise_of(slopes)) for slopes in known) / 2

    def _trimmed(self, by_parts: Floats) -> Floats:
        return by_parts if self._probed is self.prior else by_parts[:-1] + by_parts[-1] * self.trimmer

    def _by_reading(self, slopes: Slopes) -> Floats:
        """How ln R2, as it is read, moves with ln amplitude and ln frequency."""
        if self._spec.read_by == "law":
            return np.array([-1.0 if self.prior.nominal.series_reader else 1.0, 0.0])
        return np.asarray(np.linalg.pinv(slopes.by_sensor, rcond=0)[0])

    def _noise_of(self, slopes: Slopes) -> list[float]:
        """The law is judged without noise."""
        noise = [self._noise.amplitude, self._noise.frequency] if self._spec.read_by == "readout" else [0.0, 0.0]
        return [float(std) for std in np.abs(self._by_reading(slopes) * noise)]


def deviations_of(variations: Sequence[Variation], positions: Iterable[float]) -> dict[str, float]:
    """As a `Part` counts them, but from the centre of each spread."""
    return {
        each.name: math.log1p(at * each.tolerance) if each.is_ratio else at * each.tolerance
        for each, at in zip(variations, positions, strict=True)
    }


def detuning(board: Board, part: Part) -> float:
    """How ln(L1·C1 / L2·C2) moves with the part's deviation."""
    return 2 * math.log(part.moved(board.nominal, part.step).rho / board.nominal.rho) / part.step


def worst_budget(model: ErrorModel, runs: Sequence[Figures]) -> ErrorBudget | None:
    budgets = [model.budget(run, slopes) for run in runs if run.error is not None and (slopes := model.slopes(run))]
    return max(budgets, key=lambda budget: budget.total, default=None)
