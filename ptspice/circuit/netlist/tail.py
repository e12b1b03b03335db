"""The cross-coupled pair of a netlist, if it has one, and what sets its tail current."""

from collections import defaultdict
from dataclasses import dataclass

from ptspice.circuit.flat_netlist import Component
from ptspice.circuit.netlist.graph import Graph, Groups, is_ammeter, size
from ptspice.circuit.reader import Nodes
from ptspice.design.named import Roles

_STOPPER = 300.0  # ohms: the most that a gate stopper, or a drain's or source's own resistance, is likely to have
_LEAD = 2e-8  # henries: the most that a package's lead has


@dataclass(frozen=True)
class DrawnTail:
    source: Component | None = None
    """The current source that equals the tail current: in the tail itself, or the reference of a 1:1 mirror."""
    pairs: int = 0
    """How many pairs switch that current through the tank. A complementary reader has two."""
    currents: tuple[str, ...] = ()
    """With no `source`, ngspice's names for the currents that add up to the amplitude law's."""
    across: Nodes | None = None
    """The ends of a tail that needs headroom."""


def find_tail(graph: Graph, port: Nodes, roles: Roles) -> DrawnTail:
    named = graph.named("I_tail", roles.I_tail, "I") if roles.I_tail else None
    wires = Groups(part.nodes for part in graph.parts if _is_wire(graph, part))
    transistors = [part for part in graph.parts if part.kind in "MQJ"]
    ends = {wires[node] for node in port}
    by_source: dict[str, list[Component]] = defaultdict(list)
    for part in transistors:
        if wires[part.nodes[0]] in ends:
            by_source[wires[part.nodes[2]]].append(part)
    pairs = {node: parts for node, parts in by_source.items() if len({wires[part.nodes[0]] for part in parts}) == 2}
    rails = {wires[node] for node in graph.attached if graph.is_rail(node)}
    tails = [node for node in pairs if node not in rails]
    if not tails:
        return DrawnTail(named)

    sources_at: dict[str, list[Component]] = defaultdict(list)
    for part in graph.parts:
        for node in {wires[node] for node in part.nodes if part.kind == "I" and part.value}:
            sources_at[node].append(part)
    tail = tails[0]
    sinks = [part for part in transistors if wires[part.nodes[0]] == tail]
    sources, across = sources_at[tail], None
    if len(sources) == 1 and not sinks:
        across = sources[0].ends
    elif len(sinks) == 1 and not sources:
        sink = sinks[0]
        across, bias = (sink.nodes[0], sink.nodes[2]), wires[sink.nodes[1]]
        diodes = [part for part in transistors if wires[part.nodes[0]] == wires[part.nodes[1]] == bias]
        if [(diode.rest, wires[diode.nodes[2]]) for diode in diodes] == [(sink.rest, wires[sink.nodes[2]])]:
            sources = sources_at[bias]
    source = named or (sources[0] if len(sources) == 1 and across else None)
    currents = tuple(f"@{part.name.lower()}[{'ic' if part.kind == 'Q' else 'id'}]" for part in pairs[tail])
    return DrawnTail(source, len(pairs), () if source else currents * len(pairs), across)


def _is_wire(graph: Graph, part: Component) -> bool:
    """A vendor's subcircuit has its own resistance and leads between a transistor and the pin."""
    is_inside, rails = "." in part.label, [graph.is_rail(node) for node in part.nodes]
    is_small = (part.kind == "R" and size(part) < _STOPPER) or (part.kind == "L" and size(part) < _LEAD and is_inside)
    return not all(rails) and (is_ammeter(part) or (is_small and (is_inside or not any(rails))))
