"""`montecarlo`."""

import functools
from collections import Counter
from typing import TYPE_CHECKING, Any

from ptspice.api.result import Result
from ptspice.circuit.design import DesignLike, as_design
from ptspice.compare.ladder import steady_deck
from ptspice.design.fields import whole_number
from ptspice.report import boards as words
from ptspice.report.describe import circuit_heading, settings
from ptspice.report.notebook import notebook_progress
from ptspice.report.page import Page, Section
from ptspice.report.plots.montecarlo import plot_montecarlo
from ptspice.report.spec import budget_sections, study_text
from ptspice.report.tables import paragraph, percent, to_csv
from ptspice.sensing.board.stored import as_drawn
from ptspice.solve.runner import Progress, Runner
from ptspice.studies.montecarlo import MOST_SAMPLES, YieldStudy
from ptspice.studies.study import BuiltBoard
from ptspice.studies.yield_analysis import (
    CONFIDENCE,
    by_requirement,
    sensitivity,
    simulated_total,
    trimmer_range,
    yield_interval,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = ("status", "amplitude", "frequency", "error", "settling_time", "headroom", "power")


def montecarlo(
    design: DesignLike = None,
    samples: int = 200,
    seed: int = 0,
    *,
    corners: bool = False,
    one_point: bool = False,
    cold: bool = False,
    buffered: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> "MonteCarlo":
    """Draw `samples` boards from `design.spread`, run each in SPICE, and judge it against `design.spec`.

    Each board is calibrated and read as `spec.calibration` and `spec.read_by` say. It must meet the spec over the whole
    range, or with `one_point` at the design's own R2 and k. `corners` adds the boards with every part at an end of its
    tolerance. `cold` starts every run from the operating point. `buffered` puts the front end's load on the tank.
    `jobs` is the number of workers, which never changes the answer. `progress` is called with the runs done and their
    total.
    """
    design = as_drawn(as_design(design), "`montecarlo` draws new boards")
    samples, seed = whole_number("samples", samples, 1, MOST_SAMPLES), whole_number("seed", seed, 0, 2**64 - 1)
    runner = Runner(design.run.timeout, jobs, progress=progress or notebook_progress("runs"))
    study = YieldStudy(design, runner, one_point=one_point, cold=cold, buffered=buffered)
    study.sample(samples, seed, corners)
    return MonteCarlo(study)


class MonteCarlo(Result):
    """The result of `montecarlo`. Printing it shows the yield, and which part matters most."""

    def __init__(self, study: YieldStudy) -> None:
        self._study, self._sensitivity = study, sensitivity(study)
        self.design, self.seed, self.ngspice_version = study.original, study.seed, study.ngspice_version
        self.samples = len(study.boards)
        self.yield_ = study.good / self.samples
        """The share of the boards that met the spec, from 0 to 1."""
        self.passed = study.passed is not False
        """False if the yield is below spec.min_yield, or one of the corners misses the spec."""

    @property
    def interval(self) -> tuple[float, float]:
        """The yield's 95% confidence interval."""
        return yield_interval(self._study.good, self.samples)

    @property
    def advice(self) -> tuple[str, ...]:
        return tuple(words.notes(self._study, self._sensitivity))

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        wanted, (low, high) = self.design.spec.min_yield, self.interval
        close = wanted is not None and low < wanted < high
        doubt = ["spec.min_yield lies inside the confidence interval, so more samples might change the verdict."]
        return (*doubt * close, *words.warnings(self._study))

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The lines of boards.csv: one for each sampled board at each operating point."""
        return self._rows(self._study.boards)

    def to_dict(self) -> dict[str, Any]:
        study, budget = self._study, self._study.budget
        return {
            "yield": self.yield_,
            "interval": list(self.interval),
            "confidence": CONFIDENCE,
            "samples": self.samples,
            "seed": self.seed,
            "passed": self.passed,
            "failures": _failures(study.boards),
            "sensitivity": self._sensitivity and self._sensitivity.to_dict(),
            "budget": budget and budget.to_dict(self.design.thermistor) | {"simulated": simulated_total(study)},
            "trimmer": trimmer_range(study),
            "idle": study.idle_figures,
            "buffered": study.buffered,
            "calibrated_at": [at._asdict() for at in study.known],
            "corners": self._corner_summary(study.corners) if study.corners else None,
            "judged_at": [point.at._asdict() for point in study.nominal.assessment.points],
            "nominal": study.nominal.assessment.to_dict(),
            "design": self.design.to_dict(),
            "assumed": study.assumed,
            "advice": list(self.advice),
            "warnings": list(self.warnings),
        }

    def plot(self) -> "Figure":
        return plot_montecarlo(by_requirement(self._study.boards), self._sensitivity)

    def _corner_summary(self, corners: list[BuiltBoard]) -> dict[str, Any]:
        worst = words.worst_board(corners)
        ends = {each.name: round(end) for each, end in zip(self._study.variations, worst.positions, strict=True)}
        return {
            "boards": len(corners),
            "met": sum(board.assessment.met for board in corners),
            "failures": _failures(corners),
            "worst": {"ends": ends} | worst.assessment.to_dict(),
        }

    def _budgets(self) -> list[Section]:
        return budget_sections(self._study.budget, self._study, simulated_total(self._study), self.samples)

    def _text(self) -> str:
        study, found = self._study, self._sensitivity
        values = settings({name: value for name in ("I_tail", "C1") if (value := getattr(self.design, name))})
        heading = [circuit_heading(self.design), values, paragraph(words.method(study))]
        grids = [words.requirement_grid(study), *([words.sensitivity_grid(study, found)] if found else [])]
        return study_text(heading, [*grids, *self._budgets()], self._verdict(), self.advice, self.warnings)

    def _verdict(self) -> str:
        low, high = (percent(end, 1, "") for end in self.interval)
        text = (
            f"Yield {percent(self.yield_, 1, '')}: {self._study.good:,} of {self.samples:,} boards meet the spec "
            f"({low} to {high} at {CONFIDENCE:.0%} confidence)."
        )
        if (wanted := self.design.spec.min_yield) is not None:
            text += f" That {'reaches' if self.yield_ >= wanted else 'is below'} the {100 * wanted:g}% of min_yield."
        if met := [board.assessment.met for board in self._study.corners]:
            text += f" {met.count(False):,} of {len(met):,} corners miss the spec."
        return {True: "PASS. ", False: "FAIL. ", None: ""}[self._study.passed] + text

    def _page(self, figure: "Figure") -> Page:
        study = self._study
        sections = [Section("Boards", words.method(study), [figure], [words.requirement_grid(study)])]
        if found := self._sensitivity:
            text = f"From a fit to the {found.requirement.label} at {found.at}, with a parabola in each part."
            sections.append(Section("Which part matters most", text, grids=[words.sensitivity_grid(study, found)]))
        return Page(
            title="Monte Carlo",
            passed=study.passed,
            verdict=self._verdict(),
            notes=self.advice,
            warnings=self.warnings,
            design=self.design,
            sections=sections + self._budgets(),
            deck=steady_deck(self.design),
            ngspice_version=self.ngspice_version,
        )

    def _files(self) -> dict[str, str | bytes]:
        tables = {"boards.csv": self.rows, "corners.csv": self._rows(self._study.corners)}
        return {name: to_csv(list(rows[0]), rows) for name, rows in tables.items() if rows}

    def _rows(self, boards: list[BuiltBoard]) -> list[dict[str, Any]]:
        rows = []
        for number, board in enumerate(boards, 1):
            verdict = {"board": number, "met": board.assessment.met, "failed": " ".join(board.assessment.failed)}
            for run in board.runs:
                figures = {name: getattr(run.performance, name) for name in _FIGURES}
                rows.append(verdict | self._study.parts_of(board, run) | figures)
        return rows


def _failures(boards: list[BuiltBoard]) -> dict[str, int]:
    return dict(Counter(key for board in boards for key in board.assessment.failed).most_common())
