import pytest
from gnuradio.mmgamp import MmgampError
from gnuradio.mmgamp.files.text import parse_frequency


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("20M", 20e6),
        ("2.45G", 2.45e9),
        ("4.1M", 4.1e6),
        (" 20 MS/s", 20e6),
        ("20msps", 20e6),
        ("-3.5kHz", -3500),
        ("1E6", 1e6),
        ("1_000", 1000),
        ("0", 0),
    ],
)
def test_a_frequency_reads_as_typed(text, value):
    assert parse_frequency(text) == value


@pytest.mark.parametrize("text", ["", "M", "20m", "20mHz", "2,45G", "nan", "inf", "1e999", "2 X"])
def test_anything_else_is_refused(text):
    with pytest.raises(MmgampError, match="20M"):
        parse_frequency(text)
