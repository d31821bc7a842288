"""I/Q pairs packed in a file. They are read, not mapped: mapped pages count as memory in use."""

import bisect
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import MmgampError
from .base import Recording, counted
from .extent import Extent

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SampleType:
    """A sample is ((I - zero) + j (Q - zero)) / full_scale, I and Q being of type `part`."""

    part: np.dtype
    full_scale: float = 1.0
    zero: float = 0.0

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
        return {"f": "cf", "i": "sc", "u": "cu"}[self.part.kind] + str(8 * self.part.itemsize)

    @property
    def size(self) -> int:
        return 2 * self.part.itemsize

    @property
    def clip_level(self) -> float | None:
        if self.part.kind == "f":
            return None
        top = np.full(2, np.iinfo(self.part).max, self.part)
        return float(self.decode(top)[0].real)

    def decode(self, parts: np.ndarray) -> np.ndarray:
        """Complex samples from I and Q alternating along the last axis."""
        values = np.ascontiguousarray(parts, np.float32)
        if self.part.kind != "f":
            values -= np.float32(self.zero)
            values /= np.float32(self.full_scale)
        return values.view(np.complex64)


SAMPLE_TYPES = {
    sample_type.name: sample_type
    for sample_type in map(SampleType.of, ("<f4", "<f8", "<i2", "i1", "u1"))
}


def packed_recording(
    kind: str,
    path: Path,
    pieces: Sequence[Extent],
    sample_type: SampleType,
    channels: int,
    planar: bool = False,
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
            "planar layout cannot be read; check --rx and --format, and that the file is whole"
        )
    if spare and starts[-1]:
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
    )  # fmt: skip
