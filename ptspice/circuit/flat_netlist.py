"""A user's netlist with its subcircuits expanded and its parameters worked out.

Every name and line in it is ours. The file's own spellings are kept only as labels, for messages and results.
Nodes are named n1, n2... and components R1, R2..., so a deck can add others under any longer name.
"""

import functools
import hashlib
import re
from dataclasses import dataclass, replace

GROUND = "0"

# Round-off in a greater conductance exceeds ngspice's tolerance on currents, so less is written as v = r·i.
_LEAST_PLAIN_RESISTANCE = 1e-3
_SHORT_CIRCUIT = 1e-9


@dataclass(frozen=True)
class Component:
    name: str
    """The first letter, in upper case, is the SPICE kind."""
    nodes: tuple[str, ...]
    """The terminals that carry current."""
    value: float | None = None
    """Of a constant R, L, C or K, or a DC source: at the netlist's temperature, and with any m= counted."""
    label: str = ""
    """As the file spells it, such as RTH1, Xtag.Rs or L1.Rser. The pairs of one K line share its label."""
    couples: tuple[str, ...] = ()
    """For a K, the names of its two inductors."""
    rest: str = ""
    """What follows the nodes and the value: a model, an expression, controlling nodes or an initial condition."""
    ramp: str = ""
    """For a source that is held at its last value, the file's own way there, such as "pwl(0 0 0.001 12)"."""
    role: str = ""
    """In a reader, the value of the circuit that it has a part in. `value` is then its share of that."""

    @property
    def kind(self) -> str:
        return self.name[0]

    @property
    def ends(self) -> tuple[str, str]:
        return self.nodes[0], self.nodes[1]

    @property
    def sensed_nodes(self) -> tuple[str, ...]:
        """The nodes, other than ground, whose voltage controls this component."""
        return tuple(dict.fromkeys(re.findall(r"\bn\d+\b", self.rest))) if self.kind in "BEGS" else ()

    def line(self) -> str:
        """The text for a deck. A resistance under 1 mΩ takes two lines."""
        comment = f" ; {comment_text(self.label)}" if self.label else ""
        value = "" if self.value is None else f"{self.value + 0.0:.12g}"
        if self.kind == "R" and abs(self.value or 0) < _LEAST_PLAIN_RESISTANCE and not (self.rest and self.value):
            meter, middle = f"V{self.name}", f"{self.name.lower()}_meter"
            return (
                f"{meter} {self.nodes[0]} {middle} dc 0{comment}\n"
                f"H{self.name} {middle} {self.nodes[1]} {meter} {self.value or _SHORT_CIRCUIT:.12g}{comment}"
            )
        words = [self.name, *self.nodes, *self.couples, "dc" if value and self.kind in "VI" else "", value, self.rest]
        return " ".join(filter(None, words)) + comment


@dataclass(frozen=True)
class FlatNetlist:
    components: tuple[Component, ...]
    models: tuple[str, ...] = ()
    """The .model lines."""
    node_labels: tuple[tuple[str, str], ...] = ()
    """Each node with its spelling in the file. Nodes that the translation added have none."""
    temperature: float = 27.0
    """In °C. Expressions are already worked out for it, and the deck must set it for the semiconductors."""
    start_lines: tuple[str, ...] = ()
    """The .ic and .nodeset lines."""
    uic: bool = False
    """Whether the file's transient skips the operating point. Only then do components keep their ic=."""
    options: str = ""
    """Words for an .options line, such as "gmin=1e-10". Other options that change the circuit are in its parts."""
    parameters: tuple[tuple[str, float], ...] = ()
    """The top level's numeric .param values, spelt as in the file."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    stop_time: float | None = None
    """When the file's own transient ends, if it has one."""

    @property
    def values(self) -> dict[str, float]:
        """Of each component that has a single one, by its label."""
        return {part.label: part.value for part in self.components if part.value is not None}

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes with any edit to the circuit, in the netlist or in what it includes. Comments do not count."""
        lines = [*(replace(part, label="").line() for part in self.components), *self.models, *self.start_lines]
        return hashlib.sha256("\n".join([*lines, self.options, str(self.uic)]).encode()).hexdigest()[:12]


def comment_text(name: str) -> str:
    """Reduce a user's name to characters that are inert in a comment."""
    return re.sub(r"[^A-Za-z0-9_.+-]", "_", name)[:60]
