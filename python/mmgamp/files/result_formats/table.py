"""Results as they accumulate: on disk, a temporary file per column."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...estimators.result import PATH_DTYPE

BLOCK_BYTES = 2**24
STORED_PATH = np.dtype([("start", np.int64), *PATH_DTYPE.descr])
CONSTANTS: dict[str, Any] = {
    "format_version": np.int64,
    "complete": np.bool_,
    "sample_rate": np.float64,
}
# Columns that are not listed hold float64.
COLUMN_TYPES: dict[str, Any] = {
    "start": np.int64,
    "cfo": np.float64,
    "noise_var": np.float64,
    "nmse": np.float64,
    "iterations": np.int64,
    "converged": np.bool_,
    "scale_known": np.bool_,
    "method": "U8",
    "path_count": np.int64,
    "rx_time": np.float64,
    "H": np.complex64,
    "taps": np.complex64,
    "frame": np.int64,
}


class Column:
    """An array that grows along its first axis. Only the first `length` rows count."""

    def __init__(self, dtype: Any, row_shape: tuple[int, ...], folder: Path) -> None:
        self.row = np.zeros(row_shape, dtype)
        self.length = 0
        # Beside the output, since /tmp is often memory.
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.length, *self.row.shape)

    def extend(self, rows: Any) -> None:
        self._file.write(np.asarray(rows, self.row.dtype).tobytes())
        self.length += len(rows)

    def blocks(self, block_bytes: int = BLOCK_BYTES) -> Iterator[np.ndarray]:
        step = max(block_bytes // max(self.row.nbytes, 1), 1)
        for first in range(0, self.length, step):
            count = min(step, self.length - first)
            self._file.seek(first * self.row.nbytes)
            data = self._file.read(count * self.row.nbytes)
            yield np.frombuffer(data, self.row.dtype).reshape(count, *self.row.shape)

    def rows(self) -> Iterator[Any]:
        for block in self.blocks(2**20):
            yield from block

    def close(self) -> None:
        self._file.close()


@dataclass
class Table:
    constants: dict[str, Any]
    columns: dict[str, Column]  # a row per frame
    paths: Column  # the frames' paths in turn
    rejected: np.ndarray


def rejection_array(rejections: list[tuple[int, str]]) -> np.ndarray:
    width = max((len(reason) for _, reason in rejections), default=1)
    return np.array(rejections, [("start", np.int64), ("reason", f"U{width}")])
