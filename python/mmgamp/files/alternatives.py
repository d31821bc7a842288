"""The other ways to read a recording's bytes, for when no frame is found in it."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ..errors import MmgampError, option
from .readers.base import Recording, Storage
from .readers.guess import guess_channels, guess_type
from .readers.packed import SAMPLE_TYPES, SampleType, packed_recording
from .readers.stack import side_by_side

_USUAL_CHANNELS = (1, 2, 4, 8, 3, 16, 5, 6, 12, 32, 64)  # in a file, commonest first


class Reading(NamedTuple):
    remedy: str  # what the user must do to read the files so; it follows "if you"
    recording: Recording


def other_readings(recording: Recording, channels: int | None = None) -> Iterator[Reading]:
    """Other types, layouts and channel counts, likeliest first. Nothing is logged.

    channels: how many the files must hold together, if that is known.
    Arrays state their own type and shape, so they have no other reading.
    """
    if not recording.storage:
        return
    stored, files = recording.storage[0], len(recording.storage)
    pieces = [each.pieces() for each in recording.storage]
    for sample_type, count, planar in _candidates(stored, channels and channels // files):
        with contextlib.suppress(MmgampError):
            parts = [
                packed_recording(
                    recording.kind, stored.path, each, sample_type, count, planar, True
                )
                for each in pieces
            ]
            other = replace(side_by_side(parts), sample_rate=recording.sample_rate)
            if other.length:
                yield Reading(_remedy(stored, sample_type, count, planar, files), other)


def _candidates(stored: Storage, channels: int | None) -> Iterator[tuple[SampleType, int, bool]]:
    """Every arrangement of the type that the bytes suggest, then the other types as arranged."""
    data = max(stored.pieces(), key=lambda piece: piece.size)
    types = {**SAMPLE_TYPES, stored.sample_type.name: stored.sample_type}
    if stored.sample_type.part.byteorder == ">":
        types[stored.sample_type.name] = stored.sample_type.swapped()
    likely = types.get(guess_type(data) or "", stored.sample_type)
    counts = [channels] if channels else [guess_channels(data, likely), *_USUAL_CHANNELS]
    if stored.label not in (None, "SigMF"):  # whose channel count the user cannot correct
        counts = []
    found = [(likely, stored.channels, stored.planar)]
    found += [(likely, count, False) for count in counts if count]
    if stored.label is None:
        found += [(likely, count, True) for count in (stored.channels, *counts) if (count or 0) > 1]
    others = [*types.values(), *[stored.sample_type.swapped()] * (stored.label == "SigMF")]
    found += [(sample_type, stored.channels, stored.planar) for sample_type in others]
    now = (stored.sample_type, stored.channels, stored.planar)
    return (each for each in dict.fromkeys(found) if each != now)  # type: ignore[misc]


def _remedy(stored: Storage, sample_type: SampleType, count: int, planar: bool, files: int) -> str:
    retyped = sample_type != stored.sample_type
    if stored.label == "SigMF":
        edits = [f'"core:datatype" to "{sample_type.sigmf_name}"'] * retyped
        edits += [f'"core:num_channels" to {count}'] * (count != stored.channels)
        remedy = f"set {' and '.join(edits)} in {stored.path}" + " and the others" * (files > 1)
        if count == stored.channels and SAMPLE_TYPES.get(sample_type.name) == sample_type:
            remedy += f", or give {option('format', sample_type.name)}"
        return remedy
    options = [option("format", sample_type.name)] * retyped
    options += [option("rx", count * files)] * (count != stored.channels)
    if count > 1 and (count, planar) != (stored.channels, stored.planar):
        options.append(option("layout", "planar" if planar else "interleaved"))
    return f"give {' '.join(options)}"
