"""R2 as the user will read it: by `spec.read_by`, after `spec.calibration`.

Nothing here is given a board's true values. It has the design, and readings of known resistors.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.design import Design
from ptspice.circuit.network import Network
from ptspice.design.sensing import Noise
from ptspice.errors import InputError
from ptspice.sensing.board.calibrate import fit_board, judge_fit
from ptspice.sensing.board.model import BoardModel
from ptspice.sensing.board.uncertain_parts import is_seen
from ptspice.sensing.readings import Readings
from ptspice.sensing.solve import read_board
from ptspice.solve.oscillator import Oscillator
from ptspice.studies.judge import Performance
from ptspice.theory.modes import law_resistance

ReadR2 = Callable[[Readings], Sequence[float | None]]
"""From readings to each one's R2, or None for one that is refused."""


def readings_of(runs: Sequence[Performance], noise: Floats, conditions: Mapping[str, float]) -> Readings | None:
    """Of the runs that oscillate, as an instrument shows them, with the R2 that each resistor is marked with.

    `noise` has a row of relative errors for each run. `conditions` are the drifts that the board measures.
    """
    if not (live := [index for index, run in enumerate(runs) if run.amplitude and run.frequency]):
        return None
    values = np.array([(run.amplitude, run.frequency, run.amplitude2, run.frequency2) for run in runs], float)
    found = Readings.of(values[live, : noise.shape[1]] * (1 + noise[live]), np.array([runs[i].at.R2 for i in live]))
    return replace(found, conditions={key: np.full(len(live), value) for key, value in conditions.items()})


@dataclass(frozen=True, eq=False)
class ReadingMethod:
    """It holds no ngspice, so the workers can share its work."""

    design: Design
    network: Network
    law_current: float | None
    spread: BoardModel | None = None
    """What is known of a board before it is calibrated. None for the law."""
    fitted: BoardModel | None = None
    """What `calibrate` would start from, if the spec has each board fitted."""

    def read(self, known: Readings | None, later: Readings | None) -> Sequence[float | None]:
        """Calibrate a board on the `known` readings, and give each later one's R2. Empty if nothing reads it."""
        read = self._calibrated(known)
        return read(later) if read and later else []

    def _calibrated(self, known: Readings | None) -> ReadR2 | None:
        """None if there is no law, and `readout` is not used either."""
        kind = self.design.spec.calibration
        if self.spread is None:
            read: ReadR2 | None = self._by_law if self.law_current else None
        elif self.fitted and (kind == "reader" or kind == "pair"):
            verdict = judge_fit(self.fitted, known, self.design.noise, kind) if known else None
            if not (verdict and verdict.fits and verdict.fitted):
                return lambda rows: [None] * len(rows)
            unseen = (part for part in self.spread.parts if not is_seen(part, kind))
            read = self._by_readout(replace(verdict.fitted.board, known_resistors=False).joined(unseen))
        else:
            read = self._by_readout(self.spread)
        return _with_gain_factor(read, known) if read and known and kind == "trim" else read

    def _by_law(self, readings: Readings) -> list[float]:
        return [law_resistance(self.network, self.law_current or 0.0, each) for each in readings.amplitude.tolist()]

    def _by_readout(self, board: BoardModel) -> ReadR2:
        return lambda rows: [each.R2 for each in read_board(board, self.design, rows)]


def trim_factor(prior: BoardModel, trimmer: Floats, noise: Noise, known: Readings | None) -> float:
    """The factor on C1 that an untrimmed board's readings call for. A board that gives none is left as it is."""
    fitted = fit_board(prior, known, noise) if known else None
    return math.exp(trimmer @ fitted.board.deviations) if fitted else 1.0


def gain_factor(errors: Sequence[float]) -> float:
    """The factor on R2 that leaves these errors as far above zero as below."""
    return 1 / (1 + (min(errors) + max(errors)) / 2) if errors else 1.0


def after_gain_factor(calibration: Iterable[Performance]) -> Callable[[Performance], Performance]:
    """What gives a point the law's errors after the gain factor that the points of `calibration` call for."""
    factor = gain_factor([run.error for run in calibration if run.error is not None])

    def scaled(run: Performance) -> Performance:
        own, rival = (error and factor * (1 + error) - 1 for error in (run.error, run.rival_error))
        return replace(run, error=own, rival_error=rival)

    return scaled


def has_law(design: Design) -> bool:
    """Whether the amplitude law reads R2. It may take a bench to find a netlist's current."""
    return Oscillator(design.board(), timeout=design.run.timeout).reading_error(1.0) is not None


def require_reading(design: Design, circuit: Circuit, user: str | None) -> None:
    """Refuse a spec whose reading cannot be made. `user` names what needs a reading, if anything does."""
    spec, tank = design.spec, circuit.network
    for table, name in ((table, name) for table in ("spec", "spread") for name in ("C1", "I_tail")):
        if getattr(getattr(design, table), name) and getattr(design, name) is None:
            raise InputError(
                f"{table}.{name}: the netlist has no part in that role. Name the part itself, as {table}.parts.NAME, "
                f"or its parameter, as {table}.params.NAME."
            )
    if spec.read_by == "readout":
        if not circuit.reader.follows_sensor:
            raise InputError(
                "spec.read_by: a transistor pair in a series reader clamps the amplitude, so not even `readout` can "
                "read R2. Use a parallel reader, or gain = tanh."
            )
    elif spec.calibration in ("reader", "pair"):
        raise InputError(
            f"spec.calibration: `{spec.calibration}` fits a model of the board, which only `readout` uses. "
            "Set spec.read_by = readout, or spec.calibration = trim."
        )
    elif (user or spec.calibration == "trim") and not has_law(design):
        cause = "its two resonators differ in kind" if tank.series_reader != tank.series_sensor else None
        remedy = "Set spec.read_by = readout" if circuit.reader.follows_sensor else "Use a parallel reader"
        raise InputError(
            f"{user or 'spec.calibration'} needs the amplitude law, which cannot read R2 from this circuit: "
            f"{cause or circuit.reader.without_law}. {remedy}."
        )


def with_front_end(design: Design) -> Design:
    """The design with its buffer across the tank. A difference amplifier loads it with twice its input resistor."""
    if design.topology.startswith("series"):
        raise InputError("The front end senses the voltage across a parallel reader. Leave out --buffered.")
    front = design.front_end
    conductance = 1 / (2 * front.buffer_R) + 1 / (design.Rp1 or math.inf)
    return design.replace(Rp1=1 / conductance, Cp1=design.Cp1 + front.buffer_C)


def _with_gain_factor(read: ReadR2, known: Readings) -> ReadR2:
    assert known.R2 is not None
    factor = gain_factor([value / R2 - 1 for value, R2 in zip(read(known), known.R2.tolist(), strict=True) if value])
    return lambda readings: [value and factor * value for value in read(readings)]
