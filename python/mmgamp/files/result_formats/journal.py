"""Results while they are being made: a folder with an append-only file for each column.

about.json gives the constants and each column's type and shape. A frame counts once every column
holds it, so the folder can be read at any moment, and whatever ended its writer.
"""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...errors import MmgampError
from ..locks import try_lock
from ..text import check_version
from .table import (
    CONSTANTS,
    FORMAT_VERSION,
    STANDARD_COLUMNS,
    STORED_PATH,
    Column,
    Table,
    column_type,
    missing_value,
    rejection_array,
)

ENDING = ".journal"
_ABOUT, _NEXT_ABOUT, _LOCK, _REJECTED = "about.json", "about.next", "lock", "rejected.jsonl"


def folder_of(results: Path) -> Path:
    return results.with_name(results.name + ENDING)


def exists(folder: Path) -> bool:
    return (folder / _ABOUT).is_file()


def read(folder: Path) -> Table:
    """The whole frames in a journal. Their values stay on disk."""
    about = json.loads((folder / _ABOUT).read_bytes())
    check_version(about["constants"]["format_version"], FORMAT_VERSION, folder)
    rows = {name: np.zeros(shape, kind) for name, (kind, shape) in about["columns"].items()}
    if not all(map(str.isidentifier, rows)):
        raise ValueError("a column's name is not a word")
    files = {name: folder / f"{name}.bin" for name in (*rows, "paths")}
    frames = min((files[n].stat().st_size // row.nbytes for n, row in rows.items()), default=0)
    path_row = np.zeros((), [tuple(field) for field in about["paths"]])
    path_count = 0
    if frames:
        counts = Column(rows["path_count"], frames, files["path_count"])
        frames, path_count = _within(counts, files["paths"].stat().st_size // path_row.nbytes)
    columns = {name: Column(row, frames, files[name]) for name, row in rows.items()} or {
        name: Column.of(np.zeros((0, *shape), kind))
        for name, (kind, shape) in STANDARD_COLUMNS.items()
    }
    lines = (folder / _REJECTED).read_bytes().split(b"\n")[:-1]  # the last may be torn
    return Table(
        {name: type(value)(about["constants"][name]) for name, value in CONSTANTS.items()},
        columns,
        Column(path_row, path_count, files["paths"]),
        rejection_array([tuple(json.loads(line)) for line in lines]),
    )


def _within(counts: Column, stored: int) -> tuple[int, int]:
    """The frames whose paths are all stored, and those paths; a power cut can tear any file."""
    frames = paths = 0
    for block in counts.blocks():
        totals = paths + np.cumsum(block)
        whole = int(np.searchsorted(totals, stored, "right"))
        frames, paths = frames + whole, int(totals[whole - 1]) if whole else paths
        if whole < len(block):
            break
    return frames, paths


class Journal:
    """Holds a journal's lock, and appends to it after `start` or `take_up`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.frames = folder, 0
        self.rows: dict[str, np.ndarray] = {}  # each column's type and shape
        self._constants: dict[str, Any] = {}
        self._files: dict[str, IO[bytes]] = {}
        if folder.exists() and not (folder / _LOCK).is_file() and _holds_anything(folder):
            raise MmgampError(f"{folder} is in the way; move it, or choose another output")
        folder.mkdir(exist_ok=True)
        self._lock = open(folder / _LOCK, "ab")  # noqa: SIM115
        if not try_lock(self._lock):
            self._lock.close()
            raise MmgampError(
                f"another run is writing {folder.with_suffix('')}; wait, or choose another name"
            )

    def start(self, constants: Mapping[str, Any]) -> None:
        self._clear()
        self._constants = _plain(CONSTANTS) | _plain(constants) | {"complete": False}
        self._open("paths.bin", 0)
        self._open(_REJECTED, 0)
        self._describe()

    def take_up(self, table: Table) -> None:
        """Go on from the last frame of `table`: this journal's own, or a file's."""
        if not _on_disk(table):
            self.start(table.constants)
        self._constants = _plain(table.constants) | {"complete": False}
        self.frames = table.frames
        self.rows = {name: column.row for name, column in table.columns.items() if self.frames}
        for name in (*self.rows, "paths"):
            column = table.columns.get(name, table.paths)
            self._open(f"{name}.bin", column.length * column.row.nbytes * _on_disk(table))
            for block in () if _on_disk(table) else column.blocks():
                self._write(f"{name}.bin", block.tobytes())
        # Rejections after the last frame will be found again.
        last = table.columns["start"].read(self.frames - 1)[0] if self.frames else -np.inf
        earlier = _lines(table.rejected[table.rejected["start"] < last].tolist())
        self._open(_REJECTED, 0)
        self._write(_REJECTED, earlier)
        self._describe()

    def update(self, constants: Mapping[str, Any]) -> None:
        known = {name: value for name, value in constants.items() if value is not None}
        if any(self._constants[name] != value for name, value in known.items()):
            self._constants |= _plain(known)
            self._describe()

    def append(
        self,
        frames: Sequence[Mapping[str, Any]],
        paths: np.ndarray,
        rejections: Sequence[tuple[int, str]],
    ) -> None:
        """Hand frames to the operating system. A column that a frame lacks is NaN or -1 there."""
        self._write(_REJECTED, _lines(rejections))
        self._write("paths.bin", paths.tobytes())
        for frame in frames:
            if new := [name for name in frame if name not in self.rows]:
                self._add_columns({name: frame[name] for name in new})
        for name, row in self.rows.items() if frames else ():
            try:
                values = np.array([frame[name] for frame in frames], row.dtype)
            except KeyError:
                blank = np.full_like(row, missing_value(row.dtype))
                values = np.array([frame.get(name, blank) for frame in frames], row.dtype)
            self._write(f"{name}.bin", values.tobytes())
        self.frames += len(frames)

    def release(self) -> None:
        """Stop writing, and leave the journal on disk."""
        for file in (*self._files.values(), self._lock):
            file.close()

    def remove(self) -> None:
        self._clear()
        self.release()
        (self.folder / _LOCK).unlink(missing_ok=True)
        if not _holds_anything(self.folder):
            self.folder.rmdir()

    def _add_columns(self, examples: Mapping[str, Any]) -> None:
        for name, value in examples.items():
            row = self.rows[name] = np.zeros(np.shape(value), column_type(name, value))
            self._open(f"{name}.bin", 0)
            if self.frames:
                blank = np.full_like(row, missing_value(row.dtype))
                for block in Column.of(np.broadcast_to(blank, (self.frames, *row.shape))).blocks():
                    self._write(f"{name}.bin", block.tobytes())
        self._describe()

    def _describe(self) -> None:
        columns = {name: [row.dtype.str, row.shape] for name, row in self.rows.items()}
        about = {"constants": self._constants, "columns": columns, "paths": STORED_PATH.descr}
        (self.folder / _NEXT_ABOUT).write_text(json.dumps(about))
        os.replace(self.folder / _NEXT_ABOUT, self.folder / _ABOUT)

    def _open(self, name: str, size: int) -> None:
        if name not in self._files:
            self._files[name] = open(self.folder / name, "ab", buffering=0)  # noqa: SIM115
        self._files[name].truncate(size)

    def _write(self, name: str, data: bytes) -> None:
        while data:
            data = data[self._files[name].write(data) :]

    def _clear(self) -> None:
        while self._files:
            self._files.popitem()[1].close()
        for pattern in (_ABOUT, _NEXT_ABOUT, _REJECTED, "*.bin"):
            for path in list(self.folder.glob(pattern)):
                path.unlink()


def _plain(constants: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.asarray(v).item() for name, v in constants.items() if v is not None}


def _on_disk(table: Table) -> bool:
    return isinstance(table.paths.source, Path)


def _lines(rejections: Sequence[tuple[int, str]]) -> bytes:
    return "".join(json.dumps(rejection) + "\n" for rejection in rejections).encode()


def _holds_anything(folder: Path) -> bool:
    return not folder.is_dir() or any(folder.iterdir())
