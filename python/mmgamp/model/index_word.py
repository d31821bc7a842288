"""The word that tells a frame's place in the link's cycle of pilots and beams."""

import numpy as np

from .link import Link
from .pilots import uniform
from .sync_words import BEAMS

# Of noise alone being read as some index. On noise the two best scores differ by an Exp(1) number.
FALSE_READING_RATE = 1e-4
_ROUNDING = 1e-12  # of the signal's power: the noise of complex64, so that a tie stays a tie


def index_sequences(link: Link, length: int) -> np.ndarray:
    """Random QPSK sequences (cycle, BEAMS, length): one word for each frame of the cycle."""
    quadrants = np.floor(4 * uniform(link.seed, "index words", link.cycle, BEAMS, length))
    return np.exp(0.5j * np.pi * (quadrants + 0.5)).astype(np.complex64)


class IndexReader:
    """Tells which index word was sent, with the closing word as the reference for the channel.

    Slot b of both words goes through the same beams, so least squares on the closing word gives
    its response g_b(f) at every receive channel. Maximum-ratio combining of the index word's
    spectrum r_b(f) leaves u = gᴴ r / ‖g‖, which for word k should be t_k = x_k ‖g‖ times one
    unknown complex gain. The generalised likelihood-ratio test takes the largest

        T_k = |t_kᴴ u|² / ‖t_k‖²,

    and accepts it if it leads the runner-up by ln(1 / FALSE_READING_RATE) noise variances. The
    variance is that of the residual after combining, so it includes interference.

    closing: (BEAMS, n) and words: (cycle, BEAMS, n), as sent. `taps` is the length of g in symbols.
    """

    def __init__(self, closing: np.ndarray, words: np.ndarray, taps: int) -> None:
        self.span = closing.shape[1] + taps - 1
        padded = np.pad(closing, ((0, 0), (0, taps - 1)))
        echoes = padded[:, np.arange(self.span) - np.arange(taps)[:, None]]
        self._fit = np.linalg.pinv(echoes)
        self._spectra = np.fft.fft(words, self.span).reshape(len(words), -1).astype(np.complex64)
        self._powers = abs(self._spectra) ** 2

    def __call__(self, closing: np.ndarray, word: np.ndarray) -> int | None:
        """The index, or None if it is in doubt. Both are (BEAMS, channels, span), as received."""
        response = np.fft.fft(closing @ self._fit, self.span)
        gain = np.linalg.norm(response, axis=1).ravel()
        matched = np.sum(response.conj() * np.fft.fft(word), axis=1).ravel()
        if not (np.isfinite(matched).all() and matched.any()):
            return None
        scale = gain.max()
        gain, matched = gain / scale, matched / scale**2
        energies = self._powers @ (gain**2).astype(np.float32)
        correlations = (self._spectra @ matched.conj().astype(np.complex64)).conj()
        scores = abs(correlations) ** 2 / energies
        second, best = np.argsort(scores)[-2:]
        fitted = correlations[best] / energies[best] * self._spectra[best] * gain**2
        variance = np.sum(self._powers[best] * abs(matched - fitted) ** 2) / energies[best]
        margin = -np.log(FALSE_READING_RATE) * (variance + _ROUNDING * scores[best])
        return int(best) if scores[best] - scores[second] > margin else None
