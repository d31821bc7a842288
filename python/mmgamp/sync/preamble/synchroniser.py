"""Finds a link's frames in a stream of samples and aligns them."""

import time
from dataclasses import replace

import numpy as np

from ...calibration.channel_gains import Calibrations, receive_delays
from ...errors import MmgampError
from ...model.frame import Frame
from ...model.link import Link
from ...model.sync_words import BEAMS
from ..detections import AlignedFrame, Rejection, Sighting
from ..detector import SWAPPED, StreamSearch
from ..frame_check import FrameRejected
from ..matched_filter import MatchedFilter, phasors
from .acquisition import SURE_EVIDENCE, ChirpSearch, WordTest, cfo_range
from .alignment import Aligner
from .word_timing import MAX_DRIFT, MAX_SKEW

_LIVE_SHARE = 0.5  # of the time that a live receiver spends aligning frames
_LIVE_BURST = 0.03  # seconds that it may spend at once, which a radio's buffers can bridge


class Synchroniser(StreamSearch):
    """`push` samples (channels, n), `mark_gap` at an overflow, and `flush` at the end.

    Each returns the AlignedFrames and Rejections completed so far. Only the delays of a receive
    calibration are applied here; FrameEstimator applies its gains. A `live` synchroniser that
    cannot align every frame in time passes some over, and counts them in `skipped`.
    """

    def __init__(
        self, link: Link, channels: int, calibration: Calibrations = None, live: bool = False
    ) -> None:
        _check(link, channels)
        self.link, self.frame = link, Frame(link)
        delays = receive_delays(calibration if link.rx_codebook is None else None, channels)
        matched = MatchedFilter(link)
        self._chirps = ChirpSearch(self.frame)
        self._word_test = WordTest(self.frame, matched)
        slack = BEAMS * self.frame.slot_length + self._word_test.reach + link.delay_spread
        slack += 2 * matched.margin + 4 * MAX_SKEW + int(MAX_DRIFT * self.frame.length)
        behind = slack * link.sps
        length = self.frame.length * link.sps
        super().__init__(delays, behind, behind + length + length // 8, length)
        self._align = Aligner(self.frame, matched, delays - self._late, self.health)
        self.skipped = 0
        self._damaged_until = -np.inf
        self._live, self._free_at, self._frame_match = live, 0.0, 0.0
        if link.adc_bits:
            self.health.clip_level = np.inf

    def _propose(self, start: int, count: int) -> list[int]:
        return self._chirps(self._buffer, start, count)

    def _examine(self, candidate: int) -> Sighting | None:
        began = time.monotonic()
        if self._live and self._frame_match and began < self._free_at - _LIVE_BURST / _LIVE_SHARE:
            self._skip(candidate)
            return None
        sighting = self._follow(candidate) or self._acquire(candidate)
        self._free_at = max(self._free_at, began) + (time.monotonic() - began) / _LIVE_SHARE
        if isinstance(sighting, AlignedFrame):
            # The next frame comes early if samples are lost after the pilots.
            self._resume = sighting.start + self.frame.closing_slice.start * self.link.sps
            self._frame_match = max(self._chirps.matches.values())
        return sighting

    def _skip(self, candidate: int) -> None:
        """Count a candidate as a frame if its chirps are about as clear as the last frame's."""
        if self._chirps.matches[candidate] > 0.6 * self._frame_match:
            self.skipped += 1
            self._resume = candidate + self.frame.closing_slice.start * self.link.sps
        self._starts.clear()

    def _follow(self, candidate: int) -> AlignedFrame | None:
        expected = self._align.flywheel.expected(candidate)
        if expected is None or expected.start < self._resume or self._cut(expected.start):
            return None
        return self._align.follow(self._buffer, expected)

    def _cut(self, start: float) -> str:
        leeway = (self.link.delay_spread + 2) * self.link.sps
        return self._damage(start + leeway, start + self.frame_samples - leeway)

    def _acquire(self, candidate: int) -> Sighting | None:
        rough = self._word_test(self._buffer, candidate, self._resume)
        if rough is None:
            return None
        sps, start = self.link.sps, round(rough.start)
        try:
            if reason := self._cut(start):
                raise FrameRejected(reason)
            return self._align(self._buffer, rough)
        except FrameRejected as rejected:
            # A damaged frame's closing word can pass for another opening.
            if rough.evidence < SURE_EVIDENCE or start < self._damaged_until:
                return None
            self._damaged_until = start + self.frame.closing_slice.start * sps
            self._resume = start + self.frame.preamble_slice.stop * sps // 2
            return Rejection(max(start, 0), str(rejected))

    def _suspect(self, excerpt: np.ndarray) -> str:
        link = self.link

        def found(samples: np.ndarray, sps: int = link.sps) -> bool:
            other = replace(link, sps=sps, adc_bits=None, adc_step=None)
            return Synchroniser(other, self.channels)._finds_any(samples)

        if found(excerpt.conj()):
            return SWAPPED
        for sps in (1, 2, 3, 4, 8):
            if sps != link.sps and found(excerpt, sps):
                return (
                    f"the frames have sps {sps}, not the link's {link.sps}: the two "
                    "radios ran at different sample rates"
                )
        step = 2 * cfo_range(link)
        for cfo in (sign * n * step for n in range(1, 6) for sign in (1, -1)):
            if found(excerpt * phasors(-cfo * np.arange(excerpt.shape[1]))):
                return (
                    f"the carrier is off by about {cfo:+.2f} cycles a sample, beyond the "
                    f"±{step / 2:g} that is searched: retune, or share a reference clock"
                )
        if self._chirps.best_match > 0.7:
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
