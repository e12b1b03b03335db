"""A design reduced to what the equations and the deck need: plain numbers and a loaded transistor."""

import math
from dataclasses import dataclass

from ptspice.circuit.transistor import Transistor
from ptspice.design.choices import Gain, Tail


@dataclass(frozen=True)
class Network:
    """The passive network: the reader's tank, the sensor, and their coupling.

    Its state is (v1, v2, i1, i2): the two capacitor voltages and the two coil currents. The gain element's port
    variable is v1 on a parallel reader and i1 in a series one.
    """

    series_reader: bool
    series_sensor: bool
    L1: float
    L2: float
    C1: float
    C2: float
    Rs1: float
    Rs2: float
    R2: float
    k: float

    @property
    def M(self) -> float:
        return self.k * math.sqrt(self.L1 * self.L2)

    @property
    def Z0(self) -> float:
        return math.sqrt(self.L1 / self.C1)

    @property
    def omega1(self) -> float:
        return 1 / math.sqrt(self.L1 * self.C1)

    @property
    def rho(self) -> float:
        """The sensor's resonance over the reader's."""
        return math.sqrt(self.L1 * self.C1 / (self.L2 * self.C2))

    @property
    def gamma(self) -> float:
        """The sensor's loss, which is 1/Q."""
        ratio = self.R2 * math.sqrt(self.C2 / self.L2)
        return ratio if self.series_sensor else 1 / ratio

    @property
    def port(self) -> int:
        """Where the port variable stands in the state."""
        return 2 if self.series_reader else 0


@dataclass(frozen=True)
class Pair:
    """The gain element with its bias: everything that its test bench depends on."""

    gain: Gain
    series: bool
    I_tail: float
    tail: Tail
    V_dd: float
    V_T: float
    temperature: float
    R_load: float
    transistor: Transistor | None
    threshold_mismatch: float = 0.0
    """Volts by which the first transistor's threshold exceeds the second's."""
    size_mismatch: float = 0.0
    """The fraction by which the first transistor is larger than the second."""

    @property
    def kick(self) -> float:
        """The volts that start a cold circuit: far too few to compress the gain."""
        return 1e-3 if self.transistor else self.V_T / 25


@dataclass(frozen=True)
class Circuit:
    network: Network
    pair: Pair

    @property
    def unit(self) -> str:
        """The unit of the port variable, and so of the amplitude."""
        return "A" if self.pair.series else "V"

    @property
    def kick(self) -> float:
        """The pair's kick, in the unit of the port variable."""
        return self.pair.kick / self.network.Z0 if self.pair.series else self.pair.kick

    @property
    def has_law(self) -> bool:
        """Whether the amplitude law reads R2 from this circuit."""
        return not self.clamped and self.network.series_reader == self.network.series_sensor

    @property
    def clamped(self) -> bool:
        return is_clamped(self.pair.gain, self.pair.series)


def is_clamped(gain: Gain, series_reader: bool) -> bool:
    """Whether the gain element, not the load, sets the amplitude, so that the amplitude law does not apply."""
    return gain == "van-der-pol" or (series_reader and gain in ("mos", "bjt"))
