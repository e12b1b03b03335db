"""What a study's figures do not show: the warnings that `verify` would give, and the loss of real coils."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ptspice.circuit.build import build_circuit
from ptspice.circuit.circuit import Circuit
from ptspice.compare.cautions import caution_kind, cautions
from ptspice.design.design import Design
from ptspice.sensing.board.prior import USUAL_Q, usual_losses
from ptspice.solve.point import Point
from ptspice.studies.spec.error_model import ErrorModel, quick_prior, worst_budget
from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.forecast import Forecaster
from ptspice.studies.spec.reading import gain_factor
from ptspice.studies.spec.region import Region
from ptspice.theory.gain import GainCurve


class Cautions:
    """Gathers the warnings of many runs, and keeps the first of each kind."""

    def __init__(self) -> None:
        self._found: dict[str, str] = {}

    def add(self, where: str, circuit: Circuit, point: Point) -> None:
        for text in cautions(circuit, point):
            self._found.setdefault(caution_kind(text), f"{where}: {text}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._found.values())


def idle_warnings(idle: Sequence[str]) -> list[str]:
    return [f"spread.{name} has no effect on this design, and was left out." for name in idle]


def lossless_warning(design: Design, region: Region, workers: int | None) -> list[str]:
    """What coils of an ordinary Q would do, by theory."""
    circuit = build_circuit(design)
    keys = [loss.replace("Rs", "Q") for loss in usual_losses(circuit)]
    if not keys:
        return []
    forecaster = Forecaster(circuit, None, design.run.timeout, workers)
    curve = forecaster.curve(circuit)
    lossy = design.replace(**dict.fromkeys(keys, USUAL_Q))
    before, after = (_expected(each, region, forecaster, curve) for each in (design, lossy))
    changes = [
        new.amplitude / old.amplitude - 1
        for old, new in zip(before, after, strict=True)
        if old.amplitude and new.amplitude
    ]
    dead = [new.at for old, new in zip(before, after, strict=True) if old.amplitude and not new.amplitude]
    if dead or not changes:
        effect = f"the circuit would not oscillate steadily at {(dead or [after[0].at])[0]}"
    else:
        effect = f"the amplitude would change by up to {max(changes, key=abs):+.1%}"
        if (error := _error(lossy, after, curve)) is not None:
            effect += f", and the reading error would be {error:{'+' if design.spec.read_by == 'law' else ''}.1%}"
            effect += ", which misses spec.max_error" * (abs(error) > (design.spec.max_error or math.inf))
    coils = "Both coils are" if len(keys) == 2 else f"The {'reader' if keys == ['Q1'] else 'sensor'}'s coil is"
    return [f"{coils} lossless. With Q = {USUAL_Q:g}, by theory {effect}. Set {' and '.join(keys)}."]


def _expected(design: Design, region: Region, forecaster: Forecaster, curve: GainCurve) -> list[Figures]:
    circuit = build_circuit(design)
    places = region.corners if design.spec.calibration == "none" else region.calibration_points
    return [forecaster.forecast(circuit, at, curve).figures for at in places]


def _error(design: Design, runs: Sequence[Figures], curve: GainCurve) -> float | None:
    if design.spec.read_by == "readout":
        model = ErrorModel(design, quick_prior(design, build_circuit(design), curve), runs)
        budget = worst_budget(model, [replace(run, error=0.0) for run in runs])
        return budget.total if budget else None
    errors = [run.error for run in runs if run.error is not None]
    factor = gain_factor(errors) if design.spec.calibration == "trim" else 1.0
    return max((factor * (1 + error) - 1 for error in errors), key=abs, default=None)
