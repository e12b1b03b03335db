"""Files that ngspice really wrote, and LTspice's binary layout built byte by byte."""

import math
import subprocess

import numpy as np
import pytest

from ptspice.errors import InputError
from ptspice.files.captures.read import measure_capture, read_capture

# 1 V at 1 MHz through a low-pass at its corner, riding on 3 V.
CIRCUIT = "low-pass\nV1 in n sin(0 1 1meg)\nV2 n 0 3\nR1 in p 1k\nC1 p n 159.15494p\n"
TRAN = "tran 4n 30u 0 4n"


@pytest.fixture
def ngspice(tmp_path):
    def run(*commands):
        (tmp_path / "deck.cir").write_text(CIRCUIT + "\n".join([".control", *commands, ".endc", ".end\n"]))
        subprocess.run(["ngspice", "-b", "deck.cir"], cwd=tmp_path, capture_output=True, timeout=60)
        return tmp_path / "out"

    return run


WAYS = {
    "binary": [TRAN, "write out"],
    "ascii": ["set filetype=ascii", TRAN, "write out"],
    "binary after others": ["set appendwrite", "op", "write out", "ac dec 3 1k 1meg", "write out", TRAN, "write out"],
    "ascii after others": ["set filetype=ascii", "set appendwrite", "ac dec 3 1k 1meg", "write out", TRAN, "write out"],
    "wrdata": [TRAN, "wrdata out v(p,n) v(in)"],
    "wrdata with names": ["set wr_vecnames", "set wr_singlescale", TRAN, "wrdata out v(in) v(p) v(n)"],
    "print": [TRAN, "print v(p) v(n) > out"],
}


@pytest.mark.parametrize("way", WAYS)
def test_ngspice_output(ngspice, way):
    found = measure_capture(ngspice(*WAYS[way]))
    assert found.measurement.amplitude == pytest.approx(1 / math.sqrt(2), rel=1e-4)
    assert found.measurement.frequency == pytest.approx(1e6, rel=1e-6)
    assert np.mean(found.waveform.values) == pytest.approx(0, abs=0.01)


def test_an_ascii_file_that_an_editor_padded(ngspice):
    path = ngspice(*WAYS["ascii"])
    path.write_bytes(path.read_bytes().replace(b"\n", b" \r\n"))
    assert measure_capture(path).measurement.amplitude == pytest.approx(1 / math.sqrt(2), rel=1e-4)


def test_names_and_units(ngspice):
    capture = read_capture(ngspice(TRAN, "write out"))
    assert capture.waveform().name == capture.waveform("V(P,N)").name == capture.waveform("p-n").name == "v(p)-v(n)"
    assert capture.waveform("I(V1)").unit == "A"


@pytest.mark.parametrize("kind", ["ascii", "binary"])
def test_several_transients_are_steps(ngspice, kind):
    path = ngspice(f"set filetype={kind}", "set appendwrite", TRAN, "write out", "alter R1 2k", TRAN, "write out")
    assert measure_capture(path, step=2).measurement.amplitude == pytest.approx(1 / math.sqrt(5), rel=1e-4)


@pytest.mark.parametrize("kind", ["ascii", "binary"])
def test_cut_short_or_no_transient(ngspice, kind):
    path = ngspice(f"set filetype={kind}", TRAN, "write out")
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(InputError, match="cut short"):
        read_capture(path)
    with pytest.raises(InputError, match="AC Analysis, but no transient"):
        read_capture(ngspice(f"set filetype={kind}", "ac dec 3 1k 1meg", "write out"))


def ltspice_raw(path, amplitudes, flags):
    time = np.tile(np.linspace(0, 2e-6, 801), len(amplitudes))
    records = np.zeros(len(time), [("time", "<f8"), ("out", "<f4")])
    records["time"] = time * np.where(np.arange(len(time)) % 3 == 1, -1, 1)
    records["out"] = np.repeat(amplitudes, 801) * np.sin(2 * np.pi * 1e7 * time)
    header = (
        f"Title: * tank.asc\nDate: today\nPlotname: Transient Analysis\nFlags: real forward {flags}\n"
        f"No. Variables: 2\nNo. Points: {len(time)}\nOffset: 5.0000000000000000e-006\n"
        "Command: Linear Technology Corporation LTspice\nVariables:\n\t0\ttime\ttime\n\t1\tV(out)\tvoltage\nBinary:\n"
    )
    body = records["time"].tobytes() + records["out"].tobytes() if "fastaccess" in flags else records.tobytes()
    path.write_bytes(header.encode("utf-16-le") + body)
    return path


@pytest.mark.parametrize("flags", ["", "fastaccess"])
def test_ltspice_negative_times_and_offset(tmp_path, flags):
    found = measure_capture(ltspice_raw(tmp_path / "tank.raw", [2.0], flags))
    assert found.waveform.time == pytest.approx(np.linspace(5e-6, 7e-6, 801))
    assert found.measurement.amplitude == pytest.approx(2, rel=1e-6)


def test_ltspice_steps_with_and_without_their_log(tmp_path, capsys):
    path = ltspice_raw(tmp_path / "tank.raw", [1.0, 2.0, 3.0], "stepped")
    assert measure_capture(path, step=3).measurement.amplitude == pytest.approx(3, rel=1e-6)
    assert capsys.readouterr().err == ""
    path.with_suffix(".log").write_text("Circuit: * tank.asc\n\n.step r=100\n.step r=200\n.step r=300\n")
    assert measure_capture(path, step="R=200").measurement.amplitude == pytest.approx(2, rel=1e-6)
