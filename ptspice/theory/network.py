"""The passive network as the gain element sees it, for any topology.

With the state x = (v1, v2, i1, i2) and the gain element's output w,

    dx/dt = A·x + B·w,        u = x[port].

The port immittance H(s) = w/u = N(s)/D(s) is an admittance on a parallel reader and an impedance in a series one.
N is a quartic and D a cubic in every topology, with or without coil loss.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Network


def state_matrices(tank: Network) -> tuple[Floats, Floats]:
    """Return A and B."""
    determinant = tank.L1 * tank.L2 * (1 - tank.k**2)
    own1, own2, mutual = tank.L2 / determinant, tank.L1 / determinant, -tank.M / determinant
    loop2 = tank.Rs2 + (tank.R2 if tank.series_sensor else 0.0)
    leak2 = 0.0 if tank.series_sensor else 1 / (tank.R2 * tank.C2)
    a = np.array(
        [
            [0.0, 0.0, -1 / tank.C1, 0.0],
            [0.0, -leak2, 0.0, -1 / tank.C2],
            [own1, mutual, -own1 * tank.Rs1, -mutual * loop2],
            [mutual, own2, -mutual * tank.Rs1, -own2 * loop2],
        ]
    )
    return a, np.array([0.0, 0.0, own1, mutual] if tank.series_reader else [1 / tank.C1, 0.0, 0.0, 0.0])


def energy_weights(tank: Network) -> Floats:
    """Scales that make the four state variables comparable: each squared is an energy."""
    return np.sqrt([tank.C1, tank.C2, tank.L1, tank.L2])


def port_scale(tank: Network) -> float:
    """The immittance that the paper's dimensionless gain g is measured in."""
    return tank.Z0 if tank.series_reader else 1 / tank.Z0


def polynomials(tank: Network, k: Any = None) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """Coefficients of N and D in rising powers of s/ω1, with H in units of `port_scale`. `k` may be an array."""
    k2 = (tank.k if k is None else k) ** 2
    z0 = tank.Z0
    r1, rs2, r2 = tank.Rs1 / z0, tank.Rs2 / z0, tank.R2 / z0
    l2, c2 = tank.L2 / tank.L1, tank.C2 / tank.C1
    # The sensor's loop impedance is (s0 + s1·p + s2·p²) / (t0 + t1·p).
    if tank.series_sensor:
        s0, s1, s2, t0, t1 = 1.0, c2 * (rs2 + r2), c2 * l2, 0.0, c2
    else:
        s0, s1, s2, t0, t1 = rs2 + r2, l2 + rs2 * r2 * c2, l2 * r2 * c2, 1.0, r2 * c2
    coil = (r1 * s0, r1 * s1 + s0, r1 * s2 + s1 - k2 * l2 * t0, s2 - k2 * l2 * t1)
    numerator = (s0, s1 + coil[0], s2 + coil[1], coil[2], coil[3])
    return numerator, (0.0, s0, s1, s2) if tank.series_reader else coil


def immittance(tank: Network, omega: Any) -> Any:
    """H(jω), for one frequency or an array."""
    (n0, n1, n2, n3, n4), (d0, d1, d2, d3) = polynomials(tank)
    p = omega * (1j / tank.omega1)
    return port_scale(tank) * (n0 + p * (n1 + p * (n2 + p * (n3 + p * n4)))) / (d0 + p * (d1 + p * (d2 + p * d3)))


def loaded(tank: Network, storage: float) -> Network:
    """Add the pair's capacitance across a parallel reader, or its inductance, uncoupled, to a series one."""
    if not tank.series_reader:
        return replace(tank, C1=max(tank.C1 + storage, 0.1 * tank.C1))
    # A negative inductance may not use up the coil's leakage, or the network would stop being passive.
    total = tank.L1 + max(storage, -0.5 * tank.L1 * (1 - tank.k**2))
    return replace(tank, L1=total, k=tank.k * math.sqrt(tank.L1 / total))


def lossless(tank: Network) -> Network:
    return replace(tank, Rs1=0.0, Rs2=0.0)
