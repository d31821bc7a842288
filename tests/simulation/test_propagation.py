import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.simulation.channels import ChannelSource
from gnuradio.mmgamp.simulation.motion import Motion
from gnuradio.mmgamp.simulation.propagation import Propagation
from gnuradio.mmgamp.simulation.rays import complex_gaussian


@pytest.mark.parametrize("sps", [1, 3])
def test_each_frame_is_convolved_with_its_own_taps(sps):
    source = ChannelSource(3, 2, taps=4)
    sent = complex_gaussian(np.random.default_rng(0), 2, 150)
    received, starts = Propagation(source, 50, np.inf, sps).process(sent)
    assert [start[:2] for start in starts] == [(0, 0), (50, 1), (100, 2)]
    for k in range(150):
        taps = starts[k // 50][2].taps
        expected = sum(taps[n] @ sent[:, k - n * sps] for n in range(4) if k >= n * sps)
        np.testing.assert_allclose(received[:, k], expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_any_chunking_gives_identical_numbers(seed):
    rng = np.random.default_rng(seed)
    rx, tx = (int(n) for n in rng.choice([1, 2, 7, 64], 2))
    taps, length = int(rng.integers(1, 6)), int(rng.integers(20, 200))
    source = ChannelSource(rx, tx, seed=seed, taps=taps, motion=Motion(doppler=0.1))
    sent = complex_gaussian(rng, tx, 500)
    whole, cut = Propagation(source, length), Propagation(source, length)
    pieces = np.split(sent, np.sort([0, 1, 1, 2, *rng.integers(500, size=20)]), axis=1)
    np.testing.assert_array_equal(np.hstack([cut(piece) for piece in pieces]), whole(sent))


def test_the_snr_can_change_while_running():
    propagation = Propagation(ChannelSource(8, 1), 100, snr_db=10)
    silence = np.zeros((1, 2000))
    assert np.var(propagation(silence)) == pytest.approx(0.1, rel=0.03)
    propagation.snr_db = -10
    noise = propagation(silence)
    assert np.var(noise) == pytest.approx(propagation.noise_var, rel=0.03)
    assert propagation.noise_var == 10
    assert abs(np.mean(noise**2)) < 0.3


def test_bad_input_is_named():
    with pytest.raises(MmgampError, match="one row per transmit antenna"):
        Propagation(ChannelSource(2, 2), 10)(np.zeros((3, 5)))
    with pytest.raises(MmgampError, match="SNR is nan"):
        Propagation(ChannelSource(2, 2), 10, np.nan)
    with pytest.raises(MmgampError, match="impulse response"):
        Propagation(ChannelSource(2, 2, subcarriers=8), 10)
