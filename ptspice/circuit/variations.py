"""Boards drawn from a [spread]. A board is a position from −1 to 1 within each part's tolerance."""

import itertools
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.build import build_circuit, coil_reactances
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.translate.names import near_names
from ptspice.design.choices import COIL_LOSSES, K_MAX
from ptspice.design.design import Design
from ptspice.design.fields import Table
from ptspice.design.quantity import RATIO
from ptspice.design.spec import Spread
from ptspice.errors import InputError

SIGMAS = 3.0
_TRUNCATED = 0.98658  # what cutting a normal distribution off at 3σ leaves of its standard deviation
_UNITS = {"threshold_mismatch": "V", "temperature": "°C"}
_SET_OUTRIGHT = ("threshold_mismatch", "size_mismatch", "temperature")
_NEED_TRANSISTORS = (*_SET_OUTRIGHT, "V_dd")
# Every new supply costs a bench of the pair, so its deviation takes only this many steps each way.
_SUPPLY_STEPS = 6


@dataclass(frozen=True)
class Variation:
    """One part's spread. `name` is its key under [spread], such as C1, Q2 or parts.R3."""

    name: str
    tolerance: float
    uniform: bool
    centre: float = 0.0
    drawn: Design | None = field(default=None, compare=False, repr=False)
    """The design, if its netlist must be read again for each new value."""

    @property
    def unit(self) -> str:
        return _UNITS.get(self.name, RATIO)

    @property
    def is_ratio(self) -> bool:
        """Whether the tolerance is a share of the nominal value. If not, it is measured from `centre`."""
        return self.name not in _SET_OUTRIGHT

    @property
    def std(self) -> float:
        return self.tolerance * (1 / math.sqrt(3) if self.uniform else _TRUNCATED / SIGMAS)

    def draw(self, samples: int, seed: int) -> Floats:
        """Each part has its own stream, so that adding parts or samples leaves the other draws as they were."""
        chances = np.random.default_rng([seed, zlib.crc32(self.name.encode())]).random(samples)
        if self.uniform:
            return 2 * chances - 1
        normal = NormalDist(sigma=1 / SIGMAS)
        tail = normal.cdf(-1)
        return np.array([normal.inv_cdf(tail + chance * (1 - 2 * tail)) for chance in chances.tolist()])

    def value(self, position: float, nominal: Circuit) -> float:
        """The part's value on a board."""
        if not self.is_ratio:
            return self.centre + position * self.tolerance
        if self.name == "V_dd":
            position = round(position * _SUPPLY_STEPS) / _SUPPLY_STEPS
        centre = drawn_value(self.drawn, self.name) if self.drawn else part_value(nominal, self.name)
        value = centre * (1 + position * self.tolerance)
        return min(value, K_MAX) if self.name == "k" else value


def part_value(circuit: Circuit, name: str) -> float:
    """Of any key under [spread] but a netlist's parts and params. A lossless coil has an infinite Q."""
    tank = circuit.network
    if name in COIL_LOSSES:
        return coil_reactances(tank)[name] / loss if (loss := getattr(tank, COIL_LOSSES[name])) else math.inf
    return float(getattr(circuit.reader if hasattr(circuit.reader, name) else tank, name))


def drawn_value(design: Design, name: str) -> float:
    """Of parts.NAME or params.NAME, in the design's netlist."""
    from ptspice.circuit.netlist.load import drawn_circuit

    (table, _, label), flat = name.partition("."), drawn_circuit(design).flat
    if table == "parts":
        known = {part.label: part.value for part in flat.components if part.value is not None}
    else:
        known = dict(flat.parameters) | (design.params.given() if design.params else {})
    folded = {each.lower(): value for each, value in known.items()}
    if label.lower() not in folded:
        what = "element with a single value" if table == "parts" else "top-level .param"
        raise InputError(f"spread.{name}: the netlist has no {what} of that name. {near_names(label, list(known))}")
    return folded[label.lower()]


def variations_of(design: Design) -> tuple[list[Variation], list[str]]:
    """The spreads that act on this design, and the names of those that cannot."""
    acting: list[Variation] = []
    idle: list[str] = []
    for name, given in _tolerances(design.spread).items():
        drawn = design if design.netlist and ("." in name or name == "temperature") else None
        if not _acts(design, name):
            idle.append(name)
        elif isinstance(given, tuple):
            acting.append(Variation(name, (given[1] - given[0]) / 2, True, (given[1] + given[0]) / 2, drawn))
        else:
            centre = design.temperature if name == "temperature" else 0.0
            acting.append(Variation(name, given, design.spread.distribution == "uniform", centre, drawn))
    return acting, idle


def draw_boards(variations: Sequence[Variation], samples: int, seed: int) -> Floats:
    """One row for each board, and one column for each variation."""
    return np.array([variation.draw(samples, seed) for variation in variations]).reshape(-1, samples).T


def corner_boards(variations: Sequence[Variation]) -> Floats:
    """Every part at either end of its tolerance, in every combination."""
    return np.array(list(itertools.product((-1.0, 1.0), repeat=len(variations))))


def build_board(nominal: Circuit, variations: Sequence[Variation], positions: Sequence[float]) -> Circuit:
    """One board. `nominal` may differ from the design in any value of its network, and in I_tail."""
    placed = dict(zip(variations, positions, strict=True))
    board = _redrawn(nominal, {variation: at for variation, at in placed.items() if variation.drawn and at})
    values = {each.name: each.value(at, board) for each, at in placed.items() if not each.drawn}
    for quality, loss in COIL_LOSSES.items():
        if quality in values:
            values[loss] = values.get(loss, part_value(board, loss)) * part_value(board, quality) / values.pop(quality)
    of_reader = {name: values.pop(name) for name in list(values) if hasattr(board.reader, name)}
    return Circuit(replace(board.network, **values), replace(board.reader, **of_reader))  # type: ignore[arg-type]


def _tolerances(spread: Spread) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, given in spread:
        if isinstance(given, Table):
            found |= {f"{name}.{label}": tolerance for label, tolerance in given.given().items()}
        elif name != "distribution":
            found[name] = given
    return {name: given for name, given in found.items() if given}


def _acts(design: Design, name: str) -> bool:
    if "." in name:
        return bool(drawn_value(design, name))
    if name in _NEED_TRANSISTORS:
        return design.gain in ("mos", "bjt") or bool(design.netlist and name == "temperature")
    return 0 < part_value(build_circuit(design), name) < math.inf


def _redrawn(nominal: Circuit, placed: Mapping[Variation, float]) -> Circuit:
    """The netlist with new values. Each role's value moves from `nominal` as it does from the netlist's own."""
    if not placed:
        return nominal
    from ptspice.circuit.netlist.load import drawn_circuit

    design = next(iter(placed)).drawn
    assert design
    # A part's value may be an expression of the parameters, so those change first.
    changed = design.replace(**{v.name: v.value(at, nominal) for v, at in placed.items() if "parts." not in v.name})
    parts = {
        v.name: replace(v, drawn=changed).value(at, nominal) for v, at in placed.items() if v.name.startswith("parts.")
    }
    before, after, tank = drawn_circuit(design), drawn_circuit(changed.replace(**parts)), nominal.network
    values: dict[str, Any] = {"sensor": after.network.sensor}
    for name in ("L1", "L2", "C1", "C2", "Rs1", "Rs2", "R2", "k", "Cp1", "Cp2"):
        own, old, new = (getattr(network, name) for network in (tank, before.network, after.network))
        values[name] = own * new / old if old and not name.startswith("Cp") else own + new - old
    current = nominal.reader.I_tail * after.reader.I_tail / (before.reader.I_tail or 1.0)
    values["k"] = min(values["k"], K_MAX)
    return Circuit(replace(tank, **values), replace(after.reader, I_tail=current, Rp1=nominal.reader.Rp1))
