"""Resistors, capacitors, inductors and switches."""

import re

from ptspice.circuit.translate.algebra import Value, apply, constant, product, total
from ptspice.circuit.translate.cards import Model, assignments, read_model
from ptspice.circuit.translate.flat_part import NOMINAL_TEMPERATURE, TEMPERATURE, Element, voltage
from ptspice.circuit.translate.instance import BEHAVIOURAL, Instance
from ptspice.circuit.translate.syntax import NUMBER, ModelFault, split_assignments, split_words

_PARASITICS = ("rser", "rpar", "cpar", "ic")
_VALUE_KEYS = {"r": ("r", "resistance"), "c": ("c", "cap", "capacitance"), "l": ("l", "inductance")}
_STORED = {"r": (), "c": ("q",), "l": ("flux",)}
DRIFT = ("tc1", "tc2", "temp", "dtemp")
_DEFAULT_SIZE = 10e-6
_VACUUM_PERMITTIVITY, _OXIDE = 8.854214871e-12, 3.9
_TWO_NODES = re.compile(r"[ (]*([^ ,()]+)[ ,]+([^ ,()]+) ?\)?(.*)")


def two_nodes(instance: Instance, line: str) -> tuple[list[str], str]:
    """Split an element's two nodes from the rest of its line."""
    match = _TWO_NODES.fullmatch(line)
    if match is None:
        raise ModelFault("the element needs two nodes")
    return [instance.node(match[1]), instance.node(match[2])], match[3].strip(" ,")


def resistor(instance: Instance, line: str) -> Element:
    nodes, rest = two_nodes(instance, line)
    value, drift, options = _read(instance, "r", rest, ("tce", "w", "l"))
    return instance.circuit.resistor(nodes, apply("/", value, options["m"]), drift)


def capacitor(instance: Instance, line: str) -> Element:
    circuit = instance.circuit
    nodes, rest = two_nodes(instance, line)
    value, drift, options = _read(instance, "c", rest, (*_PARASITICS, "lser", "rlshunt", "w", "l"))
    nodes = with_parasitics(instance, nodes, options)
    if "q" in options:
        charge = instance.evaluate(str(options["q"]), behavioural=True, x=voltage(*nodes))
        return circuit.source("I", nodes, product(value, options["m"], circuit.derivative(charge, unit=1e-9)))
    value = product(value, options["m"])
    if isinstance(value, str):
        return circuit.source("I", nodes, product(value, circuit.derivative(voltage(*nodes))))
    return _started(circuit.add("C", nodes, drift, value=value), options)


def inductor(instance: Instance, line: str) -> Element:
    circuit = instance.circuit
    nodes, rest = two_nodes(instance, line)
    value, drift, options = _read(instance, "l", rest, _PARASITICS)
    nodes = with_parasitics(instance, nodes, options)
    if "flux" in options or isinstance(value, str):
        meter = circuit.source("V", [nodes[0], circuit.new_node()], 0.0)
        current = apply("/", f"i({meter.name})", options["m"])
        flux = instance.evaluate(str(options["flux"]), behavioural=True, x=current) if "flux" in options else current
        return circuit.source("V", [meter.nodes[1], nodes[1]], product(value, circuit.derivative(flux)))
    nodes[1] = circuit.behind(nodes[1], circuit.conditions.options.get("rseries", 0.0), "Rseries")
    copies = constant(options["m"], "m")
    element = circuit.add("L", nodes, drift, 0, value / copies)
    element.copies = copies
    if "rser" not in options:
        circuit.without_rser.append(element)
    return _started(element, options)


def switch(letter: str, instance: Instance, line: str) -> Element:
    """S follows the voltage between two nodes, and W the current in a source."""
    circuit, words, count = instance.circuit, split_words(line), 4 if letter == "s" else 3
    if len(words) <= count:
        raise ModelFault(f"a switch needs {'four nodes' if letter == 's' else 'two nodes, a source'} and a model")
    nodes = [instance.node(word) for word in words[:2]]
    control = voltage(*map(instance.node, words[2:4])) if letter == "s" else instance.current(words[2])
    # ngspice starts a W open, even if it is marked on.
    starts_on = "on" in words[count + 1 :] and not (letter == "w" and instance.is_ngspice)
    model = read_model(instance, words[count], "switch")
    given = {key: constant(value, key) for key, value in model.values.items()}
    pspice = model.type.endswith("switch")
    leak = 1e6 if pspice else 1 / (circuit.conditions.options.get("gmin") or 1e-12)
    on, off = given.get("ron", 1.0) * instance.share, given.get("roff", leak) * instance.share
    middle, hysteresis = given.get("vt", 0.0), given.get("vh", 0.0)
    if "von" in given or "voff" in given or (pspice and "vt" not in given):
        opens, closes = given.get("voff", 0.0), given.get("von", 1e-3 if model.type == "iswitch" else 1.0)
    elif hysteresis < 0 and model.is_foreign:
        opens, closes = middle + hysteresis, middle - hysteresis
    else:
        driver = circuit.source("V", [circuit.new_node(), "0"], control)
        card = Model(model.name, "sw", "switch", {"ron": on, "roff": off, "vt": middle, "vh": hysteresis}).card()
        return circuit.add("S", nodes, " ".join([*driver.nodes, circuit.model(card), *["on"] * starts_on]))
    # PSpice's smooth switch: the logarithm of the resistance follows a cubic between the two thresholds.
    x = apply("limit", apply("/", apply("-", control, opens), apply("-", closes, opens)), 0.0, 1.0)
    closed = product(x, x, apply("-", 3.0, product(2.0, x)))
    conductance = apply("/", apply("exp", product(closed, apply("ln", apply("/", off, on)))), off)
    return circuit.source("I", nodes, product(voltage(*nodes), conductance))


def _read(instance: Instance, letter: str, rest: str, allowed: tuple[str, ...]) -> tuple[Value, str, dict[str, Value]]:
    """Read `[model] value [tc=a,b] [name=value...]` into the value, its drift as ngspice options, and the others.

    The others always have m. For an element that is given as a charge or a flux the value is 1, and they hold that
    expression, in which LTspice writes the voltage or the current as x.
    """
    leading, named = split_assignments(re.sub(r"\bnoiseless\b", "", rest))
    words, model = leading.split(), None
    for position in (0, -1):
        if words and instance.find_card(words[position]):
            model = read_model(instance, words.pop(position), "passive")
    card = model.values if model else {}
    spelt = [named.pop(key) for key in ("value", *_VALUE_KEYS[letter]) if key in named]
    stored: dict[str, Value] = {key: named.pop(key) for key in _STORED[letter] if key in named}
    expression = "1" if stored else next(iter(spelt), " ".join(words))
    coefficients = zip(("tc1", "tc2"), split_words(named.pop("tc", "")), strict=False)
    options = card | instance.options(dict(coefficients) | named, (*DRIFT, "m", "scale", *allowed)) | stored
    is_formula = bool(stored or BEHAVIOURAL.search(expression))
    options["m"] = instance.count(options.get("m"), is_formula)
    value = instance.evaluate(expression) if expression else _from_card(instance, letter, options)
    if expression and model and letter in card:
        if model.is_foreign:
            value = product(value, card[letter])
        elif model.type == "res" and card[letter] != 1:
            instance.circuit.warn(f"PSpice would multiply a resistance by the R= of {model.name}. ngspice does not.")
    if is_formula and letter == "c" and not (stored or re.search(r"\bc ?=", rest)):
        instance.misread(expression, "takes a capacitor's formula for its charge, unless C= comes before it")
    elif is_formula and (model or {"scale", "temp", "dtemp"} & set(options)):
        instance.misread(rest, "ignores a model, scale, temp and dtemp beside a formula")
    elif (number := NUMBER.match(expression)) and expression[number.end() :].lstrip().startswith(("+", "-")):
        instance.misread(expression, "works out a sum only within braces")
    value = product(value, options.get("scale", 1.0))
    drift = {key: options[key] for key in ("tc1", "tc2") if options.get(key)}
    conditions = instance.circuit.conditions
    plain = all(isinstance(each, float) for each in (value, *drift.values()))
    if plain and conditions.temperature == TEMPERATURE and not {"tnom", "tce", "temp", "dtemp"} & set(options):
        return value, " ".join(assignments(drift)), options
    # ngspice makes a B source of a formula, and for a capacitor turns the factor over.
    is_source = instance.is_ngspice and is_formula
    nominal = NOMINAL_TEMPERATURE if is_source else card.get("tnom", conditions.nominal_temperature)
    factor = drift_factor(instance, options, nominal)
    return apply("/", value, factor) if is_source and letter == "c" else product(value, factor), "", options


def drift_factor(instance: Instance, options: dict[str, Value], nominal: Value) -> Value:
    """What an element's temperature coefficients make of its value."""
    temperature = options.get("temp", total(instance.circuit.conditions.temperature, options.get("dtemp", 0.0)))
    rise = apply("-", temperature, nominal)
    if options.get("tce"):
        return apply("pow", 1.01, product(options["tce"], rise))
    return total(1.0, product(options.get("tc1", 0.0), rise), product(options.get("tc2", 0.0), rise, rise))


def _from_card(instance: Instance, letter: str, options: dict[str, Value]) -> Value:
    """The value of an element whose line has none: the card's, or for a film that of its size."""
    if letter in options and (letter != "r" or "rsh" not in options):
        return options[letter]
    known = {key: constant(value, key) for key, value in options.items()}
    scale = instance.circuit.conditions.options.get("scale", 1.0)
    known = {"defl": _DEFAULT_SIZE if letter == "r" else 0.0, "defw": _DEFAULT_SIZE} | known
    length, width = (known[key] * scale if key in known else known[f"def{key}"] for key in "lw")
    short, narrow = known.get("short", 0.0), known.get("narrow", 0.0)
    if letter == "r" and "rsh" in known:
        return apply("/", known["rsh"] * (length - 2 * short), width - 2 * narrow)
    if letter == "c" and {"cj", "thick"} & set(known):
        film = known.get("cj") or apply("/", known.get("di", _OXIDE) * _VACUUM_PERMITTIVITY, known.get("thick", 1.0))
        length, width = length - short, width - narrow
        return total(product(film, length * width), 2 * known.get("cjsw", 0.0) * (length + width))
    raise ModelFault("the element has no value")


def with_parasitics(instance: Instance, nodes: list[str], options: dict[str, Value]) -> list[str]:
    """Add LTspice's Rpar, Cpar, Rser and Lser, and return the nodes left for the element itself."""
    circuit, count = instance.circuit, options.get("m", 1.0)
    if options.get("rpar"):
        circuit.implied(circuit.resistor(nodes, apply("/", options["rpar"], count)), "Rpar")
    if options.get("cpar"):
        circuit.implied(circuit.add("C", nodes, value=constant(product(options["cpar"], count), "Cpar")), "Cpar")
    first = circuit.behind(nodes[0], apply("/", options.get("rser", 0.0), count))
    if options.get("lser"):
        lead = [first, first := circuit.new_node()]
        circuit.implied(circuit.add("L", lead, "", 0, constant(apply("/", options["lser"], count), "Lser")), "Lser")
        if options.get("rlshunt"):
            circuit.implied(circuit.resistor(lead, apply("/", options["rlshunt"], count)), "RLshunt")
    return [first, nodes[1]]


def _started(element: Element, options: dict[str, Value]) -> Element:
    if "ic" in options:
        element.initial = constant(options["ic"], "IC")
    return element
