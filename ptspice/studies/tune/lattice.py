"""Theory's figures at any choice, interpolated between nodes that are each worked out once, when first needed.

A search makes thousands of enquiries within a few dozen cells, so this is what makes it quick.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ptspice.studies.spec.figures import Figures
from ptspice.studies.spec.forecast import Forecast
from ptspice.studies.spec.region import OperatingPoint
from ptspice.studies.tune.axes import Axis
from ptspice.studies.tune.knobs import Choice

# Changes of frequency across a cell, in units of k: one to the other mode, and one as near the exceptional point.
_JUMP, _STEEP = 0.5, 0.04
_MOST_NODES = 900  # three times what a smooth case needs
_POSITIVE = ("amplitude", "frequency", "settling_time", "startup_margin", "power")
_SIGNED = ("error", "headroom", "mode_shift")


class Lattice:
    def __init__(
        self,
        biases: Sequence[Axis],
        tuner: Axis | None,
        forecast: Callable[[Choice, OperatingPoint], Forecast],
        sparse: bool,
    ) -> None:
        """`sparse` biases have few nodes, and no bench between them. Figures then follow a power law between nodes."""
        self._biases, self._axes, self._sparse = biases, [*biases, *filter(None, [tuner])], sparse
        self._exact = functools.cache(forecast)

    @property
    def is_overspent(self) -> bool:
        """True once the cost has proved too uneven to interpolate. The search then skips its refinements."""
        return self._exact.cache_info().misses > _MOST_NODES

    def forecast(self, choice: Choice, at: OperatingPoint) -> Forecast:
        nodes = self._nodes(choice, at, self._axes)
        forecasts = [forecast for _, forecast in nodes]
        if any(_spans(board, _JUMP * at.k) for board in zip(*map(_boards, forecasts), strict=True)):
            # The cell holds a change of mode, so its worst node stands for all of it, which keeps a search away.
            worst = max(forecasts, key=lambda f: math.inf if f.figures.error is None else abs(f.figures.error))
            return replace(worst, extremes=tuple(replace(each, mode_shift=1.0) for each in worst.extremes))
        if _spans([forecast.figures for forecast in forecasts], _STEEP * at.k) and not forecasts[0].extremes:
            nodes = self._nodes(choice, at, self._biases if self._sparse else [])
            if _spans([forecast.figures for _, forecast in nodes], _JUMP * at.k):
                return max(nodes, key=lambda node: node[0])[1]
        if len(nodes) == 1:
            return nodes[0][1]
        weights = [weight for weight, _ in nodes]
        figures = [self._blend(weights, board) for board in zip(*(_boards(f) for _, f in nodes), strict=True)]
        rivals = [forecast.rival_error for _, forecast in nodes if forecast.rival_error is not None]
        return Forecast(figures[0], max(rivals, key=abs, default=None), tuple(figures[1:]))

    def _nodes(self, choice: Choice, at: OperatingPoint, axes: Sequence[Axis]) -> list[tuple[float, Forecast]]:
        nodes = []
        for corner in itertools.product(*(axis.around(choice[axis.key], self._sparse) for axis in axes)):
            if (weight := math.prod(share for share, _ in corner)) > 1e-6:
                values = {axis.key: value for axis, (_, value) in zip(axes, corner, strict=True)}
                nodes.append((weight, self._exact(Choice({**choice, **values}), at)))
        return nodes

    def _blend(self, weights: Sequence[float], nodes: Sequence[Figures]) -> Figures:
        def mean(values: Sequence[float]) -> float:
            return sum(weight * value for weight, value in zip(weights, values, strict=True)) / sum(weights)

        blended = {}
        for name in _POSITIVE + _SIGNED:
            if None not in (values := [getattr(node, name) for node in nodes]):
                geometric = self._sparse and name in _POSITIVE and min(values) > 0
                blended[name] = math.exp(mean([*map(math.log, values)])) if geometric else mean(values)
        return replace(nodes[0], **blended)  # type: ignore[arg-type]


def _boards(forecast: Forecast) -> tuple[Figures, ...]:
    return forecast.figures, *forecast.extremes


def _spans(nodes: Sequence[Figures], change: float) -> bool:
    """Whether the frequency changes by that share between the nodes, or one of them has none."""
    frequencies = [node.frequency or 0.0 for node in nodes]
    return min(frequencies) <= (1 - change) * max(frequencies)
