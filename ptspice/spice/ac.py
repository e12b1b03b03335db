"""ngspice's AC analysis of the passive network: an independent check on the linear theory. It runs in a worker."""

from collections.abc import Iterable

import numpy as np

from ptspice.arrays import Complexes
from ptspice.circuit.built_in import Behavioural
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.spice.engine import simulate
from ptspice.spice.render import render_circuit


def port_immittance(tank: Network, frequencies: Iterable[float]) -> Complexes:
    """What the gain element sees: the admittance of a parallel reader, or the impedance of a series one."""
    unused = Behavioural(0.0, 0.0, 25.0, "tanh", 1.0)
    responses = []
    with simulate(
        render_circuit(Circuit(tank, unused), 1.0, 1.0, template="passive.cir.j2", stimulus=None)
    ) as simulation:
        for frequency in frequencies:
            simulation.command(f"ac lin 1 {frequency:.15g} {frequency:.15g}")
            read = simulation.phasor
            responses.append((read("l1#branch") if tank.series_reader else read("p") - read("n"))[0])
            simulation.command("destroy all")
    return np.asarray(1 / np.array(responses))
