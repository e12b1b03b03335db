"""The way in: read a capture of any kind, and measure one waveform of it."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptspice.arrays import Floats
from ptspice.errors import InputError
from ptspice.files.captures.export import read_export
from ptspice.files.captures.raw import is_raw, read_raw
from ptspice.files.captures.recording import Recording, Waveform
from ptspice.files.text import check_file, detect_encoding
from ptspice.signals.measure import Measurement, measure

MAX_BYTES = 2_000_000_000
_SNIFFED_BYTES = 1 << 20
_FEW_CYCLES = 10
# Instruments' own formats are not read, but are named in the refusal.
_BINARY_FORMATS = {
    "Tektronix": rb"\A.{0,4}:WFM(?:#\d|P|O)|\A[^\n]{0,2000};:?CURVE? #[1-9]",
    "LeCroy": rb"\A.{0,50}WAVEDESC\0",
    "Keysight": rb"\AAG\d\d.{0,8}\0",
    "Rigol": rb"\A(?:RG\d\d|\xa5\xa5).{0,8}\0",
}


class MeasuredCapture(NamedTuple):
    waveform: Waveform
    measurement: Measurement
    notes: tuple[str, ...]
    """Sentences for the user, on whatever was inferred, repaired, chosen or found doubtful."""


def read_capture(path: str | Path) -> Recording:
    """Read an oscilloscope's export, a plain table or a simulator's raw file, or raise InputError."""
    path = Path(path)
    check_file(path, "capture", MAX_BYTES)
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    for maker, signature in _BINARY_FORMATS.items():
        if re.match(signature, start, re.S | re.I):
            raise InputError(f"{path} is a binary {maker} file. Export the waveform as CSV.")
    # Only the first bytes of a raw file are sure to be text.
    encoding = detect_encoding(start[:64])
    try:
        if is_raw(start[:8192].decode(encoding, errors="replace").replace("\r", "\n")):
            return read_raw(path, encoding)
        if not start.strip():
            raise InputError(f"The capture {path} is empty. Export the waveform again.")
        with np.errstate(invalid="ignore", over="ignore"):  # cells that are over range read as infinite
            return read_export(path, detect_encoding(start))
    except MemoryError:
        raise InputError(f"The capture {path} does not fit in memory. Export fewer samples or channels.") from None


def measure_capture(path: str | Path, channel: str | None = None, step: int | str | None = None) -> MeasuredCapture:
    """Measure one waveform of a file. `Recording.waveform` says how `channel` and `step` choose it."""
    waveform = read_capture(path).waveform(channel, step)
    if over := np.count_nonzero(np.isinf(waveform.values)):
        reason = f"{waveform.name} is over range in {over:,} samples. Capture it again on a wider range."
        return MeasuredCapture(waveform, Measurement("failed", reason), waveform.notes)
    measurement, notes = measure(waveform.time, waveform.values), waveform.notes
    if measurement.status == "settled" and _has_flat_peaks(waveform.values):
        notes += (f"{waveform.name} has flat peaks. If the instrument clipped them, the amplitude reads low.",)
    if measurement.frequency and (cycles := measurement.frequency * np.ptp(waveform.time)) < _FEW_CYCLES:
        notes += (f"The record holds only {cycles:.1f} cycles, so a slow change or beat could go unseen.",)
    return MeasuredCapture(waveform, measurement, notes)


def _has_flat_peaks(values: Floats) -> bool:
    """Say whether samples pile up at an extreme. A sine spends under a fifth of its time in its top 5%."""
    low, high = values.min(), values.max()
    for extreme in (low, high):
        at, near = np.mean(values == extreme), np.mean(np.abs(values - extreme) < 0.05 * (high - low))
        if at > 0.05 and near > 0.18 and at > 0.55 * near and len(np.unique(values[:10_000])) > 20:
            return True
    return False
