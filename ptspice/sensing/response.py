"""The reader's response to a step of R2: the oscillator alone, and then what each part of its front end costs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.region import spec_region
from ptspice.compare.warnings import swing_warnings
from ptspice.design.quantity import format_quantity
from ptspice.design.sensing import FrontEnd
from ptspice.errors import InputError
from ptspice.sensing.board.model import BoardModel
from ptspice.sensing.board.prior import with_port_curve
from ptspice.sensing.board.stored import board_of
from ptspice.sensing.detector import DetectorCurve
from ptspice.sensing.model_error import pair_misreads
from ptspice.sensing.readings import Readings, raw_units
from ptspice.sensing.solve import read_board, with_buffer
from ptspice.sensing.stepping import StepRun, run_step, run_with_front_end
from ptspice.spice.worker import borrow_worker
from ptspice.theory.modes import opposite_modes

PAPER_STEP = 302.0, 477.0


@dataclass(frozen=True)
class Sample:
    """One reading as the microcontroller has it."""

    detector: float
    """Volts at the ADC."""
    adc_code: int
    count: int
    amplitude: float
    """What the code stands for, by the detector's calibration."""
    frequency: float
    R2_per_code: float | None
    """The relative change of R2 for one more ADC code."""
    R2_per_count: float | None


@dataclass(frozen=True, repr=False, eq=False)
class StepData:
    design: Design
    R2: tuple[float, float]
    """Before and after the step."""
    ngspice_version: str
    _circuit: Circuit
    _bare: StepRun
    _whole: StepRun | None = None
    read: dict[str, tuple[float | None, ...]] = field(default_factory=dict)
    """R2 as it is read before and after the step, at each point along the reader."""
    sampled: tuple[Sample, ...] = ()
    """What the microcontroller reads before and after."""
    warnings: tuple[str, ...] = ()


def respond(design: Design, final: float, bare: bool) -> StepData:
    circuit, most, timeout = design.board(), round(design.run.max_cycles), design.run.timeout
    with borrow_worker() as worker:
        alone, whole = worker.call(run_step, circuit, final, most, timeout=timeout), None
        version, left_out = worker.ngspice_version, []
        if alone.before.amplitude and alone.after.amplitude and not (bare or circuit.network.series_reader):
            start = alone.plan, -float(alone.time[0]), [alone.before.amplitude, alone.after.amplitude]
            try:
                whole = worker.call(run_with_front_end, circuit, final, most, design.front_end, *start, timeout=timeout)
            except InputError as error:  # the oscillator's result stands without it
                left_out.append(f"The front end was left out. {error}")
        response = StepData(design, (design.R2, final), version, circuit, alone, whole)
    if circuit.reader.follows_sensor:
        response = _read_back(response)
    return replace(response, warnings=(*left_out, *_warnings(response, bare)))


def quantise(front: FrontEnd, volts: float, frequency: float) -> tuple[int, int]:
    """The ADC's code, and the divided clock's edges in one gate time."""
    code = min(max(round(volts / raw_units(front)[0]), 0), 2 ** round(front.adc_bits) - 1)
    return code, math.floor(frequency * front.gate_time / front.divider)


def _read_back(response: StepData) -> StepData:
    alone, whole, design = response._bare, response._whole, response.design
    plain = board_of(design, {})
    if pair_misreads(design, spec_region(design).corners):
        plain = with_port_curve(plain, design)
    read = {
        "oscillator": _resistances(plain, design, [(m.amplitude, m.frequency) for m in (alone.before, alone.after)])
    }
    if whole is None or whole.detected is None or whole.detected.settling_time is None:
        return replace(response, read=read)
    buffered, calibration = with_buffer(plain, design.front_end), whole.detected.calibration
    tank = [(m.amplitude, m.frequency) for m in (whole.before, whole.after)]
    detected = [(whole.detected.before, whole.before.frequency), (whole.detected.after, whole.after.frequency)]
    samples = tuple(_sample(buffered, design, calibration, volts, hertz or 0.0) for volts, hertz in detected)
    read |= {
        "buffer_ignored": _resistances(plain, design, tank),
        "buffer": _resistances(buffered, design, tank),
        "detector": _resistances(
            buffered, design, [(calibration.amplitude(volts), hertz) for volts, hertz in detected]
        ),
        "microcontroller": _resistances(buffered, design, [(each.amplitude, each.frequency) for each in samples]),
    }
    return replace(response, read=read, sampled=samples)


def _sample(board: BoardModel, design: Design, calibration: DetectorCurve, volts: float, frequency: float) -> Sample:
    (code, count), (one_code, one_count) = quantise(design.front_end, volts, frequency), raw_units(design.front_end)
    # The true count lies somewhere within the next one, so firmware adds a half.
    decoded = [
        (calibration.amplitude((code + codes) * one_code), (count + counts + 0.5) * one_count)
        for codes, counts in ((0, 0), (1, 0), (0, 1))
    ]
    here, *others = _resistances(board, design, decoded)
    per_code, per_count = (abs(other / here - 1) if here and other else None for other in others)
    return Sample(volts, code, count, *decoded[0], per_code, per_count)


def _resistances(board: BoardModel, design: Design, rows: Sequence[Sequence[float | None]]) -> tuple[float | None, ...]:
    """None for a run that has no amplitude or no frequency."""
    readings = Readings.of([[max(value or 0.0, 0.0) for value in row] for row in rows])
    return tuple(each.R2 for each in read_board(board, design, readings))


def _warnings(response: StepData, bare: bool) -> list[str]:
    warnings, front, tank = [], response.design.front_end, response._circuit.network
    before, after = response._bare.before.frequency, response._bare.after.frequency
    if before and after and opposite_modes(tank, before, after):
        warnings.append("The step moves the oscillator to its other mode.")
    warnings += swing_warnings(
        response._circuit, max(m.amplitude or 0.0 for m in (response._bare.before, response._bare.after))
    )
    if tank.series_reader and not bare:
        warnings.append("The front end senses the voltage across a parallel reader, so it was left out.")
    if response._whole and response._whole.detected and response._whole.detected.clipped:
        warnings.append("The buffer reaches its rails, so the detector misreads. Lower front_end.buffer_gain.")
    if any(sample.detector > front.adc_reference for sample in response.sampled):
        full = format_quantity(front.adc_reference, "V")
        warnings.append(f"The detector passes the ADC's full scale of {full}. Raise front_end.adc_reference.")
    if response._bare.after.amplitude and any(None in pair for pair in response.read.values()):
        warnings.append("A dash marks a reading that does not fix R2; `ptspice readout` on it says why.")
    return warnings
