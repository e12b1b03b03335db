"""The warning that a board can reach a second mode: how it gets there, and the change of C1 that keeps it away."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint, Region
from ptspice.circuit.variations import drifted_board, drifts_of, variations_of
from ptspice.compare.changes import in_words, retuned
from ptspice.design.quantity import format_quantity
from ptspice.solve.mode_choice import HIGH, LOW, SIDES, arrivals_of, least_change, over, share_with_both, sides_taken
from ptspice.solve.oscillator import Oscillator
from ptspice.solve.solution import Solution
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import same_mode
from ptspice.theory.network import immittance, loaded

_ROOM = 0.01  # of C1, beyond the least change that would do
_MOST_LINES = 12


def second_mode_warning(
    design: Design, oscillator: Oscillator, region: Region, solution: Solution | None = None
) -> list[str]:
    """Over `region`. With a `solution`, the design's own point counts too, and its cold start is that run's."""
    network = oscillator.circuit.network
    here = OperatingPoint(network.R2, network.k)
    places = sorted({*region.grid(2, 3), *([here] if solution else [])})
    found = dict(zip(places, over(oscillator, places), strict=True))
    own = found.get(here)
    if solution and own:
        own = own.as_spice_has_it("cold", solution.top, oscillator.curve)
        found = {here: own} | {at: each for at, each in found.items() if at != here}
    if len(sides_taken(found.values())) < 2:
        return []
    at, choice = next(((at, each) for at, each in found.items() if each.arrives_otherwise), (None, None))
    if at and choice and choice.arrival:
        side, by = choice.side(choice.cold), "in SPICE" if solution and choice is own else "by theory"
        how = (
            f"At {at}, a cold start takes the {SIDES[side]} one {by}. By theory, a sensor that arrives at a running "
            f"reader leaves it on the {SIDES[-side]} one, at {_state(choice.arrival, network.unit)}. Restart the "
            "reader for each reading"
        )
    else:
        ends = {each.side(each.cold or each.arrival): at for at, each in found.items()}
        side = (own.side(own.cold) if own else 0) or LOW
        how = (
            f"By theory it takes the low one at {ends.get(LOW)} and the high one at {ends.get(HIGH)}, so a sensor that "
            "moves within the range changes the mode. Narrow the range"
        )
    remedy = _remedy(design, oscillator, sorted({*region.corners, *[here] * bool(solution)}), side)
    return [f"This board can reach a second mode. {how}{remedy}."]


def arrival_warning(runs: Sequence[tuple[str, Circuit, Solution]], timeout: float) -> list[str]:
    """For the points of a sweep, each after its name: whether a sensor that arrives would leave another mode."""
    lines: dict[Circuit, list[tuple[str, Circuit, Solution]]] = {}
    for run in runs:
        if run[2].mode and run[2].chosen_by:
            lines.setdefault(run[1].with_values(k=0.5), []).append(run)

    def lean(line: Sequence[tuple[str, Circuit, Solution]]) -> float:
        """Least for a reader that is tuned furthest towards the mode that its cold start did not take."""
        return min(
            (1 if solution.mode == "low" else -1) * math.log(circuit.network.rho) for _, circuit, solution in line
        )

    for line in _likeliest(sorted(lines.values(), key=lean)):
        oscillators = _matched(line, timeout)
        for (name, circuit, solution), arrival in zip(line, arrivals_of(oscillators), strict=False):
            if arrival and not same_mode(circuit.network, arrival.frequency, solution.top.frequency or 0.0):
                who = "SPICE's cold start took" if solution.chosen_by == "spice" else "theory has a cold start take"
                return [
                    f"This board can reach a second mode. At {name}, {who} the {solution.mode} one. By theory, a "
                    f"sensor that arrives at a running reader leaves it at {format_quantity(arrival.frequency, 'Hz')}. "
                    "`ptspice map` gives the change of C1 that keeps one mode."
                ]
    return []


def _likeliest(
    lines: Sequence[Sequence[tuple[str, Circuit, Solution]]],
) -> Iterator[Sequence[tuple[str, Circuit, Solution]]]:
    """A few for each mode are enough: a reader that leans less is surer still to arrive on its cold start's mode."""
    for mode in SIDES.values():
        own = [line for line in lines if any(solution.mode == mode for *_, solution in line)]
        yield from own[: _MOST_LINES // 2]


def _matched(line: Sequence[tuple[str, Circuit, Solution]], timeout: float) -> list[Oscillator]:
    """A sweep of SPICE alone has benched no netlist. Its gain at rest will do, once that gives SPICE's frequency."""
    _, circuit, solution = min(line, key=lambda run: run[1].network.k)
    rough, network = Oscillator(circuit, "rough", timeout), circuit.network
    if rough.source == "port":
        omega, curve = math.tau * (solution.top.frequency or 0.0), rough.curve
        needed = -complex(immittance(network, omega)).imag / omega
        network = loaded(network, needed - curve.small_signal(omega)[1])
    return [rough.on(replace(network, k=each.network.k * network.k / circuit.network.k)) for _, each, _ in line]


def _remedy(design: Design, oscillator: Oscillator, places: Sequence[OperatingPoint], side: int) -> str:
    for each in (side, -side):
        if change := least_change(oscillator, places, each):
            keys = retuned(design, oscillator.circuit, 1 + change + math.copysign(_ROOM, change))
            words = in_words(keys, design, oscillator.circuit)
            return f", or {words}. By theory it then takes only the {SIDES[each]} one"
    return ""


def _state(orbit: Orbit, unit: str) -> str:
    return f"{format_quantity(orbit.amplitude, unit)} and {format_quantity(orbit.frequency, 'Hz')}"


def spread_warning(
    design: Design, oscillator: Oscillator, region: Region, boards: Sequence[Sequence[float]]
) -> list[str]:
    """`second_mode_warning`, with the share of `boards` that it holds for. Each is its place in spread and drift."""
    variations, network = variations_of(design)[0] + drifts_of(design)[0], oscillator.circuit.network
    found = second_mode_warning(design, oscillator, region)
    # To first order only a board's detuning decides its mode, which saves building each.
    detunings = []
    if variations and design.spec.calibration != "trim":  # a trimmer takes the detuning out
        ends = [[drifted_board(design, {each.name: each.deviation(end)}) for end in (-1, 1)] for each in variations]
        low, high = 2 * np.log([[board.network.rho / network.rho for board in own] for own in ends]).T
        detunings = np.expm1(np.array(boards) @ (high - low) / 2 + (high + low).sum() / 2).tolist()
    if not detunings or not (share := share_with_both(oscillator, region.corners, detunings)):
        return found
    many = "By theory that holds for " + (f"{share:.0%} of the boards" if share >= 0.005 else "a few boards")
    if found:
        return [f"{found[0]} {many}."]
    # The nominal board has only one mode, so its cold start tells which.
    side = min(sides_taken(over(oscillator, region.corners, arriving=False)), default=LOW)
    return [
        f"Some boards can reach a second mode: a sensor that arrives at a running reader, or moves, leaves it on the "
        f"{SIDES[-side]} one. {many}. Restart the reader for each reading, or tune with spec.start = running."
    ]
