"""A design in words."""

from collections.abc import Iterator
from pathlib import Path

from ptspice.circuit.design import Design
from ptspice.design.fields import Table
from ptspice.design.quantity import format_quantity
from ptspice.report.tables import Grid


def key_value(key: str, value: object) -> str:
    """The value of a design key, with its unit."""
    kind = Design.quantity_of(key)
    if isinstance(value, list | tuple):
        return (" and " if key.startswith("roles.") else " to ").join(key_value(key, end) for end in value)
    if kind and isinstance(value, int | float):
        relative = key.startswith("spread.") or not (key.endswith(".k") or "params." in key or "parts." in key)
        if not kind.unit and "." in key and value < 1 and relative:
            return f"{100 * value:.6g}%"
        return format_quantity(value, kind.unit, 6)
    return Path(str(value)).name if key in ("netlist", "model", "coil.table") else str(value)


def settings(values: dict[str, object]) -> str:
    return ", ".join(f"{key} = {key_value(key, value)}" for key, value in values.items())


def circuit_heading(design: Design) -> str:
    return "\n".join(design.schematic.description)


def role_grid(design: Design) -> Grid:
    roles = design.schematic.roles.items()
    rows = [[role, parts if isinstance(parts, str) else ", ".join(parts)] for role, parts in roles if parts]
    return Grid(["role", "in the netlist"], rows)


def headline(design: Design) -> str:
    coupling = "k" if design.k is not None else "distance"
    values = {key: getattr(design, key) for key in ("R2", coupling, "I_tail", "C1")}
    values |= dict(item for name in ("parts", "params") for item in _given(getattr(design, name), name))
    return f"{circuit_heading(design)}\n{settings({key: value for key, value in values.items() if value is not None})}"


def design_grid(design: Design) -> Grid:
    """The keys that matter to this design, and every key that was set in its tables."""
    unused = design.schematic.unused_keys | {
        key for key in ("Cp1", "Cp2", "C_shunt", "R_stopper") if not getattr(design, key)
    }
    rows = []
    for name, field in Design.model_fields.items():
        value = design.model_in_use if name == "model" else getattr(design, name)
        if name == "calibration" and value:
            rows.append([name, f"{design.calibration}", field.description or ""])
        elif isinstance(value, Table):
            fields = type(value).model_fields
            for key, held in _given(value, name):
                rows.append([key, key_value(key, held), fields.get(key.split(".")[1], field).description or ""])
        elif value is not None and name not in unused:
            rows.append([name, key_value(name, value), field.description or ""])
    return Grid(["key", "value", "meaning"], rows)


def _given(table: Table | None, path: str) -> Iterator[tuple[str, object]]:
    for name, value in table.given().items() if table else ():
        yield from _given(value, f"{path}.{name}") if isinstance(value, Table) else [(f"{path}.{name}", value)]
