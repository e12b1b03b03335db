"""`sweep`."""

import functools
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ptspice.api.result import Result
from ptspice.circuit.design import DesignLike, as_design
from ptspice.compare.checks import QUANTITIES
from ptspice.compare.instability import instability_cautions
from ptspice.compare.ladder import steady_deck
from ptspice.compare.preflight import preflight
from ptspice.compare.second_mode import arrival_warning
from ptspice.compare.warnings import first_of_each_kind
from ptspice.errors import InputError
from ptspice.report.describe import key_value, settings
from ptspice.report.notebook import notebook_progress
from ptspice.report.page import Page, Section
from ptspice.report.plots.sweep import plot_sweep
from ptspice.report.tables import Grid, paragraph, percent, quantity, to_csv, warning_lines
from ptspice.solve.runner import Progress, Runner
from ptspice.studies.grid import read_axes
from ptspice.studies.sweep import SweepData, Swept, hysteresis, read_rungs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRINTED_ROWS = 50
_PAGE_ROWS = 500


def sweep(
    design: DesignLike = None,
    vary: Mapping[str, Any] | Iterable[tuple[str, Any]] = (),
    *,
    rungs: str | Iterable[str] | None = None,
    cold: bool = False,
    path: bool = False,
    jobs: int | None = None,
    scheduler: object = None,
    fresh: bool = False,
    progress: Progress | None = None,
) -> "Sweep":
    """Compute `rungs` (all, by default) at every combination of the values in `vary`.

    Values are numbers, typed values, or one text: `vary={"k": "0.15:0.7:12", "R2": [230, "1k"]}`. `cold` starts every
    transient from the operating point. `path` moves along the first key and back, carrying the circuit's state.
    `jobs` is the number of workers, `scheduler` a Dask address or Client, and `fresh` runs stored points again.
    `progress` is called with the number of points done and their total.
    """
    design = as_design(design)
    runner = Runner(design.run.timeout, jobs, scheduler, fresh, progress or notebook_progress("points"))
    return Sweep(design, read_axes(vary), read_rungs(rungs), cold, path, runner)


class Sweep(SweepData, Result):
    """The result of `sweep`. `result["spice_amplitude"]` is a column, and `result.rows` suits a DataFrame."""

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of results.csv."""
        return [self._row(swept) for swept in self._swept]

    __iter__ = None  # or Python would try to iterate by asking for column 0

    def __getitem__(self, column: str) -> NDArray[Any]:
        """A column as an array, in the order of the rows, with NaN for a missing number."""
        rows = self.rows
        if column not in rows[0]:
            raise InputError(f"There is no column {column!r}. The columns are {', '.join(rows[0])}.")
        return np.array([np.nan if row[column] is None else row[column] for row in rows])

    def to_dict(self) -> dict[str, Any]:
        return {
            "design": self.design.to_dict(),
            "axes": {key: list(values) for key, values in self.axes.items()},
            "rungs": list(self.rungs),
            "counts": dict(self._counts()),
            "reused": self.reused,
            "warnings": list(self.warnings),
            "points": self.rows,
        }

    def to_csv(self) -> str:
        """The text of results.csv."""
        rows = self.rows
        return to_csv(list(rows[0]), rows)

    def plot(self) -> "Figure":
        return plot_sweep(self.axes, self.rungs, self._swept)

    def _row(self, swept: Swept) -> dict[str, Any]:
        row = dict(swept.values)
        if self.path:
            row["direction"] = swept.direction
        if "distance" in self.axes or (self.design.k is None and "k" not in self.axes):
            row["k"] = swept.circuit.network.k
        row["status"] = swept.point.status
        row |= {f"{name}_{what}": getattr(swept.point.rungs[name], what) for name in self.rungs for what in QUANTITIES}
        if "spice" in self.rungs:
            row["start"] = swept.point.start or ""
        return row | {"reason": swept.point.top.reason}

    def _counts(self) -> Counter[str]:
        return Counter(swept.point.status for swept in self._swept)

    def _verdict(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self._counts().most_common())
        return f"{len(self._swept)} points: {counts}." + (f" {self.reused} were already stored." if self.reused else "")

    def _notes(self) -> list[str]:
        return [*self._agreement(), *self._hysteresis()]

    def _agreement(self) -> list[str]:
        if len(self.rungs) < 2 or self.rungs[-1] != "spice":
            return []
        gaps = [
            (measured / predicted - 1, swept)
            for swept in self._swept
            if (measured := swept.point.top.amplitude) and (predicted := swept.point.rungs[self.rungs[-2]].amplitude)
        ]
        if not gaps:
            return []
        gap, worst = max(gaps, key=lambda pair: abs(pair[0]))
        return [f"SPICE's amplitude is furthest from {self.rungs[-2]} at {settings(worst.values)}: {percent(gap)}."]

    def _hysteresis(self) -> list[str]:
        if not self.path:
            return []
        key, lines = next(iter(self.axes)), []
        for loop in hysteresis(self._swept, len(self.axes[key])):
            others = settings({name: value for name, value in loop.first.values.items() if name != key})
            ends = " to ".join(dict.fromkeys(key_value(key, swept.values[key]) for swept in (loop.first, loop.last)))
            lines.append(f"Hysteresis{f' at {others}' if others else ''}: the two ways differ for {key} = {ends}.")
            for before, after in loop.jumps:
                old, new = (quantity(swept.point.top.frequency, "Hz") for swept in (before, after))
                where = key_value(key, after.values[key])
                lines[-1] += f" Going {after.direction}, it has jumped from {old} to {new} by {where}."
        return lines or ["No hysteresis: the way back gives the same readings."]

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        firsts = {swept.circuit.transistor: swept.values for swept in reversed(self._swept)}
        found = list(dict.fromkeys(text for at in firsts.values() for text in preflight(self.design.replace(**at))))
        # The first point was tested above. More current makes a reader less stable, and the last is the other corner.
        others = max(self._swept, key=lambda swept: swept.circuit.reader.I_tail), self._swept[-1]
        for reader, values in {swept.circuit.reader: swept.values for swept in others}.items():
            if reader != self._swept[0].circuit.reader:
                doubts = instability_cautions(self.design.replace(**values))
                found += [f"At {settings(values)}: {doubt}" for doubt in doubts if doubt not in found]
        if failed := [swept for swept in self._swept if swept.point.status == "failed"]:
            found.append(f"{len(failed)} failed, first at {settings(failed[0].values)}: {failed[0].point.top.reason}")
        runs = [(settings(swept.values), swept.circuit, swept.point) for swept in self._swept]
        return (*found, *self._point_warnings(), *arrival_warning(runs, self.design.run.timeout))

    def _point_warnings(self) -> list[str]:
        """What `verify` would say of each point, once for each kind of warning."""
        found = first_of_each_kind((swept.values, swept.point) for swept in self._swept)
        return [f"{count} of {len(self._swept)} points, first at {settings(at)}: {text}" for at, count, text in found]

    def _grid(self, most: int) -> Grid:
        top = self.rungs[-1]
        headers = [*self.axes, *(["going"] if self.path else []), *self.rungs, "frequency", "status"]
        rows = [
            [
                *(key_value(key, value) for key, value in swept.values.items()),
                *([swept.direction] if swept.direction else []),
                *(quantity(swept.point.rungs[name].amplitude, swept.circuit.unit) for name in self.rungs),
                quantity(swept.point.rungs[top].frequency, "Hz", 5),
                swept.point.status,
            ]
            for swept in self._swept[:most]
        ]
        return Grid(headers, rows, ">" * (len(headers) - 1))

    def _text(self) -> str:
        whole = len(self._swept) <= _PRINTED_ROWS
        table = str(self._grid(_PRINTED_ROWS if whole else 10))
        if not whole:
            table += f"\n... and {len(self._swept) - 10} more rows"
        notes = [self._verdict(), *map(paragraph, self._notes()), *warning_lines(self.warnings)]
        return "\n\n".join([table, "\n".join(notes)])

    def _page(self, figure: "Figure") -> Page:
        cut = f" Only the first {_PAGE_ROWS} are shown; results.csv has all." if len(self._swept) > _PAGE_ROWS else ""
        caption = f"Amplitude by rung, and the last rung's frequency.{cut}"
        varied = "; ".join(f"{key}, {len(values)} values" for key, values in self.axes.items())
        return Page(
            title="Sweep",
            passed=False if self._counts()["failed"] else None,
            verdict=self._verdict(),
            notes=[f"Varied: {varied}. The design and deck below are those of the first point.", *self._notes()],
            warnings=self.warnings,
            design=(first := self.design.replace(**self._swept[0].values)),
            sections=[Section("Plots", figures=[figure]), Section("Points", caption, grids=[self._grid(_PAGE_ROWS)])],
            deck=steady_deck(first, simulate=False),
            ngspice_version=self.ngspice_version,
        )

    def _files(self) -> dict[str, str | bytes]:
        return {"results.csv": self.to_csv()}
