"""Results as every format sees them: constants, a column per quantity, paths and rejections."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import MmgampError
from ...estimators.result import PATH_DTYPE, blank_paths

FORMAT_VERSION = 2
BLOCK_BYTES = 2**24  # read at a time, which bounds the memory that saving takes
STORED_PATH = np.dtype([("start", np.int64), *PATH_DTYPE.descr])
# Each with its type and the value that stands for "unknown".
CONSTANTS: dict[str, Any] = {
    "format_version": np.int64(FORMAT_VERSION),
    "complete": np.bool_(True),
    "sample_rate": np.float64(math.nan),
    "carrier_frequency": np.float64(math.nan),
    "sps": np.float64(math.nan),
    "dac_gain": np.float64(math.nan),
    "transmitter_gain": np.float64(math.nan),
    "rx_array": np.str_(""),
    "tx_array": np.str_(""),
    "link": np.str_(""),
    "settings": np.str_(""),
    "warnings": np.str_(""),
}
# The columns that every file has: type, and shape of a row where there is no frame to show it.
STANDARD_COLUMNS: dict[str, tuple[Any, tuple[int, ...]]] = {
    "start": (np.int64, ()),
    "time": (np.float64, ()),
    "cfo": (np.float64, ()),
    "rx_time": (np.float64, (2,)),
    "snr": (np.float64, ()),
    "noise_var": (np.float64, ()),
    "nmse": (np.float64, ()),
    "iterations": (np.int64, ()),
    "converged": (np.bool_, ()),
    "scale_known": (np.bool_, ()),
    "method": ("U8", ()),
    "path_count": (np.int64, ()),
    "H": (np.complex64, (0, 0)),
}
_TYPES = {name: kind for name, (kind, _) in STANDARD_COLUMNS.items()}
_TYPES |= {"taps": np.complex64, "frame": np.int64}
CHANNEL_COLUMNS = ("H", "taps")


def column_type(name: str, value: Any) -> np.dtype:
    """A column without a type of its own holds doubles, complex if `value` is."""
    return np.dtype(_TYPES.get(name, np.complex128 if np.iscomplexobj(value) else np.float64))


def missing_value(dtype: np.dtype) -> float:
    return -1 if dtype.kind == "i" else math.nan


@dataclass(frozen=True, eq=False)
class Column:
    """`length` rows like `row`, in an array or at the start of a file of bare values."""

    row: np.ndarray
    length: int
    source: np.ndarray | Path

    @classmethod
    def of(cls, array: np.ndarray) -> "Column":
        return cls(np.zeros(array.shape[1:], array.dtype), len(array), array)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.length, *self.row.shape)

    def read(self, first: int = 0, count: int | None = None) -> np.ndarray:
        count = self.length - first if count is None else min(count, self.length - first)
        if isinstance(self.source, np.ndarray):
            return np.ascontiguousarray(self.source[first : first + count])
        size, offset = count * self.row.size, first * self.row.nbytes
        values = np.fromfile(self.source, self.row.dtype, size, offset=offset)
        return values.reshape(count, *self.row.shape)

    def blocks(self, block_bytes: int = BLOCK_BYTES) -> Iterator[np.ndarray]:
        step = max(block_bytes // max(self.row.nbytes, 1), 1)
        for first in range(0, self.length, step):
            yield self.read(first, step)

    def rows(self) -> Iterator[Any]:
        for block in self.blocks(2**18):
            yield from block


@dataclass(eq=False)
class Table:
    constants: dict[str, Any]
    columns: dict[str, Column]  # a row per frame
    paths: Column  # the frames' paths in turn
    rejected: np.ndarray

    @classmethod
    def of(cls, results: Mapping[str, Any]) -> "Table":
        """The table of a dictionary as `load_results` gives it, from any version."""
        content = normalised(results)
        content["format_version"] = np.int64(FORMAT_VERSION)
        constants = {name: content.pop(name) for name in CONSTANTS}
        paths, rejected = Column.of(content.pop("paths")), content.pop("rejected")
        return cls(constants, {k: Column.of(v) for k, v in content.items()}, paths, rejected)

    @property
    def frames(self) -> int:
        return self.columns["start"].length

    def load(self) -> dict[str, Any]:
        columns = {name: column.read() for name, column in self.columns.items()}
        tables = {"paths": self.paths.read(), "rejected": self.rejected}
        return normalised({**self.constants, **columns, **tables})


def rejection_array(rejections: list[tuple[int, str]]) -> np.ndarray:
    width = max((len(reason) for _, reason in rejections), default=1)
    return np.array(rejections, [("start", np.int64), ("reason", f"U{max(width, 1)}")])


def normalised(results: Mapping[str, Any], keep_others: bool = False) -> dict[str, Any]:
    """`results` with today's names and types, checked to agree on the number of frames.

    keep_others: let through what a user has added, though it is not numbers for each frame.
    """
    if lacking := {*STANDARD_COLUMNS, "paths", "rejected"} - {"snr", "time", *results}:
        raise MmgampError(f"the results lack {', '.join(sorted(lacking))}")
    content = {
        name: type(unknown)(np.asarray(results.get(name, unknown)).item())
        for name, unknown in CONSTANTS.items()
    }
    frames = len(results["start"])
    with np.errstate(all="ignore"):
        since_version_2 = {
            "snr": np.full(frames, math.nan),
            "time": np.asarray(results["start"]) / content["sample_rate"],
        }
    for name, value in {**since_version_2, **results}.items():
        if name in (*CONSTANTS, "paths", "rejected"):
            continue
        if _is_column(name, value := np.asarray(value), frames):
            content[name] = value.astype(column_type(name, value), copy=False)
        elif keep_others and name not in _TYPES:
            content[name] = value[()]
        else:
            raise MmgampError(
                f"{name!r} is {value.dtype} of shape {value.shape}; a column needs a plain name, "
                f"and numbers for each of the {frames} frames"
            )
    content["paths"] = stored_paths(results["paths"])
    content["rejected"] = rejection_array(
        np.asarray(results["rejected"])[["start", "reason"]].tolist()
    )
    counts = content["path_count"]
    if counts.sum() != (paths := len(content["paths"])) or (counts < 0).any():
        raise MmgampError(f"path_count adds up to {counts.sum()}, but there are {paths} paths")
    return content


def _is_column(name: str, value: np.ndarray, frames: int) -> bool:
    plain = name.isascii() and name.isidentifier() and value.shape[:1] == (frames,)
    if name in CHANNEL_COLUMNS:
        return plain and value.ndim in (3, 4) and value.dtype.kind in "biufc"
    if name in STANDARD_COLUMNS and value.shape[1:] != STANDARD_COLUMNS[name][1]:
        return False
    if column_type(name, value).kind == "i" and value.dtype.kind == "f":
        return plain and bool((abs(value) < 2**63).all() and (value == np.rint(value)).all())
    kinds = "U" if name == "method" else "biuf" if name in _TYPES else "biufc"
    return plain and value.dtype.kind in kinds


def stored_paths(fields: Any) -> np.ndarray:
    """Rows of STORED_PATH from a table or a dictionary of columns that may lack newer fields."""
    given = fields.dtype.names if isinstance(fields, np.ndarray) else tuple(fields)
    paths = np.zeros(len(fields["start"]), STORED_PATH)
    paths[list(PATH_DTYPE.names or ())] = blank_paths(len(paths))
    for name in set(given or ()) & set(STORED_PATH.names or ()):
        paths[name] = fields[name]
    if "departure_azimuth" not in (given or ()):
        for angle in ("azimuth", "elevation"):  # version 1 has only the mirrored direction
            paths[f"departure_{angle}"] = -paths[f"tx_{angle}"]
            paths[f"departure_{angle}_std"] = paths[f"tx_{angle}_std"]
    return paths
