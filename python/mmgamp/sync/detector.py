"""The bookkeeping of a search through a stream: blocks, gaps, bad samples and lost frames."""

from abc import ABC, abstractmethod
from collections import deque
from itertools import pairwise

import numpy as np

from ..dsp.sample_buffer import SampleBuffer
from ..errors import MmgampError
from .detections import Rejection, Sighting
from .health import Health

BLOCK = 8192  # samples searched at once, at fixed places, so that chunking changes nothing
SWAPPED = "I and Q look swapped, as the mirrored spectrum holds frames: exchange them (--swap-iq)"
_LARGEST = 1e12  # the squares of larger samples overflow single precision
_EARLY = 32
_JITTER = 2.5  # samples by which regular frames may miss their period


class StreamSearch(ABC):
    """Push samples in; get frames and rejections out, in time order.

    A subclass proposes candidates cheaply, block by block, and then examines each.
    `behind` and `ahead` are the samples around a candidate that either step may read, and
    `frame_samples` is the length of a frame. Of each channel's known delay, in samples, the
    whole part is undone here.
    """

    def __init__(self, delays: np.ndarray, behind: int, ahead: int, frame_samples: int) -> None:
        self.channels = channels = len(delays)
        self._late = np.rint(delays).astype(int)
        self._early_by, self._late_by = -int(self._late.min()), int(self._late.max())
        behind, ahead = behind + self._early_by, ahead + self._late_by
        self.health = Health(channels)
        self._behind, self._ahead, self.frame_samples = behind, ahead, frame_samples
        self._block = max(BLOCK, 2 * behind)
        self._candidates: deque[int] = deque()
        self._bad = np.zeros(0, np.int64)
        self._cut_by = ""
        self._starts: deque[int] = deque(maxlen=3)
        self._loudest = np.zeros((channels, 0), np.complex64)
        self._loudness = 0.0
        self._seen_any = False
        self._restart(0)

    def push(self, samples: np.ndarray) -> list[Sighting]:
        """Take the next samples, (channels, n)."""
        if samples.ndim != 2 or len(samples) != self.channels:
            raise MmgampError(f"samples have shape {samples.shape}; give ({self.channels}, n)")
        sightings = []
        for first in range(0, samples.shape[1], self._block):
            self._screen(self._buffer.append(samples[:, first : first + self._block]))
            sightings += self._advance(final=False)
        return sightings

    def mark_gap(self) -> list[Sighting]:
        """Say that samples were lost before the next one pushed."""
        reason = "cut by an overflow that the recorder marked"
        sightings = self._finish(reason)
        period = self._period()
        if period and 0.05 * period < self._buffer.end - self._starts[-1] - period < period:
            sightings.append(Rejection(self._starts[-1] + period, reason))
        self._restart(self._buffer.end)
        return sightings

    def flush(self) -> list[Sighting]:
        """Say that the stream has ended."""
        sightings = self._finish("the recording ends inside the frame")
        self._restart(self._buffer.end)
        self.health.report()
        return sightings

    def explain_silence(self) -> str:
        """The likeliest reason why nothing has been found."""
        count = self._buffer.end
        if self.health.bad_samples > count // 100:
            return (
                f"{self.health.bad_samples / count:.0%} of the samples are NaN, infinite or "
                "absurdly large: check the sample format and their source"
            )
        if count < self.frame_samples:
            return f"there are only {count} samples, and a frame takes {self.frame_samples}"
        if not self._loudness:
            return "the samples are all zero or constant: check that the receiver was running"
        if not self._loudest.imag.any():
            return "the samples are real: give complex I and Q"
        return self._suspect(self._loudest) or self._nothing_fits()

    def _nothing_fits(self) -> str:
        return (
            "nothing in the samples resembles it: check that the transmitter was on, on this "
            "frequency and sample rate, and the gains at both ends"
        )

    def _finds_any(self, samples: np.ndarray) -> bool:
        self.health.quiet = True
        return bool(self.push(samples) + self.flush())

    @abstractmethod
    def _suspect(self, excerpt: np.ndarray) -> str:
        """Search the loudest excerpt again under common mistakes, and name one that fits."""

    @abstractmethod
    def _propose(self, start: int, count: int) -> list[int]:
        """Candidates among the `count` samples from `start`, in order."""

    @abstractmethod
    def _examine(self, candidate: int) -> Sighting | None:
        """What lies at a candidate. Sets `_resume` past what it has dealt with."""

    def _damage(self, start: float, stop: float) -> str:
        """Why the samples from `start` to `stop` cannot be used, or ""."""
        start, stop = start - self._early_by, stop + self._late_by
        if stop > self._buffer.end:
            return self._cut_by
        if start < self._buffer.first:
            return "the frame began before the recording, or during an overflow"
        if np.any((self._bad >= start) & (self._bad < stop)):
            return "the frame holds NaN, infinite or absurdly large samples"
        return ""

    def _finish(self, reason: str) -> list[Sighting]:
        self._cut_by = reason
        return self._advance(final=True)

    def _restart(self, position: int) -> None:
        self._buffer = SampleBuffer(self._late, position)
        # A frame at the very first sample may seem to begin a little earlier.
        self._searched = position - _EARLY
        self._resume = position - self._behind
        self._candidates.clear()
        self._starts.clear()

    def _advance(self, final: bool) -> list[Sighting]:
        sightings: list[Sighting] = []
        while True:
            examining = bool(self._candidates)
            position = self._candidates[0] if examining else self._searched
            self._buffer.forget(position - self._behind)
            needed = position + self._ahead + (0 if examining else self._block)
            if position >= self._buffer.end or (needed > self._buffer.end and not final):
                return sightings
            if not examining:
                count = min(self._block, self._buffer.end - position)
                self._candidates.extend(self._propose(position, count))
                self._searched += count
                self._keep_if_loudest(position)
            elif self._candidates.popleft() >= self._resume and (seen := self._examine(position)):
                sightings += [*self._missed_before(seen.start), seen]
                self._starts.append(seen.start)
                self._seen_any = True

    def _period(self) -> int:
        """The interval between frames if it is steady, or 0."""
        intervals = [later - earlier for earlier, later in pairwise(self._starts)]
        if not intervals:
            return 0
        if len(intervals) == 1:
            return intervals[0] if intervals[0] < 1.5 * self.frame_samples else 0
        return intervals[1] if abs(intervals[1] - intervals[0]) < _JITTER else 0

    def _missed_before(self, start: int) -> list[Rejection]:
        """A frame whose preamble was destroyed shows only as a break in the others' rhythm."""
        period = self._period()
        if not period or not 0.05 * period < start - self._starts[-1] - period < period + _JITTER:
            return []
        reason = "a frame was due but its start is missing: an overflow, a fade or a pause"
        return [Rejection(self._starts[-1] + period, reason)]

    def _keep_if_loudest(self, position: int) -> None:
        if self._seen_any:
            return
        first = max(position, self._buffer.first)
        excerpt = self._buffer.read(first, min(self._block + self._ahead, self._buffer.end - first))
        loudness = float(excerpt[:, ::13].var(axis=1).sum()) if excerpt.size else 0.0
        if loudness > 1.3 * self._loudness:
            self._loudest, self._loudness = excerpt.copy(), loudness

    def _screen(self, added: np.ndarray) -> None:
        """Zero the samples that would spoil a whole block, and remember where they were."""
        parts = added.view(np.float32)
        if parts.max() < _LARGEST and parts.min() > -_LARGEST:
            return
        bad = ~((abs(added.real) < _LARGEST) & (abs(added.imag) < _LARGEST))
        added[bad] = 0
        where = np.flatnonzero(bad.any(axis=0)) + self._buffer.end - added.shape[1]
        self._bad = np.concatenate([self._bad[self._bad >= self._buffer.first], where])
        self.health.note_bad_samples(where)
