"""The firmware command."""

from pathlib import Path

import click

import ptspice
from ptspice.cli.options import check_out, design_argument, finish, load_design, output_options, start_ngspice


@click.command()
@design_argument
@click.option("--buffered", is_flag=True, help="Allow for the load of the design's [front_end] on the tank.")
@click.option("--samples", type=int, default=100, show_default=True, help="Random points at which to check the header.")
@output_options
def firmware(
    design_file: Path | None, settings: tuple[str, ...], buffered: bool, samples: int, as_json: bool, out: Path | None
) -> None:
    """Write the readout as a C header for a microcontroller.

    ptspice_readout.h gives R2 from an amplitude and a frequency, over the range in the design's [spec]. It goes in the
    working folder, or in --out. Exits with 1 if it is not within 0.2% of readout.
    """
    start_ngspice()
    from ptspice.embedded.header import HEADER_FILE

    design = load_design(design_file, settings)
    check_out(out or Path())
    result = ptspice.firmware(design, buffered=buffered, samples=samples)
    if not out:
        result.save_header(HEADER_FILE)
        click.echo(f"Saved {HEADER_FILE}", err=True)
    finish(result, as_json, out, result.passed)
