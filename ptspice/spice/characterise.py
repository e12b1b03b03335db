"""What a transistor does at a bias, and what about that is implausible. Call these outside a worker."""

import re
from dataclasses import dataclass, replace
from itertools import permutations

from ptspice.circuit.transistor import Transistor
from ptspice.circuit.translate.pins import TERMINALS, spell
from ptspice.design.quantity import format_quantity
from ptspice.errors import SimulatorError, SimulatorMissingError
from ptspice.spice import device_bench as bench
from ptspice.spice.device_bench import AS_GIVEN, Bias, Capacitances, Setup, Transfer
from ptspice.spice.worker import Worker, borrow_worker

DEFAULT_VDS = 3.0

_TIMEOUT = 60.0
_LEAST_CURRENT_GAIN = 3.0
_VOLTS_PER_KELVIN = 8.617333e-5
# No packaged transistor has less.
_LEAST_CAPACITANCE = 0.05e-12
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
    """At DEFAULT_VDS, through a resistor that limits the current."""
    warnings: list[str]


def characterise(transistor: Transistor, drain_current: float, temperature: float, vds: float) -> Characteristics:
    setup = Setup(transistor, drain_current, temperature, vds)
    with borrow_worker() as worker:
        curve, fault = _try_out(worker, replace(setup, vds=DEFAULT_VDS))
        if fault:
            return Characteristics(None, None, None, curve, [fault])
        in_pair = worker.call(bench.pair_bias, replace(setup, vds=DEFAULT_VDS), timeout=_TIMEOUT)
        at_vds = worker.call(bench.bias, setup, timeout=_TIMEOUT)
        capacitances, messages = worker.call(bench.capacitances, transistor, temperature, vds, timeout=_TIMEOUT)
    remarks = dict.fromkeys(_PREAMBLE.sub("", message) for message in messages if _ABOUT_PARAMETERS.search(message))
    warnings = [f"ngspice does not take the model as written: {remark.rstrip('.')}." for remark in remarks]
    warnings += _doubts_of_bias(setup, at_vds) + _doubts_of_capacitance(transistor, capacitances)
    return Characteristics(in_pair, at_vds, capacitances, curve, warnings)


def _doubts_of_bias(setup: Setup, bias: Bias | None) -> list[str]:
    name, current = setup.transistor.name, format_quantity(setup.current, "A")
    if bias is None or setup.transistor.kind != "mos":
        return []
    if bias.vgs <= 0:
        return [
            f"{name} is a depletion part: it passes {current} at Vgs = {bias.vgs:.2f} V. A cross-coupled pair rests "
            "at Vds = Vgs, where such a part has little gain."
        ]
    limit = setup.current / (_VOLTS_PER_KELVIN * (setup.temperature + 273.15))
    if bias.gm > limit:
        return [
            f"{name} has gm = {format_quantity(bias.gm, 'S', 3)} at {current}, but no transistor exceeds Id·q/kT = "
            f"{format_quantity(limit, 'S', 3)}. The model is not made for so small a current, and a real pair will "
            "need more I_tail to start."
        ]
    return []


def _doubts_of_capacitance(transistor: Transistor, capacitances: Capacitances) -> list[str]:
    missing = [name.capitalize() for name, value in vars(capacitances).items() if value < _LEAST_CAPACITANCE]
    if missing in ([], ["Crss"]):
        return []
    return [
        f"{transistor.name} has almost no capacitance ({', '.join(missing)} below "
        f"{format_quantity(_LEAST_CAPACITANCE, 'F')}). A real part detunes the reader, and this model will not show it."
    ]


def _try_out(worker: Worker, setup: Setup) -> tuple[Transfer | None, str | None]:
    """The transfer curve, and why the part does not act as an N-type transistor, if it does not."""
    try:
        curve = worker.call(bench.transfer, setup, timeout=_TIMEOUT)
    except SimulatorMissingError:
        raise
    except SimulatorError:
        if cause := _likely_cause(worker, setup):
            return None, f"{setup.transistor.name} cannot be simulated as connected. {cause}"
        raise
    if curve.current_gain(setup.current) >= _LEAST_CURRENT_GAIN:
        return curve, None
    wanted = format_quantity(setup.current, "A")
    if curve.turn_off(setup.current) is None:
        symptom = "never turns off"
    elif curve.crossing(setup.current) is None:
        most = format_quantity(max(float(curve.drain_current[curve.turn_off(setup.current) :].max()), 0), "A", 2)
        symptom = (
            f"passes no current to speak of (at most {most} with {bench.MAX_DRIVE:g} V of drive, against {wanted})"
        )
    else:
        symptom = f"has no current gain at {wanted}"
    cause = _likely_cause(worker, setup) or "Check the model, its size and I_tail."
    return curve, f"{setup.transistor.name} {symptom}. {cause}"


def _likely_cause(worker: Worker, setup: Setup) -> str | None:
    """Look for a polarity and a pin order in which the part works."""
    part = setup.transistor
    wrong, right = ("a P-channel", "an N-channel") if part.kind == "mos" else ("a PNP", "an NPN")
    p_type = f"It is {wrong} part, and the pair needs {right} one."
    if _gain(worker, replace(setup, polarity=-1)) >= _LEAST_CURRENT_GAIN:
        return p_type
    orders = [order for order in permutations(AS_GIVEN) if order != AS_GIVEN and part.pins]
    for polarity in (1, -1):
        gains = {order: _gain(worker, replace(setup, nodes=order, polarity=polarity)) for order in orders}
        if gains and max(gains.values()) >= _LEAST_CURRENT_GAIN:
            best = max(gains, key=gains.__getitem__)
            true_role = {role: TERMINALS[AS_GIVEN.index(node)] for role, node in zip(TERMINALS, best, strict=True)}
            pins = spell([true_role.get(role, role) for role in part.pins], part.kind)
            return f'The pin order is likely wrong: it works with pins = "{pins}".' if polarity == 1 else p_type
    return None


def _gain(worker: Worker, setup: Setup) -> float:
    try:
        return worker.call(bench.transfer, setup, timeout=_TIMEOUT).current_gain(setup.current)
    except SimulatorError:
        # A wrong connection may well have no operating point.
        return 0.0
