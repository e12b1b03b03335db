"""The errors that ptspice raises on purpose. Each message names the cause and the remedy."""

import contextlib
from collections.abc import Iterator


class PtspiceError(Exception):
    """Base of every error that ptspice raises on purpose."""


class InputError(PtspiceError, ValueError):
    """A value or a file that cannot be used. Commands exit with 2."""


class SimulatorError(PtspiceError, RuntimeError):
    """ngspice is missing, refused a circuit, crashed or ran out of time. Commands exit with 3."""


class InternalError(PtspiceError):
    """A fault of ptspice's own, inside a worker. Nothing takes it for a fault of the circuit. Commands exit with 3."""


class SimulatorMissingError(SimulatorError):
    """ngspice cannot be started at all, so trying another circuit is pointless."""


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Name the key or the file that an InputError is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
