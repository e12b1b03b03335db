"""The model that is simulated is the one in the file: its corner, bin, thermal node, signs and voltage."""

import math

import pytest
from device_decks import measure
from netlist_decks import run_plain, run_translated

import ptspice
from ptspice.circuit.transistor import load_transistor
from ptspice.circuit.translate.netlist import read_netlist
from ptspice.errors import InputError
from ptspice.spice.characterise import characterise
from ptspice.spice.model_check import check_model, check_netlist_models

CURRENT = 0.89e-3
THERMAL_VOLTAGE = 8.617333e-5 * 298.15


@pytest.fixture
def write(tmp_path):
    def write(text, name="part.lib"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def load(write):
    return lambda text, device=None, corner=None, kind="mos": load_transistor(
        kind, str(write(text)), device, None, corner
    )


def corner(name, vt, kp):
    return f".lib {name}\n.param vt={vt}\n.model nch nmos(vto={{vt}} kp={kp} w=1 l=1)\n.endl\n"


CORNERS = corner("FF", 0.6, "4m") + corner("TT", 1, "2m")
SPLIT = """
.lib cards
.subckt nch d g s
M1 d g s s core w=1 l=1
R1 d s {leak}
.ends
.model core nmos(vto={vt} kp=2m)
.endl
.lib mos_ff\n.param vt=0.5\n.endl
.lib mos_tt\n.param vt=1\n.endl
.lib res_low\n.param leak=1k\n.endl
.lib res_typ\n.param leak=3k\n.endl
"""


@pytest.mark.parametrize(
    ("text", "asked", "used", "current"),
    [
        (CORNERS, None, "TT", 1e-3),
        (CORNERS, "ff", "FF", 2e-3 * 1.4**2),
        (SPLIT, None, "cards mos_tt res_typ", 2e-3),
        (SPLIT, "mos_ff", "mos_ff cards res_typ", 3.25e-3),
        (SPLIT, "mos_ff res_low", "mos_ff res_low cards", 5.25e-3),
    ],
    ids=range(5),
)
def test_one_whole_corner_is_used_and_named(load, text, asked, used, current):
    part = load(text, corner=asked)
    assert measure(part, 2, 3)["id"] == pytest.approx(current)
    assert part.corner == used
    assert any("Set corner" in warning for warning in part.warnings) == (asked is None)


@pytest.mark.parametrize(
    ("text", "asked", "message"),
    [
        (CORNERS, "ss", "Its sections are FF, TT"),
        (CORNERS, "tt ff", "Give only one"),
        (CORNERS + ".lib SS\n.param vt=2\n.endl", "ss", "another corner"),
        (".model nch nmos", "tt", "Remove corner"),
    ],
    ids=range(4),
)
def test_corners_are_never_mixed(load, text, asked, message):
    with pytest.raises(InputError, match=message):
        load(text, corner=asked)


def test_the_key_corner_reaches_the_deck(cli, write):
    deck = cli("netlist", "--set", f"model={write(CORNERS)}", "--set", "corner=FF").stdout
    assert "section FF" in deck
    assert "vto=0.6 kp=0.004" in deck


@pytest.mark.parametrize(
    ("line", "card"), [(".lib part.lib ff", "vto=0.6 kp=0.004"), (".inc part.lib", "vto=1 kp=0.002")]
)
def test_a_netlist_takes_one_corner(write, line, card):
    write(CORNERS)
    netlist = read_netlist(write(f"t\n{line}\nM1 a a 0 0 nch", "board.cir"))
    assert card in netlist.models[0]
    assert any("TT is used" in warning for warning in netlist.warnings) == line.startswith(".inc")


BINS = """
.model nch.0 nmos level=54 version=4.5 lmin=0.1u lmax=1u wmin=1u wmax=1000u vth0=0.5 toxe=4n
.model nch.1 nmos level=54 version=4.5 lmin=1u lmax=100u wmin=1u wmax=1000u vth0=0.3 toxe=4n
"""


@pytest.mark.parametrize("size", ["w=500u l=0.5u", "w=500u l=2u nf=4", "w=500 l=2\n.options scale=1u"])
def test_the_bin_that_fits_is_used(write, load, size):
    text = f"t\nVd d 0 1\nVg g 0 0.7\nRd d x 1m\nM1 x g 0 0 nch {size}\n{BINS}"
    plain = -run_plain(text, ".op")["i(vd)"][0]
    assert (1 - run_translated(read_netlist(write(text)), ".op")["x"][0]) / 1e-3 == pytest.approx(plain, rel=1e-5)
    size, _, options = size.partition("\n")
    part = load(f"{options}\n.subckt fet d g s\nM1 d g s s nch {size}\n.ends\n{BINS}")
    assert measure(part, 0.7, 1)["id"] == pytest.approx(plain, rel=1e-4)
    assert part.warnings == ()


def test_a_size_outside_every_bin_is_refused(load):
    with pytest.raises(InputError, match=r"no bin .* L = 0\.05 µm"):
        load(f".subckt fet d g s\nM1 d g s s nch w=5u l=50n\n{BINS}.ends")


def test_a_foundrys_long_statement(load):
    text = ".param\n" + "".join(f"+ parameter_number_{i} = {i}\n" for i in range(6000))
    assert "vto=0.5999" in load(text + ".model fet nmos(vto={parameter_number_5999/10k})").definition


def test_a_card_inside_a_subcircuit(load):
    inverter = ".subckt {} i o p n vt={}\nM1 o i n n fet\n.model fet nmos(vto={{vt}} kp=2m w=1 l=1)\n.ends\n"
    assert measure(load(inverter.format("inv", 1), "FET"), 2, 3)["id"] == pytest.approx(1e-3)
    both = inverter.format("inv", 1) + inverter.format("low", 0)
    assert measure(load(both, "low.fet"), 2, 3)["id"] == pytest.approx(4e-3)
    with pytest.raises(InputError, match=r"inv\.fet or low\.fet"):
        load(both, "fet")


@pytest.mark.parametrize("pins", ["c b e", "c b e t"])
def test_vbics_fifth_node_is_thermal(load, pins):
    body = "Q1 c b e 0 t vb\nRt t 0 1e9\n.model vb npn(level=9 is=1e-16 ibei=1e-18 rth=1000)"
    # A thermal pin is held, which stops self-heating.
    held = "Vt t 0 0" if "t" in pins else ""
    plain = -run_plain(f"t\nVc c 0 3\nVb b 0 0.77\nVe e 0 0\n{body}\n{held}", ".op")["i(vc)"][0]
    part = load(f".subckt hbt {pins}\n{body}\n.ends", kind="bjt")
    assert measure(part, 0.77, 3)["id"] == pytest.approx(plain, rel=1e-4)


def test_zero_to_a_fractional_power(load):
    part = load(
        ".subckt beh d g s\n"
        "G1 d s value={0.1*tanh(10*v(d,s))*(0.05*log(1+exp((v(g,s)-1+0.05*abs(v(d,s))**0.5)/0.05)))**2}"
        "\nCgs g s 15p\nCds d s 4p\n.ends"
    )
    vgs = characterise(part, CURRENT, 25, 3).in_pair.vgs
    drive = 0.05 * math.log(math.expm1(math.sqrt(CURRENT / 0.1) / 0.05))
    assert vgs == pytest.approx(1 + drive - 0.05 * math.sqrt(vgs), abs=1e-4)
    # Fed by a current, as in the pair, it must not settle where exp() has overflowed.
    fed = run_plain(f"t\nV1 d 0 3.3\nI1 s 0 {CURRENT}\n{part.line('1', 'd', 'd', 's')}\n{part.definition}", ".op")
    assert 3.3 - fed["s"][0] == pytest.approx(vgs, abs=1e-4)


FET = ".subckt fet d g s\nM1 d g s s ch w=1u l=1u\nCgs g s 20p\nCds d s 5p\n{}\n.model ch nmos(vto=1 kp=0.3)\n.ends\n"
TINY_VJ = ".model cgd d(cjo=50p m=0.3 vj={} is=1e-30 n=10)"


@pytest.mark.parametrize(("vj", "temperature"), [(1e-5, 25), (1e-5, 85), (0.08, 85)])
def test_a_junction_whose_temperature_law_fails_keeps_its_nominal_capacitance(write, load, vj, temperature):
    nominal = 50e-12 / (1 + 3 / vj) ** 0.3
    found = characterise(load(FET.format("D1 g d cgd\n" + TINY_VJ.format(vj))), CURRENT, temperature, 3)
    assert found.capacitances.crss == pytest.approx(nominal, rel=1e-3)
    assert "held at its nominal value" in found.warnings[0]
    board = write(f"t\nV1 a 0 3\nR1 a k 1k\nD1 0 k cgd\n{TINY_VJ.format(vj)}", "board.cir")
    netlist = read_netlist(board, temperature=temperature)
    assert "tlevc" not in netlist.models[0]  # a part in a netlist is never repaired
    assert any("Add tlevc=1" in warning for warning in netlist.warnings)


def test_a_junction_is_left_alone_where_its_law_holds(load):
    diode = TINY_VJ.format(0.08)
    part = load(FET.format("D1 g d cgd\n" + diode))
    plain = run_plain(f"t\nV1 k 0 3 ac 1\nD1 0 k cgd\n{diode}\n.temp 35", ".ac lin 1 1meg 1meg")["i(v1)"][0]
    assert measure(part, 0, 3, 35)["crss"] == pytest.approx(-plain.imag / (2e6 * math.pi), rel=1e-5)
    assert not any("VJ" in warning for warning in check_model(part, CURRENT, 35))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FET.format("D1 g d cgd\n" + TINY_VJ.format("10u")), "gate-drain capacitance .* VJ is near zero"),
        (FET.format("C1 g s -30p"), "negative capacitance.*Ciss = -10"),
        (".model fet vdmos(vto=1 kp=0.3 cgs=5p cjo=5p vj=1m)", "VJ = 0.001 V.*Stay between"),
    ],
    ids=range(3),
)
def test_verify_names_an_impossible_capacitance(write, text, cause):
    with pytest.raises(InputError, match=cause):
        ptspice.verify(ptspice.Design(model=write(text)))


def test_the_least_tail_current_is_one_that_physics_allows(write):
    found = ptspice.device(ptspice.Design(model=write(FET.format("")), C1=207.5e-12)).to_dict()
    # The capacitors tune the reader, which then needs gm/2 = 1/R2. Each half carries at least gm·kT/q.
    assert found["least_I_tail"] == pytest.approx(4 * THERMAL_VOLTAGE / 511.25, rel=0.03)
    assert "Id·q/kT" in found["warnings"][0]


def test_a_part_is_not_refused_for_a_voltage_that_it_never_gets(load):
    part = load(FET.replace("vto=1", "vto=0.35").format("D1 s d brk\n.model brk d(bv=2 ibv=1m rs=10)"))
    assert check_model(part, CURRENT, 25, supply=1) == ()
    (warning,) = check_model(part, CURRENT, 25, supply=3.3)
    assert "does not turn off at Vds = 3 V" in warning


@pytest.mark.parametrize(("current", "doubted"), [(100e-6, True), (1e-3, False)])
def test_a_netlists_impossible_gm_is_named(write, current, doubted):
    # gm = sqrt(2·kp·Id) passes Id·q/kT below 2·kp·(kT/q)², which is 401 µA.
    board = write(f"t\nI1 0 a {current}\nX1 a a 0 fet\n{FET.format('')}", "board.cir")
    warnings = check_netlist_models(read_netlist(board))
    assert ["X1.M1 has gm = 7.75 mS" in warning for warning in warnings] == [True] * doubted
