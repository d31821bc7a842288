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


def assert_measured(calibration, gains, delays):
    np.testing.assert_allclose(calibration.gains / calibration.gains[0], gains, atol=0.03)
    np.testing.assert_allclose(calibration.delays, delays, atol=0.04)


def test_a_receiver_is_measured_and_then_corrected_beyond_the_synchronisers_reach():
    link, rng = Link(rx=4), np.random.default_rng(0)
    faults = {"skews": np.array([0, 0.4, -45.3, 2]), "cfo": 0.003, "dc": 0.3}
    samples = record_link(link, np.outer(GAINS * STEERING, [1, 0, 0, 1]), 15, frames=30, **faults)
    samples[1] += 0.3 * gaussian(rng, samples.shape[1])  # a noisy channel must not seem strong
    calibration = calibrate_receiver(lambda: [samples], STEERING)
    assert_measured(calibration, GAINS, faults["skews"])

    H = gaussian(rng, 4, 4)
    samples = record_link(link, GAINS[:, None] * H, 25, **faults)
    frames, _ = search_all(Synchroniser(link, 4, calibration), samples)
    estimator = FrameEstimator(link, "ls", calibration=calibration)
    assert len(frames) == 4 and error_db([estimator(f.symbols).H for f in frames], H) < -32


def test_a_tone_gives_gains_and_says_that_it_gives_no_delays(caplog):
    samples = record(np.exp(0.7j * np.arange(9000))[None], GAINS[:2, None], 10, frames=1)
    assert_measured(calibrate_receiver(lambda: [samples], np.ones(2)), GAINS[:2], 0)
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
        calibrate_receiver(lambda: [samples], np.ones(4))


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
