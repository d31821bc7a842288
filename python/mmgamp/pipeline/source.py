"""Where samples come from: files, a Recording, an array, or pieces from another library."""

import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import MmgampError, option, require_positive
from ..files.readers.base import MAX_CHANNELS, Recording, counted
from ..files.recording import open_recording


@dataclass(frozen=True, eq=False)
class Source:
    """A recording as the user described it; the options are those of `open_recording`.

    `files` is a tuple of paths, or else the samples themselves: a Recording, an array, or an
    iterator over arrays.
    """

    files: Any
    format: str | None = None
    rx: int | None = None
    layout: str | None = None
    variable: str | None = None
    sample_rate: float | None = None
    swap_iq: bool = False
    keep_order: bool = False

    def __post_init__(self) -> None:
        if self.sample_rate is not None:
            require_positive(option("sample_rate"), self.sample_rate)

    @classmethod
    def of(cls, source: Any, **options: Any) -> "Source":
        if isinstance(source, str | os.PathLike):
            return cls((source,), **options)
        if isinstance(source, Recording | np.ndarray):
            return cls(source, **options)
        items = iter(source) if isinstance(source, Iterable) else iter(())
        first = next(items, None)
        if isinstance(first, str | os.PathLike):
            return cls((first, *items), **options)
        if not isinstance(first, np.ndarray):
            raise MmgampError(
                f"the source is {source!r:.60}; give a path or paths, a Recording, an array "
                "(channels, samples), or an iterator over such arrays"
            )
        if first.ndim == 1 and isinstance(source, list | tuple):
            raise MmgampError(
                "a list of rows could be channels or pieces; give np.array(rows) for channels, or "
                "iter(rows) for the pieces of one channel"
            )
        return cls(itertools.chain([first], items), **options)

    @property
    def is_files(self) -> bool:
        return isinstance(self.files, tuple)

    def open(self) -> Recording:
        if self.is_files:
            described = self.format, self.rx, self.layout, self.variable, self.sample_rate
            recording = open_recording(self.files, *described, keep_order=self.keep_order)
        else:
            recording = self._in_memory()
        return self.oriented(recording)

    def oriented(self, recording: Recording) -> Recording:
        """With I and Q exchanged, if the user asked."""
        if not self.swap_iq:
            return recording
        if isinstance(recording, _Pieces):
            return replace(recording, pieces=map(_swapped, recording.pieces))
        return replace(recording, fetch=lambda *where: _swapped(recording.fetch(*where)))

    def _in_memory(self) -> Recording:
        for name in ("format", "layout", "variable", "keep_order"):
            if getattr(self, name):
                raise MmgampError(f"{option(name)} describes files; leave it out for samples")
        if isinstance(self.files, Recording):
            recording = self.files
        elif isinstance(self.files, np.ndarray):
            recording = _from_array(self.files, self.rx)
        else:
            first = as_samples(next(self.files))
            pieces = itertools.chain([first], map(as_samples, self.files))
            about = "pieces", "cf32", ("samples",), (), len(first), 0
            recording = _Pieces(*about, lambda *_: first[:, :0], seekable=False, pieces=pieces)
        if self.rx not in (None, recording.channels):
            raise MmgampError(
                f"the samples have {counted(recording.channels, 'channel')}, but {self.rx} are "
                f"expected; give (channels, samples), or correct {option('rx')} or the link"
            )
        return replace(recording, sample_rate=recording.sample_rate or self.sample_rate)


def as_samples(samples: Any) -> np.ndarray:
    """Complex samples as (channels, n); a row is one channel."""
    samples = np.atleast_2d(samples)
    if samples.ndim != 2 or samples.dtype.kind != "c":
        raise MmgampError(
            f"the samples are {samples.dtype} of shape {samples.shape}; give complex numbers, "
            "(channels, samples)"
        )
    return samples


@dataclass(frozen=True)
class _Pieces(Recording):
    pieces: Iterator[np.ndarray] = field(default=iter(()), repr=False)

    def chunks(self, count: int | None = None) -> Iterator[tuple[int, np.ndarray]]:
        start = 0
        for piece in self.pieces:
            yield start, piece.astype(np.complex64)
            start += piece.shape[1]


def _from_array(array: np.ndarray, channels: int | None) -> Recording:
    """As in array files, the shorter axis is the channels."""
    samples = as_samples(array)
    if len(samples) != channels and len(samples) > samples.shape[1]:
        samples = samples.T
    if not samples.size or len(samples) > MAX_CHANNELS:
        raise MmgampError(f"the samples have shape {array.shape}; give (channels, samples)")

    def fetch(start: int, count: int) -> np.ndarray:
        return samples[:, start : start + count].astype(np.complex64)

    sample_type = "cf32" if samples.itemsize == 8 else "cf64"
    return Recording("array", sample_type, ("samples",), (), len(samples), samples.shape[1], fetch)


def _swapped(samples: np.ndarray) -> np.ndarray:
    return 1j * samples.conj()
