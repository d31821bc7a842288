"""Sliding correlation with known waveforms, summed in power over the channels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

_SPREADS = 3.0  # leaves under one false peak in 1000 samples on one channel, and fewer on many


class Correlator:
    """power[n] = sum over channels and templates of |sum_k samples[n + k] conj(template[k])|^2.

    `templates` is (count, length). With `shifts`, whole FFT bins of frequency offset are tried
    too, and the best is kept at each n.
    """

    def __init__(self, templates: np.ndarray) -> None:
        self.length = templates.shape[1]
        self.fft_size = max(512, 1 << (4 * self.length).bit_length())
        self._spectra = fft.fft(templates, self.fft_size).conj().astype(np.complex64)

    def __call__(self, samples: np.ndarray, shifts: range = range(1)) -> np.ndarray:
        hop = self.fft_size - self.length + 1
        count = samples.shape[1] - self.length + 1
        padded = np.zeros((len(samples), -(-count // hop) * hop + self.length - 1), np.complex64)
        padded[:, : samples.shape[1]] = samples
        spectra = fft.fft(sliding_window_view(padded, self.fft_size, axis=1)[:, ::hop])
        best = np.zeros(spectra.shape[1:], np.float32)
        for shift in shifts:
            turned = np.roll(self._spectra, shift, axis=1)
            power = sum(channel_power(fft.ifft(spectra * row, overwrite_x=True)) for row in turned)
            np.maximum(best, power, out=best)
        return best[:, :hop].ravel()[:count]


def channel_power(samples: np.ndarray) -> np.ndarray:
    """|samples|^2 summed over the first axis; the last must be contiguous complex64."""
    parts = samples.view(np.float32)
    squares = np.einsum("c...,c...->...", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def window_energy(samples: np.ndarray, length: int) -> np.ndarray:
    """The energy of all channels in every window of `length` samples, never quite zero."""
    total = np.concatenate([[0], np.cumsum(channel_power(samples), dtype=float)])
    return total[length:] - total[:-length] + 1e-9 * total[-1] * length / len(total) + 1e-300


def clutter_level(match: np.ndarray) -> float:
    """A level that `match` seldom passes by chance, judged from its own quantiles.

    Noise, a tone and other people's signals all differ, so no fixed level would do.
    """
    ordered = np.sort(match[:: max(len(match) // 1024, 1) | 1])
    median, high = ordered[len(ordered) // 2], ordered[len(ordered) * 9 // 10]
    return float(median + _SPREADS * (high - median))


def peaks(strength: np.ndarray, allowed: np.ndarray, radius: int) -> list[int]:
    """The `allowed` indices that are stronger than all other allowed ones within `radius`."""
    if not allowed.any():
        return []
    from scipy.ndimage import maximum_filter1d

    masked = np.where(allowed, strength, 0)
    return np.flatnonzero(allowed & (masked >= maximum_filter1d(masked, 2 * radius + 1))).tolist()
