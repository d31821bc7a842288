"""What a reader is given (`Request`) and what it returns (`Recording`)."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

if TYPE_CHECKING:
    from .extent import Extent
    from .packed import SampleType

MAX_CHANNELS = 1024
SAMPLE_RATES = (1e-3, 1e12)  # samples/s that a header may state; SigMF's schema ends at the same
ENDLESS = 2**62  # the length of a pipe
CHUNK_VALUES = 2**19  # read at a time over all channels: 4 MiB, which hides each read's overhead


class TimeMark(NamedTuple):
    """The time of one sample, in whole plus fractional seconds as UHD keeps it."""

    sample: int
    seconds: int
    fraction: float

    def moved_to(self, sample: int, sample_rate: float) -> TimeMark:
        fraction = self.fraction + (sample - self.sample) / sample_rate
        whole = math.floor(fraction)
        return TimeMark(sample, self.seconds + whole, fraction - whole)

    def samples_lost_since(self, earlier: TimeMark, sample_rate: float) -> float:
        elapsed = (self.seconds - earlier.seconds) + (self.fraction - earlier.fraction)
        return elapsed * sample_rate - (self.sample - earlier.sample)


@dataclass(frozen=True)
class Request:
    """What the user stated about a file; None where they did not."""

    format: str | None = None
    channels: int | None = None
    layout: str | None = None
    variable: str | None = None
    sample_rate: float | None = None
    siblings: tuple[Path, ...] = ()  # every main file of the recording
    shared: dict[str, Any] = field(default_factory=dict)  # what a reader learnt of the siblings


class Storage(NamedTuple):
    """How one file's bytes were taken, where that may have been wrong."""

    path: Path
    pieces: Callable[[], Sequence[Extent]]
    sample_type: SampleType
    channels: int
    planar: bool = False
    label: str | None = None  # the format whose header stated all this; None for bare samples
    count_assumed: bool = False  # nobody said how many channels it holds


@dataclass(frozen=True)
class Recording:
    """Complex samples on disk, read a piece at a time. It holds no open file."""

    kind: str
    sample_type: str
    names: tuple[str, ...]  # one per file of channels, in channel order
    files: tuple[Path, ...]  # everything that is read, metadata included
    channels: int
    length: int
    fetch: Callable[[int, int], np.ndarray] = field(repr=False)  # `read`, within bounds
    clip_level: float | None = None  # the |I| or |Q| at which integer samples saturate
    sample_rate: float | None = None
    gaps: tuple[int, ...] = ()  # the first sample after each marked overflow or retune
    times: tuple[TimeMark, ...] = ()
    doubts: tuple[str, ...] = ()  # what was assumed, for when no frame is found
    tunings: tuple[tuple[int, float], ...] = ()  # (first sample, Hz); a retune is also a gap
    seekable: bool = True  # False for a pipe: it is read once, and `length` is no guide
    # Waits so many seconds for the samples before a number; false if a pipe has not brought them.
    wait: Callable[[int, float], bool] = field(default=lambda end, seconds: True, repr=False)
    storage: tuple[Storage, ...] = field(default=(), repr=False)
    gap_name: str = "marked overflow"
    time_error: float = 0.0  # how far `times` may be off, in seconds
    # (first sample after a gap, all the samples lost before it), where the recorder counted them
    losses: tuple[tuple[int, int], ...] = ()

    @property
    def carrier_frequency(self) -> float | None:
        """In Hz, as first tuned; None where the files do not say."""
        return self.tunings[0][1] if self.tunings else None

    def frequency_at(self, sample: int) -> float | None:
        """The carrier frequency in Hz at a sample."""
        tuned = bisect.bisect_right(self.tunings, sample, key=lambda tuning: tuning[0])
        return self.tunings[tuned - 1][1] if tuned else self.carrier_frequency

    def lost_before(self, sample: int) -> int:
        """How many samples the recorder counted as lost, from the start up to this one."""
        gaps = bisect.bisect_right(self.losses, sample, key=lambda loss: loss[0])
        return self.losses[gaps - 1][1] if gaps else 0

    def read(self, start: int, count: int) -> np.ndarray:
        """Samples start to start + count as (channels, count) complex64; fewer at the end."""
        if start < 0:
            raise IndexError(f"sample {start} is before the recording")
        count = min(int(count), self.length - int(start))
        if count <= 0:
            return np.empty((self.channels, 0), np.complex64)
        with np.errstate(over="ignore", invalid="ignore"):  # the receiver reports what overflows
            return np.require(self.fetch(int(start), count), np.complex64, ("C", "W"))

    def chunks(self, count: int | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (start, samples) over the whole recording. No chunk straddles a gap."""
        count = count or CHUNK_VALUES // self.channels
        for first, end in zip((0, *self.gaps), (*self.gaps, self.length), strict=True):
            for start in range(first, end, count):
                samples = self.read(start, wanted := min(count, end - start))
                if samples.shape[1]:
                    yield start, samples
                if samples.shape[1] < wanted:  # a pipe has ended
                    return

    def time_at(self, sample: int) -> tuple[int, float] | None:
        """Whole and fractional seconds at a sample, or None where the files do not say."""
        marks_before = bisect.bisect_right(self.times, sample, key=lambda mark: mark.sample)
        if not marks_before or not self.sample_rate:
            return None
        mark = self.times[marks_before - 1]
        if bisect.bisect_right(self.gaps, mark.sample) != bisect.bisect_right(self.gaps, sample):
            return None
        return mark.moved_to(sample, self.sample_rate)[1:]

    def describe(self) -> str:
        """How the files were understood, with the channel order."""
        facts = [self.kind, self.sample_type, counted(self.channels, "channel")]
        if self.seekable:
            facts.append(counted(self.length, "sample"))
        if self.sample_rate:
            facts.append(f"{self.sample_rate / 1e6:g} MS/s")
        if self.tunings:
            facts.append(f"at {self.tunings[0][1] / 1e6:.9g} MHz")
        retunes = {sample for sample, _ in self.tunings[1:]}
        if others := set(self.gaps) - retunes:
            facts.append(counted(len(others), self.gap_name))
        if retunes:
            facts.append(counted(len(retunes), "retune"))
        if len(self.names) == 1:
            return f"{self.names[0]}: {', '.join(facts)}"
        files = f"{len(self.names)} {'arrays' if len(self.files) == 1 else 'files'}"
        return f"{files}: {', '.join(facts)}\nchannel order: {', '.join(self.names)}"


class Reader(Protocol):
    """What a module in this package provides."""

    def claim(self, path: Path) -> Path | None:
        """The recording's main file if `path` is part of one in this format, else None."""

    def read(self, path: Path, request: Request) -> Recording:
        """Open what `claim` returned, reading metadata only."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def first_bytes(path: Path, count: int) -> bytes:
    with open(path, "rb") as file:
        return file.read(count)
