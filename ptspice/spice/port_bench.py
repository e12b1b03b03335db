"""The port bench: any reader, whole and with its coil, in ngspice without its sensor. This runs in a worker.

Seen from the reader's coil, the sensor is one load across its inductance, or in series with it. The bench puts a
damping resistor and a source there instead. The resistor stops the reader from oscillating, and settles its tank within
three cycles. The source is a sum of harmonics, which are changed while one transient goes on.
"""

import cmath
import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.circuit.circuit import Circuit
from ptspice.spice.bias import SLOW_CYCLES, BiasNetwork, SlowBias, hann_window
from ptspice.spice.engine import ConvergenceError, simulate
from ptspice.spice.render import render_circuit
from ptspice.spice.transient import Transient, transient

ORDERS = np.arange(1, 16)
"""The source's harmonics. Higher ones meet the resistor."""

# In cycles
_LEAD, _WINDOW, _NOISY_WINDOW = 1.5, 2, 6
_LONG_WAIT, _LONGEST_MEMORY = 12, 8
_DURATION = 100_000  # more than any use takes

_MOST_STEPS = 8  # for each that was planned. More are a sign of something far faster than the tank.
_SKIPPING = 0.01  # of the amplitude
_SAMPLES, _TAPS = 24, 5
_DIRECT = 1e-6  # Hz


class UnsteadyReaderError(ConvergenceError):
    """The reader has no steady response to a steady drive, so theory can say nothing of it."""

    def __str__(self) -> str:
        return (
            "the reader does not settle on its test bench, where its tank is damped. It may oscillate far above the "
            "tank's frequency, or its bias may make it pulse"
        )


@dataclass(frozen=True, eq=False)
class SmallSignal:
    """The reader at its operating point."""

    omegas: Floats
    immittance: Complexes
    """Of the whole reader, where the sensor would load it."""
    bias: BiasNetwork
    tail_current: float | None


class Look(NamedTuple):
    """The bench at one pause."""

    u: Complexes
    """The harmonics at the coil's inductance, in the phase of the source."""
    change: Floats
    """How far each may still move."""
    smooth: bool
    """Whether that change is a drift, and not the noise of edges that meet the time steps differently in each cycle."""
    skips: bool
    """Whether each cycle differs from the last, as when a transistor in class C conducts only in every other one."""
    cycles: float
    """Since the bench was last changed."""


def without_sensor(circuit: Circuit) -> Circuit:
    """One circuit for all that differ only in their sensor, so that they share their benches."""
    tank = circuit.network
    sensor = {"L2": tank.L1, "C2": tank.C1, "R2": tank.Z0, "Rs2": 0.0, "Cp2": 0.0, "k": 1e-9}
    return replace(circuit, network=replace(tank, series_sensor=False, sensor=(), heat=None, **sensor))  # type: ignore[arg-type]


def small_signal(circuit: Circuit) -> SmallSignal:
    return _small_signal(without_sensor(circuit))


@functools.lru_cache(maxsize=16)
def _small_signal(circuit: Circuit) -> SmallSignal:
    wiring, omegas = circuit.wiring, circuit.network.omega1 * np.geomspace(0.1, 2, 27)
    damping = 2 * circuit.network.immittance_scale
    with simulate(_deck(circuit, 1.0, 1.0, damping)) as simulation:

        def across(nodes: tuple[str, str]) -> complex:
            plus, minus = (0j if node == "0" else simulation.phasor(node)[0] for node in nodes)
            return complex(plus - minus)

        simulation.command("op")
        tail = sum(abs(float(simulation.real(name)[0])) for name in wiring.tail_currents)
        responses, resistances = [], []
        for frequency in omegas / math.tau:
            simulation.command(f"ac lin 1 {frequency:.15g} {frequency:.15g}")
            responses.append(across(("bench_u", "0")))
        simulation.command("alter isource1 acmag=0")
        for name in wiring.bias_capacitors:
            simulation.command(f"alter i{name.lower()} acmag=1")
            simulation.command(f"ac lin 1 {_DIRECT} {_DIRECT}")
            resistances.append([across(nodes).real for nodes, _ in wiring.bias_capacitors.values()])
            simulation.command(f"alter i{name.lower()} acmag=0")
    farads = np.array([value for _, value in wiring.bias_capacitors.values()])
    matrix = np.array(resistances).reshape(len(farads), len(farads)).T
    bias = BiasNetwork(tuple(wiring.bias_capacitors), matrix, matrix.diagonal() * farads)
    return SmallSignal(omegas, 1 / np.array(responses) - damping, bias, tail or None)


def latches_at_rest(circuit: Circuit) -> bool:
    """Whether its transistors rest fully on, across the tank, so that only the netlist's own start gets it going."""
    network = circuit.network
    if network.series_reader or not circuit.reader.has_own_start:
        return False
    at_rest = small_signal(circuit)
    return bool(np.interp(network.omega1, at_rest.omegas, at_rest.immittance.real) > network.immittance_scale)


class PortBench:
    """One running transient."""

    def __init__(self, run: Transient, step: float, slow: BiasNetwork, start_duration: float) -> None:
        self._run, self._step, self._start_duration = run, step, start_duration
        self.bias = SlowBias(run, slow)
        self.noisy = False
        """Whether to average over a longer window."""
        self._time = self._waveform = np.zeros(1)
        self._changed = self._phase = self._omega = self._window = 0.0
        self._u = np.zeros(len(ORDERS), complex)
        self._memory = 0.0
        """The time constant of the slowest drift that was seen, in cycles."""

    @property
    def now(self) -> float:
        return float(self._time[-1])

    def warped(self, omega: Any) -> Floats:
        """The trapezoidal rule makes every coil and capacitor act as it would at this slightly higher frequency."""
        return np.asarray(2 / self._step * np.tan(omega * self._step / 2))

    def unwarped(self, omega: float) -> float:
        return 2 / self._step * math.atan(omega * self._step / 2)

    def apply(self, omega: float, source: Complexes, damping: float, sensor: complex = 0j) -> None:
        """Drive the reader with the harmonics `source`.

        `sensor` is the fundamental of the sensor's current, which only windings that couple unevenly need.
        """
        # A new frequency takes over the old one's phase, so that the fundamental does not jump.
        self._phase, self._omega = self._phase + (self._omega - omega) * self.now, omega
        self._run.simulation.command(f"alter gdamping gain={damping:.12g}")
        for order, term in zip(ORDERS.tolist(), source.tolist(), strict=True):
            self._set_sine(f"isource{order}", order, term)
        if sensor:
            self._set_sine("iuneven", 1, sensor)
        if self.now < self._start_duration:
            self._time = self._run.advance(self._start_duration)
        self._forget()

    def move_bias(self, volts: Floats) -> None:
        self.bias.move(volts, self.now, math.pi / self._omega)
        self._forget()

    def look(self, negligible: float = math.inf) -> Look:
        """Run on, for longer each time since the last change. A drift above `negligible` makes later looks wary."""
        period, shortest = math.tau / self._omega, _NOISY_WINDOW if self.noisy else _WINDOW
        cycles = (self.now - self._changed) / period
        cycles = max(shortest + _LEAD, cycles + 1, 1.4 * cycles)
        time = self._time = self._run.advance(self._changed + cycles * period)
        if len(time) > _MOST_STEPS * cycles * period / self._step:
            raise UnsteadyReaderError
        self._waveform, is_long = self._run.simulation.real("bench_u"), cycles > _LONG_WAIT + shortest - _WINDOW
        count = min(int(cycles - shortest - _LEAD), _SAMPLES) if is_long else 3
        lag = max(0.5, (cycles - shortest - _LEAD) / count)
        self._window = max(shortest, int(lag + 1)) * period
        series = np.array([self._harmonics(self._waveform, self.now - back * lag * period) for back in range(count)])
        slope, bend = (np.linalg.norm(np.diff(series, each, 0), axis=0) / math.sqrt(count - each) for each in (1, 2))
        smooth = bool(bend[0] < 0.7 * slope[0])
        if smooth and slope[0] > negligible * lag / 2:
            self._memory = min(max(self._memory, lag * slope[0] / (bend[0] + 1e-300)), _LONGEST_MEMORY)
        if is_long:
            before, self._u = self._u, _limit_of(series)
            change = np.abs(self._u - before)
        else:
            self._u, horizon = series[0], self._memory / lag
            change = np.abs(series[0] - series[1]) * max(1, horizon) + bend * horizon**2 * (horizon > 4)
        # A longer wait allows a longer window, which averages out how sharp edges meet the time steps.
        self._window = max(shortest, cycles // 3) * period
        self.bias.survey(time, self._window, max(0.5, (cycles - shortest - _LEAD) / 5) * period, period)
        return Look(self._u, change, smooth, is_long and not smooth and self._differs(period), cycles)

    def port(self) -> Floats:
        """The amplitudes in the waveform that users see, which has the drop in the coil's resistance too."""
        port, u = (self._harmonics(each, self.now) for each in (self._run.port_variable(), self._waveform))
        return np.asarray(np.abs(port * self._u[0] / u[0]))

    def spill(self) -> float:
        """The sum of the squares of u's harmonics above the source's."""
        harmonics = self._harmonics(self._waveform, self.now, 3 * len(ORDERS))
        return float(np.linalg.norm(harmonics[len(ORDERS) :])) ** 2

    def uneven(self) -> complex:
        """The fundamental that the sensor feels beyond u."""
        return complex(self._harmonics(self._run.simulation.real("bench_uneven_u"), self.now)[0])

    def _differs(self, period: float) -> bool:
        last = self.now - np.linspace(0, 4 * period, 256)
        now, before = (np.interp(last - back, self._time, self._waveform) for back in (0, period))
        return bool(np.std(now - before) > _SKIPPING * abs(self._u[0]))

    def _forget(self) -> None:
        self._run.simulation.skipped += len(self._time) - 1
        self._time, self._changed = self._time[-1:], self.now

    def _set_sine(self, name: str, order: int, term: complex) -> None:
        degrees = (math.degrees(order * self._phase + cmath.phase(term)) + 90) % 360
        sine = f"0 {abs(term):.15g} {order * self._omega / math.tau:.17g} 0 0 {degrees:.15g}"
        self._run.simulation.command(f"alter @{name}[sin] = [ {sine} ]")

    def _harmonics(self, values: Floats, end: float, count: int = len(ORDERS)) -> Complexes:
        first, weights = hann_window(self._time, end, self._window)
        turns = np.exp(-1j * (self._omega * self._time[first:] + self._phase))
        return np.asarray(2 * (weights * values[first:]) @ np.vander(turns, count + 1, increasing=True)[:, 1:])


def _limit_of(series: Complexes) -> Complexes:
    """Where these rows, the latest first, are heading. A choke may ring for far longer than is worth waiting.

    A filter that passes a constant unchanged is fitted to leave the least variation. It cancels whatever rings or
    decays, and where there is only noise it takes the mean.
    """
    stride = max(len(series) // (2 * _TAPS - 2), 1)
    taps = np.lib.stride_tricks.sliding_window_view(series, stride * (_TAPS - 1) + 1, axis=0)[:, :, ::stride]
    varying = (taps - taps.mean(axis=0))[:, :3].reshape(-1, _TAPS)
    covariance = (varying.conj().T @ varying).real
    weights = np.linalg.solve(covariance + (1e-7 * covariance.trace() + 1e-100) * np.eye(_TAPS), np.ones(_TAPS))
    return np.asarray(taps.mean(axis=0) @ weights / weights.sum())


@contextlib.contextmanager
def port_bench(circuit: Circuit, omega: float, steps: float, tolerances: str) -> Iterator[PortBench]:
    """Start the bench, with `steps` time steps in a cycle of `omega`."""
    circuit, period = without_sensor(circuit), math.tau / omega
    step, own_start = float(f"{period / steps:.4g}"), latches_at_rest(circuit)
    start_duration = circuit.reader.start_duration(circuit.network) if own_start else 0.0
    slow = small_signal(circuit).bias.slower_than(SLOW_CYCLES * period)
    context = {"tolerances": tolerances, "adjustable": bool(slow), "own_start": own_start}
    with transient(circuit, _deck(circuit, step, start_duration + _DURATION * period, 1.0, **context)) as run:
        yield PortBench(run, step, slow, start_duration)


def _deck(circuit: Circuit, step: float, duration: float, damping: float, **context: Any) -> str:
    return render_circuit(circuit, step, duration, stimulus="bench", harmonics=len(ORDERS), damping=damping, **context)
