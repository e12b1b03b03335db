"""What a result means for the designer, in a sentence or two. Every figure in them is computed from the result."""

from dataclasses import replace

from ptspice.circuit.built_in import Pair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.compare.cautions import LEAST_HEADROOM
from ptspice.compare.no_reading import why_no_reading
from ptspice.design.quantity import format_quantity
from ptspice.solve.point import Point
from ptspice.theory.modes import kappa_ep, reading_error, real_modes
from ptspice.theory.network import loaded

GOOD_READING = 0.02
"""A reading error below this calls for no advice."""
_BJT_SWING = 0.6


def advise(circuit: Circuit, point: Point, least_current: float | None, max_cycles: float) -> list[str]:
    spice, tank = point.rungs["spice"], circuit.network
    if spice.amplitude is None:
        return [why_no_reading(circuit, point, least_current, max_cycles)]
    if _runs_an_octave_apart(circuit, point):
        return [
            "The high mode lies an octave above the low one, and the two run together, locked. The amplitude then says "
            "little of R2. Change k or C1 by a few percent."
        ]
    assert point.theory
    error = reading_error(circuit, spice.amplitude, point.theory.law_current)
    if not circuit.reader.follows_sensor or (circuit.reader.shape(tank) and not point.theory.law_current):
        return [
            f"The gain element clamps the amplitude at {format_quantity(spice.amplitude, circuit.unit, 3)}, so it "
            "hardly follows R2. To read R2 from the amplitude, use a MOS or BJT pair on a parallel reader."
        ]
    if not point.theory.law_current:
        return [f"The amplitude law cannot read R2, since {circuit.reader.without_law}. Try `ptspice readout`."]
    if error is None:
        return [
            "With one series and one parallel resonator, R_eff changes with the coupling, so the amplitude alone "
            "does not give R2. Use parallel-parallel for that, or read amplitude and frequency with `ptspice readout`."
        ]
    reading = f"The amplitude law reads R2 as {format_quantity(tank.R2 * (1 + error), 'Ω')}, {_high_or_low(error)}."
    if abs(error) < GOOD_READING:
        return [reading]
    if circuit.transistor and circuit.transistor.kind == "bjt" and spice.amplitude > _BJT_SWING + 0.05:
        return [
            reading,
            f"The swing of {spice.amplitude:.2f} V forward-biases each base-collector junction, so the pair "
            f"saturates and stores charge. Lower I_tail until the amplitude is under {_BJT_SWING} V, or use MOSFETs.",
        ]
    causes = _causes(circuit, point, error)
    # A cause that pulls the other way counts too: mending one alone would uncover it.
    return [reading, *(sentence for size, sentence in sorted(causes, reverse=True) if size > abs(error) / 4)]


def _runs_an_octave_apart(circuit: Circuit, point: Point) -> bool:
    assert point.theory
    modes = real_modes(loaded(circuit.network, point.theory.pair_storage))
    distortion, expected = (point.rungs[name].distortion or 0.0 for name in ("spice", "harmonic_balance"))
    return distortion > max(0.1, 3 * expected) and abs(modes[-1].frequency / modes[0].frequency - 2) < 0.1


def _high_or_low(error: float) -> str:
    return f"{abs(error):.1%} {'high' if error > 0 else 'low'}"


def _causes(circuit: Circuit, point: Point, error: float) -> list[tuple[float, str]]:
    """Each cause of the reading error, with the size of its effect."""
    assert point.theory
    tank, frequency, storage = circuit.network, point.rungs["spice"].frequency or 0.0, point.theory.pair_storage

    def reads(variant: Network) -> float:
        modes = real_modes(variant)
        return min((modes[0], modes[-1]), key=lambda mode: abs(mode.frequency - frequency)).r_eff

    bare = replace(tank, Rs1=0.0, Rs2=0.0)
    tuned = replace(bare, C1=tank.L2 * tank.sensor_capacitance / tank.L1, Cp1=0.0)
    detuned, lossy = loaded(bare, storage), loaded(tank, storage)
    storage += tank.Cp1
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
        (abs(effect), sentence)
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
    if point.theory and point.theory.slow_pair:
        return "it is too slow for this frequency. Try a smaller transistor, before changing C1."
    # Less drive makes a parallel reader read low and a series one high.
    if (effect < 0) != circuit.network.series_reader:
        if (
            point.stress
            and point.stress.headroom < LEAST_HEADROOM
            and isinstance(circuit.reader, Pair)
            and circuit.reader.tail == "mirror"
        ):
            return "the swing collapses its tail. Lower I_tail, or raise V_dd."
        if margin < 4:
            return f"with a start-up margin of {margin:.1f} it switches softly. Raise I_tail."
    return "its harmonics detune the reader. `ptspice tune` finds the C1 that cancels them."
