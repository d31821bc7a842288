"""`prepare_usrp` on stand-ins for each radio, and the faults that they must be able to show."""

import re

import pytest
from gnuradio import mmgamp

uhd = pytest.importorskip("gnuradio.uhd")
from usrp_stand_in import MODELS, Sink, Source  # noqa: E402

TWO_BOARDS = "addr0=a,addr1=b"


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr("gnuradio.mmgamp.blocks.usrp_setup._SETTLE", -0.1)


def opened(model, address="", rate=1.25e6, channels=2, kind=Source, **options):
    """As the code that Companion generates leaves it."""
    radio = kind(channels)
    radio.open(model, address, list(range(channels)), **options)
    radio.set_samp_rate(rate)
    for channel in range(channels):
        radio.set_center_freq(2.45e9, channel)
        radio.set_antenna("RX2", channel)
        radio.set_gain(20, channel)
    return radio


def faults(radio, prepared=True):
    if prepared:
        mmgamp.prepare_usrp(radio, radio.asked_rate, 2.45e9)
    radio.start()
    return radio.faults


def test_every_rate_in_the_guides_table_is_made_exactly(checkout, caplog):
    table = re.search(
        r"^\| Radio \|.*?\n\n", (checkout / "docs/testbed.md").read_text(), re.M | re.S
    )
    heading, _, *rows = (line.split("|")[1:-1] for line in table[0].strip().splitlines())
    assert len(rows) == len(MODELS)
    for model, (name, *cells) in zip(MODELS, rows, strict=True):
        assert model.upper() in name
        for rates, cell in zip(heading[1:], cells, strict=True):
            address = f"master_clock_rate={cell.strip(' `')}" if cell.strip() else ""
            for rate in re.findall(r"[\d.]+", rates):
                assert faults(opened(model, address, float(f"{rate}e6"))) == [], (model, rate)
    assert not caplog.text


@pytest.mark.parametrize("kind", [Source, Sink])
@pytest.mark.parametrize(
    ("model", "channels"), [("X310", 2), ("X310", 3), ("n310", 2), ("n310", 8)]
)
def test_two_boards_are_both_used_and_in_step(model, channels, kind):
    radio = opened(model, TWO_BOARDS, channels=channels, kind=kind)
    assert faults(radio) == []
    assert {(end.antenna, end.gain) for end in radio.front_ends()} == {("RX2", 20)}


def test_the_users_own_choices_are_kept():
    radio = opened("X310", TWO_BOARDS)
    for board in (0, 1):
        radio.set_subdev_spec("B:0", board)
        radio.set_clock_source("gpsdo", board)
    faults(radio)
    assert [(board.spec, board.clock_source) for board in radio.boards] == 2 * [(["B:0"], "gpsdo")]
    radio = opened("B210", "master_clock_rate=10e6")
    assert faults(radio) == [] and radio.clock == 10e6


@pytest.mark.parametrize(
    ("model", "rate", "options", "named"),
    [
        ("n320", 1e6, {}, "makes 0.99902439e6 .* add master_clock_rate=250e6"),
        ("x410", 1.25e6, {}, "add master_clock_rate=250e6"),
        ("X310", 3e6, {}, "sample_rate such as 3.030303e6"),
        ("B210", 40e6, {}, "at most 30.72e6"),
        ("X310", 1.25e6, {"address": TWO_BOARDS, "reference": False}, "10 MHz"),
        ("X310", 1.25e6, {"address": TWO_BOARDS, "channels": 1}, "name fewer"),
    ],
)
def test_what_cannot_work_is_refused_with_its_remedy(model, rate, options, named):
    with pytest.raises(mmgamp.MmgampError, match=named):
        faults(opened(model, rate=rate, **options))


def test_an_odd_decimation_is_a_warning(caplog):
    assert faults(opened("n310", rate=1e6)) == ["odd decimation"]
    assert "by 125" in caplog.text and "such as 0.99206349e6" in caplog.text


def test_the_stand_in_shows_the_faults_of_a_plain_set_up():
    def plain(radio):
        radio.set_command_time(radio.get_time_now() + uhd.time_spec(0.1))
        for channel in (0, 1):
            radio.set_center_freq(2.45e9, channel)
        radio.clear_command_time()
        radio.set_start_time(radio.get_time_now() + uhd.time_spec(1.0))
        return faults(radio, prepared=False)

    assert "late start" in plain(opened("B210"))
    assert "coerced rate" in plain(opened("n320", rate=1e6))
    assert "unused board" in plain(opened("X310", TWO_BOARDS))
    radio = opened("X310", TWO_BOARDS)
    radio.set_subdev_spec("A:0", 0)
    assert "tuned apart" in plain(radio)
