"""Harmonic balance with the fundamental held at a given amplitude and frequency.

Only the overtones must then balance against the network. What the gain element puts out at the fundamental, over that
amplitude, is the immittance that the network must have there if the circuit is to oscillate just so.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Complexes
from ptspice.design.circuit import Resonators
from ptspice.theory.gain import GainCurve, SeriesPairCurve
from ptspice.theory.harmonic_balance import _ORDERS, HARMONICS, _complex, _Linearised, _load, _output, _stacked
from ptspice.theory.network import immittance

_MAX_ITERATIONS = 60
_TOLERANCE = 1e-5
_IDENTITY = np.hstack([np.eye(HARMONICS), 1j * np.eye(HARMONICS)])


@dataclass(frozen=True, eq=False)
class Driven:
    omega: float
    immittance: complex
    by_amplitude: complex
    """The derivative of `immittance` by ln amplitude."""
    by_omega: complex
    harmonics: Complexes
    """Of the port variable."""
    _unknowns: Complexes
    _load: Complexes
    _by_residual: Complexes

    def changes_with(self, tanks: Sequence[Resonators]) -> Complexes:
        """To first order, how `immittance` would change if the overtones met each of these tanks instead."""
        residuals = (np.array([immittance(tank, self.omega * _ORDERS) for tank in tanks]) - self._load) * self.harmonics
        residuals[:, 0] = 0
        return np.asarray(self._by_residual @ _stacked(residuals.T))


def drive(
    tank: Resonators, curve: GainCurve, amplitude: float, omega: float, near: Driven | None = None
) -> Driven | None:
    """Balance the overtones against `tank`, starting from a solution `near` by. None if they find no balance."""
    load, load_by_omega = _load(tank, omega)
    unknowns = near._unknowns if near else _pure_sine(curve, amplitude)
    for _ in range(_MAX_ITERATIONS):
        (u, u_by_unknowns, u_by_omega), (w, w_by_unknowns, w_by_omega) = _port(curve, omega, unknowns)
        residual, jacobian = load * u - w, load[:, None] * u_by_unknowns - w_by_unknowns
        residual[0], jacobian[0] = u[0] - amplitude, u_by_unknowns[0]
        try:
            inverse = -np.linalg.inv(_stacked(jacobian))
        except np.linalg.LinAlgError:
            return None
        step = inverse @ _stacked(residual)
        size = float(np.abs(step).max() / abs(unknowns[0]))
        unknowns = unknowns + _complex(step) * (1.0 if size < 0.2 else 0.2 / size)
        if not (np.isfinite(size) and unknowns[0].real > 0):
            return None
        if size < _TOLERANCE:
            break
    else:
        return None
    needed = complex(w[0] + w_by_unknowns[0] @ step) / amplitude
    by_residual = w_by_unknowns[0] @ inverse / amplitude
    residual_by_omega = load_by_omega * u + load * u_by_omega - w_by_omega
    residual_by_omega[0] = u_by_omega[0]
    by_amplitude = -amplitude * by_residual[0] - needed
    by_omega = w_by_omega[0] / amplitude + by_residual @ _stacked(residual_by_omega)
    return Driven(omega, needed, by_amplitude, by_omega, u + u_by_unknowns @ step, unknowns, load, by_residual)


def _port(curve: GainCurve, omega: float, unknowns: Complexes) -> tuple[_Linearised, _Linearised]:
    """The harmonics of the port variable and of the element's output. Only a series pair's unknowns are neither."""
    if isinstance(curve, SeriesPairCurve):
        return _output(curve.current, omega, unknowns), _output(curve.voltage, omega, unknowns)
    return (unknowns, _IDENTITY, np.zeros_like(unknowns)), _output(curve, omega, unknowns)


def _pure_sine(curve: GainCurve, amplitude: float) -> Complexes:
    unknowns = np.zeros(HARMONICS, complex)
    unknowns[0] = np.interp(amplitude, curve.u, curve.current.u) if isinstance(curve, SeriesPairCurve) else amplitude
    return unknowns
