"""Finished points, kept in one SQLite file so that an interrupted study goes on where it stopped.

SQLite makes each write whole or absent, whatever kills the process, and lets several studies share the file.
"""

import contextlib
import hashlib
import json
import sqlite3
import time
from collections.abc import Iterator
from dataclasses import replace

from ptspice.errors import InputError
from ptspice.files.cache import cache_folder, code_fingerprint
from ptspice.files.stored import FORMAT
from ptspice.solve.point import Carry, Job, Point, Theory
from ptspice.solve.rung import Rung
from ptspice.spice.transient import Stress

_PATIENCE = 60.0  # seconds to wait for another study's write


class Store:
    def __init__(self, ngspice_version: str) -> None:
        self._salt = f"{code_fingerprint()} ngspice {ngspice_version} "
        self.path = cache_folder() / f"points-{FORMAT}.sqlite"
        with self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self.path, timeout=_PATIENCE, isolation_level=None)
            self._use_write_ahead_log()
            self._database.execute("PRAGMA synchronous = NORMAL")
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS points (key BLOB PRIMARY KEY, format INTEGER, point TEXT) WITHOUT ROWID"
            )

    def get(self, job: Job) -> Point | None:
        with self._explained():
            query = "SELECT point FROM points WHERE key = ? AND format = ?"
            row = self._database.execute(query, (self._key(job), FORMAT)).fetchone()
        return _decode(row[0]) if row else None

    def put(self, job: Job, point: Point) -> None:
        with self._explained():
            self._database.execute("REPLACE INTO points VALUES (?, ?, ?)", (self._key(job), FORMAT, _encode(point)))

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):
            self._database.close()

    def _key(self, job: Job) -> bytes:
        # A job's repr holds every value of the deck, the model's text and the options.
        return hashlib.sha256((self._salt + repr(job)).encode()).digest()

    def _use_write_ahead_log(self) -> None:
        # This one statement ignores the timeout, and fails at once if another study is creating the file.
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                self._database.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.OperationalError) as error:
            raise InputError(
                f"Cannot store results in {self.path}: {getattr(error, 'strerror', error)}. Free some space, or set "
                "PTSPICE_CACHE to another folder. The points stored so far are kept, and the same command goes on."
            ) from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"The store {self.path} is damaged ({error}). Delete it: that costs only time.") from None


def _encode(point: Point) -> str:
    return json.dumps(replace(point, plan=None, trace=None), default=vars)


def _decode(text: str) -> Point:
    stored = json.loads(text)
    theory, stress, end = stored["theory"], stored["stress"], stored["end"]
    return Point(
        rungs={name: Rung(**rung) for name, rung in stored["rungs"].items()},
        theory=theory and Theory(**theory | {"stable_states": tuple(Rung(**s) for s in theory["stable_states"])}),
        stress=stress and Stress(**stress),
        start=stored["start"],
        end=end and Carry(tuple(end["state"]), end["nodes"]),
    )
