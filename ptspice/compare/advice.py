"""What a result means for the designer, in a sentence or two. Every figure in them is computed from the result."""

from dataclasses import replace

from ptspice.compare.point import Point
from ptspice.design.circuit import Circuit, Resonators
from ptspice.design.quantity import format_quantity
from ptspice.theory.modes import kappa_ep, reading_error, real_modes
from ptspice.theory.network import loaded, lossless

GOOD_READING = 0.02
"""A reading error below this calls for no advice."""
_BJT_SWING = 0.6
_NOTABLE = 0.005


def advise(circuit: Circuit, point: Point, least_current: float | None) -> list[str]:
    spice, tank = point.rungs["spice"], circuit.resonators
    if spice.amplitude is None:
        return [_why_no_reading(circuit, point, least_current)]
    error = reading_error(circuit, spice.amplitude)
    if error is None and circuit.clamped:
        return [
            f"The gain element clamps the amplitude at {format_quantity(spice.amplitude, circuit.unit, 3)}, so it "
            "hardly follows R2. To read R2 from the amplitude, use a MOS or BJT pair on a parallel reader."
        ]
    if error is None:
        return [
            "With one series and one parallel resonator, R_eff changes with the coupling, so the amplitude alone "
            "does not give R2. Use parallel-parallel for that, or read amplitude and frequency with `ptspice readout`."
        ]
    reading = f"The amplitude law reads R2 as {format_quantity(tank.R2 * (1 + error), 'Ω')}, {_high_or_low(error)}."
    if (peak := _saturating_swing(circuit, point)) and abs(error) >= GOOD_READING:
        return [
            reading,
            f"The swing of {peak:.2f} V forward-biases each base-collector junction, so the pair saturates and stores "
            f"charge. Lower I_tail until the amplitude is under {_BJT_SWING} V, or use MOSFETs.",
        ]
    causes = _causes(circuit, point, error)
    if abs(error) < GOOD_READING:
        return [reading]
    main = [sentence for effect, sentence in sorted(causes, reverse=True) if effect > max(_NOTABLE, abs(error) / 4)]
    return [reading, *main[:2]]


def _saturating_swing(circuit: Circuit, point: Point) -> float | None:
    amplitude = point.rungs["spice"].amplitude or 0.0
    return amplitude if circuit.pair.gain == "bjt" and amplitude > _BJT_SWING + 0.05 else None


def _high_or_low(error: float) -> str:
    return f"{abs(error):.1%} {'high' if error > 0 else 'low'}"


def _latches(circuit: Circuit, point: Point) -> bool:
    if circuit.pair.series or point.end is None or point.status != "no-oscillation":
        return False
    return abs(point.end.state[0]) > 10 * circuit.pair.kick


def _why_no_reading(circuit: Circuit, point: Point, least_current: float | None) -> str:
    spice, pair = point.rungs["spice"], circuit.pair
    assert point.theory
    margin = point.theory.startup_margin
    if spice.status == "multi-tone":
        return "Two modes run at once and beat. Change C1 by a few percent, so that one of them needs less gain."
    if _latches(circuit, point):
        return (
            "The circuit has latched: the pair holds a steady voltage across the reader coil's resistance. Lower Rs1."
        )
    if margin <= 1:
        remedy = f"It starts from about {format_quantity(least_current, 'A', 2)}" if least_current else ""
        remedy = f"{remedy}; allow twice that." if remedy else "No tail current up to 1 A starts it with this load."
        if pair.series and pair.transistor:
            remedy += " A larger R_load also adds gain."
        current = format_quantity(pair.I_tail, "A")
        share = f"the gain is {max(margin, 0):.0%} of what start-up needs"
        return f"Too little tail current: at I_tail = {current} {share}. {remedy}"
    if spice.status == "no-oscillation":
        return (
            f"The gain is {margin:.1f} times what start-up needs, yet SPICE does not oscillate: the pair has lost its "
            "bias. Check the device model and the supply."
        )
    if margin < 1.1:
        return f"The gain is only {margin:.3f} times what start-up needs, so it settles very slowly. Raise I_tail."
    return "The run did not settle in time. A high Q or two rival modes settle slowly: raise run.max_cycles."


def _causes(circuit: Circuit, point: Point, error: float) -> list[tuple[float, str]]:
    """Each cause of the reading error, with its effect in the direction of that error."""
    assert point.theory
    tank, frequency, storage = circuit.resonators, point.rungs["spice"].frequency or 0.0, point.theory.pair_storage

    def reads(variant: Resonators) -> float:
        modes = real_modes(variant)
        return min((modes[0], modes[-1]), key=lambda mode: abs(mode.frequency - frequency)).r_eff

    tuned = replace(lossless(tank), C1=tank.L2 * tank.C2 / tank.L1)
    detuned, lossy = loaded(lossless(tank), storage), loaded(tank, storage)
    true = tank.R2 * tank.L1 / tank.L2
    coupling, detuning = reads(tuned) / true - 1, reads(detuned) / reads(tuned) - 1
    loss, switching = reads(lossy) / reads(detuned) - 1, (1 + error) * true / reads(lossy) - 1

    edge = kappa_ep(tuned)
    larger = "smaller" if tank.series_sensor else "larger"
    adds = (
        f"The pair adds {format_quantity(storage, 'F', 3)}, which leaves" if storage > 1e-3 * tank.C1 else "C1 leaves"
    )
    offset = 1 / detuned.rho - 1
    best = format_quantity(tuned.C1 - storage, "F", 3)
    retune = f"{'raise' if offset > 0 else 'lower'} C1 to about {best}" if storage < tuned.C1 else "use a smaller L1"
    margin = point.theory.startup_margin
    return [
        (effect * (1 if error > 0 else -1), sentence)
        for effect, sentence in (
            (
                coupling,
                f"k = {tank.k:.3g} is below the exceptional point{f' at {edge:.3g}' if edge else ''}, so the amplitude "
                f"depends on the coupling: bring the coils closer, or use a {larger} R2.",
            ),
            (
                detuning,
                f"{adds} the reader {abs(offset):.1%} {'above' if offset > 0 else 'below'} the sensor's resonance and "
                f"reads {_high_or_low(detuning)}: {retune}.",
            ),
            (
                loss,
                f"Coil loss reads {_high_or_low(loss)}: use coils of higher Q, or allow for it with `ptspice readout`.",
            ),
            (
                switching,
                f"The pair does not act as an ideal switch, which reads {_high_or_low(switching)}: "
                + _switching_remedy(circuit, point, switching, margin),
            ),
        )
    ]


def _switching_remedy(circuit: Circuit, point: Point, effect: float, margin: float) -> str:
    if (effect > 0) != circuit.pair.series:
        if point.theory and point.theory.slow_pair:
            return "its capacitance turns the tail current into pulses. Try a smaller transistor."
        return "its harmonics detune the reader. `ptspice tune` finds the C1 that cancels them."
    if 1 < margin < 4:
        return f"with a start-up margin of {margin:.1f} it switches softly. Raise I_tail."
    return "it is too slow for this frequency, or the swing is more than it can carry. Try a smaller transistor."
