"""Many calls of one function, shared among this machine's workers."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from ptspice.solve.cores import core_count
from ptspice.spice.worker import borrow_worker

T = TypeVar("T")


def map_in_workers(
    function: Callable[..., T], *arguments: Iterable[Any], workers: int | None, timeout: float
) -> Iterator[T]:
    """Like the built-in `map`, with each call made in a worker. `timeout` is for one call."""

    def call(*values: Any) -> T:
        with borrow_worker() as worker:
            return worker.call(function, *values, timeout=timeout)

    threads = ThreadPoolExecutor(workers or core_count())
    try:
        yield from threads.map(call, *arguments)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
