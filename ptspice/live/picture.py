"""What the page shows of one design, and the stages in which theory and SPICE fill it in."""

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.network import Network
from ptspice.circuit.region import OperatingPoint, Region, design_point, spec_region
from ptspice.design.choices import K_MAX
from ptspice.design.spec import Range
from ptspice.errors import SimulatorError, SimulatorMissingError
from ptspice.live.task import Task
from ptspice.solve.mode_choice import ModeChoice, over, sides_taken
from ptspice.solve.oscillator import Oscillator, evaluate
from ptspice.solve.solution import Job, Solution
from ptspice.studies.judge import Performance, Requirement, requirements_of
from ptspice.studies.study import Study, by_theory
from ptspice.theory.modes import tuned_kappa_ep

_RESISTANCES = 3
_SKETCH_COUPLINGS, _FINE_COUPLINGS, _SPICE_COUPLINGS = 3, 13, 4
_BELOW, _ABOVE = 9, 1  # fine points outside the range of k
_NICENESS = 15

Stage = Literal["sketch", "limits", "fine"]


@dataclass(frozen=True)
class ModePair:
    """Theory at one operating point."""

    choice: ModeChoice
    cold: Performance
    """The state that a cold start takes."""
    other: Performance | None
    arrival: Performance | None
    """That of a running reader which the sensor has come to. A sketch has none."""

    def read(self, as_read: Callable[[Performance], Performance]) -> "ModePair":
        other, arrival = (each and as_read(each) for each in (self.other, self.arrival))
        return ModePair(self.choice, as_read(self.cold), other, arrival)

    @property
    def side(self) -> int:
        """The mode that a cold start takes, or 0 if there is no choice."""
        return self.choice.side(self.choice.cold) if self.other else 0


@dataclass(frozen=True, eq=False)
class Picture:
    design: Design
    oscillator: Oscillator
    region: Region
    stage: Stage
    lines: dict[float, list[ModePair]]
    """By R2, along rising k."""
    own: ModePair
    """At the design's own R2 and k, where `verify` runs."""
    as_read: Callable[[Performance], Performance]
    """Gives a point the error of the reading that the spec asks for."""
    timed: tuple[Performance, ...] = ()
    """A few points that have a settling time and a headroom too."""

    @property
    def board(self) -> Circuit:
        return self.oscillator.circuit

    @property
    def inside(self) -> list[ModePair]:
        return [modes for line in self.lines.values() for modes in line if self.in_range(modes.cold.at)]

    @property
    def one_mode(self) -> bool | None:
        """Whether the range is safe from a change of mode. None until theory has followed an arriving sensor."""
        return len(sides_taken(modes.choice for modes in self.inside)) < 2 if self.stage == "fine" else None

    @property
    def by_readout(self) -> bool:
        return self.design.spec.read_by == "readout" and self.board.reader.follows_sensor

    @property
    def reads(self) -> bool:
        return self.by_readout or self.oscillator.reading_error(1.0) is not None

    @property
    def judges_error(self) -> bool:
        return bool(self.design.spec.max_error) and self.reads

    @property
    def requirements(self) -> list[Requirement]:
        limits = requirements_of(self.design.spec, self.board)
        return [need for need in limits if need.figure != "error" or self.judges_error]

    @property
    def exceptional_points(self) -> dict[float, float]:
        return {R2: k for R2 in self.lines if (k := exceptional_point(self.board.network, R2))}

    @property
    def span(self) -> Range:
        """The couplings that are drawn: the range, with the exceptional points below it."""
        low, high = self.region.k
        return max(0.85 * min([low, *self.exceptional_points.values()]), 0.3 * low), min(1.08 * high, K_MAX)

    @property
    def spice_points(self) -> list[OperatingPoint]:
        """The design's own point first, and then the corners, where a limit is most often missed."""
        grid = self.region.grid(_RESISTANCES, _SPICE_COUPLINGS)
        return list(dict.fromkeys([self.own.cold.at, *self.region.corners, *grid]))

    def in_range(self, at: OperatingPoint) -> bool:
        return self.region.R2[0] <= at.R2 <= self.region.R2[1] and self.region.k[0] <= at.k <= self.region.k[1]


def exceptional_point(tank: Network, R2: float) -> float | None:
    """The paper's κ_EP, which is that of tuned, lossless resonators. A sensor with further parts has none."""
    return None if tank.sensor else tuned_kappa_ep(replace(tank, R2=R2))


def _modes(oscillator: Oscillator, line: Sequence[OperatingPoint], arriving: bool = False) -> list[ModePair]:
    """Following an arriving sensor takes far longer than the rest."""
    found = []
    for at, choice in zip(line, over(oscillator, line, arriving=arriving), strict=True):
        each = oscillator.on(choice.network)
        other = next((by_theory(each, at, orbit) for orbit in choice.stable if choice.cold not in (None, orbit)), None)
        arrival = by_theory(each, at, choice.arrival) if arriving else None
        found.append(ModePair(choice, by_theory(each, at, choice.cold), other, arrival))
    return found


def sketch(design: Design, oscillator: Oscillator) -> Picture:
    """A few points of each curve, quickly enough to follow a slider."""
    region = spec_region(design)
    grid = region.grid(_RESISTANCES, _SKETCH_COUPLINGS)
    lines = {R2: _modes(oscillator, [at for at in grid if at.R2 == R2]) for R2 in sorted({R2 for R2, _ in grid})}
    (own,) = _modes(oscillator, design_point(design).corners)
    readable = design if oscillator.circuit.reader.follows_sensor else design.replace(spec={"read_by": "law"})
    study = Study(readable, accuracy="search")
    study.oscillator = copy.copy(oscillator)
    study.oscillator.accuracy = "search"  # so that a part of the spread costs no fine bench
    as_read = study.as_read([modes.cold for line in lines.values() for modes in line])
    lines = {R2: [modes.read(as_read) for modes in line] for R2, line in lines.items()}
    return Picture(design, oscillator, region, "sketch", lines, own.read(as_read), as_read)


def refinements(picture: Picture, run: Task) -> Iterator[Picture]:
    """The sketch with its remaining limits, and then the full theory at many more couplings."""
    study, region = Study(picture.design), picture.region

    def timed(points: list[OperatingPoint]) -> Iterator[Performance]:
        for at in points:
            run.rest()
            yield picture.as_read(study.forecast(at, picture.oscillator))

    def followed(R2: float) -> list[ModePair]:
        run.rest()
        line = _modes(picture.oscillator, [OperatingPoint(R2, k) for k in couplings], arriving=True)
        return [modes.read(picture.as_read) for modes in line]

    picture = replace(picture, stage="limits", timed=tuple(timed(region.corners)))
    yield picture
    first, last = picture.span
    below, above = np.linspace(first, region.k[0], _BELOW + 1)[:-1], np.linspace(last, region.k[1], _ABOVE + 1)[:-1]
    couplings = sorted({*below.tolist(), *(at.k for at in region.grid(2, _FINE_COUPLINGS)), *above.tolist()})
    lines = {R2: followed(R2) for R2 in picture.lines}
    inner = [at for at in region.grid(_RESISTANCES, _SPICE_COUPLINGS) if at not in region.corners]
    yield replace(picture, stage="fine", lines=lines, timed=(*picture.timed, *timed(inner)))


def simulate(picture: Picture, at: OperatingPoint, run: Task) -> tuple[Performance, str]:
    """Start the circuit cold in ngspice, as `verify` does. The text says why ngspice failed, if it did."""
    circuit, limits = at.of(picture.board), picture.design.run
    try:
        point = run.call(_in_the_background, Job(circuit, ("spice",), round(limits.max_cycles)), timeout=limits.timeout)
    except SimulatorMissingError:
        raise
    except SimulatorError as failure:
        return Performance(at, "failed"), str(failure)
    found = Performance.of(at, point, timed=True)
    if found.amplitude and not picture.by_readout:  # whose error is a scatter, which one run cannot give
        error = picture.oscillator.on(circuit.network).reading_error(found.amplitude)
        found = picture.as_read(replace(found, error=error))
    return found, ""


def _in_the_background(job: Job) -> Solution:
    """This runs in a worker, which from now on gives way to the page and the browser."""
    if hasattr(os, "nice"):
        os.nice(max(_NICENESS - os.nice(0), 0))
    return evaluate(job)
