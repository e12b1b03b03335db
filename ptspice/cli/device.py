"""The command that lists and characterises transistor models."""

from pathlib import Path

import click

from ptspice.cli.options import PATH, check_out, design_option, finish, load_design, output_options, start_ngspice
from ptspice.errors import InputError


@click.command()
@click.argument("file", metavar="[MODEL_FILE | DESIGN]", required=False, type=PATH)
@click.option("--device", "name", metavar="NAME", help="The part to take from the model file.")
@click.option("--pins", metavar="ORDER", help='The order of a subcircuit\'s pins, like "g s d".')
@click.option("--vds", default="3V", show_default=True, metavar="VOLTS", help="Vds for comparing with a datasheet.")
@click.option("--list", "listing", is_flag=True, help="Only list the file's parts.")
@design_option
@output_options
def device(
    file: Path | None,
    name: str | None,
    pins: str | None,
    vds: str,
    listing: bool,
    design_file: Path | None,
    settings: tuple[str, ...],
    as_json: bool,
    out: Path | None,
) -> None:
    """List the parts in a model file, or characterise one.

    Gives Vgs and gm at the design's bias, the capacitances and the least I_tail that starts, and warns of what is
    implausible. A file of several parts is listed unless --device names one. --out saves the model as ngspice gets it.
    """
    if not listing:
        start_ngspice()
    from ptspice.api import device as report
    from ptspice.circuit.translate.files import open_library
    from ptspice.circuit.translate.parts import list_parts, main_parts
    from ptspice.design.choices import BUILT_IN_MODELS
    from ptspice.files.stored import to_json, write_file

    if file and file.suffix.lower() == ".toml":
        if design_file:
            raise InputError("Two design files were given. Give one, with or without --design.")
        file, design_file = None, file
    design = load_design(design_file, settings)
    if file:
        # The design's own device, pins and corner belong to its own model.
        kept = load_design(None, settings)
        gain = BUILT_IN_MODELS.get(str(file).lower(), design.gain)
        design = design.replace(model=file, gain=gain, device=kept.device, pins=kept.pins, corner=kept.corner)
    design = design.replace(device=name or design.device, pins=pins or design.pins)
    check_out(out)
    if design.model not in BUILT_IN_MODELS and (listing or design.device is None):
        path = Path(design.model)
        parts = list_parts(open_library(path))
        if listing or len(main_parts(parts)) > 1:
            listed = to_json(report.parts_dict(path, parts))
            click.echo(listed.rstrip() if as_json else report.parts_text(path, parts))
            if out:
                write_file(out / "result.json", listed)
            return
    elif listing:
        raise InputError(f"--list needs a model file. The built-in models are {', '.join(BUILT_IN_MODELS)}.")
    finish(report.device(design, vds=vds), as_json, out)
