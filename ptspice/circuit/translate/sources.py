"""Independent, controlled and behavioural sources, and two A devices. POLY, VALUE and TABLE become B sources."""

import re
from collections.abc import Iterator
from itertools import combinations_with_replacement, count

from ptspice.circuit.translate.algebra import Value, apply, constant, number_text, product, rounded_table, table, total
from ptspice.circuit.translate.cards import read_model
from ptspice.circuit.translate.flat_part import NOMINAL_TEMPERATURE, Element, voltage
from ptspice.circuit.translate.instance import Instance
from ptspice.circuit.translate.passives import DRIFT, drift_factor, two_nodes, with_parasitics
from ptspice.circuit.translate.syntax import ModelFault, split_assignments, split_words
from ptspice.circuit.translate.waveforms import come_to_rest, waveform

_LTSPICE_STARTUP = 20e-6
_WAVEFORMS = ("pulse", "sin", "sine", "pwl", "exp", "sffm", "am", "trrandom")
_OF_THE_VALUE = ("r", "td", "value", "file", "wavefile")
# What may follow a source's nodes. Braces and quotes are matched too, so that words inside them are passed over.
_CLAUSE = re.compile(rf"\{{[^{{}}]*\}}|'[^']*'|(?<![^ ,)])(dc|ac|distof[12]|trnoise|{'|'.join(_WAVEFORMS)})(?![a-z_])")
_FILTER = re.compile(r"(?:^| )(laplace|freq|chebyshev) ?[={(]")
_VALUE = re.compile(r"(?:value|vol|cur) ?(?:=|(?=[{('])) ?(.*)")
_TABLE = re.compile(r"table\b[ =]*(.*)")
_COPIES = re.compile(r" m ?= ?(\{[^{}]*\}|'[^']*'|[^ =]+)$")
_TYPES = ("vcvs", "vccs", "cccs", "ccvs")
_SHUNTS = ("rser", "rpar", "cpar")
# LTspice's limits on the time step, and its starting guess.
_NUMERICAL = ("tripdv", "tripdt", "ic")
_OTA = {"g": 1.0, "iout": 10e-6, "ref": 0.0, "ioffset": 0.0, "vhigh": 2.0, "vlow": 0.0, "rclamp": 1.0}
_OTA_NOISE = ("en", "enk", "in", "ink", "incm", "incmk")
_UNLIMITED = 1e30
_POLY = re.compile(r"poly ?\(? ?(\d{1,2}) ?\)?(.*)")


def independent(letter: str, instance: Instance, line: str) -> Element:
    nodes, rest = two_nodes(instance, line)
    leading, named = split_assignments(re.sub(r"\b(dc|ac) ?=|\bload\b", r"\1 ", rest))
    starts = [match for match in _CLAUSE.finditer(leading) if match[1]]
    ends = [match.start() for match in starts] + [len(leading)]
    clauses = {match[1]: leading[match.end() : end] for match, end in zip(starts, ends[1:], strict=True)}
    shape = next((key for key in clauses if key in _WAVEFORMS), "wavefile" if "wavefile" in named else None)
    options = instance.options(named, _SHUNTS if letter == "v" else ("m", "rpar", "cpar"), _OF_THE_VALUE)
    options["m"] = instance.count(options.get("m", 1.0)) if letter == "i" else 1 / instance.share
    count, ramp = constant(options["m"], "m") if letter == "i" else 1.0, ""
    if re.search(r"\bload\b", rest):
        instance.circuit.warn(f"{instance.circuit.origin} keeps its current at any voltage: the flag load is ignored.")
    value: Value
    if shape:
        value, ramp = come_to_rest(instance, shape, clauses.get(shape, ""), named, count)
    else:
        level = named.get("value", clauses.get("dc", leading[: ends[0]]).strip(" ,") or "0")
        value = product(instance.evaluate(level), count)
        if instance.circuit.conditions.startup and value and isinstance(value, float):
            ramp = waveform("pwl", (0, 0, _LTSPICE_STARTUP, value))
    if shape or "trnoise" in clauses:
        instance.circuit.rested.append(instance.circuit.origin)
    element = instance.circuit.source(letter.upper(), with_parasitics(instance, nodes, options), value)
    element.ramp = ramp
    return element


def behavioural(instance: Instance, line: str) -> Element:
    nodes, rest = two_nodes(instance, line)
    named = split_assignments(re.sub(r"\bnojacob\b", "", rest))[1]
    quantity = next((key for key in named if key in ("v", "i", "r")), None)
    if quantity is None or "laplace" in named:
        raise ModelFault("a B source needs V=, I= or R=, and no Laplace transform")
    value = instance.formula(named.pop(quantity))
    options = instance.options(named, (*DRIFT, *_SHUNTS, "m", "reciproctc"), _NUMERICAL)
    factor = drift_factor(instance, options, NOMINAL_TEMPERATURE)
    value = apply("/", value, factor) if options.get("reciproctc") else product(value, factor)
    own, options["m"] = options.get("m", 1.0), 1 / instance.share
    nodes = with_parasitics(instance, nodes, options)
    if quantity == "r":
        return instance.circuit.resistor(nodes, product(value, instance.share))
    return instance.circuit.source(
        quantity.upper(), nodes, product(value, own, 1.0 if quantity == "v" else options["m"])
    )


def controlled(letter: str, instance: Instance, line: str) -> Element:
    """E and G follow voltages, F and H currents. E and H make voltages, F and G currents."""
    nodes, rest = two_nodes(instance, line)
    if unsupported := _FILTER.search(rest):
        raise ModelFault(f"{unsupported[1].upper()} sources are not translated")
    rest, *given = _COPIES.split(rest)
    own = instance.number(given[0]) if given else 1.0
    is_formula = _VALUE.match(rest) or _TABLE.match(rest)
    copies = own if letter in "eh" else own * instance.count() if is_formula else instance.count(own)

    def source(value: Value) -> Element:
        return instance.circuit.source("V" if letter in "eh" else "I", nodes, product(value, copies))

    if match := _VALUE.fullmatch(rest):
        return source(instance.formula(match[1]))
    if match := _TABLE.fullmatch(rest):
        return source(_pspice_table(instance, match[1]))
    poly = _POLY.fullmatch(rest)
    words = [word for word in split_words(poly[2] if poly else re.sub(r"\bgain ?=", " ", rest)) if word not in _TYPES]
    width = 2 if letter in "eg" else 1
    end = width * (int(poly[1]) if poly else 1)
    if not 0 < end < len(words):
        raise ModelFault("the source needs its controlling nodes or sources, and then a gain")
    names = [instance.node(word) if width == 2 else instance.meter(word) for word in words[:end]]
    inputs = [voltage(*names[i : i + 2]) if width == 2 else instance.current(words[i]) for i in range(0, end, width)]
    if words[end] in ("table", "tbl"):
        return source(table(inputs[0], [instance.evaluate(word) for word in words[end + 1 :] if word != "="]))
    coefficients = [instance.evaluate(word) for word in words[end:]]
    if len(coefficients) > 1 and not poly and re.search(r"\d,\d\S*$", rest):
        instance.circuit.warn(
            f"The comma in {instance.circuit.origin} parts the coefficients of a polynomial. For a gain, write a "
            "decimal point."
        )
    if len(coefficients) == 1 and len(inputs) == 1 and poly and instance.is_ngspice:
        instance.circuit.warn(
            f"To ngspice the one coefficient of {instance.circuit.origin} is a constant, where PSpice takes it for "
            "the gain. For a gain, put a 0 before it."
        )
    elif len(coefficients) == 1 and len(inputs) == 1:
        # By SPICE2's rule a lone coefficient is the gain, not the constant term.
        if isinstance(gain := coefficients[0], float):
            rest = " ".join([*names, number_text(gain * copies * (instance.share if width == 1 else 1))])
            return instance.circuit.add(letter.upper(), nodes, rest, 0 if letter in "eh" else None)
        coefficients.insert(0, 0.0)
    terms = (product(factor, *term) for factor, term in zip(coefficients, _monomials(inputs), strict=False))
    return source(total(*terms))


def is_potentiometer(instance: Instance, line: str) -> bool:
    found = instance.find_card((split_words(line) or [""])[-1])
    return found is not None and found[0].type == "potentiometer"


def potentiometer(instance: Instance, line: str) -> None:
    """ngspice's code model, which KiCad uses, as the resistors R0 and R1 from the wiper to each end."""
    *names, name = [word for word in split_words(line) if not word.startswith("%")]
    if len(names) != 3:
        raise ModelFault("a potentiometer needs three nodes and a model")
    start, wiper, end = map(instance.node, names)
    card = {key: constant(value, key) for key, value in read_model(instance, name, "potentiometer").values.items()}
    position = min(max(card.get("position", 0.5), 1e-9), 1 - 1e-9)
    if card.get("log"):
        position = constant(apply("pow", 10.0, -position * card.get("log_multiplier", 1.0)), "the position")
    for label, node, part in (("R0", start, position), ("R1", end, 1 - position)):
        if node != wiper:
            resistance = part * card.get("r", 1e5) * instance.share
            instance.circuit.implied(instance.circuit.resistor([node, wiper], resistance), label)


def transconductor(instance: Instance, line: str) -> Element:
    """LTspice's OTA: a current that levels off as a tanh, into an output that is clamped beyond Vlow and Vhigh."""
    circuit = instance.circuit
    leading, named = split_assignments(re.sub(r"\b(?:linear|asym)\b", "", line))
    names = split_words(leading)
    if names[8:] != ["ota"]:
        raise ModelFault("an OTA needs eight nodes, and then OTA and its parameters")
    minus, plus, first, second, out, common = (instance.node(names[pin]) for pin in (0, 1, 2, 3, 6, 7))
    given = instance.options(named, (*_OTA, "isrc", "isource", "isink", "rout", "cout"), _OTA_NOISE)
    values = _OTA | {key: constant(value, key) for key, value in given.items()}
    if values["ref"] or values["ioffset"] or {"isrc", "isource", "isink"} & set(values):
        circuit.warn(f"LTspice does not document an OTA's offsets and unequal limits: check those of {circuit.origin}.")
    multiplier = 1.0 if first == second == common else voltage(first, second)
    current = product(values["g"], total(voltage(plus, minus), values["ref"]), multiplier)
    if not re.search(r"\blinear\b", line):
        high = abs(values.get("isrc", values.get("isource", values["iout"])))
        low = abs(values.get("isink", values["iout"]))
        limit = high if high == low else total(low, product(high - low, apply("u", current)))
        current = product(limit, apply("tanh", apply("/", current, limit)))
    for sign, level in ((1.0, values["vhigh"]), (-1.0, values["vlow"])):
        if abs(level) < _UNLIMITED:
            beyond = apply("uramp", product(sign, total(voltage(out, common), -level)))
            current = total(current, apply("/", beyond, -sign * values["rclamp"]))
    shunts = {"rpar": values.get("rout", 0.0), "cpar": values.get("cout", 0.0), "m": 1 / instance.share}
    nodes = with_parasitics(instance, [common, out], dict(shunts))
    return circuit.source("I", nodes, product(total(current, values["ioffset"]), shunts["m"]))


def _monomials(inputs: list[Value]) -> Iterator[tuple[Value, ...]]:
    """In POLY's order: 1, a, b, a², ab, b², a³..."""
    for degree in count():
        yield from combinations_with_replacement(inputs, degree)


def _pspice_table(instance: Instance, text: str) -> Value:
    """Read `{input} = (x, y) (x, y)...`."""
    depth = 0
    for position, character in enumerate(text, start=1):
        depth += (character in "({") - (character in ")}")
        if depth == 0 and character in ")}":
            entries = [instance.evaluate(word) for word in split_words(text[position:]) if word != "="]
            return (rounded_table if instance.is_ngspice else table)(instance.formula(text[:position]), entries)
    raise ModelFault("a TABLE needs its input in braces, and then its points")
