"""The reader of a user's netlist. Its deck is the netlist's own parts, with the network's values in their roles."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.flat_netlist import GROUND, Component, FlatNetlist, comment_text
from ptspice.circuit.network import Network
from ptspice.circuit.reader import CoupledCoil, Nodes, Reader, Start, Stress, Wiring
from ptspice.circuit.translate.waveforms import waveform, with_value
from ptspice.errors import InputError

_LONGEST_RAMP = 200  # cycles


@dataclass(frozen=True)
class HalfCircuit:
    """The reader's parts, or the sensor's."""

    parts: tuple[Component, ...]
    ends: Nodes
    """Of its coil."""
    capacitor: Nodes
    drawn_capacitance: float
    """What the parts outside any role add to the network's. Whatever the network has beyond that is added as a part."""

    @property
    def nodes(self) -> set[str]:
        return {node for part in self.parts for node in part.nodes}


@dataclass(frozen=True)
class NetlistReader(Reader):
    own: HalfCircuit
    sensor: HalfCircuit
    sensor_resistor: Component
    context: FlatNetlist
    """The models, labels and initial conditions, without the components."""
    coils: tuple[CoupledCoil, ...]
    tap_coupling: float
    switched_pairs: int
    tail_currents: tuple[str, ...]
    tail: Nodes | None
    bias_capacitors: tuple[str, ...]

    template = "user.cir.j2"

    @property
    def drawn_parts(self) -> Sequence[Component]:
        return self.own.parts

    @property
    def law_current(self) -> float | None:
        return self.switched_pairs * self.I_tail or None

    @property
    def without_law(self) -> str:
        if self.switched_pairs:
            return "no current source of the netlist equals the tail current"
        return "the reader does not switch a fixed current"

    def wiring(self, network: Network) -> Wiring:
        return _wiring(self, network)

    def start(self, network: Network, state: Sequence[float], vectors: Mapping[str, float]) -> Start | None:
        wanted = self.wiring(network).vectors
        if not vectors:
            return None
        nodes = {name: value for name, value in vectors.items() if "#" not in name and name in wanted}
        currents = {name.partition("#")[0].upper(): value for name, value in vectors.items() if name.startswith("l")}
        return Start(nodes, currents | network.ladder_currents(state, vectors))

    def stress(self, vectors: Mapping[str, Floats]) -> Stress | None:
        if self.tail is None:
            return None
        high, low = (vectors.get(node, 0.0) for node in self.tail)
        across = np.asarray(high - low)
        return Stress(float((across * np.sign(np.median(across))).min()))

    @property
    def has_own_start(self) -> bool:
        """Whether the file starts its circuit itself: by a source that moves, by .ic or by uic."""
        initial = any(line.startswith(".ic") for line in self.context.start_lines)
        return initial or self.context.uic or any(part.ramp for part in self.own.parts)

    def start_duration(self, network: Network) -> float:
        return _hastened([part.ramp for part in self.own.parts], network)[1]

    def sensor_nodes(self, network: Network) -> set[str]:
        return self.sensor.nodes

    def reader_lines(
        self, network: Network, start: Start | None, adjustable: bool, own_start: bool = False
    ) -> list[str]:
        """With `adjustable`, each bias capacitor gets a source in series. With `own_start`, sources move as drawn."""
        lines, parts = [], _with_ladder(_reader_parts(self, network), self, network, 1)
        ramps = _hastened([part.ramp for part in parts], network)[0] if own_start else [""] * len(parts)
        for part, ramp in zip(parts, ramps, strict=True):
            if ramp:
                part = replace(part, value=None, rest=f"{ramp} {part.rest}".strip())
            if adjustable and part.name in self.bias_capacitors:
                lines.append(f"V{part.name} {part.nodes[0]} behind_{part.name} dc 0 pwl(0 0 1 0)")
                part = replace(part, nodes=(f"behind_{part.name}", part.nodes[1]))
            lines.append(_line(part, start))
        return lines

    def sensor_lines(self, network: Network, start: Start | None) -> list[str]:
        parts = _with_ladder(_sensor_parts(self, network), self, network, 2)
        outside = {GROUND, *self.own.nodes}
        links = [part for part in (*parts, self.sensor_resistor) if not outside.isdisjoint(part.nodes)]
        if len(links) == 1 and (link := links[0]).kind == "R":
            # A large one would leave the whole sensor's voltage to round-off, which ends in "Timestep too small".
            tied = replace(link, value=1.0, label=f"{link.label}, which carries no current at any value")
            parts = [tied if part is link else part for part in parts]
        return [_line(part, start) for part in parts]

    @property
    def watched_sensor_nodes(self) -> list[str]:
        """Those that a probe in the netlist reads. The bench has no sensor, and must still give them a voltage."""
        return sorted({node for part in self.own.parts for node in part.sensed_nodes} - self.own.nodes)

    @property
    def node_comments(self) -> list[str]:
        return [f"{node} = {comment_text(label)}" for node, label in self.context.node_labels if node != GROUND]


def _hastened(ramps: list[str], network: Network) -> tuple[list[str], float]:
    """The waveforms with each long stretch cut short, and when they have come to rest. A run cannot last for ever."""
    longest = _LONGEST_RAMP * math.tau / network.omega1
    numbers = [np.array(ramp.partition("(")[2].strip(")").split(), float) for ramp in ramps]
    lines = [each for ramp, each in zip(ramps, numbers, strict=True) if ramp.startswith("pwl")]
    corners = np.unique(np.concatenate([[0], *(each[::2] for each in lines)]))
    sooner = np.minimum(np.diff(corners, prepend=0), longest).cumsum()
    for each in lines:
        each[::2] = np.interp(each[::2], corners, sooner)
    texts = [ramp and waveform(ramp[:3], each.tolist()) for ramp, each in zip(ramps, numbers, strict=True)]
    return texts, max(float(sooner[-1]), longest * any(ramp.startswith(("sin", "exp")) for ramp in ramps))


def _line(part: Component, start: Start | None) -> str:
    if start and part.name.upper() in start.inductors:
        part = replace(part, rest=f"ic={start.inductors[part.name.upper()]:.12g}")
    elif start and part.kind in "LC" and part.rest:
        part = replace(part, rest="")
    return _text(part)


_text = functools.lru_cache(maxsize=1024)(Component.line)  # shooting writes the same parts again and again


def _reader_parts(reader: NetlistReader, network: Network) -> list[Component]:
    parts = list(_with_values(reader.own, network, reader.I_tail, "1"))
    if network.series_reader:
        # The loop is cut at the coil itself, so that the source in the gap carries the coil's current.
        coil = next(part for part in parts if part.name == reader.coils[0].name)
        side = int(reader.coils[0].current_share < 0)
        parts[parts.index(coil)] = replace(coil, nodes=(coil.nodes[0], "kick") if side else ("kick", coil.nodes[1]))
    return parts


def _sensor_parts(reader: NetlistReader, network: Network) -> list[Component]:
    own = {branch.name: branch.value for branch in network.sensor}
    parts = _with_values(reader.sensor, network, 0.0, "2")
    return [replace(part, value=own[part.name]) if part.name in own else part for part in parts]


def _with_ladder(parts: list[Component], reader: NetlistReader, network: Network, coil: int) -> list[Component]:
    if not (ladder := next((each for each in network.ladders if each.coil == coil), None)):
        return parts
    shares, joined = reader.wiring(network).coil_shares(coil), []
    for part in parts:
        if part.name in shares:
            inner = f"wire_{part.name.lower()}"
            joined += ladder.in_series_with(part.name, part.nodes[0], inner, shares[part.name])
            part = replace(part, nodes=(inner, part.nodes[1]))
        joined.append(part)
    return joined


@functools.lru_cache(maxsize=16)
def _with_values(side: HalfCircuit, network: Network, tail_current: float, number: str) -> list[Component]:
    """A loss or a capacitance that no part of the netlist can take becomes a part of its own."""
    values = vars(network) | {"I_tail": tail_current}
    roles = [part.role for part in side.parts]
    parts = []
    for part in side.parts:
        if part.role == f"L{number}" and f"Rs{number}" not in roles and (loss := values[f"Rs{number}"]):
            inner, count = f"loss_{part.name.lower()}", roles.count(part.role)
            parts.append(Component(f"Rloss_{part.name}", (part.nodes[0], inner), loss / count, f"Rs{number}"))
            part = replace(part, nodes=(inner, part.nodes[1]))
        if part.role and part.value:
            part = with_value(part, float(f"{part.value * values[part.role]:.10g}"))
        parts.append(part)
    capacitance = values[f"Cp{number}"] + (0.0 if f"C{number}" in roles else values[f"C{number}"])
    if abs(extra := capacitance - side.drawn_capacitance) > 1e-9 * values[f"C{number}"]:
        parts.append(Component(f"Cstray{number}", side.ends, extra, f"Cp{number}"))
    return parts


@functools.lru_cache(maxsize=16)
def _wiring(reader: NetlistReader, network: Network) -> Wiring:
    own = {part.name: part for part in _reader_parts(reader, network)}
    parts = [*own.values(), *_sensor_parts(reader, network)]
    labels = {
        node: f"v({label})" for node, label in reader.context.node_labels if "." not in label.lstrip("+-0123456789.")
    }
    supplies = {f"{part.name.lower()}#branch": part.value for part in own.values() if part.kind == "V" and part.value}
    vectors = {node: labels.get(node, "") for part in parts for node in part.nodes if node != GROUND}
    vectors |= dict.fromkeys([*(f"{part.name.lower()}#branch" for part in parts if part.kind == "L"), *supplies], "")
    port = reader.own.ends
    if network.series_reader:
        uncut = {part.name: part for part in _with_values(reader.own, network, 0.0, "1")}
        port = "kick", uncut[reader.coils[0].name].nodes[int(reader.coils[0].current_share < 0)]
    return Wiring(
        port,
        reader.own.capacitor,
        tuple(coil._replace(nodes=own[coil.name].ends) for coil in reader.coils),
        next(part.name for part in reader.sensor.parts if part.role == "L2"),
        reader.sensor.capacitor,
        reader.sensor_resistor.ends,
        vectors,
        reader.tap_coupling,
        supplies,
        {name: (own[name].ends, own[name].value or 0.0) for name in reader.bias_capacitors},
        reader.tail_currents,
    )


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
    """With a resistor in series with each transistor's gate or base, where a user could solder it."""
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
