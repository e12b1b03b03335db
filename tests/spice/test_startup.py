"""ngspice starts the same way whatever the user's machine has set up for it."""

import pickle
import shutil
import subprocess
import sys
import time

import pytest
from worker_jobs import last_value

from ptspice import SimulatorError
from ptspice.spice.startup import _library_file
from ptspice.spice.worker import Worker

# POLY needs the code models. The divider gives 3 V, and the source 1 + 2·3 + 3².
DECK = "* poly\nV1 in 0 4\nR1 in mid 1k\nR2 mid 0 3k\nE1 out 0 POLY(1) mid 0 1 2 1\nR3 out 0 1k\n.op\n.end\n"


@pytest.fixture
def worker():
    worker = Worker()
    yield worker
    worker.close()


def test_no_start_up_file_of_the_users_changes_a_number(worker, tmp_path, monkeypatch):
    (tmp_path / "scripts").mkdir()
    for name in ("spinit", "scripts/spinit", ".spiceinit", "spice.rc"):
        (tmp_path / name).write_text("* the user's\noption rshunt=5k\n")
    for variable in ("SPICE_SCRIPTS", "SPICE_LIB_DIR", "SPICE_USERINIT_DIR", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert worker.call(last_value, DECK, "out") == pytest.approx(16)


def test_a_library_in_a_folder_with_braces_and_a_space(worker, tmp_path, monkeypatch):
    (folder := tmp_path / "{ng} spice {}").mkdir()
    monkeypatch.setenv("NGSPICE_LIBRARY_PATH", shutil.copy(_library_file(), folder))
    assert worker.call(last_value, DECK, "out") == pytest.approx(16)


def test_a_library_that_does_not_load_gets_the_loaders_reason(tmp_path):
    (tmp_path / "libngspice.so.0").write_text("not a library" * 20)
    code = "from ptspice.spice import library as l; l._candidates = lambda: [{!r}]; l.find_library()"
    for name, cause in (("libngspice.so.0", "invalid ELF header"), ("libabsent.so", "ngspice was not found")):
        environment = {"LD_LIBRARY_PATH": str(tmp_path), "PYTHONPATH": ":".join(sys.path)}
        done = subprocess.run([sys.executable, "-c", code.format(name)], env=environment, capture_output=True)
        assert cause in done.stderr.decode().splitlines()[-1]


def test_a_worker_behind_a_launcher_as_in_a_windows_venv(worker, tmp_path, monkeypatch):
    launcher = tmp_path / "python"
    launcher.write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n')
    launcher.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(launcher))
    assert worker.call(last_value, DECK, "out") == pytest.approx(16)
    endless = "* endless\nV1 out 0 sin(0 1 1meg)\nR1 out 0 1k\n.tran 1n 1000 999.9999 1n\n.end\n"
    with pytest.raises(SimulatorError, match="ended after"):
        worker.call(last_value, endless, "out", timeout=0.2)


def test_a_busy_worker_ends_when_its_pipe_closes_although_its_parent_id_stays(worker):

    assert worker.ngspice_version
    pickle.dump(pickle.dumps((time.sleep, (600,))), worker._process.stdin)
    worker._process.stdin.close()
    assert worker._process.wait(120) == 0
    assert not worker._folder.exists()
