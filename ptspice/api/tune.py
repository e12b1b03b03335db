"""`tune`."""

import functools
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptspice.api.result import Result
from ptspice.compare.ladder import steady_deck
from ptspice.design.design import Design, DesignLike, as_design
from ptspice.files.stored import write_file
from ptspice.report.describe import circuit_heading, key_value, settings
from ptspice.report.page import Page, Section
from ptspice.report.plots.tune import plot_tuning
from ptspice.report.spec import STATUS_WORDS, assumption_notes, figure_text, limit_text, miss_text, result_text
from ptspice.report.tables import Grid, paragraph, percent, quantity, warning_lines
from ptspice.sensing.board.stored import as_drawn
from ptspice.studies.spec.judge import Assessment
from ptspice.studies.tune.diagnosis import explanations, pressing_keys, warnings_of
from ptspice.studies.tune.feasible import feasible_map
from ptspice.studies.tune.tuner import Tuned, tune_design

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TUNED_FILE = "tuned.toml"


def tune(
    design: DesignLike = None,
    *,
    snap: str | None = None,
    jobs: int | None = None,
    on_stage: Callable[[str], None] | None = None,
) -> "Tuning":
    """Choose I_tail and C1 for the least worst-case reading error within `design.spec`, and confirm them in SPICE.

    `snap` makes C1 a part that can be bought: "E6" to "E192", "NCD2400M" or "NCD2400M-shunt". `jobs` is the number of
    workers, and `on_stage` is called with the name of each stage.
    """
    design = as_drawn(as_design(design), "`tune` chooses values for every board")
    return Tuning(tune_design(design, snap, jobs, on_stage or (lambda stage: None)))


class Tuning(Result):
    """The result of `tune`. Printing it shows the design before and after."""

    def __init__(self, tuned: Tuned) -> None:
        self._tuned = tuned

    @property
    def design(self) -> Design:
        """The tuned design, or the best that was found if the spec is not met."""
        return self._tuned.design

    @property
    def met(self) -> bool:
        """Whether every cold SPICE run of `design` met the spec."""
        return self._tuned.after.assessment.met

    @property
    def passed(self) -> bool:
        return self.met

    @property
    def advice(self) -> tuple[str, ...]:
        return tuple(self._notes())

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        return tuple(warnings_of(self._tuned))

    @property
    def error(self) -> float | None:
        """The worst reading error that SPICE found, with its sign."""
        return self._tuned.after.assessment.error

    @property
    def binding(self) -> str | None:
        """The key of [spec] that cannot be met, or "oscillation". None if the spec is met."""
        # The error is given up before any other limit, so it binds only if it fails alone.
        return min(self._tuned.after.assessment.failed, key=lambda key: key == "max_error", default=None)

    @property
    def ngspice_version(self) -> str:
        return self._tuned.after.ngspice_version

    def to_dict(self) -> dict[str, Any]:
        return {
            "met": self.met,
            "passed": self.passed,
            "binding": self.binding,
            "reason": None if self.met else self._reason(),
            "pressing": pressing_keys(self._tuned),
            "design": self.design.to_dict(),
            "part": self._tuned.part and asdict(self._tuned.part),
            "range": asdict(self._tuned.region),
            "assumed": self._tuned.assumed,
            "before": self._tuned.before.choice._asdict() | self._tuned.before.assessment.to_dict(),
            "after": self._tuned.after.choice._asdict() | self._tuned.after.assessment.to_dict(),
            "advice": self._notes(),
            "warnings": list(self.warnings),
        }

    def plot(self) -> "Figure":
        before, after = self._tuned.before, self._tuned.after
        feasible = feasible_map(self._tuned.objective, after.choice)
        limit = self.design.spec.max_error
        return plot_tuning(before.assessment, after.assessment, limit, feasible, before.choice, after.choice)

    def save(self, folder: str | Path) -> list[Path]:
        path = Path(folder) / TUNED_FILE
        self.save_design(path)
        return [path, *super().save(folder)]

    def save_design(self, path: str | Path) -> None:
        """Write `design`, under a comment that says whether it met the spec."""
        path = Path(path)
        self.design.save(path)
        verdict = "It met its spec in SPICE." if self.met else f"It does NOT meet its spec: {self.binding}."
        part = f"# C1 is {self._tuned.part}.\n" if self._tuned.part else ""
        write_file(path, f"# Written by ptspice tune. {verdict}\n{part}{path.read_text('utf-8')}")

    def _text(self) -> str:
        heading = f"{circuit_heading(self.design)}\nover {self._tuned.region}"
        notes = [*map(paragraph, self._notes()), *warning_lines(self.warnings)]
        return "\n\n".join(filter(None, [heading, str(self._summary()), paragraph(self._verdict()), "\n".join(notes)]))

    def _verdict(self) -> str:
        values = settings({name: getattr(self.design, name) for name in self._tuned_keys()})
        if not self.met:
            return f"NOT MET: {self._reason()} The best design found has {values}."
        runs = len(self._tuned.after.points)
        starts = "A cold start in SPICE reads" if runs == 1 else f"{runs} cold starts in SPICE read"
        return f"MET with {values}. {starts} R2 within {percent(abs(self.error or 0.0), sign='')}."

    def _reason(self) -> str:
        found = self._tuned.after.assessment
        causes = [f"at {point.at} the circuit {STATUS_WORDS[point.status]}" for point in found.unsettled[:1]]
        return f"{self.binding} binds: {'; '.join([*causes, *map(miss_text, found.missed)])}."

    def _notes(self) -> list[str]:
        part = [f"C1 is {self._tuned.part}."] if self._tuned.part else []
        return [*part, *explanations(self._tuned), *assumption_notes(self._tuned.assumed)]

    def _tuned_keys(self) -> list[str]:
        return ["I_tail", "C1", *(["C2"] if self.design.spec.C2 else [])]

    def _summary(self) -> Grid:
        before, after = self._tuned.before.assessment, self._tuned.after.assessment
        rows = [
            [
                name,
                *(key_value(name, getattr(design, name)) for design in (self._tuned.original, self.design)),
                "",
                "",
                "",
            ]
            for name in self._tuned_keys()
        ]
        if before.unsettled or after.unsettled:
            counts = [f"{len(found.unsettled)} of {len(found.points)}" for found in (before, after)]
            rows.append(["points with no reading", *counts, "none", result_text(not after.unsettled), ""])
        if self.design.spec.max_error is None:
            where = str(after.worst_reading.at) if after.worst_reading else ""
            rows.append(["reading error", percent(before.error), percent(after.error), "", "", where])
        for old, new in zip(before.outcomes, after.outcomes, strict=True):
            need = new.requirement
            figures = [figure_text(need, old.value), figure_text(need, new.value), limit_text(need)]
            where = str(new.at) if new.at and need.figure != "power" else ""
            rows.append([need.label, *figures, result_text(new.met), where])
        return Grid(["", "before", "after", "spec", "result", "worst at"], rows, "<>>>")

    def _runs(self, found: Assessment) -> Grid:
        unit = self._tuned.objective.circuit.unit
        rows = [
            [
                quantity(point.at.R2, "Ω"),
                f"{point.at.k:.3f}",
                point.status,
                quantity(point.amplitude, unit),
                quantity(point.frequency, "Hz"),
                percent(point.error),
                quantity(point.settling_time, "s", 3),
                quantity(point.headroom, "V", 3),
            ]
            for point in found.points
        ]
        return Grid(["R2", "k", "status", "amplitude", "frequency", "error", "settling", "headroom"], rows, ">><>>>>>")

    def _page(self, figure: "Figure") -> Page:
        method = (
            f"Over {self._tuned.region}. The error is that of R2 as the amplitude law reads it at the nominal I_tail. "
            "The start-up margin comes from the pair's test bench, and the power from V_dd and I_tail."
        )
        return Page(
            title="Tuning",
            passed=self.met,
            verdict=self._verdict(),
            notes=self._notes(),
            warnings=self.warnings,
            design=self.design,
            sections=[
                Section("Before and after", method, [figure], [self._summary()]),
                Section("Cold starts of the tuned design", grids=[self._runs(self._tuned.after.assessment)]),
            ],
            deck=steady_deck(self.design),
            ngspice_version=self.ngspice_version,
        )
