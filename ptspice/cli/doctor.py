"""The doctor command."""

import click

from ptspice.cli.options import json_option, start_ngspice
from ptspice.version import __version__


@click.command()
@json_option
def doctor(as_json: bool) -> None:
    """Check that ngspice is installed and gives right answers."""
    start_ngspice()
    from dataclasses import asdict

    from ptspice.compare.health import examine
    from ptspice.files.stored import to_json
    from ptspice.report.tables import Grid

    findings = examine()
    passed = all(finding.ok for finding in findings if finding.required)
    if as_json:
        click.echo(to_json({"passed": passed, "findings": [asdict(finding) for finding in findings]}), nl=False)
    else:
        rows = [["ok" if f.ok else "FAIL" if f.required else "note", f.name, f.detail] for f in findings]
        click.echo(Grid(["", "", ""], [["ok", "ptspice", f"version {__version__}"], *rows]))
    if not passed:
        raise click.exceptions.Exit(3)
