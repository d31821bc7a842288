"""GNU Radio's File Meta Sink, with headers inline or in a .hdr file. Needs no GNU Radio.

A header is a serialised PMT dictionary of fixed size whose values are big-endian and follow
their keys, so each is found by its key. Extra tags come after it; only rx_freq is read.
"""

import logging
import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from ...errors import MmgampError, option
from ..inputs import any_case, check_input
from .base import MAX_CHANNELS, SAMPLE_RATES, Recording, Request, TimeMark, first_bytes
from .extent import Extent
from .packed import SAMPLE_TYPES, SampleType, chosen_type, labelled_recording

logger = logging.getLogger(__name__)

_HEADER_BYTES = 149
_LARGEST = 2**50  # bytes in a segment, or seconds: a petabyte, or millions of years
_EXTRAS_READ = 4096  # bytes of the extra tags that are searched
_FREQUENCY = b"\x02\x00\x07rx_freq\x04"  # the key, then the mark of a double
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
    frequency: float = 0.0


def claim(path: Path) -> Path | None:
    if _is_header(first_bytes(path, _HEADER_BYTES)):
        return path.with_suffix("") if path.suffix.lower() == ".hdr" else path
    detached = any_case(Path(f"{path}.hdr"))
    return path if detached.is_file() and _is_header(first_bytes(detached, _HEADER_BYTES)) else None


def read(path: Path, request: Request) -> Recording:
    inline = _is_header(first_bytes(check_input(path), _HEADER_BYTES))
    header_path = path if inline else any_case(Path(f"{path}.hdr"))
    segments = [(head, data) for head, data in _segments(path, header_path) if data.size]
    if not segments:
        raise MmgampError(f"{path} has a header but no samples; did the flowgraph run?")
    first = segments[0][0]
    sample_type = _sample_type(path, first, request)
    size = chosen_type(sample_type, request).size
    channels = max(first.item_bytes // size, 1)
    if channels > MAX_CHANNELS:
        raise MmgampError(f"{path} states {channels:,} channels, and the limit is {MAX_CHANNELS}")
    pieces = [data for _, data in segments]
    recording = labelled_recording("File Meta Sink", path, pieces, sample_type, channels, request)
    starts = [0, *accumulate(data.size // (channels * size) for data in pieces)]
    headers = [(start, header) for start, (header, _) in zip(starts, segments, strict=False)]
    times = _time_jumps(headers)
    gaps = {mark.sample for mark in times[1:]}
    changes = [
        (start, now) for (_, last), (start, now) in pairwise(headers)
        if now.sample_rate != last.sample_rate
    ]  # fmt: skip
    if changes and changes[0][0] < recording.length:
        logger.warning(
            "%s changes from %g to %g samples/s at sample %s; times are wrong from there",
            path, first.sample_rate, changes[0][1].sample_rate, f"{changes[0][0]:,}",
        )  # fmt: skip
    return replace(
        recording,
        files=tuple({path, header_path}),
        sample_rate=first.sample_rate or None,
        gaps=tuple(sorted(gaps.union(start for start, _ in changes))),
        times=tuple(times),
        tunings=tuple((start, header.frequency) for start, header in headers if header.frequency),
    )


def _is_header(data: bytes) -> bool:
    return len(data) == _HEADER_BYTES and data.startswith(_STARTS) and b"rx_rate" in data


def _parse(data: bytes) -> _Header | None:
    """None if a field is missing or holds what no recorder writes."""
    values: list = []
    for key, layout in (*_FIELDS.items(), ("rx_time", "6xQxd")):
        value = data.partition(struct.pack(">BH", 2, len(key)) + key.encode())[2]
        if len(value) < struct.calcsize(f">{layout}"):
            return None
        values += struct.unpack_from(f">{layout}", value)
    header = _Header(*values)
    whole_bytes = header.own_bytes + header.data_bytes
    sound = (
        _HEADER_BYTES <= header.own_bytes <= whole_bytes < _LARGEST
        and 0 <= header.part < len(_PARTS)
        and (header.sample_rate == 0 or SAMPLE_RATES[0] <= header.sample_rate <= SAMPLE_RATES[1])
        and header.seconds + abs(header.fraction) < _LARGEST
    )
    return header if sound and _is_header(data) else None


def _frequency(extras: bytes) -> float:
    value = extras.partition(_FREQUENCY)[2][:8]
    (frequency,) = struct.unpack(">d", value.ljust(8, b"\0"))
    return frequency if 0 < frequency < math.inf else 0.0


def _segments(path: Path, header_path: Path) -> Iterator[tuple[_Header, Extent]]:
    samples, inline = Extent.whole(path), header_path == path
    at_header, at_data, end = 0, 0, header_path.stat().st_size
    with open(header_path, "rb") as file:
        data = file.read(_HEADER_BYTES)
        while len(data) == _HEADER_BYTES:
            if (header := _parse(data)) is None:
                raise MmgampError(
                    f"{header_path} has a damaged header at byte {at_header:,}; copy it again, or "
                    "cut the file there"
                )
            extras = file.read(min(header.own_bytes - _HEADER_BYTES, _EXTRAS_READ))
            header = header._replace(frequency=_frequency(extras))
            at_data += header.own_bytes * inline
            at_header = at_data + header.data_bytes if inline else at_header + header.own_bytes
            file.seek(min(at_header, end))
            data = file.read(_HEADER_BYTES)
            if not header.data_bytes and not _is_header(data):
                yield header, samples.part(at_data)  # killed before it could write the size
                return
            yield header, samples.part(at_data, header.data_bytes)
            at_data += header.data_bytes


def _sample_type(path: Path, header: _Header, request: Request) -> SampleType:
    sample_type = SampleType.of(_PARTS[header.part])
    if header.is_real and request.format != sample_type.name:
        pairs = f"; if they are I and Q in turn, give {option('format', sample_type.name)}"
        raise MmgampError(
            f"{path} holds real samples, and a recording must be complex"
            + (pairs if sample_type.name in SAMPLE_TYPES else "")
        )
    return sample_type


def _time_jumps(headers: list[tuple[int, _Header]]) -> list[TimeMark]:
    """The first sample's time, then each time that does not follow from the one before."""
    jumps: list[TimeMark] = []
    previous = None
    for sample, header in headers:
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
        previous = mark
    return jumps
