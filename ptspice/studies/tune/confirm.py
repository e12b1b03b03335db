"""A choice put to the test: cold starts in SPICE at the corners of the range and inside it."""

from collections.abc import Sequence
from dataclasses import dataclass

from ptspice.circuit.circuit import Circuit
from ptspice.solve.point import Job, Point
from ptspice.solve.runner import Runner
from ptspice.studies.spec.figures import refuse_all_failed, spice_figures
from ptspice.studies.spec.judge import Assessment, Requirement, assess
from ptspice.studies.spec.region import OperatingPoint, Region
from ptspice.studies.tune.lattice import Choice

_GRID = 3, 3
# Beats make the settling time jagged in k, so a limit that is nearly reached is checked more finely.
_NEAR_LIMIT = 0.2
_FINE_GRID = 2, 13


@dataclass(frozen=True)
class Trial:
    choice: Choice
    assessment: Assessment
    points: tuple[Point, ...]
    """In the order of the assessment's."""
    ngspice_version: str


@dataclass(frozen=True)
class Tester:
    circuit: Circuit
    region: Region
    requirements: Sequence[Requirement]
    runner: Runner
    max_cycles: int

    def survey(self, choice: Choice, also: Sequence[OperatingPoint] = (), cold: bool = True) -> Trial:
        """Run a grid over the range, and the points `also`."""
        board, places = choice.of(self.circuit), sorted({*self.region.grid(*_GRID), *also})
        rungs = "harmonic_balance", "spice"
        batch = self.runner.run([Job(at.of(board), rungs, self.max_cycles, cold, time_settling=True) for at in places])
        figures = [spice_figures(at, p, at.of(board)) for at, p in zip(places, batch.points, strict=True)]
        return Trial(choice, assess(self.requirements, figures), tuple(batch.points), batch.ngspice_version)

    def confirm(self, choice: Choice, suspects: Sequence[OperatingPoint]) -> Trial:
        trial = self.survey(choice, suspects)
        refuse_all_failed(trial.points)
        for outcome in trial.assessment.outcomes:
            if outcome.requirement.figure == "settling_time" and outcome.at and 0 <= (outcome.slack or 0) < _NEAR_LIMIT:
                line = [at for at in self.region.grid(*_FINE_GRID) if at.R2 == outcome.at.R2]
                return self.survey(choice, [*suspects, *line])
        return trial
