"""The value at which a time-varying source comes to rest.

A kick or a supply ramp only starts the circuit, which ptspice does itself. A source that keeps moving would make
the reader a driven circuit, which has no free oscillation to measure.
"""

import math
from collections.abc import Callable
from itertools import pairwise

from ptspice.circuit.translate.instance import Instance
from ptspice.circuit.translate.syntax import ModelFault, split_words

# After this many time constants under 1% is left.
_DECAYED = 5.0


class KeepsDriving(ModelFault):
    def __init__(self, what: str) -> None:
        super().__init__(f"{what} keeps driving the circuit")


def resting_value(instance: Instance, shape: str, arguments: str, named: dict[str, str]) -> float:
    conditions = instance.circuit.conditions
    if conditions.stop_time is None:
        raise ModelFault(f"a {shape.upper()} source would drive the circuit, and is no part of a transistor")
    words = split_words(arguments)
    rest = None
    if shape == "pwl":
        rest = _piecewise(instance, words, named, conditions.stop_time)
    elif shape in _SHAPES:
        numbers = [instance.number(word) for word in words]
        if len(numbers) < 2:
            raise ModelFault(f"{shape.upper()} needs at least two values")
        if shape == "exp" and conditions.ltspice and len(numbers) < 5:
            numbers += [0.0] * (4 - len(numbers)) + [math.inf]  # LTspice then leaves out the fall
        rest = _SHAPES[shape](conditions.stop_time, *numbers[:8])
    if rest is None:
        raise KeepsDriving(f"the {shape.upper()} source {instance.circuit.origin}")
    return rest


def _pulse(stop: float, low: float, high: float, *timing: float) -> float | None:
    delay, rise, fall, width, period, count = [*timing, *[0.0] * 6][:6]
    if low == high or delay >= stop:
        return low
    if period and _before(delay + period, stop) and count != 1:
        return low if count and not _before(stop, delay + count * period) else None
    if _before(stop, delay + rise):
        return None
    # SPICE takes a width of zero for the whole run.
    if not width or not _before(delay + rise + width, stop):
        return high
    return None if _before(stop, delay + rise + width + fall) else low


def _sine(stop: float, offset: float, amplitude: float, *timing: float) -> float | None:
    frequency, delay, damping, phase, count = [*timing, *[0.0] * 5][:5]
    if not amplitude or delay >= stop or (count and frequency and delay + count / frequency <= stop):
        return offset + amplitude * math.sin(math.radians(phase))
    return offset if damping * (stop - delay) >= _DECAYED else None


def _exponential(stop: float, first: float, second: float, *timing: float) -> float | None:
    rise_delay, rise, fall_delay, fall = [*timing, *[0.0] * 4][:4]
    if first == second or rise_delay >= stop:
        return first
    if fall_delay >= stop:
        return second if stop - rise_delay >= _DECAYED * rise else None
    return first if stop - max(fall_delay, rise_delay) >= _DECAYED * max(rise, fall) else None


def _piecewise(instance: Instance, words: list[str], named: dict[str, str], stop: float) -> float | None:
    if "file" in named or (len(words) == 1 and "." in words[0]):
        raise ModelFault("a PWL source cannot take its points from a file")
    if "repeat" in words or ("r" in named and instance.number(named["r"]) >= 0):
        return None
    if not words or len(words) % 2:
        raise ModelFault("PWL needs pairs of a time and a value")
    delay = instance.number(named.get("td", "0"))
    points: list[tuple[float, float]] = []
    for time, value in zip(words[::2], words[1::2], strict=True):
        # LTspice counts +1n from the point before.
        start = points[-1][0] if points and time.startswith("+") else delay
        points.append((start + instance.number(time), instance.number(value)))
    if stop <= points[0][0]:
        return points[0][1]
    for (start, before), (end, after) in pairwise(points):
        if _before(stop, end):
            return before if before == after or not _before(start, stop) else None
    return points[-1][1]


def _before(a: float, b: float) -> bool:
    return a < b * (1 - 1e-9)


_SHAPES: dict[str, Callable[..., float | None]] = {"pulse": _pulse, "sin": _sine, "sine": _sine, "exp": _exponential}
