"""Finding a frame: one correlation with the chirp, then a search for the opening word."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from ...dsp.correlator import Correlator, clutter, peaks
from ...dsp.oscillator import phasors
from ...dsp.sample_buffer import SampleBuffer
from ...model.frame import Frame
from ...model.sync_words import BEAMS
from ..detector import Candidate
from ..matched_filter import shaped

MAX_CFO = 0.1  # cycles per sample: two crystals 70 ppm apart at 28 GHz and 20 MS/s
CERTAIN_MATCH = 0.5  # of the energy in the chirps' slots; no clutter reaches it
_CHIRP_REACH = 0.21  # cycles per symbol of offset that cost one template 2 dB
_FALSE_ALARM_RATE = 1e-6  # per sample of white noise: examining them costs under 1 ns a sample
# In spreads (ninth decile less median) above the clutter's median. A Gamma(4) variable, as on one
# channel, passes them once in 1e3 and once in 1e6.
_WEAK, _STRONG = 3.0, 6.0
_WEAK_CANDIDATES = 8  # examined in a block, which bounds the cost of a busy band
_SHIFTS = range(1 - BEAMS, BEAMS)  # slots by which a peak of the four chirps may be off


def _centres(sps: int) -> np.ndarray:
    """Offsets in cycles per sample, each the middle of the range that one template covers."""
    count = int(np.ceil(MAX_CFO * sps / _CHIRP_REACH)) | 1
    return (np.arange(count) - count // 2) * 2 * MAX_CFO / count


@cache
def _noise_threshold(channels: int, length: int) -> float:
    """On white noise the match is Gamma(4·channels) / (4·channels·length), very nearly."""
    return float(gammainccinv(BEAMS * channels, _FALSE_ALARM_RATE)) / (BEAMS * channels * length)


class ChirpSearch:
    """Proposes where the four chirps may begin.

    The match is the power of their correlations over the energy in their slots, from 0 to 1. A
    carrier offset moves a chirp's peak but hardly lowers it.
    """

    def __init__(self, frame: Frame) -> None:
        link = frame.link
        template = shaped(link, frame.sync_sequences[:1], 0)
        template -= template.mean()
        self._correlator = Correlator(
            template / np.linalg.norm(template), _centres(link.sps).tolist()
        )
        self._slot, self._lead = frame.slot_length * link.sps, link.guard * link.sps
        self.best_match = 0.0

    def match(self, buffer: SampleBuffer, start: int, count: int) -> np.ndarray:
        length = count + (BEAMS - 1) * self._slot + self._correlator.length - 1
        sums = []
        for values in self._correlator(buffer.read(start + self._lead, length)):
            pairs = values[: -self._slot] + values[self._slot :]
            sums.append(pairs[: -2 * self._slot] + pairs[2 * self._slot :])
        return np.divide(sums[0], sums[1], out=sums[0])

    def __call__(
        self, buffer: SampleBuffer, start: int, count: int, all_weak: bool = False
    ) -> list[Candidate]:
        radius = self._slot // 2
        match = self.match(buffer, start - radius, count + 2 * radius)
        best = float(match.max())
        self.best_match = max(self.best_match, best)
        floor = _noise_threshold(len(buffer.lags), self._correlator.length)
        if best <= floor:
            return []
        median, spread = clutter(match)
        weak, strong = (min(median + n * spread, CERTAIN_MATCH) for n in (_WEAK, _STRONG))
        found = [
            n for n in peaks(match, match > max(floor, weak), radius) if 0 <= n - radius < count
        ]
        if not all_weak and len(found) > _WEAK_CANDIDATES:
            level = min(np.sort(match[found])[-_WEAK_CANDIDATES], strong)
            found = [n for n in found if match[n] >= level]
        return [Candidate(start - radius + n, float(match[n])) for n in found]


class Acquired(NamedTuple):
    """A frame's first sample, to a quarter of a symbol, and its rough offset in cycles a sample."""

    start: float
    cfo: float


class OpeningSearch:
    """The likeliest time and carrier offset of the opening word near a candidate.

    The chirp c(t) = exp(jπt²/T²L) leaves a ridge: an offset f looks like a start f·L·T² earlier.
    Along that ridge, the correlation with a sequence w is one ordinary correlation of dechirped
    signals, because

        |Σ_t z(t + τ) w*(t) exp(-j2πτt/T²L)| = |Σ_t (z c*)(t + τ) (w c*)*(t)|.

    T is the samples per symbol and L the symbols per sequence. z is the channels, combined with
    the weights that the chirp through the same beam gives.
    """

    def __init__(self, frame: Frame) -> None:
        link, length = frame.link, frame.sync_length
        self._sps, self._slot = link.sps, frame.slot_length * link.sps
        self._lead, self._centres = link.guard * link.sps, _centres(link.sps)
        self._chirp = shaped(link, frame.sync_sequences[:1], 0)[0].conj()
        self.reach = int(MAX_CFO / len(self._centres) * link.sps * length) + 3  # symbols
        self._factor = 2 if link.sps == 1 else 1  # lags must be half a symbol apart at most
        rate = self._rate = link.sps * self._factor
        words = shaped(link, frame.sync_sequences[BEAMS : 2 * BEAMS], self.reach)
        words = self._interpolated(words)
        times = np.arange(words.shape[1]) / rate
        self._dechirp = phasors(-(times**2) / (2 * length))
        self._size = fft.next_fast_len(words.shape[1])
        # The peak of the chirps is itself uncertain, which puts the frame beside the ridge.
        self._beside = np.array([-0.5, 0.0, 0.5]) / length
        beside = phasors(np.outer(self._beside, times))
        self._spectra = fft.fft(words[:, None] * self._dechirp * beside, self._size).conj()
        self._lags, self._length = np.arange(-self.reach * rate, self.reach * rate + 1), length

    def __call__(
        self, buffer: SampleBuffer, candidate: int, earliest: float, latest: float = np.inf
    ) -> Acquired | None:
        """The best guess that starts within these bounds. Nothing says yet that it is true."""
        combined, centre = self._combined_slots(buffer, candidate)
        spectra = fft.fft(self._interpolated(combined) * self._dechirp, self._size)
        spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + np.float32(1e-30)
        total = np.zeros((len(_SHIFTS), len(self._beside), len(self._lags)), np.float32)
        for beam, word in enumerate(self._spectra):
            sums = fft.ifft(spectra[beam : beam + len(_SHIFTS), None] * word, overwrite_x=True)
            total += abs(sums[..., self._lags]) ** 2
        starts = candidate + np.add.outer(
            np.multiply(_SHIFTS, self._slot), self._lags / self._factor
        )
        total *= ((earliest <= starts) & (starts <= latest))[:, None]
        shift, side, lag = np.unravel_index(np.argmax(total), total.shape)
        if not total[shift, side, lag] > 0:
            return None
        offset = self._lags[lag] / self._rate / self._length + self._beside[side]
        return Acquired(float(starts[shift, lag]), float(centre + offset / self._sps))

    def _combined_slots(self, buffer: SampleBuffer, candidate: int) -> tuple[np.ndarray, float]:
        """For each slot that may hold a chirp, the slot four later; and the offset taken out."""
        slots, margin = len(_SHIFTS) + BEAMS - 1, self.reach * self._sps
        first = candidate + self._lead + _SHIFTS[0] * self._slot
        count, length = (slots + BEAMS) * self._slot + margin, len(self._chirp)
        own = buffer.read(max(candidate, buffer.first), 2 * BEAMS * self._slot)
        samples = buffer.read(first, count) - own.mean(axis=1, keepdims=True)
        samples /= abs(samples).max() + np.float32(1e-30)
        bank = self._chirp * phasors(-np.outer(self._centres, np.arange(length)))
        chirps = samples[:, : slots * self._slot].reshape(len(samples), slots, -1)[..., :length]
        gains = np.ascontiguousarray(chirps) @ bank.T
        best = np.argmax(np.sum(abs(gains[:, BEAMS - 1 : 2 * BEAMS - 1]) ** 2, axis=(0, 1)))
        words = [
            gains[:, n, best].conj()
            @ samples[:, (n + BEAMS) * self._slot - margin :][:, : length + 2 * margin].copy()
            for n in range(slots)
        ]
        turns = phasors(-self._centres[best] * np.arange(length + 2 * margin))
        return np.array(words) * turns, float(self._centres[best])

    def _interpolated(self, rows: np.ndarray) -> np.ndarray:
        if self._factor == 1:
            return rows
        spectra, half = fft.fft(rows), (rows.shape[1] + 1) // 2
        return fft.ifft(np.hstack([spectra[:, :half], np.zeros_like(spectra), spectra[:, half:]]))
