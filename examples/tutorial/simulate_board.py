"""Stand in for a built board: write known.csv and log.csv from ngspice, with the design's noise added.

The board is tuned.toml with the values below. Only this script knows them: `calibrate` and `readout` never see them.
"""

import csv
from pathlib import Path

import numpy as np

import ptspice

BUILT = {"L1": "2.546u", "C1": "206.9p", "Rs1": 2.07, "L2": "2.478u", "C2": "223.7p", "Rs2": 1.62, "I_tail": "767u"}

design = ptspice.Design.load("tuned.toml")
board = design.replace(**BUILT)
random = np.random.default_rng(1)


def readings(resistances, couplings):
    """A noisy amplitude and frequency for each R2 at each k."""
    for row in ptspice.sweep(board, {"k": couplings, "R2": resistances}, rungs="spice").rows:
        amplitude = row["spice_amplitude"] * random.normal(1, design.noise.amplitude)
        frequency = row["spice_frequency"] * random.normal(1, design.noise.frequency)
        yield row["R2"], f"{amplitude:.4f}", f"{frequency:.0f}"


def write(name, header, rows):
    with Path(name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


write("known.csv", ["R2", "amplitude", "frequency"], readings([910, 1500, 2200], [0.25, 0.34, 0.45]))

# The patch warms from 26 °C towards 37 °C. Half-way, it moves closer to the reader.
seconds = np.arange(0, 80, 10)
celsius = 37 - 11 * np.exp(-seconds / 20)
ohms = [design.thermistor.resistance(each) for each in celsius]
log = [*readings(ohms[:4], [0.28]), *readings(ohms[4:], [0.42])]
rows = [(time, *reading[1:], f"{true:.2f}") for time, reading, true in zip(seconds, log, celsius, strict=True)]
write("log.csv", ["time", "amplitude", "frequency", "true_temperature"], rows)
