"""A spec's requirements and figures in words, for tune and montecarlo."""

from collections.abc import Mapping

from ptspice.design.quantity import format_quantity
from ptspice.report.describe import settings
from ptspice.report.tables import MISSING, percent, quantity
from ptspice.studies.spec.judge import Outcome, Requirement

STATUS_WORDS = {
    "no-oscillation": "does not oscillate",
    "not-settled": "does not settle",
    "multi-tone": "runs in two modes at once",
    "failed": "made ngspice fail",
}


def figure_text(need: Requirement, value: float | None) -> str:
    if need.figure == "error":
        return percent(value)
    if need.figure == "startup_margin":
        return MISSING if value is None else f"{value:.2f}"
    return quantity(value, need.unit, 4 if need.figure == "amplitude" else 3)


def limit_text(need: Requirement) -> str:
    if need.figure == "error":
        return f"±{100 * need.limit:g}%"
    return f"{'≤' if need.is_upper else '≥'} {format_quantity(need.limit, need.unit)}"


def result_text(met: bool | None) -> str:
    return {True: "met", False: "not met", None: "not known"}[met]


def miss_text(outcome: Outcome) -> str:
    need = outcome.requirement
    where = "" if need.figure == "power" else f" at {outcome.at}"
    return f"the {need.label} is {figure_text(need, outcome.value)}{where}, and {need.key} asks for {limit_text(need)}"


def assumption_notes(assumed: Mapping[str, object]) -> list[str]:
    return [f"Defaults were used where the design gives nothing: {settings(dict(assumed))}."] if assumed else []
