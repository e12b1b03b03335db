"""The reproduce command."""

from pathlib import Path

import click

import ptspice
from ptspice.cli.options import check_out, finish, jobs_option, output_options, start_ngspice
from ptspice.cli.progress import progress


@click.command()
@jobs_option
@output_options
def reproduce(jobs: int | None, as_json: bool, out: Path | None) -> None:
    """Work out the paper's figures and test its claims.

    Prints each numeric claim with our value. --out saves the HTML report, with ngspice's points laid over the theory,
    and the figures' data. It exits with 0 even where the paper and ngspice differ.
    """
    start_ngspice()
    check_out(out)
    with progress("figures") as report:
        result = ptspice.reproduce(jobs=jobs, progress=report)
    finish(result, as_json, out)
    if not out:
        click.echo("Add --out DIR to save the figures as a report.", err=True)
