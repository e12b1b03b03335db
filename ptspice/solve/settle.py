"""A plain transient, continued until SPICE's own waveform has settled, died or kept beating. It runs in a worker."""

from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.reader import Start, Stress
from ptspice.signals.measure import Measurement, measure
from ptspice.solve.plan import Plan
from ptspice.solve.predict import CONVERGED
from ptspice.solve.rung import Rung
from ptspice.spice.bias import SlowBias
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.port_bench import small_signal
from ptspice.spice.render import Burst
from ptspice.spice.transient import Trace, transient

_EARLIEST_LOOK = 24
_LATEST_FIRST_LOOK = 150  # theory's slowest disturbance may be one that the start never excites
_AT_REST = 30  # kicks; a mismatched pair rests a little off zero
LONGEST_WAIT = 60  # cycles in a bias network's time constant; a slower one is moved to its end
_CALM_CYCLES = 10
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
    skipped: float = 0.0
    """The time constant of a bias network that was moved to its end instead of waited for."""


def settle(
    circuit: Circuit, plan: Plan, max_cycles: int, start: Start | Burst | None = None, tolerance: float = CONVERGED
) -> SpiceRun:
    """Run from `start`, or from the operating point with a kick."""
    try:
        found, trace, skipped = _run(circuit, plan, max_cycles, start, tolerance)
    except ConvergenceError:
        plan = plan.relaxed()
        found, trace, skipped = _run(circuit, plan, max_cycles, start, tolerance)
    if found.frequency and found.frequency > 1.15 * plan.frequency:
        # SPICE took a higher mode than was planned for, so its steps were too long.
        plan = replace(plan, frequency=found.frequency)
        found, trace, skipped = _run(circuit, plan, max_cycles, start, tolerance)
    stress = circuit.reader.stress(trace.since(trace.time[-1] - 1.5 / (found.frequency or plan.frequency)))
    return SpiceRun(Rung.of(found), stress, trace, plan, skipped)


def _run(
    circuit: Circuit, plan: Plan, max_cycles: int, start: Start | Burst | None, tolerance: float
) -> tuple[Measurement, Trace, float]:
    most = min(max_cycles, MOST_POINTS / plan.steps)
    cycles, before = min(max(_EARLIEST_LOOK, plan.cycles), _LATEST_FIRST_LOOK, most), ""
    slow = (
        small_signal(circuit).bias.slower_than(LONGEST_WAIT / plan.frequency)
        if circuit.wiring.bias_capacitors
        else None
    )
    calm = _CALM_CYCLES / plan.frequency
    with transient(circuit, plan.deck(circuit, 1.05 * most, start, adjustable=bool(slow))) as run:
        bias, moved = SlowBias(run, slow) if slow else None, 0.0
        while True:
            time = run.advance(cycles / plan.frequency)
            waveform = run.port_variable()
            if start is None:
                check_rest(circuit, waveform)
            first = time.searchsorted(moved / plan.frequency)
            found = measure_run(circuit, time[first:], waveform[first:], tolerance)
            wait = (GROWTH - 1) * (cycles - moved)
            if bias and cycles < most and _is_calm(time, waveform, plan) and bias.move(calm, calm):
                moved, wait = cycles, 3 * _CALM_CYCLES
            elif cycles >= most or _is_final(found.status, before, cycles, plan):
                if slow and moved:
                    return replace(found, settling_time=None), run.trace(), float(slow.time_constants.max())
                return found, run.trace(), 0.0
            cycles, before = min(cycles + wait, most), found.status


def check_rest(circuit: Circuit, waveform: Floats) -> None:
    """ngspice falls back on a transient to find its operating point, and may end that in mid-swing."""
    if circuit.reader.balanced_at_rest and abs(waveform[0]) > _AT_REST * circuit.kick:
        raise ConvergenceError("ngspice found no operating point to start from. Check the device model.")


def _is_calm(time: Floats, waveform: Floats, plan: Plan) -> bool:
    """Whether the start-up is over, so that only the bias can still be moving the amplitude."""
    edges = time.searchsorted(time[-1] - np.array([2, 1]) * _CALM_CYCLES / plan.frequency)
    earlier, later = (np.ptp(part) for part in np.split(waveform, edges)[1:])
    return bool(abs(later - earlier) < 0.02 * later)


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
