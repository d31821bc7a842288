"""I/Q pairs packed in a file. They are read, not mapped: mapped pages count as memory in use."""

import bisect
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...errors import MmgampError, option
from .base import Recording, Request, Storage, counted
from .extent import Extent
from .guess import guess_type

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SampleType:
    """A sample is ((I - zero) + j (Q - zero)) / full_scale, I and Q being of type `part`."""

    part: np.dtype
    full_scale: float = field(default=1.0, compare=False)
    zero: float = field(default=0.0, compare=False)

    @classmethod
    def of(cls, part: str | np.dtype) -> "SampleType":
        """Scaled as UHD scales: the largest integer is 1."""
        dtype = np.dtype(part)
        if dtype.kind == "f":
            return cls(dtype)
        top = float(np.iinfo(dtype).max)
        return cls(dtype, top / 2, top / 2) if dtype.kind == "u" else cls(dtype, top)

    @property
    def name(self) -> str:
        return {"f": "cf", "u": "cu"}.get(self.part.kind, "sc") + str(8 * self.part.itemsize)

    @property
    def sigmf_name(self) -> str:
        order = "_be" if self.part.byteorder == ">" else "_le"
        return f"c{self.part.kind}{8 * self.part.itemsize}" + order * (self.part.itemsize > 1)

    @property
    def size(self) -> int:
        return 2 * self.part.itemsize

    @property
    def clip_level(self) -> float | None:
        if self.part.kind == "f":
            return None
        top = 2.0 ** (8 * self.part.itemsize - (self.part.kind != "u")) - 1
        return (top - self.zero) / self.full_scale

    def swapped(self) -> "SampleType":
        """In the other byte order."""
        return replace(self, part=self.part.newbyteorder())

    def decode(self, parts: np.ndarray) -> np.ndarray:
        """Complex samples from I and Q alternating along the last axis."""
        if self.part.kind == "V":  # 24 bits, for which NumPy has no type
            wide = np.zeros((parts.size, 4), np.uint8)
            wide[:, 1:] = parts.view(np.uint8).reshape(-1, 3)
            parts = wide.view("<i4").reshape(parts.shape) >> 8
        values = np.ascontiguousarray(parts, np.float32)
        if self.part.kind != "f":
            values -= np.float32(self.zero)
            values /= np.float32(self.full_scale)
        return values.view(np.complex64)


SAMPLE_TYPES = {
    sample_type.name: sample_type
    for sample_type in map(SampleType.of, ("<f4", "<f8", "<i2", "i1", "u1"))
}
INT24 = SampleType(np.dtype("V3"), 2**23 - 1)


def packed_recording(
    kind: str,
    path: Path,
    pieces: Sequence[Extent],
    sample_type: SampleType,
    channels: int,
    planar: bool = False,
    quiet: bool = False,
) -> Recording:
    """Samples that fill `pieces` in turn, interleaved by channel or (one piece) planar."""
    stride = channels * sample_type.size
    starts = np.cumsum([0] + [piece.size // stride for piece in pieces]).tolist()
    spare = sum(piece.size % stride for piece in pieces)
    pitch = starts[-1]  # of a planar file's channels
    if planar and stride - spare < sample_type.size:
        pitch += 1  # only the last channel's last sample is cut
    elif planar and spare >= sample_type.size:
        raise MmgampError(
            f"{path} does not divide into {channels} equal channels of {sample_type.name}, so a "
            "planar layout cannot be read; check "
            f"{option('rx')} and {option('format')}, and that the file is whole"
        )
    if spare and starts[-1] and not quiet:
        logger.warning("%s ends within a sample; ignoring %s", path, counted(spare, "byte"))

    def values(piece: Extent, first: int, count: int) -> np.ndarray:
        data = piece.read(first * sample_type.size, count * sample_type.size)
        return sample_type.decode(data.view(sample_type.part))

    def fetch(start: int, count: int) -> np.ndarray:
        samples = np.empty((channels, count), np.complex64)
        if planar:
            for channel in range(channels):
                samples[channel] = values(pieces[0], channel * pitch + start, count)
            return samples
        index = bisect.bisect_right(starts, start) - 1
        while starts[index] < start + count:
            first, end = max(start, starts[index]), min(start + count, starts[index + 1])
            run = values(
                pieces[index], (first - starts[index]) * channels, (end - first) * channels
            )
            samples[:, first - start : end - start] = run.reshape(-1, channels).T
            index += 1
        return samples

    return Recording(
        kind, sample_type.name, (str(path),), (path,), channels, starts[-1], fetch,
        sample_type.clip_level,
        storage=(Storage(path, lambda: pieces, sample_type, channels, planar),),
    )  # fmt: skip


def labelled_recording(
    kind: str,
    path: Path,
    pieces: Sequence[Extent],
    stated: SampleType,
    channels: int,
    request: Request,
) -> Recording:
    """Interleaved samples whose header states their type, which the user may overrule."""
    sample_type = chosen_type(stated, request)
    if sample_type != stated:
        logger.warning(
            "%s states %s; reading it as %s, as asked", path, stated.name, request.format
        )
    recording = packed_recording(kind, path, pieces, sample_type, channels)
    doubts = []
    if SAMPLE_TYPES.get(sample_type.name) == sample_type:  # the types that can be told apart
        guessed = guess_type(max(pieces, key=lambda piece: piece.size))
        if guessed not in (None, sample_type.name):
            doubts.append(type_doubt(path, sample_type.name, guessed))
    storage = recording.storage[0]._replace(label=kind)
    return replace(recording, storage=(storage,), doubts=tuple(doubts))


def chosen_type(stated: SampleType, request: Request) -> SampleType:
    return stated if request.format in (None, stated.name) else SAMPLE_TYPES[request.format or ""]


def type_doubt(path: Path, name: str, guessed: str | None) -> str:
    return f"{path} is read as {name} but looks like {guessed}; try {option('format', guessed)}"
