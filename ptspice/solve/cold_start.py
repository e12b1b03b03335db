"""A plain transient, planned from theory and continued until SPICE's own waveform decides. It runs in a worker."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.circuit.reader import Start, Stress
from ptspice.signals.measure import Measurement, measure
from ptspice.signals.tone import Tone, closing_tone
from ptspice.solve.rung import CONVERGED, Rung
from ptspice.spice.bias import BiasNetwork, SlowBias
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.port_bench import small_signal
from ptspice.spice.render import COARSE, RELAXED, TIGHT, Burst, render_circuit
from ptspice.spice.transient import Trace, transient
from ptspice.theory.floquet import Floquet
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import real_modes, same_mode
from ptspice.theory.startup import PLAIN_SPREAD, STARTED
from ptspice.theory.steady import SteadyStates

STEPS_PER_CYCLE = 256
"""The trapezoidal rule reads frequency low by (2π/steps)²/12, which is 0.005% here."""
MOST_STEPS_PER_CYCLE = 1000
MOST_STEP_ERROR = 7e-4
"""If half the step moves the amplitude by more, the finest steps are taken."""
MOST_POINTS, _MOST_VALUES = 1_500_000, 60_000_000  # instants, and numbers in all vectors together
_QUICK_RUN = 50_000  # instants. A longer run is not repeated for the 0.04% that distortion may cost it.

# In cycles
_EARLIEST_LOOK, _LATEST_FIRST_LOOK = 24, 150  # theory's slowest disturbance may be one that the start never excites
LONGEST_WAIT = 60  # a bias network with a longer time constant is moved to its end
_CALM_CYCLES, _CHECK_CYCLES = 10, 60
BEATING_CYCLES = 300  # two modes can beat for long and still part, and a stopped circuit can start again

_AT_REST = 30  # kicks; a mismatched pair rests a little off zero
_STOPPED, _RUNNING = 0.05, 0.5  # of the largest swing so far
_STEP_RIPPLE = 0.04  # what coarse steps leave on the envelope of a reader that switches sharply
_SAME_AMPLITUDE = 0.1
_BIAS_AT_REST, _LONGEST_BIAS_MOVE = 1e-4, 0.3  # volts
_SWITCHED = 0.7  # volts in one step: more than a junction makes as it turns on


@dataclass(frozen=True)
class Plan:
    frequency: float
    steps: int
    cycles: float
    """About how many cycles a cold start needs to converge. It only sets when the waveform is first looked at."""
    starts: bool
    tolerances: str = TIGHT
    own_start: bool = False
    """Start as a netlist's own file does, with its ramps and initial conditions."""

    @property
    def step(self) -> float:
        return 1 / (self.frequency * self.steps)

    def relaxed(self) -> "Plan":
        return replace(self, tolerances=RELAXED, steps=max(self.steps, 1000))

    def coarse(self) -> "Plan":
        """Good for the mode and the settling time, and for the amplitude to about 1%."""
        return replace(self, tolerances=COARSE, steps=self.steps // 4)

    def deck(self, circuit: Circuit, cycles: float, start: Start | Burst | None = None, **context: Any) -> str:
        context |= {"tolerances": self.tolerances, "own_start": self.own_start}
        return render_circuit(circuit, self.step, cycles / self.frequency, start, **context)


def plan_run(circuit: Circuit, steady: SteadyStates) -> Plan:
    if steady.cold is None:
        return Plan(highest_mode(circuit.network), STEPS_PER_CYCLE, 30, steady.margin > 1)
    plan = plan_orbit(steady.cold)
    return plan if steady.clear else replace(plan, frequency=steady.stable[-1].orbit.frequency)


def plan_orbit(guide: Floquet) -> Plan:
    cycles = 5 - 5 / math.log(max(guide.multiplier, 0.1))
    return Plan(guide.orbit.frequency, steps_for_orbit(guide.orbit), cycles, True)


def rough_plan(circuit: Circuit) -> Plan:
    """A generous plan from the linear modes alone, for when ngspice is not there to bench the pair."""
    least_gain = min([circuit.network.gamma, *(mode.gain for mode in real_modes(circuit.network))])
    return Plan(highest_mode(circuit.network), STEPS_PER_CYCLE, 100 + 25 / least_gain, True)


def steps_for_orbit(orbit: Orbit) -> int:
    """Steps a cycle: enough for the frequency, and for the pair's switching edge to span more than one."""
    edge = min(math.ceil(8 * orbit.amplitude / orbit.curve.knee), MOST_STEPS_PER_CYCLE)
    return max(steps_for_distortion(orbit.distortion), edge)


def steps_for_distortion(distortion: float) -> int:
    return min(math.ceil(STEPS_PER_CYCLE * max(1.0, 12 * distortion)), MOST_STEPS_PER_CYCLE)


def highest_mode(network: Network) -> float:
    """The highest mode that a start could take. A mode that needs far more gain than another is left out."""
    modes = real_modes(network)
    likely = [mode.frequency for mode in modes if mode.gain <= 3 * min(other.gain for other in modes)]
    return max(likely, default=network.omega1 / (2 * math.pi))


@dataclass(frozen=True)
class SpiceRun:
    rung: Rung
    stress: Stress | None
    trace: Trace
    plan: Plan | None
    """None for a run that was found by shooting."""
    skipped: float = 0.0
    """The time constant of a bias network that was moved to its end instead of waited for."""
    chosen_by: Literal["theory", "spice"] = "spice"
    """Who chose the mode: theory only if SPICE ran no start from the kick."""
    relaxed: bool = False
    """Whether ngspice gave up until its tolerances were relaxed."""
    pulses: bool = False
    """Whether the oscillation keeps stopping and starting again."""
    other_start: Rung | None = None
    """Where a netlist's own start and the kick end differently, the end of the one that `plan` did not take."""

    @property
    def has_headroom(self) -> bool:
        """Theory knows the edges of a pair only within its headroom, and so the steps that it needs."""
        return not (self.stress and self.stress.headroom < 0)


def settle(
    circuit: Circuit, plan: Plan, max_cycles: int, start: Start | Burst | None = None, tolerance: float = CONVERGED
) -> SpiceRun:
    """Run from `start`, or from the operating point with a kick. A netlist's own start is then tried too."""
    try:
        run = _settle(circuit, plan, max_cycles, start, tolerance)
    except ConvergenceError:
        if start or plan.own_start or not circuit.reader.has_own_start:
            raise
        return _settle(circuit, replace(plan, own_start=True), max_cycles, None, tolerance)
    return run if start or plan.own_start else with_own_start(circuit, run, plan, max_cycles)


def with_steps_checked(circuit: Circuit, run: SpiceRun, max_cycles: int) -> SpiceRun:
    """Go on from a settled run with half the step. If that moves the amplitude, start again with the finest steps."""
    plan, amplitude = run.plan, run.rung.amplitude
    if not (plan and amplitude) or run.skipped or 2 * plan.steps > MOST_STEPS_PER_CYCLE:
        return run
    start = circuit.reader.start(circuit.network, run.trace.states[-1].tolist(), run.trace.last_vectors)
    finer = replace(plan, steps=2 * plan.steps, cycles=0, own_start=False)
    with contextlib.suppress(ConvergenceError):
        again = start and _run(circuit, finer, _CHECK_CYCLES, start, 3 * CONVERGED).rung.amplitude
        if again and abs(again / amplitude - 1) > MOST_STEP_ERROR:
            finest = _run(circuit, replace(plan, steps=MOST_STEPS_PER_CYCLE), max_cycles, None, CONVERGED)
            return replace(finest, other_start=run.other_start) if finest.rung.amplitude else run
    return run


def with_own_start(circuit: Circuit, kicked: SpiceRun, plan: Plan, max_cycles: int) -> SpiceRun:
    """The run from the netlist's own start if that oscillates in another state, or else the `kicked` one."""
    if not circuit.reader.has_own_start:
        return kicked

    def differs(own: Rung) -> bool:
        kick = kicked.rung
        if not (own.amplitude and own.frequency and kick.amplitude and kick.frequency):
            return own.status == "settled" or (own.status == "no-oscillation") != (kick.status == "no-oscillation")
        is_near = abs(own.amplitude / kick.amplitude - 1) < _SAME_AMPLITUDE
        return not (is_near and same_mode(circuit.network, own.frequency, kick.frequency))

    plan = replace(plan, own_start=True)
    with contextlib.suppress(ConvergenceError):
        if differs(_settle(circuit, plan.coarse(), max_cycles, None, 5e-3).rung):
            run = _settle(circuit, plan, max_cycles, None, CONVERGED)
            if differs(run.rung):
                run, other = (kicked, run) if run.rung.status == "no-oscillation" else (run, kicked)
                return replace(run, other_start=other.rung)
    return kicked


def _settle(circuit: Circuit, plan: Plan, max_cycles: int, start: Start | Burst | None, tolerance: float) -> SpiceRun:
    try:
        run = _run(circuit, plan, max_cycles, start, tolerance)
    except ConvergenceError:
        run = _run(circuit, plan := plan.relaxed(), max_cycles, start, tolerance)
    # SPICE may have taken a higher mode than was planned for, or a more distorted one. Then its steps were too long.
    frequency, steps = run.rung.frequency or 0, plan.steps
    if steps >= STEPS_PER_CYCLE and len(run.trace.time) < _QUICK_RUN:
        steps = max(steps, steps_for_distortion(run.rung.distortion or 0))
    if frequency and steps >= STEPS_PER_CYCLE and switches_within_a_step(run.trace, 1 / frequency):
        steps = max(steps, MOST_STEPS_PER_CYCLE)
    if frequency > 1.15 * plan.frequency or frequency * steps * plan.step > 1.5:
        return _run(circuit, replace(plan, frequency=frequency, steps=steps), max_cycles, start, tolerance)
    return run


def switches_within_a_step(trace: Trace, period: float) -> bool:
    """Whether a node makes most of its swing at once. The steps then set when it switches, which costs about 0.5%."""
    voltages = [values for name, values in trace.since(trace.time[-1] - period).items() if "#" not in name]
    return any(np.abs(np.diff(volts)).max() > max(np.ptp(volts) / 2, _SWITCHED) for volts in voltages)


def _run(circuit: Circuit, plan: Plan, max_cycles: int, start: Start | Burst | None, tolerance: float) -> SpiceRun:
    period, slow = 1 / plan.frequency, bias_network(circuit).slower_than(LONGEST_WAIT / plan.frequency)
    lead = circuit.reader.start_duration(circuit.network) / period if plan.own_start else 0.0
    most = min(lead + max_cycles, min(MOST_POINTS, _MOST_VALUES / len(circuit.wiring.vectors)) / plan.steps)
    first_look = lead + min(max(_EARLIEST_LOOK, plan.cycles), _LATEST_FIRST_LOOK)
    with transient(circuit, plan.deck(circuit, 1.05 * most, start, adjustable=bool(slow))) as run:
        bias, before, at_rest, has_moved = SlowBias(run, slow), "", False, False
        bias.restart(_LONGEST_BIAS_MOVE)
        for time in run.looks(first_look * period, most * period):
            waveform, first = run.port_variable(), time.searchsorted(run.disturbed)
            if start is None and not plan.own_start:
                check_rest(circuit, waveform)
            found = measure_run(circuit, time[first:], waveform[first:], tolerance)
            swings = _swings(time, waveform, period) / circuit.kick
            if len(stops := _stops(swings)) > 1:
                found = Measurement("not-settled", "The oscillation pulses: it keeps stopping and starting again.")
                break
            if found.status == "no-oscillation" and swings[-1] > STARTED:
                found = Measurement("not-settled", "The amplitude is still falling.")
                run.disturb(_EARLIEST_LOOK * period)  # so as to forget the far larger swing before
            elif slow and found.status != "multi-tone":
                if _is_calm(swings):
                    tone = closing_tone(time[first:], waveform[first:], 1, 1) if swings[-1] > 1 else None
                    cycle = 1 / tone.frequency if tone else period
                    window = cycle * max(_CALM_CYCLES, (time[-1] - run.disturbed) / cycle // 3)
                    bias.survey(time, window, window / 2, cycle)
                    at_rest = bias.unrest < _BIAS_AT_REST * (1 if bias.is_known else 10)
                    if bias.is_known and not at_rest:
                        # After a stop, a move may have overshot, in a circuit that would have kept running.
                        share = min(1, _LONGEST_BIAS_MOVE / np.abs(bias.step).max()) / (2 if stops else 1)
                        bias.move(share * bias.step, time[-1], window / 4)
                        run.disturb(3 * _CALM_CYCLES * cycle)
                        has_moved = True
                if not at_rest:
                    found = Measurement("not-settled", found.reason or "The bias is still moving.")
            if _is_final(found.status, before, time[-1] / period - lead, plan, [] if start else stops):
                break
            before = found.status
        trace = run.trace()
    skipped = float(slow.time_constants.max()) if has_moved else 0.0
    if found.settling_time is not None:
        found = replace(found, settling_time=None if skipped else found.settling_time + float(time[first] - time[0]))
    stress = circuit.reader.stress(trace.since(time[-1] - 1.5 / (found.frequency or plan.frequency)))
    relaxed = plan.tolerances == RELAXED
    return SpiceRun(Rung.of(found), stress, trace, plan, skipped, relaxed=relaxed, pulses=len(stops) > 1)


def _swings(time: Floats, waveform: Floats, period: float) -> Floats:
    """For each cycle, the amplitude over the two periods from its start, since a low mode needs more than one."""
    edges = time.searchsorted(np.arange(0, max(time[-1] - 2 * period, period), 2 * period))
    spans: Floats = np.maximum.reduceat(waveform, edges) - np.minimum.reduceat(waveform, edges)
    return np.repeat(spans / 2, 2)


def _stops(swings: Floats) -> list[int]:
    """The cycles at which a running oscillation has stopped, for longer than the null of a beat lasts."""
    largest = np.maximum.accumulate(swings)
    low = (swings < _STOPPED * largest) & (_STOPPED * largest > STARTED)
    stopped = np.convolve(low, np.ones(_CALM_CYCLES))[: len(low)] == _CALM_CYCLES
    known = np.flatnonzero(stopped | (swings > _RUNNING * largest))
    return [int(cycle) for cycle in known[1:][stopped[known[1:]] & ~stopped[known[:-1]]]]


def _is_calm(swings: Floats) -> bool:
    """Whether the start-up is over, so that only the bias can still be moving the amplitude."""
    earlier, later = swings[-2 * _CALM_CYCLES :][:_CALM_CYCLES].max(), swings[-_CALM_CYCLES:].max()
    return bool(abs(later - earlier) < 0.02 * later or later < min(earlier, 1))


def _is_final(status: str, before: str, cycles: float, plan: Plan, stops: list[int]) -> bool:
    if status == "no-oscillation" and stops:
        return cycles > 2 * stops[0] + BEATING_CYCLES
    if status == "no-oscillation":
        # A slow start can hide under the kick's own decay.
        return not (plan.starts or plan.own_start) or (before == status and cycles > 3 * plan.cycles)
    if status == "multi-tone":
        return before == status and cycles > max(BEATING_CYCLES, 2 * plan.cycles)
    return status != "not-settled"


def bias_network(circuit: Circuit) -> BiasNetwork:
    return small_signal(circuit).bias if circuit.wiring.bias_capacitors else BiasNetwork((), np.eye(0), np.zeros(0))


def check_rest(circuit: Circuit, waveform: Floats) -> None:
    """ngspice falls back on a transient to find its operating point, and may end that in mid-swing."""
    if circuit.reader.balanced_at_rest and abs(waveform[0]) > _AT_REST * circuit.kick:
        raise ConvergenceError("ngspice found no operating point to start from. Check the device model.")


def measure_run(circuit: Circuit, time: Floats, waveform: Floats, tolerance: float = CONVERGED) -> Measurement:
    """Measure a simulated waveform, which is dead once it has fallen far below the kick."""
    return measure(time, waveform, tolerance=tolerance, floor=circuit.kick / 1000)


@dataclass(frozen=True)
class CoarseStart:
    tone: Tone
    """As the coarse steps give it."""
    trace: Trace
    step: float

    @property
    def frequency(self) -> float:
        """The trapezoidal rule slows every tone by this law, which is undone here."""
        return math.tan(math.pi * self.tone.frequency * self.step) / (math.pi * self.step)


def coarse_start(
    circuit: Circuit,
    plan: Plan,
    max_cycles: int,
    is_plain: Callable[[Tone, float], bool],
    start: Burst | None = None,
) -> CoarseStart | None:
    """Run from `start` or the kick until it closes in on one tone that `is_plain`, or else return None.

    `is_plain` also gets the larger spread of the reader and the sensor. A reader that clamps its swing shows nothing
    of a second mode, so the sensor has to.
    """
    most = min(max_cycles, BEATING_CYCLES)
    with transient(circuit, plan.deck(circuit, 1.05 * most, start)) as run:
        for time in run.looks(plan.cycles / plan.frequency, most / plan.frequency):
            port = run.port_variable()
            if start is None:
                check_rest(circuit, port)
            has_started = np.ptp(port[-2 * plan.steps :]) > 2 * STARTED * circuit.kick
            if has_started and (tone := closing_tone(time, port, PLAIN_SPREAD, _STEP_RIPPLE)):
                sensor = closing_tone(time, run.current(run.wiring.sensor_coil), PLAIN_SPREAD, _STEP_RIPPLE)
                if is_plain(tone, max(tone.spread, sensor.spread) if sensor else math.inf):
                    return CoarseStart(tone, run.trace(), plan.step)
    return None
