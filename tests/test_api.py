"""What every function of the API has in common."""

import json

import pytest

import ptspice
from ptspice import Design, InputError

NARROW = {"R2": [500, 520], "max_error": "5%"}
CALLS = {
    "verify": ptspice.verify,
    "sweep": lambda design: ptspice.sweep(design, {"R2": [500]}, rungs="liouvillian"),
    "check": ptspice.check,
    "tune": ptspice.tune,
    "montecarlo": lambda design: ptspice.montecarlo(design, 2),
    "sensing_range": ptspice.sensing_range,
    "readout": lambda design: ptspice.readout([(0.592737, 6399088)], design),
    "step": lambda design: ptspice.step(design, bare=True),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_design_file_is_taken_and_assumed_coils_are_warned_of(name, tmp_path):
    design = Design(gain="tanh", distance="8mm", coil={}, spec=NARROW)
    design.save(tmp_path / "design.toml")
    result = CALLS[name](tmp_path / "design.toml")
    stored = json.loads(result.to_json())
    assert any("our assumption" in warning for warning in result.warnings)
    assert stored["warnings"] == list(result.warnings)
    assert stored.get("passed") == getattr(result, "passed", None)
    assert Design(**stored["design"]).distance == 0.008


@pytest.mark.parametrize("call", [*CALLS.values(), ptspice.netlist], ids=[*CALLS, "netlist"])
def test_a_part_that_cannot_work_is_refused(call, tmp_path_factory):
    model = tmp_path_factory.getbasetemp() / "pnp.lib"
    model.write_text(".model npn PNP(is=1e-14 bf=100 rb=10 cje=2p cjc=2p)\n")
    with pytest.raises(InputError, match="PNP"):
        call(Design(gain="bjt", model=model, spec=NARROW))


def test_something_else_in_place_of_a_design():
    with pytest.raises(InputError, match="A dict is not a design"):
        ptspice.sweep({"k": [0.3]})


def test_coil_keys_can_be_swept():
    result = ptspice.sweep(Design(distance="10mm", coil={}), {"coil.turns": "2:4:3"}, rungs="ideal")
    assert list(result["coil.turns"]) == [2, 3, 4]
    assert list(result["k"]) == sorted(set(result["k"]))
