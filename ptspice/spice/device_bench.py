"""Measurements of one transistor. These run in a worker."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.flat_netlist import Component, FlatNetlist
from ptspice.circuit.transistor import Transistor
from ptspice.spice.engine import simulate
from ptspice.spice.render import render

CAPACITANCE_FREQUENCY = 1e6
AS_GIVEN = ("drain", "gate", "0")
MAX_DRIVE = 10.0

# `drop` is across the drain's resistor at the wanted current. A large one keeps a wide sweep out of the amperes,
# where ngspice often fails to converge; a small one leaves the slope true.
_COARSE = {"step": 0.01, "drop": 0.1, "reltol": 1e-3}
_FINE = {"step": 1e-4, "drop": 1e-4, "reltol": 1e-5}
_SLOPE_SPAN = 1e-3
_DEPLETION_OFF = -6.0


@dataclass(frozen=True)
class Setup:
    transistor: Transistor
    current: float
    temperature: float
    vds: float
    nodes: tuple[str, ...] = AS_GIVEN
    """What the part's drain, gate and source are connected to."""
    polarity: int = 1


@dataclass(frozen=True)
class Transfer:
    """A sweep of the gate, with the signs of an N-channel part."""

    drive: Floats
    vgs: Floats
    drain_current: Floats
    gate_current: Floats

    def turn_off(self, current: float) -> int | None:
        """The first point at which the part passes much less than `current`."""
        off = np.flatnonzero(np.abs(self.drain_current) < current / 3)
        return int(off[0]) if off.size else None

    def crossing(self, current: float) -> int | None:
        """The first point at which the part, having been off, passes `current`."""
        off = self.turn_off(current)
        on = np.flatnonzero(self.drain_current[off:] >= current)
        return None if off is None or not on.size else off + int(on[0])

    def current_gain(self, current: float) -> float:
        """Drain current over gate current at the crossing, or 0 if there is none."""
        at = self.crossing(current)
        return 0.0 if at is None else float(self.drain_current[at] / (abs(self.gate_current[at]) + 1e-18))


@dataclass(frozen=True)
class Bias:
    vds: float
    vgs: float
    gm: float


@dataclass(frozen=True)
class Capacitances:
    ciss: float
    coss: float
    crss: float


def transfer(setup: Setup) -> Transfer:
    """Sweep the gate no further than it takes to turn the part on, since many models fail when overdriven."""
    start = 0.0
    for stop in np.linspace(0, MAX_DRIVE, 5)[1:]:
        curve = _sweep(setup, start, stop, _COARSE)
        if not start and curve.turn_off(setup.current) is None and setup.transistor.kind == "mos":
            start = _DEPLETION_OFF
            curve = _sweep(setup, start, stop, _COARSE)
        if curve.crossing(setup.current) is not None:
            break
    return curve


def bias(setup: Setup) -> Bias | None:
    """The gate voltage that gives the wanted current, and the slope there at fixed Vds."""
    coarse = transfer(setup)
    at = coarse.crossing(setup.current)
    if at is None:
        return None
    span = coarse.drive[at] - 2 * _COARSE["step"], coarse.drive[at] + _COARSE["step"]
    fine = _sweep(setup, *span, _FINE)
    if not fine.drain_current[0] < setup.current < fine.drain_current[-1]:
        return None  # ngspice has found another of the model's operating points
    vgs = float(np.interp(setup.current, fine.drain_current, fine.vgs))
    below, above = np.interp([vgs - _SLOPE_SPAN / 2, vgs + _SLOPE_SPAN / 2], fine.vgs, fine.drain_current)
    return Bias(setup.vds, vgs, float(above - below) / _SLOPE_SPAN)


def pair_bias(setup: Setup) -> Bias | None:
    """The bias with Vds = Vgs, as in a cross-coupled pair at rest. Vgs hardly depends on Vds, so iteration finds it."""
    for _ in range(8):
        found = bias(setup)
        if found is None or found.vgs <= 0:
            break
        if abs(found.vgs - found.vds) < 1e-3:
            return found
        setup = replace(setup, vds=found.vgs)
    return None


def capacitances(transistor: Transistor, temperature: float, vds: float) -> tuple[Capacitances, list[str]]:
    """The capacitances at Vgs = 0, and whatever ngspice had to say about the model."""
    deck = render(
        "device_bench_capacitance.cir.j2",
        transistor=transistor,
        temperature=temperature,
        vds=vds,
        frequency=CAPACITANCE_FREQUENCY,
    )
    with simulate(deck) as simulation:
        simulation.run()
        currents = [simulation.phasor(f"{source}#branch")[0] for source in ("vgate1", "vdrain2", "vgate2")]
        ciss, coss, crss = (float(current.imag) / (2 * math.pi * CAPACITANCE_FREQUENCY) for current in currents)
        # A source's current is counted into its positive end, so that of a driven pin is negative.
        return Capacitances(0.0 - ciss, 0.0 - coss, crss), simulation.messages


def mosfets_at_rest(netlist: FlatNetlist) -> dict[str, tuple[float, float]]:
    """The drain current and gm of each MOSFET of a netlist at its operating point, by label."""
    mosfets = [each for each in netlist.components if each.kind == "M"]
    with simulate(render("device_bench_rest.cir.j2", netlist=netlist, mosfets=mosfets)) as simulation:
        simulation.run()

        def read(mosfet: Component, quantity: str) -> float:
            return abs(float(simulation.real(f"@{mosfet.name.lower()}[{quantity}]")[0]))

        return {each.label: (read(each, "id"), read(each, "gm")) for each in mosfets}


def _sweep(setup: Setup, start: float, stop: float, precision: dict[str, float]) -> Transfer:
    deck = render("device_bench_transfer.cir.j2", **vars(setup), **precision, start=start, stop=stop)
    with simulate(deck) as simulation:
        simulation.run()
        vgs, drain, gate = (
            setup.polarity * simulation.real(name) for name in ("gate", "vsupply#branch", "egate#branch")
        )
        return Transfer(simulation.real("drive"), vgs, -drain, -gate)
