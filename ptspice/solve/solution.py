"""What is asked of one operating point, and what comes back. Both travel to workers, and are stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.reader import Stress
from ptspice.signals.status import Status
from ptspice.solve.cold_start import Plan
from ptspice.solve.rung import RUNGS, Rung
from ptspice.spice.render import Burst
from ptspice.spice.transient import Trace

Cause = Literal[
    "too-little-gain",
    "latched",
    "lost-bias",
    "beating",
    "pulsing",
    "slow-start",
    "too-many-steps",
    "too-few-cycles",
    "parasitic",
    "simulator",
]
"""Why SPICE has no steady oscillation to report."""


@dataclass(frozen=True)
class Carry:
    """The state in which a run ended, to start the next one from."""

    state: tuple[float, ...]
    vectors: Mapping[str, float]
    burst: Burst | None = None
    """Leads a reader into the same mode, if these are too few to set its whole state."""


@dataclass(frozen=True)
class Job:
    circuit: Circuit
    rungs: tuple[str, ...] = RUNGS
    max_cycles: int = 3000
    cold: bool = True
    """Start from the operating point even where shooting would do."""
    time_settling: bool = False
    """Give a seeded run a settling time too, from a second, coarse run that starts cold."""
    carry: Carry | None = None
    near: float | None = None
    """Start on the stable mode at about this frequency, which need not be the one that a cold start takes."""
    arriving_from: float | None = None
    """Start at this k, and bring the sensor up slowly."""
    coarse: bool = False
    """Only the mode is wanted, so a rough settling will do, and for a built-in reader coarse steps."""
    keep_trace: bool = False


@dataclass(frozen=True)
class Caution:
    """A warning as data. `compare.warnings` has its words."""

    code: str
    values: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Theory:
    """What theory knows beside its rungs."""

    startup_margin: float
    pair_storage: float = 0.0
    """The capacitance that the pair adds across C1, or the inductance that it adds to a series loop."""
    stable_states: tuple[Rung, ...] = ()
    """Every stable state of harmonic balance, by rising frequency."""
    slow_pair: bool = False
    """Whether the transistors lag by a notable share of a cycle."""
    law_current: float | None = None
    """The I_tail of the amplitude law, from the reader's values or its bench."""
    method: Literal["curves", "ngspice", "failed"] = "failed"
    """Harmonic balance's: static curves, ngspice in the loop, or neither, where that did not converge."""
    cold_frequency: float | None = None
    """Of the state that theory expects a cold start to take."""


@dataclass(frozen=True)
class Solution:
    rungs: dict[str, Rung]
    cause: Cause | None = None
    theory: Theory | None = None
    start: Literal["cold", "seeded", "carried"] | None = None
    """How SPICE began."""
    chosen_by: Literal["theory", "spice"] | None = None
    """Who chose the mode that a cold start takes. None if the run was carried onto its mode."""
    mode: Literal["low", "high"] | None = None
    """Which of two stable modes that is. None if there is no choice."""
    mode_predicted: bool | None = None
    """Whether SPICE, left to itself, took the mode that theory expects. None unless both made that choice."""
    cautions: tuple[Caution, ...] = ()
    stress: Stress | None = None
    power: float | None = None
    """Drawn from the supplies."""
    plan: Plan | None = None
    end: Carry | None = None
    trace: Trace | None = None

    @property
    def top(self) -> Rung:
        """The highest rung that was asked for."""
        return self.rungs[max(self.rungs, key=RUNGS.index)]

    @property
    def status(self) -> Status:
        return self.top.status


LEAST_HEADROOM = 0.2
"""The volts that a real current source needs across it."""


def stress_cautions(circuit: Circuit, stress: Stress | None) -> list[Caution]:
    if stress is None:
        return []
    found = []
    if stress.headroom < LEAST_HEADROOM:
        found.append(Caution("no-headroom", {"volts": stress.headroom, "ideal": circuit.reader.has_ideal_tail}))
    if part := circuit.transistor:
        for name, seen, rating in (("Vgs", stress.vgs, part.max_vgs), ("Vds", stress.vds, part.max_vds)):
            if rating is not None and seen > rating:
                found.append(Caution(f"{name}-rating", {"name": name, "seen": seen, "rating": rating}))
    return found
