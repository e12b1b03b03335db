"""Whatever ngspice does, the caller gets a clear error and the next run works."""

import subprocess
import sys

import pytest
from worker_jobs import crash, last_value

from ptspice import SimulatorError
from ptspice.spice.worker import Worker

DIVIDER = "* divider\nV1 in 0 {}\nR1 in out 1k\nR2 out 0 3k\n.op\n.end\n"


@pytest.fixture(scope="module")
def worker():
    worker = Worker()
    yield worker
    worker.close()


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("* bad\nV1 out 0 1\nX1 out 0 nowhere\n.op\n.end\n", "nowhere"),
        ("* bad\nV1 out 0 1\nM1 out out 0 0 absent\n.op\n.end\n", "absent"),
        ("* bad\nV1 out 0 {undefined}\n.op\n.end\n", "undefined"),
        ("* bad\nV1 out 0 1\nV2 out 0 2\n.tran 1n 1u\n.end\n", "could not"),
    ],
)
def test_a_bad_deck_never_returns_the_last_circuits_result(worker, deck, message):
    assert worker.call(last_value, DIVIDER.format(4), "out") == pytest.approx(3)
    with pytest.raises(SimulatorError, match=message):
        worker.call(last_value, deck, "out")
    assert worker.call(last_value, DIVIDER.format(8), "out") == pytest.approx(6)


def test_a_crash(worker):
    with pytest.raises(SimulatorError, match=r"crashed \(Segmentation fault"):
        worker.call(crash)
    assert worker.call(last_value, DIVIDER.format(4), "out") == pytest.approx(3)


def test_a_hang(worker):
    endless = "* endless\nV1 out 0 sin(0 1 1meg)\nR1 out 0 1k\n.tran 1n 1000 999.9999 1n\n.end\n"
    with pytest.raises(SimulatorError, match=r"ended after 0\.3 s.*run\.timeout"):
        worker.call(last_value, endless, "out", timeout=0.3)
    assert worker.call(last_value, DIVIDER.format(4), "out") == pytest.approx(3)


def test_a_script_needs_no_main_guard_and_its_folders_spiceinit_is_not_run(tmp_path):
    (tmp_path / ".spiceinit").write_text(f"shell touch {tmp_path / 'ran'}\n")
    (tmp_path / "script.py").write_text(
        "import sys, ptspice\nprint(ptspice.verify(ptspice.Design(gain='tanh')).passed, 'PySpice' in sys.modules)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("True False\n", "")
    assert not (tmp_path / "ran").exists()
