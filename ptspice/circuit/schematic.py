"""Where a design's circuit comes from: the built-in templates, or a netlist. The keys then change its values."""

import abc
import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

from ptspice.circuit.built_in import Behavioural, ParallelPair, SeriesPair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.flat_netlist import FlatNetlist
from ptspice.circuit.network import Network
from ptspice.circuit.reader import Reader
from ptspice.circuit.transistor import load_transistor
from ptspice.circuit.translate.names import look_up
from ptspice.design.choices import BUILT_IN_MODELS, COIL_LOSSES
from ptspice.design.keys import Keys
from ptspice.errors import InputError

_NETWORK_KEYS = ("L1", "L2", "C1", "C2", "Rs1", "Rs2", "R2", "Cp1", "Cp2")


class Schematic(abc.ABC):
    name: str
    description: list[str]
    """What the circuit is, in a line or a few."""
    roles: dict[str, Any]
    """Which nodes and parts have each role, spelt as in the deck or the netlist."""
    source: str
    """Changes with whatever the keys cannot say of the circuit. It holds no path."""
    noun: str
    """What `source` stands for."""
    flat = FlatNetlist(())
    """The user's own parts and parameters, with the notes and warnings from reading them."""

    def __init__(self, keys: Keys) -> None:
        self.keys = keys

    @property
    def circuit(self) -> Circuit:
        """With the keys' own values. `Design.board` takes them to their temperatures."""
        return Circuit(self.network, self.reader)

    @property
    def network(self) -> Network:
        keys = self.keys
        network = self._network({name: getattr(keys, name) or 0.0 for name in _NETWORK_KEYS} | {"k": coupling_of(keys)})
        for quality, reactance in network.coil_reactances.items():
            if given := getattr(keys, quality):
                losses: dict[str, Any] = {COIL_LOSSES[quality]: reactance / given}
                network = replace(network, **losses)
        return _with_exponent(network, keys.loss_exponent) if keys.loss_exponent else network

    @property
    def reader(self) -> Reader:
        return replace(self._reader(), Rp1=self.keys.Rp1, C_shunt=self.keys.C_shunt)

    @property
    def as_drawn(self) -> Circuit:
        """Before any key changes the value of a role."""
        return self.circuit

    @property
    def law_current(self) -> float | None:
        return self.reader.law_current

    def own_warming(self, celsius: float) -> dict[str, float]:
        """The factor on each part that a netlist itself changes at this temperature, by parts.NAME in lower case."""
        return {}

    def value_of(self, name: str) -> float:
        """Of parts.NAME or params.NAME, as the netlist has it."""
        table, _, label = name.partition(".")
        if table == "parts":
            known, what = self.flat.values, "element with a single value"
        else:
            known, what = dict(self.flat.parameters) | self.keys.values_of("params"), "top-level .param"
        return look_up(label, known, f"{name}: the netlist has no {what} of that name.")

    @abc.abstractmethod
    def complete_keys(self) -> None:
        """Give the keys the values that they leave to it, and refuse one that cannot act on this circuit."""

    @property
    def unused_keys(self) -> set[str]:
        """Those that have a value, but no effect."""
        return set() if self.keys.loss_exponent else {"loss_exponent"}

    @abc.abstractmethod
    def _network(self, values: dict[str, Any]) -> Network: ...

    @abc.abstractmethod
    def _reader(self) -> Reader: ...


class BuiltInSchematic(Schematic):
    noun = "transistor model"

    def __init__(self, keys: Keys) -> None:
        super().__init__(keys)
        self.name, self.source = keys.topology, Path(keys.model_in_use).name
        self.roles = {"port": ["p", "n"], "R2": "R2"}
        pair = f"{keys.device or self.source} {keys.gain.upper()} pair, {keys.tail} tail"
        self.description = [f"{keys.topology}, {pair if keys.transistor_kind else f'{keys.gain} element'}"]

    def complete_keys(self) -> None:
        keys = self.keys
        tables = {"": keys, "spec.": keys.spec, "spread.": keys.spread, "drift.": keys.drift, "tempco.": keys.tempco}
        for (prefix, table), name in itertools.product(tables.items(), ("parts", "params", "roles")):
            if table.values_of(name):
                raise InputError(f"{prefix}{name}: only a netlist has these. Give one, or set the design's own keys.")
        if keys.R_stopper and not keys.transistor_kind:
            raise InputError(f"R_stopper needs transistors, and gain is {keys.gain}. Remove it.")
        if keys.C_shunt / 2 > keys.C1 * (1 + 1e-9):
            raise InputError("C_shunt: C1 includes half of it, so it can be twice C1 at most. Lower it, or raise C1.")
        if keys.transistor_kind and (kind := BUILT_IN_MODELS.get(keys.model_in_use, keys.gain)) != keys.gain:
            raise InputError(f"model: {keys.model} is a {kind} model, but gain is {keys.gain}. Set gain = {kind}.")

    @property
    def law_current(self) -> float | None:
        """No transistor changes it, so a model file is not read."""
        return BuiltInSchematic(self.keys.replace(model=None, device=None, pins=None)).reader.law_current

    @property
    def unused_keys(self) -> set[str]:
        keys, unused = self.keys, super().unused_keys
        if not keys.transistor_kind:
            unused |= set() if keys.tempco.of_roles else {"temperature"}
            return unused | {"model", "device", "pins", "corner", "tail", "V_dd", "R_load"}
        return unused | ({"V_T"} if keys.topology.startswith("series") else {"V_T", "R_load"})

    def _network(self, values: dict[str, Any]) -> Network:
        reader, sensor = self.keys.topology.split("-")
        return Network(reader == "series", sensor == "series", **values)

    def _reader(self) -> Reader:
        keys = self.keys
        bias, series = (keys.I_tail, keys.V_dd, keys.temperature), keys.topology.startswith("series")
        if (kind := keys.transistor_kind) is None:
            if keys.Cp1 and series:
                raise InputError(
                    f"Cp1: the {keys.gain} source would latch through a capacitor across a series coil. "
                    "Remove Cp1, or set gain = mos or bjt."
                )
            return Behavioural(*bias, keys.gain, keys.V_T)
        transistor = load_transistor(kind, keys.model_in_use, keys.device, keys.pins, keys.corner)
        if series:
            return SeriesPair(*bias, transistor, keys.tail, R_stopper=keys.R_stopper, R_load=keys.R_load)
        return ParallelPair(*bias, transistor, keys.tail, R_stopper=keys.R_stopper)


def _with_exponent(network: Network, exponent: float) -> Network:
    """The inductance that comes with the loss lies inside the wire, where the other coil cannot link it."""
    network, outside = replace(network, loss_exponent=exponent), [1.0, 1.0]
    for ladder in network.ladders:
        outside[ladder.coil - 1] += ladder.scale * ladder.inductance / (network.L1, network.L2)[ladder.coil - 1]
    if min(outside) <= 0 or outside[0] * outside[1] <= network.k**2:
        raise InputError(
            f"loss_exponent: no coils with this much loss, rising so fast, can couple by k = {network.k:.3g}. "
            "Check Rs1 and Rs2, or lower k or loss_exponent."
        )
    return network


def coupling_of(keys: Keys) -> float:
    if keys.k is not None:
        return keys.k
    from ptspice.circuit.coils.coupling import coupling

    assert keys.coil is not None and keys.distance is not None
    return coupling(keys.coil, keys.distance, keys.offset or 0.0)
