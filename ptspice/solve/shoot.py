"""SPICE's steady state by shooting: half a cycle at a time in place of a hundred cycles. It runs in a worker.

ngspice starts from the predicted orbit. In a steady state the circuit comes back after half a period with every sign
reversed, so what SPICE's state misses of that tells how far it is from its own steady state. Newton's method moves the
start and ngspice runs again. Theory supplies the first start and the Jacobian, which only decide how many shots are
needed: the search ends when SPICE's waveform repeats, and the result is measured on that waveform.
"""

import math

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.built_in import Pair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.curves import PairCurves
from ptspice.solve.plan import steps_for_orbit
from ptspice.solve.rung import Rung
from ptspice.solve.settle import SpiceRun
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.render import render_circuit
from ptspice.spice.transient import Trace, transient
from ptspice.theory.floquet import Floquet
from ptspice.theory.network import energy_weights

_MOST_SHOTS = 10
_COARSE = 2
_CLOSE_ENOUGH = 4e-4  # the distance left to the steady state, over the size of the reader's own state
_SPARE = 0.01  # of a half period, run past the expected return
_FURTHEST = 0.6  # from the predicted orbit, past which the Jacobian cannot be trusted
_INNER_REPEAT = 5e-4  # of the amplitude
_ORDERS = np.arange(1, 16)


def shoot(circuit: Circuit, guide: Floquet, bench: PairCurves | None, seed_scale: float = 1.0) -> SpiceRun | None:
    """Return SPICE's steady state near `guide`, or None if it is not found. `seed_scale` spoils the start."""
    orbit, reader = guide.orbit, circuit.reader
    weights = energy_weights(circuit.network)
    samples = len(orbit.states)
    # A mismatched pair has no half-wave symmetry, and needs the whole period.
    halves = 1 if reader.symmetric else 2
    lead = math.ceil(_lead_in(circuit, guide) * samples)
    back_to_start = np.linalg.inv(guide.carry(0, lead))
    turn = weights[:, None] * np.linalg.matrix_power(guide.half_turn(lead), halves) / weights

    half_period = math.pi / orbit.omega
    begin, span = lead / samples * half_period, halves * half_period
    fine = 2 * half_period / steps_for_orbit(orbit)
    # ngspice starts a transistor's junctions uncharged, so its first shot always misses and may as well be coarse.
    step = _COARSE * fine if bench else fine
    start = orbit.states[0] * seed_scale
    reader_size = np.linalg.norm((orbit.states[0] * weights)[::2])
    for _ in range(_MOST_SHOTS):
        duration = begin + span + _SPARE * half_period + 2 * step
        if not (initial := reader.start(circuit.network, start.tolist(), _inner_nodes(circuit, bench, start))):
            return None
        try:
            with transient(circuit, render_circuit(circuit, step, duration, initial)) as run:
                run.advance(duration, pause=False)
                trace = run.trace()
        except ConvergenceError:
            return None
        error, span = _distance_to_orbit(trace, begin, span, weights, turn, (-1) ** halves)
        size = np.linalg.norm(error) / reader_size
        if size < _CLOSE_ENOUGH and step == fine and begin + span <= trace.time[-1]:
            if bench and not _inner_nodes_repeat(trace, begin, span, orbit.amplitude):
                return None
            return SpiceRun(
                _measure(circuit, trace, begin, span, halves), reader.stress(trace.since(begin)), trace, None
            )
        if not size < _FURTHEST or abs(span / (halves * half_period) - 1) > 0.1:
            return None
        start, step = start + back_to_start @ (error / weights), fine
    return None


def _lead_in(circuit: Circuit, guide: Floquet) -> float:
    """Half periods to wait, for the pair's inner nodes to forget how they were set."""
    pair, orbit = circuit.reader, guide.orbit
    if not isinstance(pair, Pair):
        return 0.05
    gain, capacitance = orbit.curve.small_signal(orbit.omega)
    lags = abs(capacitance / gain) * orbit.omega / math.pi
    if pair.tail == "ideal" and pair.transistor.built_in and pair.transistor.kind == "mos" and lags < 0.05:
        return max(0.05, 4 * lags)
    # Whole half periods, so that the return is looked for at a peak, where the state is smooth.
    return 2 + math.ceil(20 * lags)


def _inner_nodes(circuit: Circuit, bench: PairCurves | None, state: Floats) -> dict[str, float]:
    if bench is None:
        return {}
    drop = circuit.reader.I_tail * circuit.network.Rs1 / 4
    tail = float(np.interp(abs(state[0]), bench.y, bench.tail_voltage)) - drop
    return {"tail": tail, "bias": circuit.reader.V_dd - float(bench.tail_voltage[0])}


def _inner_nodes_repeat(trace: Trace, begin: float, span: float, amplitude: float) -> bool:
    """A pair that still remembers how it was started makes the tank repeat at a wrong amplitude."""
    tail = trace.vectors["tail"] - (trace.vectors["p"] + trace.vectors["n"]) / 2
    before, after = np.interp([begin, begin + span], trace.time, tail)
    return bool(abs(after - before) < _INNER_REPEAT * amplitude)


def _distance_to_orbit(
    trace: Trace, begin: float, span: float, weights: Floats, turn: Floats, sign: int
) -> tuple[Floats, float]:
    """Newton's step from the state at the time `begin` to the periodic one, and the time that it takes to return."""
    origin = _interpolate(trace, begin)[0] * weights
    system = np.zeros((5, 5))
    system[:4, :4] = turn - np.eye(4)
    for _ in range(3):
        state, rate = _interpolate(trace, begin + span)
        flow = sign * rate * weights * span
        system[:4, 4] = flow
        system[4, :4] = flow
        *error, stretch = np.linalg.solve(system, np.append(origin - sign * state * weights, 0.0))
        span *= 1 + min(max(stretch, -_SPARE), _SPARE)
        if abs(stretch) < 1e-4:
            break
    return np.array(error), span


def _interpolate(trace: Trace, instant: float) -> tuple[Floats, Floats]:
    """The state and its rate by a cubic. Newton's step magnifies any error here by about the circuit's Q."""
    left = min(int(trace.time.searchsorted(instant)) - 2, len(trace.time) - 4)
    times = trace.time[left : left + 4]
    width = times[-1] - times[0]
    coefficients = np.linalg.solve(np.vander((times - instant) / width, increasing=True), trace.states[left : left + 4])
    return coefficients[0], coefficients[1] / width


def _measure(circuit: Circuit, trace: Trace, begin: float, span: float, halves: int) -> Rung:
    inside = slice(*trace.time.searchsorted([begin, begin + span]))
    time = np.concatenate([[begin], trace.time[inside], [begin + span]])
    values = np.interp(time, trace.time, trace.states[:, circuit.network.port])
    frequency = halves / (2 * span)
    terms = values * np.exp(-2j * np.pi * frequency * np.outer(_ORDERS[:: 3 - halves], time))
    harmonics = np.abs((terms[:, 1:] + terms[:, :-1]) @ np.diff(time)) / span
    return Rung("settled", float(harmonics[0]), float(frequency), float(np.linalg.norm(harmonics[1:]) / harmonics[0]))
