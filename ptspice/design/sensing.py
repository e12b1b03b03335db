"""The [noise], [thermistor] and [front_end] tables: how a sensor is read."""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, model_validator

from ptspice.constants import ZERO_CELSIUS
from ptspice.design.choices import K_MAX, K_MIN
from ptspice.design.fields import PerKelvin, Table, choice, key, quantity, quantity_range
from ptspice.design.quantity import RATIO, parse_quantity
from ptspice.errors import InputError
from ptspice.numerics import secant_root

Resistance = Annotated[float, quantity("Ω", 1, 1e9)]
Dissipation = Annotated[float | None, BeforeValidator(PerKelvin("W", 1e-6, 10).parse)]
Coefficient = Annotated[float | None, BeforeValidator(lambda value: parse_quantity(value, RATIO))]


class Noise(Table):
    """One standard deviation of each input, as a ratio, and how much of it an answer may carry."""

    amplitude: Annotated[float, quantity(RATIO, 0, 0.2)] = key(0.002, "standard deviation of an amplitude reading")
    frequency: Annotated[float, quantity(RATIO, 0, 0.02)] = key(1e-4, "standard deviation of a frequency reading")
    C2: Annotated[float, quantity(RATIO, 0, 0.5)] = key(0.0, "standard deviation of the design's C2, where it is used")
    max_std: Annotated[float, quantity(RATIO, 1e-6, 1)] = key(0.05, "an R2 or C2 less certain than this is withheld")


class Thermistor(Table):
    """An NTC thermistor as R2: either R0 and B, or the coefficients of 1/T = a + b·ln R + c·(ln R)³."""

    R0: Annotated[float | None, quantity("Ω", 1e-3, 1e9)] = key(None, "resistance at T0")
    T0: Annotated[float, quantity("°C", -100, 300)] = key(25.0, "the temperature at which R0 holds")
    B: Annotated[float | None, quantity("K", 100, 20_000)] = key(None, "B-parameter")
    sh_a: Coefficient = key(None, "Steinhart-Hart constant, in place of R0 and B")
    sh_b: Coefficient = key(None, "Steinhart-Hart coefficient of ln R")
    sh_c: Coefficient = key(None, "Steinhart-Hart coefficient of (ln R)³")
    dissipation: Dissipation = key(None, "the W/K by which it sheds heat, for self-heating")

    @model_validator(mode="after")
    def _one_whole_law(self) -> "Thermistor":
        given = {name for name in ("R0", "B", "sh_a", "sh_b", "sh_c") if getattr(self, name) is not None}
        if given not in ({"R0", "B"}, {"sh_a", "sh_b", "sh_c"}):
            found = ", ".join(sorted(given)) or "neither"
            raise InputError(f"it has {found}. Give either R0 and B, or sh_a, sh_b and sh_c.")
        _, b, c = self.coefficients()
        if not (1e-5 < b < 1e-2 and abs(c) < 1e-4):
            raise InputError("these are no Steinhart-Hart coefficients. Expect sh_b near 2.5e-4 and sh_c near 1e-7.")
        return self

    def temperature(self, resistance: float) -> float | None:
        """In °C, or None for a resistance that the law gives at no temperature."""
        a, b, c = self.coefficients()
        log = math.log(resistance)
        inverse = a + b * log + c * log**3
        return 1 / inverse - ZERO_CELSIUS if inverse > 0 else None

    def temperature_std(self, resistance: float, resistance_std: float) -> float | None:
        if (celsius := self.temperature(resistance)) is None:
            return None
        _, b, c = self.coefficients()
        return (celsius + ZERO_CELSIUS) ** 2 * abs(b + 3 * c * math.log(resistance) ** 2) * resistance_std / resistance

    def resistance(self, celsius: float) -> float:
        a, b, c = self.coefficients()
        rest = 1 / (celsius + ZERO_CELSIUS) - a
        return math.exp(secant_root(lambda log: b * log + c * log**3 - rest, rest / b + 0.1, rest / b, 1e-18))

    def coefficients(self) -> tuple[float, float, float]:
        """a, b and c."""
        if self.R0 and self.B:
            return 1 / (self.T0 + ZERO_CELSIUS) - math.log(self.R0) / self.B, 1 / self.B, 0.0
        return self.sh_a or 0.0, self.sh_b or 0.0, self.sh_c or 0.0


class FrontEnd(Table):
    """From the tank to the microcontroller. The paper names only the op-amp, so every other value is an assumption."""

    buffer_R: Resistance = key(10e3, "each input resistor of the difference amplifier (assumed)")
    buffer_C: Annotated[float, quantity("F", 0, 1e-6)] = key(0.5e-12, "what its tracks add across the tank (assumed)")
    buffer_gain: Annotated[float, quantity(RATIO, 0.01, 20)] = key(1.0, "its gain (assumed)")
    buffer_bandwidth: Annotated[float, quantity("Hz", 1e4, 1e10)] = key(105e6, "the op-amp's, at unity gain (OPA837)")
    buffer_slew: Annotated[float, quantity(RATIO, 1e4, 1e11)] = key(105e6, "the op-amp's slew rate in V/s (OPA837)")
    detector_Rs: Resistance = key(47.0, "in series with the detector's diode (assumed)")
    detector_R: Resistance = key(10e3, "the detector's load (assumed)")
    detector_C: Annotated[float, quantity("F", 1e-12, 1e-6)] = key(
        33e-9, "its capacitor (assumed, for the paper's 40 µs)"
    )
    adc_bits: Annotated[float, quantity(RATIO, 4, 24)] = key(12, "the ADC's resolution (assumed)")
    adc_reference: Annotated[float, quantity("V", 0.1, 100)] = key(3.3, "the ADC's full scale (assumed)")
    divider: Annotated[float, quantity(RATIO, 1, 2**20)] = key(8, "division ratio ahead of the counter (assumed)")
    gate_time: Annotated[float, quantity("s", 1e-6, 100)] = key(10e-3, "how long the counter counts (assumed)")

    @model_validator(mode="after")
    def _whole_numbers(self) -> "FrontEnd":
        for name in ("adc_bits", "divider"):
            if getattr(self, name) % 1:
                raise InputError(f"{name} is {getattr(self, name):g}. Give a whole number.")
        return self


CalibrationKind = Literal["reader", "pair"]
"""`reader` is against an exact reference sensor, so each sensor keeps its spread. `pair` is against the board's own."""

CALIBRATION_VERSION = 2
"""It must change if the meaning of a part's deviation does. A table that needs nothing newer is still written as 1.

Version 2 added `conditions`, `bench`, and the parts loss_exponent, detector_gain and detector_offset.
"""
_REMEDY = "Run `ptspice calibrate` again."


class CalibrationTable(Table):
    """The deviations are from the design as drawn. Only together with their covariance do they mean anything."""

    version: int = key(1, "of this table")
    kind: Annotated[CalibrationKind, choice(CalibrationKind)] = key(
        "pair", "`pair`, or `reader` if it was against a reference sensor"
    )
    readings: int = key(0, "how many were fitted")
    R2: Annotated[tuple[float, float] | None, quantity_range("Ω", 1e-3, 1e9)] = key(None, "the range that they span")
    k: Annotated[tuple[float, float] | None, quantity_range("", K_MIN, K_MAX)] = key(None, "and of the coupling")
    source: str = key("", "the transistor model's name, or the netlist's fingerprint")
    drawn: tuple[str, ...] = key((), "the circuit's keys before the fit, each as KEY=VALUE")
    fitted: tuple[str, ...] = key((), "and after it")
    conditions: tuple[str, ...] = key((), "the tempcos, and the mean of each measured drift, as KEY=VALUE")
    bench: Literal["usual", "port"] = key("usual", "`port` if the pair lags, and its curve is from the port bench")
    parts: tuple[str, ...] = key((), "what was fitted")
    stds: tuple[float, ...] = key((), "each part's standard deviation before the fit")
    deviations: tuple[float, ...] = key((), "each part's deviation")
    covariance: tuple[tuple[float, ...], ...] = key((), "of the deviations")

    @model_validator(mode="after")
    def _is_whole(self) -> "CalibrationTable":
        import numpy as np

        if not 1 <= self.version <= CALIBRATION_VERSION:
            raise InputError(
                f"version {self.version} is not one that this ptspice reads (up to {CALIBRATION_VERSION}). "
                "Upgrade ptspice."
            )
        rows = (self.stds, self.deviations, *self.covariance)
        sizes = {len(self.parts), len(self.covariance), *map(len, rows)}
        if (
            len(sizes) > 1
            or not (self.parts and self.R2 and self.k)
            or any("=" not in s for s in self.drawn + self.fitted + self.conditions)
        ):
            raise InputError(f"the table is incomplete. Only ptspice can write it. {_REMEDY}")
        sound = all(math.isfinite(value) for row in rows for value in row) and min(self.stds) > 0
        if not sound or np.linalg.eigvalsh(np.divide(self.covariance, np.outer(self.stds, self.stds)))[0] < -1e-9:
            raise InputError(f"its numbers are not those of a fit. They may have been edited or rounded. {_REMEDY}")
        return self

    def __str__(self) -> str:
        return f"{self.kind} calibration on {self.readings} readings"
