import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.estimators.estimator import METHODS
from gnuradio.mmgamp.model.quantiser import Quantiser, best_step
from soundings import db, error_db, line, noisy, normal, random_pilots, rays

ARRIVALS, DEPARTURES, DELAYS = [25.0, -12.0, 50.0], [-40.0, 8.0, 31.0], np.array([2.3, 4.6, 3.1])
GAINS = np.array([0.8, 0.5j, -0.3])


def layered(weights):
    """(layers, 12, 8) from each path's weight (layers, paths) on each layer."""
    return np.einsum(
        "rp,lp,tp->lrt", line(12, ARRIVALS), weights * GAINS, line(8, DEPARTURES).conj()
    )


def convolved(taps, S):
    count = S.shape[1]
    return sum(tap @ np.pad(S, ((0, 0), (n, 0)))[:, :count] for n, tap in enumerate(taps))


def assert_paths_found(paths):
    np.testing.assert_allclose(paths["delay"][:3], DELAYS, atol=0.05)
    np.testing.assert_allclose(paths["rx_azimuth"][:3], ARRIVALS, atol=1)
    np.testing.assert_allclose(paths["tx_azimuth"][:3], DEPARTURES, atol=1)
    np.testing.assert_allclose(paths["gain"][:3], GAINS, atol=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_any_taps_are_recovered_whatever_was_sent_before(method):
    rng = np.random.default_rng(0)
    taps, S = normal(rng, 4, 3, 2), random_pilots(rng, 2, 60)
    found = mmgamp.estimate(noisy(rng, convolved(taps, S)[:, 10:], 1e-6), S[:, 10:], method, taps=4)
    assert error_db(found.taps, taps) < -60
    np.testing.assert_allclose(found.H, found.taps.sum(axis=0))


def test_delays_between_taps_are_found_with_fewer_samples_than_unknowns():
    rng, errors = np.random.default_rng(1), []
    for _ in range(5):
        taps, S = layered(np.sinc(np.arange(8)[:, None] - DELAYS)), random_pilots(rng, 8, 48)
        found = mmgamp.estimate(noisy(rng, convolved(taps, S), 0.01), S, taps=8)
        assert_paths_found(found.paths)
        errors.append(error_db(found.taps, taps))
    assert np.mean(errors) < -35


@pytest.mark.parametrize(
    "pilots",
    [
        np.arange(32),
        np.arange(1, 32, 4),
        np.r_[-13:0, 1:14],
        np.array([3, 30, 7, 12, 20, 21, 9, 17]),
    ],
    ids=["all", "comb", "guard bands", "scattered"],
)
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("beams", [None, 8])
def test_ofdm_pilots_on_any_subset_give_every_subcarrier(pilots, shared, beams):
    rng = np.random.default_rng(2)
    H = layered(np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(32), DELAYS)))
    S = normal(rng, 8, 8) if shared else normal(rng, len(pilots), 8, 8)
    W = beams and 1j ** rng.integers(4, size=(12, beams)) / np.sqrt(12)
    clean = H[pilots] @ S if beams is None else W.conj().T @ H[pilots] @ S
    found = mmgamp.estimate(
        noisy(rng, clean, 0.05), S, combiner=W, subcarriers=32, pilot_subcarriers=pilots
    )
    assert_paths_found(found.paths)
    assert error_db(found.H, H) < -32
    assert -4 < db(found.nmse) - error_db(found.H, H) < 7  # one draw of few parameters scatters


def test_least_squares_on_a_comb_interpolates_whole_delays():
    rng, pilots = np.random.default_rng(3), np.arange(2, 32, 4)
    H, S = np.fft.fft(normal(rng, 5, 3, 2), 32, axis=0), normal(rng, 8, 2, 3)
    found = mmgamp.estimate(H[pilots] @ S, S, "ls", subcarriers=32, pilot_subcarriers=pilots)
    np.testing.assert_allclose(found.H, H, atol=1e-9)


def test_a_quarter_of_a_beam_sweep_finds_a_sparse_channel():
    rng = np.random.default_rng(4)
    H = rays(rng, 32, 32, 5)
    W, S = 1j ** rng.integers(4, size=(2, 32, 16)) / np.sqrt(32)
    Y = noisy(rng, W.conj().T @ H @ S, 0.01)
    assert error_db(mmgamp.estimate(Y, S, combiner=W).H, H) < -30


@pytest.mark.parametrize("method", ["auto", "laplace", "gm"])
def test_the_quantised_likelihood_beats_ignoring_the_converter(method):
    rng = np.random.default_rng(5)
    H, S = rays(rng, 32, 32, 4), random_pilots(rng, 32, 128)
    step = best_step(2, 0.4)  # overdriven, as with a slow gain control
    Y = Quantiser(2, step)(noisy(rng, H @ S, 0.01))
    found = mmgamp.estimate(Y, S, method, adc_bits=2, adc_step=step)
    assert found.scale_known
    assert error_db(found.H, H) < error_db(mmgamp.estimate(Y, S, method).H, H) - 4


def test_one_bit_gives_the_shape_and_needs_the_noise_for_the_level():
    rng = np.random.default_rng(6)
    H, S = 7 * rays(rng, 32, 32, 4), random_pilots(rng, 32, 128)
    Y = Quantiser(1, 2.0)(noisy(rng, H @ S, 4.9))
    blind, told = (mmgamp.estimate(Y, S, "auto", noise, adc_bits=1) for noise in (None, 4.9))
    assert (blind.scale_known, told.scale_known) == (False, True)
    assert error_db(blind.H * np.linalg.norm(H) / np.linalg.norm(blind.H), H) < -25
    assert error_db(told.H, H) < -20


@pytest.mark.parametrize("seed", range(24))
def test_any_front_end_in_any_noise_gives_a_finite_answer(seed):
    rng = np.random.default_rng(seed)
    rx, tx, count = (
        rng.choice([1, 2, 3, 4, 9]),
        rng.choice([1, 2, 4, 9]),
        rng.choice([2, 5, 12, 40]),
    )
    used = rng.permutation(16)[: rng.choice([1, 2, 9, 16])]
    options = [{}, {"taps": 2}, {"subcarriers": 16, "pilot_subcarriers": used}][seed % 3]
    options |= {f"{end}_array": rng.choice(["ula", "none", "uca"]) for end in ("rx", "tx")}
    W = normal(rng, rx, rng.integers(1, rx + 2)) if rng.random() < 0.3 else None
    S, layers = random_pilots(rng, tx, count), (len(used),) * (seed % 3 == 2)
    H = rays(rng, rx, tx, 2)
    Y = np.broadcast_to(
        (H if W is None else W.conj().T @ H) @ S, (*layers, rx if W is None else W.shape[1], count)
    )
    Y = noisy(rng, Y, rng.choice([0, 1e-3, 1])) * np.exp(
        1j * rng.choice([0, 0.3]) * rng.normal(size=count)
    )
    Y[..., 0, :] += rng.choice([0, 30]) * normal(rng, *layers, count)
    Y[..., -1] *= rng.choice([0 if count > 2 else 1, 1, 100])
    found = mmgamp.estimate(Y, S, "auto", rng.choice([None, 1e-3]), combiner=W, **options)
    assert np.isfinite(found.H).all()
    assert 0 < found.nmse < np.inf
    assert all(np.isfinite(size).all() for size in found.impairments.values())
