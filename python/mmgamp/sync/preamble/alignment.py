"""From a rough time and frequency to a frame's exact symbols, or the reason why not."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...dsp.sample_buffer import SampleBuffer
from ...model.frame import Frame
from ...model.pulse import pulse_span
from ...model.sync_words import row_basis
from ..detections import AlignedFrame, FrameRejected
from ..echo_window import FrameWindow
from ..matched_filter import MatchedFilter, Timing
from .acquisition import Acquired
from .carrier import Carrier, estimate_carrier, settle_turn
from .delay_reference import DelayReference
from .flywheel import Flywheel
from .skews import are_skewed, explained_by_skew, skew_steps
from .word_fit import WordFit, WordModel
from .word_timing import WordTiming

# Without a frame, a word's evidence is Gamma(4) whatever is on the air.
SURE_EVIDENCE = 34.0  # one word: once in 1e11 tries
_BOTH_WORDS = 44.0  # the sum of two: once in 1e11 tries
WORTH_ALIGNING = 16.0  # once in 1e4 tries
_EACH_WORD = 10.0  # once in 100
_CARRIER_ODDS = 5.0  # log odds by which the carrier offset must beat one more turn per frame
_OTHER_CHANNEL = 0.5  # 1 - |cos| between two words' gains: more than any fade within a frame
_STEPS = 5  # of Gauss-Newton; each leaves about a tenth of the error
_SMALL_STEP = 8.0  # standard errors; what is left of it is under one
_PULL_IN = 0.3  # symbols of mistiming, and turns within a slot, that those steps take up
_ECHO_REACH = 1.5  # symbols by which a fading channel's echoes may seem to move between frames
_WORSE_WINDOW = 2.0  # times the power that the best window left outside
_NO_WORSE = 0.995  # of the SNR. Both fits hold the same noise, so chance hardly enters.
_AS_GOOD = 0.95  # of the best window's SNR, for the window to stay where it was
_NO_NEWS = 1e6  # samples²: a variance that leaves the flywheel as it was
_UNSEEN_ECHO = 1e-4  # of the power
_FLAT_VARIANCE = 1e-3  # symbols² of a start that the words' own timing gives
_OFF_SYMBOL = 0.17  # symbols of mistiming that leave a tenth of the power as interference
_UNSEEN_DELAY = 0.02  # symbols: -30 dB over the band
_SMOOTHING = 0.25  # the share of its error that one frame corrects in a skew or the phase noise
_SKEW_PAUSE = 32  # frames before skews that echoes mimicked are tried again


class Echoes(NamedTuple):
    """A frame's delay profile, which is `lateness` symbols later than the mean one.

    `arrival` is the start that would put it on the mean, in samples, with its `variance`. `moved`:
    the window is no longer where the earlier frames had it. `least_leak` is the share of the power
    that the best window leaves outside, where that was sought.
    """

    profile: np.ndarray
    lateness: float
    arrival: float
    variance: float
    moved: bool = False
    least_leak: float | None = None


class Measurement(NamedTuple):
    """A frame's timing, and the fit of its words that gave it.

    On a wideband link the timing is that of the first tap, and `echoes` says where they stand.
    """

    timing: Timing
    fit: WordFit
    carrier: Carrier
    echoes: Echoes | None = None
    skews_refused: bool = False


class Aligner:
    """Remembers what frames share: rhythm, carrier, clock, DC, skews and the delays' origin.

    `acquire` and `follow` only measure, in the samples as they came or, without `raw`, in a copy
    whose channels were mixed to suppress interference. `take` then remembers, and gives the frame.
    """

    def __init__(self, frame: Frame, matched: MatchedFilter, delays: np.ndarray) -> None:
        self._frame, self._link, self.matched = frame, frame.link, matched
        self._sps, self._wideband = frame.link.sps, frame.link.delay_spread > 0
        self.words = WordModel(frame)
        self.word_timing = WordTiming(frame, self.words, matched)
        self._known, self._skews_refused = delays, 0
        self._window = FrameWindow(frame, matched, self.words.slots)
        self._reference = DelayReference(self.words.slots.taps)
        pivot = (frame.pilot_slice.start + frame.pilot_slice.stop) / 2
        self._blank = Timing(0.0, 0 * delays, np.zeros(len(delays), np.complex64), pivot=pivot)
        self._last = self._blank._replace(delays=delays)
        self._steady_cfo: float | None = None
        # Frames follow one another directly, or each with the tails of its pulses.
        self._periods = [self._sps * (frame.length + n * pulse_span(frame.link)) for n in (0, 2)]
        self.flywheel = Flywheel(self._periods, self._sps / 2)
        self._walk = self._leaking = 0.0
        self._window_moved = 0.0  # samples since the first frame

    def due(self) -> float | None:
        """The next frame's start, if the frames so far tell it."""
        start = self.flywheel.due()
        return None if start is None else start + self._window_moved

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
        if fit.evidence(1) < max(_BOTH_WORDS - evidence, _EACH_WORD):
            raise FrameRejected(
                "the closing word is missing: samples were lost (an overflow), or the transmitter "
                "stopped"
            )
        timing, fit = self._converge(view, timing, fit)
        if self._wideband:
            return self._place_window(view, timing)
        if raw and len(peaks) > 1 and (peaks.any() or are_skewed(fit)):
            measured = self._with_skews(view, timing, fit, peaks)
        else:
            measured = self._finish(timing, fit)
        return measured._replace(fit=self.fit(view, measured.timing))  # at the exact carrier

    def follow(self, view: SampleBuffer, start: float, raw: bool) -> Measurement | None:
        """The frame that is due at `start`, for a tenth of the work; None on any doubt."""
        last, blank = self._last, self._blank
        delays, dc = (last.delays, last.dc) if raw else (blank.delays, blank.dc)
        timing = self._on_samples(Timing(start, delays, dc, last.cfo, last.drift, last.pivot))
        fit = self.fit(view, timing, self._wideband)
        opening, closing = fit.evidence(0), fit.evidence(1)
        if opening + closing < _BOTH_WORDS or min(opening, closing) < _EACH_WORD:
            return None
        if abs(fit.slope) * self.words.length > _PULL_IN:
            return None
        try:
            if not self._wideband:
                return self._follow_flat(view, timing, fit, raw)
            if self._leaks(fit):
                return None
            return self._unless_worse(view, timing, self._time_echoes(timing, fit, locked=True))
        except FrameRejected:
            return None

    def remeasure(self, buffer: SampleBuffer, measured: Measurement) -> Measurement:
        """The same frame after the buffer's lags have changed. May raise FrameRejected."""
        timing = measured.timing._replace(delays=self._known)
        if self._wideband:
            return measured._replace(fit=self.fit(buffer, timing, True))
        return self.acquire(buffer, timing, _BOTH_WORDS, raw=True)

    def fit(self, view: SampleBuffer, timing: Timing, taps: bool = False) -> WordFit:
        symbols = self.matched.symbols(view, timing, 0, self._frame.closing_slice.stop)
        return WordFit(self.words, symbols, taps)

    def in_raw_samples(self, buffer: SampleBuffer, measured: Measurement) -> Measurement:
        """What was measured with interference suppressed, with the raw samples' fit and DC."""
        timing = measured.timing._replace(delays=self._last.delays, dc=self._last.dc)
        fit = self.fit(buffer, timing, self._wideband)
        return measured._replace(timing=timing._replace(dc=self._dc(timing, fit)), fit=fit)

    def take(self, buffer: SampleBuffer, measured: Measurement, length: int) -> AlignedFrame:
        """Remember the frame, and give its first `length` symbols. May raise FrameRejected."""
        timing, carrier = measured.timing, measured.carrier
        self.word_timing.remember()
        self._walk += _SMOOTHING * (carrier.walk - self._walk)
        self._skews_refused = (
            _SKEW_PAUSE if measured.skews_refused else max(self._skews_refused - 1, 0)
        )
        found: dict[str, float | np.ndarray] = {}
        if measured.echoes is None:
            self.flywheel.note(timing.start, _FLAT_VARIANCE * self._sps**2)
        else:
            self._note_echoes(measured.echoes, timing.start, found)
            if measured.echoes.least_leak is not None:
                self._leaking = measured.echoes.least_leak
        self._last, start = timing, round(timing.start)
        self._describe(timing, found)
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

    def _finish(
        self, timing: Timing, fit: WordFit, locked: bool = False, stepped: Timing | None = None
    ) -> Measurement:
        """The last step from the timing at which `fit` was made."""
        start, delays, _, cfo, drift, pivot, _ = stepped or self.word_timing.fine(timing, fit)[0]
        carrier = self._carrier(fit, locked)
        cfo += carrier.offset / self._sps
        return Measurement(
            Timing(start, delays, self._dc(timing, fit), cfo, drift, pivot), fit, carrier
        )

    def _follow_flat(
        self, view: SampleBuffer, timing: Timing, fit: WordFit, raw: bool
    ) -> Measurement:
        stepped, moved = self.word_timing.fine(timing, fit)
        if moved > _PULL_IN:
            raise FrameRejected("it is not where it was due")
        if not (near := self._is_near(fit, moved)):
            timing, fit = self._converge(view, timing, fit)
        if raw and len(timing.delays) > 1 and not self._skews_refused and are_skewed(fit):
            return self._with_skews(view, timing, fit, 0 * timing.delays)
        measured = self._finish(timing, fit, near, stepped if near else None)
        if raw and timing.delays is not self._known and fit.distortion * fit.snr < 0.5:
            delays = timing.delays + self._sps * _SMOOTHING * skew_steps(fit)
            return measured._replace(timing=measured.timing._replace(delays=delays))
        return measured

    def _with_skews(
        self, view: SampleBuffer, timing: Timing, fit: WordFit, peaks: np.ndarray
    ) -> Measurement:
        """Let every channel have its own delay, and keep those that it explains."""
        free = timing._replace(delays=timing.delays + peaks)
        free, free_fit = self._converge(view, free, self.fit(view, free), skews=True)
        kept = explained_by_skew(fit, free_fit)
        if not kept.any():
            return self._finish(timing, fit)._replace(skews_refused=True)
        if not kept.all():
            own = np.where(kept, free.delays + free.start - timing.start, timing.delays)
            free = free._replace(start=timing.start, delays=own)
            free, free_fit = self._converge(view, free, self.fit(view, free))
        # The middle channel keeps its delay, so that a frame's start means one thing.
        usual = np.sort(free.delays - self._known)[(len(kept) - 1) // 2]
        free = free._replace(start=free.start + usual, delays=free.delays - usual)
        return self._finish(free, free_fit)._replace(skews_refused=not kept.all())

    def _carrier(self, fit: WordFit, locked: bool) -> Carrier:
        carrier = estimate_carrier(fit, self._walk, locked)
        if (
            carrier.jumped
            or fit.lacks_a_slot()
            or max(fit.change(0), fit.change(1)) > _OTHER_CHANNEL
        ):
            raise FrameRejected(
                "the sync words disagree: samples were lost (an overflow), or the channel or the "
                "carrier's phase jumped within the frame"
            )
        if carrier.odds < 2 * _CARRIER_ODDS and (basis := self._sent_basis) is not None:
            carrier = settle_turn(carrier, fit, basis)
        if carrier.odds < _CARRIER_ODDS and not (carrier.walk and fit.snr > 10):
            raise FrameRejected(
                "the signal is too weak to settle the carrier offset; raise the power, or "
                f"sync_length above {self._frame.sync_length}"
            )
        return carrier

    @cached_property
    def _sent_basis(self) -> np.ndarray | None:
        """Of the frames of a link through whose pilots and words one flat matrix acts."""
        link, length = self._link, self._frame.closing_slice.stop
        if self._wideband or link.rx_codebook or link.cycle > 1 or link.tx * length > 2**20:
            return None
        return row_basis(self._frame.symbols()[:, :length]).conj().T.astype(np.complex64)

    def _dc(self, timing: Timing, fit: WordFit) -> np.ndarray:
        """The receiver's DC is a tone at minus the offset in the symbols."""
        return fit.plus_tone(timing.dc, -timing.cfo * self._sps, timing.pivot, self._sps**-0.5)

    def _place_window(self, view: SampleBuffer, strongest: Timing) -> Measurement:
        """The window where the earlier frames had it, unless this frame's echoes need another."""
        timing = self._on_samples(self._window(view, strongest, roughly=True))
        for _ in range(3):  # one path gave only a rough carrier and DC, which would blur the window
            fit = self.fit(view, timing, True)
            offset, _, odds, *_ = estimate_carrier(fit, self._walk, locked=False)
            cfo = timing.cfo + (offset if odds > _CARRIER_ODDS else fit.slope) / self._sps
            timing = timing._replace(cfo=cfo, dc=self._dc(timing, fit))
        timing = self._on_samples(self._window(view, strongest._replace(cfo=cfo, dc=timing.dc)))
        fit = self.fit(view, timing, True)
        own = self._time_echoes(timing, fit)
        assert own.echoes is not None
        share, chance = own.fit.repeated()
        echoes = own.echoes._replace(least_leak=share if share > 2 * chance else 0.0)
        fit = self.fit(view, own.timing, True) if self._reference.frames else own.fit
        if fit.snr > _AS_GOOD * own.fit.snr:
            return own._replace(fit=fit, echoes=echoes)
        timing = self._on_samples(own.timing._replace(start=timing.start))
        return own._replace(timing=timing, echoes=echoes._replace(moved=True))

    def _unless_worse(self, view: SampleBuffer, due: Timing, measured: Measurement) -> Measurement:
        """Echoes that have changed only seem to have moved, and would then leave a full window."""
        if abs(measured.timing.start - due.start) < _UNSEEN_DELAY * self._sps / 4:
            return measured
        moved = due._replace(start=measured.timing.start)
        if self.fit(view, moved, True).snr > _NO_WORSE * measured.fit.snr or not measured.echoes:
            return measured
        arrival = due.start - self._window_moved
        lateness = (arrival - due.start) / self._sps
        echoes = Echoes(measured.echoes.profile, lateness, arrival, _NO_NEWS)
        return measured._replace(timing=measured.timing._replace(start=due.start), echoes=echoes)

    def _leaks(self, fit: WordFit) -> bool:
        """Have echoes left the window? What they leave repeats, where noise does not."""
        share, chance = fit.repeated()
        return share > _WORSE_WINDOW * self._leaking + 3 * chance + _UNSEEN_ECHO

    def _time_echoes(self, timing: Timing, fit: WordFit, locked: bool = False) -> Measurement:
        """With the window on the flywheel's line, which fading does not shake."""
        carrier, profile, sps = (
            self._carrier(fit, locked),
            self._reference.profile(fit.gains),
            self._sps,
        )
        lateness, variance = 0.0, _FLAT_VARIANCE
        if self._reference.frames:
            start, width = timing.start - self._window_moved, math.inf
            line = self.flywheel.nearest(start)
            if line is not None and abs(line[0] - start) < sps * fit.taps:
                start, width = line[0], _ECHO_REACH + 3 * math.sqrt(line[1]) / sps
            lateness, variance = self._reference.lateness(
                profile, (start - timing.start) / sps, width
            )
        echoes = Echoes(profile, lateness, timing.start + sps * lateness, variance * sps**2)
        start = self.flywheel.preview(echoes.arrival, echoes.variance) + self._window_moved
        cfo, drift = timing.cfo + carrier.offset / sps, self.word_timing.tap_drift(timing, fit)
        timing = Timing(start, timing.delays, self._dc(timing, fit), cfo, drift, timing.pivot)
        return Measurement(self._on_samples(timing), fit, carrier, echoes)

    def _note_echoes(self, echoes: Echoes, start: float, found: dict) -> None:
        self._reference.add(echoes.profile, echoes.lateness)
        offset = self.flywheel.note(echoes.arrival, echoes.variance) - start
        if echoes.moved:
            self._window_moved = -offset
        if abs(offset) > _UNSEEN_DELAY * self._sps:
            found["delay_offset"] = offset / self._sps

    def _on_samples(self, timing: Timing) -> Timing:
        """Without a pulse, taps take up the fraction: interpolating would smear the band edges."""
        if self._sps > 1 or not self._wideband:
            return timing
        seen = abs(timing.drift) * self._frame.closing_slice.stop > _UNSEEN_DELAY
        drift = (
            timing.drift
            if seen and abs(timing.drift) > 3 * self.word_timing.drift_deviation
            else 0.0
        )
        middle = timing.start + timing.pivot * drift
        return timing._replace(start=round(middle) - timing.pivot * drift, drift=drift)

    def _across_payload(self, timing: Timing) -> Timing:
        """A drift fit to carry over a payload: from the frames' spacing, or else none if unsure."""
        deviation, period = self.word_timing.drift_deviation, self.flywheel.period
        spaced = min(
            (period / sent - 1 for sent in self._periods), key=lambda d: abs(d - timing.drift)
        )
        drift = spaced if abs(spaced - timing.drift) < 4 * deviation else timing.drift
        if drift != spaced and abs(drift) < 3 * deviation:
            drift = 0.0
        start = timing.start + self._sps * timing.pivot * (timing.drift - drift)
        return self._on_samples(timing._replace(start=start, drift=drift))

    def _describe(self, timing: Timing, found: dict) -> None:
        if abs(timing.drift) > 5 * self.word_timing.drift_deviation:
            found["clock_ppm"] = -1e6 * timing.drift
        if timing.delays is not self._known:
            skews = timing.delays - self._known
            found["rx_lags"] = skews - skews[0]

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
