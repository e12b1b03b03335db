"""A search along one value."""

import functools
from collections.abc import Callable, Iterable


def minimise(
    cost: Callable[[float], float], first: Iterable[float], tidy: Callable[[float], float], extend: bool = False
) -> float:
    """The cheapest of the values that `tidy` returns: try `first`, then halve the gaps beside the best so far.

    SciPy's minimisers do not fit, since the cost has steps and the values lie on a lattice. With `extend`, a best
    value at either end is searched beyond.
    """
    cost = functools.cache(cost)
    tried = {tidy(value) for value in first}
    while True:
        values = sorted(tried)
        best = min(values, key=cost)
        place = values.index(best)
        sides = sorted(values[max(place - 1, 0) : place + 2], key=lambda value: -abs(value - best))
        trials = [(best + side) / 2 for side in sides]
        if extend and place in (0, len(values) - 1):
            trials.insert(0, best + 2 * (best - sides[0]))
        fresh = [value for value in map(tidy, trials) if value not in tried]
        if not fresh:
            return best
        tried.add(fresh[0])
