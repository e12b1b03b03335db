"""What a result means for the designer, and what to change. Every change that is proposed has been tried."""

import math
from dataclasses import dataclass, field

from ptspice.compare.causes import Cause, describe, effects, with_saturation
from ptspice.compare.instability import Instability
from ptspice.compare.no_reading import why_no_reading
from ptspice.compare.trial import Suggestion, Trial, Trials, high_or_low
from ptspice.design.quantity import format_quantity
from ptspice.theory.modes import reading_error, real_modes
from ptspice.theory.network import loaded

GOOD_READING = 0.02
"""A reading error below this calls for no change."""
_HIDDEN = 0.1  # a cause this large is named even if another cancels it
_LEAST_GAIN = 0.005  # of reading error, for a change to be worth making. It must also take off a tenth.
_MOST_ROUNDS = 3


@dataclass
class Advice:
    sentences: list[str] = field(default_factory=list)
    suggestions: list[Suggestion] = field(default_factory=list)

    def add(self, text: str, trials: Trials, trial: Trial | None = None, joint: str = ". ") -> None:
        """`text` has no last stop. The change that `trial` made follows it."""
        if trial is None:
            self.sentences.append(f"{text}.")
            return
        words = trials.words(trial)
        self.sentences.append(text + joint + (words[0].upper() + words[1:] if joint == ". " else words))
        self.suggestions.append(trial.suggestion)


def advise(trials: Trials, instability: Instability | None) -> Advice:
    advice, circuit, point = Advice(), trials.circuit, trials.point
    spice, tank = point.rungs["spice"], circuit.network
    current = point.theory.law_current if point.theory else None
    if instability:
        if trial := trials.run(instability.remedy):
            advice.add(instability.cause, trials, trial)
        else:
            advice.sentences.append(instability.warning)
            if instability.remedy:
                advice.add("The tank does not settle even then, so verify that design next", trials)
                advice.suggestions.append({"set": dict(instability.remedy), "expect": {"reading_error": None}})
    elif spice.amplitude is None or spice.frequency is None:
        text, changes = why_no_reading(trials)
        trial = trials.first(changes)
        advice.add(text if trial else f"{text}. None of the changes that were tried makes it settle", trials, trial)
    elif _runs_an_octave_apart(trials):
        text = (
            "The high mode lies an octave above the low one, and the two run together, locked. The amplitude then says "
            "little of R2"
        )
        unlocked = (trials.run({"k": round(share * tank.k, 3)}) for share in (0.9, 0.8))
        before = reading_error(circuit, spice.amplitude, current)
        better = (each for each in unlocked if each and (before is None or _helps(each, before)))
        advice.add(text, trials, next(better, None))
    elif (error := reading_error(circuit, spice.amplitude, current)) is None:
        advice.add(_why_no_law(trials, spice.amplitude), trials)
    else:
        reading = format_quantity(tank.R2 * (1 + error), "Ω")
        advice.add(f"The amplitude law reads R2 as {reading}, {high_or_low(error)}", trials)
        now = Trial({}, trials.design, circuit, spice.amplitude, spice.frequency, error)
        _mend(advice, trials, with_saturation(now, trials))
    return advice


def _mend(advice: Advice, trials: Trials, now: Trial) -> None:
    """Name each cause, the largest first, with the change that helps most."""
    error = now.error or 0.0
    causes = [describe(name, now, trials) for name in _main_causes(now)]
    if abs(error) < GOOD_READING:
        if causes and abs(effects(now)[causes[0].name]) > _HIDDEN:
            advice.add("That is only because its errors cancel at this R2 and k", trials)
            for cause in causes:
                advice.add(cause.text, trials)
        return
    tried = [_try_in_turn(cause, now, trials, cause is causes[0]) for cause in causes]
    best = [min((each for each in found if _helps(each, error)), key=_size, default=None) for found in tried]
    least = min((_size(each) for each in best if each), default=abs(error))
    together = None
    if len(causes) > 1 and (not best[0] or least > max(GOOD_READING, abs(error) / 2)):
        mended = {
            cause.name: min(found, key=lambda each: abs(effects(each)[cause.name]), default=now)
            for cause, found in zip(causes, tried, strict=True)
        }
        together = _all_at_once(now, mended, trials)
        together = together if together and _helps(together, least if best[0] else error) else None
    for index, (cause, trial) in enumerate(zip(causes, best, strict=True)):
        advice.add(cause.text, trials, trial, ": " if cause.name == "detuning" else ". ")
        if together and not index and not trial:
            advice.add("Mending that alone does not help, but these changes together do", trials, together, ": ")
    if together and best[0]:
        advice.add("Several changes together do better", trials, together, ": ")
    if causes and not advice.suggestions:
        advice.add("None of the changes that were tried makes the reading better", trials)


def _main_causes(state: Trial) -> list[str]:
    """By falling size. One that pulls the other way counts too, since mending the rest would uncover it."""
    sizes = {name: abs(effect) for name, effect in effects(state).items()}
    least = max(min(abs(state.error or 0) / 4, _HIDDEN / 2), GOOD_READING / 2, min(max(sizes.values()) / 10, _HIDDEN))
    return sorted((name for name in sizes if sizes[name] > least), key=lambda name: -sizes[name])


def _try_in_turn(cause: Cause, now: Trial, trials: Trials, largest: bool) -> list[Trial]:
    """Stop at the first change that removes most of the cause. For the largest cause it must also help."""
    tried, effect = [], effects(now)[cause.name]
    for trial in filter(None, map(trials.run, cause.changes)):
        if trial.error is not None:
            tried.append(trial)
            if abs(trial.error - (now.error or 0.0)) < abs(effect) / 20:
                break  # something else clamps the amplitude
            removes = abs(effects(trial)[cause.name]) < abs(effect) / 3
            if _size(trial) < GOOD_READING or (removes and (not largest or _helps(trial, now.error or 0.0))):
                break
    return tried


def _all_at_once(now: Trial, mended: dict[str, Trial], trials: Trials) -> Trial | None:
    """From the largest cause's remedy, add those of the causes that are left, and again if any still are."""
    # A saturated pair hides what the tuning is, so it is mended before C1.
    first = next(name for name in mended if name != "detuning" or now.unsaturated_storage is None)
    state, reached = mended[first], []
    for _ in range(_MOST_ROUNDS):
        change = dict(state.change)
        for name in _main_causes(state):
            if name != "drive":
                change.update(*describe(name, state, trials).changes[:1])
            elif name in mended and effects(state)[name] / effects(now)[name] > 0.5:
                # Only the user's own reader has been benched, so its remedy is the one found there.
                change |= mended[name].change
        trial = trials.run(change) if change != state.change else None
        if trial is None or trial.error is None:
            break
        reached.append(state := trial)
        if _size(trial) < GOOD_READING:
            break
    return min(reached, key=_size, default=None)


def _size(trial: Trial) -> float:
    return math.inf if trial.error is None else abs(trial.error)


def _helps(trial: Trial, error: float) -> bool:
    return _size(trial) < min(abs(error) - _LEAST_GAIN, 0.9 * abs(error))


def _why_no_law(trials: Trials, amplitude: float) -> str:
    circuit, theory = trials.circuit, trials.point.theory
    assert theory
    if not circuit.reader.follows_sensor or (circuit.reader.shape(circuit.network) and not theory.law_current):
        return (
            f"The gain element clamps the amplitude at {format_quantity(amplitude, circuit.unit, 3)}, so it hardly "
            "follows R2. That of a MOS or BJT pair on a parallel reader does"
        )
    if not theory.law_current:
        return f"The amplitude law cannot read R2, since {circuit.reader.without_law}. Try `ptspice readout`"
    return (
        "With one series and one parallel resonator, R_eff changes with the coupling, so the amplitude alone does not "
        "give R2. `ptspice readout` reads it from amplitude and frequency together"
    )


def _runs_an_octave_apart(trials: Trials) -> bool:
    point = trials.point
    assert point.theory
    modes = real_modes(loaded(trials.circuit.network, point.theory.pair_storage))
    distortion, expected = (point.rungs[name].distortion or 0.0 for name in ("spice", "harmonic_balance"))
    return distortion > max(0.1, 3 * expected) and abs(modes[-1].frequency / modes[0].frequency - 2) < 0.1
