"""Learns the noise from the samples outside the pilots' row space, which hold no channel."""

from __future__ import annotations

import numpy as np

from ..measurement.model import MeasurementModel
from ..measurement.operators import energy
from .learning import LearnedNoise
from .screening import Residual
from .shape import NoiseShape

_NULL_ROUNDS = 8  # each leaves under half of the phases' error
_FEWER_DIRECTIONS = (0, 1, 2, 4)
_SETTLED = 0.01  # of the noise's power


def outside_pilots(
    measurement: MeasurementModel, samples: np.ndarray, shape: NoiseShape
) -> Residual:
    """What weighted least squares leaves; `measurement` has the weights of `shape`."""
    pilots, weights = measurement.pilots, shape.weights
    samples = NoiseShape(phases=shape.phases).whiten(samples)
    if weights is None:
        fit = pilots.unrotate(pilots.rotate(samples))
    else:
        fit = pilots.unrotate(pilots.rotate(samples * weights)) / weights
    return Residual(
        fit, samples - fit, np.maximum(1 - pilots.leverage, 0), measurement.band.symbols
    )


def from_null_space(measurement: MeasurementModel, samples: np.ndarray) -> LearnedNoise:
    """The likeliest noise for the samples outside the pilots' row space.

    A walk or a burst also looks like a few directions, and an interferer like many bursts. So the
    ascent runs with all the directions that show, and again with fewer, and the least cost wins.
    """
    found = [_ascent(measurement, samples, len(samples))]
    rank = found[0][1].interferers.shape[1]
    found += [_ascent(measurement, samples, most) for most in _FEWER_DIRECTIONS if most < rank]
    return min(found, key=lambda pair: pair[0])[1]


def _ascent(
    measurement: MeasurementModel, samples: np.ndarray, directions: int
) -> tuple[float, LearnedNoise]:
    """Improve the covariance, of so many directions at most, the phases and the variances."""
    noise, weighted = LearnedNoise(samples.shape), measurement
    residual = outside_pilots(weighted, samples, noise.shape)
    for _ in range(_NULL_ROUNDS):
        before = noise
        noise = noise.with_covariance(residual, directions).with_walk(residual)
        if noise.walk is not None or before.walk is not None:
            residual = outside_pilots(weighted, samples, noise.shape)
        noise = noise.with_variances(residual)
        if noise.variances is not None or before.variances is not None:
            weighted = measurement.whitened(None, noise.shape.weights)
            residual = outside_pilots(weighted, samples, noise.shape)
        if _change(before, noise, residual) < _SETTLED:
            break
    return noise.cost(residual, weighted.pilots.gains), noise


def _change(before: LearnedNoise, after: LearnedNoise, residual: Residual) -> float:
    """How far the phases and variances moved, as a share of the noise."""
    old, new, moved = before.shape, after.shape, 0.0
    if old.phases is not None or new.phases is not None:
        turn = (0 if new.phases is None else new.phases) - (0 if old.phases is None else old.phases)
        moved = energy(new.whiten(residual.fit * turn)) / energy(new.whiten(residual.values))
    ratio = (1 if new.weights is None else new.weights) / (
        1 if old.weights is None else old.weights
    )
    return moved + float(np.var(2 * np.log(ratio)))
