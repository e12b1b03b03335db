"""A worker imports this while the command that started it is still loading, so that its first job starts at once."""

import ptspice.solve.point  # noqa: F401
from ptspice.spice.render import compile_templates

compile_templates("circuit.cir.j2", "built_in.cir.j2", "pair_bench.cir.j2", "gain/parts.j2")
