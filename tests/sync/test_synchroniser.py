import time
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.model.link import Link
from gnuradio.mmgamp.model.pulse import shaped_frame
from gnuradio.mmgamp.reception.frame_estimator import FrameEstimator
from gnuradio.mmgamp.sync.detections import FrameRejected
from gnuradio.mmgamp.sync.preamble.synchroniser import Synchroniser
from radio_bench import LEAD, error_db, gaussian, record_link, search_all, split

LINK = Link(rx=8)
H = gaussian(np.random.default_rng(0), 8, 4)
PERIOD = shaped_frame(LINK).shape[1]
FIRST = LEAD + 24  # the pulse's peak is 12 symbols in


def receive(samples, link=LINK):
    """Least-squares estimates, the frames behind them, and every rejection's reason."""
    frames, rejections = search_all(Synchroniser(link, len(samples)), samples)
    estimator, estimates = FrameEstimator(link, "ls"), []
    reasons = [rejection.reason for rejection in rejections]
    for frame in frames:
        try:
            estimates.append(estimator(frame.symbols).H)
        except FrameRejected as rejected:
            reasons.append(str(rejected))
    return estimates, frames, reasons


def least_squares_db(link, snr_db, channel):
    return 10 * np.log10(link.tx / link.num_pilots / np.mean(abs(channel) ** 2)) - snr_db


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_impairments_costs_under_a_decibel(seed):
    rng = np.random.default_rng(seed)
    link = Link(
        tx=int(rng.choice([2, 4, 7, 16])),
        rx=int(rng.choice([6, 12])),
        num_pilots=int(rng.choice([16, 64, 700])),
        sps=int(rng.choice([2, 3, 4])),
        rolloff=rng.uniform(0.2, 0.6),
        seed=seed,
    )
    channel, snr_db = gaussian(rng, link.rx, link.tx), rng.uniform(5, 30)
    cfo, skews = rng.uniform(-0.015, 0.015), rng.uniform(-1, 1, link.rx)
    faults = {"delay": rng.random(), "ppm": rng.uniform(-50, 50), "dc": gaussian(rng, link.rx, 1)}
    samples = record_link(link, channel, snr_db, frames=8, cfo=cfo, skews=skews, **faults)
    estimates, frames, reasons = receive(samples, link)
    assert (len(estimates), reasons) == (8, [])
    assert error_db(estimates, channel) < least_squares_db(link, snr_db, channel) + 1
    np.testing.assert_allclose([frame.cfo for frame in frames], cfo, atol=1e-4)
    assert np.ptp(frames[-1].channel_delays - skews) < 0.25


def test_the_start_and_the_level_are_those_of_the_samples():
    estimates, frames, _ = receive(record_link(LINK, H, 40, delay=0.3))
    starts = [frame.start + frame.timing for frame in frames]
    np.testing.assert_allclose(starts, FIRST + 0.3 + PERIOD * np.arange(4), atol=0.02)
    np.testing.assert_allclose(estimates, [H] * 4, atol=0.02)


@pytest.mark.parametrize("tx", [2, 12, 64])
def test_a_weak_frame_is_found_in_every_direction_with_an_antenna_dead(tx):
    link, rng = Link(tx=tx, rx=8), np.random.default_rng(0)
    paths = np.exp(1j * np.pi * np.linspace(-1, 1, 24)[:, None] * np.arange(tx))
    paths[:, 0] = 0
    arrived = (paths @ shaped_frame(link)).ravel()
    frames, _ = search_all(Synchroniser(link, 8), arrived + gaussian(rng, 8, arrived.size))
    assert len(frames) == 24


@pytest.mark.parametrize("channels", [1, 8])
def test_noise_tones_and_other_signals_give_nothing(channels):
    rng, time = np.random.default_rng(0), np.arange(60_000)
    other = np.tile(shaped_frame(Link(tx=1, seed=5))[0], 30)
    air = np.hstack([0 * time, 30 * np.exp(0.3j * time), 30 * gaussian(rng, 30_000), 9 * other])
    samples = air + gaussian(rng, channels, len(air))
    assert search_all(Synchroniser(Link(), channels), samples) == [[], []]


@pytest.mark.parametrize("lost", [1, 37, PERIOD])
@pytest.mark.parametrize("link", [LINK, Link(tx=64, rx=8)], ids=["spare pilots", "none spare"])
def test_an_unmarked_overflow_anywhere_never_gives_a_wrong_matrix(link, lost):
    channel = gaussian(np.random.default_rng(1), 8, link.tx)
    samples = record_link(link, channel, 20, cfo=0.002, delay=0.4)
    for at in range(40, PERIOD - 60, 53):
        cut = np.delete(samples, LEAD + 2 * PERIOD + at + np.arange(lost), axis=1)
        estimates, _, reasons = receive(cut, link)
        assert len(estimates) >= 3 - lost // PERIOD
        assert 4 - lost // PERIOD <= len(estimates) + len(reasons) <= 4
        for estimate in estimates:
            assert error_db([estimate], channel) < least_squares_db(link, 20, channel) + 3


@pytest.mark.parametrize("at", [100, 400])
def test_a_marked_overflow_rejects_its_frame_alone(at):
    samples, search = record_link(LINK, H, 15, frames=6), Synchroniser(LINK, 8)
    gap = LEAD + 3 * PERIOD + at
    seen = search.push(samples[:, :gap]) + search.mark_gap() + search.push(samples[:, gap + 200 :])
    frames, [rejection] = split(seen + search.flush())
    assert len(frames) == 5
    assert "overflow" in rejection.reason and abs(rejection.start - FIRST - 3 * PERIOD) <= 1


@pytest.mark.parametrize(("value", "named"), [(np.nan, "NaN"), (0, "zeros")])
def test_bad_samples_reject_their_frame_alone(value, named):
    samples = record_link(LINK, H, 15)
    samples[:, FIRST + PERIOD + 350 + np.arange(12)] = value
    estimates, _, [reason] = receive(samples)
    assert len(estimates) == 3 and named in reason


def test_frames_at_the_very_edges_are_kept_and_a_cut_one_is_reported():
    samples = record_link(LINK, H, 15)[:, FIRST : FIRST + 3 * PERIOD + 576]
    assert len(receive(samples)[0]) == 4
    estimates, _, [reason] = receive(samples[:, :-100])
    assert len(estimates) == 3 and "ends inside" in reason


def test_chunking_changes_nothing():
    samples = record_link(LINK, H, 5, frames=20, cfo=0.003)
    whole = search_all(Synchroniser(LINK, 8), samples)[0]
    search, seen = Synchroniser(LINK, 8), []
    for piece in np.array_split(
        samples, np.sort(np.random.default_rng(0).integers(0, 13000, 99)), 1
    ):
        seen += search.push(piece)
    seen += search.flush()
    assert len(whole) == 20
    np.testing.assert_array_equal([f.symbols for f in seen], [f.symbols for f in whole])


def test_a_live_synchroniser_that_is_slow_skips_whole_frames_and_counts_them(monkeypatch):
    samples, clock = record_link(LINK, H, 15, frames=30), iter(np.arange(0, 99, 0.004))
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    monkeypatch.setattr("gnuradio.mmgamp.sync.preamble.synchroniser._LIVE_SHARE", 0.1)
    search = Synchroniser(LINK, 8, live=True)
    frames, rejections = search_all(search, samples)
    assert 0 < search.skipped == 30 - len(frames) and not rejections


@pytest.mark.parametrize(
    ("change", "link", "named"),
    [
        (np.conj, LINK, "swapped"),
        (lambda y: y, replace(LINK, sps=4), "sps 2"),
        (lambda y: y, replace(LINK, pilots="dft"), "another link"),
        (lambda y: y, replace(LINK, tx=3), "another link"),
        (lambda y: y * np.exp(2j * np.arange(y.shape[1])), LINK, "carrier is off"),
        (lambda y: 0 * y + 1j, LINK, "zero or constant"),
        (lambda y: y * np.nan, LINK, "NaN"),
        (lambda y: y[:, :99], LINK, "only 99 samples"),
        (lambda y: y[:, :LEAD], LINK, "nothing in the samples"),
    ],
)
def test_silence_is_explained(change, link, named):
    search = Synchroniser(link, 8)
    assert search_all(search, change(record_link(LINK, H, 15))) == [[], []]
    assert named in search.explain_silence()


def test_faults_of_the_receiver_are_warned_of_and_a_sound_one_is_not(caplog):
    for snr_db in (0, 30, 300):
        receive(record_link(LINK, H, snr_db))
    assert not caplog.text
    receive(record_link(LINK, H * (np.arange(8) != 3)[:, None], 15))
    assert "channel 3 is dead" in caplog.text
    samples = record_link(LINK, H, 15)
    receive(np.clip(samples.view(np.float32), -0.9, 0.9).view(np.complex64))
    assert "clipping" in caplog.text
    samples[5] = samples[5].conj()
    assert not receive(samples)[0] and "channel 5 is receiving" in caplog.text


def test_what_cannot_work_is_refused():
    with pytest.raises(MmgampError, match="8 receive channels"):
        Synchroniser(LINK, 2)
    with pytest.raises(MmgampError, match="set sps to 1"):
        Synchroniser(Link(adc_bits=2, sps=2), 2)
