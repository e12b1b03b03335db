"""The built-in readers: a cross-coupled pair in a parallel or a series tank, or a behavioural source in either."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.curves import PairCurves
from ptspice.circuit.network import Network
from ptspice.circuit.reader import CoupledCoil, CurveSource, Nodes, Reader, Shape, Start, Stress, Wiring
from ptspice.circuit.transistor import Transistor
from ptspice.design.choices import Tail

_NO_MEMORY = 0.05  # half periods, which only let ngspice's first short steps pass


@dataclass(frozen=True)
class BuiltInReader(Reader):
    """What they share: the tanks of netlists/resonator, with the gain element between the nodes p and n."""

    template = "built_in.cir.j2"
    balanced_at_rest = True

    def wiring(self, network: Network) -> Wiring:
        nodes = ["p", "n", "sense", *(["loop"] if network.series_reader else []), *self._inner_nodes]
        coils: tuple[CoupledCoil, ...]
        if network.series_reader:
            port, capacitor = ("kick", "p"), ("n", "loop")
            coils = (CoupledCoil("L1", ("coil1" if network.Rs1 else "kick", "loop"), 1),)
        else:
            port = capacitor = "p", "n"
            a, b = ("tap_a", "tap_b") if network.Rs1 else ("vdd", "vdd")
            coils = CoupledCoil("L1a", ("p", a), 0.5), CoupledCoil("L1b", (b, "n"), 0.5)
        resistor = "sense", "return" if network.series_sensor else "0"
        return Wiring(port, capacitor, coils, "L2", ("sense", "0"), resistor, {node: f"v({node})" for node in nodes})

    def start(self, network: Network, state: Sequence[float], vectors: Mapping[str, float]) -> Start | None:
        if network.sensor_branches or (network.series_reader and network.Cp1):
            return None
        v1, v2, i1, i2 = state[:4]
        nodes = {name: volts for name, volts in vectors.items() if name in self.wiring(network).vectors} | {"sense": v2}
        if network.series_reader:
            nodes["loop"], inductors = nodes.get("n", 0.0) - v1, {"L1": i1}
        else:
            common = self.V_dd - self._coil_bias * network.Rs1 / 2
            nodes |= {"p": common + v1 / 2, "n": common - v1 / 2}
            inductors = {"L1a": i1 - self._coil_bias, "L1b": i1 + self._coil_bias}
        return Start(nodes, inductors | {"L2": i2} | network.ladder_currents(state, vectors))

    @property
    def _inner_nodes(self) -> list[str]:
        return []

    @property
    def _coil_bias(self) -> float:
        """The direct current in each half of a tapped coil."""
        return 0.0


@dataclass(frozen=True)
class Behavioural(BuiltInReader):
    """A source that follows a formula. In a series reader it is the exact dual, through Z0."""

    gain: str
    V_T: float

    symmetric = True
    may_have_parasitic = False

    @property
    def gain_template(self) -> str:
        return self.gain

    @property
    def law_current(self) -> float | None:
        return None if self.gain == "van-der-pol" else self.I_tail

    @property
    def kick(self) -> float:
        return self.V_T / 25

    @property
    def power(self) -> float:
        return self.V_dd * self.I_tail

    def inner_voltages(self, vectors: Mapping[str, Floats]) -> list[Floats]:
        return []

    def memory(self, lag: float) -> float:
        return _NO_MEMORY

    def shape(self, network: Network) -> Shape:
        dual = 1 / network.per_volt
        return Shape(self.gain, self.I_tail / (4 * self.V_T) * dual**2, self.I_tail / 2 * dual)


@dataclass(frozen=True)
class Pair(BuiltInReader):
    """Two cross-coupled transistors with their bias: everything that the pair's bench depends on."""

    transistor: Transistor
    tail: Tail
    threshold_mismatch: float = 0.0
    """Volts by which the first transistor's threshold exceeds the second's."""
    size_mismatch: float = 0.0
    """The fraction by which the first transistor is larger than the second."""
    R_stopper: float = 0.0

    drains = ("p", "n")
    sources = ("tail", "tail")
    in_series = False

    @property
    def symmetric(self) -> bool:
        return not (self.threshold_mismatch or self.size_mismatch)

    @property
    def power(self) -> float:
        """A mirror's reference carries the current of one tail."""
        return self.V_dd * self.I_tail * (1 + (self.tail == "mirror") / len(set(self.sources)))

    def start(self, network: Network, state: Sequence[float], vectors: Mapping[str, float]) -> Start | None:
        start = super().start(network, state, vectors)
        if not start or self.drains[0] not in start.nodes:
            return start
        first, second = start.nodes[self.drains[1]] - self.threshold_mismatch, start.nodes[self.drains[0]]
        gates = {"gate1": first} if self.threshold_mismatch else {}
        gates |= {"stopped_1": first, "stopped_2": second} if self.R_stopper else {}
        return Start({**start.nodes, **gates}, start.inductors, self._body_charges({**start.nodes, "0": 0.0}))

    @property
    def has_ideal_tail(self) -> bool:
        return self.tail == "ideal"

    def curve_source(self, network: Network) -> CurveSource:
        """The pair's own bench cannot see a stray capacitance between the pair and a series coil."""
        return "port" if network.series_reader and network.Cp1 else "pair"

    def _body_charges(self, volts: Mapping[str, float]) -> dict[Nodes, float]:
        sizes = dict(zip(zip(self.drains, self.sources, strict=True), (1 + self.size_mismatch, 1.0), strict=True))
        if self.tail == "mirror":
            sizes |= {(node, "0"): 1.0 for node in (*self.sources, "bias")}
        return {
            (drain, source): size * charge
            for (drain, source), size in sizes.items()
            if drain in volts and source in volts
            if (charge := self.transistor.body_charge(volts[drain] - volts[source]))
        }

    def stress(self, vectors: Mapping[str, Floats]) -> Stress:
        drains, sources = (np.array([vectors[node] for node in nodes]) for nodes in (self.drains, self.sources))
        headroom = float((sources - self._ringing(drains)).min())
        return Stress(headroom, float(abs(drains[::-1] - sources).max()), float(abs(drains - sources).max()))

    def _ringing(self, drains: Floats) -> Floats | float:
        return 0.0

    @property
    def _inner_nodes(self) -> list[str]:
        own = [node for node in dict.fromkeys(self.drains + self.sources) if node not in ("p", "n")]
        return own + ["bias"] * (self.tail == "mirror")


@dataclass(frozen=True)
class ParallelPair(Pair):
    """The paper's reader: the drains drive a tapped coil, as a negative conductance."""

    gain_template = "pair_parallel"

    @property
    def law_current(self) -> float:
        return self.I_tail

    def stress_at(self, amplitude: float) -> Stress:
        """A large swing stands across each transistor, above the tail."""
        return Stress(self.V_dd - amplitude / 2, amplitude, amplitude)

    @property
    def trusted_curve_error(self) -> float:
        """Set on random designs. A mirror's current also follows the common mode, which the bench holds still."""
        return 1e-4 if self.tail == "ideal" else 2e-5

    @property
    def may_have_parasitic(self) -> bool:
        """Not without leads, since C1 shorts its one loop at high frequency."""
        return not self.transistor.built_in

    def inner_nodes_at(self, network: Network, bench: PairCurves | None, v1: float) -> dict[str, float]:
        if bench is None:
            return {}
        tail = float(np.interp(v1, bench.y, bench.tail_voltage)) - self.I_tail * network.Rs1 / 4
        return {"tail": tail, "bias": self.V_dd - float(bench.tail_voltage[0])}

    def inner_voltages(self, vectors: Mapping[str, Floats]) -> list[Floats]:
        """These are the same after half a period. Under an ideal tail the common mode rings for ever, harmlessly."""
        common = (vectors["p"] + vectors["n"]) / 2
        return [vectors["tail"] - common, *([vectors["bias"], common] if self.tail == "mirror" else [])]

    def memory(self, lag: float) -> float:
        if not (self.transistor.built_in and lag < _NO_MEMORY):
            return super().memory(lag)
        # A mirror passes on the common mode, which rings for a while. An ideal tail does not.
        return max(_NO_MEMORY, 4 * lag) if self.tail == "ideal" else 2

    @property
    def _coil_bias(self) -> float:
        return self.I_tail / 2

    def _ringing(self, drains: Floats) -> Floats:
        """Nothing damps the common mode of an ideal tail, so after a seeded start it rings from step to step."""
        common: Floats = drains.mean(axis=0)
        return common - float(common.mean())


@dataclass(frozen=True)
class SeriesPair(Pair):
    """The loop enters the pair at its sources, as a negative resistance that clamps the current near I_tail/2."""

    R_load: float = 35.0

    gain_template = "pair_series"
    drains = ("top1", "top2")
    sources = ("p", "n")
    in_series = True
    law_current = None
    follows_sensor = False
