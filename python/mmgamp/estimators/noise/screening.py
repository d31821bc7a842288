"""Cheap tests, on a batch of frames, of whether what a fit leaves is white noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from ..measurement.operators import power_of
from ..tuning import FALSE_ALARM, WORTHWHILE

ROUNDING = 1e-9  # of the fit's power: a residual below it is arithmetic, not noise
LEAST_COLUMNS = 4  # to test or learn from: two interferers' worth, and a variance to 3 dB
LEAST_FREEDOM = 0.02  # of a sample: with less, the fit has followed it and the residual is blind
# χ² with one degree of freedom, which bounds the tail of any weighted mean of such variables.
_WALK_LIMIT = 2 * gammainccinv(0.5, FALSE_ALARM)


class Residual(NamedTuple):
    """Samples split as fit + values, each (..., rows, columns).

    freedom: (columns,), the share of each sample's noise that the fit leaves in `values`.
    symbols: the columns run through this many instants, again for each subcarrier.
    """

    fit: np.ndarray
    values: np.ndarray
    freedom: np.ndarray
    symbols: int

    def per_symbol(self, columns: np.ndarray) -> np.ndarray:
        return columns.reshape(*columns.shape[:-1], -1, self.symbols).sum(axis=-2)


def gamma_limit(count: float | np.ndarray, chance: float) -> np.ndarray:
    """What the mean of `count` unit exponential variables exceeds with probability `chance`."""
    return gammainccinv(count, chance) / count


def is_structured(residual: Residual, unequal: bool, directional: bool) -> np.ndarray:
    """For each frame, whether the residual shows bursts or a wandering phase.

    With `unequal` and `directional`, also whether it differs or correlates between the rows.
    """
    power, samples = power_of(residual.values), float(residual.freedom.sum())
    rows = power.sum(axis=2) / samples
    fit_power = power_of(residual.fit)
    audible = rows.sum(axis=1) > ROUNDING * fit_power.sum(axis=(1, 2)) / power.shape[2]
    precision = 1 / np.maximum(rows, 1e-6 * rows.mean(axis=1, keepdims=True))[:, None]
    found = _has_burst((precision @ power)[:, 0], residual.freedom, rows.shape[1])
    turning = (precision @ (residual.fit.conj() * residual.values).imag)[:, 0]
    variance = (precision @ fit_power)[:, 0] * residual.freedom / 2
    found |= _wanders(residual.per_symbol(turning), residual.per_symbol(variance))
    if unequal and rows.shape[1] > 1:
        found |= _rows_differ(rows, samples)
    if directional and rows.shape[1] > 1:
        found |= _rows_correlate(residual.values * np.sqrt(precision.swapaxes(1, 2)), samples)
    return found & audible


def _has_burst(energy: np.ndarray, freedom: np.ndarray, rows: int) -> np.ndarray:
    """Each column's energy, in noise variances, is freedom·Gamma(rows)."""
    limit = rows * gamma_limit(rows, FALSE_ALARM / len(freedom))
    relative = energy / np.maximum(freedom, LEAST_FREEDOM)
    # Many bursts raise the mean and hide each other, so the columns' variance is tested too: it is
    # 1 on noise, and the limit allows for its long tail on few rows.
    spread = ((relative / rows - 1) ** 2)[:, freedom > LEAST_FREEDOM].mean(axis=1) * rows
    return (relative.max(axis=1) > limit) | (spread > 2 + 30 / np.sqrt(freedom.sum()))


def _wanders(score: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The locally most powerful test for a random walk: the energy of the summed scores.

    The score of a symbol's phase is Im(fitᴴ residual). The fit takes the mean phase, so without a
    walk their running sum is a Brownian bridge, of variance c·(1 - c / c_last) with c = Σ variance.
    """
    walked, clock = score.cumsum(axis=1), variance.cumsum(axis=1)
    elapsed = clock / clock[:, -1:]
    bridge = walked - elapsed * walked[:, -1:]
    expected = (clock * (1 - elapsed)).sum(axis=1)
    return ((bridge**2).sum(axis=1) > _WALK_LIMIT * expected) & (expected > 0)


def _rows_differ(rows: np.ndarray, samples: float) -> np.ndarray:
    """Bartlett's test: rows·samples·ln(arithmetic / geometric mean) is Gamma((rows - 1) / 2)."""
    count = rows.shape[1]
    gain = np.log(rows.mean(axis=1)) - np.log(rows + 1e-300).mean(axis=1)
    chance = gammainccinv((count - 1) / 2, FALSE_ALARM) / (count * samples) * (1 + 1 / samples)
    return gain > max(chance, WORTHWHILE + 0.5 / samples)


def _rows_correlate(unit_rows: np.ndarray, samples: float) -> np.ndarray:
    """Over the pairs of rows, samples·Σ|correlation|² is about Gamma(pairs)."""
    count = unit_rows.shape[1]
    gram = unit_rows @ unit_rows.conj().swapaxes(1, 2)
    total = (power_of(gram).sum(axis=(1, 2)) / samples**2 - count) / 2
    pairs = count * (count - 1) / 2
    chance = gammainccinv(pairs, FALSE_ALARM) / samples
    return total > max(chance, pairs / samples + WORTHWHILE * count)
