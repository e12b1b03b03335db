"""A spec's requirements and figures in words, for tune and montecarlo."""

import math
from collections.abc import Mapping, Sequence

from ptspice.circuit.design import Design
from ptspice.circuit.variations import DRIFT, SIGMAS, Variation
from ptspice.design.quantity import format_quantity
from ptspice.design.spec import Spec
from ptspice.report.describe import settings
from ptspice.report.page import Section
from ptspice.report.tables import MISSING, Grid, paragraph, percent, quantity, warning_lines
from ptspice.sensing.estimate import SIGMAS_95
from ptspice.studies.error_model import ErrorBudget
from ptspice.studies.judge import NOMINAL, SAME_MODE, LimitCheck, Requirement
from ptspice.studies.study import Study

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
    if need.figure in ("startup_margin", "mode_damping"):
        return MISSING if value is None else f"{value:.2f}"
    return quantity(value, need.unit, 4 if need.figure in ("amplitude", "frequency") else 3)


def limit_text(need: Requirement) -> str:
    if need.figure == "error":
        return f"±{100 * need.limit:g}%"
    if need == SAME_MODE:
        return "same"
    return f"{'≤' if need.is_upper else '≥'} {format_quantity(need.limit, need.unit)}"


def result_text(met: bool | None) -> str:
    return {True: "met", False: "not met", None: "not known"}[met]


def place_text(outcome: LimitCheck) -> str:
    """Where a figure is worst. Power is much the same everywhere."""
    place = [str(outcome.at)] if outcome.at and outcome.requirement.figure != "power" else []
    return ", ".join(place + [f"{outcome.board} board"] * (outcome.board != NOMINAL))


def miss_text(outcome: LimitCheck) -> str:
    need, where = outcome.requirement, f" at {place}" if (place := place_text(outcome)) else ""
    if outcome.met is None:
        return f"the {need.label} could not be measured, so {need.key} is not known to be met"
    if need == SAME_MODE:
        return f"the mode changes{where}"
    return f"the {need.label} is {figure_text(need, outcome.value)}{where}, and {need.key} asks for {limit_text(need)}"


def reading_text(spec: Spec, buffered: bool) -> str:
    """How R2 is read. It is empty for the law alone."""
    by_readout = "`readout`" + " from both modes" * (spec.modes == "both")
    method = by_readout if spec.read_by == "readout" else "the amplitude law"
    load = ", with the front end's load on the tank" * buffered
    plain = (spec.read_by, spec.calibration, buffered) == ("law", "none", False)
    text = "" if plain else f"R2 is read by {method}, {_CALIBRATION_WORDS[spec.calibration]}{load}."
    return f"{text} The sensor arrives at a running reader.".strip() if spec.start == "running" else text


def assumption_notes(assumed: Mapping[str, object]) -> list[str]:
    return [f"Defaults were used where the design gives nothing: {settings(dict(assumed))}."] if assumed else []


_SMALL = 5e-5  # what two decimals of a percentage cannot show


def budget_sections(
    budget: ErrorBudget | None, study: Study, simulated: float | None = None, boards: int = 0
) -> list[Section]:
    """`simulated` is the same total from that many `boards` in SPICE."""
    if budget is None:
        return []
    design = study.design
    sizes = {variation.name: tolerance_text(variation, design) for variation in study.variations}
    sizes |= {f"noise.{name}": f"σ = {100 * getattr(design.noise, name):g}%" for name in ("amplitude", "frequency")}
    names = {"calibration": "noise of the calibration"}
    sources = sorted(budget.sources.items(), key=lambda item: (item[0].startswith(DRIFT), -item[1]))
    lines = [(names.get(name, name), sizes.get(name, ""), error) for name, error in sources if error >= _SMALL]
    if budget.drifts:
        rest = math.sqrt(max(budget.scatter**2 - budget.drift**2, 0.0))
        lines += [("tolerances and noise together", "", rest), ("drifts together", "", budget.drift)]
    lines += [("plus the nominal board's error", "", budget.bias), ("total", "", budget.total)]
    if simulated is not None:
        # The 95% sampling error of a mean plus 3σ, as a share of 3σ.
        doubt = SIGMAS_95 * math.sqrt(1 / (SIGMAS**2 * boards) + 1 / (2 * (boards - 1)))
        lines.append((f"total from {boards} simulated boards, to ±{doubt:.0%} of itself", "", simulated))
    rows = []
    for name, size, error in lines:
        found = budget.in_units(error, design.thermistor)
        kelvin = MISSING if found["kelvin"] is None else f"{found['kelvin']:.3f} K"
        rows.append([name, size, percent(abs(error), sign=""), quantity(found["ohms"], "Ω", 3), kelvin])
    columns = 5 if design.thermistor else 4
    headers = ["source", "tolerance", "error", "in ohms", "in kelvin"]
    degrees = design.thermistor and design.thermistor.temperature(budget.at.R2)
    where = f"{budget.at}" + (f" ({degrees:.1f} °C)" if degrees is not None else "")
    title = f"Error budget at {where}, by theory. Each source is at {SIGMAS:g}σ, and they add as squares."
    return [Section("Error budget", title, grids=[Grid(headers[:columns], [row[:columns] for row in rows], "<>>>>")])]


def study_text(
    heading: Sequence[str],
    tables: Sequence[Grid | Section],
    verdict: str,
    notes: Sequence[str],
    warnings: Sequence[str],
) -> str:
    """For the terminal."""
    shown = [str(each) if isinstance(each, Grid) else f"{paragraph(each.text)}\n{each.grids[0]}" for each in tables]
    closing = "\n".join([*map(paragraph, notes), *warning_lines(warnings)])
    return "\n\n".join(filter(None, ["\n".join(filter(None, heading)), *shown, paragraph(verdict), closing]))


def tolerance_text(variation: Variation, design: Design) -> str:
    if variation.key == "temperature":
        ends = [design.temperature + variation.deviation(end) for end in (-1, 1)]
        return f"{ends[0]:g} to {ends[1]:g} °C"
    size = variation.tolerance
    return f"±{format_quantity(size, variation.unit)}" if variation.unit else f"±{100 * size:g}%"
