"""What each pin of a subcircuit is for: as the user says, or as its names, wiring and comments show."""

import heapq
import re
from collections import defaultdict

from ptspice.circuit.flat_netlist import GROUND
from ptspice.circuit.translate.flat_part import FlatPart
from ptspice.circuit.translate.library import Scope
from ptspice.design.choices import Kind
from ptspice.errors import InputError

TERMINALS = ("d", "g", "s")
BULK, TEMP, UNUSED = "bulk", "temp", "nc"

_EXTRA = {
    **dict.fromkeys(["bulk", "body", "sub", "substrate"], BULK),
    **dict.fromkeys(["temp", "t", "tj", "tc", "ta", "tcase", "tamb", "ttop", "tbottom", "vtemp", "temperature"], TEMP),
    UNUSED: UNUSED,
}
_FET = {"d": "d", "drain": "d", "g": "g", "gate": "g", "s": "s", "source": "s"}
_BIPOLAR = {"c": "d", "collector": "d", "b": "g", "base": "g", "e": "s", "emitter": "s"}
_WORDS = {"mos": _FET | {"b": BULK} | _EXTRA, "bjt": _BIPOLAR | {"s": BULK} | _EXTRA}
_LABEL = re.compile(r"(\w+) ?(?:=|:|-+>|-) ?(?=(\w+))")
# A path of more resistance than this is a leak, not a connection.
_CONNECTED = 1e5
_CHANNEL_RESISTANCE = 1e3


def spell(roles: list[str] | tuple[str, ...], kind: Kind) -> str:
    """Write roles as the value of the key `pins`."""
    letters = dict(zip(TERMINALS, "cbe" if kind == "bjt" else TERMINALS, strict=True))
    return " ".join(letters.get(role, role) for role in roles)


def parse_pins(pins: str, kind: Kind, name: str, count: int) -> list[str]:
    typed = re.findall(r"[^\s,;]+", pins.lower())
    if len(typed) == 1 and len(typed[0]) == count:
        typed = list(typed[0])
    # A bipolar's pins may be given in a MOSFET's words too.
    words = _WORDS["mos" if kind == "bjt" and "g" in typed else kind]
    roles = [words.get(word, "") for word in typed]
    if len(roles) != count or "" in roles or not set(TERMINALS) <= set(roles):
        raise InputError(f"pins = {pins!r} does not fit {name}, which has {count} pins. {how_to_give_pins(kind)}")
    return roles


def how_to_give_pins(kind: Kind) -> str:
    d, g, s = spell(TERMINALS, kind).split()
    return (
        f"Give one word for each, in the order of the .subckt line: {d}, {g} and {s}, and for any others "
        f"{BULK} (joined to {s}), {TEMP} (held at the temperature) or {UNUSED} (not used)."
    )


def infer_pins(scope: Scope, kind: Kind, circuit: FlatPart, nodes: list[str]) -> tuple[list[str], str] | None:
    """Return the role of each pin and the evidence for it. `nodes` are the pins' nodes in `circuit`."""
    named = _from_words(scope.pins, kind)
    commented = _from_comments(scope, kind)
    wired = _from_wiring(circuit, nodes)
    for roles, evidence in ((named, "names"), (wired, "wiring"), (commented, "comments")):
        if not set(TERMINALS) <= set(roles):
            continue
        # What the best evidence leaves open, the others may tell.
        extras = [
            next((role for role in (c, n, w) if role and role not in TERMINALS), "")
            for n, c, w in zip(named, commented, wired, strict=True)
        ]
        completed = [
            role if role and role != UNUSED else extra or role for role, extra in zip(roles, extras, strict=True)
        ]
        if all(completed):
            return completed, evidence
    return None


def spare_nodes(circuit: FlatPart, used: list[str]) -> set[str]:
    """The nodes that lead to a transistor, but to none of the pins that are `used`."""
    wires = _wires(circuit)
    terminals = {node: UNUSED for transistor in circuit.transistors for node in transistor}
    return set(_nearest(terminals, wires)) - set(_nearest(dict.fromkeys(used, ""), wires))


def _from_words(words: list[str], kind: Kind) -> list[str]:
    """Roles from words such as drain, Tj or G1. Of a dual's two transistors the first is used."""
    stems = [re.sub(r"_?\d$", "", word) for word in words]
    roles = [_WORDS[kind].get(stem, "") for stem in stems]
    gates = [word[len(stem) :] for word, stem, role in zip(words, stems, roles, strict=True) if role == "g"]
    others = tuple(suffix for suffix in gates[1:] if suffix and suffix != gates[0])
    return [UNUSED if role and word.endswith(others) else role for word, role in zip(words, roles, strict=True)]


def _from_comments(scope: Scope, kind: Kind) -> list[str]:
    """Read labels such as `20=DRAIN` and `Node 1 -> Drain`, or a row such as `D G S`."""
    labels: dict[str, str] = {}
    for comment in scope.comments:
        for pin, word in _LABEL.findall(comment):
            if pin in scope.pins and word in _WORDS[kind]:
                labels.setdefault(pin, _WORDS[kind][word])
    if not labels:
        for comment in scope.comments:
            row = _from_words(re.findall(r"\w+", comment)[-len(scope.pins) :], kind)
            if len(row) == len(scope.pins) and all(row) and set(TERMINALS) <= set(row):
                return row
    return [labels.get(pin, "") for pin in scope.pins]


def _from_wiring(circuit: FlatPart, nodes: list[str]) -> list[str]:
    """Give each pin to the nearest terminal of the first transistor that reaches a pin with all three."""
    wires = _wires(circuit)
    transistors = circuit.transistors[:20]
    for through_channels in (False, True):
        for main in transistors:
            others = [each for each in transistors if each is not main]
            channels = [(each[0], each[2], _CHANNEL_RESISTANCE) for each in others if through_channels]
            # The bulk is joined to the source, whichever way round the line names the channel's ends.
            order = (2, 1, 0) if main[3:] == main[:1] else (0, 1, 2)
            starts = dict.fromkeys(main[3:], BULK) | {main[i]: role for i, role in zip(order, TERMINALS, strict=True)}
            reached = _nearest(starts, [*wires, *channels])
            if set(TERMINALS) <= {reached.get(node) for node in nodes}:
                spare = _nearest({node: UNUSED for each in others for node in each}, wires)
                touched = " ".join(each.line() for each in circuit.elements)
                loose = {node: UNUSED for node in nodes if not re.search(rf"\b{node}\b", touched)}
                return [(loose | spare | reached).get(node, "") for node in nodes]
    return [""] * len(nodes)


def _wires(circuit: FlatPart) -> list[tuple[str, str, float]]:
    return [(each.nodes[0], each.nodes[1], each.resistance) for each in circuit.elements if each.resistance is not None]


def _nearest(starts: dict[str, str], wires: list[tuple[str, str, float]]) -> dict[str, str]:
    """Label each node as the start to which it has the path of least resistance (Dijkstra's method)."""
    neighbours = defaultdict(list)
    for a, b, resistance in wires:
        # The small addition makes fewer elements the shorter path, where all are of no resistance.
        neighbours[a].append((b, resistance + 1e-9))
        neighbours[b].append((a, resistance + 1e-9))
    labels: dict[str, str] = {}
    queue = sorted((0.0, node, label) for node, label in starts.items())
    while queue:
        distance, node, label = heapq.heappop(queue)
        if node not in labels and node != GROUND and distance <= _CONNECTED:
            labels[node] = label
            for other, resistance in neighbours[node]:
                heapq.heappush(queue, (distance + resistance, other, label))
    return labels
