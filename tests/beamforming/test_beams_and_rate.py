import numpy as np
import pytest
from gnuradio.mmgamp.beamforming.beams import ALLOCATIONS, svd_beams, water_fill
from gnuradio.mmgamp.beamforming.estimate_error import WHITE_SHARE
from gnuradio.mmgamp.beamforming.rate import (
    perfect_rate,
    predicted_rate,
    rate_bound,
    stream_sinr,
    true_nmse,
)
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.experiments.setting import Setting
from gnuradio.mmgamp.experiments.study import run_study
from gnuradio.mmgamp.simulation.channels import ChannelSource
from gnuradio.mmgamp.simulation.rays import complex_gaussian
from scipy.optimize import brentq


@pytest.mark.parametrize("seed", range(10))
def test_water_filling_agrees_with_a_root_finder(seed):
    rng = np.random.default_rng(seed)
    gains, noise = 10 ** rng.uniform(-3, 3, rng.integers(1, 20)), 10 ** rng.uniform(-2, 2)
    expected = brentq(lambda level: np.maximum(level - noise / gains, 0).sum() - 1, 0, 1e6)
    powers, level = water_fill(gains, noise)
    assert level == pytest.approx(expected)
    np.testing.assert_allclose(powers, np.maximum(expected - noise / gains, 0), atol=1e-8)


def test_the_perfect_rate_is_the_log_determinant():
    H = ChannelSource(6, 4)[0].H
    beams = svd_beams(H, 0.1)
    sent = H @ beams.precoder * np.sqrt(beams.powers)
    expected = np.log2(np.linalg.det(np.eye(6) + sent @ sent.conj().T / 0.1).real)
    assert perfect_rate(H, 0.1) == pytest.approx(expected)
    assert rate_bound(H, beams, 0.1) == pytest.approx(expected)
    assert predicted_rate(H, beams, 0.1, 0) == pytest.approx(expected)


def test_the_sinr_is_what_symbols_get():
    rng = np.random.default_rng(0)
    H = complex_gaussian(rng, 5, 4)
    beams = svd_beams(H + 0.3 * complex_gaussian(rng, 5, 4), 0.1, allocation="equal", streams=3)
    symbols = complex_gaussian(rng, 3, 50_000)
    received = H @ (beams.precoder * np.sqrt(beams.powers)) @ symbols
    combined = beams.combiner.conj().T @ (received + 0.1**0.5 * complex_gaussian(rng, 5, 50_000))
    wanted = np.mean(combined * symbols.conj(), axis=1, keepdims=True) * symbols
    measured = np.var(wanted, axis=1) / np.var(combined - wanted, axis=1)
    np.testing.assert_allclose(stream_sinr(H, beams, 0.1), measured, rtol=0.05)


def test_subcarriers_are_served_one_by_one():
    H = ChannelSource(4, 6, subcarriers=8)[0].H
    rough = H + 0.1 * complex_gaussian(np.random.default_rng(0), *H.shape)
    each = [rate_bound(h, svd_beams(r, 0.1), 0.1) for h, r in zip(H, rough, strict=True)]
    assert rate_bound(H, svd_beams(rough, 0.1), 0.1) == pytest.approx(np.mean(each))
    assert perfect_rate(H, 0.1) == pytest.approx(np.mean([perfect_rate(h, 0.1) for h in H]))


def test_streams_that_are_only_error_stay_closed():
    rng = np.random.default_rng(0)
    H = complex_gaussian(rng, 32, 3) @ complex_gaussian(rng, 3, 32) / np.sqrt(3)
    rough = H + 0.1**0.5 * complex_gaussian(rng, 32, 32)
    aware, plain = (
        svd_beams(rough, 0.01, 0.1, allocation=name, method="ls") for name in ALLOCATIONS[:2]
    )
    assert plain.streams > 20
    assert aware.powers[:3].sum() > 0.8 and aware.streams < 6
    assert rate_bound(H, aware, 0.01) > 1.1 * rate_bound(H, plain, 0.01)


@pytest.mark.parametrize("seed", range(40))
def test_any_estimate_gives_unit_power_and_a_rate_that_ignores_its_level(seed):
    rng = np.random.default_rng(seed)
    shape = [*rng.integers(1, 4, seed % 2), *rng.integers(1, 9, 2)]
    H = complex_gaussian(rng, *shape) * (rng.random(shape[-1]) < 0.7)
    noise_var, nmse = rng.choice([0, 1e-9, 0.1, 1e9]), rng.choice([0, 1e-6, 0.1, 1, 50])
    method, rates = rng.choice(list(WHITE_SHARE)), []
    for level in (1, 1e-6):
        known = level * H, level**2 * noise_var, nmse
        beams = svd_beams(*known, method=method)
        np.testing.assert_allclose(beams.powers.sum(axis=-1), 1)
        assert (beams.powers >= 0).all() and not beams.powers[..., beams.streams :].any()
        rates.append(predicted_rate(known[0], beams, *known[1:], method))
    assert 0 <= rates[0] < np.inf
    assert rates[1] == pytest.approx(rates[0], rel=1e-2, abs=1e-6)


@pytest.mark.parametrize("snr_db", [0, 10, 30])
def test_rates_are_predicted_from_the_estimate_alone(snr_db):
    plan = [(Setting(snr_db=snr_db), list(WHITE_SHARE))]
    for point in run_study(plan, trials=6, workers=1):
        tolerance = 0.1 if point.method == "auto" else 0.15
        assert point.predicted_rate.value == pytest.approx(point.rate.value, rel=tolerance)
        assert point.rate.value > 0.995 * point.plain_rate.value
        if point.method == "auto" and snr_db >= 10:
            assert point.rate.value > 0.93 * point.perfect_rate.value


def test_nmse_up_to_a_scale_forgives_level_but_not_phase():
    H = complex_gaussian(np.random.default_rng(0), 3, 3)
    assert true_nmse(3 * H, H) == pytest.approx(4)
    assert true_nmse(3 * H, H, up_to_scale=True) == pytest.approx(0)
    assert true_nmse(1j * H, H, up_to_scale=True) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: svd_beams(np.ones(4), 0.1), "shape"),
        (lambda: svd_beams([[np.nan]], 0.1), "NaN"),
        (lambda: svd_beams(np.eye(2), 0.1, -20), "not dB"),
        (lambda: svd_beams(np.eye(2), 0.1, allocation="best"), "error_aware"),
        (lambda: rate_bound(np.eye(3), svd_beams(np.eye(2), 0.1), 0.1), "same link"),
        (lambda: true_nmse(np.eye(2), np.zeros((2, 2))), "all zero"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(MmgampError, match=message):
        call()
