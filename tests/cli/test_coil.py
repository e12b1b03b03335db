import json
import math
import pickle

import numpy as np
import pytest
from click.testing import CliRunner

import ptspice
from ptspice.cli.main import commands
from ptspice.design.quantity import parse_quantity


def sweep(frequencies, at, coils, k=0.0, noise=0.0):
    """S by nodal analysis. A coil is (L, Cp, Q, Cs), and its loss rises as the 0.8th power of frequency."""
    L, Cp, Q, Cs = np.array([[*coil[:3], coil[3] or math.inf] for coil in coils]).T
    ports, rng = np.eye(len(L)), np.random.default_rng(1)
    for f in frequencies:
        s = 2j * math.pi * f
        branches = s * np.sqrt(np.outer(L, L)) * np.where(ports, 1, k) + np.diag(
            math.tau * at * L / Q * (f / at) ** 0.8
        )
        feed = np.diag(1 / (50 + 1 / s / Cs))
        voltages = np.linalg.solve(np.linalg.inv(branches) + np.diag(s * Cp) + feed, feed)
        yield f, ports - 100 * feed @ (ports - voltages) + noise * rng.normal(size=(*ports.shape, 2)) @ [1, 1j]


def text(points):
    rows = (
        f"{f / 1e6:.9f} " + " ".join(f"{s.real:.9f} {s.imag:.9f}" for s in matrix.T.ravel()) for f, matrix in points
    )
    return "! 2,3 µH\n# MHz S RI R 50\n" + "\n".join(rows) + "\n"


ONE = text(sweep(np.linspace(1e6, 20e6, 101), 7e6, [(2.3e-6, 12e-12, 60, None)]))


@pytest.fixture
def fit(tmp_path):
    def run(content, name="coil.s1p", at=7e6):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ptspice.coil(tmp_path / name, at=at)

    return run


@pytest.mark.parametrize("seed", range(4))
def test_random_pairs_are_recovered_through_noise(fit, seed):
    rng = np.random.default_rng(seed)
    at, k = 10 ** rng.uniform(5.1, 7.4), rng.uniform(0.02, 0.7) * (-1) ** seed
    coils = []
    for tuned in (seed % 4 == 3, seed % 4 >= 2):
        reactance, omega = 10 ** rng.uniform(1.3, 2.4), math.tau * at
        C = 1 / (omega * reactance)
        coils.append((reactance / omega, C * rng.uniform(0.02, 0.2), rng.uniform(20, 100), C if tuned else None))
    found = fit(text(sweep(np.linspace(at / 8, at * rng.uniform(2, 8), 401), at, coils, k, 2e-4)), "pair.s2p", at)
    assert found.passed
    assert (found.L1, found.L2, found.k) == pytest.approx((coils[0][0], coils[1][0], abs(k)), rel=0.003)
    assert (found.Cp1, found.Cp2) == pytest.approx((coils[0][1], coils[1][1]), rel=0.02, abs=0)
    assert pytest.approx((coils[0][2], coils[1][2]), rel=0.05) == (found.Q1, found.Q2)


def test_the_command_prints_json_and_lines_to_paste(tmp_path):
    (tmp_path / "coil.s1p").write_text(ONE, encoding="utf-8")
    arguments = ["coil", str(tmp_path / "coil.s1p"), "--at", "7MHz"]
    found = json.loads(CliRunner().invoke(commands, [*arguments, "--json", "--out", str(tmp_path)]).stdout)
    assert [found["L1"], found["Cp1"], found["Q1"]] == pytest.approx([2.3e-6, 12e-12, 60], rel=0.003, abs=0)
    assert found["L2"] is found["k"] is None
    pasted = dict(
        line.split(" = ") for line in CliRunner().invoke(commands, arguments).stdout.split("\n") if "=" in line
    )
    assert list(pasted) == ["L1", "Cp1", "Q1"]
    assert parse_quantity(pasted["Cp1"].strip('"'), "F") == pytest.approx(12e-12, rel=0.003, abs=0)


@pytest.mark.parametrize(
    "content",
    [
        ONE.encode("utf-16"),
        ONE.replace("\n", "\r").encode("cp1252"),
        ONE.replace(".", ",").replace(" ", "\t"),
        ONE.replace("# MHz S RI R 50", "[Version] 2.0\n# MHz S RI R 50\n[Number of Ports] 1\n[Network Data]") + "[End]",
        ONE.replace("R 50\n", "R 50\n0 -1 0\n"),
    ],
    ids=["utf-16", "code page", "decimal commas", "version 2", "0 Hz"],
)
def test_a_file_is_told_by_its_content(fit, content):
    assert fit(content, "export.txt").keys == pytest.approx(fit(ONE).keys, rel=1e-9, abs=0)


def test_a_one_way_analyser_gives_port_1_only(fit):
    found = fit(ONE[: ONE.index("50\n") + 3] + ONE[ONE.index("50\n") + 3 :].replace("\n", " 0.001 0 0 0 0 0\n"))
    assert found.keys == pytest.approx(fit(ONE).keys, rel=1e-9, abs=0)
    assert "no S22" in found.warnings[0]


def test_a_lossless_coil_gets_no_q(fit):
    found = fit(text(sweep(np.linspace(1e6, 20e6, 101), 7e6, [(2.3e-6, 12e-12, 1e9, None)], noise=1e-4)))
    assert list(found.keys) == ["L1", "Cp1"]
    assert "no loss" in found.warnings[0]


def test_a_coil_on_an_uncalibrated_cable_does_not_pass(fit):
    points = sweep(np.linspace(1e6, 20e6, 101), 7e6, [(2.3e-6, 12e-12, 60, None)])
    found = fit(text((f, s * (1 + 0.2 * np.sin(f / 3e5))) for f, s in points))
    assert not found.passed
    assert "Paste" not in str(found)


def through(series):
    for f in np.linspace(1e6, 20e6, 50):
        z = (1 + 2j * math.pi * f * 2e-6) / 50
        s21 = 2 / (2 + z) if series else 2 * z / (1 + 2 * z)
        yield f, np.where(np.eye(2), 1 - s21 if series else s21 - 1, s21)


@pytest.mark.parametrize(
    ("content", "at", "words"),
    [
        (pickle.dumps({"s": 1}), 7e6, "not Touchstone"),
        (ONE[:-14], 7e6, "line 103: it has 2 values"),
        (ONE + "21 nan 0\n", 7e6, "not a finite number"),
        (ONE + "21 one 0\n", 7e6, "not a valid Touchstone"),
        (ONE + "2 0 0\n", 7e6, "do not rise"),
        ("# MHz S RI R 50\n1 0 1\n", 1e6, "has 1 frequencies"),
        ("# MHz S RI R 50\n" + "".join(f"{f} 0.5 0\n" for f in range(1, 9)), 7e6, "not inductive"),
        (text(through(series=False)), 7e6, "same coil"),
        (text(through(series=True)), 7e6, "same coil|not between the ports"),
        (ONE, 7, "outside the sweep.*1 MHz to 20 MHz"),
        (ONE, "7uH", "at: "),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_input_is_refused(fit, content, at, words):
    with pytest.raises(ptspice.InputError, match=words):
        fit(content, at=at)
