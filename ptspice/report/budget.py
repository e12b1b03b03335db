"""An error budget as a table."""

import math

from ptspice.circuit.variations import SIGMAS, Variation, variations_of
from ptspice.design.design import Design
from ptspice.design.quantity import format_quantity
from ptspice.report.tables import MISSING, Grid, percent, quantity
from ptspice.sensing.estimate import SIGMAS_95
from ptspice.studies.spec.error_model import ErrorBudget

_SMALL = 5e-5  # what two decimals of a percentage cannot show


def budget_title(budget: ErrorBudget, design: Design) -> str:
    degrees = design.thermistor and design.thermistor.temperature(budget.at.R2)
    where = f"{budget.at}" + (f" ({degrees:.1f} °C)" if degrees is not None else "")
    return f"Error budget at {where}, by theory. Each source is at {SIGMAS:g}σ, and they add as squares."


def budget_grid(budget: ErrorBudget, design: Design, simulated: float | None = None, boards: int = 0) -> Grid:
    """`simulated` is the same total from that many `boards` in SPICE."""
    sizes = {variation.name: tolerance_text(variation) for variation in variations_of(design)[0]}
    sizes |= {f"noise.{name}": f"σ = {100 * getattr(design.noise, name):g}%" for name in ("amplitude", "frequency")}
    names = {"calibration": "noise of the calibration"}
    sources = sorted(budget.sources.items(), key=lambda item: -item[1])
    lines = [(names.get(name, name), sizes.get(name, ""), error) for name, error in sources if error >= _SMALL]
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
    return Grid(headers[:columns], [row[:columns] for row in rows], "<>>>>")


def tolerance_text(variation: Variation) -> str:
    if variation.name == "temperature":
        ends = (variation.centre - variation.tolerance, variation.centre + variation.tolerance)
        return f"{ends[0]:g} to {ends[1]:g} °C"
    return "±" + (
        format_quantity(variation.tolerance, variation.unit) if variation.unit else f"{100 * variation.tolerance:g}%"
    )
