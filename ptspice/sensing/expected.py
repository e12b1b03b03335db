"""A design's ladder on the mode that a measurement shows, which need not be the one that a cold start takes."""

from ptspice.circuit.circuit import Circuit
from ptspice.design.design import Design
from ptspice.solve.curves import gain_curve
from ptspice.solve.point import Carry, Job, evaluate
from ptspice.solve.predict import Predictor
from ptspice.solve.rung import RUNGS, Rung
from ptspice.spice.worker import borrow_worker
from ptspice.theory.steady import steady_states


def expected_rungs(
    design: Design, circuit: Circuit, frequency: float, names: tuple[str, ...] = RUNGS
) -> tuple[dict[str, Rung], str]:
    """The rungs, and ngspice's version."""
    with borrow_worker() as worker:
        rungs = worker.call(
            _rungs_near, circuit, frequency, names, round(design.run.max_cycles), timeout=design.run.timeout
        )
        return rungs, worker.ngspice_version


def _rungs_near(circuit: Circuit, frequency: float, names: tuple[str, ...], max_cycles: int) -> dict[str, Rung]:
    curve = gain_curve(circuit)
    steady = steady_states(circuit.network, curve, circuit.reader.kick)
    orbit, carry = Predictor.near(circuit, curve, steady, frequency).orbit, None
    if orbit and not (steady.cold and steady.clear and steady.cold.orbit is orbit):
        carry = Carry.onto(orbit)
    return evaluate(Job(circuit, names, max_cycles, cold=False, carry=carry)).rungs
