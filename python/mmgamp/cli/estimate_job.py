"""Estimating every frame of one recording. A job can be pickled, to run on a worker."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..calibration.channel_gains import Calibration
from ..dsp.threads import single_threaded_blas
from ..errors import MmgampError
from ..estimators.result import Estimate
from ..files.atomic import check_output
from ..files.readers.base import Recording
from ..files.results import ResultWriter
from ..files.truth_file import Truth, load_truth
from ..model.link import Link
from ..reception.frame_estimator import FrameEstimator, WaveformEstimator
from ..reception.scoring import synchronised_nmse
from ..sync.detections import AlignedFrame, Sighting
from ..sync.detector import StreamSearch
from ..sync.frame_check import FrameRejected
from ..sync.preamble.synchroniser import Synchroniser
from ..sync.waveform.search import WaveformSearch
from .estimate_report import Report
from .reception import Source, no_frame_error, sightings

Receive = Callable[[np.ndarray, float], Estimate]


@dataclass(frozen=True, eq=False)
class Job:
    """Frames are those of `link`, or else the occurrences of `waveform` (tx, samples)."""

    source: Source
    link: Link | None
    waveform: np.ndarray | None
    taps: int | None
    max_cfo: float
    rx_array: str
    tx_array: str
    method: str
    track: bool
    calibrations: tuple[Calibration, ...]
    inputs: tuple[str, ...]  # the other files that were read, never to be overwritten
    output: str | None
    plot: str | None
    truth: str | None
    force: bool

    def search(self, channels: int) -> StreamSearch:
        if self.link is not None:
            return Synchroniser(self.link, channels, self.calibrations)
        assert self.waveform is not None
        return WaveformSearch(self.waveform, channels, self.taps, self.max_cfo, self.calibrations)

    def estimator(self, channels: int) -> Receive:
        arrays: dict[str, Any] = {"rx_array": self.rx_array, "tx_array": self.tx_array}
        if self.link is not None:
            link = replace(self.link, rx=self.link.rx or channels, **arrays)
            return FrameEstimator(link, self.method, self.track, self.calibrations)
        assert self.waveform is not None
        options = {"method": self.method, "taps": self.taps, "track": self.track, **arrays}
        return WaveformEstimator(self.waveform, channels, self.calibrations, **options)


def run_job(job: Job, report: Report) -> None:
    """Fill `report`. After Ctrl-C, it and the result file hold the frames done so far."""
    recording = job.source.open()
    report.begin(recording)
    inputs = [*recording.files, *job.inputs, job.truth]
    if job.plot:
        check_output(job.plot, inputs)
    truth = load_truth(job.truth) if job.truth else None
    search, estimator = job.search(recording.channels), job.estimator(recording.channels)
    frames = _Frames(job, recording, estimator, truth, report, search.frame_samples / 2)
    writer = (
        ResultWriter(job.output, inputs, job.force, recording.sample_rate) if job.output else None
    )
    with writer or nullcontext(), single_threaded_blas():
        for sighting in sightings(recording, search, report.live):
            frames.take(sighting, writer)
        if not report.frames and report.rejected:
            raise MmgampError(f"every frame found was rejected:\n{report.reasons()}")
        if not report.frames:
            raise no_frame_error(job.source, recording, search, job.search)
    report.complete = True
    if job.plot:
        frames.plot(job.plot)


class _Frames:
    """Estimates, scores and stores each sighting, and keeps the last for the picture."""

    def __init__(
        self,
        job: Job,
        recording: Recording,
        estimator: Receive,
        truth: Truth | None,
        report: Report,
        reach: float,
    ) -> None:
        self._job, self._recording, self._estimator = job, recording, estimator
        self._truth, self._report, self._reach = truth, report, reach
        self._last: tuple[Estimate, np.ndarray | None] | None = None
        if truth is not None and truth.start is not None:
            report.sent = len(truth.start)

    def take(self, sighting: Sighting, writer: ResultWriter | None) -> None:
        try:
            if not isinstance(sighting, AlignedFrame):
                raise FrameRejected(sighting.reason)
            estimate = self._estimator(sighting.symbols, sighting.residual_cfo)
        except FrameRejected as rejected:
            self._report.reject(sighting.start, str(rejected))
            if writer:
                writer.reject(sighting.start, str(rejected))
            return
        true_channel, true_nmse = self._score(sighting.start, estimate)
        if writer:
            time = self._recording.time_at(sighting.start)
            writer.append(estimate, sighting.start, sighting.cfo, time, true_nmse=true_nmse)
        self._report.add(sighting, estimate, true_nmse)
        self._last = estimate, true_channel

    def _score(self, start: int, estimate: Estimate) -> tuple[np.ndarray | None, float | None]:
        truth, link = self._truth, self._job.link or Link(sps=1)
        if truth is None or (frame := truth.frame_at(start, self._reach)) is None:
            return None, None
        if link.taps and truth.taps is not None and estimate.taps is not None:
            return truth.taps[frame], synchronised_nmse(link, estimate.taps, truth.taps[frame])
        return truth.H[frame], synchronised_nmse(link, estimate.H, truth.H[frame])

    def plot(self, path: str) -> None:
        from .estimate_picture import save_picture

        assert self._last is not None
        save_picture(path, self._report, *self._last, (self._job.rx_array, self._job.tx_array))
