"""`check`."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ptspice.api.result import Result
from ptspice.circuit.design import Design, DesignLike, as_design
from ptspice.compare.checks import Check
from ptspice.compare.preflight import preflight
from ptspice.files.stored import FORMAT
from ptspice.report.describe import key_value, settings
from ptspice.report.ladder import failures, ladder_grid
from ptspice.report.notebook import notebook_progress
from ptspice.report.plots.sweep import plot_checks
from ptspice.report.tables import Grid, paragraph, percent, quantity, warning_lines
from ptspice.solve.runner import Progress, Runner
from ptspice.studies.grid import read_axes
from ptspice.studies.regression import CheckedPoint, RegressionData, asked_points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LADDERS_SHOWN = 3
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def check(
    design: DesignLike = None,
    baseline: str | Path | None = None,
    *,
    vary: Mapping[str, Any] | Iterable[tuple[str, Any]] = (),
    points: Iterable[Mapping[str, Any]] = (),
    update: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> "Regression":
    """Run each operating point cold, and compare it with theory and with the file `baseline`, which `update` writes.

    The points are the grid `vary`, as in `sweep`, and the list `points`. With neither, they are the baseline's own.
    """
    design = as_design(design)
    # A regression test that trusted stored points would test nothing.
    runner = Runner(design.run.timeout, jobs, fresh=True, progress=progress or notebook_progress("points"))
    path = None if baseline is None else Path(baseline)
    return Regression(design, asked_points(read_axes(vary), points), path, update, runner)


class Regression(RegressionData, Result):
    """The result of `check`."""

    def __bool__(self) -> bool:
        return self.passed

    @property
    def warnings(self) -> tuple[str, ...]:
        return preflight(self.design.replace(**self.points[0].at))

    def to_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "warnings": list(self.warnings),
            "updated": self.updated,
            "design": self.design.to_dict(),
            "changed_inputs": {name: {"old": old, "new": new} for name, (old, new) in self.changed_inputs.items()},
            "points": [
                {
                    "at": point.at,
                    "passed": point.passed,
                    "results": {name: rung.to_dict() for name, rung in point.results.items()},
                    "baseline": point._stored and point._stored.model_dump(exclude={"at"}),
                    "checks": [each.to_dict() for each in point.checks],
                }
                for point in self.points
            ],
        }

    def to_junit(self) -> str:
        """JUnit XML, with a case for each check at each point."""
        passed = [each.passed for point in self.points for each in point.checks]
        counts = {"tests": len(passed), "failures": passed.count(False), "errors": 0, "skipped": passed.count(None)}
        root = Element("testsuites")
        suite = SubElement(root, "testsuite", {"name": "ptspice check"} | {name: str(n) for name, n in counts.items()})
        properties = SubElement(suite, "properties")
        for name, value in (("format", str(FORMAT)), ("ngspice", self.ngspice_version)):
            SubElement(properties, "property", name=name, value=value)
        for point in self.points:
            for each in point.checks:
                case = SubElement(suite, "testcase", classname=f"ptspice[{_name(point)}]", name=each.name)
                if each.passed is None:
                    SubElement(case, "skipped", message=each.reason)
                elif not each.passed:
                    detail = "\n".join([_ladder(point), *self._changes()])
                    SubElement(case, "failure", message=_explain(point, each)).text = detail
        indent(root)
        return '<?xml version="1.0" encoding="utf-8"?>\n' + _NOT_XML.sub("?", tostring(root, "unicode")) + "\n"

    def plot(self) -> "Figure":
        return plot_checks({_name(point): point.checks for point in self.points})

    def _files(self) -> dict[str, str | bytes]:
        return {"junit.xml": self.to_junit()}

    def _text(self) -> str:
        failed = [point for point in self.points if not point.passed]
        parts = [str(self._grid())]
        for index, point in enumerate(failed):
            lines = [paragraph(_explain(point, each), "  ") for each in point.checks if each.passed is False]
            ladder = [textwrap.indent(_ladder(point), "  ")] if index < _LADDERS_SHOWN else []
            parts += ["\n".join([f"At {_name(point)}:", *lines]), *ladder]
        ending = [self._verdict(failed), *([f"Wrote {self.baseline}."] if self.updated else []), *self._changes()]
        return "\n\n".join([*parts, "\n".join([*ending, *warning_lines(self.warnings)])])

    def _verdict(self, failed: list[CheckedPoint]) -> str:
        if not failed:
            against = "theory and the baseline" if self.baseline and not self.updated else "theory"
            return f"PASS: SPICE agrees with {against} at {len(self.points)} of {len(self.points)} points."
        rungs = {each.rung for point in failed for each in point.checks if each.passed is False}
        against = " and ".join(sorted({"the baseline" if rung == "baseline" else "theory" for rung in rungs}))
        return f"FAIL: SPICE differs from {against} at {len(failed)} of {len(self.points)} points."

    def _changes(self) -> list[str]:
        if not self.changed_inputs:
            moved = any(each.rung == "baseline" and not each.passed for point in self.points for each in point.checks)
            return ["No input differs from the baseline's."] if moved else []
        lines = [
            f"  {name}: {_input(name, old)} → {_input(name, new)}" for name, (old, new) in self.changed_inputs.items()
        ]
        return ["Inputs that changed since the baseline:", *lines]

    def _grid(self) -> Grid:
        rows = []
        for point in self.points:
            spice, row = point.results["spice"], [_name(point)]
            for what, unit, digits in (("amplitude", point.unit, 4), ("frequency", "Hz", 5)):
                now, then = getattr(spice, what), getattr(point._stored, what, None)
                row += [quantity(now, unit, digits), percent(now / then - 1, digits - 2) if now and then else ""]
            rows.append([*row, spice.status, "ok" if point.passed else "FAIL"])
        moved = "moved" if any(point._stored for point in self.points) else ""
        return Grid(["point", "amplitude", moved, "frequency", moved, "status", ""], rows, "<>>>>")


def _name(point: CheckedPoint) -> str:
    return settings(dict(point.at)) or "the design"


def _ladder(point: CheckedPoint) -> str:
    return str(ladder_grid(point.results, point.checks, point.unit))


def _explain(point: CheckedPoint, failed: Check) -> str:
    if failed.rung != "baseline" or failed.limit is None:
        return failures(point.results, [failed])[0]
    unit = point.unit if failed.quantity == "amplitude" else "Hz"
    then, now = (quantity(getattr(rung, failed.quantity), unit, 6) for rung in (point._stored, point.results["spice"]))
    moved = percent(failed.difference, 3)
    return f"{failed.quantity} moved by {moved}, from {then} to {now}, against a limit of {100 * failed.limit:g}%"


def _input(name: str, value: object) -> str:
    return key_value(name, value) if name in Design.model_fields and value is not None else str(value or "not set")
