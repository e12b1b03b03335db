"""Compute tests/compare/steady_state.csv without ptspice or ngspice, and print how far each stored row is from that.

    python scripts/reference_states.py [--write]

Each circuit's four equations are integrated from a small kick. To add a row, fill in all but its last two cells, and
run this with --write.
"""

import csv
import math
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import odeint

TABLE = Path(__file__).resolve().parents[1] / "tests" / "compare" / "steady_state.csv"
THERMAL_VOLTAGE, SQUARE_LAW = 0.025, 0.23611  # V, and A/V² of each transistor
CYCLES, SAMPLES = 400, 2000


def gain_current(row: dict[str, str], volts: float) -> float:
    tail = float(row["I_tail"])
    if row["gain"] == "tanh":
        return tail / 2 * math.tanh(volts / (2 * THERMAL_VOLTAGE))
    overdrive = math.sqrt(tail / (2 * SQUARE_LAW))
    x = min(max(volts / overdrive, -math.sqrt(2)), math.sqrt(2))
    return tail / 2 * x * math.sqrt(1 - x * x / 4)


def steady_state(row: dict[str, str]) -> tuple[float, float]:
    L1, L2, C1, C2, Rs1, Rs2, R2, k = (float(row[name]) for name in ("L1", "L2", "C1", "C2", "Rs1", "Rs2", "R2", "k"))
    series_reader, series_sensor = (kind == "series" for kind in row["topology"].split("-"))
    mutual, impedance, period = k * math.sqrt(L1 * L2), math.sqrt(L1 / C1), math.tau * math.sqrt(L1 * C1)
    determinant = L1 * L2 - mutual**2

    def rates(state: np.ndarray, _: float) -> list[float]:
        v1, v2, i1, i2 = state.tolist()
        # The series reader is the dual of the parallel one through √(L1/C1).
        emf = impedance * gain_current(row, impedance * i1) if series_reader else 0.0
        current = 0.0 if series_reader else gain_current(row, v1)
        across1, across2 = v1 + emf - Rs1 * i1, v2 - (Rs2 + R2 * series_sensor) * i2
        return [
            (current - i1) / C1,
            (-i2 - (0.0 if series_sensor else v2 / R2)) / C2,
            (L2 * across1 - mutual * across2) / determinant,
            (L1 * across2 - mutual * across1) / determinant,
        ]

    time = period * np.append(np.arange(CYCLES), CYCLES + np.arange(4 * SAMPLES) / SAMPLES)
    kick = [0, 0, 1e-3 / impedance, 0] if series_reader else [1e-3, 0, 0, 0]
    states = odeint(rates, kick, time, rtol=1e-9, atol=1e-13, mxstep=100_000)
    time, port = time[CYCLES:], states[CYCLES:, 2 if series_reader else 0]
    rising = np.flatnonzero((port[:-1] < 0) & (port[1:] >= 0))[-2:]
    start, end = (np.interp(0, port[at : at + 2], time[at : at + 2]) for at in rising)
    phase = np.arange(SAMPLES) / SAMPLES
    cycle = np.interp(start + phase * (end - start), time, port)
    return float(2 * abs(np.mean(cycle * np.exp(-1j * math.tau * phase)))), float(1 / (end - start))


def main() -> None:
    rows = list(csv.DictReader(TABLE.read_text().splitlines()))
    for row in rows:
        amplitude, frequency = steady_state(row)
        gaps = (
            float(row[name] or "nan") / value - 1
            for name, value in (("amplitude", amplitude), ("frequency", frequency))
        )
        print(*list(row.values())[:5], *(f"{gap:+.4%}" for gap in gaps), flush=True)
        row |= {"amplitude": f"{amplitude:.6g}", "frequency": f"{frequency:.0f}"}
    if "--write" in sys.argv:
        TABLE.write_text("".join(",".join(cells) + "\n" for cells in (rows[0], *(row.values() for row in rows))))


if __name__ == "__main__":
    main()
