"""Changes to a design that advice may try: their keys and values, and their words."""

from collections.abc import Iterator, Mapping

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.flat_netlist import GROUND, Component
from ptspice.circuit.netlist.reader import NetlistReader
from ptspice.design.choices import COIL_LOSSES
from ptspice.design.quantity import format_quantity
from ptspice.wording import listed

Change = Mapping[str, float]
"""New values, by design key."""

_BEST_Q = 250  # no better coil is asked for


def rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _finely(value: float) -> float:
    """To three digits, or four where the third is a step of more than 0.5%."""
    return float(f"{value:.3e}" if f"{value:e}".startswith("1") else f"{value:.2e}")


def better_coils(design: Design, circuit: Circuit) -> Change:
    """Twice the Q, for each coil that could have it."""
    change: dict[str, float] = {}
    for key, reactance in circuit.network.coil_reactances.items():
        quality, loss = getattr(design, key), getattr(circuit.network, COIL_LOSSES[key])
        if 2 * reactance <= _BEST_Q * loss:
            change |= {key: rounded(2 * quality)} if quality else {COIL_LOSSES[key]: rounded(loss / 2)}
    return change


def retuned(design: Design, circuit: Circuit, factor: float) -> Change:
    """Multiply the reader's capacitance by `factor`. If no one capacitor tunes it, divide the sensor's."""
    tank = circuit.network
    if design.C1 is None:
        return {"C2": _finely(tank.C2 + (1 / factor - 1) * tank.sensor_capacitance)}
    return {"C1": _finely(tank.C1 + (factor - 1) * tank.reader_capacitance)}


def more_current(design: Design, circuit: Circuit, factor: float) -> Change:
    """About `factor` times the tail current. Empty if no one part is known to set it."""
    if design.I_tail:
        return {"I_tail": rounded(factor * design.I_tail)}
    if resistor := tail_resistor(circuit):
        return scaled(resistor, 1 / factor)
    sources = list(drawn_parts(circuit, "I"))
    return scaled(sources[0], factor) if len(sources) == 1 else {}


def scaled(part: Component, factor: float) -> Change:
    return {f"parts.{part.label}": rounded(factor * (part.value or 0.0))}


def drawn_parts(circuit: Circuit, kinds: str) -> Iterator[Component]:
    """A netlist's reader parts of these kinds that have no role, and are not inside a subcircuit."""
    for part in circuit.reader.drawn_parts:
        if part.kind in kinds and part.value and not part.role and "." not in part.label:
            yield part


def tail_resistor(circuit: Circuit) -> Component | None:
    """The resistor that a netlist's pair has in place of a current source."""
    parts = circuit.reader.drawn_parts
    sources = [part.nodes[2] for part in parts if f"@{part.name.lower()}[" in "".join(circuit.wiring.tail_currents)]
    rails = {GROUND} | {node for part in drawn_parts(circuit, "V") for node in part.nodes}
    for node in sources:  # it grows, out through the sources' own resistances
        wires = [part for part in parts if part.kind in "RLV" and node in part.nodes]
        sources += {other for part in wires for other in part.nodes} - {*sources, *rails}
    return next(
        (part for part in drawn_parts(circuit, "R") if {*part.nodes} & {*sources} and {*part.nodes} & rails), None
    )


def active_part(circuit: Circuit) -> str:
    """What to call the reader's source of gain."""
    reader = circuit.reader
    return "amplifier" if isinstance(reader, NetlistReader) and not reader.switched_pairs else "pair"


def in_words(change: Change, design: Design, circuit: Circuit) -> str:
    """Such as "lower C1 to about 209 pF"."""
    drawn = {f"parts.{part.label}": part.value for part in drawn_parts(circuit, "RCI")}
    drawn["run.max_cycles"] = design.run.max_cycles
    roles, phrases = design.schematic.roles, []
    for key, value in change.items():
        before, kind = drawn.get(key) or getattr(design, key, None), Design.quantity_of(key)
        amount = format_quantity(value, kind.unit) if kind and kind.unit else f"{value:g}"
        verb = "set" if not before else "raise" if abs(value) > abs(before) else "lower"
        # A netlist may have an element that bears a role's name and is something else.
        parts = roles.get(key) or key
        parts = parts if isinstance(parts, str) else " with ".join(parts)
        name = key if parts == key else f"{key} ({parts} in the netlist)"
        phrases.append(f"{verb} {name} to {'about ' * (key in ('C1', 'C2'))}{amount}")
    return listed(phrases)
