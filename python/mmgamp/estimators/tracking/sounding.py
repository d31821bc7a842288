"""One frame, and a window of frames, in the form that every kind of link shares.

    Z[f] = gain · Vᵀ H[f] S[f] + white noise

H is (blocks, rx, inputs). An OFDM link has a block for each pilot subcarrier; the others have one.
The inputs are the transmit antennas, tap after tap. V is the conjugate of the combiner. Both V and
S have orthogonal columns, and no more columns than rows.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..measurement.operators import adjoint_of

RANK_TOLERANCE = 1e-10  # of the largest squared singular value: below it is rounding
WELL_CONDITIONED = 4.0  # largest over least power gain: least squares then loses under 2 dB
_SAME = 1e-5  # relative difference that single-precision pilots leave between equal Gram matrices


def power(values: np.ndarray) -> np.ndarray:
    squares = np.square(values.real)
    squares += np.square(values.imag)
    return squares


def times_matrix(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """values @ matrix, as one large product where all the blocks share the matrix."""
    matrix = matrix.astype(values.dtype, copy=False)
    if matrix.size > matrix.shape[-2] * matrix.shape[-1]:
        return values @ matrix
    rows = values.reshape(-1, values.shape[-1]) @ matrix.reshape(matrix.shape[-2:])
    return rows.reshape(*values.shape[:-1], -1)


def along(values: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
    """matrix @ values along `axis`."""
    before, size, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
    matrix, inner = matrix.astype(values.dtype, copy=False), math.prod(after)
    if size == len(matrix) == 1:
        return values * matrix[0, 0]
    if inner == 1:
        return (values.reshape(-1, size) @ matrix.T).reshape(*before, -1, *after)
    return (matrix @ values.reshape(-1, size, inner)).reshape(*before, -1, *after)


@dataclass(frozen=True, eq=False)
class Beams:
    """The pilots or the combiner: `matrix` is (1 or blocks, inputs, columns).

    Equal `pattern`s mark beams that were used before. `plain` ones are a multiple of the identity.
    """

    matrix: np.ndarray
    pattern: int = 0
    plain: bool = False

    @cached_property
    def gains(self) -> np.ndarray:
        """The energy of each column, (1 or blocks, columns)."""
        return power(self.matrix).sum(axis=1)

    @cached_property
    def complete(self) -> bool:
        """Whether least squares can tell all the inputs apart without much noise."""
        square = self.matrix.shape[1] == self.matrix.shape[2]
        return square and bool(self.gains.max() < WELL_CONDITIONED * self.gains.min())


def orthogonalised(raw: np.ndarray) -> tuple[Beams, np.ndarray]:
    """Beams for `raw` (blocks, inputs, samples), and the rotation that takes samples to them."""
    inputs, samples = raw.shape[1:]
    pattern = zlib.crc32(np.ascontiguousarray(raw).data)
    gram = raw @ adjoint_of(raw) if inputs <= samples or len(raw) > 1 else None
    if gram is not None and abs(gram - gram[0]).max() <= _SAME * abs(gram[0]).max():
        gram, level = gram[:1], gram[0, 0, 0].real
        if abs(gram - level * np.eye(inputs)).max() <= _SAME * level:
            plain = np.sqrt(level) * np.eye(inputs, dtype=complex)[None]
            return Beams(plain, plain=True), adjoint_of(raw) / np.sqrt(level)
    if gram is None:
        gains, vectors = np.linalg.eigh(adjoint_of(raw) @ raw)
        rotation = vectors[:, :, gains[0] > RANK_TOLERANCE * gains.max()]
        return Beams(raw @ rotation, pattern), rotation
    gains, vectors = np.linalg.eigh(gram)
    lit = gains > RANK_TOLERANCE * gains.max()
    used = lit.any(axis=0)
    roots = np.sqrt(np.where(lit, gains, np.inf))[:, None, used]
    rotation = adjoint_of(raw) @ (vectors[:, :, used] / roots)
    return Beams((raw @ rotation)[: len(gram)], pattern), rotation


@dataclass(frozen=True, eq=False)
class Sounding:
    """One frame. Frames of one `scene` saw one channel, with no sudden change between them."""

    Z: np.ndarray
    pilots: Beams
    combiner: Beams | None
    time: float
    gain: complex = 1.0
    scene: int = 0

    @cached_property
    def size(self) -> int:
        """The number of measurements."""
        columns = np.count_nonzero(self.pilots.gains) / len(self.pilots.gains)
        return round(self.Z.shape[0] * self.Z.shape[1] * columns)

    @cached_property
    def exposure(self) -> float:
        """The energy in Z of a channel with unit energy and no preferred direction."""
        ends = [self.pilots] + ([] if self.combiner is None else [self.combiner])
        shares = [end.gains.sum(axis=1).mean() / end.matrix.shape[1] for end in ends]
        return float(abs(self.gain) ** 2 * np.prod(shares))

    def measure(self, H: np.ndarray) -> np.ndarray:
        """The noiseless Z of the channel H."""
        Z = self.gain * times_matrix(H, self.pilots.matrix)
        return Z if self.combiner is None else self.combiner.matrix[0].T @ Z

    def back_project(self, Z: np.ndarray) -> np.ndarray:
        """The adjoint of `measure`."""
        Z = Z if self.combiner is None else self.combiner.matrix[0].conj() @ Z
        return np.conj(self.gain) * times_matrix(Z, adjoint_of(self.pilots.matrix))


def _stacked(arrays: Sequence[np.ndarray], dtype: type) -> np.ndarray:
    """Frames with fewer pilots or beams are filled with zeros, which measure nothing."""
    shapes = {array.shape for array in arrays}
    if len(shapes) == 1:
        return np.array(arrays, dtype)
    shape = np.max(list(shapes), axis=0)
    stack: np.ndarray = np.zeros((len(arrays), *shape), dtype)
    for row, array in zip(stack, arrays, strict=True):
        row[:, : array.shape[1], : array.shape[2]] = array
    return stack


def _stacked_beams(beams: Sequence[Beams], dtype: type) -> np.ndarray:
    first = beams[0]
    steady = all(
        other is first
        or (other.plain and first.plain and abs(other.gains[0, 0] / first.gains[0, 0] - 1) < _SAME)
        for other in beams
    )
    return _stacked([other.matrix for other in (beams[:1] if steady else beams)], dtype)


class Window:
    """Frames side by side.

    Z: (frames, blocks, rows, columns). S: (1 or frames, 1 or blocks, inputs, columns).
    V: (1 or frames, 1, rx, rows), or None without a combiner. step: the usual time between frames.
    """

    def __init__(self, soundings: Sequence[Sounding], dtype: type, step: float = 1.0) -> None:
        self.dtype, self.step = dtype, step
        self.Z = _stacked([frame.Z for frame in soundings], dtype)
        self.S = _stacked_beams([frame.pilots for frame in soundings], dtype)
        self.V = None
        combiners = [frame.combiner for frame in soundings if frame.combiner is not None]
        if combiners:
            self.V = _stacked_beams(combiners, dtype)
        self.pilots_repeat = _repeat([frame.pilots for frame in soundings])
        self.combiners_repeat = _repeat(combiners)
        self.times = np.array([frame.time for frame in soundings])
        self.gains: np.ndarray = np.array([frame.gain for frame in soundings], dtype)
        self.scenes = np.array([frame.scene for frame in soundings])
        self.size = sum(frame.size for frame in soundings)

    def __len__(self) -> int:
        return len(self.times)

    def measure(self, H: np.ndarray) -> np.ndarray:
        """The noiseless Z of one channel for each frame."""
        Z = times_matrix(H, self.S) * self.gains[:, None, None, None]
        return Z if self.V is None else self.V.swapaxes(2, 3) @ Z

    def back_project(self, Z: np.ndarray) -> np.ndarray:
        """Each frame's Z at the antennas, (frames, blocks, rx, inputs)."""
        Z = Z * self.gains.conj()[:, None, None, None]
        return times_matrix(Z if self.V is None else self.V.conj() @ Z, adjoint_of(self.S))


def _repeat(beams: Sequence[Beams]) -> bool:
    return len({other.pattern for other in beams}) < len(beams)


@dataclass(frozen=True)
class Conditions:
    """The precision to work in, the usual time between frames, and the noise variance."""

    dtype: type
    step: float
    noise: float
    noise_known: bool

    def window(self, frames: Sequence[Sounding]) -> Window:
        return Window(frames, self.dtype, self.step)
