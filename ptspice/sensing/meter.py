"""The reader as an impedance meter, for many readings at once.

A reading fixes the gain element's waveform, all but its small overtones, and so the immittance that the network must
have at the fundamental. Less the reader's own parts, that leaves what the sensor reflects into the reader's coil:

    Z_reflected = ω²·k²·L1·L2 / Z_sensor(R2, C2).

This one complex equation for each mode is all that is known of the sensor. The overtones are balanced as in
`theory.harmonic_balance.drive`, but every row has its own network and its own blend of gain curves. The axes of an
array are [group, row, mode, ...].
"""

import functools
import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.sensing.board.model import BoardModel, Networks
from ptspice.sensing.board.uncertain_parts import R2, K
from ptspice.theory.harmonic_balance import HARMONICS, ORDERS, sample_count, transforms

_NUDGE = 1e-6
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 60, 0.2, 1e-4
_SAMPLES_AT_ONCE = 16_384
_TELLING = 6  # harmonics through which the sensor has any notable effect on the fundamental
_TRUSTED = 0.05  # further from where the overtones were balanced, their slope is a poor guide
_TIGHTEST = np.log(0.999)
_SHORT = 1e-9  # in place of a resistance of zero


class Measured(NamedTuple):
    amplitude: Floats
    omega: Floats
    sigmas: Floats
    """Of ln amplitude and ln ω, along the last axis. Infinite where a row lacks that mode."""
    common: Floats
    """The same for an error that all rows share, such as the rounding of a steady reading."""
    centre: Floats
    """[group, row, unknown]: what is known before the reading. It has the drifts that were measured with it."""

    @classmethod
    def exact(cls, amplitude: Floats, omega: Floats, x: Floats) -> "Measured":
        """Groups of one row each. `amplitude` and `omega` are [group, mode], or [group] for one mode."""
        amplitude, omega = (each.reshape(len(x), 1, -1) for each in (amplitude, omega))
        return cls(amplitude, omega, np.zeros((*omega.shape, 2)), np.zeros((*omega.shape, 2)), x[:, None])


class Balance(NamedTuple):
    """What the gain element needs of the network at each reading, with the overtones balanced at `unknowns`."""

    unknowns: Floats
    harmonics: Complexes
    excess: Complexes
    """Each curve's excess gain, and its derivatives by ln amplitude and ln ω."""
    needed: Complexes
    by_reading: Complexes
    """The derivatives of `needed` by ln amplitude and ln ω."""
    by_curves: Complexes
    by_unknowns: Complexes
    """Through the load that the overtones meet."""

    def through_overtones(self, x: Floats, board: BoardModel) -> Complexes:
        away = np.clip(x - self.unknowns, -_TRUSTED * board.scales, _TRUSTED * board.scales)
        return np.asarray(np.sum(self.by_unknowns * away[:, :, None], axis=-1))


def sensor_loop(tank: Networks, omega: Any) -> Any:
    """Z_sensor: the whole loop, with its coil."""
    coil, s = tank.sensor_coil(omega), 1j * omega
    if tank.sensor:
        return s * tank.L2 + 1 / _admittance_of_branches(tank, s, coil - s * tank.L2)
    if tank.series_sensor:
        return coil + 1 / (1 / (tank.R2 + 1 / (s * tank.C2)) + s * tank.Cp2)
    return coil + 1 / (1 / tank.R2 + s * (tank.C2 + tank.Cp2))


def measured_reflection(tank: Networks, omega: Any, needed: Any) -> Any:
    """Z_reflected, if the port has the immittance `needed`."""
    capacitor = 1j * omega * tank.reader_capacitance
    coil = needed - 1 / capacitor if tank.series_reader else 1 / (needed - capacitor)
    return coil - tank.reader_coil(omega)


def sensor_power(board: BoardModel, x: Floats, amplitude: Floats, omega: Floats) -> Floats:
    """What R2 dissipates at the fundamental. By Tellegen's theorem, Z_sensor's slope gives its share of the current."""
    tank, nudged = (board.networks(each[..., None, :]) for each in (x, x + _NUDGE * np.eye(x.shape[-1])[R2]))
    loop, reflected = sensor_loop(tank, omega), _reflection(tank, omega)
    current = amplitude / (1 if tank.series_reader else tank.reader_coil(omega) + reflected)
    seen = np.abs(sensor_loop(nudged, omega) - loop) / _NUDGE
    return np.asarray(np.abs(current**2 * reflected / loop) * seen / 2)


def misses(board: BoardModel, measured: Measured, held: Balance, x: Floats) -> Floats:
    """What the board at `x` would give less the reading, to first order, and then its derivative by each unknown.

    The last two axes are ln amplitude or ln ω, and those columns.
    """
    nudges = _NUDGE * board.scales
    # The first column is x itself, and the last two nudge the amplitude and the frequency.
    trials = (x[..., None, :] + np.vstack([0 * nudges, np.diag(nudges), 0 * nudges, 0 * nudges]))[:, :, None]
    louder, higher = _NUDGE * np.eye(trials.shape[-2])[-2:]
    amplitude = board.amplitude(measured.amplitude[..., None], trials)
    weights = board.weights(trials) - board.weights(held.unknowns)[:, :, None, None]
    near = (np.abs(x - held.unknowns) < _TRUSTED * board.scales)[:, :, None]
    needed = (held.needed + held.through_overtones(x, board))[..., None] + (weights @ held.by_curves[..., None])[..., 0]
    needed += held.by_reading[..., :1] * (np.log(amplitude / held.harmonics[..., :1].real) + louder)
    needed += held.by_reading[..., 1:] * higher
    needed[..., 1:-2] += held.by_unknowns * near * nudges
    tank, omega = board.networks(trials), measured.omega[..., None] * (1 + higher)
    misfit = measured_reflection(tank, omega, needed) - _reflection(tank, omega)
    misfit[..., 1:] = (misfit[..., 1:] - misfit[..., :1]) / np.append(nudges, [_NUDGE, _NUDGE])
    columns, by_amplitude, by_omega = misfit[..., :-2], misfit[..., -2:-1], misfit[..., -1:]
    moves = np.stack([(columns * by_omega.conj()).imag, (by_amplitude * columns.conj()).imag], axis=-2)
    return np.asarray(-moves / (by_amplitude * by_omega.conj()).imag[..., None])


def misses_at(board: BoardModel, amplitude: Floats, frequency: Floats, x: Floats) -> Floats:
    """`misses` of exact readings, each at its own x, as [reading, observable, column]."""
    read = Measured.exact(board.as_read(amplitude), 2 * np.pi * frequency, x)
    with np.errstate(all="ignore"):
        found = misses(board, read, balance(board, read, read.centre), read.centre)
    return found.reshape(len(x), -1, found.shape[-1])


def balance(board: BoardModel, measured: Measured, x: Floats, near: Balance | None = None) -> Balance:
    """NaN where the overtones find no balance."""
    amplitude = board.amplitude(measured.amplitude, x[:, :, None])
    shape, amplitude, omega = amplitude.shape, amplitude.ravel(), measured.omega.ravel()
    rows = np.repeat(x.reshape(-1, x.shape[-1]), shape[2], axis=0)
    rows[:, K] = np.minimum(rows[:, K], _TIGHTEST)
    terms = len(board.curve_lines)
    harmonics = near.harmonics.reshape(-1, HARMONICS).copy() if near else np.zeros((len(omega), HARMONICS), complex)
    excess = near.excess.reshape(-1, terms, 3).copy() if near else np.zeros((len(omega), terms, 3), complex)
    sound = (amplitude > 0) & np.isfinite(rows).all(axis=1)
    if (new := sound & (amplitude != harmonics[:, 0])).any():
        excess[new] = board.excesses(amplitude[new], omega[new])
    harmonics[:, 0] = amplitude
    found = np.full((len(omega), 3 + terms + x.shape[-1]), np.nan, complex)
    counts = np.array([sample_count(board.nominal_curve, each) for each in np.where(sound, amplitude, 1.0).tolist()])
    for samples in set(counts[sound].tolist()):
        alike, most = np.flatnonzero(sound & (counts == samples)), _SAMPLES_AT_ONCE // samples
        for some in (alike[first : first + most] for first in range(0, len(alike), most)):
            harmonics[some], found[some] = _drive(board, rows[some], omega[some], harmonics[some], samples)
    found[:, :3] += np.sum(board.weights(rows)[..., None] * excess, axis=1)
    found[:, 3 : 3 + terms] += excess[..., 0]
    harmonics, excess, found = (each.reshape(*shape, *each.shape[1:]) for each in (harmonics, excess, found))
    return Balance(x, harmonics, excess, found[..., 0], *np.split(found[..., 1:], [2, 2 + terms], axis=-1))


def _reflection(tank: Networks, omega: Any) -> Any:
    return (omega * tank.k) ** 2 * (tank.L1 * tank.L2) / sensor_loop(tank, omega)


def _immittance(tank: Networks, omega: Any) -> Any:
    coil = tank.reader_coil(omega) + _reflection(tank, omega)
    capacitor = 1j * omega * tank.reader_capacitance
    return coil + 1 / capacitor if tank.series_reader else 1 / coil + capacitor


def _admittance_of_branches(tank: Networks, s: Any, loss: Any) -> Any:
    """Between nodes 0 and 1. Each other node goes by the star-mesh transform, which subtracts nothing."""
    edges: dict[frozenset[int], Any] = defaultdict(int)
    for kind, first, second, value, role, _ in tank.sensor:
        value = value * (loss if role == "Rs2" else getattr(tank, role) if role else 1.0)
        admittance = s * value if kind == "C" else 1 / (_SHORT + (s * value if kind == "L" else value))
        pair = frozenset((first, second))
        edges[pair] = edges[pair] + admittance
    for node in {node for pair in edges for node in pair} - {0, 1}:
        edges.pop(frozenset((node,)), None)
        star = {min(pair - {node}): edges.pop(pair) for pair in list(edges) if node in pair}
        total = sum(star.values()) + 1e-30
        for one, other in itertools.combinations(star, 2):
            pair = frozenset((one, other))
            edges[pair] = edges[pair] + star[one] * star[other] / total
    return edges[frozenset((0, 1))]


def _drive(
    board: BoardModel, x: Floats, omega: Floats, harmonics: Complexes, samples: int
) -> tuple[Complexes, Complexes]:
    """Newton's method on the overtones. Returns them, and `Balance`'s last four fields side by side."""
    (synthesis, analysis), (evens, products) = transforms(samples), _products(samples)
    amplitude, weights, omegas = harmonics[:, 0].real, board.weights(x), omega[:, None] * ORDERS
    load = _immittance(board.networks(x[:, None]), omegas)
    count, (re, im) = len(x), np.arange(2 * HARMONICS).reshape(2, -1)
    matrix, by_harmonics = np.empty((count, 2 * HARMONICS, 2 * HARMONICS)), np.empty((count, 2 * HARMONICS), complex)
    outputs, charging = np.empty((2, len(board.curve_lines), count, HARMONICS), complex)
    step, moving = np.zeros((count, 2 * HARMONICS)), np.arange(count)
    for _ in range(_MOST_STEPS):
        here, rates, blend = harmonics[moving], -1j * omegas[moving], weights[moving].T[..., None]
        u = _split(here) @ synthesis.T
        lines = board.curve_lines.take(board.nominal_curve.corners[0].searchsorted(u), axis=2)
        charging[:, moving] = rates * _joined((lines[:, 2] + lines[:, 3] * u) @ analysis.T)
        outputs[:, moving] = _joined((lines[:, 0] + lines[:, 1] * u) @ analysis.T) + charging[:, moving]
        slope, storage = np.sum(blend[:, None] * lines[:, 1::2], axis=0) @ evens
        jacobian = (np.hstack([slope, omega[moving, None] * storage]) @ products).reshape(-1, *matrix.shape[1:])
        by_harmonics[moving] = jacobian[:, 0] + 1j * jacobian[:, HARMONICS]
        own = load[moving]
        for row, column, part in ((re, re, own.real), (im, im, own.real), (im, re, own.imag), (re, im, -own.imag)):
            jacobian[:, row, column] -= part
        jacobian[:, ::HARMONICS] = -np.eye(2 * HARMONICS)[::HARMONICS]  # the fundamental is held
        residual = own * here - np.sum(blend * outputs[:, moving], axis=0)
        residual[:, 0] = 0
        matrix[moving], step[moving] = jacobian, np.linalg.solve(jacobian, _split(residual)[..., None])[..., 0]
        step[:, ::HARMONICS] = 0
        sizes = np.abs(step[moving]).max(axis=1) / amplitude[moving]
        harmonics[moving] += _joined(step[moving]) * (_LONGEST_STEP / np.maximum(sizes, _LONGEST_STEP))[:, None]
        if not (moving := moving[sizes > _TOLERANCE]).size:
            break
    # The adjoint says how the output's fundamental follows any change of an overtone's residual.
    adjoint = np.linalg.solve(matrix.swapaxes(1, 2), np.stack([by_harmonics.real, by_harmonics.imag], axis=-1))
    adjoint = adjoint[..., :1] + 1j * adjoint[..., 1:]
    fundamental = np.sum(weights.T * outputs[..., 0], axis=0) + np.sum(by_harmonics * step, axis=1)
    nudges = _NUDGE * board.scales
    loads = _immittance(board.networks((x[:, None] + np.diag(nudges))[:, :, None]), omegas[:, None, :_TELLING])
    changes = np.zeros((count, 1 + len(outputs) + len(nudges), HARMONICS), complex)
    changes[:, -len(nudges) :, :_TELLING] = (loads - load[:, None, :_TELLING]) / nudges[:, None]
    changes[:, 0] = (_immittance(board.networks(x[:, None]), omegas * (1 + _NUDGE)) - load) / _NUDGE
    changes *= harmonics[:, None]
    changes[..., 0] = 0
    changes[:, 0] -= np.sum(weights.T[..., None] * charging, axis=0)
    changes[:, 1 : 1 + len(outputs)] = -outputs.swapaxes(0, 1)
    direct, changes[..., 0] = -changes[..., 0], 0
    slopes = direct + (_split(changes) @ adjoint)[..., 0]
    found = np.column_stack([fundamental, -amplitude * adjoint[:, 0, 0] - fundamental, slopes]) / amplitude[:, None]
    found[moving] = np.nan
    return harmonics, found


@functools.cache
def _products(samples: int) -> tuple[Floats, Floats]:
    """From samples of dF/du or dQ/du to their even harmonics, and from both sets of those to the Jacobian."""

    def evens(count: int) -> Floats:
        angles = np.outer(np.arange(count) * (np.pi / count), np.arange(2, 4 * HARMONICS, 2))
        return np.hstack([np.ones((count, 1)), np.sqrt(2) * np.cos(angles), np.sqrt(2) * np.sin(angles)])

    synthesis, analysis = transforms(8 * HARMONICS)
    plain = (analysis * evens(8 * HARMONICS).T[:, None]) @ synthesis
    charging = _split(-1j * ORDERS * _joined(plain.swapaxes(1, 2))).swapaxes(1, 2)
    return evens(samples) / samples, np.concatenate([plain, charging]).reshape(2 * len(plain), -1)


def _split(harmonics: Complexes) -> Floats:
    return np.concatenate([harmonics.real, harmonics.imag], axis=-1)


def _joined(parts: Floats) -> Complexes:
    return parts[..., :HARMONICS] + 1j * parts[..., HARMONICS:]
