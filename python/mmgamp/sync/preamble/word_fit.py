"""What the sync words of a nearly aligned frame say about its timing, carrier and integrity."""

import numpy as np
from scipy import fft

from ...model.frame import Frame
from ...model.pulse import delay_slope
from ...model.sync_words import BEAMS
from ..frame_check import Residual, energy

_WORDS = 3  # chirps, opening, closing
_PAIRS = ((0, 1), (0, 2), (1, 2))
_CHANGE = 0.05  # share of a word's energy by which it may differ from another


def evidence_of(match: np.ndarray, length: int) -> np.ndarray:
    """Minus the log of the chance that noise matches `length` symbols so well (0 to 1)."""
    return -(length - 1) * np.log(1 - np.minimum(match, 0.9999))


class WordModel:
    """The sync sequences, and how they change with a small delay or a small carrier offset."""

    def __init__(self, frame: Frame) -> None:
        length = frame.sync_length
        self.indices = frame.sync_starts[:, None] + np.arange(length)
        self.times = frame.sync_starts[::BEAMS].astype(float)
        # A coarse converter distorts the same word differently at each phase of the carrier.
        self.change = _CHANGE + (4.0**-frame.link.adc_bits if frame.link.adc_bits else 0)
        self.sequences = frame.sync_sequences.astype(np.complex64)
        slope = delay_slope(frame.link, fft.fftfreq(4 * length), 0.0)
        delayed = fft.ifft(fft.fft(self.sequences, 4 * length) * slope)[:, :length]
        delayed -= self.sequences * np.mean(delayed * self.sequences.conj(), axis=1)[:, None]
        turned = self.sequences * 2j * np.pi * (np.arange(length) - (length - 1) / 2)
        probes = np.stack([self.sequences, delayed, turned], axis=-1)
        self.probes = probes.conj().astype(np.complex64)
        self.probe_energy = np.sum(abs(probes) ** 2, axis=1)


class WordFit:
    """One gain for each slot and channel, fitted to `symbols` (channels, n).

    gains  (words, beams, channels)
    noise  (channels,) variance of what the gains leave, per symbol
    """

    def __init__(self, model: WordModel, symbols: np.ndarray) -> None:
        self._model = model
        slots = symbols[:, model.indices].swapaxes(0, 1)
        self.length = slots.shape[-1]
        seen = (slots @ model.probes).astype(complex)
        gains = seen[..., 0] / self.length
        self.left = slots - gains[..., None].astype(np.complex64) * model.sequences[:, None]
        self.gains = gains.reshape(_WORDS, BEAMS, -1)
        self.signal = np.mean(abs(gains) ** 2, axis=0)
        left = np.sum(abs(self.left) ** 2, axis=(0, 2), dtype=float)
        self.noise = left / (len(slots) * (self.length - 1)) + 1e-9 * self.signal.mean() + 1e-300
        # Channels count by their SNR, but a dead one's tiny noise must not make it count.
        self._weights = 1 / np.maximum(self.noise, 0.1 * self.noise.mean())
        self._pulls = (gains.conj()[..., None] * seen[..., 1:]).real * 2 * self._weights[:, None]
        power = np.maximum(abs(gains) ** 2 - self.noise / self.length, 0.1 * abs(gains) ** 2)
        self._stiffness = 2 * (power * self._weights)[..., None] * model.probe_energy[:, None, 1:]

    def delay(self) -> tuple[np.ndarray, np.ndarray]:
        """How late the opening and closing are in each channel, (2, channels), in symbols.

        Returned as (delay * information, information), so that they add up.
        """
        pull, stiffness = (
            values[BEAMS:, :, 0].reshape(2, BEAMS, -1).sum(axis=1)
            for values in (self._pulls, self._stiffness)
        )
        return pull, stiffness + 1e-12

    def slope(self) -> tuple[float, float]:
        """The carrier offset within the sequences, in cycles per symbol, and its information.

        The chirps are left out: in them an echo looks like an offset.
        """
        information = self._stiffness[BEAMS:, :, 1].sum() + 1e-12
        return float(self._pulls[BEAMS:, :, 1].sum() / information), float(information)

    def carrier(self) -> tuple[float, float]:
        """The likeliest offset in cycles per symbol, and its log odds over the next turn."""
        rough, information = self.slope()
        information /= 2  # echoes disturb the opening and the closing alike
        times, weighted = self._model.times, self.gains * np.sqrt(self._weights)
        links = np.array([np.vdot(weighted[a], weighted[b]) for a, b in _PAIRS])
        links *= 2 * self.length / _WORDS
        rates = -2j * np.pi * np.array([times[b] - times[a] for a, b in _PAIRS])
        span = times[2] - times[1]
        reach = min(max(5 / np.sqrt(information), 1.5 / span), 0.5 / self.length)
        grid = rough + np.arange(-reach, reach, 1 / (32 * (times[2] - times[0])))
        # Three Newton steps from every crest give exact heights to compare.
        height = (np.exp(np.outer(grid, rates)) @ links).real
        crests = grid[1:-1][(height[1:-1] >= height[:-2]) & (height[1:-1] > height[2:])]
        if crests.size == 0:
            return rough, 0.0
        for _ in range(3):
            terms = np.exp(np.outer(crests, rates)) * links
            bend = np.minimum((terms @ rates**2).real, 0) - information
            crests -= ((terms @ rates).real - information * (crests - rough)) / bend
        odds = (np.exp(np.outer(crests, rates)) @ links).real - information * (
            crests - rough
        ) ** 2 / 2
        best = crests[np.argmax(odds)]
        rivals = odds[abs(crests - best) > 0.25 / span]
        return float(best), float(odds.max() - rivals.max(initial=-np.inf))

    def closing_evidence(self) -> float:
        """For the closing word, with the channels combined as the opening says."""
        weights = (self.gains[1] * self._weights).conj()
        matched = self.length * abs(np.sum(weights * self.gains[2], axis=1)) ** 2
        left = np.sum(abs(weights[:, None] @ self.left[2 * BEAMS :]) ** 2, axis=(1, 2))
        return float(evidence_of(matched / (matched + left + 1e-300), self.length).sum())

    def differ(self, first: int, second: int, cfo: float | None = None) -> bool:
        """Do two words show different channels? Without `cfo`, their phases may differ."""
        a, b = (self.gains[word] * np.sqrt(self._weights) for word in (first, second))
        turn = np.angle(np.vdot(a, b))
        if cfo is not None:
            turn = 2 * np.pi * cfo * (self._model.times[second] - self._model.times[first])
        change = Residual(energy(b - a * np.exp(1j * turn)) / 2, a.size)
        count = self.left.size
        noise = Residual(np.mean(self.noise * self._weights) / self.length * count, count)
        return change.excess(noise) > self._model.change * (energy(a) + energy(b)) / (2 * a.size)
