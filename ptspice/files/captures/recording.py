"""A capture as it was read, and the choice of one waveform from it."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from ptspice.arrays import Floats
from ptspice.errors import InputError
from ptspice.wording import first_few

MAX_SAMPLES = 50_000_000
"""In one channel. Measuring takes about 150 bytes of memory for each."""

_MOST_LISTED = 40
_MOST_STEPS = 100_000


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    values: Floats
    """NaN where the file has no value, and infinite where the instrument was over range."""


@dataclass(frozen=True)
class Step:
    """One run of a stepped simulation, or one segment of a scope's memory."""

    label: str
    samples: slice


@dataclass(frozen=True)
class Waveform:
    name: str
    unit: str
    time: Floats
    values: Floats
    step: int
    """Counted from 1."""
    notes: tuple[str, ...]
    """Whatever was inferred, repaired or chosen on the way from the file."""


@dataclass(frozen=True)
class Recording:
    """All that a file holds, in SI units. The steps lie end to end in `time` and in each channel."""

    path: Path
    time: Floats
    channels: tuple[Channel, ...]
    steps: tuple[Step, ...]
    notes: tuple[str, ...]

    def waveform(self, channel: str | None = None, step: int | str | None = None) -> Waveform:
        """Choose a channel, or a difference such as `V(p)-V(n)`, and a step by its number from 1 or its label."""
        notes = list(self.notes)
        chosen = self._default_channel() if channel is None else self._channel(channel)
        if channel is None and len(self.channels) > 1:
            notes.append(f"No channel was named, so {chosen.name} was taken. The file has {self._channel_list()}.")
        number = 1 if step is None else self._step_number(step)
        if step is None and len(self.steps) > 1:
            notes.append(f"No step was named, so the first was taken. The file has {self._step_list()}.")
        samples = self.steps[number - 1].samples
        time, values = self.time[samples], chosen.values[samples]
        if (empty := np.isnan(values)).any():
            time, values = time[~empty], values[~empty]
            notes.append(f"{chosen.name} has no value in {empty.sum():,} of {len(empty):,} rows, which were left out.")
        return Waveform(chosen.name, chosen.unit, time, values, number, tuple(notes))

    def _default_channel(self) -> Channel:
        if self._find("V(p)") and self._find("V(n)"):
            return self._channel("V(p)-V(n)")
        return next((channel for channel in self.channels if channel.unit == "V"), self.channels[0])

    def _channel(self, name: str) -> Channel:
        if found := self._find(name):
            return found
        text = re.sub(r"(?i)^\s*v\(([^,()]+),([^,()]+)\)\s*$", r"V(\1)-V(\2)", name).replace("−", "-")
        for minus in re.finditer("-", text):
            first, second = self._find(text[: minus.start()]), self._find(text[minus.end() :])
            if first and second:
                if first.unit != second.unit:
                    raise InputError(
                        f"{first.name} is in {first.unit} and {second.name} in {second.unit}, so they have no "
                        "difference. Choose two channels of one kind."
                    )
                with np.errstate(invalid="ignore", over="ignore"):
                    values = first.values - second.values
                values[np.isinf(first.values) | np.isinf(second.values)] = np.inf
                return Channel(f"{first.name}-{second.name}", first.unit, values)
        raise InputError(
            f"{self.path} has no channel {name!r}. Choose from {self._channel_list()}, or join two with a minus sign."
        )

    def _find(self, name: str) -> Channel | None:
        for spelling in (str.strip, str.casefold, _short_name):
            matches = [channel for channel in self.channels if spelling(channel.name) == spelling(name)]
            if len(matches) == 1:
                return matches[0]
        matches = [channel for channel in self.channels if _short_name(name) in _aliases(channel.name)]
        return matches[0] if len(matches) == 1 else None

    def _step_number(self, step: int | str) -> int:
        wanted = str(step).strip().casefold()
        for number, candidate in enumerate(self.steps, 1):
            if wanted in (str(number), candidate.label.casefold()):
                return number
        raise InputError(f"{self.path} has no step {step!r}. Choose from {self._step_list()}.")

    def _channel_list(self) -> str:
        return first_few((channel.name for channel in self.channels), _MOST_LISTED)

    def _step_list(self) -> str:
        steps = [f"{number} ({step.label})" if step.label else str(number) for number, step in enumerate(self.steps, 1)]
        return f"step{'s' if len(steps) > 1 else ''} {first_few(steps, _MOST_LISTED)}"


def check_length(path: Path, samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{path} holds about {samples:,.0f} samples, past the limit of {MAX_SAMPLES:,}. "
            "Export a shorter stretch: a few hundred cycles are plenty."
        )


def runs(time: Floats) -> list[slice] | None:
    """Cut wherever time starts afresh. Return None if it runs backwards in any other way, or stands still."""
    starts = np.flatnonzero(time[1:] < time[:-1]) + 1
    if len(starts) > _MOST_STEPS:
        return None
    edges = [0, *starts.tolist(), len(time)]
    span = time[edges[1] - 1] - time[0]
    if (np.abs(time[starts] - time[0]) > 0.05 * span).any():
        return None
    pieces = [slice(start, stop) for start, stop in pairwise(edges)]
    return pieces if all(time[piece.stop - 1] > time[piece.start] for piece in pieces) else None


def _short_name(name: str) -> str:
    """Reduce CH1, C1 and Channel 1 to 1, and V(out) to out."""
    short = "".join(name.casefold().split())
    match = re.fullmatch(r"v\((.+)\)|(?:channel|kanal|canal|chan|ch|c(?=\d))_?(\d+|[a-h])", short)
    return (match[1] or match[2]) if match else short


def _aliases(name: str) -> list[str]:
    """The short names in a long one: `Channel A (Input 1)` is A and Input 1, and `CH2: tank` is 2 and tank."""
    parts = re.split(r"\s[(\[]|:\s*", name)
    first = re.match(r"(?i)(?:channel|kanal|canal|chan|ch|c(?=\d)) ?(?:\d+|[a-h])(?=[ _][^-+*/])", name)
    return [_short_name(part.rstrip(")] ")) for part in [*parts, *([first[0]] if first else [])] if part != name]
