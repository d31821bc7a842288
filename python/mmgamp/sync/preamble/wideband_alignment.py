"""Aligning the frames of a wideband link, with one window and one origin for their echoes."""

import math
from typing import NamedTuple

import numpy as np

from ...dsp.sample_buffer import SampleBuffer
from ...model.frame import Frame
from ..detections import FrameRejected
from ..echo_window import FrameWindow
from ..matched_filter import MatchedFilter, Timing
from .alignment import CARRIER_ODDS, FLAT_VARIANCE, Aligner, Measurement
from .carrier import estimate_carrier
from .delay_reference import DelayReference
from .word_fit import WordFit

_ECHO_REACH = 1.5  # symbols by which a fading channel's echoes may seem to move between frames
_WORSE_WINDOW = 2.0  # times the power that the best window left outside
_NO_WORSE = 0.995  # of the SNR. Both fits hold the same noise, so chance hardly enters.
_AS_GOOD = 0.95  # of the best window's SNR, for the window to stay where it was
_NO_NEWS = 1e6  # samples²: a variance that leaves the flywheel as it was
_UNSEEN_ECHO = 1e-4  # of the power
_UNSEEN_DELAY = 0.02  # symbols: -30 dB over the band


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


class WidebandAligner(Aligner):
    """A measurement's timing is that of the first tap, and its `notes` are its Echoes."""

    _taps = True

    def __init__(self, frame: Frame, matched: MatchedFilter, delays: np.ndarray) -> None:
        super().__init__(frame, matched, delays)
        self._window = FrameWindow(frame, matched, self.words.slots)
        self._reference = DelayReference(self.words.slots.taps)
        self._leaking = 0.0
        self._window_moved = 0.0  # samples since the first frame

    def due(self) -> float | None:
        start = self.flywheel.due()
        return None if start is None else start + self._window_moved

    def remeasure(self, buffer: SampleBuffer, measured: Measurement) -> Measurement:
        return measured._replace(fit=self.fit(buffer, measured.timing, True))

    def _acquired(
        self, view: SampleBuffer, timing: Timing, fit: WordFit, peaks: np.ndarray | None
    ) -> Measurement:
        """The window where the earlier frames had it, unless this frame's echoes need another."""
        strongest = timing
        timing = self._on_samples(self._window(view, strongest, roughly=True))
        for _ in range(3):  # one path gave only a rough carrier and DC, which would blur the window
            fit = self.fit(view, timing, True)
            offset, _, odds, *_ = estimate_carrier(fit, self._walk, locked=False)
            cfo = timing.cfo + (offset if odds > CARRIER_ODDS else fit.slope) / self._sps
            timing = timing._replace(cfo=cfo, dc=self._dc(timing, fit))
        timing = self._on_samples(self._window(view, strongest._replace(cfo=cfo, dc=timing.dc)))
        fit = self.fit(view, timing, True)
        own = self._time_echoes(timing, fit)
        share, chance = own.fit.repeated()
        echoes = own.notes._replace(least_leak=share if share > 2 * chance else 0.0)
        fit = self.fit(view, own.timing, True) if self._reference.frames else own.fit
        if fit.snr > _AS_GOOD * own.fit.snr:
            return own._replace(fit=fit, notes=echoes)
        timing = self._on_samples(own.timing._replace(start=timing.start))
        return own._replace(timing=timing, notes=echoes._replace(moved=True))

    def _followed(self, view: SampleBuffer, timing: Timing, fit: WordFit, raw: bool) -> Measurement:
        share, chance = fit.repeated()  # what echoes leave repeats, where noise does not
        if share > _WORSE_WINDOW * self._leaking + 3 * chance + _UNSEEN_ECHO:
            raise FrameRejected("echoes have left the window")
        return self._unless_worse(view, timing, self._time_echoes(timing, fit, locked=True))

    def _remember(self, measured: Measurement) -> dict[str, float | np.ndarray]:
        echoes: Echoes = measured.notes
        self._reference.add(echoes.profile, echoes.lateness)
        offset = self.flywheel.note(echoes.arrival, echoes.variance) - measured.timing.start
        if echoes.moved:
            self._window_moved = -offset
        if echoes.least_leak is not None:
            self._leaking = echoes.least_leak
        return (
            {"delay_offset": offset / self._sps} if abs(offset) > _UNSEEN_DELAY * self._sps else {}
        )

    def _unless_worse(self, view: SampleBuffer, due: Timing, measured: Measurement) -> Measurement:
        """Echoes that have changed only seem to have moved, and would then leave a full window."""
        if abs(measured.timing.start - due.start) < _UNSEEN_DELAY * self._sps / 4:
            return measured
        moved = due._replace(start=measured.timing.start)
        if self.fit(view, moved, True).snr > _NO_WORSE * measured.fit.snr:
            return measured
        arrival = due.start - self._window_moved
        lateness = (arrival - due.start) / self._sps
        echoes = Echoes(measured.notes.profile, lateness, arrival, _NO_NEWS)
        return measured._replace(timing=measured.timing._replace(start=due.start), notes=echoes)

    def _time_echoes(self, timing: Timing, fit: WordFit, locked: bool = False) -> Measurement:
        """With the window on the flywheel's line, which fading does not shake."""
        carrier, sps = self._carrier(fit, locked), self._sps
        profile = self._reference.profile(fit.gains)
        lateness, variance = 0.0, FLAT_VARIANCE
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

    def _on_samples(self, timing: Timing) -> Timing:
        """Without a pulse, taps take up the fraction: interpolating would smear the band edges."""
        if self._sps > 1:
            return timing
        matters = abs(timing.drift) * self._frame.closing_slice.stop > _UNSEEN_DELAY
        sure = abs(timing.drift) > 3 * self.word_timing.drift_deviation
        drift = timing.drift if matters and sure else 0.0
        middle = timing.start + timing.pivot * drift
        return timing._replace(start=round(middle) - timing.pivot * drift, drift=drift)
