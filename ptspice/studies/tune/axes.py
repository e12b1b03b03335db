"""The values of each knob that are worth searching, and the nodes at which theory is worked out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.design.design import Design
from ptspice.design.spec import Range
from ptspice.solve.curves import BENCH_CURRENT
from ptspice.studies.spec.judge import amplitude_window
from ptspice.studies.spec.region import Region
from ptspice.studies.tune.knobs import within
from ptspice.theory.modes import law_amplitude, real_modes

_CURRENTS_AN_OCTAVE = 4
_WIDEST_CURRENTS = 12.0  # ratio of the ends, where nothing in the spec bounds it
# Each node of a netlist's bias costs a bench of some seconds.
_BENCHES_AN_OCTAVE, _MOST_CELLS, _LINEAR_CELLS = 1.5, 8, 4


@dataclass(frozen=True)
class Axis:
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


def bias_axis(key: str, bounds: Range | None, design: Design, circuit: Circuit, region: Region) -> Axis:
    low, high = bounds = bounds or _current_range(design, circuit, region)
    if not design.netlist:
        axis = Axis(key, bounds, BENCH_CURRENT, math.log(2) / _CURRENTS_AN_OCTAVE, True, (0, 0))
        axis = replace(axis, first_tries=5) if design.spec.read_by == "law" else axis
        return replace(axis, nodes=(math.ceil(axis.place(1e-9)), math.floor(axis.place(10.0))))
    if low <= 0:
        return Axis(key, bounds, low, (high - low) / _LINEAR_CELLS or 1.0, False, (0, _LINEAR_CELLS * (high > low)))
    cells = min(math.ceil(_BENCHES_AN_OCTAVE * math.log2(high / low)), _MOST_CELLS)
    return Axis(key, bounds, low, math.log(high / low) / cells if cells else 1.0, True, (0, cells))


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
