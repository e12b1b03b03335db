"""ngspice's AC analysis of the passive network: an independent check on the linear theory. It runs in a worker."""

from collections.abc import Iterable

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.circuit.built_in import Behavioural
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.spice.engine import simulate
from ptspice.spice.render import render_circuit


def port_immittance(tank: Network, frequencies: Iterable[float | Floats]) -> Complexes:
    """A parallel reader's admittance, or a series one's impedance. An evenly spaced array is swept in one analysis."""
    unused = Behavioural(0.0, 0.0, 25.0, "tanh", 1.0)
    responses = []
    with simulate(
        render_circuit(Circuit(tank, unused), 1.0, 1.0, template="passive.cir.j2", stimulus=None)
    ) as simulation:
        for band in map(np.atleast_1d, frequencies):
            simulation.command(f"ac lin {len(band)} {band[0]:.15g} {band[-1]:.15g}")
            read = simulation.phasor
            responses.append(read("l1#branch") if tank.series_reader else read("p") - read("n"))
            simulation.command("destroy all")
    return np.asarray(1 / np.concatenate(responses))
