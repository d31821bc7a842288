"""Aligning the frames of a flat link, whose receive channels may be skewed."""

from functools import cached_property

import numpy as np

from ...dsp.sample_buffer import SampleBuffer
from ...model.sync_words import row_basis
from ..detections import FrameRejected
from ..matched_filter import Timing
from .alignment import BOTH_WORDS, FLAT_VARIANCE, PULL_IN, SMOOTHING, Aligner, Measurement
from .carrier import Carrier, settle_turn
from .skews import are_skewed, explained_by_skew, skew_steps
from .word_fit import WordFit

_SKEW_PAUSE = 32  # frames before skews that echoes mimicked are tried again
_MAX_BASIS = 2**20  # values


class FlatAligner(Aligner):
    """A measurement's `notes` say whether a skew was tried and refused."""

    _skews_refused = 0

    def remeasure(self, buffer: SampleBuffer, measured: Measurement) -> Measurement:
        return self.acquire(buffer, measured.timing._replace(delays=self._known), BOTH_WORDS, True)

    def _acquired(
        self, view: SampleBuffer, timing: Timing, fit: WordFit, peaks: np.ndarray | None
    ) -> Measurement:
        if peaks is not None and len(peaks) > 1 and (peaks.any() or are_skewed(fit)):
            measured = self._with_skews(view, timing, fit, peaks)
        else:
            measured = self._finish(timing, fit)
        return measured._replace(fit=self.fit(view, measured.timing))  # at the exact carrier

    def _followed(self, view: SampleBuffer, timing: Timing, fit: WordFit, raw: bool) -> Measurement:
        stepped, moved = self.word_timing.fine(timing, fit)
        if moved > PULL_IN:
            raise FrameRejected("it is not where it was due")
        if not (near := self._is_near(fit, moved)):
            timing, fit = self._converge(view, timing, fit)
        if raw and len(timing.delays) > 1 and not self._skews_refused and are_skewed(fit):
            return self._with_skews(view, timing, fit, 0 * timing.delays)
        measured = self._finish(timing, fit, near, stepped if near else None)
        if raw and timing.delays is not self._known and fit.distortion * fit.snr < 0.5:
            delays = timing.delays + self._sps * SMOOTHING * skew_steps(fit)
            return measured._replace(timing=measured.timing._replace(delays=delays))
        return measured

    def _remember(self, measured: Measurement) -> dict[str, float | np.ndarray]:
        self.flywheel.note(measured.timing.start, FLAT_VARIANCE * self._sps**2)
        self._skews_refused = _SKEW_PAUSE if measured.notes else max(self._skews_refused - 1, 0)
        if measured.timing.delays is self._known:
            return {}
        skews = measured.timing.delays - self._known
        return {"rx_lags": skews - skews[0]}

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

    def _with_skews(
        self, view: SampleBuffer, timing: Timing, fit: WordFit, peaks: np.ndarray
    ) -> Measurement:
        """Let every channel have its own delay, and keep those that it explains."""
        free = timing._replace(delays=timing.delays + peaks)
        free, free_fit = self._converge(view, free, self.fit(view, free), skews=True)
        kept = explained_by_skew(fit, free_fit)
        if not kept.any():
            return self._finish(timing, fit)._replace(notes=True)
        if not kept.all():
            own = np.where(kept, free.delays + free.start - timing.start, timing.delays)
            free = free._replace(start=timing.start, delays=own)
            free, free_fit = self._converge(view, free, self.fit(view, free))
        # The middle channel keeps its delay, so that a frame's start means one thing.
        usual = np.sort(free.delays - self._known)[(len(kept) - 1) // 2]
        free = free._replace(start=free.start + usual, delays=free.delays - usual)
        return self._finish(free, free_fit)._replace(notes=not kept.all())

    def _better_carrier(self, carrier: Carrier, fit: WordFit) -> Carrier:
        return carrier if self._sent_basis is None else settle_turn(carrier, fit, self._sent_basis)

    @cached_property
    def _sent_basis(self) -> np.ndarray | None:
        """Of the frames of a link through whose pilots and words one flat matrix acts."""
        link, length = self._link, self._frame.closing_slice.stop
        if link.rx_codebook or link.cycle > 1 or link.tx * length > _MAX_BASIS:
            return None
        return row_basis(self._frame.symbols()[:, :length]).conj().T.astype(np.complex64)
