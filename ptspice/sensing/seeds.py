"""Every sensor that could give some readings, in closed form, to start a fit from.

The coupling only scales the reflected impedance, so a reading's phase alone constrains R2 and C2.
With Z_sensor ∝ 1 + jt,

    parallel:  a·(G² + ω²·C2²) = t·G + ω·C2,    where G = 1/R2 and a = ω·L2 − t·Rs2;
    series:    a = t·R2 + 1/(ω·C2).

For a known C2 the first is a quadratic in G. For two readings it is a cubic in G/C2. The second is linear.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.polynomial import polynomial

from ptspice.arrays import Complexes, Floats
from ptspice.sensing.meter import ImpedanceMeter, ReflectedImpedance

_COUPLINGS = np.geomspace(0.005, 0.98, 600)


def with_known_capacitance(meter: ImpedanceMeter, measured: ReflectedImpedance, capacitance: float) -> list[Floats]:
    resistances: list[float] = []
    for row in _spread_rows(measured):
        omega, t, a = _phase(meter, measured, row)
        b = omega * (capacitance + meter.tank.Cp2)
        if meter.tank.series_sensor:
            # At the sensor's resonance the phase says nothing of R2, and noise may give it either sign.
            resistances += [abs((a - 1 / b) / t), 0.2 / b]
        else:
            resistances += [1 / root for root in _positive(polynomial.polyroots([a * b * b - b, -t, a]))]
    return _sensors(meter, measured, [(resistance, capacitance) for resistance in resistances])


def with_one_resistance(meter: ImpedanceMeter, measured: ReflectedImpedance) -> list[Floats]:
    pairs = itertools.combinations(_spread_rows(measured), 2)
    return _sensors(meter, measured, [seed for pair in pairs for seed in _from_two(meter, measured, *pair)])


def with_one_coupling(meter: ImpedanceMeter, measured: ReflectedImpedance) -> list[Floats]:
    """Given k, each reading gives its own R2 and C2. Scan for the couplings at which the readings agree on C2."""
    tank, transfer = meter.tank, meter.transfer(measured)

    def sensors_at(k: float) -> Floats:
        load = k * k * transfer - tank.Rs2 - 1j * measured.omega * tank.L2
        if tank.series_sensor:
            return np.column_stack([load.real, -1 / (measured.omega * load.imag), np.full(len(load), k)])
        return np.column_stack(
            [1 / (1 / load).real, (1 / load).imag / measured.omega - tank.Cp2, np.full(len(load), k)]
        )

    def scatter(sensors: Floats) -> float:
        # A smaller k hides any disagreement, since the sensor then matters less. Dividing by k² undoes that.
        return float(np.std(np.log(sensors[:, 1])) / sensors[0, 2] ** 2) if (sensors > 0).all() else np.inf

    scatters = np.array([np.inf, *(scatter(sensors_at(k)) for k in _COUPLINGS), np.inf])
    dips = np.flatnonzero((scatters[1:-1] < scatters[:-2]) & (scatters[1:-1] <= scatters[2:]))
    seeds = [np.log(sensors_at(_COUPLINGS[dip])) for dip in sorted(dips, key=lambda dip: scatters[dip + 1])[:4]]
    for seed in seeds:
        seed[:, 1] = seed[:, 1].mean()
    return seeds


def _from_two(
    meter: ImpedanceMeter, measured: ReflectedImpedance, first: int, second: int
) -> Iterator[tuple[float, float]]:
    (w1, t1, a1), (w2, t2, a2) = _phase(meter, measured, first), _phase(meter, measured, second)
    if meter.tank.series_sensor:
        if determinant := t1 / w2 - t2 / w1:
            yield (a1 / w2 - a2 / w1) / determinant, determinant / (t1 * a2 - t2 * a1)
        return
    # In x = G/(ω₁·C2), each reading gives C2 = (t·x + r) / (ω₁·a·(x² + r²)), where r = ω/ω₁.
    r = w2 / w1
    cubic = a2 * np.convolve([1, t1], [r * r, 0, 1]) - a1 * np.convolve([r, t2], [1, 0, 1])
    for x in _positive(polynomial.polyroots(cubic)):
        if (capacitance := (t1 * x + 1) / (w1 * a1 * (x * x + 1))) > 0:
            yield 1 / (x * w1 * capacitance), capacitance - meter.tank.Cp2


def _phase(meter: ImpedanceMeter, measured: ReflectedImpedance, row: int) -> tuple[float, float, float]:
    """ω, t and a."""
    omega, reflected = measured.omega[row], measured.reflected[row]
    t = -reflected.imag / reflected.real
    return omega, t, omega * meter.tank.L2 - t * meter.tank.Rs2


def _spread_rows(measured: ReflectedImpedance) -> list[int]:
    """Up to three readings, as far apart as there are."""
    order = np.argsort(measured.omega)
    return list(dict.fromkeys(order[[0, len(order) // 2, -1]].tolist()))


def _positive(roots: Complexes | Floats) -> list[float]:
    """A complex pair is split to either side, since noise or the overtones may have merged two real roots."""
    return [root.real + root.imag for root in roots.tolist() if root.real > abs(root.imag)]


def _sensors(meter: ImpedanceMeter, measured: ReflectedImpedance, seeds: Iterable[tuple[float, float]]) -> list[Floats]:
    found, tank = [], meter.tank
    if tank.sensor_branches:  # the closed forms then hold only roughly
        seeds = [*seeds, *((tank.R2 * factor, tank.C2) for factor in (0.3, 1, 3))]
    for resistance, capacitance in seeds:
        if 0 < resistance < np.inf and 0 < capacitance < np.inf:
            squares = np.abs(meter.sensor_loop(measured.omega, resistance, capacitance)[0] / meter.transfer(measured))
            found.append(np.log(np.column_stack(np.broadcast_arrays(resistance, capacitance, np.sqrt(squares)))))
    return found
