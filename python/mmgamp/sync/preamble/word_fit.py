"""What the sync words of a nearly aligned frame say about its timing, carrier and integrity."""

import math

import numpy as np
from scipy import fft

from ...model.frame import Frame
from ...model.pulse import delay_slope
from ...model.sync_words import BEAMS
from ..slot_model import SlotModel
from . import word_kernels as kernels

_BEST_MATCH = 0.9999


class WordModel:
    """The sync sequences of a link, and how they change with a small delay.

    times  of the three words (chirps, opening, closing), in symbols
    """

    def __init__(self, frame: Frame) -> None:
        self.length = length = frame.sync_length
        self.starts = frame.sync_starts.astype(np.int64)
        self.times = (self.starts.reshape(-1, BEAMS).mean(axis=1) + (length - 1) / 2).tolist()
        self.quiet = frame.quiet_slice.start, frame.quiet_slice.stop
        self.sequences = frame.sync_sequences.astype(np.complex64)
        slope = delay_slope(frame.link, fft.fftfreq(4 * length), 0.0)
        delayed = fft.ifft(fft.fft(self.sequences, 4 * length) * slope)[:, :length]
        delayed -= self.sequences * np.mean(delayed * self.sequences.conj(), axis=1)[:, None]
        self.delay_probes = delayed.astype(np.complex64)
        self.no_probes = np.zeros((len(delayed), 0), np.complex64)
        self.slots = SlotModel(frame)


class WordFit:
    """A least-squares response for each slot and channel, fitted to `symbols` (channels, n).

    It is one gain, or with `taps` all those of the link's delay spread. Channels count by their
    SNR, and a slot that a burst has hit counts less. A score over its Fisher information is the
    Gauss-Newton step of a parameter.

    gains          (slots, channels, taps)
    signal, noise  (channels,) power per symbol that the gains explain, and that they leave
    silent         (channels,) power in the silent slot
    power          the signal of all channels; `snr` and `silent_snr` divide it by those two
    delay_scores, delay_informations        of the opening's and the closing's delay, in symbols
    slope_scores, slope_informations        of the frequency in their eight slots, cycles a symbol
    links          the correlation of each word's gains with the next one's, in noise variances
    energies       (first, second) for each link, in the same unit
    """

    def __init__(self, model: WordModel, symbols: np.ndarray, taps: bool = False) -> None:
        self.model, self._symbols = model, symbols
        if taps:
            self.gains, fitted = model.slots.fit(model.slots.slots(symbols))
        else:
            self.gains, fitted = kernels.flat_fit(symbols, model.starts, model.sequences)
        probes = model.no_probes if taps else model.delay_probes
        sums, self._slot_weights, self._residual = kernels.channel_sums(
            symbols, model.starts, self.gains, fitted, probes, model.quiet
        )
        self._sums, self.taps = sums, self.gains.shape[2]
        self.signal, self.noise, self.silent, self.weights = sums[: kernels.FITTED]
        self._totals = sums.sum(axis=1).tolist()
        self.power = self._totals[kernels.SIGNAL]
        self.snr = self.power / self._totals[kernels.NOISE] + 1e-300
        self.silent_snr = self.power / self._totals[kernels.SILENT]
        self.delay_scores = self._totals[kernels.SCORE : kernels.INFORMATION]
        self.delay_informations = [value + 1e-12 for value in self._totals[kernels.INFORMATION :]]
        carrier = kernels.carrier_sums(
            self.gains, fitted, self._residual, self.weights, self._slot_weights
        ).tolist()
        slopes, rest = carrier[: 2 * BEAMS], carrier[2 * BEAMS :]
        self.slope_scores = [value.real for value in slopes]
        self.slope_informations = [value.imag + 1e-12 for value in slopes]
        self.links = rest[:2]
        self.energies = [(value.real, value.imag) for value in rest[2:4]]
        self._matches = [value.real for value in rest[4:]]

    @property
    def distortion(self) -> float:
        """The power that the words leave beyond the silent slot's, as a share of the signal."""
        excess = self._totals[kernels.NOISE] - self._totals[kernels.SILENT]
        return max(excess, 0.0) / (self._totals[kernels.SIGNAL] + 1e-300)

    def channel_delays(self) -> tuple[np.ndarray, np.ndarray]:
        """The score and the information of each channel's own delay."""
        sums, score, information = self._sums, kernels.SCORE, kernels.INFORMATION
        return sums[score] + sums[score + 1], sums[information] + sums[information + 1] + 1e-12

    def evidence(self, word: int) -> float:
        """Minus the log of the chance that anything else fits the opening (0) or closing (1).

        With one gain, the channels are combined as the word before says; the share m of L symbols
        that the sequence then explains is Beta(1, L - 1) whatever is on the air, so the sum of
        -(L - 1) ln(1 - m) over the beams is Gamma(4). With T taps it is Chernoff's bound on
        Beta(4T, 4(L - 1)), as if all channels were one.
        """
        dof = self.model.length - 1
        if self.taps == 1:
            matches = self._matches[word * BEAMS : (word + 1) * BEAMS]
            return -dof * math.log(math.prod(1 - min(m, _BEST_MATCH) for m in matches))
        residual = self._totals[kernels.RESIDUAL + word] + 1e-300
        contrast = max(self._totals[kernels.FITTED + word] / residual, 1.0)
        pooled = (self.taps * contrast + dof) / (self.taps + dof)
        return BEAMS * ((self.taps + dof) * math.log(pooled) - self.taps * math.log(contrast))

    def contrasts(self) -> np.ndarray:
        """(2, channels): the power in a fitted dimension over that in another; 1 on noise."""
        fitted = self._sums[kernels.FITTED : kernels.RESIDUAL]
        return fitted / (self._sums[kernels.RESIDUAL : kernels.SCORE] + 1e-9 * self.power + 1e-300)

    def change(self, link: int) -> float:
        """1 - |cos| of the angle between two words' gains, less five deviations of the noise's."""
        total, count = sum(self.energies[link]), self.gains[:BEAMS].size
        noise = 2 * (count + 5 * math.sqrt(count))
        return max(total - 2 * abs(self.links[link]) - noise, 0.0) / (total + 1e-300)

    def repeated(self) -> float:
        """The share of the signal that the closing's residual repeats of the opening's, or 0."""
        opening, closing = self._residual[BEAMS : 2 * BEAMS], self._residual[2 * BEAMS :]
        dof = BEAMS * (self.model.length - 1)
        share = abs(complex(np.vdot(opening, closing))) / dof / (self.power + 1e-300)
        return share if share * self.snr > 3 / math.sqrt(dof * len(self.noise)) else 0.0

    def lacks_a_slot(self) -> bool:
        """Does a slot hold something else instead of its sequence? A burst would add to it."""
        if self._slot_weights.min() > 0.5:
            return False
        fitted = np.sum(abs(self.gains) ** 2, axis=(1, 2)).reshape(-1, BEAMS) * self.model.length
        residual = np.sum(abs(self._residual) ** 2, axis=(1, 2)).reshape(-1, BEAMS)
        usual, hit = np.median(fitted, axis=0), self._slot_weights.reshape(-1, BEAMS) <= 0.5
        hit &= residual > usual / 4
        return bool(np.any(hit & (fitted < 0.6 * usual) & (fitted + residual < 1.3 * usual)))

    def tone(self, frequency: float, pivot: float) -> np.ndarray:
        """Each channel's amplitude of a tone, in cycles per symbol, with its phase at `pivot`."""
        model = self.model
        sums = kernels.tone_sums(
            self._symbols, model.starts, self._residual, self._slot_weights, model.quiet,
            frequency, pivot,
        )  # fmt: skip
        return sums / (len(model.starts) * (model.length - 1) + model.quiet[1] - model.quiet[0])
