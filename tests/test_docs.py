"""The manual's examples print what it shows, its links lead somewhere, and its reference is complete."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from circuits import ROOT
from manual import BLOCK, shows

import ptspice
from ptspice.cli.main import commands

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CALL_THE_TESTS = "\n[test() for name, test in list(globals().items()) if name.startswith('test_')]\n"


def run(kind, code, folder):
    """Return what a block prints. It must exit with 0, unless its last line says otherwise."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-e", "-c", code] if kind == "sh" else [sys.executable, "-c", code + CALL_THE_TESTS]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    expected = re.search(r"# exits with (\d)\n$", code)
    assert done.returncode == (int(expected[1]) if expected else 0), f"{code}\n{done.stdout}\n{done.stderr}"
    return done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    printed, stale = "", []
    for kind, code in BLOCK.findall(page.read_text("utf-8")):
        if kind in ("sh", "python"):
            printed = run(kind, code, tmp_path)
        elif kind == "toml":
            path = tmp_path / next(iter(re.findall(r"\A# (\S+\.toml)\n", code)), "example.toml")
            path.write_text(code, "utf-8")
            ptspice.Design.load(path)
        elif kind == "text" and not shows(code, printed):
            stale.append(f"The page shows:\n{code}\nbut the command prints:\n{printed}")
    assert not stale, "\n".join(stale)


@pytest.mark.parametrize(
    ("page_text", "agrees"),
    [
        ("spice 666.9 mV ... PASS: all 6", True),
        ("spice 668.0 mV", False),
        ("PASS ... spice", False),
        ("-0.02% ok", True),
        ("-0.20% ok", False),
        ("all 5 checks", False),
    ],
)
def test_a_stale_page_is_noticed(page_text, agrees):
    assert shows(page_text, "spice   666.8 mV  -0.01%  ok\n\nPASS: all 6\nchecks") is agrees


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_has_every_key_command_flag_and_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    tables = filter(None, map(ptspice.Design.table_of, ptspice.Design.model_fields))
    keys = [key for table in (ptspice.Design, *tables) for key in table.model_fields if not table.table_of(key)]
    flags = [option.opts[0] for command in commands.commands.values() for option in command.params]
    wanted = [*keys, *commands.commands, *(flag for flag in flags if flag.startswith("--")), *ptspice.__all__]
    assert [name for name in wanted if not re.search(rf"`[^`\n]*(?<![\w-]){name}\b", reference)] == []


def test_every_public_name_loads():
    assert all(getattr(ptspice, name) for name in ptspice.__all__)
