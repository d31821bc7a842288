"""Finds each occurrence of any known waveform in a stream of samples."""

import numpy as np

from ...calibration.channel_gains import Calibrations, receive_delays
from ...dsp.correlator import Correlator, clutter, peaks
from ...dsp.sample_buffer import SampleBuffer
from ...errors import MmgampError, option, require_count
from ...model.link import MAX_TAPS
from ..detections import AlignedFrame, Detection, Rejection
from ..detector import SWAPPED, Candidate, FrameDetector
from ..lags import ambiguity
from ..matched_filter import Timing
from ..preamble.acquisition import CERTAIN_MATCH, MAX_CFO
from ..residuals import energy
from ..suppression import LEAST_SAMPLES, suppressed
from .alignment import WaveformAligner
from .fit import templates_of
from .step_check import StepCheck

MAX_WAVEFORM = 2**16
_MAX_MODEL = 2**24  # taps × tx × samples
_USUAL_CFO = 0.012  # cycles per sample around the last offset: 40 ppm at 6 GHz and 20 MS/s
_WIDE_WAVEFORM = 4096  # samples; the offsets to try grow with the length
_WIDE_EVERY = 16  # blocks without a frame, so that the wide search adds half to the cost
_SPREADS = 3.0  # above the clutter's median: under one false peak in 1000 samples
_SIDELOBE = 4.0  # times a poor match's power, in a neighbour that overlaps it
_SAME_CHANNEL = 0.03  # 1 - cos² against the last frame: -15 dB


class WaveformSearch(FrameDetector):
    """As Synchroniser, for a `waveform` (tx, n) at the recording's sample rate.

    A frame's `symbols` are the n samples from its `start`, less carrier offset and DC, so that
    symbols[:, k] = sum over l of taps[l] @ waveform[:, k - l]. The search's cost grows with
    `max_cfo` times the waveform's length. Without `max_cfo` it searches near the last offset, and
    now and then, while it finds nothing, as widely as a Synchroniser does.
    """

    def __init__(
        self,
        waveform: np.ndarray,
        channels: int,
        taps: int | None = None,
        max_cfo: float | None = None,
        calibration: Calibrations = None,
    ) -> None:
        self._taps = require_count("taps", 1 if taps is None else taps, 1, MAX_TAPS)
        self._near = _USUAL_CFO if max_cfo is None else max_cfo
        _check(waveform, self._taps, self._near)
        self._waveform, self._max_cfo = waveform, max_cfo
        self._length = length = waveform.shape[1]
        self._templates = templates_of(waveform)
        self._widest = MAX_CFO if max_cfo is None and length <= _WIDE_WAVEFORM else self._near
        self._wide, self._correlator = (self._bank(0, r) for r in (self._widest, self._near))
        self._centre, self._locked, self._idle, self._loudest_block = 0.0, False, 0, 0.0
        delays = receive_delays(calibration, channels)
        self._aligner = WaveformAligner(waveform, self._taps, delays - np.rint(delays))
        self._steps = StepCheck(waveform, self._aligner.model, self._taps, channels)
        slack = length + self._taps + 2 * self._aligner.margin
        super().__init__(delays, slack, slack + 2 * length, length)
        self._trusted = self._stated_lags
        self._last: np.ndarray | None = None
        self._steady_cfo: float | None = None

    def _bank(self, centre: float, reach: float) -> Correlator:
        """Offsets close enough that no antenna's part of the waveform loses over 1 dB."""
        active = abs(self._templates) > 1e-3 * abs(self._templates).max()
        step = 0.5 / max(int(np.ptp(np.flatnonzero(row))) + 1 for row in active)
        count = round(reach / step)
        return Correlator(self._templates, (centre + step * np.arange(-count, count + 1)).tolist())

    def _propose(self, start: int, count: int) -> list[Candidate]:
        self._idle += 1
        wide = False
        if self._widest > self._near and (self._idle > 1 or not self._locked):
            block = self._buffer.read(start, count)[:, ::13]
            loudness = float(block.var(axis=1).sum())
            wide = self._idle % _WIDE_EVERY == 0 or loudness > 1.3 * self._loudest_block
            self._loudest_block = max(self._loudest_block, loudness)
        found = self._peaks(self._buffer, start, count, wide)
        if any(candidate.match > CERTAIN_MATCH for candidate in found):
            return found
        if view := self._suppressed(start, start + count + 2 * self._behind):
            found += self._peaks(view, start, count, wide)
            return sorted(candidate._replace(interference=True) for candidate in found)
        return found

    def _suppressed(self, start: int, stop: int) -> SampleBuffer | None:
        first = min(start - self._behind, stop - LEAST_SAMPLES)
        return suppressed(self._buffer, first, stop - first)

    def _peaks(self, view: SampleBuffer, start: int, count: int, wide: bool) -> list[Candidate]:
        radius = self._length - max(self._length // 16, min(self._taps, self._length // 2))
        window = view, start - radius, count + 2 * radius
        strength, match = self._aligner.correlate(self._correlator, *window)
        if wide and match.max() < CERTAIN_MATCH:
            strength, match = self._aligner.correlate(self._wide, *window)
        median, spread = clutter(match)
        # 24 per template is passed by white noise on one channel once in 1e10 samples.
        level = min(median + _SPREADS * spread, 0.5, 24 * len(self._templates) / self._length)
        found = np.array(peaks(strength, match > level, radius), int)
        # With a carrier offset, a chirp's sidelobes reach a little beyond its own length.
        near = abs(found[:, None] - found) < 1.25 * self._length
        sidelobe = np.any(near & (strength[found] > _SIDELOBE * strength[found, None]), axis=1)
        found = found[
            (found >= radius) & (found < radius + count) & ~(sidelobe & (match[found] < 0.25))
        ]
        return [Candidate(start - radius + n, float(match[n])) for n in found.tolist()]

    def _examine(self, candidate: Candidate) -> Detection | None:
        view, at = self._buffer, candidate.start
        whole = not self._damage(at, at + self._length)
        if not self._aligner.stands_out(view, at, self._widest, whole):
            other = self._suppressed(at, at + self._ahead) if candidate.interference else None
            if other is None or not self._aligner.stands_out(other, at, self._widest, whole):
                return None
            view = other
        first_look = not self._locked or self._idle > 1
        correlators = [self._correlator] + [self._wide] * (first_look and self._widest > self._near)
        timing, ambiguous = self._aligner.strongest_tap(view, at, correlators, self._widest)
        if reason := self._damage(timing.start, timing.start + self._length):
            found: Detection = Rejection(max(round(timing.start), 0), reason)
        else:
            found = self._frame(view, self._aligner.settle(view, timing, bool(self._widest)))
        self._resume = at + self._length // 2
        if ambiguous and isinstance(found, AlignedFrame):
            self.health.warn(
                "ambiguous",
                "these pilots fit several carrier offsets equally well, and the smallest is "
                f"taken; set {option('max_cfo')} just above the true offset, or use random pilots",
            )
        return found

    def _frame(self, view: SampleBuffer, timing: Timing) -> Detection:
        start, aligner = round(timing.start), self._aligner
        if view is not self._buffer:
            timing = aligner.in_raw_samples(self._buffer, timing)
        missing = self._steps.missing(aligner.samples(self._buffer, timing))
        reason = ""
        if self._steps.is_due(missing):
            self._look_ahead(start + 2 * self._steps.reach + self._ahead)
            if (lags := self._steps.receive_lags(self._buffer, timing, missing[0])).any():
                self._buffer.set_lags(self._buffer.lags + lags)
                view, timing = self._buffer, aligner.in_raw_samples(self._buffer, timing)
                missing = self._steps.missing(aligner.samples(view, timing))
                self._trust_if_unchanged(aligner.samples(view, timing))
                reason = self._damage(timing.start, timing.start + self._length)
            reason = reason or self._steps.transmit_fault(self._buffer, timing, missing[1])
        self._steps.note(missing)
        if not reason and aligner.is_broken(view, timing):
            reason = "only part of the waveform fits: an overflow, or a similar signal"
        if reason:
            return Rejection(start, reason)
        self._lock(timing.cfo)
        frame = self._aligned(timing)
        reason = ambiguity(self._buffer.lags - self._trusted, self._steady_cfo or 0.0)
        return Rejection(start, reason) if reason else frame

    def _aligned(self, timing: Timing) -> AlignedFrame:
        start, model, found = round(timing.start), self._aligner.model, {}
        self._last = self._aligner.samples(self._buffer, timing)
        fitted, residual = (np.sum(abs(part) ** 2, axis=1) for part in model.split(self._last))
        rank, length = model.basis.shape
        raw = self._buffer.read(start, self._length)
        self.health.note_frame(raw, fitted, residual * rank / (length - rank))
        if self._steady_cfo is None:  # radios that share a reference keep their absolute phase
            variance = 6 * residual.sum() / fitted.sum() / ((2 * np.pi) ** 2 * length**3)
            self._steady_cfo = timing.cfo if timing.cfo**2 > 25 * variance else 0.0
        if self._steady_cfo:
            found["steady_cfo"] = self._steady_cfo
        if share := self.health.clipped_share(raw):
            found["clipped_share"] = share
        if timing.drift:
            found["clock_ppm"] = -1e6 * timing.drift
        turn = np.exp(-2j * np.pi * (self._steady_cfo * (timing.start + timing.pivot) % 1))
        samples, power = self._last * np.complex64(turn), energy(self._waveform) / self._length
        late = timing.start - start
        frame = AlignedFrame(samples, start, timing.cfo, 0.0, late, timing.delays, power, {**found})
        self._report_lags(frame)
        return frame

    def _trust_if_unchanged(self, samples: np.ndarray) -> None:
        """A lag that appears mid-stream and leaves the channel as it was is a lost packet."""
        if self._last is not None:
            now, then = (self._aligner.model.split(each)[0] for each in (samples, self._last))
            if 1 - abs(np.vdot(now, then)) ** 2 / (energy(now) * energy(then)) < _SAME_CHANNEL:
                self._trusted = self._buffer.lags

    def _lock(self, cfo: float) -> None:
        self._locked, self._idle = True, 0
        if self._widest > self._near and abs(cfo - self._centre) > 0.75 * self._near:
            self._centre, self._correlator = cfo, self._bank(cfo, self._near)

    def _suspect(self, excerpt: np.ndarray) -> str:
        def found(samples: np.ndarray, max_cfo: float | None) -> bool:
            search = WaveformSearch(self._waveform, self.channels, self._taps, max_cfo)
            return search._finds_any(samples)

        if found(excerpt.conj(), self._max_cfo):
            return SWAPPED
        if self._length <= 2048 and self._widest < 0.25 and found(excerpt, 0.25):
            return (
                f"the carrier is off by over {self._widest:g} cycles a sample; retune, or raise "
                f"{option('max_cfo')}"
            )
        return ""


def _check(waveform: np.ndarray, taps: int, max_cfo: float) -> None:
    if not 0 <= max_cfo <= 0.5:
        raise MmgampError(f"{option('max_cfo')} is {max_cfo}; give 0 to 0.5 cycles per sample")
    if waveform.ndim != 2 or not np.isfinite(waveform).all() or not waveform.any():
        raise MmgampError(
            f"the pilots (shape {waveform.shape}) must be (tx, samples), finite and not all zero"
        )
    tx, length = waveform.shape
    if length > MAX_WAVEFORM or taps * waveform.size > _MAX_MODEL or taps * tx > 2048:
        raise MmgampError(
            f"{tx} x {length} pilots with {taps} tap(s) pass the limits ({MAX_WAVEFORM} samples, "
            "taps x tx 2048, taps x tx x samples 2^24); give one period, or fewer taps"
        )
    needed = max(taps * tx + taps + 7, 2 * tx, 16)
    if length < needed:
        raise MmgampError(
            f"{length} samples of pilots from {tx} antenna(s) through {taps} tap(s) fit almost "
            f"anything, so they cannot be found; give at least {needed} as (tx, samples), "
            f"use fewer taps, or send the frames of a link and use {option('link')}"
        )
