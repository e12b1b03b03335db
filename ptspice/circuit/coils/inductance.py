"""Inductance of parallel circular coils in free space, each taken as a set of thin rings.

Two coaxial rings of radii a and b, whose nearest and farthest points are r1 and r2 apart, share

    M = μ0·(r1 + r2)·[K(m) − E(m)],        m = [4ab / (r1 + r2)²]²

(Maxwell, A Treatise on Electricity and Magnetism, article 701). M/2πb is the first ring's vector potential on the
second, so rings that are off each other's axis need one integral of it around the second.
"""

import math
from typing import Any

import numpy as np

from ptspice.design.coil import Winding

MU0 = 4e-7 * math.pi


def self_inductance(winding: Winding) -> float:
    """With the current on the conductor's surface, as at radio frequencies."""
    radii, depths = np.array(winding.radii), np.array(winding.depths)
    one, other = np.triu_indices(winding.turns, 1)
    own = MU0 * radii * (np.log(16 * radii / winding.wire) - 2)
    return float(own.sum() + 2 * _coaxial(radii[one], radii[other], depths[one] - depths[other]).sum())


def mutual_inductance(reader: Winding, sensor: Winding, distance: float, offset: float) -> float:
    """`distance` is along the axes, between the facing turns. Far enough off axis, the result is negative."""
    # The midpoint rule on a periodic function gains digits in proportion to steps × clearance / size.
    size = math.sqrt(offset * sensor.diameter / 2)
    steps = min(12 + math.ceil(8 * size / clearance(reader, sensor, distance, offset)), 4000) if offset else 1
    cosine = np.cos((np.arange(steps) + 0.5) * math.pi / steps)
    radii, heights = np.array(sensor.radii)[:, None], distance + np.array(sensor.depths)[:, None]
    from_axis = np.sqrt(radii**2 + offset**2 + 2 * radii * offset * cosine)
    along_ring = radii * (radii + offset * cosine) / from_axis**2
    return sum(
        float((_coaxial(radius, from_axis, heights + depth) * along_ring).sum()) / steps
        for radius, depth in zip(reader.radii, reader.depths, strict=True)
    )


def clearance(reader: Winding, sensor: Winding, distance: float, offset: float) -> float:
    """The least distance from the middle of one coil's conductor to the other's."""
    a, b = np.array(reader.radii)[:, None], np.array(sensor.radii)
    sideways = np.maximum(np.abs(a - b) - offset, offset - a - b).min()
    return math.hypot(distance, max(float(sideways), 0.0))


def _coaxial(a: Any, b: Any, height: Any) -> Any:
    from scipy.special import elliprd

    span = np.hypot(a - b, height) + np.hypot(a + b, height)
    m = (4 * a * b / span**2) ** 2
    # Carlson's form of K − E, in which nothing cancels when the rings are far apart.
    return MU0 * span * m / 3 * elliprd(0, 1 - m, 1)
