"""The power delay profile."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .series import DELAY_MARGIN, Band, Series
from .spectrum import OVERSAMPLING, PEDESTAL, Spectrum, centred, noise_floor, taper

_BLOCK = 2**22  # values transformed at a time
_AT_THE_EDGE = 0.01  # of the power; a distant echo's sinc tail leaves far less there


def delay_profile(series: Series, band: Band) -> Spectrum:
    """P(τ) = mean over frames and antennas of |Σ_f w(f) H(f) exp(j 2π f τ)|², τ in symbols.

    The estimator's noise lies evenly on its taps. A sparse estimator leaves the empty ones
    cleaner than it predicts, so the floor is the lower of the predicted and the observed. Where
    every subcarrier is measured, delays are periodic and far outnumber the echoes, so a weak floor
    is taken out whatever was predicted.
    """
    size, window = OVERSAMPLING * band.period, taper(len(band.bins))
    responses = np.moveaxis(series.H, 1, -1).reshape(-1, len(window))
    measured = np.zeros(size)
    for block in np.array_split(responses, -(-len(responses) * size // _BLOCK)):
        measured += np.sum(abs(fft.ifft(block * window, size)) ** 2, axis=0, dtype=float)
    measured *= size / len(responses)
    taps = np.zeros(size)
    taps[OVERSAMPLING * (band.first + np.arange(band.taps))] = 1 / band.taps
    kernel = size * abs(np.fft.ifft(window, size)) ** 2
    shape = np.fft.ifft(np.fft.fft(taps) * np.fft.fft(kernel)).real.clip(0)
    inside = shape > shape.max() / 2
    looks = len(responses)
    noise = noise_floor(measured[inside] / shape[inside], looks)
    if not (band.periodic and noise < PEDESTAL * series.total_power):
        noise = min(noise, series.noise)
    cells = centred(measured) if band.periodic else _cells(band)
    return Spectrum.denoised(
        cells / OVERSAMPLING,
        measured[cells],
        noise * shape[cells],
        looks,
        len(window),
        1 / band.period,
    )


def overflows(profile: Spectrum, band: Band) -> bool:
    """Whether so much power lies on the last tap that more must lie beyond."""
    late = profile.power[profile.axis > band.first + band.taps - 1.5].sum()
    return not band.periodic and late > _AT_THE_EDGE * profile.power.sum()


def _cells(band: Band) -> np.ndarray:
    """The taps and the taper's skirts around them, but no delay twice."""
    margin = min(DELAY_MARGIN / band.width, (band.period - band.taps) / 2)
    first = round(OVERSAMPLING * (band.first - margin))
    return first + np.arange(int(OVERSAMPLING * (band.taps + 2 * margin)))
