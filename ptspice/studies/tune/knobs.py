"""The keys of a design that `tune` may choose, sorted by what each does to the circuit."""

import math
from dataclasses import dataclass

from ptspice.circuit.design import Design
from ptspice.design.spec import Range
from ptspice.errors import InputError, about
from ptspice.numerics import secant_root, within

_DETUNES = 0.01  # the least change of ln(L1·C1 / L2·C2) for each of ln value


class Choice(dict[str, float]):
    """Values for some keys of a design. It is never changed, and so can be a key itself."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def but(self, key: str, value: float) -> "Choice":
        return Choice(self | {key: value})

    def of(self, design: Design) -> Design:
        return design.replace(**self)


@dataclass(frozen=True)
class Knobs:
    biases: tuple[str, ...]
    """They change the reader's gain, so each new value costs a bench. I_tail is one."""
    tuner: str | None
    """It tunes the reader to the sensor, and is searched in fine steps. Usually it is C1."""
    stepped: tuple[str, ...]
    """Any others that detune, such as C2. Each is tried at a few values."""
    bounds: dict[str, Range]
    """Those that the spec gives."""

    @property
    def keys(self) -> list[str]:
        return [*self.biases, *filter(None, [self.tuner]), *self.stepped]

    def as_in(self, design: Design) -> Choice:
        return Choice({key: design.value_of(key) for key in self.keys})


def knobs_of(design: Design) -> Knobs:
    """I_tail and C1 where the circuit has them, unless a freed part sets them, and every key that the spec frees."""
    spec = design.spec
    named = {
        f"{table}.{name}": ends
        for table, ranges in (("parts", spec.parts), ("params", spec.params))
        for name, ends in (ranges.given() if ranges else {}).items()
    }
    taken = {role for key, ends in named.items() for role in _roles_set_by(design, key, ends)}
    roles = [role for role in ("I_tail", "C1") if getattr(design, role) is not None and role not in taken]
    roles += ["C2"] * bool(spec.C2)
    bounds = {role: getattr(spec, role) for role in roles if getattr(spec, role)} | named
    if not roles and not named:
        raise InputError(
            "tune has nothing to choose: no current source of the netlist equals a tail current, and no one capacitor "
            "tunes its reader. Give a part a range, like --set spec.parts.C1=200pF:300pF, or use spec.params.NAME."
        )
    detuning = [role for role in roles if role == "C1"]
    detuning += [key for key, ends in named.items() if _detunes(design, key, ends)] + ["C2"] * bool(spec.C2)
    biases = [key for key in (*roles, *named) if key not in detuning]
    return Knobs(tuple(biases), detuning[0] if detuning else None, tuple(detuning[1:]), bounds)


def bare_tuning(design: Design, key: str, bounds: Range | None) -> tuple[float, float]:
    """The value of `key` that tunes the bare resonators alike, and its change for each of ln(L1·C1 / L2·C2) there."""
    tank = design.schematic.network
    if key == "C1":
        whole = tank.L2 * tank.sensor_capacitance / tank.L1
        return max(whole - (tank.reader_capacitance - tank.C1), whole / 20), whole
    assert bounds

    def detuning(logarithm: float) -> float:
        return _detuning(design, key, within(math.exp(logarithm), bounds))

    middle = math.log(bounds[0] * bounds[1]) / 2
    value = within(math.exp(secant_root(detuning, middle - 0.01, middle, 1e-6, longest=1.0)), bounds)
    slope = (_detuning(design, key, 1.01 * value) - _detuning(design, key, value)) / math.log(1.01) or _DETUNES
    return value, value / slope


def _detuning(design: Design, key: str, value: float) -> float:
    return 2 * math.log(design.replace(**{key: value}).schematic.network.rho)


def _detunes(design: Design, key: str, ends: Range) -> bool:
    change = abs(_detuning(design, key, ends[1]) - _detuning(design, key, ends[0]))
    if change and ends[0] <= 0:
        raise InputError(f"spec.{key}: it tunes a resonator, so its range must lie above zero. Raise the lower end.")
    return change > 0 and change > _DETUNES * math.log(ends[1] / ends[0])


def _roles_set_by(design: Design, key: str, ends: Range) -> list[str]:
    """The roles whose values follow a freed part or parameter. One that `tune` cannot use is refused."""
    bare = design.as_in_netlist()
    with about(f"spec.{key}"):
        low, high = (bare.replace(**{key: end}) for end in ends)
    try:
        design.value_of(key)
    except InputError as error:
        raise InputError(f"spec.{error}") from None
    if ends[0] < ends[1] and low.board() == high.board():
        raise InputError(f"spec.{key}: nothing in the circuit depends on it. Remove it.")
    roles = [role for role in bare.schematic.roles if getattr(low, role, None) != getattr(high, role, None)]
    for role in roles:
        if role in ("R2", "k"):
            raise InputError(f"spec.{key}: it sets {role}, which tune cannot choose. Give its range as spec.{role}.")
        if role in design.model_fields_set or getattr(design.spec, role, None):
            rival = role if role in design.model_fields_set else f"spec.{role}"
            raise InputError(f"spec.{key} and {rival} both set {role}. Keep one.")
    return roles
