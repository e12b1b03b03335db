"""The value at which a time-varying source comes to rest, and the way it gets there.

A kick or a supply ramp only starts the circuit, which ptspice does itself. A source that keeps moving would make
the reader a driven circuit, which has no free oscillation to measure.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from ptspice.circuit.flat_netlist import Component
from ptspice.circuit.translate.algebra import number_text
from ptspice.circuit.translate.flat_part import Conditions
from ptspice.circuit.translate.instance import Instance
from ptspice.circuit.translate.statements import Dialect
from ptspice.circuit.translate.syntax import ModelFault, split_words

Rest = tuple[float, str]
"""The last value, and a waveform that ends there whatever the length of the run. It is empty if nothing moves."""

# After this many time constants under 1% is left.
_DECAYED = 5.0
_MAX_CYCLES = 1000
_POINTS_PER_CYCLE = 16
_NEVER = 1e9


def keeps_driving(what: str) -> ModelFault:
    remedy = "ptspice measures a reader that oscillates by itself. Remove the source, or give it a DC value."
    return ModelFault(f"{what} keeps driving the circuit", remedy)


def come_to_rest(instance: Instance, shape: str, arguments: str, named: dict[str, str], scale: float) -> Rest:
    """`scale` is the source's m=."""
    run = instance.circuit.conditions
    if not run.source.is_netlist:
        raise ModelFault(f"a {shape.upper()} source would drive the circuit, and is no part of a transistor")
    words = split_words(arguments)
    rest = None
    if shape == "pwl":
        if "repeat" not in words and not ("r" in named and instance.number(named["r"]) >= 0):
            rest = _piecewise(run, [(time, scale * value) for time, value in _points(instance, words, named)])
    elif function := {"pulse": _pulse, "sin": _sine, "sine": _sine, "exp": _exponential}.get(shape):
        numbers = [instance.number(word) for word in words]
        if len(numbers) < 2:
            raise ModelFault(f"{shape.upper()} needs at least two values")
        rest = function(run, scale * numbers[0], scale * numbers[1], [*numbers[2:], *[0.0] * 6])
    if rest is None:
        raise keeps_driving(f"the {shape.upper()} source {instance.circuit.origin}")
    return rest


def waveform(shape: str, numbers: Iterable[float]) -> str:
    return f"{shape}({' '.join(map(number_text, numbers))})"


def with_value(part: Component, new: float) -> Component:
    """A source's waveform follows its last value: in proportion, or by a shift if it ended at zero."""
    if not part.ramp:
        return replace(part, value=new)
    shape, *words = split_words(part.ramp)
    numbers = [float(word) for word in words]
    for index in range(1, len(numbers), 2) if shape == "pwl" else (0, 1):
        is_amplitude = (shape, index) == ("sin", 1)
        numbers[index] = numbers[index] * new / part.value if part.value else numbers[index] + new * (not is_amplitude)
    return replace(part, value=new, ramp=waveform(shape, numbers))


def _pulse(run: Conditions, low: float, high: float, timing: list[float]) -> Rest | None:
    delay, rise, fall, width, period, count = timing[:6]
    # SPICE takes an edge of zero for one time step, and a width of zero for the whole run.
    rise, fall, width = rise or run.time_step, fall or run.time_step, width or run.stop_time
    repeats = period > 0 and low != high and _before(delay + period, run.stop_time)
    if repeats and not 0 < count <= _MAX_CYCLES:
        return None
    corners = [(0, low), (rise, high), (rise + width, high), (rise + width + fall, low)]
    starts = [delay + cycle * period for cycle in range(math.ceil(count) if repeats else 1)]
    if not _before(starts[-1], run.stop_time) and repeats:
        return None
    return _piecewise(run, [(start + time, value) for start in starts for time, value in corners])


def _sine(run: Conditions, offset: float, amplitude: float, timing: list[float]) -> Rest | None:
    frequency, delay, damping, phase, count = timing[:5]

    def at(time: float) -> float:
        return offset + amplitude * math.exp(-damping * time) * math.sin(math.tau * (frequency * time + phase / 360))

    if not amplitude or delay >= run.stop_time:
        return at(0), ""
    if 0 < count <= _MAX_CYCLES and frequency > 0 and damping >= 0 and delay + count / frequency <= run.stop_time:
        # Only LTspice counts cycles.
        times = [step / _POINTS_PER_CYCLE / frequency for step in range(int(count * _POINTS_PER_CYCLE) + 1)]
        return _piecewise(run, [(delay + time, round(at(time), 12)) for time in times])
    if damping * (run.stop_time - delay) < _DECAYED:
        return None
    return offset, waveform("sin", (offset, amplitude, frequency or 1 / run.stop_time, delay, damping, phase))


def _exponential(run: Conditions, first: float, second: float, timing: list[float]) -> Rest | None:
    rise_delay, rise, fall_delay, fall = timing[:4]
    rise_delay, rise, fall = (each or run.time_step for each in (rise_delay, rise, fall))
    fall_delay = fall_delay or (_NEVER if run.source.dialect is Dialect.LTSPICE else rise_delay + run.time_step)
    if first == second or rise_delay >= run.stop_time:
        return first, ""
    if fall_delay >= run.stop_time:
        last, fall_delay, settled = second, _NEVER, rise_delay + _DECAYED * rise
    else:
        last, settled = first, max(fall_delay, rise_delay) + _DECAYED * max(rise, fall)
    text = waveform("exp", (first, second, rise_delay, rise, fall_delay, fall))
    return (last, text) if settled <= run.stop_time else None


def _points(instance: Instance, words: list[str], named: dict[str, str]) -> list[tuple[float, float]]:
    if "file" in named or (len(words) == 1 and "." in words[0]):
        raise ModelFault("a PWL source cannot take its points from a file")
    if not words or len(words) % 2:
        raise ModelFault("PWL needs pairs of a time and a value")
    delay = instance.number(named.get("td", "0"))
    points: list[tuple[float, float]] = []
    for time, value in zip(words[::2], words[1::2], strict=True):
        # LTspice counts +1n from the point before.
        start = points[-1][0] if points and time.startswith("+") else delay
        points.append((start + instance.number(time), instance.number(value)))
    return points


def _piecewise(run: Conditions, points: list[tuple[float, float]]) -> Rest | None:
    """Cut the waveform off at the end of the run, where it must be level."""
    within = [point for point in points if not _before(run.stop_time, point[0])] or points[:1]
    time, last = within[-1]
    if len(within) < len(points) and _before(time, run.stop_time) and points[len(within)][1] != last:
        return None
    while len(within) > 1 and within[-2][1] == last:
        within.pop()
    return last, waveform("pwl", (number for point in within for number in point)) if len(within) > 1 else ""


def _before(a: float, b: float) -> bool:
    return a < b * (1 - 1e-9)
