from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from gnuradio.mmgamp.calibration.channel_gains import Calibration, Corrector
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.model.link import Link
from gnuradio.mmgamp.model.pulse import PulseShaper, dac_gain, pulse_taps, shaped_frame
from gnuradio.mmgamp.reception.scoring import synchronised_nmse
from gnuradio.mmgamp.simulation.channels import ChannelSource
from gnuradio.mmgamp.simulation.impairments import FrontEnd, Impairments
from gnuradio.mmgamp.simulation.simulated_radio import SimulatedRadio
from radio_bench import gaussian

FAULTS = Impairments(
    delay=3.3, cfo=0.01, clock_ppm=300, dc=0.1j, channel_delays=(0, -7.6), overflows=((100, 9),)
)


def in_pieces(step, flush, samples, seed):
    cuts = np.sort(np.random.default_rng(seed).integers(0, samples.shape[1], 3 * seed))
    edges = [0, *cuts, samples.shape[1]]
    return np.hstack([*(step(samples[:, a:b]) for a, b in pairwise(edges)), flush()])


def test_the_pulse_is_the_textbook_root_raised_cosine():
    taps = pulse_taps(Link(sps=4, rolloff=0.3))
    t = (np.arange(len(taps)) - len(taps) // 2) / 4 + 1e-9
    closed = np.sin(0.7 * np.pi * t) + 1.2 * t * np.cos(1.3 * np.pi * t)
    closed /= np.pi * t * (1 - (1.2 * t) ** 2)
    np.testing.assert_allclose(taps, closed / np.linalg.norm(closed), atol=1e-4)


@pytest.mark.parametrize("link", [Link(), Link(tx=1, sps=8, payload=9), Link(subcarriers=64)])
def test_the_dac_gain_keeps_a_frame_in_range_without_wasting_it(link):
    assert 0.25 < abs(shaped_frame(link, dac_gain(link))).max() <= 0.7001


def test_the_front_end_turns_a_tone_into_the_closed_form():
    tone = np.tile(np.exp(2j * np.pi * 0.13 * np.arange(600)), (2, 1))
    out = FrontEnd(FAULTS, 2)(tone)
    n, skew = np.delete(np.arange(500), np.s_[100:109]), np.array([[0], [-7.6]])
    expected = np.exp(2j * np.pi * (0.13 * (n * 1.0003 - 3.3 - skew) + 0.01 * (n - skew))) + 0.1j
    np.testing.assert_allclose(out[:, 30 : len(n)], expected[:, 30:], atol=2e-3)


def streams():
    link = Link(tx=2, rx=4, rx_codebook="random", rx_chains=2, taps=2, num_pilots=8)
    shaper, front = PulseShaper(link), FrontEnd(replace(FAULTS, clip=1.0, swap_iq=True), 2)
    corrector = Corrector(Calibration("rx", np.array([1, 2j]), np.array([0.4, -3])))
    radio = SimulatedRadio(link, ChannelSource.for_link(link), 10, FAULTS)
    plain = [(stream, stream.flush) for stream in (shaper, front, corrector)]
    return [*plain, (lambda symbols: radio.process(symbols)[0], radio.flush)]


@pytest.mark.parametrize("which", range(4))
@pytest.mark.parametrize("seed", [1, 40])
def test_streams_do_not_depend_on_chunking(which, seed):
    samples = gaussian(np.random.default_rng(0), 2, 900).astype(np.complex64)
    whole, cut = (in_pieces(*streams()[which], samples, n) for n in (0, seed))
    np.testing.assert_allclose(cut, whole, atol=1e-6)


def test_the_corrector_undoes_a_calibration_sample_for_sample():
    gains, delays = np.array([0.5j, 2]), np.array([1.3, -2.2])
    tone = np.exp(2j * np.pi * 0.2 * (np.arange(200) - delays[:, None]))
    corrector = Corrector(Calibration("rx", gains, delays))
    expected = np.exp(2j * np.pi * 0.2 * (np.arange(50, 200) - corrector.delay))
    np.testing.assert_allclose(corrector(gains[:, None] * tone)[:, 50:], [expected] * 2, atol=2e-3)


def test_scoring_forgives_a_common_gain_and_delay_but_nothing_else():
    rng = np.random.default_rng(0)
    link, H = Link(subcarriers=33), gaussian(rng, 33, 3, 4)
    moved = 3j * H * np.exp(-2j * np.pi * 2.37 * np.fft.fftfreq(33))[:, None, None]
    assert synchronised_nmse(link, moved, H) < 1e-6
    noisy = moved + 0.3 * gaussian(rng, *H.shape)
    assert synchronised_nmse(link, noisy, H) == pytest.approx(0.01, rel=0.2)
    assert synchronised_nmse(Link(), np.eye(2), np.diag([1, 0])) == pytest.approx(0.5)


def test_scoring_leaves_out_the_guard_bands():
    link = Link(subcarriers=32, pilot_subcarriers=[*range(-8, 0), *range(1, 9)])
    H = np.ones((32, 1, 1), complex)
    wrong_outside, wrong_at_dc = H.copy(), H.copy()
    wrong_outside[9:24] = wrong_at_dc[0] = 0
    assert synchronised_nmse(link, wrong_outside, H) < 1e-9
    assert synchronised_nmse(link, wrong_at_dc, H) == pytest.approx(1 / 17)


@pytest.mark.parametrize("fields", [{"cfo": np.nan}, {"clip": 0}, {"overflows": ((5, 9), (8, 1))}])
def test_impossible_impairments_are_refused(fields):
    with pytest.raises(MmgampError):
        Impairments(**fields)
