"""The manual's examples print what it shows, its links lead somewhere, and its reference is complete."""

import json
import re

import pytest
from manual import BLOCK, ROOT, Terminal, shows

import ptspice
from ptspice.cli.main import commands

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
KINDS = {"sh", "python", "toml", "text", "console", "c", "csv", "json"}


def not_in_the_reference(names):
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    return [name for name in names if not re.search(rf"`[^`\n]*(?<![\w-]){name}\b", reference)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path):
    terminal, printed, stale = Terminal(tmp_path), "", []
    for kind, code in BLOCK.findall(page.read_text("utf-8")):
        assert kind in KINDS, f"A block of the kind {kind!r} would go unchecked:\n{code}"
        if kind in ("sh", "python"):
            printed = terminal.run(kind, code)
        elif kind == "toml":
            if named := re.match(r"# (\S+\.toml)\n", code):
                assert (terminal.folder / named[1]).read_text("utf-8") == code
            (terminal.folder / "example.toml").write_text(code, "utf-8")
            ptspice.Design.load(terminal.folder / "example.toml")
        elif kind == "text" and not shows(code, printed):
            stale.append(f"The page shows:\n{code}\nbut the command prints:\n{printed}")
    assert not stale, "\n".join(stale)
    fields = {field for path in tmp_path.rglob("result.json") for field in json.loads(path.read_bytes())}
    assert not_in_the_reference(fields) == []


@pytest.mark.parametrize(
    ("page_text", "agrees"),
    [
        ("spice 666.9 mV ... PASS: all 6", True),
        ("spice 668.0 mV", False),
        ("PASS ... spice", False),
        ("-0.02% ok", True),
        ("-0.20% ok", False),
        ("all 5 checks", False),
        ("at 778 µA", True),
        ("at 787 µA", False),
    ],
)
def test_a_stale_page_is_noticed(page_text, agrees):
    assert shows(page_text, "spice   666.8 mV  -0.01%  ok\n\nPASS: all 6\nchecks at 777 µA") is agrees


@pytest.mark.parametrize(
    ("kind", "code"),
    [
        ("sh", "ptspice modes --set k=7\nptspice modes\n"),
        ("sh", "ptspice modes    # exits with 1\n"),
        ("sh", "cat missing.csv\nptspice modes\n"),
        ("python", "def test_it():\n    assert 1 == 2\n"),
    ],
)
def test_a_broken_example_is_noticed(kind, code, tmp_path):
    with pytest.raises(AssertionError):
        Terminal(tmp_path).run(kind, code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_architecture_page_has_the_layers_that_are_enforced():
    layers = re.search(r"^layers = \[(.*?)\]", (ROOT / "pyproject.toml").read_text("utf-8"), re.S | re.M)[1]
    enforced = [re.findall(r"\w+", line) for line in reversed(layers.split(",")) if line.strip()]
    section = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("## Layers")[1].split("\n## ")[0]
    shown = [re.findall(r"\w+", cell) for cell in re.findall(r"^\| (`.*?) \|", section, re.M)]
    assert shown == [layer for layer in enforced if layer != ["__main__"]]


def test_the_reference_has_every_key_command_flag_and_public_name():
    tables = filter(None, map(ptspice.Design.table_of, ptspice.Design.model_fields))
    keys = [key for table in (ptspice.Design, *tables) for key in table.model_fields if not table.table_of(key)]
    flags = [option.opts[0] for command in commands.commands.values() for option in command.params]
    wanted = [*keys, *commands.commands, *(flag for flag in flags if flag.startswith("--")), *ptspice.__all__]
    assert not_in_the_reference(wanted) == []


def test_every_public_name_loads():
    assert all(getattr(ptspice, name) for name in ptspice.__all__)
