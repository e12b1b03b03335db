"""One operating point, up the ladder. `evaluate` is the job that every command gives to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.curves import PairCurves
from ptspice.errors import SimulatorError
from ptspice.signals.measure import Status
from ptspice.solve.curves import gain_curve, guide_curve
from ptspice.solve.plan import Plan, plan_run
from ptspice.solve.predict import Predictor, ideal_rung
from ptspice.solve.rung import RUNGS, Rung
from ptspice.solve.settle import SpiceRun, settle
from ptspice.solve.shoot import shoot
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.transient import Stress, Trace, start_at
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
    nodes: Mapping[str, float]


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
    """Whether the pair lags so much that harmonic balance may be off by a percent or more."""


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

    @property
    def top(self) -> Rung:
        """The highest rung that was asked for."""
        return self.rungs[max(self.rungs, key=RUNGS.index)]

    @property
    def status(self) -> Status:
        return self.top.status


def evaluate(job: Job) -> Point:
    circuit = job.circuit
    if job.rungs == ("ideal",):
        return Point({"ideal": ideal_rung(circuit, None)})
    predicted = [name for name in RUNGS[:-1] if name in job.rungs]
    # Only a seeded run may lean on a shared bench, so that no SPICE result depends on which other rungs were asked for.
    seeded = "spice" in job.rungs and not job.cold
    curve, bench = guide_curve(circuit) if seeded else (gain_curve(circuit), None)
    steady = steady_states(circuit.network, curve, circuit.pair.kick, _GUIDE_TOLERANCE if seeded else TOLERANCE)
    run, start = _simulate(job, steady, bench) if "spice" in job.rungs else (None, None)

    rungs, theory = {}, None
    if predicted:
        if seeded:
            curve = gain_curve(circuit)
            steady = steady_states(circuit.network, curve, circuit.pair.kick)
        predictor = Predictor.near(circuit, curve, steady, run.rung.frequency if run else None)
        rungs = {name: predictor.rung(name, job.max_cycles) for name in predicted}
        states = tuple(Rung("settled", state.orbit.amplitude, state.orbit.frequency) for state in steady.stable)
        theory = Theory(steady.margin, predictor.storage, states, bool(predictor.orbit and predictor.orbit.slow_pair))
    if run is None:
        return Point(rungs, theory)
    trace = run.trace
    end = Carry(tuple(trace.states[-1].tolist()), {name: float(volts[-1]) for name, volts in trace.nodes.items()})
    return Point(
        rungs | {"spice": run.rung}, theory, run.stress, start, run.plan, end, trace if job.keep_trace else None
    )


def _simulate(job: Job, steady: SteadyStates, bench: PairCurves | None) -> tuple[SpiceRun, str]:
    circuit = job.circuit
    plan = plan_run(circuit, steady)
    if job.carry:
        start = start_at(circuit, np.array(job.carry.state), job.carry.nodes)
        return settle(circuit, plan, job.max_cycles, start), "carried"
    run = shoot(circuit, steady.cold, bench) if not job.cold and steady.cold and _is_sure(circuit, steady) else None
    if run and job.time_settling:
        run = _with_settling_time(job, plan, run)
    try:
        return (run, "seeded") if run else (settle(circuit, plan, job.max_cycles), "cold")
    except ConvergenceError as error:
        if not steady.cold or circuit.pair.series or (swing := steady.cold.orbit.amplitude) < 2 * circuit.pair.V_dd:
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
    # The stability of a series pair is judged on a stand-in for its curves, which is too rough to rely on.
    if circuit.pair.series and circuit.pair.transistor:
        return False
    return steady.clear and steady.margin > _SURE_MARGIN and bool(steady.cold and steady.cold.damping > _SURE_DAMPING)
