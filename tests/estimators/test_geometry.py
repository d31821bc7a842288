"""Waves propagated by their distances, and arrays that are not as described."""

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.estimators.paths.curved_axis import curved_axis
from soundings import db, error_db, line, noisy, random_pilots, rays


def toward(azimuth_deg, elevation_deg=0.0):
    azimuth, elevation = np.deg2rad([azimuth_deg, elevation_deg])
    return np.array(
        [*(np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])), np.sin(elevation)]
    )


def by_distance(array, point):
    """exp(-j 2π distance) between each element and a point, given from the array's centre."""
    elements = array.positions - array.positions.mean(axis=0)
    return np.exp(-2j * np.pi * np.linalg.norm(point - elements, axis=1))


@pytest.mark.parametrize(("spec", "elevation"), [("ula", 0), ("upa:4x4", -20)])
def test_the_departure_is_where_the_wave_goes(spec, elevation):
    rng, array = np.random.default_rng(0), mmgamp.Array.parse(spec, 16)
    H = np.outer(
        by_distance(array, 1e6 * toward(-15)), by_distance(array, 1e6 * toward(35, elevation))
    )
    S = random_pilots(rng, 16, 32)
    (path,) = mmgamp.estimate(noisy(rng, H @ S, 0.01), S, rx_array=array, tx_array=array).paths
    angles = [
        path[f"{name}"] for name in ("rx_azimuth", "departure_azimuth", "departure_elevation")
    ]
    assert angles == pytest.approx([-15, 35, elevation], abs=0.1)
    assert path["tx_azimuth"] == pytest.approx(-35, abs=0.1)
    assert np.isnan([path["rx_range"], path["tx_range"]]).all()


@pytest.mark.parametrize(("rx_range", "tx_range"), [(40, 90), (1e6, 60), (900, 1e6)])
def test_spherical_waves_give_their_ranges(rx_range, tx_range):
    rng, array = np.random.default_rng(1), mmgamp.Array.parse("ula", 32)
    H = np.outer(
        by_distance(array, rx_range * toward(20)), by_distance(array, tx_range * toward(-30))
    )
    S = random_pilots(rng, 32, 48)
    found = mmgamp.estimate(noisy(rng, H @ S, 0.01), S)
    (path,) = found.paths
    assert error_db(found.H, H) < -42
    assert (path["rx_azimuth"], path["departure_azimuth"]) == pytest.approx((20, -30), abs=0.05)
    for name, true in (("rx_range", rx_range), ("tx_range", tx_range)):
        if true < 1e6:
            assert abs(path[name] - true) < 4 * path[f"{name}_std"] < 0.25 * true
        else:
            assert not path[name] < 5000


@pytest.mark.parametrize("spec", ["ula", "upa:4x6"])
def test_the_curved_responses_derivatives_are_their_slopes(spec):
    axis = curved_axis(mmgamp.Array.parse(spec, 24), -1)
    theta = np.random.default_rng(2).uniform(-0.5, 0.5, (3, axis.width))
    for n, step in enumerate(1e-6 * np.eye(axis.width)):
        slope = (axis.responses(theta + step)[0] - axis.responses(theta - step)[0]) / 2e-6
        np.testing.assert_allclose(axis.responses(theta)[1 + n], slope, atol=1e-6)


@pytest.mark.parametrize("end", ["rx", "tx"])
def test_coupling_between_neighbours_is_learned(end):
    rng = np.random.default_rng(3)
    H, S = rays(rng, 24, 24, 6), random_pilots(rng, 24, 48)
    mixing = np.eye(24) + 0.1 * np.exp(2j) * (np.eye(24, k=1) + np.eye(24, k=-1))
    H = mixing @ H if end == "rx" else H @ mixing
    found = mmgamp.estimate(noisy(rng, H @ S, 0.003), S)
    assert [key for key in found.impairments if "coupling" in key] == [f"{end}_coupling_db"]
    assert found.impairments[f"{end}_coupling_db"] == pytest.approx(-20, abs=1)
    assert error_db(found.H, H) < db(13 * 0.003 / (24 * 48)) + 3  # its 13 degrees of freedom


@pytest.mark.parametrize(("rx", "tx"), [(4, 1), (4, 4), (8, 2), (16, 16)])
def test_an_uncalibrated_array_admits_that_its_angles_mean_little(rx, tx, caplog):
    rng = np.random.default_rng(4)
    S = random_pilots(rng, tx, 32)
    for calibrated in (True, False):
        estimator, paths = mmgamp.Estimator(S, rx), []
        for _ in range(6):
            phases = np.exp(2j * np.pi * rng.random((rx, 1)) * (not calibrated))
            H = phases * line(rx, 20) @ line(tx, -10).conj().T
            paths.append(estimator(noisy(rng, H @ S, 0.01)).paths[0])
        paths = np.array(paths)
        assert np.median(abs(paths["rx_azimuth"] - 20) / paths["rx_azimuth_std"]) < 2
        assert (np.median(paths["rx_azimuth_std"]) < 0.3) == calibrated
        assert caplog.text.count("calibrate the array") == (not calibrated)


def test_more_echoes_than_a_sound_array_resolves_are_not_blamed_on_it(caplog):
    rng = np.random.default_rng(6)
    S = random_pilots(rng, 4, 32)
    for _ in range(6):
        mmgamp.Estimator(S, 8)(noisy(rng, rays(rng, 8, 4, 30) @ S, 0.01))
    assert "receive array" not in caplog.text


@pytest.mark.parametrize("view", ["rx", "departure"])
def test_a_wide_band_does_not_hide_a_missing_calibration(view):
    rng = np.random.default_rng(5)
    delays = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(32), [1.0, 2.6, 4.3])) * [1, 0.5, 0.3]
    H = np.einsum("rp,fp,tp->frt", line(8, [20, -30, 50]), delays, line(8, [0, 40, -25]).conj())
    phases, S = np.exp(2j * np.pi * rng.random(8)), random_pilots(rng, 8, 16)
    wrong = H * (phases[:, None] if view == "rx" else phases)
    sound, unsound = (
        mmgamp.estimate(noisy(rng, channel @ S, 0.01), S, subcarriers=32).paths[0]
        for channel in (H, wrong)
    )
    assert sound[f"{view}_azimuth_std"] < 0.1
    assert unsound[f"{view}_azimuth_std"] > 15
