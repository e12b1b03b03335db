"""A Monte Carlo study in words and tables."""

from collections import Counter
from collections.abc import Sequence

from ptspice.circuit.variations import SIGMAS
from ptspice.compare.preflight import preflight
from ptspice.design.quantity import format_quantity
from ptspice.report.spec import (
    STATUS_WORDS,
    assumption_notes,
    figure_text,
    limit_text,
    miss_text,
    reading_text,
    tolerance_text,
)
from ptspice.report.tables import MISSING, Grid, percent
from ptspice.studies.error_model import drift_cure
from ptspice.studies.judge import Assessment, Requirement
from ptspice.studies.montecarlo import PILOT, YieldStudy
from ptspice.studies.study import BuiltBoard
from ptspice.studies.study_warnings import idle_notes, study_warnings
from ptspice.studies.yield_analysis import Sensitivity, by_requirement, in_usual_mode, trimmer_range

_POOR_FIT = 0.25


def method(study: YieldStudy) -> str:
    places = len(study.nominal.assessment.points)
    inner = places - len(study.judged_over.corners)
    where = f"at one operating point, {study.judged_over}"
    if places > 1:
        inside = f" and at {inner} point{'s' * (inner > 1)} inside" if inner else ""
        where = f"over {study.judged_over}, at the corners{inside}, and must pass at all {places}"
    is_uniform = study.design.spread.distribution == "uniform"
    shape = "uniform" if is_uniform else f"normal, with each tolerance at {SIGMAS:g}σ"
    named = {each: f"{each.key} {tolerance_text(each, study.design)}" for each in study.variations}
    parts, drifts = (", ".join(named[each] for each in named if each.is_drift == later) for later in (False, True))
    sentences = [f"Each board is run in SPICE {where}.", reading_text(study.design.spec, study.buffered)]
    if count := len(study.known):
        twice = ", before and after the trimmer is set" * (study.design.spec.calibration == "trim")
        sentences.append(f"That takes {count} reading{'s' * (count > 1)} of known resistors{twice}, also from SPICE.")
    if study.design.spec.read_by == "readout":
        sentences.append("Every reading has the design's [noise].")
    elif count:
        sentences.append("Those readings have the design's [noise].")
    sentences.append(f"Seed {study.seed}. Spreads ({shape}): {parts or 'none'}.")
    return " ".join(filter(None, [*sentences, drifts and f"After any calibration each board drifts: {drifts}."]))


def requirement_grid(study: YieldStudy) -> Grid:
    batches = [study.boards, *([study.corners] if study.corners else [])]
    dead = sum(bool(board.assessment.unsettled) for board in study.boards)
    says = ["no" if any(board.assessment.unsettled for board in batch) else "yes" for batch in batches]
    nominal = "no" if study.nominal.assessment.unsettled else "yes"
    label = "starts, settles and is read" if study.design.spec.read_by == "readout" else "starts and settles"
    rows = [[label, "yes", nominal, f"{dead:,} of {len(study.boards):,}", *says]]
    outcomes = [by_requirement(batch) for batch in batches]
    for centre in study.nominal.assessment.outcomes:
        need = centre.requirement
        judged = outcomes[0][need]
        missed = f"{sum(outcome.met is False for outcome in judged):,} of {len(judged):,}" if judged else MISSING
        worst = [min(batch[need], key=lambda outcome: outcome.slack or 0.0, default=None) for batch in outcomes]
        extremes = [figure_text(need, outcome.value if outcome else None) for outcome in worst]
        rows.append([need.label, limit_text(need), figure_text(need, centre.value), missed, *extremes])
    headers = ["", "spec", "nominal", "boards that miss", "worst board", "worst corner"]
    return Grid(headers[: len(rows[0])], rows, "<>>>>>")


def sensitivity_grid(study: YieldStudy, found: Sensitivity) -> Grid:
    need, rows = found.requirement, []
    tolerances = {each.name: tolerance_text(each, study.design) for each in study.variations}
    for each in found.influences:
        ends = (_change(need, change) for change in (each.at_low, each.at_high))
        rows.append([each.part, tolerances[each.part], f"{each.share:.0%}", *ends])
    return Grid(["part", "tolerance", "share of variance", f"{need.label}: at low end", "at high end"], rows, "<>>>>")


def notes(study: YieldStudy, found: Sensitivity | None) -> list[str]:
    said = []
    if not study.nominal.assessment.met:
        said.append(
            f"The nominal board itself fails: {_first_fault(study.nominal.assessment)}. Run `ptspice tune` first."
        )
    if trimmer := trimmer_range(study):
        low, high = ("+" * (end > 0) + format_quantity(end, "F", 3) for end in trimmer["change"])
        least, most = (format_quantity(end, "F", 4) for end in trimmer["C1"])
        said.append(
            f"The trimmer must move C1 by {low} to {high} on these boards, which sets it between {least} and {most}."
        )
    if found and len(found.influences) > 1:
        top = found.influences[0]
        said.append(
            f"What matters most is {top.part}: it makes {top.share:.0%} of the variance of the "
            f"{found.requirement.label} at {found.at}."
        )
    if study.budget and (cure := drift_cure(study.budget, study.design.spec)):
        said.append(cure)
    if found and found.unexplained > _POOR_FIT:
        said.append(f"No single part explains {found.unexplained:.0%} of the variance, so the shares are rough.")
    if study.corners and not (worst := worst_board(study.corners)).assessment.met:
        ends = zip(study.variations, worst.positions, strict=True)
        parts = ", ".join(f"{variation.name} {'high' if end > 0 else 'low'}" for variation, end in ends)
        said.append(f"At the worst corner ({parts or 'nominal'}), {_first_fault(worst.assessment)}.")
    if study.untimed:
        said.append(
            f"The first {PILOT} boards settled well within max_settling at {len(study.untimed)} of the "
            f"{len(study.nominal.assessment.points)} points, so later boards were timed only at the slower ones. "
            "--cold times them all."
        )
    return said + idle_notes(study) + assumption_notes(study.assumed)


def warnings(study: YieldStudy) -> list[str]:
    found = list(preflight(study.original))
    if not study.reads:
        found.append("The amplitude law does not read R2 from this circuit, so the yield says nothing of the reading.")
    jumped = len(study.boards) - len(in_usual_mode(study.boards, study.circuit))
    if jumped and study.design.spec.modes == "one":
        found.append(f"{_boards(jumped)} started in the other mode. C1 is too near the change of mode for this spread.")
    for label, count in Counter(each.requirement.label for b in study.boards for each in b.assessment.unknown).items():
        found.append(f"On {_boards(count)} the {label} could not be measured, which counts as a miss.")
    faults = Counter(status for board in study.boards for status in {p.status for p in board.assessment.unsettled})
    for status, count in sorted(faults.items()):
        found.append(f"On {_boards(count)} the circuit {STATUS_WORDS[status]}, which counts as a miss.")
    runs = [("", run) for run in study.nominal.runs]
    runs += [(", on some boards", run) for board in study.boards + study.corners for run in board.runs]
    return found + study_warnings(study, study.judged_over, runs, study.drawn)


def worst_board(boards: Sequence[BuiltBoard]) -> BuiltBoard:
    def badness(board: BuiltBoard) -> tuple[int, float]:
        slacks = [outcome.slack for outcome in board.assessment.outcomes if outcome.slack is not None]
        return len(board.assessment.unsettled), -min(slacks, default=0.0)

    return max(boards, key=badness)


def _first_fault(found: Assessment) -> str:
    if found.unsettled:
        return f"at {found.unsettled[0].at} it {STATUS_WORDS[found.unsettled[0].status]}"
    return miss_text([*found.missed, *found.unknown][0])


def _change(need: Requirement, change: float) -> str:
    return percent(change) if need.figure == "error" else "+" * (change > 0) + format_quantity(change, need.unit, 2)


def _boards(count: int) -> str:
    return f"{count:,} board{'s' * (count != 1)}"
