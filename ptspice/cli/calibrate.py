"""The calibrate command."""

from pathlib import Path

import click

import ptspice
from ptspice.cli.options import PATH, check_out, design_option, finish, load_design, output_options, start_ngspice


@click.command()
@click.argument("file", type=PATH)
@design_option
@click.option("--reference", is_flag=True, help="The readings are of a reference sensor: calibrate the reader alone.")
@output_options
def calibrate(
    file: Path, design_file: Path | None, settings: tuple[str, ...], reference: bool, as_json: bool, out: Path | None
) -> None:
    """Fit a built board to its readings of known resistors.

    FILE is a table with the columns R2, amplitude and frequency. Take three resistors that span the range, each at
    three distances, which need not be known. calibrated.toml goes in the working folder, or in --out: give it to
    readout or firmware as the design. Exits with 1 if more readings are needed, or if no board fits them.
    """
    start_ngspice()
    from ptspice.api.calibrate import CALIBRATED_FILE

    design = load_design(design_file, settings)
    check_out(out or Path())
    result = ptspice.calibrate(file, design, reference=reference)
    if result.design.calibration and not out:
        result.save_design(CALIBRATED_FILE)
        click.echo(f"Saved {CALIBRATED_FILE}", err=True)
    finish(result, as_json, out, result.passed)
