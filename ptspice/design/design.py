"""The design: every key that a user can set."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, model_validator

from ptspice.design.calibration import Calibration
from ptspice.design.choices import BUILT_IN_MODELS, COIL_LOSSES, K_MAX, K_MIN, Gain, Tail
from ptspice.design.coil import Coil
from ptspice.design.fields import Table, choice, key, quantity
from ptspice.design.limits import Limits, Run
from ptspice.design.named import Params, Parts, Roles
from ptspice.design.paths import anchored
from ptspice.design.quantity import RATIO
from ptspice.design.sensing import FrontEnd, Noise, Thermistor
from ptspice.design.spec import Spec, Spread
from ptspice.errors import InputError

Topology = Literal["parallel-parallel", "series-series", "series-parallel", "parallel-series"]

Inductance = Annotated[float, quantity("H", 1e-10, 1)]
Capacitance = Annotated[float, quantity("F", 1e-14, 1e-3)]
CoilLoss = Annotated[float | None, quantity("Ω", 0, 1e6)]
Quality = Annotated[float | None, quantity(RATIO, 1, 1e5)]
Stray = Annotated[float, quantity("F", 0, 1e-3)]

_ALTERNATIVES = {
    "k": ("distance", "offset"),
    "distance": ("k",),
    "Q1": ("Rs1",),
    "Q2": ("Rs2",),
    "Rs1": ("Q1",),
    "Rs2": ("Q2",),
}
"""Setting a key drops those that say the same in another way."""


def _model(value: object) -> str:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"{value!r} is not a model. Give {', '.join(BUILT_IN_MODELS)} or the path of a model file.")
    name = str(value).strip()
    # A path is pinned now, so that the design means the same after a change of folder.
    return name.lower() if name.lower() in BUILT_IN_MODELS else anchored(name)


def _netlist(value: object) -> str:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"{value!r} is not a path. Give the SPICE netlist that your schematic editor exports.")
    return anchored(str(value).strip())


def _words(value: object) -> object:
    if isinstance(value, list | tuple):
        return " ".join(map(str, value))
    return str(value) if isinstance(value, int) else value


class Design(Table):
    """A reader and its sensor. The defaults are the paper's prototype.

    Values are numbers in SI base units, or text as on a schematic: `Design(R2=380, C1="208pF")`. Tables are dicts:
    `Design(limits={"ode_amplitude": "1%"})`. A design is frozen; `replace` returns a changed copy.
    """

    netlist: Annotated[str | None, BeforeValidator(_netlist)] = key(
        None, "your own circuit, in place of the built-in one"
    )
    topology: Annotated[Topology, choice(Topology)] = key("parallel-parallel", "reader-sensor")
    L1: Inductance = key(2.3e-6, "reader coil")
    L2: Inductance = key(2.3e-6, "sensor coil")
    C1: Capacitance = key(220e-12, "reader capacitor, as fitted to the board")
    C2: Capacitance = key(220e-12, "sensor capacitor")
    Rs1: CoilLoss = key(0.0, "series resistance of the whole reader coil")
    Rs2: CoilLoss = key(0.0, "series resistance of the whole sensor coil")
    Q1: Quality = key(None, "the reader coil's Q at its own tank's resonance, in place of Rs1")
    Q2: Quality = key(None, "the sensor coil's Q at its own tank's resonance, in place of Rs2")
    Cp1: Stray = key(0.0, "stray capacitance across the reader coil")
    Cp2: Stray = key(0.0, "stray capacitance across the sensor coil")
    Rp1: Annotated[float | None, quantity("Ω", 1, 1e12)] = key(None, "a probe's resistance across a parallel reader")
    C_shunt: Stray = key(0.0, "each of two capacitors from the reader's tank to ground, which make up part of C1")
    R2: Annotated[float, quantity("Ω", 1e-3, 1e9)] = key(511.25, "the sensor")
    k: Annotated[float | None, quantity(RATIO, K_MIN, K_MAX)] = key(0.3, "coupling coefficient")
    distance: Annotated[float | None, quantity("m", 0, 100)] = key(None, "between the coils, in place of k")
    offset: Annotated[float | None, quantity("m", 0, 100)] = key(None, "sideways shift of the coils, with distance")
    gain: Annotated[Gain, choice(Gain)] = key("mos", "the gain element")
    model: Annotated[str, BeforeValidator(_model)] = key("rum001l02", "a built-in model, or a model file")
    device: Annotated[str | None, BeforeValidator(_words)] = key(None, "the part to take from the model file")
    pins: Annotated[str | None, BeforeValidator(_words)] = key(None, "the part's pin order, such as `g s d`")
    corner: Annotated[str | None, BeforeValidator(_words)] = key(None, "the model file's .lib section, such as `tt`")
    I_tail: Annotated[float, quantity("A", 1e-9, 10)] = key(1.78e-3, "tail current")
    tail: Annotated[Tail, choice(Tail)] = key("ideal", "an ideal source, or a mirror of the same transistors")
    R_load: Annotated[float, quantity("Ω", 1e-3, 1e6)] = key(35.0, "each drain's load in a series reader")
    R_stopper: Annotated[float, quantity("Ω", 0, 1e6)] = key(0.0, "in series with each transistor's gate or base")
    V_dd: Annotated[float, quantity("V", 0.1, 100)] = key(3.3, "supply")
    V_T: Annotated[float, quantity("V", 1e-3, 10)] = key(0.025, "voltage scale of the behavioural elements")
    temperature: Annotated[float, quantity("°C", -100, 200)] = key(25.0, "device temperature")

    parts: Parts | None = key(None, "new values for a netlist's elements")
    params: Params | None = key(None, "new values for a netlist's parameters")
    roles: Roles | None = key(None, "which parts of a netlist are which, where the circuit leaves a doubt")
    limits: Limits = key(Limits.model_construct(), "how close SPICE must come to each rung")
    run: Run = key(Run.model_construct(), "when to give up on a simulation")
    coil: Coil | None = key(None, "the coils' geometry, or a table of k against distance")
    spec: Spec = key(Spec.model_construct(), "what tune and montecarlo must meet")
    spread: Spread = key(Spread.model_construct(), "the parts' tolerances, for montecarlo")
    noise: Noise = key(Noise.model_construct(), "the readings' noise, for readout")
    front_end: FrontEnd = key(FrontEnd.model_construct(), "buffer, detector, ADC and counter")
    thermistor: Thermistor | None = key(None, "turns R2 into a temperature")
    calibration: Calibration | None = key(None, "one built board, as `calibrate` fitted it")

    @model_validator(mode="after")
    def _one_way_to_couple(self) -> "Design":
        if self.distance is None:
            if self.offset is not None:
                raise InputError("offset: it has no effect without distance. Give distance too, or remove offset.")
            return self
        if "k" in self.model_fields_set:
            raise InputError("k and distance both set the coupling. Keep one.")
        if self.coil is None:
            raise InputError("distance: it needs a [coil] table, with the coils' geometry or a table of k.")
        self.__dict__["k"] = None
        return self

    @model_validator(mode="after")
    def _one_way_to_lose(self) -> "Design":
        for quality, loss in COIL_LOSSES.items():
            if getattr(self, quality) is not None:
                if loss in self.model_fields_set and getattr(self, loss):
                    raise InputError(f"{quality} and {loss} both set the coil's loss. Keep one.")
                self.__dict__[loss] = None
        return self

    @model_validator(mode="after")
    def _values_from_netlist(self) -> "Design":
        """A key that is not set has the netlist's own value, and one that does not apply to it has none."""
        if self.netlist:
            from ptspice.circuit.netlist.load import keys_as_drawn

            self.__dict__.update(keys_as_drawn(self))
            return self
        for prefix, table in (("", self), ("spec.", self.spec), ("spread.", self.spread)):
            for name in ("parts", "params", "roles"):
                if (held := getattr(table, name, None)) and held.given():
                    raise InputError(
                        f"{prefix}{name}: only a netlist has these. Give one, or set the design's own keys."
                    )
        return self

    @model_validator(mode="after")
    def _loads_suit_the_reader(self) -> "Design":
        for name in ("Rp1", "C_shunt"):
            if getattr(self, name) and self.topology.startswith("series"):
                raise InputError(f"{name} needs a parallel reader, and this one is a series loop. Remove it.")
        if self.R_stopper and not self.netlist and self.gain not in ("mos", "bjt"):
            raise InputError(f"R_stopper needs transistors, and gain is {self.gain}. Remove it.")
        if self.C_shunt and self.netlist:
            raise InputError("C_shunt belongs to the built-in circuit. Draw the two capacitors in your netlist.")
        if self.C_shunt and self.C_shunt / 2 > self.C1 * (1 + 1e-9):
            raise InputError("C_shunt: C1 includes half of it, so it can be twice C1 at most. Lower it, or raise C1.")
        return self

    @model_validator(mode="after")
    def _model_suits_gain(self) -> "Design":
        kind = BUILT_IN_MODELS.get(self.model_in_use, self.gain)
        if self.gain in ("mos", "bjt") and kind != self.gain:
            raise InputError(f"model: {self.model} is a {kind} model, but gain is {self.gain}. Set gain = {kind}.")
        return self

    @property
    def model_in_use(self) -> str:
        """`model`, except that a BJT pair takes the generic NPN in place of the default MOSFET."""
        return "npn" if self.gain == "bjt" and self.model == "rum001l02" else self.model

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

    def _changed_keys(self) -> dict[str, Any]:
        """The keys that differ from the defaults, in SI base units."""
        return self.model_dump(mode="json", exclude_defaults=True, exclude_none=True, exclude_unset=True)

    def __repr__(self) -> str:
        return f"Design({', '.join(f'{name}={value!r}' for name, value in self._changed_keys().items())})"

    __str__ = __repr__


DesignLike = Design | str | Path | None
"""What the API takes for a design: one, or the path of a design file, or None for the default."""


def as_design(design: DesignLike) -> Design:
    if isinstance(design, str | Path):
        return Design.load(design)
    if design is not None and not isinstance(design, Design):
        raise InputError(f"A {type(design).__name__} is not a design. Give a ptspice.Design, or a design file's path.")
    return design or Design()
