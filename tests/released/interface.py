"""The public interface, observed: keys, flags, signatures, members and columns.

Run as a script, this records the installed ptspice in interface.json. Do that only at a release, with the released
code. The file here, and design.toml, baseline.json and waveforms.csv beside it, were written by commit 1c3ab60.
"""

import csv
import inspect
import json
import re
import tempfile
from collections import defaultdict
from pathlib import Path
from unittest import mock

from click.testing import CliRunner

import ptspice
import ptspice.testing
from ptspice.cli.main import commands

HERE = Path(__file__).resolve().parent
RECORD = HERE / "interface.json"

# The cheapest run of each command that fills its fields. {here} is this folder, and {out} the run's own.
RUNS = {
    "verify": "verify",
    "modes": "modes",
    "netlist": "netlist",
    "sweep": "sweep {here}/design.toml --vary distance=8mm,9mm --jobs 1",
    "sweep --path": "sweep --set gain=tanh --vary k=0.3,0.35 --path --rungs spice --jobs 1",
    "check": "check {here}/design.toml --baseline {here}/baseline.json --jobs 1",
    "check --update": "check --set gain=tanh --point R2=450 --baseline {out}/baseline.json --update --jobs 1",
    "tune": "tune {here}/design.toml --snap E24 --jobs 1 --set spec.I_tail=2mA",
    "montecarlo": "montecarlo {here}/design.toml --samples 8 --corners --one-point --jobs 1",
    "range": "range {here}/design.toml",
    "readout": "readout {here}/readings.csv --design {here}/design.toml",
    "step": "step --set gain=tanh --set front_end.detector_C=100p",
    "measure": "measure {here}/waveforms.csv --design {here}/design.toml",
    "device": "device",
    "device --set gain=bjt": "device --set gain=bjt",
    "device --list": "device {here}/../../models/npn.lib --list",
    "doctor": "doctor",
}
# The result that each command's function returns, and its members in docs/reference.md.
MEMBERS = {
    "verify": "Verification passed status amplitude frequency results checks advice warnings design deck time "
    "waveform waveforms",
    "modes": "Modes modes kappa_ep liouvillian design",
    "sweep": "Sweep __getitem__ rows to_csv axes rungs reused warnings design",
    "check": "Regression passed points changed_inputs updated to_junit warnings design",
    "tune": "Tuning met passed design error binding save_design advice warnings",
    "montecarlo": "MonteCarlo passed yield_ interval samples seed rows advice warnings design",
    "range": "SensingRange reach allowed offset warnings design",
    "readout": "Readout passed status reason R2 R2_std C2 C2_std k k_std temperature temperature_std R2_interval "
    "estimates warnings design",
    "step": "StepResponse passed status reason R2 settling_time detector_settling_time read sampled time waveform "
    "deck warnings design",
    "measure": "Capture passed status reason amplitude frequency distortion settling_time time waveform results "
    "readout R2 notes warnings design",
    "device": "Device least_I_tail warnings design",
    "reproduce": "Reproduction claims figures plot",
}
COMMON_MEMBERS = ["to_dict", "to_json", "plot", "save"]


def run(words, out):
    """Run a command with --out. Return what it printed, and what it showed of the interface."""
    name, *members = MEMBERS.get(words[0], "Design").split()
    kind = getattr(ptspice, name)
    with mock.patch.object(kind, "save", autospec=True, side_effect=kind.save) as save:
        options = [] if words[0] == "doctor" else ["--out", str(out)]
        outcome = CliRunner().invoke(commands, [*words, *options], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    printed = json.loads(outcome.stdout if "--json" in words else (out / "result.json").read_bytes())
    seen = {"json": key_tree(printed), "files": {path.name: _content(path) for path in sorted(out.glob("*"))}}
    if members and save.called:
        seen["members"] = _members(save.call_args.args[0], members + COMMON_MEMBERS, printed)
    return outcome.stdout, seen


def run_named(name, out):
    return run([*(word.format(here=HERE, out=out) for word in RUNS[name].split()), "--json"], out)[1]


def key_tree(value):
    """The keys of each object in `value`, by its path. A design's tables are pinned once, in `declarations`."""
    found = defaultdict(dict)

    def walk(item, path):
        if isinstance(item, list):
            for element in item:
                walk(element, f"{path}[]")
        elif isinstance(item, dict) and not path.endswith(".design"):
            found[path or "."].update(dict.fromkeys(item))
            for key, element in item.items():
                walk(element, f"{path}.{key}")

    walk(value, "")
    return {path: " ".join(keys) for path, keys in found.items()}


def _content(path):
    if path.suffix == ".csv":
        lines = [line for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("#")]
        return " ".join(column.replace(" ", "_") for column in next(csv.reader(lines)))
    return key_tree(json.loads(path.read_bytes())) if path.name == "baseline.json" else ""


def _members(result, names, printed):
    """The result's members, its methods' parameters, and the JSON fields that its items have as attributes."""
    found = {".": " ".join(name for name in names if hasattr(result, name))}
    for name in found["."].split():
        member, fields = getattr(result, name), printed.get(name)
        if inspect.ismethod(member) and name != "__getitem__":
            found[name] = _parameters(member)
        if isinstance(member, dict) and isinstance(fields, dict):
            member, fields = list(member.values()), list(fields.values())
        while isinstance(member, list | tuple) and isinstance(fields, list) and fields:
            member, fields = member[0], fields[0]
        if isinstance(fields, dict) and name != "design":
            found[name] = " ".join(field for field in fields if hasattr(member, field))
    return {name: value for name, value in found.items() if value}


def _parameters(function):
    found = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self":
            place = f" {position}" if "POSITIONAL" in parameter.kind.name else ""
            default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
            found[parameter.name] = [f"{parameter.kind.name.lower()}{place}{default}"]
    return found


def _flags(command):
    """Each spelling of each flag, and each argument by position, with what it takes and its default."""
    found = {}
    for parameter in command.params:
        info = parameter.to_info_dict()
        default = info["default"] if isinstance(info["default"], int | float | str) else None
        takes = "flag" if info.get("is_flag") else "values" if parameter.multiple else "value"
        summary = "required" if parameter.required else takes if takes == "flag" else f"{takes} = {default!r}"
        names = parameter.opts if parameter.param_type_name == "option" else ["argument"]
        found |= {name: [summary] for name in names}
    return found


def _defaults(table):
    return {key: _defaults(value) if isinstance(value, dict) else [value] for key, value in table.items()}


def declarations():
    """What needs no run: names, signatures, flags, and every design key with its default."""
    public = {name: getattr(ptspice, name) for name in ptspice.__all__}
    public |= {f"testing.{name}": getattr(ptspice.testing, name) for name in ptspice.testing.__all__}
    methods = {f"Design.{name}": getattr(ptspice.Design, name) for name in ("load", "replace", "save", "to_dict")}
    functions = {name: value for name, value in public.items() if inspect.isfunction(value)} | methods
    design = ptspice.Design(coil={}, thermistor={"R0": 1000, "B": 3500})
    return {
        "names": " ".join(public),
        "signatures": {name: _parameters(function) for name, function in functions.items()},
        "flags": {name: _flags(command) for name, command in commands.commands.items()},
        "design": _defaults(design.model_dump(mode="json")),
    }


def lost(released, now, path=""):
    """What `released` has and `now` lacks. Tables and strings of names may grow, but a value in a list is fixed."""
    if isinstance(released, dict) and isinstance(now, dict):
        return [loss for key, value in released.items() for loss in lost(value, now.get(key), f"{path}/{key}")]
    if isinstance(released, str) and isinstance(now, str):
        return [f"{path}: {name} is gone" for name in released.split() if name not in now.split()]
    return [] if released == now else [f"{path}: was {released}, is {now}"]


def released():
    return json.loads(RECORD.read_bytes())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        runs = {name: run_named(name, Path(scratch, str(number))) for number, name in enumerate(RUNS)}
        runs["reproduce"] = run(["reproduce"], Path(scratch, "paper"))[1]
    text = json.dumps({"declarations": declarations(), "runs": runs}, indent=1, ensure_ascii=False)
    RECORD.write_text(re.sub(r"\[\n\s*(.*)\n\s*\]", r"[\1]", text) + "\n", encoding="utf-8")
