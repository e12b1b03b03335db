"""`tune`."""

import functools
import textwrap
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptspice.api.result import Result
from ptspice.circuit.design import DesignLike, as_design
from ptspice.compare.ladder import steady_deck
from ptspice.files.stored import write_file
from ptspice.report import tuning as words
from ptspice.report.describe import circuit_heading
from ptspice.report.page import Page, Section
from ptspice.report.plots.tune import plot_tuning
from ptspice.report.spec import assumption_notes, budget_sections, reading_text, study_text
from ptspice.report.tables import paragraph
from ptspice.sensing.board.stored import as_drawn
from ptspice.studies.study_warnings import idle_notes
from ptspice.studies.tune.diagnosis import Alternative, explanations, pressing_keys, readout_alternative
from ptspice.studies.tune.remedies import Hop, OtherTanks, hop_of, other_tanks
from ptspice.studies.tune.search import feasible_map
from ptspice.studies.tune.survey import Survey
from ptspice.studies.tune.tuner import Tuned
from ptspice.studies.tune.tuning_warnings import coupling_warning, k_dependence, warnings_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TUNED_FILE = "tuned.toml"


def tune(
    design: DesignLike = None,
    *,
    snap: str | None = None,
    buffered: bool = False,
    jobs: int | None = None,
    on_stage: Callable[[str], None] | None = None,
) -> "Tuning":
    """Choose I_tail, C1 and any part that `design.spec` frees, for the least reading error, and confirm them in SPICE.

    `snap` makes C1 a part that can be bought: "E6" to "E192", "NCD2400M" or "NCD2400M-shunt". `buffered` puts the front
    end's load on the tank. `jobs` is the number of workers, and `on_stage` is called with the name of each stage.
    """
    design = as_drawn(as_design(design), "`tune` chooses values for every board")
    return Tuning(Tuned(design, snap, jobs, on_stage or (lambda stage: None), buffered))


class Tuning(Result):
    """The result of `tune`. Printing it shows the design before and after."""

    def __init__(self, tuned: Tuned) -> None:
        self._tuned, self.ngspice_version = tuned, tuned.after.study.ngspice_version
        self.design = tuned.design
        """The tuned design, or the best that was found if the spec is not met."""
        self.met = self.passed = tuned.after.assessment.met
        """Whether `design` was seen to meet every limit. One that could not be measured is not met."""
        self.error = tuned.after.assessment.error
        """The law's worst error in SPICE, with its sign. For `readout`, the worst total of the error budget."""
        self.binding = tuned.binding
        """The key of [spec] that cannot be met, or "oscillation", "reading" or "mode". None if the spec is met."""

    @functools.cached_property
    def advice(self) -> tuple[str, ...]:
        tuned = self._tuned
        other = [words.alternative_note(self._alternative)] if self._alternative else []
        causes = [words.tanks_note(self._tanks)] if self._tanks else explanations(tuned)
        found = [*words.part_notes(tuned), *other, *causes, *([words.hop_note(self._hop)] if self._hop else [])]
        return *found, *idle_notes(tuned.after.study), *assumption_notes(tuned.assumed)

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        return tuple(warnings_of(self._tuned))

    @functools.cached_property
    def _alternative(self) -> Alternative | None:
        return None if self._tanks else readout_alternative(self._tuned)

    @functools.cached_property
    def _tanks(self) -> OtherTanks | None:
        return other_tanks(self._tuned)

    @functools.cached_property
    def _hop(self) -> Hop | None:
        return hop_of(self._tuned)

    def to_dict(self) -> dict[str, Any]:
        tuned, other = self._tuned, self._alternative
        return {
            "met": self.met,
            "passed": self.passed,
            "binding": self.binding,
            "reason": None if self.met else words.reason(tuned),
            "pressing": pressing_keys(tuned),
            "design": self.design.to_dict(),
            "part": tuned.part and asdict(tuned.part),
            "range": asdict(tuned.region),
            "assumed": tuned.assumed,
            "buffered": tuned.buffered,
            "before": _candidate(tuned.before),
            "after": _candidate(tuned.after),
            "k_dependence": k_dependence(tuned.after.nominal),
            "budget": tuned.after.budget and tuned.after.budget.to_dict(self.design.thermistor),
            "readout": other and vars(other) | {"choice": dict(other.choice)},
            "tanks": self._tanks and {"set": self._tanks.keys, "failed": self._tanks.failed},
            "hop": self._hop and asdict(self._hop),
            "idle": tuned.after.study.idle_figures,
            "advice": list(self.advice),
            "warnings": list(self.warnings),
        }

    def plot(self) -> "Figure":
        before, after = self._tuned.before, self._tuned.after
        return plot_tuning(before, after, feasible_map(self._tuned.objective, after.choice), self._tuned.knobs.stepped)

    def save(self, folder: str | Path) -> list[Path]:
        path = Path(folder) / TUNED_FILE
        self.save_design(path)
        return [path, *super().save(folder)]

    def save_design(self, path: str | Path) -> None:
        """Write `design`, under a comment that says whether it met the spec."""
        path = Path(path)
        self.design.save(path)
        verdict = "It met its spec in SPICE." if self.met else f"It does NOT meet its spec: {self.binding}."
        comments = [f"Written by ptspice tune. {verdict}", *words.part_notes(self._tuned)]
        comments += ["It is tuned for the front end's load, which --buffered counts."] * self._tuned.buffered
        lines = [line for text in (*comments, *coupling_warning(self._tuned)) for line in textwrap.wrap(text, 118)]
        write_file(path, "".join(f"# {line}\n" for line in lines) + path.read_text("utf-8"))

    def _text(self) -> str:
        tuned, reading = self._tuned, paragraph(reading_text(self.design.spec, self._tuned.buffered))
        heading = [circuit_heading(self.design), f"{'at' if tuned.region.is_point else 'over'} {tuned.region}", reading]
        budgets = budget_sections(tuned.after.budget, tuned.after.study)
        return study_text(heading, [words.summary(tuned), *budgets], words.verdict(tuned), self.advice, self.warnings)

    def _page(self, figure: "Figure") -> Page:
        return Page(
            title="Tuning",
            passed=self.met,
            verdict=words.verdict(self._tuned),
            notes=self.advice,
            warnings=self.warnings,
            design=self.design,
            sections=[
                Section("Before and after", words.method(self._tuned), [figure], [words.summary(self._tuned)]),
                *budget_sections(self._tuned.after.budget, self._tuned.after.study),
                Section("SPICE's runs of the tuned design", grids=[words.run_grid(self._tuned)]),
            ],
            deck=steady_deck(self._tuned.after.design),
            ngspice_version=self.ngspice_version,
        )


def _candidate(found: Survey) -> dict[str, Any]:
    roles = {name: getattr(found.design, name) for name in ("I_tail", "C1", "C2")}
    return roles | found.choice | found.assessment.to_dict()
