"""Checks the tags of a level 5 MAT-file, since SciPy crashes on a type code that it does not know.

An element is a tag (type, bytes) and its data, padded to 8 bytes; up to 4 bytes of data may share
the tag's 8. An array is an element of elements: flags, shape, name, and then its content.
"""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_HEADER_BYTES = 128
_INT32, _MATRIX, _COMPRESSED = 5, 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # numbers and text
_CHAR_CLASS, _SPARSE_CLASS, _LAST_NUMERIC_CLASS, _COMPLEX_FLAG = 4, 5, 15, 0x800


def check_elements(path: Path) -> None:
    """Raise ValueError at a damaged tag. Compressed variables are not looked into."""
    with open(path, "rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        if order is None:
            raise ValueError("it has no MATLAB header")
        for kind, start, size in _elements(file, order, _HEADER_BYTES, path.stat().st_size):
            if kind == _MATRIX:
                _check_array(file, order, start, size)


def _elements(file: IO[bytes], order: str, start: int, end: int) -> Iterator[tuple[int, int, int]]:
    """The type, first byte of data and size of each."""
    while start < end:
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        if kind >> 16:
            kind, size, data, after = kind & 0xFFFF, kind >> 16, start + 4, start + 8
        else:
            data, after = start + 8, start + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if data + size > min(end, after):
            raise ValueError(f"the element at byte {start} runs past its end")
        yield kind, data, size
        start = after


def _check_array(file: IO[bytes], order: str, start: int, size: int) -> None:
    if not (parts := list(_elements(file, order, start, start + size))):
        return
    file.seek(start + 8)
    (flags,) = struct.unpack(f"{order}I", file.read(4))
    sound, kinds = parts[0][1:] == (start + 8, 8), {kind for kind, _, _ in parts}
    if _CHAR_CLASS <= (array_class := flags & 0xFF) <= _LAST_NUMERIC_CLASS:
        expected = 4 + 2 * (array_class == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
        sound &= len(parts) == expected and kinds <= _PLAIN_TYPES
    if array_class != _SPARSE_CLASS and parts[1:] and parts[1][0] == _INT32:
        file.seek(parts[1][1])  # SciPy makes room for the whole shape before it reads
        shape = struct.unpack(f"{order}{parts[1][2] // 4}I", file.read(parts[1][2]))
        sound &= math.prod(shape) <= size
    if not (sound and kinds <= {_MATRIX, *_PLAIN_TYPES}):
        raise ValueError(f"the array at byte {start} has a damaged tag")
    for kind, first, length in parts:
        if kind == _MATRIX:
            _check_array(file, order, first, length)
