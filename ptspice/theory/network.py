"""The passive network as the gain element sees it, for any topology and any sensor.

With the state x and the gain element's output w,

    dx/dt = A·x + B·w,        u = x[port].

The port immittance H(s) = w/u = N(s)/D(s) is an admittance on a parallel reader and an impedance in a series one. With
a plain sensor, x = (v1, v2, i1, i2), N is a quartic and D a cubic. Any other sensor raises the degrees, and its states
are then the modes of the network.

A loss that goes as a power of frequency is exact in `immittance` and its kin. The state equations and the polynomials
have the deck's ladder for it, which adds three states to each coil.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.coil_loss import LossLadder
from ptspice.circuit.network import Network

# A pole this many times the reader's frequency, such as a capacitor's own resistance gives, needs no state.
_FAST_POLE = 40.0
_NUDGE = 1e-5


def state_matrices(tank: Network) -> tuple[Floats, Floats]:
    """Return A and B."""
    if tank.sensor_branches:
        return _modal_matrices(tank)
    c1, c2 = tank.reader_capacitance, tank.sensor_capacitance
    determinant = tank.L1 * tank.L2 * (1 - tank.k**2)
    own1, own2, mutual = tank.L2 / determinant, tank.L1 / determinant, -tank.M / determinant
    loop2 = tank.Rs2 + (tank.R2 if tank.series_sensor else 0.0)
    leak2 = 0.0 if tank.series_sensor else 1 / (tank.R2 * c2)
    a = np.array(
        [
            [0.0, 0.0, -1 / c1, 0.0],
            [0.0, -leak2, 0.0, -1 / c2],
            [own1, mutual, -own1 * tank.Rs1, -mutual * loop2],
            [mutual, own2, -mutual * tank.Rs1, -own2 * loop2],
        ]
    )
    b = np.array([0.0, 0.0, own1, mutual] if tank.series_reader else [1 / c1, 0.0, 0.0, 0.0])
    return _with_ladders(tank, a, b) if tank.loss_exponent else (a, b)


def _with_ladders(tank: Network, plain: Floats, drive: Floats) -> tuple[Floats, Floats]:
    sections = [(ladder, *section) for ladder in tank.ladders for section in ladder.sections]
    a, b = np.pad(plain, (0, len(sections))), np.pad(drive, (0, len(sections)))
    inductances = np.array([[tank.L1, tank.M], [tank.M, tank.L2]])
    volts, driven = inductances @ a[2:4], inductances @ b[2:4]
    for ladder in tank.ladders:
        inductances[ladder.coil - 1, ladder.coil - 1] += ladder.scale * ladder.inductance
        volts[ladder.coil - 1, 1 + ladder.coil] -= ladder.scale * ladder.resistance
    for state, (ladder, ohms, henries) in enumerate(sections, 4):
        currents = [1 + ladder.coil, state]
        a[state, currents] = ohms / henries, -ohms / henries
        volts[ladder.coil - 1, currents] -= ladder.scale * ohms, -ladder.scale * ohms
    a[2:4], b[2:4] = np.linalg.solve(inductances, volts), np.linalg.solve(inductances, driven)
    return a, b


def ladder_slopes(tank: Network, omega: float) -> dict[str, Floats]:
    """How each of `ladder_vectors` moves with the first four states, in a swing at `omega`."""
    if not tank.ladders:
        return {}
    rates, slopes = state_matrices(tank.with_constant_loss(omega))[0] / omega, []
    for ladder in tank.ladders:
        shares = (ohms / (ohms + 1j * omega * henries) for ohms, henries in ladder.sections)
        slopes += [share.real * np.eye(4)[1 + ladder.coil] + share.imag * rates[1 + ladder.coil] for share in shares]
    return dict(zip(tank.ladder_vectors, slopes, strict=True))


def energy_weights(tank: Network) -> Floats:
    """Scales that make the state variables comparable: each squared is an energy."""
    if tank.sensor_branches:
        return np.ones(len(_modal_matrices(tank)[1]))
    sections = [abs(ladder.scale * henries) for ladder in tank.ladders for _, henries in ladder.sections]
    return np.sqrt([tank.reader_capacitance, tank.sensor_capacitance, tank.L1, tank.L2, *sections])


@functools.lru_cache(maxsize=64)
def polynomials(tank: Network) -> tuple[list[float], list[float]]:
    """Coefficients of N and D in rising powers of p = s/ω1, with H in units of `immittance_scale`."""
    return polynomials_at(tank, tank.k)


def polynomials_at(tank: Network, k: Any) -> tuple[list[Any], list[Any]]:
    """The same at another coupling, or at an array of them."""
    mutual = k**2 * tank.L2 / tank.L1
    loop, divisor = loop_polynomials(tank)
    loss = tank.Rs1 / tank.Z0
    ladder_terms: list[float] = []
    for ladder in reversed(tank.ladders):
        above, below = _ladder_polynomials(tank, ladder)
        added = np.convolve(above, loop if ladder.coil == 1 else divisor)
        loop = (np.convolve(loop, below) + (added if ladder.coil == 2 else 0)).tolist()
        divisor, ladder_terms = np.convolve(divisor, below).tolist(), added.tolist() if ladder.coil == 1 else []
    # The coil's impedance, times `loop`: (loss + p)·loop − mutual·p²·divisor.
    coil = [loss * a + b - mutual * c for a, b, c in zip([*loop, 0], [0, *loop], [0, 0, *divisor], strict=True)]
    if ladder_terms:
        coil = [a + b for a, b in zip(coil, ladder_terms, strict=True)]
    numerator = [a + b for a, b in zip([*loop, 0, 0], [0, *coil], strict=True)]
    return numerator, [0.0, *loop] if tank.series_reader else coil


def _ladder_polynomials(tank: Network, ladder: LossLadder) -> tuple[Floats, Floats]:
    """Its impedance over Z0. The numerator is one term longer."""
    above, below = np.array([ladder.resistance, ladder.inductance * tank.omega1]), np.ones(1)
    for ohms, henries in ladder.sections:
        lag = henries * tank.omega1 / ohms
        above = np.convolve(above, [1, lag]) + np.convolve(below, [0, ohms * lag, 0])
        below = np.convolve(below, [1.0, lag])
    return above * (ladder.scale / tank.Z0), below


def immittance(tank: Network, omega: Any) -> Any:
    """H(jω), for one frequency or an array."""
    if tank.loss_exponent:
        coil, capacitor = coupled_coil(tank, omega), 1j * omega * tank.reader_capacitance
        return coil + 1 / capacitor if tank.series_reader else 1 / coil + capacitor
    numerator, denominator = polynomials(tank)
    p = omega * (1j / tank.omega1)
    return tank.immittance_scale * _horner(numerator, p) / _horner(denominator, p)


def sensor_impedance(tank: Network, omega: Any) -> Any:
    """Of the sensor's whole loop, its coil included."""
    loop, divisor = loop_polynomials(tank)
    p = omega * (1j / tank.omega1)
    impedance = tank.Z0 * _horner(loop, p) / _horner(divisor, p)
    return impedance + (tank.sensor_loss(omega) - tank.Rs2) if tank.loss_exponent else impedance


def coupled_coil(tank: Network, omega: Any) -> Any:
    """The impedance of the reader's coil with the sensor near it."""
    return tank.reader_coil(omega) + (omega * tank.M) ** 2 / sensor_impedance(tank, omega)


def sensor_power(tank: Network, amplitude: Any, omega: Any) -> Any:
    """The watts that the fundamental puts into R2."""
    loop = sensor_impedance(tank, omega)
    current = (
        omega * tank.M / abs(loop) * (amplitude if tank.series_reader else amplitude / abs(coupled_coil(tank, omega)))
    )
    # By Tellegen's theorem, dZ/dR2 is the square of R2's share of the current, in any sensor.
    by_log_R2 = abs(sensor_impedance(replace(tank, R2=tank.R2 * (1 + _NUDGE)), omega) - loop) / _NUDGE
    return current**2 * by_log_R2 / 2


def sensor_load(tank: Network, omega: Any, tap_coupling: float = 1.0) -> Any:
    """What the sensor adds at the reader's inductance: an admittance across it, or an impedance in a series loop."""
    loop = sensor_impedance(tank, omega)
    if tank.series_reader:
        return (omega * tank.M) ** 2 / loop
    linked = 1 / (1 + tap_coupling * _over_inductance(tank, omega))
    return (linked * tank.M / tank.L1) ** 2 / (loop - 1j * omega * tank.L2 * tank.k**2 * tap_coupling * linked)


def _over_inductance(tank: Network, omega: Any) -> Any:
    """The impedance of the reader's ladder over jωL1. On a bench it counts as a part of that inductance.

    A resistor across L1 alone would leave the ladder's negative inductance in a loop of its own, which is unstable.
    """
    return (tank.reader_loss(omega) - tank.Rs1) / (1j * omega * tank.L1) if tank.loss_exponent else 0


def at_port(tank: Network, omega: Any, inner: Any, drawn: Any) -> tuple[Any, Any]:
    """The phasors u and w, from the port variable at the reader's inductance and what a load draws there."""
    if tank.series_reader:
        return inner, inner * tank_immittance(tank, omega) + drawn
    current = inner / (1j * omega * tank.L1 * (1 + _over_inductance(tank, omega))) + drawn
    voltage = inner + tank.Rs1 * current
    return voltage, current + 1j * omega * tank.reader_capacitance * voltage


def tank_immittance(tank: Network, omega: Any) -> Any:
    """H(jω) with no sensor."""
    coil, capacitor = tank.reader_coil(omega), 1j * omega * tank.reader_capacitance
    return coil + 1 / capacitor if tank.series_reader else 1 / coil + capacitor


def loaded(tank: Network, storage: float) -> Network:
    """Add the gain element's capacitance across a parallel reader, or its inductance, uncoupled, to a series one."""
    if not tank.series_reader:
        return replace(tank, Cp1=tank.Cp1 + max(storage, -0.9 * tank.reader_capacitance))
    # A negative inductance may not use up the coil's leakage, or the network would stop being passive.
    total = tank.L1 + max(storage, -0.5 * tank.L1 * (1 - tank.k**2))
    return replace(tank, L1=total, k=tank.k * math.sqrt(tank.L1 / total))


def detuned(tank: Network, fraction: float) -> Network:
    """Add `fraction` of the reader's capacitance to C1. More of it favours the low mode."""
    return replace(tank, C1=tank.C1 + fraction * tank.reader_capacitance)


def lossless(tank: Network) -> Network:
    """The paper's network on the nominal parts, with no coil loss and no stray capacitance."""
    return replace(
        tank, Rs1=0.0, Rs2=0.0, Cp1=0.0, Cp2=0.0, sensor=(), loss_exponent=0.0, loss_omegas=(0.0, 0.0), heat=None
    )


def _horner(coefficients: Any, p: Any) -> Any:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * p + coefficient
    return total


def _modal_matrices(tank: Network) -> tuple[Floats, Floats]:
    """From the poles and residues of u/w. The port's state is u, and each other state is one mode's part of it."""
    numerator, denominator = (np.array(part[::-1]) for part in polynomials(tank))
    poles = [pole for pole in sorted(np.roots(numerator), key=lambda pole: -pole.imag) if abs(pole) < _FAST_POLE]
    size, index = len(poles), 0
    a, b, total = np.zeros((size, size)), np.zeros(size), np.eye(size)
    for pole in (pole for pole in poles if pole.imag >= 0):
        residue = np.polyval(denominator, pole) / np.polyval(np.polyder(numerator), pole)
        width = 2 if pole.imag else 1
        block = slice(index, index + width)
        a[block, block] = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])[:width, :width]
        b[block] = width * np.array([residue.real, residue.imag])[:width]
        total[0, index], index = 1, index + width
    total[[0, tank.port]] = total[[tank.port, 0]]
    return total @ a @ np.linalg.inv(total) * tank.omega1, total @ b * tank.omega1 / tank.immittance_scale


_NEGLIGIBLE = 1e-11  # of the largest coefficient: what rounding leaves of a term that is not there
_SHORT = 1e-7  # in place of a resistance of zero


def loop_polynomials(tank: Network) -> tuple[list[float], list[float]]:
    """The sensor's loop with a constant loss, in rising powers. The numerator is one term longer."""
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
    for row, (kind, first, second, value, role, _) in enumerate(branches, nodes):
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
