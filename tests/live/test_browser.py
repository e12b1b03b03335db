"""The page in a real Chromium."""

import json

import pytest
from live_page import Server, Tab, chromium, expect

import ptspice
from ptspice.report.tables import percent


def test_moving_C1_gives_the_error_of_verify_and_a_design_that_verifies(tmp_path):
    ranges = "--set", "spec.R2=511.25", "--set", "spec.k=0.3:0.4", "--set", "spec.max_error=2%"
    # This setting would have a plain Bokeh page load its scripts from the internet.
    with Server(*ranges, environment={"BOKEH_RESOURCES": "cdn"}) as server, chromium() as browser:
        tab = Tab(browser, server.address)
        theory, spice = (tab.cell("point", "reading error", source) for source in ("theory", "spice"))
        verdicts = tab.cell("limits", "reading error", "verdict")
        tab.wait_for_spice()
        expect(verdicts).to_have_text(["not met", "not met"])
        before = tab.errors_drawn("cold")
        assert float(spice.inner_text().rstrip("%")) > 10

        tab.drag("C1", -53)
        expect(verdicts).to_have_text(["met", "met"])
        tab.wait_for_spice()
        design = ptspice.Design.load(tab.download("Download design", tmp_path))
        assert 207e-12 < design.C1 < 210e-12
        expect(tab.field("C1")).to_have_value(f"{design.C1 * 1e12:.4g} pF")
        result = ptspice.verify(design)
        assert result.passed
        error = json.loads(result.to_json())["reading_error"]
        expect(spice).to_have_text(percent(error))
        assert float(theory.inner_text().rstrip("%")) == pytest.approx(100 * error, abs=0.1)
        points = tab.data("spice")
        assert points["error"][points["k"].index(0.3)] == pytest.approx(error, abs=1e-6)
        assert tab.errors_drawn("previous") == before != tab.errors_drawn("cold")
        assert tab.download("Download deck", tmp_path).read_text("utf-8") == ptspice.netlist(design)

        # A bad value stays text, and changes nothing.
        tab.type("C2", "<img src=x>")
        expect(tab.problem).to_contain_text("C2: '<img src=x>' is not a number")
        expect(tab.field("C2")).to_have_value("220 pF")

        tab.type("I_tail", "0.1m")
        expect(tab.page.locator(".note")).to_contain_text("does not oscillate anywhere in the range")
        expect(tab.problem).to_have_count(0)

        tab.page.get_by_role("button", name="Reset").click()
        expect(tab.page.locator(".note")).to_have_count(0)
        expect(tab.field("C1")).to_have_value("220 pF")
        expect(tab.handle("C1")).to_have_attribute("aria-valuenow", "0.5")

    own = server.address, server.address.replace("http", "ws"), f"blob:{server.address}", "data:"
    assert len(tab.requests) >= 4
    assert [url for url in tab.requests if not url.startswith(own)] == []
    assert tab.errors == []
    assert "Traceback" not in server.stderr
