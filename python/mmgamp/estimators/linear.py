"""Least squares and linear MMSE: the estimators that assume no structure."""

from __future__ import annotations

import numpy as np

from .result import Solution
from .sensing import NOISE_FLOOR, Observation, Sensing

# Ratios of noise to received signal power on which the evidence is searched, 1 dB apart.
_RATIOS = 10 ** (np.arange(-110, 41) / 10)
_FINE_STEPS = 10 ** (np.arange(-10, 11) / 100)


def white_fit(sensing: Sensing, seen: Observation) -> tuple[float, float]:
    """The most likely (variance of an entry of X, noise variance) for independent entries.

    Each measurement is then CN(0, variance·gain + noise). With equal gains and nothing spare the
    two cannot be told apart; the quietest beams then stand for the noise.
    """
    power = seen.Z.real**2 + seen.Z.imag**2
    if not noise_shows(sensing, seen):
        noise = quiet_level(sensing, seen)
        return max(power.mean() - noise, noise / 100) / sensing.gains.mean(), noise
    classes, gains, counts = sensing.gain_classes
    sums = np.bincount(classes, power.ravel())
    unit = sensing.gains.mean()

    def best(ratios: np.ndarray) -> tuple[float, float]:
        shape = 1 + gains / (unit * ratios[:, None])
        total, size = (1 / shape) @ sums + seen.spare_energy, power.size + seen.spare_count
        noise = total / size if seen.noise_var is None else np.full(len(ratios), seen.noise_var)
        at = np.argmin(np.log(shape) @ counts + size * np.log(noise) + total / noise)
        return float(ratios[at]), float(noise[at])

    ratio, noise = best(best(_RATIOS)[0] * _FINE_STEPS)
    return noise / (ratio * unit), max(noise, NOISE_FLOOR)


def noise_shows(sensing: Sensing, seen: Observation) -> bool:
    """Whether noise can be told from a channel of independent entries."""
    known = seen.noise_var is not None or seen.spare_count > 0
    return known or sensing.gains.max() > 1.5 * sensing.gains.min()


def quiet_level(sensing: Sensing, seen: Observation) -> float:
    """The noise variance that the weakest quarter of the beams implies."""
    beams = sensing.adjoint(seen.Z / np.sqrt(sensing.gains))
    rows = np.mean(abs(seen.Z) ** 2, axis=1)
    share = seen.Z.size / beams.size
    weakest = np.quantile(abs(beams) ** 2, 0.25) / (-np.log(0.75) * share)
    return float(max(min(weakest, np.median(rows), rows.mean() / 2), NOISE_FLOOR))


def lmmse(sensing: Sensing, seen: Observation) -> Solution:
    """X̂ = v A^H (v A A^H + noise·I)^-1 Z, with v and the noise from `white_fit`."""
    variance, noise = white_fit(sensing, seen)
    weights = variance / (variance * sensing.gains + noise)
    freedom = float(np.vdot(weights, sensing.gains))
    X = sensing.adjoint(seen.Z * weights)
    missed = X.size - weights.size + noise / variance * weights.sum()
    error, fitted = float(sensing.band.comb * variance * missed), seen.Z * (weights * sensing.gains)
    return Solution(sensing.outputs(X), noise, error, freedom, fitted=fitted)


def least_squares(sensing: Sensing, seen: Observation) -> Solution:
    """The solution of least norm; directions that no pilot lit stay zero and count as error."""
    variance, noise = white_fit(sensing, seen)
    lit = sensing.gains > 1e-12 * sensing.gains.max()
    weights = np.divide(1, sensing.gains, out=np.zeros(lit.shape), where=lit)
    X = sensing.adjoint(seen.Z * weights)
    error = sensing.band.comb * float(noise * weights.sum() + variance * (X.size - lit.sum()))
    power = sensing.band.comb * variance * X.size
    return Solution(sensing.outputs(X), noise, error, float(lit.sum()), power=power)
