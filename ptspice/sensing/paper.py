"""The paper's readout (arXiv 2007.05077): the amplitude law, and the correction of its supplement B.

Both take the pair for an ideal switch and the parts for lossless, so their uncertainty covers the noise alone.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ptspice.arrays import Floats
from ptspice.circuit.circuit import Circuit
from ptspice.design.sensing import Noise
from ptspice.errors import InputError
from ptspice.sensing.estimate import Estimate
from ptspice.theory.modes import law_resistance
from ptspice.wording import first_few

_FIRST_RESISTANCE = 400.0
_ITERATIONS = 10
_OTHER_DETUNINGS = (1.0, 1.1, 0.9, 1.25, 0.8)
_NUDGE = 1e-6


def by_amplitude_law(circuit: Circuit, noise: Noise, amplitude: float, omega: float) -> Estimate:
    tank = circuit.network
    if not circuit.has_law:
        raise InputError(
            "The paper's amplitude law does not hold for this topology and gain. Leave out --method paper."
        )

    def found(nudges: Floats) -> Floats:
        resistance = law_resistance(tank, (circuit.reader.law_current or 0.0), amplitude * math.exp(nudges[0]))
        gamma, w = replace(tank, R2=resistance).gamma, omega * math.exp(nudges[1]) / tank.omega1
        # The paper's characteristic equations for tuned resonators, solved for 1 − κ².
        if tank.series_reader:
            leakage = (w**2 * (2 - gamma**2) - 1) / w**4
        else:
            leakage = (2 * w**2 - 1) / (w**4 + (w * gamma) ** 2)
        return np.array([resistance, math.sqrt(min(max(1 - leakage, 0), 1))])

    resistance, k = found(np.zeros(2)).tolist()
    resistance_std, k_std = np.linalg.norm(_jacobian(found, np.zeros(2)) * [noise.amplitude, noise.frequency], axis=1)
    return Estimate(
        "ok",
        R2=resistance,
        R2_std=float(resistance_std),
        C2=tank.C2,
        C2_std=tank.C2 * noise.C2,
        k=(k,),
        k_std=(float(k_std),),
    )


def by_newton_raphson(circuit: Circuit, noise: Noise, amplitude: Floats, omega: Floats) -> Estimate:
    """Each reading is paired with the one before, from whose answer it starts. The last answer gives R2 and C2."""
    tank = circuit.network
    if tank.series_reader or tank.series_sensor or not circuit.has_law:
        raise InputError("The paper's correction is for a switching pair, parallel-parallel. Leave out --method paper.")
    loads = amplitude / (2 / math.pi * (circuit.reader.law_current or 0.0)) / tank.Z0
    ratios, coils = omega / tank.omega1, tank.L2 / tank.L1
    couplings, coupling_stds = np.abs(1 / ratios**2 - 1), np.full(len(omega), np.nan)
    sensor = np.array([_FIRST_RESISTANCE / tank.Z0, 1.0])
    unsolved, stds = [], None
    for first in range(len(omega) - 1):
        pair = slice(first, first + 2)
        known = np.concatenate([loads[pair], ratios[pair]])
        starts = [np.concatenate([sensor, couplings[pair]]), *_other_starts(known)]
        with np.errstate(all="ignore"):
            solution = next(filter(None, (_solve(start, known, coils, noise) for start in starts)), None)
        if solution is None:
            unsolved.append(f"{first + 1} and {first + 2}")
            continue
        values, stds = solution
        sensor, couplings[pair], coupling_stds[pair] = values[:2], values[2:], stds[2:]
    gap = f"The paper's equations give no sensor for readings {first_few(unsolved, 5)}."
    if stds is None:
        return Estimate("impossible", f"{gap} They may be too close together. Try without --method paper.")
    resistance, capacitance = sensor[0] * tank.Z0, 1 / (tank.L2 * (sensor[1] * tank.omega1) ** 2)
    if (vagueness := stds[0] / sensor[0]) > noise.max_std:
        reason = f"The last two readings are too close together (R2 is uncertain by {vagueness:.1%})."
        return Estimate("ill-separated", f"{reason} Move the sensor further between them.")
    return Estimate(
        "ok",
        R2=float(resistance),
        R2_std=float(resistance * vagueness),
        C2=float(capacitance),
        C2_std=float(2 * capacitance * stds[1] / sensor[1]),
        k=tuple(None if math.isnan(std) else float(k) for k, std in zip(couplings, coupling_stds, strict=True)),
        k_std=tuple(None if math.isnan(std) else float(std) for std in coupling_stds),
        warnings=(gap,) if unsolved else (),
    )


def _other_starts(known: Floats) -> list[Floats]:
    """The paper's own start often diverges. These take R2 from the amplitude law, and the κ that then fits f₁."""
    r1, w = known[:2], known[2:]
    starts = []
    for rho in _OTHER_DETUNINGS:
        leakage = (w**2 * (1 + rho**2) - rho**2) / (w**4 + (w * rho) ** 2 / (r1 * r1.min()))
        starts.append(np.concatenate([[r1.min(), rho], np.sqrt(np.clip(1 - leakage, 0.01, 0.9))]))
    return starts


def _solve(unknown: Floats, known: Floats, coils: float, noise: Noise) -> tuple[Floats, Floats] | None:
    """The unknowns and their standard deviations, or None unless the steps converge on a real sensor."""
    try:
        for _ in range(_ITERATIONS):
            by_unknown = _jacobian(lambda trial: _equations(trial, known, coils), unknown)
            step = np.linalg.solve(by_unknown, -_equations(unknown, known, coils))
            unknown = unknown + step
        by_known = np.linalg.solve(by_unknown, _jacobian(lambda trial: _equations(unknown, trial, coils), known))
    except np.linalg.LinAlgError:
        return None
    real = unknown[0] > 0 and np.abs(unknown).min() > 1e-3 and np.abs(unknown[2:]).max() < 1
    if not (real and np.abs(step).max() < 1e-4):
        return None
    sigmas = known * np.repeat([noise.amplitude, noise.frequency], 2)
    return np.abs(unknown), np.linalg.norm(by_known * sigmas, axis=1)


def _equations(unknown: Floats, known: Floats, coils: float) -> Floats:
    """Equations B.1 for two readings, with resistances in units of Z0 and frequencies in units of ω₁."""
    (r2, w2), leakage, r1, w = unknown[:2], 1 - unknown[2:] ** 2, known[:2], known[2:]
    f1 = leakage * w**4 - w**2 * (1 + w2**2 - w2**2 * coils * leakage / (r1 * r2)) + w2**2
    f2 = r1 - r2 / (w2**2 * coils) * (w2**2 - w**2 * leakage) / (1 - w**2 * leakage)
    return np.concatenate([f1, f2])


def _jacobian(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    nudges = _NUDGE * np.eye(len(at))
    return np.array([function(at + nudge) - function(at - nudge) for nudge in nudges]).T / (2 * _NUDGE)
