"""The cache may save time, but may never stop a run or change a number."""

import os
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from circuits import circuit

from ptspice.circuit.curves import PairCurves
from ptspice.errors import InputError
from ptspice.files.cache import CacheEntry, cache_folder, cached, fingerprint
from ptspice.solve.rung import Rung
from ptspice.solve.runner import Runner
from ptspice.solve.solution import Job, Solution

CURVES = PairCurves(*np.arange(10.0).reshape(5, 2), sine_gain=np.array([[1j, 2], [np.nan, 4]]).T)
POINT = Solution({"spice": Rung("settled", np.float64(0.123456789), 6.3e6)}, start="cold")
TREE = {"a": (POINT, [1, 2.0, 3j, None]), 3: frozenset({"dict"}), ("list", 1): CURVES}
SWEEP = ["sweep", "--set", "gain=tanh", "--vary", "k=0.3,0.4", "--rungs", "spice", "--jobs", "1", "--json"]


@dataclass(frozen=True)
class Box:
    content: object


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PTSPICE_CACHE", str(tmp_path / "cache"))


@pytest.mark.parametrize("value", [TREE, None])
def test_a_value_is_computed_once_for_each_key_and_each_build_and_keeps_its_types(monkeypatch, value):
    calls = []

    def compute():
        calls.append(1)
        return value

    for key, count in (("a", 1), ("a", 1), ("b", 2)):
        assert repr(cached(key, compute)) == repr(value)
        assert len(calls) == count
    monkeypatch.setattr("ptspice.files.cache.code_fingerprint", lambda: "edited")
    cached("a", compute)
    assert len(calls) == 3


def test_any_damage_is_a_miss_and_is_reported_once(caplog):
    entry, other = CacheEntry("points", "a"), CacheEntry("points", "b")
    entry.write(POINT)
    other.write(POINT)
    whole = entry.path.read_bytes()
    flipped = [whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :] for place in range(len(whole))]
    for damaged in (*flipped, whole[:-1], b"", other.path.read_bytes()):
        entry.path.write_bytes(damaged)
        assert entry.read() is None
    assert caplog.text.count("damaged") == 1
    entry.write(POINT)
    assert entry.read() == POINT


@pytest.mark.parametrize("code", [os.getcwd, cache_folder, CacheEntry])
def test_an_entry_can_hold_no_code(code):
    (entry := CacheEntry("points", "a")).write(code)
    with pytest.raises(InputError, match="never stores"):
        entry.read()


def test_a_point_belongs_to_its_job_and_its_ngspice(monkeypatch):
    job, runner = Job(circuit(gain="tanh"), ("ideal",)), Runner(60, 1)
    assert [runner.run([each]).reused for each in (job, job, replace(job, max_cycles=10))] == [0, 1, 0]
    monkeypatch.setattr("ptspice.solve.pool.simulator_version", lambda: "another")
    assert runner.run([job]).reused == 0


def test_a_cache_that_cannot_be_written_is_done_without():
    cache_folder().write_text("a file, where the folder should be")
    assert cached("a", lambda: POINT) == POINT


def test_a_study_warns_once_and_runs_without_a_cache_folder(cli, tmp_path, monkeypatch, caplog):
    expected = cli(*SWEEP).json["points"]
    (tmp_path / "file").touch()
    monkeypatch.setenv("PTSPICE_CACHE", str(tmp_path / "file" / "cache"))
    assert cli(*SWEEP).json["points"] == expected
    assert cli("check", "--set", "gain=tanh", "--jobs", "1").exit_code == 0
    assert caplog.text.count("Cannot store results") == 1


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PTSPICE_CACHE", "~/x")
    assert cache_folder() == tmp_path / "x"


def test_values_that_print_alike_have_different_keys():
    long = np.zeros(5000)
    values = [long, np.where(np.arange(5000) == 2500, 1.0, 0), long.reshape(2, -1), long.astype(int)]
    values += [np.array([1.0]), np.array([1 + 1e-15]), ("a", "bc"), ("ab", "c"), (("a",), "bc"), {"a": "bc"}, "1", 1]
    assert len({fingerprint(Box(Box(value))) for value in values}) == len(values)


def test_a_key_is_the_same_in_another_process():
    value = "({'p', 'n', 'tail', 'x'}, {'C1': 2e-10}, None, 'ab' * 2, 'abab')"
    code = f"from ptspice.files.cache import fingerprint; print(fingerprint({value}))"
    keys = {
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(keys) == 1
