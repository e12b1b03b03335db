"""Whether a part acts as an N-type transistor, and the likely cause if it does not. Call these outside a worker."""

from dataclasses import replace
from itertools import permutations

from ptspice.circuit.translate.pins import TERMINALS, spell
from ptspice.design.quantity import format_quantity
from ptspice.errors import SimulatorError, SimulatorMissingError
from ptspice.spice import device_bench as bench
from ptspice.spice.device_bench import AS_GIVEN, Setup, Transfer
from ptspice.spice.worker import in_worker

# For a part that breaks down at the first Vds tried. The last still turns on a body diode that is the wrong way round.
_LOWER_VDS = (1.5, 0.9)
_LEAST_CURRENT_GAIN = 3.0
_TRIAL_SECONDS = 60.0


def find_working_vds(setup: Setup) -> tuple[Setup, Transfer | None, str | None]:
    """Return the setup in which the part works, and its transfer curve. If there is none, say why as well.

    A pair rests at Vds = Vgs whatever its supply, so a part that only works at a lower Vds is not refused.
    """
    curve, fault = _try_out(setup)
    if fault and curve and curve.turn_off(setup.current) is None:
        for lower in (replace(setup, vds=vds) for vds in _LOWER_VDS if vds < setup.vds):
            if _gain(lower) >= _LEAST_CURRENT_GAIN:
                return lower, *_try_out(lower)
    return setup, curve, fault


def _try_out(setup: Setup) -> tuple[Transfer | None, str | None]:
    """The transfer curve, and why the part does not act as an N-type transistor, if it does not."""
    try:
        curve = in_worker(bench.transfer, setup)
    except SimulatorMissingError:
        raise
    except SimulatorError:
        if cause := _likely_cause(setup):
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
    cause = _likely_cause(setup) or "Check the model, its size and I_tail."
    return curve, f"{setup.transistor.name} {symptom}. {cause}"


def _likely_cause(setup: Setup) -> str | None:
    """Look for a polarity and a pin order in which the part works."""
    part = setup.transistor
    wrong, right = ("a P-channel", "an N-channel") if part.kind == "mos" else ("a PNP", "an NPN")
    p_type = f"It is {wrong} part, and the pair needs {right} one."
    if _gain(replace(setup, polarity=-1)) >= _LEAST_CURRENT_GAIN:
        return p_type
    orders = [order for order in permutations(AS_GIVEN) if order != AS_GIVEN and part.pins]
    for polarity in (1, -1):
        gains = {order: _gain(replace(setup, nodes=order, polarity=polarity)) for order in orders}
        if gains and max(gains.values()) >= _LEAST_CURRENT_GAIN:
            best = max(gains, key=gains.__getitem__)
            true_role = {role: TERMINALS[AS_GIVEN.index(node)] for role, node in zip(TERMINALS, best, strict=True)}
            pins = spell([true_role.get(role, role) for role in part.pins], part.kind)
            return f'The pin order is likely wrong: it works with pins = "{pins}".' if polarity == 1 else p_type
    return None


def _gain(setup: Setup) -> float:
    try:
        return in_worker(bench.transfer, setup, timeout=_TRIAL_SECONDS).current_gain(setup.current)
    except SimulatorError:
        # A wrong connection may well have no operating point.
        return 0.0
