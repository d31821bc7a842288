"""Why no frame was found: the same bytes may hold frames as another type, layout or count."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import MmgampError
from ..files.alternatives import other_readings
from ..files.readers.base import Recording
from .detection import aligned, quality
from .messages import collected_warnings
from .settings import Detection, Detector, Settings
from .source import Source

_TRIAL_VALUES = 2**18  # samples of all channels in an excerpt, unless frames need more
_TRIAL_FRAMES = 3
_PROBES = 16  # excerpts whose levels are compared, to find where the transmitter was on

MakeDetector = Callable[[int], Detector]
Judge = Callable[[int, Sequence[Detection]], object]  # true if these detections will do


def no_frame_error(
    source: Source, recording: Recording, detector: Detector, make_detector: MakeDetector
) -> MmgampError:
    """Name the likely cause, after trying the other ways to read the same files."""
    remedy = _remedy(source, recording, None, make_detector, lambda _, found: aligned(found))
    return silence_error(recording, detector, remedy)


def silence_error(recording: Recording, detector: Detector, remedy: str) -> MmgampError:
    if remedy:
        return MmgampError(f"no frame found, but there are frames if you {remedy}")
    doubts = "".join(f"\n  {doubt}" for doubt in recording.doubts)
    return MmgampError(f"no frame found: {detector.explain_silence()}{doubts}")


def better_reading(source: Source, recording: Recording, settings: Settings) -> str:
    """What to do so that the files give estimates, to follow "if you"; or ""."""
    link = settings.link
    if link and link.rx_codebook is None:
        link = replace(link, rx=None, rx_array="none")
    trial = replace(settings, link=link, method="lmmse", rx_array="none", track=False)

    def judge(channels: int, found: Sequence[Detection]) -> object:
        return aligned(found) and quality(trial.estimator(channels), found)

    remedy = _remedy(source, recording, settings.channels, trial.detector, judge)
    if remedy or settings.channels == trial.channels:
        return remedy
    remedy = _remedy(source, recording, None, trial.detector, judge)
    return remedy and f"{remedy}, and correct rx in the link"


def _remedy(
    source: Source,
    recording: Recording,
    channels: int | None,
    make_detector: MakeDetector,
    judge: Judge,
) -> str:
    for remedy, other in other_readings(recording, channels):
        with suppress(MmgampError), collected_warnings([], alone=True), np.errstate(all="ignore"):
            detector = make_detector(other.channels)
            count = max(_TRIAL_VALUES // other.channels, _TRIAL_FRAMES * detector.frame_samples)
            excerpt = source.oriented(other).read(_loud_place(other, count), count)
            if judge(other.channels, detector.push(excerpt) + detector.flush()):
                return remedy
    return ""


def _loud_place(recording: Recording, count: int) -> int:
    """Where to begin an excerpt: the first place that is about as loud as any."""
    starts = np.unique(np.linspace(0, (recording.length - 1) // count, _PROBES).astype(int)) * count
    levels = np.nan_to_num([recording.read(start, count)[:, ::7].var() for start in starts])
    return int(starts[np.argmax(levels >= levels.max() / 2)])
