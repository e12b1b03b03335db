"""A spec's requirements and figures in words, for tune and montecarlo."""

from collections.abc import Mapping

from ptspice.design.quantity import format_quantity
from ptspice.design.spec import Spec
from ptspice.report.describe import settings
from ptspice.report.tables import MISSING, percent, quantity
from ptspice.studies.spec.figures import NOMINAL
from ptspice.studies.spec.judge import SAME_MODE, Outcome, Requirement

STATUS_WORDS = {
    "no-oscillation": "does not oscillate",
    "not-settled": "does not settle",
    "multi-tone": "runs in two modes at once",
    "failed": "made ngspice fail",
    "unread": "gives a reading that `readout` refuses",
}
_CALIBRATION_WORDS = {
    "none": "with no calibration",
    "trim": "after each board's C1 is trimmed and its gain factor set",
    "reader": "after each reader is calibrated against a reference sensor",
    "pair": "after each reader is calibrated against its own sensor",
}


def figure_text(need: Requirement, value: float | None) -> str:
    if need.figure == "error":
        return percent(value)
    if need == SAME_MODE:
        return MISSING if value is None else "same" if need.slack(value) >= 0 else "changes"
    if need.figure == "startup_margin":
        return MISSING if value is None else f"{value:.2f}"
    return quantity(value, need.unit, 4 if need.figure == "amplitude" else 3)


def limit_text(need: Requirement) -> str:
    if need.figure == "error":
        return f"±{100 * need.limit:g}%"
    if need == SAME_MODE:
        return "same"
    return f"{'≤' if need.is_upper else '≥'} {format_quantity(need.limit, need.unit)}"


def result_text(met: bool | None) -> str:
    return {True: "met", False: "not met", None: "not known"}[met]


def place_text(outcome: Outcome) -> str:
    """Where a figure is worst. Power is much the same everywhere."""
    place = [str(outcome.at)] if outcome.at and outcome.requirement.figure != "power" else []
    return ", ".join(place + [f"{outcome.board} board"] * (outcome.board != NOMINAL))


def miss_text(outcome: Outcome) -> str:
    need, where = outcome.requirement, f" at {place}" if (place := place_text(outcome)) else ""
    if need == SAME_MODE:
        return f"the mode changes{where}"
    return f"the {need.label} is {figure_text(need, outcome.value)}{where}, and {need.key} asks for {limit_text(need)}"


def reading_text(spec: Spec, buffered: bool) -> str:
    """How R2 is read. It is empty for the law alone."""
    method = "`readout`" if spec.read_by == "readout" else "the amplitude law"
    load = ", with the front end's load on the tank" * buffered
    plain = (spec.read_by, spec.calibration, buffered) == ("law", "none", False)
    return "" if plain else f"R2 is read by {method}, {_CALIBRATION_WORDS[spec.calibration]}{load}."


def assumption_notes(assumed: Mapping[str, object]) -> list[str]:
    return [f"Defaults were used where the design gives nothing: {settings(dict(assumed))}."] if assumed else []
