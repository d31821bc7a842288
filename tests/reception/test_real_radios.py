"""Each fault of a real radio is taken out and sized, or shows in the predicted error."""

import numpy as np
import pytest
from faulty_radios import db, errors_db, random_faults, receive, simulate
from gnuradio.mmgamp import Frame, FrameEstimator, FrameRejected, Link, true_nmse
from gnuradio.mmgamp.model.pulse import shaped_frame
from gnuradio.mmgamp.reception.echoes import EchoSearch
from gnuradio.mmgamp.reception.phase_walk import smooth_phase
from gnuradio.mmgamp.reception.screening import Screen
from gnuradio.mmgamp.reception.signal_space import frame_space
from radio_bench import gaussian

LINK = Link(tx=4, rx=6)
KINDS = [
    Link(tx=2, rx=2),
    Link(tx=4, rx=8),
    Link(tx=1, rx=4),
    Link(tx=8, rx=4, num_pilots=16),
    Link(tx=2, rx=4, taps=6, num_pilots=96),
    Link(tx=2, rx=4, subcarriers=32, num_pilots=4),
    Link(tx=8, rx=4, tx_codebook="dft", num_pilots=8, guard=2, dwell=4),
    Link(tx=2, rx=4, sps=4),
]


def least_squares_db(link, snr_db, H):
    return db(link.tx / link.num_pilots / np.mean(abs(H) ** 2)) - snr_db


@pytest.mark.parametrize(
    ("faults", "name", "size", "tolerance"),
    [
        ({"cfo": -0.095}, "steady_cfo", -0.095, 1e-4),
        ({"clock_ppm": 120}, "clock_ppm", 120, 15),
        ({"echoes": ((7, -8),)}, "echo_delay", 7, 0.3),
        ({"tx_delays": (0, 0, 3.3, 0)}, "tx_lags", [0, 0, 3.3, 0], 0.1),
        ({"tx_delays": (0, 70, 0, 0)}, "tx_lags", [0, 70, 0, 0], 0.1),
        ({"channel_delays": (0, 0, 0, 9.4, 0, 0)}, "rx_lags", [0, 0, 0, 9.4, 0, 0], 0.1),
        ({"tx_image_db": -22}, "tx_image_db", -22, 1.5),
        ({"rx_image_db": -24}, "rx_image_db", -24, 1),
        ({"rx_image_db": -24, "tones": ((0.1, 3),)}, "rx_image_db", -24, 1),
        ({"tx_leak_db": -12}, "tx_leak_db", -12, 4),
        ({"tones": ((-0.11, 12),)}, "tone_frequency", -0.11, 1e-4),
        ({"phase_noise_deg": 1}, "phase_noise_deg", 1, 0.35),
        ({"bursts": ((20, 576, 10),)}, "burst_share", 10 / 288, 0.04),
    ],
)
def test_a_fault_is_sized_and_costs_little(faults, name, size, tolerance):
    samples, H = simulate(LINK, 30, **{"cfo": 0.004, **faults})
    estimates, reasons = receive(LINK, samples)
    assert (len(estimates), reasons) == (4, [])
    actual, predicted = errors_db(LINK, estimates, H)
    assert actual < least_squares_db(LINK, 30, H) + 3.5
    assert actual == pytest.approx(predicted, abs=3)
    np.testing.assert_allclose(estimates[2].impairments[name], size, atol=tolerance)


@pytest.mark.parametrize(
    "faults", [{"jammers": ((20, 10),)}, {"clip": 0.9}, {"rx_backoff_db": 5}], ids=str
)
def test_what_cannot_be_undone_is_delivered_with_its_error(faults):
    samples, H = simulate(LINK, 35, **faults)
    estimates, reasons = receive(LINK, samples)
    actual, predicted = errors_db(LINK, estimates, H)
    assert (len(estimates), reasons) == (4, [])
    assert actual > least_squares_db(LINK, 35, H) + 6
    assert -7 < actual - predicted < 3


@pytest.mark.parametrize("seed", range(1000, 1032))
def test_in_any_mixture_the_error_is_as_predicted_or_the_frame_is_refused(seed):
    rng, link = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    faults = random_faults(rng, link)
    samples, H = simulate(link, rng.uniform(10, 35), 2, seed, **faults)
    estimates, reasons = receive(link, samples)
    assert estimates or reasons
    if estimates:
        actual, predicted = errors_db(link, estimates, H)
        assert actual < predicted + 6
    causes = {"echoes": "echo", "tx_delays": "echo", "bursts": "burst"}
    true_causes = [word for fault, word in causes.items() if fault in faults]
    assert all(any(word in reason for word in true_causes) for reason in reasons)


def test_a_cable_shows_no_floor_of_the_receiver():
    samples, H = simulate(LINK, 60, cfo=0.01, clock_ppm=5)
    assert errors_db(LINK, receive(LINK, samples)[0], H)[0] < least_squares_db(LINK, 60, H) + 2


def test_a_channel_that_changes_is_given_at_the_middle_of_the_pilots():
    estimator, rng = FrameEstimator(LINK, "ls"), np.random.default_rng(0)
    H, change = gaussian(rng, 2, 6, 4)
    sent, pilots = estimator.frame.symbols(), estimator.frame.pilot_slice
    times = (np.arange(288) - (pilots.start + pilots.stop - 1) / 2) / 288
    found = estimator(H @ sent + 0.5 * change @ sent * times + 0.003 * gaussian(rng, 6, 288))
    np.testing.assert_allclose(found.H, H, atol=0.005)
    assert "change_db" in found.impairments


def test_echoes_beyond_the_taps_count_as_error(caplog):
    link, rng = Link(tx=2, rx=4, taps=4, num_pilots=128), np.random.default_rng(0)
    estimator, (near, far) = FrameEstimator(link, "ls"), gaussian(rng, 2, 4, 2)
    sent = estimator.frame.symbols()
    received = near @ sent + 0.1 * far @ np.roll(sent, 9, axis=1)
    found = estimator(received + 0.01 * gaussian(rng, *received.shape))
    missed = 0.01 * np.sum(abs(far) ** 2) / np.sum(abs(near) ** 2)
    assert db(found.nmse) == pytest.approx(db(missed), abs=3)
    assert "echoes beyond the taps" in caplog.text


def test_a_frame_with_no_usable_estimate_is_refused_with_the_cause():
    link, rng = Link(tx=32, rx=4, num_pilots=32), np.random.default_rng(0)
    estimator = FrameEstimator(link, "ls")
    sent = estimator.frame.symbols()
    received = sum(gaussian(rng, 4, 32) @ np.roll(sent, lag, axis=1) for lag in range(3))
    with pytest.raises(FrameRejected, match="echoes"):
        estimator(received + 0.01 * gaussian(rng, *received.shape))


@pytest.mark.parametrize("link", [KINDS[0], KINDS[4], KINDS[5], KINDS[6]])
def test_white_noise_passes_the_screen_and_gives_its_variance(link):
    frame, rng = FrameEstimator(link).frame, np.random.default_rng(0)
    space = frame_space(frame)
    frames = gaussian(rng, 400, link.rx, link.tx) @ frame.symbols()
    frames += 0.1 * gaussian(rng, *frames.shape)
    screen = Screen(space, None if space.sent is None else EchoSearch(space))
    variances, passed = screen(frames.astype(np.complex64))
    assert passed.sum() >= 398
    assert variances.mean() == pytest.approx(0.01, rel=0.01)


def test_the_phase_smoother_matches_a_dense_solution_and_finds_the_step():
    rng, count, information = np.random.default_rng(0), 400, 1e4
    measured = np.cumsum(rng.normal(0, 0.03, count)) + rng.normal(0, information**-0.5, count)
    walk = smooth_phase(np.zeros(count), information * measured, np.full(count, information))
    difference = np.diff(np.eye(count), axis=0)
    precision = information * np.eye(count) + difference.T @ difference / walk.step_var
    assert walk.step_var == pytest.approx(1e-3)
    np.testing.assert_allclose(walk.phase, np.linalg.solve(precision, information * measured))


@pytest.mark.filterwarnings("error")
def test_a_long_frame_is_screened_as_a_short_one_is():
    link = Link(tx=2, rx=4, subcarriers=1024, num_pilots=4)
    rng, frame = np.random.default_rng(0), Frame(link)
    clean = gaussian(rng, 4, 2) @ frame.symbols() + 0.1 * gaussian(rng, 4, frame.length)
    turned = clean.copy()
    turned[:, frame.closing_slice] *= np.exp(0.1j)
    frames = np.array([clean, turned], np.complex64)[..., : frame.closing_slice.stop]
    variances, passed = Screen(frame_space(frame), None)(frames)
    assert variances[0] == pytest.approx(0.01, rel=0.05)
    assert passed.tolist() == [True, False]


@pytest.mark.parametrize("band", [{"taps": 16}, {"subcarriers": 64, "num_pilots": 4}], ids=str)
def test_a_skew_that_taps_take_up_is_named(band, caplog):
    link = Link(tx=2, rx=4, **band)
    for late in (0, 2):
        delays = (0, 0, late * link.sps, 0)
        sent = np.pad(shaped_frame(link), [(0,), (300,)])
        heard = np.exp(1j * np.arange(8)).reshape(4, 2) @ (sent + 0.5 * np.roll(sent, 1, axis=1))
        heard = np.array([np.roll(row, delay) for row, delay in zip(heard, delays, strict=True)])
        receive(link, heard + 0.02 * gaussian(np.random.default_rng(0), *heard.shape))
        assert ("receive channel 2 are all 2.0 symbols later" in caplog.text) == bool(late)


@pytest.mark.parametrize("symbol", [180, 195, 210])
def test_one_antenna_that_jumps_within_the_pilots_shows_in_the_error(symbol):
    link, rng = Link(tx=2, rx=4), np.random.default_rng(0)
    H = np.exp(2j * np.pi * rng.random((4, 2)))
    received = H @ Frame(link).symbols() + 0.02 * gaussian(rng, 4, Frame(link).length)
    received[1, symbol:] *= -1
    estimate = FrameEstimator(link, "lmmse")(received)
    actual = min(true_nmse(estimate.H, H * [[1], [sign], [1], [1]]) for sign in (1, -1))
    assert db(actual) < db(estimate.nmse) + 6
