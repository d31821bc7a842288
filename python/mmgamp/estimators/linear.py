"""Least squares and linear MMSE: the estimators that assume no structure.

They have closed forms, so they solve a whole batch of frames in a few array operations.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .measurement.model import NOISE_FLOOR, Batch, MeasurementModel, Observation
from .measurement.operators import energies, power_of
from .result import Solution

# Ratios of noise to received signal power on which the evidence is searched, 1 dB apart.
_RATIOS = 10 ** (np.arange(-110, 41) / 10)
_FINE_STEPS = 10 ** (np.arange(-10, 11) / 100)
_PLAUSIBLE = 3.0  # nats below the best likelihood: a confidence interval of 98.6%
_WEAKEST_SIGNAL = 6.5  # noise over signal (-8 dB): beyond it LMMSE gains under 0.6 dB over zero


class LinearFits(NamedTuple):
    """The fields of `Solution`, each with a first axis of frames."""

    outputs: np.ndarray
    noise_var: np.ndarray
    error: np.ndarray
    dof: np.ndarray
    fitted: np.ndarray
    power: np.ndarray | None = None

    def solutions(self, gains: np.ndarray, further: list[Any] | None = None) -> list[Any]:
        """A Solution for each frame, for a channel and noise `gains` times as large in amplitude.

        `further` holds each frame's other fields by name, or None for a frame that gets none.
        """
        outputs, fitted = (
            self.outputs * gains[:, None, None, None],
            self.fitted * gains[:, None, None],
        )
        noise, error = (self.noise_var * gains**2).tolist(), (self.error * gains**2).tolist()
        power = [None] * len(gains) if self.power is None else (self.power * gains**2).tolist()
        dof = self.dof.tolist()
        return [
            None
            if rest is None
            else Solution(
                outputs[n], noise[n], error[n], dof[n], 0, True, fitted[n], power[n], **rest
            )
            for n, rest in enumerate(further or [{}] * len(gains))
        ]


def _evidence(
    measurement: MeasurementModel, batch: Batch, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minus the log likelihood of independent entries, and the noise variance that goes with it.

    Each measurement is then CN(0, noise·(1 + gain / ratio)). `ratios` is (1 or frames, trials),
    and both results are (frames, trials).
    """
    classes, gains, counts = measurement.gain_classes
    bins = classes + len(gains) * np.arange(len(batch.Z))[:, None]
    sums = np.bincount(bins.ravel(), power_of(batch.Z).ravel()).reshape(len(bins), -1, 1)
    shape, size = 1 + gains / ratios[..., None], len(classes) + batch.null_count
    total = ((1 / shape) @ sums)[..., 0] + batch.null_energy[:, None]
    noise = total / size if batch.noise_var is None else batch.noise_var[:, None] + 0 * total
    return np.log(shape) @ counts + size * np.log(noise) + total / noise, noise


def white_fits(measurement: MeasurementModel, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's likeliest (variance of an entry of X, noise variance) for independent entries.

    Where the two cannot be told apart, the quietest beams stand for the noise.
    """
    if measurement.gains_differ:
        coarse = _RATIOS[_evidence(measurement, batch, _RATIOS[None])[0].argmin(axis=1)]
        ratios = coarse[:, None] * _FINE_STEPS
        cost, noises = _evidence(measurement, batch, ratios)
        best = np.arange(len(cost)), cost.argmin(axis=1)
        noise = noises[best]
        return noise / (ratios[best] * measurement.mean_gain), np.maximum(noise, NOISE_FLOOR)
    size, least = batch.Z[0].size, 1 / _RATIOS[-1]
    power = energies(batch.Z) / size
    if batch.noise_var is not None:
        noise = batch.noise_var
    elif batch.null_count:
        pooled = (batch.null_energy + power * size) / (batch.null_count + size)
        noise = np.minimum(batch.null_energy / batch.null_count, pooled)
    else:
        noise, least = np.array([_quiet_beam_variance(measurement, Z) for Z in batch.Z]), 0.01
    return np.maximum(power - noise, least * noise) / measurement.mean_gain, noise


def white_fit(measurement: MeasurementModel, observation: Observation) -> tuple[float, float]:
    variance, noise = white_fits(measurement, Batch.of(observation))
    return float(variance[0]), float(noise[0])


def highest_plausible_noise(measurement: MeasurementModel, observation: Observation) -> float:
    """The most noise that independent entries leave room for."""
    cost, noises = _evidence(measurement, Batch.of(observation), _RATIOS[None])
    plausible = (cost < cost.min() + _PLAUSIBLE) & (_RATIOS < _WEAKEST_SIGNAL)
    return float(noises[plausible].max(initial=0))


def diffuse_error(measurement: MeasurementModel, solution: Solution) -> float:
    """The error to expect if what the fit leaves is as likely diffuse scattering as noise."""
    unfitted = max(1 - solution.dof / measurement.gains.size, 0)
    variance = unfitted * solution.noise_var / measurement.mean_gain
    return variance * measurement.unknowns * measurement.band.comb / 2


def unseen_noise_error(
    measurement: MeasurementModel, observation: Observation, solution: Solution
) -> float:
    """The least error to admit where the noise is neither given nor measured apart.

    Orthogonal pilots hide diffuse scattering in it. And a fit that follows every sample holds any
    noise that is too weak to notice.
    """
    if observation.noise_var is not None or observation.null_count:
        return 0.0
    error = solution.error + (
        0 if measurement.gains_differ else diffuse_error(measurement, solution)
    )
    if solution.dof < 0.9 * observation.Z.size:
        return error
    amplification = measurement.whitener.astype(float) ** 2
    variance = measurement.band.energy(solution.outputs) / measurement.unknowns
    return max(error, float(variance * amplification.sum() / np.linalg.norm(amplification)))


def noise_is_identifiable(measurement: MeasurementModel, observed: Observation | Batch) -> bool:
    """Whether noise can be told from a channel of independent entries."""
    return observed.noise_var is not None or observed.null_count > 0 or measurement.gains_differ


def _quiet_beam_variance(measurement: MeasurementModel, Z: np.ndarray) -> float:
    """The noise variance that the weakest quarter of the beams implies.

    The lower quartile of an exponential variable is -ln 0.75 times its mean.
    """
    beams = measurement.adjoint(Z * measurement.whitener)
    rows = power_of(Z).mean(axis=1)
    weakest = np.quantile(power_of(beams), 0.25) / (-np.log(0.75) * Z.size / beams.size)
    return float(max(min(weakest, np.median(rows), rows.mean() / 2), NOISE_FLOOR))


def lmmse_many(measurement: MeasurementModel, batch: Batch) -> LinearFits:
    """X̂ = v Aᴴ (v A Aᴴ + noise·I)⁻¹ Z, with v and the noise from `white_fits`.

    A Aᴴ is diag(gains). The posterior variance is v·noise / (v·gain + noise) along each
    measurement, and v in the directions that have none.
    """
    variance, noise = white_fits(measurement, batch)
    weights = 1 / (measurement.gains + (noise / variance)[:, None, None])
    X, shrink = measurement.adjoint(batch.Z * weights), weights * measurement.gains
    unmeasured = measurement.unknowns - measurement.gains.size
    error = measurement.band.comb * (variance * unmeasured + noise * weights.sum(axis=(1, 2)))
    return LinearFits(
        measurement.outputs(X), noise, error, shrink.sum(axis=(1, 2)), batch.Z * shrink
    )


def least_squares_many(measurement: MeasurementModel, batch: Batch) -> LinearFits:
    """X̂ = A⁺ Z. Directions that no pilot lit stay zero and count as error."""
    variance, noise = white_fits(measurement, batch)
    lit, comb = measurement.whitener > 0, measurement.band.comb
    weights = np.divide(1, measurement.gains, out=np.zeros(lit.shape), where=lit)
    X, unknowns = measurement.adjoint(batch.Z * weights), measurement.unknowns
    error = comb * (noise * weights.sum() + variance * (unknowns - lit.sum()))
    dof, power = np.full(len(X), float(lit.sum())), comb * variance * unknowns
    return LinearFits(measurement.outputs(X), noise, error, dof, batch.Z * lit, power)


def lmmse(measurement: MeasurementModel, observation: Observation) -> Solution:
    return lmmse_many(measurement, Batch.of(observation)).solutions(np.ones(1))[0]


def least_squares(measurement: MeasurementModel, observation: Observation) -> Solution:
    return least_squares_many(measurement, Batch.of(observation)).solutions(np.ones(1))[0]
