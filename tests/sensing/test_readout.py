import csv
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from circuits import cold_spice

import ptspice
from ptspice import Design, InputError
from ptspice.design.sensing import Thermistor
from ptspice.solve.oscillator import Oscillator
from ptspice.theory.harmonic_balance import solve_orbit
from ptspice.theory.modes import law_amplitude, real_modes
from ptspice.theory.steady import stable_orbits

TANH = Design(gain="tanh")
DRINK = Path(__file__).parents[2] / "examples" / "drink"
NOISE = [0.002, 1e-4]
# From an independent solver of the tanh circuit.
REFERENCE = """sensor,true_R2,true_C2,true_k,amplitude,frequency
1,302,2.2e-10,0.35,0.36111,6625418
2,477,2.2e-10,0.125,1.561,7124560
3,511.25,2.2e-10,0.205,0.616486,6848808
4,230,1.66352e-10,0.4,0.489527,6775880
4,230,1.66352e-10,0.5,0.378431,6494255
5,380,1.66352e-10,0.2,1.67964,6930848
5,380,1.66352e-10,0.3,0.937475,6733675
5,380,1.66352e-10,0.4,0.694761,6496095
5,380,1.66352e-10,0.5,0.58568,6257595
5,380,1.66352e-10,0.6,0.52557,6032324
"""


def reading(design=TANH, mode=0, **changes):
    """A stable state, by the forward solver."""
    circuit = design.replace(**changes).board()
    orbit = stable_orbits(circuit.network, Oscillator(circuit).curve, 1e-7)[mode].orbit
    return orbit.amplitude, orbit.frequency


def test_reference_readings(cli):
    Path("readings.csv").write_text(REFERENCE)
    run = cli("readout", "readings.csv", "--set", "gain=tanh", "--json", "--out", "out")
    assert run.exit_code == 0
    assert run.json["R2"] == pytest.approx([302, 477, 511.25, 230, 380], rel=0.003)
    assert run.json["C2"] == pytest.approx([220e-12] * 3 + [166.352e-12] * 2, rel=0.001, abs=0)
    truth = [float(row["true_k"]) for row in csv.DictReader(REFERENCE.splitlines())]
    assert run.json["k"] == pytest.approx(truth, rel=0.001)
    with Path("out/readout.csv").open() as file:
        assert [float(row["k"]) for row in csv.DictReader(file)] == run.json["k"]
    assert "5 of 5 sensors read" in Path("out/report.html").read_text(encoding="utf-8")


def test_one_sensor_gives_single_values(cli):
    Path("one.csv").write_text("Amplitude (mV);Frequency (MHz)\n361,11;6,625418\n")
    found = cli("readout", "one.csv", "--set", "gain=tanh", "--json").json
    assert (found["R2"], found["k"]) == (pytest.approx(302, rel=1e-4), [pytest.approx(0.35, rel=1e-4)])
    # Above the exceptional point the amplitude is nearly proportional to R2.
    assert found["R2_std"] == pytest.approx(302 * 0.002, rel=0.1)


@pytest.mark.parametrize("resistance", [230, 380])
def test_transistor_readings_from_spice(resistance):
    runs = [cold_spice(Design(R2=resistance, C2=220e-12 / 1.15**2, k=k)) for k in (0.3, 0.45, 0.6)]
    readings = [(run.amplitude, run.frequency) for run in runs]
    for some in (readings[:2], readings[1:], readings):
        assert pytest.approx(resistance, rel=0.002) == ptspice.readout(some).R2
    assert 1.05 * resistance < ptspice.readout(readings, method="paper").R2


@pytest.mark.parametrize("topology", ["parallel-parallel", "series-series", "series-parallel", "parallel-series"])
@pytest.mark.parametrize("rho", [0.9, 1.1])
def test_every_topology_detuned_and_lossy(topology, rho):
    resistance = 15 if topology.endswith("series") else 700
    design = TANH.replace(topology=topology, Rs1=1.5, Rs2=2, R2=1.5 * resistance)
    sensor = design.replace(R2=resistance, C2=220e-12 / rho**2)
    found = ptspice.readout([reading(sensor, k=k) for k in (0.3, 0.42, 0.55)], design)
    assert (found.R2, found.C2 * 1e12, *found.k) == pytest.approx((resistance, 220 / rho**2, 0.3, 0.42, 0.55), rel=1e-4)


def test_readings_across_a_mode_jump():
    readings = [reading(mode=-1, C2="230p", k=0.3), reading(mode=0, C2="230p", k=0.4)]
    assert readings[0][1] > 1.2 * readings[1][1]
    assert pytest.approx(511.25, rel=1e-4) == ptspice.readout(readings, TANH).R2


def test_the_high_mode_has_an_overdamped_twin():
    high = reading(mode=-1)
    found = ptspice.readout([high], TANH)
    twin = found.estimates[0].candidates[0]
    assert pytest.approx(511.25, rel=1e-4) == found.R2
    assert "would read the same" in found.warnings[0]
    assert reading(R2=twin.R2, k=twin.k[0]) == pytest.approx(high, rel=1e-4)
    assert ptspice.readout([high], TANH.replace(spec={"R2": [10, 1000]})).status == "ambiguous"
    assert pytest.approx(twin.R2) == ptspice.readout([high], TANH.replace(spec={"R2": [10, 100]})).R2


def test_two_stable_answers_are_both_named():
    weak = reading(R2=302, k=0.1)
    found = ptspice.readout([weak], TANH)
    assert (found.status, found.R2, found.k) == ("ambiguous", None, [None])
    first, second = found.estimates[0].candidates
    assert abs(math.log(first.R2 / second.R2)) > 1
    for candidate in (first, second):
        assert reading(mode=-1, R2=candidate.R2, k=candidate.k[0]) == pytest.approx(weak, rel=1e-3)


def test_the_unstable_middle_mode_is_no_answer():
    circuit = TANH.board()
    mode = real_modes(circuit.network)[1]
    guess = law_amplitude(circuit.network, TANH.I_tail, mode.r_eff)
    orbit = solve_orbit(circuit.network, Oscillator(circuit).curve, math.tau * mode.frequency, guess)
    found = ptspice.readout([(orbit.amplitude, orbit.frequency)], TANH)
    # Another sensor, below its exceptional point, gives this reading in a state that lasts.
    other = cold_spice(TANH.replace(R2=found.R2, k=found.k[0]))
    assert (other.amplitude, other.frequency) == pytest.approx((orbit.amplitude, orbit.frequency), rel=5e-4)
    assert found.R2 < 511.25 / 2


@pytest.mark.parametrize(
    ("readings", "status", "remedy"),
    [
        ([(5, 2e6)], "impossible", "No sensor gives"),
        ([(0, 0)], "impossible", "not oscillating"),
        ([reading(C2="166p", k=k) for k in (0.3, 0.31)], "ill-separated", "too close"),
        ([reading()] * 3, "ill-separated", "--fixed-c2"),
        ([reading(R2=R2, k=0.45) for R2 in (400, 600)], "inconsistent", "--log"),
        ([reading(R2=R2, k=0.45) for R2 in np.linspace(300, 900, 30)], "inconsistent", "--log"),
    ],
)
def test_no_confident_number(cli, readings, status, remedy):
    np.savetxt("readings.csv", readings, delimiter=",", header="amplitude,frequency", comments="")
    run = cli("readout", "readings.csv", "--set", "gain=tanh", "--json")
    assert (run.exit_code, run.json["status"], run.json["R2"], run.json["R2_std"]) == (1, status, None, None)
    assert remedy in run.json["reason"]


def test_repeats_at_a_known_capacitance_average():
    one, four = (ptspice.readout([reading()] * count, TANH, fixed_c2=True) for count in (1, 4))
    assert four.R2_std == pytest.approx(one.R2_std / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("truth", "readings"),
    [(477, [(1.561, 7124560)]), (380, [(0.937475, 6733675), (0.694761, 6496095), (0.58568, 6257595)])],
)
def test_the_interval_holds_the_truth_95_times_in_100(truth, readings):
    random, exact = np.random.default_rng(5), np.array(readings)
    trials = [ptspice.readout(exact * random.normal(1, NOISE, exact.shape), TANH) for _ in range(200)]
    assert 0.91 <= np.mean([trial.R2_interval[0] < truth < trial.R2_interval[1] for trial in trials]) <= 0.985
    assert np.std([trial.R2 for trial in trials]) == pytest.approx(trials[0].R2_std, rel=0.15)


def test_an_uncertain_capacitance_widens_the_interval():
    exact, off = (ptspice.readout([reading()], TANH.replace(C2=C2)) for C2 in (220e-12, 220.22e-12))
    loose = ptspice.readout([reading()], TANH.replace(noise={"C2": "0.1%"}))
    assert loose.R2_std == pytest.approx(math.hypot(exact.R2_std, off.R2 - exact.R2), rel=0.02)


def test_a_log_takes_its_capacitance_from_where_it_is_told():
    resistances, couplings = [400, 400, 400, 500, 700], [0.35, 0.45, 0.55, 0.4, 0.5]
    log = [reading(R2=R2, k=k, C2="238p") for R2, k in zip(resistances, couplings, strict=True)]
    assert pytest.approx(resistances, rel=1e-4) == ptspice.readout(log, TANH, calibrate=3).R2
    assert ptspice.readout(log, TANH.replace(C2="238p"), log=True).k == pytest.approx(couplings, rel=1e-4)
    assert ptspice.readout(log, TANH, fixed_k=True).status == "inconsistent"
    assert ptspice.readout([log[0]] * 5, TANH, fixed_k=True).status == "ill-separated"


def test_a_dropout_spoils_only_its_own_row():
    found = ptspice.readout([reading(), (0, 0), reading(R2=600)], TANH, log=True)
    assert (found.passed, found.R2) == (False, [pytest.approx(511.25), None, pytest.approx(600)])


def test_the_cooling_drink(cli):
    found = cli("readout", DRINK / "log.csv", "--design", DRINK / "design.toml", "--fixed-k", "--json").json
    truth = np.loadtxt(DRINK / "log.csv", delimiter=",", skiprows=1)[:, 3]
    assert found["temperature"] == pytest.approx(truth, abs=0.3)
    assert found["C2"][0] == pytest.approx(220e-12 / 0.96**2, rel=0.006, abs=0)


@pytest.mark.parametrize(
    ("heading", "cells", "label", "places"),
    [
        ("time (min)", ["0", "0,5", "4"], "time (min)", [0, 0.5, 4]),
        ("time", ["2024-05-01 23:59:30", "2024-05-02 00:00:00", "2024-05-02 00:02:00"], "seconds since", [0, 30, 150]),
        ("time", ["31.05.2024 23:59:30", "01.06.2024 00:00:00", "2024/06/01 00:02:00"], "seconds since", [0, 30, 150]),
        ("time", ["05/01/2024 09:00", "05/02/2024 09:00", "05/03/2024 09:00"], "row", [1, 2, 3]),
        ("t", ["09:00:00", "09:00:10", "09:01:00"], "seconds since 09:00:00", [0, 10, 60]),
        ("time", ["23:59:50", "00:00:00", "00:00:10"], "row", [1, 2, 3]),
        ("time", ["start", "", "end"], "row", [1, 2, 3]),
    ],
)
def test_a_log_is_plotted_against_its_times_if_they_can_be_read(tmp_path, heading, cells, label, places):
    rows = [f"{heading};amplitude;frequency", *(f"{cell};0.36111;6625418" for cell in cells)]
    (tmp_path / "log.csv").write_text("\n".join(rows))
    axes = ptspice.readout(tmp_path / "log.csv", TANH, log=True).plot().axes[2]
    assert axes.get_xlabel().startswith(label) and list(axes.lines[0].get_xdata()) == places


def test_the_papers_method_is_exact_on_its_own_linear_modes():
    def linear(tank):
        mode = real_modes(tank)[0]
        return law_amplitude(tank, TANH.I_tail, mode.r_eff), mode.frequency

    tank = TANH.replace(R2=380, k=0.4).board().network
    tuned = ptspice.readout([linear(tank)], TANH, method="paper")
    assert (tuned.R2, *tuned.k) == pytest.approx((380, 0.4))
    detuned = [linear(replace(tank, C2=220e-12 / 1.15**2, k=k)) for k in (0.3, 0.4, 0.5)]
    found = ptspice.readout(detuned, TANH, method="paper")
    assert (found.R2, found.C2 * 1e12, *found.k) == pytest.approx((380, 220 / 1.15**2, 0.3, 0.4, 0.5))


def test_thermistor_laws():
    beta = Thermistor(R0="10k", B=3950)
    at_85 = 1e4 * math.exp(3950 * (1 / 358.15 - 1 / 298.15))
    assert (beta.temperature(at_85), beta.resistance(85)) == pytest.approx((85, at_85))
    assert beta.temperature_std(1e4, 10) == pytest.approx(298.15**2 / 3950 * 1e-3)
    cubic = Thermistor(sh_a=1.129148e-3, sh_b=2.34125e-4, sh_c=8.76741e-8)
    assert cubic.temperature(1e4) == pytest.approx(25, abs=0.01)
    assert cubic.temperature(cubic.resistance(70)) == pytest.approx(70)
    with pytest.raises(InputError, match="either R0 and B"):
        Thermistor(R0="10k")


@pytest.mark.parametrize(
    ("readings", "options", "message"),
    [
        ([], {}, "no readings"),
        ([(1, 2, 3)], {}, "no readings"),
        ([(-0.5, 6e6)], {}, "negative"),
        ([(0.5, 6.6)], {}, r"frequency \(MHz\)"),
        ([(0.5, 6e6)], {"method": "papr"}, "Did you mean paper"),
        ([(0.5, 6e6)], {"fixed_k": True, "calibrate": 2}, "Keep one"),
        ([(0.5, 6e6)], {"calibrate": 2}, "more than the 1 rows"),
        ([(0.5, 6e6)], {"design": Design(topology="series-series")}, "clamps"),
    ],
)
def test_bad_input(readings, options, message):
    with pytest.raises(InputError, match=message):
        ptspice.readout(readings, **{"design": TANH, **options})


@pytest.mark.parametrize(
    "keys",
    [
        {"L1": "3.299u", "L2": "1.32u", "C1": "119.8p", "C2": "301.6p", "tail": "mirror", "k": 0.1816, "R2": 183.9},
        {"L1": "2.2u", "L2": "2.2u", "C1": "40p", "C2": "45p", "R2": "9k", "I_tail": "0.3m"},
        {"gain": "bjt", "R2": 900, "I_tail": "1.78m"},
    ],
    ids=["mirror", "lagging", "saturating"],
)
def test_a_pair_that_static_curves_misread_is_read_by_its_port_bench(keys):
    design = Design(**{"Rs1": 1, "Rs2": 1, "I_tail": "1.434m"} | keys)
    spice = cold_spice(design)
    found = ptspice.readout([(spice.amplitude, spice.frequency)], design)
    assert found.R2_interval[0] < design.R2 < found.R2_interval[1]
    assert pytest.approx(design.R2, rel=0.003) == found.R2


def test_where_theory_is_far_off_there_is_no_number(monkeypatch):
    monkeypatch.setattr("ptspice.sensing.solve.with_port_curve", lambda board, _: board)  # as if that bench failed
    saturating = Design(gain="bjt", R2=900)
    spice = cold_spice(saturating)
    found = ptspice.readout([(spice.amplitude, spice.frequency)], saturating)
    assert (found.status, found.R2) == ("unconfirmed", None) and "By theory alone" in str(found)


def test_millivolts_typed_as_volts_are_doubted():
    assert "in volts?" in " ".join(ptspice.readout([(666.8, 6.2944e6)]).warnings)
