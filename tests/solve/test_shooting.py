"""Seeded runs give what cold runs give."""

import functools
import math
from dataclasses import replace

import pytest
from circuits import ROOT, circuit, in_worker
from worker_jobs import count_shots, shoot_from_wrong_seed

from ptspice import Design
from ptspice.solve.oscillator import Oscillator, evaluate
from ptspice.solve.solution import Job


@functools.cache
def spice(subject, **options):
    return in_worker(evaluate, Job(subject, ("spice",), **options))


def assert_same(one, other):
    assert one.amplitude == pytest.approx(other.amplitude, rel=5e-4)
    assert one.frequency == pytest.approx(other.frequency, rel=5e-5)
    assert one.distortion == pytest.approx(other.distortion, rel=0.03)


@pytest.mark.parametrize(
    "keys",
    [
        {"k": 0.15, "R2": 230},
        {"k": 0.15, "R2": 2000},
        {"k": 0.7, "R2": 1000},
        {"C1": "180p", "k": 0.3},
        {"I_tail": "2.05m", "temperature": 36},
        {"tail": "mirror", "Rs1": 2},
        {"gain": "bjt"},
        {"gain": "tanh", "topology": "series-series", "R2": 20.45, "k": 0.5},
        {"model": "square-law", "topology": "parallel-series", "R2": 20.45},
        {"topology": "series-series", "I_tail": "10m", "R2": 17, "k": 0.43},
        # Near the exceptional point the pair clamps the current long before the frequency has settled.
        {"topology": "series-series", "I_tail": "10m", "R2": 20.24, "k": 0.242},
        {"topology": "series-parallel", "I_tail": "10m", "R_load": 30, "R2": 602, "k": 0.17},
        {"topology": "series-parallel", "I_tail": "10m", "R_load": 25, "gain": "bjt", "tail": "mirror", "V_dd": 5},
        # The mirror collapses at each peak, with an edge that needs more steps than theory sees.
        {"topology": "parallel-series", "tail": "mirror", "I_tail": "5.248m", "k": 0.2956, "R2": 27.28}
        | {"L1": "149u", "C1": "1.307n", "Rs1": 7.734, "L2": "135.4u", "C2": "1.689n", "Rs2": 9.814},
    ],
    ids=str,
)
def test_shooting_agrees_with_a_cold_start(keys):
    seeded, cold = spice(circuit(**keys), cold=False), spice(circuit(**keys))
    assert (seeded.start, cold.start) == ("seeded", "cold")
    assert_same(seeded.top, cold.top)


@pytest.mark.parametrize("R2", [380, 2000])
@pytest.mark.parametrize("scale", [0.9, 1.1])
def test_a_seed_ten_percent_wrong_gives_the_same_result(R2, scale):
    assert_same(in_worker(shoot_from_wrong_seed, circuit(R2=R2), scale), spice(circuit(R2=R2)).top)


def test_spice_sees_a_mismatch_that_the_seed_knows_nothing_of():
    matched = circuit(R2=300, k=0.5)
    subject = replace(matched, reader=replace(matched.reader, threshold_mismatch=0.06, size_mismatch=0.1))
    seeded = spice(subject, cold=False)
    assert seeded.start == "seeded"
    assert_same(seeded.top, spice(subject).top)
    assert abs(seeded.top.amplitude / spice(matched).top.amplitude - 1) > 0.005


def test_a_coarse_cold_run_times_the_settling_of_a_seeded_one():
    seeded = spice(circuit(), cold=False, time_settling=True)
    assert seeded.top.settling_time == pytest.approx(spice(circuit()).top.settling_time, rel=0.02)


def test_a_design_that_would_not_start_is_not_seeded_into_life():
    point = spice(circuit(I_tail="0.2m"), cold=False)
    assert (point.status, point.start, point.top.amplitude) == ("no-oscillation", "cold", None)


def test_a_start_without_the_tails_voltage_still_sets_the_gates():
    subject = circuit(R_stopper=22, tail="mirror")
    start = subject.reader.start(subject.network, (0.5, 0, 0, 0), {})
    assert (start.nodes["stopped_1"], start.nodes["stopped_2"]) == pytest.approx((3.3 - 0.25, 3.3 + 0.25))
    assert not start.charges


def test_a_vdmos_pair_starts_with_its_body_diodes_charged():
    """Uncharged, they put this small swing 0.5% off its orbit, and a second shot is needed."""
    assert in_worker(count_shots, Job(circuit(R2=230, k=0.6), ("spice",), cold=False)) == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_an_npn_pair_can_be_started_on_either_mode(sign):
    """Equal tanks have their modes near f0/sqrt(1 ± k)."""
    board = circuit(gain="bjt", R2=900, Rs1=1, Rs2=1, k=0.35)
    near = board.network.omega1 / math.tau / math.sqrt(1 + sign * 0.35)
    assert in_worker(evaluate, Job(board, ("spice",), near=near)).top.frequency == pytest.approx(near, rel=0.08)


def test_shooting_finds_a_netlists_other_mode_where_a_full_run_does():
    board = Design.load(ROOT / "examples" / "tutorial" / "patch.cir").replace(C1="210p", I_tail="777u").board()
    oscillator = Oscillator(board)
    high = oscillator.steady.stable[-1].orbit
    job = Job(board, ("spice",), carry=oscillator.carry_onto(high), near=high.frequency)
    full, fast = (in_worker(evaluate, replace(job, cold=cold)) for cold in (True, False))
    assert (full.start, fast.start) == ("carried", "seeded")
    assert fast.top.frequency > board.network.omega1 / math.tau
    assert fast.top.amplitude == pytest.approx(full.top.amplitude, rel=1e-3)
    assert fast.top.frequency == pytest.approx(full.top.frequency, rel=2e-4)
