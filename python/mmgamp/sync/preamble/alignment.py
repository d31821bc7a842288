"""From a rough time and frequency to a frame's exact symbols, or the reason why not."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...dsp.sample_buffer import SampleBuffer
from ...model.frame import Frame
from ...model.pulse import pulse_span
from ..detections import AlignedFrame, FrameRejected
from ..matched_filter import MatchedFilter, Timing
from .acquisition import Acquired
from .carrier import Carrier, estimate_carrier
from .flywheel import Flywheel
from .skews import skew_steps
from .word_fit import WordFit, WordModel
from .word_timing import WordTiming

# Without a frame, a word's evidence is Gamma(4) whatever is on the air.
SURE_EVIDENCE = 34.0  # one word: once in 1e11 tries
BOTH_WORDS = 44.0  # the sum of two: once in 1e11 tries
WORTH_ALIGNING = 16.0  # once in 1e4 tries
_EACH_WORD = 10.0  # once in 100
# With taps the evidence is a loose bound, and a due frame has one try: once in 6e4 will do.
_DUE_TAPS = 4.0
CARRIER_ODDS = 5.0  # log odds by which the carrier offset must beat one more turn per frame
_OTHER_CHANNEL = 0.5  # 1 - |cos| between two words' gains: more than any fade within a frame
_STEPS = 5  # of Gauss-Newton; each leaves about a tenth of the error
_SMALL_STEP = 8.0  # standard errors; what is left of it is under one
PULL_IN = 0.3  # symbols of mistiming, and turns within a slot, that those steps take up
FLAT_VARIANCE = 1e-3  # symbols² of a start that the words' own timing gives
_OFF_SYMBOL = 0.17  # symbols of mistiming that leave a tenth of the power as interference
SMOOTHING = 0.25  # the share of its error that one frame corrects in a skew or the phase noise


class Measurement(NamedTuple):
    """A frame's timing, the fit of its words that gave it, and what else its aligner will keep."""

    timing: Timing
    fit: WordFit
    carrier: Carrier
    notes: Any = None


class Aligner(ABC):
    """Remembers what frames share: their rhythm, carrier, clock and DC.

    `acquire` and `follow` only measure, in the samples as they came or, without `raw`, in a copy
    whose channels were mixed to suppress interference. `take` then remembers, and gives the frame.
    `delays` are the fractions of a sample in the channels' calibrated delays.
    """

    _taps = False  # whether the words are fitted with all the taps of the delay spread

    def __init__(self, frame: Frame, matched: MatchedFilter, delays: np.ndarray) -> None:
        self._frame, self._link, self._sps = frame, frame.link, frame.link.sps
        self.matched, self.words = matched, WordModel(frame)
        self.word_timing = WordTiming(frame, self.words, matched)
        pivot = (frame.pilot_slice.start + frame.pilot_slice.stop) / 2
        self._blank = Timing(0.0, 0 * delays, np.zeros(len(delays), np.complex64), pivot=pivot)
        self._known, self._last = delays, self._blank._replace(delays=delays)
        self._steady_cfo: float | None = None
        self._walk = 0.0
        # Frames follow one another directly, or each with the tails of its pulses.
        self.periods = [self._sps * (frame.length + n * pulse_span(frame.link)) for n in (0, 2)]
        self.flywheel = Flywheel(self.periods, self._sps / 2)

    def due(self) -> float | None:
        """The next frame's start, if the frames so far tell it."""
        return self.flywheel.due()

    def glance(self, view: SampleBuffer, rough: Acquired, raw: bool) -> tuple[Timing, WordFit]:
        """The words' fit at a rough timing."""
        quiet = self._frame.quiet_slice
        first, count = quiet.start * self._sps, (quiet.stop - quiet.start) * self._sps
        timing = self._blank._replace(
            start=rough.start,
            delays=self._known if raw else self._blank.delays,
            dc=view.read(round(rough.start) + first, count).mean(axis=1),
            cfo=rough.cfo,
            drift=self._last.drift or self.word_timing.stated_drift / 2,
        )
        return timing, self.fit(view, timing)

    def acquire(
        self, view: SampleBuffer, timing: Timing, evidence: float, raw: bool
    ) -> Measurement:
        """From a `glance` whose opening word had that `evidence`. May raise FrameRejected."""
        timing, peaks = self.word_timing.coarse(view, timing)
        fit = self.fit(view, timing)
        if fit.evidence(1) < max(BOTH_WORDS - evidence, _EACH_WORD):
            raise FrameRejected(
                "the closing word is missing: samples were lost (an overflow), or the transmitter "
                "stopped"
            )
        return self._acquired(view, *self._converge(view, timing, fit), peaks if raw else None)

    def follow(self, view: SampleBuffer, start: float, raw: bool) -> Measurement | None:
        """The frame that is due at `start`, for a tenth of the work; None on any doubt."""
        last, blank = self._last, self._blank
        delays, dc = (last.delays, last.dc) if raw else (blank.delays, blank.dc)
        timing = self._on_samples(Timing(start, delays, dc, last.cfo, last.drift, last.pivot))
        fit = self.fit(view, timing, self._taps)
        weight = _DUE_TAPS if fit.taps > 1 else 1.0
        opening, closing = weight * fit.evidence(0), weight * fit.evidence(1)
        if opening + closing < BOTH_WORDS or min(opening, closing) < _EACH_WORD:
            return None
        if abs(fit.slope) * self.words.length > PULL_IN:
            return None
        try:
            return self._followed(view, timing, fit, raw)
        except FrameRejected:
            return None

    @abstractmethod
    def remeasure(self, buffer: SampleBuffer, measured: Measurement) -> Measurement:
        """The same frame after the buffer's lags have changed. May raise FrameRejected."""

    def fit(self, view: SampleBuffer, timing: Timing, taps: bool = False) -> WordFit:
        symbols = self.matched.symbols(view, timing, 0, self._frame.closing_slice.stop)
        return WordFit(self.words, symbols, taps)

    def in_raw_samples(self, buffer: SampleBuffer, measured: Measurement) -> Measurement:
        """What was measured with interference suppressed, with the raw samples' fit and DC."""
        timing = measured.timing._replace(delays=self._last.delays, dc=self._last.dc)
        fit = self.fit(buffer, timing, self._taps)
        return measured._replace(timing=timing._replace(dc=self._dc(timing, fit)), fit=fit)

    def take(self, buffer: SampleBuffer, measured: Measurement, length: int) -> AlignedFrame:
        """Remember the frame, and give its first `length` symbols. May raise FrameRejected."""
        timing, carrier = measured.timing, measured.carrier
        self.word_timing.remember()
        self._walk += SMOOTHING * (carrier.walk - self._walk)
        self._last, start, found = timing, round(timing.start), self._remember(measured)
        if abs(timing.drift) > 5 * self.word_timing.drift_deviation:
            found["clock_ppm"] = -1e6 * timing.drift
        if self._link.adc_bits:
            symbols = self._converted(buffer, timing, length)
            return AlignedFrame(
                symbols, start, timing.cfo, timing.cfo, 0.0, timing.delays, 1, found
            )
        if self._steady_cfo is None:  # radios that share a reference keep their absolute phase
            clear = abs(timing.cfo) * self._sps > 5 * carrier.deviation
            self._steady_cfo = timing.cfo if clear else 0.0
        if self._steady_cfo:
            found["steady_cfo"] = self._steady_cfo
            middle = timing.start + self._sps * timing.pivot * (1 + timing.drift)
            timing = timing._replace(phase=self._steady_cfo * middle % 1)
        if length > self._frame.payload_slice.start:
            timing = self._across_payload(timing)
        symbols = self.matched.symbols(buffer, timing, 0, length)
        late = timing.start - start
        return AlignedFrame(symbols, start, timing.cfo, 0.0, late, timing.delays, 1.0, found)

    @abstractmethod
    def _acquired(
        self, view: SampleBuffer, timing: Timing, fit: WordFit, peaks: np.ndarray | None
    ) -> Measurement:
        """From the strongest path's timing. `peaks` are the raw channels' own, in samples."""

    @abstractmethod
    def _followed(self, view: SampleBuffer, timing: Timing, fit: WordFit, raw: bool) -> Measurement:
        """From the timing that was due. Raises FrameRejected if that will not do."""

    @abstractmethod
    def _remember(self, measured: Measurement) -> dict[str, float | np.ndarray]:
        """Tell the flywheel, keep the notes, and return the impairments that they show."""

    def _on_samples(self, timing: Timing) -> Timing:
        return timing

    def _better_carrier(self, carrier: Carrier, fit: WordFit) -> Carrier:
        return carrier

    def _converge(
        self, view: SampleBuffer, timing: Timing, fit: WordFit, skews: bool = False
    ) -> tuple[Timing, WordFit]:
        """Refit timing, frequency and DC until the next step is small enough to take unseen."""
        for _ in range(_STEPS):
            stepped, moved = self.word_timing.fine(timing, fit)
            offset, dc = fit.slope, self._dc(timing, fit)
            if skews:
                steps = skew_steps(fit)
                moved += float(abs(steps).max()) / math.sqrt(len(steps))
                stepped = stepped._replace(delays=timing.delays + self._sps * steps)
            steady = abs(dc - timing.dc).max() ** 2 * self._sps < fit.noise.mean() / 2
            if steady and self._is_near(fit, moved * (4 if skews else 1)):
                break
            timing = stepped._replace(cfo=timing.cfo + offset / self._sps, dc=dc)
            fit = self.fit(view, timing)
        return timing, fit

    def _is_near(self, fit: WordFit, moved: float) -> bool:
        # An offset within the slots passes for noise: (π·f·L)² / 3 of the signal.
        tuned = (math.pi * fit.slope * self.words.length) ** 2 / 3 * fit.snr < 0.5
        return tuned and moved**2 * sum(fit.delay_informations) < _SMALL_STEP**2

    def _carrier(self, fit: WordFit, locked: bool) -> Carrier:
        carrier = estimate_carrier(fit, self._walk, locked)
        changed = max(fit.change(0), fit.change(1)) > _OTHER_CHANNEL
        if carrier.jumped or changed or fit.lacks_a_slot():
            raise FrameRejected(
                "the sync words disagree: samples were lost (an overflow), or the channel or the "
                "carrier's phase jumped within the frame"
            )
        if carrier.odds < 2 * CARRIER_ODDS:
            carrier = self._better_carrier(carrier, fit)
        if carrier.odds < CARRIER_ODDS and not (carrier.walk and fit.snr > 10):
            raise FrameRejected(
                "the signal is too weak to settle the carrier offset; raise the power, or "
                f"sync_length above {self._frame.sync_length}"
            )
        return carrier

    def _dc(self, timing: Timing, fit: WordFit) -> np.ndarray:
        """The receiver's DC is a tone at minus the offset in the symbols."""
        return fit.plus_tone(timing.dc, -timing.cfo * self._sps, timing.pivot, self._sps**-0.5)

    def _across_payload(self, timing: Timing) -> Timing:
        """A drift fit to carry over a payload: from the frames' spacing, or else none if unsure."""
        deviation, period = self.word_timing.drift_deviation, self.flywheel.period
        spaced = min(
            (period / sent - 1 for sent in self.periods), key=lambda d: abs(d - timing.drift)
        )
        drift = spaced if abs(spaced - timing.drift) < 4 * deviation else timing.drift
        if drift != spaced and abs(drift) < 3 * deviation:
            drift = 0.0
        start = timing.start + self._sps * timing.pivot * (timing.drift - drift)
        return self._on_samples(timing._replace(start=start, drift=drift))

    def _converted(self, buffer: SampleBuffer, timing: Timing, length: int) -> np.ndarray:
        """The converters' own samples, which their likelihood needs untouched."""
        starts = timing.start + timing.delays
        pilots = self._frame.pilot_slice
        ends = np.array([pilots.start, pilots.stop]) * timing.drift
        if abs((starts - np.rint(starts))[:, None] + ends).mean(axis=0).max() > _OFF_SYMBOL:
            raise FrameRejected(
                "the few-bit converters sample between the symbols; share the "
                "transmitter's clock, and use taps to take up a fixed delay"
            )
        return np.array([buffer.read(round(start), length)[c] for c, start in enumerate(starts)])
