"""Samples that were taken at another rate than the link's."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..dsp.resampling import Resampler
from ..errors import MmgampError
from ..files.readers.base import Recording
from ..sync.detections import Detection
from .detection import detected, quality
from .messages import collected_warnings
from .settings import Detector, Settings

log = logging.getLogger(__name__)

SAME_RATE = 1e-5  # relative: what any two crystals differ by, and the detector follows
MAX_RATIO = 64  # the filter's length grows with it
_FILTER_REACH = 16  # output samples on each side, as in the Resampler
_KAISER_BETA = 7.0  # 70 dB in the stop band
_ALIASING_RATIO = 1.1  # below it, only the band beyond a link's signal folds back


class RateConverter:
    """out[n] = in(n · ratio), with what would alias filtered out. Samples are (channels, n)."""

    def __init__(self, channels: int, ratio: float) -> None:
        reach = math.ceil(_FILTER_REACH * ratio) if ratio > _ALIASING_RATIO else 0
        taps = np.sinc(np.arange(-reach, reach + 1) / ratio) * np.kaiser(
            2 * reach + 1, _KAISER_BETA
        )
        self._taps = (taps / taps.sum()).astype(np.float32)[None]
        self._history = np.zeros((channels, 2 * reach), np.complex64)
        self._resampler = Resampler(np.full(channels, -reach), ratio)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._history.size and samples.size:
            from scipy.signal import oaconvolve

            held = np.concatenate([self._history, samples], axis=1, dtype=np.complex64)
            self._history = held[:, samples.shape[1] :]
            samples = oaconvolve(held, self._taps, "valid", axes=1)
        return self._resampler(samples)

    def flush(self) -> np.ndarray:
        tail = self(np.zeros_like(self._history[:, ::2]))
        return np.hstack([tail, self._resampler.flush()])


class ResamplingDetector:
    """A detector behind a RateConverter. Its detections count samples at the link's rate."""

    def __init__(self, detector: Detector, channels: int, ratio: float) -> None:
        self._detector, self._converter = detector, RateConverter(channels, ratio)
        self._ratio = ratio

    def push(self, samples: np.ndarray) -> list[Detection]:
        return self._detector.push(self._converter(samples))

    def mark_gap(self, lost: float | None = None) -> list[Detection]:
        return self._detector.mark_gap(lost and lost / self._ratio)

    def flush(self) -> list[Detection]:
        return self._detector.push(self._converter.flush()) + self._detector.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._detector, name)


def detector_at(settings: Settings, channels: int, ratio: float) -> Any:
    """The detector for samples taken `ratio` times as fast as the link's."""
    detector = settings.detector(channels)
    return detector if ratio == 1 else ResamplingDetector(detector, channels, ratio)


def stated_ratio(settings: Settings, sample_rate: float | None) -> float:
    """The samples' rate over the link's; exactly 1 where they agree or either is unknown."""
    link, sent = settings.link, settings.sample_rate
    if not (link and sent and sample_rate) or abs(sample_rate / sent - 1) <= SAME_RATE:
        return 1.0
    # A link without a pulse fills its band, so only a rate coerced by the radio is let through.
    slowest = sent * min((1 + link.rolloff) / link.sps, 0.99)
    if link.adc_bits or not slowest <= sample_rate <= MAX_RATIO * sent:
        cause = "few-bit samples" if link.adc_bits else "samples so far from it"
        raise MmgampError(
            f"the samples were taken at {sample_rate:,.0f} samples/s and the link sends "
            f"{sent:,.0f}; {cause} cannot be resampled, so record at {sent:,.0f}"
        )
    return sample_rate / sent


def fitting_ratio(settings: Settings, recording: Recording) -> float:
    """As `stated_ratio`, but 1 if the frames show that they too were sent at the recording's rate.

    A waveform's file plays at whatever rate the radio was set to, or coerced it to.
    """
    try:
        ratio = stated_ratio(settings, recording.sample_rate)
    except MmgampError:
        if not (recording.seekable and _best_of([1.0], settings, recording)):
            raise
        ratio = 1.0
    else:
        if ratio == 1:
            return ratio
        if recording.seekable:
            ratio = _best_of([1.0, ratio], settings, recording) or ratio
    log.warning(
        "the samples were taken at %s samples/s and the link says %s; %s",
        f"{recording.sample_rate:,.0f}",
        f"{settings.sample_rate:,.0f}",
        "the frames fit as they are, without resampling" if ratio == 1 else "they are resampled",
    )
    return ratio


def _best_of(ratios: list[float], settings: Settings, recording: Recording) -> float | None:
    """The ratio at which the first frames are estimated best; None if there are none."""
    settings = replace(settings, track=False)
    detectors = [detector_at(settings, recording.channels, ratio) for ratio in ratios]
    estimator, scores = settings.estimator(recording.channels), np.zeros(len(ratios))
    with collected_warnings([], alone=True):
        decided = False
        for pieces in zip(*(detected(recording, each) for each in detectors), strict=False):
            scores += [quality(estimator, found) for _, found in pieces]
            if decided:  # one piece later, since a converter holds samples back
                break
            decided = bool(scores.any())
    return ratios[int(np.argmax(scores))] if scores.any() else None
