"""Warnings: what a passing result does not show."""

import re

from ptspice.circuit.built_in import Pair, ParallelPair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.reader import Stress
from ptspice.design.quantity import format_quantity
from ptspice.solve.point import Point
from ptspice.solve.rung import Rung
from ptspice.spice.render import RELAXED
from ptspice.theory.modes import same_mode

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
    if "spice" in point.rungs and point.status == "settled" and (known := point.theory or point.outline):
        if 1 < (margin := known.startup_margin) < _THIN_MARGIN:
            found.append(f"The gain is only {margin:.2f} times what start-up needs, so a weaker part may not start.")
        balance = point.rungs.get("harmonic_balance")
        if point.theory and point.theory.method == "failed" and balance and balance.amplitude:
            found.append(
                "Harmonic balance did not converge with ngspice in the loop, so it rests on static curves and may "
                "be some percent off. Trust the spice rung."
            )
        if mode_predicted(circuit, point) is False:
            found.append(_other_mode(point))
        if mode_taken(point):
            found.append(_two_modes(circuit, point))
    return found


def caution_kind(text: str) -> str:
    """A warning's words before its first number or stop, which are the same at any point."""
    return re.split(r"[\d.,:-]", text, maxsplit=1)[0]


def mode_taken(point: Point) -> str | None:
    """Which of two stable modes SPICE took, "low" or "high". None if there is no choice."""
    states, frequency = _stable_states(point), point.top.frequency
    if len(states) < 2 or frequency is None:
        return None
    low, high = (abs((state.frequency or 0) - frequency) for state in (states[0], states[-1]))
    return "low" if low <= high else "high"


def mode_predicted(circuit: Circuit, point: Point) -> bool | None:
    """Whether a cold start took the mode that theory chose by itself. None unless both ran and SPICE settled."""
    if not (point.theory and point.start in ("cold", "seeded") and (frequency := point.top.frequency)):
        return None
    expected = point.theory.cold_frequency
    return expected is not None and same_mode(circuit.network, expected, frequency)


def _stable_states(point: Point) -> tuple[Rung, ...]:
    if point.outline:
        return tuple(Rung("settled", frequency=frequency) for frequency in point.outline.stable_frequencies)
    return point.theory.stable_states if point.theory else ()


def _other_mode(point: Point) -> str:
    assert point.theory and point.top.frequency
    expected = point.theory.cold_frequency
    theory = f"It expected {format_quantity(expected, 'Hz')}" if expected else "It expected no steady oscillation"
    return (
        f"Theory did not predict the mode. {theory}, but SPICE took {format_quantity(point.top.frequency, 'Hz')}. "
        "Trust SPICE, and sweep C1 to see how near the change of mode is."
    )


def _two_modes(circuit: Circuit, point: Point) -> str:
    taken = mode_taken(point)
    other = _stable_states(point)[-1 if taken == "low" else 0]
    frequency = format_quantity(other.frequency or 0, "Hz", 4 if other.amplitude else 3)
    where = f"{format_quantity(other.amplitude, circuit.unit)} and {frequency}" if other.amplitude else frequency
    why = ", as theory predicted" if mode_predicted(circuit, point) else ""
    return f"Two modes are stable. SPICE took the {taken} one{why}. A moving sensor may reach the other, at {where}."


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
            f"It needs {LEAST_HEADROOM} V, which takes more supply or less swing."
        )
    if (transistor := circuit.transistor) is None:
        return found
    for name, seen, rating in (("Vgs", stress.vgs, transistor.max_vgs), ("Vds", stress.vds, transistor.max_vds)):
        if rating is not None and seen > rating:
            found.append(f"{name} reaches {seen:.3g} V, past the part's rating of {rating:g} V. It follows the swing.")
    return found
