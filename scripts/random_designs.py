"""Seeded, realistic designs for the scripts that try a claim beyond the default design."""

import math

import numpy as np

from ptspice import Design

TOPOLOGIES = ("parallel-parallel", "parallel-series", "series-parallel", "series-series")
_THERMAL_VOLTAGE = 0.026


def random_design(seed: int, topologies: tuple[str, ...] = TOPOLOGIES) -> Design:
    """125 kHz to 27 MHz, coils of unequal size with a Q of 20 to 100, either transistor, and either tail.

    Half of them are parallel-parallel. The reader is within a few percent of the sensor's resonance, and its current is
    chosen as a designer would, from the amplitude law and the gain that start-up needs.
    """
    random = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    topology = topologies[0] if random.random() < 1 / 3 else str(random.choice(topologies))
    gain, tail = str(random.choice(["mos", "bjt"])), str(random.choice(["ideal", "mirror"]))
    omega = math.tau * spread(125e3, 27e6)
    # No tank is built with less than 45 pF, of which the pair is a part.
    impedance = min(spread(50, 500), 1 / (omega * 45e-12))
    L1, ratio, gamma = impedance / omega, spread(0.5, 2), spread(0.05, 0.3)
    Q1, Q2, k = random.uniform(20, 100), random.uniform(20, 100), spread(0.12, 0.55)
    keys = {
        "L1": L1,
        "L2": L1 * ratio,
        "C1": random.uniform(0.96, 1.04) / (omega * impedance),
        "C2": 1 / (omega * impedance * ratio),
        "Rs1": impedance / Q1,
        "Rs2": impedance * ratio / Q2,
        "R2": impedance * ratio * (gamma if topology.endswith("series") else 1 / gamma),
        "k": k,
    }
    loss = min(gamma + 1 / Q2, k * k / gamma) + 1 / Q1
    if topology.startswith("series"):
        current = spread(4e-3, 15e-3)
        source_resistance = _THERMAL_VOLTAGE * (1 if gain == "bjt" else 4) / (current / 2)
        keys |= {"I_tail": current, "R_load": source_resistance + spread(1.3, 2.5) * loss * impedance / 2, "V_dd": 5}
    else:
        keys["C1"] -= 10e-12 if gain == "mos" else 8e-12
        amplitude = spread(0.2, 0.9) if gain == "bjt" else spread(0.5, 2.5)
        keys |= {"I_tail": math.pi / 2 * amplitude * loss / impedance, "V_dd": random.choice([3.3, 5.0])}
    rounded = {name: float(f"{value:.4g}") for name, value in keys.items()}
    return Design(topology=topology, gain=gain, tail=tail, **rounded)
