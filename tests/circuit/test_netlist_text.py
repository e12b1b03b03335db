"""A translated netlist is the circuit that the file describes: plain ngspice runs both alike."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from netlist_decks import run_plain, run_translated

from ptspice.circuit.translate import netlist as translator
from ptspice.circuit.translate.netlist import read_netlist

SENSOR = "L9 s 0 2.3u\nC9 s 0 220p\nR9 s 0 1k\n"
CIRCUITS = {
    "JFET Colpitts": f"""
        Vdd vdd 0 9
        J1 vdd g src j310 2
        Rs src 0 680 tc1=1m
        C1 g src 470p
        C2 src 0 235p m=2
        L1 g x 2.3u
        Rl x 0 0.8 tc1=3.9m tc2=1u
        K1 L1 L9 0.1
        {SENSOR}
        .model j310 njf(vto=-3 beta=3m lambda=0.01 rd=1 rs=1 cgs=4p cgd=2p)
        .ic v(g)=0.1
        .temp 60
        .options tnom=22 rshunt=1g""",
    "Hartley": f"""
        .param turns=3 lt={{2u/turns}}
        .func twice(x) {{2*x}}
        .global vcc
        Vcc vcc 0 dc 5 ac 0
        Xamp c b e stage re={{twice(500)}}
        Xcoil c vcc f coil
        Ct c f 330p
        Cf f b 47p
        Kc l.xcoil.la L9 0.15
        {SENSOR}
        .subckt coil a tap b
        La a m {{2*lt}}
        Rm m tap 0.5
        Lb tap b {{lt}}
        Kab La Lb 0.6
        .ends
        .subckt stage c b e re=1
        Q1 c b e qn 2
        Rb1 vcc b 22k
        Rb2 b 0 10k
        Re e 0 {{re}}
        Ce e 0 1n
        .model qn npn(is=5f bf=150 rb=20 cje=4p cjc=2p tf=0.3n)
        .ends
        .ic v(xcoil.m)=4.9""",
    "op-amp macromodel": f"""
        Vp vp 0 5
        Vn 0 vn 5
        X1 t fb vp vn out amp
        Rp out t 680
        Rf out fb 1k
        Rg fb 0 1k
        L1 t 0 10u ic=1m
        C1 t 0 1n ic=0.2
        K1 L1 L9 0.2
        {SENSOR}
        .subckt amp 1 2 3 4 5
        Egnd 99 0 poly(2) (3,0) (4,0) 0 .5 .5
        Ga 99 6 poly(1) 1 2 0 1m 0 -10u
        R2 6 99 1meg
        C2 6 99 2p
        Vc 3 53 dc 1.5
        Ve 54 4 dc 1.5
        Dc 6 53 dx
        De 54 6 dx
        Eo 7 99 value={{v(6,99)}}
        Vo 7 8 0
        Ro 8 5 25
        Fs 3 4 poly(1) Vo 1m 0 10
        .model dx d(is=1f cjo=0.1p)
        .ends
        .tran 1n 1u uic""",
    "CMOS inverter": f"""
        .options scale=1u cshunt=20f
        .param big=1
        Vdd vdd 0 3.3
        Mp o i vdd vdd p w=400 l=1 ad=400 pd=800
        Mn o i 0 0 n w=100 l=1 m=2
        .if (big == 0)
        Ro o m 1k
        .elseif (big == 1)
        Ro o m 100
        .else
        Ro o m 10
        .endif
        L1 m i 2.3u
        Ca m 0 470p
        Cb i 0 470p
        Bleak m 0 i=1u*pwr(v(m)-2,2)
        K1 L1 L9 0.1
        {SENSOR}
        .model n nmos(level=3 vto=0.6 kp=120u tox=10n cj=1m kappa=0.3)
        .model p pmos(level=3 vto=-0.7 kp=50u tox=10n cj=1m kappa=0.3)
        .ic v(i)=1""",
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **changes):
        (tmp_path / "board.cir").write_bytes(text.encode(encoding))
        return read_netlist(tmp_path / "board.cir", **changes)

    return read


def values(netlist):
    return {each.label: each.value for each in netlist.components}


@pytest.mark.parametrize("name", CIRCUITS)
def test_plain_ngspice_runs_the_original_and_the_translation_alike(read, name):
    text = "\n".join(line.strip() for line in (name + CIRCUITS[name]).splitlines())
    netlist = read(text)
    assert netlist.warnings == ()
    for analysis in (".op", f".tran 0.5n 1u{' uic' * netlist.uic}"):
        original, ours = run_plain(text, analysis), run_translated(netlist, analysis)
        assert len(ours) >= 5
        for node in ours:
            if "time" in ours:
                expected = np.interp(ours["time"], original["time"], original[node])
                assert ours[node][5:] == pytest.approx(expected[5:], abs=1e-3), node
            else:
                assert ours[node] == pytest.approx(original[node], abs=1e-5), node
    assert np.ptp(ours["s"]) > 1e-3


LTSPICE = """* C:\\Users\\Jörg\\reader.asc
I1 0 N001 0 AC 1
L§Tx N001 0 10µ Rser=2 Rpar=50k Cpar=5p
C1 N001 0 1n V=50 Irms=0 Rser=0.1 Lser=2n mfg="Würth Elektronik" pn="885 012" type="X7R"
L2 a 0 10µ
L3 b 0 10µ
Lchoke V+ c 1m
V1 V+ 0 5 Rser=4R7 Cpar=1n
Q1 c b 0 0 NPN
M1 c b 0 0 NMOS
R1 a 0 {Rs} tol=1 pwr=0.1
B1 c 0 I=1m*V(V+,c)**3
K1 L§Tx L2 L3 0.2
.model NPN NPN
.model PNP PNP
.lib C:\\Users\\Jörg\\Documents\\LTspiceXVII\\lib\\cmp\\standard.bjt
.model NMOS NMOS
.step param Rs list 4k7 10k
.meas tran swing PP V(N001)
.ic I(L2)=1m
.tran 100u uic
.backanno
.end
"""


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16-le"])
def test_an_ltspice_export(read, encoding):
    netlist = read(LTSPICE.replace("\n", "\r\n"), encoding)
    found = values(netlist)
    assert (found["L§Tx"], found["L§Tx.Rser"], found["V1.Rser"], found["R1"]) == (10e-6, 2, 4.7, 4700)
    assert found["Lchoke.Rser"] == 1e-3
    assert "L2.Rser" not in found
    assert len({each.couples for each in netlist.components if each.label == "K1"}) == 3
    by_label = {each.label: each for each in netlist.components}
    assert (len(by_label["Q1"].nodes), len(by_label["M1"].nodes)) == (3, 4)
    assert "ic=0.001" in by_label["L2"].line()
    assert netlist.parameters == (("Rs", 4700),)
    assert netlist.warnings == ()
    assert ".step, .meas, .tran" in netlist.notes[0]


def test_ltspices_parasitics_give_the_impedance_of_its_equivalent_circuits(read):
    s = 2j * math.pi * 3e6
    expected = 1 / (1 / (2 + s * 10e-6) + 1 / 50e3 + s * 5e-12 + 1 / (0.1 + s * 2e-9 + 1 / (s * 1e-9)))
    netlist = read(LTSPICE, parts={"k1": 0})
    driven = tuple(replace(each, rest="ac 1") if each.label == "I1" else each for each in netlist.components)
    found = run_translated(replace(netlist, components=driven), ".ac lin 1 3meg 3meg")
    assert found["n001"][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("heading", "cube"), [("* x.asc", -8), ("ngspice", 8)])
def test_an_odd_power_keeps_its_sign_only_where_the_simulator_does(read, heading, cube):
    netlist = read(f"{heading}\nV1 a 0 -2\nB1 b 0 V=v(a)**3\n")
    assert run_translated(netlist, ".op")["b"][0] == pytest.approx(cube)
    assert any("pwrs" in warning for warning in netlist.warnings) == (cube > 0)


@pytest.mark.parametrize(
    "name", ["+3V3", "V-", "Net-(Q1-G)", "/a/b", "/~{RESET}", '"coil a"', "Spule_Ä", "N$1", "a'", "OUT(1)", "off"]
)
def test_odd_names_of_nodes(read, name):
    netlist = read(
        f"t\nV1 {name} GND 2\nD1 GND {name} dd\nX1 {name} gnd half\nB1 o 0 v=3*v({name})\n.ic v({name})=2\n"
        ".model dd d\n.subckt half p q\nR1 p Mid 1k\nR2 mid q 1k\n.ends"
    )
    found = run_translated(netlist, ".op")
    assert (found["o"][0], found["x1.mid"][0]) == pytest.approx((6, 1))
    assert [label for _, label in netlist.node_labels] == [name.strip('"'), "GND", "X1.Mid", "o"]
    assert netlist.start_lines == (".ic v(n1)=2",)


def test_an_expression_reads_a_node_inside_a_subcircuit(read):
    half = ".subckt half p q\nR1 p mid 1k\nR2 mid q 1k\n.ends"
    netlist = read(f"t\nB1 o 0 v=3*v(X1.mid)+v(x1:p)\nV1 a 0 2\nX1 a 0 half\n{half}")
    assert run_translated(netlist, ".op")["o"][0] == pytest.approx(5)


@pytest.mark.parametrize(
    ("first", "is_element"),
    [("R0 a 0 50", True), ("Reader at 13.56 MHz", False), ("Colpitts a b", False), (".title R0 a 0 50", False)],
)
def test_the_first_line(read, first, is_element):
    netlist = read(f"{first}\nV1 a 0 1\nR1 a b 1\n.end")
    assert (len(netlist.components), len(netlist.warnings)) == (2 + is_element, is_element)


@pytest.mark.parametrize(
    ("source", "rest"),
    [
        ("PULSE(0 1 0 1n 1n 10n)", 0),
        ("dc 0 pulse(0 5 1u 1u)", 5),
        ("PULSE(0 5 0 1u 1u 1 2)", 5),
        ("PULSE(1 2 0 1n 1n 1u 2u 3)", 1),
        ("PWL(0 0 10u {2+1.3})", 3.3),
        ("PWL 0,0 +1n,1 +1n,0.5 AC 1", 0.5),
        ("PWL(0 0 1u 5 1 5 2 0)", 5),
        ("SIN(2 1 1meg 0 1meg)", 2),
        ("SINE(2 1 1meg 0 0 0 5) Rser=0", 2),
        ("DC 1 SIN( 3 0 1k 0 0 0 ) AC 1", 3),
        ("EXP(0 5 0 1u 1 1u)", 5),
        ("dc 2 trnoise(1m 1n 0 0)", 2),
        ("{5*min(time/1u, 1) + exp(-time/1u)}", 5),
    ],
)
def test_a_source_that_comes_to_rest_is_held_there(read, source, rest):
    netlist = read(f"t\nVs a 0 {source}\nR1 a 0 1\n.control\ntran 1n 100u\n.endc")
    assert values(netlist)["Vs"] == pytest.approx(rest)
    assert "Vs" in netlist.notes[-1]


THERMISTOR = """t
.param R25=10k Beta=3950 unused={nothing}
I1 0 a 1m
Xs a 0 ntc r0={R25}
Rshunt a b 0
Rload b 0 1k
.subckt ntc p q r0=1
Rt p q R={r0*exp(beta*(1/(temp+273.15)-1/298.15))}
.ends
.options temp=50
"""


def test_parameters_parts_and_temperature_can_be_changed_without_parsing_again(read, tmp_path, monkeypatch):
    netlist = read(THERMISTOR)
    assert values(netlist)["Xs.Rt"] == pytest.approx(10e3 * math.exp(3950 * (1 / 323.15 - 1 / 298.15)))
    assert (netlist.temperature, netlist.parameters) == (50, (("R25", 10e3), ("Beta", 3950)))
    assert {pickle.loads(pickle.dumps(netlist)), netlist} == {netlist}
    monkeypatch.delattr(translator, "read_into")
    for changes in ({"params": {"r25": 2e3}}, {"params": {"XS.R0": 2e3}}, {"parts": {"xs.RT": 2e3}}):
        assert values(read_netlist(tmp_path / "board.cir", temperature=25, **changes))["Xs.Rt"] == pytest.approx(2e3)


@pytest.mark.parametrize("shunt", [0, 1e-6, 1e3])
def test_a_resistor_of_any_size_is_a_resistor(read, shunt):
    netlist = read(THERMISTOR, temperature=25, parts={"Rshunt": shunt})
    assert [each.kind for each in netlist.components] == ["I", "R", "R", "R"]
    assert run_translated(netlist, ".op")["a"][0] == pytest.approx(1e-3 / (1e-4 + 1 / (1e3 + shunt)))


def test_a_changed_include_is_read_again(read, tmp_path):
    (tmp_path / "tank.inc").write_text("C1 a 0 1n")
    assert values(read("t\n.include tank.inc\nR1 a 0 1"))["C1"] == 1e-9
    (tmp_path / "tank.inc").write_text("C1 a 0 2.2n")
    assert values(read_netlist(tmp_path / "board.cir"))["C1"] == 2.2e-9


@pytest.mark.parametrize(
    "source",
    [
        "PULSE(0 12 0 1u)",
        "PULSE(0 1 1u 0 0 2u)",
        "PULSE(1 2 0 0.1u 0.1u 1u 2u 3)",
        "PWL(0 0 2u 5 3u 4 1 4 2 0)",
        "SIN(2 1 1meg 1u 1meg 30)",
        "EXP(0 5 0 1u 1 1u)",
        "EXP(1 5 1u 0.2u 2u 0.5u)",
    ],
)
def test_a_held_source_keeps_its_own_way_there(read, source):
    text = f"t\nVs a 0 {source}\nR1 a 0 1\n.tran 10n 10u"
    held, doubled = read(text).components[0], read(text, parts={"Vs": 2 * values(read(text))["Vs"]}).components[0]
    assert "(" not in held.line()
    run = run_plain(f"{text}\nV2 b 0 {held.ramp}\nV3 c 0 {doubled.ramp}", ".tran 10n 10u")
    assert run["b"] == pytest.approx(run["a"], abs=1e-6)
    assert run["c"] == pytest.approx(run["a"] * (2 if held.value else 1), abs=1e-6)
