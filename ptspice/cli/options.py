"""What the commands share: their common arguments, their progress, and how a result leaves the program."""

import contextlib
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ptspice.errors import InputError
from ptspice.files.stored import check_writable, to_json

if TYPE_CHECKING:
    from ptspice.api.result import Result
    from ptspice.circuit.design import Design

_LOG_SECONDS = 30.0

PATH = click.Path(path_type=Path)
FILE = click.Argument(["file"], type=PATH)
_SET = click.Option(
    ["--set", "settings"], multiple=True, metavar="KEY=VALUE", help="Change a design key, like C1=208p. Repeatable."
)
_DESIGN = click.Option(["--design", "design_file"], type=PATH, metavar="FILE", help="The reader's design file.")
DESIGN_OPTION = _DESIGN, _SET
DESIGN_ARGUMENT = click.Argument(["design_file"], metavar="[DESIGN]", required=False, type=PATH), _SET
JSON = click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON object, in SI base units.")
OUT = click.Option(["--out"], type=PATH, metavar="DIR", help="Save the result's files in this folder.")
jobs_option = click.option(
    "--jobs", "-j", type=click.IntRange(1, 1024), metavar="N", help="Workers to use.  [default: one a core]"
)
vary_option = click.option(
    "--vary",
    multiple=True,
    metavar="KEY=VALUES",
    help="A key's values: START:STOP:COUNT, START:STOP:COUNT:log, or a list like 230,380. Repeat for a grid.",
)


@dataclass
class Invocation:
    """The common arguments of one run of a command."""

    design_file: Path | None = None
    settings: Sequence[str] = ()
    vary: Sequence[str] = ()
    as_json: bool = False
    out: Path | None = None

    def design(self) -> "Design":
        return load_design(self.design_file, self.settings, self.vary)

    def show(self, text: str, values: Mapping[str, Any]) -> None:
        click.echo((to_json(values) if self.as_json else text).rstrip())

    def finish(self, result: "Result", saved_here: Mapping[str, Callable[[Path], object]] | None = None) -> None:
        """Print and save a result, and exit with 1 if it has not passed. `saved_here` is saved if there is no --out."""
        click.echo(result.to_json().rstrip() if self.as_json else str(result))
        if self.out:
            click.echo(f"Saved in {self.out}: {', '.join(path.name for path in result.save(self.out))}", err=True)
        elif saved_here:
            for name, save in saved_here.items():
                save(Path(name))
                click.echo(f"Saved {name}", err=True)
        if not getattr(result, "passed", True):
            raise click.exceptions.Exit(1)


class Command(click.Command):
    """It has `inputs` and `outputs` around its own options. Its function gets the common ones as an `Invocation`."""

    def __init__(
        self,
        *,
        inputs: Sequence[click.Parameter] = DESIGN_ARGUMENT,
        outputs: Sequence[click.Parameter] = (JSON, OUT),
        simulates: bool = True,
        saves_here: bool = False,
        **attributes: Any,
    ) -> None:
        super().__init__(**attributes)
        self.params = [*inputs, *self.params, *outputs]
        self._simulates, self._saves_here = simulates, saves_here

    def invoke(self, ctx: click.Context) -> Any:
        run = Invocation(**{field.name: ctx.params.pop(field.name, field.default) for field in fields(Invocation)})
        if self._simulates:
            start_ngspice()
        if run.out or self._saves_here:  # so that a folder that cannot be written does not waste long work
            check_writable(run.out or Path())
        ctx.params["run"] = run
        return super().invoke(ctx)


def start_ngspice() -> None:
    """Call this before any heavy import, so that ngspice loads meanwhile."""
    from ptspice.spice.worker import warm_up

    warm_up("ptspice.solve.preload")


def split_assignment(text: str, flag: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or not value.strip():
        raise InputError(f"{flag} {text} needs a key and a value, like {flag} {example}.")
    return key.strip(), value.strip().strip("\"'")


def load_design(design_file: Path | None, settings: Sequence[str], vary: Sequence[str] = ()) -> "Design":
    from ptspice.circuit.design import Design
    from ptspice.circuit.translate.recognise import is_netlist
    from ptspice.files.design_file import read_design

    if design_file and "=" in design_file.name and not design_file.exists():
        raise InputError(f"There is no design file {design_file}. To change a key, write --set {design_file}.")
    pairs = (split_assignment(setting, "--set", "R2=380") for setting in settings)
    changes = {Design.canonical_key(key): value for key, value in pairs}

    def load(keys: dict[str, str]) -> Design:
        return read_design(Design, design_file, is_netlist, **keys) if design_file else Design().replace(**keys)

    try:
        return load(changes)
    except InputError:
        # A key that adds a netlist's sensor need not be set as well as varied.
        axes = (re.match(r"\s*(L2|C2|R2|k|distance)\s*=([^:;]*(?=[:;])|[^,]*)", text, re.IGNORECASE) for text in vary)
        if not (first_values := {axis[1]: axis[2] for axis in axes if axis and axis[1] not in changes}):
            raise
        return load(first_values | changes)


@contextlib.contextmanager
def progress(noun: str, quiet_total: int = 0) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with the number done and the total. It shows nothing up to a total of `quiet_total`.

    It draws a bar on a terminal. Elsewhere it logs every tenth of the work, and at least every half minute.
    """
    if sys.stderr.isatty():
        from tqdm import tqdm

        def draw(done: int, total: int) -> None:
            if total > quiet_total:
                bar.total = total
                bar.update(done - bar.n)

        with tqdm(unit=f" {noun}", leave=False, dynamic_ncols=True) as bar:
            yield draw
        return
    began = logged_at = time.monotonic()
    logged_tenth = 0

    def log(done: int, total: int) -> None:
        nonlocal logged_tenth, logged_at
        now = time.monotonic()
        if total > quiet_total and (10 * done // total != logged_tenth or now - logged_at > _LOG_SECONDS):
            click.echo(f"{done}/{total} {noun}, {now - began:.1f} s", err=True)
            logged_tenth, logged_at = 10 * done // total, now

    yield log
