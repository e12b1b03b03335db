"""Whether an orbit lasts: its Floquet multipliers.

In the variable z = x + B·Q(u) the circuit is dz/dt = A·x + B·F(u), so a small disturbance obeys

    dδz/dt = [A + (G·B − C·A·B)/(1 + C·B[port]) in the port's column]·δz,

with G = dF/du and C = dQ/du along the orbit. This form needs no derivative of C, which jumps as a transistor enters
its triode region.
"""

import functools
import math

import numpy as np

from ptspice.arrays import Floats
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import real_modes
from ptspice.theory.network import energy_weights, immittance, loaded, state_matrices


class Floquet:
    """How disturbances travel along an orbit."""

    def __init__(self, orbit: Orbit) -> None:
        self.orbit = orbit
        tank = orbit.tank
        a, self._b = state_matrices(tank)
        u = orbit.states[:, tank.port]
        response, slope, _, self._storage = orbit.curve.evaluate(u)
        # What the static curves miss of the fundamental is taken for a constant gain and capacitance.
        excess = orbit.curve.excess(orbit.amplitude, orbit.omega) / orbit.amplitude
        response, slope = response + excess.real * u, slope + excess.real
        self._storage = self._storage - excess.imag / orbit.omega
        # The chord across each step integrates a sharp switching edge exactly, however few samples fall on it.
        rise, run = np.diff(response, append=-response[0]), np.diff(u, append=-u[0])
        chord = np.divide(rise, run, out=slope, where=np.abs(run) > 1e-9 * orbit.amplitude)
        storage = (self._storage + np.roll(self._storage, -1)) / 2
        column = chord[:, None] * self._b - storage[:, None] * (a @ self._b)
        steps = np.repeat(a[None], len(u), axis=0)
        steps[:, :, tank.port] += column / (1 + storage * self._b[tank.port])[:, None]
        steps *= math.pi / orbit.omega / len(u)
        identity = np.eye(len(a))
        self._steps = identity + steps @ (identity + steps @ (identity / 2 + steps / 6))

    def half_turn(self, sample: int = 0) -> Floats:
        """The map of δx from a sample to the same sample half a period later, with the sign of the state undone."""
        return self.carry(sample, sample + len(self._steps)) * -1

    def carry(self, first: int, last: int) -> Floats:
        """The map of δx from one sample of the orbit to a later one."""
        count = len(self._steps)
        maps = self._steps[np.arange(first, last) % count]
        while len(maps) > 1:
            paired = maps[1::2] @ maps[:-1:2]
            maps = np.concatenate([paired, maps[-1:]]) if len(maps) % 2 else paired
        return np.asarray(np.linalg.solve(self._to_z(last % count), maps[0] @ self._to_z(first % count)))

    @functools.cached_property
    def multiplier(self) -> float:
        """The largest growth of a disturbance in half a period, a shift along the orbit aside. Stable below 1."""
        states, weights = self.orbit.states, energy_weights(self.orbit.tank)
        along = (states[1] + states[-1]) * weights
        across = np.eye(len(along)) - np.outer(along, along) / (along @ along)
        turn = across @ (weights[:, None] * self.half_turn() / weights)
        return float(np.abs(np.linalg.eigvals(turn)).max()) if np.isfinite(turn).all() else math.inf

    @property
    def stable(self) -> bool:
        orbit = self.orbit
        if self.multiplier < 1 or not orbit.slow_pair:
            return self.multiplier < 1
        # A slow pair damps fast disturbances that its static curves would feed, so the linear modes get a say.
        modes = real_modes(loaded(orbit.tank, orbit.curve.sine_response(orbit.amplitude, orbit.omega)[1]))
        return bool(modes) and min(modes, key=lambda mode: abs(mode.frequency - orbit.frequency)).stable

    @functools.cached_property
    def damping(self) -> float:
        """The slowest decay, over that of a lone tank with the same load. Near 0, the orbit is about to give way."""
        tank = self.orbit.tank
        gain = float(immittance(tank, self.orbit.omega).real) / tank.immittance_scale
        return -math.log(max(self.multiplier, 1e-300)) / (math.pi / 2 * min(gain, tank.gamma, 0.5))

    def _to_z(self, sample: int) -> Floats:
        matrix = np.eye(len(self._b))
        matrix[:, self.orbit.tank.port] += self._storage[sample] * self._b
        return matrix
