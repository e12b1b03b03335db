"""From a design to the circuit that both theory and SPICE work on."""

from ptspice.circuit.circuit import Circuit, Network, Pair
from ptspice.circuit.translate.load import load_transistor
from ptspice.design.design import Design


def build_circuit(design: Design) -> Circuit:
    return Circuit(build_network(design), build_pair(design))


def build_network(design: Design) -> Network:
    reader, sensor = design.topology.split("-")
    return Network(
        series_reader=reader == "series",
        series_sensor=sensor == "series",
        L1=design.L1,
        L2=design.L2,
        C1=design.C1,
        C2=design.C2,
        Rs1=design.Rs1,
        Rs2=design.Rs2,
        R2=design.R2,
        k=coupling_of(design),
    )


def coupling_of(design: Design) -> float:
    if design.k is not None:
        return design.k
    from ptspice.circuit.coils.coupling import coupling

    assert design.coil is not None and design.distance is not None
    return coupling(design.coil, design.distance, design.offset or 0.0)


def build_pair(design: Design) -> Pair:
    transistor = None
    if design.gain == "mos" or design.gain == "bjt":
        transistor = load_transistor(design.gain, design.model_in_use, design.device, design.pins)
    return Pair(
        gain=design.gain,
        series=design.topology.startswith("series"),
        I_tail=design.I_tail,
        tail=design.tail,
        V_dd=design.V_dd,
        V_T=design.V_T,
        temperature=design.temperature,
        R_load=design.R_load,
        transistor=transistor,
    )
