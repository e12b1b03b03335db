"""Paths as users type them."""

import os
from pathlib import Path


def anchored(typed: str, folder: Path = Path()) -> str:
    """The absolute form of a path that a user typed, taken from `folder`."""
    # os.path, because pathlib raises on an unknown ~user and keeps "..".
    return os.path.abspath(folder / os.path.expanduser(typed))  # noqa: PTH100, PTH111
