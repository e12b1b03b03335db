"""Harmonic balance, Floquet multipliers and the ODE, against closed forms and independent integration."""

import math
from dataclasses import replace

import numpy as np
import pytest
from circuits import Z0, paper_tank, seeded, tanks
from hypothesis import assume, given, settings
from scipy.integrate import solve_ivp

from ptspice.signals.measure import measure
from ptspice.theory import ode
from ptspice.theory.floquet import Floquet
from ptspice.theory.gain import analytic_curve
from ptspice.theory.harmonic_balance import solve_orbit
from ptspice.theory.modes import real_modes
from ptspice.theory.startup import startup_margin
from ptspice.theory.steady import stable_orbits, steady_states

I_TAIL, V_T = 1.78e-3, 0.025
TANH = ("tanh", I_TAIL / (4 * V_T), I_TAIL / 2)


def dimensionless_tanh(tank, gain=1.8):
    return analytic_curve("tanh", gain * tank.immittance_scale, gain * tank.immittance_scale * 0.05)


def test_the_ode_is_the_papers_second_order_sech_squared_equation():
    tank, gain = paper_tank(), TANH[1] * Z0

    def paper(_, q):
        v1, v2, rate1, rate2 = q
        pull = gain / math.cosh(v1 / (2 * V_T)) ** 2 * rate1
        return [rate1, rate2, pull + (0.3 * v2 - v1) / 0.91, -0.2 * rate2 + (0.3 * v1 - v2) / 0.91]

    time, states = ode.integrate(tank, *TANH, ode.kicked(tank, 1e-3), 12)
    start = [1e-3, 0, 2 * V_T * gain * math.tanh(1e-3 / (2 * V_T)), 0]
    tau = time * tank.omega1
    expected = solve_ivp(paper, tau[[0, -1]], start, "DOP853", tau, rtol=1e-10, atol=1e-12).y[0]
    assert states[:, 0] == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("shape", ["tanh", "square-law", "van-der-pol"])
def test_harmonic_balance_matches_time_integration(shape):
    tank, gain = paper_tank(rho=1.1), (shape, 0.6 / Z0, I_TAIL / 2)
    orbit = steady_states(tank, analytic_curve(*gain), 1e-3).cold.orbit
    time, states = ode.integrate(tank, *gain, ode.kicked(tank, 1e-3), 150)
    found = measure(time, states[:, 0], tolerance=1e-4)
    assert orbit.amplitude == pytest.approx(found.amplitude, rel=1e-4)
    assert orbit.frequency == pytest.approx(found.frequency, rel=1e-5)
    assert orbit.distortion == pytest.approx(found.distortion, rel=1e-2)


def test_a_weak_van_der_pol_gain_has_the_textbook_amplitude_and_decay():
    tank = replace(paper_tank(k=1e-4), Rs1=0.01 * Z0)
    (floquet,) = stable_orbits(tank, analytic_curve("van-der-pol", 0.02 / Z0, 0.02 / Z0))
    assert floquet.orbit.amplitude == pytest.approx(2 * math.sqrt(1 - 0.01 / 0.02), rel=1e-3)
    assert -math.log(floquet.multiplier) == pytest.approx((0.02 - 0.01) * math.pi, rel=1e-2)


def test_hard_switching_at_high_q_gives_the_amplitude_law():
    tank = paper_tank(gamma=0.02, k=0.6)
    orbit = steady_states(tank, analytic_curve(*TANH), 1e-3).cold.orbit
    assert orbit.amplitude == pytest.approx(2 / math.pi * I_TAIL * tank.R2, rel=5e-4)


def test_the_middle_mode_balances_but_is_unstable():
    tank, curve = paper_tank(k=0.3), analytic_curve(*TANH)
    middle = real_modes(tank)[1]
    orbit = solve_orbit(tank, curve, 2 * math.pi * middle.frequency, 2 / math.pi * I_TAIL * middle.r_eff)
    assert orbit.frequency == pytest.approx(middle.frequency, rel=0.02)
    assert not Floquet(orbit).stable


@pytest.mark.parametrize("k", [0.22, 0.3])
def test_the_high_mode_is_called_stable_only_where_the_ode_keeps_it(k):
    tank = paper_tank(k=k)
    high = real_modes(tank)[-1]
    omega = 2 * math.pi * high.frequency
    sensor = 0.58 * k / (1 - (1 - k * k) * (omega / tank.omega1) ** 2 * (1 - 0.2j * tank.omega1 / omega))
    state = [0.58, sensor.real, 0, (-(1j * omega * tank.C2 + 1 / tank.R2) * sensor).real]
    time, states = ode.integrate(tank, *TANH, np.array(state), 300)
    kept = measure(time, states[:, 0]).frequency > tank.omega1 / 2 / math.pi
    assert kept == (k == 0.3)
    assert len(stable_orbits(tank, analytic_curve(*TANH))) == 1 + kept


def test_the_start_up_margin_is_gain_over_loss():
    assert startup_margin(paper_tank(), analytic_curve(*TANH)) == pytest.approx(TANH[1] * Z0 / 0.2, rel=1e-4)
    assert steady_states(paper_tank(), analytic_curve("tanh", 0.19 / Z0, 1e-3), 1e-3).cold is None


@seeded
@given(tanks())
def test_the_gain_element_supplies_what_the_resistors_burn(tank):
    orbits = stable_orbits(tank, dimensionless_tanh(tank))
    assume(orbits)
    for floquet in orbits:
        _, v2, i1, i2 = states = floquet.orbit.states.T
        u = states[tank.port]
        supplied = u * 1.8 * tank.immittance_scale * 0.05 * np.tanh(u / 0.05)
        burnt = tank.Rs1 * i1**2 + tank.Rs2 * i2**2 + (tank.R2 * i2**2 if tank.series_sensor else v2**2 / tank.R2)
        assert supplied.mean() == pytest.approx(burnt.mean(), rel=1e-4)


@settings(seeded, max_examples=12)
@given(tanks())
def test_a_clear_cold_start_takes_the_mode_that_the_ode_does(tank):
    start = ode.kicked(tank, 1e-3)
    steady = steady_states(tank, dimensionless_tanh(tank), 1e-3)
    assume(steady.clear)
    time, states = ode.integrate(tank, "tanh", 1.8 * tank.immittance_scale, 0.09 * tank.immittance_scale, start, 120)
    rises = time[1:][np.diff(np.sign(states[:, tank.port])) > 0][-20:]
    assert steady.cold.orbit.frequency == pytest.approx(19 / (rises[-1] - rises[0]), rel=0.01)
