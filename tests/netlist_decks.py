"""Run a netlist in plain ngspice, as written and as translated, and read what its nodes do."""

import re
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

_ANALYSES = re.compile(r"^\.control.*?^\.endc|^\.(?:tran|probe|save|backanno|end\b(?!\S))[^\n]*", re.I | re.M | re.S)


def deck_of(netlist):
    lines = [component.line() for component in netlist.components]
    lines += [*netlist.models, *netlist.start_lines, f".temp {netlist.temperature}", f".options {netlist.options}"]
    return "\n".join(["translated", *lines])


def run_plain(deck, analysis, folder=None):
    """Every vector of `analysis`, by its lower-case name without v()."""
    with TemporaryDirectory() as scratch:
        raw = Path(scratch) / "out.raw"
        text = f"{_ANALYSES.sub('', deck)}\n.options reltol=1e-6 num_threads=1\n{analysis}\n.end\n"
        command = ["ngspice", "-n", "-b", "-r", raw]
        run = subprocess.run(command, input=text, capture_output=True, text=True, timeout=120, cwd=folder or scratch)
        assert raw.exists(), text + run.stdout + run.stderr
        head, _, data = raw.read_bytes().partition(b"Binary:\n")
    names = [re.sub(r"^v\((.*)\)$", r"\1", name) for name in re.findall(r"^\t\d+\t(\S+)", head.decode(), re.M)]
    rows = np.frombuffer(data, complex if b"complex" in head else float).reshape(-1, len(names))
    assert len(rows), text + run.stdout + run.stderr
    return dict(zip(names, rows.T, strict=True))


def run_translated(netlist, analysis):
    """The same for a translated netlist, with the nodes under the file's names."""
    labels = dict(netlist.node_labels) | {"time": "time"}
    vectors = run_plain(deck_of(netlist), analysis)
    return {labels[name].lower(): values for name, values in vectors.items() if name in labels}
