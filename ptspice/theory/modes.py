"""The Liouvillian and its real modes (Kananian, Alexopoulos and Poon, arXiv 2007.05077, supplement A).

A real mode is a frequency at which a real gain cancels the port immittance: Im H(jω) = 0, which for a plain sensor is a
cubic in ω². Its gain is then Re H(jω). Taking it from H avoids the paper's gain formula, which is 0/0 for the tuned
middle mode.
"""

import functools
import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.numerics import edge_of
from ptspice.theory.network import immittance, lossless, polynomials, polynomials_at, state_matrices

# A double root comes back split by about the square root of the rounding error.
_REAL = 3e-6


@dataclass(frozen=True)
class Mode:
    frequency: float
    r_eff: float
    """The resistance that the gain element sees: across a parallel reader, or in the loop of a series one."""
    gain: float
    """The paper's dimensionless g that sustains the mode."""
    stable: bool

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def liouvillian(tank: Network, gain: float) -> Floats:
    """The matrix of d/dτ [q1, q2, q̇1, q̇2] at the dimensionless `gain`, with τ = ω1·t."""
    a, b = state_matrices(tank)
    a[:, tank.port] += gain * tank.immittance_scale * b
    a /= tank.omega1
    charges = np.diag([tank.reader_capacitance, tank.sensor_capacitance]) @ np.eye(2, 4)
    basis = np.vstack([charges, charges @ a])
    return np.asarray(basis @ a @ np.linalg.inv(basis))


def real_modes(tank: Network) -> list[Mode]:
    """The one or three real modes, by rising frequency. A coil so lossy that the tank is overdamped leaves fewer."""
    roots = mode_roots(tank)
    squares = [root.real for root in roots.tolist() if abs(root.imag) < _REAL and root.real > 0]
    numerator, denominator = polynomials(tank)
    modes = []
    for index, square in enumerate(squares):
        omega = math.sqrt(square) * tank.omega1
        needed = immittance(tank, omega).real
        gain = needed / tank.immittance_scale
        # The middle of three modes runs away from a compressive gain. Either other one lasts if every disturbance
        # dies, and a limiter that is carrying one tone gives half its gain to any other.
        disturbance = [n - gain / 2 * d for n, d in zip(numerator, [*denominator, 0.0], strict=True)]
        stable = len(squares) == 1 or (index != len(squares) - 2 and _is_hurwitz(disturbance))
        modes.append(Mode(omega / (2 * math.pi), tank.resistance(needed), gain, stable))
    return modes


def mode_roots(tank: Network) -> Complexes:
    """All three roots in (ω/ω1)², by rising real part. A complex pair marks where two modes are about to be born."""
    if tank.sensor_branches or tank.loss_exponent:
        return np.sort(_nearest_roots(*polynomials(tank))[0])
    c0, c1, c2, c3 = _cubic(tank)
    companion = np.array([[-c2 / c3, -c1 / c3, -c0 / c3], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])
    return np.sort(np.linalg.eigvals(companion).astype(np.complex128))


def same_mode(tank: Network, one: float, other: float) -> bool:
    """Whether two frequencies of this network belong to one mode.

    Two modes lie about k apart in relative frequency, and split only where k exceeds about γ. An eighth of that spacing
    is more than theory's error, and less than the splitting anywhere but within 1% of the exceptional point.
    """
    return abs(math.log(one / other)) < max(tank.k, min(tank.gamma, 0.3)) / 8


def opposite_modes(tank: Network, one: float, other: float) -> bool:
    """Whether one frequency is of the low mode and the other of the high one, on this network or on one near it."""
    return mode_side(tank, one) * mode_side(tank, other) < 0


def mode_side(tank: Network, frequency: float) -> int:
    """−1 for what can only be the low mode, 1 for the high one, and 0 between them.

    The sensor's resonance lies between the two modes, whether the reader's coil is open or shorted.
    """
    sensor = tank.omega1 * tank.rho / math.tau
    nearest = min(max(frequency, sensor), sensor / math.sqrt(1 - tank.k**2))
    return 0 if same_mode(tank, frequency, nearest) else 1 if frequency > nearest else -1


def law_amplitude(tank: Network, tail_current: float, r_eff: float) -> float:
    """The paper's amplitude law, V = (2/π)·I_tail·R_eff, or its dual through Z0 for a series reader."""
    return 2 / math.pi * tail_current / (tank.per_volt * float(tank.resistance(r_eff)))


def law_resistance(tank: Network, tail_current: float, amplitude: float) -> float:
    """The R2 that the amplitude law reads from `amplitude`. It takes both resonators for tuned and of one kind."""
    per_tail = amplitude / (2 / math.pi * tail_current)
    return float(tank.resistance(1 / (tank.per_volt * per_tail))) * tank.L2 / tank.L1


def reading_error(circuit: Circuit, amplitude: float, law_current: float | None = None) -> float | None:
    """The relative error of R2 as the amplitude law reads it, or None for a circuit that has no such law.

    `law_current` is the law's current as a bench found it, for a reader whose values do not give it.
    """
    tank, current = circuit.network, circuit.reader.law_current or law_current
    if current is None or tank.series_reader != tank.series_sensor:
        return None
    return law_resistance(tank, current, amplitude) / tank.R2 - 1


def kappa_ep(tank: Network) -> float | None:
    """The least coupling with three real modes, or None if they never split. The tank's own k is ignored."""
    gamma = tank.gamma
    if math.isclose(tank.rho, 1, rel_tol=1e-12) and tank.Rs1 == tank.Rs2 == 0 and not tank.sensor_branches:
        if tank.series_reader and tank.series_sensor:
            return gamma * math.sqrt(1 - gamma**2 / 4) if gamma < math.sqrt(2) else None
        if not tank.series_reader and not tank.series_sensor:
            # The paper's equation 5, rearranged so that nothing cancels at small γ.
            root = math.sqrt(1 + 2 * gamma**2)
            return gamma * math.sqrt((1 + 2 / (1 + root)) / (1 + gamma**2 + root))
    return splitting_range(tank)[0]


@functools.lru_cache(maxsize=64)
def tuned_kappa_ep(tank: Network) -> float | None:
    """The paper's κ_EP for this sensor: with the reader tuned to it, and with no loss in either coil."""
    C2 = tank.sensor_capacitance
    return kappa_ep(replace(lossless(tank), C1=tank.L2 * C2 / tank.L1, C2=C2))


def splitting_range(tank: Network) -> tuple[float | None, float | None]:
    """The couplings at which the modes split and at which they merge again, each None if it does not happen."""
    couplings = np.concatenate([np.geomspace(1e-5, 0.05, 500), np.linspace(0.0505, 0.9995, 1900)])
    split = _has_three_modes(tank, couplings)
    if not split.any():
        return None, None
    first, last = np.flatnonzero(split)[[0, -1]]

    def edge(inside: float, outside: float) -> float:
        return edge_of(lambda k: _has_three_modes(tank, k), inside, outside, 45)

    begin = edge(couplings[first], couplings[first - 1] if first else 0.0)
    return begin, None if split[-1] else edge(couplings[last], couplings[last + 1])


def _cubic(tank: Network, k: Any = None) -> tuple[Any, Any, Any, Any]:
    """Im[N(jω)·D(−jω)]/ω in rising powers of ω²."""
    (n0, n1, n2, n3, n4), (d0, d1, d2, d3) = polynomials(tank) if k is None else polynomials_at(tank, k)
    return (
        n1 * d0 - n0 * d1,
        n0 * d3 + n2 * d1 - n1 * d2 - n3 * d0,
        n3 * d2 - n2 * d3 - n4 * d1,
        n4 * d3,
    )


def _nearest_roots(numerator: list[Any], denominator: list[Any]) -> Complexes:
    """The three roots of that polynomial, at any degree, which lie nearest to 1. Each coupling has a row."""
    terms = np.array(np.broadcast_arrays(*numerator, *denominator), float).reshape(len(numerator + denominator), -1)
    product = np.zeros((len(terms) - 1, terms.shape[1]))
    for power, term in enumerate(terms[len(numerator) :]):
        product[power : power + len(numerator)] += (-1) ** power * term * terms[: len(numerator)]
    odd = product[1::2] * (-1.0) ** np.arange(len(product) // 2)[:, None]
    odd = odd[: np.flatnonzero(odd.any(axis=1))[-1] + 1]
    companions = np.repeat(np.eye(len(odd) - 1, k=-1)[None], odd.shape[1], axis=0)
    companions[:, 0] = -(odd[-2::-1] / odd[-1]).T
    roots = np.linalg.eigvals(companions).astype(np.complex128)
    # The others belong to resonances far from the reader's, or to the coils' ladders.
    return np.take_along_axis(roots, np.argsort(np.abs(np.log(roots + 1e-300)))[:, :3], axis=1)


def _has_three_modes(tank: Network, k: Any) -> Any:
    if tank.sensor_branches or tank.loss_exponent:
        roots = _nearest_roots(*polynomials_at(tank, k))
        return (((np.abs(roots.imag) < _REAL) & (roots.real > 0)).sum(axis=1) == 3).reshape(np.shape(k))
    c0, c1, c2, c3 = _cubic(tank, k)
    a, b, c = c2 / c3, c1 / c3, c0 / c3
    p, q = b - a * a / 3, 2 * a**3 / 27 - a * b / 3 + c
    return (4 * p**3 + 27 * q * q < 0) & (a < 0) & (b > 0) & (c < 0)


def _is_hurwitz(coefficients: list[float]) -> bool:
    """Whether every root lies in the left half plane, by Routh's table. The coefficients are in rising powers."""
    upper, lower = coefficients[::-1][::2], coefficients[::-1][1::2]
    while lower:
        if upper[0] * lower[0] <= 0:
            return False
        ratio = upper[0] / lower[0]
        upper, lower = lower, [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], 0.0], strict=False)]
    return True
