"""Read the transient in a simulator's raw file: LTspice, ngspice, QSPICE or Xyce."""

import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from ptspice.arrays import Floats
from ptspice.errors import InputError
from ptspice.files.captures.recording import Channel, Recording, Step, check_length, runs

_HEADER_BYTES = 4_000_000
_REMEDY = "Run the simulation to its end, and use the raw file that it writes."


class _Plot(NamedTuple):
    """One analysis. A transient has `traces`, of which the first is time, and may have `labels` for its steps."""

    fields: dict[str, str]
    traces: Sequence[Channel] = ()
    labels: Sequence[str] = ()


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
        plots = list(_binary_plots(path, header) if is_binary else _text_plots(path, file))
    transients = [plot for plot in plots if plot.traces]
    if not transients:
        found = ", ".join(plot.fields.get("Plotname", "an unnamed analysis") for plot in plots)
        raise InputError(f"The raw file {path} holds {found}, but no transient. Run a .tran analysis.")
    return _capture(path, transients)


def _is_transient(fields: dict[str, str], names: list[str]) -> bool:
    return len(names) > 1 and names[0].lower() == "time" and "complex" not in fields.get("Flags", "").lower()


def _binary_plots(path: Path, header: str) -> Iterator[_Plot]:
    from spicelib import RawRead

    # ngspice before 44 and Xyce do not sign their files; both write doubles throughout.
    is_signed = re.search(r"^Command:.*(ltspice|qspice)", header, re.M | re.I)
    logger = logging.getLogger("spicelib")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        for plot in RawRead(path, dialect=None if is_signed else "ngspice", verbose=False).plots:
            fields, names = plot.get_raw_properties(), plot.get_raw_property("Variables")
            if not _is_transient(fields, names):
                yield _Plot(fields)
                continue
            if plot.nPoints * 4 * len(names) > path.stat().st_size:
                raise EOFError("it holds fewer points than its header says")
            labels = [" ".join(f"{key}={value}" for key, value in step.items()) for step in plot.steps or []]
            # spicelib cannot split the steps without the run's .log beside the file, so they are split by time here.
            plot._steps = None
            plot.read_trace_data(names)
            traces = [_channel(trace.name, trace.whattype, trace.data) for trace in map(plot.get_trace, names)]
            yield _Plot(fields, traces, labels)
    except Exception as error:  # spicelib reports a damaged file with whichever error it meets first
        raise InputError(f"The raw file {path} is damaged or cut short ({error}). {_REMEDY}") from None
    finally:
        logger.setLevel(level)


def _text_plots(path: Path, file: TextIO) -> Iterator[_Plot]:
    """Read an ASCII raw file. spicelib 1.6 never returns from one that holds a second analysis."""
    for section in re.split(r"^(?=Title:)", file.read(), flags=re.M)[1:]:
        header, _, body = section.partition("\nValues:")
        above, _, listed = header.partition("\nVariables:")
        fields = {key: value.strip() for key, value in re.findall(r"^([^:\n]+):(.*)", above, re.M)}
        variables = re.findall(r"^[ \t]*\d+[ \t]+(\S+)[ \t]+(\S+)", listed, re.M)
        if not _is_transient(fields, [name for name, _ in variables]):
            yield _Plot(fields)
            continue
        columns = _text_values(path, body, len(variables), fields.get("No. Points", ""))
        traces = [_channel(name, kind, values) for (name, kind), values in zip(variables, columns, strict=True)]
        yield _Plot(fields, traces)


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
    first, names = plots[0], [[trace.name for trace in plot.traces] for plot in plots]
    alike = [plot.traces for plot, own in zip(plots, names, strict=True) if own == names[0]]
    notes = ["Later transients with other traces were left out."] if len(alike) < len(plots) else []
    axis, *channels = (_joined(*traces) for traces in zip(*alike, strict=True))
    # LTspice keeps a flag in the sign of time, and counts from the start of saving, which it calls the offset.
    offset = re.fullmatch(r"\d+\.?\d*(e[+-]?\d{1,2}|e[+-]0\d\d)?", first.fields.get("Offset", ""))
    time = np.abs(axis.values) + (float(offset[0]) if offset else 0.0)
    pieces = runs(time) if len(time) > 1 and (time < 1e30).all() else None
    if pieces is None:
        raise InputError(f"The raw file {path} is damaged or too short: its time does not rise. {_REMEDY}")
    labels = first.labels if len(first.labels) == len(pieces) else [""] * len(pieces)
    return Recording(path, time, tuple(channels), tuple(map(Step, labels, pieces)), tuple(notes))


def _joined(first: Channel, *later: Channel) -> Channel:
    return Channel(first.name, first.unit, np.concatenate([one.values for one in (first, *later)])) if later else first


def _channel(name: str, kind: str, values: Any) -> Channel:
    unit = "A" if "current" in kind else "V" if "voltage" in kind else "W" if "power" in kind else ""
    with np.errstate(invalid="ignore"):
        return Channel(name, unit, np.asarray(values, float))
