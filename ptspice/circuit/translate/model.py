"""A translated .model card, and its text."""

import re
from dataclasses import dataclass, field

from ptspice.circuit.translate.algebra import Value, number_text
from ptspice.circuit.translate.syntax import ModelFault


@dataclass
class Model:
    name: str
    type: str
    """As ngspice spells it."""
    family: str
    values: dict[str, Value] = field(default_factory=dict)
    instance_values: dict[str, Value] = field(default_factory=dict)
    """What the card gives, but ngspice takes only on an element's line."""
    max_vgs: float | None = None
    max_vds: float | None = None
    version: str | None = None

    def card(self) -> str:
        words = [f"version={self.version}"] if self.version else []
        # ngspice 39 hangs unless pchan is inside the parentheses.
        kind, *flags = self.type.split()
        return f"{kind} ({' '.join(flags + words + assignments(self.values))})"


def assignments(values: dict[str, Value]) -> list[str]:
    """Write name=value for parameters, which may follow the temperature but nothing else."""
    words = []
    for name, value in values.items():
        if isinstance(value, str) and re.search(r"\b(?:[vi]\(|time\b)", value):
            raise ModelFault(f"the parameter {name} depends on a voltage, a current or time")
        words.append(f"{name}={{{value}}}" if isinstance(value, str) else f"{name}={number_text(value)}")
    return words
