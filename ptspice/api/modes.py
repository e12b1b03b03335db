"""`modes`: the ideal rung's linear theory."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ptspice.api.result import Result
from ptspice.arrays import Floats
from ptspice.circuit.design import Design, DesignLike, as_design
from ptspice.circuit.network import Network
from ptspice.report.describe import settings
from ptspice.report.plots.style import new_figure
from ptspice.report.plots.sweep import plot_modes
from ptspice.report.tables import Grid, paragraph, quantity
from ptspice.theory.modes import Mode, kappa_ep, law_amplitude, liouvillian, real_modes, splitting_range
from ptspice.theory.network import lossless

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def modes(design: DesignLike = None) -> "Modes":
    """The paper's real modes and exceptional point, on the nominal parts: no parasitics, no loss and no ngspice."""
    design = as_design(design)
    tank = lossless(design.schematic.network)
    return Modes(design, tuple(real_modes(tank)), kappa_ep(tank), tank, design.schematic.law_current)


@dataclass(frozen=True, repr=False)
class Modes(Result):
    """The result of `modes`."""

    design: Design
    modes: tuple[Mode, ...]
    """By rising frequency, each with `frequency`, `r_eff`, `gain` and `stable`."""
    kappa_ep: float | None
    """The least coupling with three modes, or None if they never split."""
    _tank: Network
    _law_current: float | None

    def liouvillian(self, gain: float) -> Floats:
        """The paper's 4×4 matrix at a dimensionless gain. At a mode's own, an eigenvalue is j·ω/ω1."""
        return liouvillian(self._tank, gain)

    def to_dict(self) -> dict[str, Any]:
        return {
            "design": self.design.to_dict(),
            "coupling": self._tank.k,
            "kappa_ep": self.kappa_ep,
            "kappa_merge": splitting_range(self._tank)[1],
            "gamma": self._tank.gamma,
            "rho": self._tank.rho,
            "modes": [mode.to_dict() | {"amplitude": self._amplitude(mode)} for mode in self.modes],
        }

    def plot(self) -> "Figure":
        figure, (frequencies, resistances) = new_figure(1, 2)
        couplings = np.linspace(min(self._tank.k, 0.02), max(0.8, min(self._tank.k + 0.05, 0.99)), 600)
        plot_modes(frequencies, resistances, [replace(self._tank, k=k) for k in couplings])
        for axes, name in ((frequencies, "frequency"), (resistances, "r_eff")):
            values = [getattr(mode, name) for mode in self.modes]
            axes.plot([self._tank.k] * len(values), values, "ko", markersize=4, label="this design")
        for handle in frequencies.legend(fontsize="small", loc="best").get_lines():
            handle.set_markersize(7)  # or the colours could not be told apart
        return figure

    def _amplitude(self, mode: Mode) -> float | None:
        return self._law_current and law_amplitude(self._tank, self._law_current, mode.r_eff)

    def _text(self) -> str:
        tank = self._tank
        names = ("low", "middle", "high") if len(self.modes) == 3 else ("only",) * len(self.modes)
        rows = [
            [
                name,
                quantity(mode.frequency, "Hz", 5),
                quantity(mode.r_eff, "Ω", 5),
                f"{mode.gain:.4f}",
                quantity(self._amplitude(mode), tank.unit),
                "stable" if mode.stable else "unstable",
            ]
            for name, mode in zip(names, self.modes, strict=True)
        ]
        if self.kappa_ep is None:
            edge = "These modes never split: there is no exceptional point."
        else:
            side = "past" if tank.k > self.kappa_ep else "below"
            edge = f"κ_EP = {self.kappa_ep:.5f}, so k is {side} the exceptional point."
            if merge := splitting_range(tank)[1]:
                edge += f" The splitting ends at k = {merge:.4f}."
        given = settings({"R2": tank.R2, "k": tank.k})
        title = f"{self.design.schematic.name}: {given}, γ = {tank.gamma:.4g}, ρ = {tank.rho:.4g}"
        title = "\n".join([title, *self.design.schematic.description[1:]])
        grid = Grid(["mode", "frequency", "R_eff", "gain g", "amplitude", ""], rows, "<>>>>")
        return f"{title}\n\n{grid}\n\n{paragraph(edge)}"
