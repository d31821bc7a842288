"""What a delay profile shared by all antennas says about the subcarriers."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..measurement.bands import OfdmBand
from .sounding import power

_OVERSAMPLING = 4
_NEIGHBOURS = 24  # pilots that a subcarrier without one is interpolated from
MOST_DECOMPOSED = 512  # subcarriers: beyond, delay bins leak too little to be worth an eigenbasis


class Subcarriers:
    """The covariance of subcarriers k and l is Σ_τ profile(τ) · exp(−j 2π (k − l) τ / N)."""

    def __init__(self, band: OfdmBand) -> None:
        self.count, self.pilots = band.subcarriers, band.pilots
        self.signed = np.round(band.frequencies * self.count).astype(int)
        self.used = used = self.signed[self.pilots]
        self.delay_period = band.delay_period
        self._delays = delays = np.arange(_OVERSAMPLING * self.count) / _OVERSAMPLING
        self._usual_period = self.count / np.median(np.diff(np.sort(used)) if len(used) > 1 else 1)
        self._told_apart = (delays - band.delays.min()) % self.count < band.delay_period
        self._missing = np.setdiff1d(np.arange(self.count), self.pilots)
        wanted = self.signed[self._missing]
        self._inside = (used.min() < wanted) & (wanted < used.max())
        self._nearest = np.argsort(abs(wanted[:, None] - used), axis=1)[:, :_NEIGHBOURS].copy()
        self._taper = np.sin(np.pi * (used - used.min() + 1) / (np.ptp(used) + 2))

    def _periodogram(self, columns: np.ndarray) -> np.ndarray:
        """Of (pilot subcarriers, n), scaled so that white noise shows its variance."""
        padded = np.zeros((columns.shape[1], len(self._told_apart)), columns.dtype)
        padded[:, self.used] = columns.T
        return power(fft.ifft(padded, norm="forward")).mean(axis=0, dtype=float) / len(columns)

    def _correlation(self, profile: np.ndarray) -> np.ndarray:
        """By lag; negative lags count from the end."""
        profile = profile * self._told_apart + 1e-300
        if self._usual_period < self.delay_period:  # a nearly regular comb has near aliases
            start = self._delays[profile.argmax()] - self._usual_period / 4
            profile = profile * ((self._delays - start) % self.count < self._usual_period)
        return fft.fft(profile / profile.sum())

    def basis(self, columns: np.ndarray, noise: float) -> np.ndarray:
        """Orthonormal columns in which these noisy responses are most compact.

        Squaring the periodogram takes down its sidelobes; only the eigenvectors are used.
        """
        if len(self.used) > MOST_DECOMPOSED:
            rank = np.argsort(np.argsort(self.used))
            return fft.fft(np.eye(len(rank), dtype=columns.dtype), norm="ortho")[rank]
        periodogram = self._periodogram(columns)
        profile = np.maximum(periodogram - noise, 0) ** 2 + 1e-6 * periodogram.max() * periodogram
        return np.linalg.eigh(self._correlation(profile)[self.used[:, None] - self.used])[1]

    def filled(self, H: np.ndarray, nmse: float) -> tuple[np.ndarray, float]:
        """H on every subcarrier, by Wiener interpolation from the nearest pilots.

        Also the interpolation's own error between the outermost pilots, over the energy of H.
        """
        columns = H.reshape(len(H), -1)
        every = np.empty((self.count, columns.shape[1]), complex)
        every[self.pilots] = columns
        lost = 0.0
        if len(self._missing):
            profile = self._periodogram(columns * self._taper[:, None]) ** 1.5  # lower sidelobes
            correlation, near = self._correlation(profile), self.used[self._nearest]
            loading = max(0.1 * nmse, 1e-8) * np.eye(near.shape[1])
            shared = correlation[near - self.signed[self._missing, None]]
            among = correlation[near[:, :, None] - near[:, None]] + loading
            weights = np.linalg.solve(among, shared[..., None])[..., 0].conj()
            filling = np.zeros((len(near), columns.shape[1]), complex)
            for weight, rows in zip(weights.T, self._nearest.T, strict=True):
                filling += weight[:, None] * columns[rows]
            every[self._missing] = filling
            errors = 1 - (weights * shared).real.sum(axis=1)[self._inside]
            lost = float(errors.sum() / (len(H) + len(errors)))
        return every.reshape(self.count, *H.shape[1:]), lost
