"""Read any text export: one reader that finds the table, in place of one for each vendor."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from ptspice.arrays import Floats
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError
from ptspice.files.captures.export_header import Header, Heading, read_header, step_name
from ptspice.files.captures.export_table import MAX_HEADER_LINES, Layout, Rows, find_layout, read_rows
from ptspice.files.captures.recording import Channel, Recording, Step, check_length, runs
from ptspice.files.captures.timebase import evened, find_time
from ptspice.files.cells import refuse_binary, split_row, unit_scale

MAX_LINE = 50_000
"""Characters. A waveform that runs along one line ends here."""
# A trace spans 0.2 to 10 divisions, and seems to span 200 or more if its millivolts are taken for volts.
_MOST_DIVISIONS = 45


def read_export(path: Path, encoding: str) -> Recording:
    with path.open(encoding=encoding, errors="replace") as file:
        refuse_binary(path, file.read(4096), "Export the waveform as CSV.")
        file.seek(0)
        lines = _lines(path, file)
        head = list(islice(lines, MAX_HEADER_LINES + 1000))
        layout = find_layout(path, head)
        row_bytes = len("".join(head[layout.start :]).encode(encoding, "replace")) / (len(head) - layout.start)
        check_length(path, path.stat().st_size / row_bytes)
        header = read_header(path, head, layout)
        rows = read_rows(path, chain(head[layout.start :], lines), layout)
    omissions, notes = _missing_rows(rows, header, layout, head), rows.notes
    _merge_peak_pairs(rows, next((index for index, heading in enumerate(header.headings) if heading.is_time), 0))
    time, used = find_time(path, rows.values, header, notes)
    notes += omissions
    channels = _channels(path, rows.values, header, used, notes)
    if time[0] > time[-1] and (time[1:] <= time[:-1]).all():
        time, channels = time[::-1], [Channel(c.name, c.unit, c.values[::-1]) for c in channels]
        notes.append("The rows were newest first, and were reversed.")
    steps = _steps(path, time, rows, header, layout)
    for step in steps:
        if (even := evened(path, time[step.samples])) is not None:
            time[step.samples] = even
            notes.append("The times were rounded, and were restored to even steps.")
    return Recording(path, time, tuple(channels), tuple(steps), tuple(dict.fromkeys(notes)))


def _lines(path: Path, file: TextIO) -> Iterator[str]:
    while line := file.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            if len(re.findall(r"[\d\s.,;+-]", line)) < MAX_LINE / 2:
                raise InputError(f"{path} is a binary file, or holds no table of numbers. Export the waveform as CSV.")
            raise InputError(
                f"{path} has a line longer than {MAX_LINE:,} characters. Export it with a row for each sample."
            )
        yield line.lstrip("\ufeff")


def _missing_rows(rows: Rows, header: Header, layout: Layout, head: list[str]) -> list[str]:
    """Note the lines that were passed over, and a table that is shorter than its header says."""
    notes, count = [], rows.values.shape[1]
    known = {line.strip() for line in head[: layout.start]}
    odd = [(n, line) for group in rows.remarks.values() for n, line in group if not (line in known or step_name(line))]
    if odd := header.spoilt_rows + odd:
        more = f", and so were {len(odd) - 1:,} more" if len(odd) > 1 else ""
        notes.append(f"Line {odd[0][0]}, {odd[0][1][:40]!r}, holds no sample and was left out{more}.")
    stated = header.setting("length")
    if re.fullmatch(r"\d{1,12}(\.\d+)?(e\+?0*\d)?", stated, re.I) and float(stated) > count + 2:
        notes.append(f"The header announces {float(stated):,.0f} samples, but the file holds {count:,}.")
    return notes


def _merge_peak_pairs(rows: Rows, time: int) -> None:
    """In peak-detect mode each time is written twice, with the least and the greatest value since the time before."""
    pairs = rows.values.shape[1] // 2
    first, second = rows.values[:, : 2 * pairs : 2], rows.values[:, 1::2]
    if len(first) < 2 or pairs < 2 or (first[time] != second[time]).any():
        return
    # Times that only rounding has paired have values that both rise and fall within a pair.
    if (np.diff(first[time]) != 0).all() and not ((first > second).any() and (first < second).any()):
        rows.values = np.where(np.isinf(first) | np.isinf(second), np.inf, (first + second) / 2)
        rows.notes.append("Each time has a minimum and a maximum (peak detect). Their mean can read a little low.")


def _channels(path: Path, columns: Floats, header: Header, used: list[int], notes: list[str]) -> list[Channel]:
    indices = [
        index
        for index, heading in enumerate(header.headings)
        if index not in used and not _repeats_time(path, columns[index], heading, columns[used[-1:]])
    ]
    if not indices:
        raise InputError(f"{path} has a time base but no channel of plain numbers. Export at least one trace with it.")
    names, units = (_for_each(header.settings.get(key, []), len(indices)) for key in ("name", "unit"))
    channels: dict[str, Channel] = {}
    for order, index in enumerate(indices):
        heading = header.headings[index]
        name = heading.name or names[order] or f"CH{order + 1}"
        while name in channels:
            name += f"#{order + 1}"
        written = heading.unit or units[order] or _unit_from_screen(name, columns[index], header, notes)
        scale, unit = _channel_unit(name, written, notes)
        if not heading.unit and "codes" in header.settings and not used and _is_codes(columns[index]):
            raise InputError(
                f"{path} holds the converter's raw codes for {name}, not volts. "
                "Export it with time and voltage (often called detailed CSV)."
            )
        channels[name] = Channel(name, unit, columns[index] if scale == 1 else columns[index] * scale)
    return list(channels.values())


def _for_each(values: list[str], count: int) -> list[str]:
    """Deal a setting out to the channels, if it is clear whose each value is."""
    if len(set(values)) == 1:
        return values[:1] * count
    return values if len(values) == count else [""] * count


def _repeats_time(path: Path, column: Floats, heading: Heading, reference: Floats) -> bool:
    """Say whether a column is time again, as when each channel has its own."""
    if len(reference) == 0:
        return False
    time = reference[0]
    step = abs(time[-1] - time[0]) / len(time)
    offset = (column - time)[np.isfinite(column)]
    if len(offset) > 1 and (heading.is_time or not heading.name) and np.abs(offset).max() <= step:
        return True
    is_ramp = not heading.name and not heading.unit and np.isfinite(column).all() and _is_even_ramp(column)
    if heading.has_time_unit or heading.name.lower() == "time" or is_ramp:
        raise InputError(f"{path} has two different time columns. Export the channels to separate files.")
    return False


def _is_even_ramp(column: Floats) -> bool:
    steps = np.diff(column)
    return bool(len(steps) > 10 and steps.min() > 0.99 * steps.max() > 0)


def _is_codes(column: Floats) -> bool:
    return bool(column.any() and (column == np.round(column)).all())


def _steps(path: Path, time: Floats, rows: Rows, header: Header, layout: Layout) -> list[Step]:
    if not np.isfinite(time).all():
        row = int(np.argmin(np.isfinite(time))) + 1
        raise InputError(f"{path} has no time in row {row:,} of its table. Mend or remove that row.")
    pieces = runs(time)
    if pieces is None:
        backwards = np.flatnonzero(np.diff(time) < 0)
        fault = f"runs backwards at row {backwards[0] + 2:,} of the table" if len(backwards) else "stands still"
        raise InputError(f"{path}: time {fault}. Export the file again, or sort it by time.")
    steps = [Step(header.step_label, pieces[0])]
    for piece in pieces[1:]:
        remarks = rows.remarks.get(piece.start, [])
        for number, line in remarks:
            if _names_other_channels(line, header, layout):
                raise InputError(f"{path}: another table starts on line {number}. Keep one table in a file.")
        steps.append(Step(next((step_name(line) for _, line in remarks if step_name(line)), ""), piece))
    return steps


def _names_other_channels(line: str, header: Header, layout: Layout) -> bool:
    names = [heading.name for heading in header.headings]
    cells = split_row(line, layout.delimiter)
    return bool(names[0]) and cells[0].startswith(names[0]) and not all(name in line for name in names)


def _channel_unit(name: str, written: str, notes: list[str]) -> tuple[float, str]:
    """Return the factor to an SI unit, and that unit."""
    for unit in ("V", "A", "W"):
        if scale := unit_scale(written, unit):
            return scale, unit
    if written and not re.fullmatch(r"(?i)(ch|c)?\d+", written):
        notes.append(f"{name} is in {written!r}, which is not volts or amperes, and was left as it is.")
        return 1.0, written
    if re.match(r"(?i)i[a-z]?\(|current|.*#branch", name):
        return 1.0, "A"
    if not re.match(r"(?i)v\(", name):
        notes.append("Values with no unit were taken to be in volts.")
    return 1.0, "V"


def _unit_from_screen(name: str, values: Floats, header: Header, notes: list[str]) -> str:
    """Hantek states no unit, and writes volts or millivolts as its firmware has it. Only one fits on the screen."""
    setting = re.match(r"(\d{1,12})\s*\(?([^)]*)", header.setting("voltbase"))
    values = values[np.isfinite(values)]
    if not setting or not len(values):
        return ""
    # Some firmware labels the number `mv/100`, but it is in microvolts there too.
    division = int(setting[1]) * (unit_scale(setting[2], "V") or 1e-6)
    for unit, word, scale in (("V", "volts", 1.0), ("mV", "millivolts", 1e-3)):
        if _MOST_DIVISIONS / 1000 * division < np.ptp(values) * scale <= _MOST_DIVISIONS * division:
            notes.append(
                f"The file gives no unit for {name}. It was taken to be in {word}, "
                f"which fit the screen at {format_quantity(division, 'V')} a division."
            )
            return unit
    return ""
