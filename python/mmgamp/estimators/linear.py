"""Least squares and linear MMSE: the estimators that assume no structure."""

from __future__ import annotations

import numpy as np

from .measurement.model import NOISE_FLOOR, MeasurementModel, Observation
from .measurement.operators import energy
from .result import Solution

# Ratios of noise to received signal power on which the evidence is searched, 1 dB apart.
_RATIOS = 10 ** (np.arange(-110, 41) / 10)
_FINE_STEPS = 10 ** (np.arange(-10, 11) / 100)


def _evidence(
    measurement: MeasurementModel, observation: Observation, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minus the log likelihood of each ratio for independent entries, and its noise variance.

    Each measurement is then CN(0, variance·gain + noise).
    """
    classes, gains, counts = measurement.gain_classes
    sums = np.bincount(classes, (observation.Z.real**2 + observation.Z.imag**2).ravel())
    shape = 1 + gains / ratios[:, None]
    total, size = (
        (1 / shape).dot(sums) + observation.null_energy,
        observation.Z.size + observation.null_count,
    )
    noise = (
        total / size
        if observation.noise_var is None
        else np.full(len(ratios), observation.noise_var)
    )
    return np.log(shape).dot(counts) + size * np.log(noise) + total / noise, noise


def white_fit(measurement: MeasurementModel, observation: Observation) -> tuple[float, float]:
    """The likeliest (variance of an entry of X, noise variance) for independent entries.

    Where the two cannot be told apart, the quietest beams stand for the noise.
    """
    if not noise_is_identifiable(measurement, observation):
        noise = _quiet_beam_variance(measurement, observation)
        return max(
            energy(observation.Z) / observation.Z.size - noise, noise / 100
        ) / measurement.mean_gain, noise
    if (
        observation.noise_var is not None and not measurement.gains_differ
    ):  # then it has a closed form
        signal = energy(observation.Z) / observation.Z.size - observation.noise_var
        return max(
            signal, observation.noise_var / _RATIOS[-1]
        ) / measurement.mean_gain, observation.noise_var
    ratios = _RATIOS[_evidence(measurement, observation, _RATIOS)[0].argmin()] * _FINE_STEPS
    cost, noises = _evidence(measurement, observation, ratios)
    ratio, noise = float(ratios[cost.argmin()]), float(noises[cost.argmin()])
    return noise / (ratio * measurement.mean_gain), max(noise, NOISE_FLOOR)


def highest_plausible_noise(measurement: MeasurementModel, observation: Observation) -> float:
    """The most noise that independent entries leave room for, up to six times the signal."""
    cost, noises = _evidence(measurement, observation, _RATIOS)
    plausible = (cost < cost.min() + 3) & (_RATIOS < 6.5)
    return float(noises[plausible].max(initial=0))


def unseen_noise_error(
    measurement: MeasurementModel, observation: Observation, solution: Solution
) -> float:
    """The error that noise too weak to notice would cause in a fit that follows every sample."""
    if (
        observation.noise_var is not None
        or observation.null_count
        or solution.dof < 0.9 * observation.Z.size
    ):
        return 0.0
    amplification = measurement.whitener.astype(float) ** 2
    variance = energy(solution.outputs) / measurement.exposure.size
    return float(variance * amplification.sum() / np.linalg.norm(amplification))


def noise_is_identifiable(measurement: MeasurementModel, observation: Observation) -> bool:
    """Whether noise can be told from a channel of independent entries."""
    known = observation.noise_var is not None or observation.null_count > 0
    return known or measurement.gains_differ


def _quiet_beam_variance(measurement: MeasurementModel, observation: Observation) -> float:
    """The noise variance that the weakest quarter of the beams implies."""
    beams = measurement.adjoint(observation.Z * measurement.whitener)
    rows = np.mean(abs(observation.Z) ** 2, axis=1)
    share = observation.Z.size / beams.size
    weakest = np.quantile(abs(beams) ** 2, 0.25) / (-np.log(0.75) * share)
    return float(max(min(weakest, np.median(rows), rows.mean() / 2), NOISE_FLOOR))


def lmmse(measurement: MeasurementModel, observation: Observation) -> Solution:
    """X̂ = v A^H (v A A^H + noise·I)^-1 Z, with v and the noise from `white_fit`."""
    variance, noise = white_fit(measurement, observation)
    weights = variance / (variance * measurement.gains + noise)
    dof = float(np.vdot(weights, measurement.gains))
    X = measurement.adjoint(observation.Z * weights)
    missed = X.size - weights.size + noise / variance * weights.sum()
    error, fitted = (
        float(measurement.band.comb * variance * missed),
        observation.Z * (weights * measurement.gains),
    )
    return Solution(measurement.outputs(X), noise, error, dof, fitted=fitted)


def least_squares(measurement: MeasurementModel, observation: Observation) -> Solution:
    """The solution of least norm; directions that no pilot lit stay zero and count as error."""
    variance, noise = white_fit(measurement, observation)
    lit = measurement.whitener > 0
    weights = np.divide(1, measurement.gains, out=np.zeros(lit.shape), where=lit)
    X = measurement.adjoint(observation.Z * weights)
    error = measurement.band.comb * float(noise * weights.sum() + variance * (X.size - lit.sum()))
    power = measurement.band.comb * variance * X.size
    return Solution(measurement.outputs(X), noise, error, float(lit.sum()), power=power)
