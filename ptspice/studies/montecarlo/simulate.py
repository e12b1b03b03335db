"""Many boards through SPICE, each judged at every one of a few operating points."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptspice.circuit.build import build_circuit
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.variations import Variation, corner_boards, draw_boards
from ptspice.compare.preflight import doubts_about_parts
from ptspice.design.design import Design
from ptspice.design.fields import whole_number
from ptspice.design.spec import Spread
from ptspice.solve.runner import Progress, Runner
from ptspice.studies.montecarlo.line import Board, Line
from ptspice.studies.spec.cautions import lossless_warning
from ptspice.studies.spec.close_call import CLOSE_CALL
from ptspice.studies.spec.error_model import ErrorBudget, worst_budget
from ptspice.studies.spec.judge import Assessment
from ptspice.studies.spec.reading import law_current, require_reading, with_front_end
from ptspice.studies.spec.region import OperatingPoint, Region, design_point, spec_region

MOST_SAMPLES = 100_000
PILOT = 20
"""Boards whose settling is timed at every point. A cold start costs far more than the steady state."""
_ASSUMED_SPREAD = {"L1": 0.01, "L2": 0.01, "C1": 0.01, "C2": 0.01, "I_tail": 0.01}


@dataclass(frozen=True, eq=False)
class Sampled:
    design: Design
    seed: int
    assumed: dict[str, Any]
    """The keys of [spec] and [spread] that were filled in, with their values."""
    buffered: bool
    ngspice_version: str
    region: Region
    circuit: Circuit
    variations: tuple[Variation, ...]
    idle: tuple[str, ...]
    """The spreads that cannot act on this design."""
    reads: bool
    """False if the law is to read a circuit that has none."""
    known: tuple[OperatingPoint, ...]
    """Where each board was calibrated."""
    nominal: Assessment
    boards: tuple[Board, ...]
    corners: tuple[Board, ...]
    untimed: tuple[OperatingPoint, ...]
    """Where only the first boards' settling was timed."""
    budget: ErrorBudget | None
    cautions: tuple[str, ...]


def sample_boards(
    design: Design,
    samples: int,
    seed: int,
    *,
    corners: bool,
    one_point: bool,
    cold: bool,
    buffered: bool,
    workers: int | None,
    progress: Progress | None,
) -> Sampled:
    samples, seed = whole_number("samples", samples, 1, MOST_SAMPLES), whole_number("seed", seed, 0, 2**64 - 1)
    doubts_about_parts(design)  # refuses a model that cannot work
    assumed = _assumed_keys(design)
    design = design.replace(**assumed)
    loaded = with_front_end(design) if buffered else design
    require_reading(loaded, build_circuit(loaded), "spec.max_error" if design.spec.max_error else None)
    region = design_point(design) if one_point else spec_region(design)
    line = Line(loaded, region, cold, Runner(design.run.timeout, workers, progress=progress))
    drawn = draw_boards(line.variations, samples, seed)
    extremes = corner_boards(line.variations) if corners else drawn[:0]
    line.expect(1 + len(drawn) + len(extremes))
    noise = np.random.default_rng([seed, 0]).standard_normal((samples, len(line.known) + len(line.places), 2))

    limit = design.spec.max_settling
    everywhere = line.places if limit else []
    (nominal,) = line.run(0 * drawn[:1], everywhere)
    pilot = line.run(drawn[:PILOT], everywhere, noise[:PILOT])
    timed = [at for at in everywhere if cold or samples <= PILOT or _may_be_slow(pilot, at, limit or 0.0)]
    boards = (*pilot, *line.run(drawn[PILOT:], timed, noise[PILOT:]))
    return Sampled(
        design,
        seed,
        assumed,
        buffered,
        region=region,
        circuit=line.circuit,
        variations=tuple(line.variations),
        idle=tuple(line.idle),
        reads=line.reads,
        known=tuple(line.known),
        nominal=nominal.assessment,
        boards=boards,
        corners=tuple(line.run(extremes, everywhere)),
        untimed=tuple(at for at in everywhere if at not in timed),
        budget=worst_budget(line.model, nominal.assessment.points) if line.reads else None,
        cautions=(*lossless_warning(loaded, region, workers), *line.cautions),
        ngspice_version=line.ngspice_version,
    )


def _assumed_keys(design: Design) -> dict[str, Any]:
    spec, assumed = design.spec, {}
    limited = spec.max_error or spec.amplitude or spec.loop_current or spec.max_settling or spec.max_power
    unlimited = not limited and "min_headroom" not in spec.model_fields_set
    if unlimited and (spec.read_by == "readout" or law_current(design, build_circuit(design))):
        assumed["spec.max_error"] = 0.02
    if not design.spread.model_fields_set & (Spread.model_fields.keys() - {"distribution"}):
        assumed |= {f"spread.{name}": share for name, share in _ASSUMED_SPREAD.items() if getattr(design, name)}
    return assumed


def _may_be_slow(pilot: Sequence[Board], at: OperatingPoint, limit: float) -> bool:
    """Whether a later board might miss the limit here, going by the boards that nothing else has failed."""
    sound = [board for board in pilot if set(board.assessment.failed) <= {"max_settling"}]
    boards = sound if len(sound) >= PILOT / 3 else pilot
    times = [p.settling_time for board in boards for p in board.assessment.points if p.at == at and p.settling_time]
    if not times:
        return True
    slowest = max(times)
    return slowest > (1 - CLOSE_CALL) * limit or slowest + 2 * (slowest - statistics.median(times)) > limit
