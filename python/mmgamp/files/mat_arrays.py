"""The arrays in a MATLAB file before v7.3. SciPy reads each variable whole."""

import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import loadmat, whosmat

from .inputs import parsing
from .stored_array import MATLAB_NUMBERS, StoredArray, check_extent, check_loadable

_FILE_HEADER_BYTES = 128
_VARIABLE_HEAD_BYTES = 4096  # holds a variable's class, shape and name
_COMPRESSED = 15  # the element type miCOMPRESSED
_OBJECT = 17  # the array class of a string, datetime or table


def list_mat(path: Path) -> dict[str, StoredArray]:
    """Arrays as MATLAB names them: s.field, s(2).field, c{3}. Structs and cells are loaded now."""
    arrays, loaded = {}, 0
    for name, shape, kind, size in _variables(path):
        if kind in MATLAB_NUMBERS and name and not name.startswith("__"):
            arrays[name] = StoredArray(shape, partial(_load, path.absolute(), name))
        elif kind in ("struct", "cell"):
            check_loadable(path, loaded := loaded + size)
            for member, values in _members(path, name, _load(path, name, ...), 0):
                check_extent(path, len(arrays))
                arrays[member] = StoredArray.of(values)
    return arrays


def _load(path: Path, name: str, index: object) -> np.ndarray:
    with parsing(path, "a .mat file"):
        return loadmat(str(path), appendmat=False, variable_names=[name])[name][index]


def _variables(path: Path) -> Iterator[tuple[str, tuple[int, ...], str, int]]:
    """Name, shape, class and unpacked bytes.

    whosmat gives no size, and fails on a whole file for one object in it, so it is shown the head
    of one variable at a time.
    """
    with open(path, "rb") as file:
        header = file.read(_FILE_HEADER_BYTES)
        if header[-2:] not in (b"IM", b"MI"):  # version 4, which has only matrices
            for name, shape, kind in whosmat(str(path), appendmat=False):
                yield name, shape, kind, 0
            return
        order = "<" if header.endswith(b"IM") else ">"
        while head := file.read(_VARIABLE_HEAD_BYTES):
            element, stored = struct.unpack_from(f"{order}II", head)
            file.seek(8 + stored - len(head), io.SEEK_CUR)
            if element == _COMPRESSED:
                head = zlib.decompressobj().decompress(head[8:], _VARIABLE_HEAD_BYTES)
            size, flags = struct.unpack_from(f"{order}4xI8xI", head)
            if flags & 0xFF != _OBJECT:
                yield (*whosmat(io.BytesIO(header + head[: 8 + size]))[0], size)


def _members(path: Path, name: str, value: object, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    check_extent(path, 0, depth)
    if type(value) is not np.ndarray:  # objects, functions and sparse matrices
        return
    if value.dtype.kind in "biufc":
        if value.size:
            yield name, value
    elif value.dtype.hasobject:
        for n, item in enumerate(value.ravel("F"), 1):
            if not value.dtype.names:
                yield from _members(path, f"{name}{{{n}}}", item, depth + 1)
            for field in value.dtype.names or ():
                member = f"{name}({n}).{field}" if value.size > 1 else f"{name}.{field}"
                yield from _members(path, member, item[field], depth + 1)
