"""One of the paper's figures as plain data, so that the same numbers are drawn, saved and tested."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ptspice.arrays import Floats
from ptspice.paper.claim import Claim

Source = Literal["theory", "reference", "ac", "spice", "waveform"]
"""`theory` is a solid line and `reference` a dashed one. The rest come from ngspice: `ac` and `spice` are points from
AC analyses and from transients, and `waveform` is a line through one run."""


@dataclass(frozen=True)
class Series:
    label: str
    source: Source
    x: Floats
    y: Floats
    """NaN where there is no value."""
    colour: int | None
    """Series that belong together share a number. None is grey."""


def series(
    label: str, source: Source, x: Iterable[float | None], y: Iterable[float | None], colour: int | None = 0
) -> Series:
    return Series(label, source, np.array(list(x), dtype=float), np.array(list(y), dtype=float), colour)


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
    series: Sequence[Series]
    exceptional_points: Sequence[tuple[float, int | None]] = ()
    """Where on the x axis k equals κ_EP, each with its colour."""


@dataclass(frozen=True)
class PaperFigure:
    name: str
    title: str
    figure: str
    """Its number in the paper."""
    text: str
    panels: Sequence[Panel]
    claims: Sequence[Claim]
