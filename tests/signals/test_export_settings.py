"""Exports whose settings look like headings or units, and tables that only look like a waveform."""

import numpy as np
import pytest

from ptspice.errors import InputError
from ptspice.files.captures.read import measure_capture, read_capture

TIME = 4e-9 * np.arange(1, 601)
WAVE = 0.6 * np.sin(2 * np.pi * 6.3e6 * TIME)
GW = "Memory Length,600,\nSource,CH2,\nVertical Units,V,\nSampling Period,4.000E-09,\n{}\nWaveform Data,\n"
MOKU = "% Time (s), Channel A (Input 1) (V), Channel B (Input 2) (V)\n"


def rows(pattern):
    columns = {"t": TIME, "ns": TIME * 1e9, "v": WAVE, "mv": WAVE * 1e3, "half": WAVE / 2}
    columns |= {"lo": WAVE - 0.01, "hi": WAVE + 0.01}
    lines = (pattern.format(**{key: f"{x[row]:.7g}" for key, x in columns.items()}) for row in range(len(TIME)))
    return "".join(f"{line}\n" for line in lines)


def engineering(value, unit):
    scales = {"": 1, "m": 1e-3, "µ": 1e-6, "n": 1e-9}
    prefix = next((prefix for prefix, scale in scales.items() if abs(value) >= scale), "")
    return f"{value / scales[prefix]:.5f}{prefix}{unit}"


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "scope.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "scope.csv"

    return save


def hantek(voltbase):
    return f"#timebase=800000(ps)\n,#voltbase={voltbase}\n#size=600\n"


def with_prefixes(time_unit, unit):
    return "".join(f"{engineering(t, time_unit)},{engineering(v, unit)}\n" for t, v in zip(TIME, WAVE, strict=True))


# The text, the channel to ask for, and what a note must say.
READABLE = {
    "hantek in mV": (hantek("200000(uV)") + rows("{t},{mv}"), "CH1", "taken to be in millivolts"),
    "hantek in V": (hantek("200000(mv/100)") + rows("{t},{v}"), "CH1", "taken to be in volts"),
    "hantek, retyped": (hantek("200000（U V）") + rows("{t},{mv}"), "CH1", "taken to be in millivolts"),
    "peak detect, time last": ("C1 in V,in s\n" + rows("{lo},{t}\n{hi},{t}"), "C1", "peak detect"),
    "range": ("Range,500 mV\n" + rows("{t},{v}"), "CH1", "no unit"),
    "time base": ("Time base,2 us\n" + rows("{t},{v}"), "CH1", "no unit"),
    "two settings": ("Time base: 1 (us),Scale: 200 (mV)\n" + rows("{t},{v}"), "CH1", "no unit"),
    "settings in a comment": ("# tdiv=1(us) vdiv=200(mV)\n" + rows("{t} {v}"), "CH1", "no unit"),
    "more settings than columns": ("tdiv=1(us),vdiv=200(mV),offset=0(mV)\n" + rows("{t},{v}"), "CH1", "no unit"),
    "a setting under the headings": ("time (ns),out (mV)\nRange,2 V\n" + rows("{ns},{mv}"), "out", ""),
    "a run's name": ("time (s),drive=100 mV\n" + rows("{t},{v}"), "drive=100 mV", "no unit"),
    "a rail's name": ("Elapsed time (ns),5V\n" + rows("{ns},{v}"), "5V", "no unit"),
    "numbered channels": ("dt,4e-9\n1 (mV),2 (mV)\n" + rows("{half},{mv}"), "2", ""),
    "a column called mode": ("Mode,time (ns),out (mV)\n" + rows(",{ns},{mv}"), "out", ""),
    "units as a setting": ("Units,ns,mV\n" + rows("{ns},{mv}"), "CH1", ""),
    "gw": (GW.format("Mode,Detail,") + rows("{t},{v},"), "CH2", ""),
    "gw, an unknown setting": (GW.format("Filter,Off,") + rows("{t},{v},"), "CH2", ""),
    "coupling": ("Source,CH2\nCoupling,DC\n" + rows("{t},{v}"), "CH2", "no unit"),
    "moku": (MOKU + rows("{t}, {v}, {half}"), "A", ""),
    "moku by input": (MOKU + rows("{t}, {half}, {v}"), "input 2", ""),
    "moku, a difference": (MOKU + rows("{t}, {half}, -{half}").replace("--", ""), "A-B", ""),
    "labelled": ("time,CH1: tail,CH2 tank\n" + rows("{t},{half},{v}"), "CH2", ""),
    "peak detect": ("in s,C1 in V\n" + rows("{t},{lo}\n{t},{hi}"), "C1", "peak detect"),
    "peak detect, cut short": (rows("{t},{hi}\n{t},{lo}") + "2.404e-6,0\n", "CH1", "peak detect"),
    "a unit in each time": (rows("{t} s,{v}"), "CH1", "no unit"),
    "units, spaces": (rows("{ns} ns {mv} mV"), "CH1", ""),
    "units, decimal commas": (rows("{ns}ns;{mv}mV").replace(".", ","), "CH1", ""),
    "units in the headings too": ("t (ns),U (mV)\n" + rows('"{ns} ns","{mv} mV"'), "U", ""),
    "changing prefixes": (with_prefixes("s", "V"), "CH1", ""),
    "prefixes alone": ("time,v(out)\n" + with_prefixes("", ""), "out", ""),
    "a column of labels": ("time,range,v\n" + rows("{t},2 V,{v}"), None, ""),
}


@pytest.mark.parametrize("name", READABLE)
def test_the_waveform_is_read(save, name):
    text, channel, note = READABLE[name]
    capture = measure_capture(save(text), channel)
    assert capture.measurement.amplitude == pytest.approx(0.6, rel=1e-4)
    assert capture.measurement.frequency == pytest.approx(6.3e6, rel=1e-5)
    assert note in " ".join(capture.notes)


def sweep(heading, pattern="{x:e}\t{y:e}", values=range(60)):
    return f"{heading}\n" + "".join(pattern.format(i=i, x=i / 20, y=i * i * 1e-6) + "\n" for i in values)


REFUSED = {
    "source": (sweep("v1\tId(M1)"), "DC or parameter sweep"),
    "parameter": (sweep("load\tV(out)"), "DC or parameter sweep"),
    "ngspice": (sweep("Index   v-sweep   out", "{i}\t{x:e}\t{y:e}"), "DC or parameter sweep"),
    "falling": (sweep("Gate (V),Drain (A)", "{x},{y}", range(60, 0, -1)), "DC or parameter sweep"),
    "nested": (sweep("vds\tid", values=[*range(10)] * 5), "DC or parameter sweep"),
    "isf": (b":WFMPRE:BYT_NR 2;ENCDG BIN;:CURVE #560000" + b"PU" * 30_000, "binary Tektronix file. Export"),
    "short isf": (b":WFMP:NR_P 4;:CURV #14P\0U\0", "binary Tektronix file"),
    "trc": (b"#9000000346WAVEDESC" + bytes(400), "binary LeCroy file"),
    "another maker's": (b"DATA #560000" + b"PU" * 30_000, "binary file"),
    "a cell in amperes": ("1e-9 s,3 mA\n" + rows("{t} s,{v} V"), "line 1: a value has A, where the rest"),
    "a cell with no unit": ("t,U (mV)\n1e-9 s,3\n" + rows("{t} s,{mv} mV"), "line 2: a value has no unit"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_refusal_names_the_cause(save, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read_capture(save(content))
