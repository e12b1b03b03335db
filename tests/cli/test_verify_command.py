import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from circuits import ROOT

import ptspice


def run(*words, **environment):
    command = [sys.executable, "-m", "ptspice", *words]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_verify_prints_the_ladder_and_advice(cli):
    done = cli("verify")
    assert done.exit_code == 0
    assert [line.split()[0] for line in done.stdout.splitlines()[4:9]] == list(ptspice.verify().results)
    assert "PASS" in done.stdout and "lower C1" in done.stdout


def test_json_is_alone_on_stdout_and_out_gets_the_files(cli, tmp_path):
    done = cli("verify", "--json", "--set", "gain=tanh", "--out", "out")
    result = done.json
    assert (result["format"], result["passed"], result["design"]["C1"]) == (1, True, 220e-12)
    assert result["results"]["spice"]["status"] == "settled"
    assert result["results"]["ideal"]["amplitude"] == pytest.approx(0.5793, abs=1e-4)
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == result
    names = {"deck.cir", "waveforms.csv", "result.json", "plot.png", "report.html"}
    assert {path.name for path in (tmp_path / "out").iterdir()} == names
    assert cli("measure", "out/waveforms.csv", "--json").json["amplitude"] == pytest.approx(0.592737, rel=1e-3)


def test_too_little_tail_current_exits_1_naming_the_cause(cli):
    done = cli("verify", "--set", "I_tail=0.2mA")
    assert done.exit_code == 1
    assert "no-oscillation" in done.stdout and "Too little tail current" in done.stdout


def test_a_tighter_limit_fails_and_names_the_physics(cli):
    done = cli("verify", "--set", "gain=tanh", "--set", "limits.liouvillian_amplitude=1%")
    assert done.exit_code == 1
    assert "mostly from harmonics and soft switching" in " ".join(done.stdout.split())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "k=1.5"], "k: '1.5' is out of range. Allowed: 0.0001 to 0.99"),
        (["--set", "C1=220uH"], "C1: '220uH' has a unit of inductance"),
        (["--set", "R2"], "needs a key and a value"),
        (["--set", "limit.ode=1"], "Did you mean limits?"),
        (["absent.toml"], "absent.toml does not exist"),
        (["--out", os.devnull], "is not a folder"),
    ],
)
def test_bad_input_exits_2(cli, words, message):
    done = cli("verify", *words, "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_time_limit_exits_3(cli):
    done = cli("verify", "--set", "run.timeout=5ms", "--set", "R2=2k")
    assert done.exit_code == 3 and "run.timeout" in done.stderr


@pytest.mark.parametrize("command", ["verify", "doctor"])
def test_no_ngspice_exits_3_with_the_install_command(command, tmp_path):
    done = run(command, NGSPICE_LIBRARY_PATH=str(tmp_path / "absent.so"))
    assert done.returncode == 3
    assert "apt-get install ngspice libngspice0" in done.stdout + done.stderr
    assert "Traceback" not in done.stderr


def test_modes_and_netlist_need_no_ngspice(tmp_path):
    missing = {"NGSPICE_LIBRARY_PATH": str(tmp_path / "absent.so")}
    modes = json.loads(run("modes", "--json", **missing).stdout)
    assert modes["kappa_ep"] == pytest.approx(0.1952, abs=1e-4)
    assert [mode["stable"] for mode in modes["modes"]] == [True, False, True]
    assert run("netlist", **missing).stdout.endswith(".end\n")


def test_doctor_passes(cli):
    done = cli("doctor", "--json")
    assert (done.exit_code, done.json["passed"]) == (0, True)


def test_help_imports_nothing_heavy():
    imported = run("--help", PYTHONPROFILEIMPORTTIME="1").stderr
    assert "click" in imported
    assert not any(name in imported for name in ("numpy", "pydantic", "jinja2", "matplotlib"))


@pytest.mark.parametrize(
    ("words", "channel"), [([], "v(p)-v(n)"), ([ROOT / "examples" / "series-series.toml"], "i(l1)")], ids=["pp", "ss"]
)
def test_plain_ngspice_runs_the_netlist_to_the_same_steady_state(cli, tmp_path, words, channel):
    (tmp_path / "deck.cir").write_text(cli("netlist", *words).stdout)
    subprocess.run(["ngspice", "-b", "-r", "out.raw", "deck.cir"], check=True, capture_output=True)
    plain, ours = cli("measure", "out.raw", "--channel", channel, "--json").json, cli("verify", *words, "--json").json
    for what in ("amplitude", "frequency"):
        assert plain[what] == pytest.approx(ours["results"]["spice"][what], rel=2e-4)


@pytest.mark.parametrize("command", ["verify", "sweep"])
def test_a_part_wired_wrongly_is_bad_input_and_not_a_dead_circuit(cli, tmp_path, command):
    (tmp_path / "fet.lib").write_text(".subckt fet 1 2 3\nM1 1 2 3 m\n.model m vdmos(vto=0.8 kp=0.7 cgs=5p)\n.ends\n")
    done = cli(command, "--set", "model=fet.lib", "--set", "pins=g s d")
    assert done.exit_code == 2 and 'it works with pins = "d g s"' in done.stderr


def test_a_full_disk_on_stdout_exits_2():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "ptspice", "modes"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 2 and done.stderr.startswith("Error:") and "Traceback" not in done.stderr
