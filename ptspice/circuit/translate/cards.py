""".model cards of any dialect, reduced to the parameters that ngspice takes."""

import re

from ptspice.circuit.translate.algebra import Value, apply, constant, number_text, product, total
from ptspice.circuit.translate.conditions import NOMINAL_TEMPERATURE
from ptspice.circuit.translate.instance import Instance, Undefined
from ptspice.circuit.translate.junctions import guard_junctions
from ptspice.circuit.translate.library import Card
from ptspice.circuit.translate.model import Model
from ptspice.circuit.translate.parameters import CATALOGUE, KNOWN, SYNONYMS, VDMOS_CATALOGUE
from ptspice.circuit.translate.syntax import NUMBER, ModelFault, quote, split_words

_FAMILIES = {
    **dict.fromkeys(["nmos", "pmos"], "mos"),
    **dict.fromkeys(["vdmos", "vdmosn", "vdmosp"], "vdmos"),
    **dict.fromkeys(["npn", "pnp", "lpnp"], "bjt"),
    **dict.fromkeys(["njf", "pjf"], "jfet"),
    **dict.fromkeys(["r", "res", "c", "cap", "l", "ind"], "passive"),
    **dict.fromkeys(["sw", "csw", "vswitch", "iswitch"], "switch"),
    "d": "d",
}
_BSIM3, BSIM4, _VBIC = 8.0, 14.0, 4.0
_TOLERANCE = re.compile(r"\b(?:dev|lot)(?:/\w+)* ?=? ?[\d.]+%?")
_VERSION = re.compile(r"\bversion ?= ?(\d\.\d+(?:\.\d)?)")
_LOOSE_SUFFIX = re.compile(r"(meg|[gkmuµμnpf])([fahsv]|ohms?)?")
# LTspice's and ngspice 39's. For these ngspice 46 would put in the values of a power MOSFET.
_VDMOS_DEFAULTS = {"vto": 0.0, "kp": 1.0, "cgs": 0.0, "cgdmin": 0.0, "cgdmax": 0.0, "cjo": 0.0}
_LEAST_KSUBTHRES = 0.01
_FLAGS = ("pchan", "nchan")
_PER_INSTANCE = {"t_abs": "temp", "t_rel_global": "dtemp"}


def read_model(user: Instance, name: str, *families: str) -> Model:
    """Translate the card `name`, which must be of one of the `families`."""
    found = user.find_card(name)
    if found is None:
        raise Undefined("model", name)
    card, owner = found
    if name in owner.scope.repeated:
        user.circuit.warn(f"{card.name} is defined more than once. The first, at {card.statement.place}, is used.")
    try:
        kind, body = inherited(card, owner)
        if _FAMILIES.get(kind) not in families:
            raise ModelFault(f"its type {quote(kind)} does not suit the element, or is not one that ngspice has")
        return _translate(card.name, kind, body, owner)
    except ModelFault as fault:
        fault.args = (f"in the model {card.name} ({card.statement.place}), {fault}",)
        raise


def inherited(card: Card, owner: Instance) -> tuple[str, str]:
    """The type and parameters of a card, after those of the cards that it is a kind of."""
    kind, body = card.type, card.body
    seen = {card}
    while card.base:
        found = owner.find_card(card.base)
        if found is None or found[0] in seen:
            raise Undefined("model", card.base)
        card = found[0]
        seen.add(card)
        kind, body = kind or card.type, f"{card.body} {body}"
    return kind, body


def _translate(name: str, kind: str, body: str, owner: Instance) -> Model:
    model = Model(name, "pnp" if kind == "lpnp" else kind, _FAMILIES[kind])
    if version := _VERSION.search(body):
        model.version, body = version[1], _VERSION.sub(" ", body)
    typed, stray = _pairs(_TOLERANCE.sub(" ", body))
    table = _choose_level(model, typed, owner)
    if model.family == "vdmos":
        model.type = "vdmos pchan" if "pchan" in stray or kind == "vdmosp" else "vdmos"
        if "cgso" in typed and "cgs" not in typed:
            typed["cgs"] = typed.pop("cgso")
            owner.circuit.warn(f"{name} gives Cgso, which ngspice's VDMOS would ignore. It is taken as Cgs.")
    ignored = [quote(word) for word in stray if word not in _FLAGS]
    for key, expression in typed.items():
        key = SYNONYMS[table].get(key, key)
        if key in _PER_INSTANCE:
            model.instance_values[_PER_INSTANCE[key]] = owner.evaluate(expression)
        elif key in CATALOGUE or (table == "vdmos" and key in VDMOS_CATALOGUE):
            _note_rating(model, key, expression, owner)
        elif key in KNOWN[table] if table in KNOWN else re.fullmatch(r"[a-z][a-z0-9_]*", key):
            model.values[key] = _evaluate(key, expression, owner)
        else:
            ignored.append(key if key.isalnum() else quote(key))
    if ignored:
        owner.circuit.warn(
            f"In the model {name}, ngspice has no such parameter, so it is ignored: {', '.join(ignored)}."
        )
    conditions = owner.circuit.conditions
    if "tnom" in conditions.options and model.family != "switch":
        model.values.setdefault("tnom", conditions.nominal_temperature)
    _even_out_dialects(model, conditions.temperature)
    guard_junctions(model, owner.circuit)
    slope = model.values.get("ksubthres")
    if isinstance(slope, float) and slope < _LEAST_KSUBTHRES:
        model.values["ksubthres"] = _LEAST_KSUBTHRES
        owner.circuit.warn(f"{name} has Ksubthres = {slope:g}, at which ngspice overflows. {_LEAST_KSUBTHRES} is used.")
    return model


def _evaluate(key: str, expression: str, owner: Instance) -> Value:
    """Only braces or quotes make an expression: 1.5-3 in a card is a slip of the pen, not a subtraction."""
    bare = expression.lstrip("+-")
    if not (NUMBER.fullmatch(bare) or bare.isidentifier() or bare.startswith(("{", "'"))):
        raise ModelFault(f"{key} has the value {quote(expression)}, which is not a number")
    return owner.evaluate(expression)


def _pairs(body: str) -> tuple[dict[str, str], list[str]]:
    """Split a card into name=value pairs, where the = is optional, and stray words."""
    ahead = ["", "", "", *reversed(split_words(body))]
    pairs: dict[str, str] = {}
    stray: list[str] = []
    previous = ""
    while word := ahead.pop():
        if ahead[-1] == "=":
            ahead.pop()
            if ahead[-1] in ("", "=") or ahead[-2] == "=":
                if word not in CATALOGUE:
                    raise ModelFault(f"{quote(word)} has no value")
            else:
                pairs[word] = ahead.pop()
            previous = word
        elif word in _FLAGS:
            stray.append(word)
        elif previous in ("mfg", "type"):
            continue
        elif word.isidentifier() and NUMBER.match(ahead[-1].lstrip("+-")):
            pairs[word], previous = ahead.pop(), word
        elif word.isidentifier() and not _LOOSE_SUFFIX.fullmatch(word):
            stray.append(word)
        elif word != "+":
            raise ModelFault(f"{quote(word)}, after {previous or 'the type'}, belongs to no parameter")
    return pairs, stray


def _choose_level(model: Model, typed: dict[str, str], owner: Instance) -> str:
    """Settle the level in ngspice's numbering, and return the name of its table of parameters."""
    if model.family not in ("mos", "bjt") or "level" not in typed:
        return "mos1" if model.family == "mos" else model.family
    level = owner.number(typed["level"])
    if model.family == "mos" and level in (1, 2, 3):
        return f"mos{level:.0f}"
    if model.family == "bjt" and level == 1:
        return "bjt"
    if model.family == "bjt" and level in (4, 9):
        level = _VBIC
    elif model.family == "mos" and level in (7, 8, 49, 14, 54):
        # PSpice calls BSIM3 level 7, and BSIM4 level 8.
        level = BSIM4 if level in (14, 54) or "toxe" in typed or (model.version or "") >= "4" else _BSIM3
    else:
        raise ModelFault(
            f"level {level:g} is not one that ptspice translates (MOSFETs: 1 to 3, BSIM3, BSIM4 and VDMOS; "
            "bipolar: Gummel-Poon and VBIC)"
        )
    typed["level"] = number_text(level)
    return "other"


def _note_rating(model: Model, key: str, expression: str, owner: Instance) -> None:
    if not NUMBER.fullmatch(expression.lstrip("+-")):
        return
    if key in ("vds", "vceo", "vds_max", "vce_max"):
        model.max_vds = abs(owner.number(expression)) or None
    elif key == "vgs_max":
        model.max_vgs = abs(owner.number(expression)) or None


def _even_out_dialects(model: Model, temperature: Value) -> None:
    values = model.values
    if model.family in ("mos", "vdmos"):
        model.instance_values |= {key: values.pop(key) for key in ("w", "l") if key in values}
    if model.family == "vdmos":
        values |= {key: default for key, default in _VDMOS_DEFAULTS.items() if key not in values}
    if model.family == "d" and "isr" in values:
        values.setdefault("nr", 2.0)
    if model.family == "vdmos" and ("vtotc" in values or "tcvth" in values):
        # ngspice 39 and 46 give these opposite signs. LTspice's vtotc is the slope itself; tcvth is taken to shrink
        # the threshold with heat, as in any real part.
        shrinking = abs(constant(values.pop("tcvth", 0.0), "tcvth")) * (1 if "pchan" in model.type else -1)
        rise = apply("-", temperature, values.get("tnom", NOMINAL_TEMPERATURE))
        values["vto"] = total(values["vto"], product(values.pop("vtotc", shrinking), rise))
