"""From a design and a table of known readings to a calibrated design.

The estimator fits the board's parts, with their tolerances as the prior, and each reading's own k. The readings do not
fix the single parts, only what a later reading needs: keep the covariance, and never take a value for measured.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats, picked
from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint, Region, spec_region
from ptspice.design.sensing import CalibrationKind, Noise
from ptspice.design.spec import Range
from ptspice.errors import InputError
from ptspice.sensing import seeds
from ptspice.sensing.board.budget import (
    Slopes,
    calibration_priors,
    error_budget,
    expected_calibration,
    slopes_at,
    stable_modes,
    with_floor,
    with_posterior,
)
from ptspice.sensing.board.model import DETECTOR, SENSOR, BoardModel
from ptspice.sensing.board.prior import WITHOUT_KEY, calibration_prior, widened, with_port_curve
from ptspice.sensing.board.stored import equivalent_design, with_calibration
from ptspice.sensing.board.uncertain_parts import R2, K, drift_parts
from ptspice.sensing.estimator import LinearFit, chi2_limit, fit
from ptspice.sensing.meter import balance, sensor_loop
from ptspice.sensing.model_error import pair_misreads
from ptspice.sensing.readings import Readings, drifts_in
from ptspice.solve.oscillator import Oscillator
from ptspice.theory.modes import opposite_modes

_DOUBTED = 3.0  # standard deviations of χ²
_OUTLIER = 4.0  # standard deviations of one reading from what the others predict
_CLEARLY_BETTER = 4.0  # in χ²
_MOST_SCATTER = 2.5  # times the stated noise
_FEWEST_TO_TELL, _MOST_SUSPECTS, _RIVAL = 6, 5, 0.8


@dataclass(frozen=True, eq=False)
class Fitted:
    board: BoardModel
    k: Floats
    slopes: Sequence[Slopes]
    chi2: float
    freedom: int
    """What `chi2` comes to on average, if the board is within its spread."""
    residuals: Floats
    """The root mean square of each reading's misses, in standard deviations of its noise."""
    surprises: Floats
    """How far each reading lies from what the others predict, in standard deviations."""
    scatter: float
    """The noise that the residuals show, over the stated one."""


def fit_board(prior: BoardModel, known: Readings, noise: Noise, kind: CalibrationKind = "pair") -> Fitted | None:
    """Calibrate one board of the uncalibrated `prior`. None if the fit does not converge. No bench is run.

    For `reader`, the readings are of the nominal sensor. Read the board's later ones with `sensing.solve.read_board`.
    """
    assert known.R2 is not None
    bench, priors = replace(prior, known_resistors=True), calibration_priors(prior, kind)
    measured = known.measured(bench, with_floor(noise), [range(len(known))])
    x = measured.centre.copy()
    x[..., R2], x[..., K] = np.log(known.R2), math.log(0.3)
    with np.errstate(all="ignore"):
        rough = balance(bench, measured, x)
        loop = sensor_loop(bench.networks(x[:, :, None]), measured.omega)
        couplings = np.sqrt(np.abs(loop / seeds.reflections(bench, measured, rough).transfer)).mean(axis=-1)
    start = x.copy()
    start[..., K] = np.log(np.clip(couplings, 0.005, 0.9))
    found = picked(fit(bench, measured, start, priors, np.zeros(1), rough), 0)
    if not np.isfinite(found.chi2):
        return None
    sigmas = measured.sigmas.reshape(len(known), -1)
    jacobian, misses = found.jacobian.reshape(*sigmas.shape, -1), found.misses.reshape(sigmas.shape) / sigmas
    line, counts = LinearFit((jacobian / sigmas[..., None])[None], priors), np.isfinite(sigmas).sum(axis=1)
    leverages, squares = line.leverages()[0], np.sum(misses**2, axis=1)
    alone = np.linalg.solve((1 + 1e-12) * np.eye(sigmas.shape[1]) - leverages, misses[..., None])[..., 0]
    side = np.sign(misses[:, 0] * jacobian[:, 1, K] / sigmas[:, 1] - misses[:, 1] * jacobian[:, 0, K] / sigmas[:, 0])
    deviations = np.where(prior.drifts, 0.0, found.unknowns[0, SENSOR:])
    return Fitted(
        with_posterior(replace(bench, deviations=deviations), line, kind),
        np.exp(found.unknowns[:, K]),
        [Slopes(each[:count]) for each, count in zip(jacobian, counts, strict=True)],
        float(found.chi2),
        int(np.sum(counts - 1)),
        side * np.sqrt(squares / (counts - 1)),
        # Three misses are as likely to reach a χ² as one miss is to reach about 6 less.
        np.sqrt(np.maximum(np.sum(alone * misses, axis=1) - 3 * (counts - 2), 0.0)),
        math.sqrt(squares.sum() / max(np.sum(counts - 1) - np.trace(leverages.sum(axis=0)), 1.0)),
    )


@dataclass(frozen=True)
class Verdict:
    fitted: Fitted | None
    """The nearest board, even if it does not fit."""
    fits: bool
    noise: Noise
    """As stated, or as large as the readings' scatter shows it to be."""
    outside_spread: bool = False
    suspects: tuple[int, ...] = ()
    """Rows without any one of which the others fit. If there is only one, it was left out."""


def judge_fit(prior: BoardModel, known: Readings, noise: Noise, kind: CalibrationKind) -> Verdict:
    """Try the simplest explanation first: the board is within its spread, then outside it, then a row is wrong."""
    noise = with_floor(noise)
    verdict = _with_all(prior, known, noise, kind)
    if verdict.fits:
        return verdict
    if suspects := _suspects(widened(prior), known, noise, kind, verdict.fitted):
        if len(suspects) == 1:
            verdict = _with_all(prior, _without(known, suspects[0]), noise, kind)
        return replace(verdict, suspects=suspects)
    if verdict.fitted and 1 < (scatter := verdict.fitted.scatter) < _MOST_SCATTER:
        more = noise.model_copy(update={name: scatter * getattr(noise, name) for name in ("amplitude", "frequency")})
        if (noisier := _with_all(prior, known, more, kind)).fits:
            return noisier
    return verdict


def _with_all(prior: BoardModel, known: Readings, noise: Noise, kind: CalibrationKind) -> Verdict:
    if _is_good(fitted := fit_board(prior, known, noise, kind)):
        return Verdict(fitted, True, noise)
    wide = widened(prior)
    if np.array_equal(wide.covariance, prior.covariance):
        return Verdict(fitted, False, noise)
    fitted = fit_board(wide, known, noise, kind)
    return Verdict(fitted, _is_good(fitted), noise, outside_spread=True)


def _is_good(fitted: Fitted | None) -> bool:
    return bool(fitted and fitted.chi2 < chi2_limit(_DOUBTED, fitted.freedom) and fitted.surprises.max() < _OUTLIER)


def _suspects(
    prior: BoardModel, known: Readings, noise: Noise, kind: CalibrationKind, whole: Fitted | None
) -> tuple[int, ...]:
    if len(known) < _FEWEST_TO_TELL:
        return ()
    # A gross error can pull the fit anywhere, or keep it from converging. It then shows against the nominal board.
    misses = whole.surprises if whole else [_alone(prior, known.taken([row]), noise, kind) for row in range(len(known))]
    chi2: dict[int, float] = {}
    for row in np.argsort(misses)[::-1][:_MOST_SUSPECTS].tolist():
        # Leaving out a row lowers χ² by about the square of its miss, so a much smaller miss is no rival.
        if chi2 and misses[row] < _RIVAL * misses[next(iter(chi2))]:
            break
        rest = fit_board(prior, _without(known, row), noise, kind)
        if rest and _is_good(rest):
            chi2[row] = rest.chi2
    least = min(chi2.values(), default=0.0)
    if whole and whole.chi2 - least < _DOUBTED**2:
        return ()
    return tuple(sorted(row for row in chi2 if chi2[row] < least + _CLEARLY_BETTER))


def _alone(prior: BoardModel, reading: Readings, noise: Noise, kind: CalibrationKind) -> float:
    return fitted.chi2 if (fitted := fit_board(prior, reading, noise, kind)) else math.inf


def _without(known: Readings, row: int) -> Readings:
    return known.taken([each for each in range(len(known)) if each != row])


FEWEST = 5
"""Fewer readings fit almost any board, so a wrong one would go unnoticed."""
# The calibration may add this many times the noise of one reading.
_ENOUGH = 1.5
_LEAST_SPAN = 1.5  # from the lowest R2 or k of an assumed range to the highest
_MOST_WANTED = 9


@dataclass(frozen=True)
class Coverage:
    region: Region
    calibration: float
    """What the calibration leaves in ln R2, at the worst point of that range."""
    noise: float
    """What the noise of one reading adds there."""
    wanted: tuple[OperatingPoint, ...]
    """The readings to add, the most useful first."""


def coverage(design: Design, fitted: Fitted, known: Readings, noise: Noise, kind: CalibrationKind) -> Coverage:
    """Over the spec's range, or else that of the readings."""
    assert known.R2 is not None
    couplings = spec_region(design).k if design.spec.k or design.spec.distance else _spanning(fitted.k, 0.7)
    region = Region(design.spec.R2 or _spanning(known.R2), couplings)
    frequency, both = float(np.median(known.frequency)), bool(known.both.all())
    places = {at: found for at in region.calibration_points if (found := _slopes(fitted.board, at, frequency, both))}
    places = places or {OperatingPoint(float(known.R2[0]), float(fitted.k[0])): fitted.slopes[0]}
    prior = BoardModel.uncalibrated(fitted.board.nominal, fitted.board.nominal_curve, fitted.board.parts)

    def shares(added: Sequence[OperatingPoint]) -> dict[OperatingPoint, tuple[float, float]]:
        board = expected_calibration(prior, [*fitted.slopes, *(places[place] for place in added)], noise, kind)
        budgets = {place: error_budget(board, slopes, noise) for place, slopes in places.items()}
        own = {place: math.hypot(each.noise["amplitude"], each.noise["frequency"]) for place, each in budgets.items()}
        return {at: (math.hypot(*b.parts.values(), b.noise["calibration"]), own[at]) for at, b in budgets.items()}

    wanted: list[OperatingPoint] = []
    while len(wanted) < _MOST_WANTED:
        ratios = {place: left / own for place, (left, own) in shares(wanted).items()}
        worst = max(ratios, key=ratios.__getitem__)
        if ratios[worst] < _ENOUGH and len(known) + len(wanted) >= FEWEST:
            break
        wanted.append(worst)
    return Coverage(region, *max(shares([]).values()), tuple(wanted))


def _slopes(board: BoardModel, place: OperatingPoint, frequency: float, both: bool) -> Slopes | None:
    """On the stable mode that is nearest to the readings, and perhaps on the other too."""
    modes = sorted(stable_modes(board, *place), key=lambda mode: abs(mode[1] - frequency))
    return slopes_at(board, *place, modes[: 1 + both]) if modes else None


def _spanning(values: Floats, most: float = math.inf) -> Range:
    low, high = float(values.min()), float(values.max())
    more = math.sqrt(max(_LEAST_SPAN * low / high, 1.0))
    return low / more, min(high * more, max(high, most))


_MOST_READINGS = 200


@dataclass(frozen=True)
class CalibratedBoard:
    design: Design
    """Calibrated, or as it was drawn if no board fits."""
    verdict: Verdict
    rows: tuple[int, ...]
    """The readings that were fitted."""
    coverage: Coverage | None = None
    keys_miss: float = 0.0
    """The most by which the board of the design's own keys misses a reading, in standard deviations of its noise."""


def calibrate_board(drawn: Design, known: Readings, kind: CalibrationKind) -> CalibratedBoard:
    _check(known)
    oscillator, frequencies = Oscillator(drawn.board(), "fine", drawn.run.timeout), known.values[..., 1]
    both = known.both.any() or opposite_modes(
        oscillator.circuit.network, np.nanmin(frequencies), np.nanmax(frequencies)
    )
    prior = calibration_prior(drawn, oscillator, kind, bool(both), known.from_codes)
    assert known.R2 is not None
    # All boards of a design that states its range share one bench, and so one header.
    region = Region(drawn.spec.R2 or (min(known.R2.tolist()), max(known.R2.tolist())), spec_region(drawn).k)
    if pair_misreads(drawn, region.corners, calibrated=True):
        prior = with_port_curve(prior, drawn)
    port = prior.nominal_curve is not oscillator.curve
    measured = [drift for drift in drifts_in(drawn, known.conditions) if drift.key.lower() in known.conditions]
    prior = prior.joined(drift_parts(drawn, oscillator, measured, known.conditions))
    verdict = judge_fit(
        _with_rough_detector(drawn, prior, known) if known.from_codes else prior, known, drawn.noise, kind
    )
    rows = tuple(row for row in range(len(known)) if (row,) != verdict.suspects)
    if not verdict.fits or (fitted := verdict.fitted) is None:
        return CalibratedBoard(drawn, verdict, rows)
    known = known.taken(rows)
    board = _with_keys_alone(fitted.board, known, verdict, kind)
    equivalent = equivalent_design(drawn, board.undrifted)
    # The keys have taken up every part but those of the detector and the drifts, which stay as they are.
    keyed = board.only(board.drifts | [part.name in DETECTOR for part in board.parts])
    keyed = replace(keyed, nominal=equivalent.board().network, nominal_curve=board.curve)
    simulated = fit_board(keyed, known, verdict.noise)
    return CalibratedBoard(
        with_calibration(drawn, equivalent, fitted.board.undrifted, known, fitted.k, kind, port),
        verdict,
        rows,
        coverage(drawn, fitted, known, verdict.noise, kind),
        float(np.abs(simulated.residuals).max()) if simulated else np.inf,
    )


def _with_rough_detector(drawn: Design, prior: BoardModel, known: Readings) -> BoardModel:
    """Centre the detector's prior on a line through the amplitudes of the nominal board, which k hardly changes."""
    assert known.R2 is not None
    k, pairs = float(np.mean(spec_region(drawn).k)), []
    modes = {resistance: stable_modes(prior, resistance, k) for resistance in set(known.R2.tolist())}
    for resistance, (volts, frequency) in zip(known.R2.tolist(), known.values[:, 0].tolist(), strict=True):
        if modes[resistance]:
            pairs.append((volts, min(modes[resistance], key=lambda mode: abs(mode[1] - frequency))[0]))
    if not pairs:
        raise InputError("The design does not oscillate with these resistors. Run `ptspice verify` to see why.")
    read, amplitude = np.array(pairs).T
    slope, offset = np.polyfit(amplitude, read, 1) if np.ptp(amplitude) > 0.1 * amplitude.max() else (0.0, 0.0)
    if slope < 0:
        raise InputError("The codes fall as the amplitude rises. Subtract each from the ADC's full scale.")
    gain, deviations = slope or read.mean() / amplitude.mean(), prior.deviations.copy()
    deviations[[(prior.column(name) or 0) - SENSOR for name in DETECTOR]] = math.log(gain), -offset / gain
    return replace(prior, deviations=deviations)


def _with_keys_alone(fitted: BoardModel, known: Readings, verdict: Verdict, kind: CalibrationKind) -> BoardModel:
    """The nearest board that a design can describe: no part without a key, and no coil with a negative loss."""
    kept = np.array([part.name not in WITHOUT_KEY for part in fitted.parts])
    while True:
        board = fitted.only(kept)
        prior = replace(board, deviations=board.deviations * [part.name in DETECTOR for part in board.parts])
        # With no key for the gain, the other parts would be bent to stand in for it.
        if any(part.curves and not part.is_drift for part in board.parts):
            board = again.board if (again := fit_board(prior, known, verdict.noise, kind)) else board
        losses = [part.name in ("Rs1", "Rs2") and not part.is_ratio for part in board.parts]
        if not (negative := (board.deviations < 0) & losses).any():
            return board
        kept[np.flatnonzero(kept)[negative]] = False


def _check(readings: Readings) -> None:
    assert readings.R2 is not None
    if len(readings) > _MOST_READINGS:
        raise InputError(f"There are {len(readings):,} readings, past the limit of {_MOST_READINGS}. Average repeats.")
    if len(sensors := readings.groups()) > 1:
        raise InputError(
            f"The readings are of {len(sensors)} sensors. Calibrate one at a time, or head that column `board`."
        )
    for row, place in enumerate(readings.places):
        if not 1e-3 <= readings.R2[row] <= 1e9:
            raise InputError(f"{place}: R2 is {readings.R2[row]:g}. Give the known resistor's value in ohms.")
        if not readings.oscillates(row):
            raise InputError(f"{place}: the reading is zero, so the reader was not oscillating. Leave it out.")
