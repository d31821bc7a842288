"""WAV and RF64, with I and Q as left and right; each further pair is another antenna.

libsndfile would not do: it believes the stated size, which a killed recorder leaves at zero and
SDR++ lets wrap at 4 GiB, and it hides the `auxi` chunk.
"""

import logging
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ...errors import MmgampError
from ..containers import identify
from ..text import parse_frequency
from .base import MAX_CHANNELS, Recording, Request
from .extent import Extent
from .packed import INT24, SampleType, labelled_recording

logger = logging.getLogger(__name__)

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PARTS = {
    (_PCM, 8): "u1", (_PCM, 16): "<i2", (_PCM, 32): "<i4", (_FLOAT, 32): "<f4", (_FLOAT, 64): "<f8",
}  # fmt: skip
_UNKNOWN_SIZE = 0xFFFFFFFF
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
# As in SDRSharp_20240131_120000Z_433920000Hz_IQ.wav and baseband_433920000Hz_12-00-00_….wav.
_NAMED_FREQUENCY = re.compile(r"(?:SDR[a-z]+|HDSDR|baseband)(?:_.*)?_(\d+k?Hz)", re.IGNORECASE)


def claim(path: Path) -> Path | None:
    return path if identify(path) == "wav" else None


def read(path: Path, request: Request) -> Recording:
    pieces, chunks = [], {}
    for name, content in _chunks(Extent.whole(path)):
        if name == b"data":
            pieces.append(content)
        else:
            chunks[name] = content
    if not pieces or b"fmt " not in chunks:
        raise MmgampError(f"{path} is a WAV file without a format or samples; copy it again")
    sample_type, channels, rate = _format(path, chunks[b"fmt "].part(0, 40).to_bytes())
    recording = labelled_recording("WAV", path, pieces, sample_type, channels, request)
    frequency = _frequency(path, chunks.get(b"auxi"))
    return replace(
        recording, sample_rate=rate or None, tunings=((0, frequency),) if frequency else ()
    )


def _chunks(file: Extent) -> Iterator[tuple[bytes, Extent]]:
    at, long_size = 12, None
    while at + 8 <= file.size:
        name, size = struct.unpack("<4sI", file.part(at, 8).to_bytes())
        at += 8
        if name == b"ds64":
            (long_size,) = struct.unpack("<8xQ", file.part(at, 16).to_bytes())
        elif name == b"data":
            stated = long_size if size == _UNKNOWN_SIZE and long_size is not None else size
            size = _true_size(file.part(at), stated)
        elif not _CHUNK_NAME.fullmatch(name):
            return
        yield name, file.part(at, size)
        at += size + size % 2


def _true_size(rest: Extent, stated: int) -> int:
    """The stated size, plus any multiple of 4 GiB, after which comes a chunk or the end."""
    for size in range(stated, rest.size + 1, 2**32):
        after = rest.part(size + size % 2)
        if after.size < 8:
            return size
        name, length = struct.unpack("<4sI", after.part(0, 8).to_bytes())
        if _CHUNK_NAME.fullmatch(name) and length <= after.size:
            return size
    if stated not in (0, _UNKNOWN_SIZE):  # which mean that the writer did not know
        logger.warning(
            "%s states %s bytes of samples but holds %s; reading those",
            rest.path, f"{stated:,}", f"{rest.size:,}",
        )  # fmt: skip
    return rest.size


def _format(path: Path, chunk: bytes) -> tuple[SampleType, int, float]:
    code, tracks, rate, bits = struct.unpack_from("<HHI6xH", chunk)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from("<H", chunk, 24)
    bits = -(-bits // 8) * 8  # 12 bits are stored in 16
    if (code, bits) not in (*_PARTS, (_PCM, 24)):
        raise MmgampError(f"{path} holds compressed sound; record baseband as integers or floats")
    if tracks % 2 or not 0 < tracks <= 2 * MAX_CHANNELS:
        raise MmgampError(
            f"{path} has {tracks} audio channel{'s' * (tracks != 1)}, but I and Q need two for "
            "each antenna; record baseband, not audio"
        )
    return INT24 if bits == 24 else SampleType.of(_PARTS[code, bits]), tracks // 2, float(rate)


def _frequency(path: Path, auxi: Extent | None) -> float | None:
    """SpectraVue's `auxi` holds two 16-byte dates, then the frequency in 32 bits."""
    found = _NAMED_FREQUENCY.match(path.name)
    named = parse_frequency(found[1]) if found else None
    if auxi and auxi.size >= 36 and (named or 0) < 2**32:
        year, stated = struct.unpack("<H30xI", auxi.part(0, 36).to_bytes())
        if year < 3000 and stated:  # other programs put text in a chunk of that name
            return float(stated)
    return named
