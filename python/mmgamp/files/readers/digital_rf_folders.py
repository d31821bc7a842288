"""Digital RF, through its own library. Channels are aligned by their sample numbers."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import MmgampError
from ..inputs import parsing
from .base import Recording, Request, TimeMark
from .order import natural_key
from .packed import SampleType

_PROPERTIES = "drf_properties.h5"
_PIECE = re.compile(r"rf@\d+\.\d+\.h5")
_SCAN_SAMPLES = 2**18  # read at a time in looking for the first and last written sample
_FILL_RUN = 16  # samples; a shorter run at the negative rail of both I and Q is clipping

Run = tuple[int, int]  # the first sample since 1970, and the one after the last


def channel_folders(folder: Path) -> list[Path]:
    """The folder if it is a channel, or else the channels in it."""
    if (folder / _PROPERTIES).is_file():
        return [folder]
    return sorted((found.parent for found in folder.glob(f"*/{_PROPERTIES}")), key=natural_key)


def claim(path: Path) -> Path | None:
    folder = path.parent if path.name == _PROPERTIES else path
    if _PIECE.fullmatch(path.name):
        folder = path.absolute().parent.parent
    return folder if (folder / _PROPERTIES).is_file() else None


def read(path: Path, request: Request) -> Recording:
    channels = request.shared.setdefault(__name__, {})
    if not channels:
        channels.update({each: _Channel(each) for each in request.siblings if claim(each)})
    channel, runs = channels[path], channels[path].runs
    for other in channels.values():
        if other.rate == channel.rate:  # another rate is refused when the channels are joined
            runs = list(_overlaps(runs, other.runs))
    if not runs:
        raise MmgampError(
            f"{path} has no samples at a time when the other channels do; name only the folders "
            "of channels that were recorded together"
        )
    starts = [0, *accumulate(end - first for first, end in runs)]

    def fetch(start: int, count: int) -> np.ndarray:
        pieces, index = [], bisect_right(starts, start) - 1
        while starts[index] < start + count:
            first, end = max(start, starts[index]), min(start + count, starts[index + 1])
            pieces.append(channel.samples(runs[index][0] + first - starts[index], end - first))
            index += 1
        return np.concatenate(pieces).T

    moments = (divmod(first / channel.rate, 1) for first, _ in runs)
    tunings = {}
    for since, frequency in channel.tunings():
        index = max(bisect_right(runs, since, key=lambda run: run[0]) - 1, 0)
        tunings[min(starts[index] + max(since - runs[index][0], 0), starts[index + 1])] = frequency
    return Recording(
        "Digital RF", channel.sample_type.name, (str(path),), (path, path / _PROPERTIES),
        channel.subchannels, starts[-1], fetch, channel.sample_type.clip_level, float(channel.rate),
        gaps=tuple(starts[1:-1]),
        times=tuple(TimeMark(starts[n], int(s), float(f)) for n, (s, f) in enumerate(moments)),
        tunings=tuple(tunings.items()),
    )  # fmt: skip


class _Channel:
    def __init__(self, folder: Path) -> None:
        try:
            from digital_rf import DigitalRFReader
        except ImportError:
            raise MmgampError(
                f"{folder} is Digital RF, which needs its library: pip install digital_rf, or "
                "from a checkout, ./gr-mmgamp python -m pip install digital_rf"
            ) from None
        self._folder, self._name = folder, folder.resolve().name
        self._reader = DigitalRFReader(str(folder.resolve().parent))
        stated = self._reader.get_properties(self._name)
        if not stated["is_complex"]:
            raise MmgampError(f"{folder} holds real samples; a recording must be complex I/Q")
        self.rate = Fraction(
            *(int(stated[f"sample_rate_{n}"]) for n in ("numerator", "denominator"))
        )
        self.subchannels, self._filled = int(stated["num_subchannels"]), stated["is_continuous"]
        first, last = self._reader.get_bounds(self._name)
        if first is None:
            raise MmgampError(f"{folder} holds no samples; check that the recorder ran")
        self.sample_type = SampleType.of(self._parts(first, 1).dtype)
        blocks = self._reader.get_continuous_blocks(first, last, self._name).items()
        runs = ((int(first), int(first + count)) for first, count in blocks)
        self.runs = [run for run in map(self._written, runs) if run[0] < run[1]]

    def samples(self, first: int, count: int) -> np.ndarray:
        """(count, subchannels). What was never written is NaN, so that its frames are rejected."""
        parts = self._parts(first, count)
        unwritten = self._unwritten(parts) if parts.dtype.kind == "i" else None
        samples = self.sample_type.decode(parts)[..., 0]
        if unwritten is not None and unwritten.any():
            edges = np.flatnonzero(np.diff(unwritten, prepend=False, append=False))
            for start, end in edges.reshape(-1, 2)[np.diff(edges)[0::2] >= min(_FILL_RUN, count)]:
                samples[start:end] = np.nan
        return samples

    def tunings(self) -> Iterator[tuple[int, float]]:
        """From the first note on: asked for a later start, the library's ffill looks ahead."""
        try:
            notes = self._reader.get_digital_metadata(self._name)
            found = notes.read(*notes.get_bounds())
        except OSError:  # there are none
            return
        for since, note in found.items():
            if (frequency := float(np.ravel(note.get("center_frequencies", 0))[0])) > 0:
                yield int(since), frequency

    def _parts(self, first: int, count: int) -> np.ndarray:
        """(count, subchannels, 2)."""
        with parsing(self._folder, "Digital RF"):
            stored: Any = self._reader.read(first, first + count - 1, self._name)[first]
            part = stored.dtype[0] if stored.dtype.names else stored.real.dtype
            return stored.view(part).reshape(count, self.subchannels, 2)

    def _unwritten(self, parts: np.ndarray) -> np.ndarray:
        """A continuous channel's files are made whole, filled with NaN or the lowest integer."""
        if not self._filled or parts.dtype.kind == "u":
            return np.zeros(len(parts), bool)
        filled = np.isnan(parts) if parts.dtype.kind == "f" else parts == np.iinfo(parts.dtype).min
        return filled.all(axis=(1, 2)) if filled.any() else filled[:, 0, 0]

    def _written(self, run: Run) -> Run:
        """A run without the filling at either end."""
        first, end = run
        for step in (1, -1):
            while count := min(_SCAN_SAMPLES, end - first):
                filled = self._unwritten(self._parts(first if step > 0 else end - count, count))
                skipped = count if filled.all() else int(np.argmin(filled[::step]))
                first, end = (first + skipped, end) if step > 0 else (first, end - skipped)
                if skipped < count:
                    break
        return first, end


def _overlaps(one: Sequence[Run], two: Sequence[Run]) -> Iterator[Run]:
    m = n = 0
    while m < len(one) and n < len(two):
        first, end = max(one[m][0], two[n][0]), min(one[m][1], two[n][1])
        if first < end:
            yield first, end
        m, n = m + (one[m][1] == end), n + (two[n][1] == end)
