"""The sensor: the passive island that only coupling joins to the rest, a common ground or a leak resistor aside."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

from ptspice.circuit.flat_netlist import GROUND, Component
from ptspice.circuit.netlist.graph import LEAK, Graph, Groups, Winding, is_ammeter, is_fitted, labels, size, total
from ptspice.circuit.network import Branch
from ptspice.design.named import Roles
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError

# A resistor may be a coil's or a capacitor's loss if it leaves this Q or more.
_Q_OF_LOSS_ALONE, _Q_OF_LOSS_BESIDE_A_SHUNT = 12.0, 4.0
_LEAK_RATIO = 30.0


@dataclass(frozen=True)
class Sensor:
    parts: tuple[Component, ...]
    nodes: frozenset[str]
    """Those that are its own."""
    winding: Winding
    inductance: float
    resistor: Component
    capacitors: tuple[Component, ...]
    series: bool
    losses: tuple[Component, ...]
    stray: float
    """Across the coil of a plain parallel sensor, beside `capacitors`."""
    branches: tuple[Branch, ...]
    """Empty for a plain resonator."""

    @property
    def omega(self) -> float:
        return 1 / math.sqrt(self.inductance * (total(self.capacitors) + self.stray))


def find_sensor(graph: Graph, roles: Roles) -> Sensor:
    nodes, coil = _island(graph, roles)
    parts = [part for part in graph.parts if nodes.intersection(part.nodes)]
    live = _without_dead_ends(graph, nodes, [part for part in parts if part.kind != "V"])
    inductance = graph.inductance(graph.winding_of(coil))
    capacitors = _capacitors(graph, roles, live, coil)
    impedance = math.sqrt(inductance / total(capacitors))
    resistor = _resistor(graph, roles, live, coil, impedance)
    winding = graph.winding_of(coil, apart=resistor.name)
    coupled = {name for coupling in graph.couplings if coupling.value for name in coupling.couples}
    if others := [part for part in parts if part.name in coupled - winding.names]:
        raise InputError(
            f"The sensor has the coupled coils {labels([coil, *others])}, which are not simply in series. "
            "ptspice takes a sensor with one coil. Merge them, or remove a K line."
        )

    rest = [part for part in live if part.name not in winding.names and part not in (resistor, *capacitors)]
    strays = [part for part in graph.across("C", winding.ends) if part in rest]
    losses = [part for part in rest if part in winding.resistors]
    shunting = graph.across("R", winding.ends) + graph.across("C", winding.ends)
    parallel = all(part in shunting for part in (resistor, *capacitors)) and len(live) > 2
    series = not parallel and _is_one_loop(
        graph, nodes, [part for part in live if part not in (*capacitors[1:], *strays)]
    )
    if series:
        losses = [part for part in rest if part.kind == "R"]
    plain = set(rest) == {*losses, *(strays if parallel else ())} and (parallel or series)
    roles_of = {resistor: "R2"} | dict.fromkeys(capacitors, "C2") | dict.fromkeys(losses, "Rs2")
    return Sensor(
        tuple(parts),
        frozenset(nodes),
        winding,
        graph.inductance(winding),
        resistor,
        tuple(capacitors),
        series or (not parallel and size(resistor) < impedance),
        tuple(losses),
        total(strays) if plain else 0.0,
        () if plain else _branches(graph, nodes, live, winding, roles_of),
    )


def _island(graph: Graph, roles: Roles) -> tuple[set[str], Component]:
    """The sensor's own nodes, and its coil."""
    joined = [part for part in graph.parts if not (part.kind == "R" and size(part) >= LEAK)]
    islands = Groups([node for node in part.nodes if not graph.is_rail(node)] for part in joined)
    members: dict[str, list[Component]] = defaultdict(list)
    for part in joined:
        for island in {islands[node] for node in part.nodes if not graph.is_rail(node)}:
            members[island].append(part)
    passive = {island: parts for island, parts in members.items() if not _active(parts)}
    coupled = {name for coupling in graph.couplings if coupling.value for name in coupling.couples}
    coils = {island: coil for island, parts in passive.items() for coil in parts[::-1] if coil.name in coupled}
    named = [graph.named(role, label, role[0]) for role in ("R2", "L2") if (label := getattr(roles, role))]
    for part in named if coils else ():
        coils = {island: coil for island, coil in coils.items() if island in map(islands.__getitem__, part.nodes)}
        if not coils:
            raise InputError(f"roles: {part.label} is not in a passive circuit that a K line couples. Check the name.")
    if not coils:
        raise _no_sensor(graph, members, passive, coupled)
    # A pickup winding is passive too, but it has no capacitor, or a controlled source reads it.
    sensed = {islands[node] for part in graph.parts for node in part.sensed_nodes}
    tuned = {island for island in coils if any(part.kind == "C" for part in passive[island])}
    coils = {island: coil for island, coil in coils.items() if island in (tuned - sensed or tuned or coils)}
    if len(coils) > 1:
        raise InputError(
            f"The sensor is unclear: each of the coils {labels(coils.values())} is in a passive circuit of its own. "
            "Name the sensor's resistor under [roles], or with --set roles.R2=NAME."
        )
    ((island, coil),) = coils.items()
    return {node for node in graph.attached if not graph.is_rail(node) and islands[node] == island}, coil


def _active(parts: list[Component]) -> list[Component]:
    return [part for part in parts if not (is_ammeter(part) or (part.kind in "RLC" and part.value is not None))]


def _no_sensor(
    graph: Graph, members: dict[str, list[Component]], passive: dict[str, list[Component]], coupled: set[str]
) -> InputError:
    inductors = [part for part in graph.parts if part.kind == "L"]
    apart = [part for part in inductors if any(part in parts for parts in passive.values())]
    if len(inductors) < 2:
        return InputError("The netlist needs a reader's coil and a sensor's coil, and a K line that couples them.")
    if apart or not coupled:
        sensor = (apart or inductors)[-1]
        reader = next((part for part in inductors if part not in apart), inductors[0])
        return InputError(
            f"No K line couples the sensor to the reader. The inductors are {labels(inductors)}. Add a line such as "
            f"`K1 {reader.label} {sensor.label} 0.3`. In KiCad or LTspice, add it as a SPICE directive."
        )
    wound = [parts for parts in members.values() if any(part.name in coupled for part in parts)]
    if len(wound) < 2:
        cause = f"the coupled coils {labels(part for part in inductors if part.name in coupled)} are wired together"
    else:
        joined = ((labels(p for p in parts if p.name in coupled), labels(_active(parts)[:3])) for parts in wound)
        cause = "; ".join(f"{coils} is wired to {others}" for coils, others in joined)
    return InputError(
        f"No sensor was found: {cause}. A sensor has only resistors, capacitors and coils of fixed value. "
        "Only a K line, ground or a resistor of 1 MΩ or more may join it to the reader."
    )


def _terminals(graph: Graph, nodes: set[str], part: Component) -> list[str]:
    """Whatever lies beyond a leak resistor is ground to the sensor."""
    return [graph.ac[node] if node in nodes else GROUND for node in part.nodes]


def _without_dead_ends(graph: Graph, nodes: set[str], parts: list[Component]) -> list[Component]:
    """The parts that can carry a current. A lone leak resistor cannot."""
    while True:
        degrees = Counter(node for part in parts for node in _terminals(graph, nodes, part))
        live = [
            part
            for part in parts
            if len(ends := set(_terminals(graph, nodes, part))) == 2 and min(map(degrees.__getitem__, ends)) > 1
        ]
        if len(live) == len(parts):
            return live
        parts = live


def _is_one_loop(graph: Graph, nodes: set[str], parts: list[Component]) -> bool:
    return set(Counter(node for part in parts for node in _terminals(graph, nodes, part)).values()) == {2}


def _capacitors(graph: Graph, roles: Roles, live: list[Component], coil: Component) -> list[Component]:
    if roles.C2:
        return [_own(graph.named("C2", label, "C"), "C2", live) for label in roles.C2]
    every = [part for part in live if part.kind == "C" and size(part) > 0]
    fitted = [part for part in every if is_fitted(part)] or every
    if not fitted:
        raise InputError(
            f"The sensor around {coil.label} has no capacitor, so it does not resonate. Add its capacitor."
        )
    banks = [[part for part in graph.across("C", each.nodes) if part in fitted] for each in fitted]
    shunt = [part for part in graph.across("C", graph.winding_of(coil).ends) if part in fitted]
    # A capacitor in series with a far larger one is the one that tunes.
    return shunt or min(banks, key=total)


def _resistor(graph: Graph, roles: Roles, live: list[Component], coil: Component, impedance: float) -> Component:
    if roles.R2:
        return _own(graph.named("R2", roles.R2, "R"), "R2", live)
    fitted = [part for part in live if part.kind == "R" and is_fitted(part) and size(part) > 0]
    shunts = [part for part in fitted if size(part) >= impedance]
    least = min(map(size, shunts), default=0.0)
    shunts = [part for part in shunts if size(part) < max(LEAK, _LEAK_RATIO * least)]
    small = [part for part in fitted if size(part) < impedance]
    if least >= LEAK and any(size(part) > impedance / _Q_OF_LOSS_ALONE for part in small):
        shunts = []  # leaks, beside a series sensor
    loss = impedance / (_Q_OF_LOSS_BESIDE_A_SHUNT if shunts else _Q_OF_LOSS_ALONE)
    candidates = shunts + [part for part in small if size(part) > loss] or small
    if not candidates:
        raise InputError(f"The sensor around {coil.label} has no resistor to read. Add the one that senses.")
    if len(candidates) > 1:
        choices = ", ".join(f"{part.label} ({format_quantity(size(part), 'Ω')})" for part in candidates)
        raise InputError(
            f"The sensor's resistor is unclear: it may be {choices}. Name it under [roles], or with "
            f"--set roles.R2={candidates[0].label}."
        )
    return candidates[0]


def _own(part: Component, role: str, live: list[Component]) -> Component:
    if part not in live:
        raise InputError(f"roles.{role}: {part.label} carries none of the sensor's current. Check the name.")
    return part


def _branches(
    graph: Graph, nodes: set[str], live: list[Component], winding: Winding, roles: dict[Component, str]
) -> tuple[Branch, ...]:
    """The first inductor stands for the whole winding, and its terminals are the nodes 0 and 1."""
    coil = winding.inductors[0][0]
    numbers: dict[str, int] = {}

    def number(node: str) -> int:
        return numbers.setdefault(graph.ac[node] if node in nodes else GROUND, len(numbers) + 1)

    number(coil.nodes[1])
    # A loss that the design adds lies between node 0 and the coil's own first terminal.
    branches = [Branch("R", 0, number(coil.nodes[0]), float("Rs2" not in roles.values()), "Rs2")]
    branches.append(Branch("C", number(winding.ends[0]), number(winding.ends[1]), 1.0, "Cp2"))
    for part in live:
        role = roles.get(part, "")
        share = size(part) / (total(other for other in roles if roles[other] == role) or 1.0)
        kind, value = ("R", 0.0) if part.name in winding.names else (part.kind, share)
        if part != coil:
            branches.append(Branch(kind, number(part.nodes[0]), number(part.nodes[1]), value, role))  # type: ignore[arg-type]
    return tuple(branch for branch in branches if branch.first != branch.second)
