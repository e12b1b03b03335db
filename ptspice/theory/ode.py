"""The paper's nonlinear ODE, integrated in time.

The paper writes q̈1 − g(q1)·q̇1 + … = 0 with g = g₀·sech²(v/2V_T). That is the derivative of the first-order system
used here, dx/dt = A·x + B·F(u), which needs only the current F and so takes the piecewise MOS curve as easily.
"""

import warnings

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.network import Network
from ptspice.theory.gain import SHAPES
from ptspice.theory.network import energy_weights, state_matrices

SAMPLES_PER_CYCLE = 96


def integrate(
    tank: Network, shape: str, slope: float, limit: float, start: Floats, cycles: float
) -> tuple[Floats, Floats]:
    """Return time and the states over `cycles` periods of the bare reader, with the gain curve `SHAPES[shape]`."""
    # odeint calls back far less than solve_ivp, and is several times faster on a system this small.
    from scipy.integrate import ODEintWarning, odeint

    a, b = state_matrices(tank)
    weights = energy_weights(tank)
    to_scaled = weights / weights[tank.port] * (slope / limit)
    scaled_a = to_scaled[:, None] * a / to_scaled / tank.omega1
    scaled_b = to_scaled * b * limit / tank.omega1
    curve, port = SHAPES[shape], tank.port

    def derivative(state: Floats, _: float) -> Floats:
        return scaled_a.dot(state) + scaled_b * curve(state[port])  # type: ignore[no-any-return]

    tau = np.arange(round(cycles * SAMPLES_PER_CYCLE) + 1, dtype=np.float64) * (2 * np.pi / SAMPLES_PER_CYCLE)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        states = odeint(derivative, start * to_scaled, tau, rtol=1e-8, atol=1e-10, mxstep=100_000)
    return tau / tank.omega1, states / to_scaled


def kicked(tank: Network, volts: float) -> Floats:
    """The state just after a cold start's kick."""
    _, b = state_matrices(tank)
    return np.asarray(b / b[tank.port] * volts * tank.per_volt)
