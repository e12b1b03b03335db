"""Circuits and strategies that several test modules share."""

import math
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st

from ptspice import Design
from ptspice.circuit.network import Network
from ptspice.solve.oscillator import evaluate
from ptspice.solve.rung import RUNGS
from ptspice.solve.solution import Job
from ptspice.spice.worker import in_worker

ROOT = Path(__file__).resolve().parents[1]
BOARDS = ROOT / "examples" / "boards"
TOPOLOGIES = ("parallel-parallel", "series-series", "series-parallel", "parallel-series")
Z0 = math.sqrt(2.3e-6 / 220e-12)

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)


def circuit(**keys):
    return Design(**keys).board()


def paper_tank(topology="parallel-parallel", gamma=0.2, rho=1.0, k=0.3):
    """The paper's coils and C1, with the sensor given by its dimensionless loss and detuning."""
    impedance = Z0 * rho
    resistance = gamma * impedance if topology.endswith("series") else impedance / gamma
    return Design(topology=topology, C2=220e-12 / rho**2, R2=resistance, k=k).schematic.network


def cold_point(design, rungs=RUNGS):
    """The run behind `verify`, without its advice and its search for parasitic oscillation."""
    return in_worker(evaluate, Job(design.board(), tuple(rungs)))


def cold_spice(design):
    return cold_point(design, ["spice"]).top


@st.composite
def tanks(draw, lossy=True):
    """Any topology, with unequal coils and detuning either way."""
    series_reader, series_sensor = draw(st.booleans()), draw(st.booleans())
    omega, impedance = 2 * math.pi * 10 ** draw(st.floats(5, 8)), draw(st.floats(30, 300))
    ratio, rho, gamma = draw(st.floats(0.4, 2.5)), draw(st.floats(0.8, 1.25)), draw(st.floats(0.05, 0.45))
    sensor_impedance = impedance * ratio * rho
    losses = [draw(st.sampled_from([0, 0.005, 0.02])) if lossy else 0 for _ in range(2)]
    return Network(
        series_reader,
        series_sensor,
        L1=impedance / omega,
        L2=impedance / omega * ratio,
        C1=1 / (impedance * omega),
        C2=1 / (sensor_impedance * omega * rho),
        Rs1=losses[0] * impedance,
        Rs2=losses[1] * sensor_impedance,
        R2=sensor_impedance * gamma if series_sensor else sensor_impedance / gamma,
        k=draw(st.floats(0.1, 0.75)),
    )


MAZZILLI = """Mazzilli driver with two chokes, started by switching its supply on
Vin vin 0 PULSE(0 12 {delay} 1u)
Lch1 vin da 100u
Lch2 vin db 100u
Lwork da w 5u
Rwork w db 30m
Cres da db 330n
Ma da ga 0 pwr
Mb db gb 0 pwr
Rga vin ga 470
Rgb vin gb 480
Da ga db fast
Db gb da fast
.model pwr VDMOS(vto=3 kp=10 rd=20m rg=2 cgs=600p cgdmax=400p cgdmin=30p cjo=300p)
.model fast D(is=1u n=1.1 rs=0.1 cjo=20p)
Lrx r 0 5u
Crx r 0 330n
Rrx r 0 15
K1 Lwork Lrx 0.2
"""
