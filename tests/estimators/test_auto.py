import numpy as np
import pytest
from gnuradio import mmgamp
from soundings import db, error_db, line, noisy, normal, random_pilots, rays, wiener

RING = 1.2 * np.exp(2j * np.pi * np.arange(16) / 16)
ARRAYS = {
    "wide line": "ula:0.9",
    "narrow line": "ula:0.25",
    "plane": "upa:4x4:0.6",
    "ring": mmgamp.Array(np.stack([RING.real, RING.imag, 0 * RING.real], axis=1)),
    "cloud": mmgamp.Array(2 * np.random.default_rng(0).random((16, 3))),
}


@pytest.mark.parametrize("pilots", [12, 32, 64])
def test_sparse_channels_come_near_the_bound_for_known_angles(pilots):
    rng, errors = np.random.default_rng(pilots), []
    for _ in range(8):
        H, S = rays(rng, 32, 32, 5), random_pilots(rng, 32, pilots)
        errors.append(10 ** (error_db(mmgamp.estimate(noisy(rng, H @ S, 0.1), S).H, H) / 10))
    assert db(np.mean(errors)) < db(5 * 0.1 / (32 * pilots)) + 4.5


@pytest.mark.parametrize(("size", "pilots"), [(8, 32), (16, 8)])
def test_a_ray_is_not_reported_as_two_halves(size, pilots):
    rng = np.random.default_rng(0)
    for _ in range(20):
        arrivals, departures = rng.uniform(-8, 8, (2, 2)) + np.array([[-45, 40], [35, -50]])
        H = (line(size, arrivals) * [1, 0.7j]) @ line(size, departures).conj().T
        S = random_pilots(rng, size, pilots)
        gains = mmgamp.estimate(noisy(rng, H @ S, 0.01), S).paths["gain"]
        np.testing.assert_allclose(abs(gains[:2]), [1, 0.7], atol=0.05)


@pytest.mark.parametrize("pilots", [2, 3])
def test_departures_that_too_few_pilots_cannot_settle_are_admitted(pilots):
    rng, errors, predicted = np.random.default_rng(0), [], []
    for _ in range(15):
        H = line(16, [-30, 20]) @ rays(rng, 2, 16, 12)  # two arrivals, many departures each
        S = random_pilots(rng, 16, pilots)
        found = mmgamp.estimate(noisy(rng, H @ S, 0.01), S, noise_var=0.01)
        errors.append(error_db(found.H, H))
        predicted.append(db(found.nmse))
    assert max(errors) < 2.5
    assert np.mean(predicted) > -4


@pytest.mark.parametrize("pilots", [3, 8])
@pytest.mark.parametrize("noise_var", [0, 1e-4])
def test_an_end_without_geometry_is_not_extrapolated_with_confidence(pilots, noise_var):
    rng = np.random.default_rng(0)
    H, S = line(16, [25]) @ normal(rng, 1, 9), random_pilots(rng, 9, pilots)
    found = mmgamp.estimate(noisy(rng, H @ S, noise_var), S, noise_var=noise_var, tx_array="none")
    assert db(found.nmse) > db(1 - pilots / 9) - 3


def test_reported_deviations_match_the_scatter():
    rng, scores = np.random.default_rng(0), []
    truth = {"rx_azimuth": [20, -41], "tx_azimuth": [-5, 55], "gain": [0.8j, 0.3 - 0.2j]}
    H = (line(16, truth["rx_azimuth"]) * truth["gain"]) @ line(12, truth["tx_azimuth"]).conj().T
    S = random_pilots(rng, 12, 20)
    estimator = mmgamp.Estimator(S, 16)
    for _ in range(100):
        paths = estimator(noisy(rng, H @ S, 0.1)).paths[:2]
        scores.append([(paths[name] - true) / paths[f"{name}_std"] for name, true in truth.items()])
    np.testing.assert_allclose(np.sqrt(np.mean(np.abs(scores) ** 2, axis=0)), 1, atol=0.25)


@pytest.mark.parametrize("name", ARRAYS)
def test_the_reported_paths_rebuild_the_channel_on_any_array(name):
    rng = np.random.default_rng(1)
    rx, tx = mmgamp.Array.parse(ARRAYS[name], 16), mmgamp.Array.parse("upa:2x8", 16)
    angles, S = rng.uniform(-50, 50, (4, 3)), random_pilots(rng, 16, 32)
    H = (rx.steering(*angles[:2]) * normal(rng, 3)) @ tx.steering(*angles[2:]).conj().T
    Y = noisy(rng, H @ S, 0.01)
    found = mmgamp.estimate(Y, S, rx_array=rx, tx_array=tx)
    paths = found.paths
    arrivals = rx.steering(paths["rx_azimuth"], paths["rx_elevation"])
    departures = tx.steering(paths["tx_azimuth"], paths["tx_elevation"])
    limit = error_db(wiener(Y, S, 0.01), H) - 10
    assert error_db(found.H, H) < limit
    assert error_db((arrivals * paths["gain"]) @ departures.conj().T, H) < limit


def test_separate_users_each_get_their_own_arrival():
    rng, azimuths = np.random.default_rng(2), [-30.0, 10.0, 47.0]
    H, S = line(32, azimuths) * [1, 0.8j, -0.6], random_pilots(rng, 3, 12)
    found = mmgamp.estimate(noisy(rng, H @ S, 0.1), S, tx_array="none")
    np.testing.assert_allclose(found.paths["rx_azimuth"], azimuths, atol=0.3)
    assert np.isnan(found.paths["tx_azimuth"]).all()


@pytest.mark.parametrize("fault", ["independent", "diffuse", "random phases"])
@pytest.mark.parametrize("pilots", [16, 32, 64])
def test_a_wrong_path_model_is_safe_and_admitted(fault, pilots):
    rng = np.random.default_rng(3)
    H = {
        "independent": normal(rng, 32, 32),
        "diffuse": 0.9 * rays(rng, 32, 32, 6) + 0.4 * normal(rng, 32, 32),
        "random phases": np.exp(2j * np.pi * rng.random((32, 1))) * rays(rng, 32, 32, 6),
    }[fault]
    S = random_pilots(rng, 32, pilots)
    Y = noisy(rng, H @ S, 0.03)
    found = mmgamp.estimate(Y, S)
    assert error_db(found.H, H) < error_db(wiener(Y, S, 0.03), H) + 0.3
    assert -3 < db(found.nmse) - error_db(found.H, H) < (3 if pilots >= 32 else 5)


@pytest.mark.parametrize("end", [0, 1])
def test_a_dead_antenna_does_not_spoil_the_others(end):
    rng = np.random.default_rng(4)
    H, S = rays(rng, 32, 32, 8), random_pilots(rng, 32, 32)
    noise, faulty = 0.05 * normal(rng, 32, 32), H.copy()
    faulty.swapaxes(0, end)[5] = 0
    healthy = error_db(mmgamp.estimate(H @ S + noise, S).H, H)
    found = mmgamp.estimate(faulty @ S + noise, S).H
    assert error_db(np.delete(found, 5, end), np.delete(H, 5, end)) < healthy + 2
    assert abs(found.swapaxes(0, end)[5]).max() < 0.1


def test_noise_alone_gives_no_confident_answer():
    rng = np.random.default_rng(5)
    estimator = mmgamp.Estimator(random_pilots(rng, 16, 32), 16)
    found = [estimator(normal(rng, 16, 32)) for _ in range(30)]
    assert sum(len(result.paths) for result in found) <= 6
    assert np.median([result.nmse for result in found]) > 0.5


def test_tracking_keeps_the_accuracy_in_fewer_rounds_and_survives_a_new_channel():
    rng = np.random.default_rng(6)
    S = random_pilots(rng, 32, 32)
    source = mmgamp.ChannelSource(32, 32, subpaths=3, motion=mmgamp.Motion(0.05, 0.1))
    channels = [source[frame].H for frame in range(20)] + [rays(rng, 32, 32, 8)]
    samples = [noisy(rng, H @ S, 0.1) for H in channels]
    cold, warm = (list(map(mmgamp.Estimator(S, 32, track=t), samples)) for t in (False, True))
    losses = [
        error_db(w.H, H) - error_db(c.H, H) for c, w, H in zip(cold, warm, channels, strict=True)
    ]
    assert np.mean(losses) < 0.3
    assert losses[-1] < 0.5
    assert sum(r.iterations for r in warm[1:-1]) < sum(r.iterations for r in cold[1:-1]) / 2


@pytest.mark.parametrize(("drift_deg", "limit_db"), [(0.0, -0.3), (2.0, 0.4)])
def test_tracking_gains_on_still_paths_and_does_not_lag_behind_fast_ones(drift_deg, limit_db):
    rng = np.random.default_rng(0)
    source = mmgamp.ChannelSource(32, 32, motion=mmgamp.Motion(doppler=0.1, drift=drift_deg))
    S, excess = random_pilots(rng, 32, 48), []
    cold, tracking = (mmgamp.Estimator(S, 32, track=track) for track in (False, True))
    for frame in range(40):
        H = source[frame].H
        Y = noisy(rng, H @ S, 0.1)
        excess.append(error_db(tracking(Y).H, H) - error_db(cold(Y).H, H))
    assert np.mean(excess) < limit_db


def test_a_ray_traced_room_is_estimated_far_better_than_by_lmmse(shared_data):
    rng = np.random.default_rng(7)
    H = np.load(shared_data / "channels" / "nist_qd_lecture_60ghz_upa8x8.npz")["H"][3]
    H, S = H / np.sqrt(np.mean(abs(H) ** 2)), random_pilots(rng, 64, 64)
    Y = noisy(rng, H @ S, 0.1)
    found = mmgamp.estimate(Y, S, rx_array="upa:8x8", tx_array="upa:8x8")
    assert error_db(found.H, H) < error_db(wiener(Y, S, 0.1), H) - 13


@pytest.mark.parametrize("noise_var", [None, 0, 1e-3])
def test_one_noiseless_path_comes_back_as_one(noise_var):
    S = mmgamp.make_pilots("tight", 16, 32)
    (path,) = mmgamp.estimate(line(16, 30) @ line(16, -30).conj().T @ S, S, "auto", noise_var).paths
    assert (path["rx_azimuth"], path["tx_azimuth"], path["gain"]) == pytest.approx(
        (30, -30, 1), 1e-3
    )


def test_pilots_that_shade_half_the_space_show_in_the_prediction():
    rng = np.random.default_rng(8)
    S = line(8, np.linspace(-80, 0, 12)) / np.sqrt(8)
    channels = [rays(rng, 8, 8, 4) for _ in range(40)]
    found = [mmgamp.estimate(noisy(rng, H @ S, 0.03), S) for H in channels]
    actual = np.mean([mmgamp.true_nmse(r.H, H) for r, H in zip(found, channels, strict=True)])
    assert db(np.mean([r.nmse for r in found])) == pytest.approx(db(actual), abs=4)
