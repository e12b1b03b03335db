import json
import os

import pytest
from click.testing import CliRunner

from ptspice.cli.main import commands, speed_up_python

speed_up_python()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Start every run with nothing cached, and leave the user's own cache alone. A run's processes share benches."""
    cache, own = tmp_path_factory.mktemp("cache"), tmp_path_factory.getbasetemp()
    benches = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "benches"
    benches.mkdir(exist_ok=True)
    (cache / "bench-1").symlink_to(benches)
    os.environ["PTSPICE_CACHE"] = str(cache)


class Outcome:
    def __init__(self, result):
        self.exit_code, self.stdout, self.stderr = result.exit_code, result.stdout, result.stderr

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: Outcome(CliRunner().invoke(commands, [str(word) for word in words], catch_exceptions=False))
