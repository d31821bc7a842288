"""Rice's K factor, from the moments of the channel's power."""

from __future__ import annotations

import numpy as np

from .series import Series

FEWEST_SAMPLES = 8  # frames × taps; with fewer the variance is uncertain by over a half
_NOISE_TOLERANCE = 0.25  # 1 dB: how well the noise is known, beside two standard errors


def k_factor(series: Series) -> float:
    """The steady part's power over the scattered part's; inf if nothing fades above the noise.

    For h = A + scatter + noise, the power G = |h|² has mean² − variance = A⁴. The moments are
    taken over frames and frequencies for each pair of antennas, so neither the radios' phase nor
    unequal antennas matter.
    """
    gains = abs(series.H.reshape(-1, series.H[0, 0].size)) ** 2 / np.float32(series.total_power)
    mean, variance = gains.mean(axis=0, dtype=float), gains.var(axis=0, ddof=1, dtype=float)
    steady = np.sqrt(max(1 - variance.sum() / np.sum(mean**2 - variance / len(gains)), 0))
    # The sums weigh each pair by its power, and so must the noise's share.
    noise = series.noise / series.total_power * mean.sum() / np.sum(mean**2)
    scattered = 1 - steady - noise
    uncertainty = noise * (_NOISE_TOLERANCE + 2 / np.sqrt(len(gains)))
    if scattered <= max(min(uncertainty, steady), np.finfo(np.float32).eps):
        return np.inf if steady else 0.0
    return float(steady / scattered)
