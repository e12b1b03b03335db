"""SPICE's steady state by shooting: a cycle or less at a time in place of a hundred cycles. It runs in a worker.

In a steady state the circuit returns to its start after a period, and a symmetric one after half a period with every
sign reversed. The mismatch is the residual. Newton's method moves the start and ngspice runs again. The seed and the
Jacobian only decide how many shots are needed: the search ends when SPICE's waveform repeats, and the result is
measured on that waveform.

A seed on theory's orbit brings theory's Jacobian. One from a coarse start needs no theory: coarse shots measure it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.curves import PairCurves
from ptspice.numerics import Anderson
from ptspice.solve.cold_start import (
    MOST_STEP_ERROR,
    MOST_STEPS_PER_CYCLE,
    CoarseStart,
    SpiceRun,
    bias_network,
    steps_for_distortion,
    steps_for_orbit,
)
from ptspice.solve.rung import Rung
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.render import COARSE, TIGHT, render_circuit
from ptspice.spice.transient import Trace, transient
from ptspice.theory.floquet import Floquet
from ptspice.theory.network import energy_weights, immittance, ladder_slopes

# Distances are over the size of the swing.
_CLOSE_ENOUGH, _NEARLY, _LINEAR, _LONGEST_STEP, _FURTHEST = 4e-4, 6e-3, 0.1, 0.2, 0.6
_INNER_REPEAT = 5e-4  # how closely the reader's inner nodes must repeat
_INNER_WEIGHT = 4e-3  # the same, over the share of a disturbance that dies in one shot
_NUDGE = 0.015  # to measure the Jacobian by: enough to span how a sharp edge meets the time steps
_REGULARISATION = 0.04
_FINER = 3  # the least that a fine shot's steps outnumber a coarse start's, which span the switching edge
_STEPS_PER_DISTORTION = 2500
_FEW_SHOTS, _MOST_SHOTS = 4, 12
_MOST_UNKNOWNS = 16
_LEAST_CHOKE = 0.1  # of L1. A smaller inductor, such as a lead, forgets its current within the lead-in.
_SPARE = 0.01  # of a half period, run past the expected return
_LONGEST_LEAD = 16  # half periods
_ORDERS = np.arange(1, 16)


@dataclass(frozen=True, eq=False)
class Seed:
    state: Floats
    """The network's."""
    swing: float
    """The amplitude, as volts across C1."""
    half_period: float
    steps: tuple[int, int]
    """In a cycle of a fine shot, and of a coarse one."""
    halves: int
    """Half periods after which the circuit repeats: 1 with every sign reversed, or else 2."""
    lead: float
    """Half periods to wait, for the inner nodes to forget how they were set."""
    vectors: Mapping[str, float]
    follow: Mapping[str, Floats]
    """How each vector moves with the state."""
    guide: Floquet | None = None
    slow: list[dict[str, float]] = field(default_factory=list)
    """The volts that bias capacitors and chokes do not forget, each as a weighted sum of vectors."""


def predicted_seed(circuit: Circuit, guide: Floquet, bench: PairCurves | None) -> Seed:
    """On theory's orbit, where the fundamental of the port variable peaks."""
    orbit, reader, network = guide.orbit, circuit.reader, circuit.network
    gain, storage = orbit.curve.small_signal(orbit.omega)
    state, swing = orbit.states[0, :4], orbit.amplitude / network.per_volt
    vectors, higher = (reader.inner_nodes_at(network, bench, state[0] + more * swing) for more in (0, 0.02))
    follow = {name: np.array([(higher[name] - volts) / (0.02 * swing), 0, 0, 0]) for name, volts in vectors.items()}
    if network.ladders:  # their currents are no unknowns, but follow the four states
        vectors |= dict(zip(network.ladder_vectors, orbit.states[0, 4:].tolist(), strict=True))
        follow |= ladder_slopes(network, orbit.omega)
        guide = Floquet(replace(orbit, tank=network.with_constant_loss(orbit.omega)))
    halves, lead = 1 if reader.symmetric else 2, reader.memory(abs(storage / gain) * orbit.omega / math.pi)
    steps = steps_for_orbit(orbit)
    return Seed(state, swing, math.pi / orbit.omega, (steps, steps // 2), halves, lead, vectors, follow, guide)


def coarse_seed(circuit: Circuit, found: CoarseStart) -> Seed:
    """On the last cycle of a coarse start, where C1's voltage peaks. No reader switches there."""
    network, trace, period = circuit.network, found.trace, 1 / found.tone.frequency
    began = trace.time[-1] - 1.1 * period
    cycle = began + np.arange(64) / 64 * period
    v1, port = (np.fft.rfft(np.interp(cycle, trace.time, trace.states[:, index])) for index in (0, network.port))
    peak = began + (-np.angle(v1[1]) / math.tau % 1) * period

    names, values = list(trace.vectors), np.array(list(trace.vectors.values())).T
    weights = energy_weights(network)[:4]
    # The start-up has moved the state every way, so a fit shows how the circuit's nodes are tied to it.
    scaled, moved = ((each - each.mean(axis=0))[::3] for each in (trace.states * weights, values))
    follow = np.linalg.lstsq(scaled, moved, rcond=1e-3)[0].T * weights
    state = _interpolate(trace.time, trace.states, peak)[0]
    smooth = _smoothed_at(trace.time, np.hstack([trace.states, values]), peak, found.step)
    vectors = dict(zip(names, (smooth[4:] + follow @ (state - smooth[:4])).tolist(), strict=True))

    swing, distortion = found.tone.amplitude / network.per_volt, float(np.linalg.norm(port[2:8]) / abs(port[1]))
    steps = max(steps_for_distortion(distortion), min(round(_FINER * period / found.step), MOST_STEPS_PER_CYCLE))
    # A nearly pure sine needs hardly more steps for its Jacobian than the start had.
    coarse = min(steps // 2, round(max(1.5 * period / found.step, _STEPS_PER_DISTORTION * distortion)))
    slow = _slow_parts(circuit, found.frequency, swing, trace.since(began))
    follows = dict(zip(names, follow, strict=True))
    return Seed(state, swing, 0.5 / found.frequency, (steps, coarse), 2, 1, vectors, follows, slow=slow)


def _slow_parts(
    circuit: Circuit, frequency: float, swing: float, cycle: Mapping[str, Floats]
) -> list[dict[str, float]]:
    """The bias capacitors that take half a cycle or more to settle, and the chokes.

    A swing cuts junctions off, so a time constant at the operating point may be far too short. The other estimate is
    the time that the reader's own current would need to charge the capacitor to the full swing.
    """
    network, bias, parts = circuit.network, bias_network(circuit), []
    resistance = network.Z0 if network.series_reader else 1 / abs(immittance(network, math.tau * frequency))
    for name, seconds in zip(bias.names, bias.time_constants.tolist(), strict=True):
        (plus, minus), farads = circuit.wiring.bias_capacitors[name]
        if max(seconds, resistance * farads) * frequency > 0.5:
            parts.append({node: sign for node, sign in ((plus, 1.0), (minus, -1.0)) if node in cycle})
    coils = (part for part in circuit.reader.drawn_parts if part.kind == "L" and not part.role)
    chokes = (f"{part.name.lower()}#branch" for part in coils if (part.value or 0.0) > _LEAST_CHOKE * network.L1)
    return parts + [{name: swing / peak} for name in chokes if (peak := np.abs(cycle[name]).max())]


class _Shot(NamedTuple):
    trace: Trace
    states: Floats
    """The network's and then the slow ones, over the size of the swing."""


class _Jacobian(NamedTuple):
    begin: float
    """When the lead-in ends."""
    carry: Floats
    """From a change of the start to the change of the state at that time."""
    turn: Floats
    """From a change of the state at that time to its change on the return."""
    multiplier: float
    """How much of the most lasting disturbance is left on the return."""


def shoot(circuit: Circuit, seed: Seed) -> SpiceRun | None:
    """SPICE's stable steady state near `seed`, or None if it is not found."""
    try:
        return _Shooter(circuit, seed).search() if 4 + len(seed.slow) <= _MOST_UNKNOWNS else None
    except ConvergenceError:
        return None


class _Shooter:
    """The unknowns are the changes to the seed's state and to its slow parts, each over the size of the swing."""

    def __init__(self, circuit: Circuit, seed: Seed) -> None:
        self._circuit, self._seed = circuit, seed
        self._weights = (weights := energy_weights(circuit.network)[:4]) / (seed.swing * weights[0])
        self._unknowns, self._span = np.zeros(4 + len(seed.slow)), seed.halves * seed.half_period
        self._fine, self._coarse = (2 * seed.half_period / steps for steps in seed.steps)
        self._finest = 2 * seed.half_period / MOST_STEPS_PER_CYCLE

    def search(self) -> SpiceRun | None:
        seed, lead, jacobian = self._seed, self._seed.lead, None
        # A first shot that is sure to miss may as well be coarse. A short one costs little more with fine steps.
        step = self._coarse if lead > 1 and seed.guide else self._fine
        for count in range(_MOST_SHOTS):
            if jacobian is None:
                jacobian = self._predicted(seed.guide, lead) if seed.guide else self._measured(lead)
                anderson, begin = Anderson(len(self._unknowns) - 1, rcond=0.03), jacobian.begin
            shot = self._fire(self._unknowns, begin, step)
            error = self._distance_to_orbit(shot, begin, jacobian.turn)
            move = anderson.step(self._unknowns, _damped_inverse(jacobian.carry) @ error)
            size = max(np.linalg.norm(error), np.linalg.norm(jacobian.carry @ move) * anderson.informed)
            mismatch = self._inner_mismatch(shot.trace, begin, step)
            if not size < _FURTHEST or abs(self._span / (seed.halves * seed.half_period) - 1) > 0.1:
                return None
            # A reader that still remembers how it was started makes the tank repeat at a wrong amplitude.
            # If Newton's method is slow, the inner nodes act on the tank far more than the Jacobian knows.
            inner_repeat = min(_INNER_REPEAT, _INNER_WEIGHT * (1 - jacobian.multiplier)) / (
                1 if count < _FEW_SHOTS else 5
            )
            is_close = size < _CLOSE_ENOUGH and step == self._fine and begin + self._span <= shot.trace.time[-1]
            if is_close and jacobian.multiplier >= 1:
                return None
            if is_close and mismatch < inner_repeat:
                rung = _measure(self._circuit, shot.trace, begin, self._span, seed.halves)
                run = SpiceRun(rung, self._circuit.reader.stress(shot.trace.since(begin)), shot.trace, None)
                if (seed.guide and run.has_headroom) or self._steps_suffice(error, jacobian):
                    return run
                self._fine = self._finest
            self._unknowns = self._unknowns + move
            # Theory's Jacobian knows nothing of the inner nodes, so no further step with it would help.
            if (is_close and seed.guide) or (size < _NEARLY and mismatch > inner_repeat + size):
                lead, jacobian = 2 * math.ceil(lead), None
                if lead > _LONGEST_LEAD:
                    return None
            if step != self._fine and size < _LINEAR:
                step = self._fine
                anderson.disconnect()
        return None

    def _steps_suffice(self, error: Floats, jacobian: _Jacobian) -> bool:
        """Whether a shot with half the step finds the orbit where the last one did."""
        if self._fine / 2 < self._finest:
            return True
        shot = self._fire(self._unknowns, jacobian.begin, self._fine / 2)
        moved = self._distance_to_orbit(shot, jacobian.begin, jacobian.turn) - error
        return bool(np.linalg.norm(moved) < MOST_STEP_ERROR)

    def _predicted(self, guide: Floquet, lead: float) -> _Jacobian:
        samples, halves = len(guide.orbit.states), self._seed.halves
        ahead, scaled = math.ceil(lead * samples), np.outer(self._weights, 1 / self._weights)
        carry, turn = scaled * guide.carry(0, ahead), scaled * guide.half_turn(ahead)
        begin = ahead / samples * self._seed.half_period
        return _Jacobian(begin, carry, np.linalg.matrix_power(turn, halves), guide.multiplier**halves)

    def _measured(self, lead: float, tries: int = 3) -> _Jacobian:
        """By coarse shots, which take Newton's first step too. After a long one they start again."""
        begin, span = lead * self._seed.half_period, self._span

        def ends(shot: _Shot) -> Floats:
            return np.array([_interpolate(shot.trace.time, shot.states, at) for at in (begin, begin + span)])

        states, rates = ends(shot := self._fire(self._unknowns, begin, self._coarse)).swapaxes(0, 1)
        # A shift along the orbit needs no shot. It neither grows nor dies, and each half period about reverses it.
        rates = rates / np.linalg.norm(rates[0])
        across = np.linalg.svd(rates[:1])[2][1:]
        changes = [
            ends(self._fire(self._unknowns + _NUDGE * each, begin, self._coarse))[:, 0] - states for each in across
        ]
        basis = np.vstack([across, (-1) ** lead * rates[0]])
        carry, later = np.array([*changes, _NUDGE * rates]).transpose(1, 2, 0) @ basis / _NUDGE
        turn = later @ (back := _damped_inverse(carry))
        size = float(np.linalg.norm(error := self._distance_to_orbit(shot, begin, turn)))
        self._unknowns = self._unknowns + back @ error * min(1, _LONGEST_STEP / size)
        if size > _LINEAR and tries > 1:
            return self._measured(lead, tries - 1)
        return _Jacobian(begin, carry, turn, float(np.abs(np.linalg.eigvals(across @ turn @ across.T)).max()))

    def _fire(self, unknowns: Floats, begin: float, step: float) -> _Shot:
        circuit, seed = self._circuit, self._seed
        change, vectors = unknowns[:4] / self._weights, dict(seed.vectors)
        for name, follow in seed.follow.items():
            vectors[name] += float(follow @ change)
        for shares, offset in zip(seed.slow, (unknowns[4:] * seed.swing).tolist(), strict=True):
            vectors |= {name: vectors[name] + offset / share / len(shares) for name, share in shares.items()}
        start = circuit.reader.start(circuit.network, (seed.state + change).tolist(), vectors)
        end = begin + self._span + _SPARE * seed.half_period + 2 * step
        tolerances = TIGHT if step <= self._fine else COARSE
        deck = render_circuit(circuit, step, end, start, saved_from=max(begin - 4 * step, 0), tolerances=tolerances)
        with transient(circuit, deck) as run:
            run.advance(end, pause=False)
            trace = run.trace()
        slow = (sum(share * trace.vectors[name] for name, share in shares.items()) / seed.swing for shares in seed.slow)
        return _Shot(trace, np.column_stack([trace.states * self._weights, *slow]))

    def _distance_to_orbit(self, shot: _Shot, begin: float, turn: Floats) -> Floats:
        """Newton's step from the state at the time `begin` to the periodic one. It corrects the time of return too."""
        origin, sign = _interpolate(shot.trace.time, shot.states, begin)[0], (-1) ** self._seed.halves
        system = np.zeros((len(turn) + 1, len(turn) + 1))
        system[:-1, :-1] = turn - np.eye(len(turn))
        for _ in range(3):
            state, rate = _interpolate(shot.trace.time, shot.states, begin + self._span)
            system[:-1, -1] = system[-1, :-1] = sign * rate * self._span
            *error, stretch = np.linalg.solve(system, np.append(origin - sign * state, 0.0))
            self._span *= 1 + min(max(stretch, -_SPARE), _SPARE)
            if abs(stretch) < 1e-4:
                break
        return np.array(error)

    def _inner_mismatch(self, trace: Trace, begin: float, step: float) -> float:
        columns = np.array([0 * trace.time, *self._circuit.reader.inner_voltages(trace.vectors)]).T
        first, second = (_smoothed_at(trace.time, columns, instant, step) for instant in (begin, begin + self._span))
        return float(np.abs(second - first).max()) / self._seed.swing


def _damped_inverse(matrix: Floats) -> Floats:
    """A disturbance that dies within the lead-in needs no correction, and could take none."""
    return np.asarray(np.linalg.solve(matrix.T @ matrix + _REGULARISATION**2 * np.eye(len(matrix)), matrix.T))


def _smoothed_at(time: Floats, columns: Floats, instant: float, step: float) -> Floats:
    """The mean of two values a step apart. That rejects the trapezoidal rule's ringing from step to step."""
    total = np.zeros(columns.shape[1])
    for at in (instant - step / 2, instant + step / 2):
        after = min(int(time.searchsorted(at)), len(time) - 1)
        share = (at - time[after - 1]) / (time[after] - time[after - 1])
        total += columns[after - 1] * (1 - share) + columns[after] * share
    return total / 2


def _interpolate(time: Floats, states: Floats, instant: float) -> tuple[Floats, Floats]:
    """The state and its rate by a cubic. Newton's step magnifies any error here by about the circuit's Q."""
    left = min(int(time.searchsorted(instant)) - 2, len(time) - 4)
    a, b, c, d = (time[left : left + 4] - instant).tolist()
    values, rates = [], []
    for own, x, y, z in ((a, b, c, d), (b, a, c, d), (c, a, b, d), (d, a, b, c)):
        scale = (own - x) * (own - y) * (own - z)
        values.append(-x * y * z / scale)
        rates.append((x * y + y * z + x * z) / scale)
    state, rate = np.array([values, rates]) @ states[left : left + 4]
    return state, rate


def _measure(circuit: Circuit, trace: Trace, begin: float, span: float, halves: int) -> Rung:
    inside = slice(*trace.time.searchsorted([begin, begin + span]))
    time = np.concatenate([[begin], trace.time[inside], [begin + span]])
    values = np.interp(time, trace.time, trace.states[:, circuit.network.port])
    frequency = halves / (2 * span)
    terms = values * np.exp(-2j * np.pi * frequency * np.outer(_ORDERS[:: 3 - halves], time))
    harmonics = np.abs((terms[:, 1:] + terms[:, :-1]) @ np.diff(time)) / span
    return Rung("settled", float(harmonics[0]), float(frequency), float(np.linalg.norm(harmonics[1:]) / harmonics[0]))
