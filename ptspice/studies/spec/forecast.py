"""A spec's figures by theory alone, in a few milliseconds a point. They guide a search and never decide a verdict."""

import itertools
import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.curves import PairCurves
from ptspice.signals.measure import SETTLING_BAND, envelope
from ptspice.solve.cores import core_count
from ptspice.solve.curves import BENCH_CURRENT, BENCHES_AN_OCTAVE, bench_for, benched_curve, has_pair_bench
from ptspice.spice.port_bench import without_sensor
from ptspice.spice.worker import borrow_worker
from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.region import OperatingPoint
from ptspice.theory.gain import GainCurve, measured_curve
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import reading_error
from ptspice.theory.network import loaded
from ptspice.theory.ode import kicked
from ptspice.theory.startup import cold_cycles, steps_for
from ptspice.theory.steady import steady_states

_FIRST_CYCLES, _MOST_CYCLES = 36, 1500


@dataclass(frozen=True)
class Forecast:
    figures: Figures
    rival_error: float | None = None
    """The law's error in the other mode, where a small change of C1 would start the circuit in that mode."""
    extremes: tuple[Figures, ...] = ()
    """Those of the boards at either end of the spread, where they were asked for."""


class Forecaster:
    """Theory for one reader near one frequency.

    A built-in pair is benched at half-octave steps of current, and its curves are interpolated between them. Any other
    reader is benched again for each new value of its parts.
    """

    def __init__(self, circuit: Circuit, max_settling: float | None, timeout: float, workers: int | None) -> None:
        """Settling is timed only if it has a limit, since that adds half to the work."""
        self._max_settling = max_settling
        self._circuit, self._timeout, self._workers = circuit, timeout, workers or core_count()
        self._benches: dict[int, PairCurves] = {}
        self._blends: dict[float, PairCurves] = {}
        self._curves: dict[object, GainCurve] = {}
        self._supply: float | None = None

    def bench(self, circuits: Iterable[Circuit]) -> None:
        """Run the benches that these circuits need, on all cores."""
        with ThreadPoolExecutor(self._workers) as threads:
            if has_pair_bench(self._circuit):
                steps = {step for circuit in circuits for step in _steps_around(circuit.reader.I_tail)}
                missing = sorted(steps - self._benches.keys())
                self._benches.update(zip(missing, threads.map(self._run_bench, missing), strict=True))
            else:
                list(threads.map(self.curve, dict.fromkeys(circuits)))

    def curve(self, circuit: Circuit) -> GainCurve:
        bench = self._blend(circuit)
        key = circuit.reader.I_tail if bench else without_sensor(circuit)
        if key not in self._curves:
            self._curves[key] = (
                measured_curve(bench).with_load(circuit.reader.Rp1) if bench else benched_curve(circuit, self._timeout)
            )
        return self._curves[key]

    def scale_power(self, curve: GainCurve, power: float) -> None:
        """Only a run gives a netlist's power. From one run, it is taken to follow the reader's output current."""
        self._supply = power / curve.limit if curve.limit > 0 else None

    def forecast(self, board: Circuit, at: OperatingPoint, curve: GainCurve | None = None) -> Forecast:
        """`curve` may be that of a board whose network differs a little, which saves a bench."""
        circuit, curve = at.of(board), curve or self.curve(board)
        steady = steady_states(circuit.network, curve, circuit.reader.kick)
        power = circuit.reader.power or (self._supply and self._supply * curve.limit)
        idle = Figures(at, "no-oscillation", startup_margin=steady.margin, power=power)
        if steady.cold is None:
            return Forecast(idle if steady.margin <= 1 else replace(idle, status="not-settled"))
        orbit, bench = steady.cold.orbit, self._blend(circuit)
        figures = replace(
            idle,
            status="settled",
            amplitude=orbit.amplitude,
            frequency=orbit.frequency,
            error=reading_error(circuit, orbit.amplitude, curve.law_current),
            settling_time=self._max_settling and _settling_time(orbit, circuit.reader.kick, self._max_settling),
            headroom=float(bench.tail_voltage[bench.y <= orbit.amplitude].min()) if bench else None,
        )
        rivals = [] if steady.clear else [other.orbit for other in steady.stable if other is not steady.cold]
        return Forecast(figures, reading_error(circuit, rivals[0].amplitude, curve.law_current) if rivals else None)

    def _run_bench(self, step: int) -> PairCurves:
        circuit = replace(self._circuit, reader=replace(self._circuit.reader, I_tail=_current_at(step)))
        with borrow_worker() as worker:
            return worker.call(bench_for, circuit, timeout=self._timeout)

    def _blend(self, circuit: Circuit) -> PairCurves | None:
        current = circuit.reader.I_tail
        if has_pair_bench(self._circuit) and current not in self._blends:
            self.bench([circuit])
            steps = _steps_around(current)
            share = (current - _current_at(steps[0])) / (_current_at(steps[0] + 1) - _current_at(steps[0]))
            below, above = (vars(self._benches[step]) for step in steps)
            names = [field.name for field in fields(PairCurves) if below[field.name] is not None]
            self._blends[current] = PairCurves(**{n: below[n] + share * (above[n] - below[n]) for n in names})
        return self._blends.get(current)


def _steps_around(current: float) -> tuple[int, int]:
    place = BENCHES_AN_OCTAVE * math.log2(current / BENCH_CURRENT)
    step = math.floor(place + 1e-9)
    return step, math.ceil(place - 1e-9)


def _current_at(step: int) -> float:
    return float(BENCH_CURRENT * 2 ** (step / BENCHES_AN_OCTAVE))


def _settling_time(orbit: Orbit, kick: float, limit: float) -> float:
    """Step a cold start until its envelope has stayed in the band for the last third, or is far past `limit`."""
    tank = loaded(orbit.tank, orbit.curve.sine_response(orbit.amplitude, orbit.omega)[1])
    steps = steps_for(tank, orbit.curve, orbit.amplitude)
    cycles = cold_cycles(tank, orbit.curve, kicked(orbit.tank, kick), steps)
    port: list[float] = []
    count, instant = _FIRST_CYCLES, 0.0
    while count < _MOST_CYCLES:
        for trace in itertools.islice(cycles, count - len(port) // steps):
            port += trace
        time = np.arange(len(port)) * (2 * math.pi / tank.omega1 / steps)
        centres, sizes = envelope(time, port, orbit.frequency)
        outside = centres[np.abs(sizes / sizes[-3:].mean() - 1) > SETTLING_BAND]
        instant = float(outside[-1]) + 0.5 / orbit.frequency if outside.size else float(time[-1])
        if instant < time[-1] * 2 / 3 or instant > 2 * limit:
            break
        count = count * 3 // 2
    return instant
