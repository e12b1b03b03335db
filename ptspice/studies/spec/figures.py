"""What one board does at one operating point."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from ptspice.errors import SimulatorError
from ptspice.signals.measure import Status
from ptspice.solve.point import Point
from ptspice.studies.spec.region import OperatingPoint

NOMINAL = "nominal"


@dataclass(frozen=True)
class Figures:
    """A figure is None where it is not known or does not apply."""

    at: OperatingPoint
    status: Status | Literal["unread"]
    """`unread` if the circuit settles, but its reading gives no R2."""
    amplitude: float | None = None
    frequency: float | None = None
    error: float | None = None
    settling_time: float | None = None
    startup_margin: float | None = None
    headroom: float | None = None
    power: float | None = None
    board: str = NOMINAL
    """Or one of the two extreme boards with which `tune` covers the spread."""
    mode_shift: float | None = None
    """An extreme board's distance from the nominal board's mode. It is about 1 if it runs in the other one."""

    def to_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in asdict(self).items() if name != "at"}
        if self.board == NOMINAL:
            del figures["board"], figures["mode_shift"]
        return self.at._asdict() | figures


def spice_figures(at: OperatingPoint, point: Point) -> Figures:
    """The figures that a run gives by itself. The error depends on how it is read, and is left out."""
    spice = point.rungs["spice"]
    return Figures(
        at,
        spice.status,
        spice.amplitude,
        spice.frequency,
        settling_time=spice.settling_time,
        headroom=point.stress.headroom if point.stress and spice.amplitude else None,
        power=point.power,
    )


def refuse_all_failed(points: Sequence[Point]) -> None:
    """If ngspice finished no run at all, the fault is not the spec's."""
    if points and all(point.status == "failed" for point in points):
        raise SimulatorError(f"ngspice failed at every point. {points[0].top.reason}")
