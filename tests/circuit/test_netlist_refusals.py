"""Telling a netlist from other files, refusing clearly, and keeping the file's text out of the deck."""

import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from netlist_decks import deck_of

from ptspice import Design
from ptspice.circuit.translate.netlist import read_netlist
from ptspice.circuit.translate.recognise import is_netlist
from ptspice.errors import InputError

BOARD = "title\n.param Rsense=1k\nV1 a 0 1\nRTH1 a 0 {Rsense}\nL1 a 0 1u\nL2 b 0 1u\nD1 a 0 dd\n.model dd d\n"


def read(folder, text, **changes):
    path = folder / f"{hash(text):x}.cir"
    path.write_text(text, encoding="utf-8", errors="replace")
    return read_netlist(path, **changes)


@pytest.mark.parametrize(
    "text",
    [
        "",
        'R2 = 500\nmodel = "a.lib"',
        "C1 = 220p\nk = .3",
        "R2 500\nk 0.3",
        "[spec\nR2 = [1, 2]",
        "R2: 1 k ohm\nk: 0.3 or so",
        "my design for the lab\nR2 = 500\nk = 0.3",
    ],
)
def test_a_design_file_is_no_netlist_even_when_broken(text):
    assert not is_netlist(text)


@pytest.mark.parametrize("content", [b"", b"\xff\xfe\r\0\n\0", b"* reader.asc\n"])
def test_an_empty_netlist_is_not_the_default_design(tmp_path, content):
    (tmp_path / "reader.cir").write_bytes(content)
    with pytest.raises(InputError, match=r"reader\.cir holds no circuit.*Export it again"):
        Design.load(tmp_path / "reader.cir")


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (BOARD + ".options gmin=1,5e-9", "gmin is given two numbers.*decimal point"),
        ("Version 4\nSHEET 1 880 680\nWIRE 0 0 1 1", "View > SPICE Netlist"),
        ("(kicad_sch\n\t(version 20231120)", "File > Export > Netlist"),
        ("EESchema Schematic File Version 4", "File > Export > Netlist"),
        ('(export (version "E")\n(design', "no SPICE models"),
        ('<?xml version="1.0"?>\n<export version="E">', "no SPICE models"),
        ('<?xml version="1.0"?>\n<!DOCTYPE eagle SYSTEM "eagle.dtd">', "Export a SPICE netlist"),
        (".model q npn", "set the key model"),
        ("t\nR1 a b 1\nR2 a b 1", "no ground"),
        (BOARD + "XU1 a b 0 0 b level2 Avol=1Meg\n.lib UniversalOpamp2.lib", "XU1.*'level2'.*UniversalOpamp2.lib"),
        (BOARD + "Q1 a b 0 0 2N3904\n.lib C:\\lib\\standard.bjt", "'2N3904'.*standard.bjt.*next to the netlist"),
        (BOARD + "Q1 a b 0 BC547 2", "'BC547' is not defined"),
        (BOARD + "U1 __U1", "U1 has no simulation model.*Exclude from simulation"),
        (BOARD + "J1 __J1", "J1 has no simulation model"),
        (BOARD + "Q1 a b 0 q\n.subckt array a\n.model q npn\n.ends", "inside the subcircuit array"),
        (BOARD + "K1 L1 L3 0.2", "line 9 .*inductor 'L3'"),
        (BOARD + "K1 L1 L2 1.2", "between -1 and 1"),
        (BOARD + "l1 a b 1u", "two elements named L1"),
        (BOARD + "R2 a 0 {Rsens}", "'Rsens' is not defined.*add a .param"),
        (BOARD + "A1 a b schmitt", "not an element"),
        (BOARD + ".subckt cut a b\nR1 a b 1\nC1 a 0 1n", "cut has no .ends"),
        (BOARD + "V2 b 0 SIN(0 1 1meg)", "V2 keeps driving"),
        (BOARD + "V2 b 0 PULSE(0 1 0 1n 1n 1u 2u)\n.tran 1n 10u", "V2 keeps driving"),
        (BOARD + "V2 b 0 PWL(0 0 1 5)\n.tran 1n 10u", "V2 keeps driving"),
        (BOARD + "V2 b 0 PWL(0 0 1n 5 2n 0) r=0", "V2 keeps driving"),
        (BOARD + "B2 b 0 V=sin(2*pi*1meg*time)\n.tran 1n 10u", "B2, which depends on time, keeps driving"),
        (BOARD + "V2 b 0 PWL file=points.txt", "from a file"),
    ],
    ids=lambda value: value[-25:],
)
def test_refusals_say_what_to_do(tmp_path, text, remedy):
    assert is_netlist(text)
    with pytest.raises(InputError, match=remedy):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"params": {"rsens": 1}}, "Did you mean Rsense"),
        ({"parts": {"RTH": 1}}, "Did you mean RTH1"),
        ({"parts": {"d1": 1}}, "no single value"),
        ({"parts": {"L1": float("nan")}}, "finite"),
        ({"params": {"Rsense": float("inf")}}, "finite"),
    ],
)
def test_changes_that_cannot_be_made(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, BOARD, **changes)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("E1 c 0 a 0 2,5", "For a gain, write a decimal point"),
        (".ic v(nowhere)=1", "'nowhere'"),
        (".include gone.lib", "'gone.lib'"),
        (".machine", ".machine"),
        (".end\nR5 a 0 1", "follows .end"),
        ("C1 a 0 -1p", "negative value"),
        ("R5 a 0 1M", "M is milli"),
    ],
)
def test_what_is_doubtful_is_named(tmp_path, line, warning):
    (found,) = read(tmp_path, BOARD + line).warnings
    assert warning in found


@pytest.mark.parametrize("line", ["R5 a\u200b 0 1k", "\x1b[1;32mR5\x1b[0m a 0 1k", "R5\xa0a 0 1\xadk"], ids=ascii)
def test_invisible_characters_change_nothing(tmp_path, line):
    assert read(tmp_path, BOARD + line) == read(tmp_path, BOARD + "R5 a 0 1k")


def test_an_empty_include_is_named_as_the_cause_of_a_missing_model(tmp_path):
    (tmp_path / "parts.lib").write_text("\n")
    with pytest.raises(InputError, match=r"'q' is not defined.*parts\.lib is empty"):
        read(tmp_path, BOARD + "Q1 a b 0 q\n.include parts.lib")


def test_commands_stay_out_of_the_deck(tmp_path):
    commands = "*# shell echo ran\n.control\nshell echo ran\n.endc\n"
    (tmp_path / "more.inc").write_text(commands)
    netlist = read(tmp_path, f"{BOARD}{commands}.inc more.inc\n.options interp method=gear\n.end\n{commands}")
    assert deck_of(netlist) == deck_of(read(tmp_path, BOARD))
    assert ".control" in netlist.notes[0]


SAMPLE = """* a.asc
.param r = 1k
.global vdd
V1 vdd 0 PULSE(0 5 0 1u) Rser=1
I1 0 Net-(a) PWL(0 0 1n 1m 2n 0)
L1 Net-(a) 0 1u Cpar=1p ic=1m
X1 Net-(a) "b c" tag r={r*temp}
K1 L1 X1:L2 .2
M1 vdd "b c" 0 0 n w=2u l=1u
B1 vdd 0 i=v(x1.m)**3*(time>1u)
.subckt tag p q r=1
L2 p m 1u
.if (r>1)
R1 m q {r} tc1=1m
.endif
C1 q vdd 1n Lser=1n
.ends
.model n.1 nmos(level=54 lmin=0.1u lmax=2u)
.ic v(Net-(a))=1 i(L1)=1m
.options gmin=1p cshunt=1f
.step param k 1 2 1
.temp 30
.tran 1n 10u uic
.end
"""
TOKENS = re.findall(r"\w+|\W", SAMPLE)
EDITS = st.tuples(
    st.integers(0, len(TOKENS) - 1),
    st.sampled_from([*sorted(set(TOKENS)), "", "1e999", "'", "\n.control\n", "shell", "`", "$", "\n+"])
    | st.text(max_size=3),
)
OUR_LINE = re.compile(
    r"(\.model|\.ic|\.nodeset|\.temp|\.options|[BCDEFGHIJKLMQRSV]R?\d+) [\w .,=+\-*/()<>!&|?:]*(; [\w.+-]+)?", re.A
)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("netlists")


def test_the_sample_that_is_edited_below_is_read(scratch):
    assert len(read(scratch, SAMPLE).components) == 12 + 4  # cshunt adds one for each node


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(EDITS, min_size=1, max_size=4))
def test_any_edit_gives_a_clean_deck_or_our_error(scratch, edits):
    tokens = list(TOKENS)
    for position, token in edits:
        tokens[position] = token
    with contextlib.suppress(InputError):
        deck = deck_of(read(scratch, "".join(tokens)))
        assert all(OUR_LINE.fullmatch(line) for line in deck.split("\n")[1:]), deck
        assert "shell" not in re.sub(r";.*|\.model.*", "", deck)
