"""Boards of one design over operating points, by theory or by SPICE. `tune`, `montecarlo` and `live` all work on this.

Theory takes a few milliseconds a point, and guides a search. In a verdict it gives only what no run can: the start-up
margin, a mode's damping, the scatter of a reading, and the mode that a sensor arrives on where it is sure of that.
"""

import functools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.region import OperatingPoint, idle_circuit, spec_region
from ptspice.circuit.variations import DRIFT, Variation, deviations_at, drifted_board, drifts_of, variations_of
from ptspice.design.choices import K_MAX
from ptspice.design.sensing import CalibrationKind
from ptspice.errors import SimulatorError
from ptspice.sensing.board.model import BoardModel
from ptspice.sensing.board.prior import calibration_prior, with_port_curve
from ptspice.sensing.board.uncertain_parts import is_seen
from ptspice.sensing.model_error import pair_misreads
from ptspice.sensing.readings import Readings
from ptspice.solve.mode_choice import LOW, SIDES, choices, sure_arrivals
from ptspice.solve.oscillator import Accuracy, Oscillator
from ptspice.solve.parallel import map_in_workers
from ptspice.solve.rung import Rung
from ptspice.solve.runner import Runner
from ptspice.solve.solution import Job, Solution
from ptspice.studies.error_model import ErrorModel
from ptspice.studies.judge import LEAST_DAMPING, Assessment, Performance, assess, requirements_of
from ptspice.studies.reading_method import ReadingMethod, after_gain_factor, has_law, readings_of, trim_factor
from ptspice.theory.harmonic_balance import Orbit
from ptspice.theory.modes import mode_side, opposite_modes, same_mode
from ptspice.theory.startup import settling_time

Done = TypeVar("Done")

CLOSE_CALL = 0.25
"""Of max_settling. A seeded run's settling time is too rough to judge a limit that is nearer than this."""
_RINGING = 0.3  # volts by which a seeded run's tail may dip
_NO_SECOND_MODE = -1.0  # as a damping
_FEW_BOARDS = 20  # not worth the workers' imports
_BOARDS_A_CALL = 5  # a worker must build the model's caches again for each call


@dataclass(frozen=True)
class BoardRun:
    circuit: Circuit
    solution: Solution
    performance: Performance


@dataclass(frozen=True)
class BuiltBoard:
    positions: tuple[float, ...]
    """Within each variation's tolerance, from −1 to 1. Empty for the nominal board."""
    runs: Sequence[BoardRun]
    assessment: Assessment
    trim: tuple[float, float] | None = None
    """C1 as it was built, and as it was trimmed."""


def by_theory(oscillator: Oscillator, at: OperatingPoint, orbit: Orbit | None) -> Performance:
    """The figures of one orbit of an oscillator that is on the network of `at`."""
    margin, power = oscillator.startup_margin, oscillator.circuit.reader.power
    if orbit is None:
        return Performance(at, "no-oscillation" if margin <= 1 else "not-settled", startup_margin=margin, power=power)
    error, headroom = oscillator.reading_error(orbit.amplitude), oscillator.headroom(orbit.amplitude)
    return Performance(at, "settled", orbit.amplitude, orbit.frequency, error, None, margin, headroom, power)


class Study:
    def __init__(
        self, design: Design, runner: Runner | None = None, accuracy: Accuracy = "exact", cold: bool = False
    ) -> None:
        """`accuracy` is that of the curve behind the readings and the budget. `cold` starts every run from rest."""
        self.design, self.circuit, self.region = design, design.board(), spec_region(design)
        self.runner, self._cold = runner or Runner(design.run.timeout), cold
        self.oscillator = Oscillator(self.circuit, accuracy, design.run.timeout)
        self.requirements = requirements_of(design.spec, self.circuit)
        self.known = self.region.calibration_points if design.spec.calibration != "none" else []
        """Where each board is calibrated."""
        self.trimmer_centre = 1.0
        """The factor on C1 that the nominal board is trimmed to."""
        self.ngspice_version, self.runs_done, self.runs_expected = "", 0, 0

    @functools.cached_property
    def variations(self) -> list[Variation]:
        """The spread, and then the drift."""
        return variations_of(self.design)[0] + drifts_of(self.design)[0]

    @functools.cached_property
    def prior(self) -> BoardModel:
        """Every part that may be off on a board, or that its calibration is free to move."""
        spread = BoardModel.from_spread(self.design, self.oscillator)
        return replace(self._fitted.joined(spread.parts), known_resistors=False) if self._fitted else spread

    @functools.cached_property
    def error_model(self) -> ErrorModel:
        """About SPICE's runs of the nominal board at the known resistors."""
        board = self._trimmed(self.circuit, 1.0)
        runs = self.simulate([(at, at.of(board), False) for at in self.known])
        prior = self.prior.about(board.network, self.prior.nominal_curve)
        return ErrorModel(self.design, prior, [run.performance for run in runs])

    def forecast(self, at: OperatingPoint, oscillator: Oscillator | None = None, timed: bool = True) -> Performance:
        """By theory. Settling is timed only if it has a limit, since that adds half to the work."""
        oscillator = oscillator or self.oscillator
        oscillator = oscillator.on(at.of(oscillator.circuit).network)
        spec, steady, orbit = self.design.spec, oscillator.steady, oscillator.orbit_near(None)
        orbits = [state.orbit for state in steady.stable]
        if len(orbits) > 1 and (spec.modes == "both" or spec.start == "running"):
            orbit = orbits[0] if spec.modes == "both" else choices([oscillator])[0].arrival
        found = by_theory(oscillator, at, orbit)
        if spec.modes == "both":
            found = _with_both(found, _damping(oscillator), orbits)
        if orbit and timed and (limit := spec.max_settling):
            found = replace(found, settling_time=settling_time(orbit, oscillator.circuit.reader.kick, limit))
        rival = next((each for each in orbits if each is not orbit), None)
        if orbit and rival and spec.start == "cold" and not steady.clear:
            found = replace(found, rival_error=oscillator.reading_error(rival.amplitude))
        return found

    def as_read(self, calibration: Sequence[Performance]) -> Callable[[Performance], Performance]:
        """By theory, what turns the law's error at a point into that of the reading which the spec asks for.

        `calibration` has theory's figures where a board is calibrated. For `readout` the error is its budget's total.
        """
        if self.design.spec.read_by == "law":
            return after_gain_factor(calibration if self.design.spec.calibration == "trim" else [])
        model = ErrorModel(self.design, self.prior, calibration)
        return lambda run: replace(run, error=model.counted(replace(run, error=0.0)).error)

    def build(
        self,
        boards: Sequence[Sequence[float]],
        places: Sequence[OperatingPoint],
        timed: Collection[OperatingPoint],
        random: np.random.Generator | None = None,
        read: bool = True,
    ) -> list[BuiltBoard]:
        """Build each board, calibrate it as the spec says, run it in SPICE at `places`, and judge it.

        A board is its positions in the spread, and in the drift that comes after its calibration. `random` gives the
        readings their noise. Nothing that calibrates or reads a board is given its true values.
        """
        spec, count, first = self.design.spec, len(self.known), len(self.known) * read
        shape = len(boards), self.readings_a_board(places), self._observables
        noise = random.standard_normal(shape) if random else np.zeros(shape)
        noise *= [self.design.noise.amplitude, self.design.noise.frequency] * (self._observables // 2)
        known_noise, later_noise, trim_noise = np.split(noise, [count, count + len(places)], axis=1)
        later_noise *= spec.read_by == "readout"  # the law is judged without noise
        deviations = [deviations_at(self.variations, row) if len(row) else {} for row in boards]
        built = [drifted_board(self.design, each) for each in deviations]
        on_bench = list(map(self._on_bench, deviations)) if count else built
        is_trimmed = spec.calibration == "trim"
        factors = self._trims(on_bench, trim_noise) if is_trimmed and any(deviations) else [1.0] * len(boards)
        requests = []
        for calibrated, board, factor in zip(on_bench, built, factors, strict=True):
            calibrated, board = self._trimmed(calibrated, factor), self._trimmed(board, factor)
            requests += [(at, self._placed(calibrated, at, True), False) for at in self.known if read]
            requests += [(at, self._placed(board, at, False), at in timed) for at in places]
        rows = _in_rows(self.simulate(requests), len(boards))
        runs = [row[first:] for row in rows]
        if read:
            known = list(map(_readings, (row[:first] for row in rows), known_noise))
            later = list(map(_readings, runs, later_noise, map(self._measured, deviations)))
            runs = list(map(_with_errors, runs, self._each(self._method.read, known, later), deviations))
        judged = []
        for row, board, own in zip(boards, built, runs, strict=True):
            trim = (board.network.C1, own[-1].circuit.network.C1) if is_trimmed else None
            assessment = assess(self.requirements, [run.performance for run in own])
            judged.append(BuiltBoard(tuple(row), own, assessment, trim))
        return judged

    @property
    def _observables(self) -> int:
        """In one reading: an amplitude and a frequency for each mode that is read."""
        return 4 if (self.design.spec.modes, self.design.spec.read_by) == ("both", "readout") else 2

    def readings_a_board(self, places: Sequence[OperatingPoint]) -> int:
        """At the known resistors, at `places`, and for a trimmer at the known resistors before it is set."""
        return len(places) + len(self.known) * (1 + (self.design.spec.calibration == "trim"))

    def simulate(self, requests: Sequence[tuple[OperatingPoint, Circuit, bool]]) -> list[BoardRun]:
        """Run each circuit in SPICE, and time it if asked. A seeded run near a limit is repeated from a cold start."""
        timed = {circuit for _, circuit, wanted in requests if wanted}
        cycles = round(self.design.run.max_cycles)
        jobs = {circuit: Job(circuit, ("spice",), cycles, self._cold, circuit in timed) for _, circuit, _ in requests}
        solutions = self._solve(jobs)
        self.runs_expected += len(jobs) - len(requests)
        close = [circuit for circuit in jobs if self._is_close_call(solutions[circuit])]
        solutions |= self._solve_again({circuit: replace(jobs[circuit], cold=True) for circuit in close})
        solutions |= self._arrived(jobs, solutions) if self.design.spec.start == "running" else {}
        both, runs = self._both_modes(jobs, solutions) if self.design.spec.modes == "both" else {}, []
        for at, circuit, wanted in requests:
            found = Performance.of(at, solutions[circuit], wanted)
            found = _with_both(found, *both[circuit]) if both else found
            if any(need.figure == "startup_margin" for need in self.requirements):
                found = replace(found, startup_margin=Oscillator.quick(circuit, self.runner.timeout).startup_margin)
            runs.append(BoardRun(circuit, solutions[circuit], found))
        return runs

    @functools.cached_property
    def idle(self) -> Solution | None:
        """The nominal reader in SPICE with no sensor near it. None if its coil is lossless."""
        if (circuit := idle_circuit(self._trimmed(self.circuit, 1.0))) is None:
            return None
        job = Job(circuit, ("spice",), round(self.design.run.max_cycles), cold=False)
        return replace(self.runner, progress=None).run([job]).points[0]

    @property
    def idle_figures(self) -> dict[str, float | None]:
        return {name: getattr(self.idle.top, name) if self.idle else None for name in ("amplitude", "frequency")}

    def _arrived(self, jobs: Mapping[Circuit, Job], cold: Mapping[Circuit, Solution]) -> dict[Circuit, Solution]:
        """The runs that may arrive on another mode than they start on. Where theory is unsure, SPICE decides."""
        # Well below the exceptional point there is only one mode.
        split = (each for each in jobs if each.network.k > each.network.gamma / 2)
        taken, again = {each: frequency for each in split if (frequency := cold[each].top.frequency)}, {}
        for side in SIDES:
            own = [each for each in taken if (mode_side(each.network, taken[each]) or LOW) == side]
            placed = [self.oscillator.on(each.network) for each in own]
            for circuit, oscillator, orbit in zip(own, placed, sure_arrivals(placed, side), strict=True):
                if orbit is None:
                    again[circuit] = oscillator.arriving(jobs[circuit])
                elif not same_mode(circuit.network, orbit.frequency, taken[circuit]):
                    again[circuit] = replace(jobs[circuit], carry=oscillator.carry_onto(orbit))
        # The settling time stays that of the cold start.
        return {
            circuit: replace(found, rungs={"spice": replace(found.top, settling_time=cold[circuit].top.settling_time)})
            for circuit, found in self._solve_again(again).items()
        }

    def _both_modes(
        self, jobs: Mapping[Circuit, Job], first: Mapping[Circuit, Solution]
    ) -> dict[Circuit, tuple[float, list[Rung]]]:
        """Start each circuit again on the mode that it did not take. Each has a damping, and its modes if it stays."""
        dampings, again, found = {}, {}, {}
        for circuit, job in jobs.items():
            oscillator, taken = self.oscillator.on(circuit.network), first[circuit].top.frequency
            dampings[circuit] = _damping(oscillator)
            # A mode that is damped too little misses the spec anyway, and SPICE would need thousands of cycles for it.
            for orbit in (state.orbit for state in oscillator.steady.outer if dampings[circuit] >= LEAST_DAMPING):
                if taken and opposite_modes(circuit.network, orbit.frequency, taken):
                    near = None if job.cold else orbit.frequency
                    again[circuit] = replace(job, carry=oscillator.carry_onto(orbit), near=near, time_settling=False)
        for circuit, solution in self._solve_again(again).items():
            one, other = first[circuit].top, solution.top
            if one.frequency and other.frequency and opposite_modes(circuit.network, other.frequency, one.frequency):
                found[circuit] = dampings[circuit], [one, other]
        # Where SPICE did not stay on the other mode there is none, whatever theory says.
        return {each: (own if own < LEAST_DAMPING else _NO_SECOND_MODE, []) for each, own in dampings.items()} | found

    def _measured(self, deviations: Mapping[str, float]) -> dict[str, float]:
        """The drifts that the board measures."""
        return {
            part.name.removeprefix(DRIFT).lower(): part.nominal
            + (part.nominal if part.is_ratio else 1) * deviations.get(part.name, 0.0)
            for part in (self.prior.parts if self.design.drift.measured else ())
            if part.nominal is not None
        }

    @functools.cached_property
    def _fitted(self) -> BoardModel | None:
        if (kind := self.design.spec.calibration) == "reader" or kind == "pair":
            return calibration_prior(self.design, self.oscillator, kind, self._observables > 2)
        return None

    @functools.cached_property
    def _method(self) -> ReadingMethod:
        design, network = self.design, self.circuit.network
        if design.spec.read_by == "law":
            return ReadingMethod(design, network, self.oscillator.law_current if has_law(design) else None)
        spread, fitted = self.prior, self._fitted
        if pair_misreads(design, self.region.corners, calibrated=bool(fitted)):
            spread, fitted = with_port_curve(spread, design), fitted and with_port_curve(fitted, design)
        return ReadingMethod(design, network, None, spread, fitted)

    def _on_bench(self, deviations: Mapping[str, float]) -> Circuit:
        """A calibration comes before any drift, has exact resistors, and for `reader` an exact sensor."""
        kind: CalibrationKind = "reader" if self.design.spec.calibration == "reader" else "pair"
        seen = {part.name for part in self.prior.parts if is_seen(part, kind)}
        return self.design.board({name: size for name, size in deviations.items() if name in seen})

    def _trims(self, boards: Sequence[Circuit], noise: Floats) -> list[float]:
        """Each board's factor on C1, from its readings with the trimmer at the nominal board's setting."""
        model, untrimmed = self.error_model, [self._trimmed(board, 1.0) for board in boards]
        runs = self.simulate([(at, at.of(board, True), False) for board in untrimmed for at in self.known])
        known = list(map(_readings, _in_rows(runs, len(boards)), noise))
        return list(self._each(functools.partial(trim_factor, model.prior, model.trimmer, self.design.noise), known))

    def _trimmed(self, board: Circuit, factor: float) -> Circuit:
        return board.with_values(C1=board.network.C1 * self.trimmer_centre * factor)

    def _placed(self, board: Circuit, at: OperatingPoint, known_resistor: bool) -> Circuit:
        """The board's own R2 and k are off by the same share at every point."""
        own, nominal = board.network, self.circuit.network
        placed = OperatingPoint(at.R2 * (own.R2 / nominal.R2), min(at.k * (own.k / nominal.k), K_MAX))
        return placed.of(board, known_resistor)

    def _solve(self, jobs: Mapping[Circuit, Job]) -> dict[Circuit, Solution]:
        if not jobs:
            return {}
        batch = replace(self.runner, progress=lambda done, _: self._report(done)).run(list(jobs.values()))
        if not self.runs_done and all(each.status == "failed" for each in batch.points):
            raise SimulatorError(f"ngspice failed at every point. {batch.points[0].top.reason}")
        self.ngspice_version, self.runs_done = batch.ngspice_version, self.runs_done + len(jobs)
        return dict(zip(jobs, batch.points, strict=True))

    def _solve_again(self, jobs: Mapping[Circuit, Job]) -> dict[Circuit, Solution]:
        self.runs_expected += len(jobs)
        return self._solve(jobs)

    def _report(self, more: int) -> None:
        if self.runner.progress:
            self.runner.progress(self.runs_done + more, max(self.runs_expected, self.runs_done + more))

    def _is_close_call(self, solution: Solution) -> bool:
        spec, settling, stress = self.design.spec, solution.top.settling_time, solution.stress
        slow = settling and spec.max_settling and abs(settling / spec.max_settling - 1) < CLOSE_CALL
        low = stress and 0 < spec.min_headroom - stress.headroom < _RINGING
        return solution.start == "seeded" and bool(slow or low)

    def _each(self, work: Callable[..., Done], *readings: Sequence[Readings | None]) -> Iterator[Done]:
        """A fit takes about as long as a board's runs do, so the workers share the fits too."""
        if len(readings[0]) <= _FEW_BOARDS or (self.design.spec.read_by == "law" and not self.known):
            return map(work, *readings)
        boards = list(zip(*readings, strict=True))
        batches = (boards[first : first + _BOARDS_A_CALL] for first in range(0, len(boards), _BOARDS_A_CALL))
        runner = self.runner
        done = map_in_workers(functools.partial(_mapped, work), batches, workers=runner.workers, timeout=runner.timeout)
        return (board for batch in done for board in batch)


def _mapped(work: Callable[..., Done], boards: Sequence[tuple[Readings | None, ...]]) -> list[Done]:
    return [work(*board) for board in boards]


def _damping(oscillator: Oscillator) -> float:
    """That of the less damped mode."""
    outer = oscillator.steady.outer
    return min(state.damping for state in outer) if len(outer) > 1 else _NO_SECOND_MODE


def _with_both(found: Performance, damping: float, modes: Sequence[Orbit | Rung]) -> Performance:
    """The low mode comes first, whichever a cold start takes."""
    if len(modes) > 1:
        low, *_, high = sorted(modes, key=lambda mode: mode.frequency or 0.0)
        found = replace(found, amplitude=low.amplitude, frequency=low.frequency)
        found = replace(found, amplitude2=high.amplitude, frequency2=high.frequency)
    return replace(found, mode_damping=damping)


def _in_rows(runs: Sequence[BoardRun], rows: int) -> list[Sequence[BoardRun]]:
    width = len(runs) // max(rows, 1)
    return [runs[row * width : (row + 1) * width] for row in range(rows)]


def _readings(runs: Sequence[BoardRun], noise: Floats, measured: Mapping[str, float] | None = None) -> Readings | None:
    return readings_of([run.performance for run in runs], noise, measured or {})


def _with_errors(
    runs: Sequence[BoardRun], read: Sequence[float | None], deviations: Mapping[str, float]
) -> Sequence[BoardRun]:
    """`read` has the R2 of those that oscillate. A sensor that has aged is still meant to read as it did."""
    found, ageing = list(runs), 1 + deviations.get("drift.R2", 0.0)
    live = (index for index, run in enumerate(runs) if run.performance.amplitude and run.performance.frequency)
    for index, R2 in zip(live, read, strict=False):
        run = runs[index]
        outcome = {"status": "unread"} if R2 is None else {"error": R2 * ageing / run.circuit.network.R2 - 1}
        found[index] = replace(run, performance=replace(run.performance, **outcome))
    return found
