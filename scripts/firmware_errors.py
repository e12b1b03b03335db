"""Compile the header of each design, compare it with `readout` at random points of its range, and size it.

    python scripts/firmware_errors.py [--points N] [--first SEED] [--random COUNT] [DESIGN ...]

Each point is read on one of its stable modes, and on both if it has two. Random designs are seeded, and reach below the
exceptional point. Every fifth is a netlist. Every other one is calibrated first, on a board whose parts are a few per
cent off. The cycles are counted in simavr. Needs cc, avr-gcc, simavr and arm-none-eabi-gcc.
"""

import argparse
import math
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import ptspice
from ptspice.circuit.region import spec_region
from ptspice.embedded.record import any_board
from ptspice.embedded.tables import random_points, stable_states
from ptspice.sensing.solve import board_to_read

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from header_program import STRICT, UNCALIBRATED, HeaderProgram, build

NETLIST = """* A cross-coupled pair with a tail resistor
.model M1 VDMOS(vto=0.76 kp=0.7 ksubthres=0.08 lambda=2m rs=0.1 rd=2.1 cgs=5.4p cgdmax=6.9p cgdmin=1.6p cjo=3.7p)
V1 vdd 0 3.3
M1 p n tail M1
M2 n p tail M1
R1 tail 0 {tail:.4g}
C1 p n {C1:.4g}
L1 p a {half:.4g}
R3 a vdd {loss:.4g}
R4 vdd b {loss:.4g}
L2 b n {half:.4g}
L3 s c {L2:.4g}
R5 c 0 {Rs2:.4g}
C2 s 0 {C2:.4g}
RTH1 s 0 {R2:.4g}
K1 L1 L2 0.9
K2 L1 L3 0.3
K3 L2 L3 0.3
.end
"""
CORTEX = ["arm-none-eabi-gcc", *STRICT, "-Os", "-mcpu=cortex-m0plus", "-mthumb", "-nostartfiles", "-e", "solve"]
SOLVE = """#include "ptspice_readout.h"
int solve(const unsigned char *record, const ptspice_input *input, ptspice_output *output)
{
    static ptspice_board board;
    return ptspice_load(&board, record, PTSPICE_RECORD_SIZE) || ptspice_solve(&board, input, output);
}
"""


def random_design(seed: int, folder: Path) -> ptspice.Design:
    rng = np.random.default_rng(seed)
    omega, z1 = math.tau * 10 ** rng.uniform(5.1, 7.43), rng.uniform(60, 250)
    z2, loaded_q, span = z1 * rng.uniform(0.6, 1.6), rng.uniform(4, 15), rng.uniform(1.3, 2.5)
    R2, C1 = loaded_q * z2, 1 / (omega * z1)
    parts = {
        "L1": z1 / omega,
        "L2": z2 / omega,
        "C1": max(C1 * rng.uniform(0.97, 1.03) - 10e-12, C1 / 2),
        "C2": 1 / (omega * z2),
        "Rs1": z1 / rng.uniform(20, 100),
        "Rs2": z2 / rng.uniform(20, 100),
        "R2": R2,
        "I_tail": (0.8, 0.4)[seed % 2] * math.pi / 2 / (loaded_q * z1) * rng.uniform(0.8, 1.5),
    }
    spec = {"R2": [R2 / span, R2 * span], "k": [rng.uniform(0.5, 1.2) / loaded_q, rng.uniform(0.35, 0.65)]}
    if seed % 5 < 4:
        return ptspice.Design(
            **parts, gain=("mos", "bjt")[seed % 2], tail=("ideal", "mirror")[seed // 2 % 2], spec=spec
        )
    text = NETLIST.format(**parts, tail=2.5 / parts["I_tail"], half=parts["L1"] / 3.8, loss=parts["Rs1"] / 2)
    (folder / "board.cir").write_text(text)
    return ptspice.Design(netlist=folder / "board.cir", spec=spec)


def calibrated(design: ptspice.Design, seed: int) -> ptspice.Design:
    """On theory's readings of a board with other parts, and with coils whose loss goes as the root of the frequency."""
    board, rng = board_to_read(design, {}), np.random.default_rng(seed)
    tank = board.nominal
    off = {
        name: getattr(tank, name) * rng.normal(1, 0.1 if "R" in name else 0.015)
        for name in ("L1", "C1", "L2", "C2", "Rs1", "Rs2")
    }
    states = stable_states(
        replace(board, nominal=replace(tank, **off, loss_exponent=0.5)), spec_region(design).grid(3, 4)
    )
    return ptspice.calibrate(
        [(state.R2, *state[2:]) for state in states if state.k > min(each.k for each in states)], design
    ).design


def report(name: str, design: ptspice.Design, count: int, folder: Path) -> None:
    result, board = ptspice.firmware(design, samples=30), any_board(design, False)[1]
    rng, modes = (
        np.random.default_rng(1),
        [stable_states(board, [at]) for at in random_points(result._model.tables.region, count, 1)],
    )
    one = [each[rng.integers(len(each))][2:] for each in modes if each]
    both = [(*each[0][2:], *each[-1][2:]) for each in modes if each[1:]]
    program = HeaderProgram(result.header, folder)
    print(f"{name}: {result.data_bytes} bytes of tables, and {len(result.record)} of record")
    print(*(f"  {warning}\n" for warning in result.warnings if "does not follow" in warning), end="")
    print(f"  its own check: {'passed' if result.passed else 'FAILED'}, worst {result.worst_error or 0:.3%}")
    for label, rows in (("one mode", one), ("both modes", both))[: 1 + bool(both)]:
        readings = np.array(rows, np.float32).astype(float)
        by_readout = np.array(ptspice.readout(readings.tolist(), design, log=True).R2, float)
        codes, R2, *_ = program.solve(result.record, readings)
        good, other = codes == 0, codes == UNCALIBRATED
        print(
            f"  {label}: worst {np.nanmax(np.abs(R2 / by_readout - 1)[good], initial=0):.3%}. "
            f"Read {good.sum()} of {len(rows)}, {np.isnan(by_readout[good]).sum()} by the header alone, "
            f"{(by_readout[~good & ~other] > 0).sum()} by readout alone; {other.sum()} on an uncalibrated mode"
        )
        if good.any():
            avr = program.on_avr(result.record, readings[good][: 100 if rows is one else 2])
            assert np.allclose(avr.R2, R2[good][: len(avr.R2)], rtol=1e-3)
            print(f"    {np.median(avr.cycles):,.0f} cycles, at most {avr.cycles.max():,}; {avr.stack} bytes of stack")
    (folder / "solve.c").write_text(SOLVE)
    build(folder, *CORTEX, "solve.c", "-o", "solve.elf")
    cortex = int(build(folder, "arm-none-eabi-size", "solve.elf").split()[6])
    print(
        f"  flash: {program.on_avr(result.record, one[:1]).flash:,} bytes on the ATmega328P, {cortex:,} on a Cortex-M0+"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*")
    parser.add_argument("--points", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--random", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        for path in arguments.designs:
            report(path, ptspice.Design.load(path), arguments.points, Path(name))
        for seed in range(arguments.first, arguments.first + arguments.random):
            drawn = random_design(seed, Path(name))
            design = calibrated(drawn, seed) if seed // 2 % 2 != seed % 2 else drawn
            report(f"seed {seed}" + ", calibrated" * bool(design.calibration), design, arguments.points, Path(name))
