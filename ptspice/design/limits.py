"""The [limits] and [run] tables: how close SPICE must come to each rung, and how long it may try."""

from typing import Annotated

from ptspice.design.fields import Table, key, quantity
from ptspice.design.quantity import RATIO

Limit = Annotated[float, quantity(RATIO, 0, 1)]


class Limits(Table):
    """The largest allowed difference between SPICE and each judged rung, or a baseline."""

    liouvillian_amplitude: Limit = key(0.10, "SPICE against the Liouvillian rung")
    liouvillian_frequency: Limit = key(0.05, "SPICE against the Liouvillian rung")
    ode_amplitude: Limit = key(0.03, "SPICE against the sech² ODE")
    ode_frequency: Limit = key(0.005, "SPICE against the sech² ODE")
    harmonic_balance_amplitude: Limit = key(0.01, "SPICE against harmonic balance")
    harmonic_balance_frequency: Limit = key(0.002, "SPICE against harmonic balance")
    baseline_amplitude: Limit = key(0.001, "SPICE against a stored baseline")
    baseline_frequency: Limit = key(0.0002, "SPICE against a stored baseline")


class Run(Table):
    """When to give up on a simulation."""

    max_cycles: Annotated[float, quantity(RATIO, 20, 10_000)] = key(3000, "cycles after which a run is not-settled")
    timeout: Annotated[float, quantity("s", 1e-3, 86_400)] = key(120.0, "wall time after which ngspice is ended")
