"""The readout command."""

from pathlib import Path
from typing import Any

import click

import ptspice
from ptspice.cli.options import PATH, check_out, design_option, finish, load_design, output_options, start_ngspice
from ptspice.cli.progress import progress

_QUIET_ROWS = 200


@click.command()
@click.argument("file", type=PATH)
@design_option
@click.option("--method", default="harmonic-balance", show_default=True, metavar="NAME", help="Or: paper.")
@click.option("--log", is_flag=True, help="R2 changes from row to row. C2 is the design's.")
@click.option("--fixed-k", is_flag=True, help="A log at one coupling throughout, which gives C2.")
@click.option(
    "--calibrate", type=int, default=0, metavar="N", help="A log whose first N rows have one R2, and give C2."
)
@click.option("--fixed-c2", is_flag=True, help="Take C2 from the design even with several readings.")
@click.option("--buffered", is_flag=True, help="Allow for the load of the design's [front_end] on the tank.")
@output_options
def readout(
    file: Path, design_file: Path | None, settings: tuple[str, ...], as_json: bool, out: Path | None, **approach: Any
) -> None:
    """Recover R2, k and temperature from readings.

    FILE is a table with the columns amplitude and frequency. Its rows are one sensor at several couplings, or one for
    each name in a sensor column. One reading takes C2 from the design, and two or more also give C2. Readings that fit
    two sensors or none, or that do not fix R2, give no number and exit with 1. --out saves every row as CSV.
    """
    start_ngspice()
    design = load_design(design_file, settings)
    check_out(out)
    with progress("readings") as update:

        def show(done: int, total: int) -> None:
            if total > _QUIET_ROWS:
                update(done, total)

        result = ptspice.readout(file, design, **approach, progress=show)
    finish(result, as_json, out, result.passed)
