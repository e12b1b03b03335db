"""Mutual inductance of thin loops in parallel planes. Every argument may be an array.

Two coaxial rings of radii a and b, whose nearest and farthest points are r1 and r2 apart, share

    M = μ0·(r1 + r2)·[K(m) − E(m)],        m = [4ab / (r1 + r2)²]²

(Maxwell, A Treatise on Electricity and Magnetism, article 701). M/2πb is the first ring's vector potential on the
second, so any other loop needs one integral of that potential around it. Between straight sides Neumann's integral,
(μ0/4π)∬dl·dl′/r, has a closed form, and sides at right angles share nothing.
"""

import math
from typing import Any

import numpy as np

MU0 = 4e-7 * math.pi


def coaxial_rings(a: Any, b: Any, height: Any) -> Any:
    from scipy.special import elliprd

    span = np.hypot(a - b, height) + np.hypot(a + b, height)
    m = (4 * a * b / span**2) ** 2
    # Carlson's form of K − E, in which nothing cancels when the rings are far apart.
    return MU0 * span * m / 3 * elliprd(0, 1 - m, 1)


def rings(a: float, b: Any, height: Any, offset: float, steps: int) -> Any:
    """By the midpoint rule, in `steps` along half of each ring `b`."""
    b, height = b[:, None], height[:, None]
    cosine = np.cos((np.arange(steps) + 0.5) * math.pi / steps)
    from_axis = np.sqrt(b**2 + offset**2 + 2 * b * offset * cosine)
    return (coaxial_rings(a, from_axis, height) * b * (b + offset * cosine) / from_axis**2).mean(axis=1)


def ring_and_squares(a: float, b: Any, height: Any, offset: float, steps: int) -> Any:
    """The squares have sides of 2·b, and are shifted along one. By Gauss's rule, in `steps` along each side."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(steps + steps % 2)  # an odd count could put a node on the ring's axis
    b, height = b[:, None], height[:, None]

    def side(across: Any, along: Any) -> Any:
        from_axis = np.hypot(across, along)
        return (coaxial_rings(a, from_axis, height) * across * b / from_axis**2) @ weights / (2 * math.pi)

    return side(b + offset, b * nodes) + side(b - offset, b * nodes) + 2 * side(b, offset + b * nodes)


def squares(a: Any, b: Any, height: Any, offset: float = 0.0) -> Any:
    """Squares with parallel sides of 2·a and 2·b, shifted along one."""

    def sides(across: Any, shift: float) -> Any:
        # Sides in one straight line have a finite limit, which a tiny gap gives.
        gap = np.maximum(np.hypot(across, height), 1e-12 * a)
        ends = ((a + b + shift, 1), (a + b - shift, 1), (a - b + shift, -1), (a - b - shift, -1))
        return sum(sign * (end * np.arcsinh(end / gap) - np.hypot(end, gap)) for end, sign in ends)

    along = 2 * (sides(a - b, offset) - sides(a + b, offset))
    across = sum(sides(a - b + shift, 0.0) - sides(a + b + shift, 0.0) for shift in (offset, -offset))
    return MU0 / (4 * math.pi) * (along + across)


def log_mean_distance(sideways: Any, height: Any, width: float) -> Any:
    """The mean of ln(distance) between two parallel flat strips: the logarithm of their geometric mean distance."""

    def twice_integrated(x: Any) -> Any:
        z = x + 1j * height
        return (z * z * (np.log(np.where(z == 0, 1, z)) - 1.5)).real / 2

    second_difference = twice_integrated(sideways + width) + twice_integrated(sideways - width)
    return (second_difference - 2 * twice_integrated(sideways)) / width**2
