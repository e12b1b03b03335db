"""One known waveform, written out in each instrument's layout."""

import re
import tracemalloc

import numpy as np
import pytest

from ptspice.errors import InputError
from ptspice.files.captures.read import measure_capture, read_capture

STEP, START, FREQUENCY = 4e-9, -1.2e-6, 6.4e6
TIME = START + STEP * np.arange(600)
A = 0.6 * np.sin(2 * np.pi * FREQUENCY * TIME + 1)
B = 0.25 * np.cos(2 * np.pi * FREQUENCY * TIME)


def rows(pattern, side=(), blank=""):
    lines = []
    for i, (t, a, b) in enumerate(zip(TIME, A, B, strict=True)):
        left = side[i] if i < len(side) else blank
        numbers = {"t": t, "a": a, "b": b, "us": t * 1e6, "mv": a * 1e3}
        texts = {key: f"{value:.7e}" if key == "t" else f"{value:.6f}" for key, value in numbers.items()}
        lines.append(pattern.format(i=i, late=i + 22, side=left, **texts) + "\n")
    return "".join(lines)


def commas(text):
    return text.replace(".", ",")


TEK_SIDE = [
    "Record Length,6.0e+02",
    "Sample Interval,4.0e-09",
    "Trigger Point,300",
    ",",
    "Source,CH@",
    "Vertical Units,V",
]
TEK_QUOTED = ['"Record Length",600,"Points"', '"Sample Interval",4e-09,s', '"Trigger Time",0.0,s', '"",,']
LECROY = (
    "LECROYWR,1,Waveform\nSegments,1,SegmentSize,600\nSegment,TrigTime,TimeSinceSegment1\n#1,02-Jan-2024 10:00:00,0  \n"
)
INFINIIUM = "Revision:,0\nStart:,0\nPoints:,600\nXInc:,4E-9\nXOrg:,-1.2E-6\nXUnits:,second\nYUnits:,Volt\nData:,\n"
TWO_TEKS = "".join(
    f"{first.replace('@', '1')},{second.replace('@', '2')}\n"
    for first, second in zip(
        *(rows(f"{{side}},,{{t}},{{{v}}},", TEK_SIDE, ",").split("\n")[:-1] for v in "ab"), strict=True
    )
)

LAYOUTS = {
    "plain": ("time,volts\n" + rows("{t},{a}"), ["volts"]),
    "headerless": (rows("{t},{a},{b}"), ["CH1", "CH2"]),
    "headerless, spaces": (rows("  {t}   {a}"), ["CH1"]),
    "headerless, spaces and decimal commas": (commas(rows("{t} {a}")), ["CH1"]),
    "headerless, counted": (rows("{i}\t{t}\t{a}"), ["CH1"]),
    "numpy": ("# Time (us) Probe voltage (mV)\n" + rows("{us} {mv}"), ["Probe voltage"]),
    "pandas": (",time_us,out_mV\n" + rows("{i},{us},{mv}"), ["out"]),
    "time last": ("U/mV;t/µs\n" + rows("{mv};{us}"), ["U"]),
    "quoted decimal commas": ('sep=,\n"Zeit [µs]","U [V]"\n' + commas(rows('"{us}"|"{a}"')).replace("|", ","), ["U"]),
    "text column": ("time,v,remark\n" + rows("{t},{a},ok"), ["v"]),
    "rate of another memory": ("Sample rate: 1 GSa/s\n" + rows("{t},{a}"), ["CH1"]),
    "bad first row": ("time (us),v\nn/a,0\n" + rows("{us},{a}"), ["v"]),
    "rate only": ("Sample rate: 250 MSa/s\nStart time: -1.2us\nCH1\n" + rows("{a}"), ["CH1"]),
    "rigol": ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.2e-06,4e-09\n" + rows("{i},{a},{b},"), ["CH1", "CH2"]),
    "rigol, counted last": (
        "CH1,X,Start,Increment,\nVolt,Sequence,-1.2e-06,4e-09\n" + rows("{a},{i},"),
        ["CH1"],
    ),
    "rigol from 22": ("X,CH1,Start,Increment,\nSequence,Volt,-1.288e-06,4e-09,\n" + rows("{late},{a},"), ["CH1"]),
    "rigol, no index": ("CH1,CH2,Start,Increment,\nVolt,Volt,-1.2e-06,4e-09\n" + rows("{a},{b},"), ["CH1", "CH2"]),
    "rigol screen": ("Time(s),CH1V,CH2V\n" + rows("{t},{a},{b}"), ["CH1", "CH2"]),
    "rigol memory": ("CH1V,t0 =-1.2e-06, tInc = 4.0e-09,\n" + rows("{a},,"), ["CH1"]),
    "tektronix": (
        "Model,MSO\n\nSample Interval,4e-09\nVertical Units,V\nLabel,\nTIME,CH3\n" + rows("{t},{a}"),
        ["CH3"],
    ),
    "tektronix, beside": (rows("{side},,{t},{a},", TEK_SIDE, ",").replace("@", "2"), ["CH2"]),
    "tektronix, two beside": (TWO_TEKS, ["CH1", "CH2"]),
    "tektronix, quoted": (rows("{side},{t},{a}", TEK_QUOTED, ",,"), ["CH1"]),
    "tektronix, two tables": ("TIME,CH1,,TIME,CH2\n" + rows("{t},{a},,{t},{b}"), ["CH1", "CH2"]),
    "keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t},{a},{b}"), ["1", "2"]),
    "infiniium": (INFINIIUM + rows("{t},{a}"), ["CH1"]),
    "infiniium, y only": (INFINIIUM.replace(",", " ") + rows("{a}"), ["CH1"]),
    "lecroy": (LECROY + "Time,Ampl\n" + rows("{t},{a}"), ["Ampl"]),
    "lecroy, spaces": ((LECROY + "Time,Ampl\n" + rows("{t},{a}")).replace(",", " "), ["Ampl"]),
    "siglent": (
        "Sample Interval,CH1:4e-9\nHorizontal Units,us,,\nSource,CH1\nSecond,Volt\n" + rows(" {t},{a}"),
        ["CH1"],
    ),
    "siglent, no unit": ("Sample Interval,CH1:4e-9\nHorizontal Units,us\nTime,CH1\n" + rows("{t},{a}"), ["CH1"]),
    "siglent, value": ("Vertical Units,CH1:V\nSource,CH1\nSecond,Value\n" + rows("{t},{a}"), ["CH1"]),
    "siglent, beside": (
        "Record Length,600,,Source,CH2\nSample Interval,4e-9,,Second,Volt\n"
        + rows("{side},,{t},{a}", ["Vertical Unit,CH2:V", "Horizontal Units,us"], ","),
        ["CH2"],
    ),
    "µs over seconds": ("Sample Interval,4e-9\nTime (µs),CH1\n" + rows("{t},{a}"), ["CH1"]),
    "µs in the settings": ("Horizontal Units,us\nTime,CH1\n" + rows("{us},{a}"), ["CH1"]),
    "picoscope": (
        "Time;Channel A;Channel B\n(us);(mV);(V)\n\n" + commas(rows("{us};{mv};{b}")),
        ["Channel A", "Channel B"],
    ),
    "picoscope, tabs": ("Frequenz\tKanal A\n(µs)\t(V)\n\n" + commas(rows("{us}\t{a}")), ["Kanal A"]),
    "rohde": ("in s,C1 in V\n" + rows("{t},{a}"), ["C1"]),
    "digilent": ("#WaveForms\n#Sample rate: 2.5e+08Hz\n\nTime (s),Channel 1 (V)\n" + rows("{t},{a}"), ["Channel 1"]),
    "yokogawa": ('"TraceName","CH4"\n"VUnit","V"\n"HResolution",4E-09\n"HOffset",-1.2E-06\n\n' + rows(",{a}"), ["CH4"]),
    "ltspice": ("time\tV(a)\tI(L1)\n" + rows("{t}\t{a}\t{b}"), ["V(a)", "I(L1)"]),
    "wrdata": (rows(" {t} {a} {t} {b} "), ["CH1", "CH2"]),
    "xyce": ("Index   TIME   V(P)\n" + rows("{i}   {t}   {a}") + "End of Xyce(TM) Simulation\n", ["V(P)"]),
    "newest first": ("time,v\n" + "".join(reversed(rows("{t},{a}").splitlines(keepends=True))), ["v"]),
}


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "scope.csv").write_bytes(text.encode(encoding))
        return tmp_path / "scope.csv"

    return write


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(save, layout, encoding, newline):
    text, names = LAYOUTS[layout]
    capture = read_capture(save(text.replace("\n", newline), encoding))
    assert [channel.name for channel in capture.channels] == names
    np.testing.assert_allclose(capture.time, TIME, atol=1e-3 * STEP, rtol=0)
    for channel, expected in zip(capture.channels, (A, B), strict=False):
        np.testing.assert_allclose(channel.values, expected, atol=1e-6)
        assert channel.unit == ("A" if channel.name == "I(L1)" else "V")


@pytest.mark.parametrize("style", [".2e", ".8f"])
@pytest.mark.parametrize("step", [4e-9, 3.21737e-9])
def test_rounded_times_are_restored(save, style, step):
    time = step * np.arange(-1000, 1000)
    text = "".join(f"{t:{style}},{np.sin(2 * np.pi * FREQUENCY * t):.4f}\n" for t in time)
    found = measure_capture(save("time (s),v\n" + text))
    assert found.measurement.frequency == pytest.approx(FREQUENCY, rel=3e-5)
    assert found.measurement.amplitude == pytest.approx(1, rel=1e-4)
    assert any("rounded" in note for note in found.notes)


def test_uneven_times_and_dropped_rows_are_left_alone(save):
    for time in (np.cumsum(np.random.default_rng(0).uniform(1, 2, 500)), np.delete(np.arange(500.0), 250)):
        capture = read_capture(save("time (ns),v\n" + "".join(f"{t:.9g},0\n" for t in time)))
        np.testing.assert_allclose(capture.time, time * 1e-9, rtol=1e-8)


def test_choosing_a_channel(save):
    path = save("time (s),CH1 (V),CH2 (V),I(R1)\n" + rows("{t},{a},{b},{b}"))
    capture = read_capture(path)
    for name, expected in {"ch2": B, "2": B, "Channel 1": A, "CH1 - ch2": A - B}.items():
        np.testing.assert_allclose(capture.waveform(name).values, expected, atol=2e-6)
    assert "CH1 was taken. The file has CH1, CH2, I(R1)" in measure_capture(path).notes[-1]
    with pytest.raises(InputError, match=r"no channel '3'. Choose from CH1, CH2, I\(R1\)"):
        capture.waveform("3")
    with pytest.raises(InputError, match="one kind"):
        capture.waveform("CH1-I(R1)")


def test_steps_of_an_ltspice_export(save):
    text = "time\tV(a)\nStep Information: R=1K  (Run: 1/2)\n" + rows("{t}\t{a}")
    path = save(text + "Step Information: R=2K  (Run: 2/2)\n" + rows("{t}\t{b}"))
    assert measure_capture(path, step=2).measurement.amplitude == pytest.approx(0.25, rel=1e-4)
    assert measure_capture(path, step="r=1k").measurement.amplitude == pytest.approx(0.6, rel=1e-4)
    assert "the first was taken" in measure_capture(path).notes[-1]
    with pytest.raises(InputError, match=r"steps 1 \(R=1K\), 2 \(R=2K\)"):
        measure_capture(path, step=0)


def with_row(row, at=300):
    lines = ("time (s),v (V)\n" + rows("{t},{a}")).split("\n")
    lines[at] = row.format(t=lines[at].split(",")[0])
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (with_row("{t},", 1), "no value in 1 of 600"),
        (with_row("{t},NaN"), "no value in 1 of 600"),
        (with_row("trigger here"), "Line 301, 'trigger here', holds no sample"),
        ("time,v\n" + rows("{t},{a}") + "1.2", "Line 602 is cut short"),
        ("Record Length,1000\ntime,v\n" + rows("{t},{a}"), "announces 1,000 samples"),
        (rows("{t},{a}"), "taken for time in seconds"),
        (with_row("#DIV/0!,0.5", 1), "Line 2, '#DIV/0!,0.5', holds no sample"),
    ],
    ids=range(7),
)
def test_repairs_are_noted(save, text, note):
    found = measure_capture(save(text))
    assert found.measurement.amplitude == pytest.approx(0.6, rel=1e-4)
    assert note in " ".join(found.notes)


@pytest.mark.parametrize("mark", ["∞", "-Infinity", "9.9E+37"])
def test_over_range_gives_no_amplitude(save, mark):
    found = measure_capture(save(with_row("{t}," + mark))).measurement
    assert (found.status, found.amplitude) == ("failed", None)
    assert "over range" in found.reason


def test_clipping_is_noted_and_quantisation_is_not(save):
    for top, is_clipped in ((0.5, True), (1, False)):
        text = "".join(f"{t:.6e},{min(round(a * 200) / 200, top)}\n" for t, a in zip(TIME, A, strict=True))
        assert any("flat peaks" in note for note in measure_capture(save(text)).notes) == is_clipped


REFUSED = {
    "is empty": "\n",
    "no table of numbers": "Dear reader,\nthere is nothing here.\n",
    "workbook": "PK\x03\x04abc",
    "binary file": "\x01\x02\x03WFM" * 50,
    "does not rise steadily": "CH1,CH2\n" + rows("{a},{b}"),
    "counts samples": rows("{i},{a}"),
    "no channel": "time (s)\n" + rows("{t}"),
    "spectrum": "Frequency (Hz),Level (dBV)\n" + rows("{i},{a}"),
    "gives time in 'div'": "time (div),v\n" + rows("{us},{a}"),
    "line 301: '0.3x' is not": with_row("{t},0.3x"),
    "'.0.*' is not a plain": "t,a,b\n" + re.sub(r",-(.*),", r",(\1),", rows("{t},{a},{b}")),
    "gives time in 'div'\\. Export": "time,v\n(div),(V)\n" + rows("{us},{a}"),
    "line 301 has 3 numbers": with_row("{t},0,3"),
    "backwards at row 300": with_row("1e-7,0", 299),
    "does not match the 4 columns": "time,v\n" + commas(rows("{us},{a}")),
    "one decimal mark": "t;v\n" + commas(rows("{t};{a}")) + "1,3e-6;1.234\n",
    "two different time columns": "time,a,time,b\n" + rows("{t},{a},{us},{b}"),
    "another table": "time,a1\n" + rows("{t},{a}") + "time,b1\n" + rows("{t},{b}"),
    "raw codes": "Vertical Scale,0.5\nSampling Period,4e-9\nWaveform Data,\n" + "".join(f"{a * 50:.0f},\n" for a in A),
    "a row for each sample": "0.125," * 20_000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_cause(save, cause):
    with pytest.raises(InputError, match=cause):
        read_capture(save(REFUSED[cause]))


@pytest.mark.parametrize("limit", ["read.MAX_BYTES", "recording.MAX_SAMPLES"])
def test_limits(save, monkeypatch, limit):
    monkeypatch.setattr(f"ptspice.files.captures.{limit}", 500)
    with pytest.raises(InputError, match="past the limit"):
        read_capture(save(rows("{t},{a}")))


def test_memory_grows_in_proportion_to_the_samples(save):
    peaks = []
    for count in (30_000, 150_000):
        path = save("time,v\n" + "".join(f"{i}e-9,{v:.3f}\n" for i, v in enumerate(np.sin(np.arange(count) / 3))))
        tracemalloc.start()
        assert measure_capture(path).measurement.amplitude == pytest.approx(1, rel=1e-4)
        peaks.append(tracemalloc.get_traced_memory()[1] / count)
        tracemalloc.stop()
    assert peaks[1] < min(1.1 * peaks[0], 200)
