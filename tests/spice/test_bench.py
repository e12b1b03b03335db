"""The test bench against the paper's closed forms, and against parts that are added on purpose."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import circuit, in_worker

from ptspice.circuit.transistor import Transistor
from ptspice.files.cache import cache_folder
from ptspice.spice.pair_bench import bench_omega, pair_curves
from ptspice.spice.worker import Worker

K, I_TAIL = 0.23611, 1.78e-3


def bench(board, call=in_worker):
    return call(pair_curves, board.reader, bench_omega(board.network))


def with_part(definition, instance, kind="mos"):
    base = circuit(gain=kind)
    return replace(base, reader=replace(base.reader, transistor=Transistor("test", kind, definition, instance)))


def test_the_square_law_pair_follows_the_papers_piecewise_curve():
    curves = bench(circuit(model="square-law"))
    overdrive = np.sqrt(I_TAIL / (2 * K))
    v = np.minimum(curves.y, np.sqrt(2) * overdrive)
    expected = v * np.sqrt(2 * K * I_TAIL) / 2 * np.sqrt(1 - (v / (2 * overdrive)) ** 2)
    assert curves.response == pytest.approx(expected, abs=1e-4 * I_TAIL)
    assert np.abs(curves.storage).max() < 1e-14


def test_an_ideal_bjt_pair_is_a_tanh():
    curves = bench(with_part(".model q npn(bf=1e6 is=1e-16)", "Q{name} {d} {g} {s} q", "bjt"))
    small, thermal = curves.y < 0.3, 8.617333e-5 * 298.15
    assert curves.response[small] == pytest.approx(I_TAIL / 2 * np.tanh(curves.y[small] / (2 * thermal)), abs=2e-7)


def test_a_gate_drain_capacitor_appears_twice_across_the_port():
    model = ".subckt f d g s\nM1 d g s s m\nC1 g d 3p\n.model m nmos(vto=0.75 kp=0.47222 is=1e-30)\n.ends"
    curves = bench(with_part(model, "X{name} {d} {g} {s} f"))
    assert curves.storage == pytest.approx(6e-12, rel=0.01, abs=0)
    assert -curves.sine_gain.imag / curves.omegas[:, None] == pytest.approx(6e-12, rel=0.01, abs=0)


def test_a_series_pair_is_two_over_gm_less_twice_the_load():
    curves = bench(circuit(topology="series-series", model="square-law", I_tail="10m", R_load=35))
    assert curves.response[1] / curves.loop_current[1] == pytest.approx(70 - 2 / np.sqrt(2 * K * 0.01), rel=1e-3)


def test_a_damaged_cache_file_is_made_again(monkeypatch, tmp_path):
    monkeypatch.setenv("PTSPICE_CACHE", str(tmp_path))
    worker, results = Worker(), []
    for _ in range(2):
        results.append(bench(circuit(), worker.call))
        worker.close()
        (stored,) = cache_folder().glob("bench-1/*")
        stored.write_bytes(stored.read_bytes()[:100])
    assert np.array_equal(results[0].sine_gain, results[1].sine_gain)
