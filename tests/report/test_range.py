import math
import shutil
from pathlib import Path

import pytest

import ptspice
from ptspice import Design
from ptspice.circuit.coils.coupling import coupling
from ptspice.design.coil import Coil

EXAMPLES = Path(__file__).parents[2] / "examples"
Z0 = math.sqrt(2.3e-6 / 220e-12)


def parallel_ep(gamma):
    """The paper's equation 5."""
    return math.sqrt(1 - (2 * (gamma**2 + 1) - 2 * math.sqrt(2 * gamma**2 + 1)) / gamma**4)


def test_the_range_ends_where_k_is_the_papers_kappa_ep():
    result = ptspice.sensing_range(Design(gain="tanh"), {"R2": [230, 511.25, "2k"], "distance": "5mm,20mm"})
    for row in result.reach["ideal"]:
        assert coupling(Coil(), row.distance, 0) == pytest.approx(parallel_ep(Z0 / row.R2), rel=1e-6)
    for row in result.allowed["ideal"]:
        assert parallel_ep(Z0 / row.R2_min) == pytest.approx(coupling(Coil(), row.distance, 0), rel=1e-6)
        assert row.R2_max is None
    assert "our assumption" in result.warnings[0]


def test_a_series_sensor_has_a_ceiling():
    result = ptspice.sensing_range(Design(topology="series-series", gain="tanh"), {"R2": [20, 200]})
    (row,) = result.allowed["ideal"]
    gamma = row.R2_max / Z0
    assert (row.R2_min, math.sqrt(4 * gamma**2 - gamma**4) / 2) == (None, pytest.approx(0.3, rel=1e-6))
    assert [row.status for row in result.reach["ideal"]] == ["ok", "never-splits"]


def test_a_parallel_series_pair_can_be_too_close():
    (row,) = ptspice.sensing_range(Design(topology="parallel-series", gain="tanh", R2=20.45)).reach["ideal"]
    assert coupling(Coil(), row.distance, 0) == pytest.approx(0.33, abs=0.005)
    assert coupling(Coil(), row.min_distance, 0) == pytest.approx(0.85, abs=0.005)


def test_the_range_with_parasitics_is_where_spice_leaves_its_plateau():
    design = Design.load(EXAMPLES / "distance.toml").replace(R2=400)
    result = ptspice.sensing_range(design, {"R2": 400})
    edge = result.reach["liouvillian"][0].distance
    swept = ptspice.sweep(design, {"distance": [0.4 * edge, 0.95 * edge, 1.1 * edge]}, rungs="spice")
    near, inside, outside = swept["spice_amplitude"]
    assert inside == pytest.approx(near, rel=0.03)
    assert outside > 1.1 * near
    assert result.reach["ideal"][0].distance < 0.9 * edge


def test_the_spec_gives_the_defaults(cli):
    result = cli("range", EXAMPLES / "distance.toml", "--json", "--out", "out").json
    assert [row["R2"] for row in result["reach"]["ideal"]] == [400, 500, 600, 700, 800, 900]
    assert [row["distance"] for row in result["allowed"]["liouvillian"]] == [0.004, 0.011]
    assert (result["format"], result["warnings"]) == (1, [])
    assert "The shortest range, with parasitics" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_table_beside_the_design_file_is_used(cli):
    Path("board").mkdir()
    shutil.copy(EXAMPLES / "coupling.csv", "board")
    Path("board/design.toml").write_text('gain = "tanh"\ndistance = "10mm"\n[coil]\ntable = "coupling.csv"\n')
    assert cli("modes", "board/design.toml", "--json").json["coupling"] == 0.337
    rows = cli("range", "board/design.toml", "--vary", "R2=50,511,5k", "--json").json["reach"]["ideal"]
    assert [row["status"] for row in rows] == ["out-of-reach", "ok", "past-the-table"]
    assert "the table's end, 30 mm" in cli("range", "board/design.toml", "--vary", "R2=5k").stdout


def test_a_geometry_that_misses_the_designs_inductance_is_pointed_out():
    design = Design.load(EXAMPLES / "distance.toml").replace(gain="tanh", L1=4.642e-6, L2=4.642e-6)
    (warning,) = ptspice.sensing_range(design).warnings
    assert "2.32 µH" in warning
    assert "50% lower" in warning


@pytest.mark.parametrize(("vary", "words"), [("k=0.3", "only R2 and distance"), ("distance=0", "overlap")])
def test_bad_input_exits_with_2(cli, vary, words):
    outcome = cli("range", "--vary", vary)
    assert (outcome.exit_code, words in outcome.stderr) == (2, True)
