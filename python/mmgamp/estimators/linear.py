"""Least squares and linear MMSE: the estimators that assume no structure."""

from __future__ import annotations

import numpy as np

from .measurement.model import NOISE_FLOOR, Observation, Sensing
from .measurement.operators import energy
from .result import Solution

# Ratios of noise to received signal power on which the evidence is searched, 1 dB apart.
_RATIOS = 10 ** (np.arange(-110, 41) / 10)
_FINE_STEPS = 10 ** (np.arange(-10, 11) / 100)


def _evidence(
    sensing: Sensing, seen: Observation, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minus the log likelihood of each ratio for independent entries, and its noise variance.

    Each measurement is then CN(0, variance·gain + noise).
    """
    classes, gains, counts = sensing.gain_classes
    sums = np.bincount(classes, (seen.Z.real**2 + seen.Z.imag**2).ravel())
    shape = 1 + gains / ratios[:, None]
    total, size = (1 / shape).dot(sums) + seen.spare_energy, seen.Z.size + seen.spare_count
    noise = total / size if seen.noise_var is None else np.full(len(ratios), seen.noise_var)
    return np.log(shape).dot(counts) + size * np.log(noise) + total / noise, noise


def white_fit(sensing: Sensing, seen: Observation) -> tuple[float, float]:
    """The likeliest (variance of an entry of X, noise variance) for independent entries.

    Where the two cannot be told apart, the quietest beams stand for the noise.
    """
    if not noise_shows(sensing, seen):
        noise = _quiet_level(sensing, seen)
        return max(energy(seen.Z) / seen.Z.size - noise, noise / 100) / sensing.mean_gain, noise
    if seen.noise_var is not None and not sensing.gains_differ:  # then it has a closed form
        signal = energy(seen.Z) / seen.Z.size - seen.noise_var
        return max(signal, seen.noise_var / _RATIOS[-1]) / sensing.mean_gain, seen.noise_var
    ratios = _RATIOS[_evidence(sensing, seen, _RATIOS)[0].argmin()] * _FINE_STEPS
    cost, noises = _evidence(sensing, seen, ratios)
    ratio, noise = float(ratios[cost.argmin()]), float(noises[cost.argmin()])
    return noise / (ratio * sensing.mean_gain), max(noise, NOISE_FLOOR)


def highest_plausible_noise(sensing: Sensing, seen: Observation) -> float:
    """The most noise that independent entries leave room for, up to six times the signal."""
    cost, noises = _evidence(sensing, seen, _RATIOS)
    plausible = (cost < cost.min() + 3) & (_RATIOS < 6.5)
    return float(noises[plausible].max(initial=0))


def unseen_noise_error(sensing: Sensing, seen: Observation, solution: Solution) -> float:
    """The error that noise too weak to notice would cause in a fit that follows every sample."""
    if seen.noise_var is not None or seen.spare_count or solution.freedom < 0.9 * seen.Z.size:
        return 0.0
    amplification = sensing.whitener.astype(float) ** 2
    variance = energy(solution.outputs) / sensing.exposure.size
    return float(variance * amplification.sum() / np.linalg.norm(amplification))


def noise_shows(sensing: Sensing, seen: Observation) -> bool:
    """Whether noise can be told from a channel of independent entries."""
    known = seen.noise_var is not None or seen.spare_count > 0
    return known or sensing.gains_differ


def _quiet_level(sensing: Sensing, seen: Observation) -> float:
    """The noise variance that the weakest quarter of the beams implies."""
    beams = sensing.adjoint(seen.Z * sensing.whitener)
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
    lit = sensing.whitener > 0
    weights = np.divide(1, sensing.gains, out=np.zeros(lit.shape), where=lit)
    X = sensing.adjoint(seen.Z * weights)
    error = sensing.band.comb * float(noise * weights.sum() + variance * (X.size - lit.sum()))
    power = sensing.band.comb * variance * X.size
    return Solution(sensing.outputs(X), noise, error, float(lit.sum()), power=power)
