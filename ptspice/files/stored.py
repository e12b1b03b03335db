"""What every stored file shares: a format version, and a write that never leaves half a file."""

import errno
import json
import os
import uuid
from collections.abc import Mapping
from operator import methodcaller
from pathlib import Path
from typing import Any

from ptspice.errors import InputError

FORMAT = 1


def check_format(found: object) -> None:
    if found not in (FORMAT, str(FORMAT)):
        raise InputError(f"format {found!r} is not one that this ptspice reads ({FORMAT}). Upgrade ptspice.")


def to_json(values: Mapping[str, Any]) -> str:
    """NumPy's scalars and arrays are written as Python's own."""
    return json.dumps({"format": FORMAT, **values}, indent=2, allow_nan=False, default=methodcaller("tolist")) + "\n"


def write_file(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, making its folder if need be. A failure leaves the old file whole."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        remedy = "Free some space, or choose" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "Choose"
        raise InputError(f"Cannot write {path}: {error.strerror}. {remedy} another place.") from None


def check_writable(folder: Path) -> None:
    """Refuse a folder that files cannot be written to. Nothing is left behind."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        cause = "is read-only" if nearest.is_dir() else "is not a folder"
        raise InputError(f"Cannot write to {folder}: {nearest} {cause}. Choose another place.")
