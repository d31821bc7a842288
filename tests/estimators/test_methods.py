import pickle

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.estimators.estimator import METHODS
from gnuradio.mmgamp.estimators.gamp.loop import Schedule, gamp
from gnuradio.mmgamp.estimators.gamp.priors import LaplacePrior
from gnuradio.mmgamp.model.pilots import PILOT_KINDS
from soundings import db, error_db, noisy, normal, random_pilots, rays, wiener

EVERY_METHOD = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize("pilots", [3, 6, 15])
@pytest.mark.parametrize("beams", [4, 9])
def test_least_squares_is_the_dense_pseudo_inverse(pilots, beams):
    rng = np.random.default_rng(pilots)
    W, S, Y = normal(rng, 5, beams), normal(rng, 6, pilots), normal(rng, beams, pilots)
    expected = np.linalg.pinv(np.kron(W.conj().T, S.T)) @ Y.ravel()
    np.testing.assert_allclose(
        mmgamp.estimate(Y, S, "ls", combiner=W).H.ravel(), expected, atol=1e-9
    )


@pytest.mark.parametrize("pilots", [24, 32, 80])
def test_lmmse_learns_what_the_wiener_filter_is_told(pilots):
    rng = np.random.default_rng(1)
    H, S = normal(rng, 64, 32), random_pilots(rng, 32, pilots)
    Y = noisy(rng, H @ S, 0.2)
    found = mmgamp.estimate(Y, S, "lmmse")
    assert error_db(found.H, wiener(Y, S, 0.2)) < -25
    assert found.noise_var == pytest.approx(0.2, rel=0.25)


@pytest.mark.parametrize("kind", ["gaussian", "tight"])
def test_laplace_learns_a_laplacian_channel_and_knows_its_error(kind):
    rng = np.random.default_rng(2)
    beams = rng.laplace(0, 0.5, (64, 64, 2)) @ [1, 1j]
    H = np.fft.ifft(np.fft.fft(beams, axis=0), axis=1)
    S = mmgamp.make_pilots(kind, 64, 96)
    Y = noisy(rng, H @ S, 0.5)
    found = mmgamp.estimate(Y, S, "laplace")
    assert found.converged
    assert found.noise_var == pytest.approx(0.5, rel=0.06)
    assert db(found.nmse) == pytest.approx(error_db(found.H, H), abs=0.3)
    assert error_db(found.H, H) < error_db(wiener(Y, S, 0.5), H) - 0.1


@EVERY_METHOD
def test_the_level_of_samples_and_pilots_does_not_matter(method):
    rng = np.random.default_rng(3)
    S = random_pilots(rng, 16, 24)
    Y = noisy(rng, rays(rng, 16, 16, 3) @ S, 0.1)
    plain, scaled = mmgamp.estimate(Y, S, method), mmgamp.estimate(1e-9 * Y, 1e5 * S, method)
    assert error_db(1e14 * scaled.H, plain.H) < -60
    assert (scaled.nmse, 1e18 * scaled.noise_var) == pytest.approx(
        (plain.nmse, plain.noise_var), 1e-2
    )


@EVERY_METHOD
@pytest.mark.parametrize("kind", PILOT_KINDS)
def test_noiseless_input_is_recovered_with_any_pilots(method, kind):
    H, S = rays(np.random.default_rng(4), 12, 8, 3), mmgamp.make_pilots(kind, 8, 16)
    assert error_db(mmgamp.estimate(H @ S, S, method).H, H) < -45


@EVERY_METHOD
@pytest.mark.parametrize("kind", ["dft", "identity", "hadamard", "zadoff_chu"])
def test_what_repeated_structured_pilots_miss_shows_in_the_prediction(method, kind):
    rng = np.random.default_rng(5)
    S = np.tile(mmgamp.make_pilots(kind, 32, 12), 2)
    channels = [rays(rng, 32, 32, 12) for _ in range(3)]
    found = [mmgamp.estimate(noisy(rng, H @ S, 0.01), S, method) for H in channels]
    actual = np.mean([10 ** (error_db(r.H, H) / 10) for r, H in zip(found, channels, strict=True)])
    assert db(np.mean([r.nmse for r in found])) > db(actual) - 3


@pytest.mark.parametrize("seed", range(40))
def test_any_shape_gives_a_finite_answer(seed):
    rng = np.random.default_rng(seed)
    rx, tx, pilots = rng.choice([1, 2, 3, 8, 16, 20], 3)
    H = normal(rng, rx, tx) if seed % 2 else rays(rng, rx, tx, 5)
    S, noise_var = random_pilots(rng, tx, pilots), 10 ** rng.uniform(-4, 1)
    Y = noisy(rng, H @ S, noise_var)
    found = {
        method: mmgamp.estimate(Y, S, method, noise_var if seed % 3 else None) for method in METHODS
    }
    for result in found.values():
        assert result.H.shape == (rx, tx)
        assert np.isfinite(result.H).all()
        assert 0 < result.nmse < np.inf


@pytest.mark.parametrize(
    "shape", [(1, 8, 16), (2, 2, 3), (3, 8, 8), (8, 3, 2), (8, 8, 20), (20, 16, 8)]
)
@pytest.mark.parametrize("sparse", [False, True])
def test_auto_keeps_up_with_the_wiener_filter_and_beats_it_on_one_ray(shape, sparse):
    (rx, tx, pilots), rng, excess = shape, np.random.default_rng(0), []
    S = random_pilots(rng, tx, pilots)
    estimator = mmgamp.Estimator(S, rx)
    for _ in range(12):
        H = rays(rng, rx, tx, 1) if sparse else normal(rng, rx, tx)
        Y = noisy(rng, H @ S, 0.03)
        excess.append(error_db(estimator(Y, 0.03).H, H) - error_db(wiener(Y, S, 0.03), H))
    assert np.mean(excess) < (-5 if sparse and rx * min(tx, pilots) >= 8 else 0.5)


class RunawayStep:
    damps_estimate, noise_var = True, 1.0

    def __init__(self, growth):
        self.growth = np.float32(growth)

    def messages(self, X, x_var, damping):
        return self.growth * X + np.complex64(1), np.full(X.shape, 1e-6, np.float32)


@pytest.mark.parametrize("growth", [5, np.nan])
def test_a_diverging_loop_returns_nothing(growth):
    assert gamp(RunawayStep(growth), LaplacePrior((2, 2), 1.0), Schedule()) is None


def test_damping_settles_an_oscillation():
    found = gamp(RunawayStep(-1.2), LaplacePrior((2, 2), 1.0), Schedule())
    assert found.converged
    np.testing.assert_allclose(found.X, 1 / 2.2, atol=1e-3)


def test_pilots_that_hide_the_noise_are_reported_once(caplog):
    H, S = normal(np.random.default_rng(6), 4, 4), mmgamp.make_pilots("dft", 4, 4)
    estimator = mmgamp.Estimator(S, 4)
    estimator(H @ S, 1e-3)
    assert not caplog.records
    assert max(error_db(estimator(H @ S).H, H) for _ in range(2)) < -100
    assert caplog.text.count("give noise_var") == 1


@pytest.mark.parametrize("diffuse", [0, 0.1])
def test_noise_that_may_be_scattering_widens_the_prediction(diffuse):
    rng, S = np.random.default_rng(8), mmgamp.make_pilots("tight", 32, 32)
    H = rays(rng, 32, 32, 4) + np.sqrt(diffuse) * normal(rng, 32, 32)
    Y = noisy(rng, H @ S, 0.1 - diffuse + 1e-4)  # alike in law, with errors 18 dB apart
    found, told = (mmgamp.estimate(Y, S, "auto", known) for known in (None, 0.1 - diffuse + 1e-4))
    assert -15 < db(found.nmse) < -11
    assert error_db(found.H, H) < db(found.nmse) + 4
    assert db(told.nmse) < -25


@EVERY_METHOD
def test_a_reused_or_pickled_estimator_repeats_the_function(method):
    rng = np.random.default_rng(7)
    S = random_pilots(rng, 16, 16)
    first, second = (noisy(rng, rays(rng, 8, 16, 2) @ S, 0.1) for _ in range(2))
    estimator = mmgamp.Estimator(S, 8, method)
    estimator.warm_up()
    estimator(first)
    for used in (estimator, pickle.loads(pickle.dumps(estimator))):
        np.testing.assert_allclose(used(second).H, mmgamp.estimate(second, S, method).H, atol=1e-4)


ONES = np.ones((4, 8))


@pytest.mark.parametrize(
    ("Y", "S", "options", "cause"),
    [
        (ONES * np.nan, ONES, {}, "Y holds 32 NaN"),
        (ONES, ONES * np.inf, {}, "S holds 32 NaN or infinite"),
        (0 * ONES, ONES, {}, "Y is all zero"),
        (ONES.T, ONES, {}, r"Y has shape \(8, 4\)"),
        (ONES[0], ONES, {}, "row per antenna"),
        ("samples.npy", ONES, {}, "not an array of numbers"),
        (ONES, ONES, {"method": "omp"}, "choose one of auto"),
        (ONES, ONES, {"noise_var": -1}, "noise_var is -1"),
        (ONES, ONES, {"combiner": np.ones((6, 3))}, "Y has shape"),
        (ONES, ONES, {"adc_bits": 3}, "needs adc_step"),
        (ONES, ONES, {"adc_bits": 3, "adc_step": 1}, "not on the levels"),
        (ONES, ONES, {"taps": 9}, "fewer taps"),
        (ONES, ONES, {"taps": 2, "subcarriers": 4}, "not supported"),
        (ONES[None], ONES, {"subcarriers": 1, "adc_bits": 1}, "OFDM pilots is not supported"),
        (ONES, ONES, {"subcarriers": 4, "pilot_subcarriers": [1, -3]}, "repeats"),
    ],
)
def test_bad_input_names_its_cause(Y, S, options, cause):
    with pytest.raises(mmgamp.MmgampError, match=cause):
        mmgamp.estimate(Y, S, **options)
