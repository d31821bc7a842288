"""How a channel without distinct paths ages: a Doppler spectrum learned by maximum likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

# Deviations in cycles a frame, an octave apart: from still for hundreds of frames to new in each.
_WIDTHS = 0.4 / 2.0 ** np.arange(11)
_SIDES = np.array([0, -1.5, 1.5, -3, 3])  # centres, in widths from the mean Doppler
_WIDTH, _SIDE = (grid.ravel() for grid in np.meshgrid(_WIDTHS, _SIDES))
# Before any evidence, most of the power is taken to be slow.
_FIRST_WEIGHTS = np.where(_SIDE == 0, 1, 0.1) / (1 + (_WIDTH / 0.03) ** 2)
_FIRST_WEIGHTS /= _FIRST_WEIGHTS.sum()
_REVIVAL = 1e-4  # of the first weights, mixed in so that a band that was ruled out can return


@dataclass(frozen=True, eq=False)
class DopplerSpectrum:
    """A mixture of Gaussian bands with unit power. Samples Δ frames apart have the correlation

    k(Δ) = Σ_b weights[b] · exp(−2π² width_b² Δ² + j 2π (centre + side_b · width_b) Δ).
    """

    weights: np.ndarray
    centre: float = 0.0
    step: float = 1.0

    @classmethod
    def unknown(cls) -> DopplerSpectrum:
        return cls(_FIRST_WEIGHTS)

    def _bands(self, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each band's correlation at the distinct lags, and the index of each lag among those."""
        frames = lags / self.step
        whole = np.rint(frames)
        if abs(frames - whole).max() < 1e-6 and np.ptp(whole) < 2 * lags.size:
            distinct, index = np.arange(whole.min(), whole.max() + 1), whole - whole.min()
        else:
            distinct, index = np.unique(frames, return_inverse=True)
        spread = np.outer(_WIDTH, 2 * np.pi * distinct)
        exponent = spread * (1j * _SIDE[:, None] - spread / 2) + 2j * np.pi * self.centre * distinct
        return np.exp(exponent), index.reshape(lags.shape).astype(int)

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        bands, index = self._bands(lags)
        return (self.weights @ bands)[index]

    def learned(
        self,
        series: np.ndarray,
        snr: np.ndarray,
        times: np.ndarray,
        coupling: np.ndarray,
        rounds: int,
        share: float,
    ) -> DopplerSpectrum:
        """The spectrum that explains `series` (frames, cells), which have unit noise.

        Cell c has the covariance C = snr[c] · coupling ∘ K + I. With B that matrix for one band,
        the likelihood is stationary where Σ_c snr·yᴴC⁻¹BC⁻¹y = Σ_c snr·trace(C⁻¹B); each round
        multiplies the band's weight by the ratio of the two. Frames that each show a `share` of
        the channel cannot tell faster bands from the leakage between pilots.
        """
        lags = times[:, None] - times
        near = (lags > 0) & (lags < 1.5 * self.step)
        turn = ((series @ series.conj().T) * coupling.conj())[near].sum()
        spectrum = replace(self, centre=float(np.angle(turn) / (2 * np.pi)))
        bands, index = spectrum._bands(lags)
        weights = self.weights + _REVIVAL * _FIRST_WEIGHTS / max(1, snr.max() / 100)
        if share < 1:
            weights = weights * (_WIDTH * (1 + abs(_SIDE)) < max(share / 2, 0.01))
        for _ in range(rounds):
            values, modes = np.linalg.eigh((weights @ bands)[index] * coupling)
            inverse = 1 / (np.maximum(values, 0)[:, None] * snr + 1)
            whitened = modes @ (modes.conj().T @ series * (inverse * np.sqrt(snr)))
            sides = whitened @ whitened.conj().T, (modes * (inverse @ snr)) @ modes.conj().T
            observed, expected = (_traces(bands, index, side.conj() * coupling) for side in sides)
            weights = weights * (observed + 1e-12) / (expected + 1e-12)
        return replace(spectrum, weights=weights / weights.sum())


def _traces(bands: np.ndarray, index: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    real, imag = (
        np.bincount(index.ravel(), part.ravel(), bands.shape[1])
        for part in (matrix.real, matrix.imag)
    )
    return np.maximum((bands @ (real + 1j * imag)).real, 0)
