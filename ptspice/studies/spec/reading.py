"""R2 as the user will read it: by `spec.read_by`, after `spec.calibration`.

Nothing here is given a board's true values. It has the design, and readings of known resistors.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ptspice.circuit.circuit import Circuit
from ptspice.design.design import Design
from ptspice.errors import InputError
from ptspice.sensing.board.board import Board
from ptspice.sensing.board.calibration import Known, fit_board
from ptspice.sensing.solve import read_board
from ptspice.solve.curves import benched_curve
from ptspice.studies.spec.figures import Figures
from ptspice.theory.modes import law_resistance

Read = Callable[[float, float], float | None]
"""From an amplitude and a frequency to R2, or None if the reading is refused."""


@dataclass(frozen=True, eq=False)
class Reading:
    design: Design
    nominal: Circuit
    law_current: float | None
    prior: Board | None
    """What `readout` knows of a board before its calibration. None for the law."""

    @classmethod
    def of(cls, design: Design, nominal: Circuit) -> "Reading":
        if design.spec.read_by == "readout":
            return cls(design, nominal, None, Board.from_spread(design, nominal))
        return cls(design, nominal, law_current(design, nominal), None)

    def calibrated(self, known: Sequence[Known]) -> Read | None:
        """One board's way to read R2. None if there is no law, and `readout` is not used either."""
        kind = self.design.spec.calibration
        if self.prior is None:
            read: Read | None = self._by_law if self.law_current else None
        elif kind == "reader" or kind == "pair":
            fitted = fit_board(self.prior, known, self.design.noise, kind) if known else None
            return self._by_readout(fitted.board if fitted else None)
        else:
            read = self._by_readout(self.prior)
        return _with_gain_factor(read, known) if read and kind == "trim" else read

    def _by_law(self, amplitude: float, frequency: float) -> float:
        return law_resistance(self.nominal.network, self.law_current or 0.0, amplitude)

    def _by_readout(self, board: Board | None) -> Read:
        return lambda amplitude, frequency: read_board(board, self.design, amplitude, frequency).R2 if board else None


def with_noise(run: Figures, noise: Sequence[float]) -> Figures:
    """`noise` is relative, in the amplitude and in the frequency."""
    if not (run.amplitude and run.frequency):
        return run
    return replace(run, amplitude=run.amplitude * (1 + noise[0]), frequency=run.frequency * (1 + noise[1]))


def with_error(run: Figures, read: Read | None, R2: float, noise: Sequence[float] = (0.0, 0.0)) -> Figures:
    """Read one run of a sensor whose true value is `R2`."""
    seen = with_noise(run, noise)
    if read is None or not (seen.amplitude and seen.frequency):
        return run
    found = read(seen.amplitude, seen.frequency)
    return replace(run, status="unread") if found is None else replace(run, error=found / R2 - 1)


def known_readings(runs: Sequence[Figures]) -> list[Known]:
    return [Known(run.at.R2, run.amplitude, run.frequency) for run in runs if run.amplitude and run.frequency]


def gain_factor(errors: Sequence[float]) -> float:
    """The factor on R2 that leaves these errors as far above zero as below."""
    return 1 / (1 + (min(errors) + max(errors)) / 2) if errors else 1.0


def law_current(design: Design, circuit: Circuit) -> float | None:
    """The amplitude law's current, or None if there is no law. A netlist's bench finds that of a tail resistor."""
    if circuit.network.series_reader != circuit.network.series_sensor:
        return None
    if circuit.reader.law_current or not design.netlist:
        return circuit.reader.law_current
    return benched_curve(circuit, design.run.timeout).law_current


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
    elif (user or spec.calibration == "trim") and law_current(design, circuit) is None:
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


def _with_gain_factor(read: Read, known: Sequence[Known]) -> Read:
    found = [(read(each.amplitude, each.frequency), each.R2) for each in known]
    factor = gain_factor([value / R2 - 1 for value, R2 in found if value])
    return lambda amplitude, frequency: (value := read(amplitude, frequency)) and factor * value
