"""What a transistor does at a bias, and what about that is implausible. Call these outside a worker."""

import math
import re
from dataclasses import dataclass, replace

from ptspice.circuit.flat_netlist import FlatNetlist
from ptspice.circuit.transistor import Transistor
from ptspice.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS
from ptspice.design.quantity import format_quantity
from ptspice.errors import SimulatorError
from ptspice.spice import device_bench as bench
from ptspice.spice.device_bench import Bias, Capacitances, Setup, Transfer
from ptspice.spice.device_trial import find_working_vds
from ptspice.spice.worker import in_worker

DEFAULT_VDS = 3.0

# No packaged transistor has less.
_LEAST_CAPACITANCE = 0.05e-12
# With the gate this far above the drain, no real Crss is anywhere near so many times Ciss.
_FORWARD_VOLTS, _RUNAWAY = 0.1, 100.0
# A MOSFET that passes less takes no part in the gain.
_OFF = 1e-6
_PREAMBLE = re.compile(r"^warning: *(\S*vendor_model\d+: *)?", re.I)
_ABOUT_PARAMETERS = re.compile(r"unrecognized parameter|ignored|limited to|too large|too small", re.I)


@dataclass(frozen=True)
class Characteristics:
    """A part that does not act as an N-type transistor has no figures, only a warning that says why."""

    in_pair: Bias | None
    """With Vds = Vgs, as in a cross-coupled pair at rest."""
    at_vds: Bias | None
    capacitances: Capacitances | None
    transfer: Transfer | None
    """Through a resistor that limits the current."""
    warnings: list[str]
    fault: str | None = None
    """Why the part cannot be used in a pair, if it cannot. The warnings hold this too."""


def characterise(
    transistor: Transistor, drain_current: float, temperature: float, vds: float | None, supply: float = math.inf
) -> Characteristics:
    """Try the part out at no more than the `supply`. Its figures are for `vds`, or else for the Vds of that trial."""
    cautions = [caution for caution in transistor.cautions if caution.applies(temperature)]
    if fatal := [caution.warning for caution in cautions if caution.fatal]:
        return Characteristics(None, None, None, None, fatal, fatal[0])
    first = Setup(transistor, drain_current, temperature, min(DEFAULT_VDS, supply))
    working, curve, fault = find_working_vds(first)
    if fault:
        return Characteristics(None, None, None, curve, [fault], fault)
    setup = replace(working, vds=vds or working.vds)
    in_pair, at_vds = in_worker(bench.pair_bias, working), in_worker(bench.bias, setup)
    capacitances, messages = in_worker(bench.capacitances, transistor, temperature, setup.vds)
    runaway = _runaway_capacitance(setup, capacitances)
    # In a part that conducts at Vgs = 0, a delay of its current can pass for a negative capacitance.
    if at_vds and at_vds.vgs > 0 and (fault := _negative_capacitance(setup, capacitances)):
        return Characteristics(None, None, None, curve, [fault], fault)
    remarks = dict.fromkeys(_PREAMBLE.sub("", message) for message in messages if _ABOUT_PARAMETERS.search(message))
    warnings = [caution.warning for caution in cautions]
    warnings += [f"ngspice does not take the model as written: {remark.rstrip('.')}." for remark in remarks]
    if working != first:
        warnings.append(
            f"{transistor.name} does not turn off at Vds = {first.vds:g} V, as if it broke down, but works at "
            f"{working.vds:g} V. Keep the voltage across it within its rating."
        )
    warnings += _doubts_of_bias(setup, at_vds) + _doubts_of_capacitance(transistor, capacitances)
    return Characteristics(in_pair, at_vds, capacitances, curve, warnings + ([runaway] if runaway else []), runaway)


def least_real_current(transistor: Transistor, drain_current: float, temperature: float, vds: float) -> float:
    """The least current at which a real transistor has the gm that the model has at `drain_current`: gm·kT/q."""
    found = in_worker(bench.bias, Setup(transistor, drain_current, temperature, vds))
    return found.gm * _thermal_voltage(temperature) if found else 0.0


def doubts_of_netlist(netlist: FlatNetlist) -> list[str]:
    """Name the MOSFET whose gm at rest is furthest above what physics allows, if any is."""
    try:
        found = in_worker(bench.mosfets_at_rest, netlist)
    except SimulatorError:
        return []  # the run itself will say what is wrong
    ranked = [(gm / current, label, gm, current) for label, (current, gm) in found.items() if current > _OFF]
    return _doubts_of_gm(*max(ranked)[1:], netlist.temperature) if ranked else []


def _thermal_voltage(temperature: float) -> float:
    return VOLTS_PER_KELVIN * (temperature + ZERO_CELSIUS)


def _doubts_of_bias(setup: Setup, bias: Bias | None) -> list[str]:
    name, current = setup.transistor.name, format_quantity(setup.current, "A")
    if bias is None or setup.transistor.kind != "mos":
        return []
    if bias.vgs <= 0:
        return [
            f"{name} is a depletion part: it passes {current} at Vgs = {bias.vgs:.2f} V. A cross-coupled pair rests "
            "at Vds = Vgs, where such a part has little gain."
        ]
    return _doubts_of_gm(name, bias.gm, setup.current, setup.temperature)


def _doubts_of_gm(name: str, gm: float, current: float, temperature: float) -> list[str]:
    limit = current / _thermal_voltage(temperature)
    if gm <= limit:
        return []
    return [
        f"{name} has gm = {format_quantity(gm, 'S', 3)} at {format_quantity(current, 'A')}, but no transistor exceeds "
        f"Id·q/kT = {format_quantity(limit, 'S', 3)}. The model is not made for so small a current, and a real "
        "circuit will need more to start."
    ]


def _negative_capacitance(setup: Setup, capacitances: Capacitances) -> str | None:
    name, least = min(("Ciss", capacitances.ciss), ("Coss", capacitances.coss), key=lambda pair: pair[1])
    if least > -_LEAST_CAPACITANCE:
        return None
    return (
        f"{setup.transistor.name} has a negative capacitance, which no real part has: {name} = "
        f"{format_quantity(least, 'F', 3)} at Vds = {setup.vds:g} V and {setup.temperature:g} °C. Try the temperature "
        "that the model was fitted at, usually 27 °C, or use another model."
    )


def _runaway_capacitance(setup: Setup, off: Capacitances) -> str | None:
    """Datasheets stop at Vds = Vgs, and so do some models. A pair swings past that in every cycle."""
    part = setup.transistor
    try:
        crss = in_worker(bench.capacitances, part, setup.temperature, -_FORWARD_VOLTS)[0].crss
    except SimulatorError:
        return None
    if abs(crss) < _RUNAWAY * max(off.ciss, 1e-12):
        return None
    gate, drain = ("gate", "drain") if part.kind == "mos" else ("base", "collector")
    return (
        f"{part.name} has a {gate}-{drain} capacitance of {format_quantity(crss, 'F', 3)} once its {gate} is "
        f"{_FORWARD_VOLTS:g} V above its {drain}, as it is in every cycle of a cross-coupled pair. No real part has: "
        "the usual cause is a diode in the model whose VJ is near zero. Use another model, or give that diode a "
        "VJ of 0.3 V or more and a CJO that fits the datasheet."
    )


def _doubts_of_capacitance(transistor: Transistor, capacitances: Capacitances) -> list[str]:
    missing = [name.capitalize() for name, value in vars(capacitances).items() if abs(value) < _LEAST_CAPACITANCE]
    if missing in ([], ["Crss"]):
        return []
    return [
        f"{transistor.name} has almost no capacitance ({', '.join(missing)} below "
        f"{format_quantity(_LEAST_CAPACITANCE, 'F')}). A real part detunes the reader, and this model will not show it."
    ]
