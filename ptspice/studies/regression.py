"""A regression check: cold SPICE runs against theory, and against a stored baseline."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ptspice.circuit.design import Design
from ptspice.compare.checks import QUANTITIES, Check, all_passed, run_checks
from ptspice.design.keys import Limits
from ptspice.errors import InputError, SimulatorError
from ptspice.files.stored import check_writable
from ptspice.solve.rung import RUNGS, Rung
from ptspice.solve.runner import Runner
from ptspice.studies.baseline import Baseline, StoredPoint, Values, identity
from ptspice.studies.grid import Axes, check_size, combinations, read_axes
from ptspice.studies.sweep import jobs_for


@dataclass(frozen=True)
class CheckedPoint:
    at: Values
    results: dict[str, Rung]
    checks: tuple[Check, ...]
    unit: str
    _stored: StoredPoint | None

    @property
    def passed(self) -> bool:
        return all_passed(self.checks)


class RegressionData:
    def __init__(
        self, design: Design, asked: list[Values], baseline: Path | None, update: bool, runner: Runner
    ) -> None:
        """With no points `asked` for, it runs the baseline's own, or else the design as it is."""
        if update and baseline is None:
            raise InputError("--update needs a file to write. Give --baseline FILE.")
        # An existing file is read even for an update, so that nothing but a baseline is ever overwritten.
        old = Baseline.load(baseline) if baseline and (baseline.exists() or not update) else None
        if update and baseline:
            check_writable(baseline.parent)
        stored = {identity(point.at): point for point in old.points} if old else {}
        where = asked or [point.at for point in stored.values()] or [{}]
        jobs = jobs_for(design, where, RUNGS, cold=True)
        batch, checked = runner.run(jobs), []
        for at, job, point in zip(where, jobs, batch.points, strict=True):
            if point.status == "failed":
                raise SimulatorError(f"At {at or 'the design point'}: {point.top.reason}")
            limits, before = design.replace(**at).limits, stored.get(identity(at))
            checks = run_checks(point.rungs, limits)
            if old and not update:
                checks += _against_baseline(point.top, before, limits)
            checked.append(CheckedPoint(at, point.rungs, checks, job.circuit.unit, before))
        new = Baseline.of(design, [(each.at, each.results["spice"]) for each in checked], batch.ngspice_version)
        if update and baseline:
            new.save(baseline)
        self.design, self.baseline, self.updated, self.ngspice_version = design, baseline, update, batch.ngspice_version
        self.points, self.passed = tuple(checked), all(point.passed for point in checked)
        self.changed_inputs = old.changes_to(new) if old else {}
        """Each input or version that differs from the baseline's, with its old and new value."""


def asked_points(axes: Axes, listed: Iterable[Mapping[str, Any]]) -> list[Values]:
    """The grid and the listed points, each once."""
    points = list(combinations(axes)) if axes else []
    for values in [listed] if isinstance(listed, Mapping) else listed:
        points += combinations(read_axes({key: [value] for key, value in values.items()}))
        check_size(len(points))
    return list({identity(at): at for at in points}.values())


def _against_baseline(spice: Rung, before: StoredPoint | None, limits: Limits) -> tuple[Check, ...]:
    if before is None:
        reason = "the baseline does not have this point; add it with --update"
        return (Check("baseline", "status", False, reason=reason),)
    same = spice.status == before.status
    checks = [Check("baseline", "status", same, reason="" if same else f"was {before.status}, is now {spice.status}")]
    for what in QUANTITIES:
        if (now := getattr(spice, what)) and (then := getattr(before, what)):
            limit = getattr(limits, f"baseline_{what}")
            checks.append(Check("baseline", what, abs(now / then - 1) <= limit, now / then - 1, limit))
    return tuple(checks)
