"""Which axis of an array is time."""

import math
from pathlib import Path

import numpy as np

from ...errors import MmgampError, option
from ..stored_array import StoredArray
from .base import Recording, Request
from .packed import SampleType


def arrange(
    name: str, shape: tuple[int, ...], is_complex: bool, request: Request
) -> tuple[int, int, bool]:
    """Channels, length, and whether channels are the first axis. Axes of size 1 do not count."""
    sizes = [size for size in shape if size != 1]
    if not is_complex and sizes[-1:] != [2] and 0 not in sizes:
        raise MmgampError(
            f"{name} holds real numbers of shape {shape}; a recording is complex, or has I and Q "
            "along a last axis of 2"
        )
    sizes = sizes if is_complex or 0 in sizes else sizes[:-1]
    if len(sizes) > 2:
        raise MmgampError(
            f"{name} has shape {shape}; a recording is (channels, samples) or (samples, channels)"
        )
    if len(sizes) < 2 or 0 in sizes:
        return 1, math.prod(sizes), True
    rows, columns = sizes
    if request.layout:
        planar = request.layout == "planar"
    elif rows == columns:
        raise MmgampError(
            f"{name} is square; give {option('layout', 'planar')} if each row is a channel, or "
            f"{option('layout', 'interleaved')} if each column is"
        )
    else:
        planar = rows == request.channels if request.channels in sizes else rows < columns
    return (rows, columns, True) if planar else (columns, rows, False)


def sliced_recording(
    kind: str, path: Path, name: str, array: StoredArray, request: Request
) -> Recording:
    """A recording over an array that can be read in slices."""
    shape, take = array.shape, array.take
    dtype = take((slice(0),) * len(shape)).dtype
    is_complex = dtype.kind == "c"
    channels, length, planar = arrange(name, shape, is_complex, request)
    sample_type = SampleType.of(np.empty(0, dtype).real.dtype if dtype.kind != "b" else "u1")
    axes = [axis for axis, size in enumerate(shape) if size != 1]

    def fetch(start: int, count: int) -> np.ndarray:
        index = [slice(None)] * len(shape)
        if length > 1:
            index[axes[planar and channels > 1]] = slice(start, start + count)
        values = take(tuple(index))
        values = values.copy() if is_complex else sample_type.decode(values.reshape(-1).copy())
        return values.reshape(channels, count) if planar else values.reshape(count, channels).T

    return Recording(
        kind, sample_type.name, (name,), (path,), channels, length, fetch, sample_type.clip_level
    )
