"""Stopper resistors for a netlist: one in series with each transistor's gate or base, where a user could solder it."""

from dataclasses import replace

from ptspice.circuit.flat_netlist import Component
from ptspice.circuit.netlist.reader import NetlistReader
from ptspice.errors import InputError


def transistors_of(reader: NetlistReader) -> dict[str, tuple[str, list[Component]]]:
    """By its label, each transistor's gate pin and its parts. A subcircuit around one transistor is its package."""
    parts = reader.own.parts
    found: dict[str, tuple[str, list[Component]]] = {}
    for die in (part for part in parts if part.kind in "MQJ"):
        label = die.label.rpartition(".")[0]
        package = [part for part in parts if label and part.label.startswith(f"{label}.")]
        outside = {node for part in parts if part not in package for node in part.nodes}
        twins = [part for part in package if part.kind == die.kind and part.rest == die.rest]
        if len(twins) == 1 and (pin := _pin(die.nodes[1], package, outside)):
            found.setdefault(label, (pin, package))
        elif label not in found:
            found[die.label] = die.nodes[1], [die]
    return found


def with_stoppers(reader: NetlistReader, ohms: float) -> NetlistReader:
    transistors = transistors_of(reader)
    if not transistors:
        raise InputError("R_stopper: the netlist's reader has no transistor. Remove it.")
    moved, added = {}, []
    for number, (label, (pin, members)) in enumerate(transistors.items(), 1):
        inner = f"stopped{number}"
        added.append(Component(f"Rstopper{number}", (pin, inner), ohms, f"{label}.R_stopper"))
        for part in members:
            # Of a bare transistor only the gate moves, though its drain may be on the same node.
            nodes = [
                inner if node == pin and (place == 1 or part.kind not in "MQJ") else node
                for place, node in enumerate(part.nodes)
            ]
            moved[part] = replace(part, nodes=tuple(nodes))
    parts = [moved.get(part, part) for part in reader.own.parts]
    return replace(reader, own=replace(reader.own, parts=(*parts, *added)))


def _pin(gate: str, package: list[Component], outside: set[str]) -> str | None:
    """The pin nearest to the die's gate, through the package's resistors, leads and sources."""
    reached = [gate]
    for node in reached:
        if node in outside:
            return node
        wires = [part for part in package if part.kind in "RLVE" and node in part.nodes]
        reached += [other for part in wires for other in part.nodes if other not in reached]
    return None
