"""Harmonic balance with ngspice in the loop, for a reader that static curves do not describe. It runs in a worker.

The port bench holds the reader at a trial amplitude and frequency, with the sensor's load on every overtone, and
measures its gain. The fast curve is shifted to have that gain there, and fast harmonic balance gives the next trial.
When the trial stops moving, Iₙ(U, ω) + ΔY(nω)·Uₙ = 0 holds at every harmonic. The curve decides only how many trials
that takes. The circuit that theory is compared with, the reader with its sensor, is never simulated here.
"""

from dataclasses import dataclass

from ptspice.circuit.circuit import Circuit
from ptspice.solve.driven_reader import DrivenReader, on_bench
from ptspice.solve.plan import steps_for_orbit
from ptspice.theory.driven import drive
from ptspice.theory.harmonic_balance import Orbit, solve_orbit
from ptspice.theory.network import immittance

_MOST_TRIALS = 12
_TOLERANCE = 1e-4  # of the gain
_AT_REST = 3e-4, 3e-5  # the last trial's move in amplitude and in frequency


@dataclass(frozen=True)
class Refined:
    orbit: Orbit
    """On the shifted curve."""
    amplitude: float
    distortion: float
    storage: float
    """The capacitance (inductance, in a series reader) that the gain element shows to a pure sine of that size."""


def refine(circuit: Circuit, orbit: Orbit) -> Refined | None:
    """The true orbit near this one. None if the trials do not come to rest."""

    def search(reader: DrivenReader) -> Refined | None:
        trial = orbit
        for _ in range(_MOST_TRIALS):
            needed = complex(immittance(trial.tank, trial.omega))
            found = reader.drive(trial.amplitude, trial.omega, needed)
            if not (fast := drive(trial.tank, trial.curve, found.amplitude, trial.omega)):
                return None
            # Near a fold the whole shift may lose the orbit, which a part of it only moves.
            curves = (trial.curve.shifted(share * (found.gain - fast.immittance)) for share in (1, 0.5, 0.25))
            solved = (solve_orbit(trial.tank, curve, trial.omega, trial.harmonics) for curve in curves)
            if not (moved := next(filter(None, solved), None)):
                return None
            moves = abs(moved.amplitude / trial.amplitude - 1), abs(moved.omega / trial.omega - 1)
            if moves[0] < _AT_REST[0] and moves[1] < _AT_REST[1]:
                sine = reader.drive(moved.amplitude, moved.omega, needed, sine=True)
                amplitude = moved.amplitude * found.measured / found.amplitude
                return Refined(moved, amplitude, found.distortion, -sine.gain.imag / moved.omega)
            trial = moved
        return None

    return on_bench(circuit, orbit.omega, steps_for_orbit(orbit) + 0.25, _TOLERANCE, search)
