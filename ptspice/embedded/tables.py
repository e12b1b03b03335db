"""The table that stands in for harmonic balance in a header. It holds for every board of a design.

A header works the linear network out from the board's values. All that it looks up is the gain element's output at the
fundamental, A·Y. Over each span of the amplitude A that is a sparse polynomial in A and in these variables:

    the load at the third harmonic, κ = k², and the sensor's damping     which change while a reading is solved;
    ω, the load at the higher harmonics, and each part that bends the gain curve.

It is summed in 16-bit integers, which an 8-bit processor multiplies several times faster than floats.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ptspice.arrays import Complexes, Floats
from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint, Region, spec_region
from ptspice.errors import InputError
from ptspice.sensing.board.model import SENSOR, BoardModel, Networks
from ptspice.sensing.board.prior import EXPONENT
from ptspice.sensing.board.uncertain_parts import R2, K, UncertainPart
from ptspice.sensing.meter import Measured, balance
from ptspice.theory.steady import stable_orbits

R2_MARGIN, K_MARGIN = 1.01, 1.02
"""How far past the range a reading is still given, so that noise does not hide a sensor at its very end."""
ONE, FARTHEST = 1 << 14, 1.25
"""A variable's 1 as an integer, and how far it may go. The fit saw it from −1 to 1."""
INNER = 3
"""How many variables change while a reading is solved."""
NEAR = 0.15
"""A steep variable doubles the error here."""
ORDERS = 8  # of Chebyshev's polynomials in the amplitude

_R2_FACTOR, _K_FACTOR, _TIGHTEST_ASSUMED = 2.0, 1.5, 0.65
_GRID = 6
_ORDERS_BY_DEGREE = ORDERS, 6, 4, 2
_OTHER_BOARDS, _WIDEST_SPAN = 2.2, 2.0  # factors on the amplitude
_SAMPLES, _MOST_TERMS, _USUAL_BYTES, _MOST_BYTES = 400, 72, 2800, 4800
_WANTED_ERROR, _POOR, _NO_BALANCE = 1.5e-5, 6, 1e9
_FIRST_CURVE = INNER + 2
_BY_CHANCE = 0.03  # the share of mere noise that the best of all terms would explain
_TERM_BYTES, _SPAN_BYTES = 6, 28


class State(NamedTuple):
    R2: float
    k: float
    amplitude: float
    frequency: float


def firmware_region(design: Design) -> tuple[Region, tuple[str, ...]]:
    """The spec's range, and the keys that it lacks. A header for one point would read nothing, so those are widened."""
    spec, region = design.spec, spec_region(design)
    resistances, k, assumed = region.R2, region.k, []
    if spec.R2 is None:
        resistances = resistances[0] / _R2_FACTOR, resistances[1] * _R2_FACTOR
        assumed.append("R2")
    if not (spec.k or spec.distance or spec.offset):
        k = k[0] / _K_FACTOR, max(min(k[1] * _K_FACTOR, _TIGHTEST_ASSUMED), k[1])
        assumed.append("k")
    return Region(resistances, k), tuple(assumed)


def random_points(region: Region, count: int, seed: int = 0) -> list[OperatingPoint]:
    """Even in ln R2 and ln k."""
    low, high = np.log([region.R2, region.k]).T
    return [OperatingPoint(*row) for row in np.exp(np.random.default_rng(seed).uniform(low, high, (count, 2))).tolist()]


def stable_states(board: BoardModel, points: Iterable[OperatingPoint]) -> list[State]:
    """Every mode that lasts, since a reader that has been moved may be on either."""
    x, found = board.centre.copy(), []
    for point in points:
        x[[R2, K]] = np.log(point)
        orbits = stable_orbits(board.network_at(x), board.curve_near(x))
        found += [State(*point, each.orbit.amplitude, each.orbit.frequency) for each in orbits]
    return found


class Span(NamedTuple):
    low: float
    high: float
    constant: complex
    scale: float
    """Of the coefficients."""
    error: float
    """The root mean square of what the polynomial misses."""
    steep: int
    """Unless 0, a variable with which that error grows fast, as where a part moves the edge of a clamp."""
    terms: np.ndarray
    """Rows of a real and an imaginary coefficient, the order in A, and the index of an outer and an inner product."""


@dataclass(frozen=True, eq=False)
class Tables:
    board: BoardModel
    """The design as drawn, with every part that one of its boards may have."""
    region: Region
    axes: Floats
    """Each variable's middle, and the factor that takes it from there to ±1."""
    products: Sequence[tuple[int, ...]]
    """Of variables. The first `inner` are of the inner variables, and the very first is 1."""
    inner: int
    spans: Sequence[Span]

    @property
    def data_bytes(self) -> int:
        terms = sum(len(span.terms) for span in self.spans)
        return terms * _TERM_BYTES + len(self.spans) * _SPAN_BYTES + 3 * len(self.products)


def error_growth(steep: Floats) -> Floats:
    return 1 + (steep / NEAR) ** 4


def variables(board: BoardModel, x: Floats, omega: Floats) -> Floats:
    """By [reading, variable]. The loads are those of a lossless network, which is near enough to sort the boards by."""
    tank = replace(board, nominal=replace(board.nominal, heat=None)).networks(x)
    coil, capacitor, kappa = omega * tank.L1, omega * tank.reader_capacitance, tank.k**2
    sensor = 9 * omega**2 * tank.L2 * (tank.C2 + tank.Cp2) - 1
    left = sensor - kappa * (sensor + 1)
    third = (capacitor * sensor if tank.series_reader else coil * left) / (sensor - 9 * coil * capacitor * left)
    damping, higher = tank.R2 if tank.series_sensor else 1 / tank.R2, 1 / (coil if tank.series_reader else capacitor)
    parts = [
        np.exp(x[:, at]) if part.is_ratio else x[:, at] for at, part in enumerate(board.parts, SENSOR) if part.curves
    ]
    return np.column_stack([third, kappa, damping, omega, higher, *parts])


def fit_tables(board: BoardModel, region: Region) -> Tables:
    points = region.grid(_GRID, _GRID)
    if not (states := stable_states(board, points)):
        raise InputError(f"The reader has no steady oscillation at {region}. Run `ptspice verify` there to see why.")
    sampler = _Sampler(board, region, np.array(states))
    least, most = min(each.amplitude for each in states), max(each.amplitude for each in states)
    if len({state[:2] for state in states}) < len(points):  # the oscillation dies away within the range
        least = min(least, 0.3 * board.curve.knee)
    low, high = least / _OTHER_BOARDS, max(min(most * _OTHER_BOARDS, board.nominal_curve.reach), 1.02 * most)

    def halved(low: float, high: float) -> float:
        """What a bench measured with sines is a broken line in amplitude, so a span ends at a kink if it can."""
        middle, kinks = math.sqrt(low * high), (kink for kink in board.nominal_curve.kinks if low < kink < high)
        kink = min(kinks, key=lambda kink: abs(math.log(kink / middle)), default=middle)
        return float(np.float32(kink if abs(math.log(kink / middle)) < 0.4 * math.log(high / low) else middle))

    edges = [float(np.float32(end)) for end in (low, high)]
    while wide := [halved(*ends) for ends in itertools.pairwise(edges) if ends[1] > _WIDEST_SPAN * ends[0]]:
        edges = sorted(edges + wide)

    def fitted(low: float, high: float) -> tuple[float, Span]:
        """With its error over the wanted one, which is larger where only an odd board goes."""
        wanted = _WANTED_ERROR * max(least / high, low / most, 1.0) ** 6
        span = sampler.span(low, high, wanted)
        return span.error / abs(span.constant) / wanted, span

    spans = [fitted(*ends) for ends in itertools.pairwise(edges)]
    while (size := sum(len(span.terms) * _TERM_BYTES + _SPAN_BYTES for _, span in spans)) < _MOST_BYTES:
        # Past the usual size, only a poor span of the design's own amplitudes is halved.
        needs = [
            math.log(excess) * math.log(span.high / span.low) * (1.0 if own else 0.2)
            if span.error < _NO_BALANCE and (excess > 2 if size < _USUAL_BYTES else own and excess > _POOR)
            else 0.0
            for excess, span in spans
            for own in [span.high > least and span.low < most]
        ]
        if not needs[worst := int(np.argmax(needs))]:
            break
        low, high = spans[worst][1][:2]
        spans[worst : worst + 1] = fitted(low, middle := halved(low, high)), fitted(middle, high)

    terms = np.vstack([span.terms for _, span in spans])
    inner, outer = sorted({0, *terms[:, 4].tolist()}), sorted(set(terms[:, 3].tolist()) - {0})
    places = np.zeros(len(sampler.products), int)
    places[inner + outer] = np.arange(len(inner + outer))
    for _, span in spans:
        span.terms[:, 3:] = places[span.terms[:, 3:]]
    products = [sampler.products[index] for index in inner + outer]
    return Tables(board, region, sampler.axes, products, len(inner), [span for _, span in spans])


class _Sampler:
    """Draws boards and sensors, balances their overtones, and fits the result."""

    def __init__(self, board: BoardModel, region: Region, states: Floats) -> None:
        self._board, self._region, self._states, self._random = board, region, states, np.random.default_rng(0)
        ends = np.quantile(variables(board, *self._drawn(4000)[:2]), [0.001, 0.999], axis=0)
        self.axes = np.array([ends.mean(axis=0), 2 / np.ptp(ends, axis=0)], np.float32).T.astype(float)
        self.products = [
            each
            for degree in range(4)
            for each in itertools.combinations_with_replacement(range(len(self.axes)), degree)
        ]
        index = {product: place for place, product in enumerate(self.products)}
        self._terms = np.array(
            [
                (order, index[tuple(v for v in each if v >= INNER)], index[tuple(v for v in each if v < INNER)], place)
                for each, place in index.items()
                if each.count(INNER - 1) < 2 or len(each) < 3
                for order in range(_ORDERS_BY_DEGREE[len(each)])
            ]
        )
        self._known: list[Any] = [np.zeros(0), np.zeros((0, len(self.axes))), np.zeros(0), np.zeros(0, complex)]

    def span(self, low: float, high: float, wanted: float) -> Span:
        span, misses, places = self._fitted(low, high, wanted, 0)
        curves = places[:, _FIRST_CURVE:] ** 2
        if misses.size and span.error > _POOR * wanted * abs(span.constant):
            blame = np.corrcoef(np.sqrt(misses), curves, rowvar=False)[0, 1:]
            if blame.max() > 0.3:
                return self._fitted(low, high, wanted, _FIRST_CURVE + int(np.argmax(blame)))[0]
        return span

    def _fitted(self, low: float, high: float, wanted: float, steep: int) -> tuple[Span, Floats, Floats]:
        """With what it misses of each sample, and the samples' variables."""
        count = _SAMPLES * (2 if steep else 1) - np.sum((self._known[0] >= low) & (self._known[0] < high))
        if count > 0:
            self._balance(low, high, count)
        inside = (self._known[0] >= low) & (self._known[0] < high) & np.isfinite(self._known[3])
        amplitude, places, weights, output = (each[inside] for each in self._known)
        if len(output) < _SAMPLES / 2:
            return Span(low, high, 1.0, 0.0, _NO_BALANCE, 0, np.zeros((0, 5), int)), np.zeros(0), places
        weights = weights / error_growth(places[:, steep] * bool(steep))
        products = np.column_stack([places[:, each].prod(axis=1) for each in self.products])
        orders = chebvander((2 * amplitude - low - high) / (high - low), ORDERS - 1)
        columns = weights[:, None] * orders[:, self._terms[:, 0]] * products[:, self._terms[:, 3]]
        chosen = _most_telling(columns, weights * output, wanted)
        found = np.linalg.lstsq(columns[:, chosen], weights * output, rcond=None)[0]
        misses = np.abs(columns[:, chosen] @ found - weights * output)
        # What the chosen terms miss of other boards is more than they miss of these.
        error = np.linalg.norm(misses) / np.linalg.norm(weights) * len(output) / (len(output) - 2 * len(chosen))
        parts, terms = np.column_stack([found.real, found.imag])[1:], self._terms[chosen[1:], :3]
        # No sum may pass 32 bits, and none that an inner product multiplies may pass 16.
        sizes = np.abs(parts).max(axis=1, initial=0.0)
        scale = max(sizes.max(initial=1e-30) / 32767, sizes.sum() / 6e4, sizes[terms[:, 2] > 0].sum() / 2e4)
        rows = np.column_stack([np.rint(parts / scale).astype(int), terms])[np.argsort(terms[:, 1], kind="stable")]
        return Span(low, high, complex(found[0]), float(scale), math.hypot(error, scale), steep, rows), misses, places

    def _drawn(self, count: int) -> tuple[Floats, Floats, Floats]:
        """Unknowns and ω near those of the design's own states, and a weight that favours the likelier boards."""
        board, random = self._board, self._random
        states, farness = self._states[random.integers(len(self._states), size=count)], random.uniform(size=count)
        x = np.zeros((count, SENSOR + len(board.parts)))
        for place, part in enumerate(board.parts, SENSOR):
            x[:, place] = _deviation(part, random.uniform(-1, 1, count), farness)
        for place, own, ends, margin in ((R2, 0, self._region.R2, R2_MARGIN), (K, 1, self._region.k, K_MARGIN)):
            low, high = math.log(ends[0] / margin**2), math.log(ends[1] * margin**2)
            x[:, place] = np.clip(np.log(states[:, own]) + (high - low) * random.uniform(-0.1, 0.1, count), low, high)
        x[:, K] = np.minimum(x[:, K], math.log(0.995))
        slower = _period(board.networks(x)) / _period(board.networks(board.centre))
        return x, math.tau * states[:, 3] / slower * random.uniform(0.98, 1.02, count), 1 / (0.25 + farness)

    def _balance(self, low: float, high: float, count: int) -> None:
        x, omega, weights = self._drawn(count)
        amplitude = low + (high - low) * self._random.beta(0.7, 0.7, count)
        with np.errstate(all="ignore"):
            output = amplitude * balance(self._board, Measured.exact(amplitude, omega, x), x[:, None]).needed.ravel()
        places = (variables(self._board, x, omega) - self.axes[:, 0]) * self.axes[:, 1]
        new = amplitude, places, weights, np.where(np.abs(places).max(axis=1) < FARTHEST, output, np.nan)
        self._known = [np.concatenate(pair) for pair in zip(self._known, new, strict=True)]


def _deviation(part: UncertainPart, place: Floats, farness: Floats) -> Floats:
    """A drift is as likely to be at its end as anywhere. The detector's parts are left alone."""
    if part.side == "drift":
        reach = max(abs(part.step), math.sqrt(3) * part.std)
        return np.log1p(place * min(math.expm1(reach), 0.9)) if part.is_ratio else place * reach
    if part.name == EXPONENT:  # its law has a pole at −1
        return np.maximum(place * farness * 3 * part.std, -0.3)
    return place * farness * 3 * part.std * bool(part.networks or part.curves)


def _period(tank: Networks) -> Any:
    return (tank.L1 * tank.reader_capacitance * tank.L2 * (tank.C2 + tank.Cp2)) ** 0.25


def _most_telling(columns: Floats, target: Complexes, wanted: float) -> list[int]:
    """Forward selection: from the constant on, add the column that lowers the residual most."""
    whole = np.sum(columns**2, axis=0)
    left, overlap = whole.copy(), columns.T @ target.real + 1j * (columns.T @ target.imag)
    basis, chosen, residual = np.zeros((0, len(target))), [0], target
    while True:
        new = columns[:, chosen[-1]]
        for _ in range(2):
            new = new - (basis @ new) @ basis
        basis = np.vstack([basis, new := new / np.linalg.norm(new)])
        along, share = new @ columns, new @ residual
        residual, overlap, left = residual - share * new, overlap - share * along, left - along**2
        if len(chosen) > _MOST_TERMS or np.linalg.norm(residual) < wanted * np.linalg.norm(target):
            return chosen
        # A column that is nearly a sum of the others would need large coefficients that cancel.
        gains = np.abs(overlap) ** 2 / (np.abs(left) + 1e-3 * whole)
        if gains.max() < _BY_CHANCE * np.linalg.norm(residual) ** 2:
            return chosen
        chosen.append(int(np.argmax(gains)))
