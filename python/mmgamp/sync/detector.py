"""The bookkeeping of a search through a stream: blocks, gaps, bad samples and lost frames."""

from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

import numpy as np

from ..dsp.sample_buffer import SampleBuffer
from ..errors import MmgampError, option
from .detections import AlignedFrame, Detection
from .health import Health
from .lags import describe, lag_reach
from .rhythm import Rhythm

BLOCK = 2**15  # samples searched at once, at fixed places, so that chunking changes nothing
_FIRST_BLOCK = 2**13  # after a frame and at the start, for less delay; each next is twice as long
SWAPPED = (
    "I and Q look swapped, as the mirrored spectrum holds frames: exchange them "
    f"({option('swap_iq')})"
)
_LARGEST = 1e12  # the squares of larger samples overflow single precision
_EARLY = 32  # samples by which a frame at the very start may seem to begin before it
_EXCERPT = 8192  # samples kept for the diagnosis, beyond a frame's own
_LOUDER = 1.3  # times the power of the excerpt so far, which noise alone does not reach


class Candidate(NamedTuple):
    """Where a frame may begin. `interference`: the samples around it are far from white."""

    start: int
    match: float = 0.0
    interference: bool = False


class NeedSamples(Exception):
    """Raised, before any state has changed, to be asked again once the stream reaches `end`."""

    def __init__(self, end: int, optional: bool) -> None:
        self.end, self.optional = end, optional


class FrameDetector(ABC):
    """Push samples in; get frames and rejections out, in time order.

    A subclass proposes candidates cheaply, block by block, and then examines each. Once it can
    say when the next frame is `_due`, it looks there first, and only there if no other frame
    fits in between. `behind` and `ahead` are the samples around a frame's start that any step
    may read, and `frame_samples` is the length of a frame. Of each channel's known delay, in
    samples, the whole part is undone here.
    """

    def __init__(self, delays: np.ndarray, behind: int, ahead: int, frame_samples: int) -> None:
        self.channels = channels = len(delays)
        self.health = Health(channels)
        self.frame_samples = frame_samples
        self._stated_lags = np.rint(delays).astype(int)
        self._behind, self._ahead, self._reach = behind, ahead, lag_reach(channels)
        self._block, self._first_stride = max(BLOCK, 2 * behind), max(_FIRST_BLOCK, 2 * behind)
        self._candidates: deque[Candidate] = deque()
        self._rhythm = Rhythm(frame_samples)
        self._bad = np.zeros(0, np.int64)
        self._cut_by = ""  # why no more samples will come, if none will
        self._energy, self._counted = np.zeros(channels), 0
        self._levels = np.zeros(channels)
        self._buffer = SampleBuffer(self._stated_lags)
        self._restart(0)
        self.listen_afresh()

    def push(self, samples: np.ndarray) -> list[Detection]:
        """Take the next samples, (channels, n)."""
        if samples.ndim != 2 or len(samples) != self.channels:
            raise MmgampError(f"samples have shape {samples.shape}; give ({self.channels}, n)")
        detections = []
        for first in range(0, samples.shape[1], self._block):
            self._screen(self._buffer.append(samples[:, first : first + self._block]))
            detections += self._advance()
        return detections

    def mark_gap(self, lost: float | None = None) -> list[Detection]:
        """Say that samples were lost before the next one pushed, and how many if that is known."""
        reason = "cut by an overflow that the recorder marked"
        detections = self._finish(reason)
        detections += self._rhythm.missed_before(self._buffer.end, reason)
        self._rhythm.mark_gap(lost)
        self._lose_lock()
        self._restart(self._buffer.end)
        return detections

    def flush(self) -> list[Detection]:
        """Say that the stream has ended."""
        detections = self._finish("the recording ends inside the frame")
        self._rhythm.mark_gap(None)
        self._lose_lock()
        self._restart(self._buffer.end)
        self.health.report()
        return detections

    def hurry(self) -> list[Detection]:
        """Give the frame that waits for a look around it: in a loop, no more samples may come."""
        self._awaited, self._hurried = 0, True
        detections = self._advance()
        self._hurried = False
        return detections

    def take_levels(self) -> np.ndarray:
        """Each channel's mean power since the last call that had new samples."""
        self._levels = self._energy / self._counted if self._counted else self._levels
        self._energy, self._counted = np.zeros(self.channels), 0
        return self._levels

    def listen_afresh(self) -> None:
        """Let `explain_silence` speak of the samples from here on."""
        self._loudest = np.zeros((self.channels, 0), np.complex64)
        self._loudness, self._heard = 0.0, False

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
        return (
            self._suspect(self._loudest)
            or self.health.clipping(self._loudest)
            or (
                "nothing in the samples resembles a frame: is the transmitter on, on this "
                "frequency and sample rate, and sending these very frames? Check the gains too"
            )
        )

    def _finds_any(self, samples: np.ndarray) -> bool:
        self.health.quiet = True
        return bool(self.push(samples) + self.flush())

    @abstractmethod
    def _suspect(self, excerpt: np.ndarray) -> str:
        """Search the loudest excerpt again under common mistakes, and name one that fits."""

    @abstractmethod
    def _propose(self, start: int, count: int) -> list[Candidate]:
        """Candidates among the `count` samples from `start`, in order."""

    @abstractmethod
    def _examine(self, candidate: Candidate) -> Detection | None:
        """What lies at a candidate. Sets `_resume` past what it has dealt with."""

    def _due(self) -> tuple[int, float] | None:
        """The samples that the next frame needs, and how far to search before it is tried."""
        return None

    def _follow(self) -> Detection | None:
        """The frame that is due. Afterwards, found or not, a later one is."""
        return None

    def _lose_lock(self) -> None:  # noqa: B027
        """The stream broke: forget when frames are due."""

    def _look_ahead(self, stop: int) -> None:
        """As `_require`, for a look around that can make do with less when told to `hurry`."""
        if not self._hurried:
            self._require(stop, optional=True)

    def _require(self, stop: int, optional: bool = False) -> None:
        """Wait until every channel has reached `stop`, unless the stream has ended."""
        if stop + self._buffer.most_lag > self._buffer.end and not self._cut_by:
            raise NeedSamples(stop + self._buffer.most_lag, optional)

    def _damage(self, start: float, stop: float) -> str:
        """Why the samples from `start` to `stop` cannot be used, or ""."""
        start, stop = start + self._buffer.least_lag, stop + self._buffer.most_lag
        if stop > self._buffer.end:
            return self._cut_by
        if start < self._buffer.first:
            return "the frame began before the recording, or during an overflow"
        if self._bad.size and np.any((self._bad >= start) & (self._bad < stop)):
            return "the frame holds NaN, infinite or absurdly large samples"
        return ""

    def _report_lags(self, frame: AlignedFrame) -> None:
        """Add the lags that were found and undone to a frame's impairments."""
        if self._buffer.lags is self._stated_lags:
            return
        found = self._buffer.lags - self._stated_lags
        if np.ptp(found):
            self.health.warn(f"lags {found - found[0]}", f"{describe(found)}; that is undone")
            lags = found + frame.impairments.get("rx_lags", 0.0)
            frame.impairments["rx_lags"] = lags - lags[0]

    def _finish(self, reason: str) -> list[Detection]:
        self._cut_by, self._awaited = reason, 0
        detections = self._advance()
        self._cut_by = ""
        return detections

    def _restart(self, position: int) -> None:
        self._buffer = SampleBuffer(self._buffer.lags, position)
        self._searched = position - _EARLY
        self._resume = position - self._behind
        self._awaited, self.can_hurry, self._hurried = 0, False, False
        self._stride = self._first_stride
        self._candidates.clear()

    def _advance(self) -> list[Detection]:
        detections: list[Detection] = []
        while self._awaited <= self._buffer.end:
            position = self._candidates[0].start if self._candidates else self._searched
            self.can_hurry = False
            if position >= self._buffer.end and self._cut_by:
                break
            try:
                found = self._step(position)
            except NeedSamples as need:
                self._awaited, self.can_hurry = need.end, need.optional
                self._buffer.forget(position - self._behind - self._reach + self._buffer.least_lag)
                break
            if found is not None:
                reason = "a frame was due but its start is missing: an overflow, a fade or a pause"
                detections += self._rhythm.missed_before(found.start, reason)
                found.number = self._rhythm.note(found.start)
                detections.append(found)
                self._heard, self._stride = True, self._first_stride
        return detections

    def _step(self, position: int) -> Detection | None:
        """Follow a frame that is due, or examine a candidate, or search a block."""
        due, count = self._due(), self._stride
        if due is not None and position >= due[1]:
            self._require(due[0])
            found = self._follow()
        elif self._candidates:
            self._require(position + self._ahead)
            found = self._examine(self._candidates[0])
            self._candidates.popleft()
        else:
            count = count if due is None else min(count, int(due[1]) - position)
            self._require(position + count + 2 * self._behind)
            count = min(count, self._buffer.end - position)
            self._candidates.extend(self._propose(position, count))
            self._searched, self._stride = position + count, min(2 * self._stride, self._block)
            self._keep_if_loudest(position, count)
            return None
        while self._candidates and self._candidates[0].start < self._resume:
            self._candidates.popleft()
        self._searched = max(self._searched, self._resume)
        return found

    def _keep_if_loudest(self, position: int, count: int) -> None:
        if self._heard:
            return
        first = max(position, self._buffer.first)
        block = self._buffer.read(first, max(position + count - first, 0))
        if block.shape[1] < 2:
            return
        sparse = block[:, :: max(block.shape[1] // 1024, 1) | 1]
        powers = np.sum(abs(sparse - sparse.mean(axis=1, keepdims=True)) ** 2, axis=0)
        if (loudness := float(powers.mean())) > _LOUDER * self._loudness:
            loudest = int(np.argmax(np.convolve(powers, np.ones(8))) * block.shape[1] / len(powers))
            length = _EXCERPT + 2 * self._ahead
            begins = max(first + loudest - length // 2, self._buffer.first)
            length = min(length, self._buffer.end - begins)
            self._loudest, self._loudness = self._buffer.read(begins, length).copy(), loudness

    def _screen(self, added: np.ndarray) -> None:
        """Zero the samples that would spoil a whole block, and remember where they were."""
        energies = np.array([np.vdot(row, row).real for row in added], float)
        if not energies.sum() < _LARGEST**2:
            bad = ~((abs(added.real) < _LARGEST) & (abs(added.imag) < _LARGEST))
            added[bad] = 0
            energies = np.sum(abs(added.astype(complex)) ** 2, axis=1)
            where = np.flatnonzero(bad.any(axis=0)) + self._buffer.end - added.shape[1]
            self._bad = np.concatenate([self._bad[self._bad >= self._buffer.first], where])
            if where.size:
                self.health.note_bad_samples(where)
        self._energy += energies
        self._counted += added.shape[1]
