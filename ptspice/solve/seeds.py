"""Where shooting starts: on the orbit that theory predicts, or on the last cycle of a coarse run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.built_in import Pair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.curves import PairCurves
from ptspice.circuit.network import Network
from ptspice.signals.tone import Tone
from ptspice.solve.plan import steps_for_distortion, steps_for_orbit
from ptspice.solve.scout import Scouted
from ptspice.spice.port_bench import small_signal
from ptspice.theory.floquet import Floquet
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import solve_orbit
from ptspice.theory.network import energy_weights, immittance

GUIDE_TOLERANCE = 5e-3
_ONE_COARSE_SHOT, _COARSE_WHILE_FAR = 0.1, 0.006


@dataclass(frozen=True, eq=False)
class Seed:
    guide: Floquet
    """Gives Newton's method its first Jacobian."""
    state: Floats
    """The network's, where the fundamental of the port variable peaks."""
    half_period: float
    steps: int
    halves: int
    """Half periods after which the circuit repeats: 1 with every sign reversed, or else 2."""
    lead: float
    """Half periods to wait, for the inner nodes to forget how they were set."""
    vectors: Mapping[str, float] = field(default_factory=dict)
    follow: Mapping[str, Floats] = field(default_factory=dict)
    """How each vector moves with the state."""
    slow: Mapping[str, float] = field(default_factory=dict)
    """The nodes of bias capacitors, which do not forget. Each has its time constant in cycles."""
    coarse_until: float | None = None
    """A shot that is sure to miss may as well be coarse: the first, and any that follows a larger miss than this."""


def predicted_seed(circuit: Circuit, guide: Floquet, bench: PairCurves | None) -> Seed:
    orbit, reader = guide.orbit, circuit.reader
    # A mismatched pair has no half-wave symmetry.
    halves, lead = 1 if reader.symmetric else 2, _lead_in(circuit, guide)
    seed = Seed(guide, orbit.states[0], math.pi / orbit.omega, steps_for_orbit(orbit), halves, lead)
    if bench is None:
        return seed
    peak = float(seed.state[0])
    tail, higher = np.interp([peak, 1.02 * peak], bench.y, bench.tail_voltage).tolist()
    vectors = {
        "tail": tail - reader.I_tail * circuit.network.Rs1 / 4,
        "bias": reader.V_dd - float(bench.tail_voltage[0]),
    }
    follow = {"tail": np.array([(higher - tail) / (0.02 * peak), 0, 0, 0])}
    # A short shot costs little more with fine steps, and often needs no second.
    return replace(seed, vectors=vectors, follow=follow, coarse_until=_ONE_COARSE_SHOT if lead > 1 else None)


def _lead_in(circuit: Circuit, guide: Floquet) -> float:
    pair, orbit = circuit.reader, guide.orbit
    if not isinstance(pair, Pair):
        return 0.05
    gain, capacitance = orbit.curve.small_signal(orbit.omega)
    lags = abs(capacitance / gain) * orbit.omega / math.pi
    if pair.transistor.built_in and lags < 0.05:
        # A mirror passes on the common mode, which rings for a while. An ideal tail does not.
        return max(0.05, 4 * lags) if pair.tail == "ideal" else 2
    # Whole half periods, so that the return is looked for at a peak, where the state is smooth.
    return 2 + math.ceil(20 * lags)


def stand_in(tank: Network, curve: GainCurve, frequency: float) -> Floquet | None:
    """The orbit of a rough curve, once its capacitance is changed so that it oscillates at `frequency`."""
    omega = math.tau * frequency
    needed = complex(immittance(tank, omega))
    if not (amplitude := curve.amplitude_for(needed.real)):
        return None
    gain, storage = curve.sine_response(amplitude, omega)
    orbit = solve_orbit(tank, curve.shifted(needed - gain + 1j * omega * storage), omega, amplitude, GUIDE_TOLERANCE)
    return Floquet(orbit) if orbit else None


def scouted_seed(circuit: Circuit, guide: Floquet, found: Scouted) -> Seed:
    tank = circuit.network
    trace, period = found.trace, 1 / found.tone.frequency
    angles = np.arange(64) * (math.tau / 64)
    began = trace.time[-1] - 1.1 * period
    spectrum = np.fft.rfft(np.interp(began + angles / math.tau * period, trace.time, trace.states[:, tank.port]))
    peak = began + (-np.angle(spectrum[1]) / math.tau % 1) * period
    distortion = float(np.linalg.norm(spectrum[2:8]) / abs(spectrum[1]))

    names, values = list(trace.vectors), np.array(list(trace.vectors.values())).T
    weights = energy_weights(tank)
    # The start-up has moved the state every way, so a fit shows how the circuit's nodes are tied to it.
    scaled = (trace.states - trace.states.mean(axis=0)) * weights
    follow = np.linalg.lstsq(scaled, values - values.mean(axis=0), rcond=1e-3)[0].T * weights
    at_peak = smoothed_at(trace.time, np.hstack([trace.states, values]), peak, found.step)
    # Undo the smoothing, as far as it shrinks a sine.
    swing = at_peak[:4] * (math.tau * found.step / period) ** 2 * 0.2
    return Seed(
        guide,
        at_peak[:4] + swing,
        0.5 / found.frequency,
        max(steps_for_orbit(guide.orbit), steps_for_distortion(distortion)),
        halves=2,
        lead=2,
        vectors=dict(zip(names, (at_peak[4:] + follow @ swing).tolist(), strict=True)),
        follow=dict(zip(names, follow, strict=True)),
        slow=_slow_nodes(circuit, found.tone),
        coarse_until=_COARSE_WHILE_FAR,
    )


def _slow_nodes(circuit: Circuit, tone: Tone) -> dict[str, float]:
    """The nodes of bias capacitors that take half a cycle or more to settle, each with that time in cycles.

    A swing cuts junctions off, so the time at the operating point may be far too short. The other estimate is the time
    that the reader's own current would need to charge the capacitor to the full swing.
    """
    tank, wiring = circuit.network, circuit.wiring
    if not wiring.bias_capacitors:
        return {}
    resistance = tank.Z0 if tank.series_reader else 1 / abs(immittance(tank, math.tau * tone.frequency))
    bias = small_signal(circuit).bias
    slow: dict[str, float] = {}
    for name, seconds in zip(bias.names, bias.time_constants.tolist(), strict=True):
        nodes, farads = wiring.bias_capacitors[name]
        if (cycles := max(seconds, resistance * farads) * tone.frequency) > 0.5:
            slow |= {node: max(cycles, slow.get(node, 0)) for node in nodes if node in wiring.vectors}
    return slow


def smoothed_at(time: Floats, columns: Floats, instant: float, step: float) -> Floats:
    """The mean of two values a step apart. That rejects the trapezoidal rule's ringing from step to step."""
    total = np.zeros(columns.shape[1])
    for at in (instant - step / 2, instant + step / 2):
        after = min(int(time.searchsorted(at)), len(time) - 1)
        share = (at - time[after - 1]) / (time[after] - time[after - 1])
        total += columns[after - 1] * (1 - share) + columns[after] * share
    return total / 2
