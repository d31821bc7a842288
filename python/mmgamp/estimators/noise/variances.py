"""Learns a noise variance for each antenna or pilot, and the interferers' directions."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..measurement.operators import power_of
from ..tuning import FALSE_ALARM
from .screening import gamma_limit

_MEMBERSHIP = 0.003  # once there are outliers, the share of ordinary values counted among them
_QUIETEST = 0.1  # of the usual variance: a dead channel is silent, but must not outweigh the rest
_FACTOR_ROUNDS = 3
_WIDEST = 1e9  # an interferer over the noise; nulling deeper would drown in rounding


def variance_profile(measured: np.ndarray, count: float) -> np.ndarray | None:
    """Relative variances from estimates of `count` samples each; None if they may all be equal.

    Outliers keep their own value. The others shrink toward their mean by the share of their
    spread that sampling explains, which is the posterior under an inverse-gamma prior.
    """
    level = np.sort(measured)[(len(measured) - 1) // 2] / gamma_limit(count, 0.5) + 1e-300
    # The median's own error, 1.25 / √(count·size), widens the limits.
    ratio = measured / (level * (1 + 2.5 / np.sqrt(count * len(measured))))
    outliers = ratio > gamma_limit(count, _MEMBERSHIP)
    if ratio.max() < gamma_limit(count, FALSE_ALARM / len(ratio)):
        outliers[:] = False
    usual = measured[~outliers]
    spread = usual.var() / usual.mean() ** 2 * count
    significant = spread > 1 - ndtri(FALSE_ALARM) * np.sqrt((2 + 6 / count) / len(usual))
    if not (significant or outliers.any()):
        return None
    relative = measured / usual.mean()
    shrunk = 1 + (1 - 1 / spread if significant else 0) * (relative - 1)
    return np.clip(np.where(outliers, relative, shrunk), _QUIETEST, _WIDEST)


def spatial_noise(
    residual: np.ndarray, samples: float, directions: int
) -> tuple[np.ndarray | None, np.ndarray]:
    """Factor analysis: the rows' covariance as diag(own) + A Aᴴ, up to a common factor.

    residual: (rows, columns), holding `samples` independent columns. Returns `own`, or None if
    they are equal, and A (rows, interferers), of `directions` columns at most.
    """
    sample = residual @ residual.conj().T / samples
    own = variance_profile(sample.diagonal().real, samples)
    if not directions:
        return own, np.zeros((len(sample), 0))
    for remaining in range(_FACTOR_ROUNDS, -1, -1):
        root = np.ones(len(sample)) if own is None else np.sqrt(own)
        powers, vectors = np.linalg.eigh(sample / np.outer(root, root))
        powers, vectors = np.maximum(powers[::-1], powers[-1] / _WIDEST), vectors[:, ::-1]
        rank = min(_rank(powers, samples), directions)
        if not (rank and remaining):
            break
        shares = power_of(vectors[:, rank:])
        before = own
        own = variance_profile(
            root**2 * (shares @ powers[rank:]) / (shares.sum(axis=1) + 1e-12), samples - rank
        )
        if own is None and before is None:
            break
    # Each direction that is taken out also takes one sample's worth of the noise.
    noise = powers[rank:].mean() * samples / (samples - rank)
    excess = np.maximum(powers[:rank] / noise - 1 - len(sample) / samples, 1e-3)
    return own, root[:, None] * vectors[:, :rank] * np.sqrt(excess)


def _rank(powers: np.ndarray, samples: float) -> int:
    """How many of the falling eigenvalues are interferers, by Akaike's criterion.

    The likelihood of k is -samples·(Σ ln of the first k + (rows - k)·ln(mean of the rest)). Noise
    alone gains up to 2·rows nats for each, which is also its count of real parameters; 4 more
    nats cover the scatter of that gain.
    """
    rows = len(powers)
    ranks = np.arange(min(rows - 1, int(samples / 2 + 1e-6)) + 1)
    rest = np.cumsum(powers[::-1])[::-1][ranks] / (rows - ranks)
    taken = np.append(0, np.cumsum(np.log(powers)))[ranks]
    cost = samples * (taken + (rows - ranks) * np.log(rest)) + ranks * (2 * rows - ranks + 4)
    return int(cost.argmin())
