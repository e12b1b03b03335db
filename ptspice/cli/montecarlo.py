"""The montecarlo command."""

from pathlib import Path

import click

from ptspice.cli.options import (
    check_out,
    design_argument,
    finish,
    jobs_option,
    load_design,
    output_options,
    start_ngspice,
)
from ptspice.cli.progress import progress


@click.command()
@design_argument
@click.option("--samples", type=int, default=200, show_default=True, metavar="N", help="Boards to draw.")
@click.option("--seed", type=int, default=0, show_default=True, metavar="S", help="One seed gives one answer.")
@click.option("--corners", is_flag=True, help="Also run every combination of the tolerances' ends.")
@click.option("--one-point", is_flag=True, help="Judge at the design's own R2 and k, not over the spec's range.")
@click.option("--cold", is_flag=True, help="Start every run from the operating point. Much slower.")
@click.option("--buffered", is_flag=True, help="Put the load of the design's [front_end] on the tank.")
@jobs_option
@output_options
def montecarlo(
    design_file: Path | None,
    settings: tuple[str, ...],
    samples: int,
    seed: int,
    corners: bool,
    one_point: bool,
    cold: bool,
    buffered: bool,
    jobs: int | None,
    as_json: bool,
    out: Path | None,
) -> None:
    """Find the yield: the share of boards that meet the [spec].

    Boards are drawn from the [spread], run in SPICE, and read as spec.read_by and spec.calibration say.
    A tolerance is ±3σ of a normal distribution, unless
    spread.distribution is uniform. --out saves boards.csv, the JSON, histograms and an HTML report. Exits with 1 only
    if the yield is below spec.min_yield, or if one of the --corners misses the spec.
    """
    start_ngspice()
    from ptspice.api.montecarlo import montecarlo as run

    design = load_design(design_file, settings)
    check_out(out)
    with progress("runs") as report:
        result = run(
            design,
            samples,
            seed,
            corners=corners,
            one_point=one_point,
            cold=cold,
            buffered=buffered,
            jobs=jobs,
            progress=report,
        )
    finish(result, as_json, out, result.passed)
