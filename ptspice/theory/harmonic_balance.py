"""The periodic steady state by harmonic balance.

The gain element is odd, so u(t) = Re Σ Uₙ·exp(jnωt) has only odd harmonics, and each must satisfy

    H(jnω)·Uₙ = Fₙ − jnω·Qₙ,

where Fₙ and Qₙ are the harmonics of the element's curves along u(t). Newton's method solves for ω and the Uₙ, with U₁
real. A solution need not be one that the circuit can hold: see `floquet`.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.design.circuit import Resonators
from ptspice.theory.gain import GainCurve, SeriesPairCurve
from ptspice.theory.network import immittance, state_matrices

HARMONICS = 16
_ORDERS = np.arange(1.0, 2 * HARMONICS, 2)
_MAX_ITERATIONS = 30
_NUDGE = 1e-6

_Linearised = tuple[Complexes, Complexes, Complexes]
"""Harmonics, with their derivatives by the unknowns' real and imaginary parts, and by ln ω."""
_Balance = Callable[[float, Complexes], _Linearised]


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
        return float(self.omega) / (2 * math.pi)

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
        return np.asarray(synthesis @ _stacked(np.asarray(phasors)))


def solve_orbit(
    tank: Resonators, curve: GainCurve, omega: float, guess: float | Complexes, tolerance: float = 1e-5
) -> Orbit | None:
    """Find the orbit near a guess, which is an amplitude or another orbit's harmonics. None if there is none.

    Newton's method stops after a step smaller than `tolerance`, which leaves an error of about its square.
    """
    harmonics = np.zeros(HARMONICS, complex)
    harmonics[: np.size(guess)] = guess
    solution = _newton(functools.partial(_balance, tank, curve), omega, harmonics, tolerance)
    if isinstance(curve, SeriesPairCurve):
        omega, harmonics = solution or (omega, harmonics)
        solution = _refine_series_pair(tank, curve, omega, harmonics, tolerance)
    return Orbit(tank, curve, *solution) if solution else None


def _newton(balance: _Balance, omega: float, harmonics: Complexes, tolerance: float) -> tuple[float, Complexes] | None:
    smallest = harmonics[0].real * 1e-2
    for _ in range(_MAX_ITERATIONS):
        amplitude = harmonics[0].real
        residual, jacobian, by_omega = balance(omega, harmonics)
        # The imaginary part of U₁ is pinned, so its place among the unknowns holds the relative change of ω.
        jacobian[:, HARMONICS] = by_omega
        try:
            step = np.asarray(np.linalg.solve(_stacked(jacobian), -_stacked(residual)))
        except np.linalg.LinAlgError:
            return None
        stretch, step[HARMONICS] = float(step[HARMONICS]), 0.0
        size = max(float(np.abs(step).max()) / amplitude, 10 * abs(stretch))
        if not math.isfinite(size) or amplitude < smallest:
            return None
        damping = 1.0 if size < 0.3 else 0.3 / size
        harmonics = harmonics + damping * _complex(step)
        omega *= 1 + damping * stretch
        if size < tolerance:
            return omega, harmonics
    return None


def _balance(tank: Resonators, curve: GainCurve, omega: float, harmonics: Complexes) -> _Linearised:
    output, by_harmonics, by_omega = _output(curve, omega, harmonics)
    load, load_by_omega = _load(tank, omega)
    jacobian = -by_harmonics
    jacobian.flat[:: 2 * HARMONICS + 1] += load
    jacobian.flat[HARMONICS :: 2 * HARMONICS + 1] += 1j * load
    return load * harmonics - output, jacobian, load_by_omega * harmonics - by_omega


def _refine_series_pair(
    tank: Resonators, curve: SeriesPairCurve, omega: float, harmonics: Complexes, tolerance: float
) -> tuple[float, Complexes] | None:
    """Solve for the harmonics of y, from which both the loop current and the port voltage follow."""

    def balance(omega: float, y: Complexes) -> _Linearised:
        u, u_by_y, u_by_omega = _output(curve.current, omega, y)
        w, w_by_y, w_by_omega = _output(curve.voltage, omega, y)
        load, load_by_omega = _load(tank, omega)
        return load * u - w, load[:, None] * u_by_y - w_by_y, load_by_omega * u + load * u_by_omega - w_by_omega

    synthesis, analysis = _transforms(128)
    current = synthesis @ _stacked(harmonics)
    y = _complex(analysis @ (np.sign(current) * np.interp(np.abs(current), curve.u, curve.current.u)))
    if not (solution := _newton(balance, omega, in_phase(y), tolerance)):
        return None
    return solution[0], in_phase(_output(curve.current, *solution)[0])


def in_phase(harmonics: Complexes) -> Complexes:
    """Shift a waveform in time so that its fundamental is a cosine."""
    return harmonics * np.exp(-1j * _ORDERS[: len(harmonics)] * np.angle(harmonics[0]))  # type: ignore[no-any-return]


def _load(tank: Resonators, omega: float) -> tuple[Complexes, Complexes]:
    here, above = immittance(tank, np.array([[omega], [omega * (1 + _NUDGE)]]) * _ORDERS)
    return here, (above - here) / _NUDGE


def _output(curve: GainCurve, omega: float, harmonics: Complexes) -> _Linearised:
    """The harmonics of F − dQ/dt."""
    amplitude = float(harmonics[0].real)
    synthesis, analysis = _transforms(_sample_count(curve, amplitude))
    response, slope, charge, storage = curve.evaluate(synthesis @ _stacked(harmonics))
    rates = -1j * omega * _ORDERS
    by_omega = rates * _complex(analysis @ charge)
    output = _complex(analysis @ response) + by_omega
    jacobian = _complex((analysis * slope) @ synthesis) + rates[:, None] * _complex((analysis * storage) @ synthesis)
    if excess := curve.excess(amplitude, omega):
        output[0] += excess
        jacobian[0, 0] += (curve.excess(amplitude * (1 + _NUDGE), omega) - excess) / (amplitude * _NUDGE)
        by_omega[0] += (curve.excess(amplitude, omega * (1 + _NUDGE)) - excess) / _NUDGE
    return output, jacobian, by_omega


def _stacked(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])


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
