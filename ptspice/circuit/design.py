"""A design, and the circuits that it stands for: the nominal board, and any board whose parts deviate from it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import model_validator

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import ROOM, Network, SensorHeat, warmed
from ptspice.circuit.schematic import BuiltInSchematic, Schematic
from ptspice.design.choices import COIL_LOSSES
from ptspice.design.keys import Keys
from ptspice.errors import InputError

OFFSETS = ("threshold_mismatch", "size_mismatch", "temperature", "sensor_temperature", "loss_exponent")
"""The keys whose deviation is added to the value."""
_SENSOR_VALUES = ("L2", "C2", "Rs2", "Cp2")
_SPAN = 25.0  # K
_ALTERNATIVES = {
    "k": ("distance", "offset"),
    "distance": ("k",),
    "Q1": ("Rs1",),
    "Q2": ("Rs2",),
    "Rs1": ("Q1",),
    "Rs2": ("Q2",),
}
"""Setting a key drops those that say the same in another way."""


class Design(Keys):
    """A reader and its sensor. The defaults are the paper's prototype.

    Values are numbers in SI base units, or text as on a schematic: `Design(R2=380, C1="208pF")`. Tables are dicts:
    `Design(limits={"ode_amplitude": "1%"})`. A design is frozen; `replace` returns a changed copy.
    """

    @model_validator(mode="after")
    def _suits_its_schematic(self) -> "Design":
        self.schematic.complete_keys()
        for name in ("Rp1", "C_shunt"):
            if getattr(self, name) and self.topology.startswith("series"):
                raise InputError(f"{name} needs a parallel reader, and this one is a series loop. Remove it.")
        return self

    @property
    def schematic(self) -> Schematic:
        if not self.netlist:
            return BuiltInSchematic(self)
        from ptspice.circuit.netlist.load import DrawnSchematic  # late, since a built-in circuit needs none of it

        return DrawnSchematic(self)

    def board(self, deviations: Mapping[str, float] | None = None, added: Mapping[str, float] | None = None) -> Circuit:
        """The circuit at its temperatures, as it is designed or with some parts off their values.

        The keys are those of [spread], and those in OFFSETS. A deviation is a share of the value, or for those in
        OFFSETS an amount. `added` has amounts for any value of the circuit, such as farads for Cp1 and Cp2.

        "temperature" moves the reader. The sensor goes with it only if neither a thermistor nor `sensor_temperature`
        gives it one of its own. "sensor_temperature" moves the sensor's parts from wherever they then are.
        """
        left = {name: size for name, size in (deviations or {}).items() if size}
        in_file = {name: left.pop(name) for name in list(left) if "." in name or name == "temperature"}
        celsius, sensor_rise = self.temperature + in_file.get("temperature", 0), left.pop("sensor_temperature", 0)
        board = self._at_one_temperature(in_file)
        values: dict[str, Any] = {}
        for name, size in left.items():
            key = COIL_LOSSES.get(name, name)
            value = values.get(key, board.value_of(key))
            values[key] = value + size if name in OFFSETS else value * (1 + size) ** (1 if key == name else -1)
        for name, amount in (added or {}).items():
            values[name] = values.get(name, board.value_of(name)) + amount
        if values.get("loss_exponent", self.loss_exponent):
            values["loss_omegas"] = self.schematic.network.resonances
        board = board.with_values(**values)
        if self.thermistor or sensor_rise or self.sensor_temperature is not None:
            return replace(board, network=self._with_sensor_heat(board.network, celsius, sensor_rise))
        return board

    def _at_one_temperature(self, deviations: Mapping[str, float]) -> Circuit:
        """With the sensor as warm as the reader."""
        celsius = self.temperature + deviations.get("temperature", 0)
        factors = [(name, warmed(celsius, tempco)) for name, tempco in self.tempco.of_parts.items()]
        if self.parts and "temperature" in deviations:
            # A value under [parts] replaces the netlist's, and keeps its tc1.
            own = self.schematic.own_warming(celsius)
            factors += [(key, own[key]) for name in self.parts.given() if (key := f"parts.{name.lower()}") in own]
        shares, spelt = dict(deviations), {name.lower(): name for name in deviations}
        for name, factor in factors:
            key = spelt.get(name.lower(), name)
            shares[key] = (1 + shares.get(key, 0)) * factor - 1
        board = self._with_new_parts(shares) if shares else self.schematic.circuit
        values = {name: board.value_of(name) * warmed(celsius, size) for name, size in self.tempco.of_roles.items()}
        return board.with_values(**values) if values else board

    def _with_sensor_heat(self, network: Network, celsius: float, rise: float) -> Network:
        """Take the sensor from the reader's temperature, `celsius`, to `rise` above its own."""
        if not (tempcos := self._sensor_tempcos()):
            return network
        own = celsius if self.sensor_temperature is None else self.sensor_temperature
        heat = SensorHeat(tempcos, celsius, own, self.thermistor.coefficients() if self.thermistor else None)
        warm = heat.temperature_at(network.R2)
        moved = replace(network, heat=SensorHeat(tempcos, celsius, warm + rise, None))
        moved = moved.with_sensor(network.R2, network.k)
        return replace(moved, heat=replace(heat, celsius=warm) if self.thermistor else None)

    def _sensor_tempcos(self) -> tuple[tuple[str, float, float], ...]:
        """A netlist may change a part by any expression, so it is read at three temperatures for a parabola."""
        if not (self.tempco.of_parts or self.schematic.own_warming(self.temperature + 1)):
            return tuple((name, size, 0.0) for name, size in self.tempco.of_roles.items() if name in _SENSOR_VALUES)

        def values(celsius: float) -> dict[str, float]:
            network = self._at_one_temperature({"temperature": celsius - self.temperature}).network
            branches = {f"branch {part.name}": part.value for part in network.sensor if part.name}
            return {name: getattr(network, name) for name in _SENSOR_VALUES} | branches

        cold, room, hot = (values(ROOM + rise) for rise in (-_SPAN, 0, _SPAN))
        ratios = {name: (cold[name] / value, hot[name] / value) for name, value in room.items() if value}
        return tuple(
            (name, (high - low) / (2 * _SPAN), (high + low - 2) / (2 * _SPAN**2))
            for name, (low, high) in ratios.items()
            if (low, high) != (1, 1)
        )

    def _with_new_parts(self, deviations: Mapping[str, float]) -> Circuit:
        """A netlist is read again for these. A role that a key sets moves as the netlist's own value of it does."""
        changed = self
        # A part's value may be an expression of the parameters and the temperature, so those change first.
        for is_part in (False, True):
            values = {
                name: changed.value_of(name) + size if name in OFFSETS else changed.value_of(name) * (1 + size)
                for name, size in deviations.items()
                if name.startswith("parts.") == is_part
            }
            changed = changed.replace(**values) if values else changed
        board, moved = changed.schematic.circuit, {}
        nominal, before, after = self.schematic.circuit, self.schematic.as_drawn, changed.schematic.as_drawn
        for name in ("L1", "L2", "C1", "C2", "Rs1", "Rs2", "R2", "k", "Cp1", "Cp2", "I_tail"):
            own, old, new = (each.value_of(name) for each in (nominal, before, after))
            moved[name] = own * (new / old) if old and not name.startswith("Cp") else own + (new - old)
        return board.with_values(**moved)

    def as_in_netlist(self) -> "Design":
        """Without any key that sets a role of the netlist's own parts."""
        keys = {name: getattr(self, name) for name in ("netlist", "parts", "params", "roles")}
        if not self.schematic.roles["R2"]:
            keys |= {"topology": self.topology, **self.sensor_values()}
        return Design(**keys)

    def value_of(self, name: str) -> float:
        """Of a numeric key, or of parts.NAME or params.NAME as the netlist has it."""
        return self.schematic.value_of(name) if "." in name else float(getattr(self, name))

    def replace(self, /, **changes: Any) -> "Design":
        """Return a copy with some keys changed. A new `k` drops `distance`, a new `Q1` drops `Rs1`, and so on."""
        changed = {self.canonical_key(name) for name, value in changes.items() if value is not None}
        dropped = [other for name in changed for other in _ALTERNATIVES.get(name, ())]
        return super().replace(**{name: None for name in dropped if name not in changed} | changes)

    @classmethod
    def load(cls, path: str | Path) -> "Design":
        """Read a design file, or a netlist. Paths in a design file are relative to it."""
        from ptspice.circuit.translate.recognise import is_netlist
        from ptspice.files.design_file import read_design

        return read_design(cls, Path(path), is_netlist)

    def save(self, path: str | Path) -> None:
        """Write a design file that `load` and every command accept."""
        from ptspice.files.design_file import write_design

        write_design(self, Path(path))

    def to_dict(self) -> dict[str, Any]:
        """Every key, in SI base units."""
        return super().to_dict() | {"model": self.model_in_use}

    def __repr__(self) -> str:
        changed = self.model_dump(mode="json", exclude_defaults=True, exclude_none=True, exclude_unset=True)
        return f"Design({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    __str__ = __repr__


DesignLike = Design | str | Path | None
"""What the API takes for a design: one, or the path of a design file, or None for the default."""


def as_design(design: DesignLike) -> Design:
    if isinstance(design, str | Path):
        return Design.load(design)
    if design is not None and not isinstance(design, Design):
        raise InputError(f"A {type(design).__name__} is not a design. Give a ptspice.Design, or a design file's path.")
    return design or Design()
