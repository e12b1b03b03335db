"""What ngspice finds when it starts: ptspice's own start-up files, and none of the user's.

ngspice runs two scripts as it loads, `spinit` and `.spiceinit`. One `option` line in either changes every result. But
the usual `spinit` also loads the code models that POLY sources need, so ours loads those and does nothing else.
"""

import contextlib
import ctypes
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from ptspice.spice.library import find_library

# OpenMP ignores OMP_NUM_THREADS here, and ngspice 46 is several times slower with its memory check.
_SPICEINIT = "set num_threads=1\nset no_mem_check\n"


def isolate() -> None:
    """Make the working folder, which is the worker's own, the only place where ngspice looks for scripts."""
    lines = []
    for model in _code_models(_library_file()):
        # By a local name, because ngspice would split a path at spaces and expand its braces.
        try:
            Path(model.name).symlink_to(model)
        except OSError:  # Windows lets few users make links
            shutil.copy(model, model.name)
        lines.append(f"codemodel ./{model.name}\n")
    Path("spinit").write_text("".join(lines))
    Path(".spiceinit").write_text(_SPICEINIT)
    for name in [name for name in os.environ if name.startswith("SPICE_")]:
        del os.environ[name]
    os.environ.update(SPICE_SCRIPTS=".", SPICE_LIB_DIR=".")  # on Windows, PySpice fails without the second


def _code_models(library: Path) -> list[Path]:
    """Those installed beside the library, or else those that its usual `spinit` names."""
    for folder in (library.parent / "ngspice", library.parent.parent / "lib" / "ngspice"):
        if models := sorted(folder.glob("*.cm")):
            return models
    for folder in _script_folders(library):
        with contextlib.suppress(OSError):
            named = re.findall(r"(?m)^\s*codemodel\s+(.*\S)", (folder / "spinit").read_text(errors="replace"))
            paths = (folder / name.strip("\"'") for name in named)
            if models := list({path.name: path for path in paths if path.is_file()}.values()):
                return models
    return []


def _script_folders(library: Path) -> Iterator[Path]:
    if scripts := os.environ.get("SPICE_SCRIPTS"):
        yield Path(scripts)
    if data := os.environ.get("SPICE_LIB_DIR"):
        yield Path(data, "scripts")
    # ngspice can be asked for its built-in folder only after it has run the script there.
    with contextlib.suppress(OSError):
        for built_in in re.findall(rb"\0([ -~]{0,250}/share/ngspice)\0", library.read_bytes()):
            yield Path(built_in.decode(), "scripts")


def _library_file() -> Path:
    """The file that the system's loader takes for the library's name."""
    name = find_library()
    if os.name == "posix":
        symbol = (ctypes.c_char_p * 4)()  # a Dl_info, whose first member is the file's name
        with contextlib.suppress(AttributeError):
            if ctypes.CDLL(None).dladdr(ctypes.CDLL(name).ngSpice_Init, symbol) and symbol[0]:
                name = os.fsdecode(symbol[0])
    return Path(name if Path(name).is_absolute() else shutil.which(name, os.R_OK) or name).resolve()
