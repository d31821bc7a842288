"""A channel whose whole delay profile is shifted against the others' on a wideband link.

Taps take up such a skew without any residual, so only the comparison shows it.
"""

import numpy as np
from scipy import fft

from ..estimators.result import Estimate

_OVERSAMPLING = 4
_SAME_SHAPE = 0.9  # correlation of the profiles once they are shifted back
_MISALIGNED = 0.5  # of that, as they are: for one path, a skew of about a symbol


def skew(estimate: Estimate, axis: int) -> tuple[int, float] | None:
    """The channel along `axis` (1 receive, 2 transmit) that is most clearly late, and the symbols.

    With p_c a channel's power delay profile at unit norm, and q that of all others, its lag is the
    peak of Σ_τ p_c(τ + lag) q(τ).
    """
    if estimate.taps is not None and len(estimate.taps) > 1:
        response = fft.fft(estimate.taps, 2 * len(estimate.taps), axis=0)
    elif estimate.H.ndim == 3:
        response = estimate.H
    else:
        return None
    if response.shape[axis] < 2:
        return None
    size = _OVERSAMPLING * len(response)
    rows = np.moveaxis(fft.fftshift(response, axes=0), axis, 0)
    profiles = np.array([np.sum(abs(fft.ifft(row, size, axis=0)) ** 2, axis=1) for row in rows])
    profiles /= np.linalg.norm(profiles, axis=1, keepdims=True) + 1e-300
    others = profiles.sum(axis=0) - profiles
    others /= np.linalg.norm(others, axis=1, keepdims=True) + 1e-300
    alike = fft.irfft(fft.rfft(profiles) * fft.rfft(others).conj(), size)
    best = alike.max(axis=1)
    shifted = np.flatnonzero((best > _SAME_SHAPE) & (alike[:, 0] < _MISALIGNED * best))
    if not shifted.size:
        return None
    channel = int(shifted[-1] if len(rows) == 2 else shifted[np.argmin(alike[shifted, 0])])
    return channel, float(fft.fftfreq(size, _OVERSAMPLING / size)[alike[channel].argmax()])
