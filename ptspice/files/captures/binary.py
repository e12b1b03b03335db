"""Instruments' own file formats, which are not read, but are named in the refusal."""

import re
from pathlib import Path

from ptspice.errors import InputError

_SIGNATURES = {
    "Tektronix": rb"\A.{0,4}:WFM(?:#\d|P|O)|\A[^\n]{0,2000};:?CURVE? #[1-9]",
    "LeCroy": rb"\A.{0,50}WAVEDESC\0",
    "Keysight": rb"\AAG\d\d.{0,8}\0",
    "Rigol": rb"\A(?:RG\d\d|\xa5\xa5).{0,8}\0",
}


def refuse_instrument_format(path: Path, start: bytes) -> None:
    for maker, signature in _SIGNATURES.items():
        if re.match(signature, start, re.S | re.I):
            raise InputError(f"{path} is a binary {maker} file. Export the waveform as CSV.")
