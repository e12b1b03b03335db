"""The sensing range: how far each R2 stays past the exceptional point, and which R2 each distance allows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.coils.coupling import CouplingCurve, coupling, coupling_curve, distance_for
from ptspice.circuit.design import Design
from ptspice.circuit.network import Network
from ptspice.compare.preflight import coil_cautions, preflight
from ptspice.design.choices import K_MIN
from ptspice.design.coil import Coil
from ptspice.errors import InputError, SimulatorMissingError
from ptspice.numerics import edge_of
from ptspice.solve.oscillator import Oscillator
from ptspice.studies.grid import Axes
from ptspice.theory.gain import GainCurve
from ptspice.theory.modes import kappa_ep, law_amplitude, real_modes, splitting_range
from ptspice.theory.network import loaded, lossless

_MOST_VALUES = 200
# Every R2 that a design may have, 1.5% apart for four decades around the tank's impedance and 12% apart elsewhere.
_EVERY_R2 = np.geomspace(1e-3, 1e9, 241)
_AROUND_Z0 = np.geomspace(1e-2, 1e2, 601)

AddParasitics = Callable[[Network], Network]
"""Turns the parts as drawn into the network that one rung of the ladder sees."""


@dataclass(frozen=True)
class Reach:
    """The distances at which one R2 is past the exceptional point."""

    R2: float
    kappa_ep: float | None
    distance: float | None
    """Where k falls to κ_EP."""
    min_distance: float | None
    """Where the range begins, if that is before the coils touch or the table ends."""
    status: str
    """`ok`, or why there is no distance: `never-splits`, `out-of-reach` or `past-the-table`."""


@dataclass(frozen=True)
class Allowance:
    """The R2 that are past the exceptional point at one distance. None stands for an open end."""

    distance: float
    k: float
    R2_min: float | None
    R2_max: float | None
    status: str
    """`ok`, or `never-splits` if no R2 will do."""


class RangeData:
    def __init__(self, design: Design, axes: Axes) -> None:
        if others := ", ".join(sorted(axes.keys() - {"R2", "distance"})):
            raise InputError(f"{others}: the range varies only R2 and distance. Use --set for the rest.")
        if any(len(values) > _MOST_VALUES for values in axes.values()):
            raise InputError(f"The range takes up to {_MOST_VALUES} values of a key. Use fewer.")
        self._coil = coil = design.coil or Coil()
        self.offset = design.spec.offset[1] if design.spec.offset else design.offset or 0.0
        self.design = design = design.replace(coil=coil)
        self._curve = coupling_curve(coil, self.offset)
        distances = axes.get("distance") or _default_distances(design, coil, self.offset)
        places = [(distance, coupling(coil, distance, self.offset)) for distance in distances]

        self._tank = tank = design.replace(k=0.5).board().network
        self.warnings = tuple(dict.fromkeys([*preflight(design), *coil_cautions(design)]))
        self._rungs: dict[str, AddParasitics] = {"ideal": lossless}
        try:
            oscillator = Oscillator(Circuit(tank, design.schematic.reader), timeout=design.run.timeout)
            self._rungs["liouvillian"] = partial(_with_pair, oscillator.circuit, oscillator.curve)
        except SimulatorMissingError:
            self.warnings += ("The range with parasitics is left out, since it needs ngspice. Run `ptspice doctor`.",)
        self.reach = self._reach_at(axes.get("R2") or _default_resistances(design))
        """By rung: `ideal` on the nominal parts, and `liouvillian` with the pair's capacitance and the coil losses."""
        self.allowed = {
            name: tuple(_allowance(replace(tank, k=k), add_parasitics, distance) for distance, k in places)
            for name, add_parasitics in self._rungs.items()
        }

    def _reach_at(self, resistances: Sequence[float]) -> dict[str, tuple[Reach, ...]]:
        tanks = [self._tank.with_sensor(R2, self._tank.k) for R2 in resistances]
        return {name: tuple(_reach(tank, add, self._curve) for tank in tanks) for name, add in self._rungs.items()}


def _default_resistances(design: Design) -> list[float]:
    if design.spec.R2 is None:
        return [design.R2]
    return sorted({float(f"{value:.12g}") for value in np.linspace(*design.spec.R2, 6)})


def _default_distances(design: Design, coil: Coil, offset: float) -> list[float]:
    """Those of the spec, or else the design's. A coupling stands for the distance that gives it."""
    if design.spec.distance is not None:
        return sorted(set(design.spec.distance))
    if design.spec.k is None and design.distance is not None:
        return [design.distance]
    found = (distance_for(coil, k, offset) for k in design.spec.k or (design.k,) if k is not None)
    return sorted({distance for distance in found if distance is not None})


def _with_pair(circuit: Circuit, curve: GainCurve, tank: Network) -> Network:
    """Add the pair's capacitance, which depends on the swing, at the amplitude that the law gives for this R2."""
    if circuit.reader.law_current is None:
        return loaded(tank, curve.small_signal(tank.omega1)[1])
    amplitude = law_amplitude(tank, circuit.reader.law_current, tank.Z0 / tank.gamma)
    return loaded(tank, curve.sine_response(amplitude, tank.omega1)[1])


def _reach(tank: Network, add_parasitics: AddParasitics, curve: CouplingCurve) -> Reach:
    seen = add_parasitics(tank)
    edge, merge = kappa_ep(seen), splitting_range(seen)[1]
    if edge is None:
        return Reach(tank.R2, None, None, None, "never-splits")
    # A series pair's inductance is not coupled, so the coils need a higher k than the loaded network shows.
    dilution = seen.k / tank.k
    edge /= dilution
    stretch = curve.stretch_above(max(edge, K_MIN))
    too_close = curve.stretch_above(merge / dilution) if merge else None
    if stretch is None or (too_close and too_close[1] >= stretch[1]):
        return Reach(tank.R2, edge, None, None, "out-of-reach")
    begin = max(stretch[0], too_close[1]) if too_close else stretch[0]
    nearest = begin if begin > curve.distances[0] else None
    if curve.couplings[-1] > max(edge, K_MIN):
        return Reach(tank.R2, edge, None, nearest, "past-the-table")
    return Reach(tank.R2, edge, stretch[1], nearest, "ok")


def _allowance(tank: Network, add_parasitics: AddParasitics, distance: float) -> Allowance:
    def splits(resistance: float) -> bool:
        return len(real_modes(add_parasitics(tank.with_sensor(resistance, tank.k)))) == 3

    trials = np.union1d(_EVERY_R2, np.clip(tank.Z0 * _AROUND_Z0, *_EVERY_R2[[0, -1]]))
    inside = np.flatnonzero([splits(resistance) for resistance in trials])
    if not inside.size:
        return Allowance(distance, tank.k, None, None, "never-splits")
    first, last = max(np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1), key=len)[[0, -1]]
    least = edge_of(splits, trials[first], trials[first - 1], 32) if first else None
    most = edge_of(splits, trials[last], trials[last + 1], 32) if last + 1 < len(trials) else None
    return Allowance(distance, tank.k, least, most, "ok")
