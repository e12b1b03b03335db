"""One circuit as an oscillator: its gain curve, what theory makes of that, and its run in SPICE.

This is the only place that chooses a gain curve. The reader says where its curve comes from, and the caller how exact
it must be:

    accuracy   a built-in pair                          any other reader         for
    rough      as `search`, and to the nearest 25 °C    its gain at rest         starting SPICE
    search     matched, between half-octave benches     its port bench           trying many currents
    exact      its own bench                            its port bench           the rungs
    fine       its own bench                            a finer port bench       reading a sensor
"""

import contextlib
import copy
import functools
import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ptspice.circuit.built_in import Pair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.curves import PairCurves
from ptspice.circuit.network import Network
from ptspice.errors import SimulatorError
from ptspice.signals.tone import Tone
from ptspice.solve.bench_table import SmallSignalCurve, port_curve
from ptspice.solve.cold_start import SpiceRun, plan_run, settle, with_steps_checked
from ptspice.solve.fast_steady_state import Guide, fast_steady_state
from ptspice.solve.parallel import core_count
from ptspice.solve.predict import Predictor, ideal_rung, nearest_orbit
from ptspice.solve.rung import CONVERGED, RUNGS, Rung
from ptspice.solve.solution import Carry, Cause, Caution, Job, Solution, Theory, stress_cautions
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.pair_bench import bench_omega, pair_curves
from ptspice.spice.port_bench import UnsteadyReaderError, without_sensor
from ptspice.spice.render import Burst
from ptspice.spice.worker import DEFAULT_TIMEOUT, in_worker
from ptspice.theory.continuation import far_coupling
from ptspice.theory.gain import GainCurve, analytic_curve, measured_curve
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import reading_error, real_modes, same_mode
from ptspice.theory.network import immittance, loaded
from ptspice.theory.startup import startup_margin
from ptspice.theory.steady import SteadyStates, steady_states

Accuracy = Literal["rough", "search", "exact", "fine"]
Call = Callable[..., Any]
"""Runs a function where ngspice is, as `in_worker` does."""

BENCH_CURRENT, _BENCHES_AN_OCTAVE = 1.78e-3, 2
_SHARED_DEGREES = 25.0
_APPROACH_STEP = 1.15  # in k
_THIN_MARGIN, _AMPLE_MARGIN = 1.5, 2.0
_ROUGHLY_SETTLED = 0.02


class Oscillator:
    """Theory works wherever this is made, and sends its benches to a worker. `solve` must itself run in one."""

    def __init__(self, circuit: Circuit, accuracy: Accuracy = "exact", timeout: float = DEFAULT_TIMEOUT) -> None:
        self.circuit, self.accuracy, self.timeout = circuit, accuracy, timeout
        self.source = circuit.reader.curve_source(circuit.network)
        self._curve: GainCurve | None = None
        self._pair_curves: PairCurves | None = None
        self._steady: SteadyStates | None = None

    @classmethod
    def quick(cls, circuit: Circuit, timeout: float = DEFAULT_TIMEOUT) -> "Oscillator":
        """The most exact one that needs no port bench. Its start-up margin is as good as any."""
        return cls(circuit, "rough" if circuit.reader.curve_source(circuit.network) == "port" else "exact", timeout)

    def on(self, network: Network) -> "Oscillator":
        """The same reader and curve on another network: another sensor, or a tank that differs a little."""
        self.bench()
        moved = copy.copy(self)
        moved.circuit, moved._steady = replace(self.circuit, network=network), None
        return moved

    @property
    def curve(self) -> GainCurve:
        """With the reader's loads."""
        return self._curve or self.bench()

    @property
    def guide(self) -> Guide:
        """What SPICE is started from."""
        return Guide(self.curve, None if self.circuit.network.series_reader else self._pair_curves)

    @property
    def is_slow(self) -> bool:
        """Whether its curve still needs a port bench, which takes seconds."""
        return self.source == "port" and self._curve is None and _bench(*self._port_job).result is None

    def bench(self, call: Call = in_worker) -> GainCurve:
        """Get the curve now, with `call` running any bench that it needs."""
        if self._curve is None:
            network, reader = self.circuit.network, self.circuit.reader
            call = functools.partial(call, timeout=self.timeout)
            if shape := reader.shape(network):
                self._curve = _loaded_curve(analytic_curve(*shape), reader.Rp1)
            elif self.source == "pair":
                self._pair_curves = self._bench_pair(call)
                self._curve = _loaded_curve(measured_curve(self._pair_curves), reader.Rp1)
            else:
                self._curve = _bench(*self._port_job).run(call)
        return self._curve

    @property
    def startup_margin(self) -> float:
        """The circuit starts if this exceeds 1."""
        return startup_margin(self.circuit.network, self.curve)

    @property
    def steady(self) -> SteadyStates:
        self._steady = self._steady or steady_states(self.circuit.network, self.curve, self.circuit.reader.kick)
        return self._steady

    @property
    def law_current(self) -> float | None:
        """The I_tail of the amplitude law: from the reader's values, or else from its bench."""
        reader = self.circuit.reader
        return reader.law_current or (self.curve.law_current if reader.follows_sensor else None)

    def reading_error(self, amplitude: float) -> float | None:
        """The relative error of R2 as the amplitude law reads it, or None if there is no such law."""
        network = self.circuit.network
        same_kind = network.series_reader == network.series_sensor
        return reading_error(self.circuit, amplitude, self.law_current) if same_kind else None

    def headroom(self, amplitude: float) -> float | None:
        """The least voltage across the tail, if the bench has seen it."""
        self.bench()
        bench = self._pair_curves
        return float(bench.tail_voltage[bench.y <= amplitude].min()) if bench else None

    def trusts(self, orbit: Orbit | None) -> bool:
        """Whether the curve's `orbit` can stand as a result, or with none, its verdict that nothing starts."""
        if self.source == "formula":
            return True
        if orbit is None:
            return self.steady.margin <= 1 and not self.steady.stable
        return orbit.curve_error < self.circuit.reader.trusted_curve_error

    def orbit_near(self, frequency: float | None) -> Orbit | None:
        """The stable orbit of the mode at `frequency`, or without one the orbit that a cold start takes."""
        steady = self.steady
        if not (frequency and steady.stable):
            return steady.cold.orbit if steady.cold else None
        orbit = nearest_orbit([state.orbit for state in steady.stable], frequency)
        return orbit if same_mode(self.circuit.network, orbit.frequency, frequency) else None

    def arriving(self, job: Job) -> Job:
        """The job in which SPICE brings the sensor up from far away."""
        return replace(job, arriving_from=far_coupling(self.circuit.network, self.circuit.network.k))

    def carry_onto(self, orbit: Orbit) -> Carry:
        """What starts SPICE on an orbit."""
        return Carry(tuple(orbit.states[0].tolist()), {}, self._burst(orbit.amplitude, orbit.frequency))

    def solve(self, job: Job) -> Solution:
        """The rungs that `job` asks for. All that theory takes from SPICE's run is which stable mode to report."""
        circuit, names = self.circuit, [name for name in RUNGS[:-1] if name in job.rungs]
        if job.rungs == ("ideal",) and circuit.reader.law_current:
            return Solution({"ideal": ideal_rung(circuit, None, circuit.reader.law_current)})
        if "spice" not in job.rungs:
            rungs, theory = self._predict(names, job.near, job.max_cycles)
            return Solution(rungs, theory=theory, power=circuit.reader.power)
        run, start, planner = self._simulate(job)
        spice, trace = run.rung, run.trace
        vectors = trace.last_vectors
        burst = self._burst(spice.amplitude, spice.frequency) if spice.amplitude and spice.frequency else None
        rungs, known = self._predict(names, spice.frequency, job.max_cycles) if names else ({}, None)
        solution = Solution(
            rungs | {"spice": spice},
            theory=known,
            start=start,
            chosen_by=None if start == "carried" else run.chosen_by,
            stress=run.stress,
            power=self._power(run),
            plan=run.plan,
            end=Carry(tuple(trace.states[-1].tolist()), vectors, burst),
            trace=trace if job.keep_trace else None,
        )
        cautions = stress_cautions(circuit, run.stress)
        cautions += [Caution("relaxed")] * run.relaxed
        cautions += [Caution("bias-moved", {"seconds": run.skipped})] * bool(run.skipped and spice.amplitude)
        if other := run.other_start:
            cautions.append(Caution("own-start", {"taken": bool(run.plan and run.plan.own_start), "other": other}))
        solution, known = replace(solution, cautions=tuple(cautions)), known or planner._by_linear_modes(spice)
        if spice.status == "settled":
            return self._with_mode(solution, known)
        return replace(solution, cause=self._cause(run, known.startup_margin, job.max_cycles))

    @property
    def _port_job(self) -> tuple[Any, ...]:
        bare = without_sensor(self.circuit)
        return (SmallSignalCurve, bare) if self.accuracy == "rough" else (port_curve, bare, self.accuracy == "fine")

    def _bench_pair(self, call: Call) -> PairCurves:
        pair, network = self.circuit.reader, self.circuit.network
        assert isinstance(pair, Pair)
        degrees = _SHARED_DEGREES * round(pair.temperature / _SHARED_DEGREES)
        bare, shared = replace(pair, Rp1=None, C_shunt=0.0), self.accuracy in ("rough", "search")
        bare = replace(bare, threshold_mismatch=0.0, size_mismatch=0.0) if shared else bare
        bare = replace(bare, temperature=degrees) if self.accuracy == "rough" else bare

        def at(current: float) -> PairCurves:
            """At the circuit's frequency, and again lower down if the pair's capacitance pulls that far."""
            biased = replace(bare, I_tail=current)
            found: PairCurves = _bench(pair_curves, biased, bench_omega(network)).run(call)
            if not network.series_reader and (farads := float(found.storage[0])) > 0.15 * network.reader_capacitance:
                found = _bench(pair_curves, biased, bench_omega(loaded(network, farads))).run(call)
            return found

        low, high = _currents_around(pair.I_tail) if shared else [pair.I_tail] * 2
        return _between(at(low), at(high), (pair.I_tail - low) / (high - low)) if high > low else at(low)

    def _predict(self, names: list[str], frequency: float | None, max_cycles: int) -> tuple[dict[str, Rung], Theory]:
        try:
            steady, orbit = self.steady, self.orbit_near(frequency)
        except UnsteadyReaderError as error:
            # SPICE's result stands without theory. The gain at rest is all that is known.
            at_rest = Theory(Oscillator.quick(self.circuit).startup_margin)
            return dict.fromkeys(names, Rung("not-settled", reason=str(error))), at_rest
        near = orbit.frequency if orbit else frequency
        predictor = Predictor(self.circuit, self.curve, self.law_current, steady, orbit, near)
        # A table can miss the orbit of a reader that needs a hard start. The bench is then asked for that mode.
        if not (trusted := self.trusts(orbit) and not (frequency and not orbit and self.source == "port")):
            predictor = predictor.with_ngspice_in_the_loop(frequency)
        return {name: predictor.rung(name, max_cycles) for name in names}, Theory(
            steady.margin,
            predictor.storage,
            tuple(Rung("settled", state.orbit.amplitude, state.orbit.frequency) for state in steady.stable),
            self.source == "pair" and any(state.orbit.slow_pair for state in steady.stable),
            self.law_current,
            "curves" if trusted else "ngspice" if predictor.refined else "failed",
            steady.cold.orbit.frequency if steady.cold else None,
        )

    def _by_linear_modes(self, spice: Rung) -> Theory:
        """The little theory that a run needs for its warnings, from the bench that it has already paid for."""
        if (margin := self.startup_margin) < _AMPLE_MARGIN:
            margin = Oscillator.quick(self.circuit).startup_margin
        if not (spice.amplitude and spice.frequency):
            return Theory(margin)
        storage = self.curve.sine_response(spice.amplitude, math.tau * spice.frequency)[1]
        modes = [mode for mode in real_modes(loaded(self.circuit.network, storage)) if mode.stable]
        return Theory(margin, storage, tuple(Rung("settled", frequency=mode.frequency) for mode in modes))

    def _simulate(self, job: Job) -> tuple[SpiceRun, Literal["cold", "seeded", "carried"], "Oscillator"]:
        """SPICE's result, how it began, and what planned it. None of them depends on which rungs were asked for."""
        circuit, carry = self.circuit, job.carry
        if job.near and carry and carry.burst and not job.cold:
            rough, tone = Oscillator(circuit, "rough"), Tone(job.near, abs(carry.state[circuit.network.port]), 0)
            if run := fast_steady_state(circuit, rough.guide, job.max_cycles, False, (carry.burst, tone)):
                return run, "seeded", rough
        elif job.near and (orbit := self.orbit_near(job.near)):
            is_sure = self.steady.clear and self.orbit_near(None) is orbit
            carry = None if is_sure else self.carry_onto(orbit)
        if job.arriving_from:
            carry = self._approach(job)
        if not (job.cold or carry):
            rough = Oscillator(circuit, "rough")
            if run := fast_steady_state(circuit, rough.guide, job.max_cycles, job.time_settling):
                return run, "cold" if run.plan else "seeded", rough
        planner = self if (self.accuracy, self.source) == ("exact", "pair") else Oscillator.quick(circuit)
        plan, tolerance = plan_run(circuit, planner.steady), CONVERGED
        if job.coarse:
            # A netlist may switch so sharply that coarse steps detune it onto its other mode.
            plan, tolerance = plan if self.source == "port" else plan.coarse(), _ROUGHLY_SETTLED
        if carry:
            # Inner nodes that the state leaves at 0 V can drive a junction further than ngspice will follow.
            with contextlib.suppress(ConvergenceError):
                if start := circuit.reader.start(circuit.network, carry.state, carry.vectors):
                    return settle(circuit, plan, job.max_cycles, start, tolerance), "carried", planner
            return settle(circuit, plan, job.max_cycles, carry.burst, tolerance), "carried", planner
        try:
            run = settle(circuit, plan, job.max_cycles, None, tolerance)
        except ConvergenceError as error:
            orbit = planner.orbit_near(None)
            if not (orbit and (stress := circuit.reader.stress_at(orbit.amplitude)) and stress.headroom < 0):
                raise
            raise SimulatorError(
                f"ngspice gave up on the way to a swing of about {orbit.amplitude:.0f} V, which only an ideal tail "
                "allows and no transistor model is made for. Set tail = mirror, give the coils their loss (Rs1, Rs2), "
                "or lower I_tail."
            ) from error
        if not job.coarse and (self.source == "port" or not run.has_headroom):
            run = with_steps_checked(circuit, run, job.max_cycles)
        return run, "cold", planner

    def _approach(self, job: Job) -> Carry | None:
        """Bring the sensor up in SPICE, a step at a time, and return the state just short of the circuit's own k."""
        k, carry, far = self.circuit.network.k, job.carry, job.arriving_from or 0.0
        for each in np.geomspace(far, k, math.ceil(math.log(k / far, _APPROACH_STEP)) + 1)[bool(carry) : -1].tolist():
            circuit = self.circuit.with_values(k=each)
            found = evaluate(Job(circuit, ("spice",), job.max_cycles, carry=carry, coarse=True))
            carry = None if found.status == "no-oscillation" else found.end
        return carry

    def _with_mode(self, solution: Solution, known: Theory) -> Solution:
        """Say which mode a settled run is on, and add the cautions that follow from theory."""
        frequency, cautions, mode, predicted = solution.top.frequency or 0.0, [], None, None
        if 1 < known.startup_margin < _THIN_MARGIN:
            cautions.append(Caution("thin-margin", {"margin": known.startup_margin}))
        if known.method == "failed" and solution.rungs.get("harmonic_balance", Rung("failed")).amplitude:
            cautions.append(Caution("rough-balance"))
        # Theory predicts the mode after a kick, and only among the stable states that its curve has.
        is_kicked = solution.chosen_by == "spice" and not (solution.plan and solution.plan.own_start)
        if solution.theory and is_kicked and known.stable_states:
            expected = known.cold_frequency
            predicted = expected is not None and same_mode(self.circuit.network, expected, frequency)
            cautions += [Caution("mode-not-predicted", {"expected": expected, "taken": frequency})] * (not predicted)
        if len(states := known.stable_states) > 1:
            low, high = (abs((state.frequency or 0) - frequency) for state in (states[0], states[-1]))
            mode = "low" if low <= high else "high"
        return replace(solution, mode=mode, mode_predicted=predicted, cautions=(*solution.cautions, *cautions))  # type: ignore[arg-type]

    def _cause(self, run: SpiceRun, margin: float, max_cycles: int) -> Cause:
        reader, status = self.circuit.reader, run.rung.status
        if run.pulses:
            return "pulsing"
        if status == "multi-tone":
            return "beating"
        across_port = 0.0 if self.circuit.network.series_reader else abs(run.trace.states[-1, 0])
        if status == "no-oscillation" and reader.balanced_at_rest and across_port > 10 * reader.kick:
            return "latched"
        if margin <= 1:
            return "too-little-gain"
        if status == "no-oscillation":
            return "lost-bias"
        if margin < 1.1:
            return "slow-start"
        assert run.plan
        return "too-many-steps" if run.trace.time[-1] * run.plan.frequency < 0.98 * max_cycles else "too-few-cycles"

    def _burst(self, amplitude: float, frequency: float) -> Burst:
        return Burst(float(2 * amplitude * abs(immittance(self.circuit.network, math.tau * frequency))), frequency)

    def _power(self, run: SpiceRun) -> float | None:
        if self.circuit.reader.power is not None or not run.rung.frequency:
            return self.circuit.reader.power
        time, vectors, supplies = run.trace.time, run.trace.vectors, self.circuit.wiring.supplies.items()
        last_cycle = time[-1] - np.arange(1024) / (1024 * run.rung.frequency)
        return -sum(volts * float(np.interp(last_cycle, time, vectors[name]).mean()) for name, volts in supplies)


def evaluate(job: Job) -> Solution:
    """What every command gives to a worker."""
    return Oscillator(job.circuit).solve(job)


def bench_all(oscillators: Iterable[Oscillator], workers: int | None) -> None:
    """Get their curves on all cores."""
    with ThreadPoolExecutor(workers or core_count()) as threads:
        list(threads.map(Oscillator.bench, oscillators))


class _Bench:
    """One run of a test bench. Threads that need the same one wait for the first."""

    def __init__(self, *job: Any) -> None:
        self._job, self._lock = job, threading.Lock()
        self.result: Any = None

    def run(self, call: Call) -> Any:
        with self._lock:
            self.result = self.result or call(*self._job)
            return self.result


_bench = functools.lru_cache(maxsize=256)(_Bench)
_between = functools.lru_cache(maxsize=64)(PairCurves.towards)
_loaded_curve = functools.lru_cache(maxsize=64)(GainCurve.with_load)


def _currents_around(current: float) -> list[float]:
    place = _BENCHES_AN_OCTAVE * math.log2(current / BENCH_CURRENT)
    steps = math.floor(place + 1e-6), math.ceil(place - 1e-6)
    return [float(BENCH_CURRENT * 2 ** (step / _BENCHES_AN_OCTAVE)) for step in steps]
