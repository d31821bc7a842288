"""An array in a file, known by its shape before its numbers are read."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import MmgampError

MAX_LOADED_BYTES = 2**31  # of a file that cannot be read in pieces
MAX_ARRAYS = 2**16  # in one file, counting every field and cell; listing more takes minutes
MAX_DEPTH = 32  # of structs and cells within each other; a damaged file can hold a cycle
MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


class StoredArray(NamedTuple):
    shape: tuple[int, ...]
    take: Callable[[tuple], np.ndarray]  # slices it as NumPy would; () gives it whole
    streams: bool = False  # whether a slice costs only its own size

    @classmethod
    def of(cls, values: np.ndarray) -> "StoredArray":
        return cls(values.shape, lambda index: np.asarray(values[index]), True)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def check_loadable(path: Path, size: int) -> None:
    """Refuse to load `size` bytes at once if that is over the limit."""
    if size > MAX_LOADED_BYTES:
        raise MmgampError(
            f"{path} holds more than {MAX_LOADED_BYTES // 8:,} numbers, the limit for a file that "
            "is loaded whole; save a part of it, or a recording as .npy, SigMF or MATLAB -v7.3"
        )


def check_extent(path: Path, arrays: int, depth: int = 0) -> None:
    if arrays > MAX_ARRAYS or depth > MAX_DEPTH:
        raise MmgampError(
            f"{path} holds over {MAX_ARRAYS:,} arrays or nests them over {MAX_DEPTH} deep, which "
            "are the limits; save the array that you need alone"
        )
