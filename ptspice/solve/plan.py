"""The step and length of a transient, from what theory expects of the circuit."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.circuit.reader import Start
from ptspice.spice.render import RELAXED, TIGHT, Burst, render_circuit
from ptspice.theory.floquet import Floquet
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import real_modes
from ptspice.theory.steady import SteadyStates

STEPS_PER_CYCLE = 256
"""The trapezoidal rule reads frequency low by (2π/steps)²/12, which is 0.005% here."""
_MOST_STEPS_PER_CYCLE = 1000


@dataclass(frozen=True)
class Plan:
    frequency: float
    steps: int
    cycles: float
    """About how many cycles a cold start needs to converge. It only sets when the waveform is first looked at."""
    starts: bool
    tolerances: str = TIGHT

    @property
    def step(self) -> float:
        return 1 / (self.frequency * self.steps)

    def relaxed(self) -> "Plan":
        return replace(self, tolerances=RELAXED, steps=max(self.steps, 1000))

    def deck(self, circuit: Circuit, cycles: float, start: Start | Burst | None = None, **context: Any) -> str:
        return render_circuit(circuit, self.step, cycles / self.frequency, start, tolerances=self.tolerances, **context)


def plan_run(circuit: Circuit, steady: SteadyStates) -> Plan:
    if steady.cold is None:
        return Plan(highest_mode(circuit.network), STEPS_PER_CYCLE, 30, steady.margin > 1)
    plan = plan_orbit(steady.cold)
    return plan if steady.clear else replace(plan, frequency=steady.stable[-1].orbit.frequency)


def plan_orbit(guide: Floquet) -> Plan:
    cycles = 5 - 5 / math.log(max(guide.multiplier, 0.1))
    return Plan(guide.orbit.frequency, steps_for_orbit(guide.orbit), cycles, True)


def rough_plan(circuit: Circuit) -> Plan:
    """A generous plan from the linear modes alone, for when ngspice is not there to bench the pair."""
    least_gain = min([circuit.network.gamma, *(mode.gain for mode in real_modes(circuit.network))])
    return Plan(highest_mode(circuit.network), STEPS_PER_CYCLE, 100 + 25 / least_gain, True)


def steps_for_orbit(orbit: Orbit) -> int:
    """Steps a cycle: enough for the frequency, and for the pair's switching edge to span more than one."""
    edge = min(math.ceil(8 * orbit.amplitude / orbit.curve.knee), _MOST_STEPS_PER_CYCLE)
    return max(steps_for_distortion(orbit.distortion), edge)


def steps_for_distortion(distortion: float) -> int:
    return min(math.ceil(STEPS_PER_CYCLE * max(1.0, 12 * distortion)), _MOST_STEPS_PER_CYCLE)


def highest_mode(tank: Network) -> float:
    """The highest mode that a start could take. A mode that needs far more gain than another is left out."""
    modes = real_modes(tank)
    likely = [mode.frequency for mode in modes if mode.gain <= 3 * min(other.gain for other in modes)]
    return max(likely, default=tank.omega1 / (2 * math.pi))
