"""Tuning from end to end: theory proposes a choice, SPICE tests it, and theory learns from the test."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint, spec_region
from ptspice.circuit.schematic import coupling_of
from ptspice.compare.preflight import doubts_about_parts
from ptspice.solve.runner import Runner
from ptspice.studies.judge import SAME_MODE, Assessment
from ptspice.studies.reading_method import require_reading, with_front_end
from ptspice.studies.tune.capacitors import Capacitor, allowed_parts, family_for, parts_near
from ptspice.studies.tune.knobs import Choice, Knobs, knobs_of
from ptspice.studies.tune.objective import ROOMY, Aim, Objective, cost_of
from ptspice.studies.tune.search import Search, audit_points
from ptspice.studies.tune.survey import Survey, confirm
from ptspice.theory.modes import tuned_kappa_ep

_ROUNDS = 4
_STEPPED_VALUES = 4
_WORTH_A_CHANGE = 0.9  # of the cost of the choice in hand
_NEGLIGIBLE = 3e-4  # a reading error
_FAR = 0.15  # of a limit: more than theory can be wrong by
_ERROR_MARGIN = 0.98  # of max_error, which a roomy choice must stay under


class Tuned:
    def __init__(
        self, design: Design, snap: str | None, workers: int | None, say: Callable[[str], None], buffered: bool
    ) -> None:
        self.assumed, self.buffered = assumed_spec(design), buffered
        self.original = design.replace(**self.assumed)
        design = with_front_end(self.original) if buffered else self.original
        doubts_about_parts(design)  # refuses a model that cannot work
        circuit, self.region, self.knobs = design.board(), spec_region(design), knobs_of(design)
        self._family = family_for(snap, design, self.knobs.tuner) if snap is not None else None
        require_reading(design, circuit, "tune")
        self._runner = Runner(design.run.timeout, workers)

        say("Running the design as it is in SPICE")
        self.before = Survey(design, self.knobs.as_in(design), self._runner, final=False)
        say("Searching by theory")
        self.objective = self._best_objective()
        tried = self._tried(say)
        self.after = min(tried, key=lambda each: _rank(each.assessment))
        self.part = tried[self.after]
        self.design = _as_built(self.original, self.after.choice, self.part)
        """With the chosen values, and without the front end's load."""

    @property
    def binding(self) -> str | None:
        """The error is given up before any other limit, so it binds only if it fails alone."""
        return min(self.after.assessment.failed, key=lambda key: key == "max_error", default=None)

    @property
    def exceptional_point(self) -> float:
        """The highest κ_EP in the range of R2."""
        network = self.after.study.circuit.network
        return max(tuned_kappa_ep(replace(network, R2=R2)) or 0.0 for R2 in self.region.R2)

    def _best_objective(self) -> Objective:
        """Of one for each setting of the stepped knobs. The design's own is kept unless another is clearly better."""
        before, objectives = self.before, []
        for choice in _stepped_choices(self.knobs, before.choice):
            objectives.append(Objective(before.design.replace(C_shunt=None), self.knobs, choice, self._runner.workers))
            if power := next((run.power for run in before.nominal if run.power), None):
                objectives[-1].scale_power(before.study.oscillator.curve, power)

        def promise(objective: Objective) -> float:
            cost = objective.cost(propose(objective), Aim(roomy=False))
            return cost * _WORTH_A_CHANGE if self._has_own_steps(objective) and cost < 1 else cost

        return min(objectives, key=promise) if len(objectives) > 1 else objectives[0]

    def _tried(self, say: Callable[[str], None]) -> dict[Survey, Capacitor | None]:
        """Each choice that SPICE has tested, with the part that it was snapped to."""
        objective, before, knobs = self.objective, self.before, self.knobs
        tried: dict[Survey, Capacitor | None] = {}
        for _ in range(_ROUNDS):
            choice, part = propose(objective), None
            if self._family and knobs.tuner:
                parts = allowed_parts(self._family, knobs.tuner, choice[knobs.tuner], knobs.bounds.get(knobs.tuner))
                choice = propose(objective, list(parts))
                part = parts[choice[knobs.tuner]]
            *tiers, cost = _rank(objective.assess(choice), by_theory=True)
            hoped = (*tiers, cost / _WORTH_A_CHANGE + _NEGLIGIBLE)
            if any(each.choice == choice or _rank(each.assessment) <= hoped for each in tried):
                break
            say("Confirming in SPICE")
            trial = confirm(_as_built(before.design, choice, part), choice, self._runner, _suspects(objective, choice))
            tried[trial] = part
            objective.learn(choice, trial.assessment)
            objective.watch(outcome.at for outcome in trial.assessment.missed if outcome.at)
            if objective.lattice.is_overspent:
                break

        # Tuning must never make a sound design worse.
        start, sound = before.choice, before.assessment
        is_within = all(low <= start[key] <= high for key, (low, high) in knobs.bounds.items())
        is_open = is_within and self._has_own_steps(objective) and not self._family
        if is_open and not sound.faults and all(_rank(sound) < _rank(each.assessment) for each in tried):
            tried[confirm(before.design, start, self._runner, _suspects(objective, start))] = None
        return tried

    def _has_own_steps(self, objective: Objective) -> bool:
        return all(objective.centre[key] == self.before.choice[key] for key in self.knobs.stepped)


def assumed_spec(design: Design) -> dict[str, Any]:
    """The keys of [spec] to fill in, unless it says which range is meant, or that one point is."""
    spec, prototype = design.spec, Design()
    located = spec.R2 or spec.k or spec.distance or spec.offset or spec.amplitude or spec.loop_current
    limited = spec.max_error or spec.max_settling or spec.max_power
    if located or (limited and (design.R2, design.k) != (prototype.R2, prototype.k)):
        return {}
    k = coupling_of(design)
    resistances = tuple(float(f"{design.R2 * factor:.2g}") for factor in (0.78, 1.76))
    ranges = {"spec.R2": resistances, "spec.k": (k, max(k, min(2 * k, 0.7)))}
    return ranges if limited else ranges | {"spec.max_error": 0.02}


def propose(objective: Objective, allowed: Sequence[float] = ()) -> Choice:
    """The best choice with room to spare or, if that one misses the spec, the best without."""
    choice = Search(objective, Aim(roomy=True), allowed).best()
    cost = objective.cost(choice, Aim(roomy=True))
    if cost < 1 and cost / (1 - cost) <= _ERROR_MARGIN * (objective.design.spec.max_error or 1.0):
        return choice
    choice = Search(objective, Aim(roomy=False), allowed).best()
    # A limit that is far out of reach is given up, so that chasing it does not spoil the reading.
    missed = objective.assess(choice).missed
    hopeless = tuple(o.requirement for o in missed if o.requirement.figure != "error" and (o.slack or 0) < -_FAR)
    return Search(objective, Aim(False, hopeless), allowed).best() if hopeless else choice


def _as_built(design: Design, choice: Choice, part: Capacitor | None) -> Design:
    """A new part replaces the grounded ones of an earlier tuning, and C1 can be no less than those."""
    shunt = part.shunt if part else min(design.C_shunt, 2 * choice.get("C1", 0.0))
    return design.replace(**choice, C_shunt=shunt or None)


def _stepped_choices(knobs: Knobs, start: Choice) -> list[Choice]:
    """Each stepped knob is tried at the ends of its range, at E24 values between them, and at its own value."""
    tries = []
    for key in knobs.stepped:
        low, high = knobs.bounds[key]
        between = np.geomspace(low, high, _STEPPED_VALUES)[1:-1].tolist()
        standard = [parts_near("E24", value, 1)[-1].value for value in between]
        tries.append(sorted({low, high, *(value for value in (*standard, start[key]) if low < value < high)}))
    return [Choice(start | dict(zip(knobs.stepped, row, strict=True))) for row in itertools.product(*tries)]


def _suspects(objective: Objective, choice: Choice) -> list[OperatingPoint]:
    """Where on a finer grid theory expects the worst of each figure, or the worst from a start in the other mode."""
    expected = objective.assess(choice, audit_points(objective))
    doubtful = sorted((each for each in expected.points if each.rival_error), key=lambda f: -abs(f.rival_error or 0.0))
    found = [*expected.unsettled[:2], *doubtful[:3], expected.worst_reading]
    limits = [outcome for outcome in expected.outcomes if outcome.requirement != SAME_MODE or not outcome.met]
    return [*objective.watched, *(item.at for item in (*found, *limits) if item and item.at)]


def _rank(found: Assessment, by_theory: bool = False) -> tuple[bool, bool, float]:
    """Met before not met, then with room to spare before without, then the least error."""
    met = not found.faults if by_theory else found.met
    roomy = met and cost_of(found, {figure: margin / 2 for figure, margin in ROOMY.items()}) < 1
    return not met, not roomy, cost_of(found, {})
