import math

import magpylib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import mu_0
from scipy.special import ellipe, ellipk

from ptspice import Design, InputError
from ptspice.circuit.coils.coupling import coupling, distance_for
from ptspice.circuit.coils.inductance import mutual_inductance, self_inductance
from ptspice.design.coil import Coil


def maxwell(a, b, z):
    m = 4 * a * b / ((a + b) ** 2 + z**2)
    return mu_0 * math.sqrt(a * b / m) * ((2 - m) * ellipk(m) - 2 * ellipe(m))


def flux_by_magpylib(sources, targets, offset):
    """Sum B over each target's disc. Rings are (radius, z)."""
    rings = [magpylib.current.Circle(current=1, diameter=2 * radius, position=(0, 0, z)) for radius, z in sources]
    nodes, weights = np.polynomial.legendre.leggauss(48)
    angles = np.arange(96) * (2 * math.pi / 96)
    total = 0
    for radius, z in targets:
        r = (nodes[:, None] + 1) * radius / 2
        points = np.stack(np.broadcast_arrays(offset + r * np.cos(angles), r * np.sin(angles), z), axis=-1)
        field = magpylib.getB(rings, points, sumup=True)[..., 2]
        total += (field * r * weights[:, None]).sum() * radius / 2 * (2 * math.pi / 96)
    return total


@pytest.mark.parametrize(
    ("a", "b", "z"), [(0.03, 0.03, 0.0005), (0.03, 0.03, 0.02), (0.03, 0.01, 0), (0.01, 0.05, 0.2)]
)
def test_coaxial_rings_match_maxwell(a, b, z):
    coil = Coil(turns=1, diameter=2 * a, sensor_diameter=2 * b, wire="0.2mm")
    own = [mu_0 * radius * (math.log(8 * radius / 1e-4) - 2) for radius in (a, b)]
    assert coupling(coil, z, 0) == pytest.approx(maxwell(a, b, z) / math.sqrt(own[0] * own[1]), rel=1e-9)


@pytest.mark.parametrize("offset", [0, 0.008, 0.02, 0.03, 0.07])
def test_a_spiral_and_a_helix_match_magpylib(offset):
    coil = Coil(diameter="60mm", turns=3, pitch="2mm", sensor_shape="helix", sensor_diameter="40mm", sensor_turns=2)
    flux = flux_by_magpylib([(0.030, 0), (0.028, 0), (0.026, 0)], [(0.02, 0.006), (0.02, 0.008)], offset)
    assert mutual_inductance(coil.reader, coil.sensor, 0.006, offset) == pytest.approx(flux, rel=1e-7)
    assert (flux < 0) == (offset == 0.07)


def test_distant_rings_act_as_dipoles():
    ring = Coil(turns=1, diameter="2mm").reader
    dipoles = mu_0 * math.pi * 1e-12 / 4 / 10**3
    assert mutual_inductance(ring, ring, 10, 0) == pytest.approx(2 * dipoles, rel=1e-6)
    assert mutual_inductance(ring, ring, 0, 10) == pytest.approx(-dipoles, rel=1e-6)


def test_a_long_helix_matches_wheeler():
    # Wheeler's 1928 formula, in inches and microhenries, is good to about 1% for a close-wound coil.
    radius, length, turns = 0.5, 2.0, 50
    helix = Coil(shape="helix", diameter=0.0254, turns=turns, pitch=0.0254 * length / turns, wire="0.5mm").reader
    assert self_inductance(helix) == pytest.approx(1e-6 * (radius * turns) ** 2 / (9 * radius + 10 * length), rel=0.02)


def test_the_assumed_coil_has_the_inductance_of_the_paper():
    assert self_inductance(Coil().reader) == pytest.approx(2.3e-6, abs=0.05e-6)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(0.02, 0.1), st.floats(0.02, 0.1), st.floats(0.0003, 0.05), st.floats(0, 0.1))
def test_either_coil_may_be_the_source(first, second, distance, offset):
    coil = Coil(diameter=first, sensor_diameter=second, sensor_shape="helix")
    there = mutual_inductance(coil.reader, coil.sensor, distance, offset)
    assert there == pytest.approx(mutual_inductance(coil.sensor, coil.reader, distance, offset), rel=1e-6, abs=1e-14)
    assert abs(there) < math.sqrt(self_inductance(coil.reader) * self_inductance(coil.sensor))


@pytest.mark.parametrize("k", [0.001, 0.2, 0.8])
def test_distance_for_undoes_coupling(k):
    assert coupling(Coil(), distance_for(Coil(), k, 0), 0) == pytest.approx(k, rel=1e-9)


def test_distance_for_takes_the_far_side_of_a_peak():
    # Far off axis the coupling passes through 0, rises, and falls again.
    k = coupling(Coil(), 0.08, 0.06)
    assert distance_for(Coil(), k, 0.06) == pytest.approx(0.08)
    assert distance_for(Coil(), 0.5, 0.06) is None


@pytest.mark.parametrize(
    ("coil", "distance", "offset", "words"),
    [
        ({}, 0.0002, 0, "overlap.*250 µm or more"),
        ({}, 0, 0.02, "overlap"),
        ({}, 12, 0, "below the least.*12mm"),
        ({"turns": 200, "diameter": 2, "wire": "10um"}, 1e-5, 0, "above the most"),
    ],
)
def test_impossible_placings_are_refused(coil, distance, offset, words):
    with pytest.raises(InputError, match=words):
        coupling(Coil(**coil), distance, offset)


@pytest.mark.parametrize(
    ("coil", "words"),
    [
        ({"turns": 40}, "do not fit"),
        ({"sensor_diameter": "5mm"}, "do not fit.*sensor_turns"),
        ({"wire": "2mm"}, "overlap.*pitch"),
        ({"turns": 1, "wire": "30mm"}, "too thick"),
        ({"turns": 2.5}, "whole number"),
        ({"table": "k.csv", "turns": 3}, "remove turns"),
    ],
)
def test_impossible_coils_are_refused(coil, words):
    with pytest.raises(InputError, match=words):
        Design(coil=coil)


@pytest.fixture
def tabled(tmp_path):
    def write(text):
        (tmp_path / "k.csv").write_text(text, encoding="utf-8")
        return Coil(table=tmp_path / "k.csv")

    return write


def test_a_sparse_table_follows_the_curve_that_it_came_from(tabled):
    coil = tabled("distance (mm),k\n" + "".join(f"{d},{coupling(Coil(), d / 1e3, 0)}\n" for d in (30, 20, 10, 5, 2)))
    for distance in np.linspace(0.002, 0.03, 57):
        assert coupling(coil, distance, 0) == pytest.approx(coupling(Coil(), distance, 0), rel=0.005)
    assert distance_for(coil, 0.2, 0) == pytest.approx(distance_for(Coil(), 0.2, 0), rel=0.005)
    assert distance_for(coil, 0.05, 0) is None
    assert distance_for(coil, 0.9, 0) is None


def test_a_table_is_read_again_when_it_changes(tabled):
    assert coupling(tabled("gap/cm;κ (%)\n1;-40\n3;-10\n"), 0.02, 0) == pytest.approx(0.2)
    assert coupling(tabled("distance,k\n1cm,0.9\n3cm,0.1\n"), 0.02, 0) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("rows", "distance", "offset", "words"),
    [
        ("5,0.5\n10,0.3", 0.011, 0, "outside.*5 mm to 10 mm"),
        ("5,0.5\n10,0.3", 0.004, 0, "outside"),
        ("5,0.5\n10,0.3", 0.007, 0.001, "offset"),
        ("5,0.5", 0.005, 0, "one distance only"),
        ("5,0.5\n5,0.4\n10,0.3", 0.007, 0, "lines 2 and 3"),
        ("5,50\n10,30", 0.007, 0, "line 2.*percent"),
        ("5,0.5\n10,0", 0.007, 0, "line 3: k is 0"),
        ("-5,0.5\n10,0.3", 0.007, 0, "negative"),
        ("5,0.5\n10,-0.1", 0.007, 0, "changes sign"),
    ],
)
def test_bad_tables_are_refused(tabled, rows, distance, offset, words):
    with pytest.raises(InputError, match=words):
        coupling(tabled(f"distance (mm),k\n{rows}\n"), distance, offset)


def test_a_missing_table_is_named(tmp_path):
    with pytest.raises(InputError, match=r"lost\.csv"):
        coupling(Coil(table=tmp_path / "lost.csv"), 0.01, 0)
