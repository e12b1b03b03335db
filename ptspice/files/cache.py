"""The disk cache: one file for each bench and each finished point, named by a hash of all that it depends on.

The cache saves time and does nothing else. An entry that is missing, damaged or cannot be written is computed again.
Each is replaced in one step and carries a checksum, so studies can share the folder, or be killed, without any lock.
"""

import dataclasses
import functools
import hashlib
import io
import logging
import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

from ptspice.design.paths import anchored
from ptspice.errors import InputError
from ptspice.files.stored import FORMAT, write_file
from ptspice.resources import NETLISTS
from ptspice.version import __version__

T = TypeVar("T")

CACHE_VARIABLE = "PTSPICE_CACHE"
_NUMBERS = {"builtins": ("complex",), "numpy": ("dtype", "ndarray", "scalar", "_frombuffer", "_reconstruct")}


def cache_folder() -> Path:
    """Where test-bench curves and finished sweep points are kept. Deleting it loses only time."""
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(anchored(chosen))
    import platformdirs

    return platformdirs.user_cache_path("ptspice")


class CacheEntry(Generic[T]):
    def __init__(self, kind: str, key_parts: object) -> None:
        """`key_parts` must hold all that the value depends on besides ptspice itself, such as ngspice's version."""
        self.path = cache_folder() / f"{kind}-{FORMAT}" / fingerprint((code_fingerprint(), key_parts))[:32]

    def read(self) -> T | None:
        try:
            stored = self.path.read_bytes()
        except OSError:
            return None
        if stored != self._sealed(content := stored[hashlib.sha256().digest_size :]):
            _warn_once(f"An entry in {self.path.parent} was damaged. It will be computed again.")
            return None
        value: T = _RecordsOnly(io.BytesIO(content)).load()
        return value

    def write(self, value: T) -> None:
        try:
            write_file(self.path, self._sealed(pickle.dumps(value, protocol=5)))
        except InputError as error:
            _warn_once(
                f"Cannot store results in {cache_folder()}: {getattr(error.__context__, 'strerror', error)}. The run "
                f"continues, but cannot be resumed if it is interrupted. Set {CACHE_VARIABLE} to another folder."
            )

    def _sealed(self, content: bytes) -> bytes:
        return hashlib.sha256(self.path.name.encode() + content).digest() + content


def cached(key_parts: object, compute: Callable[[], T]) -> T:
    """What `compute` returns, read from disk if this ptspice has computed it before."""
    entry = CacheEntry[tuple[T]]("bench", key_parts)
    if not (found := entry.read()):
        entry.write(found := (compute(),))
    return found[0]


class _RecordsOnly(pickle.Unpickler):
    """A cache may be shared, so an entry can hold numbers and ptspice's records but can run nothing."""

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if name in _NUMBERS.get(package, ()):
            return super().find_class(module, name)
        found = super().find_class(module, name) if package == "ptspice" and "." not in name else None
        if not (isinstance(found, type) and (dataclasses.is_dataclass(found) or issubclass(found, tuple))):
            raise InputError(f"The cache holds {module}.{name}, which ptspice never stores. Delete {cache_folder()}.")
        return found


@functools.cache
def _warn_once(message: str) -> None:
    logging.getLogger("ptspice").warning("Warning: %s", message)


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
