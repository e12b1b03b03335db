"""One operating point, up the ladder. `evaluate` is the job that every command gives to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ptspice.circuit.built_in import ParallelPair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.curves import PairCurves
from ptspice.circuit.reader import Stress
from ptspice.errors import SimulatorError
from ptspice.signals.measure import Status
from ptspice.solve.curves import gain_curve, guide_curve, has_pair_bench
from ptspice.solve.method import curves_suffice
from ptspice.solve.plan import Plan, plan_run
from ptspice.solve.predict import Predictor, ideal_rung
from ptspice.solve.rung import RUNGS, Rung
from ptspice.solve.settle import SpiceRun, settle
from ptspice.solve.shoot import shoot
from ptspice.spice.bias import hann_window
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.render import Burst
from ptspice.spice.transient import Trace
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.network import immittance
from ptspice.theory.steady import TOLERANCE, SteadyStates, steady_states

# Shooting would converge on an orbit that the circuit never reaches just as well, so it is used only where theory is
# sure of the start and of the orbit's stability. Every other point starts cold.
_SURE_MARGIN = 1.25
_SURE_DAMPING = 0.05
_GUIDE_TOLERANCE = 5e-3


@dataclass(frozen=True)
class Carry:
    """The state in which a run ended, to start the next one from."""

    state: tuple[float, ...]
    vectors: Mapping[str, float]
    burst: Burst | None = None
    """Leads a reader into the same mode, if these are too few to set its whole state."""

    @classmethod
    def onto(cls, orbit: Orbit) -> "Carry":
        drive = 2 * orbit.amplitude * abs(immittance(orbit.tank, orbit.omega))
        return cls(tuple(orbit.states[0].tolist()), {}, Burst(float(drive), orbit.frequency))


@dataclass(frozen=True)
class Job:
    circuit: Circuit
    rungs: tuple[str, ...] = RUNGS
    max_cycles: int = 3000
    cold: bool = True
    """Start from the operating point even where shooting would do."""
    time_settling: bool = False
    """Give a seeded run a settling time too, from a second, coarse run that starts cold."""
    carry: Carry | None = None
    keep_trace: bool = False


@dataclass(frozen=True)
class Theory:
    """What theory knows beside its rungs."""

    startup_margin: float
    pair_storage: float
    """The capacitance that the pair adds across C1, or the inductance that it adds to a series loop."""
    stable_states: tuple[Rung, ...]
    """Every stable state of harmonic balance, by rising frequency."""
    slow_pair: bool
    """Whether the transistors lag by a notable share of a cycle."""
    law_current: float | None = None
    """The I_tail of the amplitude law, from the reader's values or its bench."""
    method: str = "curves"
    """Harmonic balance's: static `curves`, `ngspice` in the loop, or `failed` where that did not converge."""
    cold_frequency: float | None = None
    """Of the state that theory expects a cold start to take."""


@dataclass(frozen=True)
class Point:
    rungs: dict[str, Rung] = field(default_factory=dict)
    theory: Theory | None = None
    stress: Stress | None = None
    start: str | None = None
    """How SPICE began: cold, seeded or carried."""
    plan: Plan | None = None
    end: Carry | None = None
    trace: Trace | None = None
    power: float | None = None
    """Drawn from the supplies."""
    skipped: float = 0.0
    """The time constant of a bias network that SPICE moved to its end instead of waiting for it."""

    @property
    def top(self) -> Rung:
        """The highest rung that was asked for."""
        return self.rungs[max(self.rungs, key=RUNGS.index)]

    @property
    def status(self) -> Status:
        return self.top.status


def evaluate(job: Job) -> Point:
    circuit, kick = job.circuit, job.circuit.reader.kick
    if job.rungs == ("ideal",) and circuit.reader.law_current:
        return Point({"ideal": ideal_rung(circuit, None, circuit.reader.law_current)})
    predicted = [name for name in RUNGS[:-1] if name in job.rungs]
    # Only a seeded run may lean on a shared bench, so that no SPICE result depends on which other rungs were asked for.
    seeded = "spice" in job.rungs and not job.cold
    curve, bench = guide_curve(circuit) if seeded else (gain_curve(circuit), None)
    steady = steady_states(circuit.network, curve, kick, _GUIDE_TOLERANCE if seeded else TOLERANCE)
    run, start = _simulate(job, steady, bench) if "spice" in job.rungs else (None, None)

    rungs: dict[str, Rung] = {}
    theory = None
    if predicted:
        if seeded:
            curve = gain_curve(circuit)
            steady = steady_states(circuit.network, curve, kick)
        rungs, theory = _predict(job, predicted, curve, steady, run.rung.frequency if run else None)
    if run is None:
        return Point(rungs, theory, power=circuit.reader.power)
    trace = run.trace
    burst = Carry.onto(steady.cold.orbit).burst if steady.cold else None
    end = Carry(
        tuple(trace.states[-1].tolist()), {name: float(values[-1]) for name, values in trace.vectors.items()}, burst
    )
    kept = trace if job.keep_trace else None
    return Point(
        rungs | {"spice": run.rung}, theory, run.stress, start, run.plan, end, kept, _power(circuit, run), run.skipped
    )


def _predict(
    job: Job, names: list[str], curve: GainCurve, steady: SteadyStates, frequency: float | None
) -> tuple[dict[str, Rung], Theory]:
    slow = any(state.orbit.slow_pair for state in steady.stable) and has_pair_bench(job.circuit)
    predictor = Predictor.near(job.circuit, curve, steady, frequency)
    needs_ngspice = not curves_suffice(job.circuit, steady, predictor.orbit)
    if needs_ngspice:
        predictor = predictor.with_ngspice_in_the_loop()
    return {name: predictor.rung(name, job.max_cycles) for name in names}, Theory(
        steady.margin,
        predictor.storage,
        tuple(Rung("settled", state.orbit.amplitude, state.orbit.frequency) for state in steady.stable),
        slow,
        predictor.law_current,
        "ngspice" if predictor.refined else "failed" if needs_ngspice else "curves",
        steady.cold.orbit.frequency if steady.cold else None,
    )


def _power(circuit: Circuit, run: SpiceRun) -> float | None:
    if circuit.reader.power is not None or not run.rung.frequency:
        return circuit.reader.power
    time = run.trace.time
    first, weights = hann_window(time, time[-1], 4 / run.rung.frequency)
    supplies = circuit.wiring.supplies.items()
    return -sum(volts * float(weights @ run.trace.vectors[current][first:]) for current, volts in supplies)


def _simulate(job: Job, steady: SteadyStates, bench: PairCurves | None) -> tuple[SpiceRun, str]:
    circuit = job.circuit
    plan = plan_run(circuit, steady)
    if carry := job.carry:
        start = circuit.reader.start(circuit.network, carry.state, carry.vectors) or carry.burst
        return settle(circuit, plan, job.max_cycles, start), "carried"
    run = shoot(circuit, steady.cold, bench) if not job.cold and steady.cold and _is_sure(circuit, steady) else None
    if run and job.time_settling:
        run = _with_settling_time(job, plan, run)
    try:
        return (run, "seeded") if run else (settle(circuit, plan, job.max_cycles), "cold")
    except ConvergenceError as error:
        if (
            not steady.cold
            or not isinstance(circuit.reader, ParallelPair)
            or (swing := steady.cold.orbit.amplitude) < 2 * circuit.reader.V_dd
        ):
            raise
        raise SimulatorError(
            f"ngspice gave up on the way to a swing of about {swing:.0f} V, which only an ideal tail allows and no "
            "transistor model is made for. Set tail = mirror, give the coils their loss (Rs1, Rs2), or lower I_tail."
        ) from error


def _with_settling_time(job: Job, plan: Plan, run: SpiceRun) -> SpiceRun | None:
    """None if the cold start ends up elsewhere. The 1% band needs far fewer steps than the amplitude does."""
    coarse = replace(plan, steps=plan.steps // 4, cycles=0.8 * plan.cycles)
    cold = settle(job.circuit, coarse, job.max_cycles, tolerance=2e-3).rung
    if not cold.frequency or abs(cold.frequency / (run.rung.frequency or 0) - 1) > 0.01:
        return None
    return replace(run, rung=replace(run.rung, settling_time=cold.settling_time))


def _is_sure(circuit: Circuit, steady: SteadyStates) -> bool:
    # Any other reader's stability is judged on a stand-in for its curves, which is too rough to rely on.
    if not (isinstance(circuit.reader, ParallelPair) or circuit.reader.shape(circuit.network)):
        return False
    return steady.clear and steady.margin > _SURE_MARGIN and bool(steady.cold and steady.cold.damping > _SURE_DAMPING)
