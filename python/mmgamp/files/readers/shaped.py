"""What array files share: which array is the recording, and which axis is time."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import MmgampError
from ..arrays import array_shapes, describe_shapes, load_arrays
from .base import Recording, Request
from .packed import SampleType

_SAMPLE_NAMES = ("rx", "samples", "iq")
_RATE_NAMES = ("sample_rate", "samp_rate", "fs", "Fs")
_SHORTEST = 32


def choose_variable(path: Path, request: Request) -> tuple[str, float | None]:
    """The name of the samples, and the sample rate if a scalar beside them gives it."""
    shapes = array_shapes(path)
    if request.variable:
        names = [request.variable] if request.variable in shapes else []
    else:
        names = [name for name, shape in shapes.items() if math.prod(shape) >= _SHORTEST]
        names = [name for name in names if name in _SAMPLE_NAMES] or names or list(shapes)
    if len(names) != 1:
        remedy = "choose one with --variable" if shapes else "save the samples as a plain array"
        raise MmgampError(f"{path} holds {describe_shapes(shapes)}; {remedy}")
    scalars = [name for name in _RATE_NAMES if name in shapes and math.prod(shapes[name]) == 1]
    rates = [float(value.real.item()) for value in load_arrays(path, scalars).values()]
    return names[0], next((rate for rate in rates if 0 < rate < math.inf), None)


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
            f"{name} is square; give --layout planar if each row is a channel, or --layout "
            "interleaved if each column is"
        )
    else:
        planar = rows == request.channels if request.channels in sizes else rows < columns
    return (rows, columns, True) if planar else (columns, rows, False)


def sliced_recording(
    kind: str,
    path: Path,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    take: Callable[[tuple], np.ndarray],
    request: Request,
) -> Recording:
    """A recording over anything that `take` can slice as NumPy would."""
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


def loaded_recording(kind: str, path: Path, variable: str, request: Request) -> Recording:
    """For the arrays that cannot be read in pieces."""
    array = load_arrays(path, [variable])[variable]
    name = label(path, variable)
    return sliced_recording(kind, path, name, array.shape, array.dtype, array.__getitem__, request)


def label(path: Path, variable: str) -> str:
    return f"{path}[{variable}]" if variable else str(path)
