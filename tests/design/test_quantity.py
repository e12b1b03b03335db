import math

import pytest
from circuits import seeded
from hypothesis import given, settings
from hypothesis import strategies as st

from ptspice import InputError
from ptspice.design.quantity import format_quantity, parse_quantity

UNITS = ["F", "H", "Ω", "A", "V", "W", "s", "Hz", "m", "°C", "K", ""]


@pytest.mark.parametrize(
    ("typed", "unit", "value"),
    [
        ("220p", "F", 220e-12),
        ("220 pF", "F", 220e-12),
        ("220PF", "F", 220e-12),
        ("220\u00a0pF", "F", 220e-12),
        ("4p7", "F", 4.7e-12),
        ("10fF", "F", 1e-14),
        ("2u3", "H", 2.3e-6),
        ("2.3\u00b5H", "H", 2.3e-6),
        ("2.3\u03bcH", "H", 2.3e-6),
        ("2,3 uH", "H", 2.3e-6),
        ("4k7", "Ω", 4700),
        ("4K7", "Ω", 4700),
        ("4R7", "Ω", 4.7),
        ("470R", "Ω", 470),
        ("1meg", "Ω", 1e6),
        ("1MEG", "Ω", 1e6),
        ("1 MΩ", "Ω", 1e6),
        ("1 mΩ", "Ω", 1e-3),
        ("4.7 k\u03a9", "Ω", 4700),
        ("4.7 k\u2126", "Ω", 4700),
        ("4.7kOhm", "Ω", 4700),
        ("511,25", "Ω", 511.25),
        ("0,125", "", 0.125),
        ("1.78m", "A", 1.78e-3),
        ("1,78 mA", "A", 1.78e-3),
        ("3V3", "V", 3.3),
        ("2.2e-10", "F", 2.2e-10),
        ("6.78MHz", "Hz", 6.78e6),
        ("10us", "s", 1e-5),
        ("12mm", "m", 0.012),
        ("1.2 cm", "m", 0.012),
        ("0.5m", "m", 0.5),
        ("−40 °C", "°C", -40),
        ("3380K", "K", 3380),
        ("2 %", "", 0.02),
        ("50ppm", "", 5e-5),
    ],
)
def test_values_as_on_a_schematic(typed, unit, value):
    assert parse_quantity(typed, unit) == value


@pytest.mark.parametrize(
    ("typed", "unit", "message"),
    [
        ("220uH", "F", "inductance, not of capacitance"),
        ("2.3uF", "H", "capacitance, not of inductance"),
        ("1.78mV", "A", "voltage, not of current"),
        ("5%", "Ω", "not of resistance"),
        ("300K", "°C", "kelvin"),
        ("1M", "Ω", "1meg or 1MΩ for mega, or 1m for milli"),
        ("1M5", "Ω", "1.5meg"),
        ("2MA", "A", "milli to SPICE"),
        ("7mhz", "Hz", "7MHz"),
        ("1,000", "Ω", "Write 1000 or 1.000"),
        ("4,700k", "Ω", "4700k or 4.700k"),
        ("1,000,000", "Ω", "not a number"),
        ("1.000,5", "Ω", "not a number"),
        ("", "Ω", "not a number"),
        ("nan", "Ω", "not a number"),
        ("1e999", "Ω", "finite"),
        (math.inf, "Ω", "finite"),
        (10**400, "Ω", "finite"),
        (True, "Ω", "not a number"),
    ],
)
def test_refusals_give_the_cause(typed, unit, message):
    with pytest.raises(InputError, match=message):
        parse_quantity(typed, unit)


@settings(seeded, max_examples=500)
@given(st.text() | st.text("0123456789.,+-eE mMkKpuµΩFHVR%", max_size=9), st.sampled_from(UNITS))
def test_any_text_gives_a_number_or_our_error(text, unit):
    try:
        assert math.isfinite(parse_quantity(text, unit))
    except InputError as error:
        assert "Write" in str(error)


@settings(seeded, max_examples=300)
@given(st.floats(1e-14, 9e5), st.sampled_from(UNITS))
def test_a_formatted_value_reads_back_exactly(value, unit):
    assert parse_quantity(format_quantity(value, unit, 17), unit) == value
