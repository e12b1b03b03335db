"""A design's transistor on its own, and what it means for the design's start-up."""

from dataclasses import dataclass
from pathlib import Path

from ptspice.circuit.design import Design
from ptspice.circuit.transistor import Transistor
from ptspice.circuit.translate.files import find_part
from ptspice.design.choices import BUILT_IN_MODELS
from ptspice.design.quantity import format_quantity
from ptspice.errors import SimulatorError
from ptspice.solve.advice_jobs import least_tail_current
from ptspice.spice.characterise import Characteristics, characterise, least_real_current
from ptspice.spice.worker import in_worker, simulator_version


@dataclass(frozen=True, repr=False, eq=False)
class Appraisal:
    design: Design
    _transistor: Transistor
    vds: float
    _characteristics: Characteristics
    least_I_tail: float | None
    warnings: tuple[str, ...]
    ngspice_version: str


def with_suitable_gain(design: Design) -> Design:
    """Set `gain` to the kind of transistor that the design's model is."""
    asked = design.transistor_kind
    kind = BUILT_IN_MODELS.get(design.model_in_use)
    if kind is None:
        kind = find_part(Path(design.model), asked, design.device, design.corner)[1].kind
    return design.replace(gain=kind or asked or "mos")


def appraise(design: Design, vds: float) -> Appraisal:
    design = with_suitable_gain(design)
    circuit = design.board()
    transistor = circuit.transistor
    assert transistor
    found = characterise(transistor, design.I_tail / 2, design.temperature, vds, design.V_dd)
    warnings = [*transistor.warnings, *found.warnings]
    if found.in_pair and found.in_pair.vgs >= design.V_dd:
        warnings.append(
            f"{transistor.name} needs {format_quantity(found.in_pair.vgs, 'V', 3)} of drive, which leaves the tail "
            f"nothing of V_dd = {format_quantity(design.V_dd, 'V')}. Raise V_dd, or choose a lower threshold."
        )
    least = None
    try:
        if not found.fault:
            least = in_worker(least_tail_current, circuit, timeout=design.run.timeout)
            warnings += [] if least else ["No I_tail was found at which this part starts the circuit."]
    except SimulatorError as error:
        warnings.append(f"The least I_tail that starts could not be found: {error}")
    if least and found.in_pair and transistor.kind == "mos":
        real = 2 * least_real_current(transistor, least / 2, design.temperature, found.in_pair.vds)
        if real > least:
            warnings.append(
                f"The model starts at I_tail = {format_quantity(least, 'A', 3)}, but only with a gm above Id·q/kT, "
                f"which no transistor has. No real pair starts under {format_quantity(real, 'A', 3)}."
            )
            # The built-in square law is the paper's ideal device, and stands for no real part.
            least = least if transistor.built_in else real
    return Appraisal(design, transistor, vds, found, least, tuple(warnings), simulator_version())
