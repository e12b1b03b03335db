"""A coarse cold start in SPICE, run only until it is plain which mode it takes. It runs in a worker."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.signals.tone import Tone, closing_tone
from ptspice.solve.plan import Plan
from ptspice.solve.settle import BEATING_CYCLES, GROWTH, check_rest
from ptspice.spice.transient import Trace, transient
from ptspice.theory.startup import PLAIN, STARTED

NEARLY_SETTLED = 0.012


@dataclass(frozen=True)
class Scouted:
    tone: Tone
    """As the coarse steps give it."""
    trace: Trace
    step: float

    @property
    def frequency(self) -> float:
        """The trapezoidal rule slows every tone by this law, which is undone here."""
        return math.tan(math.pi * self.tone.frequency * self.step) / (math.pi * self.step)


def scout(circuit: Circuit, plan: Plan, max_cycles: int, is_plain: Callable[[Tone, bool], bool]) -> Scouted | None:
    """Run until the start closes in on one tone that `is_plain`, or else return None.

    `is_plain` is also told whether the tone has all but settled.
    """
    most = min(max_cycles, BEATING_CYCLES)
    cycles = min(plan.cycles, most)
    with transient(circuit, plan.deck(circuit, 1.05 * most)) as run:
        while True:
            time = run.advance(cycles / plan.frequency)
            port = run.port_variable()
            check_rest(circuit, port)
            has_started = np.ptp(port[-2 * plan.steps :]) > 2 * STARTED * circuit.kick
            tone = closing_tone(time, port, PLAIN) if has_started else None
            if tone and is_plain(tone, closing_tone(time, port, NEARLY_SETTLED) is not None):
                return Scouted(tone, run.trace(), plan.step)
            if cycles >= most:
                return None
            cycles = min(GROWTH * cycles, most)
