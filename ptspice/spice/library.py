"""Finding ngspice's shared library, which PySpice looks for under a name that Debian does not install."""

import ctypes
import ctypes.util
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from ptspice.errors import SimulatorMissingError

PATH_VARIABLE = "NGSPICE_LIBRARY_PATH"
HOW_TO_INSTALL = (
    "Install it with `sudo apt-get install ngspice libngspice0` (Debian, Ubuntu), `brew install libngspice` (macOS) "
    f"or `conda install -c conda-forge ngspice-lib`, or set {PATH_VARIABLE} to the library's file."
)


def find_library() -> str:
    """Return a path or name that loads. It is probed with ctypes, because PySpice cannot try twice."""
    chosen = os.environ.get(PATH_VARIABLE)
    problems = []
    for candidate in [chosen] if chosen else _candidates():
        try:
            _ = ctypes.CDLL(candidate).ngSpice_Init
        except (OSError, AttributeError) as error:
            if chosen or _is_present(candidate, str(error)):
                problems.append(str(error))
        else:
            return candidate if Path(candidate).name == candidate else str(Path(candidate).absolute())
    if chosen:
        cause = f"{PATH_VARIABLE} does not name a usable ngspice library ({problems[0]})."
    elif problems:
        cause = f"ngspice's library is there, but does not load ({problems[0]})."
    else:
        cause = "ngspice was not found."
    raise SimulatorMissingError(f"{cause} {HOW_TO_INSTALL}")


def _is_present(candidate: str, complaint: str) -> bool:
    """Whether the loader found the library, and failed on something else: its content, or a library that it needs."""
    if Path(candidate).is_absolute():
        return Path(candidate).exists()
    return not re.search(rf"(?i){re.escape(candidate)}\W.*(no such file|not found|or one of its dep)", complaint)


def _candidates() -> Iterator[str]:
    names = ("libngspice.so.0", "libngspice.so", "libngspice.dylib", "ngspice.dll")
    yield from names
    for folder in (Path(sys.prefix, "lib"), Path(sys.prefix, "Library", "bin"), Path("/opt/homebrew/lib")):
        yield from (str(folder / name) for name in names if (folder / name).exists())
    if found := ctypes.util.find_library("ngspice"):
        yield found
