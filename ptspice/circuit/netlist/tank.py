"""The reader's tank: the coil that couples to the sensor, its port, and the capacitors that tune it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ptspice.circuit.flat_netlist import GROUND, Component
from ptspice.circuit.netlist.graph import LEAK, Graph, Groups, Winding, is_fitted, labels, size, total
from ptspice.circuit.netlist.sensor import Sensor
from ptspice.circuit.reader import CoupledCoil
from ptspice.design.choices import K_MAX, K_MIN
from ptspice.design.named import Roles
from ptspice.errors import InputError

_NEAR_RESONANCE = 2.0  # the ratio of a tank's frequency to the sensor's, either way
_MOST_WINDINGS = 4


@dataclass(frozen=True)
class Tank:
    winding: Winding
    inductance: float
    series: bool
    capacitors: tuple[Component, ...]
    """Empty if no one bank of capacitors tunes the coil, as in a Colpitts oscillator."""
    capacitance: float
    """All that the netlist's capacitors give the coil."""
    k: float
    coils: tuple[CoupledCoil, ...]
    tap_coupling: float


def find_tank(graph: Graph, sensor: Sensor, roles: Roles) -> Tank:
    coupled = Groups(coupling.couples for coupling in graph.couplings if coupling.value)
    family = {coupled[name] for name in sensor.winding.names}
    inductors = [
        part for part in graph.parts if part.kind == "L" and coupled[part.name] in family and part not in sensor.parts
    ]
    if not inductors:
        raise InputError("The sensor's coil couples to no coil of the reader. Add a K line between the two.")
    winding = _choose(graph, sensor, roles, list(_windings(graph, inductors, sensor.omega)))
    inductors += [part for part, _ in winding.inductors if part not in inductors]

    sensed, sensed_signs = zip(*sensor.winding.inductors, strict=True)
    matrix = graph.inductances([*inductors, *sensed])
    scales = np.sqrt(matrix.diagonal())
    if np.linalg.eigvalsh(matrix / np.outer(scales, scales)).min() < -1e-9:
        raise InputError(
            f"No real coils have the couplings of {labels(graph.couplings)}: they would give out more energy than they "
            "store. Check each factor and its sign, and that both halves of a tapped coil couple to the sensor."
        )
    own, mutual = matrix[: len(inductors), : len(inductors)], matrix[: len(inductors), len(inductors) :] @ sensed_signs
    signs = np.array([dict(winding.inductors).get(part, 0) for part in inductors])
    inductance, net = float(signs @ own @ signs), float(signs @ mutual)
    k = abs(net) / math.sqrt(inductance * sensor.inductance) if inductance > 0 else 0.0
    if not K_MIN <= k <= K_MAX:
        raise InputError(
            f"The reader's coil ({labels(part for part, _ in winding.inductors)}) and the sensor have k = {k:.3g}, "
            f"outside {K_MIN:g} to {K_MAX:g}. Check the K lines, and that the halves of a tapped coil do not cancel."
        )
    weights = np.linalg.lstsq(own, mutual, rcond=1e-9)[0]
    shares, uneven = np.round([mutual / net, weights * inductance / net - signs], 8).tolist()
    coils = tuple(
        CoupledCoil(part.name, (part.nodes[0], part.nodes[1]), *values)
        for part, *values in zip(inductors, shares, signs.tolist(), uneven, strict=True)
    )
    tap_coupling = round(float(mutual @ weights) * inductance / net**2, 10)
    return Tank(winding, inductance, *_tuning(graph, winding, roles), k, coils, tap_coupling)


def _windings(graph: Graph, inductors: list[Component], omega: float) -> Iterator[Winding]:
    """Each winding, and each chain of windings that meet at taps. Its first inductor in the file points forwards."""
    plain = list(
        {(each := graph.winding_of(part, omega * size(part) / 2)).names: each for part in inductors[::-1]}.values()
    )
    chains = [way for winding in plain for way in (winding, winding.reversed())]
    for _ in range(_MOST_WINDINGS):
        for chain in chains:
            if min(chain.inductors, key=lambda item: graph.parts.index(item[0]))[1] > 0:
                yield chain
        chains = [
            chain + way
            for chain in chains
            for winding in plain
            for way in (winding, winding.reversed())
            if graph.ac[way.ends[0]] == graph.ac[chain.ends[1]] and not way.names & chain.names
            if graph.ac[way.ends[1]] != graph.ac[chain.ends[0]]
        ]


def _choose(graph: Graph, sensor: Sensor, roles: Roles, windings: list[Winding]) -> Winding:
    def ends(winding: Winding) -> list[str]:
        return [graph.spell(node) for node in winding.ends]

    def resonates(winding: Winding) -> bool:
        product = graph.inductance(winding) * _tuning(graph, winding, roles, required=False)[2] * sensor.omega**2
        return _NEAR_RESONANCE**-2 < product < _NEAR_RESONANCE**2

    if roles.port:
        wanted = [_ground_as_zero(name) for name in roles.port]
        found = [
            way
            for each in windings
            for way in (each, each.reversed())
            if list(map(_ground_as_zero, ends(way))) == wanted
        ]
    else:
        windings = found = [winding for winding in windings if resonates(winding)] or windings
        found = [winding for winding in found if not any(winding.names < other.names for other in found)]
    if len(found) != 1:
        choices = " or ".join(
            f"{' and '.join(ends(each))} ({labels(part for part, _ in each.inductors)})" for each in found or windings
        )
        problem = (
            "roles.port does not name the two ends of a coupled coil" if roles.port else "The reader's coil is unclear"
        )
        raise InputError(
            f"{problem}: its ends may be {choices}. Name them under [roles], or with "
            f"--set roles.port={','.join(ends((found or windings)[0]))}."
        )
    return found[0]


def _ground_as_zero(name: str) -> str:
    return GROUND if name.lower() == "gnd" else name.lower()


def _tuning(
    graph: Graph, winding: Winding, roles: Roles, required: bool = True
) -> tuple[bool, tuple[Component, ...], float]:
    """Whether the tank is a series one, its bank of capacitors, and the whole capacitance that tunes it."""
    shunt = [part for part in graph.across("C", winding.ends) if is_fitted(part)]
    across = _capacitance_across(graph, winding, [part for part in graph.parts if part.kind == "C"])
    if roles.C1:
        bank = [graph.named("C1", label, "C") for label in roles.C1]
        if set(bank) <= set(shunt):
            return False, tuple(bank), across
        return True, tuple(bank), total(bank)
    bank = min(filter(None, (_in_series(graph, winding, end) for end in winding.ends)), key=total, default=[])
    # In a Clapp oscillator the loop closes through capacitors alone, so the coil sees them as one.
    if bank and across < 0.3 * total(bank):
        return True, tuple(bank), total(bank)
    if required and not across > 1e-15:
        raise InputError(
            f"No capacitor was found that tunes the reader's coil ({labels(part for part, _ in winding.inductors)}). "
            "Add one, or name the one in its loop under [roles], or with --set roles.C1=NAME."
        )
    return False, tuple(shunt) if total(shunt) > across / 2 else (), across


def _in_series(graph: Graph, winding: Winding, end: str) -> list[Component]:
    """The bank of capacitors through which all of the coil's current leaves this end, strays and leaks aside."""
    others = [
        part
        for part in graph.attached[end]
        if part.name not in winding.names and part not in winding.resistors and is_fitted(part) and part.kind != "V"
        if not (part.kind == "R" and size(part) >= LEAK)
    ]
    if graph.is_rail(end) or any(part.kind != "C" for part in others):
        return []
    shunt = graph.across("C", winding.ends)
    bank = [part for part in others if part not in shunt]
    return bank if len({frozenset(part.nodes) for part in bank}) == 1 else []


def _capacitance_across(graph: Graph, winding: Winding, capacitors: list[Component]) -> float:
    """Twice the energy in the capacitors with one volt across the port. Every other node floats."""
    plus, minus = (graph.ac[end] for end in winding.ends)
    if plus == minus or not capacitors:
        return 0.0
    nodes = list(dict.fromkeys([plus, minus, *(graph.ac[node] for part in capacitors for node in part.nodes)]))
    volts = np.zeros((len(capacitors), len(nodes)))
    for row, part in enumerate(capacitors):
        for node, sign in zip(part.nodes, (1, -1), strict=True):
            volts[row, nodes.index(graph.ac[node])] += sign * math.sqrt(abs(size(part)))
    driven, free = (volts[:, 0] - volts[:, 1]) / 2, volts[:, 2:]
    left = driven - free @ np.linalg.lstsq(free, driven, rcond=None)[0]
    return float(f"{left @ left:.12g}")
