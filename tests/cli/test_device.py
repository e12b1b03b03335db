import math

import pytest

from ptspice.circuit.transistor import load_transistor
from ptspice.spice.characterise import characterise

CAPACITORS = "Cgs g s 20p\nCgd g d 3p\nCds d s 5p\n"
FET = f"M1 d g s s fet\nD1 s d body\n{CAPACITORS}.model fet nmos(vto=1 kp=0.1)\n.model body d\n"
LIBRARY = f".subckt ONE d g s\n{FET}.ends\n.model TWO npn(cje=5p cjc=2p)\n.model D1 d\n"


@pytest.fixture
def library(tmp_path):
    (tmp_path / "parts.lib").write_text(LIBRARY)
    return tmp_path / "parts.lib"


def test_a_library_is_listed(cli, library):
    parts = cli("device", library, "--json").json["parts"]
    assert [(part["name"], part["kind"], part["pins"]) for part in parts] == [
        ("ONE", "mos", ["d", "g", "s"]),
        ("TWO", "bjt", []),
    ]
    assert "N-channel MOSFET" in cli("device", library, "--list", "--device", "one").stdout


def test_figures_follow_the_square_law(cli, library):
    found = cli("device", library, "--device", "one", "--set", "I_tail=2m", "--set", "temperature=27", "--json").json
    assert found["vgs"] == pytest.approx(1 + math.sqrt(2e-3 / 0.1), abs=1e-5)
    assert found["gm"] == pytest.approx(math.sqrt(2e-3 * 0.1), rel=1e-3)
    assert [found[name] * 1e12 for name in ("ciss", "coss", "crss")] == pytest.approx([23, 8, 3])
    # At the least I_tail, though not at this one, a square law has more gm than physics allows.
    assert ["No real pair starts" in warning for warning in found["warnings"]] == [True]


def test_least_tail_current_of_the_papers_device(cli):
    # The pair gives gm/2, with gm = sqrt(2·k·I_tail), and the tuned circuit needs 1/R2.
    found = cli("device", "square-law", "--json").json
    assert found["least_I_tail"] == pytest.approx(2 / (0.23611 * 511.25**2), rel=0.03)
    assert "no capacitance" in found["warnings"][0]


def test_every_way_to_name_a_part(cli, library, tmp_path):
    (tmp_path / "design.toml").write_text('model = "parts.lib"\ndevice = "TWO"\ngain = "bjt"')
    outcomes = [
        cli("device", library, "--device", "two"),
        cli("device", "design.toml"),
        cli("device", "--set", "model=parts.lib", "--set", "device=two"),
        cli("device", library, "--design", "design.toml", "--device", "two", "--out", "saved"),
    ]
    assert {(outcome.exit_code, outcome.stdout) for outcome in outcomes} == {(0, outcomes[0].stdout)}
    assert "Vbe" in outcomes[0].stdout
    assert "cje=5e-12" in (tmp_path / "saved" / "model.lib").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["gone.lib"], "does not exist"), (["--vds", "-1"], "out of range"), (["--list"], "needs a model file")],
)
def test_bad_input(cli, words, cause):
    outcome = cli("device", *words)
    assert outcome.exit_code == 2
    assert cause in outcome.stderr


def test_a_part_that_does_not_work_has_no_figures(cli, library):
    found = cli("device", library, "--device", "one", "--pins", "g s d", "--json").json
    assert found["vgs"] is found["ciss"] is found["least_I_tail"] is None


@pytest.mark.parametrize(
    ("text", "kind", "pins", "warning"),
    [
        (LIBRARY, "mos", "g s d", 'works with pins = "d g s"'),
        (LIBRARY, "mos", "s g d", 'works with pins = "d g s"'),
        (
            ".subckt p 1 2 3\nB1 3 2 i=uramp(v(1,2)-1)*tanh(v(3,2))/20\nD1 2 3 d\n.model d d\n.ends",
            "mos",
            None,
            '"g s d"',
        ),
        (".model p vdmos(pchan vto=-1 kp=0.1)", "mos", None, "P-channel"),
        (".model p pnp", "bjt", None, "PNP"),
        (".model n nmos(vto=1 kp=1n)", "mos", None, "no current"),
        (".model n nmos(vto=1 kp=0.1)", "mos", None, "no capacitance"),
        (".model n vdmos(vto=-2 kp=0.1 cgs=5p cjo=5p)", "mos", None, "depletion"),
        (".model n nmos(vto=1 kp=50 w=1 l=1 cgso=1n cbd=1n)", "mos", None, "no transistor exceeds"),
        (".model n npn(level=4 cje=1p cjc=1p wobble=1)", "bjt", None, "wobble"),
    ],
)
def test_what_is_implausible_is_named(tmp_path, text, kind, pins, warning):
    (tmp_path / "part.lib").write_text(text)
    assert (
        warning in characterise(load_transistor(kind, str(tmp_path / "part.lib"), None, pins), 1e-3, 25, 3).warnings[0]
    )


def test_a_vendors_subcircuit_passes_through_verify(cli, library):
    found = cli("verify", "--set", f"model={library}", "--set", "C1=200p", "--json").json
    spice, balance = (found["results"][rung]["amplitude"] for rung in ("spice", "harmonic_balance"))
    assert spice == pytest.approx(balance, rel=0.01)
