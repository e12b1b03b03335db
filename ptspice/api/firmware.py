"""`firmware`: the readout as a C header for a design, and a record for each of its boards."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptspice.api.result import Result
from ptspice.circuit.design import DesignLike, as_design
from ptspice.design.fields import whole_number
from ptspice.embedded.agreement import ERROR_LIMIT
from ptspice.embedded.header import HEADER_FILE, HeaderData, make_header, measurable, render_header
from ptspice.embedded.reading import Code
from ptspice.embedded.record import HIGH_MODE, LOW_MODE, RAW_CODES, RECORD_FILE
from ptspice.files.stored import write_file
from ptspice.report.describe import headline
from ptspice.report.plots.readout import plot_firmware
from ptspice.report.tables import Grid, paragraph, percent, warning_lines
from ptspice.sensing.board.stored import as_drawn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def firmware(design: DesignLike = None, *, buffered: bool = False, samples: int = 100) -> "Firmware":
    """Make a C99 header that reads R2 from an amplitude and a frequency, over the range in the design's [spec].

    The header serves every board of the design, and `record` holds what this one's calibration found.
    It is compared with `readout` at the range's corners and at `samples` random points, and where a search finds its
    error largest: on each stable mode, and on both together. `buffered` allows for the load of the design's front end.
    """
    design, samples = as_design(design), whole_number("samples", samples, 1, 100_000)
    return Firmware(**vars(make_header(design, buffered, samples)))


class Firmware(HeaderData, Result):
    """The result of `firmware`."""

    @property
    def passed(self) -> bool:
        """Whether the header reads what `readout` reads, within 0.2%, on one mode and on both."""
        return all(each.passed for each in self._agreements)

    @property
    def data_bytes(self) -> int:
        """The size of the header's tables."""
        return self._model.tables.data_bytes

    @property
    def worst_error(self) -> float | None:
        """Of R2 against `readout`, as a ratio. None if no reading gave a number."""
        return max((each.worst_error for each in self._agreements if each.worst_error is not None), default=None)

    @property
    def modes(self) -> tuple[str, ...]:
        """Those that `ptspice_solve` reads on this board: `low`, `high` or both."""
        return tuple(name for name, flag in (("low", LOW_MODE), ("high", HIGH_MODE)) if self.record[3] & flag)

    @property
    def raw_codes(self) -> bool:
        """Whether `ptspice_solve` takes the ADC's codes on this board."""
        return bool(self.record[3] & RAW_CODES)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The members of `ptspice_input` for what may be measured with a reading."""
        return tuple(each.field for each in measurable(self.design, self._model.tables.board))

    @cached_property
    def header(self) -> str:
        summary = [
            *self._headline.split("\n"),
            f"Range: {self._model.tables.region}" + (", with the load of the front end" if self._buffered else ""),
            f"Tables: {self.data_bytes} bytes. Worst error against ptspice readout: {_error(self.worst_error)}",
        ]
        return render_header(self, summary)

    def save_header(self, path: str | Path) -> None:
        write_file(Path(path), self.header)

    def save_record(self, path: str | Path) -> None:
        write_file(Path(path), self.record)

    def to_dict(self) -> dict[str, Any]:
        counts = {code.name.lower(): sum(each.count(code) for each in self._agreements) for code in Code}
        return {
            "passed": self.passed,
            "data_bytes": self.data_bytes,
            "record_bytes": len(self.record),
            "modes": self.modes,
            "raw_codes": self.raw_codes,
            "conditions": self.conditions,
            "worst_error": self.worst_error,
            "range": {"R2": self._model.tables.region.R2, "k": self._model.tables.region.k},
            "assumed": self._assumed,
            "unit": self._model.tables.board.nominal.unit,
            "readings": counts,
            "warnings": self.warnings,
            "design": self.design.to_dict(),
        }

    def plot(self) -> "Figure":
        return plot_firmware(self._agreements, self._model.tables.board.nominal.unit)

    @property
    def _headline(self) -> str:
        """A calibration's fitted values are no parts, and the header is the design's."""
        return headline(as_drawn(self.design))

    def _text(self) -> str:
        modes = "both modes" if self.modes[1:] else f"the {self.modes[0]} mode"
        board = f"calibrated for {modes}" if self.design.calibration else "not calibrated: the design as drawn"
        functions = "ptspice_load, ptspice_solve, ptspice_read" + ", ptspice_temperature" * bool(self.design.thermistor)
        rows = [
            ["range", str(self._model.tables.region)],
            ["functions", functions],
            *[["may be measured", ", ".join(self.conditions)]] * bool(self.conditions),
            ["data", f"{self.data_bytes:,} bytes"],
            [RECORD_FILE, f"{len(self.record)} bytes, {board}" + ", in raw codes" * self.raw_codes],
            *(
                [each.modes, f"read {each.count(Code.OK):,} of {len(each.codes):,} readings simulated by theory"]
                for each in self._agreements
            ),
            ["worst error", f"{_error(self.worst_error)} against readout (limit {ERROR_LIMIT:.1%})"],
        ]
        note = "That error is the header's alone. Noise and the board's own parts add to it, as `readout` shows."
        closing = "\n".join([paragraph(note), *warning_lines(self.warnings)])
        return "\n\n".join([self._headline, str(Grid(["", ""], rows)), closing])

    def _files(self) -> dict[str, str | bytes]:
        return {HEADER_FILE: self.header, RECORD_FILE: self.record}


def _error(worst: float | None) -> str:
    return "none was read" if worst is None else percent(worst, 4, "")
