"""Reports open offline, and users' text stays text."""

import csv
from html.parser import HTMLParser
from itertools import pairwise

import numpy as np
import pytest
from circuits import TOPOLOGIES

import ptspice
from ptspice import Design
from ptspice.report.page import Page
from ptspice.report.plots.waveforms import plot_verification
from ptspice.report.tables import to_csv
from ptspice.solve.rung import Rung


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_report_has_the_verdict_first_and_needs_no_network(tmp_path):
    name = "<script>alert(1)<b>$x^$.lib"
    (tmp_path / name).write_text(".model fet nmos(vto=0.75 kp=0.47 cgso=1u w=1u l=1u)\n")
    ptspice.verify(Design(model=tmp_path / name)).save(tmp_path)
    page = Parsed((tmp_path / "report.html").read_text("utf-8"))
    assert "script" not in page.tags and "b" not in page.tags and name in page.text
    assert page.links and all(link.startswith("data:image/png") for link in page.links)
    places = [page.text.index(words) for words in ("PASS", "Ladder", "Checks", "Design", ".tran", "PySpice 1.5")]
    assert places == sorted(places)


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("gain", ["mos", "bjt", "tanh"])
def test_the_schematic_shows_the_designs_values(topology, gain):
    html = Page("Title", None, "", design=Design(topology=topology, gain=gain, C1="123p", R2="4k7")).html()
    drawing = Parsed(html[html.index("<svg") : html.index("</svg>")]).text
    assert "C1123 pF" in drawing and "R24.7 kΩ" in drawing
    assert ("R_load" in drawing) == (topology.startswith("series") and gain != "tanh")


def test_text_in_a_csv_cannot_become_a_formula():
    cells = ["=1+1", "+A1", "-A1", " @SUM(A1)", 'a,"b"\nc', -1.5]
    _, *rows = csv.reader(to_csv(["x"], [{"x": cell} for cell in cells]).splitlines(keepends=True))
    assert [cell for cell, _ in rows] == ["'=1+1", "'+A1", "'-A1", "' @SUM(A1)", 'a,"b"\nc', "-1.5"]


def test_a_notebook_can_show_a_plot():
    assert ptspice.modes().plot()._repr_png_().startswith(b"\x89PNG")


def test_a_command_is_set_as_code_and_other_text_stays_text():
    html = Page("Title", None, "Run `ptspice readout` on `<b>.cir`.").html()
    assert "Run <code>ptspice readout</code> on `&lt;b&gt;.cir`." in html


def test_the_ladders_plot_keeps_its_ticks_apart_and_does_not_magnify_agreement():
    time = np.linspace(0, 18e-6, 5000)
    rungs = {"ideal": Rung("failed"), "ode": Rung("settled", 1.0001, 6e6), "spice": Rung("settled", 1.0, 6e6)}
    figure = plot_verification(time, np.sin(2 * np.pi * 6e6 * time), rungs, "V")
    figure.draw_without_rendering()
    for axes in figure.axes:
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
    assert np.ptp(figure.axes[2].get_xlim()) > 0.01
    assert [text.get_text() for text in figure.axes[2].texts] == ["–", "1.000 V", "1.000 V"]
