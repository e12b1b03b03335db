"""Gain curves for a design that keeps changing. A bench runs again only for a new reader, or a new frequency."""

import contextlib
import functools
import math
from dataclasses import replace

from ptspice.circuit.circuit import Circuit
from ptspice.design.design import Design
from ptspice.errors import PtspiceError
from ptspice.live.run import Run
from ptspice.solve.curves import gain_curve, has_pair_bench
from ptspice.studies.spec.forecast import Forecaster
from ptspice.theory.gain import GainCurve

_BAND = 1.16  # of frequency: one bench serves 8% either way, and so the whole of C1's slider
_CURRENTS = sorted((2 ** (step / 2) for step in range(-4, 5)), key=lambda ratio: abs(math.log(ratio)))


class _Measured(Forecaster):
    """Theory from one curve that is already known."""

    def __init__(self, circuit: Circuit, curve: GainCurve, design: Design) -> None:
        super().__init__(circuit, design.spec.max_settling, design.run.timeout, 1)
        self._known = curve

    def curve(self, circuit: Circuit) -> GainCurve:
        return self._known


class Benches:
    def __init__(self, design: Design, board: Circuit) -> None:
        self._design, self._omega = design, board.network.omega1
        self._forecasters: dict[object, Forecaster] = {}

    def is_slow(self, board: Circuit) -> bool:
        """Whether this board needs a port bench, which takes seconds."""
        quick = has_pair_bench(board) or board.reader.shape(board.network)
        return not quick and self._key(board) not in self._forecasters

    def forecaster(self, board: Circuit, run: Run) -> Forecaster:
        design, key = self._design, self._key(board)
        if self.is_slow(board):
            curve = run.call(functools.partial(gain_curve, fine=True), board, timeout=design.run.timeout)
            self._forecasters[key] = _Measured(board, curve, design)
        elif not has_pair_bench(board) and board.reader.shape(board.network):
            return _Measured(board, gain_curve(board), design)
        elif key not in self._forecasters:
            self._forecasters[key] = Forecaster(board, design.spec.max_settling, design.run.timeout, None)
        return self._forecasters[key]

    def prepare(self, board: Circuit, run: Run) -> None:
        """Bench a built-in pair at the currents that its slider may reach next, the nearest first."""
        for ratio in _CURRENTS if has_pair_bench(board) else ():
            run.rest()
            nearby = replace(board, reader=replace(board.reader, I_tail=ratio * board.reader.I_tail))
            with contextlib.suppress(PtspiceError):  # it is reported if the slider gets there
                self.forecaster(board, run).curve(nearby)

    def _key(self, board: Circuit) -> object:
        reader = replace(board.reader, I_tail=0.0) if has_pair_bench(board) else board.reader
        return reader, board.network.Cp1, round(math.log(board.network.omega1 / self._omega, _BAND))
