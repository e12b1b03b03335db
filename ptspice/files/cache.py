"""The disk cache: where it is, how entries are keyed, and named arrays kept in it.

The cache saves time and does nothing else. An entry that is missing, damaged or cannot be written is computed again.
"""

import contextlib
import dataclasses
import functools
import hashlib
import io
import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptspice.design.paths import anchored
from ptspice.errors import InputError
from ptspice.files.stored import FORMAT, write_file
from ptspice.resources import NETLISTS
from ptspice.version import __version__

if TYPE_CHECKING:
    from numpy.typing import NDArray

CACHE_VARIABLE = "PTSPICE_CACHE"
_CHECKSUM = "_checksum"


def cache_folder() -> Path:
    """Where test-bench curves and finished sweep points are kept. Deleting it loses only time."""
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(anchored(chosen))
    import platformdirs

    return platformdirs.user_cache_path("ptspice")


def cached_arrays(key_parts: object, compute: Callable[[], Mapping[str, Any]]) -> dict[str, "NDArray[Any]"]:
    """The arrays that `compute` returns, read from disk if this ptspice has computed them before.

    `key_parts` must hold all that they depend on besides ptspice itself, such as the decks and ngspice's version.
    A value of None is left out.
    """
    import numpy as np

    key = fingerprint((code_fingerprint(), key_parts))
    path = cache_folder() / f"bench-{FORMAT}" / f"{key[:32]}.npz"
    # Damaged bytes can raise nearly anything in zipfile and NumPy, or drop an array and raise nothing.
    with contextlib.suppress(Exception), np.load(io.BytesIO(path.read_bytes())) as stored:
        arrays = dict(stored)
        if str(arrays.pop(_CHECKSUM)) == fingerprint((key, arrays)):
            return arrays
    arrays = {name: np.asarray(values) for name, values in compute().items() if values is not None}
    packed = io.BytesIO()
    checksum: dict[str, Any] = {_CHECKSUM: fingerprint((key, arrays))}
    np.savez(packed, **arrays, **checksum)
    with contextlib.suppress(InputError):
        write_file(path, packed.getvalue())
    return arrays


@functools.cache
def code_fingerprint() -> str:
    """Stands for this ptspice: its version, its templates, and all of its code."""
    package = Path(__file__).resolve().parents[1]
    sources = (*sorted(NETLISTS.rglob("*.j2")), *sorted(package.rglob("*.py")))
    return fingerprint([__version__, *(path.read_bytes() for path in sources)])


def fingerprint(value: object) -> str:
    """A hash of every bit of a tree of dataclasses, containers and arrays. It is the same in every process."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(b"%d:" % len(piece))
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    yield f"{type(value).__module__}.{type(value).__qualname__}".encode()
    if value is None or type(value) in (float, int, bool, str):  # first, since most values are
        yield repr(value).encode()
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield from _pieces([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, set | frozenset):
        yield from _pieces(sorted(map(fingerprint, value)))
    elif isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for item in value:
            yield from _pieces(item)
    elif hasattr(value, "dtype") and not value.dtype.hasobject:
        yield f"{value.dtype.descr} {value.shape}".encode()
        yield value.tobytes()
    else:
        yield pickle.dumps(value, protocol=5)
