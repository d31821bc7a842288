"""Why no frame was found: the same bytes may hold frames as another type, layout or count."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import MmgampError
from ..files.alternatives import Reading, other_readings
from ..files.readers.base import Recording
from ..sync.detections import Detection
from .detection import aligned, quality
from .messages import collected_warnings
from .settings import Detector, Settings
from .source import Source

_TRIAL_VALUES = 2**18  # samples of all channels in an excerpt, unless frames need more
_TRIAL_FRAMES = 3
_PROBES = 16  # excerpts whose levels are compared, to find where the transmitter was on
_TRIAL_SECONDS = 8.0  # of CPU: an error should come quickly, and the likeliest come first
_CLEARLY_BETTER = 2.0  # 3 dB of predicted error, by which a less likely reading must win

MakeDetector = Callable[[int], Detector]
Judge = Callable[[int, Sequence[Detection]], float]  # of channels and detections; 0 if no good


def no_frame_error(
    source: Source, recording: Recording, detector: Detector, make_detector: MakeDetector
) -> MmgampError:
    """Name the likely cause, after trying the other ways to read the same files."""
    readings = other_readings(recording)
    best = _best(source, readings, make_detector, lambda _, found: len(aligned(found)))
    return silence_error(recording, detector, best.remedy if best else "")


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

    def judge(channels: int, found: Sequence[Detection]) -> float:
        return quality(trial.estimator(channels), found) if aligned(found) else 0

    readings = list(other_readings(recording, settings.channels))
    if settings.channels != trial.channels:  # the link may be wrong about them
        readings += [
            r for r in other_readings(recording) if r.recording.channels != settings.channels
        ]
    if (best := _best(source, readings, trial.detector, judge)) is None:
        return ""
    fits_link = settings.channels in (None, best.recording.channels)
    return best.remedy if fits_link else f"{best.remedy}, and correct rx in the link"


def _best(
    source: Source, readings: Iterable[Reading], make_detector: MakeDetector, judge: Judge
) -> Reading | None:
    """Go on past the first, since a wrong one can hold frames: floats' halves pass as sc16."""
    best, to_beat = None, 0.0
    deadline = time.process_time() + _TRIAL_SECONDS
    for reading in readings:
        if time.process_time() > deadline:
            break
        other = source.oriented(reading.recording)
        with suppress(MmgampError), collected_warnings([], alone=True), np.errstate(all="ignore"):
            detector = make_detector(other.channels)
            count = max(_TRIAL_VALUES // other.channels, _TRIAL_FRAMES * detector.frame_samples)
            found = detector.push(other.read(_loud_place(other, count), count)) + detector.flush()
            if (score := judge(other.channels, found)) > to_beat:
                best, to_beat = reading, _CLEARLY_BETTER * score
    return best


def _loud_place(recording: Recording, count: int) -> int:
    """Where to begin an excerpt: the first place that is about as loud as any."""
    starts = np.unique(np.linspace(0, (recording.length - 1) // count, _PROBES).astype(int)) * count
    levels = np.nan_to_num([recording.read(start, count)[:, ::7].var() for start in starts])
    return int(starts[np.argmax(levels >= levels.max() / 2)])
