"""Files that were read the wrong way: which other way gives frames, and channels end to end."""

import logging
import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import MmgampError, option
from ..files.readers.base import MAX_CHANNELS, Recording
from ..files.recording import FORMATS, LAYOUTS
from .detection import aligned, quality
from .frames import FrameResult
from .messages import collected_warnings
from .settings import Detection, Detector, Settings
from .source import Source

log = logging.getLogger(__name__)

_TRIAL_VALUES = 2**17  # samples of all channels in an excerpt, unless frames need more
_TRIAL_FRAMES = 3
_PROBES = 32  # places at which the level is compared, to find where the transmitter was on
_CHANNEL_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 32, 64)
_SAME_START = 8  # samples by which a frame's start may differ between antennas
_MOST = 0.7  # of the frames or the joins: a dead channel or a lost frame spoils a few
_JUMP = 10.0  # times the usual change in H from one frame to the next
_UNRELATED = 0.1  # relative squared change in H: more than a channel moves between frames
_WATCHED_FRAMES = 2**20  # 16 MiB

Judge = Callable[[int, Sequence[Detection]], float]


def no_frame_error(
    source: Source,
    recording: Recording,
    detector: Detector,
    make_detector: Callable[[int], Detector],
) -> MmgampError:
    """Name the likely cause, after trying the other ways to read the same files."""
    remedy = _other_reading(source, recording, make_detector, lambda _, found: len(aligned(found)))
    return silence_error(recording, detector, remedy)


def silence_error(recording: Recording, detector: Detector, remedy: str) -> MmgampError:
    if remedy:
        return MmgampError(f"no frame found, but there are frames with {remedy}")
    doubts = "".join(f"\n  {doubt}" for doubt in recording.doubts)
    return MmgampError(f"no frame found: {detector.explain_silence()}{doubts}")


def better_reading(source: Source, recording: Recording, settings: Settings) -> str:
    """The options with which the files give the best estimates, and what to do; or ""."""
    link = settings.link
    if link and link.rx_codebook is None:
        link = replace(link, rx=None, rx_array="none")
    trial = replace(settings, link=link, method="lmmse", rx_array="none", track=False)

    def judge(channels: int, found: Sequence[Detection]) -> float:
        return quality(trial.estimator(channels), found) if aligned(found) else 0.0

    return _other_reading(source, recording, trial.detector, judge)


def _other_reading(
    source: Source, recording: Recording, make_detector: Callable[[int], Detector], judge: Judge
) -> str:
    if not (source.is_files and recording.seekable):
        return ""
    for changes in _readings(source, recording):
        scores = [_score(replace(source, **change), make_detector, judge) for change in changes]
        if max(scores, default=0) > 0:
            best = changes[int(np.argmax(scores))]
            return " ".join(option(*each) for each in best.items()) + "; add that"
    return ""


def _readings(source: Source, recording: Recording) -> Iterator[list[dict[str, Any]]]:
    """Changes to the description: first to one thing, then to the type and the channels both."""
    types = [{"format": name} for name in FORMATS if name != recording.sample_type]
    shapes: list[dict[str, Any]] = []
    if recording.channels > len(recording.names):
        shapes += [{"layout": layout} for layout in LAYOUTS if layout not in recording.kind]
        yield list(shapes)
    if recording.kind.startswith("raw"):
        counts = (count * len(recording.names) for count in _CHANNEL_COUNTS)
        shapes += [{"rx": rx, "layout": "interleaved"} for rx in counts if rx != recording.channels]
    yield [*types, *shapes]
    for change in types:
        yield [change | shape for shape in shapes]


def _score(source: Source, make_detector: Callable[[int], Detector], judge: Judge) -> float:
    with suppress(MmgampError), collected_warnings([], alone=True), np.errstate(all="ignore"):
        recording = source.open()
        detector = make_detector(recording.channels)
        count = max(_TRIAL_VALUES // recording.channels, _TRIAL_FRAMES * detector.frame_samples)
        found = detector.push(recording.read(_loudest(recording, count), count)) + detector.flush()
        return judge(recording.channels, found)
    return 0.0


def _loudest(recording: Recording, count: int) -> int:
    """Where to begin an excerpt: the first place that is about as loud as any."""
    starts = np.linspace(0, max(recording.length - count, 0), _PROBES).astype(int)
    starts = np.unique(starts // count * count)
    levels = np.nan_to_num([recording.read(start, count)[:, ::7].var() for start in starts])
    return int(starts[np.argmax(levels >= levels.max() / 2)])


class PlanarWatch:
    """Notices channels stored one after another in a bare file that was taken for one channel.

    Cut into as many parts as it has channels, such a file has its frames at the same places in
    every part, and at the joins either their rhythm breaks or H jumps.
    """

    def __init__(self, source: Source, recording: Recording) -> None:
        assumed = source.is_files and source.rx is None and recording.channels == 1
        self._recording = recording
        self._active = assumed and recording.kind == "raw" and recording.seekable
        self._starts, self._changes = array("q"), array("d")
        self._last: np.ndarray | None = None

    def add(self, frames: Sequence[FrameResult]) -> None:
        for frame in frames if self._active and len(self._starts) < _WATCHED_FRAMES else ():
            if frame.estimate is not None:
                self._starts.append(frame.start)
                self._changes.append(_change(self._last, frame.estimate.H))
                self._last = frame.estimate.H

    def check(self) -> None:
        """Refuse the recording if it is planar, and warn if it may be."""
        starts, length = np.array(self._starts), self._recording.length
        for channels in range(min(MAX_CHANNELS, len(starts)), 1, -1):
            if length % channels or not self._repeats(starts, length // channels):
                continue
            joins = np.diff(starts // (length // channels)) > 0
            intervals, changes = np.diff(starts), np.array(self._changes)[1:]
            remedy = f"{option('rx', channels)} {option('layout', 'planar')}"
            about = f"{self._recording.names[0]} looks like {channels} channels, one after another"
            if joins.all():  # one frame a part, as one antenna in fast fading would give too
                if np.median(changes) > _UNRELATED:
                    log.warning("%s; if it is, give %s", about, remedy)
                    return
                continue
            broken = abs(intervals[joins] - np.median(intervals[~joins])) > _SAME_START
            jumps = changes[joins] > _JUMP * np.quantile(changes[~joins], _MOST)
            if joins.any() and np.mean(broken | jumps) >= _MOST:
                raise MmgampError(f"{about}; give {remedy}, or {option('rx', 1)} if it is one")

    def _repeats(self, starts: np.ndarray, part: int) -> bool:
        """Whether the frames recur a part later, and not as mere copies."""
        later = starts[starts + part <= starts[-1] + _SAME_START] + part
        nearest = starts[np.searchsorted(starts, later - _SAME_START)]
        paired = abs(nearest - later) <= _SAME_START
        covered = starts[0] < part and len(later) >= _MOST * len(starts) / 2
        if not covered or paired.mean() < _MOST:
            return False
        first, second = (self._recording.read(max(starts[0], 0) + n, 64) for n in (0, part))
        return not np.array_equal(first, second)


def _change(earlier: np.ndarray | None, H: np.ndarray) -> float:
    """The relative squared distance between two channels, whatever their common phase."""
    if earlier is None:
        return math.nan
    energy = float(np.vdot(H, H).real + np.vdot(earlier, earlier).real)
    return 1 - 2 * float(abs(np.vdot(earlier, H))) / (energy or 1)
