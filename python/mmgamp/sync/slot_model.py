"""The sync sequences through any channel within the link's delay spread."""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.linalg import inv, toeplitz

from ..model.frame import Frame
from ..model.sync_words import delayed_copies

_DENSE_VALUES = 2**13  # up to here a product with the convolution matrix measures faster than FFTs


class SlotModel:
    """Least-squares taps for each slot and channel: h = (XᴴX)⁻¹ Xᴴ y, with X the convolution.

    indices    (slots, span): the symbols of a frame that each slot and its echoes cover
    sequences  (slots, length)
    """

    def __init__(self, frame: Frame) -> None:
        self.taps, self.length = frame.link.delay_spread + 1, frame.sync_length
        self.span = self.length + self.taps - 1
        self.indices = frame.sync_starts[:, None] + np.arange(self.span)
        self.sequences = frame.sync_sequences.astype(np.complex64)
        self._dense = self.span * self.taps <= _DENSE_VALUES
        self._inverses = [_inverse_gram(row.tobytes(), self.taps) for row in self.sequences]
        if self._dense:
            self._copies = np.array(
                [delayed_copies(row[None], self.taps) for row in self.sequences]
            )
            self._solvers = self._copies.conj().swapaxes(1, 2) @ np.array(self._inverses)
        else:
            self._size = fft.next_fast_len(self.span)
            self._spectra = fft.fft(self.sequences, self._size)[:, None]

    def slots(self, symbols: np.ndarray, start: int = 0) -> np.ndarray:
        """(slots, rows, span) of the frame that begins at `start` in (rows, symbols)."""
        return symbols[:, start + self.indices].swapaxes(0, 1)

    def fit(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The taps (slots, rows, taps) of `slots`, and the symbols that they give."""
        if self._dense:
            taps = np.ascontiguousarray(slots) @ self._solvers
            return taps, taps @ self._copies
        sums = fft.ifft(fft.fft(slots, self._size) * self._spectra.conj(), overwrite_x=True)
        sums = np.ascontiguousarray(sums[..., : self.taps])
        taps = np.array([s @ m for s, m in zip(sums, self._inverses, strict=True)])
        fitted = fft.ifft(fft.fft(taps, self._size) * self._spectra, overwrite_x=True)
        return taps, np.ascontiguousarray(fitted[..., : self.span])


@lru_cache(10)
def _inverse_gram(sequence: bytes, taps: int) -> np.ndarray:
    """(XᴴX)⁻ᵀ. It is Toeplitz in the sequence's autocorrelation, and well conditioned."""
    values = np.frombuffer(sequence, np.complex64).astype(complex)
    correlation = fft.ifft(abs(fft.fft(values, len(values) + taps)) ** 2)[:taps]
    ridge = 1e-6 * len(values) * np.eye(taps)  # for a sync_length set below the delay spread
    return np.ascontiguousarray(inv(toeplitz(correlation) + ridge).T, np.complex64)
