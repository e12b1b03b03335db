"""Which mode a start takes: the one definition of a mode, the test for one tone, and the integrators."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from circuits import paper_tank, seeded, tanks
from hypothesis import given, settings
from scipy.integrate import solve_ivp

from ptspice.signals.tone import closing_tone
from ptspice.theory import ode
from ptspice.theory.gain import GainCurve, analytic_curve
from ptspice.theory.modes import kappa_ep, mode_side, real_modes, same_mode
from ptspice.theory.network import loaded, state_matrices
from ptspice.theory.startup import cold_tones, robust_mode


@pytest.mark.parametrize("topology", ["parallel-parallel", "series-series"])
@pytest.mark.parametrize("gamma", [0.02, 0.1, 0.4])
def test_modes_are_told_apart_just_past_the_exceptional_point(topology, gamma):
    tank = paper_tank(topology, gamma, k=1.03 * kappa_ep(paper_tank(topology, gamma)))
    low, _, high = (mode.frequency for mode in real_modes(tank))
    assert not same_mode(tank, low, high)
    assert same_mode(tank, low, low * (1 + gamma / 10))


@seeded
@given(tanks())
def test_no_mode_is_put_on_the_wrong_side(tank):
    if len(modes := real_modes(tank)) == 3:
        assert mode_side(tank, modes[0].frequency) <= 0 <= mode_side(tank, modes[2].frequency)


class Taken(NamedTuple):
    frequency: float


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("edge", "expected"), [(0.98, 0), (0.995, None), (1.005, None), (1.02, 2)])
def test_a_choice_counts_only_if_it_survives_the_doubt(side, edge, expected):
    tank = paper_tank(gamma=0.1)
    modes = [Taken(mode.frequency) for mode in real_modes(tank)]
    taken = robust_mode(tank, 0.01, side, lambda detuned: modes[0 if edge * tank.C1 < detuned.C1 else 2])
    assert taken == (None if expected is None else modes[expected])


@pytest.mark.parametrize("ratio", [0.6, 1.3, 1.9])
def test_a_second_tone_must_be_dying(ratio):
    time = np.arange(0, 60, 1 / 31.7)
    first, second = np.sin(math.tau * time), np.sin(math.tau * ratio * time)
    tone = closing_tone(time, 2 * first + second * np.exp(-time / 15), 0.2)
    assert tone.frequency == pytest.approx(1, rel=2e-3)
    assert tone.amplitude == pytest.approx(2, rel=0.02)
    assert closing_tone(time, 2 * first + 0.1 * second, 0.2) is None
    assert closing_tone(time, 2 * first + 0.1 * second * np.exp(time / 60), 0.2) is None


def test_a_stepped_charge_acts_as_the_same_capacitor_in_the_tank():
    tank, curve = paper_tank(), analytic_curve("tanh", 5e-3, 1e-3)
    charged = GainCurve(curve.u, curve.response, np.full_like(curve.u, 30e-12))
    stepped, fixed = (
        next(tone for tone in cold_tones(*each, 1e-3, 1.0) if tone.spread < 3e-3)
        for each in ((tank, charged), (loaded(tank, 30e-12), curve))
    )
    assert stepped[:2] == pytest.approx(fixed[:2], rel=3e-3)


@settings(seeded, max_examples=6)
@given(tanks())
def test_the_ode_agrees_with_scipy(tank):
    (a, b), slope, start = state_matrices(tank), 1.5 * tank.immittance_scale, ode.kicked(tank, 0.1)
    knee = 0.05 * tank.per_volt
    time, states = ode.integrate(tank, "tanh", slope, slope * knee, start, 4)

    def rate(_, state):
        return a @ state + b * slope * knee * math.tanh(state[tank.port] / knee)

    expected = solve_ivp(rate, (0, time[-1]), start, "DOP853", time, rtol=1e-9, atol=1e-13).y.T
    assert (np.abs(states - expected).max(axis=0) < 1e-4 * np.abs(expected).max(axis=0)).all()
