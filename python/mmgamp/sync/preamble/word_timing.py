"""A frame's start and its clock's drift, from the sync words."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.sample_buffer import SampleBuffer
from ...model.frame import Frame
from ...model.sync_words import BEAMS
from ..detections import FrameRejected
from ..matched_filter import MatchedFilter, Timing
from .word_fit import WordFit, WordModel

MAX_SKEW = 8  # symbols between channels that the words' own correlations cover
MAX_DRIFT = 200e-6  # two crystals at the edges of a ±100 ppm tolerance
USUAL_DRIFT = 50e-6  # the prior's standard deviation
_DRIFT_MEMORY = 0.95  # per frame
_STEPS = 8  # lags per symbol
_MARGIN = MAX_SKEW + 4  # symbols of correlation, with room to interpolate
_SLIP_DEVIATIONS = 4.5
_SLIP_TOLERANCE = 0.05  # symbols; a lost sample is 0.06 at the most samples per symbol
_FADING_TOLERANCE = 0.25  # symbols by which echoes that fade within a frame may seem to move
_CLOSING_MISPLACED = (
    "the closing word is out of place: samples were lost (an overflow), or the sample clocks "
    f"differ by over {MAX_DRIFT * 1e6:.0f} ppm"
)


class WordTiming:
    """`stated_drift` is a second likely drift beside zero."""

    def __init__(self, frame: Frame, model: WordModel, matched: MatchedFilter) -> None:
        self._sps, self._model, self._matched = frame.link.sps, model, matched
        self.stated_drift = 0.0
        # With echoes, one path's delay says little: the taps decide.
        self._tolerance = math.inf if frame.link.delay_spread else _SLIP_TOLERANCE
        self._apart = model.times[2] - model.times[1]
        self._drift_score = self._drift_information = 0.0
        self._measured, self.drift_deviation = (0.0, math.inf), math.inf
        lags = np.arange(-MAX_SKEW * _STEPS, MAX_SKEW * _STEPS + 1) / _STEPS
        offsets = 2 * (lags - np.arange(-2 * _MARGIN, 2 * _MARGIN + 2)[:, None] / 2)
        # The correlation fills 5/8 of the half-symbol rate, so a Gaussian taper loses nothing.
        self._interpolation = (np.sinc(offsets) * np.exp(-(offsets**2) / 18)).astype(np.complex64)
        offsets = np.subtract.outer(*[np.arange(model.slots.taps)] * 2)
        self._tap_slope = ((-1.0) ** offsets / np.where(offsets, offsets, np.inf)).astype("c8")

    def coarse(self, buffer: SampleBuffer, timing: Timing) -> tuple[Timing, np.ndarray]:
        """Timing to a sixteenth of a symbol, from the peaks of the words' correlations.

        Also the samples from there to each channel's own peak, where that is clearly elsewhere.
        """
        matches = self._correlate(buffer, timing)
        opening, closing = np.sum(matches.real**2 + matches.imag**2, axis=1)
        centre = MAX_SKEW * _STEPS
        here = (
            centre
            - _STEPS
            + int(np.argmax(opening[:, centre - _STEPS :][:, : 2 * _STEPS + 1].sum(0)))
        )
        reach = (MAX_DRIFT + abs(self.stated_drift)) * self._apart + 0.5
        slip = _slip(matches, here, min(math.ceil(reach * _STEPS), centre - 2 * _STEPS))
        profiles = opening + np.roll(closing, -slip, axis=1)
        best, floor = profiles.max(axis=1), np.median(profiles, axis=1)
        elsewhere = (best - profiles[:, here] > 1.5 * floor) & (best > 4 * floor)
        skews = self._sps / _STEPS * np.where(elsewhere, np.argmax(profiles, axis=1) - here, 0)
        change = slip / _STEPS / self._apart
        start = timing.start + self._sps * (
            (here - centre) / _STEPS - change * self._model.times[1]
        )
        return timing._replace(start=start, drift=timing.drift + change), skews

    def fine(self, timing: Timing, fit: WordFit) -> tuple[Timing, float]:
        """One Gauss-Newton step from `timing`, at which `fit` was made; and its size in symbols."""
        scores, (first, second) = fit.delay_scores, fit.delay_informations
        slip, variance = scores[1] / second - scores[0] / first, 1 / first + 1 / second
        drift = self._drift(timing.drift + slip / self._apart, variance, self._tolerance)
        late = sum(scores) / (first + second)
        middle = self._model.times[1] + self._apart * second / (first + second)
        start = timing.start + self._sps * (late + (timing.drift - drift) * middle)
        moved = abs(late) + abs(drift - timing.drift) * self._apart / 2
        return Timing(start, timing.delays, timing.dc, timing.cfo, drift, timing.pivot), moved

    def tap_drift(self, timing: Timing, fit: WordFit) -> float:
        """The drift, from how far the closing word's taps are shifted against the opening's."""
        opening, closing = (
            fit.gains[n * BEAMS : (n + 1) * BEAMS].reshape(-1, fit.taps) for n in (1, 2)
        )
        slopes, turn = opening @ self._tap_slope, fit.link(1) / (abs(fit.link(1)) + 1e-300)
        slope_energy = float(np.vdot(slopes, slopes).real) + 1e-300
        change = closing * turn.conjugate() - opening
        slip = float(np.vdot(slopes, change).real) / slope_energy
        rest = max(float(np.vdot(change, change).real) - slip**2 * slope_energy, 0.0)
        # A fading tap mimics a shift as noise does, but over few dimensions.
        variance = rest / (BEAMS if fit.change(1) else change.size) / slope_energy + 1e-12
        return self._drift(timing.drift + slip / self._apart, variance, _FADING_TOLERANCE)

    def remember(self) -> None:
        """Keep the last measurement of the drift, which the next frames share."""
        drift, variance = self._measured
        self._drift_score = _DRIFT_MEMORY * self._drift_score + drift / variance
        self._drift_information = _DRIFT_MEMORY * self._drift_information + 1 / variance

    def _drift(self, measured: float, slip_variance: float, tolerance: float) -> float:
        """The posterior mean, from this frame, those before and the prior."""
        self._measured = measured, slip_variance
        stated = self.stated_drift
        centre = stated if abs(measured - stated) < abs(measured) else 0.0
        allowed = tolerance + _SLIP_DEVIATIONS * math.sqrt(slip_variance)
        if abs(measured - centre) > MAX_DRIFT + allowed / self._apart:
            raise FrameRejected(_CLOSING_MISPLACED)
        self.drift_deviation = (self._drift_information + 1 / slip_variance) ** -0.5 / self._apart
        prior = (USUAL_DRIFT * self._apart) ** -2
        score = self._drift_score + measured / slip_variance + centre * prior
        return score / (self._drift_information + 1 / slip_variance + prior)

    def _correlate(self, buffer: SampleBuffer, timing: Timing) -> np.ndarray:
        """Correlations (2, beams, channels, lags) with the opening and the closing."""
        model, sums = self._model, []
        for word in (1, 2):
            starts = model.starts[word * BEAMS : (word + 1) * BEAMS]
            first, stop = starts[0] - _MARGIN, starts[-1] + model.length + _MARGIN
            halves = []
            for late in (0, self._sps / 2):
                moved = timing._replace(start=timing.start + late)
                symbols = self._matched.symbols(buffer, moved, first, stop)
                windows = sliding_window_view(symbols, model.length, axis=1)
                halves.append(
                    [
                        np.einsum("cln,n->cl", windows[:, n : n + 2 * _MARGIN + 1], sequence.conj())
                        for n, sequence in zip(
                            starts - starts[0], model.sequences[-BEAMS:], strict=True
                        )
                    ]
                )
            sums.append(np.stack(halves, axis=-1).reshape(BEAMS, len(symbols), -1))
        return np.array(sums) @ self._interpolation


def _slip(matches: np.ndarray, here: int, reach: int) -> int:
    """The shift at which the closing's correlations look most like the opening's.

    Comparing their peaks instead would fail where two echoes make a flat top.
    """
    shifts, near = np.arange(-reach, reach + 1), here + _STEPS // 2 * np.arange(-2, 3)
    opening = matches[0][..., near].reshape(-1).astype(complex)
    closing = matches[1][..., near[:, None] + shifts].reshape(-1, len(shifts)).astype(complex)
    likeness = abs(opening.conj() @ closing) / (np.linalg.norm(closing, axis=0) + 1e-300)
    return int(shifts[np.argmax(likeness)])
