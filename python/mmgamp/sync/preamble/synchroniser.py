"""Finds a link's frames in a stream of samples and aligns them."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...calibration.channel_gains import Calibrations, receive_delays
from ...dsp.oscillator import phasors
from ...dsp.sample_buffer import SampleBuffer
from ...errors import MmgampError
from ...model.frame import Frame
from ...model.link import Link
from ...model.sync_words import BEAMS
from ..detections import Detection, FrameRejected, Rejection
from ..detector import SWAPPED, Candidate, FrameDetector
from ..matched_filter import MatchedFilter
from ..suppression import LEAST_SAMPLES, suppressed
from .acquisition import CERTAIN_MATCH, MAX_CFO, ChirpSearch, OpeningSearch
from .alignment import SURE_EVIDENCE, WORTH_ALIGNING, Aligner, Measurement
from .channel_watch import ChannelWatch
from .flat_alignment import FlatAligner
from .step_check import StepCheck
from .wideband_alignment import WidebandAligner
from .word_timing import MAX_DRIFT, MAX_SKEW

MAX_RATE_ERROR = 2e-3  # between the radios' sample rates, which `expect_drift` may be told
_LIVE_SHARE = 0.5  # of the time that a live receiver spends aligning frames
_LIVE_BURST = 0.03  # seconds that it may spend at once, which a radio's buffers can bridge
_STILL_THERE = 0.6  # of the last frame's chirp match, for a frame that is skipped to count
_INTERFERED = 10.0  # below this SNR in the silent slot, suppression is worth a try


class Synchroniser(FrameDetector):
    """`push` samples (channels, n), `mark_gap` at an overflow, and `flush` at the end.

    Each returns the AlignedFrames and Rejections completed so far. Only the delays of a receive
    calibration are applied here; FrameEstimator applies its gains.

    live: pass frames over, and count them in `skipped`, rather than fall behind.
    payload: False ends each frame before its payload, which is quicker and comes sooner.
    raw: undo a receive channel's lag even where that leaves its phase in doubt, for calibration.
    """

    def __init__(
        self,
        link: Link,
        channels: int,
        calibration: Calibrations = None,
        live: bool = False,
        payload: bool = True,
        raw: bool = False,
    ) -> None:
        _check(link, channels)
        self.link, self.frame = link, Frame(link)
        frame, sps = self.frame, link.sps
        delays = receive_delays(calibration if link.rx_codebook is None else None, channels)
        matched = MatchedFilter(link)
        self._chirps, self._opening = ChirpSearch(frame), OpeningSearch(frame)
        self._length = frame.length if payload else frame.payload_slice.start
        slack = BEAMS * frame.slot_length + self._opening.reach + link.delay_spread
        slack += 2 * matched.margin + 4 * MAX_SKEW
        drift = int((MAX_DRIFT + MAX_RATE_ERROR) * self._length)
        ahead = slack + drift + self._length + self._length // 8 * (sps == 1)
        super().__init__(delays, slack * sps, ahead * sps, frame.length * sps)
        self._follow_ahead = sps * (self._length + drift + matched.margin + 2 * MAX_SKEW)
        kind = WidebandAligner if link.delay_spread else FlatAligner
        self._aligner: Aligner = kind(frame, matched, delays - self._stated_lags)
        check = StepCheck(frame, self._aligner, (self._chirps, self._opening), self._look_ahead)
        self._watch = ChannelWatch(frame, check, self.health, self._stated_lags, strict=not raw)
        self.skipped = 0
        self._frame_end = self._damaged_until = -np.inf
        self._live, self._free_at, self._frame_match = live, 0.0, 0.0
        self._interference = False
        if link.adc_bits:
            self.health.clip_level = np.inf

    def expect_drift(self, drift: float) -> None:
        """The receiver may take 1 + `drift` samples for each that is sent."""
        self._aligner.word_timing.stated_drift = drift

    def listen_afresh(self) -> None:
        super().listen_afresh()
        self._chirps.best_match = 0.0

    def _propose(self, start: int, count: int) -> list[Candidate]:
        recent = start - self._frame_end < 2 * self._block
        found = self._chirps(self._buffer, start, count, recent)
        if any(candidate.match > CERTAIN_MATCH for candidate in found):
            return found
        view = self._suppressed(start, count + self._behind, 2 * self._behind)
        if view is None:
            return found
        found += self._chirps(view, start, count, recent)
        return sorted(candidate._replace(interference=True) for candidate in found)

    def _suppressed(self, start: int, count: int, ahead: int) -> SampleBuffer | None:
        """Up to `ahead` samples past these, which have been waited for, and enough before."""
        stop = start + count + ahead - self._behind
        first = min(start - self._behind, stop - LEAST_SAMPLES)
        return suppressed(self._buffer, first, stop - first)

    def _views(self, start: int, interference: bool) -> Iterator[SampleBuffer]:
        yield self._buffer
        if interference and (view := self._suppressed(start, self._behind, self._ahead)):
            yield view

    def _due(self) -> tuple[int, float] | None:
        while (due := self._aligner.due()) is not None and due < self._resume:
            self._aligner.flywheel.miss()
        if due is None:
            return None
        room = due - self._frame_end > self.frame_samples / 2
        needed = self._ahead if self._interference else self._follow_ahead
        return int(due) + needed, int(due) - self._behind if room else -np.inf

    def _lose_lock(self) -> None:
        self._aligner.flywheel.unlock()

    def _follow(self) -> Detection | None:
        start, began = self._aligner.due() or 0.0, time.monotonic()
        if self._is_behind(began) and self._match_at(round(start)) > self._least_match:
            self._skip(round(start))
            self._aligner.flywheel.coast()
            return None
        found = None
        if not self._cut(start):
            measured = None
            for view in self._views(round(start), self._interference):
                if measured is None or measured[0].fit.silent_snr < _INTERFERED:
                    attempt = self._aligner.follow(view, start, view is self._buffer)
                    measured = (attempt, view) if attempt else measured
            found = self._deliver(*measured) if measured else None
        if found is None:
            self._aligner.flywheel.miss()
        self._spend(began)
        return found

    def _examine(self, candidate: Candidate) -> Detection | None:
        began = time.monotonic()
        if self._is_behind(began):
            if candidate.match > self._least_match:
                self._skip(candidate.start)
            return None
        found = self._acquire(candidate)
        self._spend(began)
        return found

    def _acquire(self, candidate: Candidate) -> Detection | None:
        best: tuple[Measurement, SampleBuffer] | None = None
        rejection = None
        for view in self._views(candidate.start, True):
            raw = view is self._buffer
            if (rough := self._opening(view, candidate.start, self._resume)) is not None:
                timing, fit = self._aligner.glance(view, rough, raw)
                evidence = fit.evidence(0)
                try:
                    if evidence >= WORTH_ALIGNING:
                        if reason := self._cut(rough.start):
                            raise FrameRejected(reason)
                        best = self._aligner.acquire(view, timing, evidence, raw), view
                except FrameRejected as rejected:
                    if evidence >= SURE_EVIDENCE:
                        rejection = rejection or Rejection(round(rough.start), str(rejected))
            clear = best[0].fit.silent_snr > _INTERFERED if best else not candidate.interference
            if clear and not (rejection and not best):
                break
        if best:
            self._interference = best[1] is not self._buffer
            return self._deliver(*best)
        # A damaged frame's closing word can pass for another opening.
        if rejection is None or rejection.start < self._damaged_until:
            return None
        self._damaged_until = rejection.start + self.frame.closing_slice.start * self.link.sps
        self._resume = rejection.start + self.frame.preamble_slice.stop * self.link.sps // 2
        return replace(rejection, start=max(rejection.start, 0))

    def _deliver(self, measured: Measurement, view: SampleBuffer) -> Detection:
        start = round(measured.timing.start)
        if view is not self._buffer:
            measured = self._aligner.in_raw_samples(self._buffer, measured)
        found: Detection
        try:
            measured = self._in_step(measured)
            frame = found = self._aligner.take(self._buffer, measured, self._length)
            self._watch.judge(self._buffer, measured, frame)
            self._report_lags(frame)
        except FrameRejected as rejected:
            found = Rejection(start, str(rejected))
        if self._live and (
            not self._frame_match or self._is_behind(time.monotonic() - _LIVE_BURST)
        ):
            self._frame_match = self._match_at(start)
        self._passed(start)
        return found

    def _in_step(self, measured: Measurement) -> Measurement:
        """The frame measured again, if channels turn out to need another lag."""
        lags = self._buffer.lags
        for trial in self._watch.lags_to_try(self._buffer, measured):
            self._buffer.set_lags(trial)
            try:
                self._look_ahead(round(measured.timing.start) + self._ahead)
                if reason := self._cut(measured.timing.start):
                    raise FrameRejected(reason)
                again = self._aligner.remeasure(self._buffer, measured)
                if self._watch.accepts(self._buffer, again):
                    lags = trial
                    return again
            finally:
                self._buffer.set_lags(lags)
        return measured

    def _passed(self, start: int) -> None:
        # The next frame comes early if samples are lost after the pilots.
        self._resume = start + self.frame.closing_slice.start * self.link.sps
        self._frame_end = start + self.frame_samples

    def _cut(self, start: float) -> str:
        leeway = (self.link.delay_spread + 2) * self.link.sps
        return self._damage(start + leeway, start + self._length * self.link.sps - leeway)

    @property
    def _least_match(self) -> float:
        return _STILL_THERE * self._frame_match

    def _match_at(self, start: int) -> float:
        reach = (self._opening.reach + self.link.delay_spread) * self.link.sps
        return float(self._chirps.match(self._buffer, start - reach, 2 * reach).max())

    def _is_behind(self, now: float) -> bool:
        return bool(self._frame_match) and now < self._free_at - _LIVE_BURST / _LIVE_SHARE

    def _spend(self, began: float) -> None:
        if self._live:
            self._free_at = max(self._free_at, began) + (time.monotonic() - began) / _LIVE_SHARE

    def _skip(self, start: int) -> None:
        self.skipped += 1
        self._rhythm.skip(start)
        self._passed(start)

    def _suspect(self, excerpt: np.ndarray) -> str:
        link = replace(self.link, adc_bits=None, adc_step=None, payload=0)

        def found(samples: np.ndarray, sps: int = link.sps) -> bool:
            return Synchroniser(replace(link, sps=sps), self.channels)._finds_any(samples)

        if found(excerpt.conj()):
            return SWAPPED
        for sps in (1, 2, 3, 4, 8):
            if sps != link.sps and found(excerpt, sps):
                return (
                    f"the frames have sps {sps}, not the link's {link.sps}: the two "
                    "radios ran at different sample rates"
                )
        for cfo in 2 * MAX_CFO * np.array([1, -1, 2, -2]):
            if found(excerpt * phasors(-cfo * np.arange(excerpt.shape[1]))):
                return (
                    f"the carrier is off by about {cfo:+.1f} cycles a sample, beyond the "
                    f"±{MAX_CFO:g} that is searched: retune, or share a reference clock"
                )
        if self._chirps.best_match > CERTAIN_MATCH:
            return "the chirps are there but not the sync word: the transmitter used another link"
        return ""


def _check(link: Link, channels: int) -> None:
    if link.rx_channels not in (None, channels):
        raise MmgampError(
            f"the link has {link.rx_channels} receive channels but the samples have {channels}; "
            "give every channel, or correct the link"
        )
    if link.adc_bits and link.sps > 1:
        raise MmgampError(
            "few-bit converters (adc_bits) with pulse shaping (sps above 1) are not supported, "
            "because the matched filter mixes the quantised samples; set sps to 1"
        )
