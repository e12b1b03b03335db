"""Slow bias networks. A bypass capacitor may take a million cycles to charge, so it is moved to where it is heading.

In a steady state no capacitor has a mean current. A mean current i therefore leaves about R·i of voltage still to come,
where R is the resistance that the capacitor sees. A source in series with the capacitor adds that voltage.
"""

from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Floats
from ptspice.spice.transient import Transient

SLOW_CYCLES = 2
"""A capacitor that settles more quickly needs no help."""
_NEVER = 1e3  # seconds: a capacitor with no path for direct current at all


@dataclass(frozen=True, eq=False)
class BiasNetwork:
    names: tuple[str, ...]
    resistances: Floats
    """The direct voltage across each capacitor for a current into each, at the operating point."""
    time_constants: Floats

    def __len__(self) -> int:
        return len(self.names)

    def slower_than(self, seconds: float) -> "BiasNetwork":
        slow = np.flatnonzero((self.time_constants > seconds) & (self.time_constants < _NEVER))
        names = tuple(self.names[index] for index in slow)
        return BiasNetwork(names, self.resistances[np.ix_(slow, slow)], self.time_constants[slow])


class SlowBias:
    """The slow capacitors of one transient. Broyden's method moves them to where no mean current flows.

    A junction that rectifies makes the current exponential in the voltage. So large currents are compressed, and an
    overshoot shortens the moves.
    """

    def __init__(self, run: Transient, network: BiasNetwork) -> None:
        self._run, self._network = run, network
        self.volts, self.step, self._offsets = (np.zeros(len(network)) for _ in range(3))
        """The mean voltages, and the move that they need."""
        self.is_known = True
        """False while the currents are mostly noise, or are ending by themselves."""
        self.unrest = 0.0
        """The largest move that any of the last survey's windows asks for."""
        self._inverse, self._to_come = np.eye(len(network)), self.step
        self._before: tuple[Floats, Floats] | None = None
        self._longest, self._growth = 0.0, 1.0
        # Capacitors that share a node also trade charge quickly. Only the slow modes of the network are watched.
        farads = network.time_constants / network.resistances.diagonal()
        time_constants, shapes = np.linalg.eig(network.resistances * farads)
        slow = np.abs(time_constants) > network.time_constants.min(initial=np.inf) / 30
        self._slow_part = (shapes * slow @ np.linalg.pinv(shapes)).real

    def restart(self, longest: float) -> None:
        """The swing has changed. The first move may be of `longest` volts."""
        self._before, self._longest, self._growth = None, longest, 2.5

    def survey(self, time: Floats, window: float, lag: float, period: float) -> None:
        if not self._network:
            return
        run, names = self._run, self._network.names
        currents = np.array([run.current(f"V{name}") for name in names])
        volts = np.array([run.voltage(run.wiring.bias_capacitors[name][0]) for name in names])
        windows = [hann_window(time, time[-1] - back * lag, window) for back in range(3)]
        means = np.array([currents[:, first:] @ weights for first, weights in windows])
        to_come = means @ (self._slow_part @ self._network.resistances).T
        sizes = np.linalg.norm(to_come, axis=1, keepdims=True) + 1e-300
        to_come *= np.arcsinh(sizes) / sizes
        # What changes within a few cycles is ringing, or needs no help.
        noise = float(np.linalg.norm(np.diff(to_come, axis=0), axis=1).max()) * max(1, SLOW_CYCLES * period / lag)
        self.unrest = float(np.abs(to_come @ self._inverse.T).max())
        to_come = self._to_come = to_come[0]
        self.volts = self._slow_part @ (volts[:, windows[0][0] :] @ windows[0][1])
        self.is_known = noise < 0.5 * float(np.linalg.norm(to_come))
        if self._before and self.is_known:
            self._learn(self.volts - self._before[0], self._before[1], noise)
        if (self._inverse @ to_come) @ to_come <= 0:
            self._inverse = np.eye(len(names))
        step = self._inverse @ to_come
        self.step = step * min(1, self._longest / (np.abs(step).max() + 1e-300))

    def move(self, volts: Floats, now: float, duration: float) -> None:
        # A ramp, because a step would set off ringing that the trapezoidal rule never damps.
        for name, old, new in zip(self._network.names, self._offsets, self._offsets + volts, strict=True):
            ramp = f"0 {old:.12g} {now + duration / 100:.15g} {old:.12g} {now + duration:.15g} {new:.12g}"
            self._run.simulation.command(f"alter @v{name.lower()}[pwl] = [ {ramp} ]")
        self._offsets, self._before = self._offsets + volts, (self.volts, self._to_come)

    def _learn(self, moved: Floats, before: Floats, noise: float) -> None:
        change, size, self._before = before - self._to_come, float(np.abs(moved).max()), None
        if np.linalg.norm(change) > noise and change @ before > 0.05 * (before @ before):
            self._inverse += np.outer(moved - self._inverse @ change, change) / (change @ change)
        elif np.linalg.norm(change) + noise < 0.3 * np.linalg.norm(before):
            self._inverse *= 3
        if before @ self._to_come < -0.3 * (before @ before):
            self._longest, self._growth = 0.6 * size, 1.5
        else:
            self._longest = max(self._longest, self._growth * size)


def hann_window(time: Floats, end: float, length: float) -> tuple[int, Floats]:
    """The first index, and the weights from there on, of a mean over the `length` before `end`.

    Over two or more whole cycles this window rejects every harmonic, wherever the time steps happen to fall.
    """
    first = max(int(time.searchsorted(end - length)) - 1, 0)
    place = np.clip((time[first:] - end) / length + 1, 0, 1)
    weights = np.sin(np.pi * place) ** 2 * np.gradient(time[first:])
    return first, weights / weights.sum()
