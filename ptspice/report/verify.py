"""`verify` and `netlist`."""

import io
import itertools
from typing import TYPE_CHECKING

import numpy as np

from ptspice.compare.checks import QUANTITIES, Check
from ptspice.compare.ladder import Ladder, climb, steady_deck
from ptspice.compare.rung import CAUSES
from ptspice.design.design import Design
from ptspice.design.stored import FORMAT
from ptspice.report.describe import headline
from ptspice.report.page import Page, Section
from ptspice.report.plots.verify import plot_verification
from ptspice.report.result import Result
from ptspice.report.tables import MISSING, Grid, paragraph, percent, quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def verify(design: Design | None = None) -> "Verification":
    """Start the circuit cold in ngspice, and check its amplitude and frequency against each rung of theory."""
    return Verification(**vars(climb(design or Design())))


def netlist(design: Design | None = None) -> str:
    """Return a self-contained deck that plain ngspice runs to steady state."""
    return steady_deck(design or Design())


class Verification(Ladder, Result):
    """The result of `verify`. Printing it shows the ladder."""

    def plot(self) -> "Figure":
        return plot_verification(self.time, self.waveform, self.results, self._circuit.unit)

    def _text(self) -> str:
        notes = [paragraph(" ".join(self.advice)), *(paragraph(warning, "Warning: ") for warning in self.warnings)]
        verdict = "\n".join([paragraph(self._verdict()), *(paragraph(line, "  ") for line in self._exceptions())])
        return "\n\n".join([headline(self.design), str(self._ladder()), verdict, "\n".join(notes)])

    def _verdict(self) -> str:
        spice = self.results["spice"]
        if spice.status != "settled":
            return f"FAIL: {spice.status}. {spice.reason}"
        judged = [check for check in self.checks if check.passed is not None and check.rung != "spice"]
        failed = sum(not check.passed for check in judged)
        settling = f"SPICE settles to 1% in {quantity(spice.settling_time, 's', 3)}"
        settling += f", with {percent(spice.distortion, 1, '')} distortion."
        if failed:
            return f"FAIL: {failed} of {len(judged)} checks against theory. {settling}"
        return f"PASS: all {len(judged)} checks against theory. {settling}"

    def _exceptions(self) -> list[str]:
        """Each check that failed or did not apply."""
        if self.status != "settled":
            return []
        failed = [f"{check}{self._blame(check)}" for check in self.checks if check.passed is False]
        return failed + [f"{c.name} n/a: {c.reason}" for c in self.checks if c.passed is None]

    def _blame(self, check: Check) -> str:
        """Name the largest step between the failed rung and SPICE."""
        names = list(self.results)[list(self.results).index(check.rung) :]
        values = [(name, value) for name in names if (value := getattr(self.results[name], check.quantity))]
        steps = {name: abs(value / before - 1) for (_, before), (name, value) in itertools.pairwise(values)}
        if check.difference is None or not steps:
            return ""
        worst = max(steps, key=lambda name: steps[name])
        return "; theory does not explain this" if worst == "spice" else f"; mostly from {CAUSES[worst]}"

    def _ladder(self) -> Grid:
        spice, checks = self.results["spice"], {check.name: check for check in self.checks}
        rows = []
        for name, rung in self.results.items():
            row = [name]
            for what, unit, digits in zip(QUANTITIES, (self._circuit.unit, "Hz"), (4, 5), strict=True):
                value, measured, check = getattr(rung, what), getattr(spice, what), checks.get(f"{name}_{what}")
                difference = (
                    percent(measured / value - 1, digits - 2) if value and measured and rung is not spice else ""
                )
                mark = {True: "ok", False: "FAIL", None: "n/a"}[check.passed] if check else ""
                row += [quantity(value, unit, digits), difference, mark]
            rows.append([*row, CAUSES.get(name, "")])
        return Grid(["rung", "amplitude", "SPICE is", "", "frequency", "SPICE is", "", "step due to"], rows, "<>><>>")

    def _check_grid(self) -> Grid:
        rows = [
            [
                c.name,
                c.status,
                percent(c.difference, 3),
                MISSING if c.limit is None else f"{100 * c.limit:g}%",
                c.reason,
            ]
            for c in self.checks
        ]
        return Grid(["check", "result", "difference", "limit", "note"], rows, "<<>>")

    def _page(self, figure: "Figure") -> Page:
        return Page(
            title="Verification",
            passed=self.passed,
            verdict=self._verdict(),
            notes=[*self._exceptions(), *self.advice],
            warnings=self.warnings,
            design=self.design,
            sections=[
                Section("Ladder", "Each rung adds one piece of physics to the one above.", [figure], [self._ladder()]),
                Section("Checks", grids=[self._check_grid()]),
            ],
            deck=self.deck,
            ngspice_version=self.ngspice_version,
        )

    def _files(self) -> dict[str, str | bytes]:
        waveforms = self.waveforms
        # The measured waveform comes first, so that `ptspice measure` reads the file as it is.
        names = sorted(
            waveforms, key=lambda name: (name != "time", name != ("i1" if self._circuit.pair.series else "v1"))
        )
        units = {"t": "s", "v": "V", "i": "A"}
        header = f"# ptspice waveforms, format {FORMAT}\n" + ",".join(f"{name} [{units[name[0]]}]" for name in names)
        table = io.StringIO()
        np.savetxt(table, np.array([waveforms[name] for name in names]).T, "%.10g", ",", header=header, comments="")
        return {"deck.cir": self.deck, "waveforms.csv": table.getvalue()}
