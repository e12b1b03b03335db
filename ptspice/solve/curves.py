"""The gain curve that theory uses for a circuit. For transistors this calls the bench, so it runs in a worker."""

import functools
import math
from dataclasses import replace

import numpy as np

from ptspice.circuit.built_in import Pair, ParallelPair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.curves import PairCurves
from ptspice.solve.port_table import port_table, small_signal_gain
from ptspice.spice.pair_bench import pair_curves
from ptspice.spice.port_bench import without_sensor
from ptspice.spice.worker import borrow_worker
from ptspice.theory.equivalent import equivalent_curve
from ptspice.theory.gain import GainCurve, analytic_curve, measured_curve
from ptspice.theory.network import loaded, port_scale
from ptspice.theory.startup import startup_margin

BENCH_CURRENT = 1.78e-3
BENCHES_AN_OCTAVE = 2
"""The currents at which studies share benches."""
_GUIDE_DEGREES = 25.0
_SKETCH_KNEE = 100  # kicks


def gain_curve(circuit: Circuit, fine: bool = False) -> GainCurve:
    """The quickest curve that the reader has: a formula, a built-in pair's static curves, or its port bench.

    Ask for a `fine` one where the curve gives the result itself, and not only a first trial.
    """
    if shape := circuit.reader.shape(circuit.network):
        return analytic_curve(*shape).with_load(circuit.reader.Rp1)
    if has_pair_bench(circuit):
        return measured_curve(bench_for(circuit)).with_load(circuit.reader.Rp1)
    return port_curve(circuit, fine)


def port_curve(circuit: Circuit, fine: bool = False) -> GainCurve:
    """The curve of any reader, from ngspice driving the whole of it at its port."""
    return equivalent_curve(port_table(circuit, fine))


def benched_curve(circuit: Circuit, timeout: float, fine: bool = False) -> GainCurve:
    """`gain_curve`, for a caller outside a worker."""
    if circuit.reader.shape(circuit.network):
        return gain_curve(circuit)
    with borrow_worker() as worker:
        return worker.call(gain_curve, circuit, fine, timeout=timeout)


def has_pair_bench(circuit: Circuit) -> bool:
    """That bench has the pair alone, so it cannot see a stray capacitance between the pair and a series coil."""
    return isinstance(circuit.reader, Pair) and not (circuit.network.series_reader and circuit.network.Cp1)


def bench_for(circuit: Circuit) -> PairCurves:
    """Bench the pair at the circuit's frequency, and again lower down if its capacitance pulls that far."""
    bench, tank = pair_curves(circuit), circuit.network
    if not tank.series_reader and (capacitance := float(bench.storage[0])) > 0.15 * tank.reader_capacitance:
        return pair_curves(replace(circuit, network=loaded(tank, capacitance)))
    return bench


def planning_curve(circuit: Circuit) -> GainCurve:
    """A curve to plan a transient by. It never costs a port bench."""
    if circuit.reader.shape(circuit.network) or has_pair_bench(circuit):
        return gain_curve(circuit)
    return _sketch(without_sensor(circuit))


@functools.lru_cache(maxsize=16)
def _sketch(circuit: Circuit) -> GainCurve:
    """A limiter with the reader's small-signal gain and capacitance. Its amplitude means nothing."""
    omega = circuit.network.omega1
    for _ in range(4):
        gain = small_signal_gain(circuit, omega)
        omega = loaded(circuit.network, storage := -gain.imag / omega).omega1
    knee = _SKETCH_KNEE * circuit.kick
    # As in `loaded`, the tank keeps enough of its own storage to stay passive.
    storage = max(storage, -0.4 * port_scale(circuit.network) / circuit.network.omega1)
    x = np.sinh(np.linspace(0, 8, 200))
    return GainCurve(x * knee, gain.real * knee * np.tanh(x), np.full_like(x, storage))


def guide_curve(circuit: Circuit) -> tuple[GainCurve, PairCurves | None, float]:
    """A curve good enough to start SPICE from, and its bench. Nearby currents and temperatures share one bench.

    The last value is the tail current over the bench's.
    """
    pair = circuit.reader
    if not isinstance(pair, ParallelPair):
        return planning_curve(circuit), None, 1.0
    steps = round(BENCHES_AN_OCTAVE * math.log2(pair.I_tail / BENCH_CURRENT))
    current = BENCH_CURRENT * 2 ** (steps / BENCHES_AN_OCTAVE)
    pair = replace(pair, I_tail=current, temperature=_GUIDE_DEGREES * round(pair.temperature / _GUIDE_DEGREES))
    bench, factor = bench_for(replace(circuit, reader=pair)), circuit.reader.I_tail / current
    return _scaled(bench, factor), bench, factor


def least_tail_current(circuit: Circuit) -> float | None:
    """The least I_tail at which the circuit starts, to about 1%, or None if no current up to 1 A does."""

    def margin(current: float) -> float:
        trial = replace(circuit, reader=replace(circuit.reader, I_tail=current))
        return startup_margin(trial.network, gain_curve(trial))

    # From a modest current, since far too much also stops a pair.
    low = high = min(circuit.reader.I_tail, 4 * BENCH_CURRENT)
    below = above = margin(low)
    while above <= 1:
        low, below, high = high, above, 3 * high
        if high > 3:
            return None
        above = margin(high)
    while below > 1 and low > 1e-9:
        high, above, low = low, below, low / max(3, below)
        below = margin(low)
    for _ in range(6):
        current = low + (high - low) * (1 - below) / (above - below)
        if abs((found := margin(current)) - 1) < 0.003:
            break
        low, below, high, above = (current, found, high, above) if found < 1 else (low, below, current, found)
    return current


@functools.lru_cache(maxsize=16)
def _scaled(bench: PairCurves, factor: float) -> GainCurve:
    return measured_curve(bench).scaled(factor)
