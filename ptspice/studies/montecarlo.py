"""Many boards through SPICE, each judged at every one of a few operating points."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint, Region, design_point
from ptspice.circuit.variations import DRIFT, corner_boards, deviations_at, draw_boards
from ptspice.compare.preflight import doubts_about_parts
from ptspice.design.spec import Spread
from ptspice.numerics import minimise, within
from ptspice.solve.runner import Runner
from ptspice.studies.reading_method import has_law, require_reading, with_front_end
from ptspice.studies.study import CLOSE_CALL, BoardRun, BuiltBoard, Study

MOST_SAMPLES = 100_000
PILOT = 20
"""Boards whose settling is timed at every point. A cold start costs far more than the steady state."""
_INNER_GRID = 4, 7
_NOTABLY_WORSE = 0.02  # of max_error
_ASSUMED_SPREAD = {"L1": 0.01, "L2": 0.01, "C1": 0.01, "C2": 0.01, "I_tail": 0.01}


class YieldStudy(Study):
    """The study of a design's spread, with what `sample` has found. Its `design` has any front end's load."""

    def __init__(self, design: Design, runner: Runner, *, one_point: bool, cold: bool, buffered: bool) -> None:
        doubts_about_parts(design)  # refuses a model that cannot work
        self.assumed, self.buffered = _assumed_keys(design), buffered
        self.original = design = design.replace(**self.assumed)
        loaded, spec = with_front_end(design) if buffered else design, design.spec
        require_reading(loaded, loaded.board(), "spec.max_error" if spec.max_error else None)
        super().__init__(loaded, runner, "fine" if spec.read_by == "readout" else "exact", cold)
        # That margin is there to cover the spreads, so here it is enough that each board does start.
        self.requirements = [need for need in self.requirements if need.figure != "startup_margin"]
        self.judged_over = design_point(design) if one_point else self.region

    def sample(self, samples: int, seed: int, corners: bool) -> None:
        spec, self.seed = self.design.spec, seed
        extremes = corner_boards(self.variations, MOST_SAMPLES).tolist() if corners else []
        self.drawn = drawn = draw_boards(self.variations, samples, seed).tolist()
        self.trimmer_centre = _nominal_trim(self) if spec.calibration == "trim" else 1.0
        places = _places(self, self.judged_over)
        readings = self.readings_a_board(places)
        self.runs_expected = (len(drawn) + len(extremes)) * readings + len(places) + len(self.known) * 2
        noise, corner_noise = (np.random.default_rng([seed, stream]) for stream in (0, 1))

        everywhere = places if spec.max_settling else []
        (self.nominal,) = self.build([()], places, everywhere)
        self.reads = spec.read_by == "readout" or has_law(self.design)
        self.budget = self.error_model.worst_budget(self.nominal.assessment.points) if self.reads else None
        pilot = self.build(drawn[:PILOT], places, everywhere, noise)
        timed = everywhere if self._cold or samples <= PILOT else self._worth_timing(pilot, everywhere)
        self.boards = pilot + self.build(drawn[PILOT:], places, timed, noise)
        self.corners = self.build(extremes, places, everywhere, corner_noise)
        self.untimed = [at for at in everywhere if at not in timed]
        """Where only the first boards' settling was timed."""

    @property
    def good(self) -> int:
        return sum(board.assessment.met for board in self.boards)

    @property
    def passed(self) -> bool | None:
        """None if nothing was asked of the yield."""
        tests = [board.assessment.met for board in self.corners]
        if (wanted := self.design.spec.min_yield) is not None:
            tests.append(self.good / len(self.boards) >= wanted)
        return all(tests) if tests else None

    def parts_of(self, board: BuiltBoard, run: BoardRun) -> dict[str, float]:
        """The value of each varied part, before any trimming, and the size of each drift."""
        circuit = run.circuit.with_values(C1=board.trim[0]) if board.trim else run.circuit
        values = {name: circuit.value_of(name) for name in ("R2", "k")}
        for name, size in deviations_at(self.variations, board.positions).items():
            if name.startswith(DRIFT):
                values[name] = size
            else:
                values[name] = self.design.value_of(name) * (1 + size) if "." in name else circuit.value_of(name)
        return values | ({"C1_trimmed": board.trim[1]} if board.trim else {})

    def _worth_timing(self, pilot: Sequence[BuiltBoard], places: Sequence[OperatingPoint]) -> list[OperatingPoint]:
        """The slowest point, and any where a later board might miss the limit. Failing boards are no guide."""
        limit = self.design.spec.max_settling or 0.0
        sound = [board for board in pilot if set(board.assessment.failed) <= {"max_settling"}]
        points = [point for board in (sound if len(sound) >= PILOT / 3 else pilot) for point in board.assessment.points]

        def slowest(at: OperatingPoint) -> float:
            times = [point.settling_time for point in points if point.at == at and point.settling_time] or [math.inf]
            return max(max(times) / (1 - CLOSE_CALL), 3 * max(times) - 2 * min(statistics.median(times), limit))

        return [at for at in places if slowest(at) >= min(limit, max(map(slowest, places)))]


def _assumed_keys(design: Design) -> dict[str, Any]:
    spec, assumed = design.spec, {}
    limits = spec.max_error, spec.amplitude, spec.loop_current, spec.frequency, spec.max_settling, spec.max_power
    unlimited = not any(limits) and "min_headroom" not in spec.model_fields_set
    if unlimited and (spec.read_by == "readout" or has_law(design)):
        assumed["spec.max_error"] = 0.02
    if not design.spread.model_fields_set & (Spread.model_fields.keys() - {"distribution"}):
        assumed |= {f"spread.{name}": share for name, share in _ASSUMED_SPREAD.items() if getattr(design, name)}
    return assumed


def _places(study: Study, region: Region) -> list[OperatingPoint]:
    """The corners of the range, and the points inside it that may read worse."""
    places, limit = region.corners, study.design.spec.max_error
    if region.is_point or limit is None:
        return places
    if study.design.spec.read_by == "readout":
        # A calibrated board is also read at a point that its calibration has not seen.
        resistances, couplings = (sorted(set(values)) for values in zip(*region.grid(5, 5), strict=True))
        return sorted({*places, OperatingPoint(resistances[-2:][0], couplings[:2][-1])}) if study.known else places
    errors = {at: study.forecast(at, timed=False).error for at in region.grid(*_INNER_GRID)}
    read = {at: error for at, error in errors.items() if error is not None}
    for sign in (1, -1):
        at_corners = max((sign * read[at] for at in region.corners if at in read), default=0.0)
        worst = max(read, key=lambda at: sign * read[at], default=None)
        if worst and sign * read[worst] > at_corners + _NOTABLY_WORSE * limit:
            places.append(worst)
    return sorted(set(places))


def _nominal_trim(study: Study) -> float:
    """The factor on C1 at which the law errs least after one gain factor, by theory.

    It is 1 for `readout`, which is exact at the design's C1, and for a design that already meets its max_error.
    """
    spec, region, network, width = study.design.spec, study.region, study.circuit.network, study.region.k[0] / 2

    def error(factor: float) -> float:
        trimmed = study.oscillator.on(replace(network, C1=factor * network.C1))
        forecasts = [study.forecast(at, trimmed, timed=False) for at in region.corners]
        if any(each.error is None for each in forecasts):
            return math.inf
        read = map(study.as_read(forecasts), forecasts)
        return max(abs(error or 0.0) for each in read for error in (each.error, each.rival_error))

    if spec.read_by == "readout" or error(1.0) <= (spec.max_error or 0.0) or region.is_point:
        return 1.0
    first = [1 + width * share for share in (-0.5, -0.25, 0, 0.25, 0.5)]
    return minimise(error, first, lambda factor: round(within(factor, (1 - width, 1 + width)), 3), extend=True)
