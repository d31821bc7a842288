"""From a rough time and frequency to a frame's exact symbols, or the reason why not."""

from dataclasses import replace

import numpy as np

from ...dsp.sample_buffer import SampleBuffer
from ...model.frame import Frame
from ...model.sync_words import BEAMS
from ..detections import AlignedFrame
from ..echo_window import FrameWindow
from ..frame_check import FrameRejected, SlotModel
from ..health import Health, name_channels
from ..matched_filter import MatchedFilter, Timing, phasors
from .acquisition import Acquired
from .flywheel import Flywheel
from .word_fit import WordFit, WordModel
from .word_timing import WordTiming

_CARRIER_ODDS = 5.0  # log odds by which the carrier offset must beat one more turn per frame
_BOTH_WORDS = 44.0  # evidence that noise gives the two words once in 1e11 tries
_CLOSING_WORD = 10.0
_CLEAN = 2.5  # times the silent slot's noise that well-timed words may leave
_HARMLESS = 0.03  # of the noise
_SILENCE = 24  # symbols
_OFF_SYMBOL = 0.17  # symbols of mistiming that leave a tenth of the power as interference


class Aligner:
    """Remembers what frames share: their rhythm, the channels' delays and the echo window."""

    def __init__(
        self, frame: Frame, matched: MatchedFilter, delays: np.ndarray, health: Health
    ) -> None:
        self._frame, self._link = frame, frame.link
        self._matched, self._health = matched, health
        self._words = WordModel(frame)
        self._timing = WordTiming(frame, delays)
        self._wideband = self._link.delay_spread > 0
        self._slots = SlotModel(frame)
        self._window = FrameWindow(frame, matched, self._slots)
        self.flywheel = Flywheel(BEAMS * frame.slot_length * self._link.sps)
        self._pivot = (frame.pilot_slice.start + frame.pilot_slice.stop) / 2

    def __call__(self, buffer: SampleBuffer, rough: Acquired) -> AlignedFrame:
        """Raises FrameRejected if the frame is damaged."""
        timing = self._time(buffer, rough)
        return self._finish(buffer, timing, *self._fit(buffer, timing))

    def follow(self, buffer: SampleBuffer, expected: Timing) -> AlignedFrame | None:
        """The frame at the `flywheel`'s timing, for a third of the work; None on any doubt."""
        expected = replace(expected, dc=self._dc(buffer, expected.start))
        symbols, fit = self._fit(buffer, expected)
        silent = np.mean(abs(symbols[:, self._frame.quiet_slice]) ** 2, axis=1)
        clean = np.all(fit.noise < _CLEAN * silent + 1e-4 * fit.signal.mean())
        if not clean or fit.closing_evidence() < _BOTH_WORDS:
            return None
        try:
            timing = self._timing.fine(expected, fit)
            moved = (
                timing.start + timing.delays - expected.start - expected.delays
            ) / self._link.sps
            moved = abs(moved) + abs(timing.drift - expected.drift) * self._frame.closing_slice.stop
            turned = abs(fit.slope()[0]) * fit.length
            if moved.max() > _OFF_SYMBOL or turned > 0.1:
                return None
            # A mistiming of e symbols leaves about 2 e^2 of the signal as interference.
            if np.mean(2 * moved**2 * fit.signal / fit.noise) > _HARMLESS:
                symbols, fit = self._fit(buffer, timing)
            return self._finish(buffer, timing, symbols, fit)
        except FrameRejected:
            return None

    def _fit(self, buffer: SampleBuffer, timing: Timing) -> tuple[np.ndarray, WordFit]:
        symbols = self._matched.symbols(buffer, timing, 0, self._frame.length)
        return symbols, WordFit(self._words, symbols)

    def _finish(
        self, buffer: SampleBuffer, timing: Timing, symbols: np.ndarray, fit: WordFit
    ) -> AlignedFrame:
        self._watch(buffer, timing, fit, symbols)
        turn = self._carrier(fit)
        cfo = timing.cfo + turn / self._link.sps
        if self._wideband:
            timing = self._window(buffer, replace(timing, cfo=cfo))
            symbols, turn = self._matched.symbols(buffer, timing, 0, self._frame.length), 0.0
        start = round(timing.start)
        if self._link.adc_bits:
            return AlignedFrame(self._raw(buffer, timing), start, cfo, cfo, 0.0, timing.delays)
        symbols *= phasors(-turn * (np.arange(self._frame.length) - self._pivot))
        self._remove_dc(symbols, cfo)
        if not self._wideband:
            self.flywheel.note(replace(timing, cfo=cfo))
        return AlignedFrame(symbols, start, cfo, 0.0, timing.start - start, timing.delays)

    def _time(self, buffer: SampleBuffer, rough: Acquired) -> Timing:
        timing = self._timing.coarse(buffer, rough, self._dc(buffer, rough.start), self._pivot)
        symbols = self._matched.symbols(buffer, timing, 0, self._frame.closing_slice.stop)
        fit = WordFit(self._words, symbols)
        missing = fit.closing_evidence() < max(_BOTH_WORDS - rough.evidence, _CLOSING_WORD)
        if missing or fit.differ(1, 2):
            raise FrameRejected(
                "the closing word is missing or differs from the opening: samples were lost "
                "(an overflow), or the channel changed within the frame"
            )
        timing = self._timing.fine(timing, fit)
        return replace(timing, cfo=timing.cfo + fit.slope()[0] / self._link.sps)

    def _dc(self, buffer: SampleBuffer, start: float) -> np.ndarray:
        sps, quiet = self._link.sps, self._frame.quiet_slice
        return buffer.read(round(start) + quiet.start * sps, (quiet.stop - quiet.start) * sps).mean(
            1
        )

    def _carrier(self, fit: WordFit) -> float:
        """The offset left, in cycles per symbol."""
        turn, odds = fit.carrier()
        if fit.differ(0, 1, turn) or fit.differ(1, 2, turn):
            raise FrameRejected(
                "the sync words disagree: samples were lost (an overflow), or the channel or the "
                "carrier's phase jumped within the frame"
            )
        if odds < _CARRIER_ODDS:
            raise FrameRejected(
                "the signal is too weak to settle the carrier offset; raise the power, or "
                f"sync_length above {self._frame.sync_length}"
            )
        return turn

    def _watch(
        self, buffer: SampleBuffer, timing: Timing, fit: WordFit, symbols: np.ndarray
    ) -> None:
        raw = buffer.read(round(timing.start), self._frame.closing_slice.stop * self._link.sps)
        self._health.note_frame(raw, fit.signal, fit.noise / fit.length)
        if self._has_blank_pilots(raw):
            raise FrameRejected("zeros stand in for lost samples among the pilots: an overflow")
        unmatched = np.flatnonzero(fit.noise > np.maximum(2 * fit.signal, 0.1 * fit.signal.mean()))
        if self._wideband or not unmatched.size:
            return
        # Noise is steady, but a frame has a silent slot, wherever it may have moved to.
        power = np.cumsum(abs(symbols[unmatched]) ** 2, axis=1, dtype=float)
        quietest = (power[:, _SILENCE:] - power[:, :-_SILENCE]).min(axis=1) / _SILENCE
        if (foreign := unmatched[fit.noise[unmatched] > 6 * quietest]).size:
            reason = (
                f"{name_channels(foreign)} receiving the frame without matching it: I and Q look "
                "swapped there, or it is out of step with the others (use a timed start)"
            )
            self._health.warn("channel", reason)
            raise FrameRejected(reason)

    def _has_blank_pilots(self, raw: np.ndarray) -> bool:
        """Is there a run of exact zeros that the silent slot's noise rules out?"""
        if raw[0].all():
            return False
        blank = ~raw.any(axis=0).reshape(-1, self._link.sps).any(axis=1)
        pilots = blank[self._frame.pilot_slice]
        runs = pilots[:-3] & pilots[1:-2] & pilots[2:-1] & pilots[3:]
        return bool(runs.any() and not blank[self._frame.quiet_slice].any())

    def _raw(self, buffer: SampleBuffer, timing: Timing) -> np.ndarray:
        """The converters' own samples, which their likelihood needs untouched."""
        starts = timing.start + timing.delays
        ends = np.array(self._frame.pilot_slice.indices(self._frame.length)[:2]) * timing.drift
        worst = abs((starts - np.rint(starts))[:, None] + ends).mean(axis=0).max()
        if worst > _OFF_SYMBOL:
            raise FrameRejected(
                "the few-bit converters sample between the symbols; share the "
                "transmitter's clock, and use taps to take up a fixed delay"
            )
        length = self._frame.length
        return np.array([buffer.read(round(start), length)[c] for c, start in enumerate(starts)])

    def _remove_dc(self, symbols: np.ndarray, cfo: float) -> None:
        """Refit DC on the sync words too: the silent slot alone would add its own noise."""
        tone = phasors(-cfo * self._link.sps * np.arange(self._frame.length))[None]
        bases, quiet = self._slots.bases, self._frame.quiet_slice
        probe = self._slots.slots(tone)
        probe = probe - probe @ bases.conj().swapaxes(1, 2) @ bases
        seen = np.sum(self._slots.slots(symbols) @ probe.conj().swapaxes(1, 2), axis=0)
        seen += symbols[:, quiet] @ tone[:, quiet].conj().T
        symbols -= seen / (np.vdot(probe, probe).real + quiet.stop - quiet.start) * tone
