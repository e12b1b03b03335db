"""What a result means for the designer, and what to change. Every change that is proposed has been tried."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.compare.changes import Change, active_part, better_coils, more_current, retuned, rounded, tail_resistor
from ptspice.compare.instability import Instability
from ptspice.compare.no_reading import why_no_reading
from ptspice.compare.trial import Suggestion, Trial, Trials, high_or_low
from ptspice.design.quantity import format_quantity
from ptspice.solve.oscillator import Oscillator
from ptspice.solve.solution import LEAST_HEADROOM
from ptspice.theory.modes import reading_error, real_modes, tuned_kappa_ep
from ptspice.theory.network import immittance, loaded

_CLOSEST = 0.7  # the most k that is asked for
_FALLS = 0.985  # an output below this share of its peak has been cut by the swing
_SAFE_SWING = 0.5  # volts, for a bipolar pair


@dataclass(frozen=True)
class Cause:
    name: str
    text: str
    """Without its last stop."""
    changes: list[Change]
    """The likeliest first."""


def effects(state: Trial) -> dict[str, float]:
    """By cause, how far it moves the reading."""
    assert state.error is not None
    tank = state.circuit.network

    def reads(variant: Network) -> float:
        modes = real_modes(variant) or real_modes(replace(variant, Rs1=0.0))
        return min((modes[0], modes[-1]), key=lambda mode: abs(mode.frequency - state.frequency)).r_eff

    needed, true = _needed(state).real, tank.R2 * tank.L1 / tank.L2
    lossy = _tuned(tank)
    steps = [true, reads(replace(lossy, Rs1=0.0, Rs2=0.0)), reads(lossy), needed if tank.series_reader else 1 / needed]
    if state.unsaturated_storage is not None:
        steps[-1] = reads(loaded(tank, state.unsaturated_storage))
    steps.append((1 + state.error) * true)
    return dict(zip(_DESCRIBE, (np.divide(steps[1:], steps[:-1]) - 1).tolist(), strict=True))


def with_saturation(state: Trial, trials: Trials) -> Trial:
    """The user's own design, with what its bench knows of saturation."""
    if not _is_bipolar(state.circuit) or state.circuit.network.series_reader:
        return state
    # If a smaller swing gets more output than this one, take the reader's capacitance well short of that swing.
    curve, omega, swings = trials.oscillator.curve, math.tau * state.frequency, np.linspace(0.3, 1, 8) * state.amplitude
    outputs = np.array([swing * curve.sine_response(swing, omega)[0] for swing in swings])
    if outputs[-1] >= _FALLS * outputs.max():
        return state
    return replace(state, unsaturated_storage=curve.sine_response(0.7 * swings[outputs.argmax()], omega)[1])


def describe(name: str, state: Trial, trials: Trials) -> Cause:
    return Cause(name, *_DESCRIBE[name](state, effects(state)[name], trials))


def _needed(state: Trial) -> complex:
    return complex(immittance(state.circuit.network, math.tau * state.frequency))


def _tuned(tank: Network) -> Network:
    return replace(tank, C1=tank.L2 * tank.sensor_capacitance / tank.L1, Cp1=0.0)


def _coupling(state: Trial, effect: float, _: Trials) -> tuple[str, list[Change]]:
    tank = state.circuit.network
    edge = tuned_kappa_ep(tank)
    if edge and tank.k >= edge:
        return f"At k = {tank.k:.3g} the sensor's other parts make it read {high_or_low(effect)}", []
    text = (
        f"k = {tank.k:.3g} is below the exceptional point{f' at {edge:.3g}' if edge else ''}, so the amplitude depends "
        f"on the coupling and reads {high_or_low(effect)}"
    )
    closer: list[Change] = [{"k": rounded(k)} for k in np.array([1.5, 1.15]) * (edge or 1) if k <= _CLOSEST]
    # The exceptional point is near the sensor's 1/Q.
    higher_q = (1.5 * tank.gamma / tank.k) ** (-1 if tank.series_sensor else 1)
    return text, closer or [{"R2": rounded(tank.R2 * higher_q)}]


def _loss(state: Trial, effect: float, _: Trials) -> tuple[str, list[Change]]:
    text = f"Coil loss makes the reading {high_or_low(effect)}, which `ptspice readout` allows for"
    return text, [better_coils(state.design, state.circuit)]


def _detuning(state: Trial, effect: float, trials: Trials) -> tuple[str, list[Change]]:
    assert trials.point.theory
    tank, pair = state.circuit.network, trials.point.theory.pair_storage
    # What the frequency shows includes the harmonics, which pull it as a capacitor would.
    running = loaded(tank, -_needed(state).imag / (math.tau * state.frequency))
    if state.unsaturated_storage is not None:
        running = loaded(tank, pair := state.unsaturated_storage)
    offset, without_harmonics = 1 / running.rho - 1, 1 / loaded(tank, pair).rho - 1
    if abs(offset - without_harmonics) > abs(without_harmonics):
        who = f"The {active_part(state.circuit)}'s harmonics detune the reader, so it is"
    elif not tank.series_reader and pair > 1e-3 * tank.C1:
        who = f"The {active_part(state.circuit)} adds {format_quantity(pair, 'F', 3)}, so the reader is"
    else:
        who = "The reader is"
    if trials.point.theory.slow_pair and state.unsaturated_storage is None:
        who = f"The transistors are too slow for this frequency. {who}"
    side = "above" if offset > 0 else "below"
    text = f"{who} {abs(offset):.1%} {side} the sensor's resonance. That makes the reading {high_or_low(effect)}"
    step = (1 / running.rho**2 - 1) * running.reader_capacitance / tank.reader_capacitance
    # A tuned reader is near a change of mode, so the others stop short of it, or go a little past.
    return text, [retuned(state.design, state.circuit, 1 + each) for each in (step, 0.6 * step, 1.4 * step)]


def _drive(state: Trial, effect: float, trials: Trials) -> tuple[str, list[Change]]:
    circuit, reads, point = state.circuit, f"which reads {high_or_low(effect)}", trials.point

    def currents(*factors: float) -> list[Change]:
        return [more_current(state.design, circuit, factor) for factor in factors]

    part, share = active_part(circuit), (1 + effect) ** (-1 if circuit.network.series_reader else 1)
    if state.unsaturated_storage is not None:
        text = (
            f"The swing of {state.amplitude:.2f} V makes a base-collector junction conduct, so the {part} saturates, "
            f"{reads}"
        )
        factor = min(0.75, _SAFE_SWING / state.amplitude) * min(share, 1)
        return text, currents(factor, 0.65 * factor)
    if share > 1:
        resistor = tail_resistor(circuit)
        tail = f"The tail is a resistor, {resistor.label}, so its current" if resistor else f"The {part}'s current"
        return f"{tail} rises above its nominal value with the swing, {reads}", currents(0.75, 0.5)
    if point.stress and point.stress.headroom < LEAST_HEADROOM and not circuit.reader.has_ideal_tail:
        supply: list[Change] = [{"V_dd": rounded(state.design.V_dd + 1.5)}] if state.design.V_dd else []
        return f"The swing collapses the tail, {reads}", [*currents(0.7 * share), *supply]
    if point.theory and point.theory.slow_pair:
        return f"The transistors are too slow for this frequency, {reads}", currents(2, 0.5)
    curve = Oscillator.quick(circuit, state.design.run.timeout).curve
    margin = curve.small_signal(math.tau * state.frequency)[0] / _needed(state).real
    # A limiter with this margin gives about √(1 − 1/margin²) of a switch's output.
    if margin**2 * (1 - share**2) < 3:
        return f"With a start-up margin of {margin:.1f} the {part} switches softly, {reads}", currents(2, 4, 1.4)
    return f"The {part} switches only {share:.0%} of its nominal current, {reads}", currents(0.6)


def _is_bipolar(circuit: Circuit) -> bool:
    drawn = {part.kind for part in circuit.reader.drawn_parts} & {*"MQJ"}
    return drawn == {"Q"} or bool(circuit.transistor and circuit.transistor.kind == "bjt")


_DESCRIBE: dict[str, Callable[[Trial, float, Trials], tuple[str, list[Change]]]] = {
    "coupling": _coupling,
    "loss": _loss,
    "detuning": _detuning,
    "drive": _drive,
}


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
        return "To read R2 from this circuit, use `ptspice readout`, which works from harmonic balance"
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
