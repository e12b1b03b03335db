"""The measure command."""

from pathlib import Path

import click

from ptspice.cli.options import PATH, check_out, design_option, finish, load_design, output_options, start_ngspice


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "--channel", metavar="NAME", help="A channel, or a difference like CH1-CH2.  [default: the first voltage]"
)
@click.option("--step", metavar="N", help="One run of a stepped simulation, by number or label.  [default: 1]")
@design_option
@output_options
def measure(
    file: Path,
    channel: str | None,
    step: str | None,
    design_file: Path | None,
    settings: tuple[str, ...],
    as_json: bool,
    out: Path | None,
) -> None:
    """Measure an oscilloscope's export or a simulator's raw file.

    Prints the amplitude, frequency, distortion and settling, or exits with 1 and says why FILE holds no steady
    oscillation. With --design or --set it also sets them beside that design's ladder, and reads out R2.
    """
    design = None
    if design_file or settings:
        start_ngspice()
        design = load_design(design_file, settings)
    from ptspice.api.measure import measure as run

    check_out(out)
    result = run(file, channel=channel, step=step, design=design)
    finish(result, as_json, out, result.passed)
