"""The four theoretical rungs. All that they take from SPICE's run is which of the stable modes to report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit, Network
from ptspice.errors import InputError
from ptspice.signals.measure import measure
from ptspice.solve.rung import Rung
from ptspice.theory import ode
from ptspice.theory.gain import GainCurve, analytic_curve, behavioural_scales
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import Mode, law_amplitude, real_modes
from ptspice.theory.network import loaded, lossless
from ptspice.theory.steady import SteadyStates, stable_orbits

CONVERGED = 2e-4
"""A waveform has settled when neither amplitude nor frequency has more than this left to move."""

_SAME_MODE = 0.08
_CLAMPED = "the gain element clamps the amplitude, so the amplitude law does not apply"
_NO_START = Rung("no-oscillation", reason="the gain is too small to start")


@dataclass(frozen=True)
class Predictor:
    circuit: Circuit
    curve: GainCurve
    steady: SteadyStates
    orbit: Orbit | None
    """The orbit that is reported."""
    frequency: float | None
    """Which mode the linear rungs report."""

    @classmethod
    def near(cls, circuit: Circuit, curve: GainCurve, steady: SteadyStates, frequency: float | None) -> "Predictor":
        """Report the stable orbit nearest to `frequency`, or without one the orbit that a cold start takes."""
        orbit = steady.cold.orbit if steady.cold else None
        if frequency and steady.stable:
            orbit = _nearest_orbit([floquet.orbit for floquet in steady.stable], frequency)
            if abs(orbit.frequency / frequency - 1) > _SAME_MODE:
                orbit = None
        return cls(circuit, curve, steady, orbit, orbit.frequency if orbit else frequency)

    @property
    def storage(self) -> float:
        """The pair's capacitance (inductance, in a series reader) at the predicted amplitude."""
        if self.orbit is None:
            return self.curve.small_signal(self.circuit.network.omega1)[1]
        return self.curve.sine_response(self.orbit.amplitude, self.orbit.omega)[1]

    @property
    def loaded_tank(self) -> Network:
        return loaded(self.circuit.network, self.storage)

    @property
    def starts(self) -> bool:
        return self.orbit is not None or self.steady.margin > 1

    def rung(self, name: str, max_cycles: int) -> Rung:
        if name == "ideal":
            return ideal_rung(self.circuit, self.frequency)
        if not self.starts:
            return _NO_START
        if name == "liouvillian":
            return _law_rung(self.circuit, nearest_mode(self.loaded_tank, self.frequency))
        if name == "ode":
            return self._ode(max_cycles)
        if self.orbit is None:
            return Rung("not-settled", reason="harmonic balance finds no stable periodic state on this mode")
        return Rung("settled", self.orbit.amplitude, self.orbit.frequency, self.orbit.distortion)

    def _ode(self, max_cycles: int) -> Rung:
        pair, tank = self.circuit.pair, self.loaded_tank
        if pair.series and pair.transistor:
            return Rung("settled", reason="a series pair's curve folds back, which sech² cannot describe")
        if pair.transistor:
            omega = self.orbit.omega if self.orbit else tank.omega1
            gain = "tanh", self.curve.small_signal(omega)[0], pair.I_tail / 2
        else:
            gain = pair.gain, *behavioural_scales(self.circuit)
        # Starting near the compared mode keeps the ODE on it, where it has two.
        orbits = [floquet.orbit for floquet in stable_orbits(tank, analytic_curve(*gain))]
        state = ode.kicked(tank, pair.kick)
        if orbits and self.frequency:
            state = _nearest_orbit(orbits, self.frequency).states[0]
        # A seeded run has no settling time to tell.
        return replace(ode_rung(tank, gain, state, 20, min(max_cycles, 600)), settling_time=None)


def ode_rung(tank: Network, gain: tuple[str, float, float], start: Floats, cycles: int, most: int) -> Rung:
    """Integrate the ODE from `start` for `cycles`, and for twice as long each time until it has settled."""
    while True:
        time, states = ode.integrate(tank, *gain, start, cycles)
        found = measure(time, states[:, tank.port], tolerance=CONVERGED)
        if found.status != "not-settled" or cycles >= most:
            return Rung.of(found)
        cycles *= 2


def ideal_rung(circuit: Circuit, frequency: float | None) -> Rung:
    return _law_rung(circuit, nearest_mode(lossless(circuit.network), frequency))


def nearest_mode(tank: Network, frequency: float | None) -> Mode:
    """The outer mode nearest to `frequency`. Without one, the mode that needs least gain, as a cold start has it."""
    modes = real_modes(tank)
    if not modes:
        raise InputError("Rs1 is so large that the reader does not resonate at all. Check its value and its unit.")
    outer = [modes[-1], modes[0]] if tank.series_reader else [modes[0], modes[-1]]
    if frequency:
        return min(outer, key=lambda mode: abs(math.log(mode.frequency / frequency)))
    return outer[1] if outer[1].gain < outer[0].gain * (1 - 1e-6) else outer[0]


def _law_rung(circuit: Circuit, mode: Mode) -> Rung:
    if circuit.clamped:
        return Rung("settled", frequency=mode.frequency, reason=_CLAMPED)
    return Rung("settled", law_amplitude(circuit.network, circuit.pair.I_tail, mode.r_eff), mode.frequency)


def _nearest_orbit(orbits: Sequence[Orbit], frequency: float) -> Orbit:
    return orbits[int(np.argmin([abs(math.log(orbit.frequency / frequency)) for orbit in orbits]))]
