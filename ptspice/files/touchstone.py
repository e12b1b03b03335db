"""A network analyser's Touchstone file, with one or two ports."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ptspice.arrays import Complexes, Floats
from ptspice.errors import InputError
from ptspice.files.text import read_text

_MAX_BYTES = 50_000_000
_LEAST_POINTS = 5
_PORTS_BY_COLUMNS = {3: 1, 9: 2}
_REMEDY = "Export the sweep as .s1p or .s2p."


@dataclass(frozen=True, eq=False)
class Scattering:
    frequency: Floats
    s: Complexes
    """By [frequency, port, port]."""
    z0: Floats
    """Each port's reference resistance."""
    warnings: tuple[str, ...] = ()

    @property
    def ports(self) -> int:
        return len(self.z0)

    def impedance(self, port: int) -> Complexes:
        """At one port, with the other open."""
        identity = np.eye(self.ports) * (1 + 1e-12)  # so that a perfect open has a finite impedance
        return np.asarray(self.z0[port] * np.linalg.solve(identity - self.s, identity + self.s)[:, port, port])

    def rows(self, chosen: np.ndarray) -> "Scattering":
        return Scattering(self.frequency[chosen], self.s[chosen], self.z0, self.warnings)


def read_touchstone(path: Path) -> Scattering:
    # Only the parser: skrf.Network would first try to unpickle the file, which can run code.
    from skrf.io.touchstone import Touchstone

    stream = _as_stream(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
        frequency, s = parsed.get_sparameter_arrays()
        z0 = np.asarray(parsed.z0, complex)
    except Exception as error:  # the parser raises whatever a malformed line happens to cause
        raise InputError(f"{path} is not a valid Touchstone file ({str(error)[:100]}). {_REMEDY}") from None
    if parsed.rank > 2:
        raise InputError(f"{path} has {parsed.rank} ports, and a pair of coils has two. {_REMEDY}")
    if parsed.parameter not in ("s", "z"):
        raise InputError(f"{path} holds {parsed.parameter.upper()}-parameters. Export S-parameters.")
    if parsed.noise is not None or (np.diff(frequency) < 0).any():
        raise InputError(f"The frequencies in {path} do not rise throughout. Export one sweep, without noise data.")
    if not (np.isfinite(s).all() and np.isfinite(frequency).all()):
        raise InputError(f"{path} holds a value that is not a finite number. Remove that line, or measure again.")
    if (count := len(np.unique(frequency[frequency > 0]))) < _LEAST_POINTS:
        raise InputError(f"{path} has {count} frequencies. Sweep {_LEAST_POINTS} or more, over an octave or more.")
    if not (z0.real > 0).all() or not np.allclose(z0, z0[0].real):
        raise InputError(f"The reference impedance in {path} is not one fixed resistance. Renormalise it to 50 Ω.")
    found = Scattering(frequency, s, z0[0].real)
    if found.ports == 2 and not s[:, 1, 1].any():
        one_way = (
            "The file has no S22, as from an analyser that measures one way, so only port 1 is fitted. A coil on "
            "port 2 loads it: take that coil away, or measure in both directions to get k."
        )
        found = Scattering(frequency, s[:, :1, :1], found.z0[:1], (one_way,))
    return found.rows(frequency > 0)


def _as_stream(path: Path) -> io.StringIO:
    """The file as the parser needs it: with decimal points, and a name that gives the number of ports."""
    lines = [line.strip() for line in read_text(path, "Touchstone file", _MAX_BYTES).split("\n")]
    if not any(line.startswith("#") for line in lines):
        raise InputError(f"{path} has no option line such as `# MHz S MA R 50`, so it is not Touchstone. {_REMEDY}")
    columns: dict[int, int] = {}
    for index, line in enumerate(lines):
        if line and line[0] not in "![":
            lines[index] = line = re.sub(r"(?<=\d),(?=\d)", ".", line.partition("!")[0])
            if line[0] != "#":
                columns[index + 1] = len(line.split())
    stream = io.StringIO("\n".join(lines))
    stream.name = "sweep.ts"
    if not any(line.lower().startswith("[version]") for line in lines):
        first = next(iter(columns.values()), 0)
        if odd := [number for number, count in columns.items() if count != first or count not in _PORTS_BY_COLUMNS]:
            raise InputError(
                f"{path}, line {odd[0]}: it has {columns[odd[0]]} values, but one port takes 3 on every line and two "
                f"ports take 9. Remove the line if it is cut short. Otherwise: {_REMEDY}"
            )
        stream.name = f"sweep.s{_PORTS_BY_COLUMNS.get(first, 1)}p"
    return stream
