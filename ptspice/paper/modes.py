"""Modes and R_eff against the coupling: the Liouvillian, the AC analysis and the running oscillator."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.design import Design
from ptspice.circuit.network import Network
from ptspice.compare.impedance import ac_modes, ac_splitting_edge
from ptspice.paper.figure import EQUAL, Axis, Panel, PaperFigure
from ptspice.paper.runner import PROTOTYPE, PaperRunner, law_readings, paper_design
from ptspice.theory.modes import real_modes, splitting_range

_AC_COUPLINGS = np.linspace(0.06, 0.91, 18).tolist()
_SPICE_COUPLINGS = (0.125, 0.175, 0.275, 0.425, 0.575, 0.725)
_COUPLING = Axis("κ", limits=(0, 0.93))


@dataclass(frozen=True)
class _Study:
    panels: list[Panel]
    disagreement: float
    """The largest relative difference between the Liouvillian and the AC analysis, in frequency or R_eff."""
    outer_error: float
    """How far the AC analysis puts the outer modes' R_eff from R2, at most, where the modes are split."""


def tuning(runner: PaperRunner) -> PaperFigure:
    text = (
        "A parallel reader and sensor with γ = 0.2. Only when they are tuned alike is R_eff flat past κ_EP. The "
        "transients use the tanh gain element and start cold, so each shows the one mode that the oscillator takes; "
        "their R_eff is read from the amplitude by the paper's law."
    )
    detuned, tuned = _study(runner, paper_design(rho=1.1)), _study(runner, paper_design())
    figure = PaperFigure("modes", "Modes, tuned and detuned", "Fig. 2", text, detuned.panels + tuned.panels)
    tank = PROTOTYPE.schematic.network
    in_series = Design(topology="series-series", R2=20.45).schematic.network
    alone = runner.map(ac_modes, [replace(tank, k=0.01)])[0][0][0]
    figure.claim("frequency", "Reader's own frequency", "Fig. S13", 7.1e6, alone, "AC", unit="Hz", tolerance=0.05e6)
    figure.claim("gamma_parallel", "γ of 511.25 Ω in parallel", "Fig. S2", 0.2, tank.gamma, "theory", tolerance=2e-4)
    figure.claim("gamma_series", "γ of 20.45 Ω in series", "Fig. S4", 0.2, in_series.gamma, "theory", tolerance=2e-4)
    _claim_flat(figure, "parallel", "Eq. 4a", tuned)
    return figure


def topologies(runner: PaperRunner) -> PaperFigure:
    text = (
        "Each is named reader first, and has γ = 0.2. The circles are the frequencies at which ngspice finds the port "
        "purely resistive, with no use of the Liouvillian. R_eff is flat only where both resonators are of one kind."
    )
    names = ("parallel-parallel", "series-series", "series-parallel", "parallel-series")
    designs = [paper_design(topology=name) for name in names]
    studies = [_study(runner, design) for design in designs]
    panels = [panel for study in studies for panel in study.panels]
    figure = PaperFigure("topologies", "The four topologies", "Figs. S2, S4, S6 and S7", text, panels)
    tanks = [design.schematic.network for design in designs]
    pp, ss, sp, ps, merge = runner.map(ac_splitting_edge, [*tanks, tanks[3]], [0.0] * 4 + [0.95])
    # The paper's closed forms as it prints them, not the product's rearranged ones.
    gamma = 0.2
    parallel = math.sqrt(1 - (2 * (gamma**2 + 1) - 2 * math.sqrt(2 * gamma**2 + 1)) / gamma**4)
    in_series = math.sqrt(4 * gamma**2 - gamma**4) / 2
    _claim_flat(figure, "series", "Sec. A.3", studies[1])
    what, worst = "Liouvillian against impedance, worst gap", max(study.disagreement for study in studies)
    figure.claim("impedance", what, "Sec. A", 0, worst, "AC", unit="%", tolerance=1e-3)
    figure.claim("ep_parallel", "κ_EP, parallel-parallel", "Eq. 5", parallel, pp, "AC", tolerance=1e-3 * parallel)
    figure.claim("ep_series", "κ_EP, series-series", "Sec. A.3", in_series, ss, "AC", tolerance=1e-3 * in_series)
    figure.claim("ep_series_parallel", "κ_EP, series-parallel", "Fig. S6", 0.31, sp, "AC", tolerance=0.005)
    figure.claim("ep_parallel_series", "κ_EP, parallel-series", "Fig. S7", 0.33, ps, "AC", tolerance=0.005)
    figure.claim("merge", "κ that ends parallel-series splitting", "Fig. S7", 0.85, merge, "AC", tolerance=0.005)
    return figure


def _claim_flat(figure: PaperFigure, kind: str, where: str, study: _Study) -> None:
    what = f"R_eff off R2 past κ_EP, {kind}-{kind}"
    figure.claim(f"flat_{kind}", what, where, 0, study.outer_error, "AC", unit="%", tolerance=EQUAL)


@functools.lru_cache(maxsize=8)
def _study(runner: PaperRunner, design: Design) -> _Study:
    tank = design.schematic.network
    tanks = [replace(tank, k=k) for k in _AC_COUPLINGS]
    found = runner.map(ac_modes, tanks)
    ac = np.array([(one.k, *mode) for one, modes in zip(tanks, found, strict=True) for mode in modes])
    linear = np.array([(mode.frequency, mode.r_eff) for one in tanks for mode in real_modes(one)])
    disagreement = np.abs(ac[:, 1:] / linear - 1).max() if len(ac) == len(linear) else math.inf
    outer = [modes[end][1] for modes in found if len(modes) == 3 for end in (0, -1)]

    runs = runner.run([design.replace(k=k) for k in _SPICE_COUPLINGS], cold=True)
    running = np.array([[run.frequency for run in runs], law_readings(design, runs)], dtype=float)
    edges = [edge for edge in splitting_range(tank) if edge]
    couplings, (unstable, stable) = _branches(tank, edges)
    scales, panels = (tank.omega1 / math.tau, tank.R2), []
    for index, axis in enumerate([Axis("ω / ω1"), Axis("R_eff / R2", log=True)]):
        panel = Panel(f"{design.topology}, ρ = {tank.rho:.3g}", _COUPLING, axis, [(edges[0], None)])
        panel.draw("stable", "theory", couplings, stable[:, index] / scales[index])
        panel.draw("unstable", "reference", couplings, unstable[:, index] / scales[index], None)
        panel.draw("modes", "ac", ac[:, 0], ac[:, index + 1] / scales[index])
        panel.draw("oscillator", "spice", _SPICE_COUPLINGS, running[index] / scales[index], 1)
        panels.append(panel)
    return _Study(panels, float(disagreement), max(abs(r_eff / tank.R2 - 1) for r_eff in outer))


def _branches(tank: Network, edges: list[float]) -> tuple[Floats, Floats]:
    """Couplings, and the frequency and R_eff of the unstable and the stable modes. Each is one line, with breaks."""
    couplings = np.union1d(np.linspace(0.04, 0.92, 500), np.outer(edges, [1 - 1e-7, 1 + 1e-7]))
    # By stability, then branch: low, middle, high and alone. The last row of each stays empty, to break the line.
    values = np.full((2, 4, len(couplings) + 1, 2), np.nan)
    for row, k in enumerate(couplings):
        modes = real_modes(replace(tank, k=k))
        for branch, mode in enumerate(modes):
            values[int(mode.stable), branch if len(modes) > 1 else 3, row] = mode.frequency, mode.r_eff
    return np.tile(np.append(couplings, np.nan), 4), values.reshape(2, -1, 2)
