"""What a header makes of a reading, so that its error can be stated without a C compiler.

This file and readout.h.j2 take the same steps, with the same integers, and a test compares them.
"""

import enum
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.design.sensing import Noise
from ptspice.embedded.tables import FARTHEST, INNER, K_MARGIN, ONE, ORDERS, R2_MARGIN, Tables, error_growth, variables
from ptspice.sensing.board.model import SENSOR
from ptspice.sensing.board.uncertain_parts import C2, R2, K
from ptspice.sensing.estimator import chi2_limit
from ptspice.sensing.invert import FLAGGED
from ptspice.sensing.meter import measured_reflection, sensor_loop

MOST_PASSES, SETTLED = 8, 2e-4
BY_HEAT = 0.05
"""How much of a change in R2 comes back in the next pass, if the sensor's parts follow its temperature."""
NEARLY_EXPECTED, SAME_SENSOR = 2.0, 0.005
STABILITY_SLACK = 0.2
"""Noise can carry a reading just past the edge of stability."""
OWN_ERROR = 0.008
"""The most of R2 that a span's error may seem to cost. That is over all boards, and some five times what one meets."""
PRIOR_STEP, MOST_STEPS = 0.3, 16
"""On both modes: the prior of a step in ln R2, ln C2 or ln k, which only damps it, and how many steps there may be."""
_LEAST_NOISE = 1e-4, 5e-6  # that both modes are weighed by, to suit single precision
_NUDGE = 1e-6


class Code(enum.IntEnum):
    OK = 0
    OUT_OF_RANGE = 1
    AMBIGUOUS = 2
    UNCERTAIN = 3
    DISAGREE = 5
    DETUNED = 6


@dataclass(frozen=True, eq=False)
class HeaderModel:
    tables: Tables
    x: Floats
    """The board's unknowns."""
    root: Floats
    """What its calibration left open, as rows of unknowns."""
    noise: Noise
    expected: tuple[float, float]
    """Within this a second sensor makes a reading ambiguous, as it does in `readout`."""

    @property
    def ranges(self) -> Floats:
        """Of R2 and κ."""
        (low, high), (loose, tight) = self.tables.region.R2, self.tables.region.k
        return np.array([[low / R2_MARGIN, high * R2_MARGIN], [(loose / K_MARGIN) ** 2, (tight * K_MARGIN) ** 2]])

    @property
    def middle(self) -> Floats:
        return np.asarray(np.sqrt(self.ranges.prod(axis=1)))

    @property
    def damping(self) -> float:
        """Of the sensor in the middle of the range."""
        return self.tables.board.nominal.with_sensor(self.middle[0], self.tables.board.nominal.k).gamma

    @property
    def floors(self) -> Floats:
        return np.maximum([self.noise.amplitude, self.noise.frequency], _LEAST_NOISE)

    def read(self, readings: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """Each reading's code, its R2 or NaN, and its κ. A row is an amplitude and a frequency, or two of each."""
        amplitude, omega = readings[:, ::2], math.tau * readings[:, 1::2]
        with np.errstate(all="ignore"):
            if amplitude.shape[1] == 1:
                codes, r, kappa = self._one_mode(amplitude[:, 0], omega[:, 0])
            else:
                codes, r, kappa = np.array(list(map(self._both_modes, amplitude, omega))).T
        outside = (np.clip(r, *self.ranges[0]) != r) | (np.clip(kappa, *self.ranges[1]) != kappa)
        codes = np.where(outside & ~np.isin(codes, (Code.AMBIGUOUS, Code.DISAGREE)), Code.OUT_OF_RANGE, codes)
        return codes, np.where(codes == Code.OK, r, np.nan), kappa

    def _one_mode(self, amplitude: Floats, omega: Floats) -> tuple[np.ndarray, Floats, Floats]:
        mode = _Mode(self, np.tile(self.x, (len(omega), 1)), amplitude, omega)
        first, second = mode.sensor(-1), mode.sensor(1)
        rank, r, kappa, vague = np.where(first[0] >= second[0], first, second)
        rivals = (first[0] == second[0]) & (np.abs(first[1] / second[1] - 1) > SAME_SENSOR)
        faults = [~mode.inside | (rank == 0), rivals, vague > 0]
        return np.select(faults, [Code.OUT_OF_RANGE, Code.AMBIGUOUS, Code.UNCERTAIN], Code.OK), r, kappa

    def _both_modes(self, amplitude: Floats, omega: Floats) -> tuple[float, float, float]:
        """The board moves by z standard deviations along each direction: the sensor's, the root's and the drifts'."""
        board, unit = self.tables.board, np.eye(len(self.x))
        drifts = unit[SENSOR:] * board.drifts[:, None] * [[part.std] for part in board.parts]
        directions = np.vstack([PRIOR_STEP * unit[:SENSOR], *(each[each.any(axis=1)] for each in (self.root, drifts))])
        free, (low, high) = np.arange(len(directions)) < SENSOR, omega**2
        start, z, near = self.x.copy(), np.zeros(len(directions)), False
        start[[R2, K]] = math.log(self.middle[0]), math.log(math.hypot((high - low) / (high + low), self.damping))
        nudges, lengths = np.where(free, 0.004 / PRIOR_STEP, 0.2), np.where(free, PRIOR_STEP, 0.02)
        lengths[C2] *= 3
        for step in range(MOST_STEPS + 1):
            count = len(z) if near else SENSOR  # the sensor comes near by itself first
            moves = (nudges[:, None] * directions)[:count]
            trials = start + z @ directions + np.vstack([0 * start, moves, -moves])
            if np.isnan(misses := self._misses(trials, amplitude, omega)).any():
                return Code.DISAGREE if step and np.isnan(misses[0]).any() else Code.OUT_OF_RANGE, 0.0, 0.0
            slopes = np.zeros((4, len(z)))
            slopes[:, :count] = (misses[1 : 1 + count] - misses[1 + count :]).T / (2 * nudges[:count])
            # Each row is an observable, by each direction and each noise. The fifth says that C2 has not changed.
            noise = np.diag([1, 1, 1, 1, self.noise.C2 / PRIOR_STEP])
            basis, triangle = np.linalg.qr(np.hstack([np.vstack([slopes, np.eye(len(z))[C2]]), noise]).T)
            shares = np.linalg.solve(triangle.T, np.append(slopes @ (z * ~free) - misses[0], -z[C2]))
            by = basis[: len(z), :4] @ shares[:4] - z * ~free
            size = np.max(np.abs(by) * lengths)
            z += by * min(0.4 / size, 1.0)
            if near and size < 0.004:
                break
            near = near or size < 0.1
        else:
            return Code.DISAGREE, 0.0, 0.0
        if shares[:4] @ shares[:4] >= chi2_limit(FLAGGED, 1):
            return Code.DISAGREE, 0.0, 0.0
        held = int(shares @ shares < chi2_limit(FLAGGED, 2))
        x = start + (z + held * shares[4] * basis[: len(z), 4]) @ directions
        std = PRIOR_STEP * np.linalg.norm(basis[len(z) : -1, : 4 + held] @ basis[R2, : 4 + held])
        code = Code.UNCERTAIN if std > self.noise.max_std else Code.OK if held else Code.DETUNED
        return code, math.exp(x[R2]), math.exp(2 * x[K])

    def _misses(self, trials: Floats, amplitude: Floats, omega: Floats) -> Floats:
        """What each trial board would give less the reading, in units of its noise. NaN outside the table."""
        board, x = self.tables.board, np.repeat(trials, 2, axis=0)
        read = np.tile(board.as_read(amplitude, self.x), len(trials))
        mode = _Mode(self, x, board.amplitude(read, x), np.tile(omega, len(trials)))
        misfit, by_amplitude, by_omega, *_ = mode.slopes(np.exp(x[:, R2]), np.exp(2 * x[:, K]))
        # The first trial is the board as it stands, and its slopes weigh them all.
        weights = np.column_stack([-by_omega, by_amplitude])[:2] / _cross(by_amplitude, by_omega)[:2, None]
        return np.reshape(
            _cross(np.where(mode.inside, misfit, np.nan).reshape(-1, 2, 1), weights) / self.floors, (-1, 4)
        )


def _integer(place: Floats) -> np.ndarray:
    return np.floor(ONE * np.clip(np.nan_to_num(place), -FARTHEST, FARTHEST) + 0.5).astype(int)


def _times(a: Any, b: Any) -> Any:
    return (a * b + ONE // 2) >> 14


def _cross(a: Any, b: Any) -> Any:
    return (a * b.conj()).imag


class _Mode:
    """The table summed over all but its inner variables, for many readings. Each has its own board, a row of `x`."""

    def __init__(self, model: HeaderModel, x: Floats, amplitude: Floats, omega: Floats) -> None:
        self._model, self._board, self._own, spans = model, model.tables.board, x, model.tables.spans
        self._amplitude, self._omega, self._start = amplitude, omega, np.outer(model.middle, np.ones(len(omega)))
        places, which = (
            self._places(*self._start),
            np.searchsorted([span.low for span in spans[1:]], amplitude, "right"),
        )
        self.inside = (amplitude >= spans[0].low) & (amplitude <= spans[-1].high)
        self.inside &= (np.abs(places[INNER:]) <= FARTHEST).all(axis=0)
        low, high, self._constant, self._scale, error, steep = (
            np.array(each)[which] for each in list(zip(*spans, strict=True))[:-1]
        )
        self._error = error * error_growth(np.take_along_axis(places, steep[None], axis=0)[0] * (steep > 0))
        u, products = _integer((2 * amplitude - low - high) / (high - low)), self._products(places)
        orders, slopes = np.zeros((2, ORDERS, len(u)), int)
        orders[0], orders[1], slopes[1] = ONE, u, ONE // 32
        for n in range(2, ORDERS):
            orders[n] = 2 * _times(u, orders[n - 1]) - orders[n - 2]
            slopes[n] = 2 * _times(u, slopes[n - 1]) + (orders[n - 1] >> 4) - slopes[n - 2]
        self._sums, slope = np.zeros((model.tables.inner, 2, len(u)), int), np.zeros(len(u), complex)
        for index in set(which.tolist()):
            rows, (re, im, order, outer, inner) = np.flatnonzero(which == index), spans[index].terms.T
            coefficients = np.array([re, im]) * (inner == np.arange(len(self._sums))[:, None, None])
            self._sums[..., rows] = coefficients @ _times(orders[order][:, rows], products[outer][:, rows])
            slope[rows] = [1, 1j] @ coefficients[0] @ _times(slopes[order][:, rows], products[outer][:, rows])
        self._slope = slope * self._scale * 64 / ONE / (high - low)

    def sensor(self, side: int) -> Floats:
        """The rank, R2, κ and vagueness of one root. The overtones are taken at the last pass's sensor."""
        (low, high), heat = self._model.expected, self._board.nominal.heat
        least = BY_HEAT * bool(heat and heat.thermistor)
        needed = self._needed(*self._start)
        r, kappa, _ = self._root(0 * self._omega + self._board.nominal.R2, needed, side)
        going = (r > low / NEARLY_EXPECTED) & (r < high * NEARLY_EXPECTED) & (kappa > 0) & (kappa < NEARLY_EXPECTED)
        before = np.abs(kappa / self._start[1] - 1) + 0.1 * np.abs(r / self._start[0] - 1)
        found, stale = np.full((3, len(r)), np.nan), going
        for _ in range(MOST_PASSES):
            if not going.any():
                break
            needed = np.where(stale, self._needed(r, kappa), needed)
            last, (r, kappa, real) = (r, kappa), self._root(r, needed, side)
            moved = np.abs(r / last[0] - 1)
            now = np.abs(kappa / last[1] - 1) + 0.1 * moved
            left, stale, before = moved * np.clip(now / before, least, 1), now >= least / 2 * before, now
            found[:, going] = np.array([r, kappa, np.where(real, left, np.nan)])[:, going]
            going = going & (r > 0) & (kappa > 0) & ~((left < SETTLED) & (now < 0.02))
        return self._judged(*found)

    def slopes(self, r: Floats, kappa: Floats) -> tuple[Complexes, ...]:
        """The misfit; its derivatives by ln amplitude, ln ω, ln C2, ln R2 and the gain; and what is reflected."""
        omega, tank, needed, up = self._omega, self._tank(r), self._needed(r, kappa), 1 + _NUDGE

        def misfit(omega: Floats, needed: Complexes) -> Any:
            model = omega**2 * kappa * tank.L1 * tank.L2 / sensor_loop(tank, omega)
            return measured_reflection(tank, omega, needed) - model

        here, reflected = misfit(omega, needed), measured_reflection(tank, omega, needed)
        by_gain = (misfit(omega, needed * up) - here) / _NUDGE / needed
        by_omega = (misfit(omega * up, needed + 1j * _NUDGE * needed.imag) - here) / _NUDGE
        own, tank.R2 = tank.R2, tank.R2 * up
        by_r = (misfit(omega, needed) - here) / _NUDGE
        tank.R2, tank.C2 = own, tank.C2 * up
        by_C2 = (misfit(omega, needed) - here) / _NUDGE
        return here, by_gain * (self._slope - needed), by_omega, by_C2, by_r, by_gain, reflected

    def _judged(self, r: Floats, kappa: Floats, left: Floats) -> Floats:
        (low, high), noise = self._model.expected, self._model.noise
        _, by_amplitude, by_omega, by_C2, by_r, by_gain, reflected = self.slopes(r, kappa)
        noises = [by_amplitude * noise.amplitude, by_omega * noise.frequency, by_C2 * noise.C2]
        per_r = 1 / np.abs(_cross(by_r, reflected))
        std = np.linalg.norm(_cross(np.array(noises), reflected), axis=0) * per_r
        own = np.hypot(np.abs(by_gain * reflected) * self._error / self._amplitude * per_r, left)
        # Kurokawa's condition: this is positive where a disturbed amplitude returns.
        stability, margin = (by_omega / by_amplitude).imag, np.exp(np.clip(2 * std, 0.01, 0.1))
        expected = (r * margin >= low) & (r <= high * margin) & (kappa > 0) & (kappa < 1) & np.isfinite(left)
        rank = expected * ((stability > 0).astype(int) + (stability > -STABILITY_SLACK))
        return np.array([rank, r, kappa, ~((std <= noise.max_std) & (own <= OWN_ERROR))])

    def _root(self, r: Floats, needed: Complexes, side: int) -> tuple[Floats, Floats, np.ndarray]:
        """As R2 changes, the sensor's impedance runs round a circle. The reading gives a line, along which κ runs."""
        tank, omega, unit = self._tank(r), self._omega, self._model.middle[0]
        reflected, loops = measured_reflection(tank, omega, needed), []
        for tank.R2 in (0.0625 * unit, 0.5625 * unit, 2.0625 * unit):
            loops.append(sensor_loop(tank, omega))
        near, far = 1 / (loops[1] - loops[0]), 1 / (loops[2] - loops[0])
        turn = (near - far) * unit / 1.5
        shunt, start, line = far / turn - 0.5 / unit, turn * loops[0], turn * reflected.conj()
        a, c = shunt.imag * np.abs(line) ** 2, shunt.imag * np.abs(start) ** 2 - start.imag
        b = line.imag - 2 * shunt.imag * (line * start.conj()).real
        q = -(b + np.copysign(np.sqrt(np.abs(b * b - 4 * a * c)), b)) / 2
        along = np.where(side * b < 0, q / a, c / q)
        r = 0.0625 * unit + 1 / (1 / (along * line - start) - shunt).real
        return r, along * np.abs(reflected / omega) ** 2 / (tank.L1 * tank.L2), b * b >= 4 * a * c

    def _needed(self, r: Floats, kappa: Floats) -> Complexes:
        products = self._products(self._places(r, kappa))[1 : len(self._sums), None]
        re, im = self._sums[0] + np.sum(_times(self._sums[1:], 1) * products, axis=0)
        return np.asarray((self._constant + self._scale / ONE * (re + 1j * im)) / self._amplitude)

    def _x(self, r: Floats, kappa: Any) -> Floats:
        x = self._own.copy()
        x[:, R2], x[:, K] = np.log(r), np.log(kappa) / 2
        return x

    def _tank(self, r: Floats) -> Any:
        return self._board.networks(self._x(r, 1.0))

    def _places(self, r: Floats, kappa: Floats) -> Floats:
        middles, factors = self._model.tables.axes.T
        return np.asarray(((variables(self._board, self._x(r, kappa), self._omega) - middles) * factors).T)

    def _products(self, places: Floats) -> np.ndarray:
        """Of up to three variables each. The last row of `integers` stands for a variable that is left out."""
        integers = np.vstack([_integer(places), np.full(places.shape[1], ONE)])
        first, second, third = integers[np.array([(*each, -1, -1, -1)[:3] for each in self._model.tables.products]).T]
        return np.asarray(_times(_times(first, second), third))
