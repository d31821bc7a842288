"""Channels that did not start together, or lost a packet, at either end."""

import numpy as np
import pytest
from gnuradio.mmgamp import Calibration, FrameEstimator, Link
from gnuradio.mmgamp.model.pulse import shaped_frame
from gnuradio.mmgamp.reception.waveform_estimator import WaveformEstimator
from gnuradio.mmgamp.sync.preamble.synchroniser import Synchroniser
from gnuradio.mmgamp.sync.waveform.search import WaveformSearch
from radio_bench import error_db, gaussian, record, search_all

LINK = Link(tx=2, rx=3, payload=1000)
RNG = np.random.default_rng(0)
H, WAVEFORM = np.exp(2j * np.pi * RNG.random((3, 2))), gaussian(RNG, 2, 256)
FRAMES = 6


@pytest.fixture(params=["link", "pilots"])
def kind(request):
    return request.param


def air(kind, tx_lag=0, cfo=0.0):
    one = shaped_frame(LINK) if kind == "link" else np.pad(WAVEFORM, ((0, 0), (0, 1800)))
    sent = np.pad(np.tile(one, FRAMES), ((0, 0), (3000, 6000)))
    sent[1] = np.roll(sent[1], tx_lag)
    return record(sent, H, 30, frames=1, cfo=cfo)


def run(kind, samples, calibration=None):
    if kind == "link":
        search, estimator = Synchroniser(LINK, 3, calibration), FrameEstimator(LINK, "ls")
    else:
        search = WaveformSearch(WAVEFORM, 3, calibration=calibration)
        estimator = WaveformEstimator(WAVEFORM, 3, method="ls")
    frames, rejections = search_all(search, samples)
    return estimator.from_frames(frames), [rejection.reason for rejection in rejections]


def assert_right(estimates, count):
    assert len(estimates) == count
    assert max(error_db([each.H], H) for each in estimates) < -35


@pytest.mark.parametrize("lag", [37, -500, 5000])
def test_a_receive_lag_between_radios_on_one_reference_is_undone_and_reported(kind, lag, caplog):
    samples = air(kind)
    samples[1] = np.roll(samples[1], lag)
    estimates, reasons = run(kind, samples)
    assert_right(estimates, FRAMES)
    assert not reasons and f"channel 1 is {abs(lag)} samples" in caplog.text
    np.testing.assert_allclose(estimates[-1].impairments["rx_lags"], [0, lag, 0], atol=0.1)


def test_with_a_carrier_offset_a_lag_is_refused_unless_it_is_stated(kind):
    samples = air(kind, cfo=0.003)
    samples[2] = np.roll(samples[2], -130)
    estimates, reasons = run(kind, samples)
    assert not estimates and len(reasons) == FRAMES
    assert all("channel 2 is 130 samples early" in reason for reason in reasons)
    assert_right(run(kind, samples, Calibration("rx", np.ones(3), [0, 0, -130]))[0], FRAMES)


def test_a_packet_that_one_channel_loses_mid_stream_is_undone(kind):
    samples, at = air(kind, cfo=0.003), 3700 + 2 * 2624 + 1000 * (kind == "link")
    samples[0, at:-363] = samples[0, at + 363 :].copy()
    estimates, reasons = run(kind, samples)
    assert_right(estimates, FRAMES)
    assert not reasons and "rx_lags" not in estimates[0].impairments
    np.testing.assert_allclose(estimates[-1].impairments["rx_lags"], [0, 363, 363], atol=0.1)


@pytest.mark.parametrize("lag", [-23, 55])
def test_a_small_transmit_lag_is_undone(kind, lag, caplog):
    assert_right(run(kind, air(kind, lag, 0.003))[0], FRAMES)
    assert f"transmit channel 1 is {abs(lag)} samples" in caplog.text


@pytest.mark.parametrize("lag", [900, -700, 4000])
def test_a_large_transmit_lag_is_refused_with_the_samples(kind, lag):
    estimates, reasons = run(kind, air(kind, lag, 0.003))
    assert not estimates
    assert "transmit channel" in reasons[0] and f"{abs(lag)} samples" in reasons[0]


@pytest.mark.parametrize(("tx", "rx", "snr_db"), [(2, 1, 20), (1, 2, 10), (4, 8, 0)])
def test_channels_that_fade_from_frame_to_frame_are_not_out_of_step(kind, tx, rx, snr_db):
    rng, link, count = np.random.default_rng(tx), Link(tx=tx, rx=rx), 60
    one = shaped_frame(link) if kind == "link" else np.pad(gaussian(rng, tx, 256), [(0,), (99,)])
    one = one / np.sqrt(tx * np.mean(abs(one) ** 2))
    channels = gaussian(rng, count, rx, tx)
    channels[10::5, 0] *= 1e-3 if rx > 1 else 1
    channels[12::5, :, 0] *= 1e-3 if tx > 1 else 1
    samples = np.pad(np.hstack(channels @ one), [(0,), (500,)])
    samples *= np.exp(0.02j * np.arange(samples.shape[1]))
    samples += 10 ** (-snr_db / 20) * gaussian(rng, *samples.shape)
    search = Synchroniser(link, rx) if kind == "link" else WaveformSearch(one[:, 99:-99], rx)
    frames, rejections = search_all(search, samples.astype(np.complex64))
    assert [r.reason for r in rejections if "samples late" in r.reason or "early" in r.reason] == []
    assert len(frames) >= count - 4
    assert max(np.abs(frame.impairments.get("rx_lags", 0)).max() for frame in frames) < 2


def test_a_skew_of_a_few_samples_is_undone_under_any_carrier_offset(kind):
    samples = air(kind, cfo=0.01)
    samples[1] = np.roll(samples[1], 3)
    assert_right(run(kind, samples)[0], FRAMES)


def test_a_lag_of_whole_frames_is_warned_of_where_the_transmission_begins(caplog):
    samples, period = air("link", cfo=0.003), shaped_frame(LINK).shape[1]
    samples[1] = np.roll(samples[1], period)
    run("link", samples)
    assert f"channel 1 is silent for the first {period} samples" in caplog.text


@pytest.mark.parametrize("seed", range(4))
def test_a_strong_tone_on_some_channels_is_no_lag(seed):
    samples = air("link", cfo=0.003)[:, 2500:]
    gains = 3 * samples.std() * gaussian(np.random.default_rng(seed), 3, 1) * [[1], [8], [0.3]]
    samples += gains * np.exp(0.44j * np.arange(samples.shape[1]))
    assert_right(run("link", samples)[0], FRAMES)
