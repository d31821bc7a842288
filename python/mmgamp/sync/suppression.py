"""A copy of the samples in which tones and jammers no longer hide a frame.

It serves only to find and time frames. The channel is estimated from the samples as they came.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..dsp.correlator import channel_power
from ..dsp.sample_buffer import SampleBuffer

_BINS = 256  # coarser than the lines of repeated frames, which must not pass for tones
_SEGMENTS = 16  # averaged, so that noise stays within 3 times its median
_NEIGHBOURS = 15  # bins whose median is the spectrum without a tone
_TONE = 4.0  # times that median
_TONE_SHARE = 0.2  # of the power; weaker tones hide nothing
_DOMINANT = 8.0  # times the median eigenvalue; in noise the ratio is under 3 with these samples
_LOADING = 1e-4  # of the strongest eigenvalue, so that an empty dimension is not amplified
LEAST_SAMPLES = _BINS * _SEGMENTS


def suppressed(buffer: SampleBuffer, start: int, count: int) -> SampleBuffer | None:
    """`count` samples from `start` with tones notched and the channels whitened; None if white.

    The rows are then Λ^(-1/2) Uᴴ x, for the channels' covariance U Λ Uᴴ.
    """
    low, high = max(start, buffer.first), min(start + count, buffer.end)
    if high - low < 2 * _BINS:
        return None
    samples = buffer.read(low, high - low)
    excerpt = _excerpt(samples)
    mean = excerpt.reshape(len(excerpt), -1).sum(axis=1, keepdims=True) / LEAST_SAMPLES
    excerpt -= mean[..., None]
    excerpt *= _WINDOW
    spectra = fft.fft(excerpt, overwrite_x=True)
    notches = _notches(channel_power(spectra.reshape(-1, _BINS)) / (spectra.size // _BINS))
    if notches is not None:
        spectra *= notches
    rows = spectra.reshape(len(spectra), -1)
    values, vectors = np.linalg.eigh(rows @ rows.conj().T)
    directional = values[-1] > _DOMINANT * values[(len(values) - 1) // 2]
    if notches is None and not directional:
        return None
    samples = samples - mean
    if notches is not None:
        size = fft.next_fast_len(high - low + _BINS)
        gains = np.interp(np.arange(size) * _BINS / size, np.arange(_BINS), notches, period=_BINS)
        samples = fft.ifft(fft.fft(samples, size) * gains.astype(np.float32))[:, : high - low]
    if directional:
        samples = (vectors / np.sqrt(values / values[-1] + _LOADING)).conj().T @ samples
    return SampleBuffer.holding(np.ascontiguousarray(samples, np.complex64), low)


_WINDOW = np.hanning(_BINS).astype(np.complex64)  # a real one would be converted at each use


def _excerpt(samples: np.ndarray) -> np.ndarray:
    """A copy (channels, segments, bins), spread evenly over the samples."""
    step = (samples.shape[1] - _BINS) // (_SEGMENTS - 1)
    return sliding_window_view(samples, _BINS, axis=1)[:, : _SEGMENTS * step : step].copy()


def _notches(spectrum: np.ndarray) -> np.ndarray | None:
    """Gains that press narrow lines below their surroundings, if there are strong ones."""
    if spectrum.max() <= _TONE_SHARE / 4 * spectrum.sum():  # a line covers four bins at most
        return None
    from scipy.ndimage import maximum_filter1d, median_filter

    around = median_filter(spectrum, _NEIGHBOURS, mode="wrap")
    lines = spectrum > _TONE * around
    if spectrum[lines].sum() <= _TONE_SHARE * spectrum.sum():
        return None
    gains = np.where(lines, around / (spectrum + 1e-30), 1)
    return -maximum_filter1d(-gains, 3, mode="wrap").astype(np.float32)
