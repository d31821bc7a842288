"""One recording from its files to its results, for the command and for Python."""

import json
import math
import tempfile
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import MmgampError, option
from ..files.atomic import PathLike, claim_output
from ..files.readers.base import Recording
from ..files.result_formats.table import Table
from ..files.result_writer import ResultWriter
from ..files.stacked_channels import StackedChannelCheck
from ..files.truth_file import load_truth
from ..model.link import Link
from ..reception.scoring import synchronised_nmse
from .frames import FrameResult, Progress, RecordingFrames
from .messages import collected_warnings
from .misreading import better_reading, silence_error
from .picture import Picture, check_picture_name
from .settings import Settings, digest
from .source import Source

_IDENTIFYING_VALUES = 2**18  # the first samples, by which a resumed run knows its recording
_LISTED_REASONS = 6
_COUNTED_REASONS = 1000  # a reason may hold a number, and so differ every time

_FLUSH_FRAMES = 32  # columns are written one by one, so a full disk loses a whole flush


@dataclass(frozen=True, eq=False)
class Job:
    """The options are those of `estimate_recording`. With files as its source, it pickles."""

    source: Source
    settings: Settings
    truth: PathLike | None = None
    output: PathLike | None = None
    plot: PathLike | None = None
    force: bool = False
    resume: bool = False
    workers: int | None = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.plot:
            check_picture_name(self.plot)


class Rejections:
    """How often each reason was given, and where first."""

    def __init__(self) -> None:
        self.total = 0
        self._counts: Counter[str] = Counter()
        self._first: dict[str, int] = {}

    def add(self, start: int, reason: str) -> None:
        self.total += 1
        if reason in self._counts or len(self._counts) < _COUNTED_REASONS:
            self._counts[reason] += 1
            self._first.setdefault(reason, start)

    def __str__(self) -> str:
        return "\n".join(
            f"  {count} {'at' if count == 1 else 'from'} sample {self._first[reason]:,}: {reason}"
            for reason, count in self._counts.most_common(_LISTED_REASONS)
        )


class Observer:
    """Is told how a job goes."""

    def begin(self, run: "Run") -> None:
        """The inputs are open, and nothing has been written."""

    def resume(self, earlier: Table) -> None:
        """These frames were done before."""

    def add(self, done: int, frames: list[FrameResult], true_nmse: list[float | None]) -> None:
        """`done` samples have been read, and these frames are on the disk."""

    def end(self, written: Path | None) -> None:
        """The run is over, in whatever way."""


class Run:
    """A job with its inputs open. It raises, with the likely cause, if they give no estimate."""

    def __init__(self, job: Job) -> None:
        self._job, self.settings = job, job.settings
        rx = job.settings.channels if job.source.rx is None else job.source.rx
        self._source = replace(job.source, rx=rx)
        self._frames = RecordingFrames(
            self._source.open(), job.settings, job.workers, job.scheduler
        )
        self.recording: Recording = self._frames.recording
        self.constants = self._frames.constants
        self.inputs = [*self.recording.files, *job.settings.inputs, job.truth]
        self.truth = load_truth(job.truth) if job.truth else None
        self._planar = StackedChannelCheck(self.recording)

    def batches(self, after: float = -math.inf) -> Progress:
        """As `RecordingFrames.batches`."""
        rejections, estimated = Rejections(), after > -math.inf
        with closing(self._frames.batches(after)) as batches:
            for done, frames in batches:
                for frame in frames:
                    if frame.estimate is not None:
                        estimated = True
                        self._planar.add(frame.start, frame.estimate.H)
                    elif not estimated:
                        rejections.add(frame.start, frame.reason)
                yield done, frames
        if not estimated:
            raise self._failure(rejections)

    def check_layout(self) -> None:
        """After the last batch: refuse channels stored in turn that were read as one."""
        self._planar.finish()

    def true_channel(self, frame: FrameResult) -> tuple[np.ndarray, np.ndarray] | None:
        """The frame's estimate and its truth, as taps where both have them."""
        truth, estimate, link = self.truth, frame.estimate, self.settings.framed_link
        if truth is None or estimate is None:
            return None
        reach = self._frames.detector.frame_samples * self._frames.ratio / 2
        if (index := truth.frame_at(frame.start, reach)) is None:
            return None
        if link and link.taps and truth.taps is not None and estimate.taps is not None:
            return estimate.taps, truth.taps[index]
        return estimate.H, truth.H[index]

    def true_nmse(self, frame: FrameResult) -> float | None:
        if (pair := self.true_channel(frame)) is None:
            return None
        return synchronised_nmse(self.settings.framed_link or Link(sps=1), *pair)

    def identity(self) -> str:
        """The options and the recording, as JSON: what a resumed run must share."""
        recording, about = self.recording, self.settings.summary()
        about["files"] = [Path(name).name for name in recording.names]
        if recording.seekable:
            about["samples"] = digest(recording.read(0, _IDENTIFYING_VALUES // recording.channels))
        return json.dumps(about)

    def _failure(self, rejections: Rejections) -> MmgampError:
        remedy = better_reading(self._source, self.recording, self.settings)
        if rejections.total:
            advice = f"\nThere are good frames if you {remedy}" if remedy else ""
            return MmgampError(f"every frame found was rejected:\n{rejections}{advice}")
        return silence_error(self.recording, self._frames.detector, remedy)


def run_job(job: Job, observer: Observer | None = None, load: bool = False) -> dict[str, Any]:
    """Estimate every frame, and save it at once. With `load`, return the results.

    Whatever ends the run, the output holds the frames done so far.
    """
    observer, warnings = observer or Observer(), list[str]()
    with ExitStack() as stack:
        stack.enter_context(collected_warnings(warnings))
        run = Run(job)
        picture = Picture(run.constants) if job.plot else None
        if job.plot:
            claim_output(job.plot, run.inputs, job.force)
        observer.begin(run)
        output = job.output
        if load and not output:
            output = Path(stack.enter_context(tempfile.TemporaryDirectory()), "results.npz")
        about_inputs, writer = len(warnings), _writer(job, run, output)
        del warnings[about_inputs:]  # those about earlier files say nothing of these results
        stack.callback(lambda: observer.end(writer.written if writer else None))
        after = -math.inf
        if writer:
            stack.enter_context(writer)
            if (earlier := writer.resumed) and earlier.frames:
                after = earlier.columns["start"].read(earlier.frames - 1)[0]
                warnings += [
                    w for w in earlier.constants["warnings"].splitlines() if w not in warnings
                ]
                observer.resume(earlier)
                if picture:
                    picture.resume(earlier)
        for done, frames in stack.enter_context(closing(run.batches(after))):
            scores = [run.true_nmse(frame) for frame in frames]
            if writer:
                writer.constants["warnings"] = "\n".join(warnings)
                store(writer, frames, scores)
            if picture:
                picture.add(frames, scores)
            observer.add(done, frames, scores)
        results = _finish(job, run, writer, warnings, load)
    if job.plot and picture and picture.last:  # after the results are safe
        scored = run.true_channel(picture.last)
        picture.save(job.plot, scored[1] if scored else None)
    return results


def store(writer: ResultWriter, frames: list[FrameResult], true_nmse: list[float | None]) -> None:
    for frame, score in zip(frames, true_nmse, strict=True):
        if frame.estimate is None:
            writer.reject(frame.start, frame.reason)
        else:
            extra: dict[str, Any] = {"frame": frame.number, "snr": frame.snr, "time": frame.time}
            extra |= {"frequency": frame.frequency, "true_nmse": score}
            writer.append(frame.estimate, frame.start, frame.cfo, frame.rx_time, **extra)
        if writer.queued >= _FLUSH_FRAMES:
            writer.flush()
    writer.flush()


def _writer(job: Job, run: Run, output: PathLike | None) -> ResultWriter | None:
    if job.resume and not (job.output and run.recording.seekable):
        raise MmgampError(
            f"{option('resume', True)} goes on with the results in {option('output')}, and reads "
            "the recording again; give both as files"
        )
    if not output:
        return None
    constants = run.constants | {"settings": run.identity()}
    return ResultWriter(output, run.inputs, job.force, constants, job.resume)


def _finish(
    job: Job, run: Run, writer: ResultWriter | None, warnings: list[str], load: bool
) -> dict[str, Any]:
    try:
        run.check_layout()
    except MmgampError:
        if writer:
            writer.discard()
        raise
    if writer is None:
        return {}
    writer.constants["warnings"] = "\n".join(warnings)
    results = writer.table().load() | {"complete": np.True_} if load else {}
    if not job.output:
        writer.discard()
    return results
