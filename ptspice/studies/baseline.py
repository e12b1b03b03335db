"""The baseline file: what SPICE gave for a design, with the inputs that gave it. It is JSON, one value a line."""

import contextlib
import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from ptspice.circuit.design import Design
from ptspice.errors import InputError
from ptspice.files.stored import check_format, to_json, write_file
from ptspice.files.text import read_text
from ptspice.signals.status import Status
from ptspice.solve.rung import Rung
from ptspice.version import __version__

MAX_BYTES = 50_000_000
_KIND = "ptspice baseline"
_DIGITS = 7  # enough for any limit, and few enough that rounding noise stays out of a diff

Values = dict[str, float | str]


def _with_numbers(values: Values) -> Values:
    """A number that an editor has saved as text is still that number."""
    for name, value in values.items():
        with contextlib.suppress(KeyError):  # it is no key of a design
            if isinstance(value, str) and (kind := Design.quantity_of(name)):
                values[name] = kind.parse(value)
    return values


class StoredPoint(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    at: Annotated[Values, AfterValidator(_with_numbers)]
    status: Status
    amplitude: float | None = Field(gt=0)
    frequency: float | None = Field(gt=0)


class Baseline(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    versions: dict[str, str]
    inputs: Annotated[Values, AfterValidator(_with_numbers)]
    points: list[StoredPoint] = Field(min_length=1)

    @classmethod
    def of(cls, design: Design, points: Sequence[tuple[Values, Rung]], ngspice_version: str) -> "Baseline":
        stored = [
            StoredPoint(at=at, status=rung.status, amplitude=_round(rung.amplitude), frequency=_round(rung.frequency))
            for at, rung in points
        ]
        return cls(versions={"ptspice": __version__, "ngspice": ngspice_version}, inputs=_inputs(design), points=stored)

    @classmethod
    def load(cls, path: Path) -> "Baseline":
        if not path.exists():
            raise InputError(f"The baseline {path} does not exist. Write it first, with --update.")
        try:
            values = json.loads(read_text(path, "baseline", MAX_BYTES))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"{path} is not a ptspice baseline ({error}). {_START_AGAIN}") from None
        if not isinstance(values, dict) or values.get("kind") != _KIND:
            raise InputError(f'{path} is not a ptspice baseline: its "kind" is not "{_KIND}". {_START_AGAIN}')
        try:
            check_format(values.get("format"))
            return cls.model_validate(values)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except ValidationError as error:
            problem = error.errors()[0]
            cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
            where = ".".join(map(str, problem["loc"])).removesuffix(".float")
            raise InputError(f"The baseline {path} is damaged at {where}: {cause}. {_START_AGAIN}") from None

    def save(self, path: Path) -> None:
        write_file(path, to_json({"kind": _KIND, **self.model_dump()}))

    def changes_to(self, other: "Baseline") -> dict[str, tuple[Any, Any]]:
        """The inputs and versions that differ, each with its old and new value. Varied keys are left out."""
        old, new = self.inputs | self.versions, other.inputs | other.versions
        varied = set.intersection(*(set(point.at) for point in other.points))
        # A key that an older baseline lacks was zero then.
        names = [name for name in old | new if old.get(name, 0) != new.get(name, 0) and name not in varied]
        return {name: (old.get(name), new.get(name)) for name in names}


_START_AGAIN = "Check the path, or delete the file and write it again with --update."


def identity(at: Mapping[str, Any]) -> frozenset[tuple[str, Any]]:
    return frozenset(at.items())


def _inputs(design: Design) -> Values:
    """Every value that decides the circuit. A model is named and fingerprinted, so no path ties it to a machine."""
    circuit = design.board()
    values = {name: value for name, value in design.to_dict().items() if isinstance(value, float | str)}
    values["k"] = _round(circuit.network.k)
    values |= {f"tempco.{name}": size for name, size in (design.tempco.of_roles | design.tempco.of_parts).items()}
    if heat := circuit.network.heat:
        values["thermistor's temperature"] = _round(heat.celsius)
    if design.netlist:
        for name in ("parts", "params"):
            table = getattr(design, name)
            values |= {f"{name}.{key}": value for key, value in (table.given() if table else {}).items()}
        text = design.replace(parts=None, params=None).schematic.source
        return values | {"netlist": Path(design.netlist).name, "netlist text": text}
    values["model"] = design.schematic.source
    if transistor := circuit.transistor:
        statements = [line for line in transistor.definition.splitlines() if not line.startswith("*")]
        values["model text"] = hashlib.sha256("\n".join(statements).encode()).hexdigest()[:12]
    return values


def _round(value: float | None) -> Any:
    return value and float(f"{value:.{_DIGITS}g}")
