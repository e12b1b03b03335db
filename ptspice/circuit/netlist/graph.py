"""A flat netlist as a graph: what is joined to what."""

import difflib
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.flat_netlist import GROUND, Component, FlatNetlist
from ptspice.errors import InputError

LEAK = 1e6
"""Ohms from which a resistor only gives a node a path for direct current."""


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
class Winding:
    """Inductors in series, with their loss resistors."""

    ends: tuple[str, str]
    inductors: tuple[tuple[Component, int], ...]
    """Each with the sign of its current, for a current from the first end to the second."""
    resistors: tuple[Component, ...]

    def reversed(self) -> "Winding":
        inductors = tuple((inductor, -sign) for inductor, sign in self.inductors[::-1])
        return Winding(self.ends[::-1], inductors, self.resistors)

    def __add__(self, other: "Winding") -> "Winding":
        return Winding(
            (self.ends[0], other.ends[1]), self.inductors + other.inductors, self.resistors + other.resistors
        )

    @property
    def names(self) -> frozenset[str]:
        return frozenset(inductor.name for inductor, _ in self.inductors)


class Graph:
    def __init__(self, flat: FlatNetlist) -> None:
        self.flat, self._labels = flat, dict(flat.node_labels)
        self.parts = [part for part in flat.components if part.kind != "K"]
        self.couplings = [part for part in flat.components if part.kind == "K"]
        self.by_name = {part.name: part for part in flat.components}
        self.attached: dict[str, list[Component]] = defaultdict(list)
        for part in self.parts:
            for node in dict.fromkeys(part.nodes):
                self.attached[node].append(part)
        self.ac = Groups(part.nodes for part in self.parts if part.kind == "V")
        """The nodes as a signal sees them, with every supply a short circuit."""

    def is_rail(self, node: str) -> bool:
        return self.ac[node] == GROUND

    def spell(self, node: str) -> str:
        return self._labels.get(node, node)

    def named(self, role: str, label: str, kind: str) -> Component:
        """The element that [roles] names."""
        known = {part.label.lower(): part for part in self.parts if part.kind == kind and part.value is not None}
        if label.lower() not in known:
            near = difflib.get_close_matches(label.lower(), known, 8, 0.0)
            raise InputError(
                f"roles.{role}: the netlist has no {kind} element named {label!r}. "
                f"It has {labels(known[name] for name in near) or 'none'}."
            )
        return known[label.lower()]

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

    def inductance(self, winding: Winding) -> float:
        inductors, signs = zip(*winding.inductors, strict=True)
        return float(np.array(signs) @ self.inductances(inductors) @ np.array(signs))

    def winding_of(self, inductor: Component, most_loss: float = math.inf, apart: str = "") -> Winding:
        """The inductor with all that is only in series with it: inductors, ammeters and resistors up to `most_loss`."""
        ends, inductors, resistors = list(inductor.nodes), [(inductor, 1)], []
        taken = {inductor.name, apart}
        for side, sign in ((0, -1), (1, 1)):
            while ends[side] != GROUND and len(parts := self.attached[ends[side]]) == 2:
                part = next((each for each in parts if each.name not in taken), None)
                if part is None or not (
                    part.kind == "L" or is_ammeter(part) or (part.kind == "R" and size(part) <= most_loss)
                ):
                    break
                forward = part.nodes[0] == ends[side]
                if part.kind == "L":
                    inductors.append((part, sign if forward else -sign))
                resistors += [part] if part.kind == "R" else []
                ends[side] = part.nodes[forward]
                taken.add(part.name)
        return Winding((ends[0], ends[1]), tuple(inductors), tuple(resistors))

    def across(self, kind: str, nodes: Sequence[str]) -> list[Component]:
        ends = {self.ac[node] for node in nodes}
        return [part for part in self.parts if part.kind == kind and {self.ac[node] for node in part.nodes} == ends]


def size(part: Component) -> float:
    return part.value or 0.0


def total(parts: Iterable[Component]) -> float:
    return float(f"{sum(map(size, parts)):.12g}")


def is_ammeter(part: Component) -> bool:
    return part.kind == "V" and part.value == 0


def is_fitted(part: Component) -> bool:
    """False for what the netlist implies of another part, such as a coil's Cpar."""
    return not part.label.endswith((".Cpar", ".Rser", ".Rpar", ".Lser"))


def labels(parts: Iterable[Component]) -> str:
    return ", ".join(dict.fromkeys(part.label for part in parts))
