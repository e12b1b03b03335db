"""The range command."""

from pathlib import Path

import click

import ptspice
from ptspice.cli.options import (
    design_argument,
    finish,
    load_design,
    output_options,
    split_assignment,
    start_ngspice,
    vary_option,
)


@click.command("range")
@design_argument
@vary_option
@output_options
def sensing_range(
    design_file: Path | None, settings: tuple[str, ...], vary: tuple[str, ...], as_json: bool, out: Path | None
) -> None:
    """Find how far away each R2 can be read.

    Prints the distance at which k falls to κ_EP for each R2, and the range of R2 that each distance allows. --vary
    takes R2 and distance, which default to the [spec], or else to the design's own. The coils come from [coil].
    """
    start_ngspice()
    axes = [split_assignment(text, "--vary", "R2=230,380") for text in vary]
    finish(ptspice.sensing_range(load_design(design_file, settings), axes), as_json, out)
