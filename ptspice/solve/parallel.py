"""Many calls of one function, shared among this machine's workers."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from ptspice.spice.worker import in_worker

T = TypeVar("T")


def map_in_workers(
    function: Callable[..., T], *arguments: Iterable[Any], workers: int | None, timeout: float
) -> Iterator[T]:
    """Like the built-in `map`, with each call made in a worker. `timeout` is for one call."""
    threads = ThreadPoolExecutor(workers or core_count())
    try:
        yield from threads.map(functools.partial(in_worker, function, timeout=timeout), *arguments)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def core_count(root: Path = Path("/")) -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([visible, *map(math.ceil, _quotas(root))])


def _quotas(root: Path) -> Iterator[float]:
    """The CPU quota, in cores, of each control group that this process is in, in cgroup version 2 or 1."""
    for folder in _groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # no quota is written "max", or -1
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0 and period > 0:
                    yield quota / period


def _groups(root: Path) -> Iterator[Path]:
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                mount, group = root / "sys/fs/cgroup" / ("cpu" if controllers else ""), Path(name.lstrip("/"))
                yield from (mount / level for level in (group, *group.parents))
