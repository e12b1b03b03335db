"""What the figures share: the paper's circuits, and workers to run them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.errors import SimulatorError
from ptspice.solve.oscillator import Oscillator
from ptspice.solve.parallel import map_in_workers
from ptspice.solve.rung import Rung
from ptspice.solve.runner import Runner
from ptspice.solve.solution import Job
from ptspice.theory.modes import law_resistance

T = TypeVar("T")

PROTOTYPE = Design()
TRIMMED_C1 = 208e-12
"""220 pF less the pair's capacitance. The prototype's C1 was programmable, and its setting is not given."""


def paper_design(gamma: float = 0.2, rho: float = 1.0, topology: str = "parallel-parallel") -> Design:
    """The prototype's coils and reader, with the paper's tanh gain, and a sensor of this loss and detuning."""
    C2 = PROTOTYPE.C1 / rho**2
    impedance = math.sqrt(PROTOTYPE.L2 / C2)
    R2 = impedance * gamma if topology.endswith("series") else impedance / gamma
    return PROTOTYPE.replace(topology=topology, gain="tanh", C2=C2, R2=R2)


def law_readings(design: Design, runs: Iterable[Rung]) -> Floats:
    """The resistances that the amplitude law reads, at whatever coupling. NaN where a run did not settle."""
    network = design.schematic.network
    return np.array([law_resistance(network, design.I_tail, run.amplitude or math.nan) for run in runs])


@dataclass(frozen=True, eq=False)
class PaperRunner:
    """The workers of one reproduction."""

    workers: int | None

    def run(self, designs: Sequence[Design], cold: bool = False) -> list[Rung]:
        """SPICE's steady state for each design. Nothing is taken from earlier runs."""
        jobs = [Job(design.board(), ("spice",), cold=cold) for design in designs]
        points = Runner(PROTOTYPE.run.timeout, self.workers, fresh=True).run(jobs).points
        for design, point in zip(designs, points, strict=True):
            if point.status == "failed":
                raise SimulatorError(f"ngspice failed on {design}: {point.top.reason} Run `ptspice doctor`.")
        return [point.top for point in points]

    def balance(self, designs: Sequence[Design]) -> list[Rung]:
        """Harmonic balance on the pair's static curves alone, which is quick enough to draw a line from."""
        return self.map(_cold_state, map(Design.board, designs))

    def map(self, function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        return list(map_in_workers(function, *arguments, workers=self.workers, timeout=PROTOTYPE.run.timeout))


def _cold_state(circuit: Circuit) -> Rung:
    cold = Oscillator(circuit).steady.cold
    return Rung("settled", cold.orbit.amplitude, cold.orbit.frequency) if cold else Rung("not-settled")
