"""Many points at once. Each is stored as it finishes, and one that is already stored is not run again."""

import contextlib
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

from ptspice.files.cache import CacheEntry
from ptspice.solve.pool import LocalPool, Pool
from ptspice.solve.solution import Job, Solution
from ptspice.spice.model_check import check_model

Progress = Callable[[int, int], None]
"""Called with the number of points done, and their total."""
_LARGEST_SHARE = 16


@dataclass(frozen=True)
class Batch:
    points: list[Solution]
    """In the order of the jobs."""
    reused: int
    ngspice_version: str


@dataclass(frozen=True)
class Runner:
    timeout: float
    workers: int | None = None
    scheduler: object = None
    """A Dask address, cluster or Client."""
    fresh: bool = False
    """Run stored points again."""
    progress: Progress | None = None

    def run(self, jobs: Sequence[Job], chain: int = 1) -> Batch:
        """Run `jobs`. Within each run of `chain` jobs, each starts from the state in which the one before ended."""
        if self.scheduler is None:
            # Or a wrong pin order would show only as a grid of dead points.
            for part, reader in {job.circuit.transistor: job.circuit.reader for job in reversed(jobs)}.items():
                if part:
                    check_model(part, reader.I_tail / 2, reader.temperature, reader.V_dd)
        with contextlib.closing(self._pool()) as pool:
            version = pool.ngspice_version
            schedule = _Schedule(jobs, chain, version, self)
            schedule.complete(pool)
        return Batch([schedule.done[index] for index in range(len(jobs))], schedule.reused, version)

    def _pool(self) -> Pool:
        if self.scheduler is None:
            return LocalPool(self.workers)
        from ptspice.solve.cluster import DaskPool

        return DaskPool(self.scheduler)


class _Schedule:
    """Hands out jobs and takes in points, all on the caller's thread."""

    def __init__(self, jobs: Sequence[Job], chain: int, ngspice_version: str, runner: Runner) -> None:
        self._jobs, self._chain, self._version, self._runner = jobs, chain, ngspice_version, runner
        self._ready = list(reversed(range(0, len(jobs), chain)))
        self.done: dict[int, Solution] = {}
        self.reused = 0

    def complete(self, pool: Pool) -> None:
        finished: queue.SimpleQueue[tuple[int, Job, Solution] | Future[None]] = queue.SimpleQueue()

        def compute(share: dict[int, Job]) -> None:
            points = pool.run_each([*share.values()], self._runner.timeout)
            for point, (index, job) in zip(points, share.items(), strict=True):
                finished.put((index, job, point))

        threads, running = ThreadPoolExecutor(pool.size), 0
        try:
            while True:
                while running < 2 * pool.size and (share := dict(self._unstored(self._share_size(pool)))):
                    threads.submit(compute, share).add_done_callback(finished.put)
                    running += 1
                if not running:
                    return
                if isinstance(news := finished.get(), Future):
                    news.result()
                    running -= 1
                else:
                    self._keep(*news)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _share_size(self, pool: Pool) -> int:
        """Many points at a time keep a worker busy. Fewer towards the end let the workers finish together."""
        return min(max(len(self._ready) // (4 * pool.size), 1), _LARGEST_SHARE)

    def _entry(self, job: Job) -> CacheEntry[Solution]:
        return CacheEntry("points", (self._version, job))

    def _keep(self, index: int, job: Job, point: Solution) -> None:
        # A failure may be the machine's, so the next run tries the point again.
        if point.status != "failed":
            self._entry(job).write(replace(point, plan=None, trace=None))
        self._record(index, point)

    def _unstored(self, count: int) -> Iterator[tuple[int, Job]]:
        while count and self._ready:
            index = self._ready.pop()
            job = self._jobs[index]
            if index % self._chain and (before := self.done[index - 1]).status not in ("no-oscillation", "failed"):
                job = replace(job, carry=before.end)
            if not self._runner.fresh and (point := self._entry(job).read()):
                self.reused += 1
                self._record(index, point)
            else:
                count -= 1
                yield index, job

    def _record(self, index: int, point: Solution) -> None:
        self.done[index] = point if self._chain > 1 else replace(point, end=None)
        if (index + 1) % self._chain:
            self._ready.append(index + 1)
        if self._runner.progress:
            self._runner.progress(len(self.done), len(self._jobs))
