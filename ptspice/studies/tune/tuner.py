"""Tuning from end to end: theory proposes a choice, SPICE tests it, and theory learns from the test."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptspice.circuit.build import build_circuit, coupling_of
from ptspice.design.design import Design
from ptspice.errors import InputError
from ptspice.solve.runner import Runner
from ptspice.studies.spec.judge import Assessment, require_law, requirements_of
from ptspice.studies.spec.region import OperatingPoint, Region, spec_region
from ptspice.studies.tune.confirm import Tester, Trial
from ptspice.studies.tune.lattice import Choice
from ptspice.studies.tune.objective import ROOMY, Aim, Objective, cost_of
from ptspice.studies.tune.parts import Capacitor, family_named, parts_near
from ptspice.studies.tune.search import AUDIT_GRID, Search

_ROUNDS = 4
_SENSOR_CAPACITORS = 4
_WORTH_A_CHANGE = 0.9  # of the cost of the choice in hand
_NEGLIGIBLE = 3e-4  # a reading error
_FAR = 0.15  # of a limit: more than theory can be wrong by
_ERROR_MARGIN = 0.98  # of max_error, which a roomy choice must stay under


@dataclass(frozen=True, eq=False)
class Tuned:
    design: Design
    """With the chosen values."""
    original: Design
    region: Region
    assumed: dict[str, Any]
    """The keys of [spec] that were filled in, with their values."""
    part: Capacitor | None
    before: Trial
    after: Trial
    objective: Objective
    unsnapped: Choice
    """What theory would choose if C1 could have any value."""


def tune_design(design: Design, snap: str | None, workers: int | None, say: Callable[[str], None]) -> Tuned:
    family = family_named(snap) if snap is not None else None
    assumed = assumed_spec(design)
    design = design.replace(**assumed)
    circuit, region = build_circuit(design), spec_region(design)
    require_law(circuit, "tune")
    requirements = requirements_of(design.spec, circuit)
    runner = Runner(design.run.timeout, workers)
    tester = Tester(circuit, region, requirements, runner, round(design.run.max_cycles))

    say("Running the design as it is in SPICE")
    before = tester.survey(Choice(design.I_tail, design.C1, design.C2), cold=False)
    say("Searching by theory")
    objectives = [Objective(design, circuit, C2, region, requirements, workers) for C2 in _sensor_capacitors(design)]
    objective = objectives[0] if len(objectives) == 1 else min(objectives, key=_promise)

    trials: dict[Choice, tuple[Trial, Choice, Capacitor | None]] = {}
    for _ in range(_ROUNDS):
        unsnapped = _propose(objective)
        choice, part = unsnapped, None
        if family:
            parts = _allowed_parts(design, family, unsnapped.C1)
            choice = _propose(objective, list(parts))
            part = parts[choice.C1]
        *tiers, cost = _rank(objective.assess(choice))
        hoped = (*tiers, cost / _WORTH_A_CHANGE + _NEGLIGIBLE)
        if choice in trials or any(_rank(trial.assessment) <= hoped for trial, *_ in trials.values()):
            break
        say("Confirming in SPICE")
        trial = tester.confirm(choice, _suspects(objective, choice))
        trials[choice] = trial, unsnapped, part
        objective.learn(choice, trial.assessment.points)
        objective.watch(outcome.at for outcome in trial.assessment.missed if outcome.at)
        if objective.lattice.is_overspent:
            break

    # Tuning must never make a sound design worse.
    better = all(_rank(before.assessment) < _rank(trial.assessment) for trial, *_ in trials.values())
    if better and before.assessment.met and not family and _was_open(objective, before.choice):
        trials[before.choice] = tester.confirm(before.choice, _suspects(objective, before.choice)), before.choice, None

    after, unsnapped, part = min(trials.values(), key=lambda found: _rank(found[0].assessment))
    return Tuned(
        design.replace(**after.choice._asdict()), design, region, assumed, part, before, after, objective, unsnapped
    )


def assumed_spec(design: Design) -> dict[str, Any]:
    """A range to tune over, if there is no spec, or if nothing says that the prototype's one point is meant."""
    spec, prototype = design.spec, Design()
    located = spec.R2 or spec.k or spec.distance or spec.offset or spec.amplitude or spec.loop_current
    limited = spec.max_error or spec.max_settling or spec.max_power
    if located or (limited and (design.R2, design.k) != (prototype.R2, prototype.k)):
        return {}
    k = coupling_of(design)
    resistances = tuple(float(f"{design.R2 * factor:.2g}") for factor in (0.78, 1.76))
    ranges = {"spec.R2": resistances, "spec.k": (k, max(k, min(2 * k, 0.7)))}
    return ranges if limited else ranges | {"spec.max_error": 0.02}


def _sensor_capacitors(design: Design) -> list[float]:
    """A freed C2 is tried at the ends of its range and at E24 values between them."""
    if design.spec.C2 is None:
        return [design.C2]
    low, high = design.spec.C2
    between = np.geomspace(low, high, _SENSOR_CAPACITORS)[1:-1].tolist()
    standard = [parts_near("E24", value, 1)[-1].value for value in between]
    return sorted({low, high, *(value for value in (*standard, design.C2) if low < value < high)})


def _promise(objective: Objective) -> float:
    """The least cost with this C2. The design's own C2 is kept unless another is clearly better."""
    cost = objective.cost(_propose(objective), Aim(roomy=False))
    return cost * _WORTH_A_CHANGE if objective.C2 == objective.design.C2 and cost < 1 else cost


def _propose(objective: Objective, capacitors: Sequence[float] = ()) -> Choice:
    """The best choice with room to spare or, if that one misses the spec, the best without."""
    choice = Search(objective, Aim(roomy=True), capacitors).best()
    cost = objective.cost(choice, Aim(roomy=True))
    if cost < 1 and cost / (1 - cost) <= _ERROR_MARGIN * (objective.design.spec.max_error or 1.0):
        return choice
    choice = Search(objective, Aim(roomy=False), capacitors).best()
    # Nothing is gained by spoiling the reading in pursuit of a limit that is far out of reach.
    missed = objective.assess(choice).missed
    hopeless = tuple(o.requirement for o in missed if o.requirement.figure != "error" and (o.slack or 0) < -_FAR)
    return Search(objective, Aim(False, hopeless), capacitors).best() if hopeless else choice


def _was_open(objective: Objective, choice: Choice) -> bool:
    """Whether the spec would have let the search make this choice."""
    bounds = [(getattr(objective.design.spec, name), value) for name, value in choice._asdict().items()]
    return choice.C2 == objective.C2 and all(ends[0] <= value <= ends[1] for ends, value in bounds if ends)


def _allowed_parts(design: Design, family: str, target: float) -> dict[float, Capacitor]:
    low, high = design.spec.C1 or (0.0, 1.0)
    parts = {part.value: part for part in parts_near(family, target) if low <= part.value <= high}
    if not parts:
        raise InputError(f"spec.C1: no {family} value lies in this range. Widen it, or snap to a finer series.")
    return parts


def _suspects(objective: Objective, choice: Choice) -> list[OperatingPoint]:
    """Where on a fine grid theory expects the worst of each figure, or the worst from a start in the other mode."""
    grid = objective.region.grid(*AUDIT_GRID)
    forecasts, expected = objective.forecasts(choice, grid), objective.assess(choice, grid)
    doubtful = sorted((f for f in forecasts if f.rival_error), key=lambda f: -abs(f.rival_error or 0.0))
    found = [*expected.unsettled[:2], *(forecast.figures for forecast in doubtful[:3]), expected.worst_reading]
    return [*objective.watched, *(item.at for item in (*found, *expected.outcomes) if item and item.at)]


def _rank(found: Assessment) -> tuple[bool, bool, float]:
    """Met before not met, then with room to spare before without, then the least error."""
    roomy = found.met and cost_of(found, {figure: margin / 2 for figure, margin in ROOMY.items()}) < 1
    return not found.met, not roomy, cost_of(found, {})
