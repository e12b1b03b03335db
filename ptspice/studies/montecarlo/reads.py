"""Calibrating and reading many boards. `readout` takes about as long as SPICE does, so the workers share it."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from ptspice.solve.cores import core_count
from ptspice.solve.runner import Runner
from ptspice.spice.worker import borrow_worker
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
    if reading.prior is None or len(boards) <= _FEW_BOARDS:
        yield from _read(reading, boards, known)
        return

    def in_worker(first: int) -> list[list[Figures]]:
        with borrow_worker() as worker:
            return worker.call(_read, reading, boards[first : first + _BOARDS_A_CALL], known, timeout=runner.timeout)

    threads = ThreadPoolExecutor(runner.workers or core_count())
    try:
        for some in threads.map(in_worker, range(0, len(boards), _BOARDS_A_CALL)):
            yield from some
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _read(reading: Reading, boards: Sequence[Sequence[Measured]], known: int) -> list[list[Figures]]:
    found = []
    for runs in boards:
        read = reading.calibrated(known_readings([with_noise(each.run, each.noise) for each in runs[:known]]))
        found.append([with_error(each.run, read, each.R2, each.noise) for each in runs[known:]])
    return found
