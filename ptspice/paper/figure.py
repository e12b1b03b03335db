"""One of the paper's figures as plain data, so that the same numbers are drawn, saved and tested."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from ptspice.arrays import Floats

EQUAL = 0.01
"""How close two things must be, as a fraction, where the paper calls them equal. It is the accuracy that it reports."""
BENCH = 0.25
"""How close a simulation must come to a bench figure, as a fraction, given that the bench's parts are not all known."""

Relation = Literal["equal", "at most", "at least"]
Method = Literal["theory", "AC", "SPICE"]


@dataclass(frozen=True)
class Claim:
    name: str
    what: str
    where: str
    paper: float
    ours: float | None
    """None if nothing that we can compute would test it."""
    method: Method | None
    unit: str = ""
    """An SI base unit, `cycles`, or `%` for a ratio that is shown as a percentage."""
    relation: Relation = "equal"
    tolerance: float = 0.0
    """In the value's own unit. For a number that the paper computes and prints, it is half of the last digit."""
    bench: bool = False
    """Whether the paper's value was measured on hardware whose data we do not have."""
    note: str = ""

    @property
    def agrees(self) -> bool | None:
        if self.ours is None:
            return None
        excess = self.ours - self.paper
        beyond = {"equal": abs(excess), "at most": excess, "at least": -excess}[self.relation]
        return bool(beyond <= self.tolerance)

    def to_dict(self) -> dict[str, Any]:
        found = self.ours is not None and math.isfinite(self.ours)
        return asdict(self) | {"ours": self.ours if found else None, "agrees": self.agrees}


Source = Literal["theory", "reference", "ac", "spice", "waveform"]
"""`theory` is a solid line and `reference` a dashed one. The rest come from ngspice: `ac` and `spice` are points from
AC analyses and from any other, and `waveform` is a line through one run."""
Values = Iterable[float | None]


@dataclass(frozen=True)
class Series:
    label: str
    source: Source
    x: Floats
    y: Floats
    """NaN where there is no value."""
    colour: int | None
    """Series that belong together share a number. None is grey."""


@dataclass(frozen=True)
class Axis:
    name: str
    unit: str = ""
    """An SI base unit, or `%` for a ratio that is shown as a percentage."""
    log: bool = False
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    exceptional_points: Sequence[tuple[float, int | None]] = ()
    """Where on the x axis k equals κ_EP, each with its colour."""
    series: list[Series] = field(default_factory=list)

    def draw(self, label: str, source: Source, x: Values, y: Values, colour: int | None = 0) -> None:
        self.series.append(Series(label, source, np.array(list(x), float), np.array(list(y), float), colour))


@dataclass(frozen=True)
class PaperFigure:
    name: str
    title: str
    where: str
    """Its number in the paper."""
    text: str
    panels: list[Panel] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)

    def panel(self, title: str, x: Axis, y: Axis, exceptional_points: Sequence[tuple[float, int | None]] = ()) -> Panel:
        self.panels.append(Panel(title, x, y, exceptional_points))
        return self.panels[-1]

    def claim(self, name: str, what: str, where: str, paper: float, ours: float, method: Method, **terms: Any) -> None:
        self.claims.append(Claim(name, what, where, paper, float(ours), method, **terms))

    def untested(self, name: str, what: str, paper: float, unit: str, why: str) -> None:
        """Add a bench figure that depends on things that the paper does not give."""
        self.claims.append(Claim(name, what, self.where, paper, None, None, unit, bench=True, note=why))
