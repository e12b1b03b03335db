"""What a tuning's figures do not show, even when they meet the spec."""

import math
from collections.abc import Sequence

from ptspice.circuit.region import OperatingPoint
from ptspice.circuit.variations import draw_boards
from ptspice.compare.preflight import preflight
from ptspice.studies.judge import NOMINAL, Performance
from ptspice.studies.study_warnings import study_warnings
from ptspice.studies.tune.capacitors import SERIES_MODE_OHMS
from ptspice.studies.tune.knobs import Choice
from ptspice.studies.tune.tuner import Tuned
from ptspice.theory.network import immittance
from ptspice.theory.steady import C1_MARGIN

_DISAGREEMENT = 0.02
_FOLLOWS_K = 0.05  # the change of amplitude over k that is worth a warning
_BOARDS = 200
_NOTABLE_LOSS = 0.002


def warnings_of(tuned: Tuned) -> list[str]:
    trial = tuned.after
    found = [*preflight(tuned.design), *coupling_warning(tuned), *_part_loss(tuned)]
    if tuned.objective.by_readout and not trial.study.variations:
        found.append("There is no [spread], so every board is assumed exact, and the error is that of the noise.")
    runs = sorted(trial.runs, key=lambda run: -(run.performance.amplitude or 0.0))
    boards = ["" if run.performance.board == NOMINAL else f", on the {run.performance.board} board" for run in runs]
    drawn = draw_boards(trial.study.variations, _BOARDS, seed=0).tolist()
    found += study_warnings(trial.study, tuned.region, zip(boards, runs, strict=True), drawn)
    return found + _disagreements(tuned)


def k_dependence(runs: Sequence[Performance]) -> float:
    """The most that the amplitude changes over k at any one R2, as a share of its least value."""
    by_resistance: dict[float, list[float]] = {}
    for run in runs:
        if run.amplitude:
            by_resistance.setdefault(run.at.R2, []).append(run.amplitude)
    return max((max(row) / min(row) - 1 for row in by_resistance.values()), default=0.0)


def coupling_warning(tuned: Tuned) -> list[str]:
    """The law knows nothing of k, so a search can trade the independence of k for a smaller worst error."""
    objective, change = tuned.objective, k_dependence(tuned.after.nominal)
    if objective.by_readout or change < _FOLLOWS_K:
        return []
    text = f"This design is not independent of k: at one R2, its amplitude changes by {change:.0%} over the range of k."
    if objective.tuner:
        key, choice = objective.tuner.key, tuned.after.choice
        resonant = objective.tuner.nearest(objective.resonant(choice))
        runs = _nominal_forecasts(tuned, objective.on_nodes(choice).but(key, resonant), tuned.region.grid(3, 3))
        if all(run.amplitude for run in runs) and (at_resonance := k_dependence(runs)) < change / 1.5:
            text += (
                f" {key} is {choice[key] / resonant - 1:+.1%} off resonance, which offsets the law's worst error. At "
                f"resonance the change would be {at_resonance:.0%}, by theory."
            )
    return [f"{text} `readout` allows for k; the law does not."]


def _nominal_forecasts(tuned: Tuned, choice: Choice, points: Sequence[OperatingPoint]) -> list[Performance]:
    return [each for each in tuned.objective.forecasts(choice, points) if each.board == NOMINAL]


def _disagreements(tuned: Tuned) -> list[str]:
    runs, found = tuned.after.nominal, []
    forecasts = _nominal_forecasts(tuned, tuned.after.choice, [run.at for run in runs])
    for forecast, spice in zip(forecasts, runs, strict=True):
        if spice.amplitude and abs((forecast.amplitude or 0.0) / spice.amplitude - 1) > _DISAGREEMENT:
            found.append(
                f"Theory and SPICE disagree at {spice.at}. The figures are SPICE's, but the search and the map are "
                "theory's, so a better design may exist. `ptspice sweep` can look for it."
            )
            break
    allowed = max(tuned.design.spec.max_error or 0.0, abs(tuned.after.assessment.error or 0.0))
    if close := [each.at for each in forecasts if abs(each.rival_error or 0.0) > allowed]:
        change = f"a change of {C1_MARGIN:.1%} in C1"
        found.append(f"At {close[0]}, {change} may make even a cold start take the other mode.")
    return found


def _part_loss(tuned: Tuned) -> list[str]:
    """A small resistance R in series with C acts as (ωC)²·R across the tank."""
    part = tuned.part
    if not part or part.family != "NCD2400M":
        return []
    shares = []
    for run in (run for run in tuned.after.runs if run.performance.frequency):
        tank, omega = run.circuit.network, math.tau * (run.performance.frequency or 0.0)
        loss = SERIES_MODE_OHMS * ((part.value - part.fixed) * (1 / tank.C1 if tank.series_reader else omega)) ** 2
        shares.append(loss / (loss + immittance(tank, omega).real))
    if max(shares, default=0.0) < _NOTABLE_LOSS:
        return []
    return [
        f"The NCD2400M has about {SERIES_MODE_OHMS:g} Ω in series, which was not simulated. It lowers the amplitude "
        f"by up to {max(shares):.1%}."
    ]
