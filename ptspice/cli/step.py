"""The step command."""

from pathlib import Path

import click

from ptspice.cli.options import check_out, design_argument, finish, load_design, output_options, start_ngspice


@click.command()
@design_argument
@click.option("--to", metavar="R2", help="R2 after the step.  [default: 477/302 times R2]")
@click.option("--bare", is_flag=True, help="Leave out the front end, which takes most of the time.")
@output_options
def step(
    design_file: Path | None, settings: tuple[str, ...], to: str | None, bare: bool, as_json: bool, out: Path | None
) -> None:
    """Step R2, and follow it through the front end.

    The step starts from the design's R2, or from the paper's 302 Ω if none is set. Prints how fast the oscillator and
    the detector settle, what the ADC and counter read, and what each part of the front end costs in R2.
    """
    start_ngspice()
    from ptspice.api.step import step as run

    design = load_design(design_file, settings)
    check_out(out)
    result = run(design, to, bare=bare)
    finish(result, as_json, out, result.passed)
