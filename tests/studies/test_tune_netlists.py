"""`tune` and `montecarlo` on users' netlists."""

import math
from pathlib import Path

import pytest
from circuits import BOARDS

import ptspice
from ptspice import Design, InputError
from ptspice.studies.tune.knobs import bare_tuning, knobs_of


def board(name, **keys):
    return Design.load(BOARDS / name).replace(**keys)


@pytest.mark.parametrize(
    ("name", "freed", "biases", "tuner", "stepped"),
    [
        ("complementary-pair.cir", {}, ("I_tail",), "C1", ()),
        ("complementary-pair.cir", {"params.ibias": "0.5m:1m"}, ("params.ibias",), "C1", ()),
        ("kicad-resistor-tail.cir", {"parts.R3": "1k:2k", "parts.C4": "200p:300p"}, ("parts.R3",), "C1", ("parts.C4",)),
        ("kicad-resistor-tail.cir", {"parts.C2": "10p:50p"}, (), "parts.C2", ()),
        ("colpitts.cir", {"parts.Re": "1k:2k", "parts.C1": "200p:300p"}, ("parts.Re",), "parts.C1", ()),
    ],
)
def test_each_key_is_searched_for_what_it_does(name, freed, biases, tuner, stepped):
    knobs = knobs_of(board(name, spec=freed))
    assert (knobs.biases, knobs.tuner, knobs.stepped) == (biases, tuner, stepped)


def test_one_capacitor_of_a_divider_tunes_a_colpitts():
    value, _ = bare_tuning(board("colpitts.cir"), "parts.C1", (100e-12, 400e-12))
    assert 1 / (1 / value + 1 / 1.2e-9) == pytest.approx(170e-12, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "keys", "complaint"),
    [
        ("colpitts.cir", {}, "nothing to choose.*spec.parts"),
        ("kicad-resistor-tail.cir", {"spec.I_tail": "1mA:2mA"}, "spec.parts.NAME"),
        ("kicad-resistor-tail.cir", {"spec.parts.RTH1": "400:600"}, "spec.R2"),
        ("kicad-resistor-tail.cir", {"spec.parts.R33": "1k:2k"}, r"spec\.parts\.R33"),
        ("complementary-pair.cir", {"I_tail": "1mA", "spec.params.ibias": "0.5m:1m"}, "both set I_tail"),
    ],
)
def test_what_cannot_be_chosen_is_refused(name, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        ptspice.tune(board(name, **keys))


def test_a_tail_resistor_is_chosen_and_its_spread_acts(cli):
    # As drawn, the board gives 714 mV.
    spec = {"R2": 560, "amplitude": ["0.5V", "0.6V"], "parts.R3": "1.3k:2k", "max_error": "15%"}
    board("kicad-resistor-tail.cir", spec=spec).save("design.toml")
    outcome = cli("tune", "design.toml", "--json")
    assert outcome.exit_code == 0 and outcome.json["before"]["failed"] == ["amplitude"]
    assert "kicad-resistor-tail.cir" in Path("tuned.toml").read_text("utf-8")
    tuned = Design.load("tuned.toml")
    assert 1300 < tuned.parts.given()["R3"] < 2000
    rows = ptspice.montecarlo(tuned.replace(spread={"parts.R3": "5%", "distribution": "uniform"}), 1).rows
    # The tail's current, and so the amplitude, goes about as 1/R3.
    nominal = outcome.json["after"]["points"][0]["amplitude"]
    slope = math.log(rows[0]["amplitude"] / nominal) / math.log(rows[0]["parts.R3"] / tuned.parts.given()["R3"])
    assert -1.3 < slope < -0.9
