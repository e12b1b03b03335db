"""Many boards through SPICE, each judged at every one of a few operating points."""

import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ptspice.arrays import Floats
from ptspice.circuit.build import build_circuit
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.variations import Variation, build_board, corner_boards, draw_boards, variations_of
from ptspice.design.design import Design
from ptspice.design.fields import whole_number
from ptspice.design.spec import Spec, Spread
from ptspice.solve.point import Job, Point
from ptspice.solve.runner import Progress, Runner
from ptspice.studies.spec.figures import refuse_all_failed, spice_figures
from ptspice.studies.spec.forecast import Forecaster
from ptspice.studies.spec.judge import Assessment, assess, requirements_of
from ptspice.studies.spec.region import OperatingPoint, Region, design_point, spec_region

MOST_SAMPLES = 100_000
PILOT = 20
"""Boards whose settling is timed at every point. A cold start costs far more than the steady state."""
_CLOSE_CALL = 0.25  # of max_settling
_HEADROOM_DOUBT = 0.3  # volts by which a seeded run's tail may dip while it is still ringing
_INNER_GRID = 4, 7
_NOTABLY_WORSE = 0.02  # of max_error
_ASSUMED_SPREAD = {"L1": 0.01, "L2": 0.01, "C1": 0.01, "C2": 0.01, "I_tail": 0.01}


@dataclass(frozen=True)
class Board:
    positions: tuple[float, ...]
    """Within each variation's tolerance, from −1 to 1."""
    assessment: Assessment


@dataclass(frozen=True, eq=False)
class Sampled:
    design: Design
    seed: int
    assumed: dict[str, Any]
    """The keys of [spec] and [spread] that were filled in, with their values."""
    ngspice_version: str
    region: Region
    circuit: Circuit
    variations: tuple[Variation, ...]
    idle: tuple[str, ...]
    """The spreads that cannot act on this design."""
    nominal: Assessment
    boards: tuple[Board, ...]
    corners: tuple[Board, ...]
    untimed: tuple[OperatingPoint, ...]
    """Where only the first boards' settling was timed."""


class _Line:
    """A production line: it builds boards, runs them and judges them."""

    def __init__(self, design: Design, region: Region, cold: bool, runner: Runner) -> None:
        self.circuit = build_circuit(design)
        self.variations, self.idle = variations_of(design)
        # That margin is there to cover the spreads, so here it is enough that each board does start.
        self.requirements = [r for r in requirements_of(design.spec, self.circuit) if r.figure != "startup_margin"]
        self.places = _places(design, self.circuit, region, runner)
        self._max_cycles, self._cold, self._runner = round(design.run.max_cycles), cold, runner
        self._spec = design.spec
        self.ngspice_version, self.done, self.total = "", 0, 0

    def run(self, boards: Floats, timed: Collection[OperatingPoint]) -> list[Board]:
        rows = [tuple(row) for row in boards.tolist()]
        built = [(at, build_board(at.of(self.circuit), self.variations, row)) for row in rows for at in self.places]
        jobs = [Job(circuit, ("spice",), self._max_cycles, self._cold, at in timed) for at, circuit in built]
        batch = replace(self._runner, progress=self._report).run(jobs)
        refuse_all_failed(batch.points if not self.done else [])
        self.ngspice_version, self.done = batch.ngspice_version, self.done + len(jobs)
        points = self._with_close_calls_cold(jobs, batch.points)
        # The readout knows only the nominal parts.
        figures = [
            spice_figures(at, point, at._replace(R2=circuit.network.R2).of(self.circuit))
            for (at, circuit), point in zip(built, points, strict=True)
        ]
        each = len(self.places)
        return [Board(row, assess(self.requirements, figures[i * each : (i + 1) * each])) for i, row in enumerate(rows)]

    def _with_close_calls_cold(self, jobs: Sequence[Job], points: Sequence[Point]) -> list[Point]:
        close = [index for index, point in enumerate(points) if _is_close_call(point, self._spec)]
        self.total += len(close)
        again = replace(self._runner, progress=self._report).run([replace(jobs[index], cold=True) for index in close])
        self.done += len(close)
        exact = dict(zip(close, again.points, strict=True))
        return [exact.get(index, point) for index, point in enumerate(points)]

    def _report(self, done: int, _: int) -> None:
        if self._runner.progress:
            self._runner.progress(self.done + done, self.total)


def sample_boards(
    design: Design,
    samples: int,
    seed: int,
    *,
    corners: bool,
    one_point: bool,
    cold: bool,
    workers: int | None,
    progress: Progress | None,
) -> Sampled:
    whole_number("samples", samples, 1, MOST_SAMPLES)
    whole_number("seed", seed, 0, 2**64 - 1)
    assumed = _assumed_keys(design)
    design = design.replace(**assumed)
    region = design_point(design) if one_point else spec_region(design)
    line = _Line(design, region, cold, Runner(design.run.timeout, workers, progress=progress))
    drawn = draw_boards(line.variations, int(samples), int(seed))
    extremes = corner_boards(line.variations) if corners else drawn[:0]
    line.total = (1 + len(drawn) + len(extremes)) * len(line.places)

    limit = design.spec.max_settling
    everywhere = line.places if limit else []
    (nominal,) = line.run(0 * drawn[:1], everywhere)
    pilot = line.run(drawn[:PILOT], everywhere)
    timed = [at for at in everywhere if cold or samples <= PILOT or _may_be_slow(pilot, at, limit or 0.0)]
    boards = (*pilot, *line.run(drawn[PILOT:], timed))
    return Sampled(
        design,
        int(seed),
        assumed,
        region=region,
        circuit=line.circuit,
        variations=tuple(line.variations),
        idle=tuple(line.idle),
        nominal=nominal.assessment,
        boards=boards,
        corners=tuple(line.run(extremes, everywhere)),
        untimed=tuple(at for at in everywhere if at not in timed),
        ngspice_version=line.ngspice_version,
    )


def _assumed_keys(design: Design) -> dict[str, Any]:
    spec, assumed = design.spec, {}
    limited = spec.max_error or spec.amplitude or spec.loop_current or spec.max_settling or spec.max_power
    if not limited and "min_headroom" not in spec.model_fields_set and build_circuit(design).has_law:
        assumed["spec.max_error"] = 0.02
    if not design.spread.model_fields_set & (Spread.model_fields.keys() - {"distribution"}):
        assumed |= {f"spread.{name}": tolerance for name, tolerance in _ASSUMED_SPREAD.items()}
    return assumed


def _places(design: Design, circuit: Circuit, region: Region, runner: Runner) -> list[OperatingPoint]:
    """The corners of the range, and any point inside it where theory has the nominal board read higher or lower."""
    places = region.corners
    if region.is_point or design.spec.max_error is None:
        return places
    forecaster = Forecaster(circuit, None, runner.timeout, runner.workers)
    errors = {at: forecaster.forecast(circuit, at).figures.error for at in region.grid(*_INNER_GRID)}
    read = {at: error for at, error in errors.items() if error is not None}
    for sign in (1, -1):
        at_corners = max((sign * read[at] for at in region.corners if at in read), default=0.0)
        worst = max(read, key=lambda at: sign * read[at], default=None)
        if worst and sign * read[worst] > at_corners + _NOTABLY_WORSE * design.spec.max_error:
            places.append(worst)
    return sorted(set(places))


def _is_close_call(point: Point, spec: Spec) -> bool:
    """Whether a seeded run's settling time or headroom, which are rougher than a cold one's, lie near their limit."""
    settling = point.top.settling_time
    slow = settling and spec.max_settling and abs(settling / spec.max_settling - 1) < _CLOSE_CALL
    low = point.stress and 0 < spec.min_headroom - point.stress.headroom < _HEADROOM_DOUBT
    return point.start == "seeded" and bool(slow or low)


def _may_be_slow(pilot: Sequence[Board], at: OperatingPoint, limit: float) -> bool:
    """Whether a later board might miss the limit here, going by the boards that nothing else has failed."""
    sound = [board for board in pilot if set(board.assessment.failed) <= {"max_settling"}]
    boards = sound if len(sound) >= PILOT / 3 else pilot
    times = [p.settling_time for board in boards for p in board.assessment.points if p.at == at and p.settling_time]
    if not times:
        return True
    slowest = max(times)
    return slowest > (1 - _CLOSE_CALL) * limit or slowest + 2 * (slowest - statistics.median(times)) > limit
