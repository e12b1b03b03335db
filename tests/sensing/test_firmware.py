import itertools
import math
import struct
import subprocess
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from circuits import ROOT, cold_spice
from header_program import (
    DAMAGED,
    DETUNED,
    DISAGREE,
    FOREIGN,
    UNCALIBRATED,
    UNO,
    WARNINGS,
    HeaderProgram,
    build,
)

import ptspice
from ptspice import Design
from ptspice.embedded.agreement import with_both_modes
from ptspice.embedded.header import render_header
from ptspice.embedded.reading import Code
from ptspice.embedded.tables import random_points, stable_states
from ptspice.sensing.board.stored import board_of
from ptspice.sensing.board.uncertain_parts import Blend

# Lossy, detuned so that the high mode is taken, and reaching far below the exceptional point.
MOS_PAIR = Design(
    C1="190pF", Rs1=1.7, Rs2=1.7, spec={"R2": [250, 1200], "k": [0.1, 0.45]}, thermistor={"R0": 500, "B": 3500}
)
DESIGN = MOS_PAIR.replace(gain="tanh", C1="197pF")
FIELD = Path(__file__).parent / "field"
IN_USE = {
    "spread": {"L1": 0.02, "L2": 0.02, "C1": 0.02, "C2": 0.02, "Rs1": 0.2, "Rs2": 0.2},
    "spec": {"R2": [950, 2200], "k": [0.25, 0.45]},
    "tempco": {"Rs1": 3.9e-3, "Rs2": 3.9e-3, "L1": 17e-6, "L2": 17e-6, "C1": 30e-6, "C2": 30e-6},
    "drift": {"Cp1": "6pF", "Cp2": "6pF", "L1": 0.025, "L2": 0.025, "Rs1": 0.2, "Rs2": 0.2, "temperature": [15, 45]},
    "thermistor": {"R0": 2200, "B": 3950, "dissipation": 2e-3},
}
MOST_CYCLES = 150_000


@pytest.fixture(scope="module")
def result():
    return ptspice.firmware(DESIGN, samples=30)


@pytest.fixture(scope="module")
def program(result, tmp_path_factory):
    return HeaderProgram(result.header, tmp_path_factory.mktemp("header"))


@pytest.fixture(scope="module")
def board():
    return board_of(DESIGN, {})


@pytest.fixture(scope="module")
def states(result, board):
    points = random_points(result._model.tables.region, 1000, seed=1)
    return np.array(stable_states(board, points), np.float32).astype(float)


def test_the_header_is_small_and_says_so(result, program):
    assert result.passed
    assert program.data_bytes == result.data_bytes <= 3800
    assert program.format == 1
    assert "not calibrated" in str(result) and "for both modes" not in str(result)


def test_a_thousand_points_are_read_on_both_modes(result, program, states):
    codes, R2, celsius = program.read(states[:, 2:])
    good = codes == Code.OK
    assert len(states) > 1100 and good.mean() > 0.9
    assert R2[good] == pytest.approx(states[good, 0], rel=0.002)
    assert celsius[good] == pytest.approx(1 / (1 / 298.15 + np.log(R2[good] / 500) / 3500) - 273.15, abs=0.001)
    assert (R2[~good] == -1).all() and (celsius[~good] == -999).all()

    solved = program.solve(result.record, states[:, 2:])
    assert (solved[:2] == [codes, R2]).all()
    assert solved[2, good] == pytest.approx(states[good, 1], rel=0.002)
    assert solved[3, good] == pytest.approx(220e-12, rel=1e-6) and (solved[4] == celsius).all()


def test_it_reads_and_refuses_as_readout_does(program, states):
    codes, R2, _ = program.read(states[:, 2:])
    rows = np.concatenate([np.flatnonzero(codes == code)[: 8 if code else 30] for code in Code])
    found = ptspice.readout(states[rows, 2:].tolist(), DESIGN, log=True)
    assert [R2 is None for R2 in found.R2] == (codes[rows] != Code.OK).tolist()
    assert (Code.AMBIGUOUS, "ambiguous") in zip(codes[rows], (each.status for each in found.estimates), strict=True)
    assert R2[rows[:30]] == pytest.approx(found.R2[:30], rel=0.002)


def test_it_withholds_what_an_uncertain_C2_leaves_vague_as_readout_does(result, states, tmp_path):
    design, rows = DESIGN.replace(noise={"C2": "1%"}), states[states[:, 1] > 0.25][:60, 2:]
    model = replace(result._model, noise=design.noise)
    codes = HeaderProgram(render_header(replace(result, _model=model), []), tmp_path).read(rows)[0]
    vague = [each.status == "ill-separated" for each in ptspice.readout(rows, design, log=True).estimates]
    assert 5 < sum(vague) < 55 and (codes == Code.UNCERTAIN).tolist() == vague
    assert (model.read(rows)[0] == codes).all()


def test_the_printed_error_is_that_of_the_compiled_code(result, program, states):
    codes, R2, _ = program.read(states[:, 2:])
    our_codes, ours, _ = result._model.read(states[:, 2:])
    assert (codes == our_codes).all()
    assert R2[codes == 0] == pytest.approx(ours[codes == 0], rel=1e-4)


def test_the_printed_error_of_both_modes_is_that_of_the_compiled_code(result, program, states):
    exact = np.array(with_both_modes(states.tolist()))[:100, 2:]
    # Errors of this size are sometimes explained by C2, and sometimes not at all.
    rows = np.vstack([exact, exact * np.random.default_rng(0).normal(1, [0.01, 0.002] * 2, exact.shape)])
    codes, R2, *_ = program.solve(result.record, rows)
    our_codes, ours, _ = result._model.read(rows)
    assert {0, DISAGREE, DETUNED} <= set(codes) and (codes == our_codes).all()
    assert R2[codes == 0] == pytest.approx(ours[codes == 0], rel=1e-4)
    assert [each.modes for each in result._agreements] == ["one mode", "both modes"]


def test_the_printed_error_is_no_less_than_a_thousand_other_points_show(result, states):
    _, R2, _ = result._model.read(states[:, 2:])
    assert np.nanmax(np.abs(R2 / states[:, 0] - 1)) <= result.worst_error


def test_a_reading_from_spice_gives_its_resistor(program):
    simulated = cold_spice(DESIGN.replace(R2=600, k=0.35))
    assert program.read([(simulated.amplitude, simulated.frequency)])[:2, 0] == pytest.approx([0, 600], rel=0.002)


def test_readings_outside_the_range_are_refused(result, program, board, states):
    outside = [state[2:] for state in stable_states(board, [(240, 0.4), (1250, 0.3), (600, 0.47), (1000, 0.095)])]
    (low, high), bads = stable_states(board, [(600, 0.35)]), (math.nan, math.inf, -math.inf, -1, 1e-44, 3e38)
    for bad in (0, *bads):
        outside += [(bad, low.frequency), (low.amplitude, bad)]
    codes, R2, _ = program.read(outside)
    assert len(outside) >= 18 and (codes == Code.OUT_OF_RANGE).all() and (R2 == -1).all()
    both = np.array([(*low[2:], *high[2:])] * 4)
    codes, R2, *_ = program.solve(result.record, np.vstack([np.where(np.eye(4), bad, both) for bad in bads]))
    assert (codes == Code.OUT_OF_RANGE).all() and (R2 == -1).all()


def test_both_modes_measure_C2_and_are_refused_if_they_disagree(result, program, board):
    detuned = DESIGN.replace(C2="231pF")
    own, other = (stable_states(each, [(600, 0.35)]) for each in (board, board_of(detuned, {})))
    rows = [[*modes[0][2:], *modes[1][2:]] for modes in (own, own[::-1], own[:1] * 2, other, own)]
    rows[-1][2] *= 1.05
    codes, R2, k, C2, _ = program.solve(result.record, rows)
    assert codes.tolist() == [0, 0, 0, DETUNED, DISAGREE]
    assert pytest.approx([600] * 4 + [-1], rel=1e-3) == R2 and k[:4] == pytest.approx(0.35, rel=1e-3)
    assert 1e12 * C2[:4] == pytest.approx([220, 220, 220, 231], rel=1e-3)
    found = ptspice.readout(rows[3:], DESIGN, log=True).estimates
    assert "taken to be in C2" in found[0].warnings[0] and found[1].status == "inconsistent"


def test_a_damaged_or_foreign_record_is_refused(result, program, states):
    record = result.record
    assert len(record) <= 256 and record[:3] == b"PT\1" and record[-4:] == struct.pack("<I", zlib.crc32(record[:-4]))
    assert program.load(record) == 0
    flipped = [record[:at] + bytes([record[at] ^ 4]) + record[at + 1 :] for at in (0, 2, 3, 5, 9, 100, len(record) - 1)]
    for damaged in (*flipped, record[:-1], record + b"\0", b"", bytes(len(record)), b"\xff" * len(record)):
        assert program.load(damaged) == DAMAGED
    newer = b"PT\2" + record[3:-4]
    assert program.load(newer + struct.pack("<I", zlib.crc32(newer))) == FOREIGN
    assert program.solve(flipped[4], states[:1, 2:])[:2, 0].tolist() == [UNCALIBRATED, -1]


@pytest.fixture(scope="module")
def patch(tmp_path_factory):
    """A header from a design as it was drawn, which will read boards that it has never met."""
    design = Design(netlist=ROOT / "examples/tutorial/patch.cir", C1="210p", I_tail="777u", **IN_USE)
    return design, HeaderProgram(ptspice.firmware(design, samples=1).header, tmp_path_factory.mktemp("patch"))


def later(name):
    table = np.genfromtxt(FIELD / name, delimiter=",", names=True, dtype=None, encoding="utf-8")
    return {name: table[name] for name in table.dtype.names}


def test_the_design_s_header_reads_a_board_in_use_as_readout_does(patch, result):
    (design, program), table = patch, later("later.csv")
    calibrated = ptspice.calibrate(FIELD / "known.csv", design).design
    own = ptspice.firmware(calibrated, samples=1)
    assert own.passed and own.modes == ("low", "high") and "temperature" in own.conditions and len(own.record) <= 256
    assert program.load(result.record) == FOREIGN
    assert "C1 = 210 pF" in str(own) and "C1 = 210 pF" in own.header and "calibrated for both modes" in str(own)
    # The two headers differ in their comment, in the board that `ptspice_read` has, and so in their checksum.
    drawn = set((program.folder / "ptspice_readout.h").read_text().splitlines())
    assert len([line for line in own.header.splitlines() if line not in drawn and line[:2] != " *"]) == 3

    names = ("amplitude", "frequency", "amplitude2", "frequency2")
    for used, measured in ((names, True), (names[:2], True), (names[2:], True), (names, False)):
        rows = np.column_stack([table[name][::2] for name in used])
        conditions = {"temperature": table["temperature"][::2]} if measured else {}
        found = ptspice.readout(dict(zip(names, rows.T, strict=False)) | conditions, calibrated, log=True).estimates
        expected = np.array([(each.R2, each.k[0], each.temperature) for each in found]).T
        codes, R2, k, C2, celsius = program.solve(own.record, rows, **conditions)
        inside = (expected[0] > 945) & (expected[0] < 2210) & (expected[1] > 0.248) & (expected[1] < 0.455)
        assert inside.mean() > 0.7 and (codes[inside] == 0).all()
        assert np.array([R2, k])[:, inside] == pytest.approx(expected[:2, inside], rel=5e-4)
        assert celsius[inside] == pytest.approx(expected[2, inside], abs=0.015)
        if not measured:
            assert own._model.read(rows)[1][inside] == pytest.approx(R2[inside], rel=1e-4)
        if used == names:
            assert 1e12 * C2[inside] == pytest.approx(1e12 * np.array([each.C2 for each in found])[inside], rel=5e-4)

    # This design needs all that one mode can cost: a loss exponent, tempcos, self-heating and a measured condition.
    rows = np.column_stack([table[name][:18] for name in names])
    here = program.solve(own.record, rows[:, :2], temperature=table["temperature"][:18])
    avr = program.on_avr(own.record, rows[:, :2], temperature=table["temperature"][:18])
    assert (avr.codes == 0).all() and pytest.approx(here[1], rel=1e-4) == avr.R2 and avr.cycles.max() <= MOST_CYCLES
    avr = program.on_avr(own.record, rows[:1])
    assert pytest.approx(program.solve(own.record, rows[:1])[1], rel=1e-4) == avr.R2 and avr.free > 200


def test_a_board_calibrated_on_raw_codes_of_one_mode_takes_those_and_refuses_the_other(patch):
    (design, program), table, volts = patch, later("later-raw.csv"), later("later.csv")
    calibrated = ptspice.calibrate(FIELD / "known-raw.csv", design).design
    own = ptspice.firmware(calibrated, samples=1)
    assert own.raw_codes and own.modes == ("low",)
    expected = ptspice.readout(FIELD / "later-raw.csv", calibrated, log=True).R2
    for frequency in (table["count"], (table["count"] + 0.5) * 800):
        codes, R2, *_ = program.solve(own.record, np.column_stack([table["code"], frequency]))
        assert (codes == 0).all() and pytest.approx(expected, rel=5e-4) == R2
    low, high = (table["code"][0], table["count"][0]), (350, volts["frequency2"][0] / 800)
    codes = program.solve(own.record, [(*high, 0, 0), (*low, *high), (4095, low[1], 0, 0)])[0]
    assert codes.tolist() == [UNCALIBRATED, UNCALIBRATED, Code.OUT_OF_RANGE]


def test_a_sensor_that_is_no_plain_resonator_is_read(tmp_path):
    design = Design.load(ROOT / "examples/parallel-series.toml").replace(gain="tanh", Cp2="5pF")
    result = ptspice.firmware(design, samples=10)
    program = HeaderProgram(result.header, tmp_path)
    assert "ptspice_loop" in result.header
    for each in result._agreements:
        codes, R2, k, *_ = program.solve(result.record, each.readings)
        assert (codes == 0).all() and np.column_stack([R2, k]) == pytest.approx(each.truth, rel=0.002)


def test_it_runs_on_an_uno_with_its_tables_in_flash(program, states):
    rows = states[states[:, 1] > 0.3][:20]
    avr = program.on_avr(None, rows[:, 2:])
    assert (avr.codes == 0).all() and pytest.approx(rows[:, 0], rel=0.002) == avr.R2
    assert avr.cycles.max() <= MOST_CYCLES and avr.free > 1200


@pytest.mark.parametrize(
    "compiler", [["avr-g++", "-xc++", "-std=c++11", *UNO], ["avr-g++", "-xc++", *UNO], ["avr-gcc", "-std=c99", *UNO]]
)
def test_it_draws_no_warning_on_an_avr_as_C_or_as_Cpp(patch, compiler):
    folder = patch[1].folder
    assert build(folder, *compiler, *WARNINGS, "-c", "second.c", "unused.c") == ""


def test_a_second_header_in_one_source_file_is_an_error(program, patch, tmp_path):
    lines = [f'#include "{each.folder}/ptspice_readout.h"\n' for each in (program, patch[1])]
    (tmp_path / "two.c").write_text("".join(lines))
    done = subprocess.run(["cc", "-fsyntax-only", "two.c"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and "Another ptspice_readout.h is already included" in done.stderr


def test_a_calibrated_curve_keeps_the_knots_of_its_bench():
    board = board_of(MOS_PAIR, {})
    assert Blend(Blend(board.curve, gain=1.02)).kinks == board.curve.kinks != []


def test_a_users_text_stays_in_the_comment(result, tmp_path):
    header = render_header(result, ["*/ #error escaped", "a line\n#error /* ??/", "Ω µ 名 \\"])
    assert HeaderProgram(header, tmp_path, ["-O2"]).data_bytes == result.data_bytes


def test_the_command_writes_both_files_and_assumes_a_range(cli, tmp_path):
    done = cli("firmware", "--set", "gain=tanh", "--samples", 5, "--json")
    assert done.exit_code == 0
    assert done.json["assumed"] == ["R2", "k"] and done.json["worst_error"] < 0.002
    header = (tmp_path / "ptspice_readout.h").read_text("ascii")
    assert f"Tables: {done.json['data_bytes']} bytes" in header and "ptspice_temperature" not in header
    assert (tmp_path / "board.bin").stat().st_size == done.json["record_bytes"]


def test_a_range_that_the_table_cannot_follow_fails_and_a_misplaced_k_is_warned_of(cli):
    design = Design(gain="tanh", Rs1=1.7, Rs2=1.7, spec={"R2": [400, 900], "k": [0.6, 0.9]})
    known = stable_states(board_of(design, {}), itertools.product((400, 600, 900), (0.3, 0.5)))
    ptspice.calibrate([(state.R2, *state[2:]) for state in known], design).save_design("calibrated.toml")
    done = cli("firmware", "calibrated.toml", "--samples", 8)
    said = " ".join(done.stdout.split())
    assert done.exit_code == 1 and "End spec.k at 0.7 or less" in said and "put k at 0.30 to 0.50" in said


def test_a_pair_keeps_its_static_curves_where_its_port_bench_is_no_better():
    result = ptspice.firmware(MOS_PAIR, samples=10)
    one = result._agreements[0]
    assert result.passed and np.nanmax(np.abs(one.header / one.truth[:, 0] - 1)) < 0.001


def test_a_lagging_pair_is_read_by_one_bench_whatever_the_log():
    keys = {"L1": "10.2u", "L2": "14u", "C1": "186p", "C2": "139.4p", "Rs1": 11.3, "Rs2": 3.7, "I_tail": "572u"}
    result = ptspice.firmware(
        Design(**keys, gain="bjt", tail="mirror", spec={"R2": [1237, 3410], "k": [0.128, 0.44]}), samples=10
    )
    assert result.passed and result._agreements[1].worst_error < 5e-4


def test_a_header_that_misses_only_on_both_modes_fails(result):
    one, both = result._agreements
    failed = replace(result, _agreements=[one, both := replace(both, readout=both.readout / 1.003)])
    assert not failed.passed and failed.worst_error > 0.0029
    assert both.warnings()[0].startswith("On both modes, the header does not follow")
    assert "corrects theory by SPICE" in both.warnings()[0]


def test_a_dead_reader_gets_no_header(cli, tmp_path):
    done = cli("firmware", "--set", "gain=tanh", "--set", "I_tail=1uA", "--samples", 1)
    assert done.exit_code == 2 and "no steady oscillation" in done.stderr
    assert not list(tmp_path.iterdir())
