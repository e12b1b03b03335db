"""Design files: TOML, in any encoding, with values that may be typed as on a schematic."""

import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ptspice.design.choices import BUILT_IN_MODELS
from ptspice.design.fields import Origin, Table
from ptspice.design.paths import anchored
from ptspice.design.quantity import RATIO, format_quantity
from ptspice.errors import InputError, about
from ptspice.files.stored import FORMAT, check_format, write_file
from ptspice.files.text import check_file, read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_BYTES, _MAX_NETLIST_BYTES = 1_000_000, 50_000_000
PATH_KEYS = ("netlist", "model", "coil.table")

AnyDesign = TypeVar("AnyDesign", bound=Table)

_ASSIGNMENT = re.compile(r"""\s*([\w.-]+)\s*=\s*(.*?)\s*(?:#[^"']*)?""")


def read_design(kind: type[AnyDesign], path: Path, is_netlist: Callable[..., bool], /, **changes: Any) -> AnyDesign:
    """The file need be a whole design only with the `changes`, which may give a netlist its roles or its sensor."""
    text = read_text(path, "design file", _MAX_NETLIST_BYTES)
    if is_netlist(text, path.suffix):
        return kind.model_construct(netlist=path).replace(**changes)
    check_file(path, "design file", MAX_BYTES)
    with about(f"{path}"):
        values = _parse_toml(text)
        if not values:
            warning = f"The design file {path} is empty, so this is the default design. Save or export the file again."
            return kind()._read_from(Origin((warning,))).replace(**changes)
        check_format(next((values.pop(name) for name in list(values) if name.lower() == "format"), FORMAT))
        _anchor_paths(values, path.absolute().parent)
        try:
            design = kind(**values)
        except InputError:
            if not changes:
                raise
            return kind.model_construct(**kind._merged(None, values)).replace(**changes)
    return design.replace(**changes) if changes else design


def write_design(design: Table, path: Path) -> None:
    write_file(path, design_text(design, path.absolute().parent))


def design_text(design: Table, folder: Path | None = None) -> str:
    """Paths are relative to `folder`, or absolute for a file that may be saved anywhere."""
    import tomli_w

    return tomli_w.dumps({"format": FORMAT, **_readable(design, "", folder)})


def _parse_toml(text: str) -> dict[str, Any]:
    text = re.sub(r"(?m)^```\w* *$", "", text)  # as copied from a page of Markdown
    try:
        return tomllib.loads("\n".join(_quote_typed_value(line) for line in text.split("\n")))
    except (ValueError, RecursionError) as error:
        raise InputError(f'not valid TOML: {error}. Write one key a line, like C1 = "220pF".') from None


def _quote_typed_value(line: str) -> str:
    r"""Accept `C1 = 220p` and `model = "C:\new\fet.lib"`, which TOML would refuse or misread."""
    line = line.translate({0xA0: " ", 0x201C: '"', 0x201D: '"'})
    match = _ASSIGNMENT.fullmatch(line) if len(line) < 1000 else None
    if not match or not match[2] or match[2][0] in "{'":
        return line
    name, value = match.groups()
    if re.fullmatch(r'"[^"\']*[^\\"\']\\[^\\"][^"\']*"', value) and "\\\\" not in value and "\\u0" not in value:
        return f"{name} = '{value[1:-1]}'"
    try:
        tomllib.loads(f"value = {value}")
    except ValueError:
        if not re.search(r"""["']|^\[[^\]]*$""", value):
            return f"{name} = '{value}'"
    return line


def _anchor_paths(values: dict[str, Any], folder: Path, prefix: str = "") -> None:
    for name, value in values.items():
        if isinstance(value, dict):
            _anchor_paths(value, folder, f"{prefix}{name}.")
        elif (prefix + name).lower() in PATH_KEYS and isinstance(value, str):
            typed = value.strip()
            if typed and (name.lower() != "model" or typed.lower() not in BUILT_IN_MODELS):
                values[name] = anchored(typed.replace("\\", "/"), folder)


def _readable(table: Table, prefix: str, folder: Path | None) -> dict[str, Any]:
    """The keys of `table` as a person would write them: all of a built-in circuit's, and any other that was set."""
    values: dict[str, Any] = {}
    everything = {} if prefix or getattr(table, "netlist", None) else dict(table)
    for name, value in ({n: v for n, v in everything.items() if not isinstance(v, Table)} | table.given()).items():
        if value is None:
            continue
        if isinstance(value, Table):
            values[name] = _readable(value, f"{prefix}{name}.", folder)
        elif folder and prefix + name in PATH_KEYS and isinstance(value, str) and Path(value).is_absolute():
            values[name] = _portable(value, folder)
        else:
            quantity = table.quantity_of(name)
            values[name] = _with_unit(value, quantity.unit) if quantity else value
    return values


def _portable(path: str, folder: Path) -> str:
    try:
        return "./" + Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        return Path(path).as_posix()


def _with_unit(value: Any, unit: str) -> Any:
    if isinstance(value, tuple):
        return [_with_unit(part, unit) for part in value]
    if unit in (RATIO, "°C", "K") or not isinstance(value, float):
        return value
    shortest = next(digits for digits in range(1, 18) if float(f"{value:.{digits}g}") == value)
    return format_quantity(value, unit, shortest)
