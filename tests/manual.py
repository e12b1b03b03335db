"""The manual's code blocks: running them, and whether a page shows what they print.

| Block | What is done with it |
|---|---|
| `sh`, `python` | Run in order, in a folder with a copy of `examples`. A `cd` carries over to the next block. |
| `toml` | Loaded as a design. One that begins with `# NAME.toml` must be the same as that file. |
| `text` | Compared with the output of the last block that ran: any run of its words, with `...` for those left out. |
| `console` | Nothing. It is for what cannot run here, such as installing or a server. |

A command that must fail ends its block, with a comment such as `# exits with 1`.
"""

import contextlib
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

from ptspice.cli.main import commands

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.S | re.M)
_WORD = re.compile(r"\.\.\.|[+-]?\d+(?:\.\d+)?%?|[^\s\d.+-]+|\S")
_NUMBER = re.compile(r"[+-]?\d+(?:\.\d+)?%?")
_PLAIN_COMMAND = re.compile(r"^(ptspice [^\n<>|&;$*?~`\\()]*\n|python \S+\.py\n)", re.M)


class Terminal:
    """Where a reader of the manual types its commands.

    Python and plain `ptspice` commands run in this process, so that they share its imports and its ngspice workers.
    Everything else, such as a command with a redirection, goes to bash.
    """

    def __init__(self, folder):
        self.folder, self._last_folder = folder, folder / ".last-folder"
        self._last_folder.write_text(str(folder))
        shutil.copytree(ROOT / "examples", folder / "examples")

    def run(self, kind, code):
        """Return what a `sh` or `python` block prints. It must exit with 0, unless its last line says otherwise."""
        if kind == "python":
            with self._in_this_process() as printed:
                names = {"__name__": "__main__"}
                exec(code, names)
                for test in [names[name] for name in names if name.startswith("test_")]:
                    test()
            return printed.getvalue()
        output = ""
        for part in filter(None, _PLAIN_COMMAND.split(code)):
            status, printed = self._plain(part) if _PLAIN_COMMAND.fullmatch(part) else self._bash(part)
            expected = re.search(r"# exits with (\d)\n$", part)
            assert status == (int(expected[1]) if expected else 0), f"{part}\n{printed}"
            output += printed
        return output

    def _plain(self, line):
        program, *words = shlex.split(line, comments=True)
        status = 0
        with self._in_this_process() as printed:
            try:
                if program == "python":
                    runpy.run_path(*words, run_name="__main__")
                else:
                    commands(words, prog_name=program)
            except SystemExit as end:
                status = end.code or 0
        return status, printed.getvalue()

    def _bash(self, code):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "LAST_FOLDER": str(self._last_folder)}
        command = ["bash", "-e", "-c", f"""trap 'printf %s "$PWD" > "$LAST_FOLDER"' EXIT\n{code}"""]
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)
        self.folder = Path(self._last_folder.read_text())
        return done.returncode, done.stdout + done.stderr

    @contextlib.contextmanager
    def _in_this_process(self):
        before, printed = Path.cwd(), io.StringIO()
        os.chdir(self.folder)
        try:
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
                yield printed
        finally:
            os.chdir(before)


def shows(page_text, printed):
    """Whether the words of `page_text` come in that order in `printed`, with numbers equal in their firm digits."""
    words, position = _WORD.findall(printed), 0
    for part in page_text.split("..."):
        wanted = _WORD.findall(part)
        starts = range(position, len(words) - len(wanted) + 1)
        position = next(
            (at + len(wanted) for at in starts if all(map(_same, wanted, words[at : at + len(wanted)]))), -1
        )
        if position < 0:
            return False
    return True


def _same(shown, printed):
    if not (_NUMBER.fullmatch(shown) and _NUMBER.fullmatch(printed)) or (shown.isdigit() and len(shown) < 3):
        return shown == printed
    # The last digit follows the build of ngspice, and so does 0.05% of any value.
    one, other = (Decimal(word.rstrip("%")) for word in (shown, printed))
    last_digit = Decimal(1).scaleb(min(one.as_tuple().exponent, other.as_tuple().exponent))
    floor = Decimal("0.05") if shown.endswith("%") else abs(one) / 2000
    return shown.endswith("%") == printed.endswith("%") and abs(one - other) <= max(2 * last_digit, floor)
