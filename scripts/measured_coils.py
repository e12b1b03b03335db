"""Compare the computed inductance of printed coils with a table of measured ones.

    python scripts/measured_coils.py coils.csv

The columns are shape (round or square), layers, turns, trace_mm, gap_mm, outer_edge_mm, layer_spacing_mm and L_uH.
"""

import csv
import sys
from pathlib import Path

from ptspice.circuit.coils.inductance import self_inductance
from ptspice.design.coil import Coil

errors: dict[str, list[float]] = {"round": [], "square": []}
for row in csv.DictReader(Path(sys.argv[1]).read_text("utf-8").splitlines()):
    mm = {name.removesuffix("_mm"): float(cell) / 1e3 for name, cell in row.items() if name.endswith("_mm") and cell}
    coil = Coil(
        shape="square" if row["shape"] == "square" else "spiral",
        diameter=mm["outer_edge"] - mm["trace"],
        turns=row["turns"],
        pitch=mm["trace"] + mm["gap"],
        trace=mm["trace"],
        layers=row["layers"],
        layer_spacing=mm.get("layer_spacing"),
    )
    errors[row["shape"]].append(self_inductance(coil.reader) * 1e6 / float(row["L_uH"]) - 1)
    print(*row.values(), f"{errors[row['shape']][-1]:+.1%}", sep="\t")
for shape, found in errors.items():
    if found:
        print(f"{len(found)} {shape} coils: {min(found):+.1%} to {max(found):+.1%}")
