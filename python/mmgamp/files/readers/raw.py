"""Bare samples, as UHD's example programs and GNU Radio's File Sink write them."""

import logging
from dataclasses import replace
from pathlib import Path

from ...errors import MmgampError, option
from ..containers import identify, refuse_unread
from .base import Recording, Request, first_bytes
from .extent import Extent
from .guess import guess_channels, guess_layout, guess_type
from .packed import SAMPLE_TYPES, packed_recording, type_doubt

logger = logging.getLogger(__name__)

_ENDINGS = {name: name for name in SAMPLE_TYPES} | {
    "fc32": "cf32", "cfile": "cf32", "fc64": "cf64",
    "cs16": "sc16", "ci16": "sc16", "cs8": "sc8", "ci8": "sc8",
}  # fmt: skip
_FORMAT, _RX, _LAYOUT = map(option, ("format", "rx", "layout"))
_PLANAR, _INTERLEAVED = (option("layout", name) for name in ("planar", "interleaved"))


def claim(path: Path) -> Path:
    return path


def type_from_ending(path: Path) -> str | None:
    return _ENDINGS.get(path.suffix.lower()[1:])


def read(path: Path, request: Request) -> Recording:
    refuse_unread(path, identify(path))
    name, doubts = _sample_type(path, request)
    data, sample_type, channels = Extent.whole(path), SAMPLE_TYPES[name], request.channels or 1
    kind, planar = "raw", False
    assumed = request.channels is None and len(request.siblings) == 1
    if channels > 1:
        guessed = guess_layout(data, sample_type, channels)
        layout = request.layout or _settled_layout(path, channels, guessed)
        kind, planar = f"raw {layout}", layout == "planar"
        other = "interleaved" if planar else "planar"
        advice = f"it looks {other}" if guessed == other else f"check {_RX} and {_LAYOUT}"
        doubts.append(f"{path} was read as {channels} {layout} channels; {advice}")
    elif assumed:
        if request.layout:
            raise MmgampError(f"{_LAYOUT} needs {_RX}, the number of channels in {path}")
        likely = guess_channels(data, sample_type)
        advice = (
            f"it looks interleaved, so try {option('rx', likely)}"
            if likely
            else f"if it holds several, give {_RX}"
        )
        doubts.insert(0, f"{path} was read as one channel; {advice}")
    recording = packed_recording(kind, path, [data], sample_type, channels, planar)
    storage = recording.storage[0]._replace(count_assumed=assumed)
    return replace(recording, doubts=tuple(doubts), storage=(storage,))


def _settled_layout(path: Path, channels: int, guessed: str | None) -> str:
    """Planar is never assumed: one channel's file looks the same, and would give a wrong H."""
    if guessed == "interleaved":
        return guessed
    if guessed == "planar":
        raise MmgampError(
            f"{path} should hold {channels} channels but is not interleaved. If it holds one "
            f"after another, give {_PLANAR}; if it holds one, name every channel's file"
        )
    cause = f"the samples do not show how {path} holds {channels} channels;"
    if _starts_silent(path):
        cause = f"{path} starts with only zeros: check that the receiver was running. If it was,"
    raise MmgampError(
        f"{cause} give {_INTERLEAVED} (a File Sink on a vector stream) or {_PLANAR} (one channel "
        "after another). If it holds one channel, name every channel's file"
    )


def _sample_type(path: Path, request: Request) -> tuple[str, list[str]]:
    stated = request.format or type_from_ending(path)
    guessed = guess_type(Extent.whole(path))
    if stated and guessed not in (None, stated):
        doubt = type_doubt(path, stated, guessed)
        logger.warning(doubt)
        return stated, [doubt]
    if stated:
        return stated, [] if guessed else [f"the samples were read as {stated}; check {_FORMAT}"]
    for sibling in filter(Path.is_file, request.siblings):  # a dead channel's neighbours tell
        guessed = guessed or guess_type(Extent.whole(sibling))
    if guessed:
        return guessed, [f"the samples looked like {guessed}; if they are not, give {_FORMAT}"]
    cause = "start with only zeros" if _starts_silent(path) else "do not show their type"
    raise MmgampError(
        f"{path} has no header and its samples {cause}; give {_FORMAT}, one of "
        f"{', '.join(SAMPLE_TYPES)} (rx_samples_to_file writes sc16, a File Sink cf32)"
    )


def _starts_silent(path: Path) -> bool:
    return not any(first_bytes(path, 2**16))
