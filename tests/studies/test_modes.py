"""Which mode a board is on: the map, the warning, a running reader, and what tune proposes."""

import math
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from circuits import ROOT, cold_spice

import ptspice
from ptspice import Design, InputError
from ptspice.solve.runner import Runner
from ptspice.solve.solution import Job

LOSSY = Design(gain="tanh", Q1=60, Q2=60, R2=900, k=0.4)
SENSOR = 1 / (math.tau * math.sqrt(2.3e-6 * 220e-12))
PATCH = Design(netlist=ROOT / "examples/tutorial/patch.cir", C1="210p", I_tail="777u", R2="2k", k=0.35)


def second_mode(result):
    return [text for text in result.warnings if "second mode" in text]


def arrived(design):
    """SPICE's frequency, once the sensor has come from far away. Only the last run need settle to its last digits."""
    jobs = [Job(design.replace(k=k).board(), ("spice",), 120) for k in np.geomspace(0.04, design.k, 10)[:-1].tolist()]
    jobs.append(Job(design.board(), ("spice",)))
    return Runner(design.run.timeout).run(jobs, len(jobs)).points[-1].top.frequency


def test_the_map_has_spices_cold_start_and_its_path(cli):
    design = LOSSY.replace(C1="217p")
    design.save("design.toml")
    outcome = cli("map", "design.toml", "--vary", "k=0.05:0.4:6", "--json", "--out", "out")
    found = outcome.json
    assert outcome.exit_code == 0 and Path("out/report.html").exists()
    assert [len(point["states"]) for point in found["points"]] == [1, 1, 2, 2, 2, 2]
    last = found["points"][-1]
    assert last["cold"] == pytest.approx(cold_spice(design).frequency, rel=1e-3) and last["cold"] < SENSOR
    assert last["arrival"] == pytest.approx(arrived(design), rel=1e-3) and last["arrival"] > SENSOR
    assert {point["stable"] for branch in found["branches"] for point in branch} == {True, False}
    for boundary in found["boundaries"]:
        before, after = (check["at"]["k"] for check in boundary["checks"])
        assert before < boundary["points"][0]["k"] < after
    # The amplitude law, on the coil's own parallel resistance.
    idle = 2 / math.pi * design.I_tail * 60 * math.sqrt(2.3e-6 / 217e-12)
    assert found["idle"]["amplitude"] == pytest.approx(idle, rel=5e-3)


def test_a_map_over_two_keys_finds_where_nothing_starts():
    """With tanh, start-up past the exceptional point needs I_tail = 4·V_T/R2."""
    result = ptspice.mode_map(Design(gain="tanh", k=0.5), {"I_tail": "0.12m:0.32m:5", "R2": [400, 700]})
    (edge,) = (each for each in result.boundaries if each["between"][0] == "none")
    assert [at["I_tail"] * at["R2"] for at in edge["points"]] == pytest.approx([0.1, 0.1], rel=0.04)
    assert result.passed and result.plot().axes and "nothing starts" in str(result)


def test_the_changes_that_force_a_mode_do_so_in_spice():
    design = LOSSY.replace(C1="225p")
    high = ptspice.mode_map(design, {"k": [0.3, 0.4]}).forcing["high"]
    assert cold_spice(design.replace(C1=design.C1 + high["start"])).frequency > SENSOR
    assert cold_spice(design.replace(C1=design.C1 + 0.6 * high["start"])).frequency < SENSOR
    for share, hops in ((0.9, False), (1.1, True)):
        steps = [design.C1 + each * share * high["hop"] for each in (0, 0.5, 0.75, 0.9, 1)]
        assert (
            ptspice.sweep(design, {"C1": steps}, rungs="spice", path=True).rows[-1]["spice_frequency"] > SENSOR
        ) == hops


@pytest.mark.parametrize(
    ("vary", "complaint"), [(["k", "R2", "C1"], "one key or two"), (["gain"], "no range"), ({"k": [0.3]}, "two values")]
)
def test_a_map_that_cannot_be_drawn_is_refused(vary, complaint):
    with pytest.raises(InputError, match=complaint):
        ptspice.mode_map(vary=vary)


def test_only_a_board_that_can_reach_its_second_mode_is_warned_of_it():
    """Plain ngspice has this board start at 5.800 MHz, and arrive at 513.3 mV and 8.302 MHz."""
    assert not second_mode(ptspice.verify(PATCH))
    result = ptspice.verify(detuned := PATCH.replace(C2="226p"))
    (warning,) = second_mode(result)
    assert result.frequency == pytest.approx(5.8e6, rel=1e-3) and re.search(r"51[34]\.\d mV and 8\.30\d MHz", warning)
    assert not second_mode(ptspice.verify(detuned.replace(C1=re.search(r"C1 to about (\S+ pF)", warning)[1])))


def test_a_running_reader_is_judged_after_arrival():
    design = LOSSY.replace(C1="217p", spread={"R2": "0.01%"}, spec={"frequency": ["4MHz", "7MHz"]})
    cold, running = (ptspice.montecarlo(design.replace(spec={"start": start}), 2) for start in ("cold", "running"))
    assert (cold.yield_, running.yield_) == (1, 0) and running.to_dict()["failures"] == {"frequency": 2}
    assert running.rows[0]["frequency"] == pytest.approx(arrived(design), rel=1e-3)
    assert "100% of the boards" in second_mode(cold)[0] and not second_mode(running)


def test_the_share_of_boards_that_arrive_otherwise():
    """A sine oscillator arrives on the high mode if it is tuned above the sensor, though it may start low."""
    design = Design(
        gain="tanh", I_tail="0.2m", R2=2000, k=0.3, C1="221p", spread={"C1": "2%", "distribution": "uniform"}
    )
    result = ptspice.montecarlo(design, 16)
    above = np.mean([row["C1"] < 220e-12 and row["frequency"] < SENSOR for row in result.rows])
    assert f"{above:.0%} of the boards" in second_mode(result)[0] and 0 < above < 0.5


def test_tune_keeps_a_running_readers_whole_spread_on_one_mode():
    spec = {"R2": 900, "k": 0.4, "I_tail": "1.78m", "start": "running", "amplitude": ["0.3V", "1.5V"]}
    tuned = ptspice.tune(LOSSY.replace(spec=spec, spread={"C1": "2%"}))
    assert tuned.met and "mode" in tuned.to_dict()["before"]["failed"]
    ends = [arrived(tuned.design.replace(C1=factor * tuned.design.C1)) > SENSOR for factor in (0.98, 1.02)]
    assert ends[0] == ends[1]
    assert any("With no sensor near, the swing" in text for text in tuned.warnings)


@pytest.mark.parametrize(
    "spec",
    [
        {"R2": [900, 1200], "k": 0.4, "frequency": ["12.2MHz", "14.9MHz"]},
        {"R2": [150, 200], "k": 0.3, "max_error": "3%"},
    ],
    ids=["frequency", "exceptional point"],
)
def test_the_tanks_that_tune_proposes_meet_the_spec(spec, cli):
    Design(gain="tanh", spec=spec | {"I_tail": "4mA"}).save("design.toml")
    first = cli("tune", "design.toml")
    flags = re.search(r"Run again with((?:\s+--set\s+\S+)+)", first.stdout)[1]
    assert (first.exit_code, cli("tune", "design.toml", *shlex.split(flags)).exit_code) == (1, 0)


def test_the_hop_between_both_modes_works_in_spice():
    spec = {"R2": 900, "k": 0.3, "I_tail": "1.78m", "modes": "both", "read_by": "readout"}
    tuned = ptspice.tune(LOSSY.replace(spec=spec))
    hop, C1 = tuned.to_dict()["hop"], tuned.design.C1
    assert tuned.met and hop["works"]
    rows = ptspice.sweep(
        tuned.design.replace(k=0.3), {"C1": [C1 + hop["to_low"], C1, C1 + hop["to_high"]]}, rungs="spice", path=True
    ).rows
    assert rows[1]["spice_frequency"] < SENSOR < rows[4]["spice_frequency"]


def test_a_board_that_drifts_is_not_detuned_for_nothing():
    """A drift of the current costs the same share of R2 at any C1, and detuning would weaken the second mode."""
    spec = {"R2": [700, 900], "k": 0.3, "I_tail": "0.6m", "read_by": "readout"}
    tuned = ptspice.tune(LOSSY.replace(spec=spec, drift={"I_tail": "3%"}))
    assert pytest.approx(tuned.design.C2, rel=0.01) == tuned.design.C1


def test_a_mode_that_is_barely_damped_misses_the_spec_without_a_run():
    def second_mode_at(C1):
        design = LOSSY.replace(C1=C1, k=0.3, spec={"modes": "both", "read_by": "readout"}, spread={"R2": "0.01%"})
        (point,) = (found := ptspice.montecarlo(design, 1).to_dict())["nominal"]["points"]
        return found["nominal"]["failed"], point["mode_damping"], point.get("frequency2")

    assert second_mode_at("220p")[2] > SENSOR
    failed, damping, frequency = second_mode_at("235p")
    assert failed == ["modes"] and 0 < damping < 0.05 and frequency is None
