"""What the page computes, without a browser."""

import contextlib
import math
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from circuits import ROOT

import ptspice
from ptspice import Design
from ptspice.files.design_file import design_text
from ptspice.live import knobs
from ptspice.live.panels import panels
from ptspice.live.picture import exceptional_point
from ptspice.live.session import Session
from ptspice.live.task import Dropped, Task

PATIENCE = 240
SMALL = Design(gain="tanh", spec={"R2": 500, "k": [0.3, 0.4], "max_error": "2%"})


def board(name):
    return next((ROOT / "examples").rglob(name))


def view_when(session, ready):
    changed = threading.Event()
    session.listeners.add(changed.set)
    while not ready(view := session.view):
        assert not view.problem
        assert changed.wait(PATIENCE)
        changed.clear()
    return view


def is_done(view):
    picture = view.picture
    current = picture and picture.design is view.design and picture.stage == "fine"
    return current and len(view.spice) == len(picture.spice_points)


def test_the_exceptional_point_is_the_papers_for_tuned_resonators():
    tank = Design(topology="series-series", gain="tanh", C1="200pF", Q1=50).board().network
    gamma = 20 * math.sqrt(220e-12 / 2.3e-6)
    assert exceptional_point(tank, 20) == pytest.approx(gamma * math.sqrt(1 - gamma**2 / 4))


def test_no_run_of_spice_is_shown_with_other_values_than_its_own():
    with contextlib.closing(Session(SMALL)) as session:
        views = []
        session.listeners.add(lambda: views.append(session.view))
        session.show(session.original)
        view_when(session, lambda view: view.spice)
        session.change(lambda design: design.replace(I_tail="3.56mA"))
        view_when(session, is_done)
    assert {view.picture.design.I_tail for view in views if view.spice} == {1.78e-3, 3.56e-3}
    for view in views:
        for run in view.spice:
            # The law is good to a few percent, and the two currents differ twofold.
            assert run.amplitude == pytest.approx(2 / math.pi * view.picture.design.I_tail * run.at.R2, rel=0.1)


def test_dropping_a_run_ends_its_worker():
    run = Task()
    with ThreadPoolExecutor(1) as thread:
        result = thread.submit(run.call, time.sleep, 2 * PATIENCE, timeout=2 * PATIENCE)
        while not run._busy:
            time.sleep(0.01)
        run.drop(grace=0.05)
        with pytest.raises(Dropped):
            result.result(PATIENCE)


def test_tune_sets_the_design_and_can_be_stopped():
    with contextlib.closing(Session(SMALL.replace(C1="235pF"))) as session:
        session.toggle_tuning()
        assert session.view.tuning
        session.toggle_tuning()
        assert not session.view.tuning
        session.toggle_tuning()
        view = view_when(session, lambda view: view.tuned and is_done(view))
    assert "tune met the spec" in panels(view, ())["report"]
    tuned = view.design.C1
    assert tuned == pytest.approx(220e-12, rel=0.015)
    assert max(abs(run.error) for run in view.spice) < 0.02


def test_the_page_judges_the_error_of_the_reading_that_the_spec_asks_for():
    with contextlib.closing(Session(SMALL.replace(**{"spec.read_by": "readout"}))) as session:
        session.show(session.original)
        shown = panels(view_when(session, lambda view: view.picture), ())
    assert "reading error" in shown["limits"]
    assert "is not judged" not in shown["notes"]


def test_a_netlist_has_sliders_for_its_roles_and_its_chosen_parts():
    design = Design.load(board("kicad-resistor-tail.cir"))
    assert knobs.knob_keys(design) == ["C1", "C2", "Q1", "Q2"]
    assert "parts.R3" in knobs.spare_keys(design)
    assert "parts.RTH1" not in knobs.spare_keys(design)
    design = design.replace(**{"spec.parts.r3": "1k:4k"})
    assert knobs.knob_keys(design)[-1] == "parts.r3"
    assert "parts.R3" not in knobs.spare_keys(design)
    assert knobs.scale_for(design, "parts.r3").value(0.5) == 2000
    assert knobs.text_of("parts.r3", knobs.value_of(design, "parts.r3")) == "1.3 kΩ"
    assert knobs.value_of(design, "Q2") == pytest.approx(math.sqrt(2.3e-6 / 220e-12) / 0.9)
    assert knobs.value_of(knobs.with_value(design, "Q2", "lossless"), "Q2") == math.inf


def test_a_parameter_takes_the_place_of_the_role_that_it_sets():
    design = Design.load(board("complementary-pair.cir")).replace(I_tail="2mA")
    design = knobs.with_value(design, "params.ibias", "0.5m")
    assert "I_tail" not in knobs.knob_keys(design)
    assert design.board().reader.I_tail == pytest.approx(0.5e-3)


def test_a_downloaded_design_finds_its_netlist_from_any_folder(tmp_path):
    design = Design(netlist=shutil.copy(board("colpitts.cir"), tmp_path), parts={"Re": "1k"})
    (saved := tmp_path / "Downloads" / "design.toml").parent.mkdir()
    saved.write_text(design_text(design), "utf-8")
    assert Design.load(saved).board() == design.board()


@pytest.mark.parametrize(("C1", "safe"), [("230pF", True), ("217pF", False)])
def test_the_page_says_whether_the_range_is_safe_from_a_change_of_mode(C1, safe):
    with contextlib.closing(Session(SMALL.replace(C1=C1))) as session:
        session.show(session.original)
        picture = view_when(session, lambda view: view.picture and view.picture.stage == "fine").picture
    last = picture.lines[500][-1]
    assert (picture.one_mode, last.arrival.frequency == last.cold.frequency) == (safe, safe)


def test_the_page_judges_the_reading_that_the_spec_asks_for():
    design = SMALL.replace(
        C1="230pF", Q1=30, Q2=30, spread={"L1": "2%"}, spec={"read_by": "readout", "calibration": "pair"}
    )
    with contextlib.closing(Session(design)) as session:
        session.show(session.original)
        view = view_when(session, lambda view: view.picture and view.picture.stage == "fine")
    budget = ptspice.montecarlo(design, 1).to_dict()["budget"]
    drawn = next(modes.cold for modes in view.picture.lines[500] if modes.cold.at.k == budget["at"]["k"])
    assert drawn.error == pytest.approx(budget["total"]["error"], rel=0.05)
    assert view.picture.judges_error and "by readout" in panels(view, ())["heading"]
