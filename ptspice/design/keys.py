"""Every key that a user can set. `circuit.design.Design` adds the files that they name, and the circuit."""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, model_validator

from ptspice.design.choices import BUILT_IN_MODELS, COIL_LOSSES, K_MAX, K_MIN, LOSS_EXPONENTS, Gain, Kind, Tail
from ptspice.design.coil import Coil
from ptspice.design.fields import PerKelvin, Table, choice, file_path, key, quantity
from ptspice.design.named import Named, Params, Parts, Roles
from ptspice.design.quantity import RATIO
from ptspice.design.sensing import CalibrationTable, FrontEnd, Noise, Thermistor
from ptspice.design.spec import Drift, Spec, Spread
from ptspice.errors import InputError

SENSOR_KEYS = ("L2", "C2", "R2", "k")
"""They add a sensor to a netlist that has none."""

Limit = Annotated[float, quantity(RATIO, 0, 1)]


class Limits(Table):
    """The largest allowed difference between SPICE and each judged rung, or a baseline."""

    liouvillian_amplitude: Limit = key(0.10, "SPICE against the Liouvillian rung")
    liouvillian_frequency: Limit = key(0.05, "SPICE against the Liouvillian rung")
    ode_amplitude: Limit = key(0.03, "SPICE against the sech² ODE")
    ode_frequency: Limit = key(0.005, "SPICE against the sech² ODE")
    harmonic_balance_amplitude: Limit = key(0.01, "SPICE against harmonic balance")
    harmonic_balance_frequency: Limit = key(0.002, "SPICE against harmonic balance")
    baseline_amplitude: Limit = key(0.001, "SPICE against a stored baseline")
    baseline_frequency: Limit = key(0.0002, "SPICE against a stored baseline")


class Run(Table):
    """When to give up on a simulation."""

    max_cycles: Annotated[float, quantity(RATIO, 20, 10_000)] = key(3000, "cycles after which a run is not-settled")
    timeout: Annotated[float, quantity("s", 1e-3, 86_400)] = key(120.0, "wall time after which ngspice is ended")


_PER_KELVIN = PerKelvin(RATIO, -0.05, 0.05)
Slope = Annotated[float, BeforeValidator(_PER_KELVIN.parse)]


class PartTempcos(Named):
    kind = _PER_KELVIN


class Tempco(Table):
    """Each value's change for a kelvin, as a share of what it is at 25 °C."""

    L1: Slope = key(0.0, "of the reader coil, per kelvin")
    L2: Slope = key(0.0, "of the sensor coil, per kelvin")
    C1: Slope = key(0.0, "of the reader capacitor, per kelvin")
    C2: Slope = key(0.0, "of the sensor capacitor, per kelvin")
    Rs1: Slope = key(0.0, "of the reader coil's loss, per kelvin")
    Rs2: Slope = key(0.0, "of the sensor coil's loss, per kelvin")
    I_tail: Slope = key(0.0, "of the tail current, per kelvin")
    parts: PartTempcos | None = key(None, "of any element of a netlist, per kelvin")

    @property
    def of_roles(self) -> dict[str, float]:
        return {name: size for name, size in self if name != "parts" and size}

    @property
    def of_parts(self) -> dict[str, float]:
        """By parts.NAME."""
        return {f"parts.{name}": size for name, size in self.values_of("parts").items() if size}


Topology = Literal["parallel-parallel", "series-series", "series-parallel", "parallel-series"]

Inductance = Annotated[float, quantity("H", 1e-10, 1)]
Capacitance = Annotated[float, quantity("F", 1e-14, 1e-3)]
CoilLoss = Annotated[float | None, quantity("Ω", 0, 1e6)]
Quality = Annotated[float | None, quantity(RATIO, 1, 1e5)]
Stray = Annotated[float, quantity("F", 0, 1e-3)]
NetlistPath = Annotated[str | None, file_path("the SPICE netlist that your schematic editor exports")]
ModelPath = Annotated[str, file_path("the path of a model file", BUILT_IN_MODELS)]


def _words(value: object) -> object:
    if isinstance(value, list | tuple):
        return " ".join(map(str, value))
    return str(value) if isinstance(value, int) else value


class Keys(Table):
    netlist: NetlistPath = key(None, "your own circuit, in place of the built-in one")
    topology: Annotated[Topology, choice(Topology)] = key("parallel-parallel", "reader-sensor")
    L1: Inductance = key(2.3e-6, "reader coil")
    L2: Inductance = key(2.3e-6, "sensor coil")
    C1: Capacitance = key(220e-12, "reader capacitor, as fitted to the board")
    C2: Capacitance = key(220e-12, "sensor capacitor")
    Rs1: CoilLoss = key(0.0, "series resistance of the whole reader coil")
    Rs2: CoilLoss = key(0.0, "series resistance of the whole sensor coil")
    Q1: Quality = key(None, "the reader coil's Q at its own tank's resonance, in place of Rs1")
    Q2: Quality = key(None, "the sensor coil's Q at its own tank's resonance, in place of Rs2")
    loss_exponent: Annotated[float, quantity(RATIO, *LOSS_EXPONENTS)] = key(
        0.0, "the coils' loss goes as frequency to this power; 0.5 is the skin effect"
    )
    Cp1: Stray = key(0.0, "stray capacitance across the reader coil")
    Cp2: Stray = key(0.0, "stray capacitance across the sensor coil")
    Rp1: Annotated[float | None, quantity("Ω", 1, 1e12)] = key(None, "a probe's resistance across a parallel reader")
    C_shunt: Stray = key(0.0, "each of two capacitors from the reader's tank to ground, which make up part of C1")
    R2: Annotated[float, quantity("Ω", 1e-3, 1e9)] = key(511.25, "the sensor")
    k: Annotated[float | None, quantity(RATIO, K_MIN, K_MAX)] = key(0.3, "coupling coefficient")
    distance: Annotated[float | None, quantity("m", 0, 100)] = key(None, "between the coils, in place of k")
    offset: Annotated[float | None, quantity("m", 0, 100)] = key(None, "sideways shift of the coils, with distance")
    gain: Annotated[Gain, choice(Gain)] = key("mos", "the gain element")
    model: ModelPath = key("rum001l02", "a built-in model, or a model file")
    device: Annotated[str | None, BeforeValidator(_words)] = key(None, "the part to take from the model file")
    pins: Annotated[str | None, BeforeValidator(_words)] = key(None, "the part's pin order, such as `g s d`")
    corner: Annotated[str | None, BeforeValidator(_words)] = key(None, "the model file's .lib section, such as `tt`")
    I_tail: Annotated[float, quantity("A", 1e-9, 10)] = key(1.78e-3, "tail current")
    tail: Annotated[Tail, choice(Tail)] = key("ideal", "an ideal source, or a mirror of the same transistors")
    R_load: Annotated[float, quantity("Ω", 1e-3, 1e6)] = key(35.0, "each drain's load in a series reader")
    R_stopper: Annotated[float, quantity("Ω", 0, 1e6)] = key(0.0, "in series with each transistor's gate or base")
    V_dd: Annotated[float, quantity("V", 0.1, 100)] = key(3.3, "supply")
    V_T: Annotated[float, quantity("V", 1e-3, 10)] = key(0.025, "voltage scale of the behavioural elements")
    temperature: Annotated[float, quantity("°C", -100, 200)] = key(25.0, "of the reader")
    sensor_temperature: Annotated[float | None, quantity("°C", -100, 200)] = key(
        None, "of the sensor, unless a thermistor tells it; by default the reader's"
    )

    parts: Parts | None = key(None, "new values for a netlist's elements")
    params: Params | None = key(None, "new values for a netlist's parameters")
    roles: Roles | None = key(None, "which parts of a netlist are which, where the circuit leaves a doubt")
    tempco: Tempco = key(Tempco.model_construct(), "how the parts change with temperature")
    limits: Limits = key(Limits.model_construct(), "how close SPICE must come to each rung")
    run: Run = key(Run.model_construct(), "when to give up on a simulation")
    coil: Coil | None = key(None, "the coils' geometry, or a table of k against distance")
    spec: Spec = key(Spec.model_construct(), "what tune and montecarlo must meet")
    spread: Spread = key(Spread.model_construct(), "the parts' tolerances, for montecarlo")
    drift: Drift = key(Drift.model_construct(), "what may change after calibration")
    noise: Noise = key(Noise.model_construct(), "the readings' noise, for readout")
    front_end: FrontEnd = key(FrontEnd.model_construct(), "buffer, detector, ADC and counter")
    thermistor: Thermistor | None = key(None, "turns R2 into a temperature")
    calibration: CalibrationTable | None = key(None, "one built board, as `calibrate` fitted it")

    @model_validator(mode="after")
    def _one_way_to_couple(self) -> "Keys":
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
    def _one_way_to_lose(self) -> "Keys":
        for quality, loss in COIL_LOSSES.items():
            if getattr(self, quality) is not None:
                if loss in self.model_fields_set and getattr(self, loss):
                    raise InputError(f"{quality} and {loss} both set the coil's loss. Keep one.")
                self.__dict__[loss] = None
        return self

    @property
    def model_in_use(self) -> str:
        """`model`, except that a BJT pair takes the generic NPN in place of the default MOSFET."""
        return "npn" if self.gain == "bjt" and self.model == "rum001l02" else self.model

    @property
    def transistor_kind(self) -> Kind | None:
        """Of the built-in pair. None for a behavioural source, or a netlist."""
        return self.gain if self.gain == "mos" or self.gain == "bjt" else None

    def sensor_values(self) -> dict[str, float]:
        """Of those among SENSOR_KEYS that are given. A range under [spec] will do, as tune has no other use."""
        given, spec = self.model_fields_set, self.spec
        values = {name: math.sqrt(math.prod(ends)) for name in ("C2", "R2", "k") if (ends := getattr(spec, name))}
        values |= {"k": Keys.model_fields["k"].default} if "distance" in given or spec.distance else {}
        return values | {name: getattr(self, name) for name in SENSOR_KEYS if name in given}
