"""Which rows of a table are fitted together, and where their C2 comes from."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from ptspice.arrays import Floats
from ptspice.circuit.design import Design
from ptspice.errors import InputError
from ptspice.sensing import paper
from ptspice.sensing.board.model import BoardModel
from ptspice.sensing.estimate import Estimate
from ptspice.sensing.invert import Capacitance, Inverter
from ptspice.sensing.readings import Readings
from ptspice.solve.runner import Progress

METHODS = ("harmonic_balance", "paper")


@dataclass(frozen=True)
class ReadoutOptions:
    """What is taken to stay the same from one reading to the next, and so where C2 comes from."""

    method: str = METHODS[0]
    log: bool = False
    fixed_c2: bool = False
    fixed_k: bool = False
    calibrate: int = 0
    buffered: bool = False

    def __post_init__(self) -> None:
        if self.fixed_c2 + self.fixed_k + bool(self.calibrate) > 1:
            raise InputError("--fixed-c2, --fixed-k and --calibrate each say where C2 comes from. Keep one.")
        if not isinstance(self.calibrate, int) or self.calibrate < 0 or self.calibrate == 1:
            raise InputError(f"--calibrate {self.calibrate} cannot give C2. Give a number of rows, 2 or more.")
        if self.method == "paper" and (self.fixed_c2 or self.fixed_k or self.calibrate or self.buffered):
            raise InputError("The paper's method takes no option but --log. Leave out --method paper.")

    @property
    def by_row(self) -> bool:
        return self.log or self.fixed_k or bool(self.calibrate)


_ROWS_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class SensorRows:
    design: Design
    board: BoardModel | None
    """None for the paper's method."""
    readings: Readings
    options: ReadoutOptions

    def read(self, sensors: Mapping[str | None, list[int]], progress: Progress | None = None) -> list[Estimate]:
        """From the rows of each sensor. The estimates are in the order of the rows."""
        estimates, done = [], 0
        for name, rows in sensors.items():
            for estimate in self._of_one_sensor(rows):
                estimates.append(replace(estimate, sensor=name))
                done += len(estimate.rows)
                if progress:
                    progress(done, len(self.readings))
        return sorted(estimates, key=lambda each: each.rows)

    def _of_one_sensor(self, rows: list[int]) -> Iterator[Estimate]:
        options, nominal = self.options, Capacitance(std=self.design.noise.C2)
        if options.calibrate > len(rows):
            raise InputError(f"--calibrate {options.calibrate} asks for more than the {len(rows)} rows that there are.")
        if options.calibrate:
            yield from self._calibrated(rows[: options.calibrate], rows[options.calibrate :])
        elif options.by_row or len(rows) == 1:
            yield from self._each(rows, nominal)
        else:
            yield replace(self._together(rows, nominal if options.fixed_c2 else None)[0], rows=tuple(rows))

    def _each(self, rows: list[int], capacitance: Capacitance) -> Iterator[Estimate]:
        yield from self._dead(rows)
        live = [row for row in rows if self.readings.oscillates(row)]
        # Rows of one mode and rows of both are solved apart, unless all share a coupling.
        batches = [live]
        if not self.options.fixed_k:
            kinds = [[row for row in live if self.readings.both[row] == both] for both in (False, True)]
            batches = [kind[at : at + _ROWS_AT_ONCE] for kind in kinds for at in range(0, len(kind), _ROWS_AT_ONCE)]
        for batch in filter(None, batches):
            found = self._batch(batch, capacitance)
            yield from (replace(estimate, rows=(row,)) for row, estimate in zip(batch, found, strict=True))

    def _batch(self, rows: list[int], capacitance: Capacitance) -> list[Estimate]:
        if self.board is None:
            circuit = self.design.board()
            return [paper.by_amplitude_law(circuit, self.design.noise, *each) for each in self._values(rows).tolist()]
        inverter = Inverter.of(self.board, self.design)
        if self.options.fixed_k:
            return inverter.with_one_coupling(self.readings.measured(self.board, inverter.noise, [rows]))
        finds_C2 = self.readings.both[rows[0]] and not self.options.fixed_c2
        measured = self.readings.measured(self.board, inverter.noise, [[row] for row in rows])
        return (inverter.from_both_modes if finds_C2 else inverter.at_capacitance)(measured, capacitance)

    def _together(self, rows: list[int], capacitance: Capacitance | None) -> tuple[Estimate, Capacitance | None]:
        """One R2 from `rows`, given C2, or else finding it."""
        if dead := next(self._dead(rows), None):
            return dead, None
        if self.board is None:
            return paper.by_newton_raphson(self.design.board(), self.design.noise, *self._values(rows).T), None
        inverter = Inverter.of(self.board, self.design)
        return inverter.together(self.readings.measured(self.board, inverter.noise, [rows]), capacitance)

    def _calibrated(self, stretch: list[int], rest: list[int]) -> Iterator[Estimate]:
        found, capacitance = self._together(stretch, None)
        if capacitance is None:
            reason = f"The first {len(stretch)} rows do not give C2. They must hold one R2 at well-spread couplings."
            yield from (replace(found, reason=reason, rows=(row,)) for row in stretch + rest)
            return
        for row, k, k_std in zip(stretch, found.k, found.k_std, strict=True):
            yield replace(found, rows=(row,), k=(k,), k_std=(k_std,))
        yield from self._each(rest, capacitance)

    def _dead(self, rows: list[int]) -> Iterator[Estimate]:
        zero = "A reading is zero: the reader was not oscillating. Leave it out."
        for row in rows:
            if not self.readings.oscillates(row):
                yield Estimate("impossible", self.readings.faults.get(row, zero), rows=(row,))

    def _values(self, rows: list[int]) -> Floats:
        """The amplitude and ω of each row's first mode."""
        return self.readings.values[rows, 0] * [1, math.tau]
