"""A design in words."""

from pathlib import Path

from ptspice.design.design import Design
from ptspice.design.fields import Table
from ptspice.design.quantity import format_quantity
from ptspice.report.tables import Grid


def key_value(key: str, value: object) -> str:
    """The value of a design key, with its unit."""
    kind = Design.quantity_of(key)
    if isinstance(value, list | tuple):
        return " to ".join(key_value(key, end) for end in value)
    if kind and isinstance(value, int | float):
        if not kind.unit and "." in key and value < 1 and not key.endswith(".k"):
            return f"{100 * value:.6g}%"
        return format_quantity(value, kind.unit, 6)
    return Path(str(value)).name if key in ("model", "coil.table") else str(value)


def settings(values: dict[str, object]) -> str:
    return ", ".join(f"{key} = {key_value(key, value)}" for key, value in values.items())


def gain_element(design: Design) -> str:
    if design.gain not in ("mos", "bjt"):
        return f"{design.gain} element"
    return f"{design.device or Path(design.model_in_use).name} {design.gain.upper()} pair, {design.tail} tail"


def headline(design: Design) -> str:
    coupling = "k" if design.k is not None else "distance"
    shown = settings({key: getattr(design, key) for key in ("R2", coupling, "I_tail", "C1")})
    return f"{design.topology}, {gain_element(design)}\n{shown}"


def design_grid(design: Design) -> Grid:
    """The keys that matter to this design, and every key that was set in its tables."""
    transistors = design.gain in ("mos", "bjt")
    unused = {"V_T"} if transistors else {"model", "device", "pins", "tail", "V_dd", "temperature"}
    if not (transistors and design.topology.startswith("series")):
        unused.add("R_load")
    rows = []
    for name, field in Design.model_fields.items():
        value = design.model_in_use if name == "model" else getattr(design, name)
        if isinstance(value, Table):
            for inner, held in value.model_dump(exclude_unset=True).items():
                description = type(value).model_fields[inner].description or ""
                rows.append([f"{name}.{inner}", key_value(f"{name}.{inner}", held), description])
        elif value is not None and name not in unused:
            rows.append([name, key_value(name, value), field.description or ""])
    return Grid(["key", "value", "meaning"], rows)
