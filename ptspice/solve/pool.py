"""Where points are computed: in workers on this machine. `cluster` offers the same on Dask."""

import threading
from typing import Protocol

from ptspice.design.fields import whole_number
from ptspice.errors import SimulatorError, SimulatorMissingError
from ptspice.solve.cores import core_count
from ptspice.solve.point import Job, Point, evaluate
from ptspice.solve.rung import Rung
from ptspice.spice.worker import Worker, borrow_worker


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many calls of `run` should be under way at once."""

    @property
    def ngspice_version(self) -> str: ...

    def run(self, job: Job, timeout: float) -> Point:
        """Compute a point, from any thread. One that hangs or crashes ngspice comes back as `failed`."""

    def close(self) -> None:
        """End whatever is still running."""


class LocalPool:
    def __init__(self, size: int | None = None) -> None:
        self.size = core_count() if size is None else whole_number("jobs", size, 1, 1024)
        self._busy: set[Worker] = set()
        self._closed = False
        self._lock = threading.Lock()

    @property
    def ngspice_version(self) -> str:
        with borrow_worker() as worker:
            return worker.ngspice_version

    def run(self, job: Job, timeout: float) -> Point:
        with borrow_worker() as worker:
            with self._lock:
                if self._closed:
                    return failed(job, "The study was stopped.")
                self._busy.add(worker)
            try:
                return worker.call(evaluate, job, timeout=timeout)
            except SimulatorMissingError:
                raise
            except SimulatorError as error:
                return failed(job, str(error))
            finally:
                with self._lock:
                    self._busy.discard(worker)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()


def failed(job: Job, reason: str) -> Point:
    return Point({name: Rung("failed", reason=reason) for name in job.rungs})
