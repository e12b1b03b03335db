"""The tables of docs/reading.md: each method's error on readings from ngspice, and how often the 95% interval holds."""

import time

import numpy as np

import ptspice
from ptspice.report.tables import percent

RHO = 1.15
COUPLINGS = (0.3, 0.4, 0.5, 0.6)
TRIALS = 1000


def spice_readings(design: ptspice.Design, couplings: tuple[float, ...]) -> list[tuple[float, float]]:
    runs = [ptspice.verify(design.replace(k=k)) for k in couplings]
    return [(run.amplitude, run.frequency) for run in runs]


def error(readings: list[tuple[float, float]], resistance: float, C1: float = 220e-12, **options: str) -> str:
    result = ptspice.readout(readings, ptspice.Design(C1=C1), **options)  # it knows neither R2 nor the detuning
    return percent(result.R2 / resistance - 1) if result.passed else "no solution"


def compare_methods() -> None:
    print("| R2 | k | Uncorrected | Paper | Paper, C1 + 10 pF | Harmonic balance |\n|---|---|--:|--:|--:|--:|")
    for resistance in (230, 380):
        readings = spice_readings(ptspice.Design(R2=resistance, C2=220e-12 / RHO**2), COUPLINGS)
        for first, last in ((0, 1), (1, 2), (2, 3), (0, 3)):
            some = readings[first : last + 1]
            law = " to ".join(error([reading], resistance, method="paper") for reading in (some[0], some[-1]))
            couplings = ", ".join(map(str, COUPLINGS[first : last + 1]))
            paper = [error(some, resistance, C1, method="paper") for C1 in (220e-12, 230e-12)]
            print(f"| {resistance} Ω | {couplings} | {law} | {paper[0]} | {paper[1]} | {error(some, resistance)} |")


def coverage() -> None:
    print("\n| Readings | Stated σ of R2 | Trials inside the interval |\n|---|--:|--:|")
    random, reader = np.random.default_rng(0), ptspice.Design(gain="tanh")
    cases = {
        "One, tuned, 511 Ω, k = 0.3": (reader, (0.3,)),
        "One, below the exceptional point, 477 Ω, k = 0.125": (reader.replace(R2=477), (0.125,)),
        "Two, ρ = 1.15, 380 Ω, k = 0.3 and 0.4": (reader.replace(R2=380, C2=220e-12 / RHO**2), COUPLINGS[:2]),
        "Four, the same, k = 0.3 to 0.6": (reader.replace(R2=380, C2=220e-12 / RHO**2), COUPLINGS),
    }
    for name, (design, couplings) in cases.items():
        rungs = [ptspice.verify(design.replace(k=k)).results["harmonic_balance"] for k in couplings]
        exact = np.array([(rung.amplitude, rung.frequency) for rung in rungs])
        sigmas = [reader.noise.amplitude, reader.noise.frequency]
        results = [ptspice.readout(exact * random.normal(1, sigmas, exact.shape), reader) for _ in range(TRIALS)]
        inside = np.mean([r.passed and r.R2_interval[0] <= design.R2 <= r.R2_interval[1] for r in results])
        print(f"| {name} | {ptspice.readout(exact, reader).R2_std / design.R2:.2%} | {inside:.1%} |")


def speed() -> None:
    reading = spice_readings(ptspice.Design(), (0.3,))
    log = np.array(reading) * np.random.default_rng(0).normal(1, [0.05, 0.002], (1000, 2))
    print()
    for name, readings, options in (("One reading", reading, {}), ("A log of 1,000", log, {"log": True})):
        began = time.perf_counter()
        ptspice.readout(readings, **options)
        print(f"{name}: {time.perf_counter() - began:.3f} s")


if __name__ == "__main__":
    compare_methods()
    coverage()
    speed()
