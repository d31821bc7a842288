"""Bare samples, as UHD's example programs and GNU Radio's File Sink write them."""

import logging
from dataclasses import replace
from pathlib import Path

from ...errors import MmgampError
from .base import Recording, Request, first_bytes
from .extent import Extent
from .guess import guess_layout, guess_type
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
    kind, layout = "raw", request.layout
    if channels > 1:
        guessed = guess_layout(data, sample_type, channels)
        layout = layout or guessed
        if layout is None:
            raise MmgampError(
                f"the samples do not show how {path} holds {channels} channels; give --layout "
                "interleaved (a File Sink on a vector stream) or --layout planar (one channel "
                "after another). If it holds one channel, name every channel's file"
            )
        kind = f"raw {layout}"
        other = "planar" if layout == "interleaved" else "interleaved"
        likely = f"looks {other}; try" if guessed == other else "may need another --rx, or"
        doubts.append(
            f"{path} was read as {channels} {layout} channels but {likely} --layout {other}"
        )
    elif request.channels is None and len(request.siblings) == 1:
        if layout:
            raise MmgampError(f"--layout needs --rx, the number of channels in {path}")
        doubts.append(f"{path} was read as one channel; if it holds several, give --rx")
    recording = packed_recording(
        kind, path, [data], sample_type, channels, planar=channels > 1 and layout == "planar"
    )
    return replace(recording, doubts=tuple(doubts))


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
    cause = "do not show their type" if any(first_bytes(path, 2**16)) else "start with only zeros"
    raise MmgampError(
        f"{path} has no header and its samples {cause}; give --format, one of "
        f"{', '.join(SAMPLE_TYPES)} (rx_samples_to_file writes sc16, a File Sink cf32)"
    )


def _refuse_other_content(path: Path) -> None:
    head = first_bytes(path, 512)
    for start, remedy in _NOT_SAMPLES.items():
        if head.startswith(start):
            raise MmgampError(f"{path} is {remedy}")
    if head.isascii() and "".join(head.decode().split()).isprintable():
        raise MmgampError(f"{path} is text, not a recording; name the file of samples")
