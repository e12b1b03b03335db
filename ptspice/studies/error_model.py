"""What the spread, the drift and the noise cost a reading, to first order, however it is read and calibrated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint
from ptspice.circuit.variations import DRIFT, SIGMAS, drifts_of, variations_of
from ptspice.design.choices import COIL_LOSSES
from ptspice.design.sensing import Thermistor
from ptspice.design.spec import Spec
from ptspice.sensing.board.budget import (
    Slopes,
    error_budget,
    expected_calibration,
    reading_gain,
    slopes_at,
    stable_modes,
)
from ptspice.sensing.board.model import BoardModel
from ptspice.sensing.board.uncertain_parts import STEP, UncertainPart
from ptspice.studies.judge import Performance
from ptspice.theory.modes import opposite_modes

# The error that moving the trimmer by a share of C1 must save. Without it, a narrow range leaves the trimmer undecided.
_TRIMMER_COST = 0.1
_NOTABLE_DRIFT = 0.1  # of the total


@dataclass(frozen=True)
class ErrorBudget:
    """Relative errors of R2 at one operating point."""

    at: OperatingPoint
    bias: float
    """Of the nominal board, read without noise."""
    sources: dict[str, float]
    """At 3σ, by the key of [spread], drift.KEY or noise.KEY. `calibration` is the noise of its own readings."""

    @property
    def scatter(self) -> float:
        return math.hypot(*self.sources.values())

    @property
    def drifts(self) -> dict[str, float]:
        """The sources that come after calibration, by their keys under [drift]."""
        return {name.removeprefix(DRIFT): error for name, error in self.sources.items() if name.startswith(DRIFT)}

    @property
    def drift(self) -> float:
        return math.hypot(*self.drifts.values())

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
            "drift": self.in_units(self.drift, thermistor),
            "nominal": self.in_units(self.bias, thermistor),
            "total": self.in_units(self.total, thermistor),
        }


class ErrorModel:
    def __init__(self, design: Design, prior: BoardModel, calibration: Sequence[Performance]) -> None:
        """`calibration` holds the nominal board's runs at the points where each board is calibrated."""
        self._noise, self._spec = design.noise, design.spec
        self._known_slopes: dict[Performance, Slopes | None] = {}
        self._spread = {variation.name for variation in variations_of(design)[0] + drifts_of(design)[0]}
        self.prior = self._calibrated = self._probed = prior
        self.trimmer: Floats = np.zeros(len(prior.parts))
        """The change of ln C1 that trimming makes, by each part's deviation as the board's readings show it."""
        # The same by the true deviations, and what the gain factor then takes out of the error.
        self._true_trimmer = self._gain = self.trimmer
        self._gain_noise = self._trimmer_noise = self._usual_lever = 0.0
        kind, tank = design.spec.calibration, prior.nominal
        if kind == "trim":
            trimmed = replace(tank, C1=tank.C1 * (1 + STEP))
            self._probed = prior.joined([UncertainPart("trimmer", "drift", 1.0, math.log1p(STEP), (tank, trimmed))])
        known = [slopes for run in calibration if (slopes := self._slopes(run))] if kind != "none" else []
        if known and kind == "trim":
            self._trim(known)
        elif known and (kind == "reader" or kind == "pair"):
            self._calibrated = expected_calibration(prior, known, design.noise, kind)

    def _slopes(self, run: Performance) -> Slopes | None:
        if run in self._known_slopes or not (run.amplitude and run.frequency):
            return self._known_slopes.get(run)
        modes, frequency = [(run.amplitude, run.frequency)], run.frequency
        if self._spec.modes == "both" and self._spec.read_by == "readout":
            known = [(run.amplitude2, run.frequency2)] if run.amplitude2 and run.frequency2 else []
            others, tank = known or stable_modes(self.prior, *run.at), replace(self.prior.nominal, k=run.at.k)
            modes += [mode for mode in others if opposite_modes(tank, mode[1], frequency)][:1]
        return self._known_slopes.setdefault(run, slopes_at(self._probed, run.at.R2, run.at.k, modes))

    def budget(self, run: Performance) -> ErrorBudget | None:
        """`run` is of the nominal board, and its error is the bias. None if the reader cannot give such a reading."""
        if (slopes := self._slopes(run)) is None:
            return None
        if self._spec.calibration in ("reader", "pair"):
            found = error_budget(self._calibrated, slopes, self._noise)
            # The fit also frees parts that these boards have exact.
            stds, noise = {name: std for name, std in found.parts.items() if name in self._spread}, dict(found.noise)
        else:
            errors = self._by_reading(slopes) @ slopes.by_parts
            left = self._trimmed(errors) - self._gain
            # The law cannot use what is measured.
            known = self._spec.read_by == "readout"
            pairs = zip(self.prior.parts, left, strict=True)
            stds = {part.name: abs(slope) * part.std * (not (known and part.is_measured)) for part, slope in pairs}
            # The law is judged without noise, though the readings that trim it have theirs.
            own = self._noise_of(slopes) if self._spec.read_by == "readout" else [0.0, 0.0]
            noise = dict(zip(("amplitude", "frequency"), own, strict=True))
            mistrimmed = self._trimmer_noise and self._trimmer_noise * (errors[-1] - self._usual_lever)
            noise["calibration"] = math.hypot(self._gain_noise, mistrimmed)
        stds |= {name if name == "calibration" else f"noise.{name}": std for name, std in noise.items() if std}
        return ErrorBudget(run.at, run.error or 0.0, {name: SIGMAS * float(std) for name, std in stds.items()})

    def worst_budget(self, runs: Sequence[Performance]) -> ErrorBudget | None:
        budgets = (self.budget(run) for run in runs if run.error is not None)
        return max(filter(None, budgets), key=lambda budget: budget.total, default=None)

    def counted(self, run: Performance) -> Performance:
        """With its budget's total for an error: what the run itself misses by, and the scatter of built boards."""
        if run.error is None:
            return run
        budget = self.budget(run)
        return replace(run, error=budget.total) if budget else replace(run, status="unread", error=None)

    def amplitude_slopes(self, run: Performance) -> dict[str, float] | None:
        """How ln amplitude moves with the deviation of each key of [spread], after any trimming."""
        if (slopes := self._slopes(run)) is None:
            return None
        names = ["R2", "k", *(part.name for part in self.prior.parts)]
        return dict(zip(names, [*slopes.by_sensor[0].tolist(), *self._trimmed(slopes.by_parts[0])], strict=True))

    def _trim(self, known: Sequence[Slopes]) -> None:
        """Undo each part's detuning, then move on to where the errors differ least. One gain factor takes the rest."""
        errors = np.array([self._by_reading(slopes) @ slopes.by_parts for slopes in known])
        detunings = np.array([detuning(self._probed, part) for part in self._probed.parts])
        retuned = -detunings[:-1] / detunings[-1]
        centred = errors - errors.mean(axis=0)
        left, lever = centred[:, :-1] + np.outer(centred[:, -1], retuned), centred[:, -1]
        seen = np.array([part.side != "drift" for part in self.prior.parts], float)
        self.trimmer = seen * (retuned - lever @ left / (lever @ lever + _TRIMMER_COST**2))
        covariance = expected_calibration(self._probed, known, self._noise, "pair").covariance[:-1, :-1]
        unseen = covariance / [part.std**2 for part in self.prior.parts]
        self._true_trimmer = self.trimmer - self.trimmer @ unseen
        self._trimmer_noise = math.sqrt(abs(self.trimmer @ (covariance - unseen @ covariance) @ self.trimmer))
        self._usual_lever = float(errors[:, -1].min() + errors[:, -1].max()) / 2
        after = np.array([self._trimmed(row) for row in errors])
        self._gain = seen * (after.min(axis=0) + after.max(axis=0)) / 2
        self._gain_noise = max(math.hypot(*self._noise_of(slopes)) for slopes in known) / 2

    def _trimmed(self, by_parts: Floats) -> Floats:
        return by_parts if self._probed is self.prior else by_parts[:-1] + by_parts[-1] * self._true_trimmer

    def _by_reading(self, slopes: Slopes) -> Floats:
        """How ln R2, as it is read, moves with ln amplitude and ln frequency."""
        if self._spec.read_by == "law":
            return np.array([-1.0 if self.prior.nominal.series_reader else 1.0, 0.0])
        return reading_gain(self._probed, slopes, self._noise)

    def _noise_of(self, slopes: Slopes) -> list[float]:
        errors = (self._by_reading(slopes) * slopes.sigmas(self._noise)).reshape(-1, 2)
        return [float(std) for std in np.linalg.norm(errors, axis=0)]


def detuning(board: BoardModel, part: UncertainPart) -> float:
    """How ln(L1·C1 / L2·C2) moves with the part's deviation."""
    return 2 * math.log(part.moved(board.nominal, part.step).rho / board.nominal.rho) / part.step


def drift_cure(budget: ErrorBudget, spec: Spec) -> str | None:
    """What to do about the largest drift. None if no drift costs anything to speak of."""
    key, error = max(budget.drifts.items(), key=lambda item: item[1], default=("", 0.0))
    if error < _NOTABLE_DRIFT * budget.total or not error:
        return None
    part = key.rpartition(".")[2][:1].upper() if key.startswith("parts.") else ""
    reads = " and spec.read_by = readout" * (spec.read_by != "readout")
    measure = f"with each reading, and set drift.measured = {key}{reads}"
    if key == "temperature":
        cure = f"Measure the reader's temperature {measure}"
    elif key in ("V_dd", "I_tail") or part in ("V", "I"):
        cure = f"Regulate it, or measure it {measure}"
    elif key in (*COIL_LOSSES, *COIL_LOSSES.values()):
        cure = "A coil's loss reads as R2 on either mode. Use coils of higher Q, or an R2 that loads the sensor more"
    elif not (key.startswith(("L", "C")) or part in ("L", "C")):
        cure = f"Use a steadier part, or measure it {measure}"
    elif spec.modes == "one" or reads:
        cure = f"It detunes a tank, which one mode cannot see. Read both modes: set spec.modes = both{reads}"
    else:
        cure = "Both modes are read already, so steady the tank itself: stiffen or space the coil, or use a larger C"
    return f"The largest drift is {key}, at {error:.2%} of R2. {cure}."
