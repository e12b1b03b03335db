"""Which mode a reader is on, by theory: after a cold start, after the sensor has arrived, and when C1 is changed.

A cold start takes the mode that grows faster. A running reader stays on the branch that joins its own idle frequency.
More C1 favours the low mode in both cases, so one number, a change of C1, says how far a board is from either.
"""

import bisect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ptspice.circuit.network import Network
from ptspice.solve.oscillator import Oscillator
from ptspice.solve.rung import Rung
from ptspice.theory.continuation import BranchPoint, arrivals, while_stable
from ptspice.theory.gain import GainCurve
from ptspice.theory.harmonic_balance import Orbit, sine_orbit
from ptspice.theory.modes import mode_side, same_mode
from ptspice.theory.network import detuned
from ptspice.theory.steady import is_same_orbit, stable_orbits

LOW, HIGH = -1, 1
SIDES = {LOW: "low", HIGH: "high"}
Place = tuple[float, float]
"""R2 and k."""

# The change of C1 that theory's arrival must survive. It covers what theory misses of the reader's capacitance.
_ARRIVAL_MARGIN = {"formula": 0.001, "pair": 0.004, "port": 0.008}
_CHANGES = (0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
_WIDEST_HOP = 4.0  # C1 times or divided by


@dataclass(frozen=True, eq=False)
class ModeChoice:
    """At one operating point."""

    network: Network
    stable: tuple[Orbit, ...]
    """By rising frequency."""
    cold: Orbit | None
    arrival: Orbit | None

    @property
    def arrives_otherwise(self) -> bool:
        return bool(self.cold and self.arrival and self.cold is not self.arrival)

    def as_spice_has_it(self, start: str, run: Rung, curve: GainCurve) -> "ModeChoice":
        """With the state that SPICE ended in after a `cold` start, or on `arrival`. Theory may lack that state."""
        orbit = None
        if run.amplitude and (frequency := run.frequency):
            known = (each for each in self.stable if same_mode(self.network, each.frequency, frequency))
            orbit = next(known, None) or sine_orbit(self.network, curve, math.tau * frequency, run.amplitude)
        stable = tuple(sorted(filter(None, {*self.stable, orbit}), key=lambda each: each.omega))
        return (
            replace(self, stable=stable, cold=orbit) if start == "cold" else replace(self, stable=stable, arrival=orbit)
        )

    def side(self, orbit: Orbit | None) -> int:
        """LOW or HIGH, or 0 where the modes have not split."""
        if orbit and len(self.stable) > 1:
            return LOW if orbit is self.stable[0] else HIGH
        return mode_side(self.network, orbit.frequency) if orbit and self.network.k > self.network.gamma else 0


def choices(oscillators: Sequence[Oscillator], arriving: bool = True) -> list[ModeChoice]:
    """Those that differ only in k share one arrival. Unless `arriving`, none is followed."""
    found, arrived = [], arrivals_of(oscillators) if arriving else [None] * len(oscillators)
    for oscillator, arrival in zip(oscillators, arrived, strict=True):
        stable, cold = [state.orbit for state in oscillator.steady.stable], oscillator.orbit_near(None)
        if arrival:
            # Beside a fold, continuation finds an orbit that a guess may miss.
            arrival = next((orbit for orbit in stable if is_same_orbit(orbit, arrival)), arrival)
            stable = sorted({*stable, arrival}, key=lambda orbit: orbit.omega)
        found.append(ModeChoice(oscillator.circuit.network, tuple(stable), cold, arrival))
    return found


def arrivals_of(oscillators: Sequence[Oscillator], change: float = 0.0) -> list[Orbit | None]:
    """With C1 changed by this share."""
    lines: dict[tuple[Network, GainCurve, float], set[float]] = {}
    keys = [(replace(each.circuit.network, k=0.5), each.curve, each.circuit.reader.kick) for each in oscillators]
    for key, each in zip(keys, oscillators, strict=True):
        lines.setdefault(key, set()).add(each.circuit.network.k)
    found = {
        key: dict(zip(sorted(ks), arrivals(detuned(key[0], change), *key[1:], sorted(ks)), strict=True))
        for key, ks in lines.items()
    }
    return [found[key][each.circuit.network.k] for key, each in zip(keys, oscillators, strict=True)]


def sure_arrivals(oscillators: Sequence[Oscillator], likely: int = LOW) -> list[Orbit | None]:
    """Each arrival that theory's own error could not change, and None for any other. Its figures are a little off.

    One that ends on the `likely` side with C1 changed against that side needs no second look.
    """
    if not all(each.curve.tells_stability for each in oscillators):
        return [None] * len(oscillators)
    margin = max((_ARRIVAL_MARGIN[each.source] for each in oscillators), default=0.0)
    found = dict(zip(oscillators, arrivals_of(oscillators, likely * margin), strict=True))
    others = [each for each, orbit in found.items() if orbit and mode_side(orbit.tank, orbit.frequency) != likely]
    for each, again in zip(others, arrivals_of(others, -likely * margin), strict=True):
        first = found[each]
        found[each] = again if first and again and same_mode(again.tank, first.frequency, again.frequency) else None
    return [found[each] for each in oscillators]


def over(
    oscillator: Oscillator, places: Iterable[Place], change: float = 0.0, arriving: bool = True
) -> list[ModeChoice]:
    """With C1 changed by this share."""
    network = detuned(oscillator.circuit.network, change)
    return choices([oscillator.on(network.with_sensor(R2, k)) for R2, k in places], arriving)


def sides_taken(found: Iterable[ModeChoice]) -> set[int]:
    """The modes that a sensor within these points can leave the reader on."""
    return {each.side(orbit) for each in found for orbit in (each.arrival, each.cold)} - {0}


def least_change(oscillator: Oscillator, places: Sequence[Place], side: int) -> float | None:
    """The least change of C1, as a share, with which the reader takes only this mode. None if 50% is not enough."""

    def is_enough(size: float) -> bool:
        return -side not in sides_taken(over(oscillator, places, -side * size))

    index = bisect.bisect_left((0.0, *_CHANGES), True, key=is_enough)
    if index > len(_CHANGES):
        return None
    change = -side * (0.0, *_CHANGES)[index]
    # A change that stops the oscillation is no cure.
    stops = change and any(oscillator.on(each.network).startup_margin <= 1 for each in over(oscillator, places, change))
    return None if stops else change


def least_hop(oscillator: Oscillator, places: Sequence[Place], side: int) -> float | None:
    """The least change of C1, as a share, that takes a running reader off the other mode at every one of `places`."""
    sizes = [0.0]
    for R2, k in places:
        network, curve = oscillator.circuit.network.with_sensor(R2, k), oscillator.curve
        stable = stable_orbits(network, curve)
        if len(stable) == 1 and network.k > network.gamma and mode_side(network, stable[0].orbit.frequency) == -side:
            return None  # it would fall back as soon as C1 returned
        if len(stable) < 2:
            continue
        fitted = network.C1 / network.reader_capacitance

        def path(t: float, network: Network = network, fitted: float = fitted) -> tuple[Network, GainCurve]:
            return detuned(network, fitted * math.expm1(-side * t * network.k)), oscillator.curve

        end = math.log(_WIDEST_HOP) / k
        if (
            last := while_stable(path, BranchPoint(0.0, stable[0 if side == HIGH else -1].orbit), end)[-1].t
        ) > end - 1e-6:
            return None
        sizes.append(fitted * math.expm1(-side * last * k))
    return max(sizes, key=abs)


def share_with_both(oscillator: Oscillator, places: Sequence[Place], detunings: Sequence[float]) -> float:
    """The share of some boards that can reach both modes. Each is given as the change of C1 that detunes alike."""

    def reaching(side: int, boards: list[float]) -> list[float]:
        """Those that can reach this mode, of boards that lean ever further from it."""
        count = 0
        # Each look costs an arrival. The highest R2 usually decides, and the other places then take one look each.
        for place in sorted(places, key=lambda place: (-place[0], place[1])):

            def is_clear(change: float, place: Place = place) -> bool:
                return side not in sides_taken(over(oscillator, [place], change))

            if count < len(boards) and not is_clear(boards[count]):
                count = (
                    bisect.bisect_left(boards, True, count + 1, key=is_clear) if is_clear(boards[-1]) else len(boards)
                )
        return boards[:count]

    return len(reaching(LOW, reaching(HIGH, sorted(detunings))[::-1])) / len(detunings)
