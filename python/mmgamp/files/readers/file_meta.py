"""GNU Radio's File Meta Sink, with headers inline or in a .hdr file. Needs no GNU Radio.

A header is a serialised PMT dictionary of fixed size whose values are big-endian and follow
their keys, so each is found by its key. Extra tags come after it and are skipped.
"""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...errors import MmgampError
from ..inputs import check_input
from .base import Recording, Request, TimeMark, first_bytes
from .extent import Extent
from .packed import SAMPLE_TYPES, SampleType, packed_recording

_HEADER_BYTES = 149
_STARTS = (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00")  # a dictionary since 3.9, and before
_PARTS = ("i1", "<i2", "<i4", "<i4", "<i8", "<f4", "<f8")  # in the order of gr_file_types
_FIELDS = {"strt": "xQ", "bytes": "xQ", "size": "xi", "type": "xi", "cplx": "B", "rx_rate": "xd"}


class _Header(NamedTuple):
    own_bytes: int
    data_bytes: int
    item_bytes: int
    part: int
    is_real: int  # PMT writes true as 0
    sample_rate: float
    seconds: int
    fraction: float


def claim(path: Path) -> Path | None:
    if _is_header(first_bytes(path, _HEADER_BYTES)):
        return path.with_suffix("") if path.suffix == ".hdr" else path
    detached = Path(f"{path}.hdr")
    return path if detached.is_file() and _is_header(first_bytes(detached, _HEADER_BYTES)) else None


def read(path: Path, request: Request) -> Recording:
    inline = _is_header(first_bytes(check_input(path), _HEADER_BYTES))
    header_path = path if inline else Path(f"{path}.hdr")
    segments = [(head, data) for head, data in _segments(path, header_path) if data.size]
    if not segments:
        raise MmgampError(f"{path} has a header but no samples; did the flowgraph run?")
    first = segments[0][0]
    sample_type = _sample_type(path, first, request)
    channels = max(first.item_bytes // sample_type.size, 1)
    recording = packed_recording(
        "File Meta Sink", path, [data for _, data in segments], sample_type, channels
    )
    times = _time_jumps(segments, channels * sample_type.size)
    return replace(
        recording,
        files=tuple({path, header_path}),
        sample_rate=first.sample_rate if first.sample_rate > 0 else None,
        gaps=tuple(mark.sample for mark in times[1:]),
        times=tuple(times),
    )


def _is_header(data: bytes) -> bool:
    return len(data) == _HEADER_BYTES and data.startswith(_STARTS) and b"rx_rate" in data


def _parse(data: bytes) -> _Header:
    values: list = []
    for key, layout in (*_FIELDS.items(), ("rx_time", "6xQxd")):
        symbol = struct.pack(">BH", 2, len(key)) + key.encode()
        values += struct.unpack_from(f">{layout}", data, data.index(symbol) + len(symbol))
    return _Header(*values)


def _segments(path: Path, header_path: Path) -> Iterator[tuple[_Header, Extent]]:
    samples, inline = Extent.whole(path), header_path == path
    at_header = at_data = 0
    with open(header_path, "rb") as file:
        data = file.read(_HEADER_BYTES)
        while len(data) == _HEADER_BYTES:
            if not _is_header(data) or (header := _parse(data)).own_bytes < _HEADER_BYTES:
                raise MmgampError(
                    f"{header_path} has a damaged header at byte {at_header:,}; copy it again, or "
                    "cut the file there"
                )
            at_data += header.own_bytes * inline
            at_header = at_data + header.data_bytes if inline else at_header + header.own_bytes
            file.seek(at_header)
            data = file.read(_HEADER_BYTES)
            if not header.data_bytes and not _is_header(data):
                yield header, samples.part(at_data)  # killed before it could write the size
                return
            yield header, samples.part(at_data, header.data_bytes)
            at_data += header.data_bytes


def _sample_type(path: Path, header: _Header, request: Request) -> SampleType:
    sample_type = SampleType.of(_PARTS[header.part])
    if header.is_real and request.format != sample_type.name:
        pairs = f"; if they are I and Q in turn, give --format {sample_type.name}"
        raise MmgampError(
            f"{path} holds real samples, and a recording must be complex"
            + (pairs if sample_type.name in SAMPLE_TYPES else "")
        )
    return sample_type


def _time_jumps(segments: list[tuple[_Header, Extent]], stride: int) -> list[TimeMark]:
    """The first sample's time, then each time that does not follow from the one before."""
    jumps: list[TimeMark] = []
    previous, sample = None, 0
    for header, data in segments:
        mark = TimeMark(sample, header.seconds, header.fraction)
        # A header that some other tag caused repeats the last time instead of advancing it.
        if previous is None or (
            mark[1:] != previous[1:]
            and all(
                abs(mark.samples_lost_since(earlier, header.sample_rate)) > 0.5
                for earlier in (previous, jumps[-1])
            )
        ):
            jumps.append(mark)
        previous, sample = mark, sample + data.size // stride
    return jumps
