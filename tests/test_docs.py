"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from circuits import ROOT

import ptspice
from ptspice.cli.main import commands

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```$", re.S | re.M)
CALL_THE_TESTS = "\n[test() for name, test in list(globals().items()) if name.startswith('test_')]\n"


def examples(page):
    # The set-up and test scripts are what runs this file.
    return [(kind, code) for kind, code in BLOCK.findall(page.read_text("utf-8")) if "scripts/" not in code]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for kind, code in examples(page):
        command = ["bash", "-e", "-c", code] if kind == "sh" else [sys.executable, "-c", code + CALL_THE_TESTS]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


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
