"""Finding the file that an .include or a .lib line names."""

import re
from pathlib import Path

from ptspice.files.text import stamp

_ARGUMENT = re.compile(r"\"([^\"]*)\"|'([^']*)'|(\S+)")


def include_target(line: str, folder: Path) -> tuple[Path, str | None]:
    """The file and section that an include names. A name may hold spaces without being quoted."""
    typed = line.partition(" ")[2]
    arguments = ["".join(groups) for groups in _ARGUMENT.findall(typed)] or [""]
    whole = _locate(typed.strip("\"'"), folder)
    if stamp(whole) is None and line.lower().startswith(".lib") and len(arguments) == 2:
        return _locate(arguments[0], folder), arguments[1].lower()
    return whole, None


def _locate(name: str, folder: Path) -> Path:
    """Find a file as Windows would; failing that, look for its name beside the file that includes it."""
    path = folder / name.replace("\\", "/")
    if stamp(path) is not None:
        return path
    for place in (path.parent, folder):
        try:
            return next(other for other in sorted(place.iterdir()) if other.name.lower() == path.name.lower())
        except (OSError, ValueError, StopIteration):
            continue
    return path
