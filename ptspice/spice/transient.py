"""A transient of the whole circuit, read back as the theory's state (v1, v2, i1, i2). This runs in a worker."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.spice.engine import Simulation, simulate
from ptspice.spice.render import Start


@dataclass(frozen=True)
class Stress:
    """The worst that the transistors meet over the last cycle."""

    headroom: float
    """The least voltage across the tail."""
    vgs: float
    vds: float


@dataclass(frozen=True, eq=False)
class Trace:
    time: Floats
    states: Floats
    """One row for each instant."""
    nodes: Mapping[str, Floats]

    def stress(self, since: float) -> Stress | None:
        first = self.time.searchsorted(since)
        v = {name: volts[first:] for name, volts in self.nodes.items()}
        if "tail" in v:
            # Nothing damps the common mode of an ideal tail, so after a seeded start it rings from step to step.
            common = (v["p"] + v["n"]) / 2
            ringing = common - common.mean()
            sources, drains = np.array([v["tail"], v["tail"]]) - ringing, np.array([v["p"], v["n"]]) - ringing
        elif "top1" in v:
            sources, drains = np.array([v["p"], v["n"]]), np.array([v["top1"], v["top2"]])
        else:
            return None
        return Stress(
            float(sources.min()), float(abs(drains[::-1] - sources).max()), float(abs(drains - sources).max())
        )


class Transient:
    def __init__(self, circuit: Circuit, simulation: Simulation) -> None:
        self._circuit, self.simulation = circuit, simulation

    def advance(self, until: float, *, pause: bool = True) -> Floats:
        """Run to the time `until`, which is the deck's own end unless `pause`, and return every instant so far."""
        self.simulation.run(until if pause else None)
        time = self.simulation.real("time")
        if time[-1] < until * (1 - 1e-3):
            raise self.simulation.failure(f"ngspice stopped at {time[-1]:.3g} s, short of {until:.3g} s")
        return time

    def port_variable(self) -> Floats:
        read = self.simulation.real
        return read("l1#branch") if self._circuit.pair.series else read("p") - read("n")

    def trace(self) -> Trace:
        read = self.simulation.real
        nodes = {name: read(name) for name in _nodes(self._circuit)}
        if self._circuit.pair.series:
            v1, i1 = nodes["n"] - nodes["loop"], read("l1#branch")
        else:
            v1, i1 = nodes["p"] - nodes["n"], (read("l1a#branch") + read("l1b#branch")) / 2
        return Trace(read("time"), np.array([v1, nodes["sense"], i1, read("l2#branch")]).T, nodes)


@contextlib.contextmanager
def transient(circuit: Circuit, deck: str) -> Iterator[Transient]:
    with simulate(deck) as simulation:
        yield Transient(circuit, simulation)


def start_at(circuit: Circuit, state: Floats, inner_nodes: Mapping[str, float]) -> Start:
    """Initial conditions for a state. `inner_nodes` holds what is known of the pair's own node voltages."""
    pair, tank = circuit.pair, circuit.network
    v1, v2, i1, i2 = state.tolist()
    nodes = {name: volts for name, volts in inner_nodes.items() if name in _nodes(circuit)} | {"sense": v2}
    if pair.series:
        nodes["loop"], inductors = nodes.get("n", 0.0) - v1, {"L1": i1}
    else:
        # Half of the tail current comes down each half of the coil.
        bias = pair.I_tail / 2 if pair.transistor else 0.0
        common = pair.V_dd - bias * tank.Rs1 / 2
        nodes |= {"p": common + v1 / 2, "n": common - v1 / 2}
        inductors = {"L1a": i1 - bias, "L1b": i1 + bias}
    if pair.threshold_mismatch:
        nodes["gate1"] = nodes["top2" if pair.series else "n"] - pair.threshold_mismatch
    return Start(nodes, inductors | {"L2": i2})


def _nodes(circuit: Circuit) -> list[str]:
    pair = circuit.pair
    names = ["p", "n", "sense", *(["loop"] if pair.series else [])]
    if pair.transistor:
        names += ["top1", "top2"] if pair.series else ["tail"]
        names += ["bias"] if pair.tail == "mirror" else []
    return names
