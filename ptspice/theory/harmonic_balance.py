"""The periodic steady state by harmonic balance.

The gain element is odd, so u(t) = Re Σ Uₙ·exp(jnωt) has only odd harmonics, and each must satisfy

    H(jnω)·Uₙ = Fₙ − jnω·Qₙ,

where Fₙ and Qₙ are the harmonics of the element's curves along u(t). Newton's method solves for ω and the Uₙ, with U₁
real. A solution need not be one that the circuit can hold: see `floquet`.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.design.circuit import Resonators
from ptspice.theory.gain import GainCurve
from ptspice.theory.network import immittance, state_matrices

HARMONICS = 16
_ORDERS = np.arange(1.0, 2 * HARMONICS, 2)
_MAX_ITERATIONS = 30
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Orbit:
    tank: Resonators
    curve: GainCurve
    omega: float
    harmonics: Complexes
    """U₁, U₃, U₅ and so on."""

    @property
    def amplitude(self) -> float:
        return float(self.harmonics[0].real)

    @property
    def frequency(self) -> float:
        return self.omega / (2 * math.pi)

    @property
    def distortion(self) -> float:
        return float(np.linalg.norm(self.harmonics[1:])) / self.amplitude

    @functools.cached_property
    def states(self) -> Floats:
        """The state at even steps through half a period. The other half is its negative."""
        a, b = state_matrices(self.tank)
        omegas = _ORDERS * self.omega
        responses = np.linalg.solve(1j * omegas[:, None, None] * np.eye(4) - a, b[:, None].astype(complex))[..., 0]
        phasors = responses * (self.harmonics / responses[:, self.tank.port])[:, None]
        synthesis, _ = _transforms(_sample_count(self.curve, self.amplitude))
        return synthesis @ np.vstack([phasors.real, phasors.imag])


def solve_orbit(
    tank: Resonators, curve: GainCurve, omega: float, guess: float | Complexes, tolerance: float = 1e-5
) -> Orbit | None:
    """Find the orbit near a guess, which is an amplitude or another orbit's harmonics. None if there is none.

    Newton's method stops after a step smaller than `tolerance`, which leaves an error of about its square.
    """
    harmonics = np.zeros(HARMONICS, complex)
    harmonics[: np.size(guess)] = guess
    smallest = harmonics[0].real * 1e-2
    for _ in range(_MAX_ITERATIONS):
        amplitude = harmonics[0].real
        residual, jacobian = _balance(tank, curve, omega, harmonics)
        try:
            step = np.linalg.solve(jacobian, -residual)
        except np.linalg.LinAlgError:
            return None
        # The imaginary part of U₁ is pinned, so its place among the unknowns holds the relative change of ω.
        stretch, step[HARMONICS] = float(step[HARMONICS]), 0.0
        size = max(float(np.abs(step).max()) / amplitude, 10 * abs(stretch))
        if not math.isfinite(size) or amplitude < smallest:
            return None
        damping = 1.0 if size < 0.3 else 0.3 / size
        harmonics = harmonics + damping * (step[:HARMONICS] + 1j * step[HARMONICS:])
        omega *= 1 + damping * stretch
        if size < tolerance:
            return Orbit(tank, curve, omega, harmonics)
    return None


def _balance(tank: Resonators, curve: GainCurve, omega: float, harmonics: Complexes) -> tuple[Floats, Floats]:
    """The residual and its Jacobian, with real parts stacked above imaginary ones."""
    amplitude = float(harmonics[0].real)
    synthesis, analysis = _transforms(_sample_count(curve, amplitude))
    response, slope, charge, storage = curve.evaluate(synthesis @ np.concatenate([harmonics.real, harmonics.imag]))
    omegas = _ORDERS * omega
    here, above = immittance(tank, np.array([[1.0], [1 + _NUDGE]]) * omegas)
    stored = 1j * omegas * _complex(analysis @ charge)
    residual = here * harmonics - _complex(analysis @ response) + stored

    jacobian = (1j * omegas)[:, None] * _complex((analysis * storage) @ synthesis)
    jacobian -= _complex((analysis * slope) @ synthesis)
    jacobian.flat[:: 2 * HARMONICS + 1] += here
    jacobian.flat[HARMONICS :: 2 * HARMONICS + 1] += 1j * here
    jacobian[:, HARMONICS] = (above - here) / _NUDGE * harmonics + stored

    if excess := curve.excess(amplitude, omega):
        residual[0] -= excess
        jacobian[0, 0] -= (curve.excess(amplitude * (1 + _NUDGE), omega) - excess) / (amplitude * _NUDGE)
        jacobian[0, HARMONICS] -= (curve.excess(amplitude, omega * (1 + _NUDGE)) - excess) / _NUDGE
    return np.concatenate([residual.real, residual.imag]), np.concatenate([jacobian.real, jacobian.imag])


def _complex(stacked: Floats) -> Complexes:
    return stacked[:HARMONICS] + 1j * stacked[HARMONICS:]


def _sample_count(curve: GainCurve, amplitude: float) -> int:
    """Enough samples in half a period that u moves by less than the knee from one to the next."""
    return int(2 ** min(max(math.ceil(math.log2(4 * amplitude / curve.knee)), 7), 12))


@functools.cache
def _transforms(samples: int) -> tuple[Floats, Floats]:
    angles = np.outer(np.arange(samples) * (np.pi / samples), _ORDERS)
    synthesis = np.hstack([np.cos(angles), -np.sin(angles)])
    return synthesis, np.ascontiguousarray(synthesis.T * (2 / samples))
