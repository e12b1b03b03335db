"""The sensor: the passive island that only coupling joins to the rest, a common ground or a leak resistor aside."""

import math
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ptspice.circuit.flat_netlist import GROUND, Component
from ptspice.circuit.netlist.graph import DrawnCoil, Graph, is_fitted, is_leak, labels, size, total
from ptspice.circuit.netlist.resonance import Resonance, banks, resonances
from ptspice.circuit.netlist.tank import flag_for
from ptspice.circuit.network import Branch
from ptspice.design.named import Roles
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError

# A resistor may be a coil's or a capacitor's loss if it leaves this Q or more.
_Q_OF_LOSS_ALONE, _Q_OF_LOSS_BESIDE_A_SHUNT = 12.0, 4.0
_Q_OF_A_CORE = 100.0  # a resistor across the coil that leaves more may be its parallel loss
_FAR_MORE = 8.0  # times the Q that the sensor's resistor leaves


@dataclass(frozen=True)
class DrawnSensor:
    parts: tuple[Component, ...]
    coil: DrawnCoil
    omega: float
    resistor: Component
    capacitors: tuple[Component, ...]
    series: bool
    losses: tuple[Component, ...]
    loss: float
    """Their resistance at `omega`."""
    stray: float
    """Across the coil of a plain parallel sensor, beside `capacitors`."""
    branches: tuple[Branch, ...]
    """Empty for a plain resonator."""
    floats: bool
    """Whether nothing joins it to ground."""


def find_sensor(graph: Graph, roles: Roles) -> DrawnSensor | None:
    if not (parts := _island(graph, roles)):
        return None
    nodes = _own_nodes(graph, parts)
    inductor = next(part for part in parts if part.name in graph.coupled)
    # Whatever lies beyond a leak resistor is ground to the sensor.
    ends = {part: [graph.ac[node] if node in nodes else GROUND for node in part.nodes] for part in parts}
    live = _without_dead_ends(ends, [part for part in parts if part.kind != "V"])
    whole = graph.coil_of(inductor)
    capacitors, resonance = _tuning(graph, roles, live, whole)
    omega = resonance.omega if resonance else 1 / math.sqrt(graph.inductance(whole) * total(capacitors))
    beside = next((bank for bank in banks(graph, live, resonance) if capacitors[0] in bank), [])
    impedance = math.sqrt(graph.inductance(whole) / total(capacitors))
    resistor = _resistor(graph, roles, live, whole, impedance, beside)
    coil = graph.coil_of(inductor, [resistor])
    if others := [part for part in parts if part.name in graph.coupled - coil.names]:
        raise InputError(
            f"The sensor has the coupled coils {labels([inductor, *others])}, which are not simply in series. "
            "ptspice takes a sensor with one coil. Draw them as one, or remove the K lines of all but one."
        )

    rest = [part for part in live if part.name not in coil.names and part not in (resistor, *capacitors)]
    strays = [part for part in graph.across("C", coil.ends) if part in rest]
    shunting = graph.across("R", coil.ends) + graph.across("C", coil.ends)
    parallel = all(part in shunting for part in (resistor, *capacitors)) and len(live) > 2
    degrees = Counter(node for part in live if part not in (*capacitors[1:], *strays) for node in ends[part])
    series = not parallel and set(degrees.values()) == {2}
    losses = [part for part in rest if (part.kind == "R" if series else part in coil.lossy_parts)]
    loss = total(losses) if series else coil.resistance(omega)
    plain = set(rest) == {*losses, *(strays if parallel else ())} and (parallel or series)
    plain = plain and all(len(each.parts) == 1 for each in coil.losses)
    shares = {resistor: ("R2", 1.0)} | {part: ("C2", size(part) / total(capacitors)) for part in capacitors}
    shares |= {part: ("Rs2", size(part) / (loss or 1.0)) for part in losses}
    return DrawnSensor(
        tuple(parts),
        coil,
        omega,
        resistor,
        tuple(capacitors),
        series or (resistor not in beside and not parallel and size(resistor) < impedance),
        tuple(losses),
        loss,
        total(strays) if plain else 0.0,
        () if plain else _branches(graph, nodes, live, coil, shares),
        all(node in nodes for part in parts for node in part.nodes),
    )


def _island(graph: Graph, roles: Roles) -> list[Component]:
    """The sensor's parts, if there is one. A pickup winding is passive too, but it has no capacitor."""
    reader = {graph.named("L1", label, "L") for label in roles.L1 or ()}
    found = [parts for parts in graph.resonators if not reader.intersection(parts)]
    found = [parts for parts in found if any(part.name in graph.coupled for part in parts)]
    for role in ("R2", "L2") if found else ():
        if label := getattr(roles, role):
            part = graph.named(role, label, role[0])
            if not (found := [parts for parts in found if part in parts]):
                raise InputError(
                    f"roles.{role}: {part.label} is not in a passive circuit that a K line couples. Check the name."
                )
    # A winding that a controlled source reads is the reader's feedback.
    sensed = {node for part in graph.parts for node in part.sensed_nodes}
    found = [parts for parts in found if not sensed & _own_nodes(graph, parts)] or found
    found = [parts for parts in found if any(part.kind == "R" and is_fitted(part) for part in parts)] or found
    if len(found) > 1:
        coils = [next(part for part in parts if part.name in graph.coupled) for parts in found]
        raise InputError(
            f"The sensor is unclear: each of the coils {labels(coils)} is in a passive circuit of its own. "
            f"Name the sensor's under [roles], or with --set {shlex.quote(f'roles.L2={coils[0].label}')}"
        )
    return found[0] if found else []


def _own_nodes(graph: Graph, parts: Sequence[Component]) -> set[str]:
    return {node for part in parts if not is_leak(part) for node in part.nodes if not graph.is_rail(node)}


def _without_dead_ends(ends: dict[Component, list[str]], parts: list[Component]) -> list[Component]:
    """The parts that can carry a current. A lone leak resistor cannot."""
    while True:
        degrees = Counter(node for part in parts for node in ends[part])
        live = [part for part in parts if len({node for node in ends[part] if degrees[node] > 1}) == 2]
        if len(live) == len(parts):
            return live
        parts = live


def _tuning(
    graph: Graph, roles: Roles, live: list[Component], coil: DrawnCoil
) -> tuple[list[Component], Resonance | None]:
    """The capacitors that hold most of the energy of the sensor's resonance, and that resonance."""
    # R2 may damp the sensor so that it does not ring. It then does without the resistors that are outside its coil.
    undamped = [part for part in live if part.kind != "R" or part in coil.lossy_parts or not is_fitted(part)]
    resonance = next((each for parts in (live, undamped) for each in resonances(graph, parts, coil, graph.ac)), None)
    every = [part for part in live if part.kind == "C" and size(part) > 0]
    choices = banks(graph, [part for part in every if is_fitted(part)] or every, resonance)
    if roles.C2:
        choices = [[_own(graph.named("C2", label, "C"), "C2", live) for label in roles.C2]]
    if not choices:
        raise InputError(
            f"No capacitor of the sensor carries the current of {labels(coil.inductors)}, so it does not resonate. "
            f"Draw one between {' and '.join(map(graph.spell, coil.ends))}."
        )
    return max(choices, key=resonance.share) if resonance else min(choices, key=total), resonance


def _resistor(
    graph: Graph, roles: Roles, live: list[Component], coil: DrawnCoil, impedance: float, beside: list[Component]
) -> Component:
    """The one that damps the sensor more than any loss of its parts would. Some parts lie `beside` its capacitor."""
    if roles.R2:
        return _own(graph.named("R2", roles.R2, "R"), "R2", live)
    fitted = [part for part in live if part.kind == "R" and is_fitted(part) and size(part) > 0]
    ladders = [loss.parts for loss in coil.losses if any(part.kind == "L" for part in loss.parts)]
    fitted = [part for part in fitted if not any(part in ladder for ladder in ladders)] or fitted
    quality = {part: max(size(part) / impedance, impedance / size(part)) for part in fitted}
    shunts = sorted((part for part in fitted if size(part) >= impedance), key=size)
    small = sorted((part for part in fitted if size(part) < impedance), key=quality.__getitem__)

    def is_loss(shunt: Component) -> bool:
        leak = is_leak(shunt)
        if not leak and quality[shunt] <= _Q_OF_A_CORE:
            return False
        if quality[shunt] > _FAR_MORE * quality[shunts[0]] and (leak or quality[shunts[0]] < _Q_OF_A_CORE / 4):
            return True
        # A parallel sensor's resistor lies across its capacitor, and a core's loss across the coil alone.
        in_series = quality[small[0]] if small else math.inf
        return in_series < _Q_OF_LOSS_ALONE if leak else shunt not in beside and quality[shunt] > _FAR_MORE * in_series

    shunts = [part for part in shunts if not is_loss(part)]
    least = _Q_OF_LOSS_BESIDE_A_SHUNT if shunts else _Q_OF_LOSS_ALONE
    candidates = shunts + [part for part in small if quality[part] < least]
    candidates = candidates or [part for part in small if quality[part] < _FAR_MORE / 2 * quality[small[0]]]
    if not candidates:
        raise InputError(
            f"The sensor around {labels(coil.inductors)} has no resistor to read. Draw the one that senses between "
            f"{' and '.join(map(graph.spell, coil.ends))}, or in series with the coil. If this is the reader's "
            f"own tank, say so with {flag_for(coil)}"
        )
    if len(candidates) > 1:
        choices = ", ".join(f"{part.label} ({format_quantity(size(part), 'Ω')})" for part in candidates)
        raise InputError(
            f"The sensor's resistor is unclear: it may be {choices}. Name it under [roles], or with "
            f"--set {shlex.quote(f'roles.R2={candidates[0].label}')}"
        )
    return candidates[0]


def _own(part: Component, role: str, live: list[Component]) -> Component:
    if part not in live:
        raise InputError(f"roles.{role}: {part.label} carries none of the sensor's current. Check the name.")
    return part


def _branches(
    graph: Graph, nodes: set[str], live: list[Component], whole: DrawnCoil, shares: dict[Component, tuple[str, float]]
) -> tuple[Branch, ...]:
    """The first inductor stands for the whole coil, and its terminals are the nodes 0 and 1."""
    coil = whole.inductors[0]
    numbers: dict[str, int] = {}

    def number(node: str) -> int:
        return numbers.setdefault(graph.ac[node] if node in nodes else GROUND, len(numbers) + 1)

    number(coil.nodes[1])
    # A loss that the design adds lies between node 0 and the coil's own first terminal.
    lossless = all(role != "Rs2" for role, _ in shares.values())
    branches = [Branch("R", 0, number(coil.nodes[0]), float(lossless), "Rs2")]
    branches.append(Branch("C", number(whole.ends[0]), number(whole.ends[1]), 1.0, "Cp2"))
    for part in live:
        role, share = shares.get(part, ("", size(part)))
        kind, value = ("R", 0.0) if part.name in whole.names else (part.kind, share)
        name = "" if role or not value else part.name
        if part != coil:
            branches.append(Branch(kind, number(part.nodes[0]), number(part.nodes[1]), value, role, name))  # type: ignore[arg-type]
    return tuple(branch for branch in branches if branch.first != branch.second)
