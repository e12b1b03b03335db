import csv

import pytest
from device_decks import measure

from ptspice.circuit.transistor import load_transistor
from ptspice.resources import MODELS

RUM = load_transistor("mos", "rum001l02")
POINTS = list(csv.DictReader((MODELS / "rum001l02.csv").read_text().splitlines()[1:]))


def points(*quantities):
    rows = [row for row in POINTS if row["quantity"] in quantities]
    numbers = ("value", "Id_A", "Vds_V", "Vgs_V", "temperature_C")
    return [{"quantity": row["quantity"], **{key: float(row[key] or "nan") for key in numbers}} for row in rows]


@pytest.mark.parametrize(("temperature", "volts"), [(25, 0.010), (-25, 0.025), (75, 0.025)])
def test_fit_follows_the_transfer_curves(temperature, volts):
    chosen = [p for p in points("Vgs") if p["temperature_C"] == temperature and p["Id_A"] <= 0.0115]
    assert len(chosen) == 14
    for point in chosen:
        below, above = (measure(RUM, point["value"] + step, 10, temperature)["id"] for step in (-volts, volts))
        assert below < point["Id_A"] < above


def test_fit_follows_the_capacitances():
    chosen = [point for point in points("Ciss", "Coss", "Crss") if 0.3 <= point["Vds_V"] <= 10.5]
    assert len(chosen) == 30
    for point in chosen:
        farads = measure(RUM, 0, point["Vds_V"], 25)[point["quantity"].lower()]
        assert farads * 1e12 == pytest.approx(point["value"], rel=0.15)


def test_fit_follows_the_on_resistance():
    chosen = [point for point in points("Rds_on") if point["Vgs_V"] >= 1.5]
    assert len(chosen) == 4
    for point in chosen:
        drop = point["value"] * point["Id_A"]
        below, above = (measure(RUM, point["Vgs_V"], factor * drop, 25)["id"] for factor in (0.75, 1.25))
        assert below < point["Id_A"] < above


@pytest.mark.parametrize("vds", [0.5, 10])
def test_square_law_is_the_papers_device(vds):
    found = measure(load_transistor("mos", "square-law"), 0.95, vds, 25)
    assert found["id"] == pytest.approx(0.23611 * 0.2**2, rel=1e-7)
    assert found["ciss"] == found["coss"] == 0


@pytest.mark.parametrize(("kind", "model"), [("mos", "rum001l02"), ("mos", "square-law"), ("bjt", "npn")])
def test_a_multiplier_scales_the_current(kind, model):
    part = load_transistor(kind, model)
    assert measure(part, 0.8, 3, suffix=" m=1.02")["id"] == pytest.approx(1.02 * measure(part, 0.8, 3)["id"], rel=1e-5)
