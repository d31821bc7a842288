"""`auto`, told nothing, in noise that is not white."""

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.estimators.measurement.bands import FlatBand
from gnuradio.mmgamp.estimators.measurement.model import MeasurementModel
from gnuradio.mmgamp.estimators.noise.null_space import outside_pilots
from gnuradio.mmgamp.estimators.noise.screening import is_structured
from gnuradio.mmgamp.estimators.noise.shape import NoiseShape
from soundings import db, line, noisy, normal, random_pilots


def interferer(rng, Y, level=1.0):
    return Y + level * line(Y.shape[-2], -62) * normal(rng, *Y.shape[:-2], 1, Y.shape[-1])


def noisy_antenna(rng, Y, level=1.0):
    return Y + level * (np.arange(Y.shape[-2]) == 1)[:, None] * normal(rng, *Y.shape)


def burst(rng, Y, level=1.0):
    return Y + level * (abs(np.arange(Y.shape[-1]) - 11) < 3) * normal(rng, *Y.shape)


def phase_noise(rng, Y, level=1.0):
    return Y * np.exp(1j * np.cumsum(rng.normal(0, level * np.deg2rad(3), Y.shape[-1])))


def channel(rng, rx, tx):
    gains = np.exp(2j * np.pi * rng.random(3)) / np.sqrt(3)
    return (line(rx, [-20, 10, 45]) * gains) @ line(tx, [30, -50, 0]).conj().T


def error_db(found, H):
    return db(mmgamp.true_nmse(found.H, np.broadcast_to(H, found.H.shape), up_to_scale=True))


def aligned(found, H):
    """H at the estimate's mean phase, which no receiver can know."""
    return H * np.exp(1j * np.angle(np.sum(found.H * H.conj())))


@pytest.mark.parametrize(
    ("disturb", "key", "size"),
    [
        (interferer, "interference_db", 0),
        (noisy_antenna, "channel_noise_db", 0),
        (burst, "burst_db", 0),
        (phase_noise, "phase_step_deg", 3),
    ],
)
@pytest.mark.parametrize(("pilots", "subcarriers"), [(48, None), (24, None), (48, 4)])
def test_a_disturbance_is_undone_and_measured(disturb, key, size, pilots, subcarriers):
    rng, losses, sizes = np.random.default_rng(0), [], []
    S, layers = random_pilots(rng, 24, pilots), (subcarriers,) * bool(subcarriers)
    estimator = mmgamp.Estimator(S, 24, subcarriers=subcarriers)
    for _ in range(3):
        H = channel(rng, 24, 24)
        Y = noisy(rng, np.broadcast_to(H @ S, (*layers, 24, pilots)), 0.01)
        clean, found = estimator(Y), estimator(disturb(rng, Y))
        assert key not in clean.impairments
        losses.append(error_db(found, aligned(found, H)) - error_db(clean, H))
        sizes.append(np.max(found.impairments[key]))
    assert np.mean(losses) < 4
    assert np.mean(sizes) == pytest.approx(size, abs=1.5)


@pytest.mark.parametrize("seed", range(20))
def test_any_mixture_is_within_6_db_of_its_prediction(seed):
    rng = np.random.default_rng(seed)
    rx, tx = rng.choice([4, 8, 16, 32], 2)
    S, errors, predictions = random_pilots(rng, tx, rng.choice([64, 96])), [], []
    levels = 10 ** rng.uniform(-1, 0.5, 4) * (rng.random(4) < 0.6)
    for _ in range(3):
        H = channel(rng, rx, tx) if seed % 3 else normal(rng, rx, tx)
        Y = noisy(rng, H @ S, 0.01)
        for disturb, level in zip(
            (phase_noise, interferer, noisy_antenna, burst), levels, strict=True
        ):
            Y = disturb(rng, Y, level)
        found = mmgamp.estimate(Y, S, noise_var=0.01 if seed % 2 else None)
        errors.append(10 ** (error_db(found, aligned(found, H)) / 10))
        predictions.append(found.nmse)
    assert db(np.mean(errors)) < db(np.mean(predictions)) + 6


def test_a_noise_level_that_the_samples_contradict_is_raised():
    rng = np.random.default_rng(1)
    S = random_pilots(rng, 2, 64)
    Y = noisy(rng, normal(rng, 2, 2) @ S, 0.1)
    right, wrong = (mmgamp.estimate(Y, S, noise_var=given) for given in (0.1, 0.001))
    assert "excess_noise_db" not in right.impairments
    assert wrong.impairments["excess_noise_db"] == pytest.approx(20, abs=1)
    assert db(wrong.nmse) == pytest.approx(db(right.nmse), abs=1)


@pytest.mark.parametrize(("rx", "tx", "pilots"), [(1, 1, 8), (2, 2, 64), (8, 4, 12), (32, 16, 24)])
def test_white_noise_seldom_leaves_the_cheap_path(rx, tx, pilots):
    rng = np.random.default_rng(2)
    S, ends = random_pilots(rng, tx, pilots), (mmgamp.Array.parse("ula", n) for n in (rx, tx))
    Ys = noisy(rng, normal(rng, 2000, rx, tx) @ S, 0.1)
    residual = outside_pilots(MeasurementModel(FlatBand(S), *ends, None), Ys, NoiseShape())
    assert is_structured(residual, True, True).sum() <= 6
