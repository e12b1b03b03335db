"""A reader's gain on the port bench: at one amplitude and frequency, and as a table of both. This runs in a worker."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.curves import PortTable
from ptspice.files.cache import cached
from ptspice.numerics import Anderson, within
from ptspice.spice.engine import ConvergenceError, ngspice_version
from ptspice.spice.port_bench import ORDERS, PortBench, UnsteadyReaderError, latches_at_rest, port_bench, small_signal
from ptspice.spice.render import RELAXED, TIGHT
from ptspice.theory.equivalent import equivalent_curve
from ptspice.theory.gain import GainCurve
from ptspice.theory.network import at_port, loaded, sensor_load, tank_immittance

T = TypeVar("T")

# In units of the tank's own immittance
_LIGHT_DAMPING, _DAMPING = 0.3, 2.0
_LEAST_GAIN = 0.02  # a smaller gain is measured only as finely as this one
_MOST_CANCELLED = 0.3
_SHORT = 1e6  # a load that leaves no overtones

_NOISE_WAIT = 24  # cycles
_PATIENCE = 0.06  # over the tolerance: the cycles at one amplitude after which less is asked
_MOST_PATIENCE, _MOST_OVERTIME = 100, 4  # cycles; times the patience
_MOST_PASSES, _REMEMBERED = 16, 5
_SKIPPING_ERROR, _UNSTEADY = 0.05, 0.15  # of the output
_MOST_SPILL = 3e-3  # of the power
_SINUSOIDAL = 0.25  # distortion
_LONGEST_PASS, _GENTLE_MOVE = 0.3, 0.04  # of the amplitude
_EVEN_HARMONIC_PUSH = 1.3  # once even harmonics grow, they are pushed on by this much at each pass
_NEARLY_ODD = 0.2  # the second harmonic over all overtones
_SYMMETRIC = 3e-3  # the second harmonic over the fundamental
_PER_VOLT = (1.0, 40.0)  # how fast a bias may change the gain: as through a resistor, and at most as through a junction


@dataclass(frozen=True, eq=False)
class Drive:
    """What the reader does at one amplitude and frequency."""

    amplitude: float
    """Of the network's port variable."""
    gain: complex
    """The gain element's output over the port variable, at the fundamental."""
    error: float
    """The gain's, as a share of it."""
    measured: float
    """The amplitude across the real port. It differs from `amplitude` only through the current in a tap."""
    distortion: float
    symmetric: bool
    skips: bool
    """Whether the reader skips pulses. Its gain is then only a rough guide to that of a reader which does not."""
    bias: Floats
    """The slow capacitors' volts."""


class DrivenReader:
    """The reader held at one fundamental, while its overtones and its bias find their balance."""

    def __init__(self, circuit: Circuit, bench: PortBench, tolerance: float) -> None:
        """`tolerance` is relative to the gain element's output, as are all errors here."""
        self._network, self._tap = circuit.network, circuit.wiring.tap_coupling
        self._uneven = any(coil.uneven for coil in circuit.wiring.coils) and not circuit.network.series_reader
        self._bench, self.tolerance = bench, tolerance
        self._overtones = np.zeros(len(ORDERS) - 1, complex)
        """The source's, over the fundamental's phase and the size of the output."""
        self._noise, self._per_volt, self.damping = 0.0, 5.0, _DAMPING
        self._anderson, self.is_gentle = _anderson(), False

    def go_gently(self) -> None:
        """Bring the bias up from rest without overshoot, which can leave a reader in class C skipping pulses."""
        self.is_gentle, self.damping = True, _LIGHT_DAMPING

    def drive(
        self, amplitude: float, omega: float, expected: complex, bias: Floats | None = None, sine: bool = False
    ) -> Drive:
        """Aim for `amplitude`, given the `expected` gain and `bias`. With `sine`, the port is held to a pure sine."""
        if sine:
            self.damping, self._anderson = _DAMPING, _anderson()
        # Noise is found out only by a long wait, so it is remembered. It may belong to one part of the curve, though.
        self._noise *= 0.7
        looks = list(self._passes(amplitude, omega, expected, bias, sine))
        found = looks[-1] if looks[-1].skips else min(looks, key=lambda each: each.error)
        if found.error > _UNSTEADY * (5 if found.skips else 1) or found.distortion > 1:
            self._noise, self.damping, self._anderson = 0.0, _DAMPING, _anderson()
            self._overtones *= 0
            raise UnsteadyReaderError
        # A transistor that snaps shut on a capacitor has harmonics far above the source's, which lose power in the
        # resistor. Such a reader gets a lighter one.
        power = found.amplitude**2 * max(found.gain.real, _LEAST_GAIN * self._network.immittance_scale)
        lost = self._scales(amplitude, expected)[0] * self._bench.spill() / power
        excess = lost / max(_MOST_SPILL, 3 * self.tolerance)
        is_orderly = found.distortion < _SINUSOIDAL and not found.skips
        if excess > 1.5 and self.damping > _LIGHT_DAMPING and is_orderly and not sine:
            self.damping, self._anderson = max(self.damping / excess, _LIGHT_DAMPING), _anderson()
            return self.drive(found.amplitude, omega, found.gain)
        return found

    def _passes(
        self, amplitude: float, omega: float, expected: complex, bias: Floats | None, sine: bool
    ) -> Iterator[Drive]:
        """Yield each look at the bench. Between two it mends the overtones or the bias, or else waits."""
        network, bench, actual = self._network, self._bench, self._bench.unwarped(omega)
        omegas, (damping, size) = bench.warped(actual * ORDERS), self._scales(amplitude, expected)
        own = tank_immittance(network, omegas) - 1j * expected.imag * ORDERS
        # A reader that cancels most of its tank's capacitance at the fundamental need not do so above it.
        own[1:] += 1j * max(expected.imag - _MOST_CANCELLED * network.immittance_scale, 0) * ORDERS[1:]
        load = _SHORT * damping * np.ones(len(ORDERS)) if sine else sensor_load(network, omegas)
        source = np.append(amplitude * (damping + own[0] - expected.real), self._overtones * size * damping)
        fundamental = sensor_load(network, omega)
        sensor = fundamental * amplitude * self._uneven

        def off_balance(currents: Complexes) -> float:
            """How far these currents at the overtones would shift the waveform's edges."""
            return float(np.abs(currents / (load + own) * ORDERS)[1:].max()) / (2 * amplitude)

        bench.apply(actual, source, damping, sensor)
        if bias is not None and np.abs(bias - bench.bias.volts).max(initial=0) * self._per_volt > self.tolerance:
            bench.move_bias(bias - bench.bias.volts)
        bench.bias.restart(0.1 + 0.1 * amplitude / network.per_volt)
        self._anderson.disconnect()
        before, moved, began = None, 0.0, bench.now
        while True:
            bench.noisy = self._noise > self.tolerance
            look, missing = bench.look(self.tolerance * size / damping), 0j
            u, drawn = look.u, damping * look.u - source
            if self._uneven:
                missing = fundamental * (u[0] + bench.uneven() - sensor / sensor_load(network, omega, self._tap))
            # What an uneven coupling adds to the sensor's current counts as the reader's, since the network lacks it.
            across, output = at_port(network, omega, u[0], drawn[0] - self._uneven * (sensor - fundamental * u[0]))
            size = self._scales(abs(across), output / across)[1]
            self._overtones = source[1:] / (size * damping)

            change = float(look.change[0]) * damping / size
            effect = math.inf if before is None else abs(u[0] - before) * damping / size
            if moved and effect > 10 * max(change, self._noise):
                self._per_volt = within(effect / moved, _PER_VOLT)
            # An overtone of the source reaches the fundamental only through the gain element, and so weakly.
            overtones = max(min(off_balance(drawn - load * u), math.inf if moved else effect), abs(missing) / size)
            volts = float(np.abs(bench.bias.step).max(initial=0))
            unbiased = volts * self._per_volt if bench.bias.is_known or look.cycles < _NOISE_WAIT / 3 else 0.0
            port, error = bench.port(), max(change, overtones, unbiased, _SKIPPING_ERROR * look.skips)
            distortion = float(np.linalg.norm(port[1:]) / port[0])
            symmetric = bool(port[1] < _NEARLY_ODD * distortion * port[0])
            gain, measured = output / across, float(port[0])
            yield Drive(abs(across), gain, error, measured, distortion, symmetric, look.skips, bench.bias.volts)

            overtime = (bench.now - began) * omega / math.tau / min(_PATIENCE / self.tolerance, _MOST_PATIENCE)
            limit = max(self.tolerance * max(1, overtime**2), self._noise)
            if error <= limit or overtime > _MOST_OVERTIME or (look.skips and not self.is_gentle):
                return
            if bench.bias.is_known and unbiased > max(limit, 0.3 * overtones):
                volts = min(volts / 2, _GENTLE_MOVE * amplitude / network.per_volt) if self.is_gentle else volts
                bench.move_bias(bench.bias.step * volts / np.abs(bench.bias.step).max())
                self._anderson.disconnect()
                before, moved = u[0], volts
            elif overtones > max(limit, 3 * off_balance(look.change * (damping - load))):
                # Newton's step for each overtone alone, taking the reader there for its tank.
                step = (drawn - load * u) * (damping + own) / (load + own)
                guess, plain = ((each[1:] / amplitude).view(np.float64) for each in (source, step))
                step = np.append(0, amplitude * self._anderson.step(guess, plain).view(np.complex128))
                step /= max(1, np.abs(step / (damping + own)).max() / (_LONGEST_PASS * amplitude))
                source, sensor, before, moved = source + step, sensor + missing, u[0], 0.0
                bench.apply(actual, source, damping, sensor)
            elif look.cycles > _NOISE_WAIT and not look.smooth:
                self._noise = 2 * error
                return

    def breaks_symmetry(self, amplitude: float, omega: float, expected: complex) -> bool:
        """Whether even harmonics grow on this symmetric orbit. If so, later drives start where they level off.

        A hard-driven pair may leave its symmetric orbit for a lopsided one. Newton's method cannot tell, so the bench
        is damped only lightly here, and the overtones follow the reader's own dynamics from a small second harmonic.
        """
        bench, actual = self._bench, self._bench.unwarped(omega)
        load = sensor_load(self._network, bench.warped(actual * ORDERS))
        u: Complexes = np.zeros(len(ORDERS), complex)
        u[1], before, growing = 0.1 * amplitude, math.inf, False
        for count in range(_MOST_PASSES):
            u[0], damping = amplitude, expected.real + _LIGHT_DAMPING * self._network.immittance_scale
            u[1::2] *= _EVEN_HARMONIC_PUSH if growing else 1
            bench.apply(actual, (damping - load) * u, damping)
            u = bench.look().u
            u *= np.exp(-1j * ORDERS * np.angle(u[0]))
            second = float(abs(u[1]))
            if second < (1.1 * before if growing else _SYMMETRIC * amplitude):
                break
            before, growing = second, growing or (count >= 2 and second > before)
        if growing:
            damping, size = self._scales(amplitude, expected)
            self._overtones, self._anderson = ((damping - load) * u)[1:] / (size * damping), _anderson()
        return growing

    def _scales(self, amplitude: float, expected: complex) -> tuple[float, float]:
        """The damping that settles the tank most quickly, and the size of the gain element's output."""
        scale = self._network.immittance_scale
        return self.damping * scale + max(expected.real, 0), amplitude * max(abs(expected), _LEAST_GAIN * scale)


def _anderson() -> Anderson:
    return Anderson(_REMEMBERED, rcond=1e-3)


def on_bench(circuit: Circuit, omega: float, steps: float, tolerance: float, work: Callable[[DrivenReader], T]) -> T:
    """Do `work` on the reader's bench, and again with relaxed tolerances if ngspice gives up."""
    try:
        with port_bench(circuit, omega, steps, TIGHT) as bench:
            return work(DrivenReader(circuit, bench, tolerance))
    except UnsteadyReaderError:
        raise
    except ConvergenceError:
        pass
    with port_bench(circuit, omega, 2 * steps, RELAXED) as bench:
        return work(DrivenReader(circuit, bench, tolerance))


_FREQUENCIES = (0.78, 0.97, 1.35)  # of the running reader's resonance: they span the modes up to k = 0.6
_SPARE_FREQUENCIES, _CLOSEST_ROWS = (1.15, 0.87, 1.05), 0.06
_STEPS = 128.25  # a quarter over, so that the four edges in a window each meet the time steps differently
_TOLERANCE, _FINE_TOLERANCE = 3e-3, 1e-3
_SMALL = 5e-3  # volts
_SURPRISE = 0.03  # of the output: how far a new point may lie from where the last three pointed
_SHORTEST_STEP, _LONGEST_STEP = 0.15, 0.8  # in ln amplitude
_CLOSEST, _BISECTIONS = 0.01, 2
_LINEAR = 0.03  # of the small-signal gain
_BEST_Q, _BEST_REAL_Q = 5000, 250
_FEWEST_POINTS = 6
_KNEE = 100  # kicks


def port_curve(circuit: Circuit, fine: bool) -> GainCurve:
    """Of a circuit without its sensor. It is good to about 0.3%, or if `fine` to 0.03%, for twice the work or more.

    Where the reader rings or skips pulses, or close to a wall, it may be off by a few percent.
    """
    curve = equivalent_curve(cached((circuit, fine, ngspice_version()), lambda: _port_table(circuit, fine)))
    if latches_at_rest(circuit):  # its table begins with the reader running
        curve.small_signal = SmallSignalCurve(circuit).small_signal  # type: ignore[method-assign]
    return curve


class SmallSignalCurve(GainCurve):
    """A limiter with the reader's gain and capacitance at rest. It needs no transient, and its knee means nothing."""

    def __init__(self, circuit: Circuit) -> None:
        found, network, omega = small_signal(circuit), circuit.network, _resonance_at_rest(circuit)
        self._at_rest = found.omegas, np.array([small_signal_gain(circuit, each).real for each in found.omegas])
        self.law_current, gain, knee = found.tail_current, small_signal_gain(circuit, omega), _KNEE * circuit.kick
        # As in `loaded`, the tank keeps enough of its own storage to stay passive.
        storage = max(-gain.imag / omega, -0.4 * network.immittance_scale / network.omega1)
        x = np.sinh(np.linspace(0, 8, 200))
        super().__init__(x * knee, gain.real * knee * np.tanh(x), np.full_like(x, storage))

    def small_signal(self, omega: float) -> tuple[float, float]:
        return float(np.interp(omega, *self._at_rest)), float(self.storage[0])


def small_signal_gain(circuit: Circuit, omega: float) -> complex:
    found, tank = small_signal(circuit), circuit.network
    u, w = at_port(tank, found.omegas, 1.0, -found.immittance)
    return complex(np.interp(omega, found.omegas, w / u))


def _resonance_at_rest(circuit: Circuit) -> float:
    omega = circuit.network.omega1
    for _ in range(4):
        omega = loaded(circuit.network, -small_signal_gain(circuit, omega).imag / omega).omega1
    return omega


def _port_table(circuit: Circuit, fine: bool) -> PortTable:
    network, tolerance = circuit.network, _FINE_TOLERANCE if fine else _TOLERANCE

    def row(omega: float, guide: list[Drive]) -> list[Drive]:
        staircase = functools.partial(_staircase, circuit, omega, fine, switches, guide)
        return on_bench(circuit, omega, _STEPS, tolerance, staircase)

    # A current-fed pair of switches may have no steady small swing. Its table then begins at the full one.
    for switches in (latches_at_rest(circuit), True):
        # A transistor that is on all the time may short a part of the tank, so only the swing shows the real resonance.
        first = _FREQUENCIES[1] * min(math.inf if switches else _resonance_at_rest(circuit), network.omega1)
        try:
            rows = {first: (points := row(first, []))}
            break
        except UnsteadyReaderError:
            if switches or network.series_reader or not circuit.reader.V_dd:
                raise
    running = points[-2] if points[-2].amplitude > points[-1].amplitude / 2 else points[-1]
    resonance = loaded(network, -running.gain.imag / first).omega1
    wanted = sorted(resonance * np.array(_FREQUENCIES), key=lambda omega: -abs(math.log(omega / first)))
    # Far from its resonance a reader may be unsteady, and a row that ends early would spoil the others.
    for omega in map(float, [*wanted, *(resonance * np.array(_SPARE_FREQUENCIES))]):
        if len(rows) < len(_FREQUENCIES) and all(abs(math.log(omega / known)) > _CLOSEST_ROWS for known in rows):
            with contextlib.suppress(UnsteadyReaderError):
                if (found := row(omega, points))[-1].amplitude > running.amplitude / 2:
                    rows[omega] = found
    if len(rows) < len(_FREQUENCIES):
        raise UnsteadyReaderError
    omegas = sorted(rows)
    amplitudes = tuple(np.array([point.amplitude for point in rows[omega]]) for omega in omegas)
    gains = tuple(np.array([point.gain for point in rows[omega]]) for omega in omegas)
    return PortTable(network, np.array(omegas), amplitudes, gains, small_signal(circuit).tail_current)


def _staircase(
    circuit: Circuit, omega: float, fine: bool, switches: bool, guide: list[Drive], reader: DrivenReader
) -> list[Drive]:
    """Raise the amplitude in steps that follow the curve's bends, until no sensor could leave it oscillating.

    `guide` is an earlier row, and shows where the reader is steady. If that was slow to settle, this has fewer points.
    """
    network, scale = circuit.network, circuit.network.immittance_scale
    far_past_supply = max(6 * circuit.reader.V_dd, 20.0) * network.per_volt
    is_sparse = not fine and any(point.error > reader.tolerance for point in guide)

    amplitude, at_rest = _SMALL * network.per_volt, small_signal_gain(circuit, omega)
    if switches:
        amplitude, at_rest = 2 * circuit.reader.V_dd, 0j
    elif guide and guide[0].amplitude > 2 * amplitude:
        amplitude, at_rest = guide[0].amplitude, guide[0].gain
    elif at_rest.real < -_DAMPING * scale:  # switches that rest open
        at_rest = 0j

    def sustains(point: Drive) -> bool:
        best_q = _BEST_Q if point.amplitude < far_past_supply else _BEST_REAL_Q
        return point.gain.real > max(0.9 * float(tank_immittance(network, omega).real), scale / best_q)

    def surprise(point: Drive, known: list[Drive]) -> float:
        size = max(abs(known[-1].gain.real), abs(point.gain), _LEAST_GAIN * scale)
        noise = sum(each.error for each in (point, *known))
        allowed = max(_SURPRISE * (3 if is_sparse else 1), 2 * noise)
        return abs(point.gain - _through(known, point.amplitude)) / size / allowed

    def drive(amplitude: float, near: list[Drive]) -> Drive | None:
        """None where the reader is not steady, as a comparator is not until the drive overcomes its own chatter."""
        gain, bias = near[-1].gain if near else at_rest, None
        if len(near) == 2 and not has_failed:
            gain = _through(near, amplitude)
            # The damping must outweigh the gain, which in a hard switch falls more slowly than a straight line.
            if gain.real < (level := near[1].gain.real * near[1].amplitude / amplitude) and level > scale / 2:
                gain = complex(level, near[1].gain.imag)
            # At a wall the amplitude will fall short of the aim, and the gain with it.
            if amplitude > near[1].amplitude and abs(gain - near[1].gain) > max(scale, abs(near[1].gain)):
                gain = near[1].gain
            share = (amplitude - near[0].amplitude) / (near[1].amplitude - near[0].amplitude)
            bias = near[0].bias + min(share, 4) * (near[1].bias - near[0].bias)
        try:
            return reader.drive(amplitude, omega, gain, bias)
        except UnsteadyReaderError:
            return None

    def between(low: Drive, high: Drive, depth: int) -> list[Drive]:
        """The points that a bend between these two needs."""
        is_narrow = high.amplitude < low.amplitude * (1 + _CLOSEST)
        if not depth or is_narrow or not sustains(low) or (low.skips and high.skips):
            return []
        middle = drive(math.sqrt(low.amplitude * high.amplitude), [low, high])
        if not (middle and _is_above(middle, low) and _is_above(high, middle)):
            return []
        depth = depth - 1 if surprise(middle, [high, low]) > 1 else 0
        return [*between(low, middle, depth), middle, *between(middle, high, depth)]

    points: list[Drive] = []
    step, has_failed = _LONGEST_STEP, False
    while amplitude < far_past_supply * (1 if has_failed else _BEST_REAL_Q):
        try:
            point = drive(amplitude, points[-2:])
            if point and points and not _is_above(point, points[-1]):
                if not sustains(point):
                    break  # a wall: no drive raises the amplitude any more
                point = None
            if point is None and points and sustains(points[-1]) and not (has_failed or guide):
                amplitude, has_failed = math.sqrt(amplitude * points[-1].amplitude), True
                continue
            if point is None:
                further = amplitude * math.exp(_LONGEST_STEP * (1 + has_failed))
                steady = (known.amplitude for known in guide if known.amplitude > 1.5 * amplitude)
                amplitude, has_failed = next(steady, further), True
                continue
            # The threshold of a reader that needs a hard start is no place where it could stay.
            missed = surprise(point, points[-3:]) if points and sustains(points[-1]) else 0
            points += [*(between(points[-1], point, _BISECTIONS) if missed > 3 and not has_failed else []), point]
        except ConvergenceError:
            # Past the supply a model may be driven where it cannot go, and the circuit never does.
            if not points or points[-1].amplitude < circuit.reader.V_dd * network.per_volt:
                raise
            break
        # A reader that is biased off has no gain until the swing turns it on.
        has_run = any(map(sustains, points)) or point.amplitude > far_past_supply
        if len(points) >= _FEWEST_POINTS and has_run and not sustains(point):
            break
        # A point that would not settle was dear, and its neighbours would tell little more.
        shortest = _SHORTEST_STEP * (3 if point.error > 2 * reader.tolerance else 2 if is_sparse else 1)
        step = within(step * min(max(missed, 1e-3) ** (-1 / 3), 1.6), (shortest, _LONGEST_STEP))
        is_bent = abs(point.gain.real - points[0].gain.real) > _LINEAR * abs(points[0].gain)
        if switches or (fine and is_bent and not point.skips):
            step = _SHORTEST_STEP
        amplitude, has_failed = point.amplitude * math.exp(step), False
    if len(points) < _FEWEST_POINTS / 2:
        raise UnsteadyReaderError
    return points


def _is_above(high: Drive, low: Drive) -> bool:
    return high.amplitude > low.amplitude * (1 + _CLOSEST / 10)


def _through(points: list[Drive], amplitude: float) -> complex:
    """The polynomial in ln amplitude through the points' gains."""
    logs = np.log([point.amplitude / amplitude for point in points])
    return complex(np.linalg.solve(np.vander(logs, increasing=True), [point.gain for point in points])[0])
