"""Sliding correlation with known waveforms, summed in power over the channels."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .filter_kernels import TAP_GROUP, add_correlation
from .jit import numba_module
from .oscillator import phasors

_DIRECT_TAPS = 96  # up to here the compiled direct form measures faster than the FFT
_MEAN_STRIDE = 37  # DC needs few samples; an odd stride does not lock to the symbols
_QUANTILE_SAMPLES = 512
_FFT_VALUES = 2**15  # transformed at once: two such arrays stay in the second-level cache
_FFT_LANES = 8  # SciPy uses vector instructions only across transforms


class Correlator:
    """power[n] = Σ over channels and templates of |Σ_k x[n + k] conj(template[k]) e^(-j2πfk)|².

    `templates` is (count, length), and x is the samples less each channel's mean. The largest
    power over `offsets` f, in cycles per sample, is kept at each n.
    """

    def __init__(self, templates: np.ndarray, offsets: Sequence[float] = (0.0,)) -> None:
        self.length = length = templates.shape[1]
        self._templates, self._offsets = templates, offsets
        self._size = max(512, 1 << (3 * length).bit_length())
        self._direct = numba_module() is not None and length <= _DIRECT_TAPS
        if self._direct:
            padded = np.pad(templates, ((0, 0), (0, -length % TAP_GROUP))).astype(np.complex64)
            self._banks = [padded * phasors(f * np.arange(padded.shape[1])) for f in offsets]
        else:
            # Twice over, so that a shift in frequency is a slice.
            self._spectra = np.tile(fft.fft(templates, self._size).conj().astype(np.complex64), 2)
            self._work = np.empty((2, 0), np.complex64)  # kept, since fresh pages cost most

    def __call__(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The power, and the energy of x in the same windows, which is never quite zero."""
        means = samples[:, ::_MEAN_STRIDE].mean(axis=1)
        power, energy = (self._by_kernel if self._direct else self._by_fft)(samples, means)
        return power, window_sums(energy, self.length)

    def _by_kernel(self, samples: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        powers = np.zeros((len(self._banks), samples.shape[1] - self.length + 1), np.float32)
        energy = np.zeros(samples.shape[1], np.float32)
        for row, mean in zip(samples, means.tolist(), strict=True):
            for power, bank in zip(powers, self._banks, strict=True):
                for template in bank:
                    add_correlation(np.ascontiguousarray(row), mean, template, power, energy)
        if (passes := len(self._banks) * len(self._templates)) > 1:
            energy /= passes
        return powers[0] if len(powers) == 1 else powers.max(axis=0), energy

    def _by_fft(self, samples: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Overlap-save, with each offset rounded to a whole bin."""
        hop = self._size - self.length + 1
        count = samples.shape[1] - self.length + 1
        padded = np.zeros((len(samples), -(-count // hop) * hop + self.length - 1), np.complex64)
        np.subtract(samples, means[:, None], out=padded[:, : samples.shape[1]])
        segments = sliding_window_view(padded, self._size, axis=1)[:, ::hop]
        best = np.zeros((segments.shape[1], hop), np.float32)
        rows = max(_FFT_VALUES // self._size, _FFT_LANES)
        together = min(-(-rows // len(samples)), len(best))
        if self._work.shape[1] != len(samples) * together * self._size:
            self._work = np.empty((2, len(samples) * together * self._size), np.complex64)
        for first in range(0, len(best), together):
            part, strongest = segments[:, first : first + together], best[first : first + together]
            spectra, product = (row[: part.size].reshape(part.shape) for row in self._work)
            spectra[...] = part
            spectra = fft.fft(spectra, overwrite_x=True)
            for offset in self._offsets:
                shift, power = -round(offset * self._size) % self._size, np.float32(0)
                for template in self._spectra[:, shift : shift + self._size]:
                    np.multiply(spectra, template, out=product)
                    power = power + channel_power(fft.ifft(product, overwrite_x=True)[..., :hop])
                np.maximum(strongest, power, out=strongest)
        return best.ravel()[:count], channel_power(padded[:, : samples.shape[1]])


def channel_power(samples: np.ndarray) -> np.ndarray:
    """|samples|² summed over the first axis; the last must be contiguous complex64."""
    parts = samples.view(np.float32)
    squares = np.einsum("c...,c...->...", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def window_sums(values: np.ndarray, length: int) -> np.ndarray:
    """The sum of every `length` successive values, by doubling, plus a millionth of their mean.

    A running sum would lose a quiet stretch in the rounding of a loud one.
    """
    count = len(values) - length + 1
    floor = 1e-6 * length * float(values[::_MEAN_STRIDE].mean()) + 1e-30
    total, done, width = np.full(count, floor, values.dtype), 0, 1
    while done < length:
        if length & width:
            total += values[done : done + count]
            done += width
        if done < length:
            values = values[:-width] + values[width:]
        width *= 2
    return total


def clutter(match: np.ndarray) -> tuple[float, float]:
    """The median of `match`, and how far its ninth decile lies above that.

    Noise, a tone and other people's signals all differ, so thresholds are set from these.
    """
    ordered = np.sort(match[:: max(len(match) // _QUANTILE_SAMPLES, 1) | 1])
    median = float(ordered[len(ordered) // 2])
    return median, float(ordered[len(ordered) * 9 // 10]) - median


def peaks(strength: np.ndarray, allowed: np.ndarray, radius: int) -> list[int]:
    """The `allowed` indices that are stronger than all other allowed ones within `radius`."""
    if not allowed.any():
        return []
    from scipy.ndimage import maximum_filter1d

    # Gaps beyond the radius are closed up, so that few allowed indices cost little.
    indices = np.flatnonzero(allowed)
    places = np.cumsum(np.minimum(np.diff(indices, prepend=indices[0]), radius + 1))
    packed = np.zeros(places[-1] + 1, strength.dtype)
    packed[places] = strength[indices]
    return indices[packed[places] >= maximum_filter1d(packed, 2 * radius + 1)[places]].tolist()
