"""One coil, or a coupled pair, fitted to measured S-parameters.

Each coil is L in series with R(f), with Cp across both. A port may reach its coil through a series capacitor Cs, as a
tuned receiver does. With the coils' matrix Zc = R + jωL, whose off-diagonal terms are jωM,

    Z = (Zc⁻¹ + jωCp)⁻¹ + 1/(jωCs).

The fit minimises the error in S, since that is where an analyser's noise is even.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Complexes, Floats, evenly_picked
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError
from ptspice.files.touchstone import Scattering

# The columns of a port's unknowns. Each is an impedance or admittance at the middle frequency, in units of z0.
_COIL, _ACROSS, _SERIES = range(3)
_LOSS_POWERS = np.array([0.0, 0.5, 2.0])
"""R(f) has a term for the wire, the skin effect and the proximity effect."""
_MOST_POINTS = 1000
_PAST_RESONANCE = 1.3
_NEARBY = 0.1
_WORST_MISFIT = 0.03  # several times the error of a calibrated analyser


@dataclass(frozen=True)
class FittedCoil:
    L: float
    Cp: float
    Rs: float
    Rs_std: float
    Cs: float | None

    @property
    def loss_is_known(self) -> bool:
        """Whether Rs stands clear of the analyser's noise."""
        return self.Rs > 3 * self.Rs_std

    @property
    def self_resonance(self) -> float | None:
        return 1 / (math.tau * math.sqrt(self.L * self.Cp)) if self.Cp else None


@dataclass(frozen=True, eq=False)
class CoilFit:
    coils: tuple[FittedCoil, ...]
    k: float | None
    frequency: float
    """At which Rs holds."""
    measured: Scattering
    """The points that were fitted."""
    fitted: Scattering

    @property
    def misfit(self) -> float:
        """The RMS error in S."""
        return float(np.sqrt(np.mean(np.abs(self.fitted.s - self.measured.s) ** 2)))

    @property
    def is_good(self) -> bool:
        return self.misfit < _WORST_MISFIT


def fit_coils(sweep: Scattering, at: float | None = None) -> CoilFit:
    """Without `at`, Rs is taken where a port is series-tuned, or else in the middle of the band."""
    band = _lumped_band(sweep)
    data = band.rows(np.array(evenly_picked(len(band.frequency), _MOST_POINTS)))
    middle = math.sqrt(data.frequency[0] * data.frequency[-1])
    ports, x = data.ports, data.frequency / middle
    seeds = np.array([_seed(data, port, x) for port in range(ports)])
    free = np.ones_like(seeds, bool)
    free[:, _SERIES] = seeds[:, _SERIES] > 0

    def unpack(values: Floats) -> tuple[Floats, float]:
        unknowns = seeds.copy()
        unknowns[free] = values[:-1]
        return unknowns, float(values[-1])

    def model(values: Floats) -> Complexes:
        unknowns, k = unpack(values)
        return _scattering(x, unknowns, k, x[:, None] ** _LOSS_POWERS @ unknowns[:, 3:].T)

    # The sign of k only says which way a coil is wound, but the fit must start on the right side of 0.
    starts = [np.append(seeds[free], k) for k in (np.linspace(-0.9, 0.9, 10) if ports == 2 else [0.0])]
    lower = np.append(np.broadcast_to([1e-9, 0, 0, -np.inf, -np.inf, -np.inf], seeds.shape)[free], -1)
    starts.sort(key=lambda start: np.linalg.norm(model(start) - data.s))
    values = min((_least_squares(model, data.s, start, lower) for start in starts[:2]), key=lambda fit: fit[1])[0]
    unknowns, k = unpack(values)

    if at is None:
        tuned = [middle * math.sqrt(row[_SERIES] / row[_COIL] / (1 + row[_ACROSS] * row[_SERIES])) for row in unknowns]
        at = next((f for f in tuned if data.frequency[0] < f < data.frequency[-1]), middle)
        at = float(np.clip(float(f"{at:.3g}"), data.frequency[0], data.frequency[-1]))
    _check_inside(at, sweep, band)
    losses, stds = _loss_near(band, at, middle, unknowns, k)
    omega = math.tau * middle
    coils = tuple(
        FittedCoil(
            L=float(row[_COIL] * z0 / omega),
            Cp=float(row[_ACROSS] / (z0 * omega)) if row[_ACROSS] * row[_COIL] * x[-1] ** 2 > 1e-5 else 0.0,
            Rs=float(loss * z0),
            Rs_std=float(std * z0),
            Cs=float(1 / (row[_SERIES] * z0 * omega)) if row[_SERIES] else None,
        )
        for row, z0, loss, std in zip(unknowns, data.z0, losses, stds, strict=True)
    )
    return CoilFit(coils, abs(k) if ports == 2 else None, at, data, Scattering(data.frequency, model(values), data.z0))


def _scattering(x: Floats, unknowns: Floats, k: float, loss: Floats) -> Complexes:
    identity, jx = np.eye(len(unknowns)), 1j * x[:, None, None]
    inductance = np.sqrt(np.outer(unknowns[:, _COIL], unknowns[:, _COIL])) * np.where(identity, 1, k)
    coils = jx * inductance + loss[:, :, None] * identity
    z = np.linalg.solve(identity + coils * jx * unknowns[:, _ACROSS], coils) + identity * unknowns[:, _SERIES] / jx
    return np.asarray(np.linalg.solve(z + identity, z - identity))


def _least_squares(
    model: Callable[[Floats], Complexes], target: Complexes, start: Floats, lower: Floats | float = -np.inf
) -> tuple[Floats, float, Floats]:
    """The best values, their cost and their standard deviations."""
    from scipy.optimize import least_squares

    def residuals(values: Floats) -> Floats:
        return (model(values) - target).ravel().view(float)

    found = least_squares(residuals, start, bounds=(lower, np.inf), x_scale="jac", max_nfev=60, gtol=1e-13)
    variance = 2 * found.cost / max(len(found.fun) - len(start), 1)
    return found.x, found.cost, math.sqrt(variance) * np.linalg.norm(np.linalg.pinv(np.asarray(found.jac)), axis=1)


def _lumped_band(sweep: Scattering) -> Scattering:
    """Up to a little past the first self-resonance. Above it a coil is a transmission line."""
    highest = np.inf
    for port in range(sweep.ports):
        # The phase of S falls steadily: through −180° at a series resonance, and through 0° at a parallel one.
        z = sweep.impedance(port) / sweep.z0[port]
        s = (z - 1) / (z + 1)
        inductive = np.cumsum(s.imag > 0.05)
        past = np.flatnonzero((inductive >= 3) & (s.imag < -0.05))
        if past.size:
            last_inductive = np.flatnonzero(s.imag[: past[0]] > 0)[-1]
            highest = min(highest, _PAST_RESONANCE * sweep.frequency[last_inductive + 1])
    return sweep.rows(sweep.frequency <= max(highest, sweep.frequency[4]))


def _seed(data: Scattering, port: int, x: Floats) -> Floats:
    """A lossless port's reactance X obeys X = a·x − c/x + b·x²·X, which is linear in a, b and c."""
    z = data.impedance(port) / data.z0[port]
    # Near self-resonance the other coil's Cp bends this law, so those points count for little.
    weights = 1 / np.abs(1 + z) ** 2 / (1 + x**4)
    terms = np.column_stack([x, x * x * z.imag, -1 / x]) * weights[:, None]
    a, b, c = np.linalg.lstsq(terms, z.imag * weights, rcond=None)[0]
    # A series capacitor makes the port capacitive at the low end, or at least cancels much of the coil's reactance.
    if c / x[0] < 0.2 * a * x[0] or (z.imag[:3].mean() > 0 and x[-1] < 1.2):
        (a, b), c = np.linalg.lstsq(terms[:, :2], z.imag * weights, rcond=None)[0], 0.0
    coil = a - c * max(b, 0.0)
    if coil <= 0 or (z.imag > 0.5 * np.abs(z.real)).sum() < 3:
        raise InputError(
            f"Port {port + 1} is not inductive anywhere in the sweep. Connect each coil from its own port to ground, "
            "not between the ports, and sweep below its self-resonance."
        )
    return np.array([coil, max(b, 1e-6) / coil, c, coil / 100, coil / 100, 0.0])


def _loss_near(band: Scattering, at: float, middle: float, unknowns: Floats, k: float) -> tuple[Floats, Floats]:
    """R from the points near `at` alone, so that Q does not rest on a law for R(f)."""
    away = np.abs(np.log(band.frequency / at))
    near = band.rows(away <= max(_NEARBY, np.sort(away)[2]))
    x, ports, growth = near.frequency / middle, band.ports, np.log(near.frequency / at)[:, None]

    def model(values: Floats) -> Complexes:
        loss, slope, reactance = values.reshape(3, ports)
        return _scattering(x, unknowns, k, loss + slope * growth + 1j * reactance)

    values, _, stds = _least_squares(model, near.s, np.concatenate([unknowns[:, _COIL] / 50, np.zeros(2 * ports)]))
    return values[:ports], stds[:ports]


def _check_inside(at: float, sweep: Scattering, band: Scattering) -> None:
    low, high = band.frequency[[0, -1]]
    if not low * (1 - 1e-9) <= at <= high * (1 + 1e-9):
        where = "past the coil's self-resonance" if high < at <= sweep.frequency[-1] else "outside the sweep"
        raise InputError(
            f"at: {format_quantity(at, 'Hz')} is {where}. Give {format_quantity(low, 'Hz')} to "
            f"{format_quantity(high, 'Hz')}. A bare number is in hertz: write 6.78MHz."
        )
