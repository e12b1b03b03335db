"""Where the two ways along a path disagree, and where the circuit jumps from one mode to the other."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ptspice.studies.sweep import Swept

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
