"""The commands for one operating point: verify, modes and netlist."""

from pathlib import Path

import click

import ptspice
from ptspice.cli.options import check_out, design_argument, finish, load_design, output_options, start_ngspice


@click.command()
@design_argument
@output_options
def verify(design_file: Path | None, settings: tuple[str, ...], as_json: bool, out: Path | None) -> None:
    """Start the circuit cold in ngspice and check it against theory.

    Prints the ladder, from the paper's ideal law down to SPICE, and what to change. --out saves the deck, the
    waveforms, the JSON, a plot and an HTML report.
    """
    start_ngspice()
    design = load_design(design_file, settings)
    check_out(out)
    result = ptspice.verify(design)
    finish(result, as_json, out, result.passed)


@click.command()
@design_argument
@output_options
def modes(design_file: Path | None, settings: tuple[str, ...], as_json: bool, out: Path | None) -> None:
    """List the linear modes and the exceptional point.

    These are the paper's, on the nominal parts, without parasitics or coil loss. ngspice is not needed.
    """
    finish(ptspice.modes(load_design(design_file, settings)), as_json, out)


@click.command()
@design_argument
@output_options
def netlist(design_file: Path | None, settings: tuple[str, ...], as_json: bool, out: Path | None) -> None:
    """Print a deck that plain ngspice runs to steady state."""
    start_ngspice()
    from ptspice.files.stored import to_json, write_file

    deck = ptspice.netlist(load_design(design_file, settings))
    click.echo(to_json({"deck": deck}) if as_json else deck, nl=False)
    if out:
        write_file(out / "deck.cir", deck)
