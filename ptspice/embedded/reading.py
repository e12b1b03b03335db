"""What the header computes, in single precision, so that its error can be stated without a C compiler.

This file and readout.h.j2 follow each other function by function, and a test compares them.
"""

import enum
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ptspice.arrays import Floats
from ptspice.embedded.tables import Tables

NUDGE = 2.0**-11
MOST_STEPS, LONGEST_STEP, CONVERGED = 12, 0.4, 5e-4
SAME_SENSOR = 0.005
STABILITY_SLACK = 0.2
"""Noise can carry a reading just past the edge of stability."""


class Code(enum.IntEnum):
    OK = 0
    OUT_OF_RANGE = 1
    AMBIGUOUS = 2
    UNCERTAIN = 3


class _Sensor(NamedTuple):
    r: Any
    kappa: Any
    stability: Any
    """Kurokawa's condition: positive where a disturbed amplitude returns. NaN where there is no such sensor."""
    std: Any


class _Reading:
    """The series at one amplitude and frequency, which leaves κ and r."""

    def __init__(self, tables: Tables, amplitude: Any, frequency: Any) -> None:
        self._tables = tables
        by_amplitude, by_frequency = tables.axes[0].place(np.log(amplitude)), tables.axes[1].place(frequency)
        self.inside = (np.abs(by_amplitude) <= 1) & (np.abs(by_frequency) <= 1)
        network = chebvander(by_frequency, len(tables.network) - 1) @ tables.network
        self._alone, self._p, self.s0, self.s1, self.s2 = network.T
        knots, orders = tables.gain.knots, tables.gain.orders[:, 0]
        ramps = np.clip((amplitude[:, None] - knots[:-1]) / np.diff(knots), 0, 1)
        functions = np.hstack([ramps, chebvander(by_amplitude, orders.max())])[:, orders]
        self._terms = tables.gain.coefficients * functions * self._basis(1, by_frequency) / amplitude[:, None]

    def transfer(self, r: Any, kappa: Any) -> Any:
        """1/(Y − H0) − p."""
        axes = self._tables.axes
        by_kappa, by_r = np.clip(axes[2].place(kappa), -1, 1), np.clip(axes[3].place((r - 1) / (r + 1)), -1, 1)
        return 1 / ((self._terms * self._basis(2, by_kappa) * self._basis(3, by_r)).sum(axis=1) - self._alone) - self._p

    def mismatch(self, r: Any, kappa: Any) -> Any:
        return kappa * self.transfer(r, kappa) * (1 + self.s2 * r) - self.s0 - self.s1 * r

    def _basis(self, axis: int, place: Any) -> Any:
        orders = self._tables.gain.orders[:, axis]
        return chebvander(place, orders.max())[:, orders]


def read(tables: Tables, amplitude: Floats, frequency: Floats) -> tuple[np.ndarray, Floats]:
    """Each reading's code, and its R2 or NaN."""
    a, f = np.asarray(amplitude, np.float32), np.asarray(frequency, np.float32)
    with np.errstate(all="ignore"):
        here, *nudged = (_Reading(tables, *at) for at in ((a, f), (a * (1 + NUDGE), f), (a, f * (1 + NUDGE))))
        first, second = (_solve(tables, here, nudged, r) for r in _seeds(tables, here))
        ranks = [_rank(tables, first), _rank(tables, second)]
        best = _Sensor(*np.where(ranks[0] >= ranks[1], first, second))
        inside = here.inside & (np.maximum(*ranks) > 0)
        inside &= _within(best.r, tables.r_range) & _within(best.kappa, tables.kappa_range)
        rivals = (ranks[0] == ranks[1]) & (ranks[0] > 0) & (np.abs(first.r / second.r - 1) > SAME_SENSOR)
    faults = [here.inside & rivals, ~inside, ~(best.std <= tables.max_std)]
    codes = np.select(faults, [Code.AMBIGUOUS, Code.OUT_OF_RANGE, Code.UNCERTAIN], Code.OK)
    return codes, np.where(codes == Code.OK, best.r * tables.R2_unit, np.nan).astype(float)


def _cross(a: Any, b: Any) -> Any:
    return a.imag * b.real - a.real * b.imag


def _within(value: Any, ends: tuple[float, float], margin: Any = 1) -> Any:
    return (value * margin >= ends[0]) & (value <= ends[1] * margin)


def _seeds(tables: Tables, here: _Reading) -> tuple[Any, Any]:
    """With the overtones held fixed, κ is real at the roots of a quadratic in r. Merged roots are split again."""
    one = np.ones_like(here.s0.real)
    w = here.transfer(one, one * tables.axes[2].middle)
    a, b, c = _cross(here.s1, w * here.s2), _cross(here.s0, w * here.s2) + _cross(here.s1, w), _cross(here.s0, w)
    q = (np.abs(b) + np.sqrt(np.abs(b * b - 4 * a * c))) / 2
    return np.abs(c / q), np.abs(q / a)


def _solve(tables: Tables, here: _Reading, nudged: list[_Reading], r: Any) -> _Sensor:
    """Newton's method in ln r and ln κ."""
    middle = np.full_like(r, tables.axes[2].middle)
    kappa = np.abs((here.s0 + here.s1 * r) / (here.transfer(r, middle) * (1 + here.s2 * r)))
    found = np.full((len(_Sensor._fields), len(r)), np.nan, np.float32)
    for _ in range(MOST_STEPS):
        mismatch = here.mismatch(r, kappa)
        by_r = here.mismatch(r * (1 + NUDGE), kappa) - mismatch
        by_kappa = here.mismatch(r, kappa * (1 + NUDGE)) - mismatch
        by_amplitude, by_frequency = (reading.mismatch(r, kappa) - mismatch for reading in nudged)
        determinant = _cross(by_r, by_kappa)
        steps = NUDGE * np.array([_cross(by_kappa, mismatch), _cross(mismatch, by_r)]) / determinant
        r, kappa = np.array([r, kappa]) * (1 + np.clip(steps, -LONGEST_STEP, LONGEST_STEP))
        slopes = _cross(by_amplitude, by_kappa) / determinant, _cross(by_frequency, by_kappa) / determinant
        std = np.hypot(slopes[0] * tables.noise[0], slopes[1] * tables.noise[1])
        done = np.isnan(found[0]) & (np.abs(steps) < CONVERGED).all(axis=0)
        found[:, done] = np.array([r, kappa, (by_frequency / by_amplitude).imag, std])[:, done]
    return _Sensor(*found)


def _rank(tables: Tables, sensor: _Sensor) -> Any:
    """2 for an expected sensor whose oscillation lasts, 1 for one that nearly does, and 0 for any other."""
    expected = (sensor.kappa < 1) & _within(sensor.r, tables.r_expected, 1 + np.clip(2 * sensor.std, 0.01, 0.1))
    return expected * ((sensor.stability > 0).astype(int) + (sensor.stability > -STABILITY_SLACK))
