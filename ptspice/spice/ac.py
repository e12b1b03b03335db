"""ngspice's AC analysis of the passive network: an independent check on the linear theory. It runs in a worker."""

from collections.abc import Iterable

import numpy as np

from ptspice.arrays import Complexes
from ptspice.circuit.circuit import Circuit, Network, Pair
from ptspice.spice.engine import simulate
from ptspice.spice.render import render_circuit


def port_immittance(tank: Network, frequencies: Iterable[float]) -> Complexes:
    """What the gain element sees: the admittance of a parallel reader, or the impedance of a series one."""
    unused = Pair("tanh", tank.series_reader, 0.0, "ideal", 0.0, 1.0, 25.0, 0.0, None)
    responses = []
    with simulate(render_circuit(Circuit(tank, unused), 1.0, 1.0, template="passive.cir.j2")) as simulation:
        for frequency in frequencies:
            simulation.command(f"ac lin 1 {frequency:.15g} {frequency:.15g}")
            read = simulation.phasor
            responses.append((read("l1#branch") if tank.series_reader else read("p") - read("n"))[0])
            simulation.command("destroy all")
    return np.asarray(1 / np.array(responses))
