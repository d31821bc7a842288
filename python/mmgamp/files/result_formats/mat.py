"""Results as a level 5 MAT-file, which MATLAB, Octave and SciPy all read.

SciPy can only save arrays that are in memory, so the large ones are written here.
"""

import contextlib
import math
import struct
from collections.abc import Callable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..mat_elements import check_elements
from .table import CONSTANTS, STORED_PATH, Column, Table, rejection_array

MAX_VARIABLE_BYTES = 2**31 - 2**10  # MATLAB's limit for this format, less room for a heading

_INT8, _INT32, _UINT32, _MATRIX = 1, 5, 6, 14
_STRUCT_CLASS, _LOGICAL_FLAG, _COMPLEX_FLAG = 2, 0x200, 0x800
# NumPy type of the stored numbers: (MATLAB's array class, the file's data type)
_CODES = {
    "<f8": (6, 9),
    "<f4": (7, 7),
    "<i8": (14, 12),
    "|b1": (9 | _LOGICAL_FLAG, 2),
    "<u2": (4, 4),
}
_FIELD_NAME_BYTES = 32
_EMPTY = np.zeros(0)


def write(path: Path, table: Table) -> None:
    from scipy.io import savemat

    rejected = {
        "start": table.rejected["start"].reshape(-1, 1),
        "reason": table.rejected["reason"].astype(object).reshape(-1, 1),
    }
    with open(path, "wb") as file:
        savemat(file, {**table.constants, "rejected": rejected})
        for name, column in table.columns.items():
            _write_array(file, name, column, _as_characters if name == "method" else np.asarray)
        with _matrix(file, "paths", (1, 1), _STRUCT_CLASS):
            fields = STORED_PATH.names or ()
            file.write(struct.pack("<HHi", _INT32, 4, _FIELD_NAME_BYTES))
            _write_element(file, _INT8, np.array(fields, f"S{_FIELD_NAME_BYTES}").tobytes())
            for field in fields:
                _write_array(file, "", table.paths, itemgetter(field))


def names(path: Path) -> list[str]:
    from scipy.io import whosmat

    check_elements(path)
    return [name for name, _, _ in whosmat(str(path))]


def constant(path: Path, name: str) -> Any:
    from scipy.io import loadmat

    return loadmat(str(path), variable_names=[name])[name].item()


def load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    stored = {name: value for name, value in loadmat(str(path)).items() if name[0] != "_"}
    paths, rejected = stored.pop("paths")[0, 0], stored.pop("rejected")[0, 0]
    content = {name: value.item() for name in CONSTANTS if (value := stored.pop(name, _EMPTY)).size}
    content["method"] = np.char.strip(stored.pop("method"))
    for name, value in stored.items():  # MATLAB has no array of one axis
        content[name] = value[:, 0] if value.shape[1:] == (1,) else value
    content["paths"] = {field: paths[field].ravel() for field in paths.dtype.names}
    reasons = ["".join(reason) for reason in rejected["reason"].ravel()]
    content["rejected"] = rejection_array(
        list(zip(rejected["start"].ravel(), reasons, strict=True))
    )
    return content


def _as_characters(words: np.ndarray) -> np.ndarray:
    codes = words.view(np.uint32).reshape(len(words), words.itemsize // 4)
    return np.where(codes, codes, ord(" ")).astype("<u2")


def _write_element(file: IO[bytes], data_type: int, data: bytes) -> None:
    file.write(struct.pack("<II", data_type, len(data)) + data + bytes(-len(data) % 8))


@contextlib.contextmanager
def _matrix(file: IO[bytes], name: str, shape: tuple[int, ...], flags: int) -> Iterator[None]:
    """Write a variable's heading, and its size once the body has written the content."""
    start = file.tell()
    file.write(bytes(8))
    _write_element(file, _UINT32, struct.pack("<II", flags, 0))
    _write_element(file, _INT32, np.array(shape, "<i4").tobytes())
    _write_element(file, _INT8, name.encode())
    yield
    end = file.tell()
    file.seek(start)
    file.write(struct.pack("<II", _MATRIX, end - start - 8))
    file.seek(end)


def _write_array(
    file: IO[bytes], name: str, column: Column, pick: Callable[[np.ndarray], np.ndarray]
) -> None:
    """Write `pick` of each block of rows. The file is column-major, so rows are scattered."""
    sample = pick(column.row[None])
    array_class, data_type = _CODES[sample.real.dtype.str]
    parts = (np.real, np.imag) if np.iscomplexobj(sample) else (np.real,)
    shape = (column.length, *(sample.shape[1:] or (1,)))
    item = sample.real.itemsize
    size = math.prod(shape) * item
    with _matrix(file, name, shape, array_class | _COMPLEX_FLAG * (len(parts) - 1)):
        for part in parts:
            file.write(struct.pack("<II", data_type, size))
            origin, first = file.tell(), 0
            for block in column.blocks():
                for index, run in enumerate(part(pick(block)).T.reshape(-1, len(block))):
                    file.seek(origin + (index * column.length + first) * item)
                    file.write(run.tobytes())
                first += len(block)
            file.seek(origin + size)
            file.write(bytes(-size % 8))
