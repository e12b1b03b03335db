"""What is known of one board: the best guess at each part's deviation, and the covariance of those guesses.

It turns any array of unknowns x, as `estimator` has them, into networks and blends of gain curves.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.circuit.coil_loss import power_law
from ptspice.circuit.design import Design
from ptspice.circuit.network import ROOM, Network
from ptspice.circuit.variations import drifts_of, variations_of
from ptspice.constants import ZERO_CELSIUS
from ptspice.sensing.board.uncertain_parts import (
    C2,
    R2,
    STEP,
    VALUES,
    Blend,
    K,
    UncertainPart,
    drift_parts,
    gain_part,
    moved_values,
    parts_of,
    values_of,
    with_values,
)
from ptspice.solve.oscillator import Oscillator
from ptspice.theory.gain import GainCurve

SENSOR = 3
"""How many unknowns come before the parts."""
DETECTOR = ("detector_gain", "detector_offset")
"""The parts of a board that gives ADC codes: amplitude = volts / gain + offset."""
_NUDGE = 1e-6
_SENSOR_KELVINS = 173.15, 473.15  # as far as its parts follow a thermistor
_SAME_BLEND = 0.02  # of the change from one bench to another


class Networks:
    """Many networks, with the fields of a `Network` as arrays."""

    def __init__(self, like: Network, values: Floats) -> None:
        columns = np.moveaxis(values, -1, 0)
        self.R2, self.C2, self.k, self.L1, self.C1, self.Rs1, self.Cp1, self.L2, self.Rs2, self.Cp2 = columns[:10]
        self._exponent, self._omegas = columns[VALUES.index("loss_exponent")], loss_omegas(like)
        self.series_reader, self.series_sensor = like.series_reader, like.series_sensor
        self.sensor = [
            part._replace(value=each) for part, each in zip(like.sensor, columns[len(VALUES) :], strict=False)
        ]
        self.reader_capacitance = self.C1 if like.series_reader else self.C1 + self.Cp1

    def reader_coil(self, omega: Any) -> Any:
        return self.Rs1 * self._loss(omega / self._omegas[0]) + 1j * omega * self.L1

    def sensor_coil(self, omega: Any) -> Any:
        return self.Rs2 * self._loss(omega / self._omegas[1]) + 1j * omega * self.L2

    def _loss(self, ratio: Any) -> Any:
        return power_law(self._exponent, ratio) if self._exponent.any() else 1.0


@dataclass(frozen=True, eq=False)
class BoardModel:
    nominal: Network
    nominal_curve: GainCurve
    parts: tuple[UncertainPart, ...]
    deviations: Floats
    covariance: Floats
    known_resistors: bool = False
    """Whether those stand in for a thermistor, so that R2 does not tell the sensor's temperature."""

    @classmethod
    def uncalibrated(cls, network: Network, curve: GainCurve, parts: Sequence[UncertainPart]) -> "BoardModel":
        variances = [0.0 if part.is_measured else part.std**2 for part in parts]
        return cls(network, curve, tuple(parts), np.zeros(len(parts)), np.diag(variances))

    @classmethod
    def from_spread(cls, design: Design, oscillator: Oscillator) -> "BoardModel":
        """Any board of the design's [spread] and [drift]. This benches the reader again for each part that changes it.

        Make it once: nothing else here runs ngspice. It can be pickled.
        """
        measured = {key.lower(): np.zeros(0) for key in design.drift.measured}
        parts = parts_of(design, oscillator, variations_of(design)[0])
        parts += drift_parts(design, oscillator, drifts_of(design)[0], measured)
        return cls.uncalibrated(oscillator.circuit.network, oscillator.curve, parts)

    def joined(self, parts: Iterable[UncertainPart]) -> "BoardModel":
        """With those of `parts` that it lacks, each still at its nominal value and its whole spread."""
        count, own = len(self.parts), {part.name for part in self.parts}
        board = self.uncalibrated(
            self.nominal, self.nominal_curve, [*self.parts, *(p for p in parts if p.name not in own)]
        )
        board.deviations[:count], board.covariance[:count, :count] = self.deviations, self.covariance
        return replace(board, known_resistors=self.known_resistors)

    def only(self, kept: np.ndarray) -> "BoardModel":
        parts = tuple(itertools.compress(self.parts, kept))
        return replace(self, parts=parts, deviations=self.deviations[kept], covariance=self.covariance[kept][:, kept])

    @property
    def drifts(self) -> np.ndarray:
        """Which of the parts are drifts."""
        return np.array([part.is_drift for part in self.parts], bool)

    @property
    def undrifted(self) -> "BoardModel":
        return self.only(~self.drifts)

    def about(self, network: Network, curve: GainCurve) -> "BoardModel":
        """The same spread about other nominal values, as a tuner tries them. I_tail then scales the new curve."""
        scaling = ("I_tail", "gain", "drift.I_tail") if curve is not self.nominal_curve else ()
        parts = [
            replace(gain_part(p.name, curve, p.std), nominal=p.nominal) if p.name in scaling else p for p in self.parts
        ]
        return BoardModel.uncalibrated(network, curve, parts)

    def column(self, name: str) -> int | None:
        """Where a part stands among the unknowns."""
        return next((index for index, part in enumerate(self.parts, SENSOR) if part.name == name), None)

    @functools.cached_property
    def centre(self) -> Floats:
        """The unknowns before any reading, with the design's own sensor."""
        expected = self.deviations + [part.centre for part in self.parts]
        return np.array([math.log(self.nominal.R2), 0.0, math.log(self.nominal.k), *expected])

    @functools.cached_property
    def scales(self) -> Floats:
        """For each unknown, the change that matters about as much as a factor of e does."""
        return np.array([1.0] * SENSOR + [1.0 if part.is_ratio else abs(part.step) / STEP for part in self.parts])

    @functools.cached_property
    def network(self) -> Network:
        """Before any drift."""
        values = self._values(np.append(self.centre[:SENSOR], self.deviations))
        values[[R2, K]] = self.nominal.R2, self.nominal.k
        return self._network(values)

    @functools.cached_property
    def curve(self) -> GainCurve:
        return self._blend(self.weights(np.append(np.zeros(SENSOR), self.deviations)).tolist())

    def network_at(self, x: Floats) -> Network:
        values = self._values(x)
        values[[R2, K]], (resistance, _, k) = (self.nominal.R2, self.nominal.k), values[:SENSOR].tolist()
        return self._network(values).with_sensor(resistance, min(k, 0.999), self.known_resistors)

    def curve_near(self, x: Floats) -> GainCurve:
        """Close enough to judge stability by, and shared between many readings."""
        own = self.weights(np.append(np.zeros(SENSOR), self.deviations))
        steps = tuple(np.round((self.weights(x) - own) / _SAME_BLEND).tolist())
        if steps not in self._near:
            self._near[steps] = (
                self._blend((own + _SAME_BLEND * np.array(steps)).tolist()) if any(steps) else self.curve
            )
        return self._near[steps]

    def networks(self, x: Floats) -> Networks:
        values = self._values(x)
        if (heat := self.nominal.heat) and heat.thermistor:
            (a, b, c), log, (coldest, hottest) = heat.thermistor, x[..., R2], _SENSOR_KELVINS
            celsius = 1 / np.clip(a + (b + c * log * log) * log, 1 / hottest, 1 / coldest) - ZERO_CELSIUS
            rise, before = (values[..., -1] if self.known_resistors else celsius) - ROOM, heat.celsius - ROOM
            names = [*VALUES, *(f"branch {part.name}" for part in self.nominal.sensor)]
            for name, first, second in heat.tempcos:
                factor = (1 + rise * (first + rise * second)) / (1 + before * (first + before * second))
                values[..., names.index(name)] *= np.maximum(factor, 0.01)
        return Networks(self.nominal, values)

    def sensors(self, x: Floats) -> tuple[Floats, Floats]:
        """What a reading reports, and its derivatives by x: ln R2, ln C2, ln k, and last the unknown factor on C2.

        A drift of the capacitance that lies across C2 counts as C2's.
        """
        trials = x[..., None, :] + np.vstack([0 * self.scales, np.diag(_NUDGE * self.scales)])
        tank, strays = self.networks(trials), self.column("drift.Cp2")
        capacitance = tank.C2
        if strays and not self.nominal.series_sensor:
            capacitance = capacitance + tank.Cp2 - self.networks(trials * (np.arange(len(self.scales)) != strays)).Cp2
        found = np.stack([trials[..., R2], np.log(capacitance), trials[..., K], trials[..., C2]], axis=-2)
        slopes = (found[..., 1:] - found[..., :1]) / (_NUDGE * self.scales)
        slopes[..., [R2, K, SENSOR], :] = np.eye(len(self.scales))[[R2, K, C2]]
        return found[..., 0], slopes

    def amplitude(self, read: Floats, x: Floats) -> Floats:
        """From what was read: itself, or the detector's volts."""
        if (gain := self.column(DETECTOR[0])) is None:
            return np.asarray(read + 0 * x[..., 0])
        return np.asarray(read * np.exp(-x[..., gain]) + x[..., self.column(DETECTOR[1])])

    def as_read(self, amplitude: Floats, x: Floats | None = None) -> Floats:
        """The inverse of `amplitude`, for one x."""
        offset, at_one = self.amplitude(np.arange(2.0), self.centre if x is None else x)
        return np.asarray((amplitude - offset) / (at_one - offset))

    def weights(self, x: Floats) -> Floats:
        """Of each of `curve_lines`."""
        shares, strength = [np.ones(x.shape[:-1])], np.ones(x.shape[:-1])
        for index, part in enumerate(self.parts, SENSOR):
            if part.curves:
                # The drifts come last. On a reader that is stronger than was drawn, each is larger in proportion.
                shares += [each * (strength if part.is_drift else 1.0) for each in part.weights(x[..., index])]
                strength = strength + shares[-1] * part.strengthening
        return np.stack(shares, axis=-1)

    @functools.cached_property
    def curve_lines(self) -> Floats:
        """[curve, as `GainCurve.lines`, segment]: the nominal curve, and then each change that a part makes to it."""
        own = _lines(self.nominal_curve)
        return np.array([own, *(_lines(self.nominal_curve, pair) - own for pair in self._changes)])

    def excesses(self, amplitude: Floats, omega: Floats) -> Complexes:
        """[reading, as `curve_lines`, gain or its derivative by ln amplitude or ln ω]: what a sine adds at speed."""
        amplitudes = amplitude[:, None] * [1, 1 + _NUDGE, 1]
        points = list(
            zip(amplitudes.ravel().tolist(), (omega[:, None] * [1, 1, 1 + _NUDGE]).ravel().tolist(), strict=True)
        )

        @functools.cache
        def gains(curve: GainCurve) -> Any:
            if isinstance(curve, Blend):  # most are of the same few benches
                return sum(share * gains(bench) for bench, share in curve.benches.items())
            found = np.reshape([curve.excess(*point) for point in points], amplitudes.shape) / amplitudes
            return np.hstack([found[:, :1], (found[:, 1:] - found[:, :1]) / _NUDGE])

        return np.stack([gains(self.nominal_curve), *(gains(new) - gains(old) for old, new in self._changes)], axis=1)

    def log_slopes(self, name: str) -> Floats:
        """The derivative of the logarithm of a value of the network, by each part's deviation."""
        nudges = _NUDGE * self.scales[SENSOR:]
        values = [
            getattr(part.moved(self.network, nudge), name) for part, nudge in zip(self.parts, nudges, strict=True)
        ]
        return np.asarray(np.log(np.divide(values, getattr(self.network, name))) / nudges)

    @functools.cached_property
    def detuning(self) -> float:
        """The standard deviation of ln(L1·C1 / L2·C2)."""
        slopes = -2 * self.log_slopes("rho")
        return float(np.sqrt(abs(slopes @ self.covariance @ slopes)))

    @functools.cached_property
    def _changes(self) -> list[tuple[GainCurve, GainCurve]]:
        return [(part.curves[0], other) for part in self.parts for other in part.curves[1:]]

    @functools.cached_property
    def _near(self) -> dict[tuple[float, ...], GainCurve]:
        return {}

    @functools.cached_property
    def _rates(self) -> tuple[Floats, Floats]:
        values = values_of(self.nominal)
        values[[R2, K]] = 1.0
        rates = np.zeros((SENSOR + len(self.parts), 3 * len(values)))
        rates[:SENSOR, len(values) : len(values) + SENSOR] = np.eye(SENSOR)
        for index, part in enumerate(self.parts, SENSOR):
            rates[index] = part.rates if part.networks else 0.0
        return values, rates

    def _values(self, x: Floats) -> Floats:
        values, rates = self._rates
        return moved_values(values, (x.reshape(-1, len(rates)) @ rates).reshape(*x.shape[:-1], rates.shape[1]))

    def _network(self, values: Floats) -> Network:
        pinned = loss_omegas(self.nominal) if values[VALUES.index("loss_exponent")] else self.nominal.loss_omegas
        return replace(with_values(self.nominal, values), loss_omegas=pinned)

    def _blend(self, weights: Sequence[float]) -> GainCurve:
        changes = [(weight, *pair) for weight, pair in zip(weights[1:], self._changes, strict=True) if weight]
        return Blend(self.nominal_curve, changes) if changes else self.nominal_curve


def loss_omegas(network: Network) -> tuple[float, float]:
    (first, second), own = network.loss_omegas, network.resonances
    return first or own[0], second or own[1]


@functools.lru_cache(maxsize=128)
def _lines(curve: GainCurve, change: tuple[GainCurve, GainCurve] | None = None) -> Floats:
    return np.array((Blend(curve, [(1.0, *change)]) if change else curve).lines).T
