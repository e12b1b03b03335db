"""Follow a cooling drink through SPICE and back.

Writes log.csv beside this file: ngspice's amplitude and frequency each minute, with the design's noise added.
"""

import csv
from pathlib import Path

import numpy as np

import ptspice

HERE = Path(__file__).parent
POURED, ROOM, COOLING_MINUTES = 80.0, 22.0, 30.0
RESONANCE_IN_WATER = 0.96

design = ptspice.Design.load(HERE / "design.toml")
immersed = design.replace(C2=design.C2 / RESONANCE_IN_WATER**2)
minutes = np.arange(41)
temperatures = ROOM + (POURED - ROOM) * np.exp(-minutes / COOLING_MINUTES)
random = np.random.default_rng(1)

with (HERE / "log.csv").open("w", newline="") as file:
    log = csv.writer(file, lineterminator="\n")
    log.writerow(["time (min)", "amplitude (V)", "frequency (Hz)", "true_temperature"])
    for minute, temperature in zip(minutes, temperatures, strict=True):
        spice = ptspice.verify(immersed.replace(R2=design.thermistor.resistance(temperature)))
        amplitude = spice.amplitude * random.normal(1, design.noise.amplitude)
        frequency = spice.frequency * random.normal(1, design.noise.frequency)
        log.writerow([minute, f"{amplitude:.5f}", f"{frequency:.0f}", f"{temperature:.3f}"])

for source, options in (("the design", {"log": True}), ("the log", {"fixed_k": True})):
    result = ptspice.readout(HERE / "log.csv", design, **options)
    worst = np.abs(np.array(result.temperature) - temperatures).max()
    print(f"C2 from {source}: {result.C2[0] * 1e12:.1f} pF, and the worst error is {worst:.2f} °C.")
