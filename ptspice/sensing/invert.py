"""From readings to an estimate by inverse harmonic balance: find every sensor that fits, then judge what is left."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ptspice.arrays import Complexes, Floats, evenly_picked, picked
from ptspice.circuit.design import Design
from ptspice.circuit.network import Network
from ptspice.circuit.variations import Variation
from ptspice.design.quantity import format_quantity
from ptspice.design.sensing import Noise
from ptspice.sensing import seeds
from ptspice.sensing.board.budget import EXACT, reading_priors
from ptspice.sensing.board.model import SENSOR, BoardModel
from ptspice.sensing.board.uncertain_parts import C2, R2, K
from ptspice.sensing.estimate import Candidate, Estimate
from ptspice.sensing.estimator import Fit, chi2_limit, fit
from ptspice.sensing.meter import Measured, balance, sensor_power
from ptspice.theory.floquet import Floquet
from ptspice.theory.harmonic_balance import Orbit

# The overtones are first taken at these couplings in turn. The first is enough once a sensor fits at a loose coupling;
# near 0.8 the third harmonic meets the high mode, and matters as much as the fundamental.
_FIRST_COUPLINGS = (0.3, 0.65, 0.74, 0.78, 0.81, 0.84, 0.9)
_LOOSE_COUPLING, _TIGHT_COUPLING, _NO_COUPLING = math.log(0.65), math.log(0.705), math.log(1.5)
# Noise can carry an orbit from the edge of stability to just past it. These bound how far its multiplier may then pass
# 1: always, for each unit of C2's relative deviation (to which it is most sensitive), and at most.
_SLACK, _SLACK_BY_C2, _MOST_SLACK = 0.02, 15.0, 0.2
# A rival counts unless its χ² is this much worse: three standard deviations.
_RIVAL = 9.0
_SAMPLE = 12
# By how many standard deviations χ² may exceed its mean before the uncertainty is widened, and the fit refused. Every
# row of a long log may be flagged, so that needs more.
_DOUBTED, FLAGGED, _REFUSED = 3.0, 4.0, 6.0
_NO_FIT = ("impossible", "inconsistent")
_FACTOR = SENSOR  # where the fitted factor on C2 stands among `Fit.sensors`

_NO_SENSOR = (
    "No sensor gives {} with this reader. Check that the amplitude is the peak of the fundamental, and that the "
    "design has the reader's own gain, I_tail, L1, C1 and coil loss."
)
_UNSTABLE = "Only an oscillation that cannot last would give {}. Check C1 and C2, and that the reader had settled."
_LOG = "No one R2 fits the {} readings. If R2 changes from row to row, use --log. If it does not, check [noise]."
_MOVED = "No one coupling fits the {} readings. If the sensor moved, use --calibrate or the design's C2."
_CLOSE = "The readings are too close together to tell R2 from C2{}. Move the sensor further, or use --fixed-c2."
_FLAT = "R2 changes too little in this log to tell C2 from k{}. Use --calibrate, or the design's C2."
_BLIND = (
    "This reading hardly depends on R2{}. Either the reader clamps its amplitude, or the coils are too far apart. "
    "If your readings are better than [noise] says, lower that."
)
_DISAGREE = (
    "The two modes disagree by more than [drift] allows. Something is near a coil, or the board has changed. "
    "Say how far under [drift], or calibrate again on both modes."
)
DETUNED = (
    "The two modes disagree by more than [drift] allows, and the whole change was taken to be in C2. "
    "If anything else changed, R2 may be outside its ±. If C2 is meant to change, give drift.C2."
)


class Capacitance(NamedTuple):
    """A C2 that is given, as a factor on the board's."""

    log: float = 0.0
    std: float = 0.0
    by_parts: Floats | None = None
    """If it came from other readings of this board, how it moves with each part."""


class Sensor(NamedTuple):
    """One that fits a group of readings. Where an array has three columns, they are ln R2, ln C2 and ln k."""

    unknowns: Floats
    values: Floats
    stds: Floats
    """From the noise."""
    part_stds: Floats
    """From the board and its drift, and from rounding."""
    by_parts: Floats
    by_capacitance: Floats
    """How `values` would move with ln C2, where that was not fitted."""
    chi2: float
    omega: Floats
    harmonics: Complexes
    """With the noise taken out, like `omega`."""
    power: Floats
    rounding: float
    """How much of `stds` the stated noise accounts for, at least."""


class _Question(NamedTuple):
    own: int
    """The unknown that each row has for itself."""
    shared: tuple[int, ...]
    seeder: Callable[[seeds.Reflections], Floats]
    capacitance: Capacitance = Capacitance()
    checks_capacitance: bool = False
    """C2 is fitted, and then held to `capacitance` unless the readings rule that out."""


@dataclass(frozen=True)
class Inverter:
    board: BoardModel
    noise: Noise
    expected: tuple[float, float]
    """The range of R2 that decides between answers which fit equally well."""
    k_drift: float = 0.0
    """The standard deviation of ln k in a log at one coupling."""

    @classmethod
    def of(cls, board: BoardModel, design: Design) -> "Inverter":
        k_drift = Variation("k", design.drift.k, design.drift.distribution == "uniform").std
        return cls(board, design.noise, expected_range(design, board.nominal), k_drift)

    def at_capacitance(self, measured: Measured, given: Capacitance) -> list[Estimate]:
        """One R2 for each group."""
        seeder = partial(seeds.with_known_capacitance, capacitance=self.board.network.C2 * math.exp(given.log))
        found = self._search(measured, _Question(K, (R2,), seeder, given))
        return [self._judge(each, picked(measured, group), 1, _LOG, _BLIND)[0] for group, each in enumerate(found)]

    def from_both_modes(self, measured: Measured, given: Capacitance) -> list[Estimate]:
        """R2, C2 and k for each group of one row."""
        found = self._search(measured, _Question(K, (R2, C2), seeds.from_both_modes, given, True))
        estimates = []
        for group, sensors in enumerate(found):
            estimate, best = self._judge(sensors, picked(measured, group), 2, _DISAGREE, _BLIND)
            if best and not best.by_capacitance.any():
                estimate = replace(estimate, warnings=(DETUNED, *estimate.warnings))
            estimates.append(replace(estimate, R2_by_C2=None))
        # Where nothing fits both modes, one of them may still be a sensor's.
        if lost := [group for group, estimate in enumerate(estimates) if estimate.status == "impossible"]:
            first = Measured._make([*(each[lost][:, :, :1] for each in measured[:-1]), measured.centre[lost]])
            for group, alone in zip(lost, self.at_capacitance(first, given), strict=True):
                estimates[group] = alone if alone.status == "impossible" else Estimate("inconsistent", _DISAGREE)
        return estimates

    def together(self, measured: Measured, given: Capacitance | None) -> tuple[Estimate, Capacitance | None]:
        """One R2 from one group of readings. Unless C2 is given, they must be at several couplings, and find it."""
        if given:
            return self.at_capacitance(measured, given)[0], given
        (sensors,) = self._search(measured, _Question(K, (R2, C2), seeds.with_one_resistance))
        estimate, best = self._judge(sensors, picked(measured, 0), 2, _LOG, _CLOSE)
        # Noise can throw the crossing of two close readings anywhere, even to where no sensor is.
        doubtful = self._alike(measured) or estimate.status in _NO_FIT
        if doubtful and self.at_capacitance(measured, Capacitance())[0].status not in _NO_FIT:
            return Estimate("ill-separated", _CLOSE.format("")), None
        if best is None:
            return self._unless_each_fits(estimate, measured, _LOG), None
        # A later row has a drift of its own, so what these rows' drift did to C2 is an error like any other.
        moves, drifts = best.by_parts[0, _FACTOR], self.board.drifts
        std = math.sqrt(best.stds[0, _FACTOR] ** 2 + (moves * drifts) @ self.board.covariance @ (moves * drifts))
        return estimate, Capacitance(float(best.values[0, _FACTOR]), std, moves * ~drifts)

    def with_one_coupling(self, measured: Measured) -> list[Estimate]:
        """An R2 for each reading, from a log at one coupling that also gives C2."""
        count = measured.omega.shape[1]
        if self._alike(measured):
            return [Estimate("ill-separated", _FLAT.format(""))] * count
        (sensors,) = self._search(measured, _Question(R2, (C2, K), seeds.with_one_coupling))
        whole, best = self._judge(sensors, picked(measured, 0), 2, _MOVED, _FLAT)
        if best is None:
            return [self._unless_each_fits(whole, measured, _MOVED)] * count
        return [self._with_numbers(whole, best, slice(row, row + 1)) for row in range(count)]

    def _unless_each_fits(self, estimate: Estimate, measured: Measured, misfit: str) -> Estimate:
        """Readings that are impossible together, but not one by one, are inconsistent."""
        count = measured.omega.shape[1]
        rows = Measured(*(each[0, evenly_picked(count, 5), None] for each in measured))
        if estimate.status != "impossible" or any(
            each.status == "impossible" for each in self.at_capacitance(rows, Capacitance())
        ):
            return estimate
        return Estimate("inconsistent", misfit.format(count))

    def _search(self, measured: Measured, question: _Question) -> list[list[Sensor]]:
        """For each group, the distinct sensors that come near, best first."""
        board, (groups, rows, modes) = self.board, measured.omega.shape
        priors = reading_priors(board, question.own, question.shared, rows, modes, self.k_drift)
        found: list[list[Sensor]] = [[] for _ in range(groups)]
        couplings, unsolved = list(_FIRST_COUPLINGS), list(range(groups))

        def fits(sensor: Sensor) -> bool:
            return sensor.chi2 < chi2_limit(_REFUSED, len(sensor.values) * (2 * modes - 1) - len(question.shared))

        if rows > 2 * _SAMPLE:
            # A long table that nothing fits would be searched in full at every coupling, so a sample goes first.
            sampled = self._search(Measured(*(each[:, evenly_picked(rows, _SAMPLE)] for each in measured)), question)
            couplings = couplings if any(any(map(fits, each)) for each in sampled) else couplings[:1]
        for coupling in couplings:
            some = picked(measured, unsolved)
            x = some.centre.copy()
            # A sensor that resonates with the reader is all that the overtones need at first.
            x[..., :SENSOR] = math.log(board.network.sensor_resistance(5)), question.capacitance.log, math.log(coupling)
            with np.errstate(all="ignore"):
                rough = balance(board, some, x)
                seen = seeds.reflections(board, some, rough)
                starts = question.seeder(seen)
            # Where the overtones rule, seeds lead away from a rival. It is much like a sensor that fits, but nearer.
            nearer = np.full((1, *starts.shape[1:]), np.nan)
            for place, group in enumerate(unsolved):
                if like := next(filter(fits, found[group]), None):
                    nearer[0, place] = like.values[:, :SENSOR]
                    nearer[0, place, :, K] += math.log(coupling) - like.values[:, K].max()
            starts = np.concatenate([starts, nearer])
            sound = np.isfinite(starts).all(axis=(2, 3)) & (starts[..., K].min(axis=2) < _NO_COUPLING)
            tries = [
                (seed, place)
                for seed, place in np.argwhere(sound & (seen.transfer.real > 0).all(axis=(1, 2))).tolist()
                if not any(_same(starts[seed, place], known) for known in found[unsolved[place]])
            ]
            if tries:
                which, places = np.array(tries).T
                x, some = x[places], picked(some, places)
                x[..., [R2, K]] = starts[which, places][..., [R2, K]]
                if C2 in question.shared:
                    x[..., C2] = starts[which, places][..., C2] - math.log(board.network.C2)
                sensors = self._sensors(fit(board, some, x, *priors, picked(rough, places)), some, question)
                for place, sensor in zip(places.tolist(), sensors, strict=True):
                    known = found[unsolved[place]]
                    if sensor and not any(_same(sensor.values[:, :SENSOR], other) for other in known):
                        known.append(sensor)
            solved = (
                any((modes > 1 or fits(s)) and s.values[:, K].max() < _LOOSE_COUPLING for s in found[g])
                for g in unsolved
            )
            if not (unsolved := [group for group, done in zip(unsolved, solved, strict=True) if not done]):
                break
        return [sorted(each, key=lambda sensor: sensor.chi2) for each in found]

    def _sensors(self, found: Fit, measured: Measured, question: _Question) -> list[Sensor | None]:
        """With each error split between the noise and the board."""
        board, given, covariance = self.board, question.capacitance, self.board.covariance
        values, errors, by_readings, chi2 = found.sensors, found.errors, found.by_readings, found.chi2
        variances, is_given = np.sum(found.root**2, axis=-1), np.full(len(chi2), C2 not in question.shared)
        with np.errstate(all="ignore"):
            if question.checks_capacitance:
                # Holding an unknown to a value is one more linear step. C2 itself is still reported as it was found.
                away, variance = values[..., _FACTOR:] - given.log, variances[..., _FACTOR:] + given.std**2
                is_given = (chi2 + (away**2 / variance)[:, 0, 0]) < chi2_limit(FLAGGED, 2)
                shared = (found.root @ found.root[..., _FACTOR, :, None])[..., 0]
                gain = shared / variance * is_given[:, None, None] * (np.arange(SENSOR + 1) != C2)
                values, variances = values - gain * away, variances - gain * shared
                # A reading fixes L2·C2 well and L2 hardly at all, so noise must not trade one for the other.
                values[..., C2] += (found.unknowns - measured.centre)[..., SENSOR:] @ board.log_slopes("L2")
                errors = errors - gain[..., None] * (errors[..., _FACTOR:, :] + np.eye(errors.shape[-1])[C2])
            by_parts, by_capacitance = errors[..., SENSOR:], -errors[..., C2] * is_given[:, None, None]
            fitted = board.drifts | (measured.omega.shape[2] > 1)
            variances = variances - np.sum((by_parts * fitted) @ covariance * (by_parts * fitted), axis=-1)
            if not question.checks_capacitance:
                variances = variances + (given.std * by_capacitance) ** 2
            if given.by_parts is not None:
                by_parts = by_parts + by_capacitance[..., None] * given.by_parts
            from_parts = np.sum(by_parts @ covariance * by_parts, axis=-1) + np.sum(by_readings**2, axis=-1)
            amplitude = board.amplitude(measured.amplitude, found.unknowns[:, :, None])
            power = sensor_power(board, found.unknowns, amplitude, measured.omega).mean(axis=-1)
            without_noise = np.exp(found.misses)
        noise = np.maximum([self.noise.amplitude, self.noise.frequency], EXACT)
        columns = (
            found.unknowns,
            values,
            np.sqrt(np.maximum(variances, 0.0)),
            np.sqrt(np.abs(from_parts)),
            by_parts,
            by_capacitance,
            chi2.tolist(),
            measured.omega * without_noise[..., 1],
            found.harmonics * without_noise[..., :1],
            power,
            (noise / measured.sigmas[:, :, 0]).min(axis=(1, 2)).tolist(),
        )
        sound = np.isfinite(chi2) & (values[..., K].max(axis=1) < 0)
        return [Sensor(*row) if good else None for good, *row in zip(sound, *columns, strict=True)]

    def _judge(
        self, sensors: list[Sensor], measured: Measured, fitted: int, misfit: str, vague: str
    ) -> tuple[Estimate, Sensor | None]:
        count, modes = measured.omega.shape
        these = "this reading" if count == 1 else "these readings"
        freedom = int(np.isfinite(measured.sigmas).sum()) - count - fitted
        fitting = [found for found in sensors if found.chi2 < chi2_limit(_REFUSED, freedom)]
        if not fitting:
            if count * modes > 1 and sensors:
                return Estimate("inconsistent", misfit.format(count) if count > 1 else _DISAGREE), None
            return self._impossible(measured, _NO_SENSOR.format(these)), None
        lasting = self._lasting(fitting) if modes == 1 else fitting  # no rival gives both modes
        if not lasting and self._vagueness(fitting[0]) <= self.noise.max_std:
            return self._impossible(measured, _UNSTABLE.format(these)), None
        rivals = [found for found in lasting or fitting if found.chi2 < (lasting or fitting)[0].chi2 + _RIVAL]
        expected = [found for found in rivals if self._is_expected(found)] or rivals
        best, *others = [found for found in expected if self._is_expected(found, on_any_board=False)] or expected
        aside, warnings = tuple(_candidate(found) for found in rivals if found is not best), []
        if freedom > 0 and best.chi2 > chi2_limit(_DOUBTED if count > 1 else FLAGGED, freedom):
            factor = math.sqrt(best.chi2 / freedom)
            best = best._replace(stds=best.stds * factor)
            scatter = f"The readings scatter {factor:.1f} times the stated noise"
            warnings.append(f"{scatter if count > 1 else _DISAGREE.partition('.')[0]}, so the uncertainty is widened.")
        if not self._is_expected(best):
            warnings.append("The only R2 that fits is outside spec.R2, or too damped to resonate. Check the readings.")
        if best.values[:, K].max() > _TIGHT_COUPLING:
            warnings.append("Above k = 0.7 the third harmonic nears the high mode, and a second answer may be missed.")
        if (vagueness := self._vagueness(best)) > self.noise.max_std:
            figure = f" (uncertain by {vagueness:.1%}, past noise.max_std)" if vagueness < 1 else ""
            return Estimate("ill-separated", vague.format(figure)), None
        if others:
            candidates = tuple(map(_candidate, [best, *others]))
            reason = (
                f"{len(candidates)} sensors give {these}: {'; '.join(map(str, candidates))}. "
                "Add a reading at another coupling, or give the sensor's range as spec.R2."
            )
            return Estimate("ambiguous", reason, candidates=candidates), None
        return self._with_numbers(Estimate("ok", candidates=aside, warnings=tuple(warnings)), best, slice(None)), best

    def _impossible(self, measured: Measured, reason: str) -> Estimate:
        reach, unit = self.board.nominal_curve.reach, self.board.nominal.unit
        if self.board.amplitude(measured.amplitude, self.board.centre).max() <= reach:
            return Estimate("impossible", reason)
        return Estimate(
            "ill-separated",
            f"The amplitude is past the {format_quantity(reach, unit, 3)} up to which the reader's bench could drive "
            "it, so R2 cannot be told. The reader clamps there, or the amplitude is not the fundamental's peak.",
        )

    def _lasting(self, sensors: list[Sensor]) -> list[Sensor]:
        """The stable ones, joined by the nearly stable ones only if none of them is an expected sensor."""
        growths = [(found, self._growth(found)) for found in sensors]
        stable = [found for found, growth in growths if growth < 1]
        if any(map(self._is_expected, stable)):
            return stable
        return [found for found, growth in growths if growth < 1 + self._slack(found)]

    def _slack(self, found: Sensor) -> float:
        return min(_SLACK + _SLACK_BY_C2 * math.hypot(found.stds[0, C2], self.board.detuning), _MOST_SLACK)

    def _growth(self, found: Sensor) -> float:
        """The largest Floquet multiplier."""
        board, rows = self.board, zip(found.unknowns, found.omega[:, 0].tolist(), found.harmonics[:, 0], strict=True)
        with np.errstate(all="ignore"):
            return max(
                Floquet(Orbit(board.network_at(x), board.curve_near(x), *orbit)).multiplier for x, *orbit in rows
            )

    def _vagueness(self, found: Sensor) -> float:
        """Only the stated noise withholds an answer."""
        return found.rounding * float(found.stds[:, : C2 + (not found.by_capacitance.any())].max())

    def _is_expected(self, found: Sensor, on_any_board: bool = True) -> bool:
        margin = np.minimum(2 * found.stds[:, R2], 0.1) + on_any_board * np.minimum(3 * found.part_stds[:, R2], 0.5)
        low, high = math.exp((found.values[:, R2] + margin).min()), math.exp((found.values[:, R2] - margin).max())
        return low >= self.expected[0] and high <= self.expected[1]

    def _alike(self, measured: Measured) -> bool:
        """Whether the readings could all be one, repeated. With both modes, even one tells C2."""
        count, modes = measured.omega.shape[1:]
        logs = np.log([self.board.amplitude(measured.amplitude, self.board.centre).ravel(), measured.omega.ravel()])
        chi2 = np.sum(count * np.var(logs, axis=1) / measured.sigmas[0, :, 0].mean(axis=0) ** 2)
        return modes == 1 and float(chi2) < chi2_limit(_REFUSED, 2 * count - 2)

    def _with_numbers(self, estimate: Estimate, found: Sensor, rows: slice) -> Estimate:
        values = np.exp(found.values[rows])
        stds = (values * np.hypot(found.stds[rows], found.part_stds[rows])).tolist()
        slopes, first = zip(self.board.parts, found.by_parts[rows][0, R2].tolist(), strict=True), values[0].tolist()
        return replace(
            estimate,
            R2=first[R2],
            R2_std=stds[0][R2],
            C2=first[C2],
            C2_std=stds[0][C2],
            k=tuple(values[:, K].tolist()),
            k_std=tuple(row[K] for row in stds),
            power=float(found.power[rows].mean()),
            R2_by_C2=float(found.by_capacitance[0, R2]) if found.by_capacitance.any() else None,
            R2_by_part={part.name: slope for part, slope in slopes} or None,
        )


def expected_range(design: Design, tank: Network) -> tuple[float, float]:
    """The spec's R2, or else any that leaves the sensor a resonator (Q > 1), unless the design's own does not."""
    if design.spec.R2:
        return design.spec.R2
    critical = math.sqrt(tank.L2 / tank.C2)
    if tank.gamma > 1:
        return 0.0, math.inf
    return (0.0, critical) if tank.series_sensor else (critical, math.inf)


def _same(values: Floats, known: Sensor) -> bool:
    """C2 may be the board's own at another temperature, and R2 and k then still tell."""
    return bool(
        (np.abs(values - known.values[:, :SENSOR]) <= np.clip(known.stds[:, :SENSOR], 1e-4, 0.02))[:, ::2].all()
    )


def _candidate(found: Sensor) -> Candidate:
    values = np.exp(found.values)
    return Candidate(float(values[0, R2]), float(values[0, C2]), tuple(values[:, K].tolist()))
