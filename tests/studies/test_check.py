import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from ptspice import Design, InputError
from ptspice.studies.baseline import Baseline
from ptspice.testing import assert_matches_baseline, assert_verified

BASELINES = Path(__file__).parent / "baselines"
TANH = ["--set", "gain=tanh"]


@pytest.fixture
def baseline(cli, tmp_path):
    done = cli("check", *TANH, "--baseline", "b.json", "--update", "--vary", "k=0.3,0.5", "--point", "k=0,4,R2=1k")
    assert done.exit_code == 0
    return tmp_path / "b.json"


def test_the_default_design_matches_our_own_baseline():
    """The file is format 1. Later formats must still open it."""
    result = assert_matches_baseline(Design(), BASELINES / "default.json")
    assert len(result.points) == 6


def test_update_writes_a_versioned_file_that_then_passes(cli, baseline):
    stored = json.loads(baseline.read_text())
    assert stored["format"] == 1 and stored["versions"]["ngspice"].isdigit()
    assert [point["at"] for point in stored["points"]] == [{"k": 0.3}, {"k": 0.5}, {"k": 0.4, "R2": 1000}]
    assert stored["points"][0]["amplitude"] == pytest.approx(0.592737, rel=1e-3)
    done = cli("check", *TANH, "--baseline", baseline, "--json")
    assert (done.exit_code, len(done.json["points"]), done.json["changed_inputs"]) == (0, 3, {})


def test_a_failure_says_what_moved_by_how_much_and_what_changed(cli, baseline, tmp_path):
    before = baseline.read_bytes()
    # The amplitude of a switching element is proportional to I_tail.
    done = cli(
        "check", *TANH, "--set", "I_tail=1.8156m", "--baseline", baseline, "--junit", "junit.xml", "--out", "out"
    )
    assert done.exit_code == 1 and baseline.read_bytes() == before
    assert "amplitude moved by +2.0" in done.stdout and "I_tail: 1.78 mA → 1.8156 mA" in done.stdout
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    failed = [case.get("name") for case in suite.iter("testcase") if case.find("failure") is not None]
    assert failed == ["baseline_amplitude"] * 3 and suite.get("failures") == "3"


def test_a_circuit_that_died_and_a_point_that_is_new_both_fail(cli, baseline):
    assert (
        "was settled, is now no-oscillation"
        in cli("check", *TANH, "--set", "I_tail=50u", "--baseline", baseline).stdout
    )
    done = cli("check", *TANH, "--baseline", baseline, "--point", "k=0.6")
    assert done.exit_code == 1 and "does not have this point" in done.stdout


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('R2 = "380"', "not a ptspice baseline"),
        ('{"kind": "ptspice baseline", "format": 2}', "Upgrade ptspice"),
        ('{"kind": "ptspice baseline", "format": 1, "versions": {}, "inputs": {}, "points": []}', "damaged at points"),
    ],
)
def test_update_overwrites_nothing_but_a_baseline(cli, tmp_path, content, message):
    (tmp_path / "file").write_text(content)
    done = cli("check", "--baseline", "file", "--update")
    assert done.exit_code == 2 and message in done.stderr
    assert (tmp_path / "file").read_text() == content


def test_a_number_that_was_saved_as_text_is_still_that_number(tmp_path):
    original, path = BASELINES / "default.json", tmp_path / "quoted.json"
    path.write_text(json.dumps(json.loads(original.read_text(), parse_float=str)))
    assert Baseline.load(path) == Baseline.load(original)
    path.write_text(original.read_text().replace('"Rs1": 0.0', '"Rs1": "n/a"'))
    with pytest.raises(InputError, match="damaged at inputs: 'n/a' is not a number"):
        Baseline.load(path)


def test_a_missing_baseline_is_not_a_pass(cli, tmp_path):
    assert cli("check", "--baseline", "absent.json").exit_code == 2
    with pytest.raises(AssertionError, match="PTSPICE_UPDATE_BASELINES=1"):
        assert_matches_baseline(Design(), tmp_path / "absent.json")


def test_the_assertions_print_the_ladder(tmp_path, monkeypatch):
    with pytest.raises(AssertionError, match=r"(?s)ideal .*liouvillian .* FAIL .*spice"):
        assert_verified(gain="tanh", limits={"liouvillian_amplitude": "1%"})
    with monkeypatch.context() as patch:
        patch.setenv("PTSPICE_UPDATE_BASELINES", "1")
        assert_matches_baseline(Design(gain="tanh"), tmp_path / "b.json")
    with pytest.raises(AssertionError, match=r"(?s)frequency moved .*harmonic_balance .*C1: 220 pF → 221 pF"):
        assert_matches_baseline(Design(gain="tanh", C1="221p"), tmp_path / "b.json")
