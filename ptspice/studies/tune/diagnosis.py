"""Why a tuning is no better than it is."""

from dataclasses import dataclass

from ptspice.circuit.variations import variations_of
from ptspice.design.quantity import format_quantity
from ptspice.sensing.board.prior import usual_losses
from ptspice.studies.error_model import drift_cure
from ptspice.studies.grid import unit_of
from ptspice.studies.judge import NOMINAL, SAME_MODE, LimitCheck
from ptspice.studies.tune.knobs import Choice
from ptspice.studies.tune.objective import ROOMY, Aim, Objective
from ptspice.studies.tune.search import Search
from ptspice.studies.tune.tuner import Tuned, propose

_AT_ITS_LIMIT = 1.5  # times the wanted margin


@dataclass(frozen=True)
class Alternative:
    """What theory expects of the same spec, read by `readout`."""

    calibration: str
    choice: Choice
    error: float
    failed: list[str]


def readout_alternative(tuned: Tuned) -> Alternative | None:
    """Where coil loss keeps the law from the spec, search again for `readout`."""
    law = tuned.objective
    design = law.design
    if law.by_readout or "max_error" not in tuned.after.assessment.failed or len(usual_losses(law.circuit)) == 2:
        return None
    calibration = "pair" if variations_of(design)[0] else "none"
    design = design.replace(spec={"read_by": "readout", "calibration": calibration})
    objective = Objective(design, tuned.knobs, law.centre, law.workers)
    choice = Search(objective, Aim(roomy=True)).best()
    found = objective.assess(choice)
    return None if found.error is None else Alternative(calibration, choice, found.error, found.faults)


def pressing_keys(tuned: Tuned) -> list[str]:
    """The keys of [spec] that are met, but that limit the choice."""
    return list(dict.fromkeys([*(outcome.requirement.key for outcome in _close_limits(tuned)), *_at_bounds(tuned)]))


def explanations(tuned: Tuned) -> list[str]:
    after, objective, tuner = tuned.after, tuned.objective, tuned.knobs.tuner
    found, notes = after.assessment, _limits(tuned)
    if tuned.part and tuner and found.faults:
        unsnapped = propose(objective)
        if unsnapped != after.choice and not objective.assess(unsnapped).faults:
            return [
                *notes,
                f"Snapping is the cause: by theory {tuner} = {_value_text(tuner, unsnapped[tuner])} meets the spec. "
                "Snap to a finer series or to NCD2400M, or fit two capacitors in parallel.",
            ]
    if tuner == "C1" and objective.resonant(after.choice) <= 0:
        notes.append("The pair's own capacitance is more than the reader needs. Use a smaller L1 or transistor.")
    window = tuned.design.spec.amplitude or tuned.design.spec.loop_current
    if "amplitude" in found.failed and window:
        notes += _window_causes(tuned, window[1] / window[0] if window[0] else float("inf"))
    if SAME_MODE.key in found.failed:
        notes.append(
            "Some boards end up in the other mode. Tighten the spread of L and C, give the tuning more room, or set "
            "spec.calibration = trim."
        )
    if any(each.requirement.key == "modes" and each.board != NOMINAL for each in found.missed):
        notes.append("Detuning costs some boards a mode. Tighten the spread and the drift of L and C, or raise spec.k.")
    if "max_error" in found.failed:
        notes += _readout_causes(tuned) if objective.by_readout else _law_causes(tuned)
    if after.budget and (cure := drift_cure(after.budget, tuned.design.spec)):
        notes.append(cure)
    return notes


def _value_text(key: str, value: float) -> str:
    return format_quantity(value, unit_of(key), 5)


def _close_limits(tuned: Tuned) -> list[LimitCheck]:
    return [
        outcome
        for outcome in tuned.after.assessment.outcomes
        if outcome.requirement.figure not in ("error", SAME_MODE.figure)
        and outcome.met
        and (outcome.slack or 0.0) < _AT_ITS_LIMIT * ROOMY.get(outcome.requirement.figure, 0.01)
    ]


def _at_bounds(tuned: Tuned) -> list[str]:
    return [key for key in tuned.knobs.keys if tuned.after.choice[key] in tuned.knobs.bounds.get(key, ())]


def _limits(tuned: Tuned) -> list[str]:
    choice, failed = tuned.after.choice, tuned.after.assessment.failed
    gain = "lower the error" if set(failed) <= {"max_error"} else "help"
    needs = [outcome.requirement for outcome in _close_limits(tuned)]
    limits = " and ".join(f"spec.{need.key} ({format_quantity(need.limit, need.unit)})" for need in needs)
    chosen = tuned.knobs.biases[0] if len(tuned.knobs.biases) == 1 else "The choice"
    notes = [f"{chosen} is limited by {limits}."] if needs else []
    notes += [f"{key} is limited by spec.{key} ({_value_text(key, choice[key])})." for key in _at_bounds(tuned)]
    if notes:
        return [f"{' '.join(notes)} More room there may {gain}."]
    highest = any(choice[axis.key] == axis.bounds[1] for axis in tuned.objective.biases if axis.key == "I_tail")
    if highest and "amplitude" not in failed:
        return [f"I_tail is the highest that was tried. A wider spec.I_tail may {gain}."]
    return []


def _window_causes(tuned: Tuned, window: float) -> list[str]:
    nominal = [size for run in tuned.after.nominal for size in (run.amplitude, run.amplitude2) if size]
    every = [size for run in tuned.after.assessment.points for size in (run.amplitude, run.amplitude2) if size]
    least, most = tuned.region.R2
    if not tuned.objective.by_readout and window * least < most:
        cause = f"The amplitude follows R2, which spans a ratio of {most / least:.3g}"
    elif nominal and window < max(every) / min(every):
        cause = f"The amplitude spans a ratio of {max(nominal) / min(nominal):.3g} over the range"
        cause += f", and {max(every) / min(every):.3g} with the spread" * (len(every) > len(nominal))
    else:
        return []
    return [f"{cause}, but the window spans only {window:.3g}. Widen the window, or narrow spec.R2."]


def _readout_causes(tuned: Tuned) -> list[str]:
    budget = tuned.after.budget
    if budget is None:
        return []
    if abs(budget.bias) > budget.scatter:
        return ["Most of the error is that of readout's model of this reader, which SPICE shows to be inexact."]
    # No number of readings averages a drift away.
    if budget.drift**2 > budget.scatter**2 / 3 or budget.drift > (tuned.design.spec.max_error or 1.0):
        return [f"Drift alone costs {budget.drift:.2%}, and neither tuning nor calibration removes it."]
    noise = sum(error**2 for name, error in budget.sources.items() if name.startswith(("noise.", "calibration")))
    if noise > budget.scatter**2 / 2:
        return [
            "Most of the error is noise. Average more readings and lower [noise] to suit, or use coils of higher Q."
        ]
    other = ", or set spec.calibration = pair" * (tuned.design.spec.calibration != "pair")
    return [f"Most of the error comes from the spread. Tighten the first parts of the budget{other}."]


def _law_causes(tuned: Tuned) -> list[str]:
    tank, region, notes = tuned.objective.circuit.network, tuned.region, []
    if (edge := tuned.exceptional_point) > region.k[0]:
        notes.append(
            f"k = {region.k[0]:.3g} is below the exceptional point at {edge:.3g}, where the amplitude depends on the "
            "coupling. Bring the coils closer, or free C2 with spec.C2."
        )
    read = [(run.error, run.at) for run in tuned.after.nominal if run.error is not None]
    (low, low_at), (high, high_at) = min(read), max(read)
    if low < 0 < high and min(-low, high) > max(-low, high) / 2:
        notes.append(
            f"The error runs from {low:+.2%} at {low_at} to {high:+.2%} at {high_at}, so retuning helps one end and "
            "harms the other. Narrow the range, or set spec.read_by = readout."
        )
    if (tank.Rs1 or tank.Rs2) and low < 0:
        notes.append("Coil loss makes the reading low, and more so at high R2. Coils of higher Q would help.")
    return notes
