"""Calibrating and reading many boards. `readout` takes about as long as SPICE does, so the workers share it."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ptspice.solve.parallel import map_in_workers
from ptspice.solve.runner import Runner
from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.reading import Reading, known_readings, with_error, with_noise

_FEW_BOARDS = 20  # not worth the workers' imports
_BOARDS_A_CALL = 5


class Measured(NamedTuple):
    """One run of a board."""

    run: Figures
    R2: float
    """The sensor's true value, with which the reading is compared afterwards."""
    noise: Sequence[float]


def read_boards(
    reading: Reading, boards: Sequence[Sequence[Measured]], known: int, runner: Runner
) -> Iterator[list[Figures]]:
    """Each board's first `known` runs calibrate it. Its others come back with their errors."""
    read = functools.partial(_read, reading, known)
    if reading.prior is None or len(boards) <= _FEW_BOARDS:
        yield from read(boards)
        return
    batches = (boards[first : first + _BOARDS_A_CALL] for first in range(0, len(boards), _BOARDS_A_CALL))
    for some in map_in_workers(read, batches, workers=runner.workers, timeout=runner.timeout):
        yield from some


def _read(reading: Reading, known: int, boards: Sequence[Sequence[Measured]]) -> list[list[Figures]]:
    found = []
    for runs in boards:
        read = reading.calibrated(known_readings([with_noise(each.run, each.noise) for each in runs[:known]]))
        found.append([with_error(each.run, read, each.R2, each.noise) for each in runs[known:]])
    return found
