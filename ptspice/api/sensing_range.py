"""`sensing_range`."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ptspice.api.result import Result
from ptspice.circuit.coils.inductance import self_inductance
from ptspice.circuit.design import DesignLike, as_design
from ptspice.design.coil import CoilShape
from ptspice.design.quantity import format_quantity
from ptspice.report.page import Page, Section
from ptspice.report.plots.coils import plot_range
from ptspice.report.tables import MISSING, Grid, paragraph, quantity, warning_lines
from ptspice.studies.grid import read_axes
from ptspice.studies.sensing_range import Allowance, RangeData, Reach

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REACH = "How far each R2 stays past the exceptional point"
_ALLOWED = "Which R2 each distance allows"
_MEANING = (
    "Parasitics are the pair's capacitance and the coil losses. The reading is least accurate at the edge of the "
    "range: sweep the distance to see by how much."
)
_MIXED = "With one series and one parallel resonator, the reading follows the distance even past the exceptional point."


def sensing_range(
    design: DesignLike = None, vary: Mapping[str, Any] | Iterable[tuple[str, Any]] = ()
) -> "SensingRange":
    """The distance at which k falls to κ_EP for each R2, and the range of R2 that each distance allows.

    `vary` gives either's values as for `sweep`: `{"R2": [230, 380], "distance": "5mm:20mm:4"}`. They default to the
    design's [spec], or else to the design's own.
    """
    return SensingRange(as_design(design), read_axes(vary))


class SensingRange(RangeData, Result):
    """The result of `sensing_range`. `result.reach["ideal"][0].distance` is the first R2's range, in metres."""

    def to_dict(self) -> dict[str, Any]:
        windings = {"reader": self._coil.reader, "sensor": self._coil.sensor}
        coils = {name: asdict(one) | {"inductance": self_inductance(one)} for name, one in windings.items()}
        return {
            "design": self.design.to_dict(),
            "offset": self.offset,
            "coils": None if self._coil.table else coils,
            "reach": {rung: [asdict(row) for row in rows] for rung, rows in self.reach.items()},
            "allowed": {rung: [asdict(row) for row in rows] for rung, rows in self.allowed.items()},
            "warnings": list(self.warnings),
        }

    def plot(self) -> "Figure":
        resistances = [row.R2 for row in self.reach["ideal"]]
        outline = self._reach_at(np.geomspace(min(resistances) / 4, max(resistances) * 4, 60).tolist())
        return plot_range(self._curve, self.reach, outline)

    def _text(self) -> str:
        tables = [f"{title}\n{grid}" for title, grid in self._grids().items()]
        notes = [paragraph(" ".join(self._notes())), *warning_lines(self.warnings)]
        return "\n\n".join([paragraph(f"{self.design.topology}. {self._coils()}"), *tables, "\n".join(notes)])

    def _page(self, figure: "Figure") -> Page:
        rung = list(self.reach)[-1]
        shortest = min(self.reach[rung], key=lambda row: (row.status == "past-the-table", row.distance or 0))
        parts = "on the nominal parts" if rung == "ideal" else "with parasitics"
        which = "The shortest range" if len(self.reach[rung]) > 1 else "The range"
        return Page(
            title="Sensing range",
            passed=None,
            verdict=f"{which}, {parts}: {self._span(shortest)} at R2 = {format_quantity(shortest.R2, 'Ω', 6)}.",
            notes=[self._coils(), *self._notes()],
            warnings=self.warnings,
            design=self.design,
            sections=[
                Section("Coupling and range", figures=[figure]),
                *(Section(title, grids=[grid]) for title, grid in self._grids().items()),
            ],
        )

    def _notes(self) -> list[str]:
        reader, sensor = self.design.topology.split("-")
        return [_MEANING] if reader == sensor else [_MEANING, _MIXED]

    def _coils(self) -> str:
        if (coil := self._coil).table:
            return f"k is read from {Path(coil.table).name}."
        offset = f" Their axes are {format_quantity(self.offset, 'm')} apart." if self.offset else ""
        if coil.reader == coil.sensor:
            return f"Each coil is {_winding(coil.reader)}.{offset}"
        return f"The reader's coil is {_winding(coil.reader)}, and the sensor's {_winding(coil.sensor)}.{offset}"

    def _grids(self) -> dict[str, Grid]:
        rungs = len(self.reach)
        reach = [
            [format_quantity(rows[0].R2, "Ω", 6), *(cell for row in rows for cell in (_kappa(row), self._span(row)))]
            for rows in zip(*self.reach.values(), strict=True)
        ]
        allowed = [
            [quantity(rows[0].distance, "m"), f"{rows[0].k:.4f}", *map(_resistances, rows)]
            for rows in zip(*self.allowed.values(), strict=True)
        ]
        headers = ["R2", "κ_EP", "nominal parts", "κ_EP", "with parasitics"]
        grids = {_REACH: Grid(headers[: 1 + 2 * rungs], reach, ">><><")}
        if allowed:
            grids[_ALLOWED] = Grid(["distance", "k", "nominal parts", "with parasitics"][: 2 + rungs], allowed, ">>")
        return grids

    def _span(self, row: Reach) -> str:
        if row.status in ("never-splits", "out-of-reach"):
            return "the modes never split" if row.kappa_ep is None else "out of reach"
        far = quantity(row.distance, "m")
        if row.distance is None:
            far = f"the table's end, {format_quantity(self._curve.distances[-1], 'm')}"
        return f"{quantity(row.min_distance, 'm')} to {far}" if row.min_distance else f"up to {far}"


def _winding(winding: CoilShape) -> str:
    loop = "square loop" if winding.shape == "square" else "ring"
    kind = loop if winding.turns == 1 else f"{winding.shape} of {winding.turns} turns"
    kind += f" on each of {winding.layers} layers" if winding.layers > 1 else ""
    return f"a {kind}, {format_quantity(winding.diameter, 'm')} across ({quantity(self_inductance(winding), 'H', 3)})"


def _kappa(row: Reach) -> str:
    return MISSING if row.kappa_ep is None else f"{row.kappa_ep:.4f}"


def _resistances(row: Allowance) -> str:
    least, most = quantity(row.R2_min, "Ω"), quantity(row.R2_max, "Ω")
    if row.status != "ok":
        return "none"
    if row.R2_max is None:
        return "any" if row.R2_min is None else f"{least} or more"
    return f"up to {most}" if row.R2_min is None else f"{least} to {most}"
