"""Why a run gave no amplitude, and what to change."""

from ptspice.circuit.built_in import Pair, SeriesPair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.compare.cautions import LEAST_HEADROOM
from ptspice.design.quantity import format_quantity
from ptspice.solve.point import Point
from ptspice.theory.modes import real_modes
from ptspice.theory.network import lossless

_MOSTLY_LOSS = 3.0  # times the gain that lossless coils would need


def why_no_reading(circuit: Circuit, point: Point, least_current: float | None, max_cycles: float) -> str:
    assert point.theory
    margin = point.theory.startup_margin
    if point.status == "multi-tone":
        return "Two modes run at once and beat. Change C1 by a few percent, so that one of them needs less gain."
    if _latches(circuit, point):
        return "The circuit has latched: the pair holds a steady voltage across the reader coil. Lower Rs1."
    if margin <= 1:
        return _why_no_start(circuit, point, max(margin, 0.0), least_current)
    if point.status == "no-oscillation":
        return (
            f"The gain is {margin:.1f} times what start-up needs, yet SPICE does not oscillate: the pair has lost its "
            "bias. Check the device model and the supply."
        )
    if margin < 1.1:
        return f"The gain is only {margin:.3f} times what start-up needs, so it settles very slowly. Raise I_tail."
    assert point.trace and point.plan
    if (cycles := point.trace.time[-1] * point.plan.frequency) < 0.98 * max_cycles:
        return (
            f"The Q is so high that {cycles:,.0f} cycles, the most that one transient can hold at this swing, are too "
            "few. Give the coils their real loss (Rs1, Rs2), or let `ptspice sweep` go straight to the steady state."
        )
    return "The run did not settle in time. A high Q or two rival modes settle slowly: raise run.max_cycles."


def _latches(circuit: Circuit, point: Point) -> bool:
    if (
        circuit.network.series_reader
        or not circuit.reader.balanced_at_rest
        or point.end is None
        or point.status != "no-oscillation"
    ):
        return False
    return abs(point.end.state[0]) > 10 * circuit.reader.kick


def _why_no_start(circuit: Circuit, point: Point, margin: float, least: float | None) -> str:
    pair, tank = circuit.reader, circuit.network
    if not pair.I_tail:
        return f"The reader's gain is {margin:.0%} of what start-up needs. Raise its bias current, or lower the loss."
    share = f"at I_tail = {format_quantity(pair.I_tail, 'A')} the gain is {margin:.0%} of what start-up needs"
    if least and least < pair.I_tail:
        return f"Too much tail current for this transistor: {share}. It starts from about {_amperes(least)}."
    if isinstance(pair, Pair) and pair.tail == "mirror" and point.stress and point.stress.headroom < LEAST_HEADROOM:
        return f"The supply is too low for the mirror to pass its current: {share}. Raise V_dd."
    remedy = f"It starts from about {_amperes(least)}; allow twice that." if least else "No current up to 1 A will do."
    if (factor := _needed_gain(tank) / _needed_gain(lossless(tank))) > _MOSTLY_LOSS:
        remedy += f" Coil loss makes it need {factor:.2g} times the gain: check Rs1 and Rs2."
    if isinstance(pair, SeriesPair):
        remedy += " A larger R_load also adds gain."
    return f"Too little tail current: {share}. {remedy}"


def _needed_gain(tank: Network) -> float:
    return min((mode.gain for mode in real_modes(tank)), default=1e3)


def _amperes(current: float) -> str:
    return format_quantity(current, "A", 2)
