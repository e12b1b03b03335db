"""`reproduce`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ptspice.api.result import Result
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError
from ptspice.paper import gain, modes, sensing, splitting
from ptspice.paper.figure import BENCH, EQUAL, Claim, PaperFigure
from ptspice.paper.runner import PaperRunner
from ptspice.report.page import Page, Section
from ptspice.report.plots.paper import plot_paper_figure
from ptspice.report.tables import MISSING, Grid, paragraph, to_csv
from ptspice.solve.pool import LocalPool
from ptspice.solve.runner import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER = "Kananian, Alexopoulos and Poon, arXiv 2007.05077"

_FIGURES = (
    modes.tuning,
    modes.topologies,
    splitting.detuning,
    splitting.middle_mode,
    splitting.series_against_parallel,
    gain.gain_curves,
    gain.settling,
    sensing.readout_against_distance,
    sensing.correction,
    sensing.step_response,
    sensing.thermistor,
)
_RULES = (
    "A figure that the paper computes agrees if ours rounds to it, and a closed form if ngspice is within 0.1% of it. "
    f"Two things that it calls equal must be within {EQUAL:.0%}, a bound must be kept, and a bench figure must be "
    f"within {BENCH:.0%}. Ours comes from theory, from ngspice's AC analysis, or from its transients (SPICE)."
)
_BENCH = (
    "These were measured on the authors' prototype. We have neither their data nor their coil geometry, coil loss "
    "or detector values, so a simulation can show a figure to be plausible but can neither confirm nor refute it."
)


def reproduce(*, jobs: int | None = None, progress: Progress | None = None) -> "Reproduction":
    """Work out the paper's figures again, in theory and in ngspice, and test its numeric claims.

    `jobs` is the number of workers. `progress` is called with the number of figures done and their total.
    """
    pool = LocalPool(jobs)
    runner, version, paper_figures = PaperRunner(pool.size), pool.ngspice_version, []
    for make in _FIGURES:
        paper_figures.append(make(runner))
        if progress:
            progress(len(paper_figures), len(_FIGURES))
    return Reproduction(version, tuple(paper_figures))


@dataclass(frozen=True, repr=False)
class Reproduction(Result):
    """The result of `reproduce`. Printing it shows the claims, and `save` writes the report."""

    ngspice_version: str
    _paper_figures: tuple[PaperFigure, ...]

    @property
    def claims(self) -> dict[str, Claim]:
        """By name, each with `paper`, `ours`, `tolerance`, `agrees` and `bench`."""
        return {claim.name: claim for paper_figure in self._paper_figures for claim in paper_figure.claims}

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes."""
        return [paper_figure.name for paper_figure in self._paper_figures]

    def plot(self, name: str = "modes") -> "Figure":
        """Draw one of `figures`."""
        if name not in self.figures:
            raise InputError(f"There is no figure {name!r}. The figures are {', '.join(self.figures)}.")
        return plot_paper_figure(self._paper_figures[self.figures.index(name)])

    def to_dict(self) -> dict[str, Any]:
        return {
            "paper": PAPER,
            "figures": [{"name": one.name, "title": one.title, "where": one.where} for one in self._paper_figures],
            "claims": [claim.to_dict() for claim in self.claims.values()],
        }

    def _text(self) -> str:
        computed, bench = self._groups()
        parts = [PAPER, str(_grid(computed)), f"Measured on the authors' bench, whose data we lack:\n{_grid(bench)}"]
        notes = [paragraph(": ".join(row), "- ") for row in _notes(computed + bench).rows]
        return "\n\n".join([*parts, "\n".join(notes), paragraph(self._verdict())])

    def _groups(self) -> tuple[list[Claim], list[Claim]]:
        claims = self.claims.values()
        return [claim for claim in claims if not claim.bench], [claim for claim in claims if claim.bench]

    def _verdict(self) -> str:
        computed, bench = self._groups()
        agreeing = sum(bool(claim.agrees) for claim in computed)
        return (
            f"{agreeing} of the paper's {len(computed)} computable claims agree with ours, and "
            f"{len(computed) - agreeing} differ. {len(bench)} more rest on bench data that we do not have."
        )

    def _page(self, figure: "Figure") -> Page:
        computed, bench = self._groups()
        differing = [
            f"{claim.what}: {_value(claim.ours, claim.unit)}, where the paper has {_stated(claim)}."
            for claim in computed
            if not claim.agrees
        ]
        drawn = [figure, *map(plot_paper_figure, self._paper_figures[1:])]
        sections = [
            Section(f"{one.title} ({one.where})", one.text, [plot])
            for one, plot in zip(self._paper_figures, drawn, strict=True)
        ]
        sections += [
            Section("Claims that can be computed", _RULES, grids=[_grid(computed, where=True), _notes(computed)]),
            Section("Claims that rest on bench data", _BENCH, grids=[_grid(bench, where=True), _notes(bench)]),
        ]
        notes = [f"The paper is {PAPER}. Every claim is in the tables at the end. These differ:", *differing]
        title, version = "The paper, reproduced", self.ngspice_version
        return Page(title, None, self._verdict(), notes, sections=sections, ngspice_version=version)

    def _files(self) -> dict[str, str | bytes]:
        columns = ["figure", "panel", "series", "source", "x", "y"]
        rows = (
            (one.name, f"{panel.title}: {panel.y.name}", line.label, line.source, x, y)
            for one in self._paper_figures
            for panel in one.panels
            for line in panel.series
            for x, y in zip(line.x.tolist(), line.y.tolist(), strict=True)
            if math.isfinite(y)
        )
        return {"figures.csv": to_csv(columns, (dict(zip(columns, row, strict=True)) for row in rows))}


def _grid(claims: Sequence[Claim], where: bool = False) -> Grid:
    """On a page there is room to say `where` in the paper each claim stands."""
    headers = ["claim", "paper", "tolerance", "ours", "by", ""]
    rows = [
        [
            claim.what,
            _stated(claim),
            f"±{_value(claim.tolerance, claim.unit, 2)}" if claim.tolerance else "",
            _value(claim.ours, claim.unit),
            claim.method or "",
            {True: "agrees", False: "differs", None: "untested"}[claim.agrees],
            *([claim.where] if where else []),
        ]
        for claim in claims
    ]
    return Grid([*headers, "where"] if where else headers, rows, "<>>>")


def _notes(claims: Sequence[Claim]) -> Grid:
    """A note explains a difference or a missing test, so a claim that agrees shows none."""
    return Grid(["claim", "why"], [[claim.what, claim.note] for claim in claims if claim.note and not claim.agrees])


def _stated(claim: Claim) -> str:
    return {"equal": "", "at most": "≤ ", "at least": "≥ "}[claim.relation] + _value(claim.paper, claim.unit)


def _value(value: float | None, unit: str, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    if unit == "%":
        return f"{round(100 * value, 3):.3g}%"
    return f"{value:.3g} cycles" if unit == "cycles" else format_quantity(value, unit, digits)
