"""The map of modes over one key or two: which are stable, which a start takes, and where SPICE confirms the edges."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.region import idle_circuit, spec_region
from ptspice.compare.preflight import preflight
from ptspice.design.choices import K_MIN
from ptspice.errors import InputError
from ptspice.numerics import edge_of
from ptspice.solve.cold_start import bias_network
from ptspice.solve.mode_choice import SIDES, ModeChoice, choices, least_change, least_hop, sure_arrivals
from ptspice.solve.oscillator import Oscillator, bench_all, evaluate
from ptspice.solve.parallel import map_in_workers
from ptspice.solve.predict import nearest_orbit
from ptspice.solve.runner import Runner
from ptspice.solve.solution import Carry, Job, Solution
from ptspice.spice.engine import ConvergenceError
from ptspice.spice.port_bench import without_sensor
from ptspice.studies.grid import Axes, combinations, read_axes
from ptspice.theory.continuation import BranchPoint, CircuitPath, between, far_coupling, follow, through
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import same_mode
from ptspice.theory.startup import startup_margin
from ptspice.theory.steady import SteadyStates, is_same_orbit, stable_orbits

Values = dict[str, float]
Zone = Literal["none", "one", "both", "beating"]
"""Nothing starts, one mode is stable, both are, or the circuit starts and neither is."""
BoundaryKind = Literal["zone", "cold", "arrival"]

_STARTS: tuple[BoundaryKind, ...] = "cold", "arrival"
_MOST_POINTS = 2_000
_ALONG, _ACROSS, _BENCHED = 15, 7, 5
_STEP = 0.2  # of a path's t, from one point to the next
_HALVINGS = 3
_MOST_CYCLES, _BIAS_CYCLES = 600, 2
# Theory cannot tell on which side of a boundary a point lies, if its damping or its start-up margin is this near it.
_EDGE_DAMPING, _EDGE_MARGIN = 0.03, 0.03


@dataclass(frozen=True, eq=False)
class MapPoint:
    at: Values
    choice: ModeChoice
    zone: Zone
    near_boundary: bool
    by_spice: bool
    """Whether SPICE decided its cold start or its arrival, since theory could not be sure."""


@dataclass(frozen=True)
class SpiceCheck:
    at: Values
    start: str
    """`cold`, `carried` or `arrival`."""
    expected: float | None
    """Theory's frequency. None where it has no steady oscillation."""
    frequency: float | None
    agrees: bool


@dataclass(frozen=True)
class Boundary:
    kind: BoundaryKind
    between: tuple[str, str]
    """The zones or the modes on either side, in the order of the first key's values."""
    points: tuple[Values, ...]
    checks: tuple[SpiceCheck, ...]


class _Crossing(NamedTuple):
    kind: BoundaryKind
    between: tuple[str, str]
    at: Values
    checks: list[tuple[MapPoint, Job]]
    """The runs that would test it."""


class MapData:
    def __init__(self, design: Design, vary: Sequence[tuple[str, Any]], runner: Runner) -> None:
        self.design, self.warnings, self._region = design, preflight(design), spec_region(design)
        self.axes, cycles = _axes(design, vary), round(design.run.max_cycles)
        (key, values), *second = self.axes.items()
        places = [[{key: value, **row} for value in values] for row in combinations(dict(second))]
        nominal = Oscillator(design.board(), timeout=design.run.timeout)
        oscillators = _oscillators(design, nominal, places, runner.workers)
        tasks: list[Callable[[], Any]] = [partial(_forcing, nominal, self._region.corners, side) for side in SIDES]
        tasks += [partial(map_line, *line, cycles) for line in zip(places, oscillators, strict=True)]
        low, high, *lines = map_in_workers(_call, tasks, workers=runner.workers, timeout=runner.timeout * len(values))
        self.forcing: dict[str, dict[str, float | None]] = {"low": low, "high": high}
        """For each mode, the least change of C1 with which the reader will `start` on it, and will `hop` to it."""
        self._lines: list[list[MapPoint]] = [points for points, _ in lines]
        """Along the first key, for each value of the second."""
        self._branches = [] if second else _branches(values, oscillators[0])
        """Over one key: its value, the orbit, and whether that is stable."""

        # Over two keys, like crossings of neighbouring lines are one boundary. SPICE checks the middle of each.
        groups: dict[object, list[_Crossing]] = {}
        for crossing in (crossing for _, crossings in lines for crossing in crossings):
            groups.setdefault((crossing.kind, crossing.between) if second else len(groups), []).append(crossing)
        middles = [own[len(own) // 2] for own in groups.values()]
        jobs = [replace(job, max_cycles=cycles) for crossing in middles for _, job in crossing.checks]
        idle = idle_circuit(nominal.circuit)
        batch = runner.run(jobs + ([Job(idle, ("spice",), cycles, cold=False)] if idle else []))
        runs, self.ngspice_version = iter(batch.points), batch.ngspice_version
        self._boundaries: list[Boundary] = []
        for own, middle in zip(groups.values(), middles, strict=True):
            checks = tuple(_judged(point, job, next(runs)) for point, job in middle.checks)
            self._boundaries.append(Boundary(middle.kind, middle.between, tuple(each.at for each in own), checks))
        self._idle = next(runs).top if idle else None


def _axes(design: Design, vary: Sequence[tuple[str, Any]]) -> Axes:
    """A key that comes without values gets a span about the spec's range, or about its own value."""
    keys = [(Design.canonical_key(key), values) for key, values in vary or [("k", None), ("R2", None)]]
    if len(keys) > 2:
        raise InputError(f"A map varies one key or two, and this has {len(keys)}. Give the others with --set.")
    for key, _ in keys:
        if Design.quantity_of(key) is None:
            raise InputError(f"{key} has no range of values to map. Vary a number, such as k, R2, C1 or I_tail.")
    counts = {keys[-1][0]: _ACROSS, keys[0][0]: _ALONG if len(keys) > 1 else 2 * _ALONG}
    spans = [(key, _span(design, key, counts[key]) if values is None else values) for key, values in keys]
    axes = {key: tuple(sorted(set(values))) for key, values in read_axes(spans).items()}
    if len(next(iter(axes.values()))) < 2 or math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise InputError(
            f"A map needs two values or more of its first key, and {_MOST_POINTS:,} points or fewer in all."
        )
    return axes


def _span(design: Design, key: str, count: int) -> list[float]:
    region, board = spec_region(design), design.board()
    if key == "k":
        far = min(far_coupling(at.of(board).network, at.k / 2) for at in region.corners)
        low, high = max(far, K_MIN), min(max(1.25 * region.k[1], 0.5), max(0.75, region.k[1]))
    elif key == "R2":
        room = 2.0 if region.R2[0] == region.R2[1] else 1.4
        low, high = region.R2[0] / room, region.R2[1] * room
    else:
        if not (value := design.value_of(key) if "." in key else getattr(design, key)):
            raise InputError(f"{key} has no value to map about. Give its values, like --vary {key}=START:STOP:COUNT.")
        nudged = design.replace(**{key: 1.01 * value}).board()
        room = 1.25 if abs(nudged.network.rho / board.network.rho - 1) > 1e-3 else 2.0
        low, high = value / room, value * room
        count = min(count, _BENCHED) if nudged.reader != board.reader and Oscillator(board).source == "port" else count
    return [float(f"{value:.4g}") for value in (np.linspace if key == "k" else np.geomspace)(low, high, count)]


def _oscillators(
    design: Design, nominal: Oscillator, places: list[list[Values]], workers: int | None
) -> list[list[Oscillator]]:
    """A port bench serves for every tank of one reader. A pair is benched anew where its frequency moves far."""
    boards = [[design.replace(**at).board() for at in line] for line in places]

    @cache
    def benched(board: Circuit) -> Oscillator:
        return Oscillator(board, "exact" if board.reader == nominal.circuit.reader else "search", nominal.timeout)

    def source(board: Circuit) -> Oscillator:
        own = replace(nominal.circuit.network, Cp1=board.network.Cp1) if nominal.source == "port" else board.network
        return benched(without_sensor(Circuit(own, board.reader)))

    bench_all([nominal, *{source(board) for line in boards for board in line}], workers)
    return [[source(board).on(board.network) for board in line] for line in boards]


def map_line(
    places: Sequence[Values], oscillators: Sequence[Oscillator], max_cycles: int
) -> tuple[list[MapPoint], list[_Crossing]]:
    """The points along the first key, and the boundaries between them. This runs in a worker."""
    points = list(_decided(places, oscillators, min(max_cycles, _MOST_CYCLES)))
    return points, [each for index in range(len(points) - 1) for each in _crossings(points, oscillators, index)]


def _decided(places: Sequence[Values], oscillators: Sequence[Oscillator], max_cycles: int) -> Iterator[MapPoint]:
    """Theory's points, with SPICE's start wherever theory is blind, or too near a boundary to tell."""
    found = choices(oscillators)
    pairs = zip(oscillators, found, strict=True)
    split = [each for each, choice in pairs if len(choice.stable) > 1 and each.curve.tells_stability]
    unsure = {each for each, arrival in zip(split, sure_arrivals(split), strict=True) if not arrival}
    last: tuple[Circuit, Carry | None] | None = None
    departed = False  # once SPICE has arrived on another mode than theory, it alone can go on
    for at, each, choice in zip(places, oscillators, found, strict=True):
        steady, network, job, runs = each.steady, choice.network, Job(each.circuit, ("spice",), max_cycles), {}
        blind, at_edge = _is_blind(each, choice), _is_at_edge(steady)
        near_cold, near_arrival = at_edge or (len(steady.stable) > 1 and not steady.clear), at_edge or each in unsure
        # A slow bias can make the amplitude swing, which theory's curve cannot show. A quick run tells if it does.
        if blind or near_cold or bias_network(each.circuit).slower_than(_BIAS_CYCLES * math.tau / network.omega1):
            runs["cold"] = run = _run(replace(job, cold=False, time_settling=blind or near_cold))
            blind |= not near_cold and bool(choice.cold) and not (run and run.top.frequency)
        if blind or near_arrival or departed:
            job = each.arriving(job)
            # Along a rising k, the sensor goes on from the last point that SPICE ran, or that theory was sure of.
            if last and last[0].network.k < network.k and last[0].with_values(k=network.k) == each.circuit:
                job = replace(job, arriving_from=last[0].network.k, carry=last[1])
            runs["arrival"] = run = _run(job)
            last = (each.circuit, run.end) if run and run.status != "no-oscillation" else None
        elif choice.arrival and each.curve.tells_stability:
            last = each.circuit, each.carry_onto(choice.arrival)
        expected = choice.arrival
        for start, solution in runs.items():
            choice = choice.as_spice_has_it(start, solution.top, each.curve) if solution else choice
        departed, near = choice.arrival is not expected, near_cold or near_arrival or None in runs.values()
        yield MapPoint(at, choice, _zone(len(choice.stable), steady.margin), near, any(runs.values()))


def _is_blind(oscillator: Oscillator, choice: ModeChoice) -> bool:
    """Theory follows only a kick, and only to a steady state. Past the split, some curves cannot tell which lasts."""
    is_split = choice.network.k > choice.network.gamma / 2 or len(choice.stable) > 1
    is_unexplained = not choice.stable if oscillator.steady.margin > 1 else oscillator.circuit.reader.has_own_start
    return is_unexplained or (is_split and not oscillator.curve.tells_stability)


def _is_at_edge(steady: SteadyStates) -> bool:
    return abs(steady.margin - 1) < _EDGE_MARGIN or any(abs(each.damping) < _EDGE_DAMPING for each in steady.outer)


def _crossings(line: Sequence[MapPoint], oscillators: Sequence[Oscillator], index: int) -> Iterator[_Crossing]:
    """Between the point at `index` and the next."""
    before, after, share = line[index], line[index + 1], 0.5
    changes: dict[BoundaryKind, tuple[str, str]] = {}

    def holds(share: float) -> bool:
        network, curve = _path(oscillators)((index + share) * _STEP)
        return _zone(len(stable_orbits(network, curve)), startup_margin(network, curve)) == before.zone

    if before.zone != after.zone:
        changes["zone"] = before.zone, after.zone
        share = edge_of(holds, 0.0, 1.0, _HALVINGS) if holds(0.0) and not holds(1.0) else 0.5
    for kind in _STARTS:
        one, other = (each.choice.side(getattr(each.choice, kind)) for each in (before, after))
        if one * other < 0 and "both" in (before.zone, after.zone):
            changes[kind] = SIDES[one], SIDES[other]
    at = {key: value + share * (after.at[key] - value) for key, value in before.at.items()}
    return (_Crossing(kind, sides, at, _checks(kind, line, oscillators, index)) for kind, sides in changes.items())


def _zone(stable: int, margin: float) -> Zone:
    return "both" if stable > 1 else "one" if stable else "beating" if margin > 1 else "none"


def _run(job: Job) -> Solution | None:
    """None if SPICE gives no verdict."""
    with contextlib.suppress(ConvergenceError):
        return solution if (solution := evaluate(job)).status != "not-settled" else None
    return None


def _path(oscillators: Sequence[Oscillator]) -> CircuitPath:
    return through([each.circuit.network for each in oscillators], [each.curve for each in oscillators], _STEP)


def _branches(values: Sequence[float], oscillators: Sequence[Oscillator]) -> list[list[tuple[float, Orbit, bool]]]:
    """Every branch through an orbit that one of the points has, followed both ways and through its folds."""
    path, stops = _path(oscillators), [index * _STEP for index in range(len(values))]
    branches: list[list[BranchPoint]] = []

    def is_known(t: float, orbit: Orbit) -> bool:
        pairs = (pair for branch in branches for pair in itertools.pairwise(branch))
        crossing = (between(path, a, b, t) for a, b in pairs if a.t != b.t and (a.t - t) * (b.t - t) <= 1e-12)
        return any(is_same_orbit(point.orbit, orbit) for point in crossing)

    for t, oscillator in zip(stops, oscillators, strict=True):
        for state in (*oscillator.steady.stable, *oscillator.steady.outer):
            if not is_known(t, state.orbit):
                start = BranchPoint(t, state.orbit)
                back, ahead = ([*follow(path, start, way, (0.0, stops[-1]), _STEP / 2)] for way in (-1, 1))
                branches.append([*back[::-1], start, *ahead])
    return [
        [(float(np.interp(each.t, stops, values)), each.orbit, each.floquet.stable) for each in own] for own in branches
    ]


def _forcing(oscillator: Oscillator, corners: Sequence[tuple[float, float]], side: int) -> dict[str, float | None]:
    """In farads: the least change of C1 with which the reader starts and arrives on a mode, and to hop to it."""
    shares = {"start": least_change(oscillator, corners, side), "hop": least_hop(oscillator, corners, side)}
    return {name: share and share * oscillator.circuit.network.reader_capacitance for name, share in shares.items()}


def _checks(
    kind: BoundaryKind, line: Sequence[MapPoint], oscillators: Sequence[Oscillator], index: int
) -> list[tuple[MapPoint, Job]]:
    """A run on each side of a crossing, at the nearest points that theory is sure of."""
    sides = []

    def is_sure(each: int) -> bool:
        """Where an orbit is barely damped, SPICE would need a thousand cycles."""
        dampings = (abs(state.damping) for state in oscillators[each].steady.outer)
        return not line[each].by_spice and min(dampings, default=1.0) > 2 * _EDGE_DAMPING

    for first, way in ((index, -1), (index + 1, 1)):
        near = [each for each in (first, first + way) if 0 <= each < len(line) and line[each].zone == line[first].zone]
        sides.append(next((each for each in near if is_sure(each)), first))
    jobs = [Job(oscillators[each].circuit, ("spice",)) for each in sides]
    if kind == "arrival":
        jobs = [oscillators[each].arriving(job) for each, job in zip(sides, jobs, strict=True)]
    fewer, more = sorted((line[each].choice for each in sides), key=lambda choice: len(choice.stable))
    if kind == "zone" and fewer.stable:
        # Both runs start on the mode that only one side has. The one must stay on it, and the other leave.
        extra = max(more.stable, key=lambda orbit: abs(orbit.omega - fewer.stable[0].omega))
        jobs = [replace(job, carry=oscillators[each].carry_onto(extra)) for job, each in zip(jobs, sides, strict=True)]
        if oscillators[index].source == "port":  # shooting then owes nothing to theory, and so is a check of it
            jobs = [replace(job, near=extra.frequency, cold=False) for job in jobs]
    return [(line[each], job) for each, job in zip(sides, jobs, strict=True)]


def _judged(point: MapPoint, job: Job, solution: Solution) -> SpiceCheck:
    choice, frequency = point.choice, solution.top.frequency
    start = "arrival" if job.arriving_from else "carried" if job.carry else "cold"
    orbit = choice.arrival if job.arriving_from else choice.cold
    if job.carry and job.carry.burst:
        orbit = nearest_orbit(choice.stable, job.carry.burst.frequency)
    if orbit and frequency:
        agrees = same_mode(choice.network, orbit.frequency, frequency)
    else:
        dead = solution.status == "no-oscillation"
        agrees = not (orbit or frequency or solution.status == "failed") and dead == (point.zone != "beating")
    return SpiceCheck(point.at, start, orbit.frequency if orbit else None, frequency, agrees)


def _call(task: Callable[[], Any]) -> Any:
    return task()
