"""Junction capacitances for which SPICE's temperature law fails.

SPICE moves a junction's potential Vj by ΔV, about -4 mV/K when Vj is small, and scales its capacitance by
1 - M·ΔV/Vj (ngspice's diotemp.c). That is the first term of
(1 + ΔV/Vj)^-M. Vendors who use a diode as a curve fit give it a Vj near zero. A few degrees from the nominal
temperature its capacitance is then negative, or has no value.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ptspice.circuit.transistor import TemperatureLimit
from ptspice.circuit.translate.algebra import Value, apply
from ptspice.circuit.translate.flat_part import NOMINAL_TEMPERATURE, FlatPart
from ptspice.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS
from ptspice.numerics import edge_of

if TYPE_CHECKING:
    from ptspice.circuit.translate.cards import Model

# For each family's junctions: the capacitances, the potential, and the grading coefficient with its default.
_JUNCTIONS: dict[str, list[tuple[tuple[str, ...], str, str, float]]] = {
    "d": [(("cjo",), "vj", "m", 0.5)],
    "bjt": [(("cje",), "vje", "mje", 0.33), (("cjc",), "vjc", "mjc", 0.33), (("cjs",), "vjs", "mjs", 0.0)],
    "vdmos": [(("cjo",), "vj", "m", 0.5)],
    "mos": [(("cbd", "cbs", "cj", "cjsw"), "pb", "mj", 0.5)],
    "jfet": [(("cgs", "cgd"), "pb", "", 0.5)],
}
# These families have tlevc=1, which keeps a junction's capacitance at its nominal value.
_CAN_BE_HELD = ("d", "bjt")
_COLDEST, _HOTTEST = -100.0, 200.0
# A range of so few kelvin means a Vj of a few millivolts at most.
_NARROW = 3.0
# The law has failed when it leaves less than this of the capacitance that it approximates.
_LEAST_SHARE = 0.5


def guard_junctions(model: "Model", circuit: FlatPart) -> None:
    """Hold the junction capacitances at their nominal values wherever SPICE's temperature law fails for them.

    A part in a netlist is not changed, and only gets the warning.
    """
    found = _valid_temperatures(model.family, model.values)
    if found is None:
        return
    potential, low, high = found
    cause = (
        f"The model {model.name} has {potential}. That is so small that at this temperature SPICE would make its "
        "junction capacitance negative or meaningless."
    )
    if circuit.conditions.source.is_netlist:
        remedy = "Add tlevc=1 to hold it at its nominal value" if model.family in _CAN_BE_HELD else "Use another model"
        caution = TemperatureLimit(low, high, f"{cause} {remedy}, or stay between {low:.4g} and {high:.4g} °C.")
    elif model.family in _CAN_BE_HELD:
        temperature = model.instance_values.get("temp", circuit.conditions.temperature)
        if outside := apply("max", apply("<", temperature, low), apply(">", temperature, high)):
            model.values["tlevc"] = outside
        caution = TemperatureLimit(low, high, f"{cause} The capacitance is held at its nominal value instead.")
    else:
        caution = TemperatureLimit(
            low, high, f"{cause} Stay between {low:.4g} and {high:.4g} °C, or use another model.", fatal=True
        )
    if circuit.conditions.source.is_netlist and high - low < _NARROW:
        # A part gets a bench test for this. In a netlist only the run would show it.
        circuit.warn(
            f"The model {model.name} has {potential}, so its capacitance grows enormously if the junction is ever "
            "forward biased. If the circuit stalls, look there first."
        )
    if caution not in circuit.cautions:
        circuit.cautions.append(caution)


def _valid_temperatures(family: str, values: Mapping[str, Value]) -> tuple[str, float, float] | None:
    """The potential whose law fails soonest, and the temperatures between which all hold. None if they always do."""
    known = {key: value for key, value in values.items() if isinstance(value, float)}
    if known.get("tlevc") or known.get("level", 1) > 3:
        return None
    nominal = known.get("tnom", NOMINAL_TEMPERATURE)
    ranges = []
    for capacitances, potential, grading, default in _JUNCTIONS.get(family, []):
        if known.get(potential, 0) > 0 and any(values.get(key) for key in capacitances):
            junction = known[potential], known.get(grading, default), nominal
            low, high = (_limit(*junction, end) for end in (_COLDEST, _HOTTEST))
            ranges.append((high, low, f"{potential.upper()} = {known[potential]:g} V"))
    if not ranges:
        return None
    high, _, name = min(ranges)
    low = max(each[1] for each in ranges)
    return None if (low, high) == (_COLDEST, _HOTTEST) else (name, low, high)


def _limit(potential: float, grading: float, nominal: float, end: float) -> float:
    """The temperature, from `nominal` towards `end`, at which the law fails."""

    def holds(temperature: float) -> bool:
        ratio = (temperature + ZERO_CELSIUS) / (nominal + ZERO_CELSIUS)
        change = (ratio * (potential - _offset(nominal)) + _offset(temperature)) / potential - 1
        return change > -1 and (1 - grading * change) * (1 + change) ** min(grading, 10) >= _LEAST_SHARE

    return end if nominal <= -ZERO_CELSIUS or holds(end) else edge_of(holds, nominal, end, 24)


def _offset(temperature: float) -> float:
    """The part of a junction's potential that is not proportional to temperature, with silicon's band gap."""
    kelvin = temperature + ZERO_CELSIUS
    gap = 1.16 - 7.02e-4 * kelvin * kelvin / (kelvin + 1108)
    return gap - 3 * VOLTS_PER_KELVIN * kelvin * math.log(kelvin)
