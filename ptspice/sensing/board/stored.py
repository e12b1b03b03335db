"""A calibrated board as a design, and back.

The design's own keys hold an equivalent board, so that SPICE can simulate it. Readings are read with the [calibration]
table instead, which holds the design as drawn, the fit and its covariance.
"""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.design import Design
from ptspice.circuit.network import ROOM
from ptspice.circuit.region import Region
from ptspice.circuit.variations import variations_of
from ptspice.design.choices import LOSS_EXPONENTS
from ptspice.design.fields import Origin, Table
from ptspice.design.sensing import CALIBRATION_VERSION, CalibrationKind
from ptspice.errors import InputError
from ptspice.numerics import within
from ptspice.sensing.board.budget import calibration_fit, calibration_priors, error_budget, slopes_at, stable_modes
from ptspice.sensing.board.model import DETECTOR, SENSOR, BoardModel
from ptspice.sensing.board.prior import EXPONENT, exponent_part, named_part, with_port_curve
from ptspice.sensing.board.uncertain_parts import UncertainPart, drift_parts, is_seen, nominal_value, parts_of
from ptspice.sensing.readings import Readings, drifts_in
from ptspice.solve.oscillator import Oscillator

_NOT_OF_THE_BOARD = ("netlist", "model", "R2", "k", "distance", "offset")
_NEAR_ROOM = 0.25  # K


def board_of(design: Design, measured: Mapping[str, Floats]) -> BoardModel:
    """What is known of the board that gave the readings: its calibration or else its [spread], and its drift.

    `measured` has the values of the drifts that were measured with them.
    """
    drawn, table, before = design, design.calibration, {}
    if table:
        _refuse_changed_board(design)
        drawn = _with_keys(design, _parsed(table.drawn))
        before = {key: float(value) for key, value in _parsed(table.conditions).items() if "tempco." not in key}
    oscillator = Oscillator(drawn.board(), "fine", drawn.run.timeout)
    spread = [variation for variation in variations_of(drawn)[0] if not (table and variation.name in table.parts)]
    board = BoardModel.uncalibrated(oscillator.circuit.network, oscillator.curve, parts_of(drawn, oscillator, spread))
    if table:
        parts = [named_part(drawn, oscillator, name, std) for name, std in zip(table.parts, table.stds, strict=True)]
        fitted = replace(
            board, parts=tuple(parts), deviations=np.array(table.deviations), covariance=np.array(table.covariance)
        )
        fitted = with_port_curve(fitted, drawn) if table.bench == "port" else fitted
        fitted = (
            fitted if EXPONENT in table.parts else _with_any_exponent(fitted, exponent_part(drawn, oscillator), design)
        )
        board = fitted.joined(part for part in board.parts if not is_seen(part, table.kind))
    return board.joined(_drifts(design, drawn, oscillator, dict(measured), before))


def _drifts(
    design: Design, drawn: Design, oscillator: Oscillator, measured: dict[str, Floats], before: dict[str, float]
) -> list[UncertainPart]:
    """A drift that was measured `before`, in the calibration, is expected to be there still, unless it has a range."""
    free = {drift.key.lower() for drift in drifts_in(design, ())}
    measured = {key: np.array([value]) for key, value in before.items() if key not in free} | measured
    parts = []
    for drift in drifts_in(design, measured):
        for part in drift_parts(drawn, oscillator, [drift], measured):
            if (key := drift.key.lower()) in before and not isinstance(getattr(design.drift, drift.key, 0), tuple):
                part = replace(
                    part, centre=float(replace(part, nominal=nominal_value(drawn, drift)).deviation_at(before[key]))
                )
            parts.append(part)
    return parts


def _with_any_exponent(board: BoardModel, exponent: UncertainPart, design: Design) -> BoardModel:
    """A calibration on one mode bends the other parts to make up for a wrong exponent, which the other mode then shows.

    That mode is the one on which the calibration leaves more.
    """
    table: Any = design.calibration
    wider = replace(board.joined([exponent]), known_resistors=True)
    modes = {place: found for place in Region(table.R2, table.k).grid(3, 3) if (found := stable_modes(wider, *place))}
    sides = [[slopes_at(wider, R2, k, [found[side]]) for (R2, k), found in modes.items()] for side in (0, -1)]
    sound = [[slopes for slopes in side if slopes] for side in sides]
    if not all(sound):
        return board
    exact = replace(wider, covariance=np.pad(board.covariance, (0, 1)))
    known = min(sound, key=lambda side: np.mean([error_budget(exact, each, design.noise).total for each in side]))
    line = calibration_fit(known, design.noise, calibration_priors(wider, table.kind, but=[EXPONENT]))
    errors = exponent.std * line.errors()[0, 0, SENSOR:, -1]
    return replace(wider, covariance=exact.covariance + np.outer(errors, errors), known_resistors=False)


def with_calibration(
    drawn: Design, equivalent: Design, board: BoardModel, known: Readings, k: Floats, kind: CalibrationKind, port: bool
) -> Design:
    assert known.R2 is not None
    conditions = tempco_keys(drawn) | {key: f"{values.mean():.6g}" for key, values in known.conditions.items()}
    newer: dict[str, Any] = (
        {"conditions": [f"{key}={value}" for key, value in conditions.items()]} if conditions else {}
    )
    newer |= {"bench": "port"} if port else {}
    table = {
        "version": CALIBRATION_VERSION if newer or any(map(board.column, (EXPONENT, *DETECTOR))) else 1,
        **newer,
        "kind": kind,
        "readings": len(known),
        "R2": (known.R2.min(), known.R2.max()),
        "k": (float(f"{k.min():.3g}"), float(f"{k.max():.3g}")),
        "source": drawn.schematic.source,
        "drawn": [f"{name}={value}" for name, value in board_keys(drawn).items()],
        "fitted": [f"{name}={value}" for name, value in board_keys(equivalent).items()],
        "parts": [part.name for part in board.parts],
        "stds": [part.std for part in board.parts],
        "deviations": board.deviations.tolist(),
        "covariance": ((board.covariance + board.covariance.T) / 2).tolist(),
    }
    return equivalent.replace(calibration=table)


def equivalent_design(drawn: Design, board: BoardModel) -> Design:
    """The design whose keys come nearest to the board."""
    values = {}
    for part, deviation in zip(board.parts, board.deviations.tolist(), strict=True):
        if "." in part.name:
            values[part.name] = drawn.value_of(part.name) * np.exp(deviation)
        elif part.name in ("I_tail", "V_dd"):
            values[part.name] = getattr(drawn, part.name) * np.exp(deviation)
    design = drawn.replace(**_rounded(values))
    # The keys hold at 25 °C, and at the tanks' own resonances.
    tank, held = replace(board, nominal=drawn.schematic.network).network, design.schematic.network
    tank = tank.with_coils_at(*tank.resonances)
    values = {name: getattr(tank, name) for name in ("L1", "C1", "Rs1", "L2", "C2", "Rs2")}
    values |= {name: getattr(design, name) + getattr(tank, name) - getattr(held, name) for name in ("Cp1", "Cp2")}
    if design.C1 is None:
        values["Cp1"] += values.pop("C1") - held.C1
    elif design.C_shunt / 2 > tank.C1:
        values["C_shunt"] = 2 * tank.C1 * (1 - 1e-5)
    values = {name: value if value > 1e-17 else 0.0 for name, value in values.items()}
    if board.column(EXPONENT):
        values[EXPONENT] = within(tank.loss_exponent, LOSS_EXPONENTS)
    return design.replace(**_rounded(values))


def as_drawn(design: Design, why: str = "") -> Design:
    """The design before its calibration. A key that was changed since keeps its new value. `why` becomes a warning."""
    if (table := design.calibration) is None:
        return design
    drawn, fitted, now = _parsed(table.drawn), _parsed(table.fitted), board_keys(design)
    changed = {name: now.get(name) for name in now | fitted if now.get(name) != fitted.get(name)}
    plain = _with_keys(design, drawn).replace(**changed)
    warning = f"{why}, so the calibration of one board was set aside, and the values as drawn were used."
    return plain._read_from(Origin((*design._origin.warnings, warning))) if why else plain


def source_doubts(design: Design) -> list[str]:
    if (table := design.calibration) is None or table.source == _with_keys(
        design, _parsed(table.drawn)
    ).schematic.source:
        return []
    what = design.schematic.noun
    return [f"The {what} is not the one that was calibrated, so R2 may be far outside its ±. Calibrate again."]


def _refuse_changed_board(design: Design) -> None:
    assert design.calibration
    fitted, now = _parsed(design.calibration.fitted), board_keys(design)
    conditions = _parsed(design.calibration.conditions)
    tempcos = {key: value for key, value in conditions.items() if "tempco." in key}
    # At 25 °C a tempco changes nothing, so it may be added later.
    temperatures = design.temperature, design.sensor_temperature, conditions.get("temperature")
    is_warm = any(each is not None and abs(float(each) - ROOM) > _NEAR_ROOM for each in temperatures)
    if is_warm and tempcos != tempco_keys(design):
        raise InputError("[tempco] changed after the board was calibrated away from 25 °C. Calibrate again with it.")
    if not (changed := [name for name in now | fitted if now.get(name) != fitted.get(name)]):
        return
    # A key may do no more than set the sensor's resistance, as a netlist's parameter can.
    with contextlib.suppress(InputError):
        then, circuit = _with_keys(design, fitted).board(), design.board()
        if circuit == replace(then, network=then.network.with_sensor(circuit.network.R2, circuit.network.k)):
            return
    raise InputError(
        f"{', '.join(changed)} changed after the board was calibrated, so the calibration no longer describes it. "
        "Undo the change, or calibrate the changed board."
    )


def tempco_keys(design: Design) -> dict[str, str]:
    return {f"tempco.{name}": f"{size:.6g}" for name, size in (design.tempco.of_roles | design.tempco.of_parts).items()}


def board_keys(design: Design) -> dict[str, str]:
    """Every key that describes the board and is not left at its default, as --set would take it."""
    values: dict[str, object] = {}
    for name, value in design.given().items():
        if name in ("parts", "params"):
            values |= {f"{name}.{label}": each for label, each in value.given().items()}
        elif name in _NOT_OF_THE_BOARD or isinstance(value, Table) or value is None:
            continue
        elif design.netlist or value != Design.model_fields[name].default:
            values[name] = value
    return {name: f"{value:.12g}" if isinstance(value, float) else str(value) for name, value in values.items()}


def _with_keys(design: Design, keys: dict[str, str]) -> Design:
    """Uncalibrated, and with just these of the board's keys."""
    cleared = dict.fromkeys(["calibration", *(name.partition(".")[0] for name in board_keys(design))])
    return design.replace(**cleared | keys)


def _parsed(settings: Iterable[str]) -> dict[str, str]:
    return dict(setting.partition("=")[::2] for setting in settings)


def _rounded(values: dict[str, float]) -> dict[str, float]:
    return {name: float(f"{value:.6g}") for name, value in values.items()}
