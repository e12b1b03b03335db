"""Read the transient in a simulator's raw file: LTspice, ngspice, QSPICE or Xyce."""

import logging
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

import numpy as np

from ptspice.arrays import Floats
from ptspice.errors import InputError
from ptspice.files.captures.recording import Channel, Recording, Step, check_length, runs

_HEADER_BYTES = 4_000_000
_REMEDY = "Run the simulation to its end, and use the raw file that it writes."


@dataclass
class _Plot:
    """One analysis. Its first variable is the axis."""

    fields: dict[str, str]
    variables: list[tuple[str, str]]
    """Name and kind."""
    values: list[Floats]
    labels: list[str] = field(default_factory=list)


def is_raw(start: str) -> bool:
    return start.lstrip().startswith("Title:") and re.search(r"^Plotname:", start, re.M) is not None


def read_raw(path: Path, encoding: str) -> Recording:
    with path.open(encoding=encoding, errors="replace") as file:
        kind = re.search(r"^(Binary|Values): *$", file.read(_HEADER_BYTES), re.M)
        if kind is None:
            raise InputError(f"The raw file {path} ends within its header. {_REMEDY}")
        file.seek(0)
        is_binary, header = kind[1] == "Binary", kind.string[: kind.start()]
        points = re.search(r"^No\. Points:\s*([1-9]\d{0,15})", header, re.M)
        if points is None:
            raise InputError(f"The raw file {path} says that it holds no points. {_REMEDY}")
        check_length(path, int(points[1]))
        plots = _binary_plots(path, header) if is_binary else _text_plots(path, file)
    transients = [plot for plot in plots if plot.values]
    if not transients:
        found = ", ".join(plot.fields.get("Plotname", "an unnamed analysis") for plot in plots)
        raise InputError(f"The raw file {path} holds {found}, but no transient. Run a .tran analysis.")
    return _capture(path, transients)


def _is_transient(fields: dict[str, str], names: list[str]) -> bool:
    return len(names) > 1 and names[0].lower() == "time" and "complex" not in fields.get("Flags", "").lower()


def _binary_plots(path: Path, header: str) -> list[_Plot]:
    from spicelib import RawRead

    # ngspice before 44 and Xyce do not sign their files; both write doubles throughout.
    is_signed = re.search(r"^Command:.*(ltspice|qspice)", header, re.M | re.I)
    logger = logging.getLogger("spicelib")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        plots = []
        for plot in RawRead(path, dialect=None if is_signed else "ngspice", verbose=False).plots:
            fields, names = plot.get_raw_properties(), plot.get_raw_property("Variables")
            plots.append(_Plot(fields, [], []))
            if not _is_transient(fields, names):
                continue
            if plot.nPoints * 4 * len(names) > path.stat().st_size:
                raise EOFError("it holds fewer points than its header says")
            plots[-1].labels = [" ".join(f"{key}={value}" for key, value in step.items()) for step in plot.steps or []]
            # spicelib cannot split the steps without the run's .log beside the file, so they are split by time here.
            plot._steps = None
            plot.read_trace_data(names)
            traces = [plot.get_trace(name) for name in names]
            plots[-1].variables = [(trace.name, trace.whattype) for trace in traces]
            with np.errstate(invalid="ignore"):
                plots[-1].values = [np.array(trace.data, float) for trace in traces]
        return plots
    except Exception as error:  # spicelib reports a damaged file with whichever error it meets first
        raise InputError(f"The raw file {path} is damaged or cut short ({error}). {_REMEDY}") from None
    finally:
        logger.setLevel(level)


def _text_plots(path: Path, file: TextIO) -> list[_Plot]:
    """Read an ASCII raw file. spicelib 1.6 never returns from one that holds a second analysis."""
    plots = []
    for section in re.split(r"^(?=Title:)", file.read(), flags=re.M)[1:]:
        header, _, body = section.partition("\nValues:")
        above, _, listed = header.partition("\nVariables:")
        fields = {key: value.strip() for key, value in re.findall(r"^([^:\n]+):(.*)", above, re.M)}
        variables = re.findall(r"^[ \t]*\d+[ \t]+(\S+)[ \t]+(\S+)", listed, re.M)
        plots.append(_Plot(fields, variables, []))
        if _is_transient(fields, [name for name, _ in variables]):
            plots[-1].values = _text_values(path, body, len(variables), fields.get("No. Points", ""))
    return plots


def _text_values(path: Path, body: str, count: int, points: str) -> list[Floats]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # NumPy before 2.3 only warns of text among the numbers
            table = np.fromstring(body, sep=" ").reshape(-1, count + 1)
        if len(table) != int(points) or (table[:, 0] != np.arange(len(table))).any():
            raise ValueError
    except (ValueError, DeprecationWarning):
        raise InputError(f"The raw file {path} is damaged or cut short. {_REMEDY}") from None
    return list(table.T[1:])


def _capture(path: Path, plots: list[_Plot]) -> Recording:
    """Join the transients, of which there are several after a loop in ngspice, as steps."""
    alike = [plot for plot in plots if plot.variables == plots[0].variables]
    notes = ["Later transients with other traces were left out."] if len(alike) < len(plots) else []
    first = alike[0]
    columns = (
        first.values if len(alike) == 1 else list(map(np.concatenate, zip(*(p.values for p in alike), strict=True)))
    )
    # LTspice keeps a flag in the sign of time, and counts from the start of saving, which it calls the offset.
    offset = re.fullmatch(r"\d+\.?\d*(e[+-]?\d{1,2}|e[+-]0\d\d)?", first.fields.get("Offset", ""))
    time = np.abs(columns[0]) + (float(offset[0]) if offset else 0.0)
    pieces = runs(time) if len(time) > 1 and (time < 1e30).all() else None
    if pieces is None:
        raise InputError(f"The raw file {path} is damaged or too short: its time does not rise. {_REMEDY}")
    labels = first.labels if len(first.labels) == len(pieces) else [""] * len(pieces)
    channels = [
        Channel(name, _unit(kind), values)
        for (name, kind), values in zip(first.variables[1:], columns[1:], strict=True)
    ]
    return Recording(path, time, tuple(channels), tuple(map(Step, labels, pieces)), tuple(notes))


def _unit(kind: str) -> str:
    return "A" if "current" in kind else "V" if "voltage" in kind else "W" if "power" in kind else ""
