"""Finding a frame: one correlation with the chirp, then a test of the opening word."""

from dataclasses import dataclass

import numpy as np

from ...dsp.correlator import Correlator, clutter_level, peaks, window_energy
from ...dsp.sample_buffer import SampleBuffer
from ...model.frame import Frame
from ...model.link import Link
from ...model.sync_words import BEAMS
from ..matched_filter import MatchedFilter, Timing, phasors, shaped
from .word_fit import evidence_of

MAX_CFO = 0.02  # cycles per sample
_MAX_SYMBOL_CFO = 0.16  # cycles per symbol; beyond it the chirp and the pulse miss too much
_CERTAIN_MATCH = 0.5
# Without a frame the evidence is Gamma(4) whatever is on the air. It is sure once in 1e11 tries.
SURE_EVIDENCE = 34.0
_WORTH_ALIGNING = 20.0  # the closing word must then make up the rest
_SHIFTS = np.arange(1 - BEAMS, BEAMS)


def cfo_range(link: Link) -> float:
    """The largest carrier offset that is searched, in cycles per sample."""
    return min(MAX_CFO, _MAX_SYMBOL_CFO / link.sps)


class ChirpSearch:
    """Proposes where the four chirps may begin."""

    def __init__(self, frame: Frame) -> None:
        link = frame.link
        template = shaped(link, frame.sync_sequences[:1], 1, np.zeros(1))[0]
        template -= template.mean()
        self._correlator = Correlator(template / np.linalg.norm(template))
        self._slot = frame.slot_length * link.sps
        self._lead = (link.guard - 1) * link.sps
        self.best_match = 0.0
        self.matches: dict[int, float] = {}  # of the latest candidates, from 0 to 1

    def __call__(self, buffer: SampleBuffer, start: int, count: int) -> list[int]:
        radius, length = self._slot // 2, self._correlator.length
        places = count + 2 * radius
        samples = buffer.read(
            start - radius + self._lead, places + (BEAMS - 1) * self._slot + length - 1
        )
        samples = samples - samples[:, ::7].mean(axis=1, keepdims=True)
        power, energy = self._correlator(samples), window_energy(samples, length)
        slots = [slice(n * self._slot, n * self._slot + places) for n in range(BEAMS)]
        strength = sum(power[slot] for slot in slots)
        match = np.asarray(strength / sum(energy[slot] for slot in slots))
        self.best_match = max(self.best_match, float(match.max()))
        found = peaks(match, match > min(clutter_level(match), _CERTAIN_MATCH), radius)
        inside = [index for index in found if 0 <= index - radius < count]
        self.matches = {start - radius + index: float(match[index]) for index in inside}
        return list(self.matches)


@dataclass(frozen=True)
class Acquired:
    """A frame's first sample, to a quarter of a symbol, and its rough offset in cycles a sample."""

    start: float
    cfo: float
    evidence: float


class WordTest:
    """Tests a candidate for the opening word, at every time and frequency that its chirps allow.

    Each chirp gives the weights that combine the channels for the sequence sent through the same
    beam. The evidence, summed over the beams, then depends neither on the level nor on the
    direction of whatever else is received.
    """

    def __init__(self, frame: Frame, matched: MatchedFilter) -> None:
        self._frame, self._matched = frame, matched
        length, sps = frame.sync_length, frame.link.sps
        steps = int(np.ceil(4 * length * sps * cfo_range(frame.link)))
        offsets = np.arange(-steps, steps + 1) / (4 * length)
        # An offset of f cycles a symbol brings the chirp's peak f * length symbols early.
        lags = np.rint(2 * offsets * length).astype(int)[:, None] + np.arange(-1, 2)
        self._cfos, self._lags = np.repeat(offsets, 3), lags.ravel()
        self.reach = int(self._lags.max()) // 2 + 1
        symbols = np.arange(length)
        self._taken = 2 * (self.reach + symbols) + self._lags[:, None]
        self._turns = phasors(-np.outer(self._cfos, symbols))
        self._chirp = frame.sync_sequences[0].conj().astype(np.complex64)
        self._words = frame.sync_sequences[BEAMS : 2 * BEAMS].conj().T.astype(np.complex64)

    def __call__(self, buffer: SampleBuffer, candidate: int, earliest: int) -> Acquired | None:
        """The frame near `candidate` that starts no sooner than `earliest`, if there is one."""
        frame, sps = self._frame, self._frame.link.sps
        combined = self._combined_slots(buffer, candidate)[:, self._taken] * self._turns
        energy = np.sum(abs(combined) ** 2, axis=-1, keepdims=True) * frame.sync_length
        match = abs(combined @ self._words) ** 2 / (energy + 1e-6 * energy.max() + 1e-30)
        evidence = evidence_of(match, frame.sync_length)
        total = np.sum([evidence[b : b + len(_SHIFTS), :, b] for b in range(BEAMS)], axis=0)
        starts = candidate + sps * (frame.slot_length * _SHIFTS[:, None] + self._lags / 2)
        total[starts < earliest] = 0
        shift, guess = np.unravel_index(np.argmax(total), total.shape)
        if total[shift, guess] < _WORTH_ALIGNING:
            return None
        return Acquired(starts[shift, guess], self._cfos[guess] / sps, total[shift, guess])

    def _combined_slots(self, buffer: SampleBuffer, candidate: int) -> np.ndarray:
        """For each slot that may hold a chirp, the slot four later, at two samples a symbol."""
        frame, sps = self._frame, self._frame.link.sps
        slot, length = frame.slot_length, frame.sync_length
        chirps = slot * np.arange(3 * BEAMS - 2)[:, None]
        first = int(_SHIFTS[0]) * slot + frame.link.guard
        count = int(chirps[-1, 0]) + BEAMS * slot + length + self.reach
        dc = buffer.read(max(candidate, buffer.first), 2 * BEAMS * slot * sps).mean(axis=1)
        timings = (Timing(candidate + half * sps, np.zeros(len(dc)), dc) for half in (0, 0.5))
        halves = np.stack(
            [self._matched.symbols(buffer, t, first, first + count) for t in timings], -1
        )
        halves /= abs(halves).max() + np.float32(1e-30)
        weights = (halves[:, chirps + np.arange(length), 0] @ self._chirp).conj()
        words = halves[:, chirps + BEAMS * slot + np.arange(-self.reach, length + self.reach)]
        return np.einsum("cs,csnh->snh", weights, words).reshape(len(chirps), -1)
