"""Processes that hold ngspice, so that its crashes and hangs cannot take the caller with them.

These are plain subprocesses because no pool library fits: Pebble needs a `__main__` guard, loky cannot end one task
without breaking the pool, and neither can start inside a daemonic process such as a Dask worker.
"""

import atexit
import contextlib
import importlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from ptspice.design.paths import anchored
from ptspice.errors import PtspiceError, SimulatorError, SimulatorMissingError
from ptspice.files.cache import CACHE_VARIABLE, cache_folder
from ptspice.spice.library import PATH_VARIABLE

T = TypeVar("T")

DEFAULT_TIMEOUT = 120.0
_START_TIMEOUT = 120.0
_BOOT = "import sys; sys.path[:] = sys.argv[3:]; from ptspice.spice.worker import serve; serve(*sys.argv[1:3])"
_PREFIX, _LOG = "ptspice-worker-", "stderr.log"
# OpenMP ignores OMP_NUM_THREADS here, and ngspice 46 is several times slower with its memory check.
_SPICEINIT = "set num_threads=1\nset no_mem_check\n"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Worker:
    """A long-lived process that runs functions one at a time. It replaces itself after any failure of ngspice."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._folder: Path | None = None
        self._version: str | None = None

    def start(self, preload: str = "") -> None:
        """Begin loading ngspice and the module `preload` in the background, while the caller goes on."""
        if self._process is not None and self._process.poll() is None:
            return
        self.close()
        # ngspice runs the .spiceinit of its working folder and leaves logs there, so it gets a folder of its own.
        try:
            self._folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
            (self._folder / ".spiceinit").write_text(_SPICEINIT)
        except OSError as error:
            raise SimulatorMissingError(
                f"ngspice has no folder to work in: {error}. Free some space, or set TMPDIR."
            ) from None
        paths = {CACHE_VARIABLE: str(cache_folder())}
        if os.sep in (library := os.environ.get(PATH_VARIABLE, "")):
            paths[PATH_VARIABLE] = anchored(library)
        with (self._folder / _LOG).open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _BOOT, str(os.getpid()), preload, *map(anchored, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self._folder,
                env={**os.environ, **paths, **_ONE_THREAD, "LC_NUMERIC": "C"},
                # Ctrl-C goes to the parent alone, since ngspice's callbacks would swallow it.
                start_new_session=True,
            )

    @property
    def ngspice_version(self) -> str:
        self.start()
        if self._version is None:
            try:
                self._version = self._exchange(None, _START_TIMEOUT)
            except SimulatorMissingError:
                raise
            except SimulatorError as error:
                raise SimulatorMissingError(f"ngspice did not start. {error}") from None
        return self._version

    def call(self, function: Callable[..., T], *arguments: Any, timeout: float = DEFAULT_TIMEOUT) -> T:
        """Run an importable function in the worker. It may use `engine.simulate`."""
        _ = self.ngspice_version
        result: T = self._exchange(pickle.dumps((function, arguments)), timeout)
        return result

    def kill(self) -> None:
        """End the process. This is safe from another thread, whose `call` then raises."""
        if process := self._process:
            process.kill()

    def close(self) -> None:
        process, folder = self._process, self._folder
        self._process = self._folder = self._version = None
        if process and folder:
            process.kill()
            with contextlib.suppress(OSError), process:
                pass
            shutil.rmtree(folder, ignore_errors=True)

    def _exchange(self, request: bytes | None, timeout: float) -> Any:
        process = self._process
        assert process and process.stdin and process.stdout
        deadline = threading.Timer(timeout, process.kill)
        deadline.daemon = True
        began = time.monotonic()
        deadline.start()
        try:
            if request:
                process.stdin.write(request)
                process.stdin.flush()
            result, error = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            result, error = None, self._death(process, timeout if time.monotonic() - began >= timeout else None)
        except BaseException:
            self.close()
            raise
        finally:
            deadline.cancel()
        if error is not None:
            self.close()
            raise error
        return result

    def _death(self, process: "subprocess.Popen[bytes]", timeout: float | None) -> SimulatorError:
        if timeout is not None:
            return SimulatorError(f"ngspice was ended after {timeout:g} s. If it needs longer, raise run.timeout.")
        code = process.wait()
        assert self._folder
        last_words = (self._folder / _LOG).read_text(errors="replace").strip().splitlines()[-1:]
        cause = "; ".join([signal.strsignal(-code) or "signal" if code < 0 else f"exit code {code}", *last_words])
        return SimulatorError(f"ngspice crashed ({cause}). Check the device model, and run `ptspice doctor`.")


_idle: list[Worker] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


@contextlib.contextmanager
def borrow_worker() -> Iterator[Worker]:
    """Lend a started worker to one thread. Workers stay alive between loans."""
    try:
        worker = _idle.pop()
    except IndexError:
        worker = Worker()
    try:
        worker.start()
        yield worker
    finally:
        _idle.append(worker)


def warm_up(preload: str) -> None:
    """Start a worker now, so that it is ready by the time that it is needed."""
    if not _idle:
        worker = Worker()
        worker.start(preload)
        _idle.append(worker)


@atexit.register
def close_workers() -> None:
    while _idle:
        _idle.pop().close()


def serve(parent: str, preload: str) -> None:
    """The worker's own main loop."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever ngspice prints must stay out of the replies
    threading.Thread(target=_exit_with, args=(int(parent),), daemon=True).start()
    from ptspice.spice.engine import ngspice_version

    if preload:
        importlib.import_module(preload)
    function: Callable[..., Any] = ngspice_version
    arguments = ()
    while True:
        reply: tuple[Any, Exception | None]
        try:
            reply = function(*arguments), None
        except PtspiceError as error:
            reply = None, error
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}, line {place.lineno}"
            reply = None, SimulatorError(f"ptspice failed on this circuit: {error!r} in {where}. Please report it.")
        try:
            replies.write(pickle.dumps(reply))
            replies.flush()
            function, arguments = pickle.load(sys.stdin.buffer)
        except (EOFError, BrokenPipeError):
            _leave()


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    _leave()


def _leave() -> None:
    """End a worker whose parent is gone, and so cannot clear up after it."""
    with contextlib.suppress(OSError):
        if (folder := Path.cwd()).name.startswith(_PREFIX):
            shutil.rmtree(folder)
    os._exit(0)
