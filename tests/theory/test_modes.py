"""The linear theory against the paper's closed forms and figures, and against ngspice's AC analysis."""

import math
from dataclasses import replace

import numpy as np
import pytest
from circuits import TOPOLOGIES, in_worker, paper_tank, seeded, tanks
from hypothesis import given, settings
from hypothesis import strategies as st

from ptspice.spice.ac import port_immittance
from ptspice.theory.modes import kappa_ep, liouvillian, real_modes, splitting_range


@pytest.mark.parametrize(
    ("topology", "expected", "digits"),
    [
        ("parallel-parallel", 0.19521, 5),
        ("series-series", 0.19900, 5),
        ("series-parallel", 0.31, 2),
        ("parallel-series", 0.33, 2),
    ],
)
def test_the_papers_exceptional_points(topology, expected, digits):
    assert round(kappa_ep(paper_tank(topology)), digits) == expected


def test_parallel_series_splitting_ends_where_the_paper_says():
    assert splitting_range(paper_tank("parallel-series"))[1] == pytest.approx(0.85, abs=0.005)


@pytest.mark.parametrize("gamma", [0.05, 0.2, 0.6])
def test_kappa_ep_is_equation_5_and_the_numeric_search_agrees(gamma):
    expected = math.sqrt(1 - (2 * (gamma**2 + 1) - 2 * math.sqrt(2 * gamma**2 + 1)) / gamma**4)
    assert kappa_ep(paper_tank(gamma=gamma)) == pytest.approx(expected, rel=1e-7)
    assert splitting_range(paper_tank(gamma=gamma))[0] == pytest.approx(expected, rel=1e-6)


def test_kappa_ep_tends_to_gamma_where_equation_5_cancels():
    assert kappa_ep(paper_tank(gamma=1e-6)) == pytest.approx(1e-6, rel=1e-9, abs=0)


def test_an_overdamped_series_sensor_never_splits():
    assert kappa_ep(paper_tank("series-series", gamma=1.5)) is None


@pytest.mark.parametrize(("gamma", "printed"), [(0.42, 0.15), (0.25, 0.31)])
def test_the_papers_detuning_errors(gamma, printed):
    tank = paper_tank(gamma=gamma, rho=1.15)
    low = real_modes(replace(tank, k=kappa_ep(tank) + 1e-9))[0]
    # The paper prints whole percents, cut off.
    assert printed <= low.r_eff / tank.R2 - 1 < printed + 0.011


@pytest.mark.parametrize("k", [0.2, 0.3, 0.7])
def test_tuned_modes_are_equation_4(k):
    tank, xi = paper_tank(k=k), 0.04 * (1 - k * k)
    root = math.sqrt((xi - 2) ** 2 - 4 * (1 - k * k))
    squares = [(2 - xi - root) / 2, 1, (2 - xi + root) / 2]
    modes = real_modes(tank)
    assert [(2 * math.pi * m.frequency / tank.omega1) ** 2 * (1 - k * k) for m in modes] == pytest.approx(squares)
    assert [mode.gain for mode in modes] == pytest.approx([0.2, (1 / (1 - k * k) - 1) / 0.2, 0.2])
    assert [mode.stable for mode in modes] == [True, False, True]
    assert modes[0].r_eff == pytest.approx(tank.R2)


def test_where_two_modes_cross_neither_is_lost():
    tank = paper_tank("series-series", k=0.2)
    assert [mode.r_eff for mode in real_modes(tank)] == pytest.approx([tank.R2] * 3, rel=1e-3)


def test_below_the_exceptional_point_one_mode_is_left():
    (mode,) = real_modes(paper_tank(k=0.1))
    assert mode.stable and mode.gain == pytest.approx((1 / 0.99 - 1) / 0.2)


def test_the_liouvillian_is_the_papers_matrix():
    tank = replace(paper_tank(), L2=3e-6, C2=150e-12)
    mu, chi, k, gamma, gain = math.sqrt(2.3 / 3), math.sqrt(220 / 150), 0.3, tank.gamma, 0.17
    d = 1 - k * k
    expected = [
        [0, 0, 1, 0],
        [0, 0, 0, 1],
        [-1 / d, k * mu * chi**2 / d, gain, 0],
        [k * mu / d, -((mu * chi) ** 2) / d, 0, -gamma * mu * chi],
    ]
    assert liouvillian(tank, gain) == pytest.approx(np.array(expected), abs=1e-9)


@seeded
@given(tanks())
def test_each_mode_is_an_imaginary_eigenvalue_of_the_liouvillian(tank):
    for mode in real_modes(tank):
        eigenvalues = np.linalg.eigvals(liouvillian(tank, mode.gain))
        assert np.abs(eigenvalues - 2j * np.pi * mode.frequency / tank.omega1).min() < 1e-6


@settings(seeded, max_examples=25)
@given(tanks())
def test_at_each_mode_ngspice_sees_r_eff_and_no_reactance(tank):
    modes = real_modes(tank)
    seen = in_worker(port_immittance, tank, [mode.frequency for mode in modes])
    assert list(seen if tank.series_reader else 1 / seen) == pytest.approx([mode.r_eff for mode in modes], rel=1e-5)


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize(("side", "count"), [(0.97, 1), (1.03, 3)])
def test_ngspice_finds_one_mode_below_kappa_ep_and_three_above(topology, side, count):
    tank = paper_tank(topology, rho=1.05)
    tank = replace(tank, k=side * kappa_ep(tank))
    reactance = in_worker(port_immittance, tank, np.linspace(4e6, 12e6, 400)).imag
    assert np.count_nonzero(np.diff(reactance > 0)) == count


@seeded
@given(tanks(lossy=False))
def test_series_series_is_the_dual_of_parallel_parallel(tank):
    """The paper's two characteristic equations turn into each other under ω → 1/(ω·s), with s = √(1 − k²)."""
    s, impedance = math.sqrt(1 - tank.k**2), math.sqrt(tank.L2 / tank.C2)
    parallel = replace(tank, series_reader=False, series_sensor=False, R2=impedance / tank.gamma)
    series = replace(tank, series_reader=True, series_sensor=True, C2=tank.C2 * tank.rho**4)
    series = replace(series, R2=tank.gamma * s * impedance / tank.rho**2)
    for one, other in zip(real_modes(parallel), real_modes(series)[::-1], strict=True):
        assert one.frequency * other.frequency * s == pytest.approx((tank.omega1 / 2 / math.pi) ** 2, rel=1e-6)
        assert other.gain == pytest.approx(one.gain * s, rel=1e-5)


@seeded
@given(tanks(), st.floats(0.1, 10), st.floats(0.01, 100))
def test_impedance_and_frequency_scale(tank, z, f):
    inductors = {name: getattr(tank, name) * z / f for name in ("L1", "L2")}
    capacitors = {name: getattr(tank, name) / z / f for name in ("C1", "C2")}
    scaled = replace(
        tank, **inductors, **capacitors, **{name: getattr(tank, name) * z for name in ("Rs1", "Rs2", "R2")}
    )
    for before, after in zip(real_modes(tank), real_modes(scaled), strict=True):
        assert (after.frequency, after.r_eff) == pytest.approx((before.frequency * f, before.r_eff * z), rel=1e-6)
    assert (kappa_ep(scaled) or 1) == pytest.approx(kappa_ep(tank) or 1, rel=1e-5)
