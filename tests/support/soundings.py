"""Channels and measurements for the estimator tests, made without the product's own models."""

import numpy as np


def normal(rng, *shape):
    return rng.normal(0, np.sqrt(0.5), (*shape, 2)) @ [1, 1j]


def line(size, azimuth_deg):
    return np.exp(1j * np.pi * np.arange(size)[:, None] * np.sin(np.deg2rad(azimuth_deg)))


def rays(rng, rx, tx, count):
    """A unit-power channel of rays from anywhere within 70° of broadside."""
    arrivals, departures = rng.uniform(-70, 70, (2, count))
    H = (line(rx, arrivals) * normal(rng, count)) @ line(tx, departures).conj().T
    return H / np.sqrt(np.mean(abs(H) ** 2))


def random_pilots(rng, tx, count):
    return normal(rng, tx, count) / np.sqrt(tx)


def noisy(rng, clean, noise_var):
    return clean + np.sqrt(noise_var) * normal(rng, *clean.shape)


def db(ratio):
    return 10 * np.log10(ratio)


def error_db(estimate, truth):
    return db(np.linalg.norm(estimate - truth) ** 2 / np.linalg.norm(truth) ** 2)


def wiener(Y, S, ratio):
    """Linear MMSE for a known ratio of noise variance to channel power."""
    return Y @ S.conj().T @ np.linalg.inv(S @ S.conj().T + ratio * np.eye(len(S)))
