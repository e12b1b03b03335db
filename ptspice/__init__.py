"""Transistor-level SPICE verification of a PT-symmetric wireless resistive sensor.

The names in `__all__`, and those of `ptspice.testing`, are public. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ptspice.errors import InputError as InputError, PtspiceError as PtspiceError, SimulatorError as SimulatorError
from ptspice.version import __version__ as __version__

# Loaded on first use, so that `ptspice --help` and the workers import only what they need.
_HOMES = {
    "api.calibrate": ("Calibration", "calibrate"),
    "api.check": ("Regression", "check"),
    "api.coil": ("CoilMeasurement", "coil"),
    "api.device": ("Device", "device"),
    "api.firmware": ("Firmware", "firmware"),
    "api.measure": ("Capture", "measure"),
    "api.mode_map": ("ModeMap", "mode_map"),
    "api.modes": ("Modes", "modes"),
    "api.montecarlo": ("MonteCarlo", "montecarlo"),
    "api.readout": ("Readout", "readout"),
    "api.reproduce": ("Reproduction", "reproduce"),
    "api.sensing_range": ("SensingRange", "sensing_range"),
    "api.step": ("StepResponse", "step"),
    "api.sweep": ("Sweep", "sweep"),
    "api.tune": ("Tuning", "tune"),
    "api.verify": ("Verification", "netlist", "verify"),
    "circuit.design": ("Design",),
}

if TYPE_CHECKING:
    from ptspice.api.calibrate import Calibration as Calibration, calibrate as calibrate
    from ptspice.api.check import Regression as Regression, check as check
    from ptspice.api.coil import CoilMeasurement as CoilMeasurement, coil as coil
    from ptspice.api.device import Device as Device, device as device
    from ptspice.api.firmware import Firmware as Firmware, firmware as firmware
    from ptspice.api.measure import Capture as Capture, measure as measure
    from ptspice.api.mode_map import ModeMap as ModeMap, mode_map as mode_map
    from ptspice.api.modes import Modes as Modes, modes as modes
    from ptspice.api.montecarlo import MonteCarlo as MonteCarlo, montecarlo as montecarlo
    from ptspice.api.readout import Readout as Readout, readout as readout
    from ptspice.api.reproduce import Reproduction as Reproduction, reproduce as reproduce
    from ptspice.api.sensing_range import SensingRange as SensingRange, sensing_range as sensing_range
    from ptspice.api.step import StepResponse as StepResponse, step as step
    from ptspice.api.sweep import Sweep as Sweep, sweep as sweep
    from ptspice.api.tune import Tuning as Tuning, tune as tune
    from ptspice.api.verify import Verification as Verification, netlist as netlist, verify as verify
    from ptspice.circuit.design import Design as Design
else:
    _HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
    __all__ = sorted(["InputError", "PtspiceError", "SimulatorError", "__version__", *_HOME_OF])

    def __dir__() -> list[str]:
        return __all__

    def __getattr__(name: str) -> object:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'ptspice' has no attribute {name!r}")
        return getattr(import_module(f"ptspice.{_HOME_OF[name]}"), name)
