"""What `calibrate` lets vary: the design's [spread], and whatever else a real board is seldom exact in."""

import math
from dataclasses import replace

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.variations import Variation, variations_of
from ptspice.design.choices import COIL_LOSSES
from ptspice.design.sensing import CalibrationKind
from ptspice.errors import InputError, SimulatorError
from ptspice.sensing.board.model import DETECTOR, BoardModel
from ptspice.sensing.board.uncertain_parts import STEP, Blend, UncertainPart, gain_part, is_seen, parts_of
from ptspice.solve.oscillator import Oscillator

USUAL_Q = 60
_LOSSLESS_Q = 1e4  # LTspice gives every coil 1 mΩ
# Standard deviations for a part that [spread] leaves out. They are wide, so that the readings decide.
_USUAL = {"L1": 0.04, "C1": 0.05, "Rs1": 0.4, "I_tail": 0.06, "L2": 0.04, "C2": 0.05, "Rs2": 0.4}
WITHOUT_KEY = {"gain": 0.06, "knee": 0.1, "leak": 0.001}
"""Ways in which a reader departs from its model: its output, the swing at which it switches, and a load, as 1/Q."""
EXPONENT = "loss_exponent"
# Standard deviations of the exponent: most coils lie between 0 and 1, and a design that gives one is nearer.
_UNKNOWN_EXPONENT, _GIVEN_EXPONENT = 0.35, 0.15
_ANY_DETECTOR = 3.0  # the standard deviation of ln gain, and of the offset in volts


def calibration_prior(
    design: Design, oscillator: Oscillator, kind: CalibrationKind, both_modes: bool = False, codes: bool = False
) -> BoardModel:
    """Only readings of both modes tell how the coils' loss follows the frequency."""
    circuit, curve = oscillator.circuit, oscillator.curve
    parts = parts_of(design, oscillator, [variation for variation in variations_of(design)[0] if variation.is_ratio])
    given = {part.name for part in parts}
    given |= {loss for quality, loss in COIL_LOSSES.items() if quality in given}
    # A current source stands for the reader's gain, and so does whichever of a netlist's parts changes that.
    if not circuit.reader.I_tail or any(part.curves and "." in part.name for part in parts):
        given.add("I_tail")
    else:
        given.add("gain")
    usual = [name for name in _USUAL | WITHOUT_KEY if name not in given]
    parts += [named_part(design, oscillator, name, _usual_std(circuit, name)) for name in usual]
    parts += [exponent_part(design, oscillator)] * both_modes
    parts += [named_part(design, oscillator, name, _ANY_DETECTOR) for name in DETECTOR * codes]
    board = BoardModel.uncalibrated(circuit.network, curve, [part for part in parts if is_seen(part, kind)])
    return replace(board, known_resistors=True)


def exponent_part(design: Design, oscillator: Oscillator) -> UncertainPart:
    return named_part(design, oscillator, EXPONENT, _GIVEN_EXPONENT if design.loss_exponent else _UNKNOWN_EXPONENT)


def with_port_curve(board: BoardModel, design: Design) -> BoardModel:
    """For a pair that its static curves do not describe. What each part changes is still taken from those."""
    oscillator = Oscillator(design.board(), "fine", design.run.timeout)
    oscillator.source = "port"
    try:
        return replace(board, nominal_curve=oscillator.curve)
    except SimulatorError:  # the check against SPICE then says how far off the static curves are
        return board


def widened(prior: BoardModel) -> BoardModel:
    """For a board that is outside its [spread]."""
    parts = [
        replace(part, std=max(part.std, _USUAL.get(COIL_LOSSES.get(part.name, part.name), STEP)))
        if part.is_ratio
        else part
        for part in prior.parts
    ]
    wide = BoardModel.uncalibrated(prior.nominal, prior.nominal_curve, parts)
    return replace(prior, parts=wide.parts, covariance=wide.covariance)


def named_part(design: Design, oscillator: Oscillator, name: str, std: float) -> UncertainPart:
    """Any part that a [calibration] table may name."""
    circuit, curve, tank = oscillator.circuit, oscillator.curve, oscillator.circuit.network
    if name == "gain":
        return gain_part(name, curve, std)
    if name in DETECTOR:
        return UncertainPart(name, "reader", std, STEP * tank.per_volt, is_ratio=name == DETECTOR[0])
    if name == EXPONENT:
        steeper = replace(tank, loss_exponent=tank.loss_exponent + 0.5)
        return UncertainPart(name, "reader", std, 0.5, (tank, steeper), is_ratio=False)
    if name == "knee":
        return UncertainPart(name, "reader", std, math.log1p(STEP), curves=(curve, Blend(curve, stretch=1 + STEP)))
    if name == "leak":
        leaky = Blend(curve, leak=tank.immittance_scale / USUAL_Q)
        return UncertainPart(name, "reader", std, 1 / USUAL_Q, curves=(curve, leaky), is_ratio=False)
    if name in (usual := usual_losses(circuit)):
        lossy = replace(tank, **{name: getattr(tank, name) + usual[name]})
        return UncertainPart(
            name, "reader" if name == "Rs1" else "sensor", std, usual[name], (tank, lossy), is_ratio=False
        )
    if name.partition(".")[0] in type(design.spread).model_fields and name != "distribution":
        variation = Variation(name, STEP)
        if variation.is_ratio and (found := parts_of(design, oscillator, [variation])):
            return replace(found[0], std=std)
    raise InputError(f"calibration: this design has no part {name!r} to calibrate. Run `ptspice calibrate` again.")


def usual_losses(circuit: Circuit) -> dict[str, float]:
    """For each coil that the circuit has as lossless, the series resistance at the usual Q."""
    tank = circuit.network
    reactances = {COIL_LOSSES[quality]: size for quality, size in tank.coil_reactances.items()}
    return {name: size / USUAL_Q for name, size in reactances.items() if getattr(tank, name) < size / _LOSSLESS_Q}


def _usual_std(circuit: Circuit, name: str) -> float:
    """A lossless coil's deviation is in ohms."""
    return usual_losses(circuit).get(name) or (_USUAL | WITHOUT_KEY)[name]
