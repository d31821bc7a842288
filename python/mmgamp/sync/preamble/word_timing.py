"""A frame's start, its clock drift and the fixed delay of each channel, from the sync words."""

from dataclasses import replace

import numpy as np

from ...dsp.sample_buffer import SampleBuffer
from ...model.frame import Frame
from ...model.sync_words import BEAMS
from ..frame_check import FrameRejected
from ..matched_filter import Timing, phasors, shaped
from .acquisition import Acquired
from .word_fit import WordFit

MAX_SKEW = 8  # symbols between channels that need no calibration
MAX_DRIFT = 200e-6
_USUAL_DRIFT = 50e-6
_STEPS = 8  # lags per symbol
_SKEW_MEMORY = 0.95  # per frame, so that a skew that changes is followed
_SKEW_DEVIATIONS = 3.5
_LEAST_INFORMATION = 0.12**-2  # noise alone seems to give less


class WordTiming:
    """`known_delays` are the fractions of a sample in the channels' calibrated delays.

    On a flat link further delays are learned. On a wideband one the taps take them up.
    """

    def __init__(self, frame: Frame, known_delays: np.ndarray) -> None:
        self._sps, self._known = frame.link.sps, known_delays
        self._learns = frame.link.delay_spread == 0 and len(known_delays) > 1
        self._skews = np.zeros(len(known_delays))  # symbols
        self._certainty = np.zeros(len(known_delays))
        self._margin = MAX_SKEW + 4
        self._lags = np.arange(-MAX_SKEW * _STEPS, MAX_SKEW * _STEPS + 1) / _STEPS
        bank = shaped(frame.link, frame.sync_sequences[BEAMS : 2 * BEAMS], self._margin, self._lags)
        self._bank = np.ascontiguousarray(bank.conj().swapaxes(1, 2))
        self._slots = frame.sync_starts[BEAMS:].reshape(2, BEAMS)
        self._middles = self._slots.mean(axis=1) + frame.sync_length / 2
        self._apart = self._middles[1] - self._middles[0]

    def coarse(self, buffer: SampleBuffer, rough: Acquired, dc: np.ndarray, pivot: float) -> Timing:
        """Timing to a sixteenth of a symbol, from the peaks of the words' correlations."""
        origin = round(rough.start)
        matches = self._correlate(buffer, origin, rough.cfo, dc)
        opening, closing = np.sum(matches.real**2 + matches.imag**2, axis=1)
        offsets = self._known / self._sps
        steps = np.rint((offsets + self._skews) * _STEPS).astype(int)
        near = MAX_SKEW * _STEPS if self._learns else _STEPS
        lags = steps + _best_shift(opening, steps, near)
        common = lags[0] - steps[0]
        reach = int(np.ceil((MAX_DRIFT * self._apart + 0.5) * _STEPS))
        slip = _slip(matches, lags, min(reach, MAX_SKEW * _STEPS))
        tried = self._skews
        if self._learns:
            lags = self._relocated(opening + np.roll(closing, -slip, axis=1), lags)
            tried = (lags - common) / _STEPS - offsets
        drift = slip / _STEPS / self._apart
        start = origin + self._sps * (common / _STEPS - drift * self._middles[0])
        return Timing(start, self._known + self._sps * tried, dc, rough.cfo, drift, pivot)

    def fine(self, timing: Timing, fit: WordFit) -> Timing:
        """One Gauss-Newton step from `timing`, at which `fit` was made."""
        pull, information = fit.delay()
        late = pull.sum(axis=1) / information.sum(axis=1)
        slip = timing.drift * self._apart + late[1] - late[0]
        variance = float(np.sum(1 / information.sum(axis=1)))
        if abs(slip) > MAX_DRIFT * self._apart + 0.05 + 4.5 * np.sqrt(variance):
            raise FrameRejected(
                "the closing word is out of place: samples were lost (an overflow), or the "
                f"sample clocks differ by over {MAX_DRIFT * 1e6:.0f} ppm"
            )
        drift = slip / self._apart / (1 + variance / (_USUAL_DRIFT * self._apart) ** 2)
        weights = information.sum(axis=0)
        own = (timing.delays - self._known) / self._sps + pull.sum(axis=0) / weights
        skews = self._learn(own, weights) if self._learns else self._skews
        middle = _mean(self._middles, information.sum(axis=1))
        moved = _mean(own - skews, weights) + (timing.drift - drift) * middle
        delays = self._known + self._sps * skews
        return replace(timing, start=timing.start + self._sps * moved, delays=delays, drift=drift)

    def _correlate(
        self, buffer: SampleBuffer, origin: int, cfo: float, dc: np.ndarray
    ) -> np.ndarray:
        """Correlations (2, beams, channels, lags) with the opening and the closing."""
        length = self._bank.shape[1]
        firsts = origin + self._sps * (self._slots.ravel() - self._margin)
        windows = np.array([buffer.read(first, length) for first in firsts.tolist()])
        windows = (windows - dc[:, None]) * phasors(-cfo * np.arange(length))
        return windows.reshape(2, BEAMS, -1, length) @ self._bank

    def _relocated(self, profiles: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Move each channel whose own peak is clearly elsewhere."""
        centre = MAX_SKEW * _STEPS
        here = profiles[np.arange(len(lags)), np.clip(lags + centre, 0, 2 * centre)]
        best, floor = profiles.max(axis=1), np.median(profiles, axis=1)
        moved = (best - here > 1.5 * floor) & (best > 4 * floor)
        return np.where(moved, np.argmax(profiles, axis=1) - centre, lags)

    def _learn(self, own: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Average this frame's delays into the skews; return those that stand out from noise."""
        # The median is the channels' common time even if a few have only just been found.
        change = own - self._skews
        order = np.argsort(change)
        shared = change[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
        agree = abs(change - shared) * np.sqrt(weights) < 5
        change -= _mean(change[agree], weights[agree])
        self._certainty = np.where(agree, _SKEW_MEMORY * self._certainty, 0) + weights
        # A channel too weak to time itself follows the others.
        timed = weights > _LEAST_INFORMATION
        self._skews = self._skews + timed * change * weights / self._certainty
        clear = abs(self._skews) * np.sqrt(self._certainty) > _SKEW_DEVIATIONS
        return np.where(clear, self._skews, 0)


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(values @ weights / weights.sum())


def _slip(matches: np.ndarray, lags: np.ndarray, reach: int) -> int:
    """The shift at which the closing's correlations look most like the opening's near `lags`.

    Comparing their peaks instead would fail where two echoes make a flat top.
    """
    shifts, last = np.arange(-reach, reach + 1), matches.shape[-1] - 1
    near = last // 2 + lags[:, None, None] + _STEPS // 2 * np.arange(-2, 3)[:, None]
    channels = np.arange(len(lags))[:, None, None]
    opening = matches[0][:, channels, np.clip(near, 0, last)].reshape(-1)
    closing = matches[1][:, channels, np.clip(near + shifts, 0, last)].reshape(-1, len(shifts))
    opening, closing = opening.astype(complex), closing.astype(complex)
    likeness = abs(opening.conj() @ closing) / (np.linalg.norm(closing, axis=0) + 1e-300)
    return int(shifts[np.argmax(likeness)])


def _best_shift(profiles: np.ndarray, lags: np.ndarray, reach: int) -> int:
    """The shift, within `reach`, of all channels' `lags` that collects the most power."""
    shifts = np.arange(-reach, reach + 1)
    last = profiles.shape[1] - 1
    index = np.clip(last // 2 + lags[:, None] + shifts, 0, last)
    return int(shifts[np.argmax(np.take_along_axis(profiles, index, axis=1).sum(axis=0))])
