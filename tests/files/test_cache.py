"""The cache may save time, but may never stop a run or change a number."""

import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from ptspice.files.cache import cache_folder, cached_arrays, fingerprint

ARRAYS = {"y": np.arange(4.0), "gain": np.array([[1j, 2], [3, 4]]).T}


@dataclass(frozen=True)
class Box:
    content: object


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PTSPICE_CACHE", str(tmp_path / "cache"))


def assert_right(found):
    assert {name: values.tolist() for name, values in found.items()} == {k: v.tolist() for k, v in ARRAYS.items()}


def test_arrays_are_computed_once_for_each_key_and_each_build(monkeypatch):
    calls = []

    def compute():
        calls.append(1)
        return ARRAYS | {"absent": None}

    for key, count in (("a", 1), ("a", 1), ("b", 2)):
        assert_right(cached_arrays(key, compute))
        assert len(calls) == count
    monkeypatch.setattr("ptspice.files.cache.code_fingerprint", lambda: "edited")
    cached_arrays("a", compute)
    assert len(calls) == 3


def test_no_damaged_byte_changes_an_array():
    cached_arrays("a", lambda: ARRAYS)
    (path,) = cache_folder().rglob("*.npz")
    whole = path.read_bytes()
    for place in range(0, len(whole), 3):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        assert_right(cached_arrays("a", lambda: ARRAYS))
    np.savez(path, y=np.zeros(4))
    assert_right(cached_arrays("a", lambda: ARRAYS))


def test_a_cache_that_cannot_be_written_is_done_without():
    cache_folder().write_text("a file, where the folder should be")
    assert_right(cached_arrays("a", lambda: ARRAYS))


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
