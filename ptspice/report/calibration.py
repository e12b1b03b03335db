"""A calibration in words."""

from collections.abc import Sequence

import numpy as np

from ptspice.report.tables import percent, quantity
from ptspice.sensing.board.budget import with_floor
from ptspice.sensing.board.calibrate import FEWEST, CalibratedBoard, Coverage
from ptspice.sensing.board.model import DETECTOR
from ptspice.sensing.estimate import SIGMAS_95

_NOTABLE = 4.0  # standard deviations
_CHECKS = (
    "Check that the amplitude is the peak of the fundamental across the whole tank, that R2 is in ohms, and that the "
    "design is this board's."
)


def misfit_reason(outcome: CalibratedBoard, places: Sequence[str]) -> str:
    verdict = outcome.verdict
    if len(verdict.suspects) > 1:
        rows = "; ".join(places[row] for row in verdict.suspects)
        return f"No board fits all the readings. One of these is wrong: {rows}. Take them again."
    if (nearest := verdict.fitted) is None:
        return f"No board of this design gives these readings. {_CHECKS}"
    if (worst := float(np.abs(nearest.residuals).max())) > _NOTABLE / 2:
        return (
            f"No board fits these readings. The nearest misses them by up to {worst:.0f} times their noise. {_CHECKS} "
            "If the readings are noisier than [noise] says, raise that."
        )
    board = nearest.board
    own = [pair for pair in zip(board.parts, board.deviations, strict=True) if pair[0].name not in DETECTOR]
    part, _ = max(own, key=lambda pair: abs(pair[1]) / pair[0].std)
    return f"No board near this design fits these readings: {part.name} above all would be far off. {_CHECKS}"


def gap_reason(found: Coverage, count: int) -> str:
    why = "too few" if count < FEWEST else "too alike to cover the range"
    wanted = "; ".join(f"{quantity(R2, 'Ω', 3)} at k = {k:.2f}" for R2, k in found.wanted)
    return f"The readings are {why}. Add some near: {wanted}. A smaller k is a greater distance."


def accuracy_note(found: Coverage) -> str:
    resistances = " to ".join(quantity(end, "Ω", 3) for end in found.region.R2)
    low, high = found.region.k
    left, noise = (percent(SIGMAS_95 * std, 2, "") for std in (found.calibration, found.noise))
    return (
        f"From {resistances}, at k = {low:.2f} to {high:.2f}, the calibration leaves up to ±{left} in R2. "
        f"The noise of one reading adds ±{noise} there. These are 95% intervals, for exact known resistors."
    )


def calibration_warnings(outcome: CalibratedBoard, places: Sequence[str]) -> list[str]:
    verdict, warnings = outcome.verdict, []
    if not verdict.fits:
        return []
    if verdict.suspects:
        warnings.append(
            f"{places[verdict.suspects[0]]}: this reading is an outlier, and was left out. One board fits all the "
            "others. Check its R2, or take it again."
        )
    if verdict.outside_spread:
        warnings.append("No board within [spread] fits the readings, so wider tolerances were used. Check the parts.")
    if (scatter := verdict.noise.amplitude / with_floor(outcome.design.noise).amplitude) > 1:
        warnings.append(
            f"The readings scatter {scatter:.1f} times the stated noise, and the fit allows for that. "
            "Raise [noise] too, or later intervals will be too narrow."
        )
    if outcome.keys_miss > _NOTABLE:
        warnings.append(
            "The design has no key for some of what the fit found, so `verify` and `sweep` will not give these "
            "readings. `readout` and `firmware` will. To mend that, list the parts that set the reader's gain under "
            "[spread]."
        )
    return warnings
