"""The `ptspice` commands, in the order of --help. Nothing heavy is imported until one runs, so that --help is instant.

A command's `options` go to the function of the same name as they are.
"""

import atexit
import gc
import io
import os
import re
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

import ptspice
from ptspice.cli.options import (
    DESIGN_OPTION,
    FILE,
    JSON,
    PATH,
    Command,
    Invocation,
    jobs_option,
    load_design,
    progress,
    split_assignment,
    start_ngspice,
    vary_option,
)
from ptspice.errors import InputError, PtspiceError, SimulatorError
from ptspice.files.stored import to_json, write_file
from ptspice.version import __version__

_QUIET_ROWS = 200  # a shorter table is read with no progress shown
_COUPLINGS = "k=0.15:0.7:12"


class _Commands(click.Group):
    command_class = Command

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        """Turn our errors into a message and an exit code."""
        try:
            return super().invoke(ctx)
        except PtspiceError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 3)
        except BrokenPipeError:
            _abandon_stdout()
            ctx.exit(141)  # as a shell reports a closed pipe, and not the 1 of a failed check
        except OSError as error:
            _abandon_stdout()
            click.echo(f"Error: {error}. Free some space, or write somewhere else.", err=True)
            ctx.exit(2)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)


def _abandon_stdout() -> None:
    """Or Python fails again as it flushes at exit."""
    sys.stdout = io.StringIO()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="ptspice")
def commands() -> None:
    """Simulate a PT-symmetric wireless resistive sensor in ngspice, and compare it with theory.

    With no design file, a command runs on the paper's prototype. Exit codes: 0 passed, 1 a check or spec not met,
    2 bad input, 3 ngspice missing or failed.
    """


@commands.command()
def verify(run: Invocation) -> None:
    """Start the circuit cold in ngspice and check it against theory.

    Prints the ladder, from the paper's ideal law down to SPICE, and what to change. --out saves the deck, the
    waveforms, the JSON, a plot and an HTML report.
    """
    run.finish(ptspice.verify(run.design()))


@commands.command(simulates=False)
def modes(run: Invocation) -> None:
    """List the linear modes and the exceptional point.

    These are the paper's, on the nominal parts, without parasitics or coil loss. ngspice is not needed.
    """
    run.finish(ptspice.modes(run.design()))


@commands.command()
def netlist(run: Invocation) -> None:
    """Print a deck that plain ngspice runs to steady state."""
    deck = ptspice.netlist(run.design())
    run.show(deck, {"deck": deck})
    if run.out:
        write_file(run.out / "deck.cir", deck)


@commands.command(simulates=False, saves_here=True)
@vary_option
@click.option("--rungs", metavar="LIST", help="Any of ideal,liouvillian,ode,harmonic_balance,spice.  [default: all]")
@click.option("--cold", is_flag=True, help="Start every transient from the operating point. Much slower.")
@click.option("--path", is_flag=True, help="Move along the first key and back, carrying the state, to show hysteresis.")
@jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--fresh", is_flag=True, help="Run stored points again.")
def sweep(run: Invocation, **options: Any) -> None:
    """Compute the ladder over a grid of design keys.

    Writes results.csv; --out adds the JSON, a plot and an HTML report. Each point is stored as it finishes, so after an
    interruption the same command does only the remainder. With no --vary, k goes from 0.15 to 0.7.
    """
    if not options["scheduler"]:
        start_ngspice()
    axes = [split_assignment(text, "--vary", _COUPLINGS) for text in run.vary or [_COUPLINGS]]
    with progress("points") as report:
        result = ptspice.sweep(run.design(), axes, **options, progress=report)
    run.finish(result, {"results.csv": lambda path: write_file(path, result.to_csv())})
    if failed := int((result["status"] == "failed").sum()):
        raise SimulatorError(f"{failed} points failed; results.csv has the reasons.")


@commands.command("map")
@click.option(
    "--vary", multiple=True, metavar="KEY[=VALUES]", help="A key, with values as for sweep or without. Once or twice."
)
@jobs_option
def mode_map(run: Invocation, **options: Any) -> None:
    """Map the modes: which are stable, and which a cold start or an arriving sensor takes.

    With no --vary, the map is over k and R2. SPICE checks each boundary, and the exit code is 1 if it differs.
    """
    keys = [split_assignment(text, "--vary", _COUPLINGS) if "=" in text else text for text in run.vary]
    run.finish(ptspice.mode_map(run.design(), keys, **options))


@commands.command()
@click.option("--baseline", type=PATH, metavar="FILE", help="Compare SPICE with this file too.")
@click.option("--update", is_flag=True, help="Write the baseline instead.")
@vary_option
@click.option("--point", "points", multiple=True, metavar="KEY=VALUE,...", help="One operating point. Repeatable.")
@click.option("--junit", type=PATH, metavar="FILE", help="Write JUnit XML.")
@jobs_option
def check(run: Invocation, points: tuple[str, ...], junit: Path | None, **options: Any) -> None:
    """Regression-test a design against theory and a stored baseline.

    Every point starts cold. With no --vary and no --point, the points are those that the baseline holds.
    """
    axes = [split_assignment(text, "--vary", "k=0.3,0.5") for text in run.vary]
    # Only a comma that a key follows separates, so a decimal comma is safe.
    listed = [
        dict(split_assignment(part, "--point", "k=0.3,R2=380") for part in re.split(r"[,;](?=\s*[\w.]+\s*=)", text))
        for text in points
    ]
    with progress("points") as report:
        result = ptspice.check(run.design(), vary=axes, points=listed, **options, progress=report)
    if junit:
        write_file(junit, result.to_junit())
    run.finish(result)


@commands.command(saves_here=True)
@click.option("--snap", metavar="PARTS", help="Make C1 a real part: E6 to E192, NCD2400M or NCD2400M-shunt.")
@click.option("--buffered", is_flag=True, help="Put the load of the design's [front_end] on the tank.")
@jobs_option
def tune(run: Invocation, **options: Any) -> None:
    """Choose I_tail and C1 to meet the design's [spec].

    With a netlist it also chooses each spec.parts.NAME and spec.params.NAME. Theory searches for the least error of the
    reading that spec.read_by names, and cold starts in SPICE decide. Writes tuned.toml; --out adds the JSON, a plot
    with the feasible region, and an HTML report. Exits with 1 if the spec cannot be met, and tuned.toml then holds the
    best design found.
    """
    from ptspice.api.tune import TUNED_FILE

    result = ptspice.tune(run.design(), **options, on_stage=lambda stage: click.echo(f"{stage}…", err=True))
    run.finish(result, {TUNED_FILE: result.save_design})


@commands.command(outputs=())
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="[default: any free port]")
@click.option("--no-browser", is_flag=True, help="Print the page's address, and do not open it.")
def live(run: Invocation, port: int, no_browser: bool) -> None:
    """Tune by hand, with sliders on a local page.

    Theory redraws as a slider moves, and SPICE's points follow when it rests. Only this computer can open the page.
    Press Ctrl-C to stop.
    """
    import threading
    import webbrowser

    from ptspice.live.server import serve

    def announce(address: str) -> None:
        click.echo(f"The page is at {address} until you press Ctrl-C.")
        if not no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    serve(run.design(), port, announce)


@commands.command()
@click.option("--samples", type=int, default=200, show_default=True, metavar="N", help="Boards to draw.")
@click.option("--seed", type=int, default=0, show_default=True, metavar="S", help="One seed gives one answer.")
@click.option("--corners", is_flag=True, help="Also run every combination of the tolerances' ends.")
@click.option("--one-point", is_flag=True, help="Judge at the design's own R2 and k, not over the spec's range.")
@click.option("--cold", is_flag=True, help="Start every run from the operating point. Much slower.")
@click.option("--buffered", is_flag=True, help="Put the load of the design's [front_end] on the tank.")
@jobs_option
def montecarlo(run: Invocation, **options: Any) -> None:
    """Find the yield: the share of boards that meet the [spec].

    Boards are drawn from the [spread], run in SPICE, and read as spec.read_by and spec.calibration say.
    A tolerance is ±3σ of a normal distribution, unless spread.distribution is uniform. --out saves boards.csv, the
    JSON, histograms and an HTML report. Exits with 1 only if the yield is below spec.min_yield, or if one of the
    --corners misses the spec.
    """
    with progress("runs") as report:
        result = ptspice.montecarlo(run.design(), **options, progress=report)
    run.finish(result)


@commands.command("range")
@vary_option
def sensing_range(run: Invocation) -> None:
    """Find how far away each R2 can be read.

    Prints the distance at which k falls to κ_EP for each R2, and the range of R2 that each distance allows. --vary
    takes R2 and distance, which default to the [spec], or else to the design's own. The coils come from [coil].
    """
    axes = [split_assignment(text, "--vary", "R2=230,380") for text in run.vary]
    run.finish(ptspice.sensing_range(run.design(), axes))


@commands.command(inputs=(FILE, *DESIGN_OPTION))
@click.option("--method", default="harmonic-balance", show_default=True, metavar="NAME", help="Or: paper.")
@click.option("--log", is_flag=True, help="R2 changes from row to row. C2 is the design's.")
@click.option("--fixed-k", is_flag=True, help="A log at one coupling throughout, which gives C2.")
@click.option(
    "--calibrate", type=int, default=0, metavar="N", help="A log whose first N rows have one R2, and give C2."
)
@click.option("--fixed-c2", is_flag=True, help="Take C2 from the design even with several readings.")
@click.option("--buffered", is_flag=True, help="Allow for the load of the design's [front_end] on the tank.")
def readout(run: Invocation, file: Path, **options: Any) -> None:
    """Recover R2, k and temperature from readings.

    FILE is a table with the columns amplitude and frequency. Its rows are one sensor at several couplings, or one for
    each name in a sensor column. One reading takes C2 from the design, and two or more also give C2. Readings that fit
    two sensors or none, or that do not fix R2, give no number and exit with 1. --out saves every row as CSV.

    The table may also have the other mode (amplitude2, frequency2), raw values (code, count), and a column for any key
    of [drift] that was measured, such as temperature.
    """
    with progress("readings", quiet_total=_QUIET_ROWS) as report:
        result = ptspice.readout(file, run.design(), **options, progress=report)
    run.finish(result)


@commands.command(inputs=(FILE, *DESIGN_OPTION), saves_here=True)
@click.option("--reference", is_flag=True, help="The readings are of a reference sensor: calibrate the reader alone.")
def calibrate(run: Invocation, file: Path, **options: Any) -> None:
    """Fit a built board to its readings of known resistors.

    FILE is a table with the columns R2, amplitude and frequency. Take three resistors that span the range, each at
    three distances, which need not be known. calibrated.toml goes in the working folder, or in --out: give it to
    readout or firmware as the design. With a column board, each board gets a folder of its own.

    Exits with 1 if more readings are needed, or if no board fits them.
    """
    result = ptspice.calibrate(file, run.design(), **options)
    run.finish(result, {str(path): board.save_design for path, board in result._design_files().items()})


@commands.command(saves_here=True)
@click.option("--buffered", is_flag=True, help="Allow for the load of the design's [front_end] on the tank.")
@click.option("--samples", type=int, default=100, show_default=True, help="Random points at which to check the header.")
def firmware(run: Invocation, **options: Any) -> None:
    """Write the readout as a C header for a microcontroller.

    ptspice_readout.h gives R2 from an amplitude and a frequency, over the range in the design's [spec]. It serves every
    board of the design, and board.bin holds this one's calibration. Both go in the working folder, or in --out. Exits
    with 1 if the header is not within 0.2% of readout.
    """
    from ptspice.embedded.header import HEADER_FILE
    from ptspice.embedded.record import RECORD_FILE

    result = ptspice.firmware(run.design(), **options)
    run.finish(result, {HEADER_FILE: result.save_header, RECORD_FILE: result.save_record})


@commands.command()
@click.option("--to", metavar="R2", help="R2 after the step.  [default: 477/302 times R2]")
@click.option("--bare", is_flag=True, help="Leave out the front end, which takes most of the time.")
def step(run: Invocation, **options: Any) -> None:
    """Step R2, and follow it through the front end.

    The step starts from the design's R2, or from the paper's 302 Ω if none is set. Prints how fast the oscillator and
    the detector settle, what the ADC and counter read, and what each part of the front end costs in R2.
    """
    run.finish(ptspice.step(run.design(), **options))


@commands.command(inputs=(FILE, *DESIGN_OPTION), simulates=False)
@click.option(
    "--channel", metavar="NAME", help="A channel, or a difference like CH1-CH2.  [default: the first voltage]"
)
@click.option("--step", metavar="N", help="One run of a stepped simulation, by number or label.  [default: 1]")
def measure(run: Invocation, file: Path, **options: Any) -> None:
    """Measure an oscilloscope's export or a simulator's raw file.

    Prints the amplitude, frequency, distortion and settling, or exits with 1 and says why FILE holds no steady
    oscillation. With --design or --set it also sets them beside that design's ladder, and reads out R2.
    """
    if run.design_file or run.settings:
        start_ngspice()
        options["design"] = run.design()
    run.finish(ptspice.measure(file, **options))


@commands.command(inputs=())
@jobs_option
def reproduce(run: Invocation, **options: Any) -> None:
    """Work out the paper's figures and test its claims.

    Prints each numeric claim with our value. --out saves the HTML report, with ngspice's points laid over the theory,
    and the figures' data. It exits with 0 even where the paper and ngspice differ.
    """
    with progress("figures") as report:
        result = ptspice.reproduce(**options, progress=report)
    run.finish(result)
    if not run.out:
        click.echo("Add --out DIR to save the figures as a report.", err=True)


@commands.command(inputs=(FILE,), simulates=False)
@click.option("--at", metavar="FREQUENCY", help="Where to take Q: the tank's resonance, like 6.78MHz.")
def coil(run: Invocation, file: Path, **options: Any) -> None:
    """Fit L, Cp and Q to a network analyser's file.

    FILE is a Touchstone file. Port 1 is the reader's coil. A second port is the sensor's, and also gives k. Prints the
    lines to paste into a design file. Exits with 1 if the measurement is not that of a coil or a pair of coils.
    """
    run.finish(ptspice.coil(file, **options))


@commands.command(inputs=DESIGN_OPTION, simulates=False)
@click.argument("file", metavar="[MODEL_FILE | DESIGN]", required=False, type=PATH)
@click.option("--device", "name", metavar="NAME", help="The part to take from the model file.")
@click.option("--pins", metavar="ORDER", help='The order of a subcircuit\'s pins, like "g s d".')
@click.option("--vds", default="3V", show_default=True, metavar="VOLTS", help="Vds for comparing with a datasheet.")
@click.option("--list", "listing", is_flag=True, help="Only list the file's parts.")
def device(run: Invocation, file: Path | None, name: str | None, pins: str | None, vds: str, listing: bool) -> None:
    """List the parts in a model file, or characterise one.

    Gives Vgs and gm at the design's bias, the capacitances and the least I_tail that starts, and warns of what is
    implausible. A file of several parts is listed unless --device names one. --out saves the model as ngspice gets it.
    """
    if not listing:
        start_ngspice()
    from ptspice.api.device import parts_dict, parts_text
    from ptspice.circuit.translate.files import open_library
    from ptspice.circuit.translate.parts import list_parts, main_parts
    from ptspice.design.choices import BUILT_IN_MODELS

    if file and file.suffix.lower() == ".toml":
        if run.design_file:
            raise InputError("Two design files were given. Give one, with or without --design.")
        file, run.design_file = None, file
    design = run.design()
    if file:
        # The design's own device, pins and corner belong to its own model.
        kept = load_design(None, run.settings)
        gain = BUILT_IN_MODELS.get(str(file).lower(), design.gain)
        design = design.replace(model=file, gain=gain, device=kept.device, pins=kept.pins, corner=kept.corner)
    design = design.replace(device=name or design.device, pins=pins or design.pins)
    if design.model not in BUILT_IN_MODELS and (listing or design.device is None):
        path = Path(design.model)
        parts = list_parts(open_library(path))
        if listing or len(main_parts(parts)) > 1:
            run.show(parts_text(path, parts), parts_dict(path, parts))
            if run.out:
                write_file(run.out / "result.json", to_json(parts_dict(path, parts)))
            return
    elif listing:
        raise InputError(f"--list needs a model file. The built-in models are {', '.join(BUILT_IN_MODELS)}.")
    run.finish(ptspice.device(design, vds=vds))


@commands.command(inputs=(), outputs=(JSON,))
def doctor(run: Invocation) -> None:
    """Check that ngspice is installed and gives right answers."""
    from ptspice.compare.health import examine
    from ptspice.report.tables import Grid

    findings = examine()
    passed = all(finding.ok for finding in findings if finding.required)
    rows = [["ok" if f.ok else "FAIL" if f.required else "note", f.name, f.detail] for f in findings]
    table = Grid(["", "", ""], [["ok", "ptspice", f"version {__version__}"], *rows])
    run.show(str(table), {"passed": passed, "findings": [asdict(finding) for finding in findings]})
    if not passed:
        raise click.exceptions.Exit(3)


def speed_up_python() -> None:
    """Call this before NumPy is imported."""
    # The matrices here are small, and starting a BLAS thread pool costs more than it ever saves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # and the last collection, at exit, would only cost time


def main() -> None:
    speed_up_python()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Ω and µ must not crash a terminal that lacks them
    commands(prog_name="ptspice")
