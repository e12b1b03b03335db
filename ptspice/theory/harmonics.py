"""Waveforms as odd harmonics, u(t) = Re Σ Uₙ·exp(jnωt), and what the network and the gain element make of them."""

import functools
import math

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.circuit.network import Network
from ptspice.theory.gain import GainCurve
from ptspice.theory.network import immittance

HARMONICS = 16
ORDERS = np.arange(1.0, 2 * HARMONICS, 2)
_NUDGE = 1e-6

Linearised = tuple[Complexes, Complexes, Complexes]
"""Harmonics, with their derivatives by the unknowns' real and imaginary parts, and by ln ω."""


def in_phase(harmonics: Complexes) -> Complexes:
    """Shift a waveform in time so that its fundamental is a cosine."""
    return harmonics * np.exp(-1j * ORDERS[: len(harmonics)] * np.angle(harmonics[0]))  # type: ignore[no-any-return]


def load_at(tank: Network, omega: float) -> tuple[Complexes, Complexes]:
    """The network's immittance at each harmonic, and its derivative by ln ω."""
    here, above = immittance(tank, np.array([[omega], [omega * (1 + _NUDGE)]]) * ORDERS)
    return here, (above - here) / _NUDGE


def output_of(curve: GainCurve, omega: float, harmonics: Complexes) -> Linearised:
    """The harmonics of F − dQ/dt."""
    amplitude = float(harmonics[0].real)
    synthesis, analysis = transforms(sample_count(curve, amplitude))
    response, slope, charge, storage = curve.evaluate(synthesis @ stacked(harmonics))
    rates = -1j * omega * ORDERS
    by_omega = rates * unstacked(analysis @ charge)
    output = unstacked(analysis @ response) + by_omega
    jacobian = unstacked((analysis * slope) @ synthesis) + rates[:, None] * unstacked((analysis * storage) @ synthesis)
    if excess := curve.excess(amplitude, omega):
        output[0] += excess
        jacobian[0, 0] += (curve.excess(amplitude * (1 + _NUDGE), omega) - excess) / (amplitude * _NUDGE)
        by_omega[0] += (curve.excess(amplitude, omega * (1 + _NUDGE)) - excess) / _NUDGE
    return output, jacobian, by_omega


def stacked(values: Complexes) -> Floats:
    """Real parts above imaginary ones."""
    return np.concatenate([values.real, values.imag])


def unstacked(parts: Floats) -> Complexes:
    return parts[:HARMONICS] + 1j * parts[HARMONICS:]


def sample_count(curve: GainCurve, amplitude: float) -> int:
    """Enough samples in half a period that u moves by less than the knee from one to the next."""
    return int(2 ** min(max(math.ceil(math.log2(4 * amplitude / curve.knee)), 7), 12))


@functools.cache
def transforms(samples: int) -> tuple[Floats, Floats]:
    """The matrices from stacked harmonics to samples of half a period, and back."""
    angles = np.outer(np.arange(samples) * (np.pi / samples), ORDERS)
    synthesis = np.hstack([np.cos(angles), -np.sin(angles)])
    return synthesis, np.ascontiguousarray(synthesis.T * (2 / samples))
