"""From a design that names a netlist to the circuit as it is drawn, and the roles that were found in it."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptspice.circuit.circuit import Circuit
from ptspice.circuit.flat_netlist import GROUND, Component, FlatNetlist
from ptspice.circuit.netlist.coupling import coupled_to, coupling_between, free_inductors, no_sensor, with_added_sensor
from ptspice.circuit.netlist.graph import Graph, Groups, incidence, labels, size, total
from ptspice.circuit.netlist.reader import HalfCircuit, NetlistReader, with_stoppers
from ptspice.circuit.netlist.sensor import DrawnSensor, find_sensor
from ptspice.circuit.netlist.tail import find_tail
from ptspice.circuit.netlist.tank import Tank, find_tanks, stray_with, tank_for
from ptspice.circuit.network import Network
from ptspice.circuit.reader import Reader
from ptspice.circuit.schematic import Schematic
from ptspice.circuit.translate.names import look_up
from ptspice.circuit.translate.netlist import read_netlist
from ptspice.circuit.translate.waveforms import with_value
from ptspice.design.keys import SENSOR_KEYS, Keys
from ptspice.design.named import Roles
from ptspice.errors import InputError, about

_BUILT_IN_KEYS = ("gain", "model", "device", "pins", "corner", "tail", "R_load", "V_dd", "V_T")
# The roles that a netlist may lack: why, and the kinds of part to set instead.
_MAY_LACK = {
    "C1": ("no one capacitor tunes its reader", "C"),
    "I_tail": ("no current source equals a tail current", "IR"),
}
_SLOW = 2.0  # cycles
_HIGHEST_BIAS_RESISTANCE = 1e7


class Drawn(NamedTuple):
    """A netlist's circuit, before any design key changes the value of a role."""

    network: Network
    reader: NetlistReader
    roles: dict[str, Any]
    """A role that the file lacks is None, as are all of a sensor that the design adds."""


class DrawnSchematic(Schematic):
    noun = "netlist"

    def __init__(self, keys: Keys) -> None:
        super().__init__(keys)
        self._path = Path(keys.netlist or "")
        self._temperature = keys.temperature if "temperature" in keys.model_fields_set else None
        self.name = f"{self._path.name}, {keys.topology}"
        self.flat = self._read(self._temperature, keys.values_of("parts"))
        with about(self._path.name):
            self._drawn = _drawn_for(keys, self.flat)
        self.roles, self.source = self._drawn.roles, self.flat.fingerprint
        self.description = [self.name]
        for side, roles in (("Reader", ("port", "L1", "C1", "I_tail")), ("Sensor", ("R2", "L2", "C2", "k"))):
            found = "; ".join(f"{role} is {', '.join(self._labels(role))}" for role in roles if self.roles[role])
            self.description.append(f"{side}: {found or 'from the keys'}")

    def _read(self, temperature: float | None, parts: dict[str, float]) -> FlatNetlist:
        return read_netlist(self._path, params=self.keys.values_of("params"), parts=parts, temperature=temperature)

    def _labels(self, role: str) -> list[str]:
        return [named] if isinstance(named := self.roles[role], str) else named or []

    @property
    def as_drawn(self) -> Circuit:
        return Circuit(self._drawn.network, self._drawn.reader)

    def own_warming(self, celsius: float) -> dict[str, float]:
        before, after = (self._read(at, {}).values for at in (self._temperature, celsius))
        factors = {label: value / before[label] for label, value in after.items() if value and before.get(label)}
        return {f"parts.{label.lower()}": factor for label, factor in factors.items() if factor != 1}

    def complete_keys(self) -> None:
        keys, given, network = self.keys, self.keys.model_fields_set, self._drawn.network
        kinds = ["series" if series else "parallel" for series in (network.series_reader, network.series_sensor)]
        topology = "-".join(kinds)
        if "topology" in given and keys.topology != topology:
            what = "circuit is" if self.roles["R2"] else f"reader is a {kinds[0]} one, which makes it"
            raise InputError(f"topology: the netlist's {what} {topology}. Remove the key, or --set topology={topology}")
        for name in given.intersection(_BUILT_IN_KEYS):
            remedy = "With a netlist, edit the file or set parts.NAME or params.NAME."
            raise InputError(f"{name} belongs to the built-in circuit. {remedy}")
        if keys.C_shunt:
            raise InputError("C_shunt belongs to the built-in circuit. Draw the two capacitors in your netlist.")
        lacking = [name for name in _MAY_LACK if not self.roles[name]]
        for name in filter(given.__contains__, lacking):
            why, letters = _MAY_LACK[name]
            parts = [part for part in self.flat.components if part.kind in letters and "." not in part.label]
            raise InputError(
                f"{name}: the netlist has no such role, since {why}. Set the part itself, as parts.NAME "
                f"(one of {labels(parts)}), or a params.NAME."
            )
        values = {name: getattr(network, name) for name in ("L1", "L2", "C1", "C2", "Rs1", "Rs2", "R2", "k")}
        values |= {"topology": topology, "I_tail": self._drawn.reader.I_tail, "temperature": self.flat.temperature}
        for name, value in (values | dict.fromkeys([*lacking, *_BUILT_IN_KEYS])).items():
            # A key that is already None has given way to another, as k does to distance.
            if name not in given and getattr(keys, name) is not None:
                keys.__dict__[name] = value
        self._check_tempcos()

    def _check_tempcos(self) -> None:
        """Each needs a part, and no part may have two."""
        tempco = self.keys.tempco
        if not (names := [*tempco.of_parts, *tempco.of_roles]):
            return
        if tempco.I_tail and not self.roles["I_tail"]:
            raise InputError("tempco.I_tail: the netlist has no such role. Give it for a part, as tempco.parts.NAME.")
        taken = dict.fromkeys(self.own_warming(self.keys.temperature + 1), "the netlist")
        for name in names:
            key = f"tempco.{name}"
            for label in [name.partition(".")[2]] if "." in name else self._labels(name):
                look_up(label, self.flat.values, f"{key}: the netlist has no element with a single value of that name.")
                if (first := taken.setdefault(f"parts.{label.lower()}", key)) != key:
                    raise InputError(f"{key}: {first} already gives {label} a tempco. Keep one.")

    def _network(self, values: dict[str, Any]) -> Network:
        drawn = self._drawn.network
        values |= {"Cp1": drawn.Cp1 + self.keys.Cp1, "Cp2": drawn.Cp2 + self.keys.Cp2}
        given = {"k" if name == "distance" else name for name in self.keys.model_fields_set}
        return replace(drawn, **{name: value for name, value in values.items() if name in given})

    def _reader(self) -> Reader:
        keys, reader = self.keys, self._drawn.reader
        reader = with_stoppers(reader, keys.R_stopper) if keys.R_stopper else reader
        return replace(reader, I_tail=keys.I_tail) if "I_tail" in keys.model_fields_set else reader


def _drawn_for(design: Keys, flat: FlatNetlist) -> Drawn:
    roles, given = design.roles or Roles(), design.model_fields_set
    graph, sensor, tanks = _survey(flat, roles)
    if sensor:
        tank = tank_for(tanks, sensor.omega)
        drawn = _drawn(graph, roles, tank, sensor)
    else:
        values, kinds = design.sensor_values(), design.topology.split("-") if "topology" in given else []
        tanks = [tank for tank in tanks if kinds and tank.series == (kinds[0] == "series")] or tanks
        if len(values) < len(SENSOR_KEYS):
            others = {"topology": design.topology} if kinds else {}
            raise no_sensor(graph, tanks, values | others | ({"roles.L1": roles.L1} if roles.L1 else {}))
        for name in roles.model_fields_set & {"R2", "L2", "C2"}:
            raise InputError(
                f"roles.{name}: the netlist has no sensor, and the design's keys add one. Remove the role."
            )
        tank = tank_for(tanks, 1 / math.sqrt(values["L2"] * (values["C2"] + design.Cp2)))
        drawn = _drawn_with_added_sensor(graph, roles, tank, kinds[1:] == ["series"])
        drawn = drawn._replace(network=replace(drawn.network, **values))  # type: ignore[arg-type]
    if tank.plain or not given & {"L1", "C1"}:
        return drawn
    stray = stray_with(graph, tank, *(getattr(design if name in given else tank, name) for name in ("L1", "C1")))
    own = replace(drawn.reader.own, drawn_capacitance=drawn.reader.own.drawn_capacitance + stray - tank.Cp1)
    return drawn._replace(network=replace(drawn.network, Cp1=stray), reader=replace(drawn.reader, own=own))


@functools.lru_cache(maxsize=32)
def _survey(flat: FlatNetlist, roles: Roles) -> tuple[Graph, DrawnSensor | None, list[Tank]]:
    """The sensor if one is drawn, and the tanks that it could face."""
    graph = Graph(flat)
    for part in flat.components:
        if part.kind == "L" and not size(part) > 0:
            raise InputError(f"{part.label} has an inductance of {size(part):g}. Give it its value.")
    if not (sensor := find_sensor(graph, roles)):
        return graph, None, find_tanks(graph, free_inductors(graph), roles)
    if not (inductors := coupled_to(graph, sensor.coil)):
        raise InputError("The sensor's coil couples to no coil of the reader. Add a K line between the two.")
    return graph, sensor, find_tanks(graph, inductors, roles)


@functools.lru_cache(maxsize=32)
def _drawn_with_added_sensor(graph: Graph, roles: Roles, tank: Tank, series: bool) -> Drawn:
    """With values that the keys replace, so that the reader, and so its benches, are the same for any sensor."""
    extended = with_added_sensor(graph, tank, series)
    sensor = find_sensor(extended, Roles(R2="sensor.R2"))
    assert sensor
    drawn = _drawn(extended, roles, tank, sensor)
    return drawn._replace(roles=drawn.roles | dict.fromkeys(SENSOR_KEYS))


@functools.lru_cache(maxsize=32)
def _drawn(graph: Graph, roles: Roles, tank: Tank, sensor: DrawnSensor) -> Drawn:
    k, coils, tap_coupling = coupling_between(graph, tank.coil, sensor)
    tail = find_tail(graph, tank.coil.ends, roles)
    tail_current = abs(size(tail.source)) if tail.source else 0.0
    # Each role's value, and the parts that share it.
    members: dict[str, tuple[float, Iterable[Component]]] = {
        "L1": (tank.L1, tank.coil.inductors),
        "C1": (tank.C1, tank.capacitors),
        "Rs1": (tank.coil.resistance(tank.resonance.omega), tank.coil.lossy_parts),
        "I_tail": (tail_current, [tail.source] if tail.source else []),
        "k": (k, [part for part in graph.couplings if len(sensor.coil.names.intersection(part.couples)) == 1]),
        "L2": (graph.inductance(sensor.coil), sensor.coil.inductors),
        "C2": (total(sensor.capacitors), sensor.capacitors),
        "Rs2": (sensor.loss, sensor.losses),
    }
    values: dict[str, Any] = {role: value for role, (value, _) in members.items() if role != "I_tail"}
    values |= {"R2": size(sensor.resistor), "Cp1": tank.Cp1, "Cp2": sensor.stray, "sensor": sensor.branches}
    network = Network(tank.series, sensor.series, **values)
    found: dict[str, Any] = {"port": [graph.spell(node) for node in tank.coil.ends], "R2": sensor.resistor.label}
    placed = {part: part for part in graph.flat.components}
    for role, (value, parts) in members.items():
        shares = {part: float(f"{size(part) / value:.13g}") for part in parts if value}
        placed |= {part: replace(with_value(part, share), role=role) for part, share in shares.items()}
        found[role] = list(dict.fromkeys(part.label for part in shares)) or None
    found["I_tail"] = tail.source.label if tail.source else None

    theirs = [*(part for part in graph.couplings if sensor.coil.names.intersection(part.couples)), *sensor.parts]
    ours = [part for part in graph.flat.components if part not in theirs]
    sensor_parts = [placed[part] for part in theirs if part != sensor.resistor]
    if sensor.floats:
        sensor_parts.append(Component("Rground", (sensor.coil.ends[1], GROUND), 1e6))
    looped = tank.capacitors if tank.series else ()
    capacitor = looped[0].ends if looped else tank.coil.ends
    untaken = tank.Cp1 if tank.capacitors else tank.capacitance
    reader = NetlistReader(
        I_tail=tail_current,
        V_dd=max((abs(size(part)) for part in ours if part.kind == "V"), default=0.0) or 5.0,
        temperature=graph.flat.temperature,
        own=HalfCircuit(tuple(placed[part] for part in ours), tank.coil.ends, capacitor, untaken),
        sensor=HalfCircuit(tuple(sensor_parts), sensor.coil.ends, sensor.capacitors[0].ends, sensor.stray),
        sensor_resistor=replace(sensor.resistor, value=None),
        context=replace(graph.flat, components=(), parameters=(), notes=(), warnings=()),
        coils=coils,
        tap_coupling=tap_coupling,
        switched_pairs=0 if tank.series else tail.pairs,
        tail_currents=tail.currents,
        tail=tail.across,
        bias_capacitors=_bias_capacitors([part for part in ours if part not in looped], network.omega1),
    )
    return Drawn(network, reader, found)


def _bias_capacitors(parts: list[Component], omega: float) -> tuple[str, ...]:
    """Those that the resistors alone would charge slowly. A transistor may only make that quicker."""
    direct = Groups(part.nodes for part in parts if part.kind in "VL")
    nodes = list({direct[node]: 0 for part in parts for node in part.nodes})
    resistors, capacitors = ([part for part in parts if part.kind == kind] for kind in "RC")
    leaks = incidence([[direct[node] for node in part.nodes] for part in resistors], nodes)
    conductance = leaks.T / [max(abs(size(part)), 1e-3) for part in resistors] @ leaks
    resistance = np.linalg.inv(conductance + np.eye(len(nodes)) / _HIGHEST_BIAS_RESISTANCE)
    across = incidence([[direct[node] for node in part.nodes] for part in capacitors], nodes)
    times = (across @ resistance * across).sum(axis=1) * [size(part) for part in capacitors]
    slow = [part for part, time in zip(capacitors, times, strict=True) if time * omega > math.tau * _SLOW]
    # No swing reaches resistors and capacitors that meet the rest of the circuit only at its supplies.
    supplies = Groups(part.nodes for part in parts if part.kind == "V")
    free = {part: [node for node in (*part.nodes, *part.sensed_nodes) if supplies[node] != GROUND] for part in parts}
    islands = Groups(free.values())
    live = {islands[node] for part in parts if part.kind not in "RC" for node in free[part]}
    return tuple(part.name for part in slow if live & {islands[node] for node in free[part]})
