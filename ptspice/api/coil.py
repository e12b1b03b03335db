"""`coil`: a design's coil keys from a network analyser's file."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptspice.api.result import Result
from ptspice.circuit.coils.fit import CoilFit, fit_coils
from ptspice.compare.preflight import fit_cautions
from ptspice.design.choices import K_MAX, K_MIN
from ptspice.design.fields import Quantity
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError, about
from ptspice.files.stored import FORMAT
from ptspice.files.touchstone import read_touchstone
from ptspice.report.plots.coils import plot_coil_fit
from ptspice.report.tables import Grid, paragraph, quantity, warning_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = {"L1": "H", "Cp1": "F", "Q1": "", "L2": "H", "Cp2": "F", "Q2": "", "k": "", "loss_exponent": ""}
_MOST_L_CHANGE = 0.1
_UNLIKE_EXPONENTS = 0.2


def coil(file: str | Path, *, at: float | str | None = None) -> "CoilMeasurement":
    """Fit L, Cp and Q to a Touchstone file, and k if it has two ports. Port 1 is the reader's coil.

    L and Q are those at the frequency `at`, which should be the tank's resonance. So is `loss_exponent`, if the sweep
    is wide and quiet enough to give it.
    """
    with about("at"):
        frequency = None if at is None else Quantity("Hz", 1e-3, 1e12).parse(at)
    fit = fit_coils(read_touchstone(Path(file)), frequency)
    if fit.k and fit.k > K_MAX:
        raise InputError(
            f"Both ports of {file} see the same coil (k = {fit.k:.3f}), as in a through measurement with long leads. "
            "Measure one coil on one port, or each coil of a pair on its own."
        )
    return CoilMeasurement(fit, (*fit_cautions(fit, at is not None), *_sweep_warnings(fit)))


def _sweep_warnings(fit: CoilFit) -> Iterator[str]:
    if fit.measured.is_mirrored:
        yield "S22 is a copy of S11, so port 2 was not measured. " + (
            "S21 agrees with two coils that are alike, which is assumed."
            if len(fit.coils) == 2
            else "S21 does not show a like coil there. Measure in both directions to get it, and k."
        )
    if bad := fit.bad_points:
        where = ", ".join(format_quantity(frequency, "Hz") for frequency in bad[:3]) + " and more" * (len(bad) > 3)
        yield f"The sweep is far off the fit at {where}, which was left out. If a tuned circuit is near, take it away."
    for port, one in enumerate(fit.coils if fit.is_good else (), 1):
        if one.L_change < -_MOST_L_CHANGE:
            yield (
                f"L{port} falls by {-one.L_change:.0%} across the sweep, as on ferrite. It is given at "
                f"{format_quantity(fit.frequency, 'Hz')}, and will be less right for a mode far from there."
            )
        if one.exponent_is_known and (fit.exponent is None or abs(one.exponent - fit.exponent) > _UNLIKE_EXPONENTS):
            why = "A design cannot take that" if fit.exponent is None else "A design takes one value for both coils"
            yield f"The loss at port {port} goes as frequency to the power {one.exponent:.2f}. {why}, so calibrate."


@dataclass(frozen=True, repr=False, eq=False)
class CoilMeasurement(Result):
    """The result of `coil`. Each of a design's keys is None where the file does not give them."""

    _fit: CoilFit
    warnings: tuple[str, ...]

    L1 = property(lambda self: self._values["L1"])
    Cp1 = property(lambda self: self._values["Cp1"])
    Q1 = property(lambda self: self._values["Q1"])
    L2 = property(lambda self: self._values["L2"])
    Cp2 = property(lambda self: self._values["Cp2"])
    Q2 = property(lambda self: self._values["Q2"])
    k = property(lambda self: self._values["k"])
    loss_exponent = property(lambda self: self._values["loss_exponent"])

    @property
    def frequency(self) -> float:
        """At which Q holds."""
        return self._fit.frequency

    @property
    def passed(self) -> bool:
        """Whether the model describes the measurement."""
        return self._fit.is_good

    @property
    def keys(self) -> dict[str, float]:
        """For `Design(**keys)` or `design.replace(**keys)`."""
        found = {name: value for name, value in self._values.items() if name in _UNITS and value is not None}
        return {name: value for name, value in found.items() if name != "k" or value >= K_MIN}

    def to_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "frequency": self.frequency,
            **self._values,
            "band": self._fit.measured.frequency[[0, -1]].tolist(),
            "misfit": self._fit.misfit,
            "warnings": self.warnings,
        }

    def plot(self) -> "Figure":
        return plot_coil_fit(self._fit)

    @functools.cached_property
    def _values(self) -> dict[str, Any]:
        values: dict[str, Any] = {f"{name}{port}": None for port in (1, 2) for name in ("L", "Cp", "Q", "Rs", "Cs")}
        for port, one in enumerate(self._fit.coils, 1):
            values |= {f"L{port}": one.L, f"Cp{port}": one.Cp, f"Cs{port}": one.Cs}
            if one.loss_is_known:
                values |= {f"Q{port}": math.tau * self.frequency * one.L / one.Rs, f"Rs{port}": one.Rs}
        return values | {"k": self._fit.k, "loss_exponent": self._fit.exponent}

    def _lines_to_paste(self) -> str:
        def line(name: str, value: float) -> str:
            value = round(value, 2) if name == "loss_exponent" else value
            text = format_quantity(value, _UNITS[name], 3 if name[0] == "Q" else 4).replace(" ", "").replace("µ", "u")
            return f'{name} = "{text}"' if _UNITS[name] else f"{name} = {text}"

        return "\n".join(line(name, value) for name, value in self.keys.items())

    def _text(self) -> str:
        fit, at = self._fit, format_quantity(self.frequency, "Hz")
        rows = [
            [
                str(port),
                quantity(one.L, "H"),
                quantity(one.Cp, "F"),
                quantity(self._values[f"Q{port}"], "", 3),
                quantity(self._values[f"Rs{port}"], "Ω", 3),
                quantity(one.self_resonance, "Hz"),
                quantity(one.Cs, "F"),
            ]
            for port, one in enumerate(fit.coils, 1)
        ]
        low, high = (format_quantity(end, "Hz") for end in fit.measured.frequency[[0, -1]])
        blocks = [
            paragraph(
                f"Fitted from {low} to {high}, with an RMS error of {fit.misfit:.2g} in S. Q and Rs are at {at}."
            ),
            str(Grid(["port", "L", "Cp", "Q", "Rs", "self-resonance", "series C"], rows, ">" * 7)),
            f"Paste into the design file, above its tables:\n\n{self._lines_to_paste()}" if self.passed else "",
            "\n".join(warning_lines(self.warnings)),
        ]
        return "\n\n".join(filter(None, blocks))

    def _files(self) -> dict[str, str | bytes]:
        return {"coil.toml": f"format = {FORMAT}\n{self._lines_to_paste()}\n"} if self.passed else {}
