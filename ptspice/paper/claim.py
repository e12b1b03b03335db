"""A number that the paper states, compared with ours."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

EQUAL = 0.01
"""How close two things must be, as a fraction, where the paper calls them equal. It is the accuracy that it reports."""
BENCH = 0.25
"""How close a simulation must come to a bench figure, as a fraction, given that the bench's parts are not all known."""

Relation = Literal["equal", "at most", "at least"]
Method = Literal["theory", "AC", "SPICE"]


@dataclass(frozen=True)
class Claim:
    name: str
    what: str
    where: str
    paper: float
    ours: float | None
    """None if nothing that we can compute would test it."""
    method: Method | None
    unit: str = ""
    """An SI base unit, `cycles`, or `%` for a ratio that is shown as a percentage."""
    relation: Relation = "equal"
    tolerance: float = 0.0
    """In the value's own unit. For a number that the paper computes and prints, it is half of the last digit."""
    bench: bool = False
    """Whether the paper's value was measured on hardware whose data we do not have."""
    note: str = ""

    @property
    def agrees(self) -> bool | None:
        if self.ours is None:
            return None
        excess = self.ours - self.paper
        beyond = {"equal": abs(excess), "at most": excess, "at least": -excess}[self.relation]
        return bool(beyond <= self.tolerance)

    def to_dict(self) -> dict[str, Any]:
        found = self.ours is not None and math.isfinite(self.ours)
        return asdict(self) | {"ours": self.ours if found else None, "agrees": self.agrees}


def untested(name: str, what: str, where: str, paper: float, unit: str, why: str) -> Claim:
    """A bench figure that depends on things that the paper does not give."""
    return Claim(name, what, where, paper, None, None, unit, bench=True, note=why)
