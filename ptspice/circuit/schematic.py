"""Where a design's circuit comes from: the built-in templates, or a netlist. The keys then change its values."""

import abc
import functools
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptspice.circuit.built_in import Behavioural, ParallelPair, SeriesPair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.flat_netlist import FlatNetlist
from ptspice.circuit.network import Network
from ptspice.circuit.reader import Reader
from ptspice.circuit.transistor import load_transistor
from ptspice.circuit.translate.names import near_names
from ptspice.design.choices import BUILT_IN_MODELS, COIL_LOSSES
from ptspice.design.keys import Keys
from ptspice.errors import InputError

if TYPE_CHECKING:
    from ptspice.circuit.netlist.load import Drawn

_NETWORK_KEYS = ("L1", "L2", "C1", "C2", "Rs1", "Rs2", "R2", "Cp1", "Cp2")


class Schematic(abc.ABC):
    noun: str
    """What `source` stands for."""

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

    @property
    def flat(self) -> FlatNetlist:
        """The user's own parts and parameters, with the notes and warnings from reading them."""
        return FlatNetlist(())

    def own_warming(self, celsius: float) -> dict[str, float]:
        """The factor on each part that a netlist itself changes at this temperature, by parts.NAME in lower case."""
        return {}

    def keys_left_to_it(self) -> dict[str, Any]:
        """The value of each key that is not set, where that is not its default."""
        return {}

    @abc.abstractmethod
    def check_keys(self) -> None:
        """Refuse a key that cannot act on this circuit."""

    @property
    @abc.abstractmethod
    def name(self) -> str: ...

    @property
    @abc.abstractmethod
    def description(self) -> list[str]:
        """What the circuit is, in a line or a few."""

    @property
    @abc.abstractmethod
    def roles(self) -> dict[str, Any]:
        """Which nodes and parts have each role, spelt as in the deck or the netlist."""

    @property
    @abc.abstractmethod
    def source(self) -> str:
        """Changes with whatever the keys cannot say of the circuit. It holds no path."""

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

    def check_keys(self) -> None:
        keys = self.keys
        for prefix, table in (
            ("", keys),
            ("spec.", keys.spec),
            ("spread.", keys.spread),
            ("drift.", keys.drift),
            ("tempco.", keys.tempco),
        ):
            for name in ("parts", "params", "roles"):
                if (held := getattr(table, name, None)) and held.given():
                    raise InputError(
                        f"{prefix}{name}: only a netlist has these. Give one, or set the design's own keys."
                    )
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
    def name(self) -> str:
        return self.keys.topology

    @property
    def description(self) -> list[str]:
        keys = self.keys
        pair = f"{keys.device or self.source} {keys.gain.upper()} pair, {keys.tail} tail"
        return [f"{keys.topology}, {pair if keys.transistor_kind else f'{keys.gain} element'}"]

    @property
    def roles(self) -> dict[str, Any]:
        return {"port": ["p", "n"], "R2": "R2"}

    @property
    def source(self) -> str:
        return Path(self.keys.model_in_use).name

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


class DrawnSchematic(Schematic):
    """The modules that read a netlist are imported late, since a built-in circuit needs none of them."""

    noun = "netlist"

    @functools.cached_property
    def _drawn(self) -> "Drawn":
        from ptspice.circuit.netlist.load import drawn_circuit

        return drawn_circuit(self.keys)

    def keys_left_to_it(self) -> dict[str, Any]:
        from ptspice.circuit.netlist.load import keys_as_drawn

        return keys_as_drawn(self.keys)

    def check_keys(self) -> None:
        if self.keys.C_shunt:
            raise InputError("C_shunt belongs to the built-in circuit. Draw the two capacitors in your netlist.")
        self._check_tempcos()

    def _check_tempcos(self) -> None:
        """Each needs a part, and no part may have two."""
        tempco = self.keys.tempco
        if not (names := [*tempco.of_parts, *tempco.of_roles]):
            return
        if tempco.I_tail and not self.roles["I_tail"]:
            raise InputError("tempco.I_tail: the netlist has no such role. Give it for a part, as tempco.parts.NAME.")
        known = [part.label for part in self.flat.components if part.value is not None]
        taken = dict.fromkeys(self.own_warming(self.keys.temperature + 1), "the netlist")
        for name in names:
            labels = [name.partition(".")[2]] if "." in name else self.roles[name] or []
            for label in [labels] if isinstance(labels, str) else labels:
                if label.lower() not in map(str.lower, known):
                    raise InputError(
                        f"tempco.{name}: the netlist has no element with a single value of that name. "
                        f"{near_names(label, known)}"
                    )
                if (first := taken.setdefault(f"parts.{label.lower()}", f"tempco.{name}")) != f"tempco.{name}":
                    raise InputError(f"tempco.{name}: {first} already gives {label} a tempco. Keep one.")

    def own_warming(self, celsius: float) -> dict[str, float]:
        from ptspice.circuit.translate.netlist import read_netlist

        keys = self.keys
        path, params = Path(keys.netlist or ""), keys.params.given() if keys.params else {}
        own = keys.temperature if "temperature" in keys.model_fields_set else None
        before, after = (read_netlist(path, params=params, temperature=at).components for at in (own, celsius))
        values = {part.label: part.value for part in before}
        return {
            f"parts.{part.label.lower()}": part.value / old
            for part in after
            if part.value and (old := values.get(part.label)) and part.value != old
        }

    @property
    def as_drawn(self) -> Circuit:
        return Circuit(self._drawn.network, self._drawn.reader)

    @property
    def flat(self) -> FlatNetlist:
        return self._drawn.flat

    @property
    def name(self) -> str:
        return f"{Path(self.keys.netlist or '').name}, {self.keys.topology}"

    @property
    def description(self) -> list[str]:
        roles = {
            role: parts if isinstance(parts, str) else ", ".join(parts) for role, parts in self.roles.items() if parts
        }
        sides = ("Reader", ("port", "L1", "C1", "I_tail")), ("Sensor", ("R2", "L2", "C2", "k"))
        found = {side: "; ".join(f"{role} is {roles[role]}" for role in own if role in roles) for side, own in sides}
        return [self.name, *(f"{side}: {text or 'from the keys'}" for side, text in found.items())]

    @property
    def roles(self) -> dict[str, Any]:
        return self._drawn.roles

    @property
    def source(self) -> str:
        return self._drawn.fingerprint

    def _network(self, values: dict[str, Any]) -> Network:
        drawn = self._drawn.network
        values |= {"Cp1": drawn.Cp1 + self.keys.Cp1, "Cp2": drawn.Cp2 + self.keys.Cp2}
        given = {"k" if name == "distance" else name for name in self.keys.model_fields_set}
        return replace(drawn, **{name: value for name, value in values.items() if name in given})

    def _reader(self) -> Reader:
        from ptspice.circuit.netlist.stoppers import with_stoppers

        keys, reader = self.keys, self._drawn.reader
        reader = with_stoppers(reader, keys.R_stopper) if keys.R_stopper else reader
        return replace(reader, I_tail=keys.I_tail) if "I_tail" in keys.model_fields_set else reader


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
