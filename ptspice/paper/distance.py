"""The reading against distance, with the prototype's transistors and the coils that we assume."""

import numpy as np

from ptspice.circuit.build import build_network
from ptspice.circuit.coils.coupling import distance_for
from ptspice.design.coil import Coil
from ptspice.design.design import Design
from ptspice.paper.claim import untested
from ptspice.paper.figure import Axis, Panel, PaperFigure, Series, Source, series
from ptspice.paper.runner import PROTOTYPE, TRIMMED_C1, PaperRunner, law_reading
from ptspice.theory.modes import kappa_ep

# The four settings that the paper's text names.
_RESISTANCES = (230, 302, 380, 477)
_RUNGS: tuple[tuple[str, Source, list[float]], ...] = (
    ("harmonic_balance", "theory", np.linspace(0.001, 0.024, 47).tolist()),
    ("spice", "spice", np.linspace(0.002, 0.023, 8).tolist()),
)


def readout_against_distance(runner: PaperRunner) -> PaperFigure:
    edges = [(_reach(resistance), colour) for colour, resistance in enumerate(_RESISTANCES)]
    panels = []
    for title, C1 in (("C1 = 220 pF, as drawn", PROTOTYPE.C1), ("C1 = 208 pF, trimmed", TRIMMED_C1)):
        lines: list[Series] = []
        for colour, resistance in enumerate(_RESISTANCES):
            for rung, source, distances in _RUNGS:
                designs = [Design(R2=resistance, C1=C1, coil=Coil(), distance=distance) for distance in distances]
                readings = map(law_reading, designs, runner.run(designs, rung))
                lines.append(series(f"{resistance} Ω", source, distances, readings, colour))
        panels.append(Panel(title, Axis("distance", "m"), Axis("R2 as read", "Ω", limits=(0, 1000)), lines, edges))
    return PaperFigure(
        "distance",
        "Reading against distance",
        "Fig. 6a",
        "The RUM001L02 pair, read by the amplitude law. Lines are harmonic balance, and the upright ones mark where k "
        "falls to each R2's κ_EP. The plateau is flat only once C1 makes room for the pair's capacitance. The paper's "
        "figure is a measurement; ours uses assumed, lossless coils, so only its shape can be compared.",
        panels,
        [untested("travel", "Farthest distance tried", "Fig. 6a", 0.03, "m", "The coils' geometry is not given.")],
    )


def _reach(resistance: float) -> float:
    edge = kappa_ep(build_network(Design(R2=resistance)))
    distance = distance_for(Coil(), edge) if edge else None
    assert distance is not None
    return distance
