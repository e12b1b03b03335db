"""A netlist's dot statements: those that shape the circuit or its start are read, and the rest are set aside."""

import re
from dataclasses import dataclass, field, replace

from ptspice.circuit.flat_netlist import GROUND, comment_text
from ptspice.circuit.translate.algebra import number_text
from ptspice.circuit.translate.flat_part import NOMINAL_TEMPERATURE, Conditions, FlatPart
from ptspice.circuit.translate.flatten import placed
from ptspice.circuit.translate.instance import Instance
from ptspice.circuit.translate.library import OPTIONS, Library, Scope
from ptspice.circuit.translate.names import shown
from ptspice.circuit.translate.statements import Dialect, Statement
from ptspice.circuit.translate.syntax import NUMBER, ModelFault, quote, split_fields, split_words
from ptspice.constants import ZERO_CELSIUS
from ptspice.wording import first_few

# The options that change the circuit: those that a command can set too, the others applied, and those that are not.
_SETTABLE = ("temp", "tnom", "gmin", "rshunt")
_APPLIED = (*_SETTABLE, "scale", "defw", "defl", "defad", "defas", "defm", "gshunt", "cshunt", "rseries")
_NOT_APPLIED = re.compile(
    r"\b(?:badmos3|scalm|wnflag|ramptime|ngbehavior|diode_cj0|diode_rser|defnr[ds]|defp[ds]|gfarad|gfloat|"
    r"cshuntintern|thev_induc|dampinductors)\b"
)
_BARE_RSERIES = 1e-3
_STARTS = (".ic", ".nodeset")
_READ = (*_STARTS, ".temp", ".global")
_TRAN_FLAGS = ("uic", "startup", "steady", "nodiscard", "step")
_START_VALUE = re.compile(r"\b([vi]) ?\(([^()]*)\) ?=? ?(.*?)(?=[ ,]+[vi] ?\(|$)")
_REQUESTS = """tran ac dc op noise tf sens pz disto four fft sp pss net step meas measure probe save print plot wave
    width control option options opt opts csparam savebias loadbias"""


_BLOCKS = ("if", "while", "dowhile", "repeat", "foreach")
_SETTERS = ("set", "option", "options")
_CHANGERS = ("alter", "altermod", "alterparam", "source", "mc_source", "circbyline")
# A command drops a suffix that follows an exponent.
_NUMBER = rf"(?P<value>[-+]?(?![\d.]+e[-+]?\d+[a-z]){NUMBER.pattern})"
_ALTER = re.compile(rf"@?(?:[a-z]\.(?=x))?(?P<name>[^ =\[]+)(?:[ \[](?P<key>[a-z]+)\]?)?(?: ?= ?| ){_NUMBER}", re.A)
_ASSIGNMENT = re.compile(rf"(?P<name>\w+) ?= ?{_NUMBER}(?= |$)", re.A)
# What `alter` may set, by kind of element. The empty key is the element's value.
_ALTERABLE = {
    "r": ("", "r", "resistance"),
    "c": ("", "c", "cap", "capacitance"),
    "l": ("", "inductance"),
    **dict.fromkeys("vi", ("", "dc")),
    **dict.fromkeys("dqj", ("area", "m")),
    "m": ("w", "l", "m"),
}


@dataclass
class Commands:
    """What a .control block has done to the circuit by the time of its first transient."""

    options: dict[str, float] = field(default_factory=dict)
    params: dict[str, float] = field(default_factory=dict)
    altered: dict[str, str] = field(default_factory=dict)
    followed: dict[Statement, str] = field(default_factory=dict)
    """Each command that has its effect, with the label of any element that it alters."""
    ignored: list[Statement] = field(default_factory=list)
    """Those that would change the circuit, but are in a loop, after the run, or too much to follow."""
    transient: Statement | None = None


def follow_commands(library: Library) -> Commands:
    """Nothing is run: the few commands that set a plain number are read as that number."""
    found, depth, has_run = Commands(), 0, False
    pending: dict[Statement, tuple[str, float]] = {}
    for command in library.commands:
        command = replace(command, text=command.text.removeprefix("*#").strip())
        keyword, rest = command.keyword, command.rest
        depth += (keyword in _BLOCKS) - (keyword == "end")
        is_plain = not (depth or has_run)
        if keyword in ("tran", "run"):
            times = [word for word in rest.split()[:2] if NUMBER.fullmatch(word)]
            found.transient = command if len(times) == 2 and not has_run else found.transient
            has_run = True
        elif keyword == "reset" and not has_run:
            # It loads the deck again, which undoes all but the new parameters.
            found = Commands(params=dict(pending.values()), followed=dict.fromkeys(pending, ""), ignored=found.ignored)
        elif keyword in _SETTERS and (keys := set(re.findall(r"(\w+) ?=", rest)).intersection(_APPLIED)):
            values = {each["name"]: _number(each) for each in _ASSIGNMENT.finditer(rest) if each["name"] in _SETTABLE}
            if is_plain and keys == set(values):
                found.options |= values
                found.followed[command] = ""
            else:
                found.ignored.append(command)
        elif keyword == "alter" and is_plain and (change := _alteration(rest)):
            found.altered[change[0]] = found.altered.get(change[0], "") + change[1]
            found.followed[command] = change[0]
        elif keyword == "alterparam" and is_plain and (match := _ASSIGNMENT.fullmatch(rest)):
            pending[command] = match["name"], _number(match)
        elif keyword in _CHANGERS or (keyword in _SETTERS and _NOT_APPLIED.search(rest)):
            found.ignored.append(command)
    found.ignored += [command for command in pending if command not in found.followed]
    return found


def _number(match: re.Match[str]) -> float:
    return Instance(Scope(), FlatPart()).number(match["value"])


def _alteration(arguments: str) -> tuple[str, str] | None:
    """The label of the element, and what to add to its line."""
    if not (match := _ALTER.fullmatch(arguments)):
        return None
    keys, key = _ALTERABLE.get(match["name"].rpartition(".")[2][:1], ()), match["key"] or ""
    return (match["name"], f" {'value' if '' in keys else key}={match['value']}") if key in keys else None


def read_conditions(
    library: Library, commands: Commands, params: dict[str, float], temperature: float | None
) -> Conditions:
    """As the file gives them. `params` and `temperature` replace the file's own."""
    params = commands.params | {name.lower(): value for name, value in params.items()}
    found = Conditions(library, NOMINAL_TEMPERATURE, params=params, altered=commands.altered)
    top = Instance(library.top, FlatPart(found))
    stated: dict[str, float] = {}
    run = commands.transient
    for statement in (each for scope in library.top.in_use() for each in scope.directives):
        keyword = statement.keyword.partition("=")[0]
        with placed(statement):
            # As in ngspice, an .if does not hide an option.
            if keyword in OPTIONS:
                found.options |= {"rseries": _BARE_RSERIES} if "rseries" in statement.rest.split() else {}
                found.options |= option_values(top, statement, _APPLIED)
            elif keyword == ".global":
                found.global_nodes |= set(split_words(statement.rest))
            elif keyword == ".temp" and top.holds(statement) and (words := _temperatures(statement)):
                stated["temp"] = top.number(words[0])
            elif keyword == ".tran" and top.holds(statement):
                run = run or statement
    found.options |= stated | commands.options
    if temperature is None:
        temperature = found.options.get("temp", NOMINAL_TEMPERATURE)
    if temperature <= -ZERO_CELSIUS:
        raise ModelFault(f"the temperature, {temperature:g} °C, is below absolute zero")
    if run:
        with placed(run):
            found = _transient(top, run, found)
    return replace(found, temperature=float(temperature), time=found.stop_time)


def _temperatures(statement: Statement) -> list[str]:
    return [word for word in split_words(statement.text.lower())[1:] if word != "="]


def option_values(top: Instance, statement: Statement, keys: tuple[str, ...]) -> dict[str, float]:
    named = split_fields(statement.rest)[1]
    for key in keys:
        if len(words := named.get(key, [])) > 1 and words[1][0].isdigit():
            raise ModelFault(f"{key} is given two numbers", "Give one, with a decimal point and not a comma.")
    return {key: top.number(named[key][0]) for key in keys if named.get(key)}


def _transient(top: Instance, statement: Statement, given: Conditions) -> Conditions:
    words = split_fields(statement.rest)[0]
    times = [word for word in words if word not in _TRAN_FLAGS]
    # LTspice allows the stop time alone.
    stop = top.number(times[:2][-1]) if times else 0.0
    stop = stop if stop > 0 else given.stop_time
    step = (top.number(times[0]) if len(times) > 1 else 0.0) or min(given.time_step, stop / 1000)
    return replace(given, stop_time=stop, time_step=step, uic="uic" in words, startup="startup" in words)


def option_words(conditions: Conditions) -> str:
    """The options that ngspice must apply itself, since they reach the nodes inside its devices."""
    options = dict(conditions.options)
    if options.get("gshunt") and conditions.source.dialect is Dialect.LTSPICE:
        options["rshunt"] = 1 / options.pop("gshunt")
    keys = [key for key in ("gmin", "rshunt", "gshunt") if options.get(key, 0) > 0]
    return " ".join(f"{key}={number_text(options[key])}" for key in keys)


def add_shunt_capacitors(circuit: FlatPart) -> None:
    """Write cshunt as capacitors, because ngspice would keep the option for the circuits that it runs next."""
    if capacitance := circuit.conditions.options.get("cshunt"):
        wired = circuit.wired() - {GROUND}
        added = {each.nodes[1]: each.label for each in circuit.elements if each.label.endswith(".Rseries")}
        for node, label in (circuit.node_labels | added).items():
            if node in wired:
                circuit.add("C", [node, GROUND], value=capacitance).label = f"{label}.cshunt"


def start_lines(top: Instance) -> tuple[str, ...]:
    """Translate .ic and .nodeset. An inductor's current becomes its own initial condition."""
    lines = []
    wired = top.circuit.wired()
    for instance in top.walk():
        for statement in instance.scope.directives:
            if statement.keyword not in _STARTS or not instance.holds(statement):
                continue
            for quantity, name, expression in _START_VALUE.findall(statement.rest):
                with placed(statement):
                    value = instance.number(expression)
                name = name.strip()
                if quantity == "i" and (inductor := instance.find_inductor(name)):
                    inductor.initial = value
                elif quantity == "v" and (node := instance.find_node(name)) in wired:
                    lines += [f"{statement.keyword} v({node})={number_text(value)}"] if node != GROUND else []
                else:
                    top.circuit.warn(
                        f"The {statement.keyword} at {statement.place} names {quote(shown(name))}, which is not a "
                        "node or an inductor of the circuit. That value is ignored."
                    )
    return tuple(lines)


def set_aside(library: Library, top: Instance, commands: Commands) -> list[str]:
    """The notes on the file's analyses, output and commands. A line that would change the circuit gets a warning."""
    circuit = top.circuit
    keywords = [".control"] if library.commands else []
    for statement in dict.fromkeys(each for instance in top.walk() for each in instance.scope.directives):
        keyword = statement.keyword.partition("=")[0]
        if keyword[1:] in _REQUESTS.split():
            keywords.append("numerical .options" if keyword in OPTIONS else keyword)
        elif keyword not in _READ:
            circuit.warn(f"The statement {comment_text(statement.keyword)} at {statement.place} is ignored.")
        if keyword in OPTIONS and (names := ", ".join(_NOT_APPLIED.findall(statement.rest))):
            circuit.warn(f"The .options at {statement.place} would change the circuit, but this is ignored: {names}.")
        elif keyword in OPTIONS and statement.conditions:
            circuit.warn(f"ngspice applies the .options at {statement.place} whatever the .if around it.")
        elif keyword == ".step" and statement not in library.top.declared.values():
            circuit.warn(f"{_cited(statement)} is not followed: the circuit keeps the values that it is drawn with.")
        elif keyword == ".temp" and len(_temperatures(statement)) > 1:
            circuit.warn(f"{_cited(statement)} gives several temperatures, and only the first is used.")
    labels = {each.path.lower() + name for each in top.walk() for name in each.elements}
    followed = [command for command, label in commands.followed.items() if not label or label in labels]
    ignored = sorted({*commands.ignored, *commands.followed} - set(followed), key=lambda each: (each.file, each.line))
    if ignored:
        circuit.warn(
            f"These commands would change the circuit, but are not followed: {first_few(map(_cited, ignored))}. "
            "Write the values into the netlist, or set them with parts.NAME, params.NAME or temperature."
        )
    notes = [f"ptspice runs its own analyses, so these were set aside: {', '.join(dict.fromkeys(keywords))}."]
    changes = [f"The circuit is as these commands leave it: {first_few(map(_cited, followed))}."] if followed else []
    return notes + changes if keywords else []


def _cited(statement: Statement) -> str:
    return f"{quote(shown(statement.text))} ({statement.place})"
