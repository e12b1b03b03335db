"""The ladder as a table, and its failed checks in words."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from ptspice.compare.checks import QUANTITIES, Check, largest_step
from ptspice.report.tables import Grid, percent, quantity
from ptspice.solve.rung import STEP_DUE_TO, Rung
from ptspice.wording import listed

_MARKS = {True: "ok", False: "FAIL", None: "n/a"}


def ladder_grid(rungs: Mapping[str, Rung], checks: Sequence[Check], unit: str) -> Grid:
    spice, marks = rungs["spice"], {check.name: _MARKS[check.passed] for check in checks}
    rows = []
    for name, rung in rungs.items():
        row = [name]
        for what, its_unit, digits in zip(QUANTITIES, (unit, "Hz"), (4, 5), strict=True):
            value, measured = getattr(rung, what), getattr(spice, what)
            difference = percent(measured / value - 1, digits - 2) if value and measured and name != "spice" else ""
            row += [quantity(value, its_unit, digits), difference, marks.get(f"{name}_{what}", "")]
        rows.append([*row, STEP_DUE_TO.get(name, "")])
    return Grid(["rung", "amplitude", "SPICE is", "", "frequency", "SPICE is", "", "step due to"], rows, "<>><>>")


def exceptions(rungs: Mapping[str, Rung], checks: Sequence[Check]) -> list[str]:
    """The checks that failed, then those that did not apply."""
    skipped = _by_reason(check for check in checks if check.passed is None)
    return failures(rungs, checks) + [f"{names} n/a: {reason}" for reason, names in skipped.items()]


def failures(rungs: Mapping[str, Rung], checks: Sequence[Check]) -> list[str]:
    failed = [check for check in checks if check.passed is False]
    unanswered = _by_reason(check for check in failed if check.difference is None)
    lines = [f"{check}{_blame(rungs, check)}" for check in failed if check.difference is not None]
    return lines + [f"{names}: {reason or 'failed'}" for reason, names in unanswered.items()]


def _by_reason(checks: Iterable[Check]) -> dict[str, str]:
    """Each reason once, with the checks that share it. A rung's name stands for both of its checks."""
    groups: dict[str, list[Check]] = {}
    for check in checks:
        groups.setdefault(check.reason, []).append(check)

    def names(group: list[Check]) -> str:
        counts = Counter(check.rung for check in group)
        return listed(list(dict.fromkeys(check.rung if counts[check.rung] > 1 else check.name for check in group)))

    return {reason: names(group) for reason, group in groups.items()}


def understood(rungs: Mapping[str, Rung], checks: Sequence[Check]) -> str:
    """What to say if harmonic balance agrees with SPICE, and only a simpler rung is out of its limit."""
    failed = [check for check in checks if check.passed is False]
    if not failed or not all(check.passed for check in checks if check.rung == "harmonic_balance"):
        return ""
    causes = " and ".join(dict.fromkeys(STEP_DUE_TO[step] for check in failed if (step := largest_step(rungs, check))))
    stops = f"The paper's model stops holding at the {failed[0].rung} rung"
    stops += f", which leaves out {causes}." if causes else "."
    return f"The circuit is understood: harmonic balance agrees with SPICE. {stops}"


def _blame(rungs: Mapping[str, Rung], check: Check) -> str:
    step = largest_step(rungs, check)
    if step == "spice":
        return "; theory does not explain this"
    return f"; mostly from {STEP_DUE_TO[step]}" if step else ""
