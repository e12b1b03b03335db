"""The flat circuit that SPICE text is translated into. Every name in it is ours, so none means anything to ngspice."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from ptspice.circuit.flat_netlist import GROUND, Component
from ptspice.circuit.transistor import TemperatureLimit
from ptspice.circuit.translate.algebra import Value, apply, number_text, product, text
from ptspice.circuit.translate.statements import Source
from ptspice.circuit.translate.syntax import ModelFault

TEMPERATURE = "temper"
NOMINAL_TEMPERATURE = 27.0
# With no .tran to judge by, a source must be at rest by this time, in seconds. Any reader has settled by then.
LONG_RUN = 0.1


@dataclass
class Conditions:
    """What holds for a whole circuit while it is translated. The defaults are those for one part of a model file."""

    source: Source = field(default_factory=Source)
    temperature: Value = TEMPERATURE
    time: Value = "time"
    stop_time: float = LONG_RUN
    """When a netlist's transient ends. Its sources must be at rest by then; a part may have none that move."""
    time_step: float = 1e-9
    uic: bool = False
    startup: bool = False
    """LTspice's flag that ramps the supplies."""
    global_nodes: set[str] = field(default_factory=set)
    options: dict[str, float] = field(default_factory=dict)
    """The .options that change the circuit."""
    params: Mapping[str, float] = field(default_factory=dict)
    """Values that replace the file's, by lower-case name with any subcircuit path."""
    altered: Mapping[str, str] = field(default_factory=dict)
    """What the file's own `alter` commands add to an element's line, by its lower-case label."""

    @property
    def nominal_temperature(self) -> float:
        return self.options.get("tnom", NOMINAL_TEMPERATURE)


MAX_ELEMENTS = 5000
MAX_STEPS = 200_000
MAX_CHARACTERS = 2_000_000

# Small enough that the current in a differentiating capacitor is on the scale of the circuit's own.
_DIFFERENTIATOR = 1e-9


@dataclass
class Element:
    name: str
    nodes: list[str]
    rest: str
    label: str
    resistance: float | None = None
    """Between the first two nodes, if the element passes direct current. It serves to tell which pin is which."""

    value: float | None = None
    couples: tuple[str, ...] = ()
    initial: float | None = None
    """A capacitor's voltage or an inductor's current, for a run that skips the operating point."""
    ramp: str = ""
    copies: float = 1.0
    """An inductor's m=."""
    is_meter: bool = False

    def component(self, uic: bool = False) -> Component:
        start = f" ic={number_text(self.initial)}" if uic and self.initial is not None else ""
        rest = (self.rest + start).strip()
        return Component(self.name, tuple(self.nodes), self.value, self.label, self.couples, rest, self.ramp)

    def line(self) -> str:
        return self.component().line()


@dataclass
class FlatPart:
    conditions: Conditions = field(default_factory=Conditions)
    elements: list[Element] = field(default_factory=list)
    models: dict[str, str] = field(default_factory=dict)
    """The name given to each distinct `type (parameters)`."""
    transistors: list[list[str]] = field(default_factory=list)
    """The nodes of each: drain, gate, source and any bulk."""
    warnings: list[str] = field(default_factory=list)
    cautions: list[TemperatureLimit] = field(default_factory=list)
    node_labels: dict[str, str] = field(default_factory=dict)
    without_rser: list[Element] = field(default_factory=list)
    """The inductors whose lines give no Rser."""
    rested: list[str] = field(default_factory=list)
    """The labels of the sources whose waveform was replaced by its last value."""
    timed: list[str] = field(default_factory=list)
    """The labels of the elements whose expressions use the time."""
    origin: str = ""
    """The label of the file's element that is being translated."""
    origin_text: str = ""
    steps: int = 0
    characters: int = 0
    _counts: Counter[str] = field(default_factory=Counter)

    def new_name(self, prefix: str) -> str:
        self._counts[prefix] += 1
        return f"{prefix}{self._counts[prefix]}"

    def new_node(self) -> str:
        return self.new_name("n")

    def add(
        self, letter: str, nodes: list[str], rest: str = "", resistance: float | None = None, value: float | None = None
    ) -> Element:
        self.characters += len(rest)
        if len(self.elements) >= MAX_ELEMENTS or self.characters > MAX_CHARACTERS:
            raise ModelFault(
                f"the circuit is past the limit of {MAX_ELEMENTS:,} elements or {MAX_CHARACTERS:,} characters"
            )
        name = self.new_name(letter)
        self.elements.append(Element(name, list(nodes), rest, f"{self.origin}.{name}", resistance, value))
        return self.elements[-1]

    def step(self) -> None:
        """Count one unit of work, so that definitions which multiply each other end in a refusal."""
        self.steps += 1
        if self.steps > MAX_STEPS:
            raise ModelFault(f"the definitions expand past the limit of {MAX_STEPS:,} operations")

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def wired(self) -> set[str]:
        return {node for element in self.elements for node in element.nodes}

    def rename(self, nodes: dict[str, str]) -> None:
        for element in self.elements:
            element.nodes = [nodes.get(node, node) for node in element.nodes]
            element.rest = re.sub(r"\bn\d+\b", lambda match: nodes.get(match[0], match[0]), element.rest)

    def model(self, card: str) -> str:
        return self.models.setdefault(card, f"vendor_model{len(self.models) + 1}")

    def source(self, kind: str, nodes: list[str], value: Value) -> Element:
        """A source of voltage or of current, as `kind` is V or I."""
        resistance = 0 if kind == "V" else None
        if isinstance(value, str):
            return self.add("B", nodes, f"{kind.lower()}={value}", resistance)
        return self.add(kind, nodes, "", resistance, value)

    def resistor(self, nodes: list[str], value: Value, options: str = "") -> Element:
        if isinstance(value, str):
            return self.add("B", nodes, f"i={text(apply('/', voltage(*nodes), value))}", resistance=1)
        return self.add("R", nodes, options, abs(value), value)

    def implied(self, element: Element, name: str) -> None:
        """Label an element that stands for a parameter of another, such as its Rser."""
        element.label = f"{self.origin}.{name}"

    def behind(self, node: str, resistance: Value, name: str = "Rser") -> str:
        """The node at the far end of a series resistance."""
        if not resistance:
            return node
        far = self.new_node()
        self.implied(self.resistor([node, far], resistance), name)
        return far

    def derivative(self, value: Value, unit: float = 1.0) -> Value:
        """d/dt as the current in a capacitor, which unlike ngspice's ddt() also holds in AC analysis.

        A volt on the capacitor stands for `unit`, so that a charge is not lost in the tolerance on voltages.
        """
        if not isinstance(value, str):
            return 0.0
        driven, sensed = self.new_node(), self.new_node()
        self.source("V", [driven, GROUND], product(value, 1 / unit))
        # At the grounded end, the meter misses any current that the option rshunt draws.
        meter = self.source("V", [sensed, GROUND], 0.0)
        self.add("C", [driven, sensed], value=_DIFFERENTIATOR)
        return product(f"i({meter.name})", unit / _DIFFERENTIATOR)

    def multiplied(self, nodes: list[str], extra: str) -> list[str]:
        """Return nodes for a device that then counts as 1 + `extra` in parallel, by copying its pin currents.

        No current may leave by another way. ngspice's own m= misses behavioural sources and VDMOS capacitances in
        version 39, and counts F sources twice.
        """
        inner = []
        for node in nodes[:-1]:
            meter = self.source("V", [node, self.new_node()], 0.0)
            self.add("F", [node, nodes[-1]], f"{meter.name} {extra}")
            inner.append(meter.nodes[1])
        return inner + nodes[-1:]


def voltage(plus: str, minus: str = GROUND) -> Value:
    if plus == minus:
        return 0.0
    if plus == GROUND:
        return f"(-v({minus}))"
    return f"v({plus})" if minus == GROUND else f"v({plus},{minus})"
