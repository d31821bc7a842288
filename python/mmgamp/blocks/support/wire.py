"""Plain Python values to PMTs and back, through GNU Radio's serialised form.

Every call into ``pmt`` costs microseconds and every vector goes through a Python list, which
at small sizes outweighs the estimate itself. Packing the bytes that ZeroMQ and the file blocks
exchange, and crossing into ``pmt`` once, is several times faster.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pmt

Pmt = Any

# A serialised value is one of these type bytes, and then its content in big-endian order.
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
_DIRECT = {float: pmt.from_double, np.float64: pmt.from_double}  # quicker than packing them
_interned = lru_cache(maxsize=1024)(pmt.intern)
_ENTRY, _END = bytes((_DICT, _PAIR)), bytes((_NIL,))


class Unsigned(int):
    """An integer that becomes a PMT uint64, as the whole seconds of ``rx_time`` must."""


def to_pmt(value: Any) -> Pmt:
    """Convert dicts, tuples, strings, numbers and arrays; arrays are flattened row by row.

    Complex arrays become c32vectors, real ones f64vectors, and a structured array becomes a
    dict of its columns.
    """
    return pmt.deserialize_str(_pack(value))


def prepend(entries: dict[str, Any], known: Pmt) -> Pmt:
    """The PMT dict ``known``, not copied, behind entries with other keys; None is left out."""
    for key, value in entries.items():
        if value is not None:
            known = pmt.acons(_interned(key), _DIRECT.get(type(value), to_pmt)(value), known)
    return known


def from_pmt(value: Pmt) -> Any:
    """Convert a PMT to plain Python; a pair becomes a tuple and a uniform vector an array."""
    return _unpack(pmt.serialize_str(value), 0)[0]


@lru_cache(maxsize=1024)
def _symbol(text: str) -> bytes:
    raw = text.encode()[:0xFFFF]  # its length has two bytes
    return struct.pack(">BH", _SYMBOL, len(raw)) + raw


@lru_cache(maxsize=1024)
def _entry(key: str) -> bytes:
    return _ENTRY + _symbol(key)


def _pack(value: Any) -> bytes:
    return _packers[type(value)](value)


def _pack_dict(entries: dict[str, Any]) -> bytes:
    packed = [_entry(k) + _packers[type(v)](v) for k, v in entries.items() if v is not None]
    return b"".join(packed) + _END


def _pack_tuple(items: tuple[Any, ...]) -> bytes:
    return struct.pack(">BI", _TUPLE, len(items)) + b"".join(map(_pack, items))


def _pack_array(array: np.ndarray) -> bytes:
    if not array.ndim:
        return _pack(array[()])
    if array.dtype.names:
        return _pack_table(array.ravel())
    element = _ELEMENT_OF_KIND[array.dtype.kind]
    return _vector_header(element, array.size, 1, 0) + array.astype(_ELEMENTS[element]).tobytes()


def _pack_table(table: np.ndarray) -> bytes:
    """All columns in one gather: a NumPy call for each would cost more than the rest of a PDU."""
    headers, converted, order = _table_layout(table.dtype, len(table))
    parts = [headers, table.tobytes(), *[table[n].astype(to).tobytes() for n, to in converted]]
    return np.frombuffer(b"".join(parts), np.uint8).take(order).tobytes()


@lru_cache(maxsize=128)
def _table_layout(dtype: np.dtype, rows: int) -> tuple[bytes, list[tuple[str, Any]], np.ndarray]:
    """Where each byte of a serialised table lies in: the headers, the table, converted columns."""
    columns = [
        (name, field[0], field[1], _ELEMENT_OF_KIND[field[0].kind])
        for name, field in (dtype.fields or {}).items()
    ]
    headers = [_entry(name) + _vector_header(element, rows, 1, 0) for name, *_, element in columns]
    table_at = sum(map(len, headers)) + len(_END)
    header_at, converted_at = 0, table_at + rows * dtype.itemsize
    converted, order = [], []
    for header, (name, stored, offset, element) in zip(headers, columns, strict=True):
        wanted = _ELEMENTS[element]
        order.append(header_at + np.arange(len(header)))
        header_at += len(header)
        if stored.kind != "c" and stored == wanted.newbyteorder("<"):
            starts = table_at + offset + dtype.itemsize * np.arange(rows)
            order.append(np.add.outer(starts, np.arange(wanted.itemsize)[::-1]).ravel())
        else:
            converted.append((name, wanted))
            order.append(converted_at + np.arange(rows * wanted.itemsize))
            converted_at += rows * wanted.itemsize
    return b"".join(headers) + _END, converted, np.concatenate([*order, [header_at]])


class _Packers(dict[type, Callable[[Any], bytes]]):
    """The packer of each exact type, found once: that of its first base in ``_BY_BASE``."""

    def __missing__(self, kind: type) -> Callable[[Any], bytes]:
        return self.setdefault(kind, next(f for base, f in _BY_BASE if issubclass(kind, base)))


_vector_header = partial(struct.Struct(">BBIBB").pack, _UNIFORM)  # element, count, padding: 1, 0
_BY_BASE: tuple[tuple[Any, Callable[[Any], bytes]], ...] = (
    ((float, np.floating), partial(struct.Struct(">Bd").pack, _DOUBLE)),
    (str, _symbol),
    ((bool, np.bool_), {True: bytes((_TRUE,)), False: bytes((_FALSE,))}.__getitem__),
    (Unsigned, partial(struct.Struct(">BQ").pack, _UINT64)),
    ((int, np.integer), partial(struct.Struct(">Bq").pack, _INT64)),
    ((complex, np.complexfloating), lambda z: struct.pack(">Bdd", _COMPLEX, z.real, z.imag)),
    (np.ndarray, _pack_array),
    (dict, _pack_dict),
    (tuple, _pack_tuple),
    (pmt.pmt_base, pmt.serialize_str),
    (object, lambda value: pmt.serialize_str(pmt.to_pmt(value))),
)
_packers = _Packers()


def _unpack(data: bytes, at: int) -> tuple[Any, int]:
    """The value serialised from byte ``at``, and where the next one starts."""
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
