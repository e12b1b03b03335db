"""`verify` and `netlist`."""

import io
from typing import TYPE_CHECKING

import numpy as np

from ptspice.api.result import Result
from ptspice.circuit.design import DesignLike, as_design
from ptspice.circuit.network import STATES
from ptspice.compare.ladder import Ladder, run_verification, steady_deck
from ptspice.files.stored import FORMAT
from ptspice.report.describe import headline
from ptspice.report.ladder import exceptions, ladder_grid, understood
from ptspice.report.page import Page, Section
from ptspice.report.plots.waveforms import plot_verification
from ptspice.report.tables import MISSING, Grid, paragraph, percent, quantity, warning_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def verify(design: DesignLike = None) -> "Verification":
    """Start the circuit cold in ngspice, and check its amplitude and frequency against each rung of theory."""
    return Verification(**vars(run_verification(as_design(design))))


def netlist(design: DesignLike = None) -> str:
    """Return a self-contained deck that plain ngspice runs to steady state."""
    return steady_deck(as_design(design))


class Verification(Ladder, Result):
    """The result of `verify`. Printing it shows the ladder."""

    def __bool__(self) -> bool:
        """So that `assert ptspice.verify(design)` cannot pass a design that failed."""
        return self.passed

    def plot(self) -> "Figure":
        return plot_verification(self.time, self.waveform, self.results, self._circuit.unit)

    def _text(self) -> str:
        notes = [paragraph(" ".join(self.advice)), *warning_lines(self.warnings)]
        notes += [paragraph(note, "Note: ") for note in self.notes]
        verdict = "\n".join([paragraph(self._verdict()), *(paragraph(line, "  ") for line in self._exceptions())])
        return "\n\n".join([headline(self.design), str(self._ladder()), verdict, "\n".join(notes)])

    def _verdict(self) -> str:
        spice = self.results["spice"]
        if spice.status != "settled":
            return f"FAIL: {spice.status}. {spice.reason}"
        judged = [check for check in self.checks if check.passed is not None and check.rung != "spice"]
        failed = sum(not check.passed for check in judged)
        when = quantity(spice.settling_time, "s", 3) if spice.settling_time else "its first cycles"
        settling = "SPICE settles" if spice.settling_time is None else f"SPICE settles to 1% in {when}"
        settling += f", with {percent(spice.distortion, 1, '')} distortion."
        if not failed:
            return f"PASS: all {len(judged)} checks against theory. {settling}"
        failure = f"FAIL: {failed} of {len(judged)} checks against theory."
        return " ".join(filter(None, [failure, understood(self.results, self.checks), settling]))

    def _exceptions(self) -> list[str]:
        return exceptions(self.results, self.checks) if self.status == "settled" else []

    def _ladder(self) -> Grid:
        return ladder_grid(self.results, self.checks, self._circuit.unit)

    def _check_grid(self) -> Grid:
        rows = []
        for check in self.checks:
            limit = MISSING if check.limit is None else f"{100 * check.limit:g}%"
            rows.append([check.name, check.status, percent(check.difference, 3), limit, check.reason])
        return Grid(["check", "result", "difference", "limit", "note"], rows, "<<>>")

    def _page(self, figure: "Figure") -> Page:
        return Page(
            title="Verification",
            passed=self.passed,
            verdict=self._verdict(),
            notes=[*self._exceptions(), *self.advice, *self.notes],
            warnings=self.warnings,
            design=self.design,
            sections=[
                Section("Ladder", "Each rung adds one piece of physics to the one above.", [figure], [self._ladder()]),
                Section("Checks", "SPICE must settle, and then agree with theory.", grids=[self._check_grid()]),
            ],
            deck=self.deck,
            ngspice_version=self.ngspice_version,
        )

    def _files(self) -> dict[str, str | bytes]:
        waveforms = self.waveforms
        # The measured waveform comes first, so that `ptspice measure` reads the file as it is.
        names = sorted(waveforms, key=lambda name: (name != "time", name != STATES[self._circuit.network.port]))
        units = {"t": "s", "v": "V", "i": "A"}
        header = f"# ptspice waveforms, format {FORMAT}\n" + ",".join(f"{name} [{units[name[0]]}]" for name in names)
        table = io.StringIO()
        np.savetxt(table, np.array([waveforms[name] for name in names]).T, "%.10g", ",", header=header, comments="")
        return {"deck.cir": self.deck, "waveforms.csv": table.getvalue()}
