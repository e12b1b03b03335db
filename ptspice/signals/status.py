"""What can be said of a waveform."""

from typing import Literal

Status = Literal["settled", "no-oscillation", "not-settled", "multi-tone", "failed"]


class NoReadingError(Exception):
    """Ends a measurement early with a status and its reason. `measure` returns those, so callers never see this."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status: Status = status
