"""Per-frame estimates in .npz, .mat and .csv files."""

import logging
import math
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import MmgampError
from ..estimators.result import Estimate
from .atomic import PathLike, atomic_path, check_output
from .inputs import check_input, parsing
from .result_formats import csv, mat, npz
from .result_formats.table import COLUMN_TYPES, STORED_PATH, Column, Table, rejection_array
from .text import check_version

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_FORMATS = {".npz": npz, ".mat": mat, ".csv": csv}


class ResultWriter:
    """Collects frames on disk, and writes the file in one step when it is closed.

    The ending of `path` chooses the format. `path` may not be one of `inputs`; it replaces
    earlier results, but any other file only with `overwrite`. If an exception such as Ctrl-C
    ends a `with` block, the frames so far are written with `complete` false.
    """

    def __init__(
        self,
        path: PathLike,
        inputs: Iterable[PathLike | None] = (),
        overwrite: bool = False,
        sample_rate: float | None = None,
    ) -> None:
        self._format = _format_of(Path(path))
        self.path = check_output(path, inputs).absolute()
        if not overwrite and self.path.exists() and self.path.stat().st_size:
            if not _holds_results(self.path):
                raise MmgampError(
                    f"{path} exists and does not hold gr-mmgamp results; choose another name, or "
                    "remove it first"
                )
            logger.warning("the earlier results in %s will be replaced", path)
        self.rejections: list[tuple[int, str]] = []
        self._sample_rate = sample_rate
        self._columns: dict[str, Column] = {}
        self._paths = self._new_column(STORED_PATH, ())
        self._done = (0, 0)  # frames and paths, set last so that Ctrl-C cannot leave half a frame
        self._closed = False

    @property
    def frames(self) -> int:
        return self._done[0]

    def append(
        self,
        estimate: Estimate,
        start: int,
        cfo: float = 0.0,
        rx_time: tuple[int, float] | None = None,
        **extra: float | None,
    ) -> None:
        """Add a frame. Each `extra` number gets a column, NaN in the frames that lack it."""
        row = {**_row(estimate, start, cfo, rx_time), **extra}
        self._check_fits(row)
        for name, value in row.items():
            if name not in self._columns and value is not None:
                column = self._new_column(COLUMN_TYPES.get(name, float), np.shape(value))
                column.extend([_missing(column)] * self.frames)
                self._columns[name] = column
        for name, column in self._columns.items():
            value = row.get(name)
            column.extend([_missing(column) if value is None else value])
        self._paths.extend([(row["start"], *path) for path in estimate.paths.tolist()])
        self._done = (self.frames + 1, self._paths.length)

    def reject(self, start: int, reason: str) -> None:
        """Note a frame that was left out, and why."""
        self.rejections.append((int(start), reason or "rejected"))

    def close(self, complete: bool = True) -> None:
        """Write the file. Later calls do nothing."""
        if self._closed:
            return
        try:
            self._write(complete)
        except KeyboardInterrupt:
            logger.warning("saving %s first; press Ctrl-C again to lose it", self.path.name)
            self._write(complete)
            raise
        finally:
            self.discard()

    def discard(self) -> None:
        """Write nothing, and leave any earlier file as it was."""
        self._closed = True
        for column in (self._paths, *self._columns.values()):
            column.close()

    def __enter__(self) -> "ResultWriter":
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if error_type and not self.frames:
            self.discard()
        self.close(complete=error_type is None)

    def _new_column(self, dtype: Any, shape: tuple[int, ...]) -> Column:
        return Column(dtype, shape, self.path.resolve().parent)

    def _check_fits(self, row: dict[str, Any]) -> None:
        for name in ("H", "taps") if self.frames else ():
            stored = self._columns[name].row.shape if name in self._columns else ()
            if np.shape(row[name]) != stored:
                raise MmgampError(
                    f"{name} changed its shape from {stored} to {np.shape(row[name])}; write each "
                    "link's results to a file of its own"
                )
        if self._format is mat and any(
            (column.length + room) * column.row.nbytes > mat.MAX_VARIABLE_BYTES
            for column, room in (
                (self._paths, row["path_count"]),
                *((column, 1) for column in self._columns.values()),
            )
        ):
            raise MmgampError(
                f"{self.path} is full after {self.frames:,} frames, as a MATLAB variable holds "
                "2 GiB; use .npz"
            )

    def _write(self, complete: bool) -> None:
        if not self.frames:
            blank = Estimate(np.zeros((0, 0)), 0, 0, 0, True, "")
            for name, value in _row(blank, 0, 0, None).items():
                if name not in self._columns and value is not None:
                    self._columns[name] = self._new_column(COLUMN_TYPES[name], np.shape(value))
        for column in self._columns.values():
            column.length = self.frames
        self._paths.length = self._done[1]
        constants = {
            "format_version": FORMAT_VERSION,
            "complete": complete,
            "sample_rate": float(self._sample_rate or math.nan),
        }
        table = Table(constants, self._columns, self._paths, rejection_array(self.rejections))
        with atomic_path(self.path) as temporary:
            self._format.write(temporary, table)


def load_results(path: PathLike) -> dict[str, Any]:
    """A result file's arrays by name, the same for .npz, .mat and .csv."""
    path = check_input(path)
    file_format = _format_of(path)
    with parsing(path, "a result file"):
        if "format_version" not in file_format.names(path):
            raise MmgampError(f"{path} does not hold gr-mmgamp results; `estimate -o` writes them")
        check_version(file_format.version(path), FORMAT_VERSION, path)
        return {name: value[()] for name, value in file_format.load(path).items()}


def _format_of(path: Path) -> ModuleType:
    if path.suffix.lower() not in _FORMATS:
        raise MmgampError(f"the name of a result file ends in .npz, .mat or .csv, unlike {path}")
    return _FORMATS[path.suffix.lower()]


def _holds_results(path: Path) -> bool:
    try:
        with parsing(path, "a result file"):
            return {"format_version", "rejected", "cfo"} <= set(_format_of(path).names(path))
    except MmgampError:
        return False


def _row(
    estimate: Estimate, start: int, cfo: float, rx_time: tuple[int, float] | None
) -> dict[str, Any]:
    return {
        "start": int(start),
        "cfo": cfo,
        "rx_time": (math.nan, math.nan) if rx_time is None else rx_time,
        "noise_var": estimate.noise_var,
        "nmse": estimate.nmse,
        "iterations": estimate.iterations,
        "converged": estimate.converged,
        "scale_known": estimate.scale_known,
        "method": estimate.method,
        "path_count": len(estimate.paths),
        "H": estimate.H,
        "taps": estimate.taps,
    }


def _missing(column: Column) -> float:
    return -1 if column.row.dtype.kind == "i" else math.nan
