"""A design reduced to what the equations and the deck need. It holds no path, so it can travel to any worker."""

from dataclasses import dataclass

from ptspice.circuit.built_in import Pair
from ptspice.circuit.network import Network
from ptspice.circuit.reader import Reader, Wiring
from ptspice.circuit.transistor import Transistor


@dataclass(frozen=True)
class Circuit:
    network: Network
    reader: Reader

    @property
    def wiring(self) -> Wiring:
        return self.reader.wiring(self.network)

    @property
    def transistor(self) -> Transistor | None:
        """The model of a built-in pair."""
        return self.reader.transistor if isinstance(self.reader, Pair) else None

    @property
    def unit(self) -> str:
        return self.network.unit

    @property
    def kick(self) -> float:
        """The reader's kick, in the unit of the port variable."""
        return self.reader.kick * self.network.per_volt

    @property
    def has_law(self) -> bool:
        """Whether the amplitude law reads R2 from this circuit."""
        return self.reader.law_current is not None and self.network.series_reader == self.network.series_sensor
