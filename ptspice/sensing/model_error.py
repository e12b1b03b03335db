"""Checking an estimate in SPICE, since a readout by harmonic balance is only as exact as harmonic balance.

A built-in pair is first read by its static curves, which are quick to bench. They misread if the pair lags or
saturates. Where SPICE shows that, and that the port bench reads better, the curve comes from there, like a netlist's.
"""

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ptspice.arrays import evenly_picked
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint
from ptspice.compare.warnings import swing_warnings
from ptspice.errors import SimulatorError
from ptspice.sensing.board.model import BoardModel
from ptspice.sensing.board.prior import with_port_curve
from ptspice.sensing.estimate import Candidate, Estimate
from ptspice.sensing.invert import Capacitance, Inverter
from ptspice.sensing.readings import Readings
from ptspice.solve.oscillator import Oscillator, evaluate
from ptspice.solve.solution import Job
from ptspice.spice.worker import in_worker
from ptspice.theory.modes import opposite_modes

_MOST_READINGS = 4
_MOST_CYCLES = 600
# What theory may miss of R2 before a better curve is benched. A calibration takes up most of a small miss.
NOTABLE_MISS, _NOTABLE_IF_CALIBRATED = 1.5e-3, 3e-3
# Every reading of a design asks about the same corners.
_solved = functools.lru_cache(maxsize=64)(in_worker)


def pair_misreads(design: Design, places: Sequence[OperatingPoint], calibrated: bool = False) -> bool:
    """Whether a built-in pair's static curves misread SPICE at these points, and its port bench does better."""
    oscillator = Oscillator(design.board(), "fine", design.run.timeout)
    if oscillator.source != "pair" or design.calibration:
        return False
    static = BoardModel.uncalibrated(oscillator.circuit.network, oscillator.curve, ())

    def miss(board: BoardModel, at: OperatingPoint) -> float:
        if (reading := _simulated(design, at.of(oscillator.circuit), None)) is None:
            return 0.0
        measured = Readings.of([reading]).measured(board, design.noise, [[0]])
        (found,) = Inverter(board, design.noise, (at.R2 / 2, 2 * at.R2)).at_capacitance(measured, Capacitance())
        return 1.0 if found.status == "impossible" else abs((found.R2 or at.R2) / at.R2 - 1)

    misses = [miss(static, at) for at in places]
    if max(misses) <= (_NOTABLE_IF_CALIBRATED if calibrated else NOTABLE_MISS):
        return False
    port = with_port_curve(static, design)
    return sum(miss(port, at) for at in places) < sum(misses)


def with_model_error(
    design: Design, board: BoardModel, readings: Readings, estimates: list[Estimate]
) -> tuple[list[Estimate], float]:
    """Simulate the sensors with the least and the most swing, and read those back. What is missed widens the ±.

    The second result is the larger miss of R2. It is infinite if SPICE and theory have nothing in common.
    """
    circuit = design.board()

    def swing(estimate: Estimate) -> float:
        return max(float(readings.amplitude[row]) for row in estimate.rows)

    good = sorted((estimate for estimate in estimates if estimate.R2), key=swing)
    if circuit.reader.shape(circuit.network):
        return estimates, 0.0
    if not good:
        plausible = [each for each in estimates if 0 < swing(each) < 2 * circuit.reader.V_dd]
        return estimates, math.inf if any(each.status == "impossible" for each in plausible) else 0.0
    if swing(good[-1]) > 2 * circuit.reader.V_dd and circuit.transistor:
        doubts = [
            *swing_warnings(circuit, swing(good[-1])),
            "No such reader swings that far. Are the amplitudes in volts?",
        ]
        return [replace(estimate, warnings=(*estimate.warnings, *doubts)) for estimate in estimates], 0.0
    ends = list(dict.fromkeys([good[0], good[-1]]))
    read = [_read_back(design, board, readings, estimate) for estimate in ends]
    for end, again in zip(ends, read, strict=True):
        if again and again.status == "ambiguous" and not readings.both[end.rows[0]]:
            # These readings are all but the same as the user's, so the first search missed the rival.
            doubled = replace(again, sensor=end.sensor, rows=end.rows)
            estimates = [doubled if estimate is end else estimate for estimate in estimates]
    errors = [
        again.R2 / end.R2 - 1 if again and again.R2 and end.R2 else math.inf
        for end, again in zip(ends, read, strict=True)
    ]
    if math.inf in errors:
        doubt = "SPICE does not confirm this sensor, so the error may be far more than ±. Run `ptspice verify` on it."
        return [replace(each, warnings=(*each.warnings, doubt)) if each.R2 else each for each in estimates], math.inf
    between = np.interp([swing(estimate) for estimate in estimates], [swing(end) for end in ends], errors)
    worst, alone = max(map(abs, errors)), len(good) == 1 and not readings.both[good[0].rows[0]]
    pairs = zip(estimates, between.tolist(), strict=True)
    return [_judged(each, error, worst, design, alone) for each, error in pairs], worst


def _read_back(design: Design, board: BoardModel, readings: Readings, found: Estimate) -> Estimate | None:
    """The estimate from SPICE's own readings of this sensor, if it gives any."""
    assert found.R2 and found.C2
    places = sorted(zip(found.k, found.rows, strict=True))
    sensors = [places[index] for index in evenly_picked(len(places), _MOST_READINGS)]
    simulated = []
    for k, row in sensors:
        sensor = design.board().with_values(R2=found.R2, k=k or 0.0).with_values(C2=found.C2)
        if (reading := _simulated(design, sensor, float(readings.frequency[row]))) is None:
            return None
        simulated.append(reading)
    # SPICE's board has not drifted.
    board = board.undrifted
    measured = Readings.of(simulated).measured(board, design.noise, [range(len(simulated))])
    own = Capacitance(math.log(found.C2 / board.network.with_sensor(found.R2, board.network.k).C2))
    finds_C2 = len(simulated) > 1 and found.R2_by_C2 is None
    return Inverter.of(board, design).together(measured, None if finds_C2 else own)[0]


def _simulated(design: Design, circuit: Circuit, near: float | None) -> tuple[float, float] | None:
    job = Job(circuit, ("spice",), round(min(design.run.max_cycles, _MOST_CYCLES)), cold=False)
    # Shooting is quicker and surer, but gives the mode of a cold start.
    for each in [job] + [replace(job, near=near)] * bool(near):
        with contextlib.suppress(SimulatorError):
            spice = _solved(evaluate, each, timeout=design.run.timeout).top
            if (
                spice.amplitude
                and spice.frequency
                and not (near and opposite_modes(circuit.network, near, spice.frequency))
            ):
                return spice.amplitude, spice.frequency
    return None


def _judged(estimate: Estimate, error: float, worst: float, design: Design, simulated: bool) -> Estimate:
    if not (estimate.R2 and estimate.C2 and estimate.R2_std):
        return estimate
    # The miss corrects only the very reading that was simulated. Between two such readings it is a rough guide.
    R2 = estimate.R2 / (1 + error) if simulated and abs(error) > NOTABLE_MISS else estimate.R2
    if (error := abs(error)) * R2 < estimate.R2_std / 2 and error <= design.noise.max_std / 2:
        return replace(estimate, R2=R2)
    missed = (
        f"Theory is not exact for this reader at this swing: on SPICE's own readings it misses R2 by up to {worst:.2%}."
    )
    # A large miss is no measure of itself: it was found at the wrong sensor, and may be far larger at the right one.
    if error > design.noise.max_std / 2:
        rival = Candidate(estimate.R2, estimate.C2, tuple(k or 0.0 for k in estimate.k))
        reason = f"{missed} By theory alone, {rival}. `ptspice verify` on that says what to change."
        return Estimate("unconfirmed", reason, estimate.sensor, estimate.rows, candidates=(rival,))
    warning = f"{missed} That is counted into the ± of R2 as one standard deviation."
    std = math.hypot(estimate.R2_std, error * estimate.R2)
    return replace(estimate, R2=R2, R2_std=std, warnings=(*estimate.warnings, warning))
