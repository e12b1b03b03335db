"""The result of a cold start, without waiting for it. It runs in a worker.

Shooting finds a steady state in a few cycles, but it would find one that the circuit never reaches just as well. So a
start from the kick chooses the mode first. The cheapest start is tried first: theory's, then a coarse one in SPICE,
then a finer one. Each is believed only if it takes the same mode with C1 off by a detuning margin, which exceeds its
own error. The last resort is the full cold start itself, stopped as soon as its mode is plain.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.curves import PairCurves
from ptspice.circuit.network import Network
from ptspice.signals.tone import Tone
from ptspice.solve import cold_start
from ptspice.solve.cold_start import CoarseStart, Plan, SpiceRun
from ptspice.solve.shooting import coarse_seed, predicted_seed, shoot
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.render import COARSE, Burst
from ptspice.theory import startup
from ptspice.theory.floquet import Floquet
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import solve_orbit
from ptspice.theory.modes import same_mode
from ptspice.theory.network import loaded, polynomials
from ptspice.theory.steady import C1_MARGIN, steady_states

# The start-up margin under which a detuned start may grow where the true one would not. Theory needs more.
_LEAST_MARGIN, _LEAST_MARGIN_FOR_THEORY = 1.1, 1.25
# Theory alone vouches for an orbit with this much damping. Less will do once a start has all but settled on it.
_LEAST_DAMPING, _LEAST_SEEN_DAMPING = 0.05, 0.015
_SETTLED_SPREAD = 0.012
_ORBIT_TOLERANCE, _MOST_CURVE_ERROR = 5e-3, 2e-3
_WIDEST_DETUNING = 0.05  # of C1
_COARSE_STARTS = (1.2, 0.004, 0.04), (3.6, 0.0008, 0.02)
"""Each one's steps over the fewest that follow a start, its detuning margin at a weak coupling, and the spread at which
it counts as settled."""
_FIRST_LOOK = 14  # cycles


@dataclass(frozen=True, eq=False)
class Guide:
    """A gain curve good enough to start SPICE from."""

    curve: GainCurve
    bench: PairCurves | None = None
    """The bench of a built-in pair that the curve came from."""


def fast_steady_state(
    circuit: Circuit, guide: Guide, max_cycles: int, time_settling: bool, on: tuple[Burst, Tone] | None = None
) -> SpiceRun | None:
    """Where a cold start ends, or where the burst in `on` leads. None where only a full run can tell."""
    search = _Search(circuit, guide, max_cycles)
    with contextlib.suppress(ConvergenceError, _UndecidedError):
        if search.margin < 1:
            return search.dying_start()
        # Shooting sets the four states of two plain resonators.
        network, zeros = circuit.network, dict.fromkeys(circuit.wiring.vectors, 0.0)
        if network.sensor_branches or not circuit.reader.start(network, (0, 0, 0, 0), zeros):
            return None
        if on:
            return search.on_mode(*on)
        if run := search.by_theory() or search.by_spice():
            return search.checked(run, time_settling)
    return None


class _UndecidedError(Exception):
    """A start that does not close in on one tone will not do so at finer steps either."""


class _Search:
    def __init__(self, circuit: Circuit, guide: Guide, max_cycles: int) -> None:
        self._circuit, self._network, self._max_cycles = circuit, circuit.network, max_cycles
        self._curve, self._bench, curve = guide.curve, guide.bench, guide.curve
        self.margin = startup.startup_margin(self._network, curve)
        self._amplitude = curve.amplitude_for(curve.slope / max(self.margin, _LEAST_MARGIN)) or curve.knee
        self._at_rest = loaded(self._network, curve.small_signal(self._network.omega1)[1])
        self._has_theory = bool(guide.bench or circuit.reader.shape(self._network))
        self._orbits: list[Floquet] = []
        self._shot_at: Floquet | None = None
        self._too_wide = math.inf
        """A detuning that is known to change the mode."""

    def dying_start(self) -> SpiceRun | None:
        """Under the trapezoidal rule a small swing dies at any time step if it dies at all, so a long one will do."""
        plan = Plan(cold_start.highest_mode(self._at_rest), startup.STEPS_PER_CYCLE, 30, False, COARSE)
        run = None if self._circuit.reader.has_own_start else cold_start.settle(self._circuit, plan, self._max_cycles)
        return run if run and run.rung.status == "no-oscillation" and not run.relaxed else None

    def by_theory(self) -> SpiceRun | None:
        if not self._has_theory or self.margin < _LEAST_MARGIN_FOR_THEORY:
            return None
        detuning = startup.detuning_margin(self._network, self._curve, self._amplitude)
        detuning += 0 if self._circuit.reader.symmetric else C1_MARGIN  # theory's pair is matched
        if detuning > _WIDEST_DETUNING:
            return None

        def start(network: Network) -> Tone | None:
            tones = startup.cold_tones(network, self._curve, self._circuit.reader.kick, self._amplitude)
            return next((tone for tone in tones if self._is_plain(tone, tone.spread < _SETTLED_SPREAD)), None)

        if tone := startup.robust_mode(self._network, detuning, startup.likely_side(self._network, self._curve), start):
            run = self._shoot_at(self._sure_orbit(tone))
            return run and replace(run, chosen_by="theory")
        self._too_wide = detuning
        return None

    def on_mode(self, burst: Burst, tone: Tone) -> SpiceRun | None:
        if self._has_theory:
            return self._shoot_at(self._sure_orbit(tone, _LEAST_SEEN_DAMPING))
        if self._has_slow_bias():
            return None
        plan, settled = Plan(tone.frequency, cold_start.STEPS_PER_CYCLE, _FIRST_LOOK, True), _COARSE_STARTS[0][2]
        found = cold_start.coarse_start(
            self._circuit, plan.coarse(), self._max_cycles, lambda _, spread: spread < settled, burst
        )
        return self._shoot_from(found) if found else None

    def by_spice(self) -> SpiceRun | None:
        if self.margin < _LEAST_MARGIN or self._has_slow_bias():
            return None
        for found in filter(None, self._coarse_starts()):
            run = self._shoot_at(self._sure_orbit(found.tone, _LEAST_SEEN_DAMPING))
            run = run or self._shoot_from(found)
            if run and same_mode(self._network, run.rung.frequency or 0, found.frequency):
                is_coarse = not self._has_theory and cold_start.switches_within_a_step(run.trace, 1 / found.frequency)
                return None if is_coarse else run
        return None

    def checked(self, run: SpiceRun, time_settling: bool) -> SpiceRun | None:
        """The run with a settling time if asked, or the run from a netlist's own start if that ends elsewhere."""
        assert run.rung.frequency and run.rung.amplitude
        guide = self._sure_orbit(Tone(run.rung.frequency, run.rung.amplitude, 0)) if time_settling else None
        plan = cold_start.plan_orbit(guide) if guide else Plan(run.rung.frequency, cold_start.STEPS_PER_CYCLE, 40, True)
        if not time_settling:
            return cold_start.with_own_start(self._circuit, run, plan, self._max_cycles)
        coarse = replace(plan.coarse(), cycles=0.8 * plan.cycles)
        cold = cold_start.settle(self._circuit, coarse, self._max_cycles, tolerance=2e-3)
        if cold.other_start or not same_mode(self._network, cold.rung.frequency or math.inf, run.rung.frequency):
            return None
        return replace(run, rung=replace(run.rung, settling_time=cold.rung.settling_time), chosen_by="spice")

    def _has_slow_bias(self) -> bool:
        longest_wait = cold_start.LONGEST_WAIT * math.tau / self._network.omega1
        return bool(cold_start.bias_network(self._circuit).slower_than(longest_wait))

    def _shoot_from(self, found: CoarseStart) -> SpiceRun | None:
        run = shoot(self._circuit, coarse_seed(self._circuit, found))
        return run if run and same_mode(self._network, run.rung.frequency or 0, found.frequency) else None

    def _coarse_starts(self) -> Iterator[CoarseStart | None]:
        """Ever finer starts from the kick. Each is None unless its mode is sure."""
        network, curve = self._network, self._curve
        # SPICE's implicit steps cannot overshoot on the falling part of a curve, as theory's can.
        fewest_steps = max(startup.steps_for(self._at_rest, curve, 0), min(2.5 * self._amplitude / curve.knee, 480))
        frequency, side = cold_start.highest_mode(self._at_rest), self._fastest_side()
        found = None
        for fineness, least_detuning, settled in _COARSE_STARTS:
            if (detuning := least_detuning * (1 + 4 * network.k**2)) <= self._too_wide / 2:
                plan = Plan(frequency, round(fineness * fewest_steps), _FIRST_LOOK, True, COARSE)
                start = functools.partial(self._start, plan, settled)
                yield (found := startup.robust_mode(network, detuning, side, start))
        if found is None:
            # No detuned run checks this one, so its tone must be steadier before it is believed.
            plan = cold_start.plan_run(self._circuit, steady_states(network, curve, self._circuit.reader.kick))
            yield self._start(replace(plan, cycles=_FIRST_LOOK), _SETTLED_SPREAD, network, startup.PLAIN_SPREAD / 4)

    def _start(
        self, plan: Plan, settled: float, network: Network, most_spread: float = startup.PLAIN_SPREAD
    ) -> CoarseStart:
        def is_plain(tone: Tone, spread: float) -> bool:
            return tone.spread < most_spread and self._is_plain(tone, spread < settled)

        if found := cold_start.coarse_start(replace(self._circuit, network=network), plan, self._max_cycles, is_plain):
            return found
        raise _UndecidedError

    def _fastest_side(self) -> int:
        """A guess for `robust_mode`: 1 if the high mode grows fastest from rest, or else −1."""
        numerator, denominator = (np.array(each[::-1]) for each in polynomials(self._at_rest))
        gain = self._curve.small_signal(self._at_rest.omega1)[0] / self._at_rest.immittance_scale
        poles = np.roots(np.polysub(numerator, gain * denominator))
        return 1 if abs(poles[poles.real.argmax()].imag) == abs(poles.imag).max() else -1

    def _is_plain(self, tone: Tone, nearly_settled: bool) -> bool:
        """Whether a start that is closing in on `tone` will stay there. It may linger long on an unstable orbit."""
        guide = self._orbit(tone)
        return guide.damping > (0 if tone.spread < _SETTLED_SPREAD else _LEAST_DAMPING) if guide else nearly_settled

    def _sure_orbit(self, tone: Tone, least_damping: float = _LEAST_DAMPING) -> Floquet | None:
        guide = self._orbit(tone)
        return guide if guide and guide.damping > least_damping else None

    def _orbit(self, tone: Tone) -> Floquet | None:
        """The orbit of this tone, if the curves describe it well."""
        if not self._has_theory:
            return None
        known = (each for each in self._orbits if same_mode(self._network, each.orbit.frequency, tone.frequency))
        if (guide := next(known, None)) is None:
            orbit = solve_orbit(self._network, self._curve, math.tau * tone.frequency, tone.amplitude, _ORBIT_TOLERANCE)
            if orbit is None or not same_mode(self._network, orbit.frequency, tone.frequency):
                return None
            self._orbits.append(guide := Floquet(orbit))
        return guide if guide.orbit.curve_error < _MOST_CURVE_ERROR else None

    def _shoot_at(self, guide: Floquet | None) -> SpiceRun | None:
        if guide is None or guide is self._shot_at:
            return None
        self._shot_at = guide
        return shoot(self._circuit, predicted_seed(self._circuit, guide, self._bench))
