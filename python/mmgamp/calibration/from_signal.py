"""Calibrating a digital receiver from any one signal that reaches all its channels."""

import logging
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import fft

from ..errors import MmgampError, name_channels
from .channel_gains import MAX_DELAY, Calibration, calibration_from

log = logging.getLogger(__name__)

_SEGMENT = 4096
_OVERSAMPLING = 8
_NARROW = 0.01  # RMS bandwidth, of the sample rate, below which delay and phase look alike
_CHANCE = 30.0  # squared coherence times samples that noise does not reach

Chunks = Callable[[], Iterable[np.ndarray]]


def calibrate_receiver(chunks: Chunks, expected: np.ndarray) -> Calibration:
    """`chunks()` gives the recording as (channels, n) pieces, and is called twice.

    `expected` (channels,) is what an ideal array would receive: ones from a splitter, or the
    steering vector of the source. Delays come from the cross-spectra with the strongest channel,
    and gains from the covariance once the delays are out.
    """
    delays, weights = _delays(chunks, len(expected))
    covariance, count = np.zeros((len(expected),) * 2, complex), 0
    for spectrum in _spectra(chunks):
        turns = np.outer(delays, fft.fftfreq(spectrum.shape[1]))
        aligned = spectrum * weights * np.exp(2j * np.pi * turns)
        covariance += aligned @ aligned.conj().T
        count += 1
    samples = count * np.sum(weights**2) ** 2 / np.sum(weights**4) / 2
    _require_shared_signal(covariance, samples)
    signal = _without_noise(covariance)
    doubt = abs((covariance - signal).diagonal()).mean() / np.sqrt(samples)
    return calibration_from("rx", signal, doubt, expected, delays)


def _spectra(chunks: Chunks) -> Iterator[np.ndarray]:
    """Spectra (channels, _SEGMENT) of windowed segments, without DC."""
    for chunk in chunks():
        if not np.isfinite(chunk).all():
            raise MmgampError("the recording holds NaN or infinite samples; check its format")
        length = min(chunk.shape[1], _SEGMENT)
        window = np.hanning(length + 2)[1:-1]
        for first in range(0, chunk.shape[1] - length + 1, max(length // 2, 1)):
            segment = chunk[:, first : first + length].astype(complex)
            dc = segment @ window / window.sum()
            yield fft.fft((segment - dc[:, None]) * window, _SEGMENT)


def _delays(chunks: Chunks, channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's delay in samples, and a weight per frequency that favours the signal."""
    cross, reference = np.zeros((channels, _SEGMENT), complex), None
    for spectrum in _spectra(chunks):
        if reference is None and spectrum.any():
            reference = int(np.argmax(np.sum(abs(spectrum) ** 2, axis=1)))
        cross += spectrum * spectrum[reference or 0].conj()
    if reference is None:
        raise MmgampError("the samples are all zero or constant; check that the receiver ran")
    frequencies = fft.fftfreq(_SEGMENT)
    shared = np.delete(abs(cross), reference, axis=0).sum(axis=0)
    shared = np.convolve(np.pad(shared, 16, "wrap"), np.ones(33), "valid")
    weights = shared / (shared.max() or 1)
    centre = np.sum(weights**2 * frequencies) / (np.sum(weights**2) or 1)
    if np.sum(weights**2 * (frequencies - centre) ** 2) <= _NARROW**2 * np.sum(weights**2):
        log.warning("a tone cannot show delays, so they are saved as 0; use a wide signal for them")
        return np.zeros(channels), np.sqrt(weights)
    return np.array([_peak_delay(row * weights, frequencies) for row in cross]), np.sqrt(weights)


def _peak_delay(cross: np.ndarray, frequencies: np.ndarray) -> float:
    size, reach = _OVERSAMPLING * _SEGMENT, int(_OVERSAMPLING * MAX_DELAY / 2)
    lags = np.arange(-reach, reach + 1)
    correlation = abs(fft.ifft(fft.fftshift(cross), size))[lags]
    # A repeating signal matches as well a period away: of equal peaks, take the nearest.
    delay = lags[np.argmax(correlation * (1 - 1e-5 * abs(lags)))] / _OVERSAMPLING
    for width in (1 / _OVERSAMPLING, 0.1 / _OVERSAMPLING):
        tried = delay + np.linspace(-width, width, 21)
        delay = tried[np.argmax(abs(np.exp(2j * np.pi * np.outer(tried, frequencies)) @ cross))]
    return float(delay)


def _require_shared_signal(covariance: np.ndarray, samples: float) -> None:
    level = np.sqrt(covariance.diagonal().real) + 1e-150
    coherence = abs(covariance / np.outer(level, level)) ** 2
    np.fill_diagonal(coherence, 0)
    least = min(max(_CHANCE / samples, 0.02), 0.9)
    if (alone := np.flatnonzero(coherence.max(axis=1) < least)).size:
        raise MmgampError(
            f"{name_channels(alone)} sharing no signal with the others; check the cables, raise "
            "the source's level, and record while it is on"
        )


def _without_noise(covariance: np.ndarray) -> np.ndarray:
    """The covariance with the diagonal that its other entries imply.

    Each channel's noise lies on the diagonal alone. Two channels are taken to have equal noise.
    """
    signal = covariance.copy()
    for _ in range(100 if len(signal) > 2 else 1):
        values, vectors = np.linalg.eigh(signal)
        noise = values[0] if len(signal) == 2 else 0
        np.fill_diagonal(signal, (values[-1] - noise) * abs(vectors[:, -1]) ** 2)
    return signal
