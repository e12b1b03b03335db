from pathlib import Path

import numpy as np
import pytest

import ptspice

TIME = np.arange(4000) * 2e-9


def tone(amplitude, frequency):
    return amplitude * np.sin(2 * np.pi * frequency * TIME)


def write(*channels):
    header = "time (s)," + ",".join(f"CH{number + 1} (V)" for number in range(len(channels)))
    np.savetxt("scope.csv", np.column_stack([TIME, *channels]), delimiter=",", header=header, comments="")


def test_a_named_channel(cli):
    write(tone(1, 5e6), tone(0.5, 7e6) + tone(0.05, 21e6))
    run = cli("measure", "scope.csv", "--channel", "CH2", "--json", "--out", "out")
    assert (run.exit_code, run.json["status"], run.json["settling_time"]) == (0, "settled", 0)
    assert [run.json[name] for name in ("amplitude", "frequency", "distortion")] == pytest.approx([0.5, 7e6, 0.1], 1e-4)
    assert Path("out/report.html").exists()


def test_no_steady_oscillation_gives_a_reason_and_no_number(cli):
    write(tone(1, 5e6) * TIME / TIME[-1])
    run = cli("measure", "scope.csv", "--set", "gain=tanh", "--json", "--out", "out")
    assert (run.exit_code, run.json["status"], run.json["amplitude"], run.json["R2"]) == (1, "not-settled", None, None)
    assert run.json["reason"]


def test_a_design_adds_its_ladder_and_reads_r2(cli):
    write(tone(0.36111, 6625418))  # an independent solver's state for 302 Ω at k = 0.35
    found = cli("measure", "scope.csv", "--set", "gain=tanh", "--set", "R2=302", "--set", "k=0.35", "--json").json
    assert (found["R2"], *found["k"]) == pytest.approx((302, 0.35), rel=1e-3)
    assert found["results"]["spice"]["amplitude"] == pytest.approx(0.36111, rel=1e-3)


def test_the_ladder_follows_the_captures_mode():
    found = ptspice.measure(TIME, tone(0.5576, 8.15e6), design=ptspice.Design(gain="tanh"))
    assert found.results["spice"].frequency == pytest.approx(8.15e6, rel=1e-3)


def test_a_capture_of_something_else_is_still_measured():
    found = ptspice.measure(1e3 * TIME, tone(1, 5e6), design=ptspice.Design(gain="tanh"))
    assert (found.frequency, found.R2) == (pytest.approx(5e3), None)
    assert "nowhere near" in str(found)


@pytest.mark.parametrize("arguments", [(TIME,), (TIME, TIME[1:]), ("scope.csv", TIME), (TIME, ["a"] * 4000)])
def test_bad_arrays(arguments):
    with pytest.raises(ptspice.InputError):
        ptspice.measure(*arguments)
