"""A cold start reports the state that the circuit ends in. The expected values are from plain ngspice."""

import runpy

import pytest
from circuits import MAZZILLI, ROOT, cold_point, in_worker
from worker_jobs import evaluate_in_little_memory

from ptspice import Design, sweep
from ptspice.compare.warnings import warning_text
from ptspice.solve.oscillator import evaluate
from ptspice.solve.solution import Job

SLOW_BIAS = """Grounded-base Colpitts whose base bypass takes 300,000 cycles to discharge
Vsup sup 0 12
Rhigh sup base 120k
Rlow base 0 33k
Cbypass base 0 220n
Qosc col base emi rf
Remi emi 0 1.2k
Lread sup col 270n
Cupper col emi 33p
Clower emi 0 33p
Ltag tag 0 270n
Ctag tag 0 22.5p
Rtag tag 0 470
K1 Lread Ltag 0.06
.model rf NPN(Is=20f Bf=180 Br=2.5 Vaf=90 Cje=22p Cjc=7p Tf=0.45n Tr=120n Rb=12 Rc=0.5)
"""
random_netlist = runpy.run_path(str(ROOT / "scripts" / "random_netlists.py"))["random_netlist"]
HARD_START = MAZZILLI + ".tran 10n 2\n"
LIMITER = """Soft limiter on an ideal coil
Bgain top 0 I={gain}
Lread top 0 100u
Cread top 0 220p
Rread top 0 20k
Ltag tag 0 100u
Ctag tag 0 220p
Rtag tag 0 {R2}
K1 Lread Ltag {k}
{more}
"""


def limiter(more, gain="-0.1m*tanh(v(top)/0.2)", R2="2k", k=0.1):
    return LIMITER.format(more=more, gain=gain, R2=R2, k=k)


@pytest.fixture
def design(tmp_path):
    def load(text):
        (tmp_path / "board.cir").write_text(text + ".end\n")
        return Design.load(tmp_path / "board.cir")

    return load


def spice(design, **options):
    return in_worker(evaluate, Job(design.board(), ("spice",), **options))


def warnings(point):
    return " ".join(map(warning_text, point.cautions))


def assert_reads(point, amplitude, frequency):
    assert point.top.amplitude == pytest.approx(amplitude, rel=1e-3)
    assert point.top.frequency == pytest.approx(frequency, rel=3e-4)


@pytest.mark.parametrize(("k", "R2"), [(0.25, 1750), (0.3, 1750), (0.4, 1750)])
def test_round_off_between_coupled_coils_does_not_stop_a_sound_board(k, R2):
    """Drawn as it is and with ngspice's default pivoting, each of these ends in "Timestep too small"."""
    board = Design.load(ROOT / "examples" / "tutorial" / "patch.cir").replace(C1="210p", I_tail="777u", k=k, R2=R2)
    point = cold_point(board, ["spice"])
    assert point.status == "settled"
    assert "relaxed" not in warnings(point)
    assert point.stress.headroom > 0


@pytest.mark.parametrize(
    ("seed", "number", "cold", "amplitude"),
    [
        pytest.param(0, 15, False, 1.08106, id="a bridge that switches within a step, swept"),
        pytest.param(0, 15, True, 1.08106, id="the same from a cold start"),
        pytest.param(0, 116, True, 16.866, id="a Hartley whose waveform shows no error of the step"),
        pytest.param(1, 92, False, 19.507, id="another, found by shooting"),
        pytest.param(0, 54, False, 27.443, id="a Royer whose chokes ripple by more than their mean"),
    ],
)
def test_a_netlist_that_misleads_the_usual_run_reads_as_in_plain_ngspice(design, seed, number, cold, amplitude):
    """At 256 steps a cycle the bridge and the Hartleys are 0.2% to 0.7% off, as is the Royer with its chokes held."""
    board = design(random_netlist(number, seed).text.removesuffix(".end\n"))
    (row,) = sweep(board, vary={"k": [board.k]}, rungs=["spice"], cold=cold).rows
    assert row["spice_amplitude"] == pytest.approx(amplitude, rel=1e-3)


def test_a_sensor_that_floats_on_a_huge_resistor_needs_no_relaxed_tolerances():
    """Drawn with 1 TΩ, it is the same circuit as with 100 MΩ."""
    drawn = Design.load(ROOT / "examples" / "tutorial" / "patch.cir")
    floating = cold_point(drawn.replace(**{"parts.R6": 1e12}), ["spice"])
    assert "relaxed" not in warnings(floating)
    assert floating.top.amplitude == pytest.approx(cold_point(drawn, ["spice"]).top.amplitude, rel=1e-5)


def test_a_slow_bias_is_followed_to_its_end(design):
    """At reltol = 1e-9, the base stops drifting at 2.043 V. With the base still at 2.4 V the swing is 10.80 V."""
    assert_reads(spice(design(SLOW_BIAS)), 9.481, 64.21e6)


def test_a_bias_that_may_still_be_moving_is_not_settled(design):
    point = spice(design(SLOW_BIAS), max_cycles=100)
    assert (point.status, point.top.amplitude) == ("not-settled", None)


@pytest.mark.parametrize("farads", ["2n", "2u"])
def test_a_circuit_that_stops_and_starts_again_is_said_to_pulse(design, farads):
    """A relay with hysteresis cuts the gain once the swing has charged Cheld, and restores it when that has leaked."""
    bias = f"""Bsense 0 held I=1u*v(top)*v(top)
Rheld held 0 3meg
Cheld held 0 {farads}
Vone one 0 1
Ron one on 1k
Scut on 0 held 0 relay
.model relay sw(vt=0.5 vh=0.2 ron=1 roff=1g)"""
    point = spice(design(limiter(bias, "-0.1m*v(on)*tanh(v(top)/0.2)")))
    assert (point.status, point.cause) == ("not-settled", "pulsing")
    assert "pulses" in point.top.reason


@pytest.mark.parametrize("delay", ["0", "1"])
def test_a_circuit_that_needs_its_supply_switched_on_gets_that(design, delay):
    point = spice(design(HARD_START.format(delay=delay)), cold=False)
    assert_reads(point, 37.16, 129.11e3)
    assert "needs the file's own start" in warnings(point)


def test_an_initial_voltage_across_an_ideal_coil_does_no_harm(design):
    point = spice(design(limiter(".ic v(top)=1\n.tran 3n 1m")))
    assert_reads(point, 1.335, 1.0780e6)
    assert "own start" not in warnings(point)


@pytest.mark.parametrize("cold", [True, False])
def test_initial_conditions_that_change_the_mode_are_followed_and_named(design, cold):
    """The two modes lie near f0/sqrt(1 ± k), and each begins with the two tanks in step or opposed."""
    own = {
        sign: spice(
            design(limiter(f".ic v(top)=1 v(tag)={sign}\n.tran 3n 1m uic", "-0.5m*tanh(v(top)/0.5)", "5k", 0.4)),
            cold=cold,
        )
        for sign in (1, -1)
    }
    assert own[1].top.frequency == pytest.approx(1.073e6 / 1.4**0.5, rel=0.02)
    assert own[-1].top.frequency == pytest.approx(1.073e6 / 0.6**0.5, rel=0.02)
    assert sum("depends on the start" in warnings(point) for point in own.values()) == 1


def test_a_large_netlist_needs_only_the_memory_that_its_run_fills(design):
    branches = "\n".join(f"Rside{index} top side{index} 1g\nCside{index} side{index} 0 1e-18" for index in range(300))
    job = Job(design(limiter(branches)).board(), ("spice",))
    assert in_worker(evaluate_in_little_memory, job, 2**30).top.amplitude == pytest.approx(1.335, rel=5e-3)
