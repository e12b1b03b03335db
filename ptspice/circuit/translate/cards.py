""".model cards of any dialect, reduced to the parameters that ngspice 39 and later take (from its `devhelp`)."""

import re
from dataclasses import dataclass, field

from ptspice.circuit.translate.algebra import Value, apply, constant, number_text, product, total
from ptspice.circuit.translate.flat_part import NOMINAL_TEMPERATURE, FlatPart
from ptspice.circuit.translate.instance import Instance
from ptspice.circuit.translate.junctions import guard_junctions
from ptspice.circuit.translate.library import Card
from ptspice.circuit.translate.statements import Dialect
from ptspice.circuit.translate.syntax import NUMBER, ModelFault, Undefined, quote, split_words


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_MOS = _names("""
    level vto kp gamma phi rd rs cbd cbs is pb cgso cgdo cgbo rsh cj mj cjsw mjsw js tox ld u0 fc nsub tpg nss tnom
    kf af w l rg rb rds
""")

# A MOSFET's w, l, rg, rb and rds, and the last line of the diode's, are other dialects'. They become elements.
KNOWN = {
    "mos1": _MOS | {"lambda"},
    "mos2": _MOS | _names("lambda delta uexp ucrit vmax xj neff nfs"),
    "mos3": _MOS | _names("xl wd xw delvto vmax xj nfs xd alpha eta delta theta kappa"),
    "vdmos": _names("""
        vto kp phi lambda theta rd rs rg tnom kf af rq vq mtriode tcvth vtotc mu texp0 texp1 trd1 trd2 trg1 trg2 trs1
        trs2 trb1 trb2 subshift ksubthres tksubthres1 tksubthres2 bv ibv nbv rds rb n tt eg xti is vj cjo m fc cgdmin
        cgdmax a cgs w l
    """),
    "bjt": _names("""
        level subs tnom is ibe ibc bf nf vaf ikf ise c2 ne br nr var ikr isc c4 nc rb irb rbm re rc cje vje mje tf xtf
        vtf itf ptf cjc vjc mjc xcjc tr cjs vjs mjs xtb eg xti fc kf af iss ns rco vo gamma qco tlev tlevc tbf1 tbf2
        tbr1 tbr2 tikf1 tikf2 tikr1 tikr2 tirb1 tirb2 tnc1 tnc2 tne1 tne2 tnf1 tnf2 tnr1 tnr2 trb1 trb trb2 trc1 trc
        trc2 tre1 tre tre2 trm1 trm2 tvaf1 tvaf2 tvar1 tvar2 ctc cte cts tvjc tvje tvjs titf1 titf2 ttf1 ttf2 ttr1
        ttr2 tmje1 tmje2 tmjc1 tmjc2 tmjs1 tmjs2 tns1 tns2 nkf tis1 tis2 tise1 tise2 tisc1 tisc2 tiss1 tiss2 quasimod
        vg cn d
    """),
    "d": _names("""
        level is jsw tnom rs trs trs2 n ns tt ttt1 ttt2 cjo vj m tm1 tm2 cjp cjsw php mjsw ikf ikr nbv area pj tlev
        tlevc eg xti cta ctc ctp tpb tvj tphp jtun jtunsw ntun xtitun keg kf af fc fcs bv ibv tcv isr nr
        lm lp wm wp xm xoi xom xp
        ron roff vfwd vrev rrev
    """),
    "jfet": _names(
        "level vto beta lambda rd rs cgs cgd pb is fc b tnom tcv vtotc bex betatce xti eg kf af gdsnoi nlev"
    ),
    "passive": _names("r c l tc1 tc2 tce tnom rsh narrow short defw defl cj cjsw di thick kf af ef lf wf"),
    "potentiometer": _names("r position log log_multiplier"),
    "switch": _names("ron roff von voff vt vh"),
}

_EVERYWHERE = {"t_measured": "tnom", "tref": "tnom"}
_MOS_SYNONYMS = _EVERYWHERE | {"vt0": "vto", "uo": "u0", "delvt0": "delvto"}
SYNONYMS = {
    "mos1": _MOS_SYNONYMS,
    "mos2": _MOS_SYNONYMS,
    "mos3": _MOS_SYNONYMS,
    "vdmos": _EVERYWHERE | {"vt0": "vto", "vth0": "vto", "bex": "mu", "cj0": "cjo"},
    "bjt": _EVERYWHERE
    | {"va": "vaf", "vb": "var", "ik": "ikf", "nk": "nkf", "pe": "vje", "me": "mje", "pc": "vjc", "mc": "mjc"}
    | {"ccs": "cjs", "csub": "cjs", "ps": "vjs", "ms": "mjs"},
    "d": _EVERYWHERE
    | {"js": "is", "cj0": "cjo", "cj": "cjo", "pb": "vj", "mj": "m", "ik": "ikf", "ib": "ibv", "trs1": "trs"},
    "jfet": _EVERYWHERE | {"vt0": "vto"},
    "passive": _EVERYWHERE
    | {"res": "r", "cap": "c", "ind": "l", "tc1r": "tc1", "tc2r": "tc2", "dlr": "short"}
    | {"dw": "narrow", "cox": "cj", "capsw": "cjsw"},
    "potentiometer": {},
    "switch": {"ion": "von", "ioff": "voff", "it": "vt", "ih": "vh"},
    "other": {"t_measured": "tnom"},
}

# Of those above, what plain ngspice ignores.
_NOT_NGSPICES = {
    **dict.fromkeys(["mos1", "mos2"], _names("rg rb rds tref delvt0")),
    "mos3": _names("rg rb rds tref"),
    "vdmos": _names("cj0 vt0 tref"),
    "d": _names("ron roff vfwd vrev rrev"),
    **dict.fromkeys(["jfet", "passive"], _names("tref")),
    "switch": _names("von voff ion ioff"),
}
_PSPICE_TEMPERATURES = {"t_abs": "temp", "t_rel_global": "dtemp"}
# ngspice takes these on a card, as the defaults for its elements.
_ELEMENT_DEFAULTS = _names("temp dtemp area areab areac ad as pd ps nrd nrs")

# Catalogue entries, ratings, and data for self-heating, which is never switched on.
CATALOGUE = _names("""
    mfg type vceo icrating vds qg iave ipk vpk diss vgs_max vgd_max vds_max vgsr_max vgdr_max pd_max id_max idr_max
    te_max vbe_max vbc_max vce_max ic_max ib_max fv_max bv_max rth_ext derating rth0 cth0 rthjc rthca cthj
""")
VDMOS_CATALOGUE = _names("ron rthetaja imult iexponent r1 r2 r3 r4 r5 r6 c1 c2 c3 c4 c5 c6")


@dataclass
class Model:
    name: str
    type: str
    """As ngspice spells it."""
    family: str
    values: dict[str, Value] = field(default_factory=dict)
    instance_values: dict[str, Value] = field(default_factory=dict)
    """What the card gives, but ngspice takes only on an element's line."""
    max_vgs: float | None = None
    max_vds: float | None = None
    version: str | None = None
    is_foreign: bool = True
    """Whether the card is in another dialect than ngspice's."""

    def card(self) -> str:
        words = [f"version={self.version}"] if self.version else []
        # ngspice 39 hangs unless pchan is inside the parentheses.
        kind, *flags = self.type.split()
        return f"{kind} ({' '.join(flags + words + assignments(self.values))})"


def assignments(values: dict[str, Value]) -> list[str]:
    """Write name=value for parameters, which may follow the temperature but nothing else."""
    words = []
    for name, value in values.items():
        if isinstance(value, str) and re.search(r"\b(?:[vi]\(|time\b)", value):
            raise ModelFault(f"the parameter {name} depends on a voltage, a current or time")
        words.append(f"{name}={{{value}}}" if isinstance(value, str) else f"{name}={number_text(value)}")
    return words


_FAMILIES = {
    **dict.fromkeys(["nmos", "pmos"], "mos"),
    **dict.fromkeys(["vdmos", "vdmosn", "vdmosp"], "vdmos"),
    **dict.fromkeys(["npn", "pnp", "lpnp"], "bjt"),
    **dict.fromkeys(["njf", "pjf"], "jfet"),
    **dict.fromkeys(["r", "res", "c", "cap", "l", "ind"], "passive"),
    **dict.fromkeys(["sw", "csw", "vswitch", "iswitch"], "switch"),
    "d": "d",
    "potentiometer": "potentiometer",
}
_BSIM3, BSIM4, _VBIC = 8.0, 14.0, 4.0
_TOLERANCE = re.compile(r"\b(?:dev|lot)(?:/\w+)* ?=? ?[\d.]+%?")
_VERSION = re.compile(r"\bversion ?= ?(\d\.\d+(?:\.\d)?)")
_LOOSE_SUFFIX = re.compile(r"(meg|[gkmuµμnpf])([fahsv]|ohms?)?")
# LTspice's and ngspice 39's. For these ngspice 46 would put in the values of a power MOSFET.
_VDMOS_DEFAULTS = {"vto": 0.0, "kp": 1.0, "cgs": 0.0, "cgdmin": 0.0, "cgdmax": 0.0, "cjo": 0.0}
_LEAST_KSUBTHRES = 0.01
_FLAGS = ("pchan", "nchan")
_FOREIGN_TYPES = ("vswitch", "iswitch", "cap", "ind", "lpnp")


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
        return _translate(card, kind, body, owner)
    except ModelFault as fault:
        fault.cause = f"in the model {card.name} ({card.statement.place}), {fault.cause}"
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


def _translate(card: Card, kind: str, body: str, owner: Instance) -> Model:
    name, circuit, conditions = card.name, owner.circuit, owner.circuit.conditions
    model = Model(name, "pnp" if kind == "lpnp" else kind, _FAMILIES[kind])
    model.is_foreign = conditions.source.dialect_of(card.statement) is not Dialect.NGSPICE or kind in _FOREIGN_TYPES
    if version := _VERSION.search(body):
        model.version, body = version[1], _VERSION.sub(" ", body)
    typed, stray = _pairs(_TOLERANCE.sub(" ", body))
    table = _choose_level(model, typed, owner)
    if model.family == "vdmos":
        model.type = "vdmos pchan" if "pchan" in stray or kind == "vdmosp" else "vdmos"
        if "cgso" in typed and "cgs" not in typed and not conditions.source.is_netlist:
            typed["cgs"] = typed.pop("cgso")
            circuit.warn(f"{name} gives Cgso, which ngspice's VDMOS would ignore. It is taken as Cgs.")
    ignored = [quote(word) for word in stray if word not in _FLAGS]
    unread = () if model.is_foreign else {*_NOT_NGSPICES.get(table, ()), *_PSPICE_TEMPERATURES, "t_measured"}
    for spelt, expression in typed.items():
        key = SYNONYMS[table].get(spelt, spelt)
        if spelt in unread:
            ignored.append(spelt)
        elif key in _PSPICE_TEMPERATURES or (key in _ELEMENT_DEFAULTS and table in KNOWN and key not in KNOWN[table]):
            values = model.values if model.family == "passive" else model.instance_values
            values[_PSPICE_TEMPERATURES.get(key, key)] = owner.evaluate(expression)
        elif key in CATALOGUE or (table == "vdmos" and key in VDMOS_CATALOGUE):
            _note_rating(model, key, expression, owner)
        elif key in KNOWN[table] if table in KNOWN else re.fullmatch(r"[a-z][a-z0-9_]*", key):
            model.values[key] = _evaluate(key, expression, owner)
        else:
            ignored.append(key if key.isalnum() else quote(key))
    if ignored:
        hint = " If this is LTspice's netlist, add the line .backanno to say so." if "vfwd" in ignored else ""
        circuit.warn(
            f"In the model {name}, ngspice has no such parameter, so it is ignored: {', '.join(ignored)}.{hint}"
        )
    if "tnom" in conditions.options and model.family not in ("switch", "potentiometer"):
        model.values.setdefault("tnom", conditions.nominal_temperature)
    _even_out_dialects(model, circuit)
    guard_junctions(model, circuit)
    slope = model.values.get("ksubthres")
    if isinstance(slope, float) and slope < _LEAST_KSUBTHRES:
        remedy = f"If the run fails, make it {_LEAST_KSUBTHRES}."
        if not conditions.source.is_netlist:
            model.values["ksubthres"], remedy = _LEAST_KSUBTHRES, f"{_LEAST_KSUBTHRES} is used."
        circuit.warn(f"{name} has Ksubthres = {slope:g}, at which ngspice can overflow. {remedy}")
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
    if model.family == "bjt" and level in (1, 2):
        return "bjt"
    if model.family == "bjt" and level in (4, 9):
        level = _VBIC
    elif model.family == "mos" and level in (7, 8, 49, 14, 54):
        # PSpice calls BSIM3 level 7, and BSIM4 level 8.
        is_bsim4 = "toxe" in typed or (model.version or "") >= "4"
        level = BSIM4 if level in (14, 54) or (is_bsim4 and (model.is_foreign or level == 7)) else _BSIM3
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


def _even_out_dialects(model: Model, circuit: FlatPart) -> None:
    values, temperature = model.values, circuit.conditions.temperature
    if model.family in ("mos", "vdmos"):
        model.instance_values |= {key: values.pop(key) for key in ("w", "l") if key in values}
    if model.family == "vdmos":
        values |= {key: default for key, default in _VDMOS_DEFAULTS.items() if key not in values}
    if model.family == "d" and values.get("isr") and "nr" not in values:
        if model.is_foreign:
            values["nr"] = 2.0
        else:
            circuit.warn(
                f"{model.name} gives ISR but no NR, which is then 1 in ngspice 39, and 2 in PSpice and LTspice. "
                "If the model is a vendor's, add NR=2."
            )
    if model.is_foreign and model.family == "vdmos" and ("vtotc" in values or "tcvth" in values):
        # ngspice 39 and 46 give these opposite signs. LTspice's vtotc is the slope itself; tcvth is taken to shrink
        # the threshold with heat, as in any real part.
        shrinking = abs(constant(values.pop("tcvth", 0.0), "tcvth")) * (1 if "pchan" in model.type else -1)
        rise = apply("-", temperature, values.get("tnom", NOMINAL_TEMPERATURE))
        values["vto"] = total(values["vto"], product(values.pop("vtotc", shrinking), rise))
