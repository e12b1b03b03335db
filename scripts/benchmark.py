"""Time `ptspice sweep` beside fixed-length ngspice runs, and measure the accuracy of both.

    python scripts/benchmark.py [agreement] [grid] [theory] [scale] [commands]

With no argument it does all five, in about ten minutes on two cores. Run it on a machine that is otherwise idle.
"""

import contextlib
import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import ptspice
from ptspice.circuit.build import build_circuit
from ptspice.circuit.circuit import Circuit
from ptspice.files.captures.read import measure_capture
from ptspice.solve.curves import gain_curve
from ptspice.solve.plan import Plan
from ptspice.solve.settle import settle
from ptspice.spice.render import TIGHT
from ptspice.spice.worker import borrow_worker
from ptspice.studies.grid import combinations, read_axes
from ptspice.theory.modes import real_modes
from ptspice.theory.steady import steady_states

VARY = {"k": "0.15:0.7:40", "R2": "230,380,511,1000,2000"}
BASELINE_CYCLES = BASELINE_STEPS = 200
ROOT = Path(__file__).resolve().parents[1]
HARDER_CIRCUITS = (
    {"tail": "mirror", "R2": "2k"},
    {"gain": "bjt", "R2": 380, "k": 0.4},
    {"gain": "bjt", "R2": 900},
    {"topology": "series-series", "R2": 20.45, "I_tail": "10m"},
    {"topology": "series-series", "R2": 20.45, "I_tail": "10m", "R_load": 45},
    {"L1": "600n", "L2": "600n", "C1": "57p", "C2": "57p"},
    {"L1": "160n", "L2": "160n", "C1": "16p", "C2": "16p", "R2": 300, "k": 0.7},
)
Reading = tuple[float, float]


def timed_command(*words: str) -> tuple[float, float, list[dict[str, str]]]:
    """Run ptspice with nothing cached. Return its wall time, the peak memory of any process in MB, and its rows."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": os.environ | {"PTSPICE_CACHE": folder}}
        began, peak = time.perf_counter(), 0
        command = [str(Path(sys.executable).with_name("ptspice")), *words]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
        with ThreadPoolExecutor(1) as waiter:
            ended = waiter.submit(lambda: (process.wait(), time.perf_counter()))
            while not ended.done():
                with contextlib.suppress(psutil.Error):
                    parent = psutil.Process(process.pid)
                    peak = max(peak, *(each.memory_info().rss for each in (parent, *parent.children())))
                time.sleep(0.1)
        code, finished = ended.result()
        if code:
            raise SystemExit(f"ptspice {' '.join(words)} exited with {code}")
        results = Path(folder, "results.csv")
        rows = list(csv.DictReader(results.read_text().splitlines())) if results.exists() else []
        return finished - began, peak / 1e6, rows


def median_time(*words: str, repeats: int = 5) -> float:
    return statistics.median(timed_command(*words)[0] for _ in range(repeats))


def sweep_words(vary: dict[str, str]) -> list[str]:
    return ["sweep", "--rungs", "spice", *(f"--vary={key}={values}" for key, values in vary.items())]


def grid_circuits() -> list[Circuit]:
    return [build_circuit(ptspice.Design(**values)) for values in combinations(read_axes(VARY))]


def converged(circuit: Circuit) -> Reading:
    """A cold start at 800 steps a cycle of the bare reader, run until 0.002% is left to move."""
    plan = Plan(circuit.network.omega1 / (2 * np.pi), 800, 60, True)
    with borrow_worker() as worker:
        rung = worker.call(settle, circuit, plan, 2000, None, 2e-5).rung
    assert rung.amplitude and rung.frequency, rung
    return rung.amplitude, rung.frequency


def accuracy(readings: list[Reading], truth: list[Reading]) -> str:
    errors = np.abs(np.array(readings) / np.array(truth) - 1)
    within = np.count_nonzero((errors < [1e-3, 2e-4]).all(axis=1))
    return (
        f"worst {errors[:, 0].max():.3%} and {errors[:, 1].max():.4%}; {within} of {len(truth)} within 0.1% and 0.02%"
    )


def write_decks(folder: Path, circuits: list[Circuit], truth: list[Reading], tolerances: str) -> list[Path]:
    decks = [folder / f"point{index}.cir" for index in range(len(circuits))]
    for deck, circuit, (_, frequency) in zip(decks, circuits, truth, strict=True):
        plan = Plan(frequency, BASELINE_STEPS, BASELINE_CYCLES, True, tolerances)
        deck.write_text(plan.deck(circuit, BASELINE_CYCLES))
    return decks


def plain_ngspice(decks: list[Path]) -> tuple[float, list[Reading]]:
    """Only ngspice is timed. Reading and measuring its output is free."""
    seconds, readings = 0.0, []
    for deck in decks:
        raw = deck.with_name("out.raw")
        began = time.perf_counter()
        subprocess.run(["ngspice", "-b", "-r", raw, deck], check=True, capture_output=True)
        seconds += time.perf_counter() - began
        found = measure_capture(raw).measurement
        readings.append((found.amplitude or np.inf, found.frequency or np.inf))
    return seconds, readings


def sim_runner(decks: list[Path]) -> float:
    from spicelib import SimRunner
    from spicelib.simulators.ngspice_simulator import NGspiceSimulator

    NGspiceSimulator.set_compatibility_mode("")
    runner = SimRunner(simulator=NGspiceSimulator, parallel_sims=2, output_folder=str(decks[0].with_name("runs")))
    began = time.perf_counter()
    for deck in decks:
        runner.run(deck, exe_log=True)
    assert runner.wait_completion()
    return time.perf_counter() - began


def agreement() -> None:
    with (ROOT / "tests" / "compare" / "steady_state.csv").open() as table:
        rows = list(csv.DictReader(table))
    expected = [(float(row.pop("amplitude")), float(row.pop("frequency"))) for row in rows]
    results = [ptspice.verify(ptspice.Design(**{key: value for key, value in row.items() if value})) for row in rows]
    for name in ("spice", "harmonic_balance", "ode"):
        chosen = [index for index, row in enumerate(rows) if name != "ode" or row["gain"] == "tanh"]
        found = [(rung.amplitude, rung.frequency) for rung in (results[index].results[name] for index in chosen)]
        print(f"{name} against the reference: {accuracy(found, [expected[index] for index in chosen])}")
    for keys in HARDER_CIRCUITS:
        checks = ptspice.verify(ptspice.Design(**keys)).checks
        print(keys, *(check for check in checks if check.rung == "harmonic_balance"), sep="\n  ")


def grid() -> None:
    circuits = grid_circuits()
    with ThreadPoolExecutor(2) as threads:
        truth = list(threads.map(converged, circuits))
    words = sweep_words(VARY)
    ours = [(float(row["spice_amplitude"]), float(row["spice_frequency"])) for row in timed_command(*words)[2]]
    one = median_time(*words, "--jobs=1")
    print(f"ptspice, one worker: {one:.2f} s; {accuracy(ours, truth)}")
    print(f"ptspice, one worker, with plot and report: {median_time(*words, '--jobs=1', '--out=.'):.2f} s")
    print(f"ptspice, two workers: {median_time(*words, '--jobs=2'):.2f} s")
    theory = ptspice.sweep(vary=VARY, rungs="harmonic_balance")
    balanced = list(zip(theory["harmonic_balance_amplitude"], theory["harmonic_balance_frequency"], strict=True))
    print(f"harmonic balance: {accuracy(balanced, truth)}")
    with tempfile.TemporaryDirectory() as folder:
        for name, tolerances in (("ngspice's default tolerances", "reltol=1e-3"), ("the same decks", TIGHT)):
            decks = write_decks(Path(folder), circuits, truth, tolerances)
            seconds, readings = plain_ngspice(decks)
            print(f"ngspice -b, {name}: {seconds:.1f} s, {seconds / one:.1f} times ours; {accuracy(readings, truth)}")
        print(f"spicelib SimRunner, two jobs: {sim_runner(decks):.1f} s")


def theory() -> None:
    circuits = grid_circuits()
    with borrow_worker() as worker:
        curve = worker.call(gain_curve, circuits[0])
    for name, compute in (
        (
            "harmonic balance of every mode, with stability and the cold start's choice",
            lambda t: steady_states(t, curve, 1e-3),
        ),
        ("Liouvillian modes", real_modes),
    ):
        began = time.perf_counter()
        for circuit in circuits * 5:
            compute(circuit.network)
        print(f"{name}: {(time.perf_counter() - began) / (5 * len(circuits)) * 1e3:.3f} ms a point")


def scale() -> None:
    for count in (10, 100):
        seconds, peak, rows = timed_command(*sweep_words({"k": "0.15:0.7:100", "R2": f"230:2k:{count}:log"}), "--out=.")
        cold = sum(row["start"] == "cold" for row in rows)
        print(f"{len(rows):,} points on all cores: {seconds:.1f} s, {cold} started cold; largest process {peak:.0f} MB")


def commands() -> None:
    for words, repeats in (
        (["--help"], 9),
        (["verify"], 9),
        (["reproduce", "--out=."], 1),
    ):
        print(f"ptspice {words[0]}: {median_time(*words, repeats=repeats):.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (agreement, grid, theory, scale, commands)}
    for name in sys.argv[1:] or parts:
        parts[name]()
