import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.estimators.estimator import METHODS
from soundings import db, error_db, line, noisy, normal, random_pilots, rays, wiener


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("link", ["2x2", "4x4", "beams", "taps", "ofdm"])
def test_a_batch_gives_what_single_calls_give(method, link):
    rng, size = np.random.default_rng(0), 2 if link == "2x2" else 4
    options = {
        "beams": {"combiner": normal(rng, 4, 4)},
        "taps": {"taps": 3},
        "ofdm": {"subcarriers": 8, "pilot_subcarriers": [1, 3, 5, 7]},
    }.get(link, {})
    S, layers = 3 * random_pilots(rng, size, 20), (4,) * (link == "ofdm")
    Ys = [10.0**n * noisy(rng, normal(rng, *layers, size, size) @ S, 0.01) for n in range(4)]
    noise_vars = [0.01, None, 100.0, None]
    estimator = mmgamp.Estimator(S, size, method, **options)
    for Y, noise_var, found in zip(Ys, noise_vars, estimator.many(Ys, noise_vars), strict=True):
        alone = estimator(Y, noise_var)
        np.testing.assert_allclose(found.H, alone.H, rtol=1e-4)
        assert (found.nmse, found.noise_var) == pytest.approx((alone.nmse, alone.noise_var), 1e-4)
        np.testing.assert_allclose(found.paths["gain"], alone.paths["gain"], rtol=1e-4)


@pytest.mark.parametrize(("rx", "tx"), [(2, 1), (2, 2), (4, 1), (2, 3)])
def test_a_few_antennas_report_a_path_with_true_deviations(rx, tx):
    rng = np.random.default_rng(1)
    H, S = 5j * line(rx, 25) @ line(tx, -40).conj().T, random_pilots(rng, tx, 32)
    found = mmgamp.Estimator(S, rx).many([noisy(rng, H @ S, 1.0) for _ in range(300)], 1.0)
    paths = np.concatenate([result.paths for result in found])
    assert len(paths) == 300
    for name, true in (("rx_azimuth", 25), ("gain", 5j)):
        scores = abs(paths[name] - true) / paths[f"{name}_std"]
        assert np.sqrt(np.mean(scores**2)) == pytest.approx(0.95, abs=0.15)


def test_four_antennas_skip_the_search_only_where_it_cannot_win():
    rng = np.random.default_rng(2)
    S = random_pilots(rng, 4, 32)
    estimator, gains = mmgamp.Estimator(S, 4), []
    for _ in range(20):
        sparse, rich = rays(rng, 4, 4, 1), normal(rng, 4, 4)
        Ys = [noisy(rng, H @ S, 0.01) for H in (sparse, rich)]
        found = estimator.many(Ys, 0.01)
        gains.append(error_db(wiener(Ys[0], S, 0.01), sparse) - error_db(found[0].H, sparse))
        assert found[1].iterations == 0
        assert error_db(found[1].H, wiener(Ys[1], S, 0.01)) < -50
    assert np.mean(gains) > 6


def test_known_noise_makes_least_squares_the_weighted_one():
    rng = np.random.default_rng(3)
    S, Y, root = normal(rng, 3, 10), normal(rng, 4, 10), normal(rng, 4, 6)
    variances, covariance = rng.uniform(0.1, 10, 10), root @ root.conj().T
    found = mmgamp.estimate(Y, S, "ls", noise_cov=covariance, pilot_noise=variances)
    inverse = np.linalg.inv((S / variances) @ S.conj().T)
    np.testing.assert_allclose(found.H, (Y / variances) @ S.conj().T @ inverse, atol=1e-9)
    assert found.noise_var == pytest.approx(np.trace(covariance).real / 4 * variances.mean())


@pytest.mark.parametrize("subcarriers", [None, 4])
def test_a_known_jammer_and_burst_cost_little(subcarriers):
    rng = np.random.default_rng(4)
    H = line(16, [2, 30, -25]) @ line(16, [40, -10, 15]).conj().T / np.sqrt(3)
    S, jammer = random_pilots(rng, 16, 16), line(16, 80)
    layers, variances = (subcarriers,) * bool(subcarriers), np.where(np.arange(16) == 5, 1e3, 1)
    noise = 0.1 * normal(rng, *layers, 16, 16) + 3 * jammer * normal(rng, *layers, 1, 16)
    found = mmgamp.estimate(
        H @ S + noise * np.sqrt(variances),
        S,
        subcarriers=subcarriers,
        noise_cov=0.01 * np.eye(16) + 9 * jammer @ jammer.conj().T,
        pilot_noise=variances,
    )
    error = error_db(found.H, np.broadcast_to(H, found.H.shape))
    assert error < -30
    assert db(found.nmse) == pytest.approx(error, abs=6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"Ys": [np.ones((2, 8)), np.zeros((2, 8))]}, "Y of frame 1 is all zero"),
        ({"Ys": [np.ones((2, 8)), np.ones((2, 7))]}, "Y of frame 1 has shape"),
        ({"noise_vars": [1.0]}, "one for each of 2 frames"),
        ({"noise_covs": [np.ones((2, 2))] * 2}, "positive definite"),
        ({"noise_covs": [np.eye(3)] * 2}, r"give \(2, 2\)"),
        ({"noise_covs": [np.eye(2)] * 2, "noise_vars": 1.0}, "leave noise_var out"),
        ({"pilot_noises": [np.ones(7)] * 2}, r"give \(8,\) finite numbers"),
    ],
)
def test_a_bad_batch_names_its_cause(options, cause):
    with pytest.raises(mmgamp.MmgampError, match=cause):
        mmgamp.Estimator(np.ones((1, 8)), 2).many(**{"Ys": np.ones((2, 2, 8))} | options)
