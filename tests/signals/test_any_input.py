"""Any input gives a value or our own error."""

import math
from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ptspice.errors import InputError
from ptspice.files.captures.read import measure_capture
from ptspice.signals.measure import measure

seeded = settings(derandomize=True, deadline=None, max_examples=200)

WORDS = ["time", "X", "CH1", "(ms)", "Volt", "Increment", "Sample Interval", "Source", "Step Information:", "#", '"']
NUMBERS = ["0", "1", "2", "-1", "0.5", "1,5", "1e-9", "1e999", "1e-320", "3e37", "nan", "∞", ""]
cells = st.sampled_from(WORDS + 3 * NUMBERS) | st.text(max_size=3)
WAVE = [f"{math.sin(i):.3f}" for i in range(40)]
RAW = "Title: t\nPlotname: Transient Analysis\nFlags: real\nNo. Variables: 2\nNo. Points: 40\n"
RAW += "Variables:\n\t0\ttime\ttime\n\t1\tv(p)\tvoltage\n"
VALID = [
    ("Time,CH1\n(ms),(V)\n" + "".join(f"{i / 10},{v}\n" for i, v in enumerate(WAVE))).encode(),
    ("X,CH1,Start,Increment\nSequence,Volt,0,1e-9\n" + "".join(f"{i},{v},\n" for i, v in enumerate(WAVE))).encode(),
    (RAW + "Values:\n" + "".join(f"{i}\t{i}e-9\n\t{v}\n" for i, v in enumerate(WAVE))).encode(),
    (RAW + "Binary:\n").encode() + np.array([[i * 1e-9, float(v)] for i, v in enumerate(WAVE)]).tobytes(),
]


def check(measurement):
    numbers = [measurement.amplitude, measurement.frequency, measurement.distortion, measurement.settling_time]
    if measurement.status == "settled":
        assert all(math.isfinite(number) and number >= 0 for number in numbers)
    else:
        assert measurement.reason
        assert numbers == [None] * 4


def check_file(folder, content):
    path = folder.getbasetemp() / "any-capture"
    path.write_bytes(content)
    with suppress(InputError):
        check(measure_capture(path).measurement)


@seeded
@given(st.binary(max_size=200))
def test_any_bytes(tmp_path_factory, content):
    check_file(tmp_path_factory, content)


@seeded
@given(st.lists(st.lists(cells, max_size=4), max_size=8), st.sampled_from(",;\t "))
def test_any_table(tmp_path_factory, rows, delimiter):
    check_file(tmp_path_factory, "\n".join(map(delimiter.join, rows)).encode())


@seeded
@given(st.sampled_from(VALID), st.lists(st.tuples(st.integers(0, 400), st.integers(0, 8), cells), max_size=3))
def test_any_damage(tmp_path_factory, content, edits):
    for at, length, cell in edits:
        content = content[:at] + cell.encode() + content[at + length :]
    check_file(tmp_path_factory, content)


@seeded
@given(st.lists(st.tuples(st.floats(0, 1e6), st.floats(-1e30, 1e30)), max_size=60), st.integers(1, 12))
def test_any_waveform(samples, repeats):
    steps, values = np.tile(np.reshape(samples, (-1, 2)), (repeats, 1)).T
    check(measure(np.cumsum(steps), values))
