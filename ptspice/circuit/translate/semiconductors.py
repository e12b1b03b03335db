"""MOSFETs, bipolar transistors, JFETs and diodes."""

import re

from ptspice.circuit.flat_netlist import GROUND
from ptspice.circuit.translate.algebra import Value, apply, constant, number_text, product, total
from ptspice.circuit.translate.cards import BSIM4, Model, assignments, read_model
from ptspice.circuit.translate.flat_part import Element, FlatPart, voltage
from ptspice.circuit.translate.instance import Instance
from ptspice.circuit.translate.syntax import ModelFault, Undefined, quote, split_fields

_AREA = re.compile(r"[\d.]+|\{.*\}")
_PSPICE_SUBSTRATE = re.compile(r"\[([^][]+)\]")
_COMMON = ("m", "temp", "dtemp")
_GEOMETRY = ("w", "l", "ad", "as", "pd", "ps", "nrd", "nrs")
# Only BSIM4 has these: fingers, distances to the edges of the diffusion and the well, and shifts for mismatch.
_LAYOUT = ("nf", "sa", "sb", "sd", "sc", "sca", "scb", "scc", "delvto", "mulu0")
_LENGTH_POWERS = {"w": 1, "l": 1, "pd": 1, "ps": 1, "ad": 2, "as": 2, "sa": 1, "sb": 1, "sd": 1, "sc": 1}
_DEFAULT_SIZE = 100e-6
_IDEAL_DIODE = ("ron", "roff", "vfwd", "vrev", "rrev")
# A junction capacitance this large belongs to a discrete part, not to one 100 µm wide.
_DISCRETE_CAPACITANCE = 1e-12


def mosfet(instance: Instance, line: str) -> Element:
    nodes, model, options = _read(instance, line, (4, 3, 5), ("mos", "vdmos"), _GEOMETRY)
    return add_mosfet(instance.circuit, nodes, model, options)


def add_mosfet(circuit: FlatPart, nodes: list[str], model: Model, options: dict[str, Value]) -> Element:
    drain, gate, source, bulk = [*nodes, nodes[2]][:4]
    count = options.get("m", 1.0)
    if model.family == "vdmos":
        # Further nodes are LTspice's unused bulk, or ngspice's thermal pins.
        terminals = nodes[:3]
        if len(nodes) == 5 and circuit.conditions.source.is_netlist:
            circuit.warn(f"The self-heating of {circuit.origin} is left out, as it would take seconds to settle.")
            for node in nodes[3:]:
                circuit.resistor([node, GROUND], 1e9)
        circuit.transistors.append(terminals)
        ratio = apply("/", options.get("w", 1.0), options.get("l", 1.0)) if {"w", "l"} <= set(options) else 1.0
        if ratio != 1:
            model.values["kp"] = product(model.values["kp"], ratio)
        options = {key: options[key] for key in ("temp", "dtemp") if key in options}
        if count != 1 and model.is_foreign:
            terminals = circuit.multiplied(terminals, number_text(constant(count, "m") - 1))
        elif count != 1:
            options["m"] = count
            circuit.warn(f"ngspice 39 does not multiply all the capacitances of {circuit.origin} by its m=.")
        return _add(circuit, "M", terminals, model, options)
    circuit.transistors.append([drain, gate, source, bulk])
    _check_width(circuit, model, options)
    if constant(model.values.get("level", 1.0), "level") <= 3:
        # PSpice's series and shunt resistances, which ngspice's cards lack.
        gate = circuit.behind(gate, apply("/", model.values.pop("rg", 0.0), count), "Rg")
        bulk = circuit.behind(bulk, apply("/", model.values.pop("rb", 0.0), count), "Rb")
        if shunt := model.values.pop("rds", 0.0):
            circuit.resistor([drain, source], apply("/", shunt, count))
    return _add(circuit, "M", [drain, gate, source, bulk], model, options)


def bipolar(instance: Instance, line: str) -> Element:
    nodes, model, options = _read(instance, line, (3, 4, 5), ("bjt",), ("area", "areab", "areac"))
    if len(nodes) == 5 and "level" not in model.values:
        raise ModelFault(f"only a VBIC transistor has a fifth, thermal node, and {model.name} is not one")
    instance.circuit.transistors.append(nodes[:3])
    if nodes[3:] == [GROUND] and not {"cjs", "iss", "level"} & set(model.values):
        nodes = nodes[:3]  # LTspice writes a substrate node for every transistor
    return _add(instance.circuit, "Q", nodes, model, options)


def jfet(instance: Instance, line: str) -> Element:
    return _add(instance.circuit, "J", *_read(instance, line, (3,), ("jfet",), ("area",)))


def diode(instance: Instance, line: str) -> Element:
    nodes, model, options = _read(instance, line, (2,), ("d",), ("area", "pj", "w", "l", "lm", "lp", "wm", "wp"))
    circuit = instance.circuit
    ideal = {key: model.values.pop(key) for key in _IDEAL_DIODE if key in model.values}
    if not ideal:
        return _add(circuit, "D", nodes, model, options)
    # LTspice's piecewise-linear diode. Any junction capacitance stays, on a diode that never conducts.
    if "cjo" in model.values:
        model.values |= {"is": 1e-28, "n": 100.0}
        _add(circuit, "D", nodes, model, options)
    across, on = voltage(*nodes), ideal.get("ron") or 1.0
    current = total(
        apply("/", across, ideal.get("roff", 1e12)),
        apply("/", apply("uramp", apply("-", across, ideal.get("vfwd", 0.0))), on),
    )
    if "vrev" in ideal:
        beyond = apply("min", total(across, apply("abs", ideal["vrev"])), 0.0)
        current = total(current, apply("/", beyond, ideal.get("rrev") or on))
    return circuit.source("I", nodes, product(current, options.get("m", 1.0)))


def _read(
    instance: Instance, line: str, node_counts: tuple[int, ...], families: tuple[str, ...], allowed: tuple[str, ...]
) -> tuple[list[str], Model, dict[str, Value]]:
    words, fields = split_fields(line)
    named = {key: " ".join(word for word in value if word not in ("off", "noiseless")) for key, value in fields.items()}
    while words[-1:] in (["off"], ["thermal"]):
        words.pop()
    counts = [count for count in node_counts if count < len(words)]
    if not counts:
        raise ModelFault("the element needs its nodes and then a model")
    # A node may have the name of a model.
    fitting = [count for count in counts if instance.find_card(words[count]) or instance.find_bins(words[count])]
    count = max(fitting, default=None)
    if count is None:
        # A number at the end is an area.
        raise Undefined("model", words[max([each for each in counts if not _AREA.fullmatch(words[each])] or counts)])
    name = words[count]
    if not instance.find_card(name):
        size = _sized(instance.circuit, instance.options(named, ("w", "l", "nf"), unused=tuple(named)))
        width = apply("/", size.get("w", _DEFAULT_SIZE), size.get("nf", 1.0))
        name = choose_bin(instance, name, constant(width, "W"), constant(size.get("l", _DEFAULT_SIZE), "L"))
    model = read_model(instance, name, *families)
    if extra := words[count + 1 :]:
        if "area" not in allowed or len(extra) > 1:
            raise ModelFault(f"{quote(extra[-1])} belongs to no parameter")
        named["area"] = extra[0]
    layout = _LAYOUT if model.values.get("level") == BSIM4 else ()
    options = model.instance_values | instance.options(named, (*allowed, *layout, *_COMMON))
    if model.family == "mos":
        # In ngspice, BSIM has default sizes of its own.
        has_defaults = model.is_foreign or constant(model.values.get("level", 1.0), "level") <= 3
        options = _sized(instance.circuit, options, ("w", "l", "ad", "as", "m") if has_defaults else ())
    if (copies := instance.count(options.get("m", 1.0))) != 1 or "m" in options:
        options["m"] = copies
    if model.family == "bjt" and count > 3 and (substrate := _PSPICE_SUBSTRATE.fullmatch(words[3])):
        words[3] = substrate[1] if model.is_foreign or substrate[1] == "0" else words[3]
    return [instance.node(word) for word in words[:count]], model, options


def _sized(circuit: FlatPart, options: dict[str, Value], defaulted: tuple[str, ...] = ()) -> dict[str, Value]:
    """Apply the file's .options scale, and its default sizes."""
    given = circuit.conditions.options
    scale = given.get("scale", 1.0)
    defaults: dict[str, Value] = {key: given[f"def{key}"] for key in defaulted if f"def{key}" in given}
    return defaults | {key: product(value, scale ** _LENGTH_POWERS.get(key, 0)) for key, value in options.items()}


def _check_width(circuit: FlatPart, model: Model, options: dict[str, Value]) -> None:
    """Some discrete parts give whole capacitances as Cgso and Cgdo, which are per metre, and leave out W = L = 1."""
    if "w" in options or "l" in options or "tox" in model.values or model.values.get("level", 1) != 1:
        return
    junction, overlap = model.values.get("cbd", 0.0), model.values.get("cgso", 0.0)
    if isinstance(junction, str) or isinstance(overlap, str):
        return
    if junction < _DISCRETE_CAPACITANCE or not 0 < overlap < 100 * junction:
        return
    cause = f"{model.name} gives its gate capacitances per metre of width but no width, which leaves almost none."
    if circuit.conditions.source.is_netlist:
        circuit.warn(f"{cause} If they are meant as whole capacitances, add W=1 L=1 to the card.")
    else:
        options |= {"w": 1.0, "l": 1.0}
        circuit.warn(f"{cause} They are taken as whole capacitances (W = L = 1 m): check Ciss against the datasheet.")


def _add(circuit: FlatPart, letter: str, nodes: list[str], model: Model, options: dict[str, Value]) -> Element:
    return circuit.add(letter, nodes, " ".join([circuit.model(model.card()), *assignments(options)]))


_BIN_LIMIT = re.compile(r"\b([wl]m(?:in|ax)) ?= ?(\{[^{}]*\}|'[^']*'|[^ ,()]+)")
_BIN_DEFAULTS = {"wmin": "0", "wmax": "1", "lmin": "0", "lmax": "1"}
# So that round-off cannot put a size on the wrong side of a border.
_ABOVE = 1 + 1e-9


def choose_bin(user: Instance, name: str, width: float, length: float) -> str:
    """The name of the card NAME.n whose range holds a finger of this size. A size on a border takes the upper bin."""
    fitting: list[tuple[bool, bool, int, str]] = []
    for card in user.find_bins(name):
        owner = (user.find_card(card.name.lower()) or (card, user))[1]
        limits = dict(_BIN_LIMIT.findall(card.body))
        wmin, wmax, lmin, lmax = (owner.number(limits.get(key, default)) for key, default in _BIN_DEFAULTS.items())
        if wmin <= width * _ABOVE and width <= wmax * _ABOVE and lmin <= length * _ABOVE and length <= lmax * _ABOVE:
            fitting.append((width * _ABOVE >= wmax, length * _ABOVE >= lmax, len(fitting), card.name.lower()))
    if not fitting:
        raise ModelFault(f"no bin of the model {quote(name)} covers W = {width * 1e6:g} µm and L = {length * 1e6:g} µm")
    return min(fitting)[-1]
