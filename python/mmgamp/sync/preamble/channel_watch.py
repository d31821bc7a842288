"""Watches every channel from frame to frame, and decides what a missing one means."""

from collections.abc import Iterator

import numpy as np

from ...dsp.sample_buffer import SampleBuffer
from ...errors import name_channels, option
from ...model.frame import Frame
from ...model.sync_words import BEAMS
from ..detections import AlignedFrame, FrameRejected
from ..health import Health
from ..lags import MAX_LAG, ambiguity, describe
from .alignment import Measurement
from .step_check import LAGS_TRIED, MATCHED, UNMATCHED, StepCheck
from .word_fit import WordFit

_SAME_CHANNEL = 0.03  # 1 - cos² against the last frame: -15 dB
_FAINT_PART = 0.25  # of the last frame's power: one group of four
_SILENCE = 24  # symbols
_FOREIGN = 6.0  # times a channel's quietest stretch; noise stays under 3
_BROKEN_OFF = 100.0  # the contrast of an opening word from which no fade leads to none


class ChannelWatch:
    """A receive channel without the frame is dead, faded, or out of step; so is a transmit channel.

    Looking for it costs a wait and a long correlation, so each is looked for once, and again
    only after it has been back. `strict` refuses a lag that leaves a channel's phase in doubt.
    """

    def __init__(
        self, frame: Frame, check: StepCheck, health: Health, stated: np.ndarray, strict: bool
    ) -> None:
        self._frame, self._check, self._health, self._strict = frame, check, health, strict
        self._sought = np.zeros(len(stated), bool)
        self._trusted = stated  # lags that were stated, or that kept the channel as it was
        self._all_were_there = True
        self._silent: list[bool] | None = None
        self._transmit_fault, self._more_trials = "", False
        self._last: Measurement | None = None
        self._absent_at_first: tuple[int, np.ndarray] | None = None
        self._last_whole: Measurement | None = None
        self._last_present = np.ones(len(stated), bool)

    def lags_to_try(self, buffer: SampleBuffer, measured: Measurement) -> Iterator[np.ndarray]:
        """Lags of all channels that may bring missing ones back. May raise NeedSamples."""
        if measured.fit.least_contrast <= MATCHED:
            weakest = measured.fit.contrasts().min(axis=0)
            missing = np.flatnonzero((weakest < UNMATCHED) & ~self._sought)
            if missing.size and weakest.max() > MATCHED:
                timing, present = measured.timing, np.flatnonzero(weakest > MATCHED)
                spacing = timing.start - self._last.timing.start if self._last else 0.0
                found = self._check.receive_lags(buffer, timing, missing, present, spacing)
                yield from self._trials(buffer.lags, found)
        self._check_transmitters(buffer, measured)

    def accepts(self, buffer: SampleBuffer, measured: Measurement) -> bool:
        """Whether the buffer's new lags stand. After good frames they must keep the channel."""
        if self._last is not None and self._last_present.all():
            now, then = (m.fit.gains[BEAMS : 2 * BEAMS].ravel() for m in (measured, self._last))
            alike = abs(np.vdot(now, then)) ** 2 / (np.vdot(now, now) * np.vdot(then, then)).real
            noise = measured.fit.taps / measured.fit.model.length / measured.fit.snr
            if 1 - alike < _SAME_CHANNEL + 4 * noise:
                self._trusted = buffer.lags
            elif self._more_trials:
                return False
        self._check_transmitters(buffer, measured)
        return True

    def judge(self, buffer: SampleBuffer, measured: Measurement, frame: AlignedFrame) -> None:
        """Raise FrameRejected if a channel makes the frame unfit."""
        fit, sps = measured.fit, self._frame.link.sps
        raw = buffer.read(frame.start, self._frame.closing_slice.stop * sps)
        self._health.note_frame(raw, fit.signal, fit.noise * (fit.taps / fit.model.length))
        pilots = self._frame.pilot_slice
        if share := self._health.clipped_share(raw[:, pilots.start * sps : pilots.stop * sps]):
            frame.impairments["clipped_share"] = share
        last, self._last = self._last, measured
        were_there, self._all_were_there = self._all_were_there, fit.least_contrast > MATCHED
        if not self._all_were_there:
            self._judge_missing(frame, fit, last)
        elif not were_there:
            self._last_present[:], self._sought[:] = True, False
        self._watch_for_joiners(frame.start, fit, first=last is None)
        whole = self._last_present.all() and not any(self._silent or ())
        if whole and last is not None and last is self._last_whole:
            self._check.note_spacing(measured.timing.start - last.timing.start)
        self._last_whole = measured if whole else None
        if self._transmit_fault:
            raise FrameRejected(self._transmit_fault)
        unexplained = self._strict and buffer.lags is not self._trusted
        cfo = frame.residual_cfo or float(frame.impairments.get("steady_cfo", 0.0))
        if unexplained and (reason := ambiguity(buffer.lags - self._trusted, cfo)):
            raise FrameRejected(reason)
        if np.count_nonzero(raw[0, ::2]) < raw.shape[1] // 2 and self._has_blank_pilots(raw):
            raise FrameRejected("zeros stand in for lost samples among the pilots: an overflow")

    def _watch_for_joiners(self, start: int, fit: WordFit, first: bool) -> None:
        """A lag of whole frames shows only when the transmission begins."""
        if not first and self._absent_at_first is None:
            return
        contrasts = fit.contrasts().min(axis=0)
        if self._absent_at_first is None:
            if contrasts.max() > _BROKEN_OFF and (absent := contrasts < UNMATCHED).any():
                self._absent_at_first = start, absent
            return
        began, absent = self._absent_at_first
        if (joined := np.flatnonzero(absent & (contrasts > _BROKEN_OFF))).size:
            self._health.warn(
                "joined",
                f"{name_channels(joined)} silent for the first {start - began} samples of frames; "
                "unless that was a fade, it is out of step by whole frames and its phase in H is "
                f"wrong: state the lag with {option('rx_delays')} or a Delay block",
            )
        if joined.size or start - began > MAX_LAG:
            self._absent_at_first = None

    def _trials(self, lags: np.ndarray, found: dict[int, list[int]]) -> Iterator[np.ndarray]:
        """Each channel's nearest occurrence, its next, and so on; at last the nearest again."""
        ranks = min(max(map(len, found.values()), default=0), LAGS_TRIED)
        order = [*range(ranks), 0] if ranks > 1 else range(ranks)
        for count, rank in enumerate(order, 1):
            trial = lags.copy()
            for channel, possible in found.items():
                trial[channel] += possible[min(rank, len(possible) - 1)]
            self._more_trials = count < len(order)
            yield trial

    def _check_transmitters(self, buffer: SampleBuffer, measured: Measurement) -> None:
        if not self._check.separate_transmitters:
            return
        silent = self._check.silent_groups(measured.fit)
        if silent == self._silent and not self._transmit_fault:
            return
        fewer = self._silent and any(map(bool.__gt__, silent, self._silent))
        if self._silent is None or fewer or self._transmit_fault:
            fault = self._check.transmit_fault(buffer, measured.timing, measured.fit)
            if fewer and self._last and self._is_only_a_part(silent, measured, self._last):
                lag = round(measured.timing.start - self._last.timing.start)
                if not self._check.is_another_frame(lag):
                    fault = fault or self._check.describe(~np.array(silent), lag)
            # The first finding is the true lag; later ones may be off by whole frames.
            if not (fault or any(silent)) or not self._transmit_fault:
                self._transmit_fault = fault
        self._silent = silent

    def _is_only_a_part(self, silent: list[bool], now: Measurement, last: Measurement) -> bool:
        """Of a frame whose other transmit channels came before, too far off to be looked for?"""
        if now.fit.power < _FAINT_PART * last.fit.power:
            return silent.count(False) == 1 and self._frame.link.tx > BEAMS
        return (
            all(a != b for a, b in zip(silent, self._silent or (), strict=False))
            and now.fit.gains.shape[1] > 1
        )

    def _judge_missing(self, frame: AlignedFrame, fit: WordFit, last: Measurement | None) -> None:
        opening, closing = fit.contrasts()
        weakest = np.minimum(opening, closing)
        missing, present = weakest < UNMATCHED, weakest > MATCHED
        before, self._last_present = self._last_present, ~missing
        if not present.any():
            return
        self._sought = missing | (self._sought & ~present)
        if last is not None and not (present & before).any() and not (before & ~missing).any():
            lag = round(frame.start - last.timing.start)
            if not self._check.is_another_frame(lag):
                remedy = "start the channels together (a timed start)"
                raise FrameRejected(f"{describe(present * lag)}: {remedy}")
        if (cut := np.flatnonzero((closing < UNMATCHED) & (opening > _BROKEN_OFF))).size:
            self._sought[cut] = False
            raise FrameRejected(f"{name_channels(cut)} without the closing word: samples were lost")
        noise, signal = fit.noise, fit.signal
        loud = np.flatnonzero(missing & (noise > 0.1 * signal.mean()))
        # Noise is steady, but a frame has a silent slot, wherever it may have moved to.
        head = frame.symbols[loud, : self._frame.closing_slice.stop]
        power = np.cumsum(abs(head) ** 2, axis=1, dtype=float)
        quietest = (power[:, _SILENCE:] - power[:, :-_SILENCE]).min(axis=1) / _SILENCE
        if (
            foreign := loud[noise[loud] > _FOREIGN * quietest]
        ).size and weakest.max() > _BROKEN_OFF:
            reason = (
                f"{name_channels(foreign)} receiving the frame without matching it: I and Q look "
                "swapped there, or it is far out of step with the others (use a timed start)"
            )
            self._health.warn("channel", reason)
            raise FrameRejected(reason)

    def _has_blank_pilots(self, raw: np.ndarray) -> bool:
        """Is there a run of four symbols of exact zeros that the silent slot's noise rules out?"""
        blank = ~raw.any(axis=0).reshape(-1, self._frame.link.sps).any(axis=1)
        pilots = blank[self._frame.pilot_slice]
        runs = pilots[:-3] & pilots[1:-2] & pilots[2:-1] & pilots[3:]
        return bool(runs.any() and not blank[self._frame.quiet_slice].any())
