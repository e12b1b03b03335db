"""`map`."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ptspice.api.result import Result
from ptspice.circuit.design import DesignLike, as_design
from ptspice.report.describe import circuit_heading, key_value, settings
from ptspice.report.page import Page, Section
from ptspice.report.plots.mode_map import plot_map
from ptspice.report.tables import Grid, paragraph, quantity, warning_lines
from ptspice.solve.runner import Runner
from ptspice.studies.mode_map import Boundary, MapData, MapPoint
from ptspice.theory.harmonic_balance import Orbit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ZONES = {
    "none": "nothing starts",
    "one": "one mode is stable",
    "both": "both modes are stable",
    "beating": "the modes beat",
}


def mode_map(
    design: DesignLike = None,
    vary: Mapping[str, Any] | Iterable[str | tuple[str, Any]] = (),
    *,
    jobs: int | None = None,
) -> "ModeMap":
    """Map the modes over one key or two, by theory, and check each boundary in SPICE.

    `vary` is as for `sweep`, but a key may come without values: `vary=["C1"]`. By default the keys are k, from far away
    to past the spec's range, and R2. `jobs` is the number of workers.
    """
    design = as_design(design)
    items = vary.items() if isinstance(vary, Mapping) else [vary] if isinstance(vary, str) else vary
    keys = [(item, None) if isinstance(item, str) else item for item in items]
    return ModeMap(design, keys, Runner(design.run.timeout, jobs))


class ModeMap(MapData, Result):
    """The result of `mode_map`."""

    @property
    def points(self) -> list[dict[str, Any]]:
        """Each has its keys' values, its stable `states`, and the frequencies `cold` and `arrival`."""
        return [_point(point) for column in zip(*self._lines, strict=True) for point in column]

    @property
    def boundaries(self) -> list[dict[str, Any]]:
        return [asdict(boundary) for boundary in self._boundaries]

    @property
    def idle(self) -> dict[str, float | None]:
        """SPICE's, with no sensor near. A reader with a lossless coil has none."""
        return {name: getattr(self._idle, name, None) for name in ("amplitude", "frequency")}

    @property
    def passed(self) -> bool:
        """Whether SPICE agreed at every boundary."""
        return all(check.agrees for boundary in self._boundaries for check in boundary.checks)

    def to_dict(self) -> dict[str, Any]:
        key = next(iter(self.axes))
        return {name: getattr(self, name) for name in ("passed", "points", "boundaries", "idle", "forcing")} | {
            "branches": [
                [{key: value, **_state(orbit), "stable": stable} for value, orbit, stable in branch]
                for branch in self._branches
            ],
            "axes": {key: list(values) for key, values in self.axes.items()},
            "design": self.design.to_dict(),
            "warnings": list(self.warnings),
        }

    def plot(self) -> "Figure":
        return plot_map(self, _ZONES)

    def _zone_grid(self) -> Grid:
        points = [point for line in self._lines for point in line]
        otherwise = sum(point.choice.arrives_otherwise for point in points)
        counts = dict(Counter(_ZONES[point.zone] for point in points).most_common()) | {
            "an arriving sensor leaves another mode than a cold start": otherwise,
            "too near a boundary to tell": sum(point.near_boundary for point in points),
            "decided by SPICE, where theory is unsure": sum(point.by_spice for point in points),
        }
        return Grid(["", f"of {len(points)} points"], [[what, str(count)] for what, count in counts.items()], "<>")

    def _check_grid(self) -> Grid:
        rows = [
            [
                _boundary_name(boundary) * (not index),
                settings(dict(check.at)),
                check.start,
                *map(_frequency, (check.expected, check.frequency)),
                "ok" if check.agrees else "DIFFERS",
            ]
            for boundary in self._boundaries
            for index, check in enumerate(boundary.checks)
        ]
        return Grid(["boundary", "checked at", "start", "map", "SPICE", ""], rows, "<<<>>")

    def _forcing_grid(self) -> Grid:
        rows = [[f"{mode} mode", _change(own["start"]), _change(own["hop"])] for mode, own in self.forcing.items()]
        return Grid(["least change of C1", "to start and arrive on it", "to hop to it"], rows, "<>>")

    def _forcing_title(self) -> str:
        return f"By theory, {'at' if self._region.is_point else 'throughout'} {self._region}:"

    def _verdict(self) -> str:
        checks = [check for boundary in self._boundaries for check in boundary.checks]
        if not checks:
            return "The map has no boundary."
        decided = [point.at for line in self._lines for point in line if point.by_spice]
        own = f" It had itself decided {count} of them." if (count := sum(c.at in decided for c in checks)) else ""
        share = f"{sum(check.agrees for check in checks)} of {len(checks)}"
        return f"SPICE agrees with the map at {share} points, one on each side of every boundary.{own}"

    def _idle_note(self) -> str:
        amplitude, frequency = self.idle.values()
        if self._idle is None:
            return "The reader's coil is lossless, so nothing limits its swing with no sensor near. Set Q1 to see that."
        if amplitude is None:
            return f"With no sensor near, SPICE finds no steady oscillation: {self._idle.status}."
        swing = f"{quantity(amplitude, self.design.schematic.network.unit)} at {quantity(frequency, 'Hz')}"
        return f"With no sensor near, the reader swings {swing} in SPICE."

    def _text(self) -> str:
        spans = "; ".join(f"{key} = {key_value(key, (values[0], values[-1]))}" for key, values in self.axes.items())
        grids = [self._zone_grid(), *[self._check_grid()] * bool(self._boundaries)]
        forcing = f"{self._forcing_title()}\n{self._forcing_grid()}"
        closing = "\n".join([paragraph(self._verdict()), paragraph(self._idle_note()), *warning_lines(self.warnings)])
        return "\n\n".join([f"{circuit_heading(self.design)}\n{spans}", *map(str, grids), forcing, closing])

    def _page(self, figure: "Figure") -> Page:
        sections = [
            Section("Modes", figures=[figure], grids=[self._zone_grid()]),
            Section("Boundaries", "SPICE was run on each side of every one.", grids=[self._check_grid()]),
            Section("Choosing the mode", self._forcing_title(), grids=[self._forcing_grid()]),
        ]
        shown = self._verdict(), [self._idle_note()], self.warnings, self.design, sections
        return Page("Map of the modes", self.passed, *shown, ngspice_version=self.ngspice_version)


def _point(point: MapPoint) -> dict[str, Any]:
    return point.at | {
        "states": list(map(_state, point.choice.stable)),
        "cold": point.choice.cold and point.choice.cold.frequency,
        "arrival": point.choice.arrival and point.choice.arrival.frequency,
        "zone": point.zone,
        "near_boundary": point.near_boundary,
        "decided_by": "spice" if point.by_spice else "theory",
    }


def _state(orbit: Orbit) -> dict[str, float]:
    return {"amplitude": orbit.amplitude, "frequency": orbit.frequency}


def _change(farads: float | None) -> str:
    if farads is None:
        return "no change will do"
    return "+" * (farads > 0) + quantity(farads, "F", 2) if farads else "none needed"


def _boundary_name(boundary: Boundary) -> str:
    return ("" if boundary.kind == "zone" else f"{boundary.kind}: ") + " to ".join(boundary.between)


def _frequency(hertz: float | None) -> str:
    return quantity(hertz, "Hz") if hertz else "no steady state"
