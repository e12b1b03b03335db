"""The page's text: the spec's limits, the design's own point, the legend and the messages."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jinja2

from ptspice.design.quantity import format_quantity
from ptspice.live.picture import Picture
from ptspice.live.plots import colours_of
from ptspice.live.session import View
from ptspice.report.spec import STATUS_WORDS, figure_text, limit_text
from ptspice.report.tables import MISSING, percent, quantity
from ptspice.studies.judge import LimitCheck, Performance, assess

PANELS = "legend", "heading", "limits", "notes", "point", "messages", "report"
_WAITING = "…"


class Cell(NamedTuple):
    text: str
    met: bool | None = None
    where: str = ""


@functools.cache
def templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("ptspice.live")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, auto_reload=False)


def panels(view: View, warnings: Sequence[str]) -> dict[str, str]:
    """HTML for each of PANELS."""
    macros: Any = templates().get_template("panels.html.j2").module
    found = dict.fromkeys(PANELS, "")
    picture = view.picture
    notes = [] if picture is None or is_outdated(view) else _notes(picture)
    found["notes"] = macros.notes(notes, warnings)
    found["messages"] = macros.messages(_status(view), view.problem)
    if view.tuned:
        found["report"] = macros.report(*view.tuned.split("\n", 1))
    if picture:
        found["legend"] = macros.legend({format_quantity(R2, "Ω"): c for R2, c in colours_of(picture).items()})
        found["heading"] = macros.heading(picture.reads, picture.by_readout, picture.design.spec.calibration)
        found["limits"] = macros.limits(_limit_rows(picture, view.spice))
        found["point"] = macros.point(str(picture.own.cold.at), _point_rows(picture, view.spice))
    return {name: str(html) for name, html in found.items()}


def is_outdated(view: View) -> bool:
    """Whether the curves are those of other values, and will stay so for more than a moment."""
    return bool(view.picture and view.picture.design is not view.design and (view.benching or view.problem))


def _status(view: View) -> str:
    picture = view.picture
    if view.tuning:
        return "tune is running…"
    if view.benching:
        return "Measuring the reader's gain in ngspice…"
    if picture is None or picture.design is not view.design:
        return "No result for these values" if view.problem else "Computing theory…"
    done, total = len(view.spice), len(picture.spice_points)
    if done == total and picture.stage == "fine":
        return f"SPICE done: {total} cold start{'s' * (total > 1)}"
    return f"SPICE: {done} of {total} cold starts…"


def _notes(picture: Picture) -> list[str]:
    points, spec, notes = [modes.cold for modes in picture.inside], picture.design.spec, []
    if dead := [point for point in points if point.status != "settled"]:
        worst = min(dead, key=lambda point: point.startup_margin or 0.0)
        where = "anywhere in the range" if len(dead) == len(points) else f"at {worst.at}"
        notes.append(f"By theory the circuit {STATUS_WORDS[worst.status]} {where}.")
        if worst.status == "no-oscillation":
            remedy = "raise I_tail" if picture.design.I_tail else "give the reader more gain"
            notes[0] += (
                f" Its start-up margin falls to {worst.startup_margin:.2f}, and must exceed 1: {remedy}, or load the "
                "reader less."
            )
    if spec.max_error and not picture.reads:
        notes.append("spec.max_error is not judged, since no amplitude law reads R2. Set spec.read_by = readout.")
    return notes


def _limit_rows(picture: Picture, spice: Sequence[Performance]) -> list[tuple[str, str, Cell, Cell]]:
    points, runs = [modes.cold for modes in picture.inside], [run for run in spice if picture.in_range(run.at)]
    finished = len(spice) == len(picture.spice_points)
    theory, simulated = (assess(picture.requirements, found) for found in (points, runs))
    timed = assess(picture.requirements, picture.timed)
    rows = [("starts and settles", "everywhere", _starts(points, True), _starts(runs, finished))]
    safe = Cell(_WAITING) if picture.one_mode is None else Cell("yes" if picture.one_mode else "no")
    rows.append(("keeps one mode", MISSING, safe, Cell(MISSING)))
    if picture.reads and not picture.judges_error:
        by_spice = Cell(percent(simulated.error) if finished else _WAITING)
        rows.append(("reading error", MISSING, Cell(percent(theory.error)), by_spice))
    for drawn, slower, run in zip(theory.outcomes, timed.outcomes, simulated.outcomes, strict=True):
        need = drawn.requirement
        by_theory = _cell(drawn, True) if drawn.value is not None else _cell(slower, picture.stage != "sketch")
        # Start-up margin is a small-signal figure, which no transient run gives.
        by_spice = Cell(MISSING) if need.figure in ("startup_margin", "mode_damping") else _cell(run, finished)
        rows.append((need.label, limit_text(need), by_theory, by_spice))
    return rows


def _cell(outcome: LimitCheck, finished: bool) -> Cell:
    """One point can miss a limit, but only all of them can meet it."""
    if not finished and outcome.met is not False:
        return Cell(_WAITING)
    return Cell(figure_text(outcome.requirement, outcome.value), outcome.met, f"at {outcome.at}" if outcome.at else "")


def _starts(points: Sequence[Performance], finished: bool) -> Cell:
    dead = [point for point in points if point.status != "settled"]
    if dead:
        return Cell("no", False, f"{dead[0].status} at {dead[0].at}")
    return Cell("yes", True) if finished else Cell(_WAITING)


def _point_rows(picture: Picture, spice: Sequence[Performance]) -> list[tuple[str, str, str]]:
    theory = picture.own.cold
    run = next((run for run in spice if run.at == theory.at), None)

    def column(point: Performance | None) -> list[str]:
        if point is None:
            return [_WAITING] * 3
        amplitude = quantity(point.amplitude, picture.board.unit) if point.amplitude else point.status
        return [amplitude, quantity(point.frequency, "Hz", 5), percent(point.error)]

    rows = list(zip(("amplitude", "frequency", "reading error"), column(theory), column(run), strict=True))
    return rows if picture.reads else rows[:2]
