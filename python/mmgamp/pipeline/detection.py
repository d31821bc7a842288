"""Running a detector over a recording, and judging a way of reading it by its frames."""

from collections.abc import Iterator, Sequence

from ..estimators.result import Estimate
from ..files.readers.base import Recording
from ..sync.detections import AlignedFrame, Detection
from .settings import BatchEstimator, Detector

_FRAMES_TO_JUDGE = 3
_BEST_NMSE = 1e-12  # single precision


def detected(recording: Recording, detector: Detector) -> Iterator[tuple[int, list[Detection]]]:
    """Yield (samples read so far, new detections) after each piece, and at each gap."""
    if detector.health.clip_level is None:
        detector.health.clip_level = recording.clip_level
    gaps, end = set(recording.gaps), 0
    for start, samples in recording.chunks():
        if start in gaps:
            yield start, detector.mark_gap(_lost_before(recording, start))
        end = start + samples.shape[1]
        yield end, detector.push(samples)
    yield end, detector.flush()


def _lost_before(recording: Recording, sample: int) -> float | None:
    """The samples missing at a gap, where the recorder's count or the radio's clock tells."""
    if counted := recording.lost_before(sample) - recording.lost_before(sample - 1):
        return counted if counted > 0 else None
    before, after = recording.time_at(sample - 1), recording.time_at(sample)
    if not (before and after and recording.sample_rate) or recording.time_error:
        return None
    lost = ((after[0] - before[0]) + (after[1] - before[1])) * recording.sample_rate - 1
    return max(lost, 0) if lost > -0.5 else None  # else the clock was set back


def aligned(detections: Sequence[Detection]) -> list[AlignedFrame]:
    return [each for each in detections if isinstance(each, AlignedFrame)]


def quality(estimator: BatchEstimator, detections: Sequence[Detection]) -> float:
    """Σ 1 / nmse over the first few frames; 0 if none gives an estimate."""
    frames = aligned(detections)[:_FRAMES_TO_JUDGE]
    outcomes = estimator.from_frames(frames) if frames else []
    return sum(1 / max(each.nmse, _BEST_NMSE) for each in outcomes if isinstance(each, Estimate))
