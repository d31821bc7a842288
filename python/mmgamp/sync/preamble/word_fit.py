"""What the sync words of a nearly aligned frame say about its timing, carrier and integrity."""

import math

import numpy as np
from scipy import fft

from ...model.frame import Frame
from ...model.pulse import delay_slope
from ...model.sync_words import BEAMS
from ..slot_model import SlotModel
from . import word_kernels as kernels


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
    delay_scores, delay_informations    of the opening's and the closing's delay, in symbols
    slope          the frequency within those words' slots, in cycles per symbol
    group_powers   of the transmit channels n mod 4, since the beams are Walsh functions of n
    least_contrast the smallest of `contrasts`
    skew           standard errors by which a channel asks for another delay than the rest
    summary        all sums over the channels, for the kernels
    """

    def __init__(self, model: WordModel, symbols: np.ndarray, taps: bool = False) -> None:
        self.model, self.symbols = model, symbols
        slots, channels = len(model.starts), len(symbols)
        if taps:
            self.gains, fitted = model.slots.fit(model.slots.slots(symbols))
        else:
            self.gains = np.empty((slots, channels, 1), np.complex64)
            fitted = np.empty((slots, channels, model.length), np.complex64)
            kernels.flat_fit(symbols, model.starts, model.sequences, self.gains, fitted)
        self.taps = self.gains.shape[2]
        self._residual, self._slot_weights = np.empty_like(fitted), np.empty(slots)
        self._sums, self.summary = np.zeros((kernels.ROWS, channels)), np.zeros(kernels.SUMMARY)
        probes = model.no_probes if taps else model.delay_probes
        kernels.word_sums(
            symbols, model.starts, self.gains, fitted, probes,
            model.quiet, self._residual, self._slot_weights, self._sums, self.summary,
        )  # fmt: skip
        self.signal, self.noise = self._sums[kernels.SIGNAL], self._sums[kernels.NOISE]
        totals = self._totals = self.summary.tolist()
        self.power = totals[kernels.SIGNAL]
        self.snr = self.power / totals[kernels.NOISE] + 1e-300
        self.silent_snr = self.power / totals[kernels.SILENT]
        self.delay_scores = totals[kernels.SCORE : kernels.INFORMATION]
        self.delay_informations = (
            totals[kernels.INFORMATION] + 1e-12,
            totals[kernels.INFORMATION + 1] + 1e-12,
        )
        scores = totals[kernels.SLOPE_SCORE : kernels.SLOPE_INFORMATION]
        self.slope = sum(scores) / sum(totals[kernels.SLOPE_INFORMATION : kernels.GROUPS])
        self.group_powers = totals[kernels.GROUPS : kernels.LEAST_CONTRAST]
        self.least_contrast, self._least_weight, self.skew = totals[kernels.LEAST_CONTRAST :]

    @property
    def silent(self) -> np.ndarray:
        return self._sums[kernels.SILENT]

    @property
    def distortion(self) -> float:
        """The power that the words leave beyond the silent slot's, as a share of the signal."""
        excess = self._totals[kernels.NOISE] - self._totals[kernels.SILENT]
        return max(excess, 0.0) / (self.power + 1e-300)

    def link(self, number: int) -> complex:
        """The correlation of the gains of word `number` and the next, in noise variances."""
        return complex(*self._totals[kernels.LINK_REAL + number : kernels.LINK_ENERGY : 2])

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
        if self.taps == 1:
            return self._totals[kernels.EVIDENCE + word]
        dof = self.model.length - 1
        contrast = self._totals[kernels.FITTED + word] / self._totals[kernels.RESIDUAL + word]
        contrast = max(contrast, 1.0)
        pooled = (self.taps * contrast + dof) / (self.taps + dof)
        return BEAMS * ((self.taps + dof) * math.log(pooled) - self.taps * math.log(contrast))

    def contrasts(self) -> np.ndarray:
        """(2, channels): the power in a fitted dimension over that in another; 1 on noise."""
        sums = self._sums
        return sums[kernels.FITTED : kernels.RESIDUAL] / sums[kernels.RESIDUAL : kernels.SCORE]

    def change(self, link: int) -> float:
        """1 - |cos| of the angle between two words' gains, less five deviations of the noise's."""
        total, count = self._totals[kernels.LINK_ENERGY + link], self.gains.size / 3
        noise = 2 * (count + 5 * math.sqrt(count))
        return max(total - 2 * abs(self.link(link)) - noise, 0.0) / (total + 1e-300)

    def repeated(self) -> tuple[float, float]:
        """The share of the signal that the closing's residual repeats of the opening's.

        Also the RMS that noise alone gives it.
        """
        opening, closing = self._residual[BEAMS : 2 * BEAMS], self._residual[2 * BEAMS :]
        dof = BEAMS * (self.model.length - 1)
        share = abs(complex(np.vdot(opening, closing))) / dof / (self.power + 1e-300)
        return share, 1 / self.snr / math.sqrt(dof * len(self.noise))

    def lacks_a_slot(self) -> bool:
        """Does a slot hold something else instead of its sequence? A burst would add to it."""
        if self._least_weight > 0.5:
            return False
        fitted = np.sum(abs(self.gains) ** 2, axis=(1, 2)).reshape(-1, BEAMS) * self.model.length
        residual = np.sum(abs(self._residual) ** 2, axis=(1, 2)).reshape(-1, BEAMS)
        usual, hit = np.median(fitted, axis=0), self._slot_weights.reshape(-1, BEAMS) <= 0.5
        hit &= residual > usual / 4
        return bool(np.any(hit & (fitted < 0.6 * usual) & (fitted + residual < 1.3 * usual)))

    def plus_tone(
        self, values: np.ndarray, frequency: float, pivot: float, scale: float
    ) -> np.ndarray:
        """`values` plus `scale` times each channel's amplitude of a tone, in cycles per symbol."""
        model, values = self.model, values.copy()
        scale /= len(model.starts) * (model.length - 1) + model.quiet[1] - model.quiet[0]
        kernels.add_tone(
            self.symbols, model.starts, self._residual, self._slot_weights, model.quiet,
            frequency, pivot, scale, values,
        )  # fmt: skip
        return values
