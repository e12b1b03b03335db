"""Theory's figures at any choice, interpolated between nodes that are each worked out once, when first needed.

A search makes thousands of enquiries within a few dozen cells, so this is what makes it quick.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint, Region
from ptspice.design.spec import Range
from ptspice.numerics import within
from ptspice.solve.oscillator import BENCH_CURRENT
from ptspice.studies.judge import Performance, amplitude_window
from ptspice.studies.tune.knobs import Choice
from ptspice.theory.modes import law_amplitude, real_modes

Forecast = tuple[Performance, ...]
"""At one operating point: the nominal board, and then any extreme ones."""

_CURRENTS_AN_OCTAVE = 4
_WIDEST_CURRENTS = 12.0  # ratio of the ends, where nothing in the spec bounds it
# Each node of a netlist's bias costs a bench of some seconds.
_BENCHES_AN_OCTAVE, _MOST_CELLS, _LINEAR_CELLS = 1.5, 8, 4


@dataclass(frozen=True)
class KnobAxis:
    """Node n lies at origin + n·step, or at origin·exp(n·step) on a logarithmic axis."""

    key: str
    bounds: Range
    origin: float
    step: float
    logarithmic: bool
    nodes: Range
    """The first and the last that may be used."""
    first_tries: int = 3

    def value(self, node: float) -> float:
        return self.origin * math.exp(node * self.step) if self.logarithmic else self.origin + node * self.step

    def place(self, value: float) -> float:
        return (math.log(value / self.origin) if self.logarithmic else value - self.origin) / self.step

    def nearest(self, value: float) -> float:
        return self.value(within(round(self.place(value)), self.nodes))

    def first_nodes(self) -> list[float]:
        places = np.linspace(self.place(self.bounds[0]), self.place(self.bounds[1]), self.first_tries).tolist()
        return [self.nearest(self.value(place)) for place in places]

    def around(self, value: float, geometric: bool) -> list[tuple[float, float]]:
        """The nodes on either side of `value`, each after its weight."""
        node = within(math.floor(self.place(value) + 1e-9), (self.nodes[0], self.nodes[1] - 1))
        below, above = self.value(node), self.value(node + 1)
        share = self.place(value) - node if geometric else (value - below) / (above - below)
        return [(1 - share, below), (share, above)]


def bias_axis(key: str, bounds: Range | None, design: Design, circuit: Circuit, region: Region) -> KnobAxis:
    low, high = bounds = bounds or _current_range(design, circuit, region)
    if key == "I_tail" and circuit.reader.curve_source(circuit.network) != "port":
        axis = KnobAxis(key, bounds, BENCH_CURRENT, math.log(2) / _CURRENTS_AN_OCTAVE, True, (0, 0))
        axis = replace(axis, first_tries=5) if design.spec.read_by == "law" else axis
        return replace(axis, nodes=(math.ceil(axis.place(1e-9)), math.floor(axis.place(10.0))))
    if low <= 0:
        return KnobAxis(key, bounds, low, (high - low) / _LINEAR_CELLS or 1.0, False, (0, _LINEAR_CELLS * (high > low)))
    cells = min(math.ceil(_BENCHES_AN_OCTAVE * math.log2(high / low)), _MOST_CELLS)
    return KnobAxis(key, bounds, low, math.log(high / low) / cells if cells else 1.0, True, (0, cells))


def _current_range(design: Design, circuit: Circuit, region: Region) -> Range:
    """The currents worth searching, by the amplitude law, with room for its error."""
    spec, reader, tank = design.spec, circuit.reader, circuit.network
    if not reader.law_current:
        return within(reader.I_tail / 3, (1e-9, 10.0)), within(reader.I_tail * 3, (1e-9, 10.0))
    amplitudes = law_amplitudes(design, circuit, region)
    least, most = min(amplitudes) / reader.I_tail, max(amplitudes) / reader.I_tail
    swing = max(reader.V_dd, 1500 * reader.kick if reader.shape(tank) else 0) * tank.per_volt
    if window := amplitude_window(spec, circuit):
        low, high = window[0] / least, min(window[1], max(4 * swing, 2 * window[0] * most / least)) / most
        low, high = min(low, high) / 1.1, max(low, high) * 1.25
    else:
        low, high = 0.0, swing / most
    low = max(low, high / _WIDEST_CURRENTS)
    if spec.max_power:
        affordable = spec.max_power / (reader.power or reader.V_dd * reader.I_tail) * reader.I_tail
        low = min(low, max(affordable / 1.5, low / _WIDEST_CURRENTS))
    low, high = (within(float(f"{end:.3g}"), (1e-9, 10.0)) for end in (low, high))
    return low, high


def law_amplitudes(design: Design, circuit: Circuit, region: Region) -> list[float]:
    """At the ends of R2. A design that the law reads must follow the law; any other follows its least damped mode."""
    tank, current = circuit.network, circuit.reader.law_current or circuit.reader.I_tail
    resistances = [R2 * tank.L1 / tank.L2 for R2 in region.R2]
    if design.spec.read_by == "readout":
        modes = [real_modes(at.of(circuit).network) for at in region.corners]
        resistances = [min(found, key=lambda mode: mode.gain).r_eff for found in modes if found] or resistances
    return [law_amplitude(tank, current, resistance) for resistance in resistances]


# Changes of frequency across a cell, in units of k: one to the other mode, and one as near the exceptional point.
_JUMP, _STEEP = 0.5, 0.04
_MOST_NODES = 900  # three times what a smooth case needs
_POSITIVE = ("amplitude", "frequency", "amplitude2", "frequency2", "settling_time", "startup_margin", "power")
_SIGNED = ("error", "headroom", "mode_shift", "mode_damping")


class Lattice:
    def __init__(
        self,
        biases: Sequence[KnobAxis],
        tuner: KnobAxis | None,
        forecast: Callable[[Choice, OperatingPoint], Forecast],
        sparse: bool,
    ) -> None:
        """`sparse` biases have few nodes, and no bench between them. Figures then follow a power law between nodes."""
        self._axes, self._benched, self._sparse = [*biases, *filter(None, [tuner])], biases if sparse else [], sparse
        self._exact = functools.cache(forecast)

    @property
    def is_overspent(self) -> bool:
        """True once the cost has proved too uneven to interpolate. The search then skips its refinements."""
        return self._exact.cache_info().misses > _MOST_NODES

    def forecast(self, choice: Choice, at: OperatingPoint, once: bool = False) -> Forecast:
        """Where a point is asked about only `once`, it is cheaper to work the choice out than its cell's nodes."""
        weights, forecasts = self._nodes(choice, at, self._benched if once else self._axes)
        boards = list(zip(*forecasts, strict=True))
        if any(_spans(board, _JUMP * at.k) for board in boards):
            # The cell holds a change of mode, so its worst node stands for all of it, which keeps a search away.
            worst, *extremes = max(forecasts, key=lambda own: math.inf if own[0].error is None else abs(own[0].error))
            return worst, *(replace(each, mode_shift=1.0) for each in extremes)
        if len(boards) == 1 and _spans(boards[0], _STEEP * at.k) and not once:
            return self.forecast(choice, at, once=True)
        return forecasts[0] if len(forecasts) == 1 else tuple(self._blend(weights, board) for board in boards)

    def _nodes(
        self, choice: Choice, at: OperatingPoint, axes: Sequence[KnobAxis]
    ) -> tuple[list[float], list[Forecast]]:
        weights, forecasts = [], []
        for corner in itertools.product(*(axis.around(choice[axis.key], self._sparse) for axis in axes)):
            if (weight := math.prod(share for share, _ in corner)) > 1e-6:
                values = {axis.key: value for axis, (_, value) in zip(axes, corner, strict=True)}
                weights.append(weight)
                forecasts.append(self._exact(Choice(choice | values), at))
        return weights, forecasts

    def _blend(self, weights: Sequence[float], nodes: Sequence[Performance]) -> Performance:
        def mean(values: Sequence[float]) -> float:
            return sum(weight * value for weight, value in zip(weights, values, strict=True)) / sum(weights)

        blended = {}
        for name in _POSITIVE + _SIGNED:
            if None not in (values := [getattr(node, name) for node in nodes]):
                geometric = self._sparse and name in _POSITIVE and min(values) > 0
                blended[name] = math.exp(mean([*map(math.log, values)])) if geometric else mean(values)
        rival = max(filter(None, (node.rival_error for node in nodes)), key=abs, default=None)
        return replace(nodes[0], rival_error=rival, **blended)  # type: ignore[arg-type]


def _spans(nodes: Sequence[Performance], change: float) -> bool:
    """Whether the frequency changes by that share between the nodes, or one of them has none."""
    frequencies = [node.frequency or 0.0 for node in nodes]
    return min(frequencies) <= (1 - change) * max(frequencies)
