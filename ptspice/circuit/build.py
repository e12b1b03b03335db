"""From a design to the circuit that both theory and SPICE work on."""

import math
from dataclasses import replace
from typing import Any

from ptspice.circuit.built_in import Behavioural, ParallelPair, SeriesPair
from ptspice.circuit.circuit import Circuit
from ptspice.circuit.network import Network
from ptspice.circuit.reader import Reader
from ptspice.circuit.translate.load import load_transistor
from ptspice.design.choices import COIL_LOSSES
from ptspice.design.design import Design
from ptspice.errors import InputError


def build_circuit(design: Design) -> Circuit:
    return Circuit(build_network(design), build_reader(design))


def build_network(design: Design) -> Network:
    names = ("L1", "L2", "C1", "C2", "Rs1", "Rs2", "R2", "Cp1", "Cp2")
    values: dict[str, Any] = {name: getattr(design, name) or 0.0 for name in names} | {"k": coupling_of(design)}
    if design.netlist:
        from ptspice.circuit.netlist.load import drawn_circuit

        drawn = drawn_circuit(design).network
        values |= {"Cp1": drawn.Cp1 + design.Cp1, "Cp2": drawn.Cp2 + design.Cp2}
        given = {"k" if name == "distance" else name for name in design.model_fields_set}
        network = replace(drawn, **{name: value for name, value in values.items() if name in given})
    else:
        reader, sensor = design.topology.split("-")
        network = Network(reader == "series", sensor == "series", **values)
    for quality, reactance in coil_reactances(network).items():
        if given := getattr(design, quality):
            losses: dict[str, Any] = {COIL_LOSSES[quality]: reactance / given}
            network = replace(network, **losses)
    return network


def coil_reactances(tank: Network) -> dict[str, float]:
    """Each coil's reactance at its own tank's resonance, by the key of its Q. That Q is this over its loss."""
    return {"Q1": math.sqrt(tank.L1 / (tank.C1 + tank.Cp1)), "Q2": math.sqrt(tank.L2 / tank.sensor_capacitance)}


def coupling_of(design: Design) -> float:
    if design.k is not None:
        return design.k
    from ptspice.circuit.coils.coupling import coupling

    assert design.coil is not None and design.distance is not None
    return coupling(design.coil, design.distance, design.offset or 0.0)


def law_current_of(design: Design) -> float | None:
    """`Reader.law_current`. No transistor changes it, so a model file is not read."""
    return build_reader(design if design.netlist else design.replace(model=None, device=None, pins=None)).law_current


def roles_of(design: Design) -> dict[str, Any]:
    """Which nodes and parts have each role, spelt as in the user's netlist or in the built-in deck."""
    if design.netlist:
        from ptspice.circuit.netlist.load import drawn_circuit

        return drawn_circuit(design).roles
    return {"port": ["p", "n"], "R2": "R2"}


def build_reader(design: Design) -> Reader:
    return replace(_bare_reader(design), Rp1=design.Rp1, C_shunt=design.C_shunt)


def _bare_reader(design: Design) -> Reader:
    if design.netlist:
        from ptspice.circuit.netlist.load import drawn_circuit

        reader = drawn_circuit(design).reader
        if design.R_stopper:
            from ptspice.circuit.netlist.stoppers import with_stoppers

            reader = with_stoppers(reader, design.R_stopper)
        return replace(reader, I_tail=design.I_tail) if "I_tail" in design.model_fields_set else reader
    bias = design.I_tail, design.V_dd, design.temperature
    if design.gain != "mos" and design.gain != "bjt":
        if design.Cp1 and design.topology.startswith("series"):
            raise InputError(
                f"Cp1: the {design.gain} source would latch through a capacitor across a series coil. "
                "Remove Cp1, or set gain = mos or bjt."
            )
        return Behavioural(*bias, design.gain, design.V_T)
    transistor = load_transistor(design.gain, design.model_in_use, design.device, design.pins, design.corner)
    if design.topology.startswith("series"):
        return SeriesPair(*bias, transistor, design.tail, R_stopper=design.R_stopper, R_load=design.R_load)
    return ParallelPair(*bias, transistor, design.tail, R_stopper=design.R_stopper)
