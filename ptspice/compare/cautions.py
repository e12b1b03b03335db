"""Warnings: what a passing result does not show."""

from ptspice.circuit.built_in import Pair, ParallelPair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.reader import Stress
from ptspice.design.quantity import format_quantity
from ptspice.solve.point import Point
from ptspice.spice.render import RELAXED

LEAST_HEADROOM = 0.2
"""The volts that a real current source needs across it."""
_THIN_MARGIN = 1.5


def cautions(circuit: Circuit, point: Point) -> list[str]:
    found = stress_cautions(circuit, point)
    if point.plan and point.plan.tolerances == RELAXED:
        found.append("ngspice converged only with relaxed tolerances, so the amplitude may read up to 0.1% low.")
    if point.skipped:
        found.append(
            f"A bias network has a time constant of {format_quantity(point.skipped, 's', 2)}. SPICE moved it to its "
            "final value instead of waiting, so there is no settling time, and a slow pulsing of the amplitude would "
            "not show."
        )
    if point.theory and point.rungs["spice"].status == "settled":
        if 1 < (margin := point.theory.startup_margin) < _THIN_MARGIN:
            found.append(f"The gain is only {margin:.2f} times what start-up needs, so a weaker part may not start.")
        if point.theory.method == "failed" and point.rungs["harmonic_balance"].amplitude:
            found.append(
                "Harmonic balance did not converge with ngspice in the loop, so it rests on static curves and may "
                "be some percent off. Trust the spice rung."
            )
        if len(point.theory.stable_states) > 1:
            found.append(_two_modes(circuit, point))
    return found


def mode_taken(point: Point) -> str | None:
    """Which of two stable modes SPICE took, "low" or "high". None if there is no choice."""
    states, frequency = point.theory.stable_states if point.theory else (), point.top.frequency
    if len(states) < 2 or frequency is None:
        return None
    low, high = (abs((state.frequency or 0) - frequency) for state in (states[0], states[-1]))
    return "low" if low <= high else "high"


def _two_modes(circuit: Circuit, point: Point) -> str:
    assert point.theory
    taken = mode_taken(point)
    other = point.theory.stable_states[-1 if taken == "low" else 0]
    where = f"{format_quantity(other.amplitude or 0, circuit.unit)} and {format_quantity(other.frequency or 0, 'Hz')}"
    return (
        f"Two modes are stable. SPICE took the {taken} one, which is the one compared; a moving sensor may reach the "
        f"other, at {where}."
    )


def stress_cautions(circuit: Circuit, point: Point) -> list[str]:
    return _beyond_limits(circuit, point.stress)


def swing_cautions(circuit: Circuit, amplitude: float) -> list[str]:
    """`stress_cautions` from an amplitude alone: a large swing stands across each transistor, above the tail."""
    if not isinstance(circuit.reader, ParallelPair):
        return []
    return _beyond_limits(circuit, Stress(circuit.reader.V_dd - amplitude / 2, amplitude, amplitude))


def _beyond_limits(circuit: Circuit, stress: Stress | None) -> list[str]:
    if stress is None:
        return []
    found, reader = [], circuit.reader
    if stress.headroom < LEAST_HEADROOM:
        ideal = isinstance(reader, Pair) and reader.tail == "ideal"
        effect = (
            "an ideal tail hides this, but a real one would collapse" if ideal else "a real one no longer holds I_tail"
        )
        found.append(
            f"The tail has no headroom: it falls to {format_quantity(stress.headroom, 'V', 2)}, and {effect}. "
            "Raise the supply or lower I_tail."
        )
    if (transistor := circuit.transistor) is None:
        return found
    for name, seen, rating in (("Vgs", stress.vgs, transistor.max_vgs), ("Vds", stress.vds, transistor.max_vds)):
        if rating is not None and seen > rating:
            found.append(f"{name} reaches {seen:.3g} V, past the part's rating of {rating:g} V. Lower I_tail.")
    return found
