import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.cli.main import main
from gnuradio.mmgamp.model.pulse import shaped_frame
from radio_bench import gaussian, record, record_link

GAINS = np.array([1, 0.6j, -1.4, 0.8 - 0.7j])


@pytest.fixture
def calibrate(tmp_path, monkeypatch, capsys):
    """Calibrates from samples; gives the gains against channel 0, or the error."""
    monkeypatch.chdir(tmp_path)

    def run(samples, flags=""):
        np.save("rx.npy", samples.astype(np.complex64))
        if main(["calibrate", "rx.npy", "-o", "out.json", *flags.split()]):
            return capsys.readouterr().err
        gains = mmgamp.load_calibration("out.json").gains
        return gains / gains[0]

    return run


def split_noise(gains):
    rng = np.random.default_rng(0)
    return gains[:, None] * gaussian(rng, 20_000) + 0.05 * gaussian(rng, len(gains), 20_000)


def test_departure_is_where_the_wave_goes_and_angle_its_mirror_image(calibrate):
    link = mmgamp.Link(rx=1, tx_array="upa:2x2")
    mmgamp.save_link(link, "link.json")
    elements = np.array([[0, 0, 0], [0, 0.5, 0], [0, 0, 0.5], [0, 0.5, 0.5]])  # wavelengths
    azimuth, elevation = np.deg2rad([25, 10])
    receiver = 1e4 * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    H = GAINS * np.exp(-2j * np.pi * np.linalg.norm(receiver - elements, axis=1))
    samples = record_link(link, H[None], 35)
    for flags in ("--departure 25 --elevation 10", "--angle=-25 --elevation=-10"):
        gains = calibrate(samples, f"--end tx --link link.json {flags}")
        np.testing.assert_allclose(gains, GAINS, atol=0.02)
    assert "--end tx" in calibrate(samples, "--departure 25")


@pytest.mark.parametrize("end", ["rx", "tx"])
def test_either_side_of_a_phase_jump_can_be_chosen(calibrate, end):
    link, later = mmgamp.Link(rx=1), GAINS * [1, 1j, 1, 1]
    mmgamp.save_link(link, "link.json")
    if end == "rx":
        parts, flags = [split_noise(gains) for gains in (GAINS, later)], ""
    else:
        parts = [record_link(link, gains[None], 35) for gains in (GAINS, later)]
        flags = "--end tx --link link.json"
    samples, jump = np.hstack(parts), parts[0].shape[1]
    assert "--samples FIRST:END" in calibrate(samples, flags)
    assert not Path("out.json").exists()
    np.testing.assert_allclose(calibrate(samples, f"{flags} --samples :{jump}"), GAINS, atol=0.02)
    np.testing.assert_allclose(calibrate(samples, f"{flags} --samples {jump}:"), later, atol=0.02)
    assert "--samples" in calibrate(samples, f"{flags} --samples 1e9:")


@pytest.mark.parametrize(("tx", "lag"), [(2, 14), (4, 100), (4, 200), (8, -30), (8, 3000)])
def test_a_transmit_channel_that_is_out_of_step_is_named(calibrate, tx, lag):
    link = mmgamp.Link(tx=tx, payload=2000)
    mmgamp.save_link(link, "link.json")
    sent = np.pad(np.tile(shaped_frame(link), 3), ((0, 0), (100, 3000)))
    sent[1] = np.roll(sent[1], lag)
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random((1, tx)))
    said = calibrate(record(sent, gains, 25, frames=1, cfo=0.003), "--end tx --link link.json")
    assert re.search(rf"transmit channel.* {abs(lag)} samples", said) and "cables" not in said


def test_a_late_receive_channel_does_not_stop_a_transmitters_calibration(calibrate):
    link = mmgamp.Link(payload=2000)
    mmgamp.save_link(link, "link.json")
    samples = record_link(link, np.outer([1, 1j], GAINS), 35, cfo=0.003, skews=np.array([0, 250]))
    np.testing.assert_allclose(calibrate(samples, "--end tx --link link.json"), GAINS, atol=0.02)


def test_a_few_samples_are_refused(calibrate):
    assert "too few" in calibrate(split_noise(GAINS), "--samples 5:8")


def test_no_earlier_file_is_lost(calibrate):
    calibrate(split_noise(GAINS))
    first = Path("out.json").read_text()
    calibrate(split_noise(GAINS.conj()))
    assert Path("out-earlier.json").read_text() == first != Path("out.json").read_text()
    Path("out.json").write_text("mine")
    assert "--force" in calibrate(split_noise(GAINS))
    assert Path("out.json").read_text() == "mine"
    np.testing.assert_allclose(calibrate(split_noise(GAINS), "--force"), GAINS, atol=0.02)
