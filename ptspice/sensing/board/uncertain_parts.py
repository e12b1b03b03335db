"""The uncertain parts of a board, each with what it does to the network and to the gain curve.

A part that changes the reader is benched once, a step away from its nominal value. Any board is then a blend of those
benches, so no board needs one of its own.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.network import Network
from ptspice.circuit.variations import DRIFT, Variation, drifted_board
from ptspice.design.choices import COIL_LOSSES
from ptspice.numerics import within
from ptspice.solve.oscillator import Accuracy, Oscillator
from ptspice.theory.gain import GainCurve

Side = Literal["reader", "sensor", "drift"]
"""A drift, such as the temperature's, comes after any calibration."""

STEP = 0.05
"""Large enough that the change stands well above a bench's own error. A stored calibration depends on it."""
READER_VALUES = ("L1", "C1", "Rs1", "Cp1")
VALUES = ("R2", "C2", "k", *READER_VALUES, "L2", "Rs2", "Cp2", "loss_exponent")
R2, C2, K = range(3)
"""The first three unknowns are ln R2, ln of a factor on C2, and ln k. Each part's deviation follows."""
_NO_LOSS = 1e-9
_STRAIGHT_KELVINS = 20.0  # up to here, the reader follows the temperature in a straight line


def values_of(network: Network) -> Floats:
    """`VALUES`, then each of the sensor's branches, and last the sensor's temperature with a known resistor in it."""
    own = [getattr(network, name) for name in VALUES] + [branch.value for branch in network.sensor]
    return np.array([*own, network.heat.with_resistor if network.heat else 0.0])


def with_values(network: Network, values: Floats) -> Network:
    *own, celsius = values.tolist()
    sensor = tuple(part._replace(value=value) for part, value in zip(network.sensor, own[len(VALUES) :], strict=True))
    heat = network.heat and replace(network.heat, with_resistor=celsius)
    return replace(network, sensor=sensor, heat=heat, **dict(zip(VALUES, own, strict=False)))


def moved_values(values: Floats, changes: Floats) -> Floats:
    """`changes` are deviations times `UncertainPart.rates`."""
    count = values.shape[-1]
    added, logs, shares = changes[..., :count], changes[..., count : 2 * count], changes[..., 2 * count :]
    return np.asarray((values + added) * np.exp(logs) * (1 + shares))


@dataclass(frozen=True, eq=False)
class UncertainPart:
    """Its deviation is ln(value/nominal) if it `is_ratio`, and else value − nominal."""

    name: str
    side: Side
    std: float
    """Of the deviation, before any calibration."""
    step: float
    """The deviation at which `networks` and `curves` were taken."""
    networks: tuple[Network, Network] | None = None
    """At no deviation and at `step`. None if the part leaves the network alone."""
    curves: tuple[GainCurve, ...] = ()
    """The same, and then for a part that goes far, as far the other way."""
    is_ratio: bool = True
    centre: float = 0.0
    """For a drift: the deviation that is expected, where no reading says otherwise."""
    nominal: float | None = None
    """For a drift that is measured: the value that is no deviation."""

    @property
    def is_drift(self) -> bool:
        return self.name.startswith(DRIFT)

    @property
    def is_measured(self) -> bool:
        return self.nominal is not None

    def deviation_at(self, value: Any) -> Any:
        return np.log(value / self.nominal) if self.is_ratio else value - self.nominal

    def weights(self, deviation: Any) -> list[Any]:
        """How many times a board has the change from the first of `curves` to each other one."""
        share = np.expm1(deviation) / math.expm1(self.step) if self.is_ratio else deviation / self.step
        return [share] if len(self.curves) == 2 else [share * (share + 1) / 2, share * (share - 1) / 2]

    @functools.cached_property
    def strengthening(self) -> float:
        """The share by which one step of a board's own part raises the reader's output, once that has switched."""
        if self.is_drift or not self.is_ratio:
            return 0.0
        before, after = (float(curve.evaluate(np.array([3 * self.curves[0].knee]))[0][0]) for curve in self.curves)
        return within(after / before - 1, (-2 * STEP, 2 * STEP)) if before > 0 else 0.0

    @functools.cached_property
    def rates(self) -> Floats:
        """For a unit of deviation: what is added to each of `values_of`, to its logarithm, and to a factor on it."""
        assert self.networks
        old, new = map(values_of, self.networks)
        scaled = (old * new > 0) & (self.is_ratio or self.name.endswith("temperature"))
        scaled[-1] = False
        ratios = np.divide(new, old, out=np.ones_like(old), where=scaled)
        rates = [(new - old) * ~scaled, np.log(ratios) * self.is_ratio, (ratios - 1) * (not self.is_ratio)]
        return np.asarray(np.concatenate(rates) / self.step)

    def moved(self, network: Network, deviation: float) -> Network:
        if not self.networks or not deviation:
            return network
        return with_values(network, moved_values(values_of(network), deviation * self.rates))


def is_seen(part: UncertainPart, kind: str) -> bool:
    """Whether the readings of a calibration of this kind have the part's deviation in them."""
    return part.side == "reader" or (part.side == "sensor" and kind == "pair")


def parts_of(design: Design, oscillator: Oscillator, variations: Sequence[Variation]) -> list[UncertainPart]:
    """The variations that can spoil a reading. The spreads of R2 and k cannot, since a reading finds them."""
    parts = [_part(design, oscillator, each) for each in variations if each.name not in ("R2", "k", "drift.k")]
    return [part for part in parts if part.networks or part.curves]


def drift_parts(
    design: Design, oscillator: Oscillator, drifts: Sequence[Variation], measured: Mapping[str, Floats]
) -> list[UncertainPart]:
    """`measured` has the values of each drift that is known at every reading, by its key in lower case."""
    parts = []
    for drift in drifts:
        nominal, known = nominal_value(design, drift), measured.get(drift.key.lower())
        if known is not None and known.size:
            # Whole steps, so that logs share their benches.
            away, step = (known / nominal - 1, STEP) if drift.is_ratio else (known - nominal, drift.tolerance)
            reach = min(math.ceil(np.abs(away).max() / step - 1e-9) * step, 0.9 if drift.is_ratio else math.inf)
            drift = replace(drift, tolerance=max(drift.tolerance, reach - abs(drift.offset)))
        for part in parts_of(design, oscillator, [drift]):
            parts.append(replace(part, std=drift.std, centre=drift.offset, nominal=None if known is None else nominal))
    return parts


def nominal_value(design: Design, drift: Variation) -> float:
    key = drift.key
    return design.value_of(key) if "." in key or drift.in_farads else design.board().value_of(key)


def gain_part(name: str, curve: GainCurve, std: float) -> UncertainPart:
    """A factor on the reader's output. It needs no bench, and is nearly what I_tail does to a pair."""
    side: Side = "drift" if name.startswith(DRIFT) else "reader"
    return UncertainPart(name, side, std, math.log1p(STEP), curves=(curve, Blend(curve, gain=1 + STEP)))


class Blend(GainCurve):
    """`gain`·F(u/`stretch`) − `leak`·u, plus some multiple of the change from each curve of a pair to the other."""

    def __init__(
        self,
        base: GainCurve,
        changes: Sequence[tuple[float, GainCurve, GainCurve]] = (),
        gain: float = 1.0,
        stretch: float = 1.0,
        leak: float = 0.0,
    ) -> None:
        terms = [term for weight, before, after in changes for term in ((weight, after), (-weight, before))]
        self.benches: dict[GainCurve, float] = defaultdict(float)
        """How much it has of each curve that is no blend."""
        for weight, curve in [(1.0, base), *terms]:
            for bench, share in curve.benches.items() if isinstance(curve, Blend) else [(curve, 1.0)]:
                self.benches[bench] += weight * share
        u = base.u
        response, storage = gain * base.evaluate(u / stretch)[0] - leak * u, base.storage
        for weight, curve in terms:
            response = response + weight * curve.evaluate(u)[0]
            storage = storage + weight * np.interp(u, curve.u, curve.storage)
        super().__init__(u, response, storage)
        self.reach = base.reach
        self.knee = base.knee  # it sets the number of samples, which must not jump between neighbouring boards

    @property
    def kinks(self) -> list[float]:
        return next(iter(self.benches)).kinks

    def excess(self, amplitude: float, omega: float) -> complex:
        excesses = (weight * curve.excess(amplitude, omega) for curve, weight in self.benches.items())
        return sum(excesses, self._shift * amplitude)


def _part(design: Design, oscillator: Oscillator, variation: Variation) -> UncertainPart:
    name, key, circuit = variation.name, variation.key, design.board()
    if key == "temperature":
        # A tempco also acts on the loss that a calibration finds in a coil that was drawn without any.
        lossless = [
            loss for loss in COIL_LOSSES.values() if getattr(design.tempco, loss) and not circuit.value_of(loss)
        ]
        design = design.replace(**dict.fromkeys(lossless, _NO_LOSS))
        circuit = design.board()
    tank, reach = circuit.network, abs(variation.offset) + variation.tolerance
    if key == "I_tail" and oscillator.accuracy != "fine":
        return gain_part(name, oscillator.curve, variation.std)
    if variation.is_drift and key in ("R2", *COIL_LOSSES, *COIL_LOSSES.values()):
        # A factor on one value of the network, whatever a calibration makes of that value.
        field, factor = COIL_LOSSES.get(key, key), 1 / (1 + STEP) if key in COIL_LOSSES else 1 + STEP
        ends: list[dict[str, Any]] = [{field: 1.0}, {field: factor}]
        scaled = replace(tank, **ends[0]), replace(tank, **ends[1])
        return UncertainPart(name, "drift", variation.std, math.log1p(STEP), scaled)
    if variation.is_ratio:
        deviation = max(STEP, reach * variation.is_drift)
        step, std, goes_far = math.log1p(deviation), variation.std, deviation > 2 * STEP
    else:
        deviation = step = math.copysign(reach, variation.offset)
        std, goes_far = math.hypot(variation.std, variation.offset), key == "temperature" and reach > _STRAIGHT_KELVINS

    def benched(board: Circuit) -> Circuit:
        # In a series reader the stray capacitance lies outside the port, so it belongs to the gain curve.
        return Circuit(replace(tank, Cp1=board.network.Cp1 if tank.series_reader else tank.Cp1), board.reader)

    board = drifted_board(design, {name: deviation})
    network = board.network.with_sensor(tank.R2, tank.k)
    changed = ~np.isclose(values_of(network), values_of(tank), rtol=1e-12, atol=0)
    curves: list[GainCurve] = []
    if _reader_side(benched(board)) != _reader_side(circuit):
        others = [board, drifted_board(design, {name: -deviation})] if goes_far and variation.is_drift else [board]
        # All are benched alike, or the difference between two ways of benching would pass for the part's effect.
        accuracy: Accuracy = "fine" if oscillator.accuracy == "fine" else "exact"
        curves = [Oscillator(each, accuracy, oscillator.timeout).curve for each in (circuit, *map(benched, others))]
    side: Side = "reader" if curves or any(changed[VALUES.index(each)] for each in READER_VALUES) else "sensor"
    side = "drift" if variation.is_drift or key == "temperature" else side
    networks = (tank, network) if changed.any() else None
    return UncertainPart(name, side, std, step, networks, tuple(curves), variation.is_ratio)


def _reader_side(circuit: Circuit) -> object:
    """What the gain curve depends on. A netlist's reader also holds the sensor's parts, which do not count."""
    values = {name: value for name, value in vars(circuit.reader).items() if name != "sensor"}
    return values, circuit.network.Cp1
