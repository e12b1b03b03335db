"""Where the modes split: κ_EP against detuning, loss and the sensor's resistance."""

from dataclasses import replace

import numpy as np

from ptspice.circuit.coils.coupling import distance_for
from ptspice.circuit.network import Network
from ptspice.compare.impedance import ac_balance_point, ac_modes, ac_splitting_edge
from ptspice.design.coil import Coil
from ptspice.paper.figure import EQUAL, Axis, PaperFigure
from ptspice.paper.runner import PaperRunner, paper_design
from ptspice.theory.modes import kappa_ep, real_modes

# The paper's text names 0.25 and 0.42 of its four.
_LOSSES = (0.1, 0.25, 0.33, 0.42)
_AC_DETUNINGS = (0.9, 1.05, 1.15)
_AC_RESISTANCES = {"parallel-parallel": (100, 300, 1000), "series-series": (10, 30, 70)}


def detuning(runner: PaperRunner) -> PaperFigure:
    text = (
        "Any detuning raises κ_EP steeply. The error is that of the low mode's R_eff at κ = κ_EP, for a sensor tuned "
        "above the reader, which is also the way that the pair's capacitance pulls."
    )
    figure = PaperFigure("detuning", "The cost of detuning", "Fig. 3", text)
    edges = figure.panel("Exceptional point", Axis("ρ"), Axis("κ_EP"))
    errors = figure.panel("Error there", Axis("ρ"), Axis("R_eff against R2", "%"))
    near = np.concatenate([[1e-4, 5e-4, 0.002, 0.005], np.linspace(0.01, 0.2, 20)])
    rhos = np.concatenate([1 - near[::-1], [1], 1 + near])
    at_15_percent, tuned, detuned = {}, [], []
    for colour, gamma in enumerate(_LOSSES):
        label = f"γ = {gamma}"
        tanks = [_at_edge(_tank(gamma, rho)) for rho in rhos]
        couplings = np.array([tank.k for tank in tanks])
        misread = np.array([real_modes(tank)[0].r_eff / tank.R2 - 1 for tank in tanks])
        edges.draw(label, "theory", rhos, couplings, colour)
        errors.draw(label, "theory", rhos[rhos >= 1], misread[rhos >= 1], colour)
        tuned.append(couplings[rhos == 1][0] / gamma)
        detuned.append(couplings[np.abs(rhos - 1) > 0.009].min() / gamma)

        tanks = [_tank(gamma, rho) for rho in _AC_DETUNINGS]
        tanks = [replace(tank, k=k) for tank, k in zip(tanks, runner.map(ac_splitting_edge, tanks), strict=True)]
        read = [modes[0][1] / tanks[i].R2 - 1 for i, modes in enumerate(runner.map(ac_modes, tanks[1:]), 1)]
        edges.draw(label, "ac", _AC_DETUNINGS, [tank.k for tank in tanks], colour)
        errors.draw(label, "ac", _AC_DETUNINGS[1:], read, colour)
        at_15_percent[gamma] = read[-1]
    figure.claim("ep_tuned", "Greatest κ_EP / γ when tuned", "Fig. 3a", 1, max(tuned), "theory", relation="at most")
    what = "Least κ_EP / γ when detuned by 1% to 20%"
    note = "A lossy sensor starts well below 1, and slight detuning does not lift it that far."
    figure.claim("ep_detuned", what, "Fig. 3a", 1, min(detuned), "theory", relation="at least", note=note)
    note = "Close, but outside the rounding of the printed figure."
    for gamma, paper in ((0.42, 0.15), (0.25, 0.31)):
        name, what = f"error_{round(100 * gamma)}", f"Error at κ_EP for ρ = 1.15, γ = {gamma}"
        figure.claim(name, what, "Fig. 3b", paper, at_15_percent[gamma], "AC", unit="%", tolerance=0.005, note=note)
    return figure


def middle_mode(runner: PaperRunner) -> PaperFigure:
    text = (
        "Above κ = γ/√(1 + γ²) the middle mode needs more gain than the other two. The paper takes that line for κ_EP. "
        "It lies a little higher, and in the strip between them the middle mode still needs the least gain."
    )
    figure = PaperFigure("middle_mode", "The middle mode's boundary", "Fig. S3", text)
    gammas, checked = np.linspace(0.02, 1, 99), (0.2, 0.42, 0.7, 1.0)
    edges = np.array([kappa_ep(_tank(gamma)) for gamma in gammas], dtype=float)
    balances = gammas / np.sqrt(1 + gammas**2)
    tanks = [_tank(gamma) for gamma in checked]
    ac_edges, ac_balances = runner.map(ac_splitting_edge, tanks), runner.map(ac_balance_point, tanks)
    gaps = np.divide(ac_balances, ac_edges) - 1
    both = figure.panel("The two boundaries", Axis("γ"), Axis("κ"))
    both.draw("κ_EP", "theory", gammas, edges)
    both.draw("κ_EP", "ac", checked, ac_edges)
    both.draw("middle mode's gain = γ", "reference", gammas, balances, 1)
    both.draw("middle mode's gain = γ", "ac", checked, ac_balances, 1)
    strip = figure.panel("The strip between them", Axis("γ"), Axis("width over κ_EP", "%"))
    strip.draw("gap", "theory", gammas, balances / edges - 1, 2)
    strip.draw("gap", "ac", checked, gaps, 2)
    note = "The two lines meet only as γ goes to 0."
    for gamma, gap in zip(checked[:2], gaps, strict=False):
        name, what = f"boundary_{round(100 * gamma)}", f"Middle mode's boundary off κ_EP, γ = {gamma}"
        figure.claim(name, what, "Fig. S3", 0, gap, "AC", unit="%", tolerance=EQUAL, note=note)
    return figure


def series_against_parallel(runner: PaperRunner) -> PaperFigure:
    text = (
        "A given distance sets a floor on a parallel sensor's resistance and a ceiling on a series one's. The "
        "distances are for the coils that we assume, since the paper gives no geometry."
    )
    figure = PaperFigure("series_parallel", "Series against parallel", "Fig. S5", text)
    edges = figure.panel("Exceptional point", Axis("R2", "Ω", log=True), Axis("κ_EP"))
    ranges = figure.panel("Sensing range", edges.x, Axis("distance", "m"))
    resistances = np.geomspace(5, 3000, 160)
    for colour, (topology, checked) in enumerate(_AC_RESISTANCES.items()):
        tank = _tank(0.2, topology=topology)
        found = runner.map(ac_splitting_edge, [replace(tank, R2=value) for value in checked])
        edges.draw(topology, "theory", resistances, [kappa_ep(replace(tank, R2=R2)) for R2 in resistances], colour)
        edges.draw(topology, "ac", checked, found, colour)
    for line in edges.series:
        ranges.draw(line.label, line.source, line.x, [distance_for(Coil(), k) for k in line.y], line.colour)
    return figure


def _tank(gamma: float, rho: float = 1.0, topology: str = "parallel-parallel") -> Network:
    return paper_design(gamma, rho, topology).schematic.network


def _at_edge(tank: Network) -> Network:
    edge = kappa_ep(tank)
    assert edge is not None
    return replace(tank, k=edge * (1 + 1e-9))
