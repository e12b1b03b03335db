"""Whatever was released keeps working. A release may add to the interface, but may not rename or remove."""

import json

import pytest
from released import interface
from released.interface import HERE, lost, released

import ptspice


@pytest.mark.parametrize("part", ["names", "signatures", "flags", "design"])
def test_declarations_are_kept(part):
    assert lost(released()["declarations"][part], interface.declarations()[part]) == []


@pytest.mark.parametrize("part", ["signatures", "flags"])
def test_what_is_added_is_optional(part):
    now = interface.declarations()[part]
    for name, parameters in released()["declarations"][part].items():
        added = [summary for key, (summary,) in now[name].items() if key not in parameters]
        assert [text for text in added if "=" not in text and not text.startswith(("flag", "var_"))] == [], name


@pytest.mark.parametrize("name", interface.RUNS)
def test_keys_members_files_and_columns_are_kept(name, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # half of the time, and no names
    assert lost(released()["runs"][name], interface.run_named(name, tmp_path)) == []


def test_a_rename_or_a_new_default_is_noticed_and_an_addition_is_not():
    before = {"json": {".": "passed status"}, "flags": {"--seed": ["value = 0"]}}
    assert lost(before, {"json": {".": "new passed status", ".new": "a"}, "flags": before["flags"]}) == []
    assert len(lost(before, {"json": {".": "passed state"}, "flags": {"--seed": ["value = 1"]}})) == 2
    assert len(lost(before, {"json": before["json"], "flags": {}})) == 1


def test_a_released_design_opens():
    design = ptspice.Design.load(HERE / "design.toml")
    assert (design.gain, design.C1, design.distance, design.coil.turns) == ("tanh", 215e-12, 0.008, 4)
    assert (design.spec.R2, design.spread.C1, design.thermistor.B) == ((500, 520), 0.001, 3500)


def test_a_released_baseline_still_matches():
    result = ptspice.check(HERE / "design.toml", HERE / "baseline.json")
    assert result.passed
    assert len(result.points) == 2
    assert set(result.changed_inputs) <= {"ngspice"}  # the baseline was made with version 39


def test_released_waveforms_open():
    stored = json.loads((HERE / "baseline.json").read_bytes())["points"][0]
    capture = ptspice.measure(HERE / "waveforms.csv")
    assert capture.amplitude == pytest.approx(stored["amplitude"], rel=1e-3)
    assert capture.frequency == pytest.approx(stored["frequency"], rel=2e-4)
