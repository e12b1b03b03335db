"""A parasitic oscillation in words, with a remedy that has been seen to stop it."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.netlist.reader import NetlistReader, transistors_of
from ptspice.compare.changes import Change, drawn_parts, in_words, more_current, scaled
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError, SimulatorError, SimulatorMissingError
from ptspice.solve.advice_jobs import cold_trace
from ptspice.solve.cold_start import Plan, rough_plan
from ptspice.solve.parasitic import Parasitic, find_parasitic, still_oscillates
from ptspice.solve.rung import RUNGS, Rung
from ptspice.solve.solution import Solution
from ptspice.spice.render import RELAXED
from ptspice.spice.worker import in_worker
from ptspice.wording import listed

_STOPPERS = (10.0, 22.0, 47.0, 100.0, 220.0, 470.0, 1000.0)
_MOST_PARTS = 12
_STEPS, _PERIODS = 24, 300


@dataclass(frozen=True)
class Instability:
    frequency: float
    cause: str
    """Without its last stop."""
    remedy: Change
    """Empty if nothing that was tried stops it."""
    warning: str

    def run(self, circuit: Circuit, timeout: float) -> tuple[Solution, str]:
        """What `verify` has in place of a steady state: a short run with steps that follow the oscillation.

        Its deck runs for longer. Theory says nothing, since its benches would oscillate too.
        """
        fine, usual = Plan(self.frequency, _STEPS, _PERIODS, True, RELAXED), replace(rough_plan(circuit), cycles=30)
        try:
            trace = in_worker(cold_trace, circuit, fine, timeout=timeout)
        except SimulatorError as error:
            raise SimulatorError(f"{self.warning} As it stands, {error}") from None
        reason = f"The reader oscillates at {format_quantity(self.frequency, 'Hz', 2)}, far above its tank."
        rungs = dict.fromkeys(RUNGS, Rung("not-settled", reason=reason))
        return Solution(rungs, "parasitic", plan=usual, trace=trace), fine.deck(
            circuit, usual.cycles * self.frequency / usual.frequency
        )


def instability_cautions(design: Design) -> list[str]:
    found, doubts = examine_stability(design)
    return [found.warning] if found else doubts


def examine_stability(design: Design) -> tuple[Instability | None, list[str]]:
    """What the test found, and a warning if it could not be made."""
    try:
        return _instability(design), []
    except SimulatorMissingError:  # a command that needs ngspice says so itself
        return None, []
    except SimulatorError as error:
        return None, [f"The circuit could not be tested for oscillation far above its tank. {error}"]


def _instability(design: Design) -> Instability | None:
    circuit = design.board()
    if not (found := _parasitic(circuit, design.run.timeout)):
        return None
    node = circuit.wiring.vectors[found.node]
    cause = (
        f"The reader oscillates at {format_quantity(found.frequency, 'Hz', 2)} "
        f"{'even at rest' if found.at_rest else 'during part of each cycle'}, with "
        f"{format_quantity(found.swing, 'V', 2)} peak to peak on {node or 'a node inside a part'}. The usual time step "
        "is too long to follow that, so an amplitude found with it is not what a board would give"
    )
    remedy = next((change for change in _remedies(design, circuit, found) if _cures(design, change, found)), {})
    if not remedy:
        cause += ". No change that was tried stops it. The usual cause is a fast part with inductance in its leads"
        return Instability(found.frequency, cause, remedy, f"{cause}.")
    if "R_stopper" in remedy:
        cause += f". A resistor in series with the base or gate of {_transistors(circuit)}, right at the pin, stops it"
    warning = f"{cause}. SPICE finds it stable if you {in_words(remedy, design, circuit)}."
    return Instability(found.frequency, cause, remedy, warning)


def _remedies(design: Design, circuit: Circuit, found: Parasitic) -> Iterator[Change]:
    if _transistors(circuit):
        # One size above the least that works, since a board's tracks add to the model's leads.
        for least, proposed in itertools.pairwise(ohms for ohms in _STOPPERS if ohms > design.R_stopper):
            if _cures(design, {"R_stopper": least}, found):
                yield {"R_stopper": proposed}
    yield from (more_current(design, circuit, factor) for factor in (0.5, 0.25))
    parts = [*drawn_parts(circuit, "RC")][:_MOST_PARTS]
    yield from (scaled(part, factor) for step in (4, 20) for part in parts for factor in (step, 1 / step))


def _cures(design: Design, change: Change, found: Parasitic) -> bool:
    if not change:
        return False
    with contextlib.suppress(InputError, SimulatorError):
        changed = design.replace(**change).board()
        return not in_worker(still_oscillates, changed, found, timeout=design.run.timeout)
    return False


def _transistors(circuit: Circuit) -> str:
    if isinstance(circuit.reader, NetlistReader):
        labels = list(transistors_of(circuit.reader))
        return listed(labels) if labels else ""
    return "each transistor"


@functools.lru_cache(maxsize=64)
def _parasitic(circuit: Circuit, timeout: float) -> Parasitic | None:
    if not circuit.reader.may_have_parasitic:
        return None
    return in_worker(find_parasitic, circuit, timeout=timeout)
