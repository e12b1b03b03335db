"""Progress on stderr: a bar on a terminal, and plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

import click

_LOG_SECONDS = 30.0


@contextlib.contextmanager
def progress(noun: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with the number done and the total."""
    if not sys.stderr.isatty():
        yield _Log(noun)
        return
    from tqdm import tqdm

    with tqdm(unit=f" {noun}", leave=False, dynamic_ncols=True) as bar:

        def update(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield update


class _Log:
    """A line at every tenth of the work, and at least every half minute."""

    def __init__(self, noun: str) -> None:
        self._noun, self._tenth = noun, 0
        self._began = self._last = time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        now, tenth = time.monotonic(), 10 * done // total
        if tenth != self._tenth or now - self._last > _LOG_SECONDS:
            click.echo(f"{done}/{total} {self._noun}, {now - self._began:.1f} s", err=True)
            self._tenth, self._last = tenth, now
