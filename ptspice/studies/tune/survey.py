"""A choice put to the test: cold starts in SPICE at the corners of the range and inside it."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint
from ptspice.solve.runner import Runner
from ptspice.studies.error_model import ErrorBudget
from ptspice.studies.judge import SAME_MODE, assess, keeps_one_mode
from ptspice.studies.study import CLOSE_CALL, BoardRun, Study
from ptspice.studies.tune.extremes import BOARDS, Extremes, as_extreme, only_mode
from ptspice.studies.tune.knobs import Choice

# Beats make the settling time jagged in k, so a limit that is nearly reached is checked more finely.
_FINE_GRID = 2, 13


class Survey:
    def __init__(
        self, design: Design, choice: Choice, runner: Runner, also: Sequence[OperatingPoint] = (), final: bool = True
    ) -> None:
        """Run `design`, which has the values of `choice`, on a grid over the range and at the points `also`.

        Shooting gives the readings. A coarse cold start in SPICE checks the mode of a `final` run, and times it. For
        `readout` the extreme boards are run too, and each error is its budget's total.
        """
        self.design, self.choice, self.study = design, choice, (study := Study(design, runner))
        by_law, places = design.spec.read_by == "law", sorted({*study.region.calibration_points, *also})
        timed = places if final or by_law or design.spec.max_settling else []
        # Where the extreme boards start cold, the nominal board between them only has to give its readings.
        (self._board,) = study.build([()], places, timed if by_law or not study.variations else [])
        self.nominal = [run if by_law else study.error_model.counted(run) for run in self._board.assessment.points]
        self.runs = [replace(run, performance=own) for run, own in zip(self._board.runs, self.nominal, strict=True)]
        if study.variations and (not by_law or keeps_one_mode(design.spec)):
            outer = [run for run in self._board.runs if run.performance.at in (*study.region.corners, *also)]
            self.runs += self._extremes(outer, timed)
        requirements = study.requirements + [SAME_MODE] * (keeps_one_mode(design.spec) and bool(study.variations))
        self.assessment = assess(requirements, [run.performance for run in self.runs])

    @functools.cached_property
    def budget(self) -> ErrorBudget | None:
        """At the worst point. None for the law if there is no spread, since only the law's own error is left."""
        if self.design.spec.read_by == "law" and not self.study.variations:
            return None
        return self.study.error_model.worst_budget(self._board.assessment.points)

    def _extremes(self, nominal: Sequence[BoardRun], timed: Sequence[OperatingPoint]) -> list[BoardRun]:
        model, figures, found = self.study.error_model, [run.performance for run in nominal], []
        if (slopes := model.amplitude_slopes(max(figures, key=lambda run: run.amplitude or 0.0))) is None:
            return []
        strongest = Extremes(self.study, model.prior).strongest(slopes)
        positions = [(-strongest).tolist(), strongest.tolist()]
        boards = self.study.build(positions, [each.at for each in figures], timed, read=False)
        for name, board in zip(BOARDS, boards, strict=True):
            for run, own in zip(board.runs, nominal, strict=True):
                end = as_extreme(run.performance, name, run.circuit.network, own.performance, own.circuit.network)
                found.append(replace(run, performance=only_mode(end) if self.design.spec.read_by == "law" else end))
        return found


def confirm(design: Design, choice: Choice, runner: Runner, suspects: Sequence[OperatingPoint]) -> Survey:
    found = Survey(design, choice, runner, suspects)
    for outcome in found.assessment.outcomes:
        if outcome.requirement.figure == "settling_time" and outcome.at and 0 <= (outcome.slack or 0) < CLOSE_CALL:
            line = [at for at in found.study.region.grid(*_FINE_GRID) if at.R2 == outcome.at.R2]
            return Survey(design, choice, runner, [*suspects, *line])
    return found
