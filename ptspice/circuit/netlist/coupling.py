"""How the sensor couples to the reader's coil: as the K lines say, or evenly for a sensor that the design adds."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptspice.circuit.flat_netlist import GROUND, Component
from ptspice.circuit.netlist.graph import DrawnCoil, Graph, Groups, is_fitted, is_passive, labels, size
from ptspice.circuit.netlist.sensor import DrawnSensor
from ptspice.circuit.netlist.tank import Tank, flag_for, likeliest_first
from ptspice.circuit.reader import CoupledCoil
from ptspice.design.choices import K_MAX, K_MIN
from ptspice.design.keys import SENSOR_KEYS
from ptspice.design.quantity import format_quantity
from ptspice.errors import InputError
from ptspice.wording import listed

# The sensor that is offered loads the tank no more than a Q of 1/(k²·Q) = 80 would, so that any reader still starts.
_OFFERED_K, _OFFERED_Q = 0.05, 5.0


def coupled_to(graph: Graph, coil: DrawnCoil) -> list[Component]:
    """The other inductors that K lines join to it, directly or not."""
    families = Groups(coupling.couples for coupling in graph.couplings if coupling.value)
    family = {families[name] for name in coil.names}
    inductors = [part for part in graph.parts if part.kind == "L" and families[part.name] in family]
    matrix = graph.inductances(inductors)
    scales = np.sqrt(matrix.diagonal())
    if np.linalg.eigvalsh(matrix / np.outer(scales, scales)).min() < -1e-9:
        raise InputError(
            f"No real coils have the couplings of {labels(graph.couplings)}: they would give out more energy than they "
            "store. Check each factor and its sign, and that both halves of a tapped coil couple to the sensor."
        )
    return [part for part in inductors if part.name not in coil.names]


def free_inductors(graph: Graph) -> list[Component]:
    """Those that could face a sensor: no part of a device's model, nor a capacitor's lead."""
    every = [part for part in graph.parts if part.kind == "L" and is_fitted(part)]
    if not every:
        raise InputError("The netlist has no inductor, so it is no reader. Draw the reader's coil.")
    return [part for part in every if not graph.is_in_a_device(part)] or every


def coupling_between(
    graph: Graph, coil: DrawnCoil, sensor: DrawnSensor
) -> tuple[float, tuple[CoupledCoil, ...], float]:
    """k, and the `coils` and `tap_coupling` of the wiring."""
    inductors = coupled_to(graph, sensor.coil)
    inductors += [part for part in coil.inductors if part not in inductors]
    matrix, count = graph.inductances([*inductors, *sensor.coil.inductors]), len(inductors)
    own, mutual = matrix[:count, :count], matrix[:count, count:] @ [sign for _, sign in sensor.coil.turns]
    signs = np.array([dict(coil.turns).get(part, 0) for part in inductors])
    inductance, net = float(signs @ own @ signs), float(signs @ mutual)
    k = abs(net) / math.sqrt(inductance * graph.inductance(sensor.coil)) if inductance > 0 else 0.0
    if not K_MIN <= k <= K_MAX:
        raise InputError(
            f"The reader's coil ({labels(coil.inductors)}) and the sensor have k = {k:.3g}, "
            f"outside {K_MIN:g} to {K_MAX:g}. Check the K lines, and that the halves of a tapped coil do not cancel."
        )
    weights = np.linalg.lstsq(own, mutual, rcond=1e-9)[0]
    shares, uneven = np.round([mutual / net, weights * inductance / net - signs], 8).tolist()
    coils = tuple(
        CoupledCoil(part.name, part.ends, *values)
        for part, *values in zip(inductors, shares, signs.tolist(), uneven, strict=True)
    )
    return float(f"{k:.9g}"), coils, round(float(mutual @ weights) * inductance / net**2, 10)


def with_added_sensor(graph: Graph, tank: Tank, series: bool) -> Graph:
    """A plain resonator like the built-in circuit's. The design's keys replace its values."""
    top = "sensor_top" if series else "sensor"
    parts = [
        Component("Lsensor", (top, GROUND), tank.L1, "sensor.L2"),
        Component("Csensor", ("sensor", GROUND), tank.capacitance, "sensor.C2"),
        Component("Rsensor", ("sensor", top if series else GROUND), 1.0, "sensor.R2"),
    ]
    for number, (part, factor) in enumerate(_even_factors(graph, tank.coil, _OFFERED_K).items(), 1):
        parts.append(Component(f"Ksensor{number}", (), factor, "sensor.k", (part.name, "Lsensor")))
    flat = graph.flat
    named = () if "sensor" in (label.lower() for _, label in flat.node_labels) else (("sensor", "sensor"),)
    return Graph(replace(flat, components=(*flat.components, *parts), node_labels=flat.node_labels + named))


def _even_factors(graph: Graph, coil: DrawnCoil, k: float) -> dict[Component, float]:
    """Each winding's K factor, if the sensor's flux links the windings in the same proportions as the coil's own."""
    inductors = [*coil.inductors, *coupled_to(graph, coil)]
    fluxes = graph.inductances(inductors) @ [dict(coil.turns).get(part, 0) for part in inductors]
    factors = k * fluxes / np.sqrt([graph.inductance(coil) * size(part) for part in inductors])
    return {part: factor for part, factor in zip(inductors, factors.tolist(), strict=True) if factor}


def no_sensor(graph: Graph, tanks: Sequence[Tank], given: Mapping[str, Any]) -> InputError:
    """The refusal of a netlist that has no sensor, when the design has `given` only some of the keys that add one."""
    tanks = likeliest_first(tanks)
    tank, several = tanks[0], len({each.coil for each in tanks}) > 1 and "roles.L1" not in given
    missing = [name for name in SENSOR_KEYS if name not in given]
    lacking = f", and the design lacks {listed(missing)}" if len(missing) < len(SENSOR_KEYS) else ""
    lines = [f"The netlist has no sensor{lacking}. These flags add one that is tuned to {tank}:"]
    lines.append(_flags(tank, given, several))
    others = [each for each in tanks if each.is_its_own and each.plausible]
    for other in [each for each in others if each.coil == tank.coil and each.series != tank.series][:1]:
        lines += [f"Or to {other}:", _flags(other, given, several)]
    if rivals := list({each.coil: 0 for each in others if not each.coil.names & tank.coil.names})[:3]:
        lines.append(f"For the flags of another coil, name it alone: {' or '.join(map(flag_for, rivals))}")
    for parts in graph.islands:
        lines += [f"If {coil.label} is the sensor's coil, {why}" for coil, why in _why_no_sensor(graph, parts, tank)]
    return InputError("\n".join(lines))


def _flags(tank: Tank, given: Mapping[str, Any], name_coil: bool) -> str:
    omega, series = tank.resonance.omega, given.get("topology", "series" * tank.series).endswith("series")
    inductance = given.get("L2") or (1 / (omega**2 * given["C2"]) if "C2" in given else tank.L1)
    resistance = float(f"{omega * inductance * _OFFERED_Q ** (-1 if series else 1):.2g}")
    values = {"L2": inductance, "C2": 1 / (omega**2 * inductance), "R2": resistance}
    # With no unit a value survives any terminal's encoding.
    typed = {name: format_quantity(value, "F", 3)[:-1].replace(" ", "") for name, value in values.items()}
    typed = {name: text.replace("µ", "u").replace("M", "meg") for name, text in typed.items()} | {"k": f"{_OFFERED_K}"}
    typed |= {"topology": "series-series"} if tank.series else {}
    flags = [f"--set {name}={text}" for name, text in typed.items() if name not in given]
    return "  " + " ".join(flags + [flag_for(tank.coil)] * name_coil)


def _why_no_sensor(graph: Graph, parts: Sequence[Component], tank: Tank) -> Iterator[tuple[Component, str]]:
    """If this island has a coil that may have been meant for the sensor's, that coil and what it needs."""
    inductors = [part for part in parts if part.kind == "L"]
    coupled = [part for part in inductors if part.name in graph.coupled]
    if tank.coil.inductors[0] in parts:
        loaded = [part for part in coupled if all(graph.across(kind, graph.coil_of(part).ends) for kind in "RC")]
        if loaded and len(coupled) > 1:
            yield loaded[-1], "it is wired to the reader. Only a K line, ground or 1 MΩ or more may join the two."
    elif not coupled and parts in graph.resonators:
        inductor, factors = max(inductors, key=size), _even_factors(graph, tank.coil, 0.2).items()
        number = 1 + max((int(each.label[1:]) for each in graph.couplings if each.label[1:].isdecimal()), default=0)
        lines = [f"`K{n} {part.label} {inductor.label} {k:.3g}`" for n, (part, k) in enumerate(factors, number)]
        yield inductor, f"no K line couples it. Add {listed(lines)}: in KiCad or LTspice, as a SPICE directive."
    elif coupled and (active := labels([part for part in parts if not is_passive(part)][:3])):
        yield coupled[0], f"replace {active}: a sensor has only resistors, capacitors and coils of fixed value."
    elif coupled:
        ends = " and ".join(map(graph.spell, graph.coil_of(coupled[0]).ends))
        yield coupled[0], f"it lacks a capacitor. Draw one between {ends}."
