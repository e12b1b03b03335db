"""A tuning in words and tables."""

from typing import Any

from ptspice.report.describe import key_value, settings
from ptspice.report.spec import STATUS_WORDS, figure_text, limit_text, miss_text, place_text, reading_text, result_text
from ptspice.report.tables import Grid, percent, quantity
from ptspice.studies.tune.diagnosis import Alternative
from ptspice.studies.tune.extremes import EXTREME_SIGMAS
from ptspice.studies.tune.remedies import Hop, OtherTanks
from ptspice.studies.tune.tuner import Tuned


def verdict(tuned: Tuned) -> str:
    found, values = tuned.after.assessment, settings(dict(tuned.after.choice))
    if not found.met:
        return f"NOT MET: {reason(tuned)} The best design found has {values}."
    runs = sum(run.solution.chosen_by == "spice" for run in tuned.after.runs)
    error = percent(abs(found.error or 0.0), sign="")
    starts = "A cold start in SPICE" if runs == 1 else f"{runs} cold starts in SPICE"
    if tuned.design.spec.start == "running":
        starts = "SPICE's runs, each started on the mode that a sensor arrives on,"
    if tuned.objective.by_readout:
        return (
            f"MET with {values}. {starts} kept to the limits, and `readout` should read R2 within {error} at 3σ. "
            "`ptspice montecarlo` tests that on simulated boards."
        )
    return f"MET with {values}. {starts} read{'s' * starts.startswith('A ')} R2 within {error}."


def reason(tuned: Tuned) -> str:
    found = tuned.after.assessment
    causes = [f"at {point.at} the circuit {STATUS_WORDS[point.status]}" for point in found.unsettled[:1]]
    return f"{tuned.binding} binds: {'; '.join([*causes, *map(miss_text, found.missed + found.unknown)])}."


def method(tuned: Tuned) -> str:
    reading = reading_text(tuned.design.spec, tuned.buffered) or "R2 is read by the amplitude law."
    extremes = f"The weakest and the strongest board lie {EXTREME_SIGMAS:g}σ out in the spread. "
    return (
        f"For {tuned.region}. {reading} {extremes * (len(tuned.after.runs) > len(tuned.after.nominal))}"
        "The start-up margin comes from the reader's test bench."
    )


def part_notes(tuned: Tuned) -> list[str]:
    return [f"{tuned.knobs.tuner} is {tuned.part}."] if tuned.part else []


def alternative_note(other: Alternative) -> str:
    keys = "--set spec.read_by=readout" + f" --set spec.calibration={other.calibration}" * (other.calibration != "none")
    after = f" after `{other.calibration}` calibration" if other.calibration != "none" else " on an exact board"
    outcome = f"still misses {' and '.join(other.failed)}" if other.failed else "meets it"
    return (
        f"The law cannot meet the spec with these lossy coils. By theory `readout` reaches {other.error:.2%}{after}, "
        f"with {settings(dict(other.choice))}, and {outcome}. Run again with {keys}."
    )


def summary(tuned: Tuned) -> Grid:
    before, after = tuned.before.assessment, tuned.after.assessment
    rows = [
        [key, *(key_value(key, each.choice[key]) for each in (tuned.before, tuned.after)), "", "", ""]
        for key in tuned.knobs.keys
    ]
    if before.unsettled or after.unsettled:
        counts = [f"{len(found.unsettled)} of {len(found.points)}" for found in (before, after)]
        rows.append(["points with no reading", *counts, "none", result_text(not after.unsettled), ""])
    sign = "±" if tuned.objective.by_readout else "+"
    if tuned.design.spec.max_error is None:
        errors = [percent(found.error).replace("+", sign) for found in (before, after)]
        rows.append(["reading error", *errors, "", "", str(after.worst_reading.at) if after.worst_reading else ""])
    for old, new in zip(before.outcomes, after.outcomes, strict=True):
        need = new.requirement
        figures = [figure_text(need, outcome.value).replace("+", sign) for outcome in (old, new)]
        where = place_text(new) if need.key != "mode" or not new.met else ""
        rows.append([need.label, *figures, limit_text(need), result_text(new.met), where])
    return Grid(["", "before", "after", "spec", "result", "worst at"], rows, "<>>>")


def run_grid(tuned: Tuned) -> Grid:
    rows = [
        [
            run.board,
            quantity(run.at.R2, "Ω"),
            f"{run.at.k:.3f}",
            run.status,
            quantity(run.amplitude, tuned.objective.circuit.unit),
            quantity(run.frequency, "Hz"),
            percent(run.error),
            quantity(run.settling_time, "s", 3),
            quantity(run.headroom, "V", 3),
        ]
        for run in tuned.after.assessment.points
    ]
    headers = ["board", "R2", "k", "status", "amplitude", "frequency", "error", "settling", "headroom"]
    return Grid(headers, rows, "<>><>>>>>")


def tanks_note(other: OtherTanks) -> str:
    def flag(key: str, value: Any) -> str:
        ends = value if isinstance(value, tuple) else (value,)
        return f"--set {key}={':'.join(key_value(key, end).replace(' ', '').replace('µ', 'u') for end in ends)}"

    cause = "lies below the exceptional point" if other.below_edge else "lies outside spec.frequency"
    flags = " ".join(flag(key, value) for key, value in other.keys.items())
    outcome = f"misses only {' and '.join(other.failed)}" if other.failed else "meets the spec"
    return (
        f"With these tanks the range {cause}, and no I_tail or C1 can help. With others, tune {outcome} in SPICE, at "
        f"{settings(dict(other.choice))}. Run again with {flags}"
    )


def hop_note(hop: Hop) -> str:
    if not (hop.to_high and hop.to_low):
        return "No step of C1 was found that hops between the two modes. `ptspice map --vary C1` shows where each ends."
    seen = "SPICE hopped both ways at every corner" if hop.works else "But in SPICE that did NOT hop at every corner"
    return (
        f"To hop to the high mode, switch {quantity(-hop.to_high, 'F', 2)} of C1 out until the reader has settled, "
        f"then back in. To hop to the low one, switch {quantity(hop.to_low, 'F', 2)} more in. {seen} that has both "
        "modes."
    )
