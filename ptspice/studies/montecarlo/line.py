"""A production line: it builds boards, calibrates each as the spec says, runs them in SPICE and judges them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.build import build_circuit
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.variations import build_board, variations_of
from ptspice.design.design import Design
from ptspice.sensing.board.board import Board as Prior
from ptspice.solve.point import Job, Point
from ptspice.solve.runner import Runner
from ptspice.studies.montecarlo.reads import Measured, read_boards
from ptspice.studies.montecarlo.trim import nominal_trim, with_factor
from ptspice.studies.spec.cautions import Cautions
from ptspice.studies.spec.close_call import is_close_call
from ptspice.studies.spec.error_model import ErrorModel, quick_prior
from ptspice.studies.spec.figures import Figures, refuse_all_failed, spice_figures
from ptspice.studies.spec.forecast import Forecaster
from ptspice.studies.spec.judge import Assessment, assess, requirements_of
from ptspice.studies.spec.reading import Reading
from ptspice.studies.spec.region import OperatingPoint, Region, spec_region

_INNER_GRID = 4, 7
_NOTABLY_WORSE = 0.02  # of max_error


@dataclass(frozen=True)
class Board:
    positions: tuple[float, ...]
    """Within each variation's tolerance, from −1 to 1."""
    assessment: Assessment
    trim: tuple[float, float] | None = None
    """C1 as it was built, and as it was trimmed."""


class Line:
    def __init__(self, design: Design, region: Region, cold: bool, runner: Runner) -> None:
        self.design, self.circuit, self.region = design, build_circuit(design), region
        self.variations, self.idle = variations_of(design)
        # That margin is there to cover the spreads, so here it is enough that each board does start.
        self.requirements = [r for r in requirements_of(design.spec, self.circuit) if r.figure != "startup_margin"]
        self.cautions, self.ngspice_version, self.done, self.total = Cautions(), "", 0, 0
        self._job, self._runner = Job(self.circuit, ("spice",), round(design.run.max_cycles), cold), runner
        self._forecaster = Forecaster(self.circuit, None, runner.timeout, runner.workers)
        self._reading, kind = Reading.of(design, self.circuit), design.spec.calibration
        self.known = spec_region(design).calibration_points if kind != "none" else []
        """Where each board is calibrated."""
        self.places = self._places()
        self._trim = (
            nominal_trim(design, self.circuit, spec_region(design), self._forecaster) if kind == "trim" else 1.0
        )
        self._model = self._error_model() if self.known else None

    @property
    def reads(self) -> bool:
        return bool(self._reading.prior or self._reading.law_current)

    @property
    def model(self) -> ErrorModel:
        self._model = self._model or self._error_model()
        return self._model

    def run(self, boards: Floats, timed: Collection[OperatingPoint], noise: Floats | None = None) -> list[Board]:
        """`noise` has, for each board, two standard normal deviates for each of its known readings and its places."""
        rows = [tuple(row) for row in boards.tolist()]
        places = [*self.known, *self.places]
        jobs = [self._jobs(row, timed) for row in rows]
        distinct = list(dict.fromkeys(job for each in jobs for job in each))
        self.total += len(distinct) - len(rows) * len(set(places))
        points = self._simulate(distinct)
        deviations = [self.design.noise.amplitude, self.design.noise.frequency] if self._reading.prior else [0.0, 0.0]
        noise = np.zeros((len(rows), len(places), 2)) if noise is None else noise * deviations
        measured = [
            [
                Measured(spice_figures(at, points[job]), job.circuit.network.R2, error)
                for at, job, error in zip(places, own, errors, strict=True)
            ]
            for own, errors in zip(jobs, noise.tolist(), strict=True)
        ]
        read, found = read_boards(self._reading, measured, len(self.known), self._runner), []
        for row, own, figures in zip(rows, jobs, read, strict=True):
            for at, job in zip(self.places, own[len(self.known) :], strict=True):
                self.cautions.add(f"At {at}{', on some boards' * any(row)}", job.circuit, points[job])
            trim = None
            if self.design.spec.calibration == "trim":
                trim = self._built(self.places[0], row).network.C1, own[-1].circuit.network.C1
            found.append(Board(row, assess(self.requirements, figures), trim))
            if self._reading.prior:
                self.done += 1
                self._report(0, 0)
        return found

    def expect(self, boards: int) -> None:
        """Set the total for the progress. A board's readout counts as one run."""
        self.total = boards * (len({*self.known, *self.places}) + bool(self._reading.prior))

    def _jobs(self, row: Sequence[float], timed: Collection[OperatingPoint]) -> list[Job]:
        """A board's runs at the known resistors, then at its places."""
        sides = ("reader",) if self.design.spec.calibration == "reader" else ("reader", "sensor")
        seen = [part.name for part in self.model.prior.parts if part.side in sides] if self.known else []
        circuits = [self._built(at, row, seen) for at in self.known] + [self._built(at, row) for at in self.places]
        if self.design.spec.calibration == "trim":
            circuits = [self.model.trimmed(with_factor(each, self._trim), self.variations, row) for each in circuits]
        slow = [circuit for at, circuit in zip(self.places, circuits[len(self.known) :], strict=True) if at in timed]
        return [replace(self._job, circuit=circuit, time_settling=circuit in slow) for circuit in circuits]

    def _built(self, at: OperatingPoint, row: Sequence[float], only: Collection[str] | None = None) -> Circuit:
        placed = [pair for pair in zip(self.variations, row, strict=True) if only is None or pair[0].name in only]
        return build_board(at.of(self.circuit), [each for each, _ in placed], [position for _, position in placed])

    def _simulate(self, jobs: Sequence[Job]) -> dict[Job, Point]:
        """A run that comes out near a limit is repeated from a cold start."""
        runner = replace(self._runner, progress=self._report)
        batch = runner.run(jobs)
        refuse_all_failed(batch.points if not self.done else [])
        self.ngspice_version, self.done = batch.ngspice_version, self.done + len(jobs)
        points = dict(zip(jobs, batch.points, strict=True))
        close = [job for job, point in points.items() if is_close_call(point, self.design.spec)]
        self.total += len(close)
        points.update(zip(close, runner.run([replace(job, cold=True) for job in close]).points, strict=True))
        self.done += len(close)
        return points

    def _report(self, done: int, _: int) -> None:
        if self._runner.progress:
            self._runner.progress(self.done + done, self.total)

    def _error_model(self) -> ErrorModel:
        """About the nominal board after any trim, at theory's own readings of it."""
        board, curve = with_factor(self.circuit, self._trim), self._forecaster.curve(self.circuit)
        prior: Prior = self._reading.prior or quick_prior(self.design, self.circuit, curve).about(board.network, curve)
        runs: list[Figures] = [self._forecaster.forecast(board, at, prior.curve).figures for at in self.known]
        return ErrorModel(self.design, prior, runs)

    def _places(self) -> list[OperatingPoint]:
        """The corners of the range, and the points inside it that may read worse."""
        region, limit = self.region, self.design.spec.max_error
        places = region.corners
        if region.is_point or limit is None:
            return places
        if self._reading.prior:
            # A calibrated board is also read at a point that its calibration has not seen.
            resistances, couplings = (sorted(set(values)) for values in zip(*region.grid(5, 5), strict=True))
            return sorted({*places, OperatingPoint(resistances[-2:][0], couplings[:2][-1])}) if self.known else places
        errors = {at: self._forecaster.forecast(self.circuit, at).figures.error for at in region.grid(*_INNER_GRID)}
        read = {at: error for at, error in errors.items() if error is not None}
        for sign in (1, -1):
            at_corners = max((sign * read[at] for at in region.corners if at in read), default=0.0)
            worst = max(read, key=lambda at: sign * read[at], default=None)
            if worst and sign * read[worst] > at_corners + _NOTABLY_WORSE * limit:
                places.append(worst)
        return sorted(set(places))
