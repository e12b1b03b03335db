"""The tune command."""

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


@click.command()
@design_argument
@click.option("--snap", metavar="PARTS", help="Make C1 a real part: E6 to E192, NCD2400M or NCD2400M-shunt.")
@click.option("--buffered", is_flag=True, help="Put the load of the design's [front_end] on the tank.")
@jobs_option
@output_options
def tune(
    design_file: Path | None,
    settings: tuple[str, ...],
    snap: str | None,
    buffered: bool,
    jobs: int | None,
    as_json: bool,
    out: Path | None,
) -> None:
    """Choose I_tail and C1 to meet the design's [spec].

    With a netlist it also chooses each spec.parts.NAME and spec.params.NAME. Theory searches for the least error of the
    reading that spec.read_by names, and cold starts in SPICE decide. Writes tuned.toml; --out adds the JSON, a plot
    with the feasible region, and an HTML report. Exits with 1 if the spec cannot be met, and tuned.toml then holds the
    best design found.
    """
    start_ngspice()
    from ptspice.api.tune import TUNED_FILE
    from ptspice.api.tune import tune as run

    design = load_design(design_file, settings)
    check_out(out or Path())
    result = run(
        design, snap=snap, buffered=buffered, jobs=jobs, on_stage=lambda stage: click.echo(f"{stage}…", err=True)
    )
    finish(result, as_json, out)
    if not out:
        result.save_design(TUNED_FILE)
        click.echo(f"Saved {TUNED_FILE}", err=True)
    if not result.met:
        raise click.exceptions.Exit(1)
