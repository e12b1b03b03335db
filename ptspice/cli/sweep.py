"""The sweep command."""

from pathlib import Path

import click

import ptspice
from ptspice.cli.options import (
    check_out,
    design_argument,
    finish,
    jobs_option,
    load_design,
    output_options,
    split_assignment,
    start_ngspice,
    vary_option,
)
from ptspice.cli.progress import progress
from ptspice.errors import SimulatorError


@click.command()
@design_argument
@vary_option
@click.option("--rungs", metavar="LIST", help="Any of ideal,liouvillian,ode,harmonic_balance,spice.  [default: all]")
@click.option("--cold", is_flag=True, help="Start every transient from the operating point. Much slower.")
@click.option("--path", is_flag=True, help="Move along the first key and back, carrying the state, to show hysteresis.")
@jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--fresh", is_flag=True, help="Run stored points again.")
@output_options
def sweep(
    design_file: Path | None,
    settings: tuple[str, ...],
    vary: tuple[str, ...],
    rungs: str | None,
    cold: bool,
    path: bool,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    as_json: bool,
    out: Path | None,
) -> None:
    """Compute the ladder over a grid of design keys.

    Writes results.csv; --out adds the JSON, a plot and an HTML report. Each point is stored as it finishes, so after an
    interruption the same command does only the remainder. With no --vary, k goes from 0.15 to 0.7.
    """
    if not scheduler:
        start_ngspice()
    design = load_design(design_file, settings)
    check_out(out or Path())
    axes = [split_assignment(text, "--vary", "k=0.15:0.7:12") for text in vary or ["k=0.15:0.7:12"]]
    with progress("points") as report:
        result = ptspice.sweep(
            design,
            axes,
            rungs=rungs,
            cold=cold,
            path=path,
            jobs=jobs,
            scheduler=scheduler,
            fresh=fresh,
            progress=report,
        )
    finish(result, as_json, out)
    if not out:
        from ptspice.files.stored import write_file

        write_file(Path("results.csv"), result.to_csv())
        click.echo("Saved results.csv", err=True)
    if failed := int((result["status"] == "failed").sum()):
        raise SimulatorError(f"{failed} points failed; results.csv has the reasons.")
