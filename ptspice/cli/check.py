"""The check command."""

from pathlib import Path

import click

import ptspice
from ptspice.cli.options import (
    PATH,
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


@click.command()
@design_argument
@click.option("--baseline", type=PATH, metavar="FILE", help="Compare SPICE with this file too.")
@click.option("--update", is_flag=True, help="Write the baseline instead.")
@vary_option
@click.option("--point", "points", multiple=True, metavar="KEY=VALUE,...", help="One operating point. Repeatable.")
@click.option("--junit", type=PATH, metavar="FILE", help="Write JUnit XML.")
@jobs_option
@output_options
def check(
    design_file: Path | None,
    settings: tuple[str, ...],
    baseline: Path | None,
    update: bool,
    vary: tuple[str, ...],
    points: tuple[str, ...],
    junit: Path | None,
    jobs: int | None,
    as_json: bool,
    out: Path | None,
) -> None:
    """Regression-test a design against theory and a stored baseline.

    Every point starts cold. With no --vary and no --point, the points are those that the baseline holds.
    """
    start_ngspice()
    import re

    from ptspice.files.stored import write_file

    design = load_design(design_file, settings)
    check_out(out)
    axes = [split_assignment(text, "--vary", "k=0.3,0.5") for text in vary]
    # Only a comma that a key follows separates, so a decimal comma is safe.
    listed = [
        dict(split_assignment(part, "--point", "k=0.3,R2=380") for part in re.split(r"[,;](?=\s*[\w.]+\s*=)", text))
        for text in points
    ]
    with progress("points") as report:
        result = ptspice.check(design, baseline, vary=axes, points=listed, update=update, jobs=jobs, progress=report)
    if junit:
        write_file(junit, result.to_junit())
    finish(result, as_json, out, result.passed)
