"""A choice put to the test: cold starts in SPICE at the corners of the range and inside it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ptspice.circuit.build import build_circuit
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.variations import build_board, variations_of
from ptspice.design.design import Design
from ptspice.solve.curves import benched_curve
from ptspice.solve.point import Job, Point
from ptspice.solve.runner import Runner
from ptspice.studies.spec.close_call import CLOSE_CALL, is_close_call
from ptspice.studies.spec.error_model import ErrorBudget, ErrorModel, quick_prior
from ptspice.studies.spec.extremes import BOARDS, Extremes, as_extreme
from ptspice.studies.spec.figures import NOMINAL, Figures, refuse_all_failed, spice_figures
from ptspice.studies.spec.judge import Assessment, Requirement, assess
from ptspice.studies.spec.reading import Reading, known_readings, law_current, with_error
from ptspice.studies.spec.region import OperatingPoint, Region
from ptspice.theory.gain import GainCurve
from ptspice.theory.startup import startup_margin

# Beats make the settling time jagged in k, so a limit that is nearly reached is checked more finely.
_FINE_GRID = 2, 13


@dataclass(frozen=True)
class Run:
    circuit: Circuit
    point: Point
    figures: Figures


@dataclass(frozen=True, eq=False)
class Trial:
    design: Design
    curve: GainCurve
    runs: tuple[Run, ...]
    assessment: Assessment
    budget: ErrorBudget | None
    """At the worst point, if `readout` reads the design."""
    ngspice_version: str

    @property
    def nominal(self) -> list[Figures]:
        return [run.figures for run in self.runs if run.figures.board == NOMINAL]


@dataclass(frozen=True)
class Tester:
    region: Region
    requirements: Sequence[Requirement]
    runner: Runner

    def survey(self, design: Design, also: Sequence[OperatingPoint] = (), final: bool = True) -> Trial:
        """Run a grid over the range, and the points `also`. For `readout`, run the extreme boards too.

        Shooting gives the readings. A coarse cold start in SPICE checks the mode of a `final` run, and times it.
        """
        circuit, grid = build_circuit(design), self.region.calibration_points
        curve = benched_curve(circuit, design.run.timeout)
        places = sorted({*grid, *also})
        by_law = design.spec.read_by == "law"
        timed = final or by_law or bool(design.spec.max_settling)
        template = Job(circuit, ("spice",), round(design.run.max_cycles), cold=False, time_settling=timed)
        # Where the extreme boards start cold, the nominal board between them only has to give its readings.
        inner = template if by_law or not variations_of(design)[0] else replace(template, time_settling=False)
        jobs = [replace(inner, circuit=at.of(circuit)) for at in places]
        runs, version = self._run(design, places, jobs, curve)

        prior = quick_prior(design, circuit, curve) if design.spec.read_by == "readout" else None
        calibration = [run.figures for run in runs if run.figures.at in grid]
        read = Reading(design, circuit, law_current(design, circuit), prior).calibrated(known_readings(calibration))
        runs = [replace(run, figures=with_error(run.figures, read, run.figures.at.R2)) for run in runs]
        budget = None
        if prior:
            model = ErrorModel(design, prior, calibration)
            runs, budget = _with_budgets(model, runs)
            outer = [run for run in runs if run.figures.at in (*self.region.corners, *also)]
            runs += self._extremes(design, model, outer, template)
        return Trial(
            design, curve, tuple(runs), assess(self.requirements, [run.figures for run in runs]), budget, version
        )

    def confirm(self, design: Design, suspects: Sequence[OperatingPoint]) -> Trial:
        trial = self.survey(design, suspects)
        refuse_all_failed([run.point for run in trial.runs])
        for outcome in trial.assessment.outcomes:
            if outcome.requirement.figure == "settling_time" and outcome.at and 0 <= (outcome.slack or 0) < CLOSE_CALL:
                line = [at for at in self.region.grid(*_FINE_GRID) if at.R2 == outcome.at.R2]
                return self.survey(design, [*suspects, *line])
        return trial

    def _run(
        self, design: Design, places: Sequence[OperatingPoint], jobs: Sequence[Job], curve: GainCurve
    ) -> tuple[list[Run], str]:
        batch, runs = self.runner.run(jobs), []
        points = dict(zip(jobs, batch.points, strict=True))
        if close := [job for job, point in points.items() if is_close_call(point, design.spec)]:
            points.update(zip(close, self.runner.run([replace(job, cold=True) for job in close]).points, strict=True))
        for at, job in zip(places, jobs, strict=True):
            point = points[job]
            margin = startup_margin(job.circuit.network, curve)
            runs.append(Run(job.circuit, point, replace(spice_figures(at, point), startup_margin=margin)))
        return runs, batch.ngspice_version

    def _extremes(self, design: Design, model: ErrorModel, nominal: Sequence[Run], template: Job) -> list[Run]:
        variations = variations_of(design)[0]
        highest = max(nominal, key=lambda run: run.figures.amplitude or 0.0).figures
        if not variations or (slopes := model.slopes(highest)) is None:
            return []
        extremes = Extremes.of(variations, model.prior, design.spec.calibration == "trim")
        strongest = extremes.strongest(model.amplitude_slopes(slopes))
        boards = [
            (name, run, model.trimmed(build_board(run.circuit, variations, positions), variations, positions))
            for name, positions in zip(BOARDS, ((-strongest).tolist(), strongest.tolist()), strict=True)
            for run in nominal
        ]
        jobs = [replace(template, circuit=circuit) for *_, circuit in boards]
        runs, _ = self._run(design, [run.figures.at for _, run, _ in boards], jobs, model.prior.nominal_curve)
        return [
            replace(run, figures=as_extreme(run.figures, name, run.circuit.network, own.figures, own.circuit.network))
            for run, (name, own, _) in zip(runs, boards, strict=True)
        ]


def _with_budgets(model: ErrorModel, runs: Sequence[Run]) -> tuple[list[Run], ErrorBudget | None]:
    """Each error becomes its budget's total: what SPICE's own reading misses by, and the scatter of built boards."""
    counted, budgets = [], []
    for run in runs:
        figures = run.figures
        if figures.error is not None and (slopes := model.slopes(figures)):
            budgets.append(model.budget(figures, slopes))
            figures = replace(figures, error=budgets[-1].total)
        elif figures.error is not None:
            figures = replace(figures, status="unread", error=None)
        counted.append(replace(run, figures=figures))
    return counted, max(budgets, key=lambda budget: budget.total, default=None)
