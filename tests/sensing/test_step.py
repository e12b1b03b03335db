from dataclasses import replace
from pathlib import Path

import pytest

import ptspice
from ptspice import Design, InputError
from ptspice.design.sensing import FrontEnd
from ptspice.sensing.response import quantise
from ptspice.signals.measure import measure
from ptspice.theory import ode

QUICK = Design(gain="tanh", k=0.4, front_end={"detector_C": "2n"})


@pytest.fixture(scope="module")
def response():
    return ptspice.step(QUICK)


def test_the_oscillator_settles_as_the_ode_does(response):
    circuit = QUICK.replace(R2=302).board()
    tank, gain = circuit.network, circuit.reader.shape(circuit.network)
    _, states = ode.integrate(tank, *gain, ode.kicked(tank, 1e-3), 80)
    time, states = ode.integrate(replace(tank, R2=477), *gain, states[-1], 60)
    expected = measure(time, states[:, 0])
    # The two steps fall at different phases of a cycle.
    assert response.settling_time == pytest.approx(expected.settling_time, abs=1 / expected.frequency)
    assert response.to_dict()["oscillator"][1]["amplitude"] == pytest.approx(expected.amplitude, rel=1e-3)


def test_the_buffer_loads_the_tank_as_twice_its_resistor(response):
    assert response.read["oscillator"] == pytest.approx((302, 477), rel=5e-4)
    unloaded = QUICK.replace(front_end={"buffer_C": 0})
    ignored = ptspice.step(unloaded).read["buffer_ignored"]
    assert ignored == pytest.approx([1 / (1 / R2 + 1 / 20e3) for R2 in (302, 477)], rel=0.005)
    loaded = [(state["amplitude"], state["frequency"]) for state in response.to_dict()["loaded"]]
    assert pytest.approx([302, 477], rel=0.002) == ptspice.readout(loaded, QUICK, log=True, buffered=True).R2
    for stage in ("buffer", "detector", "microcontroller"):
        assert response.read[stage] == pytest.approx((302, 477), rel=0.004)


def test_the_detector_settles_in_proportion_to_its_capacitor(response):
    slower = ptspice.step(QUICK.replace(front_end={"detector_C": "8n"}))
    assert slower.detector_settling_time > 2 * response.detector_settling_time > 2 * response.settling_time
    assert slower.sampled[1].detector == pytest.approx(response.sampled[1].detector, abs=2e-3)


def test_quantisation():
    front = FrontEnd(adc_bits=10, adc_reference=2.048, divider=16, gate_time="1ms")
    assert quantise(front, 1.0011, 6.5e6) == (501, 406)
    assert quantise(front, 5, 6.5e6)[0] == 1023


def test_a_buffer_at_its_rails_is_named():
    clipped = ptspice.step(QUICK.replace(front_end={"buffer_gain": 3.6, "buffer_slew": 1e9}))
    assert any("rails" in warning for warning in clipped.warnings)


def test_the_command_with_the_papers_transistors(cli):
    run = cli("step", "--bare", "--json", "--out", "out")
    assert (run.exit_code, run.json["R2"], run.json["detector_settling_time"]) == (0, [302, 477], None)
    assert run.json["read"]["oscillator"] == pytest.approx([302, 477], rel=1e-3)
    assert 1e-6 < run.json["settling_time"] < 4e-6  # the paper's bench takes about 4 µs
    assert {"deck.cir", "envelope.csv", "plot.png", "report.html"} <= {path.name for path in Path("out").iterdir()}


def test_a_series_reader_has_no_front_end():
    series = ptspice.step(Design(gain="tanh", topology="series-series", R2=15), to=20)
    assert series.read == {"oscillator": pytest.approx((15, 20), rel=2e-3)}
    assert "left out" in series.warnings[0]


def test_a_step_that_stops_the_oscillator(cli):
    run = cli("step", "--set", "gain=tanh", "--set", "I_tail=0.2m", "--set", "R2=800", "--to", "330", "--out", "out")
    assert run.exit_code == 1
    assert "After the step" in run.stdout


def test_a_step_must_change_r2():
    with pytest.raises(InputError, match="both before and after"):
        ptspice.step(QUICK, to=302)


@pytest.mark.parametrize("front_end", [{"detector_C": "1u"}, {"buffer_gain": 8, "buffer_slew": 1e9}])
def test_a_front_end_that_cannot_be_run_is_left_out(front_end):
    response = ptspice.step(QUICK.replace(front_end=front_end))
    assert response.settling_time and response.detector_settling_time is None
    assert f"Lower front_end.{next(iter(front_end))}" in response.warnings[0]
