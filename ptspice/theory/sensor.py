"""The impedance of the sensor's loop, its coil included, as a ratio of polynomials in p = s/ω1 and in units of Z0."""

import functools

import numpy as np

from ptspice.circuit.network import Network

_NEGLIGIBLE = 1e-11  # of the largest coefficient: what rounding leaves of a term that is not there
_SHORT = 1e-7  # in place of a resistance of zero


def loop_polynomials(tank: Network) -> tuple[list[float], list[float]]:
    """The numerator and the denominator in rising powers. The numerator is one term longer."""
    if tank.sensor_branches:
        return _by_nodal_analysis(tank)
    rs2, r2 = tank.Rs2 / tank.Z0, tank.R2 / tank.Z0
    l2, c2 = tank.L2 / tank.L1, tank.sensor_capacitance / tank.reader_capacitance
    if tank.series_sensor:
        return [1.0, c2 * (rs2 + r2), c2 * l2], [0.0, c2]
    return [rs2 + r2, l2 + rs2 * r2 * c2, l2 * r2 * c2], [1.0, r2 * c2]


@functools.lru_cache(maxsize=256)
def _by_nodal_analysis(tank: Network) -> tuple[list[float], list[float]]:
    """Cramer's rule gives the impedance as two determinants. Their values on the unit circle give the coefficients."""
    branches = tank.sensor_branches
    nodes = 1 + max(max(branch.first, branch.second) for branch in branches)
    size = nodes + len(branches)
    p = np.exp(2j * np.pi * np.arange(len(branches) + 2) / (len(branches) + 2))
    matrix = np.zeros((len(p), size, size), complex)
    units = {"R": tank.Z0, "L": tank.L1, "C": tank.reader_capacitance}
    # Each branch has its current as an unknown, so that a tiny resistance swamps nothing.
    for row, (kind, first, second, value, role) in enumerate(branches, nodes):
        value *= (getattr(tank, role) if role else 1.0) / units[kind]
        by_voltage = p * value if kind == "C" else 1
        by_current = p * value if kind == "L" else max(value, _SHORT) if kind == "R" else 1
        matrix[:, first, row], matrix[:, second, row] = 1, -1
        matrix[:, row, first], matrix[:, row, second], matrix[:, row, row] = -by_voltage, by_voltage, by_current
    divisor = np.linalg.det(matrix[:, 1:, 1:])
    loop = np.linalg.det(matrix[:, 2:, 2:]) + p * tank.L2 / tank.L1 * divisor
    terms = np.fft.fft([loop, divisor]).real / np.abs(loop).max() / len(p)
    terms[np.abs(terms) < _NEGLIGIBLE] = 0
    first, last = np.flatnonzero(terms.any(axis=0))[0], np.flatnonzero(terms[1])[-1]
    return terms[0, first : last + 2].tolist(), terms[1, first : last + 1].tolist()
