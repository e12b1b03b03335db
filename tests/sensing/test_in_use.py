"""A board after its calibration: drift, both modes, raw values and real logs.

The files in field/ are plain ngspice's readings of the tutorial's board, with parts about 1% off, a loss that goes as
√f, and warm copper.
"""

import csv
import itertools
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from circuits import ROOT

import ptspice
from ptspice import Design, InputError
from ptspice.circuit.variations import drifted_board, drifts_of
from ptspice.sensing.board.model import BoardModel
from ptspice.sensing.board.uncertain_parts import parts_of
from ptspice.sensing.meter import sensor_loop
from ptspice.solve.oscillator import Oscillator
from ptspice.theory.network import sensor_impedance
from ptspice.theory.steady import stable_orbits

FIELD, TUTORIAL = Path(__file__).with_name("field"), ROOT / "examples" / "tutorial"
TEMPCO = {"Rs1": "3900ppm", "Rs2": "3900ppm", "L1": "17ppm", "L2": "17ppm", "C1": "30ppm", "C2": "30ppm"}
DRIFT = {"Cp1": "6pF", "Cp2": "6pF", "L1": "2.5%", "L2": "2.5%", "Rs1": "20%", "Rs2": "20%"}
SPREAD = {"L1": "2%", "L2": "2%", "C1": "2%", "C2": "2%", "Rs1": "20%", "Rs2": "20%"}
RANGE = {"R2": (950, 2200), "k": (0.25, 0.45)}
KEYS = {"C1": "210p", "thermistor": {"R0": "2.2k", "B": 3950}, "spec": RANGE}
TANH = Design(gain="tanh", Rs1=1.7, Rs2=1.7, I_tail="0.8m", spec=RANGE)
GRID = list(itertools.product((950, 1500, 2200), (0.25, 0.35, 0.45)))


def modes(design=TANH, R2=1500, k=0.35, changes=None):
    """Both modes by the forward solver, as one row of four."""
    circuit = drifted_board(design.replace(R2=R2, k=k), changes or {})
    low, high = (each.orbit for each in stable_orbits(circuit.network, Oscillator(circuit).curve, 1e-7))
    return [low.amplitude, low.frequency, high.amplitude, high.frequency]


def columns(name, *but):
    with (FIELD / name).open() as file:
        rows = list(csv.DictReader(file))
    return {
        key: np.array([row[key] for row in rows], str if key == "case" else float) for key in rows[0] if key not in but
    }


def kelvins(table, design):
    """Each reading's error, and its interval."""
    found = ptspice.readout(table, design, log=True)
    return np.abs(found.temperature - table["true_temperature"]), 1.96 * np.array(found.temperature_std)


@pytest.fixture(scope="module")
def patch():
    return Design(netlist=TUTORIAL / "patch.cir", I_tail="777u", spread=SPREAD | {"I_tail": "2%"}, **KEYS)


def test_a_worn_patch_is_read_from_both_modes_and_honestly_from_one(patch, tmp_path):
    ptspice.calibrate(FIELD / "known.csv", patch.replace(tempco=TEMPCO, drift=DRIFT)).save_design(tmp_path / "c.toml")
    design, later = Design.load(tmp_path / "c.toml"), columns("later.csv")
    assert (design.calibration.version, design.loss_exponent) == (2, pytest.approx(0.5, abs=0.03))
    quiet = np.isin(later["case"], ("warm", "hot_reader"))
    errors, halves = kelvins(later, design)
    assert (errors < np.where(quiet, 0.2, np.where(later["case"] == "metal", 1.3, 0.75))).all()
    assert (errors < halves).all() and halves.mean() < 1.3 * 1.1
    errors, halves = kelvins(columns("later.csv", "amplitude2", "frequency2"), design)
    assert errors[quiet].max() < 0.2 and (errors < halves).mean() >= 0.9 and halves.mean() < 1.3 * 2.3
    # With less drift allowed, every disturbed reading is flagged or refused, and no other.
    found = ptspice.readout(later, design.replace(drift=None).replace(drift={"Cp2": "0.2pF"}), log=True)
    assert ["disagree" in each.reason + "".join(each.warnings) for each in found.estimates] == (~quiet).tolist()


@pytest.mark.parametrize("gain", [1, 0.4, 5])
def test_raw_codes_are_read_at_any_detector_gain(patch, gain):
    known, later = columns("known-raw.csv"), columns("later-raw.csv")
    known["code"], later["code"] = np.round(gain * known["code"]), np.round(gain * later["code"])
    assert kelvins(later, ptspice.calibrate(known, patch).design)[0].max() < 0.3


def test_a_flat_battery_is_allowed_for_where_it_is_measured(tmp_path):
    shutil.copy(TUTORIAL / "small-nmos.lib", tmp_path)
    text = (TUTORIAL / "patch.cir").read_text("utf-8").replace("I1 /TAIL GND DC 1.5m", "R7 /TAIL GND 3.35k")
    (tmp_path / "battery.cir").write_text(text, "utf-8")
    drawn = Design(netlist=tmp_path / "battery.cir", spread=SPREAD, drift={"parts": {"V1": "20%"}}, **KEYS)
    design = ptspice.calibrate(FIELD / "known-battery.csv", drawn).design
    assert kelvins(columns("later-battery.csv"), design)[0].max() < 0.3
    errors, halves = kelvins(columns("later-battery.csv", "parts.V1"), design)
    assert errors.max() > 7 and (halves > 4).all()


@pytest.mark.parametrize("drift", [{}, {"C2": "6%"}, DRIFT])
def test_both_modes_read_a_capacitive_sensor(drift):
    changes = list(itertools.product((-0.05, 0.05), (0.3, 0.45)))
    readings = [modes(R2=1000, k=k, changes={"C2": change}) for change, k in changes]
    found = ptspice.readout(readings, TANH.replace(drift=drift), log=True)
    assert pytest.approx([220 * (1 + change) for change, _ in changes], rel=1e-3) == np.array(found.C2) * 1e12
    assert any("disagree" in warning for warning in found.warnings) == (not drift)


@pytest.mark.parametrize(("name", "size"), [("Cp1", 3e-12), ("Cp2", 3e-12), ("Q2", 0.03), ("I_tail", 0.03)])
@pytest.mark.parametrize("count", [2, 4])
def test_a_drift_costs_what_it_does_to_the_answer_however_many_readings_there_are(name, size, count):
    design, exact = TANH.replace(drift={name: size, "distribution": "uniform"}), {"amplitude": 1e-6, "frequency": 1e-8}
    reading, moved = (modes(design, changes={f"drift.{name}": share * size})[:count] for share in (0, 0.01))
    found, many = (ptspice.readout([reading] * rows, design, fixed_c2=True).estimates[0] for rows in (1, 20))
    slope = found.R2_by_part[f"drift.{name}"]
    assert (
        pytest.approx(slope * size / 100, rel=0.03, abs=2e-7)
        == ptspice.readout([moved], design, fixed_c2=True).R2 / 1500 - 1
    )
    if count == 2:
        quiet = ptspice.readout([reading], design.replace(noise=exact))
        assert quiet.R2_std / 1500 == pytest.approx(abs(slope) * size / math.sqrt(3), rel=0.01)
        assert many.R2_std > 0.99 * quiet.R2_std


@pytest.mark.parametrize("drawn", [{}, {"Rs1": 0, "Rs2": 0}])
def test_a_calibration_holds_at_the_temperature_that_it_measured(drawn):
    design = TANH.replace(tempco=TEMPCO, drift={"temperature": 5})
    rows = np.array([(R2, *modes(design.replace(temperature=40), R2, k)[:2]) for R2, k in GRID])
    known = dict(zip(("R2", "amplitude", "frequency"), rows.T, strict=True)) | {"temperature": [40] * 9}
    calibrated = ptspice.calibrate(known, design.replace(**drawn)).design
    assert pytest.approx(1500, rel=2e-4) == ptspice.readout([rows[4, 1:]], calibrated).R2
    amplitude, frequency, *_ = modes(design.replace(temperature=5))
    cold = ptspice.readout({"amplitude": amplitude, "frequency": frequency, "temperature": 5}, calibrated)
    assert pytest.approx(1500, rel=5e-4) == cold.R2
    with pytest.raises(InputError, match="tempco"):
        ptspice.readout([rows[4, 1:]], calibrated.replace(tempco={"Rs1": 0}))


def test_a_mode_that_was_not_calibrated_says_so():
    built = TANH.replace(loss_exponent=0.5)
    design = ptspice.calibrate([(R2, *modes(built, R2, k)[:2]) for R2, k in GRID], TANH).design
    low, high = (ptspice.readout([half], design) for half in np.reshape(modes(built), (2, 2)))
    assert design.calibration.version == 1 and low.R2_std < 0.004 * 1500 and not low.warnings
    assert high.R2 < 0.9 * 1500 < 1500 < high.R2_interval[1] and "not calibrated" in high.warnings[-1]


def test_without_drift_the_result_says_what_a_change_would_cost():
    (note,) = (note for note in ptspice.readout([modes()[:2]], TANH).notes if "nothing has changed" in note)
    warm = TANH.replace(Rs1=1.7 * 1.039, Rs2=1.7 * 1.039)
    stray, copper = (
        abs(ptspice.readout([modes(each)[:2]], TANH).R2 / 1500 - 1) for each in (TANH.replace(Cp2="1p"), warm)
    )
    costs = [float(word.rstrip("%,.")) / 100 for word in note.split() if "." in word and "%" in word]
    assert costs == pytest.approx([stray, copper, 0], rel=0.06)
    assert "drift.V_dd has no effect" in ptspice.readout([modes()[:2]], TANH.replace(drift={"V_dd": "1%"})).warnings[0]


def test_self_heating_is_taken_off():
    design = TANH.replace(Rs1=0, Rs2=0, thermistor={"R0": 1500, "B": 3950, "dissipation": "1 mW/K"})
    amplitude, frequency, *_ = modes(design)
    # With no other loss, R2 takes all that the pair's square wave of current gives.
    watts = amplitude * (2 / math.pi * design.I_tail) / 2
    assert ptspice.readout([(amplitude, frequency)], design).temperature == pytest.approx(25 - watts / 1e-3, abs=0.003)


def test_each_board_of_a_file_gets_its_own_folder(cli):
    boards = {"a/../1": TANH.replace(I_tail="0.82m"), "B 2": TANH.replace(C2="223p")}
    rows = [(name, R2, *modes(board, R2, k)[:2]) for R2, k in GRID for name, board in boards.items()]
    Path("known.csv").write_text(
        "board,R2,amplitude,frequency\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    )
    TANH.save("drawn.toml")
    run = cli("calibrate", "known.csv", "--design", "drawn.toml", "--json")
    assert run.exit_code == 0 and list(run.json["boards"]) == list(boards) == [
        row["board"] for row in run.json["rows"][:2]
    ]
    for folder, board in zip(("a____1", "B_2"), boards.values(), strict=True):
        assert (
            pytest.approx(1200, rel=1e-3) == ptspice.readout([modes(board, 1200)[:2]], f"{folder}/calibrated.toml").R2
        )


ROWS = [
    f"{amplitude:.4f},{frequency:.0f}" for amplitude, frequency, *_ in (modes(R2=R2) for R2 in (1000, 1200, 1400, 1600))
]
HEADER = "amplitude,frequency"


def read_log(tmp_path, lines, end="\n", **options):
    (tmp_path / "log.csv").write_bytes(("\n".join(lines) + end).encode("latin-1"))
    return ptspice.readout(tmp_path / "log.csv", TANH, **options or {"log": True})


@pytest.mark.parametrize(
    "lines",
    [
        [f"09:15:0{second}.250 -> {line}" for second, line in enumerate([HEADER, *ROWS])],
        [f"[2024-05-01 09:15:0{second}.250] \x1b[0;32m{line}\x1b[0m" for second, line in enumerate([HEADER, *ROWS])],
        ["amplitude:{},frequency:{}".format(*row.split(",")) for row in ROWS],
        ["amp = {} V\tfreq = {} Hz".format(*row.split(",")) for row in ROWS],
        ['{{"amplitude": {}, "frequency": {}}}'.format(*row.split(",")) for row in ROWS],
        ["\x00\xff\x03\x81\x02", "rst:0x1 (POWERON_RESET)", "\x00\x01" + HEADER, *ROWS],
    ],
)
def test_a_log_is_read_as_a_serial_monitor_saves_it(tmp_path, lines):
    assert pytest.approx([1000, 1200, 1400, 1600], rel=3e-4) == read_log(tmp_path, lines).R2


@pytest.mark.parametrize("bad", ["nan,nan", "reader v1 ready", "0.0040,800", "0.3", "0.3,6e6,1", "-1,6e6", '\x02"\xff'])
def test_a_bad_row_of_a_log_is_named_and_the_others_are_read(tmp_path, bad):
    lines = [HEADER, *ROWS[:2], bad, *ROWS[2:]]
    found = read_log(tmp_path, lines)
    assert [R2 is None for R2 in found.R2] == [False, False, True, False, False] and "line 4" in found.reason
    with pytest.raises(InputError, match="line 4"):
        read_log(tmp_path, lines, fixed_c2=True)


def test_a_last_row_that_is_cut_short_is_not_read(tmp_path):
    assert read_log(tmp_path, [HEADER, *ROWS], end="").passed
    swapped = [",".join(line.split(",")[::-1]) for line in (HEADER, *ROWS)]
    found = read_log(tmp_path, swapped, end="\n" + swapped[-1][:-3])
    assert found.R2[-1] is None and "cut short" in found.warnings[0]


def test_an_empty_column_was_not_measured(tmp_path):
    (log := tmp_path / "log.csv").write_text(f"{HEADER},I_tail\n{ROWS[0]},\n")
    found = ptspice.readout(log, TANH.replace(drift={"I_tail": "3%", "measured": "I_tail"}))
    assert found.R2_std > 0.009 * found.R2 and "no column I_tail" in found.warnings[0]


def test_rounding_does_not_average_away(tmp_path):
    amplitude, frequency, *_ = modes(R2=1010)
    found = read_log(tmp_path, [HEADER, *[f"{amplitude:.2f},{frequency:.0f}"] * 20], fixed_c2=True)
    assert found.R2_interval[0] < 1010 < found.R2_interval[1] and found.R2_std / 1010 > 0.01 / math.sqrt(12) / amplitude


def test_codes_need_a_calibration_and_a_drift_its_range():
    with pytest.raises(InputError, match="detector's gain"):
        ptspice.readout({"code": [500], "count": [7500]}, TANH)
    with pytest.raises(InputError, match="columns code and count"):
        ptspice.readout({"count": [7500]}, TANH)
    with pytest.raises(InputError, match=r"Give drift\.temperature"):
        ptspice.readout([modes()], TANH.replace(drift={"measured": "temperature"}))
    with pytest.raises(InputError, match="like 5pF"):
        Design(drift={"Cp2": "5nH"})


def test_the_budget_counts_drift_and_names_its_cure():
    spec = {"R2": 1200, "k": 0.4, "read_by": "readout", "calibration": "pair", "max_error": "10%"}
    design = TANH.replace(C1="226p", spec=spec, spread={"L2": "1%"}, drift={"Cp2": "6pF", "I_tail": "1%"})
    one = ptspice.montecarlo(design, samples=1, jobs=1)
    budget = one.to_dict()["budget"]
    sources, at = {each["source"]: each["error"] for each in budget["sources"]}, budget["at"]
    moved = ptspice.readout([modes(design, **at, changes={"drift.Cp2": 6e-13})[:2]], design).R2 / at["R2"] - 1
    assert sources["drift.Cp2"] == pytest.approx(10 * abs(moved), rel=0.04)
    assert "spec.modes = both" in " ".join(one.advice) and "verage" not in " ".join(one.advice)
    both = ptspice.montecarlo(design.replace(spec={"modes": "both"}, drift={"measured": "I_tail"}), samples=2, jobs=1)
    assert both.to_dict()["budget"]["drift"]["error"] < budget["drift"]["error"] / 10
    assert max(abs(row["error"]) for row in both.rows) < 0.01


def test_a_second_mode_is_shown_beside_the_first():
    rows = [modes(k=0.3), modes(k=0.4)]
    found = ptspice.readout(rows, TANH)
    shown = [line.get_ydata() for axes in found.plot().axes[:2] for line in axes.lines]
    assert np.transpose(shown)[:, [0, 2, 1, 3]] == pytest.approx(np.array(rows))
    assert "frequency2" in str(found) and f"{rows[1][3] / 1e6:.4f} MHz" in str(found)


def test_a_drawn_sensor_is_the_same_in_arrays_as_in_the_theory(tmp_path):
    shutil.copy(TUTORIAL / "small-nmos.lib", tmp_path)
    lead = "RTH1 /SENSE_A far 1.5k\nLlead far /SENSE_B 400n\nClead /SENSE_A far 9p"
    text = (TUTORIAL / "patch.cir").read_text("utf-8").replace("RTH1 /SENSE_A /SENSE_B 1.5k", lead)
    (tmp_path / "leads.cir").write_text(text, "utf-8")
    design = Design(netlist=tmp_path / "leads.cir", loss_exponent=0.5, tempco=TEMPCO, drift={"Cp2": "5pF"}, **KEYS)
    oscillator, omega = Oscillator(design.board()), np.array([3e7, 5e7, 12e7])
    parts = parts_of(design, oscillator, drifts_of(design)[0])
    board = BoardModel.uncalibrated(design.board().network, Oscillator(TANH.board()).curve, parts)
    tank = design.board(added={"Cp2": 3e-12}).network.with_sensor(1000, 0.3)
    assert len(tank.sensor) > 4
    loop = sensor_loop(board.networks(np.array([[math.log(1000), 0, math.log(0.3), 3e-12]])), omega)
    assert loop == pytest.approx(sensor_impedance(tank, omega), rel=1e-5)


def test_raw_values_of_both_modes():
    def raw(rows):
        values = np.array(rows)
        codes, counts = np.round((2.5 * values[:, ::2] - 0.3) * 4096 / 3.3), np.floor(values[:, 1::2] * 1e-2 / 8)
        return {"code": codes[:, 0], "count": counts[:, 0], "code2": codes[:, 1], "count2": counts[:, 1]}

    known = raw([modes(R2=R2, k=k) for R2, k in GRID]) | {"R2": [R2 for R2, _ in GRID]}
    design = ptspice.calibrate(known, TANH.replace(drift={"Cp2": "6pF"})).design
    found = ptspice.readout(raw([modes(), modes(TANH.replace(Cp2="4p"))]), design, log=True)
    assert (found.R2, found.C2[1] - found.C2[0]) == (
        pytest.approx([1500] * 2, rel=2e-3),
        pytest.approx(4e-12, abs=2e-13),
    )
