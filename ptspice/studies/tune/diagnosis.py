"""Why a tuning is no better than it is, and what a passing one does not show."""

from dataclasses import replace

from ptspice.compare.cautions import stress_cautions
from ptspice.compare.preflight import preflight
from ptspice.design.quantity import format_quantity
from ptspice.studies.tune.objective import ROOMY
from ptspice.studies.tune.search import current_range, resonant_capacitor
from ptspice.studies.tune.tuner import Tuned
from ptspice.theory.modes import kappa_ep, reading_error
from ptspice.theory.network import lossless
from ptspice.theory.steady import DOUBT

_DISAGREEMENT = 0.02
_AT_ITS_LIMIT = 1.5  # times the wanted margin


def pressing_keys(tuned: Tuned) -> list[str]:
    """The keys of [spec] that are met, but that the choice lies against."""
    spec, choice = tuned.design.spec, tuned.after.choice
    keys = [
        outcome.requirement.key
        for outcome in tuned.after.assessment.outcomes
        if outcome.requirement.figure != "error"
        and outcome.met
        and (outcome.slack or 0.0) < _AT_ITS_LIMIT * ROOMY.get(outcome.requirement.figure, 0.01)
    ]
    keys += [name for name, value in choice._asdict().items() if value in (getattr(spec, name) or ())]
    return list(dict.fromkeys(keys))


def explanations(tuned: Tuned) -> list[str]:
    found, notes = tuned.after.assessment, []
    if keys := pressing_keys(tuned):
        listed = " and ".join(f"spec.{key}" for key in keys)
        notes.append(f"The choice lies against {listed}, so more room there may {_gain(tuned)}.")
    elif (
        "amplitude" not in found.failed
        and not tuned.design.spec.I_tail
        and tuned.design.I_tail == current_range(tuned.objective)[1]
    ):
        notes.append(f"I_tail is the highest that was tried. A wider spec.I_tail may {_gain(tuned)}.")
    if tuned.part and tuned.unsnapped != tuned.after.choice and not found.met:
        free = tuned.objective.assess(tuned.unsnapped)
        if free.met:
            notes.append(
                f"Snapping is the cause: by theory C1 = {format_quantity(tuned.unsnapped.C1, 'F', 5)} meets the spec. "
                "Snap to a finer series or to NCD2400M, or fit two capacitors in parallel."
            )
            return notes
    if resonant_capacitor(tuned.objective, tuned.design.I_tail) <= 0:
        notes.append("The pair's own capacitance is more than the reader needs. Use a smaller L1 or transistor.")
    window, (least, most) = tuned.design.spec.amplitude or tuned.design.spec.loop_current, tuned.region.R2
    if "amplitude" in found.failed and window and window[1] * least < window[0] * most:
        notes.append(
            f"The amplitude follows R2, which spans a ratio of {most / least:.3g}, but the window spans only "
            f"{window[1] / window[0]:.3g}. Widen the window, or narrow spec.R2."
        )
    return notes + (_error_causes(tuned) if "max_error" in found.failed else [])


def _gain(tuned: Tuned) -> str:
    return "lower the error" if set(tuned.after.assessment.failed) <= {"max_error"} else "help"


def _error_causes(tuned: Tuned) -> list[str]:
    tank, region, notes = tuned.objective.circuit.network, tuned.region, []
    edge = max(kappa_ep(replace(lossless(tank), R2=R2)) or 0.0 for R2 in region.R2)
    if edge > region.k[0]:
        notes.append(
            f"k = {region.k[0]:.3g} is below the exceptional point at {edge:.3g}, where the amplitude depends on the "
            "coupling. Bring the coils closer, or free C2 with spec.C2."
        )
    read = [(point.error, point.at) for point in tuned.after.assessment.points if point.error is not None]
    (low, low_at), (high, high_at) = min(read), max(read)
    if low < 0 < high and min(-low, high) > max(-low, high) / 2:
        notes.append(
            f"The error runs from {low:+.2%} at {low_at} to {high:+.2%} at {high_at}, so a change of C1 helps one end "
            "and harms the other. Narrow the range, or read with `ptspice readout`, which allows for all of this."
        )
    if (tank.Rs1 or tank.Rs2) and low < 0:
        notes.append("Coil loss reads low, and more so at high R2. Coils of higher Q would help.")
    return notes


def warnings_of(tuned: Tuned) -> list[str]:
    trial = tuned.after
    board = trial.choice.of(tuned.objective.circuit)
    runs = list(zip(trial.assessment.points, trial.points, strict=True))
    found = list(preflight(tuned.design))
    stressed = max(trial.points, key=lambda point: point.stress.vgs if point.stress else 0.0)
    found += stress_cautions(board, stressed)
    others = [
        (reading_error(figures.at.of(board), state.amplitude or 0.0) or 0.0, figures.at)
        for figures, point in runs
        if point.theory and figures.frequency
        for state in point.theory.stable_states
        if abs((state.frequency or 0.0) / figures.frequency - 1) > figures.at.k / 2
    ]
    allowed = max(tuned.design.spec.max_error or 0.0, abs(trial.assessment.error or 0.0))
    if others and abs((worst := max(others, key=lambda other: abs(other[0])))[0]) > allowed:
        found.append(
            f"The figures are those of a cold start. A second mode is stable too, and by theory reads {worst[0]:+.1%} "
            f"at {worst[1]}. A moving sensor may reach it, so restart the reader for each reading."
        )
    forecasts = tuned.objective.forecasts(trial.choice, [figures.at for figures, _ in runs])
    for forecast, (spice, _) in zip(forecasts, runs, strict=True):
        if spice.amplitude and abs((forecast.figures.amplitude or 0.0) / spice.amplitude - 1) > _DISAGREEMENT:
            found.append(
                f"Theory and SPICE disagree at {spice.at}. The figures are SPICE's, but the search and the map are "
                "theory's, so a better design may exist. `ptspice sweep` can look for it."
            )
            break
    if doubtful := [forecast.figures.at for forecast in forecasts if abs(forecast.rival_error or 0.0) > allowed]:
        found.append(f"At {doubtful[0]}, a change of {DOUBT:.1%} in C1 may make even a cold start take the other mode.")
    return found
