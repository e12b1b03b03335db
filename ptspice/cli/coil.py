"""The coil command."""

from pathlib import Path

import click

import ptspice
from ptspice.cli.options import PATH, check_out, finish, output_options


@click.command()
@click.argument("file", type=PATH)
@click.option("--at", metavar="FREQUENCY", help="Where to take Q: the tank's resonance, like 6.78MHz.")
@output_options
def coil(file: Path, at: str | None, as_json: bool, out: Path | None) -> None:
    """Fit L, Cp and Q to a network analyser's file.

    FILE is a Touchstone file. Port 1 is the reader's coil. A second port is the sensor's, and also gives k. Prints the
    lines to paste into a design file. Exits with 1 if the measurement is not that of a coil or a pair of coils.
    """
    check_out(out)
    result = ptspice.coil(file, at=at)
    finish(result, as_json, out, result.passed)
