"""Plain Python values to PMTs and back, through GNU Radio's serialised form.

Every call into ``pmt`` costs microseconds and every vector goes through a Python list, which
at small sizes outweighs the estimate itself. Packing the bytes that ZeroMQ and the file blocks
exchange, and crossing into ``pmt`` once, is several times faster.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import Any

import numpy as np
import pmt

Pmt = Any

_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NIL, _PAIR = range(8)
_VECTOR, _DICT, _UNIFORM, _UINT64, _TUPLE, _INT64 = range(8, 14)
_ELEMENTS = tuple(
    np.dtype(">" + code)
    for code in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")
)
_ELEMENT_OF_KIND = {"b": 0, "u": 7, "i": 7, "f": 9, "c": 10}
_NUMBERS = {
    _INT32: struct.Struct(">i"),
    _DOUBLE: struct.Struct(">d"),
    _UINT64: struct.Struct(">Q"),
    _INT64: struct.Struct(">q"),
}
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_ENTRY = bytes((_DICT, _PAIR))


class Unsigned(int):
    """An integer that becomes a PMT uint64, as the whole seconds of ``rx_time`` must."""


def to_pmt(value: Any) -> Pmt:
    """Convert dicts, tuples, strings, numbers and arrays; arrays are flattened row by row.

    Complex arrays become c32vectors, real ones f64vectors, and a structured array becomes a
    dict of its columns.
    """
    return pmt.deserialize_str(_pack(value))


def from_pmt(value: Pmt) -> Any:
    """Convert a PMT to plain Python; a pair becomes a tuple and a uniform vector an array."""
    return _unpack(pmt.serialize_str(value), 0)[0]


@lru_cache(maxsize=1024)
def _symbol(text: str) -> bytes:
    raw = text.encode()[:65535]
    return struct.pack(">BH", _SYMBOL, len(raw)) + raw


def _pack(value: Any) -> bytes:
    if isinstance(value, (float, np.floating)):
        return struct.pack(">Bd", _DOUBLE, value)
    if isinstance(value, str):
        return _symbol(value)
    if isinstance(value, (bool, np.bool_)):
        return bytes((_TRUE if value else _FALSE,))
    if isinstance(value, (int, np.integer)):
        kind = _UINT64 if isinstance(value, Unsigned) else _INT64
        return bytes((kind,)) + _NUMBERS[kind].pack(value)
    if isinstance(value, np.ndarray):
        return _pack_array(value) if value.ndim else _pack(value[()])
    if isinstance(value, dict):
        entries = [_ENTRY + _symbol(k) + _pack(v) for k, v in value.items() if v is not None]
        return b"".join(entries) + bytes((_NIL,))
    if isinstance(value, tuple):
        return struct.pack(">BI", _TUPLE, len(value)) + b"".join(map(_pack, value))
    if isinstance(value, (complex, np.complexfloating)):
        return struct.pack(">Bdd", _COMPLEX, value.real, value.imag)
    return pmt.serialize_str(value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value))


def _pack_array(array: np.ndarray) -> bytes:
    if array.dtype.names:
        columns = [_ENTRY + _symbol(name) + _pack_array(array[name]) for name in array.dtype.names]
        return b"".join(columns) + bytes((_NIL,))
    element = _ELEMENT_OF_KIND[array.dtype.kind]
    header = struct.pack(">BBIBB", _UNIFORM, element, array.size, 1, 0)
    return header + array.astype(_ELEMENTS[element]).tobytes()


def _unpack(data: bytes, at: int) -> tuple[Any, int]:
    kind = data[at]
    at += 1
    number = _NUMBERS.get(kind)
    if number is not None:
        return number.unpack_from(data, at)[0], at + number.size
    if kind == _SYMBOL:
        end = at + 2 + (data[at] << 8 | data[at + 1])
        return data[at + 2 : end].decode(errors="replace"), end
    if kind in _CONSTANTS:
        return _CONSTANTS[kind], at
    if kind == _UNIFORM:
        element, count, padding = struct.unpack_from(">BIB", data, at)
        at += 6 + padding
        array = np.frombuffer(data, _ELEMENTS[element], count, at)
        return array.astype(array.dtype.newbyteorder("=")), at + array.nbytes
    if kind == _COMPLEX:
        return complex(*struct.unpack_from(">dd", data, at)), at + 16
    if kind == _DICT:
        return _unpack_dict(data, at - 1)
    if kind == _PAIR:
        return _unpack_items(data, at, 2)
    return _unpack_items(data, at + 4, struct.unpack_from(">I", data, at)[0])


def _unpack_dict(data: bytes, at: int) -> tuple[dict[Any, Any], int]:
    entries: dict[Any, Any] = {}
    while data[at] != _NIL:
        key, at = _unpack(data, at + len(_ENTRY))
        value, at = _unpack(data, at)
        entries.setdefault(key, value)
    return entries, at + 1


def _unpack_items(data: bytes, at: int, count: int) -> tuple[tuple[Any, ...], int]:
    items = []
    for _ in range(count):
        item, at = _unpack(data, at)
        items.append(item)
    return tuple(items), at
