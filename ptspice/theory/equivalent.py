"""A gain curve that stands in for any reader, fitted to the describing function that its bench measured.

A ramp that starts at |u| = a has, for a sine of amplitude A > a, the gain

    1 − (2/π)·(asin x + x·√(1 − x²)),        x = a/A.

A sum of such ramps through the measured gains is both a smooth interpolation and a static curve with that describing
function. Its overtones and its stability are those of a memoryless element, and so only near the real reader's. What
it misses of the fundamental is kept as the curve's excess, so that on the bench's own network it is exact.
"""

import math

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.circuit.curves import PortTable
from ptspice.theory.gain import GainCurve, Sines
from ptspice.theory.harmonic_balance import drive

_KNOTS_A_POINT = 4
_SMOOTH, _VERY_SMOOTH = 3e-3, 0.1  # how dearly a fit pays for bending
_FLAT = 0.01  # of the output, over the last octave of amplitude


def equivalent_curve(table: PortTable) -> GainCurve:
    middle = len(table.omegas) // 2
    amplitudes, gains, omega = table.amplitudes[middle], table.gains[middle], float(table.omegas[middle])
    places = np.arange(_KNOTS_A_POINT * (len(amplitudes) - 1) + 1) / _KNOTS_A_POINT
    dense = np.exp(np.interp(places, np.arange(len(amplitudes)), np.log(amplitudes)))
    u = np.append(0.0, dense)

    def fit(values: Complexes, stiffness: float) -> Complexes:
        sizes = np.maximum(np.abs(gains.real), 0.01 * table.network.immittance_scale)
        return _ramps(u[:-1], amplitudes, values, sizes, stiffness)

    slopes = np.cumsum(fit(gains, _SMOOTH).real)
    # The last slope continues past the table. A fit rings at a wall, and must not bring the gain back beyond it.
    slopes[-1] = min(slopes[-1], gains[-1].real)
    response = np.append(0.0, np.cumsum(slopes * np.diff(u)))
    rest = gains - _driven_gains(table, GainCurve(u, response, np.zeros_like(u)), middle)
    storage = -np.cumsum(fit(rest, _VERY_SMOOTH).imag) / omega
    # The tank must keep most of its own capacitance, or it would not be passive.
    own = table.network.immittance_scale / table.network.omega1
    storage = np.maximum(np.append(storage[0], storage), -0.5 * own)
    static = GainCurve(u, response, storage)

    excess = [
        _akima(np.log(dense), np.log(known), table.gains[row] - _driven_gains(table, static, row))
        for row, known in enumerate(table.amplitudes)
    ]
    charging = -1j * table.omegas[:, None] * static.static_sine(dense)[1]
    curve = GainCurve(u, response, storage, Sines(dense, table.omegas, np.array(excess) + charging))
    curve.law_current = table.tail_current or _levelled_current(table, curve)
    curve.reach = float(amplitudes[-1])
    return curve


def _driven_gains(table: PortTable, curve: GainCurve, row: int) -> Complexes:
    """What `curve` would have given on the bench."""
    gains, omega, near = [], float(table.omegas[row]), None
    for amplitude in table.amplitudes[row].tolist():
        near = drive(table.network, curve, amplitude, omega, near)
        gain, storage = curve.sine_response(amplitude, omega)
        gains.append(near.immittance if near else gain - 1j * omega * storage)
    return np.array(gains)


def _ramps(knots: Floats, amplitudes: Floats, gains: Complexes, sizes: Floats, stiffness: float) -> Complexes:
    """The change of slope at each knot, by least squares with a cost on how fast that changes."""
    local = np.interp(knots[1:], amplitudes, sizes)
    bends = np.diff(np.eye(len(knots))[1:] / local[:, None], axis=0) * _KNOTS_A_POINT
    matrix = np.vstack([_ramp_gains(knots, amplitudes) / sizes[:, None], stiffness * bends])
    return np.asarray(np.linalg.lstsq(matrix, np.append(gains / sizes, np.zeros(len(bends))), rcond=None)[0], complex)


def _akima(x: Floats, known: Floats, values: Complexes) -> Complexes:
    """Akima's cubic interpolation, which does not ring beside a wall as a spline would. It is level past the ends."""
    widths = np.diff(known)
    chords = np.pad(np.diff(values) / widths, 2, "reflect", reflect_type="odd")
    bends = np.abs(np.diff(chords)) + 1e-300
    slopes = (bends[2:] * chords[1:-2] + bends[:-2] * chords[2:-1]) / (bends[2:] + bends[:-2])
    left = np.clip(known.searchsorted(x) - 1, 0, len(widths) - 1)
    t, chord = np.clip((x - known[left]) / widths[left], 0, 1), chords[left + 2]
    bulge = (1 - t) * (slopes[left] - chord) - t * (slopes[left + 1] - chord)
    return np.asarray(values[left] + t * widths[left] * (chord + (1 - t) * bulge))


def _ramp_gains(knots: Floats, amplitudes: Floats) -> Floats:
    x = np.minimum(knots / amplitudes[:, None], 1)
    return np.asarray(1 - 2 / np.pi * (np.arcsin(x) + x * np.sqrt(1 - x * x)))


def _levelled_current(table: PortTable, curve: GainCurve) -> float | None:
    """The amplitude law's I_tail for a source whose output levels off, as a switch's does."""
    middle = len(table.omegas) // 2
    amplitudes = table.amplitudes[middle]
    outputs = amplitudes * table.gains[middle].real
    if not abs(outputs[-1] - np.interp(amplitudes[-1] / 2, amplitudes, outputs)) < _FLAT * outputs[-1]:
        return None
    return math.pi / 2 * float(outputs[-3:].mean()) * table.network.per_volt
