"""What a readout's intervals count, and what they leave out."""

import math
from collections.abc import Callable

from ptspice.circuit.variations import DRIFT, drifts_of
from ptspice.design.sensing import Noise
from ptspice.report.tables import percent, quantity
from ptspice.sensing.board.model import DETECTOR, SENSOR
from ptspice.sensing.board.prior import EXPONENT, USUAL_Q
from ptspice.sensing.board.uncertain_parts import UncertainPart
from ptspice.sensing.estimate import SIGMAS_95
from ptspice.sensing.solve import BoardEstimates
from ptspice.wording import listed

_MOST_PARTS = 5
_PAST_THE_RANGE = 1.25
_OTHER_MODE = 0.01  # on the calibrated mode, the exponent costs less than this
_COILS = {("Rs1",): "The reader's coil is", ("Rs2",): "The sensor's coil is", ("Rs1", "Rs2"): "The coils are"}


def noise_note(noise: Noise) -> str:
    amplitude, frequency = 100 * noise.amplitude, 100 * noise.frequency
    return f"± is the 95% interval for noise of {amplitude:g}% in amplitude and {frequency:g}% in frequency"


def interval_notes(solution: BoardEstimates) -> list[str]:
    notes, options = _board_notes(solution) + _drift_notes(solution), solution.options
    slopes = [abs(estimate.R2_by_C2) for estimate in solution.estimates if estimate.R2_by_C2 is not None]
    # Where C2 has a tolerance, the intervals count it.
    if slopes and not options.calibrate and not solution.board.log_slopes("C2").any():
        remedy = "--fixed-k or --calibrate finds it" if options.by_row else "readings at several couplings find it"
        notes.append(
            f"Where C2 is the design's, each 1% of error in it moves R2 by up to {max(slopes):.2g}%; {remedy}."
        )
    return notes


def _drift_notes(solution: BoardEstimates) -> list[str]:
    design, notes, good = solution.design, [], next(estimate for estimate in solution.estimates if estimate.R2)
    if shares := _shares(solution, lambda part: part.is_drift and not part.is_measured):
        costs = ", ".join(f"{name.removeprefix(DRIFT)} ±{_share(SIGMAS_95 * std)}" for name, std in shares)
        notes.append(f"It counts [drift] too, which costs this much of R2: {costs}.")
    used = [part.name.removeprefix(DRIFT) for part in solution.board.parts if part.is_measured]
    if used := [key for key in used if key.lower() in solution.readings.conditions]:
        notes.append(f"Each reading is corrected for its {listed(used)}.")
    if not design.drift.model_fields_set:
        kelvins = design.thermistor and good.R2 and design.thermistor.temperature_std(good.R2, good.R2)
        changes = (
            "1 pF across the sensor",
            "10 K" + " with copper coils" * solution.assumes_copper,
            "1% of the supply",
        )
        costs = ", ".join(
            f"{change} {_share(cost)}" + (f" ({cost * kelvins:.2f} K)" if kelvins else "")
            for change, cost in zip(changes, solution.by_drift.values(), strict=False)
        )
        since = " since the calibration" if design.calibration else ""
        notes.append(
            f"It assumes that nothing {'else ' * bool(used)}has changed{since}. "
            f"{costs and f'A change moves R2 by up to: {costs}. '}Give what may change under [drift]."
        )
        if not used and any(name.lower().startswith(("temperature", "v_dd")) for name in solution.readings.unused):
            notes[-1] += " A column named for a key there is then used."
    if design.thermistor and design.thermistor.dissipation:
        most = max(estimate.power or 0.0 for estimate in solution.estimates) / design.thermistor.dissipation
        notes.append(f"Self-heating of up to {most:.2f} K is taken off, for a reader that runs all the time.")
    return notes


def _board_notes(solution: BoardEstimates) -> list[str]:
    noise = noise_note(solution.design.noise)
    shares = ", ".join(f"{name} ±{_share(SIGMAS_95 * std)}" for name, std in _spread_shares(solution))
    shares = shares and f"{shares}, each as its effect on R2"
    if table := solution.design.calibration:
        notes = [f"{noise}, and for what the board's {table} leaves."]
        if shares:
            notes.append(f"It also counts what the calibration could not see of [spread]: {shares}.")
        if table.kind == "reader" and not any(part.side == "sensor" for part in solution.board.parts):
            notes.append("The sensor's parts are assumed exact. Give the tolerances of L2 and C2 under [spread].")
        return notes
    if shares:
        return [
            f"{noise}, and for the parts under [spread]: {shares}. All other parts are assumed exact. "
            "`ptspice calibrate` removes most of what the parts add."
        ]
    notes = [f"{noise}. It assumes that the board's parts are exact."]
    if by_part := solution.by_part:
        moves = ", ".join(f"{name} {_share(change)}" for name, change in by_part.items())
        notes.append(
            f"An error of 1% in one part moves R2 by up to: {moves}. For a built board, give the tolerances under "
            "[spread], or run `ptspice calibrate`."
        )
    return notes


def board_warnings(solution: BoardEstimates) -> list[str]:
    design, warnings = solution.design, []
    if solution.lossless:
        effect = "these readings would give no answer"
        if solution.with_loss is not None:
            effect = f"R2 would change by {percent(solution.with_loss, 1)}"
        keys = " and ".join(name.replace("Rs", "Q") for name in solution.lossless)
        warnings.append(
            f"{_COILS[tuple(solution.lossless)]} lossless in this design. With Q = {USUAL_Q}, {effect}. Give {keys}."
        )
    warnings += _unused_keys(solution) + _other_mode(solution)
    found = [(each.R2, each.R2_std) for each in solution.estimates if each.R2 and each.R2_std]
    if (table := design.calibration) and table.R2 and table.k:
        couplings = [k for each in solution.estimates for k in each.k if k]
        for name, values, (low, high) in (("R2", [R2 for R2, _ in found], table.R2), ("k", couplings, table.k)):
            if min(values) * _PAST_THE_RANGE < low or max(values) / _PAST_THE_RANGE > high:
                ends = " to ".join(quantity(end, "Ω" * (name == "R2"), 3) for end in (low, high))
                warnings.append(
                    f"{name} is well outside the calibrated {ends}, so the answer rests on the model. "
                    "Calibrate over the whole range."
                )
    spread = [std for _, std in _spread_shares(solution)]
    worst = max(std / R2 for R2, std in found)
    if spread and (min(worst, math.hypot(*spread)) if design.drift.model_fields_set else worst) > design.noise.max_std:
        warnings.append(
            f"With the parts' spread, R2 has a standard deviation of {worst:.1%}, past noise.max_std. "
            "Calibrate the board with its own sensor."
        )
    return warnings


def _unused_keys(solution: BoardEstimates) -> list[str]:
    design, board, readings = solution.design, solution.board, solution.readings
    drifts, idle = drifts_of(design)
    idle += [drift.name for drift in drifts if drift.key != "k" and not board.column(drift.name)]
    warnings = [f"{name} has no effect on this design, and was left out." for name in idle]
    if lacking := [key for key in design.drift.measured if key.lower() not in readings.conditions]:
        warnings.append(f"The readings have no column {listed(lacking)}, so the interval counts that drift in full.")
    if board.column(DETECTOR[0]) and not readings.from_codes:
        warnings.append("The board was calibrated on ADC codes, so its volts may not be your probe's. Give codes.")
    return warnings


def _other_mode(solution: BoardEstimates) -> list[str]:
    """Where a calibration did not fit the exponent, whether its doubt is most of an interval."""
    board, table = solution.board, solution.design.calibration
    if not (table and (column := board.column(EXPONENT))) or EXPONENT in table.parts:
        return []
    shared = board.covariance[column - SENSOR] / board.parts[column - SENSOR].std
    for each in solution.estimates:
        if not (each.R2 and each.R2_std and each.R2_by_part) or solution.readings.both[each.rows[0]]:
            continue
        if abs(shared @ list(each.R2_by_part.values())) > max(0.5 * each.R2_std / each.R2, _OTHER_MODE):
            return [
                f"{solution.readings.places[each.rows[0]]} is on a mode that was not calibrated, and its ± is wide "
                "for that. Calibrate on both modes, or restart the reader before each reading."
            ]
    return []


def _spread_shares(solution: BoardEstimates) -> list[tuple[str, float]]:
    fitted = (*table.parts, EXPONENT) if (table := solution.design.calibration) else ()
    return _shares(solution, lambda part: not part.is_drift and part.name not in fitted)


def _shares(solution: BoardEstimates, counts: Callable[[UncertainPart], bool]) -> list[tuple[str, float]]:
    """The standard deviations in ln R2 of those parts that cost most, each at its worst reading."""
    slopes = [estimate.R2_by_part for estimate in solution.estimates if estimate.R2_by_part]
    parts = filter(counts, solution.board.parts if slopes else ())
    shares = [(part.name, part.std * max(abs(each[part.name]) for each in slopes)) for part in parts]
    return sorted(shares, key=lambda share: -share[1])[:_MOST_PARTS]


def _share(ratio: float) -> str:
    return percent(ratio, max(min(-math.floor(math.log10(ratio + 1e-9)) - 1, 2), 0), "")
