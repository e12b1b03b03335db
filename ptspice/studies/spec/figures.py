"""What one board does at one operating point."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ptspice.circuit.circuit import Circuit
from ptspice.errors import SimulatorError
from ptspice.signals.measure import Status
from ptspice.solve.point import Point
from ptspice.studies.spec.region import OperatingPoint
from ptspice.theory.modes import reading_error


@dataclass(frozen=True)
class Figures:
    """A figure is None where it is not known or does not apply."""

    at: OperatingPoint
    status: Status
    amplitude: float | None = None
    frequency: float | None = None
    error: float | None = None
    settling_time: float | None = None
    startup_margin: float | None = None
    headroom: float | None = None
    power: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return self.at._asdict() | {name: value for name, value in asdict(self).items() if name != "at"}


def spice_figures(at: OperatingPoint, point: Point, reader: Circuit) -> Figures:
    """The figures of a run. `reader` holds the sensor's true R2 and the values that the readout assumes."""
    spice = point.rungs["spice"]
    return Figures(
        at,
        spice.status,
        spice.amplitude,
        spice.frequency,
        reading_error(reader, spice.amplitude) if spice.amplitude else None,
        spice.settling_time,
        point.theory.startup_margin if point.theory else None,
        point.stress.headroom if point.stress and spice.amplitude else None,
        point.power,
    )


def refuse_all_failed(points: Sequence[Point]) -> None:
    """If ngspice finished no run at all, the fault is not the spec's."""
    if points and all(point.status == "failed" for point in points):
        raise SimulatorError(f"ngspice failed at every point. {points[0].top.reason}")
