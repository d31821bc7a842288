import itertools

import numpy as np
import pytest
from gnuradio.mmgamp.beamforming.beams import svd_beams
from gnuradio.mmgamp.beamforming.hybrid import hybrid_beams
from gnuradio.mmgamp.beamforming.rate import perfect_rate, rate_bound
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.simulation.channels import ChannelSource


@pytest.mark.parametrize("seed", range(16))
def test_weights_can_be_set_by_the_hardware(seed):
    rng = np.random.default_rng(seed)
    rx, tx = (int(n) for n in rng.integers(1, 12, 2))
    rx_chains, tx_chains, bits = (int(rng.integers(1, n + 1)) for n in (rx, tx, 3))
    H = ChannelSource(rx, tx, seed=seed, subcarriers=8 if seed % 2 else None)[0].H
    beams = hybrid_beams(H, 0.1, 0.01, tx_chains=tx_chains, rx_chains=rx_chains, phase_bits=bits)
    for analogue, digital, whole, shape in (
        (beams.tx_analogue, beams.tx_digital, beams.precoder, (tx, tx_chains)),
        (beams.rx_analogue, beams.rx_digital, beams.combiner, (rx, rx_chains)),
    ):
        assert analogue.shape == shape
        np.testing.assert_allclose((analogue * np.sqrt(shape[0])) ** 2**bits, 1, atol=1e-9)
        np.testing.assert_allclose(analogue @ digital, whole, atol=1e-9)
        np.testing.assert_allclose(np.linalg.norm(whole, axis=-2), 1)
    np.testing.assert_allclose(beams.powers.sum(axis=-1), 1)
    assert 0 < rate_bound(H, beams, 0.1) <= perfect_rate(H, 0.1) + 1e-9


def test_one_path_gets_the_full_array_gain():
    channel = ChannelSource(16, 8, clusters=1, subpaths=1)[0]
    beams = hybrid_beams(channel.H, 0.1, tx_chains=1, rx_chains=1)
    snr = 16 * 8 * abs(channel.paths["gain"][0]) ** 2 / 0.1
    assert rate_bound(channel.H, beams, 0.1) == pytest.approx(np.log2(1 + snr))


def test_quantised_phases_come_near_an_exhaustive_search():
    every = np.array(list(itertools.product([1, 1j, -1, -1j], repeat=4))).T / 2
    source, shares = ChannelSource(4, 4), []
    for H in (source[n].H for n in range(30)):
        beams = hybrid_beams(H, 0.1, tx_chains=1, rx_chains=1, phase_bits=2)
        shares.append(beams.singular_values[0] ** 2 / np.max(abs(every.conj().T @ H @ every) ** 2))
    assert np.mean(shares) > 0.93 and max(shares) < 1 + 1e-9


def test_four_chains_keep_most_of_the_rate_of_four_free_streams():
    H = ChannelSource(64, 64)[0].H
    free = rate_bound(H, svd_beams(H, 0.1, streams=4), 0.1)
    for bits, share in ((1, 0.75), (2, 0.9), (None, 0.95)):
        beams = hybrid_beams(H, 0.1, tx_chains=4, rx_chains=4, phase_bits=bits)
        assert share * free < rate_bound(H, beams, 0.1) < free


def test_digital_ends_give_the_svd_beams():
    H = ChannelSource(6, 5)[0].H
    assert rate_bound(H, hybrid_beams(H, 0.1), 0.1) == pytest.approx(perfect_rate(H, 0.1))


def test_a_silent_channel_gives_finite_weights():
    beams = hybrid_beams(np.zeros((4, 4)), 0.1, 1, tx_chains=2, rx_chains=2, phase_bits=1)
    assert np.isfinite(beams.precoder).all() and beams.powers.sum() == 1


def test_more_chains_than_antennas_are_refused():
    with pytest.raises(MmgampError, match="tx_chains is 5"):
        hybrid_beams(np.ones((4, 4)), 0.1, tx_chains=5)
