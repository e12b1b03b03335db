"""Boards drawn from a [spread]. A board is a position from −1 to 1 within each part's tolerance."""

import itertools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.build import build_network
from ptspice.circuit.circuit import Circuit
from ptspice.design.choices import K_MAX
from ptspice.design.design import Design
from ptspice.design.quantity import RATIO
from ptspice.design.spec import Spread

SIGMAS = 3.0
_UNITS = {"threshold_mismatch": "V", "temperature": "°C"}
_SET_OUTRIGHT = ("threshold_mismatch", "size_mismatch", "temperature")
_NEED_TRANSISTORS = (*_SET_OUTRIGHT, "V_dd")
# Every new supply costs a bench of the pair, so its deviation takes only this many steps each way.
_SUPPLY_STEPS = 6


@dataclass(frozen=True)
class Variation:
    """One part's spread."""

    name: str
    tolerance: float
    uniform: bool
    centre: float = 0.0

    @property
    def unit(self) -> str:
        return _UNITS.get(self.name, RATIO)

    def draw(self, samples: int, seed: int) -> Floats:
        """Each part has its own stream, so that adding parts or samples leaves the other draws as they were."""
        chances = np.random.default_rng([seed, zlib.crc32(self.name.encode())]).random(samples)
        if self.uniform:
            return 2 * chances - 1
        normal = NormalDist(sigma=1 / SIGMAS)
        tail = normal.cdf(-1)
        return np.array([normal.inv_cdf(tail + chance * (1 - 2 * tail)) for chance in chances.tolist()])

    def value(self, position: float, nominal: Circuit) -> float:
        if self.name in _SET_OUTRIGHT:
            return self.centre + position * self.tolerance
        if self.name == "V_dd":
            position = round(position * _SUPPLY_STEPS) / _SUPPLY_STEPS
        value = part_value(nominal, self.name) * (1 + position * self.tolerance)
        return min(value, K_MAX) if self.name == "k" else value


def part_value(circuit: Circuit, name: str) -> float:
    return float(getattr(circuit.reader if hasattr(circuit.reader, name) else circuit.network, name))


def variations_of(design: Design) -> tuple[list[Variation], list[str]]:
    """The spreads that act on this design, and the names of those that cannot."""
    spread, acting, idle = design.spread, [], []
    for name in Spread.model_fields:
        given = getattr(spread, name)
        if name == "distribution" or not given:
            continue
        if (name in _NEED_TRANSISTORS and design.gain not in ("mos", "bjt")) or (
            name in ("Rs1", "Rs2") and not getattr(build_network(design), name)
        ):
            idle.append(name)
        elif isinstance(given, tuple):
            acting.append(Variation(name, (given[1] - given[0]) / 2, True, (given[1] + given[0]) / 2))
        else:
            centre = design.temperature if name == "temperature" else 0.0
            acting.append(Variation(name, given, spread.distribution == "uniform", centre))
    return acting, idle


def draw_boards(variations: Sequence[Variation], samples: int, seed: int) -> Floats:
    """One row for each board, and one column for each variation."""
    return np.array([variation.draw(samples, seed) for variation in variations]).reshape(-1, samples).T


def corner_boards(variations: Sequence[Variation]) -> Floats:
    """Every part at either end of its tolerance, in every combination."""
    return np.array(list(itertools.product((-1.0, 1.0), repeat=len(variations))))


def build_board(nominal: Circuit, variations: Sequence[Variation], positions: Sequence[float]) -> Circuit:
    values = {v.name: v.value(position, nominal) for v, position in zip(variations, positions, strict=True)}
    of_pair = {name: values.pop(name) for name in list(values) if hasattr(nominal.reader, name)}
    return Circuit(replace(nominal.network, **values), replace(nominal.reader, **of_pair))  # type: ignore[arg-type]
