"""`readout`."""

import functools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptspice.api.result import Result
from ptspice.circuit.design import Design, DesignLike, as_design
from ptspice.compare.preflight import preflight
from ptspice.design.fields import choose
from ptspice.report.describe import circuit_heading
from ptspice.report.estimates import (
    estimate_grid,
    failure_notes,
    notes_on,
    reading_columns,
    reading_grid,
    summary,
    with_interval,
)
from ptspice.report.page import Page, Section
from ptspice.report.plots.readout import plot_readout
from ptspice.report.tables import Grid, paragraph, to_csv, warning_lines
from ptspice.sensing.board.stored import source_doubts
from ptspice.sensing.estimate import Estimate, Status
from ptspice.sensing.invert import DETUNED
from ptspice.sensing.options import METHODS, ReadoutOptions
from ptspice.sensing.readings import load_readings
from ptspice.sensing.solve import Estimates, solve
from ptspice.solve.runner import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIELDS = ("R2", "R2_std", "R2_interval", "C2", "C2_std", "temperature", "temperature_std")
_MOST_PRINTED = 30


def readout(
    readings: str | Path | Iterable[Any],
    design: DesignLike = None,
    *,
    method: str = METHODS[0],
    log: bool = False,
    fixed_c2: bool = False,
    fixed_k: bool = False,
    calibrate: int = 0,
    buffered: bool = False,
    progress: Progress | None = None,
) -> "Readout":
    """Recover R2, k and C2 from readings: a file, a list of (amplitude, frequency), or a table with those columns.

    The readings are of one sensor, or of one for each name in a `sensor` column. One reading takes C2 from the design.
    Several, at different couplings, also give C2, unless `fixed_c2`. In a `log` each row has its own R2, and C2 is the
    design's, or comes from the coupling being the same throughout (`fixed_k`), or from the first `calibrate` rows
    having one R2. `buffered` allows for the load of the design's front end. `method` may be "paper".

    The intervals count the design's [noise], its [spread] or its calibration, and its [drift]. A table may also have
    the other mode as `amplitude2` and `frequency2`, raw values as `code` and `count`, and any drift that was measured.
    """
    design = as_design(design)
    options = ReadoutOptions(choose(method, METHODS), log, fixed_c2, fixed_k, calibrate, buffered)
    doubts, loaded = (*preflight(design), *source_doubts(design)), load_readings(readings, design, log=options.by_row)
    solution = solve(design, loaded, options, progress)
    return Readout(design, solution.estimates, solution, (*doubts, *loaded.warnings))


@dataclass(frozen=True, repr=False, eq=False)
class Readout(Result):
    """The result of `readout`.

    `R2`, `R2_std`, `R2_interval`, `C2`, `C2_std`, `temperature` and `temperature_std` are single values for one sensor,
    and lists for several sensors or a log. A value is None where the readings do not fix it.
    """

    design: Design
    estimates: tuple[Estimate, ...]
    """One for each sensor, or for each row of a log."""
    _solution: Estimates
    _doubts: tuple[str, ...]

    @property
    def status(self) -> Status:
        """`ok`, or the first other status among the estimates."""
        return next((estimate.status for estimate in self.estimates if estimate.status != "ok"), "ok")

    @property
    def passed(self) -> bool:
        return self.status == "ok"

    @property
    def reason(self) -> str:
        return next((estimate.reason for estimate in self.estimates if estimate.reason), "")

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._doubts, *self._remarks[1])

    @property
    def notes(self) -> tuple[str, ...]:
        """What the intervals count, and what they leave out."""
        return tuple(self._remarks[0])

    @functools.cached_property
    def _remarks(self) -> tuple[list[str], list[str]]:
        return notes_on(self._solution)

    def _printed_notes(self) -> list[str]:
        return [*([] if self._single else failure_notes(self.estimates)), *self.notes]

    R2 = property(lambda self: self._each("R2"))
    R2_std = property(lambda self: self._each("R2_std"))
    R2_interval = property(lambda self: self._each("R2_interval"))
    C2 = property(lambda self: self._each("C2"))
    C2_std = property(lambda self: self._each("C2_std"))
    temperature = property(lambda self: self._each("temperature"))
    temperature_std = property(lambda self: self._each("temperature_std"))

    @property
    def k(self) -> list[float | None]:
        """One for each reading."""
        return [row["k"] for row in self._rows]

    @property
    def k_std(self) -> list[float | None]:
        return [row["k_std"] for row in self._rows]

    def to_dict(self) -> dict[str, Any]:
        names = ("passed", "status", "reason", *_FIELDS, "k", "k_std", "notes", "warnings")
        return {
            "method": self._solution.options.method,
            **{name: getattr(self, name) for name in names},
            "estimates": [estimate.to_dict() for estimate in self.estimates],
            "design": self.design.to_dict(),
        }

    def plot(self) -> "Figure":
        return plot_readout(
            self._rows, self.design.board().unit, self._solution.options.by_row, self._solution.readings.time_unit
        )

    @property
    def _single(self) -> bool:
        return len(self.estimates) == 1 and not self._solution.options.by_row

    def _each(self, name: str) -> Any:
        values = [getattr(estimate, name) for estimate in self.estimates]
        return values[0] if self._single else values

    @functools.cached_property
    def _rows(self) -> list[dict[str, Any]]:
        """Each reading, with all that was found from it."""
        readings, rows = self._solution.readings, {}
        time, read = readings.labels.get("time"), readings.as_rows(getattr(self._solution, "board", None))
        for estimate in self.estimates:
            for place, row in enumerate(estimate.rows):
                rows[row] = {
                    "sensor": estimate.sensor,
                    "time": time[row] if time else None,
                    **read[row],
                    "status": estimate.status,
                    **{name: getattr(estimate, name) for name in _FIELDS if name != "R2_interval"},
                    "k": estimate.k[place] if estimate.k else None,
                    "k_std": estimate.k_std[place] if estimate.k else None,
                    "reason": estimate.reason,
                    "flagged": DETUNED in estimate.warnings,
                }
        return [rows[row] for row in sorted(rows)]

    def _verdict(self) -> str:
        if self._single:
            return summary(self.estimates[0])
        counts = Counter(estimate.status for estimate in self.estimates)
        others = "".join(f", {count:,} {status}" for status, count in counts.items() if status != "ok")
        noun = "rows" if self._solution.options.by_row else "sensors"
        return f"{counts['ok']:,} of {len(self.estimates):,} {noun} read{others}."

    def _grid(self, most: int) -> Grid:
        if self._single:
            couplings = [with_interval(row["k"], row["k_std"], "") for row in self._rows]
            return reading_grid(reading_columns(self._rows, self.design.board().unit) | {"k": couplings}, most)
        time = self._solution.readings.labels.get("time") if self._solution.options.by_row else None
        return estimate_grid(self.estimates, time, most)

    def _text(self) -> str:
        how = "the paper's method" if self._solution.options.method == "paper" else "harmonic balance"
        notes = self._printed_notes()
        if len(self._solution.readings if self._single else self.estimates) > _MOST_PRINTED:
            notes.append("Only some rows are shown; --out saves them all.")
        lines = [paragraph(self._verdict()), *map(paragraph, notes), *warning_lines(self.warnings)]
        heading = f"{circuit_heading(self.design)}\nRead by {how}"
        return "\n\n".join([heading, str(self._grid(_MOST_PRINTED)), "\n".join(lines)])

    def _page(self, figure: "Figure") -> Page:
        notes = self._printed_notes()
        sections = [
            Section("Readings", "The design's own R2 and k take no part in the answer.", [figure], [self._grid(2000)])
        ]
        return Page("Readout", self.passed, self._verdict(), notes, self.warnings, self.design, sections)

    def _files(self) -> dict[str, str | bytes]:
        rows = self._rows
        return {"readout.csv": to_csv(list(rows[0]), rows)}
