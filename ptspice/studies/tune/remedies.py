"""What I_tail and C1 cannot do: other tanks for the range, and the hop between two modes. Both are tried first."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptspice.compare.changes import rounded
from ptspice.design.choices import COIL_LOSSES
from ptspice.errors import InputError, SimulatorError
from ptspice.numerics import within
from ptspice.solve.mode_choice import HIGH, LOW, least_hop
from ptspice.solve.solution import Job
from ptspice.studies.tune.capacitors import parts_near
from ptspice.studies.tune.knobs import Choice
from ptspice.studies.tune.tuner import Tuned
from ptspice.theory.modes import mode_side

_PAST_THE_EDGE = 1.5  # the least k over κ_EP
_OVER_STORAGE = 2.5  # a tank's capacitance over the pair's own
_IMPEDANCE_STEPS = (1.0, 2.0)
_HOP_ROOM = 1.25


@dataclass(frozen=True, eq=False)
class OtherTanks:
    keys: dict[str, Any]
    choice: Choice
    failed: list[str]
    """What `tune` then chooses, and the keys that SPICE finds not met."""
    below_edge: bool
    """Whether the range began below the exceptional point."""


@dataclass(frozen=True)
class Hop:
    """The steps of C1, in farads, that take a running reader to each mode."""

    to_high: float | None
    to_low: float | None
    works: bool
    """Whether SPICE hopped there and back at every corner that has both modes, on the extreme boards too."""


def other_tanks(tuned: Tuned) -> OtherTanks | None:
    """If the range lies below the exceptional point or outside spec.frequency. The user's coils stay if they can."""
    failed, design = tuned.after.assessment.failed, tuned.original
    below_edge = tuned.exceptional_point > tuned.region.k[0] and bool({"max_error", "reading", "modes"} & {*failed})
    if design.C1 is None or not (below_edge or "frequency" in failed):
        return None
    best = None
    for keys in _candidates(tuned):
        with contextlib.suppress(InputError, SimulatorError):
            found = Tuned(design.replace(**keys), None, tuned.objective.workers, lambda _: None, tuned.buffered).after
            if "frequency" not in (left := found.assessment.failed) and len(left) < len(failed):
                best, failed = OtherTanks(keys, found.choice, left, below_edge), left
            if not left:
                break
    return best


def _candidates(tuned: Tuned) -> Iterator[dict[str, Any]]:
    design, study, (low, high) = tuned.original, tuned.after.study, tuned.region.k
    network, spec = study.circuit.network, design.spec
    omega = network.omega1 * network.rho
    if spec.frequency:
        # The low mode lies at about 1/√(1 + k) of the tanks' resonance.
        omega = math.tau * math.sqrt(math.prod(spec.frequency)) * ((1 + low) * (1 + high)) ** 0.25
    storage = 0.0 if network.series_reader else max(study.oscillator.curve.small_signal(network.omega1)[1], 0.0)
    # κ_EP is about the sensor's loss γ, which bounds its impedance on one side. The pair's capacitance bounds it too.
    gamma, resistances = low / _PAST_THE_EDGE, tuned.region.R2
    most = network.L2 / network.L1 / (omega * _OVER_STORAGE * (storage + network.Cp1) or 1e-30)
    bounds = (resistances[1] / gamma, math.inf) if network.series_sensor else (0.0, min(most, resistances[0] * gamma))
    impedances = dict.fromkeys(within(step * omega * network.L2, bounds) for step in _IMPEDANCE_STEPS)
    for index, impedance in enumerate(impedances):
        factor = impedance / (omega * network.L2)
        coils = {name: rounded(factor * getattr(network, name)) for name in ("L1", "L2") if not math.isclose(factor, 1)}
        L1, L2 = coils.get("L1", network.L1), coils.get("L2", network.L2)
        wanted = 1 / (omega**2 * L2) - network.Cp2
        C2 = min((part.value for part in parts_near("E96", max(wanted, 1e-13), 1)), key=lambda each: abs(each - wanted))
        C1 = float(f"{L2 * (C2 + network.Cp2) / L1 - storage - network.Cp1:.3g}")
        keys: dict[str, Any] = coils | {"C1": C1, "C2": C2}
        # A coil that is given by its resistance keeps its Q.
        keys |= {Q: rounded(study.circuit.value_of(Q)) for Q, loss in COIL_LOSSES.items() if getattr(design, loss)}
        keys |= {
            f"spec.{name}": (rounded(0.7 * keys[name]), rounded(1.4 * keys[name]))
            for name in ("C1", "C2")
            if getattr(spec, name)
        }
        # The coils' loss shunts the sensor, and the law cannot allow for that.
        loss = sum(1 / study.circuit.value_of(Q) for Q in COIL_LOSSES)
        gammas = [R2 / impedance if network.series_sensor else impedance / R2 for R2 in resistances]
        law_holds = loss * np.ptp(np.reciprocal(gammas)) < 4 * (spec.max_error or math.inf)
        if spec.read_by == "readout" or (law_holds and not index):
            yield keys
        if spec.read_by == "law" and spec.max_error and study.circuit.reader.follows_sensor:
            yield keys | {"spec.read_by": "readout"} | ({"spec.calibration": "pair"} if study.variations else {})


def hop_of(tuned: Tuned) -> Hop | None:
    """For spec.modes = both. Theory gives the steps, with room, and SPICE tries them."""
    if tuned.design.spec.modes != "both":
        return None
    study, corners = tuned.after.study, tuned.region.corners
    boards = [run.circuit for run in tuned.after.runs if run.performance.at in corners and run.performance.frequency2]
    steps: dict[int, float | None] = {}
    for side in (HIGH, LOW):
        shares = [least_hop(study.oscillator.on(b.network), [(b.network.R2, b.network.k)], side) for b in boards]
        share = None if None in shares else max((each or 0.0 for each in shares), key=abs, default=None)
        steps[side] = share and rounded(((1 + share) ** _HOP_ROOM - 1) * study.circuit.network.reader_capacitance)
    up, down = steps[HIGH], steps[LOW]
    if not (up and down and study.circuit.network.C1 + up > 0):
        return Hop(up, down, False)
    chain, cycles = (0.0, up, 0.0, down, 0.0), round(tuned.design.run.max_cycles)
    circuits = [board.with_values(C1=board.network.C1 + step) for board in boards for step in chain]
    runs = study.runner.run([Job(each, ("spice",), cycles, coarse=True) for each in circuits], len(chain)).points
    sides = [
        mode_side(circuit.network, run.top.frequency) if run.top.frequency else 0
        for circuit, run in zip(circuits, runs, strict=True)
    ]
    return Hop(up, down, {*sides[2 :: len(chain)]} == {HIGH} and {*sides[4 :: len(chain)]} == {LOW})
