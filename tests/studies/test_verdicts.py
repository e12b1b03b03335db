"""A verdict says only what is known."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from circuits import BOARDS, cold_spice
from worker_jobs import divide_by_zero

import ptspice
from ptspice import Design, InputError, SimulatorError
from ptspice.circuit.region import OperatingPoint
from ptspice.compare.warnings import warning_text
from ptspice.errors import InternalError
from ptspice.files.cache import CacheEntry
from ptspice.solve.oscillator import Oscillator
from ptspice.solve.runner import Runner
from ptspice.solve.solution import Caution, Job
from ptspice.spice.worker import in_worker
from ptspice.studies.judge import Performance, assess, requirements_of
from ptspice.studies.study import Study

HERE, THERE = OperatingPoint(400, 0.3), OperatingPoint(900, 0.6)
TUNED = Design(I_tail="2mA", C1="208.3pF", R2=700, k=0.4)


@pytest.mark.parametrize(("measured", "met"), [(1e-6, None), (3e-6, False)])
def test_one_point_can_miss_a_limit_but_only_all_can_meet_it(measured, met):
    design = Design(gain="tanh", spec={"max_settling": "2us"})
    limits = requirements_of(design.spec, design.board())[:1]
    points = [Performance(HERE, "settled", 1, settling_time=measured)]
    found = assess(limits, [*points, Performance(THERE, "settled", 1, unmeasured=("settling_time",))])
    assert (found.outcomes[0].met, found.met, found.failed) == (met, False, ["max_settling"])
    assert assess(limits, points).met == (met is None)


def test_a_settling_time_that_was_not_measured_is_not_met():
    parts = {"Cbias": "10u", "Rtop": "47k", "Rbot": "33k"}
    spec = {"max_settling": "1ns", "min_yield": "50%"}
    result = ptspice.montecarlo(
        Design(netlist=BOARDS / "npn-ac-coupled.cir", parts=parts, spec=spec, spread={"R2": "1%"}), 1
    )
    assert (result.passed, result.yield_) == (False, 0)
    assert result.to_dict()["nominal"]["unknown"] == ["max_settling"]
    assert "settling time could not be measured" in " ".join(result.warnings)


def test_the_weakest_board_has_its_own_startup_margin():
    spec = {"I_tail": "0.5mA", "C1": "225pF", "read_by": "readout", "calibration": "pair", "max_error": "50%"}
    design = Design(gain="tanh", Q1=60, Q2=60, C1="225pF", R2=500, k=0.4, spec=spec, spread={"I_tail": "40%"})
    result = ptspice.tune(design)
    margins = {point.get("board"): point["startup_margin"] for point in result.to_dict()["after"]["points"]}
    # A tanh element's slope is proportional to its current.
    assert margins["weakest"] == pytest.approx(0.6 * margins[None]) and margins["weakest"] < 1.5
    assert (result.met, result.binding) == (False, "min_startup_margin")


def test_a_varied_netlist_keeps_its_stoppers():
    design = Design(netlist=BOARDS / "kicad-resistor-tail.cir", R_stopper=470, spread={"parts": {"R3": "0.001%"}})
    (row,) = ptspice.montecarlo(design, 1).rows
    assert row["amplitude"] == pytest.approx(0.7366, rel=1e-3)


BUILT_IN = TUNED.replace(Q1=60, Q2=70, Cp1="2p", Cp2="1p", Rp1="50k", R_stopper=47, tail="mirror", I_tail="1.5mA")
DRAWN = Design(netlist=BOARDS / "kicad-resistor-tail.cir", R_stopper=100, Rp1="50k", Cp1="2p", Q2=50, C1="205p")
ROLES = ["L1", "L2", "C1", "C2", "Q1", "Q2", "Rs1", "Cp1", "Cp2", "R2", "k", "temperature"]


@pytest.mark.parametrize(
    ("design", "names"),
    [
        (BUILT_IN, [*ROLES, "I_tail", "V_dd", "threshold_mismatch", "size_mismatch"]),
        (DRAWN, [*ROLES, "parts.R3", "parts.C1"]),
    ],
    ids=["built-in", "netlist"],
)
@pytest.mark.parametrize("cold", [False, True], ids=["seeded", "cold"])
def test_a_tiny_deviation_in_every_part_moves_no_figure(design, names, cold):
    boards = design.board(), design.board(dict.fromkeys(names, 1e-9))
    before, after = Runner(60).run([Job(board, ("spice",), cold=cold, time_settling=True) for board in boards]).points
    for figure in ("amplitude", "frequency", "settling_time"):
        assert getattr(after.top, figure) == pytest.approx(getattr(before.top, figure), rel=1e-4), figure
    assert after.power == pytest.approx(before.power, rel=1e-4)
    assert (after.stress and after.stress.headroom) == (
        before.stress and pytest.approx(before.stress.headroom, rel=1e-4)
    )


@pytest.mark.parametrize(("name", "tolerance"), [("threshold_mismatch", 0.06), ("size_mismatch", 0.1)])
def test_the_budget_has_what_mismatch_does_in_spice(name, tolerance):
    def budgeted(size):
        design = TUNED.replace(spread={name: size})
        return ptspice.montecarlo(design, 1).to_dict()["budget"]["sources"][0]["error"]

    nominal, moved = Runner(60).run([Job(TUNED.board({name: size}), ("spice",)) for size in (0, tolerance)]).points
    assert budgeted(tolerance) == pytest.approx(abs(moved.top.amplitude / nominal.top.amplitude - 1), rel=0.25)
    assert budgeted(tolerance / 60) < budgeted(tolerance) / 50


def test_a_mode_that_theory_chose_is_not_said_to_be_spices():
    design = Design(gain="tanh", C1="216p")
    seeded, cold = (ptspice.sweep(design, {"k": [0.5]}, cold=cold) for cold in (False, True))
    points = [each._swept[0].point for each in (seeded, cold)]
    assert [(point.chosen_by, point.mode_predicted) for point in points] == [("theory", None), ("spice", True)]
    assert "theory has a cold start take the low one" in seeded.warnings[0] and "SPICE" not in seeded.warnings[0]
    assert "SPICE's cold start took the low one" in cold.warnings[0]


def test_a_stored_point_has_the_warnings_of_a_fresh_one():
    job = Job(Design(I_tail="12mA", R2=900, k=0.5).board(), ("harmonic_balance", "spice"), cold=False)
    fresh, stored = (Runner(60, fresh=fresh).run([job]) for fresh in (True, False))
    assert stored.reused == 1 and "no-headroom" in [caution.code for caution in fresh.points[0].cautions]
    assert stored.points[0].cautions == fresh.points[0].cautions
    relaxed = replace(fresh.points[0], cautions=(Caution("relaxed"),))
    (entry := CacheEntry("points", job)).write(relaxed)
    assert "relaxed tolerances" in warning_text(*entry.read().cautions)


def test_a_trimmer_is_set_from_noisy_readings():
    spec = {"R2": [500, 900], "k": [0.3, 0.6], "max_error": "2%", "calibration": "trim"}
    design = Design(gain="tanh", C1="218.8pF", spec=spec, spread={"L2": "3%"})

    def misses(noise):
        rows = ptspice.montecarlo(design.replace(noise={"amplitude": noise, "frequency": noise}), 3).rows
        return np.array([row["C1_trimmed"] / 218.8e-12 * 2.3e-6 / row["L2"] - 1 for row in rows])

    assert np.abs(misses(0.02) - misses(1e-5)).max() > 1e-3 > np.abs(misses(1e-5)).max()


def test_montecarlo_calibrates_as_calibrate_does():
    spec = {"R2": [500, 900], "k": 0.4, "read_by": "readout", "calibration": "pair", "max_error": "2%"}
    design = Design(
        gain="tanh", C1="230p", Q1=60, Q2=60, spec=spec, spread={"L1": "2%"}, noise={"amplitude": 0, "frequency": 0}
    )
    result = ptspice.montecarlo(design, 1)
    built = design.replace(L1=result.rows[0]["L1"], Rs1=design.board().network.Rs1)
    known = [(at["R2"], cold_spice(built.replace(**at))) for at in result.to_dict()["calibrated_at"]]
    calibrated = ptspice.calibrate([(R2, run.amplitude, run.frequency) for R2, run in known], design).design
    assert len(calibrated.calibration.parts) > 5, "it frees more parts than the spread names"
    study = Study(design, accuracy="fine")
    assert [part.name for part in study.prior.parts] == list(calibrated.calibration.parts)
    assert [part.std for part in study.prior.parts] == list(calibrated.calibration.stds)
    for row in result.rows:
        read = ptspice.readout([(row["amplitude"], row["frequency"])], calibrated).R2
        assert row["error"] == pytest.approx(read / row["R2"] - 1, abs=3e-4)


def test_corner_boards_have_noisy_readings_too():
    design = Design(
        gain="tanh", C1="230p", k=0.4, spec={"read_by": "readout"}, spread={"R2": "0.001%"}, noise={"amplitude": "1%"}
    )
    errors = [
        ptspice.montecarlo(design, 1, seed, corners=True).to_dict()["corners"]["worst"]["error"] for seed in (0, 1)
    ]
    assert abs(errors[0] - errors[1]) > 1e-3


@pytest.mark.parametrize("accuracy", ["rough", "search", "exact"])
def test_every_curve_has_the_load_across_the_port(accuracy):
    bare, loaded = (Oscillator(Design(I_tail="1.5mA", Rp1=load).board(), accuracy).curve for load in (None, 300))
    assert bare.slope - loaded.slope == pytest.approx(1 / 300)


def test_too_many_corners_are_refused(tmp_path):
    shutil.copytree(BOARDS, tmp_path, dirs_exist_ok=True)
    path, names = tmp_path / "kicad-resistor-tail.cir", [f"Rled{number}" for number in range(20)]
    title, *lines = path.read_text().splitlines()
    path.write_text("\n".join([title, *(f"{name} led 0 1k" for name in names), "Vled led 0 1", *lines]))
    with pytest.raises(InputError, match="20 spreads have 1,048,576 corners"):
        ptspice.montecarlo(Design(netlist=path, spread={"parts": dict.fromkeys(names, "1%")}), corners=True)


def test_a_bug_in_a_worker_is_not_taken_for_a_fault_of_the_circuit():
    with pytest.raises(InternalError, match=r"ZeroDivisionError[\s\S]*divide_by_zero") as caught:
        in_worker(divide_by_zero)
    assert not isinstance(caught.value, SimulatorError | InputError)
