"""Each dialect's constructs, against closed forms in plain ngspice."""

import math

import pytest
from device_decks import measure

from ptspice.circuit.transistor import load_transistor

# 1 mA at Vgs = 2 V, when saturated.
CARD = ".model fet nmos (vto=1 kp=2m)"


@pytest.fixture
def load(tmp_path):
    def load(text, device=None, pins=None, kind="mos"):
        (tmp_path / "part.lib").write_text(text, encoding="utf-8")
        return load_transistor(kind, str(tmp_path / "part.lib"), device, pins)

    return load


def subcircuit(body):
    return f".subckt part d g s\n{body}\n.ends\n"


# Each passes the given current from d to s at Vgs = 2 V, Vds = 3 V and 77 °C.
@pytest.mark.parametrize(
    ("body", "amperes"),
    [
        ("R1 d s 4k7", 3 / 4700),
        ("R1 d s 1MEG", 3e-6),
        ("R1 d x 1k\nR2 x s 1u", 3e-3),
        ("R1 d x 1k\nR2 x s 0", 3e-3),
        ("R1 d s 1kOhm TC=0.01", 2e-3),
        ("R1 d s 1k TC=0.01, 2e-4", 1.5e-3),
        ("R1 d s 1k TC=0.01 2e-4", 1.5e-3),
        ("R1 d s 1k tc1 = 0.01 tc2={2e-4} m=2", 3e-3),
        ("R1 d s hot 1k\n.model hot RES (R=2 TC1=0.01)", 1e-3),
        ("R1 d s 1k hot\n.model hot R (TC1=0.01 T_MEASURED=-23)", 1.5e-3),
        ("R1 d s hot 1k\n.model hot RES (TCE=1)", 3e-3 / 1.01**50),
        ("R1 d s {1k*{1+(TEMP-27)/50}}", 1.5e-3),
        ("R1 d s R='500 * v(g, s)'", 3e-3),
        ("L1 d s 1n Rser=1k Rpar=1k", 6e-3),
        ("I1 d s DC 2mA", 2e-3),
        ("I1 d s 250µ AC 1", 250e-6),
        ("V1 d x dc=1\nR1 x s 1k", 2e-3),
        ("G1 d s g s 1m", 2e-3),
        ("G1 (d s) (g s) {-1m}", -2e-3),
        ("G1 d s g s {TEMP*1u}", 154e-6),
        ("G1 d s POLY(1) g s 1m", 2e-3),
        ("G1 d s POLY(1) (g,s) 1m 2m 3m", 17e-3),
        ("G1 d s poly(2) g s d s 0 0 0 1m 2m 3m 1u", 4e-3 + 12e-3 + 27e-3 + 8e-6),
        ("V1 g x 0\nR1 x s 1k\nF1 d s POLY(1) V1 0 1 1000", 6e-3),
        ("H1 y s V1 500\nV1 g x\nR1 x s 1k\nG1 d s y s 1m", 1e-3),
        ("R1 g s 1k\nB1 d s I=2 * I(R1)", 4e-3),
        ("E1 x s VALUE {V(g,s)**2}\nVm x y 0\nR1 y s 1k\nG1 d s VALUE = {-I(E1) + I(Vm)}", 8e-3),
        ("G1 d s TABLE {V(g,s)} = (-1,-1m) (1,1m) (3,5m)", 3e-3),
        ("G1 d s TABLE {V(g,s)}\n+ ((0, 0) (1, 1m))", 1e-3),
        ("G1 d s g s table=(0 0, 4 2m)", 1e-3),
        ("B1 d s I=table(V(g,s), 0,0, 4,2m) + table(1, 0,0, 4,4m)", 2e-3),
        ("G1 d s VALUE={1m*(LIMIT(V(g,s),1.5,0) + PWR(-V(g,s),3) + PWRS(-V(g,s),2))}", 5.5e-3),
        ("G1 d s VALUE={IF(V(g,s)>1 & V(d,s)>=3 | V(0,g)==5, 1m, 2m)}", 1e-3),
        ("G1 d s VALUE={1m*(STP(V(g,s)-1) + LOG(V(g,s)) - 2^2 - -V(d)**2)}", 1e-3 * (6 + math.log(2))),
        ("B1 d s i = v(g,s) != 2 ? 1m : 2m", 2e-3),
        (".func f(x, y) {x*y*k}\n.param k = 1m * 2 unused={1/0}\nG1 d s value={f(v(g,s), f(500, 1))}", 4e-3),
        (".param a=0 twice(x)={2*x}\nI1 d s {if(a==0, twice(1m), 1/a)}", 2e-3),
        ("S1 d s g s on\n.model on VSWITCH(RON=10 ROFF=100k VON=3 VOFF=1)", 3e-3),
        ("S1 d s g s on\n.model on VSWITCH(RON=1k ROFF=1G VON=-4 VOFF=-6)", 3e-3),
        ("S1 d s g s on\n.model on SW(Ron=1k Roff=1G Vt=1 Vh=.1)", 3e-3),
        ("V1 g x 0\nR1 x s 1k\nW1 d s V1 on\n.model on ISWITCH(RON=1k ION=1m IOFF=0)", 3e-3),
        ("D1 d s ideal\n.model ideal D(Ron=1k Vfwd=1)", 2e-3),
        ("D1 s d ideal\n.model ideal D(Ron=1 Vrev=2 Rrev=500)", 2e-3),
        ("X1 d s leg PARAMS: r={2*500} m=2\n.subckt leg a b PARAMS: r=1\nB1 a b i=v(a,b)/r\n.ends", 6e-3),
        ("M1 d g s s m L=1u\n.model m nmos(vto=1 kp=2m w=3u l=5u rds=3k t_abs=27)", 4e-3),
        ("M1 d g s s m temp=27\n.model base nmos vto 1 kp 2m\n.model m AKO:base NMOS(kp=4m DEV 5%)", 2e-3),
        ("M1 d g s s m\n.model m VDMOS(Vto=1.5 VtoTc=-10m Kp=2m Bex=0 Ksubthres=.02)", 1e-3),
        ("M1 d g s m m=2\n.model m VDMOS(Vto=1.5 tcvth=10m Kp=2m mu=0 Ksubthres=.02", 2e-3),
        ("M1 d g s m\n.model m VDMOS(Vto={if(temp>=50,1,0)} Kp=2m mu=0 Ksubthres=.02)", 1e-3),
        ("M1 s d g g m\nR1 d s 1k\n.model m VDMOS(Vto=-1 Kp=1 pchan)", 3e-3),
    ],
)
def test_direct_current(load, body, amperes):
    part = load(subcircuit(body), pins="d g s")
    assert measure(part, 2, 3, temperature=77)["id"] == pytest.approx(amperes, rel=2e-5)
    assert not [warning for warning in part.warnings if "pin order" not in warning]


@pytest.mark.parametrize(
    ("body", "picofarads"),
    [
        ("C1 g s 10pF IC=0", 10),
        ("C1 g s Q=5p*x**2", 20),
        ("C1 g s C={5p*V(g,s)}", 10),
        ("G1 g s VALUE={3p*DDT(V(g,s))}", 3),
        ("C1 g s plate 10p\n.model plate CAP(C=2)", 20),
        ("D1 s g j 2\n.model j D(CJ0=8p VJ=1 M=.5)", 16 / math.sqrt(3)),
        ("D1 s g j\n.model j D(Cjo=8p M=0 Vfwd=1)", 8),
        ("L1 g x 1u\nK1 L1 L2 0.5\nL2 x y 1u\nC1 y s 1n", 1000 / (1 - (2e6 * math.pi) ** 2 * 3e-15)),
    ],
)
def test_capacitance(load, body, picofarads):
    part = load(subcircuit(f"R0 d s 1k\n{body}"))
    assert measure(part, 2, 3)["ciss"] * 1e12 == pytest.approx(picofarads, rel=1e-5)


def test_a_multiplier_scales_every_kind_of_element(load):
    part = load(subcircuit("G1 d s value={1m*v(g,s)}\nE1 x 0 g s 1\nV1 x y 0\nC1 y 0 10p\nF1 g s V1 1"))
    found = measure(part, 2, 3, suffix=" m=1.02")
    assert (found["id"] * 1e3, found["ciss"] * 1e12) == pytest.approx((2.04, 10.2))


def test_catalogue_fields_give_a_rating_and_no_warning(load):
    part = load(".model X VDMOS(Vto=1 Kp=1 mfg=Some_&_Other Inc. Vds=30 Ron=2m Qg=3n) ; (C) nobody")
    assert (part.max_vds, part.warnings) == (30, ())


def test_cgso_of_a_vdmos_is_taken_as_cgs(load):
    part = load(".model X VDMOS(Vto=1 Kp=1 Cgso=22p)")
    assert measure(part, 0, 3)["ciss"] * 1e12 == pytest.approx(22)
    assert "Cgso" in part.warnings[0]


def test_whole_capacitances_given_per_metre_are_repaired(load):
    part = load(subcircuit("M1 d g s s m\n.MODEL m NMOS VTO=1 KP=2m CGSO=20P CGDO=3P CBD=30P"))
    found = measure(part, 2, 3)
    assert (found["id"] * 1e3, found["ciss"] * 1e12) == pytest.approx((1, 23))
    assert "per metre" in part.warnings[0]


def test_an_integrated_transistors_overlap_is_left_per_metre(load):
    part = load(".model m nmos vto=1 kp=2m cgso=200p")
    assert measure(part, 0, 3)["ciss"] * 1e12 == pytest.approx(200 * 100e-6)
    assert "100 µm" in part.warnings[0]


def test_an_unknown_parameter_is_named(load):
    part = load(".model q npn(is=1f bf=100 wobble=3)", kind="bjt")
    assert "wobble" in part.warnings[0]
    thermal_voltage = 8.617333e-5 * 300.15
    assert measure(part, 0.7, 3)["id"] == pytest.approx(1e-15 * math.exp(0.7 / thermal_voltage), rel=1e-3)


def test_a_vanishing_subthreshold_slope_is_raised(load):
    part = load(".model m vdmos(vto=1 kp=2m ksubthres=0)")
    assert measure(part, 2, 3)["id"] == pytest.approx(1e-3)
    assert "Ksubthres" in part.warnings[0]


def test_a_cards_gate_resistor_becomes_an_element(load):
    # The pole of 1 kΩ and this capacitance is at 1 MHz, which halves what an admittance meter reads.
    farads = 1 / (2e9 * math.pi)
    part = load(f".model m nmos(vto=1 kp=2m w=1 l=1 rg=1k cgso={farads})")
    assert measure(part, 0, 3)["ciss"] / farads == pytest.approx(0.5)


def test_pspices_level_7_is_bsim3(load):
    card = ".model m nmos(level={} version=3.3.0 vth0=0.7 tox=20n w=1m l=1u)"
    pspice, native = load(card.format(7)), load(card.format(49) + "\n")
    assert measure(pspice, 2, 3) == measure(native, 2, 3)
    assert measure(pspice, 2, 3)["id"] > 1e4 * measure(pspice, 0, 3)["id"] > 0


def test_names_resolve_from_the_inside_out(load):
    part = load(
        ".param size=1 gain=2m\n.model fet nmos(vto=5)\n"
        ".subckt core d g s\nM1 d g s s fet w={size} l=1\n.model fet nmos(vto=1 kp={gain})\n.ends\n"
        ".subckt outer d g s\n.param gain=7\nX1 d g s core size=3\n.ends",
        "outer",
    )
    assert measure(part, 2, 3)["id"] == pytest.approx(3e-3)


@pytest.mark.parametrize(
    ("text", "pins"),
    [
        (".subckt p 1 2 3\nRg 1 4 10\nLs 2 5 1n\nM1 3 4 5 5 fet\n.ends", "g s d"),
        (".subckt p 1 2 3\nM1 1 2 3 3 fet\n.ends", "d g s"),
        (".subckt p 1 2 3\nM1 1 2 3 1 fet\n.ends", "s g d"),
        (".subckt p 1 2 3 4\nM1 3 1 2 4 fet\n.ends", "g s d bulk"),
        (".subckt p 1 2 3 4 5\nM1 5 4 1 1 fet\nR1 1 2 1m\n.ends", "s s nc g d"),
        (".subckt p 1 2 3 4 5 6\nM1 6 2 1 1 fet\nM2 3 5 4 4 fet\n.ends", "s g nc nc nc d"),
        (".subckt p s1 g1 d2 s2 g2 d1\nM2 d2 g2 s2 s2 fet\nM1 d1 g1 s1 s1 fet\n.ends", "s g nc nc nc d"),
        (
            ".subckt p gate drain source Tj Tcase\nG1 drain source value={v(Tj)/27k}\nR1 Tj Tcase 1\n.ends",
            "g d s temp temp",
        ),
        (
            ".subckt p 1 2 3 9\n*1=DRAIN 2=GATE 3=SOURCE 9=VTEMP\nM1 1 2 3 3 fet\nG1 1 3 value={v(9)-27}\n.ends",
            "d g s temp",
        ),
        ("* Node 1 -> Gate\n* Node 2 -> Drain\n* Node 3 -> Source\n.subckt p 1 2 3\nG1 2 3 1 3 .5m\n.ends", "g d s"),
        (".subckt p 1 2 3\n* TERMINALS: S D G\nG1 2 1 3 1 .5m\n.ends", "s d g"),
    ],
)
def test_pins_are_found_and_wired(load, text, pins):
    part = load(f"{CARD}\n{text}", "p")
    assert " ".join(part.pins) == pins
    assert measure(part, 2, 3)["id"] == pytest.approx(1e-3, rel=1e-4)
    assert [pins in warning for warning in part.warnings] == ([] if pins == "d g s" else [True])


def test_pins_choose_the_other_half_of_a_dual(load):
    part = load(f"{CARD}\n.subckt p 1 2 3 4 5 6\nM1 6 2 1 1 fet\nM2 3 5 4 4 fet m=2\n.ends", pins="NC, NC, D, S, G, NC")
    assert measure(part, 2, 3)["id"] == pytest.approx(2e-3)
    assert part.warnings == ()


def test_a_bipolars_pins(load):
    text = ".subckt p 1 2 3\nQ1 3 2 1 [0] q 2\n.model q npn\n.ends"
    assert load(text, kind="bjt", pins="ebc").warnings == ()
    assert 'pins = "e b c"' in load(text, kind="bjt", pins="c b e").warnings[0]
