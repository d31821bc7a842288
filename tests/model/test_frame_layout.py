import pickle

import numpy as np
import pytest
from gnuradio.mmgamp.calibration.channel_gains import Calibration
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.model.arrays import Array
from gnuradio.mmgamp.model.codebooks import make_codebook, wide_beams
from gnuradio.mmgamp.model.frame import Frame
from gnuradio.mmgamp.model.link import Link
from gnuradio.mmgamp.reception.frame_estimator import FrameEstimator
from gnuradio.mmgamp.sync.detections import FrameRejected
from radio_bench import gaussian

HYBRID = {"tx_codebook": "dft", "rx_codebook": "dft", "rx_chains": 2, "guard": 3, "num_pilots": 4}
LINKS = {
    "one by one": Link(tx=1, rx=1, num_pilots=1),
    "flat": Link(rx=6, payload=5),
    "taps": Link(rx=6, taps=3),
    "ofdm": Link(rx=6, subcarriers=16, cyclic_prefix=2, num_pilots=4),
    "hybrid": Link(rx=6, **HYBRID),
    "hybrid taps": Link(rx=6, taps=3, dwell=8, **HYBRID),
    "hybrid ofdm": Link(rx=6, subcarriers=16, cyclic_prefix=2, **HYBRID),
}


def through(frame, taps, noise=0.0):
    sent = frame.symbols()
    arrived = sum(tap @ np.roll(sent, lag, axis=1) for lag, tap in enumerate(taps))
    received = frame.combine(arrived)
    return received + noise * gaussian(np.random.default_rng(1), *received.shape)


@pytest.mark.parametrize("name", LINKS)
def test_least_squares_recovers_the_channel_of_every_kind_of_link(name):
    link = LINKS[name]
    taps = gaussian(np.random.default_rng(0), link.delay_spread + 1, link.rx, link.tx)
    estimator = pickle.loads(pickle.dumps(FrameEstimator(link, "ls")))
    frame = estimator.frame
    received = through(frame, taps, 1e-4)
    result = estimator(received)
    truth = np.fft.fft(taps, link.subcarriers, axis=0) if link.subcarriers else taps.sum(axis=0)
    np.testing.assert_allclose(result.H, truth, atol=5e-3)
    assert result.noise_var == pytest.approx(1e-8, rel=0.3)


def test_ofdm_measurements_follow_the_model_on_a_subset_of_subcarriers():
    frame = Frame(Link(rx=2, subcarriers=16, pilot_subcarriers=[-3, 1, 5], num_pilots=3))
    taps = gaussian(np.random.default_rng(0), 5, 2, 4)
    Y, _ = frame.measurements(through(frame, taps))
    np.testing.assert_allclose(
        Y, np.fft.fft(taps, 16, axis=0)[[1, 5, 13]] @ frame.pilots, atol=1e-4
    )


@pytest.mark.parametrize("name", [name for name in LINKS if "hybrid" in name])
def test_one_chain_that_follows_the_schedule_can_send_the_frame(name):
    frame = Frame(LINKS[name])
    symbols = frame.symbols()
    switches = [switch for switch in frame.schedule if switch.end == "tx"]
    for switch, stop in zip(switches, [s.offset for s in switches[1:]] + [None], strict=True):
        held, beam = symbols[:, switch.offset : stop], switch.weights
        np.testing.assert_allclose(beam @ beam.conj().T @ held, held, atol=1e-5)
    for switch in frame.schedule:
        assert not symbols[:, switch.offset : switch.offset + 3].any()


def test_combining_does_not_depend_on_chunking():
    frame = Frame(LINKS["hybrid"])
    samples = gaussian(np.random.default_rng(0), 6, 2 * frame.length)
    pieces = [frame.combine(samples[:, n : n + 97], n) for n in range(0, samples.shape[1], 97)]
    np.testing.assert_allclose(np.hstack(pieces), frame.combine(samples), atol=1e-6)


@pytest.mark.parametrize("antennas", [*range(1, 34), 48, 64, 100, 256])
def test_wide_beams_light_every_direction_even_with_a_dead_antenna(antennas):
    beams = wide_beams(antennas, 4)
    power = np.mean(abs(np.fft.fft(beams, 2048, axis=0)) ** 2, axis=1)
    if antennas & (antennas - 1) == 0:
        np.testing.assert_allclose(power, 1)
    assert power.min() > 0.2
    if antennas > 1:
        beams[antennas // 2] = 0
        assert np.mean(abs(np.fft.fft(beams, 2048, axis=0)) ** 2, axis=1).min() > 0.15


def test_codebooks_hold_only_phases_the_shifters_can_set():
    array = Array.parse("upa:2x4", 8)
    np.testing.assert_allclose(
        make_codebook("dft", array, 8, None, 0, ""), array.basis(), atol=1e-9
    )
    for kind in ("dft", "random"):
        np.testing.assert_allclose((make_codebook(kind, array, 8, 1, 0, "") * 8**0.5) ** 2, 1)


@pytest.mark.parametrize("name", ["flat", "hybrid"])
def test_calibrations_take_both_ends_out_of_the_estimate(name):
    rng = np.random.default_rng(0)
    H, rx_gains, tx_gains = gaussian(rng, 6, 4), 2 + gaussian(rng, 6), 2 + gaussian(rng, 4)
    both = [Calibration("rx", rx_gains, np.zeros(6)), Calibration("tx", tx_gains, np.zeros(4))]
    estimator = FrameEstimator(LINKS[name], "ls", calibration=both)
    result = estimator(through(estimator.frame, [rx_gains[:, None] * H * tx_gains], 1e-4))
    np.testing.assert_allclose(result.H, H, atol=2e-3)


def test_frames_without_an_estimate_are_rejected_with_the_reason():
    estimator = FrameEstimator(LINKS["flat"], "ls")
    rng = np.random.default_rng(0)
    received = through(estimator.frame, gaussian(rng, 1, 6, 4), 0.1)
    with pytest.raises(FrameRejected, match="all zero"):
        estimator(0 * received)
    with pytest.raises(FrameRejected, match="NaN"):
        estimator(np.nan * received)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"tx": 0}, "tx"),
        ({"taps": 4, "subcarriers": 64}, "taps and subcarriers"),
        ({"adc_bits": 2, "subcarriers": 64}, "few-bit"),
        ({"rx_codebook": "dft"}, "needs rx"),
        ({"rx": 8, "rx_codebook": "dft", "rx_chains": 3}, "multiple of rx_chains"),
        ({"tx_codebook": np.ones((3, 2))}, "one row per antenna"),
        ({"tx_array": "upa:3x3"}, "tx_array"),
        ({"subcarriers": 8, "pilot_subcarriers": [-1, 7]}, "twice"),
        ({"tx": 256, "subcarriers": 4096}, "over the limit"),
    ],
)
def test_unsupported_links_are_refused_by_name(fields, named):
    with pytest.raises(MmgampError, match=named):
        Frame(Link(**fields))
