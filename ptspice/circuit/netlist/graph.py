"""A flat netlist as a graph: what is joined to what."""

import functools
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.flat_netlist import GROUND, Component, FlatNetlist
from ptspice.circuit.reader import Nodes
from ptspice.circuit.translate.names import look_up

_LEAK = 1e6  # ohms
SHORT = 1e-4
"""Ohms that stand for any less, to keep the equations well conditioned."""


class Groups:
    """Nodes in groups, each of which one node stands for. Ground stands for its own."""

    def __init__(self, joins: Iterable[Sequence[str]]) -> None:
        self._parents: dict[str, str] = {}
        for nodes in joins:
            roots = sorted({self[node] for node in nodes})
            self._parents |= dict.fromkeys(roots[1:], roots[0]) if roots else {}

    def __getitem__(self, node: str) -> str:
        while node in self._parents:
            node = self._parents[node]
        return node


@dataclass(frozen=True)
class Loss:
    """In series with a coil: one resistor, or a ladder of resistors and inductors between two nodes."""

    ends: Nodes
    parts: tuple[Component, ...]

    def resistance(self, omega: float) -> float:
        if len(self.parts) == 1:
            return size(self.parts[0])
        nodes = list(dict.fromkeys([*self.ends, *(node for part in self.parts for node in part.nodes)]))
        across = incidence([part.nodes for part in self.parts], nodes[1:])
        impedances = [1j * omega * size(part) if part.kind == "L" else max(size(part), SHORT) for part in self.parts]
        return float(np.linalg.inv(across.T / impedances @ across)[0, 0].real)


@dataclass(frozen=True)
class DrawnCoil:
    """Inductors in series, with their losses."""

    ends: Nodes
    turns: tuple[tuple[Component, int], ...]
    """Each inductor with the sign of its current, for a current from the first end to the second."""
    losses: tuple[Loss, ...] = ()
    taps: tuple[str, ...] = ()
    """The nodes along it where other parts are joined."""

    def reversed(self) -> "DrawnCoil":
        return replace(self, ends=self.ends[::-1], turns=tuple((part, -sign) for part, sign in self.turns[::-1]))

    def __add__(self, other: "DrawnCoil") -> "DrawnCoil":
        taps = (*self.taps, self.ends[1], *other.taps)
        return DrawnCoil((self.ends[0], other.ends[1]), self.turns + other.turns, self.losses + other.losses, taps)

    @property
    def inductors(self) -> list[Component]:
        return [inductor for inductor, _ in self.turns]

    @property
    def names(self) -> frozenset[str]:
        return frozenset(inductor.name for inductor, _ in self.turns)

    @property
    def lossy_parts(self) -> list[Component]:
        return [part for loss in self.losses for part in loss.parts if part.kind != "V"]

    def resistance(self, omega: float) -> float:
        return rounded(sum(loss.resistance(omega) for loss in self.losses))


class Graph:
    def __init__(self, flat: FlatNetlist) -> None:
        self.flat, self._labels = flat, dict(flat.node_labels)
        self.parts = [part for part in flat.components if part.kind != "K"]
        self.couplings = [part for part in flat.components if part.kind == "K"]
        self.attached: dict[str, list[Component]] = defaultdict(list)
        for part in self.parts:
            for node in dict.fromkeys(part.nodes):
                self.attached[node].append(part)
        self.ac = Groups(part.nodes for part in self.parts if part.kind == "V")
        """The nodes as a signal sees them, with every supply a short circuit."""
        self.coupled = {name for coupling in self.couplings if coupling.value for name in coupling.couples}
        self._devices = {part.label.rpartition(".")[0] for part in self.parts if not is_passive(part)} - {""}
        # A capacitor's model is a subcircuit with no inductor, or an element with an Rser.
        capacitors = [part.label for part in self.parts if part.kind == "C" and is_fitted(part)]
        coils = {part.label.rpartition(".")[0] for part in self.parts if part.kind == "L" and is_fitted(part)}
        self._capacitors = {*capacitors, *(label.rpartition(".")[0] for label in capacitors)} - {"", *coils}

    @functools.cached_property
    def islands(self) -> list[list[Component]]:
        """The parts in groups that only rails and leak resistors join. Those with no inductor are left out."""
        joined = [part for part in self.parts if not is_leak(part)]
        islands = Groups([node for node in part.nodes if not self.is_rail(node)] for part in joined)
        members: dict[str, list[Component]] = defaultdict(list)
        for part in self.parts:
            for island in {islands[node] for node in part.nodes if not self.is_rail(node)}:
                members[island].append(part)
        return [parts for parts in members.values() if any(part.kind == "L" for part in parts)]

    @functools.cached_property
    def resonators(self) -> list[list[Component]]:
        """The islands that are passive and have a capacitor, as a sensor does."""
        return [parts for parts in self.islands if all(map(is_passive, parts)) and "C" in (p.kind for p in parts)]

    def is_rail(self, node: str) -> bool:
        return self.ac[node] == GROUND

    def spell(self, node: str) -> str:
        return self._labels.get(node, node)

    def is_in_a_device(self, part: Component) -> bool:
        """Whether it belongs to the model of a transistor or an op-amp, and is no part that a user could change."""
        return part.label.rpartition(".")[0] in self._devices

    def is_in_a_capacitor(self, part: Component) -> bool:
        return part.label.rpartition(".")[0] in self._capacitors

    def named(self, role: str, label: str, kind: str) -> Component:
        """The element that [roles] names."""
        known = {part.label: part for part in self.parts if part.kind == kind and part.value is not None}
        return look_up(label, known, f"roles.{role}: the netlist has no {kind} element named {label!r}.")

    def inductances(self, inductors: Sequence[Component]) -> Floats:
        """The matrix of self and mutual inductances."""
        index = {inductor.name: place for place, inductor in enumerate(inductors)}
        factors = np.eye(len(index))
        for coupling in self.couplings:
            if set(coupling.couples) <= index.keys():
                one, other = (index[name] for name in coupling.couples)
                factors[one, other] = factors[other, one] = size(coupling)
        roots = np.sqrt([size(inductor) for inductor in inductors])
        return np.asarray(factors * np.outer(roots, roots))

    def inductance(self, coil: DrawnCoil) -> float:
        signs = np.array([sign for _, sign in coil.turns])
        return rounded(signs @ self.inductances(coil.inductors) @ signs)

    def coil_of(self, inductor: Component, apart: Collection[Component] = (), past: str = "R") -> DrawnCoil:
        """The inductor with all the inductors and losses that are only in series with it, short of those `apart`.

        It goes on `past` these kinds of part, where they lie across the turns so far and so lead nowhere else.
        """
        ends, turns, losses = list(inductor.nodes), [(inductor, 1)], []
        taken, passed = {inductor}, set(ends)
        for side, sign in ((0, -1), (1, 1)):
            while True:
                taken |= {part for part in self.attached[ends[side]] if part.kind in past and passed >= {*part.nodes}}
                parts, far = self._in_series(ends[side], taken)
                if not parts or far in passed or any(part in apart or self.is_in_a_capacitor(part) for part in parts):
                    break
                if len(parts) == 1 and parts[0].kind == "L":
                    turns.append((parts[0], sign if parts[0].nodes[1] == far else -sign))
                elif any(part.kind == "R" for part in parts):
                    losses.append(Loss((ends[side], far), tuple(parts)))
                elif not all(map(is_ammeter, parts)):
                    break
                ends[side] = far
                taken.update(parts)
                passed.add(far)
        return DrawnCoil((ends[0], ends[1]), tuple(turns), tuple(losses))

    def _in_series(self, start: str, behind: set[Component]) -> tuple[list[Component], str]:
        """The nearest node that all the current from `start` reaches by resistors and inductors, and those parts."""

        @functools.cache
        def ahead(node: str) -> list[Component]:
            """Empty where anything else is joined."""
            parts = [part for part in self.attached[node] if part not in behind]
            return parts if node != GROUND and all(is_passive(part) and part.kind != "C" for part in parts) else []

        exits = list({node: 0 for part in ahead(start) for node in part.nodes if node != start})
        for far in exits:
            inner = [start]
            for node in inner:
                if not ahead(node):
                    break
                inner += {other: 0 for part in ahead(node) for other in part.nodes if other not in (*inner, far)}
            else:
                parts = list(dict.fromkeys(part for node in inner for part in ahead(node)))
                if len(parts) == 1 or not any(part.name in self.coupled for part in parts):
                    return parts, far
            exits += [node for node in inner[1:] if node not in exits]
        return [], start

    def across(self, kind: str, nodes: Sequence[str]) -> list[Component]:
        ends = {self.ac[node] for node in nodes}
        return [part for part in self.parts if part.kind == kind and {self.ac[node] for node in part.nodes} == ends]


def size(part: Component) -> float:
    return part.value or 0.0


def rounded(value: float) -> float:
    """Without the last digits' noise, so that 180 pF and 27 pF make 207 pF."""
    return float(f"{value:.12g}")


def total(parts: Iterable[Component]) -> float:
    return rounded(sum(map(size, parts)))


def incidence(pairs: Sequence[Sequence[str]], nodes: Sequence[str]) -> Floats:
    """The matrix that gives the voltage across each pair of nodes from those of the `nodes`. Any other is at 0 V."""
    index, matrix = {node: place for place, node in enumerate(nodes)}, np.zeros((len(pairs), len(nodes) + 1))
    for row, (plus, minus) in zip(matrix, pairs, strict=True):
        row[index.get(plus, -1)] += 1
        row[index.get(minus, -1)] -= 1
    return matrix[:, :-1]


def is_passive(part: Component) -> bool:
    return is_ammeter(part) or (part.kind in "RLC" and part.value is not None)


def is_leak(part: Component) -> bool:
    """Whether it is a resistor that only gives a node a path for direct current."""
    return part.kind == "R" and size(part) >= _LEAK


def is_ammeter(part: Component) -> bool:
    return part.kind == "V" and part.value == 0


def is_fitted(part: Component) -> bool:
    """False for what the netlist implies of another part, such as a coil's Cpar."""
    return not part.label.endswith((".Cpar", ".Rser", ".Rpar", ".Lser"))


def labels(parts: Iterable[Component]) -> str:
    return ", ".join(dict.fromkeys(part.label for part in parts))
