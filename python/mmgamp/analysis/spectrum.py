"""Tapered periodograms, over delay or over Doppler: their noise floor, moments and coherence.

With uncorrelated scattering, the expected periodogram of tapered data is the true spectrum
convolved with the taper's own, plus the noise's. So the noise is subtracted, and the taper's
variance comes off the measured variance exactly, however coarse the resolution.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammainccinv, gammaincinv

OVERSAMPLING = 4  # cells per resolution cell; any from 2 up gives the same correlation function
FALSE_ALARMS = 0.01  # the chance that noise alone passes the threshold anywhere in a spectrum
COHERENT = 0.5  # the correlation at which a coherence bandwidth or time ends
_QUIET = 0.25  # at least this share of a spectrum's cells is taken to hold only noise
PEDESTAL = 0.1  # of the power: a flat floor below it is no channel. Clarke's lowest is 0.64
_KEPT = 0.9  # of the noise cells go into its mean; a higher cut would let weak signal in
RIPPLE = 1.26  # 1 dB: pilots are not ideal, so the floor is no flatter than this
_FIRST_ARRIVAL = 0.01  # of the strongest: well above the taper's sidelobes, which are 31 dB down


def taper(size: int) -> np.ndarray:
    """Hann's window without its zeros, of unit energy."""
    window = np.hanning(size + 2)[1:-1]
    return (window / np.linalg.norm(window)).astype(np.float32)


def centred(measured: np.ndarray) -> np.ndarray:
    """The cells of a periodic spectrum, counted on from the side opposite its circular mean."""
    size = len(measured)
    turn = np.angle(measured @ np.exp(2j * np.pi * np.arange(size) / size)) / (2 * np.pi)
    return round(turn * size) - size // 2 + np.arange(size)


def threshold(looks: float, cells: int) -> float:
    """Over the floor, for cells that each average `looks` independent powers (a gamma law)."""
    return max(float(gammainccinv(looks, FALSE_ALARMS / cells)) / looks, RIPPLE)


def noise_floor(cells: np.ndarray, looks: float) -> float:
    """The mean of the cells that hold no signal, found from the lowest quarter upwards."""
    level = np.quantile(cells, _QUIET) * looks / gammaincinv(looks, _QUIET)
    cut = gammaincinv(looks, _KEPT)
    for _ in range(3):  # the mean of a gamma law below the cut is gammainc(looks + 1, cut) / _KEPT
        quiet = cells[cells <= level * cut / looks]
        level = quiet.mean() * _KEPT / gammainc(looks + 1, cut)
    return float(level)


@dataclass(frozen=True)
class Spectrum:
    """Power on an even `axis`, measured from `samples` tapered values `step` apart.

    measured: with its noise. floor: the noise's part. power: the rest, where it is significant.
    """

    axis: np.ndarray
    measured: np.ndarray
    floor: np.ndarray
    power: np.ndarray
    samples: int
    step: float

    @classmethod
    def denoised(
        cls,
        axis: np.ndarray,
        measured: np.ndarray,
        floor: np.ndarray,
        looks: float,
        samples: int,
        step: float,
    ) -> Spectrum:
        significant = measured > floor * threshold(looks, len(axis))
        return cls(axis, measured, floor, (measured - floor) * significant, samples, step)

    @property
    def mean(self) -> float:
        return float(np.average(self.axis, weights=self.power))

    @property
    def resolution(self) -> float:
        """The RMS width that the taper gives a single path."""
        cells = OVERSAMPLING * self.samples
        kernel = abs(np.fft.fft(taper(self.samples), cells)) ** 2
        return float(np.sqrt(np.average(np.fft.fftfreq(cells, self.step) ** 2, weights=kernel)))

    @property
    def spread(self) -> float:
        """The root of the second central moment, less the taper's."""
        variance = np.average((self.axis - self.mean) ** 2, weights=self.power)
        return float(np.sqrt(max(variance - self.resolution**2, 0)))

    @property
    def first_peak(self) -> float:
        """The earliest maximum that is no sidelobe, placed between cells by a parabola."""
        padded = np.pad(self.power, 1)
        before, here, after = padded[:-2], self.power, padded[2:]
        peaks = (here >= before) & (here > after) & (here >= _FIRST_ARRIVAL * here.max())
        at = int(np.argmax(peaks))
        shift = (after[at] - before[at]) / (2 * (2 * here[at] - before[at] - after[at]))
        return float(self.axis[at] + shift * (self.axis[1] - self.axis[0]))

    @property
    def longest_lag(self) -> float:
        """Beyond half the record, the taper's own correlation is too small to divide by."""
        return self.samples // 2 * self.step

    @property
    def coherence(self) -> float:
        """The lag at which |Σ power · exp(j 2π axis · lag)| first falls to a half; or inf."""
        window = taper(self.samples).astype(float)
        own = np.correlate(window, window, "full")[self.samples - 1 :][: self.samples // 2 + 1]
        # Lags between the samples are valid too, since the spectrum is confined to its axis.
        size = OVERSAMPLING * round(1 / (self.step * (self.axis[1] - self.axis[0])))
        fine = np.arange(OVERSAMPLING * (len(own) - 1) + 1) / OVERSAMPLING
        correlation = abs(np.fft.fft(self.power, size)[: len(fine)]) / self.power.sum()
        correlation /= np.interp(fine, np.arange(len(own)), own)
        if not (below := np.flatnonzero(correlation < COHERENT)).size:
            return np.inf
        around = [below[0], below[0] - 1]
        return float(np.interp(COHERENT, correlation[around], fine[around]) * self.step)
