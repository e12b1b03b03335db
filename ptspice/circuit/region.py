"""The operating points over which a spec must hold: a rectangle in R2 and k."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.schematic import coupling_of
from ptspice.design.choices import K_MIN
from ptspice.design.quantity import format_quantity
from ptspice.design.spec import Range
from ptspice.errors import InputError, about

_LOSSLESS_Q = 1e4  # LTspice gives every coil 1 mΩ
_PLACES = 9  # along distance and along offset, since k need not fall steadily with either


class OperatingPoint(NamedTuple):
    R2: float
    k: float

    def of(self, circuit: Circuit, known_resistor: bool = False) -> Circuit:
        return Circuit(circuit.network.with_sensor(self.R2, self.k, known_resistor), circuit.reader)

    def __str__(self) -> str:
        return f"{format_quantity(self.R2, 'Ω')}, k = {self.k:.3g}"


@dataclass(frozen=True)
class Region:
    R2: Range
    k: Range

    def grid(self, resistances: int, couplings: int) -> list[OperatingPoint]:
        """Points spaced by equal ratios, which puts more of them at low k, where the error changes fastest."""
        return [OperatingPoint(R2, k) for R2 in _spaced(self.R2, resistances) for k in _spaced(self.k, couplings)]

    @property
    def corners(self) -> list[OperatingPoint]:
        return self.grid(2, 2)

    @property
    def calibration_points(self) -> list[OperatingPoint]:
        """Where a built board is calibrated: three known resistors, each at three couplings."""
        return self.grid(3, 3)

    @property
    def is_point(self) -> bool:
        return len(self.corners) == 1

    def __str__(self) -> str:
        resistances = " to ".join(format_quantity(end, "Ω", 5) for end in sorted(set(self.R2)))
        return f"R2 = {resistances}, k = {' to '.join(f'{end:.3g}' for end in sorted(set(self.k)))}"


def design_point(design: Design) -> Region:
    k = coupling_of(design)
    return Region((design.R2, design.R2), (k, k))


def spec_region(design: Design) -> Region:
    """Distance and offset act only through k, so they become the range of k that they span."""
    spec = design.spec
    couplings = _coupling_range(design) if spec.distance or spec.offset else spec.k or design_point(design).k
    return Region(spec.R2 or (design.R2, design.R2), couplings)


def _coupling_range(design: Design) -> Range:
    spec = design.spec
    if design.coil is None:
        raise InputError("spec.distance and spec.offset need a [coil] table, with the coils' geometry or a table of k.")
    if spec.distance is None and design.distance is None:
        raise InputError("spec.offset: it has no effect without a distance. Give spec.distance too.")
    distances = np.linspace(*spec.distance, _PLACES).tolist() if spec.distance else [design.distance]
    offsets = np.linspace(*spec.offset, _PLACES).tolist() if spec.offset else [design.offset]
    with about("spec.distance"):
        couplings = [coupling_of(design.replace(distance=d, offset=o)) for d in set(distances) for o in set(offsets)]
    return min(couplings), max(couplings)


def _spaced(ends: Range, count: int) -> list[float]:
    inside = (float(f"{value:.4g}") for value in np.geomspace(*ends, count)[1:-1])
    return sorted({*ends, *(value for value in inside if ends[0] < value < ends[1])})


def idle_circuit(board: Circuit) -> Circuit | None:
    """The reader with no sensor near it. None if its coil is lossless, since nothing real then limits its swing."""
    is_lossy = board.reader.Rp1 or board.value_of("Q1") < _LOSSLESS_Q
    return board.with_values(k=K_MIN) if is_lossy else None
