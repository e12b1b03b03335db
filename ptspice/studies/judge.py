"""What a board does, the limits of a spec, and one against the other. A limit is met, missed or unknown."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.region import OperatingPoint
from ptspice.design.quantity import RATIO
from ptspice.design.spec import Range, Spec
from ptspice.errors import InputError
from ptspice.signals.status import Status
from ptspice.solve.solution import Solution

NOMINAL = "nominal"
_UNREPORTED = "at", "rival_error", "unmeasured"


@dataclass(frozen=True)
class Performance:
    """A figure is None where it is not known or does not apply."""

    at: OperatingPoint
    status: Status | Literal["unread"]
    """`unread` if the circuit settles, but its reading gives no R2."""
    amplitude: float | None = None
    frequency: float | None = None
    error: float | None = None
    settling_time: float | None = None
    startup_margin: float | None = None
    headroom: float | None = None
    power: float | None = None
    board: str = NOMINAL
    """Or one of the two extreme boards with which `tune` covers the spread."""
    mode_shift: float | None = None
    """An extreme board's distance from the nominal board's mode. It is about 1 if it runs in the other one."""
    mode_damping: float | None = None
    """That of the less damped of two modes, by theory. It is negative unless both are stable."""
    amplitude2: float | None = None
    frequency2: float | None = None
    """Of the other mode, where both are read. Each is held to the same limits as the first mode's."""
    rival_error: float | None = None
    """By theory, the law's error in the other mode, where a small change of C1 would start the circuit in that mode."""
    unmeasured: tuple[str, ...] = ()
    """The figures that were looked for here, and could not be found."""

    @classmethod
    def of(cls, at: OperatingPoint, solution: Solution, timed: bool) -> "Performance":
        """What a SPICE run gives by itself. The error depends on how it is read, and is left out."""
        spice, stress = solution.rungs["spice"], solution.stress
        headroom = stress.headroom if stress and spice.amplitude else None
        untimed = ("settling_time",) if timed and spice.amplitude and spice.settling_time is None else ()
        found = cls(at, spice.status, spice.amplitude, spice.frequency, settling_time=spice.settling_time)
        return replace(found, headroom=headroom, power=solution.power, unmeasured=untimed)

    def to_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in asdict(self).items() if name not in _UNREPORTED}
        if self.mode_damping is None:
            del figures["mode_damping"]
        if self.frequency2 is None:
            del figures["amplitude2"], figures["frequency2"]
        if self.board == NOMINAL:
            del figures["board"], figures["mode_shift"]
        return self.at._asdict() | figures


OSCILLATION = "oscillation"
"""The requirement that every spec has: the circuit starts and settles."""
READING = "reading"
"""And one that `readout` adds: it gives an R2 for every reading."""
LEAST_DAMPING = 0.05
"""Of each mode, where both are read."""


@dataclass(frozen=True)
class Requirement:
    key: str
    """In [spec]."""
    label: str
    figure: str
    """The field of `Performance` that it limits."""
    unit: str
    limit: float
    is_upper: bool

    def slack(self, value: float) -> float:
        """The room left, as a share of the limit. It is negative past the limit."""
        size = abs(value) if self.figure == "error" else value
        # A limit on headroom or damping may be near zero, so that room is counted in its own unit.
        unit = 1.0 if self.figure in ("headroom", "mode_damping") else self.limit
        return (self.limit - size if self.is_upper else size - self.limit) / unit


SAME_MODE = Requirement("mode", "mode of the extreme boards", "mode_shift", RATIO, 0.5, True)
"""The two modes lie about k apart, and `Performance.mode_shift` is in that unit."""


@dataclass(frozen=True)
class LimitCheck:
    """A requirement at its worst point. There is none if no point has the figure."""

    requirement: Requirement
    value: float | None = None
    at: OperatingPoint | None = None
    board: str = NOMINAL
    whole: bool = True
    """False if some point was meant to have the figure, and has not."""

    @property
    def slack(self) -> float | None:
        return None if self.value is None else self.requirement.slack(self.value)

    @property
    def met(self) -> bool | None:
        """None if it is unknown. One point can miss a limit, but only all of them can meet it."""
        return None if self.slack is None or (self.slack >= 0 and not self.whole) else self.slack >= 0

    def to_dict(self) -> dict[str, Any]:
        need = self.requirement
        named = {"key": need.key, "figure": need.figure, "bound": "max" if need.is_upper else "min"}
        return named | {"limit": need.limit, "worst": self.value, "at": self.at and self.at._asdict(), "met": self.met}


@dataclass(frozen=True)
class Assessment:
    """One board over several operating points."""

    points: tuple[Performance, ...]
    outcomes: tuple[LimitCheck, ...]

    @property
    def unsettled(self) -> list[Performance]:
        return [point for point in self.points if point.status != "settled"]

    @property
    def missed(self) -> list[LimitCheck]:
        """The furthest from its limit first."""
        return sorted((o for o in self.outcomes if o.met is False), key=lambda outcome: outcome.slack or 0.0)

    @property
    def unknown(self) -> list[LimitCheck]:
        """A point that does not settle leaves every limit unknown, and that needs no saying."""
        return [] if self.unsettled else [each for each in self.outcomes if each.met is None]

    @property
    def failed(self) -> list[str]:
        """The keys that are not met: those that are missed, and then those that are unknown."""
        return list(dict.fromkeys([*self.faults, *(each.requirement.key for each in self.unknown)]))

    @property
    def faults(self) -> list[str]:
        """The keys that are known to be missed. A search by theory goes by these, and leaves the rest to SPICE."""
        keys = sorted(READING if point.status == "unread" else OSCILLATION for point in self.unsettled)
        return list(dict.fromkeys([*keys, *(outcome.requirement.key for outcome in self.missed)]))

    @property
    def met(self) -> bool:
        return not self.failed

    @property
    def worst_reading(self) -> Performance | None:
        read = [point for point in self.points if point.error is not None]
        return max(read, key=lambda point: abs(point.error or 0.0), default=None)

    @property
    def error(self) -> float | None:
        """The reading error of the greatest size, with its sign."""
        return self.worst_reading.error if self.worst_reading else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "met": self.met,
            "failed": self.failed,
            "unknown": list(dict.fromkeys(each.requirement.key for each in self.unknown)),
            "error": self.error,
            "requirements": [outcome.to_dict() for outcome in self.outcomes],
            "points": [point.to_dict() for point in self.points],
        }


def assess(requirements: Sequence[Requirement], points: Sequence[Performance]) -> Assessment:
    return Assessment(tuple(points), tuple(_worst(requirement, points) for requirement in requirements))


def _worst(requirement: Requirement, points: Sequence[Performance]) -> LimitCheck:
    figures = [(getattr(p, requirement.figure + mode, None), p.at, p.board) for p in points for mode in ("", "2")]
    known = [(value, at, board) for value, at, board in figures if value is not None]
    if not known:
        return LimitCheck(requirement)
    whole = not any(requirement.figure in point.unmeasured or point.status != "settled" for point in points)
    return LimitCheck(requirement, *min(known, key=lambda item: requirement.slack(item[0])), whole)


def requirements_of(spec: Spec, circuit: Circuit) -> list[Requirement]:
    low, high = amplitude_window(spec, circuit) or (None, None)
    # A limit that the user chose stays unknown on a netlist whose tail was not found. The default one does not apply.
    chosen = spec.min_headroom != Spec().min_headroom and bool(circuit.reader.drawn_parts)
    headroom = spec.min_headroom if chosen or circuit.transistor or getattr(circuit.reader, "tail", None) else None
    damping = LEAST_DAMPING if spec.modes == "both" else None
    rows = [
        ("max_error", "reading error", "error", RATIO, spec.max_error, True),
        ("amplitude", "lowest amplitude", "amplitude", circuit.unit, low or None, False),
        ("amplitude", "highest amplitude", "amplitude", circuit.unit, high, True),
        ("frequency", "lowest frequency", "frequency", "Hz", spec.frequency and spec.frequency[0], False),
        ("frequency", "highest frequency", "frequency", "Hz", spec.frequency and spec.frequency[1], True),
        ("modes", "damping of the weaker mode", "mode_damping", RATIO, damping, False),
        ("max_settling", "settling time", "settling_time", "s", spec.max_settling, True),
        ("min_startup_margin", "start-up margin", "startup_margin", RATIO, spec.min_startup_margin, False),
        ("min_headroom", "tail headroom", "headroom", "V", headroom, False),
        ("max_power", "power", "power", "W", spec.max_power, True),
    ]
    return [
        Requirement(key, label, figure, unit, limit, is_upper)
        for key, label, figure, unit, limit, is_upper in rows
        if limit is not None
    ]


def amplitude_window(spec: Spec, circuit: Circuit) -> Range | None:
    if circuit.network.series_reader and spec.amplitude:
        raise InputError(
            "spec.amplitude: a series reader's amplitude is its loop current. "
            'Give the window with its unit, like ["2mA", "10mA"].'
        )
    if not circuit.network.series_reader and spec.loop_current:
        raise InputError(
            'spec.amplitude: a parallel reader\'s amplitude is a voltage. Give the window like ["0.3V", "1.2V"].'
        )
    return spec.amplitude or spec.loop_current


def keeps_one_mode(spec: Spec) -> bool:
    """Whether `tune` holds the whole spread to SAME_MODE."""
    return spec.modes == "one" and (spec.read_by == "readout" or spec.start == "running")
