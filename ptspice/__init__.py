"""Transistor-level SPICE verification of a PT-symmetric wireless resistive sensor.

The names in `__all__`, and those of `ptspice.testing`, are public. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ptspice.errors import InputError, PtspiceError, SimulatorError
from ptspice.version import __version__

if TYPE_CHECKING:
    from ptspice.design.design import Design
    from ptspice.report.check import Regression, check
    from ptspice.report.device import Device, device
    from ptspice.report.distance import SensingRange, sensing_range
    from ptspice.report.measure import Capture, measure
    from ptspice.report.modes import Modes, modes
    from ptspice.report.montecarlo import MonteCarlo, montecarlo
    from ptspice.report.readout import Readout, readout
    from ptspice.report.reproduce import Reproduction, reproduce
    from ptspice.report.step import StepResponse, step
    from ptspice.report.sweep import Sweep, sweep
    from ptspice.report.tune import Tuning, tune
    from ptspice.report.verify import Verification, netlist, verify

__all__ = [
    "Capture",
    "Design",
    "Device",
    "InputError",
    "Modes",
    "MonteCarlo",
    "PtspiceError",
    "Readout",
    "Regression",
    "Reproduction",
    "SensingRange",
    "SimulatorError",
    "StepResponse",
    "Sweep",
    "Tuning",
    "Verification",
    "__version__",
    "check",
    "device",
    "measure",
    "modes",
    "montecarlo",
    "netlist",
    "readout",
    "reproduce",
    "sensing_range",
    "step",
    "sweep",
    "tune",
    "verify",
]

# Loaded on first use, so that `ptspice --help` and the workers import only what they need.
_HOMES = {
    "design.design": ("Design",),
    "report.modes": ("Modes", "modes"),
    "report.check": ("Regression", "check"),
    "report.device": ("Device", "device"),
    "report.distance": ("SensingRange", "sensing_range"),
    "report.measure": ("Capture", "measure"),
    "report.montecarlo": ("MonteCarlo", "montecarlo"),
    "report.readout": ("Readout", "readout"),
    "report.reproduce": ("Reproduction", "reproduce"),
    "report.step": ("StepResponse", "step"),
    "report.sweep": ("Sweep", "sweep"),
    "report.tune": ("Tuning", "tune"),
    "report.verify": ("Verification", "netlist", "verify"),
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"ptspice.{home}"), name)
        raise AttributeError(f"module 'ptspice' has no attribute {name!r}")
