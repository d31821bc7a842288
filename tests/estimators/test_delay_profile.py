import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.estimators.estimator import METHODS
from gnuradio.mmgamp.estimators.measurement.bands import spanned_subcarriers
from soundings import db, error_db, noisy, normal, random_pilots

USED = np.r_[-26:0, 1:27]
DELAYS = np.arange(1, 9, 0.25)
PROFILE = np.exp(-DELAYS / 2) / np.exp(-DELAYS / 2).sum()
WAVES = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(64), DELAYS))
BAND = {"subcarriers": 64, "pilot_subcarriers": USED}


def rich(rng, rx, tx):
    return np.tensordot(WAVES * np.sqrt(PROFILE), normal(rng, len(DELAYS), rx, tx), 1)


@pytest.mark.parametrize("array", ["none", "ula"])
def test_auto_nears_the_wiener_filter_that_is_told_the_profile(array):
    rng, losses = np.random.default_rng(0), []
    covariance = (WAVES[USED] * PROFILE) @ WAVES[USED].conj().T
    smoother = covariance @ np.linalg.inv(covariance + 0.2 * np.eye(len(USED)))
    estimator = mmgamp.Estimator(np.eye(3), 4, rx_array=array, tx_array=array, **BAND)
    for _ in range(4):
        H = rich(rng, 4, 3)[USED]
        Y = noisy(rng, H, 0.2)
        told = np.tensordot(smoother, Y, 1)
        losses.append(error_db(estimator(Y, 0.2).H[USED], H) - error_db(told, H))
    assert np.mean(losses) < 1


@pytest.mark.parametrize("method", METHODS)
def test_the_prediction_leaves_out_the_guard_bands(method):
    rng, span = np.random.default_rng(1), np.arange(-26, 27)
    H, S = rich(rng, 4, 2), random_pilots(rng, 2, 6)
    found = mmgamp.estimate(
        noisy(rng, H[USED] @ S, 0.03), S, method, rx_array="none", tx_array="none", **BAND
    )
    assert db(found.nmse) == pytest.approx(error_db(found.H[span], H[span]), abs=2.5)


@pytest.mark.parametrize(
    ("pilots", "spanned"),
    [([1, 5, 9, 13], range(16)), ([2, 14, 15], [0, 1, 2, 14, 15]), ([3, 6], [3, 4, 5, 6])],
)
def test_a_comb_spans_the_band_and_a_block_only_itself(pilots, spanned):
    assert spanned_subcarriers(16, np.array(pilots)).tolist() == list(spanned)


def test_an_echo_is_one_path_however_many_taps_there_are():
    rng = np.random.default_rng(2)
    S = random_pilots(rng, 1, 700)
    Y = np.convolve(S[0], np.sinc(np.arange(220) - 8.4))[None, :700]
    (path,) = mmgamp.estimate(noisy(rng, Y, 1e-5), S, taps=220).paths
    assert path["delay"] == pytest.approx(8.4, abs=0.01)
