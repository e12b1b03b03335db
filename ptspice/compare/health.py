"""Whether this machine's ngspice gives right answers, shown on circuits whose answers are known."""

import math
import shutil
from dataclasses import dataclass

from ptspice.circuit.design import Design
from ptspice.errors import InputError, SimulatorError
from ptspice.files.cache import cache_folder
from ptspice.files.stored import check_writable
from ptspice.solve.oscillator import evaluate
from ptspice.solve.solution import Job
from ptspice.spice.library import find_library
from ptspice.spice.worker import in_worker, simulator_version


@dataclass(frozen=True)
class Finding:
    name: str
    ok: bool
    detail: str
    required: bool = True


def examine() -> list[Finding]:
    findings = []
    try:
        findings.append(Finding("ngspice library", True, f"version {simulator_version()}, {in_worker(find_library)}"))
        point = in_worker(evaluate, Job(Design().board(), ("harmonic_balance", "spice")))
        gap = (point.top.amplitude or math.inf) / (point.rungs["harmonic_balance"].amplitude or math.nan) - 1
        findings.append(Finding("test circuit", abs(gap) < 0.002, f"SPICE differs from harmonic balance by {gap:+.3%}"))
    except SimulatorError as error:
        findings.append(Finding("test circuit" if findings else "ngspice library", False, str(error)))
    program = shutil.which("ngspice")
    findings.append(Finding("ngspice program", bool(program), program or "only needed to run saved decks", False))
    try:
        check_writable(cache_folder())
        findings.append(Finding("cache", True, str(cache_folder())))
    except InputError as error:
        findings.append(Finding("cache", False, f"{error} Set PTSPICE_CACHE.", False))
    return findings
