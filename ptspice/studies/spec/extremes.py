"""Two boards that stand for a whole spread: the one with the least amplitude, and the one with the most.

Detuning decides the mode, so the parts that detune go as far as they are likely to, one way on each board. The other
parts do the same for the amplitude. That is four standard deviations for each group, with no part past its tolerance.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.network import Network
from ptspice.circuit.variations import Variation
from ptspice.sensing.board.board import Board
from ptspice.studies.spec.error_model import detuning, deviations_of
from ptspice.studies.spec.figures import Figures

EXTREME_SIGMAS = 4.0
BOARDS = "weakest", "strongest"


@dataclass(frozen=True, eq=False)
class Extremes:
    variations: Sequence[Variation]
    prior: Board
    detuned: Floats
    """The positions that tune the reader furthest below the sensor."""

    @classmethod
    def of(cls, variations: Sequence[Variation], prior: Board, trimmed: bool) -> "Extremes":
        slopes = {} if trimmed else {part.name: detuning(prior, part) for part in prior.parts}
        return cls(variations, prior, _furthest(variations, slopes))

    def network(self, tank: Network, sign: int, doubt: float = 0.0) -> Network:
        """`tank` with the parts that detune it at one extreme, and its C1 further off by the share `doubt`."""
        deviations = deviations_of(self.variations, sign * self.detuned)
        for part in self.prior.parts:
            tank = part.moved(tank, deviations[part.name])
        return replace(tank, C1=tank.C1 * (1 + sign * doubt))

    def swing(self, amplitude_slopes: Mapping[str, float]) -> float:
        """The factor by which the other parts can raise the amplitude."""
        return math.exp(self._change(self._raised(amplitude_slopes), amplitude_slopes))

    def strongest(self, amplitude_slopes: Mapping[str, float]) -> Floats:
        """The strongest board's positions. The weakest has their negatives."""
        sign = math.copysign(1, self._change(self.detuned, amplitude_slopes))
        return sign * self.detuned + self._raised(amplitude_slopes)

    def _raised(self, slopes: Mapping[str, float]) -> Floats:
        others = [each.name for each, position in zip(self.variations, self.detuned, strict=True) if not position]
        return _furthest(self.variations, {name: slopes.get(name, 0.0) for name in others})

    def _change(self, positions: Floats, slopes: Mapping[str, float]) -> float:
        return sum(
            slopes.get(name, 0.0) * deviation for name, deviation in deviations_of(self.variations, positions).items()
        )


def mode_place(tank: Network, frequency: float) -> float:
    """A frequency's distance from the mean of the two resonances, in units of k. No tolerance moves that much."""
    return math.log(math.tau * frequency / (tank.omega1 * math.sqrt(tank.rho))) / tank.k


def as_extreme(run: Figures, board: str, tank: Network, nominal: Figures, nominal_tank: Network) -> Figures:
    """The run of an extreme board, with its mode compared with the nominal board's."""
    shift = None
    if run.frequency and nominal.frequency:
        shift = abs(mode_place(tank, run.frequency) - mode_place(nominal_tank, nominal.frequency))
    return replace(run, board=board, error=None, mode_shift=shift)


def _furthest(variations: Sequence[Variation], slopes: Mapping[str, float]) -> Floats:
    """The positions that raise a figure most, given its slope by each part's deviation."""
    effects = np.array([slopes.get(each.name, 0.0) * each.std for each in variations])
    if not effects.any():
        return effects
    sigmas = np.array([each.std / each.tolerance for each in variations])
    return np.asarray(np.clip(EXTREME_SIGMAS * sigmas * effects / np.linalg.norm(effects), -1, 1))
