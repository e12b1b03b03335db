"""A plain transient, continued until SPICE's own waveform has settled, died or kept beating. It runs in a worker."""

from dataclasses import dataclass, replace

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.signals.measure import Measurement, measure
from ptspice.solve.plan import Plan
from ptspice.solve.predict import CONVERGED
from ptspice.solve.rung import Rung
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.render import Start
from ptspice.spice.transient import Stress, Trace, transient

_EARLIEST_LOOK = 24
_LATEST_FIRST_LOOK = 150  # theory's slowest disturbance may be one that the start never excites
_AT_REST = 30  # kicks; a mismatched pair rests a little off zero
GROWTH = 1.25
MOST_POINTS = 1_500_000
# Two modes can beat for long and still part, so beating is believed only after this many cycles.
BEATING_CYCLES = 300


@dataclass(frozen=True)
class SpiceRun:
    rung: Rung
    stress: Stress | None
    trace: Trace
    plan: Plan | None
    """None for a run that was found by shooting."""


def settle(
    circuit: Circuit, plan: Plan, max_cycles: int, start: Start | None = None, tolerance: float = CONVERGED
) -> SpiceRun:
    """Run from `start`, or from the operating point with a kick."""
    try:
        found, trace = _run(circuit, plan, max_cycles, start, tolerance)
    except ConvergenceError:
        plan = plan.relaxed()
        found, trace = _run(circuit, plan, max_cycles, start, tolerance)
    if found.frequency and found.frequency > 1.15 * plan.frequency:
        # SPICE took a higher mode than was planned for, so its steps were too long.
        plan = replace(plan, frequency=found.frequency)
        found, trace = _run(circuit, plan, max_cycles, start, tolerance)
    return SpiceRun(
        Rung.of(found), trace.stress(trace.time[-1] - 1.5 / (found.frequency or plan.frequency)), trace, plan
    )


def _run(
    circuit: Circuit, plan: Plan, max_cycles: int, start: Start | None, tolerance: float
) -> tuple[Measurement, Trace]:
    most = min(max_cycles, MOST_POINTS / plan.steps)
    cycles, before = min(max(_EARLIEST_LOOK, plan.cycles), _LATEST_FIRST_LOOK, most), ""
    with transient(circuit, plan.deck(circuit, 1.05 * most, start)) as run:
        while True:
            time = run.advance(cycles / plan.frequency)
            waveform = run.port_variable()
            if start is None and abs(waveform[0]) > _AT_REST * circuit.kick:
                # ngspice falls back on a transient to find its operating point, and ends that in mid-swing.
                raise ConvergenceError("ngspice found no operating point to start from. Check the device model.")
            found = measure_run(circuit, time, waveform, tolerance)
            if cycles >= most or _is_final(found.status, before, cycles, plan):
                return found, run.trace()
            cycles, before = min(GROWTH * cycles, most), found.status


def measure_run(circuit: Circuit, time: Floats, waveform: Floats, tolerance: float = CONVERGED) -> Measurement:
    """Measure a simulated waveform, which is dead once it has fallen far below the kick."""
    return measure(time, waveform, tolerance=tolerance, floor=circuit.kick / 1000)


def _is_final(status: str, before: str, cycles: float, plan: Plan) -> bool:
    if status == "no-oscillation":
        # A slow start can hide under the kick's own decay.
        return not plan.starts or (before == status and cycles > 3 * plan.cycles)
    if status == "multi-tone":
        return before == status and cycles > max(BEATING_CYCLES, 2 * plan.cycles)
    return status != "not-settled"
