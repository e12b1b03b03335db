"""What `tune` and `montecarlo` both say of a study beside its figures."""

import math
from collections.abc import Iterable, Sequence

from ptspice.circuit.region import Region
from ptspice.circuit.variations import drifts_of, variations_of
from ptspice.compare.second_mode import spread_warning
from ptspice.compare.warnings import first_of_each_kind, warning_text
from ptspice.design.quantity import format_quantity
from ptspice.sensing.board.prior import USUAL_Q, usual_losses
from ptspice.studies.judge import amplitude_window, assess
from ptspice.studies.study import BoardRun, Study


def study_warnings(
    study: Study, region: Region, runs: Iterable[tuple[str, BoardRun]], drawn: Sequence[Sequence[float]]
) -> list[str]:
    """Each of `runs` comes after the words for its board. `drawn` are boards from the spread."""
    design = study.design
    unused = [f"spread.{name}" for name in variations_of(design)[1]] + drifts_of(design)[1]
    found = [f"{name} has no effect on this design, and was left out." for name in unused]
    found += _lossless_warning(study, region)
    # What `verify` would warn of, once for each kind.
    placed = ((f"At {run.performance.at}{board}", run.solution) for board, run in runs)
    found += [f"{where}: {text}" for where, _, text in first_of_each_kind(placed)] + _idle_warnings(study)
    if (design.spec.start, design.spec.modes) == ("cold", "one"):
        found += spread_warning(design, study.oscillator, region, drawn)
    return found


def idle_notes(study: Study) -> list[str]:
    amplitude, frequency = study.idle_figures.values()
    if not (amplitude and frequency):
        return []
    swing = f"{format_quantity(amplitude, study.circuit.unit, 3)} at {format_quantity(frequency, 'Hz')}"
    return [f"With no sensor near, the reader swings {swing} in SPICE."]


def _idle_warnings(study: Study) -> list[str]:
    if not (study.idle and (swing := study.idle.top.amplitude)):
        return []
    window, unit = amplitude_window(study.design.spec, study.circuit), study.circuit.unit
    found = [f"With no sensor near: {warning_text(each)}" for each in study.idle.cautions if "rating" in each.values]
    if window and swing > window[1]:
        found.append(
            f"With no sensor near, the swing of {format_quantity(swing, unit, 3)} is past spec.amplitude's "
            f"{format_quantity(window[1], unit)}. Make the detector stand that, or switch the reader off between "
            "readings."
        )
    return found


def _lossless_warning(study: Study, region: Region) -> list[str]:
    """What coils of an ordinary Q would do, by theory."""
    design, keys = study.design, [loss.replace("Rs", "Q") for loss in usual_losses(study.circuit)]
    if not keys:
        return []
    lossy = Study(design.replace(**dict.fromkeys(keys, USUAL_Q)))
    lossy.oscillator = study.oscillator.on(lossy.circuit.network)
    places = region.corners if design.spec.calibration == "none" else region.calibration_points
    before, after = ([each.forecast(at, timed=False) for at in places] for each in (study, lossy))
    pairs = [(old, new) for old, new in zip(before, after, strict=True) if old.amplitude]
    changes = [new.amplitude / old.amplitude - 1 for old, new in pairs if old.amplitude and new.amplitude]
    dead = [new.at for _, new in pairs if not new.amplitude]
    if dead or not changes:
        effect = f"the circuit would not oscillate steadily at {(dead or [after[0].at])[0]}"
    else:
        effect = f"the amplitude would change by up to {max(changes, key=abs):+.1%}"
        if (error := assess([], list(map(lossy.as_read(after), after))).error) is not None:
            effect += f", and the reading error would be {error:{'+' if design.spec.read_by == 'law' else ''}.1%}"
            effect += ", which misses spec.max_error" * (abs(error) > (design.spec.max_error or math.inf))
    coils = "Both coils are" if len(keys) == 2 else f"The {'reader' if keys == ['Q1'] else 'sensor'}'s coil is"
    return [f"{coils} lossless. With Q = {USUAL_Q:g}, by theory {effect}. Set {' and '.join(keys)}."]
