import re

import numpy as np
import pytest
from gnuradio.mmgamp.calibration.from_frames import FrameCalibrator
from gnuradio.mmgamp.calibration.from_signal import calibrate_receiver
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.model.frame import Frame
from gnuradio.mmgamp.model.link import Link
from gnuradio.mmgamp.model.pulse import shaped_frame
from gnuradio.mmgamp.reception.frame_estimator import FrameEstimator
from gnuradio.mmgamp.sync.preamble.synchroniser import Synchroniser
from radio_bench import error_db, gaussian, record, record_link, search_all

GAINS = np.array([1, 0.6j, -1.4, 0.8 - 0.7j])
STEERING = np.exp(1j * np.pi * np.sin(0.4) * np.arange(4))


def from_signal(samples, expected):
    def read(start, count):
        return samples[:, start : start + count].astype(np.complex64)

    return calibrate_receiver(read, range(samples.shape[1]), expected)


def split_noise(rng, channels, snr_db, count=40_000, lags=0):
    """A noise source through a splitter."""
    source = gaussian(rng, count)
    rows = np.array([np.roll(source, lag) for lag in np.broadcast_to(lags, channels)])
    return GAINS[:channels, None] * rows, 10 ** (-snr_db / 20) * gaussian(rng, channels, count)


def assert_measured(calibration, gains, delays):
    np.testing.assert_allclose(calibration.gains / calibration.gains[0], gains, atol=0.03)
    np.testing.assert_allclose(calibration.delays, delays, atol=0.04)


def test_a_receiver_is_measured_and_then_corrected_beyond_the_synchronisers_reach():
    link, rng = Link(rx=4), np.random.default_rng(0)
    faults = {"skews": np.array([0, 0.4, -45.3, 2]), "cfo": 0.003, "dc": 0.3}
    samples = record_link(link, np.outer(GAINS * STEERING, [1, 0, 0, 1]), 15, frames=30, **faults)
    samples[1] += 0.3 * gaussian(rng, samples.shape[1])  # a noisy channel must not seem strong
    calibration = from_signal(samples, STEERING)
    assert_measured(calibration, GAINS, faults["skews"])

    H = gaussian(rng, 4, 4)
    samples = record_link(link, GAINS[:, None] * H, 25, **faults)
    frames, _ = search_all(Synchroniser(link, 4, calibration), samples)
    estimator = FrameEstimator(link, "ls", calibration=calibration)
    assert len(frames) == 4 and error_db([estimator(f.symbols).H for f in frames], H) < -32


def test_a_tone_gives_gains_and_says_that_it_gives_no_delays(caplog):
    samples = record(np.exp(0.7j * np.arange(9000))[None], GAINS[:2, None], 10, frames=1)
    assert_measured(from_signal(samples, np.ones(2)), GAINS[:2], 0)
    assert "tone" in caplog.text


@pytest.mark.parametrize(
    ("H", "named"),
    [
        (gaussian(np.random.default_rng(0), 4, 4), "second path"),
        (np.outer([1, 1, 0, 1], np.ones(4)), "channel 2"),
        (np.zeros((4, 4)), "sharing no signal"),
    ],
)
def test_a_recording_that_cannot_calibrate_is_refused(H, named):
    samples = record_link(Link(), H, 15, frames=12)
    with pytest.raises(MmgampError, match=named):
        from_signal(samples, np.ones(4))


@pytest.mark.parametrize("delays", [[0, 0, 0, 0], [0, 0.5, -0.8, 1.2]])
def test_a_transmitter_is_measured_with_one_receiver(delays):
    link = Link(rx=1)
    sent = record(shaped_frame(link), np.diag(GAINS), 300, frames=12, skews=np.array(delays))
    samples = record(sent, STEERING.conj()[None], 25, frames=1, cfo=0.004, delay=0.3)
    calibrator = FrameCalibrator(link, "tx")
    for frame in search_all(Synchroniser(link, 1), samples)[0]:
        calibrator.add(frame.symbols)
    assert_measured(calibrator.result(STEERING), GAINS, delays)


@pytest.mark.parametrize("end", ["rx", "tx"])
def test_either_phased_array_is_measured_through_its_sweep(end):
    link = Link(rx=4, tx_codebook="dft", rx_codebook="dft", num_pilots=4)
    frame, calibrator = Frame(link), FrameCalibrator(link, end)
    H = np.outer(GAINS * STEERING, GAINS * STEERING.conj())
    calibrator.add(frame.combine(H @ frame.symbols()))
    assert_measured(calibrator.result(STEERING), GAINS, 0)


def test_a_sweep_that_is_too_short_is_refused():
    with pytest.raises(MmgampError, match="apart"):
        FrameCalibrator(Link(rx=1, tx=8, num_pilots=4), "tx")


@pytest.mark.parametrize("channels", [2, 4])
@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda row: 1j * row, "phase jumps or drifts by [+-](89|90|91)°"),
        (lambda row: -row, "phase jumps"),
        (lambda row: np.exp(0.15j) * row, "phase jumps or drifts by [+-][89]°"),
        (lambda row: 0.7 * row, "level"),
        (lambda row: np.roll(row, 1), "delay changes"),
        (lambda row: np.roll(row, 700), "delay changes"),
    ],
)
def test_a_change_within_the_recording_is_refused_with_its_place(change, named, channels):
    signal, noise = split_noise(np.random.default_rng(1), channels, 20)
    signal[1, 27_000:] = change(signal[1, 27_000:])
    with pytest.raises(MmgampError, match=named) as refusal:
        from_signal(signal + noise, np.ones(channels))
    assert "channel 1" in str(refusal.value)
    assert abs(int(re.search(r"sample (\d+)", str(refusal.value))[1]) - 27_000) < 2100


@pytest.mark.parametrize("seed", range(20))
def test_a_source_that_comes_and_goes_is_no_change(seed):
    rng = np.random.default_rng(seed)
    channels, count = rng.integers(2, 5), int(rng.choice([3000, 20_000]))
    signal, noise = split_noise(rng, channels, rng.uniform(5, 50), count)
    levels = rng.permutation([1, 1, 0, *rng.choice([0, 0.2, 1], 2)])
    turning = np.exp(2j * np.pi * rng.uniform(size=5))
    samples = signal * np.repeat(levels * turning, count // 5) + noise
    gains = from_signal(samples, np.ones(channels)).gains
    np.testing.assert_allclose(gains / gains[0], GAINS[:channels], rtol=0.15)


@pytest.mark.parametrize(
    ("lag", "said"), [(3000, "3000 samples late"), (-9001, "9001 samples early")]
)
def test_a_late_start_is_named_and_left_out(lag, said, caplog):
    signal, noise = split_noise(np.random.default_rng(0), 4, 10, lags=[0, 2, lag, 40])
    calibration = from_signal(signal + noise, np.ones(4))
    assert f"channel 2 is {said}" in caplog.text
    assert_measured(calibration, GAINS, [0, 2, 0, 40])


def test_a_late_start_with_a_signal_that_repeats_is_refused():
    samples = record_link(Link(tx=1), GAINS[:2, None], 20, frames=40, cfo=0.003)
    samples = np.pad(samples, ((0, 0), (0, 3000)))
    samples[1] = np.roll(samples[1], 3000)
    with pytest.raises(MmgampError, match=r"channel 1 is 3000 samples late.*repeats"):
        from_signal(samples, np.ones(2))


@pytest.mark.parametrize("snr_db", [0, 40])
def test_a_transmitters_phase_jump_is_refused_and_its_noise_is_not(snr_db):
    link, rng = Link(rx=1), np.random.default_rng(0)
    calibrator, symbols = FrameCalibrator(link, "tx"), Frame(link).symbols()

    def add_frames(gains):
        for _ in range(10):
            noise = 10 ** (-snr_db / 20) * gaussian(rng, 1, symbols.shape[1])
            carrier = np.exp(2j * np.pi * rng.uniform())
            calibrator.add(carrier * gains[None] @ symbols + noise, 1000 * calibrator.frames)

    add_frames(GAINS)
    gains = calibrator.result(np.ones(4)).gains
    np.testing.assert_allclose(gains / gains[0], GAINS, atol=0.25)
    add_frames(GAINS * [1, 1, 1, 1j])
    with pytest.raises(MmgampError, match=r"channel 3's phase jumps .* sample 10000"):
        calibrator.result(np.ones(4))


def test_a_noisy_result_says_how_far_it_may_be_off(caplog):
    rng, errors = np.random.default_rng(0), []
    for _ in range(30):
        gains = from_signal(sum(split_noise(rng, 2, 0, count=2000)), np.ones(2)).gains
        errors.append(np.angle(gains[1] / gains[0] / GAINS[1], deg=True))
    said = np.array(re.findall(r"uncertain by (\d+)°", caplog.text), float)
    assert len(said) == 30 and said.mean() == pytest.approx(2 * np.std(errors), rel=0.4)
    caplog.clear()
    from_signal(sum(split_noise(rng, 2, 20)), np.ones(2))
    assert not caplog.text


@pytest.mark.parametrize(
    ("tx", "num_pilots", "pilots"),
    [(2, 16, "identity"), (3, 16, "dft"), (4, 64, "hadamard"), (4, 16, "tight"), (8, 64, "tight")],
)
def test_delays_of_a_symbol_and_an_offset_left_by_the_synchroniser(tx, num_pilots, pilots, caplog):
    link, rng = Link(tx=tx, rx=1, num_pilots=num_pilots, pilots=pilots), np.random.default_rng(tx)
    gains, delays = np.exp(2j * np.pi * rng.random(tx)), rng.uniform(-2, 2, tx)
    sent = record(shaped_frame(link), np.diag(gains), 300, frames=4, skews=delays)
    calibrator = FrameCalibrator(link, "tx")
    for frame in search_all(Synchroniser(link, 1), record(sent, np.ones((1, tx)), 35, frames=1))[0]:
        calibrator.add(frame.symbols * np.exp(2e-3j * np.arange(frame.symbols.shape[1])))
    assert_measured(calibrator.result(np.ones(tx)), gains / gains[0], delays - delays[0])
    assert "turn the phases" not in caplog.text


def test_delays_that_a_link_cannot_measure_are_not_passed_over(caplog):
    link = Link(rx=1, num_pilots=8)
    sent = record(shaped_frame(link), np.diag(GAINS), 300, skews=np.array([0, 0.5, 0, 0]))
    calibrator = FrameCalibrator(link, "tx")
    for frame in search_all(Synchroniser(link, 1), record(sent, np.ones((1, 4)), 40, frames=1))[0]:
        calibrator.add(frame.symbols)
    calibrator.result(np.ones(4))
    assert "unmeasured delays" in caplog.text
