"""A sweep: the ladder at every point of a grid, or along a path that carries the circuit's state with it."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.design.fields import choose
from ptspice.errors import InputError, about
from ptspice.solve.rung import RUNGS
from ptspice.solve.runner import Runner
from ptspice.solve.solution import Job, Solution
from ptspice.studies.grid import Axes, check_size, combinations


@dataclass(frozen=True)
class Swept:
    """One point of a sweep."""

    values: dict[str, Any]
    circuit: Circuit
    point: Solution
    direction: str | None = None


class SweepData:
    def __init__(
        self, design: Design, axes: Axes, rungs: tuple[str, ...], cold: bool, path: bool, runner: Runner
    ) -> None:
        if not axes:
            raise InputError("Nothing is varied. Give a key and its values, like --vary k=0.15:0.7:12.")
        self.design, self.axes, self.rungs, self.path = design, axes, rungs, path
        if path:
            _check_path(axes, rungs, cold)
        points, directions = _there_and_back(axes) if path else (list(combinations(axes)), itertools.repeat(None))
        jobs = jobs_for(design, points, rungs, cold or path)
        batch = runner.run(jobs, 2 * len(next(iter(axes.values()))) if path else 1)
        self._swept = list(map(Swept, points, (job.circuit for job in jobs), batch.points, directions))
        self.ngspice_version, self.reused = batch.ngspice_version, batch.reused


def read_rungs(rungs: str | Iterable[str] | None) -> tuple[str, ...]:
    if rungs is None or rungs == "all":
        return RUNGS
    with about("rungs"):
        chosen = {choose(name, RUNGS) for name in (rungs.split(",") if isinstance(rungs, str) else rungs)}
    if not chosen:
        raise InputError(f"rungs: choose at least one of {', '.join(RUNGS)}.")
    return tuple(name for name in RUNGS if name in chosen)


def jobs_for(design: Design, points: Sequence[dict[str, Any]], rungs: tuple[str, ...], cold: bool) -> list[Job]:
    """Build every job before any runs, so that a bad point is refused at once."""
    designs = (design.replace(**values) for values in points)
    return [Job(each.board(), rungs, round(each.run.max_cycles), cold) for each in designs]


def _check_path(axes: Axes, rungs: tuple[str, ...], cold: bool) -> None:
    key, values = next(iter(axes.items()))
    if "spice" not in rungs:
        raise InputError("A path carries SPICE's state from point to point. Add spice to the rungs.")
    if cold:
        raise InputError("A path carries the state and --cold discards it. Choose one.")
    if Design.quantity_of(key) is None or len(values) < 2:
        raise InputError(f"A path moves along the first varied key, and {key} has no range. Put a numeric key first.")


def _there_and_back(axes: Axes) -> tuple[list[dict[str, Any]], list[str | None]]:
    (key, values), *others = axes.items()
    out, back = ("up", "down") if values[-1] > values[0] else ("down", "up")
    points = [{key: value, **rest} for rest in combinations(dict(others)) for value in (*values, *values[::-1])]
    check_size(len(points))
    return points, [back if index // len(values) % 2 else out for index in range(len(points))]


_APART = 1e-3  # in frequency: far more than two runs of one state differ by, and far less than two modes


@dataclass(frozen=True)
class Loop:
    """A stretch of a path on which the way out and the way back are in different states."""

    first: Swept
    last: Swept
    jumps: list[tuple[Swept, Swept]]
    """The points before and after each change of mode at its ends."""


def hysteresis(swept: Sequence[Swept], leg: int) -> Iterator[Loop]:
    """The loops of a path sweep in which each way has `leg` points."""
    for begin in range(0, len(swept), 2 * leg):
        out, back = swept[begin : begin + leg], swept[begin + leg : begin + 2 * leg][::-1]
        differs = [_gap(*pair) > _APART for pair in zip(out, back, strict=True)]
        for in_loop, group in itertools.groupby(range(leg), differs.__getitem__):
            if in_loop:
                inside = list(group)
                first, last = inside[0], inside[-1]
                jumps = [*_jump(back, out, first, first - 1), *_jump(out, back, last, last + 1)]
                yield Loop(out[first], out[last], jumps)


def _jump(leaving: Sequence[Swept], entering: Sequence[Swept], end: int, past: int) -> Iterator[tuple[Swept, Swept]]:
    """Where a loop closes, the way that leaves it has jumped if it moved further than the way that enters."""
    if 0 <= past < len(leaving) and _gap(leaving[end], leaving[past]) > _gap(entering[end], entering[past]):
        yield leaving[end], leaving[past]


def _gap(one: Swept, other: Swept) -> float:
    """The relative difference in frequency, or 0 if either has none."""
    first, second = one.point.top.frequency, other.point.top.frequency
    return abs(first / second - 1) if first and second else 0.0
