"""The live command."""

from pathlib import Path

import click

from ptspice.cli.options import design_argument, load_design, start_ngspice


@click.command()
@design_argument
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="[default: any free port]")
@click.option("--no-browser", is_flag=True, help="Print the page's address, and do not open it.")
def live(design_file: Path | None, settings: tuple[str, ...], port: int, no_browser: bool) -> None:
    """Tune by hand, with sliders on a local page.

    Theory redraws as a slider moves, and SPICE's points follow when it rests. Only this computer can open the page.
    Press Ctrl-C to stop.
    """
    start_ngspice()
    design = load_design(design_file, settings)
    import threading
    import webbrowser

    from ptspice.live.server import serve

    def announce(address: str) -> None:
        click.echo(f"The page is at {address} until you press Ctrl-C.")
        if not no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    serve(design, port, announce)
