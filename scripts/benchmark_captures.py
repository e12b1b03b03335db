"""Time and memory of reading and measuring a capture, against its length.

Usage: python scripts/benchmark_captures.py [SAMPLES ...]
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from ptspice.files.captures.read import read_capture
from ptspice.signals.measure import measure

AMPLITUDE, FREQUENCY, STEP = 0.6, 6.4123e6, 4e-9
BLOCK = 100_000


def write_capture(path: Path, count: int) -> None:
    """Write a sine with 1% noise, in steps of an 8-bit converter."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("Time (s),CH1 (V)\n")
        for start in range(0, count, BLOCK):
            times = STEP * np.arange(start, min(start + BLOCK, count))
            codes = np.round(100 * np.sin(2 * np.pi * FREQUENCY * times) + rng.normal(size=len(times)))
            rows = zip(times.tolist(), (codes * AMPLITUDE / 100).tolist(), strict=True)
            file.writelines(f"{t:.9e},{v:.3f}\n" for t, v in rows)


def run(path: Path) -> str:
    started = time.process_time()
    waveform = read_capture(path).waveform()
    read = time.process_time()
    found = measure(waveform.time, waveform.values)
    done = time.process_time()
    if found.amplitude is None or found.frequency is None:
        raise SystemExit(found.reason)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return (
        f"{len(waveform.time):>11,} samples: read {read - started:5.2f} s, measure {done - read:6.3f} s of CPU, "
        f"peak {peak:5.0f} MB; amplitude {found.amplitude / AMPLITUDE - 1:+.0e}, "
        f"frequency {found.frequency / FREQUENCY - 1:+.0e}"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "capture.csv"
        for count in [int(float(word)) for word in sys.argv[1:]] or [20_000, 1_000_000, 10_000_000]:
            write_capture(path, count)
            # A new process for each length, so that its peak memory is its own.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                print(pool.submit(run, path).result())


if __name__ == "__main__":
    main()
