"""`measure`."""

import contextlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ptspice.api.readout import Readout, readout
from ptspice.api.result import Result
from ptspice.arrays import Floats
from ptspice.circuit.design import Design, DesignLike, as_design
from ptspice.compare.preflight import preflight
from ptspice.errors import InputError
from ptspice.files.captures.read import measure_capture
from ptspice.files.captures.recording import Waveform
from ptspice.report.describe import headline
from ptspice.report.estimates import summary
from ptspice.report.page import Page, Section
from ptspice.report.plots.waveforms import plot_capture
from ptspice.report.tables import Grid, paragraph, percent, quantity, warning_lines
from ptspice.signals.measure import Measurement
from ptspice.signals.measure import measure as measure_waveform
from ptspice.solve.oscillator import evaluate
from ptspice.solve.rung import Rung
from ptspice.solve.solution import Job
from ptspice.spice.worker import in_worker, simulator_version

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def measure(
    source: str | Path | ArrayLike,
    values: ArrayLike | None = None,
    *,
    channel: str | None = None,
    step: int | str | None = None,
    design: DesignLike = None,
) -> "Capture":
    """Measure a capture file, or arrays as `measure(time, values)`.

    With a `design`, the result is set beside its ladder, and R2 is read from it.
    """
    design = None if design is None else as_design(design)
    if isinstance(source, str | Path) and values is None:
        waveform, found, notes = measure_capture(source, None if channel is None else str(channel), step)
    else:
        waveform, notes = _from_arrays(source, values, channel or step, design), ()
        found = measure_waveform(waveform.time, waveform.values)
    capture = Capture(**vars(found), notes=notes, design=design, _waveform=waveform)
    return _compared(capture, design) if design else capture


def _compared(capture: "Capture", design: Design) -> "Capture":
    """With the design's ladder and the readout, if the capture has a reading of the right kind."""
    circuit, waveform, notes, read = design.board(), capture._waveform, capture.notes, None
    if waveform.unit != circuit.unit:
        wanted = "loop current" if circuit.network.series_reader else "differential voltage"
        note = f"{waveform.name} is in {waveform.unit}, so it was not compared. Choose the {wanted} with --channel."
        return replace(capture, notes=(*notes, note))
    if capture.amplitude is None or capture.frequency is None:
        return capture
    preflight(design)
    try:
        read = readout([(capture.amplitude, capture.frequency)], design)
    except InputError as error:
        cause = str(error).removeprefix("reading 1: ").split(". ")[0]
        notes += (f"R2 was not read. {cause}.",)
    job = Job(circuit, max_cycles=round(design.run.max_cycles), cold=False, near=capture.frequency)
    results = in_worker(evaluate, job, timeout=design.run.timeout).rungs
    spice = results["spice"].amplitude
    if spice and not circuit.network.series_reader and abs(capture.amplitude / spice - 0.5) < 0.025:
        notes += ("The capture is half of what SPICE gives. If it is one side of the tank, probe both: CH1-CH2.",)
    return replace(capture, notes=notes, results=results, readout=read, ngspice_version=simulator_version())


def _from_arrays(time: Any, values: Any, choice: object, design: Design | None) -> Waveform:
    if values is not None and choice is None:
        with contextlib.suppress(TypeError, ValueError):
            unit = design.schematic.network.unit if design else "V"
            return Waveform("waveform", unit, np.asarray(time, float), np.asarray(values, float), 1, ())
    raise InputError("Give a file, with a channel and step if need be, or else two arrays of numbers: time and values.")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Capture(Result, Measurement):
    """The result of `measure`. Only a `settled` waveform has numbers, and any other has a `reason`."""

    notes: tuple[str, ...]
    design: Design | None
    _waveform: Waveform
    results: dict[str, Rung] = field(default_factory=dict)
    """The design's ladder, on the mode nearest to the capture. Empty without a design or a settled waveform."""
    readout: Readout | None = None
    ngspice_version: str | None = None

    @property
    def passed(self) -> bool:
        """Whether the waveform has settled. Its distance from a design is shown, and not judged."""
        return self.status == "settled"

    @property
    def time(self) -> Floats:
        return self._waveform.time

    @property
    def waveform(self) -> Floats:
        return self._waveform.values

    @property
    def R2(self) -> float | None:
        return self.readout.estimates[0].R2 if self.readout else None

    def to_dict(self) -> dict[str, Any]:
        waveform = self._waveform
        values = {name: getattr(self, name) for name in Measurement.__dataclass_fields__} | {
            "channel": waveform.name,
            "unit": waveform.unit,
            "step": waveform.step,
            "samples": len(waveform.time),
            "duration": self._duration(),
            "passed": self.passed,
            "notes": self.notes,
            "warnings": self.warnings,
        }
        if self.design is None:
            return values
        read = self.readout.to_dict() if self.readout else {}
        return values | {
            "results": {name: rung.to_dict() for name, rung in self.results.items()},
            **{name: read.get(name) for name in ("R2", "R2_std", "k", "temperature")},
            "readout": {name: value for name, value in read.items() if name != "design"} or None,
            "design": self.design.to_dict(),
        }

    def plot(self) -> "Figure":
        return plot_capture(self._waveform, self)

    def _duration(self) -> float:
        finite = self.time[np.isfinite(self.time)]
        return float(np.ptp(finite)) if finite.size else 0.0

    def _record(self) -> str:
        return f"{len(self.time):,} samples over {quantity(self._duration(), 's', 3)} in {self._waveform.name!r}"

    def _verdict(self) -> str:
        if not self.passed:
            return f"No reading: {self.status}. {self.reason}"
        settled = f"after {quantity(self.settling_time, 's', 3)}" if self.settling_time else "throughout"
        return (
            f"{quantity(self.amplitude, self._waveform.unit)} at {quantity(self.frequency, 'Hz', 6)}, with "
            f"{percent(self.distortion, 1, '')} distortion. It is within 1% of that {settled}."
        )

    def _ladder(self) -> Grid:
        rows = []
        for name, rung in self.results.items():
            row = [name]
            for what, unit, digits in (("amplitude", self._waveform.unit, 4), ("frequency", "Hz", 5)):
                value = getattr(rung, what)
                row += [
                    quantity(value, unit, digits),
                    percent(getattr(self, what) / value - 1, digits - 2) if value else "",
                ]
            rows.append([*row, "" if rung.status == "settled" else rung.status])
        return Grid(["rung", "amplitude", "capture is", "frequency", "capture is", ""], rows, "<>>>>")

    def _read(self) -> list[str]:
        if self.readout is None:
            return []
        said = summary(self.readout.estimates[0])
        return [f"Read out (95% intervals): {said}", *self.readout.notes] if self.R2 else [f"R2 was not read. {said}"]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.readout.warnings if self.readout else ()

    def _text(self) -> str:
        blocks = [f"{self._record()}\n{paragraph(self._verdict())}"]
        if self.design and self.results:
            blocks += [headline(self.design), str(self._ladder())]
        lines = [*map(paragraph, self._read()), *warning_lines(self.warnings)]
        lines += [paragraph(note, "Note: ") for note in self.notes]
        return "\n\n".join(filter(None, [*blocks, "\n".join(lines)]))

    def _page(self, figure: "Figure") -> Page:
        sections = [Section("Waveform", self._record(), [figure])]
        if self.results:
            sections.append(Section("Ladder", "The design's own R2 and k, not those read out.", grids=[self._ladder()]))
        shown = self._verdict(), [*self._read(), *self.notes], self.warnings, self.design, sections
        return Page("Capture", self.passed, *shown, ngspice_version=self.ngspice_version)
