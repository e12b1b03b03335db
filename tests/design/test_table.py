from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptspice.design.quantity import RATIO
from ptspice.errors import InputError
from ptspice.files.table import TEXT, read_table

READING = {"amplitude": "V", "frequency": "Hz"}
SAME_READINGS = {
    "plain": "amplitude,frequency\n0.361,6625000\n1.561,7124000\n",
    "reordered, padded": " Frequency , AMPLITUDE \n 6.625e6 , 0.361 \n\n,\n 7.124e6 , 1.561",
    "decimal commas": "amplitude;frequency (MHz)\n0,361;6,625\n1,561;7,124\n",
    "quoted decimal commas": '"amplitude","frequency"\n"0,361","6625000"\n"1,561","7124000"\n',
    "grouped": 'amplitude,frequency\n0.361,"6,625,000"\n1.561,"7,124,000.0"\n',
    "grouped in German": "amplitude;frequency\n0,361;6.625.000\n1,561;7 124 000\n",
    "sep line": "sep=;\namplitude [mV];frequency [kHz]\n361;6625\n1561;7124\n",
    "title": "Log of amplitude and frequency\n\namplitude/µV\tfrequency_mhz\n361000\t6.625\n1561000\t7.124\n",
    "units row": "amplitude,frequency\n(mV),MHz\n361,6.625\n1561,7.124\n",
    "upper case": "AMPLITUDE (MV),FREQUENCY (MHZ)\n361,6.625\n1561,7.124\n",
    "typed": "amplitude (mV),frequency\n361mV,6.625 MHz\n1.561 V,7124k\n",
    "comments": '# "first try\namplitude,frequency\n0.361,6625000\n# it"s warm\n1.561,7124000\n',
    "appended": "amplitude,frequency\n0.361,6625000\namplitude,frequency\n1.561,7124000\n",
    "footer": "no,amplitude,frequency\n1,0.361,6625000\n2,1.561,7124000\nAverage,0.961,6874500\n",
    "spaces": "# amplitude (mV)  frequency\n361  6625000\n1561 7124000\n",
}


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("form", SAME_READINGS)
def test_forms(save, form, encoding):
    table = read_table(save(SAME_READINGS[form].replace("\n", "\r\n"), encoding), READING)
    assert table.numbers["amplitude"] == pytest.approx([0.361, 1.561])
    assert table.numbers["frequency"] == pytest.approx([6.625e6, 7.124e6])


def test_one_stray_byte_does_not_garble_the_other_names(save):
    path = save("sensor,amplitude,frequency\nKüche,1,2\nKühler,1,2\nTür,1,2\n")
    path.write_bytes(path.read_bytes() + "café,1,2\n".encode("cp1252"))
    assert read_table(path, READING, {"sensor": TEXT}).text["sensor"][:3] == ["Küche", "Kühler", "Tür"]


def test_optional_and_extra_columns(save):
    text = 'Gap (mm),k (%),Sensor,Note,offset\n5,42,007,"two\nlines",\n\n1.2cm,0.3%,b,=1+1,2mm\n'
    optional = {"sensor": TEXT, "offset": "m", "time": "s"}
    table = read_table(save(text), {"distance": "m", "k": RATIO}, optional, aliases={"gap": "distance"})
    assert list(table.numbers) == ["distance", "k", "offset"]
    np.testing.assert_allclose(list(table.numbers.values()), [[5e-3, 12e-3], [0.42, 0.003], [np.nan, 2e-3]])
    assert table.text == {"sensor": ["007", "b"], "Note": ["two\nlines", "=1+1"]}
    assert (len(table), table.lines) == (2, [2, 5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("amplitude,freq\n1,2\n", "no column named frequency: line 1 has 'amplitude', 'freq'"),
        ("amplitude,frequency\n", "no rows"),
        ("amplitude,frequency\n1,2\n1,\n", "line 3, column frequency: the cell is empty"),
        ("amplitude,frequency\n#DIV/0!,2\n", "line 2, column amplitude: '#DIV/0!' is not a number"),
        ("amplitude,frequency\n3mA,2\n", "unit of current"),
        ("amplitude (Vpp),frequency\n1,2\n", "the unit 'Vpp' does not fit"),
        ("amplitude (mV),frequency\n361m,2\n", "so has the heading"),
        ("amplitude;frequency\n1,561;7124000\n", "ambiguous.*1561 or 1.561"),
        ("amplitude;frequency (kHz)\n0,361;6.625\n", "ambiguous.*6625 or 6,625"),
        ("amplitude,frequency\n0,361,6625000\n", "line 2 has 3 cells"),
        ("amplitude,frequency,Amplitude (V)\n1,2,3\n", "two amplitude columns"),
        ('amplitude,frequency,note\n1,2,"open\n3,4,\n', "line 2.*quotes"),
        ("PK\x03\x04", "Save it as CSV"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        read_table(save(text), READING)


PIECES = ["amplitude", "frequency", " (mV)", *',;\t\n"#.-% ', "\n", "1", "234", "e999", "M", "k", "sep=", "Total"]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(["", "amplitude,frequency\n", "amplitude (mV);frequency\n1;"]), st.data())
def test_any_input_gives_numbers_or_our_error(tmp_path_factory, start, data):
    pieces = st.sampled_from([piece.encode() for piece in PIECES]) | st.binary(max_size=2)
    path = tmp_path_factory.getbasetemp() / "any-table"
    path.write_bytes(start.encode() + b"".join(data.draw(st.lists(pieces, max_size=12))))
    with suppress(InputError):
        table = read_table(path, READING)
        assert all(len(column) == len(table) and np.isfinite(column).all() for column in table.numbers.values())
