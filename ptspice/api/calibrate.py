"""`calibrate`."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ptspice.api.result import Result
from ptspice.circuit.design import Design, DesignLike, as_design
from ptspice.compare.preflight import preflight
from ptspice.errors import InputError
from ptspice.files.stored import write_file
from ptspice.report.calibration import accuracy_note, calibration_warnings, gap_reason, misfit_reason
from ptspice.report.describe import circuit_heading
from ptspice.report.estimates import reading_columns, reading_grid
from ptspice.report.page import Page, Section
from ptspice.report.plots.readout import plot_calibration
from ptspice.report.tables import MISSING, Grid, paragraph, percent, quantity, to_csv, warning_lines
from ptspice.sensing.board.calibrate import CalibratedBoard, calibrate_board
from ptspice.sensing.board.stored import as_drawn
from ptspice.sensing.estimate import SIGMAS_95
from ptspice.sensing.readings import Readings, load_readings
from ptspice.sensing.solve import refuse_clamped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CALIBRATED_FILE = "calibrated.toml"
_STATUSES = ("ok", "incomplete", "inconsistent")
_NOT_MEASURED = (
    "The fitted values are not measurements of the parts. They are one of many sets that give the same readings."
)


def calibrate(
    readings: str | Path | Iterable[Any], design: DesignLike = None, *, reference: bool = False
) -> "Calibration":
    """Fit a built board to its readings of known resistors, at couplings that need not be known.

    The readings are a file, a list of (R2, amplitude, frequency), or a table with those columns. They are of the
    board's own sensor, or with `reference`, of a sensor that is exactly the design's. Give the result's `design` to
    `readout` or `firmware`. A design that is already calibrated starts again from its values as drawn.

    A table may also have the other mode, raw values and measured drifts, as for `readout`. With a column `board`, each
    board is fitted by itself, and the result's `boards` has their calibrations.
    """
    drawn = as_drawn(as_design(design))
    doubts = preflight(drawn)
    refuse_clamped(drawn.board())
    loaded = load_readings(readings, drawn, known=True)

    def fitted(known: Readings, shared: tuple[str, ...]) -> Calibration:
        outcome = calibrate_board(drawn, known, "reader" if reference else "pair")
        warnings = (*shared, *calibration_warnings(outcome, known.places))
        return Calibration(outcome.design, warnings, outcome, known)

    if len(groups := loaded.groups("board")) == 1:
        return fitted(loaded, (*doubts, *loaded.warnings))
    boards = {str(name): fitted(loaded.taken(rows), ()) for name, rows in groups.items()}
    own = [f"Board {name}: {warning}" for name, board in boards.items() for warning in board.warnings]
    worst = max(boards.values(), key=lambda board: (_STATUSES.index(board.status), board.relative_std or 0.0))
    return _ManyBoards(drawn, (*doubts, *loaded.warnings, *own), worst._outcome, loaded, boards)


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """The result of `calibrate`."""

    design: Design
    """Calibrated, unless no board fits."""
    warnings: tuple[str, ...]
    _outcome: CalibratedBoard
    _readings: Readings
    boards: dict[str, "Calibration"] = field(default_factory=dict)
    """Each board's own, by its name, if the readings are of several. `design` is then the one as drawn."""

    @property
    def status(self) -> Literal["ok", "incomplete", "inconsistent"]:
        """An `incomplete` calibration can be used, but its intervals are wide in part of the range."""
        if self._outcome.coverage is None:
            return "inconsistent"
        return "incomplete" if self.wanted else "ok"

    @property
    def passed(self) -> bool:
        return self.status == "ok"

    @property
    def reason(self) -> str:
        if (found := self._outcome.coverage) is None:
            return misfit_reason(self._outcome, self._readings.places)
        return gap_reason(found, len(self._outcome.rows)) if found.wanted else ""

    @property
    def wanted(self) -> list[dict[str, float]]:
        """The R2 and k of each reading to add."""
        return [place._asdict() for place in found.wanted] if (found := self._outcome.coverage) else []

    @property
    def outliers(self) -> list[int]:
        """The readings that were left out, counted from 0."""
        return [row for row in range(len(self._readings)) if row not in self._outcome.rows]

    @property
    def relative_std(self) -> float | None:
        """The standard deviation that the calibration leaves in R2, as a ratio, at the worst point of the range."""
        return found.calibration if (found := self._outcome.coverage) else None

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Each reading, with its fitted `k`, and its `residual` in standard deviations of the noise."""
        readings, found = self._readings, {}
        if fitted := self._outcome.verdict.fitted:
            found = dict(zip(self._outcome.rows, np.column_stack([fitted.k, fitted.residuals]).tolist(), strict=True))
        assert readings.R2 is not None
        read = readings.as_rows(fitted.board if fitted else None)
        return [
            {"R2": resistance} | read[row] | dict(zip(("k", "residual"), found.get(row, (None, None)), strict=True))
            for row, resistance in enumerate(readings.R2.tolist())
        ]

    def _design_files(self) -> dict[Path, "Calibration"]:
        """Where each calibrated design goes within a folder."""
        return {Path(CALIBRATED_FILE): self} if self.design.calibration else {}

    def to_dict(self) -> dict[str, Any]:
        names = ("passed", "status", "reason", "relative_std", "wanted", "outliers", "rows", "warnings")
        return {name: getattr(self, name) for name in names} | {"design": self.design.to_dict()}

    def plot(self) -> "Figure":
        return plot_calibration(self.rows, self.wanted)

    def save(self, folder: str | Path) -> list[Path]:
        if self.design.calibration is None:
            return super().save(folder)
        self.save_design(path := Path(folder) / CALIBRATED_FILE)
        return [path, *super().save(folder)]

    def save_design(self, path: str | Path) -> None:
        """Write `design`, under a comment that says what its values are."""
        if self.design.calibration is None:
            raise InputError(f"There is no calibrated design to save. {self.reason}")
        self.design.save(path := Path(path))
        comment = paragraph(f"Written by ptspice calibrate. {_NOT_MEASURED}").replace("\n", "\n# ")
        write_file(path, f"# {comment}\n{path.read_text('utf-8')}")

    def _verdict(self) -> str:
        count = len(self._outcome.rows)
        return self.reason or f"Calibrated on {count} readings."

    def _notes(self) -> list[str]:
        return [accuracy_note(found), _NOT_MEASURED] if (found := self._outcome.coverage) else []

    def _grid(self) -> Grid:
        rows = self.rows
        columns = {"R2": [quantity(row["R2"], "Ω") for row in rows]} | reading_columns(rows, self.design.board().unit)
        columns["k"] = [f"{row['k']:.3f}" if row["k"] else MISSING for row in rows]
        columns["miss / noise"] = [f"{round(row['residual'], 1) + 0.0:+.1f}" if row["k"] else MISSING for row in rows]
        return reading_grid(columns, len(rows))

    def _text(self) -> str:
        lines = [*map(paragraph, [self._verdict(), *self._notes()]), *warning_lines(self.warnings)]
        return "\n\n".join([circuit_heading(self.design), str(self._grid()), "\n".join(lines)])

    def _page(self, figure: "Figure") -> Page:
        sections = [Section("Readings", "", [figure], [self._grid()])]
        return Page("Calibration", self.passed, self._verdict(), self._notes(), self.warnings, self.design, sections)

    def _files(self) -> dict[str, str | bytes]:
        return {"calibration.csv": to_csv(list(self.rows[0]), self.rows)}


class _ManyBoards(Calibration):
    """Its status and its `relative_std` are those of the worst board."""

    @property
    def reason(self) -> str:
        return " ".join(f"Board {name}: {board.reason}" for name, board in self.boards.items() if board.reason)

    @property
    def outliers(self) -> list[int]:
        rows = self._readings.groups("board")
        return sorted(rows[name][row] for name, board in self.boards.items() for row in board.outliers)

    @property
    def rows(self) -> list[dict[str, Any]]:
        places = self._readings.groups("board")
        pairs = ((places[name], name, board.rows) for name, board in self.boards.items())
        found = {at: {"board": name} | row for where, name, rows in pairs for at, row in zip(where, rows, strict=True)}
        return [found[at] for at in sorted(found)]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"boards": {name: board.to_dict() for name, board in self.boards.items()}}

    def save(self, folder: str | Path) -> list[Path]:
        own = [path for name, board in self._folders().items() for path in board.save(Path(folder) / name)]
        return [*own, *super().save(folder)]

    def save_design(self, path: str | Path) -> None:
        raise InputError("The readings are of several boards. Save each one's design, from `boards`.")

    def _design_files(self) -> dict[Path, Calibration]:
        return {name / path: board for name, board in self._folders().items() for path in board._design_files()}

    def _folders(self) -> dict[Path, Calibration]:
        """A board's name is the user's text, so it keeps only what is safe in a folder's name on any system."""
        found, taken = {}, Counter[str]()
        for name, board in self.boards.items():
            safe = re.sub(r"[^\w-]", "_", name)[:100]
            taken[safe.casefold()] += 1
            found[Path(safe + f"~{taken[safe.casefold()]}" * (taken[safe.casefold()] > 1))] = board
        return found

    def _verdict(self) -> str:
        good = sum(board.passed for board in self.boards.values())
        return f"{good:,} of {len(self.boards):,} boards calibrated. {self.reason}".strip()

    def _notes(self) -> list[str]:
        return [_NOT_MEASURED]

    def _grid(self) -> Grid:
        cells = [
            [
                name,
                str(len(each._readings)),
                percent(each.relative_std and SIGMAS_95 * each.relative_std, 2, ""),
                each.status,
            ]
            for name, each in self.boards.items()
        ]
        return Grid(["board", "readings", "leaves in R2", "status"], cells, "<>>")
