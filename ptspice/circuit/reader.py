"""What ptspice needs to know of a reader, be it built in or read from a user's netlist."""

import abc
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

from ptspice.arrays import Floats
from ptspice.circuit.curves import PairCurves
from ptspice.circuit.flat_netlist import Component
from ptspice.circuit.network import Network

Nodes = tuple[str, str]
CurveSource = Literal["formula", "pair", "port"]
"""Where a gain curve comes from: a closed form, a quick bench of the pair alone, or a slow one of the whole reader."""


class CoupledCoil(NamedTuple):
    """One of the reader's inductors that couples to the sensor. A tapped coil has two."""

    name: str
    nodes: Nodes
    current_share: float
    """The sensor feels the sum of each inductor's current times this."""
    sign: int = 1
    """How its voltage counts in the port's. 0 for a winding outside the port, such as a tickler."""
    uneven: float = 0.0
    """With every terminal held, the sensor feels its voltage times `sign` plus this. 0 if the coil couples evenly."""


@dataclass(frozen=True)
class Wiring:
    """Where things are in a reader's deck, by the deck's own names."""

    port: Nodes
    """Across a parallel reader. In a series one, a gap in the loop that the deck closes with the source Vkick."""
    capacitor: Nodes
    coils: tuple[CoupledCoil, ...]
    sensor_coil: str
    sensor_capacitor: Nodes
    sensor_resistor: Nodes
    vectors: Mapping[str, str]
    """The waveforms that a run keeps, by ngspice's name. Each has the name that users see, or else an empty one."""
    tap_coupling: float = 1.0
    """k² with every tap held, over the network's k². It exceeds 1 only if the coil's parts couple unevenly."""
    supplies: Mapping[str, float] = field(default_factory=dict)
    """The vectors that hold the supplies' currents, each with its supply's volts."""
    bias_capacitors: Mapping[str, tuple[Nodes, float]] = field(default_factory=dict)
    """Capacitors that may hold a slow bias, with their farads. Each has a source of 0 V in series, named V<name>."""
    tail_currents: tuple[str, ...] = ()
    """ngspice's names for the currents that add up to the amplitude law's, where no part's value gives that."""

    def coil_shares(self, coil: int) -> dict[str, float]:
        """The current of the reader's coil (1) or the sensor's (2), as a weighted sum over inductors."""
        return {each.name: each.current_share for each in self.coils} if coil == 1 else {self.sensor_coil: 1.0}


@dataclass(frozen=True)
class Start:
    """Initial conditions that replace the operating point and the kick."""

    nodes: Mapping[str, float]
    inductors: Mapping[str, float]
    charges: Mapping[Nodes, float] = field(default_factory=dict)
    """Coulombs to hand to the junctions that ngspice starts uncharged, by the nodes that each lies between."""


@dataclass(frozen=True)
class Stress:
    """The worst that the transistors meet over the last cycle."""

    headroom: float
    """The least voltage across the tail."""
    vgs: float = 0.0
    vds: float = 0.0


class Shape(NamedTuple):
    """A gain curve in closed form: limit·name(u·slope/limit)."""

    name: str
    slope: float
    limit: float


@dataclass(frozen=True)
class Reader(abc.ABC):
    """Everything but the linear network. The network's values fill in its deck."""

    I_tail: float
    """0 in a reader that has no tail current source."""
    V_dd: float
    temperature: float
    Rp1: float | None = field(default=None, kw_only=True)
    """A load across a parallel port."""
    C_shunt: float = field(default=0.0, kw_only=True)
    """From each side of a built-in parallel tank to ground. The network's C1 includes the two in series."""

    template: ClassVar[str]
    """The template that writes its deck. It extends circuit.cir.j2."""
    follows_sensor: ClassVar[bool] = True
    """False if the amplitude is known to say next to nothing of R2."""
    balanced_at_rest: ClassVar[bool] = False
    """Whether a cold start begins with next to nothing across the port."""

    @abc.abstractmethod
    def wiring(self, network: Network) -> Wiring: ...

    @abc.abstractmethod
    def start(self, network: Network, state: Sequence[float], vectors: Mapping[str, float]) -> Start | None:
        """Initial conditions for the network's state and some of `Wiring.vectors`. None if those are too few."""

    @property
    @abc.abstractmethod
    def law_current(self) -> float | None:
        """The I_tail of the amplitude law, if the reader has that law and its values give the current."""

    @property
    def without_law(self) -> str:
        """Why there is no `law_current`."""
        return "the gain element clamps the amplitude"

    @property
    def kick(self) -> float:
        """The volts that start a cold circuit: far too few to compress the gain."""
        return 1e-3

    @property
    def symmetric(self) -> bool:
        """Whether each half cycle is the negative of the one before."""
        return False

    @property
    def power(self) -> float | None:
        """Drawn from the supply. None if only a run can tell."""
        return None

    @property
    def drawn_parts(self) -> Sequence[Component]:
        """Those of the user's netlist."""
        return ()

    @property
    def has_ideal_tail(self) -> bool:
        """Whether its tail passes I_tail at any voltage, as no real one does."""
        return False

    def stress_at(self, amplitude: float) -> Stress | None:
        """`stress` from an amplitude alone, where that is enough."""
        return None

    @property
    def trusted_curve_error(self) -> float:
        """The `Orbit.curve_error` up to which its gain curve gives the result, without ngspice in the loop."""
        return 0.0

    def curve_source(self, network: Network) -> CurveSource:
        return "formula" if self.shape(network) else "port"

    @property
    def may_have_parasitic(self) -> bool:
        """Whether it could oscillate far above its tank."""
        return True

    @property
    def has_own_start(self) -> bool:
        """Whether its file starts it, by a source that moves or by initial conditions."""
        return False

    def start_duration(self, network: Network) -> float:
        """The seconds for which its own start moves its sources."""
        return 0.0

    def sensor_nodes(self, network: Network) -> set[str]:
        return set(self.wiring(network).sensor_capacitor)

    def inner_nodes_at(self, network: Network, bench: PairCurves | None, v1: float) -> dict[str, float]:
        """The voltages that its bench gives its inner nodes, with v1 across C1."""
        return {}

    def inner_voltages(self, vectors: Mapping[str, Floats]) -> list[Floats]:
        """Those that must repeat in a steady state, from the waveforms of `Wiring.vectors`."""
        return [values for name, values in vectors.items() if "#" not in name]

    def memory(self, lag: float) -> float:
        """The half periods in which its inner nodes forget how they were set, if its output lags by `lag` of them."""
        return 2 + math.ceil(20 * lag)  # whole ones, so that a run ends at a peak, where the state is smooth

    def shape(self, network: Network) -> Shape | None:
        """The gain curve, if a formula gives it exactly."""
        return None

    def stress(self, vectors: Mapping[str, Floats]) -> Stress | None:
        """From the waveforms of `Wiring.vectors`. None if the reader has no tail to watch."""
        return None
