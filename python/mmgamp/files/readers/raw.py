"""Bare samples, as UHD's example programs and GNU Radio's File Sink write them."""

import logging
from dataclasses import replace
from pathlib import Path

from ...errors import MmgampError
from .base import Recording, Request, first_bytes
from .extent import Extent
from .guess import guess_channels, guess_layout, guess_type
from .packed import SAMPLE_TYPES, packed_recording

logger = logging.getLogger(__name__)

_ENDINGS = {name: name for name in SAMPLE_TYPES} | {
    "fc32": "cf32", "cfile": "cf32", "fc64": "cf64",
    "cs16": "sc16", "ci16": "sc16", "cs8": "sc8", "ci8": "sc8",
}  # fmt: skip
_NOT_SAMPLES = {
    b"RIFF": "a WAV file; convert it with the sigmf package's sigmf_convert",
    b"\x1f\x8b\x08": "compressed; unpack it with gunzip",
    b"\xfd7zXZ": "compressed; unpack it with unxz",
    b"PK\x03\x04": "a zip archive; unpack it",
}


def claim(path: Path) -> Path:
    return path


def read(path: Path, request: Request) -> Recording:
    name, doubts = _sample_type(path, request)
    data, sample_type, channels = Extent.whole(path), SAMPLE_TYPES[name], request.channels or 1
    kind, planar = "raw", False
    if channels > 1:
        guessed = guess_layout(data, sample_type, channels)
        layout = request.layout or _settled_layout(path, channels, guessed)
        kind, planar = f"raw {layout}", layout == "planar"
        other = "interleaved" if planar else "planar"
        advice = f"it looks {other}" if guessed == other else "check --rx and --layout"
        doubts.append(f"{path} was read as {channels} {layout} channels; {advice}")
    elif request.channels is None and len(request.siblings) == 1:
        if request.layout:
            raise MmgampError(f"--layout needs --rx, the number of channels in {path}")
        likely = guess_channels(data, sample_type)
        advice = (
            f"it looks interleaved, so try --rx {likely}"
            if likely
            else "if it holds several, give --rx"
        )
        doubts.insert(0, f"{path} was read as one channel; {advice}")
    recording = packed_recording(kind, path, [data], sample_type, channels, planar)
    return replace(recording, doubts=tuple(doubts))


def _settled_layout(path: Path, channels: int, guessed: str | None) -> str:
    """Planar is never assumed: one channel's file looks the same, and would give a wrong H."""
    if guessed == "interleaved":
        return guessed
    if guessed == "planar":
        raise MmgampError(
            f"{path} should hold {channels} channels but is not interleaved. If it holds one "
            "after another, give --layout planar; if it holds one, name every channel's file"
        )
    cause = f"the samples do not show how {path} holds {channels} channels;"
    if _starts_silent(path):
        cause = f"{path} starts with only zeros: check that the receiver was running. If it was,"
    raise MmgampError(
        f"{cause} give --layout "
        "interleaved (a File Sink on a vector stream) or --layout planar (one channel after "
        "another). If it holds one channel, name every channel's file"
    )


def _sample_type(path: Path, request: Request) -> tuple[str, list[str]]:
    stated = request.format or _ENDINGS.get(path.suffix.lower()[1:])
    guessed = guess_type(Extent.whole(path))
    if stated and guessed not in (None, stated):
        doubt = f"{path} is read as {stated} but looks like {guessed}; try --format {guessed}"
        logger.warning(doubt)
        return stated, [doubt]
    if stated:
        return stated, [] if guessed else [f"the samples were read as {stated}; check --format"]
    _refuse_other_content(path)
    for sibling in request.siblings:  # a dead channel shows nothing, but its neighbours do
        guessed = guessed or guess_type(Extent.whole(sibling))
    if guessed:
        return guessed, [f"the samples looked like {guessed}; if they are not, give --format"]
    cause = "start with only zeros" if _starts_silent(path) else "do not show their type"
    raise MmgampError(
        f"{path} has no header and its samples {cause}; give --format, one of "
        f"{', '.join(SAMPLE_TYPES)} (rx_samples_to_file writes sc16, a File Sink cf32)"
    )


def _starts_silent(path: Path) -> bool:
    return not any(first_bytes(path, 2**16))


def _refuse_other_content(path: Path) -> None:
    head = first_bytes(path, 512)
    for start, remedy in _NOT_SAMPLES.items():
        if head.startswith(start):
            raise MmgampError(f"{path} is {remedy}")
    if head.isascii() and "".join(head.decode().split()).isprintable():
        raise MmgampError(f"{path} is text, not a recording; name the file of samples")
