"""The edge of a condition that has no smooth function behind it."""

from collections.abc import Callable


def edge_of(holds: Callable[[float], bool], inside: float, outside: float, halvings: int) -> float:
    """Where `holds`, which is true at `inside`, stops being so on the way to `outside`."""
    for _ in range(halvings):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return float(inside + outside) / 2
