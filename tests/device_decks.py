"""Run a transistor in plain ngspice, with no compatibility mode, independently of the product's own bench."""

import math
import re
import subprocess
from tempfile import gettempdir

OMEGA = 2 * math.pi * 1e6


def measure(transistor, vgs, vds, temperature=27, suffix=""):
    """Return the drain current, and the capacitances that the gate and the drain see, and that between them."""
    lines = ["test", transistor.definition, f".temp {temperature}", ".options reltol=1e-6"]
    for i, (on_gate, on_drain) in enumerate([(1, 0), (0, 1)]):
        lines += [f"Vg{i} g{i} 0 dc {vgs} ac {on_gate}", f"Vd{i} d{i} 0 dc {vds} ac {on_drain}"]
        lines.append(transistor.line(str(i), f"d{i}", f"g{i}", "0") + suffix)
    lines += [".control", "set numdgt=10", "op", "let id = -i(vd0)", "print id", "ac lin 1 1meg 1meg"]
    for name, source in (("ciss", "vg0"), ("coss", "vd1"), ("crss", "vg1")):
        lines += [f"let {name} = abs(imag(i({source})))/{OMEGA}", f"print {name}"]
    deck = "\n".join([*lines, "quit", ".endc", ".end"])
    # BSIM models write a log in the working folder.
    run = subprocess.run(
        ["ngspice", "-n", "-b"], input=deck, capture_output=True, text=True, timeout=60, cwd=gettempdir()
    )
    found = {name: float(value) for name, value in re.findall(r"^(id|c.ss) = ([^,\s]+)", run.stdout, re.M)}
    assert len(found) == 4, deck + run.stdout + run.stderr
    assert "unrecognized" not in run.stdout + run.stderr
    return found
