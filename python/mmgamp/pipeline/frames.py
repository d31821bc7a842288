"""From samples to each frame's result: pushed in pieces, or read from a recording."""

import math
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..dsp.threads import single_threaded_blas
from ..errors import MmgampError, option, require_count, require_positive
from ..estimators.result import Estimate
from ..files.readers.base import MAX_CHANNELS, Recording
from ..files.result_rows import FrameClock, Stamp, snr_of
from ..sync.detections import AlignedFrame, Detection
from .detection import detected
from .estimation import Batch, Estimation, Outcome
from .rates import detector_at, fitting_ratio, stated_ratio
from .settings import Settings
from .source import as_samples

# Enough to spread a call's overhead. A batch also ends with its piece of the recording.
BATCH_FRAMES = 256


@dataclass(frozen=True, eq=False)
class FrameResult:
    """One frame: its `estimate`, or None and the `reason`.

    number: its place in the transmitter's count, from the first frame that was detected.
    start: its first sample. time: seconds since the stream's first sample; NaN without a rate.
    cfo: the carrier offset that was removed, in cycles per sample. snr: a linear ratio.
    rx_time: whole and fractional seconds at `start`, where the recording has time stamps.
    frequency: the carrier in Hz, where the recording was retuned.
    constants: the scalars of a result file, such as `sample_rate` and `link`.
    """

    start: int
    estimate: Estimate | None
    reason: str = ""
    number: int = 0
    time: float = math.nan
    cfo: float = math.nan
    snr: float = math.nan
    rx_time: Stamp | None = None
    frequency: float | None = None
    constants: Mapping[str, Any] = field(default_factory=dict, repr=False)


Progress = Generator[tuple[int, list[FrameResult]], None, None]


class _Labels:
    """Turns detections at the link's rate into results in the samples' own count and time."""

    def __init__(
        self,
        settings: Settings,
        channels: int,
        ratio: float,
        sample_rate: float | None,
        recording: Recording | None = None,
    ) -> None:
        self._ratio, self._recording, self.clock = ratio, recording, FrameClock(sample_rate)
        self._retuned = recording is not None and len({hz for _, hz in recording.tunings}) > 1
        self.constants: dict[str, Any] = settings.constants(channels) | {"sample_rate": sample_rate}
        self.constants["sps"] *= ratio
        if recording is not None and recording.carrier_frequency:
            self.constants["carrier_frequency"] = recording.carrier_frequency

    def start_of(self, detection: Detection) -> int:
        return round(int(detection.start) * self._ratio)

    def times_at(self, start: int) -> tuple[float, Stamp | None]:
        if (recording := self._recording) is None:
            return self.clock(start, None), None
        stamp = recording.time_at(start)
        return self.clock(start + recording.lost_before(start), stamp), stamp

    def frequency_at(self, start: int) -> float | None:
        return self._recording.frequency_at(start) if self._recording and self._retuned else None

    def results(self, batch: Batch, outcomes: list[Outcome]) -> list[FrameResult]:
        results, remaining = [], iter(outcomes)
        for found in batch.detections:
            start, estimate, cfo, snr = self.start_of(found), None, math.nan, math.nan
            if not isinstance(found, AlignedFrame):
                reason = found.reason
            elif isinstance(outcome := next(remaining), Estimate):
                estimate, reason, cfo = outcome, "", float(found.cfo) / self._ratio
                snr = snr_of(outcome, found.pilot_power)
            else:
                reason = str(outcome)
            time, stamp = self.times_at(start)
            rest = time, cfo, snr, stamp, self.frequency_at(start), self.constants
            results.append(FrameResult(start, estimate, reason, found.number, *rest))
        return results


class FrameStream:
    """Finds and estimates frames in samples that are pushed in pieces of any size.

    `rx` is the number of channels; by default the link's, or that of the first piece. Samples at
    another `sample_rate` than the link's are resampled. The other options are those of
    `estimate_recording` that say what was sent and how to estimate it.
    """

    def __init__(
        self,
        link: Any = None,
        pilots: Any = None,
        method: str = "auto",
        *,
        rx: int | None = None,
        sample_rate: float | None = None,
        **options: Any,
    ) -> None:
        self._settings = Settings.of(link, pilots, method, **options)
        if sample_rate is not None:
            require_positive(option("sample_rate"), sample_rate)
        self._sample_rate = sample_rate or self._settings.sample_rate
        self._ratio = stated_ratio(self._settings, sample_rate)
        self._channels = 0
        if (channels := self._settings.channels if rx is None else rx) is not None:
            self._begin(require_count(option("rx"), channels, 1, MAX_CHANNELS))

    def push(self, samples: np.ndarray) -> list[FrameResult]:
        """Take the next samples, (channels, n), and return the frames that they complete."""
        samples = as_samples(samples)
        if not self._channels:
            self._begin(require_count("the number of rows", len(samples), 1, MAX_CHANNELS))
        if len(samples) != self._channels:
            raise MmgampError(f"the samples have shape {samples.shape}; give ({self._channels}, n)")
        with single_threaded_blas():
            return self._results(self._detector.push(samples.astype(np.complex64)))

    def mark_gap(self, lost: int | None = None) -> list[FrameResult]:
        """Say that samples were lost before the next piece, and how many if that is known."""
        if lost is not None:
            require_count(option("lost"), lost, 0, 2**53)
        if not self._channels:
            return []
        results = self._results(self._detector.mark_gap(lost))
        self._labels.clock.skip(lost or 0)
        return results

    def flush(self) -> list[FrameResult]:
        """Say that the stream has ended, and return its last frames."""
        return self._results(self._detector.flush()) if self._channels else []

    def explain_silence(self) -> str:
        """The likeliest reason why no frame has been found."""
        return self._detector.explain_silence() if self._channels else "no samples were pushed"

    def _begin(self, channels: int) -> None:
        self._detector = detector_at(self._settings, channels, self._ratio)
        self._estimation = Estimation(self._settings, channels)
        self._labels = _Labels(self._settings, channels, self._ratio, self._sample_rate)
        self._channels = channels

    def _results(self, detections: list[Detection]) -> list[FrameResult]:
        results = []
        for batch in _batches(detections, 0):
            results += self._labels.results(batch, self._estimation.here(batch))
        return results


class RecordingFrames:
    """The frames of a recording. One detector feeds the estimators, in batches."""

    def __init__(
        self, recording: Recording, settings: Settings, workers: int | None, scheduler: str | None
    ) -> None:
        channels, length = recording.channels, recording.length if recording.seekable else None
        self._estimation = Estimation(settings, channels, workers, scheduler, length)
        self.ratio = fitting_ratio(settings, recording)
        self.detector = detector_at(settings, channels, self.ratio)
        rate = recording.sample_rate or settings.sample_rate
        self.recording = replace(recording, sample_rate=rate)
        self._labels = _Labels(settings, channels, self.ratio, rate, self.recording)
        self.constants = self._labels.constants

    def batches(self, after: float = -math.inf) -> Progress:
        """Yield (samples read so far, results), for the frames that start `after` that sample.

        Earlier frames are still detected: the delay reference and the phase run through them.
        """
        for batch, outcomes in self._estimation.of(self._detections(after)):
            results = self._labels.results(batch, outcomes)
            yield batch.done, [frame for frame in results if frame.start > after]

    def _detections(self, after: float) -> Iterator[Batch]:
        pieces = detected(self.recording, self.detector)
        while True:
            with single_threaded_blas():
                if (piece := next(pieces, None)) is None:
                    return
            done, found = piece
            for batch in _batches(found, done, self._labels.frequency_at(done - 1)):
                starts = [self._labels.start_of(each) for each in batch.detections]
                if starts and max(starts) <= after:
                    self._labels.times_at(starts[0])  # the clock runs through them too
                    batch = Batch([], done)
                yield batch


def _batches(found: list[Detection], done: int, tuning: float | None = None) -> Iterator[Batch]:
    for first in range(0, max(len(found), 1), BATCH_FRAMES):
        yield Batch(found[first : first + BATCH_FRAMES], done, tuning)
