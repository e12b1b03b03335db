"""What a notebook shows that a script does not."""

import sys
from collections.abc import Callable
from typing import Any


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def notebook_progress(noun: str) -> Callable[[int, int], None] | None:
    """In a notebook, a progress bar to call with the number done and the total. It appears at the first call."""
    if not in_notebook():
        return None
    from tqdm import tqdm  # the text bar, which needs no widgets

    bar: Any = None

    def update(done: int, total: int) -> None:
        nonlocal bar
        if bar is None:
            bar = tqdm(total=total, unit=f" {noun}", file=sys.stdout)
        bar.total = total
        bar.update(done - bar.n)
        if done == total:
            bar.close()
            bar = None

    return update
