"""Harmonic balance with ngspice in the loop, for a reader that static curves do not describe. It runs in a worker.

The port bench holds the reader at a trial amplitude and frequency, with the sensor's load on every overtone, and
measures its gain. Broyden's method moves the trial until that gain is the network's immittance H(jω). Then
Iₙ(U, ω) + ΔY(nω)·Uₙ = 0 holds at every harmonic. A fast curve gives the first trial and the first Jacobian, and so
decides only how many trials are needed. The reader is never simulated together with its sensor here.
"""

import contextlib
import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.solve.bench_table import Drive, DrivenReader, on_bench, small_signal_gain
from ptspice.solve.cold_start import steps_for_orbit
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.port_bench import UnsteadyReaderError
from ptspice.theory.harmonic_balance import Orbit, drive
from ptspice.theory.network import immittance

_MOST_STEPS = 20
_STORAGE_TOLERANCE = 5e-3
_FORCING = 0.02  # far from the root, a trial may be off by this share of its residual
_GENTLE_STEP = 0.02  # in ln amplitude
_HARD_DRIVEN = 0.05  # distortion
_TOLERANCE, _FIRST_TOLERANCE = 2e-4, 3e-3  # of the gain, for a reader whose output levels off
# Each pair is for ln amplitude and ln ω.
_AT_REST = np.array([3e-4, 3e-5])
_NUDGE = np.array([0.01, 0.001])
_LONGEST_STEP = np.array([0.2, 0.03])


@dataclass(frozen=True)
class BenchOrbit:
    orbit: Orbit
    """The fast one, moved to the true amplitude and frequency."""
    distortion: float
    storage: float
    """The gain element's capacitance for a pure sine of that size, or in a series reader its inductance at rest."""


def bench_balance(circuit: Circuit, orbit: Orbit) -> BenchOrbit | None:
    """The true orbit near this one. None if the trials do not come to rest."""
    steps = steps_for_orbit(orbit) + 0.25

    def search(gently: bool, swing: float, reader: DrivenReader) -> BenchOrbit | None:
        if gently:
            reader.go_gently()
        return _Search(circuit, reader, replace(orbit, harmonics=swing * orbit.harmonics)).run()

    # Skipped pulses cost gain, so a curve that has them gives too small a swing, at which the reader may skip again.
    for attempt in ((False, 1.0), (True, 1.0), (True, 1.2)):
        try:
            return on_bench(circuit, orbit.omega, steps, _FIRST_TOLERANCE, functools.partial(search, *attempt))
        except UnsteadyReaderError:
            continue
        except ConvergenceError:
            break
    return None


class _Search:
    """The amplitude is the one aimed for. A reader that clips gives less, so the residual is smooth even at a wall."""

    def __init__(self, circuit: Circuit, reader: DrivenReader, orbit: Orbit) -> None:
        self._circuit, self._reader, self._orbit = circuit, reader, orbit

    def run(self) -> BenchOrbit | None:
        root = self._solve(np.log([self._orbit.amplitude, self._orbit.omega]))
        if root and root[1].symmetric and root[1].distortion > _HARD_DRIVEN:
            amplitude, omega = np.exp(root[0]).tolist()
            if self._reader.breaks_symmetry(amplitude, omega, self._needed(omega)):
                # The even harmonics are only weakly held, and so converge slowly.
                root = self._solve(root[0], _TOLERANCE / 4)
        return self._result(*root) if root else None

    def _solve(self, here: Floats, tolerance: float = _TOLERANCE) -> tuple[Floats, Drive] | None:
        residual, found = self._try(here)
        roots, jacobian = [], self._fast_jacobian()
        # The steeper the gain falls, the less its error moves the amplitude.
        size = abs(found.gain)
        finest = tolerance * min(max(abs(jacobian[0, 0]) / size, 0.5), 1)
        for _ in range(_MOST_STEPS):
            step = _step_to_a_stable_root(jacobian, residual)
            if self._reader.is_gentle:
                step /= max(1, abs(step[0]) / _GENTLE_STEP)
            if self._reader.tolerance <= finest:
                roots.append([*(here + step), math.log(found.measured) + step[0]])
                # On a noisy bench the steps never get small, but the last few point to nearly the same root.
                noisy = len(roots) >= 4 and (np.ptp(roots[-4:], axis=0)[:2] < 10 * _AT_REST).all()
                if (settled := (np.abs(step) < _AT_REST).all()) or noisy:
                    *root, measured = np.mean(roots[-1 if settled else -4 :], axis=0)
                    return np.array(root), replace(found, measured=math.exp(measured))
            before, error, here = residual, found.error, here + step
            rough = _FORCING * float(np.linalg.norm(residual)) / size * (np.abs(step) > _NUDGE).any()
            self._reader.tolerance = min(max(finest, rough), self._reader.tolerance)
            residual, found = self._try(here)
            surprise = residual - before - jacobian @ step
            scale = np.linalg.norm(np.abs(jacobian) @ np.abs(step))
            if np.linalg.norm(surprise) < 2 * (error + found.error) * size:
                continue  # it may be no more than the bench's own error
            if np.linalg.norm(surprise) > scale / 3 and (np.abs(step) > _NUDGE / 2).any():
                nudged = [self._try(here + nudge)[0] for nudge in np.diag(_NUDGE)]
                jacobian = (np.array(nudged) - residual).T / _NUDGE
            else:
                direction = step / _NUDGE**2
                jacobian += np.outer(surprise, direction) / (direction @ step)
        return None

    def _try(self, trial: Floats) -> tuple[Floats, Drive]:
        amplitude, omega = np.exp(trial).tolist()
        needed = self._needed(omega)
        if (found := self._reader.drive(amplitude, omega, needed)).skips:
            raise UnsteadyReaderError
        return np.array([(found.gain - needed).real, (found.gain - needed).imag]), found

    def _needed(self, omega: float) -> complex:
        return complex(immittance(self._orbit.tank, omega))

    def _fast_jacobian(self) -> Floats:
        orbit = self._orbit
        needed, fast = self._needed(orbit.omega), drive(orbit.tank, orbit.curve, orbit.amplitude, orbit.omega)
        by_amplitude, by_omega = (fast.by_amplitude, fast.by_omega) if fast else (-needed, 0j)
        by_omega -= (self._needed(orbit.omega * (1 + 1e-6)) - needed) / 1e-6
        # The bench's damping resistor and the reader share any change of the source between them.
        by_amplitude /= 1 + abs(by_amplitude) / (self._reader.damping * orbit.tank.immittance_scale)
        return np.array([[by_amplitude.real, by_omega.real], [by_amplitude.imag, by_omega.imag]])

    def _result(self, trial: Floats, last: Drive) -> BenchOrbit:
        aimed, omega = math.exp(trial[0]), math.exp(trial[1])
        if self._orbit.tank.series_reader:
            # A pair that clamps its current cannot be held to a sine. Nor is a switch described by its state at rest.
            at_rest = small_signal_gain(self._circuit, omega)
            gain = at_rest if at_rest.real > 0 and abs(at_rest) < 2 * self._orbit.tank.immittance_scale else last.gain
        else:
            gain, self._reader.tolerance = last.gain, _STORAGE_TOLERANCE
            with contextlib.suppress(ConvergenceError):
                sine = self._reader.drive(aimed, omega, self._needed(omega), sine=True)
                gain = gain if sine.skips else sine.gain
        scale = last.measured / self._orbit.amplitude
        orbit = replace(self._orbit, omega=omega, harmonics=self._orbit.harmonics * scale)
        return BenchOrbit(orbit, last.distortion, -gain.imag / omega)


def _step_to_a_stable_root(jacobian: Floats, residual: Floats) -> Floats:
    """Newton's step, unless that leads to a root which repels the frequency. Then it goes as the oscillator would.

    The real part of the residual sets the amplitude. What is left of the imaginary part pushes the frequency its way.
    """
    (a, b), (c, d) = jacobian.tolist()
    a = -max(abs(a), 1e-3 * abs(b), 1e-30)
    push, slope = residual[1] - c * residual[0] / a, d - c * b / a
    stretch = np.clip(push / max(abs(slope), 1e-30), -_LONGEST_STEP[1], _LONGEST_STEP[1])
    return np.array([np.clip(-(residual[0] + b * stretch) / a, -_LONGEST_STEP[0], _LONGEST_STEP[0]), stretch])
