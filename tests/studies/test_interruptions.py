"""Real processes, really interrupted."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import sys
import time

import psutil
import pytest

import ptspice

POINTS = 60
VARY = f"0.25:0.7:{POINTS}"
SWEEP = ["sweep", "--set", "gain=tanh", "--vary", f"k={VARY}", "--rungs", "spice", "--json"]


@pytest.fixture(scope="module")
def expected():
    return ptspice.sweep(ptspice.Design(gain="tanh"), {"k": VARY}, rungs="spice").rows


@pytest.fixture
def start(tmp_path):
    """Start a command with this test's own cache. Whatever is left running is ended afterwards."""
    started = []

    def start(*words, module="ptspice", folder=tmp_path, **options):
        folder.mkdir(exist_ok=True)
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        environment = os.environ | {"PTSPICE_CACHE": str(folder / "cache")}
        started.append(subprocess.Popen([sys.executable, "-m", module, *words], cwd=folder, env=environment, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def stored(folder):
    return len(list(folder.glob("cache/points-1/[!.]*")))


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def result_of(process, exit_code=0):
    stdout, stderr = process.communicate(timeout=240)
    assert process.returncode == exit_code, stderr
    return json.loads(stdout)


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_finishes_the_remainder_and_no_worker_is_left(start, tmp_path, expected, blow):
    process = start(*SWEEP, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for(lambda: stored(tmp_path) >= 5)
    workers = psutil.Process(process.pid).children()
    process.send_signal(blow)
    assert "Traceback" not in process.communicate()[1]
    assert workers
    wait_for(lambda: not any(map(is_alive, workers)))
    result = result_of(start(*SWEEP))
    assert 5 <= result["reused"] < POINTS
    assert result["points"] == expected


def test_a_worker_in_mid_run_does_not_outlive_its_parent(start):
    process = start("verify", "--set", "gain=tanh", "--set", "k=0.005")
    wait_for(lambda: any(child.cpu_times().user > 1 for child in psutil.Process(process.pid).children()))
    (worker,) = psutil.Process(process.pid).children()
    process.kill()
    spent = worker.cpu_times().user
    wait_for(lambda: not is_alive(worker) or worker.cpu_times().user > spent + 2)
    assert not is_alive(worker)


def test_a_crashed_worker_fails_one_point_and_the_rest_go_on(start, tmp_path):
    cold = ["--cold", "--set", "gain=tanh", "--vary", "k=0.25:0.7:15", "--rungs", "spice", "--json"]
    process = start("sweep", *cold, "--jobs", "1", "--set", "run.max_cycles=20")
    wait_for(lambda: stored(tmp_path) >= 2)
    (worker,) = psutil.Process(process.pid).children()
    wait_for(lambda: worker.status() == psutil.STATUS_RUNNING)
    worker.send_signal(signal.SIGSEGV)
    failed = [point for point in result_of(process, 3)["points"] if point["status"] == "failed"]
    assert len(failed) == 1 and "crashed" in failed[0]["reason"]
    assert stored(tmp_path) == 15 - 1


def test_a_full_disk_stops_nothing_and_loses_nothing_that_was_stored(start, tmp_path, expected):
    result_of(start(*SWEEP[:3], "--vary", "k=0.25,0.7", *SWEEP[5:]))
    # The command would have to write its own results too.
    call = f"ptspice.sweep(ptspice.Design(gain='tanh'), {{'k': '{VARY}'}}, rungs='spice')"
    (tmp_path / "study.py").write_text(f"import json, ptspice\nprint(json.dumps({call}.rows))")
    process = start(module="study", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)))
    stdout, stderr = process.communicate()
    assert process.returncode == 0 and stderr.count("Cannot store results") == 1
    assert json.loads(stdout) == expected
    assert result_of(start(*SWEEP[:3], "--vary", "k=0.25,0.7", *SWEEP[5:]))["reused"] == stored(tmp_path) == 2


def test_two_sweeps_at_once(start, tmp_path, expected):
    processes = [start(*SWEEP, "--jobs", "1") for _ in range(2)]
    assert [result_of(process)["points"] for process in processes] == [expected, expected]
    assert stored(tmp_path) == POINTS


def test_dask_survives_the_loss_of_a_worker(start, tmp_path, expected):
    quiet = {"module": "dask", "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    contact = tmp_path / "scheduler.json"
    start("scheduler", *local, "--port", "0", "--scheduler-file", contact, **quiet)
    wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    workers = [
        start("worker", address, *local, "--nthreads", "1", "--no-nanny", folder=tmp_path / name, **quiet)
        for name in ("one", "two")
    ]
    from distributed import Client

    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)

    process = start(*SWEEP, "--scheduler", address)
    wait_for(lambda: stored(tmp_path) >= 10)
    assert all(psutil.Process(worker.pid).children() for worker in workers)
    assert not psutil.Process(process.pid).children()
    workers[0].kill()
    assert stored(tmp_path) < POINTS
    assert result_of(process)["points"] == expected
    assert stored(tmp_path / "two") == 0
