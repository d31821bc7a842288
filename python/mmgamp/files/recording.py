"""Opens a recording in any supported format."""

import glob
import logging
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ..errors import MmgampError, require_choice, require_count
from .atomic import PathLike
from .inputs import check_input, parsing
from .readers import file_meta, matlab, numpy_files, raw, sigmf_files
from .readers.base import MAX_CHANNELS, Reader, Recording, Request, counted
from .readers.packed import SAMPLE_TYPES
from .readers.stack import numeric_order, stack

logger = logging.getLogger(__name__)

# The first to claim a file reads it; `raw` claims anything.
READERS: tuple[Reader, ...] = (numpy_files, matlab, file_meta, sigmf_files, raw)
FORMATS = tuple(SAMPLE_TYPES)
LAYOUTS = ("interleaved", "planar")


def open_recording(
    paths: PathLike | Iterable[PathLike],
    format: str | None = None,
    rx: int | None = None,
    layout: str | None = None,
    variable: str | None = None,
    sample_rate: float | None = None,
    keep_order: bool = False,
) -> Recording:
    """Open one file, or one per channel, without loading the samples.

    paths: names or wildcards. Names that differ only in a number are taken in numeric order.
    format: the type of bare samples: cf32, cf64, sc16, sc8 or cu8. Integers are scaled to ±1.
    rx: the number of channels in all the files together.
    layout: "interleaved" (sample by sample) or "planar" (channel after channel).
    variable: the array to take from a .mat or .npz file.
    sample_rate: in Hz, for files that do not state theirs.
    keep_order: take the files in the order given, whatever their numbers.
    """
    if format:
        require_choice("format", format, FORMATS)
    if layout:
        require_choice("layout", layout, LAYOUTS)
    claims = _claims(_expand(paths))
    channels = None
    if rx is not None:
        rx = require_count("rx", rx, 1, MAX_CHANNELS)
        channels = rx // len(claims) if rx % len(claims) == 0 else None
    request = Request(
        format or None, channels, layout or None, variable or None, sample_rate, tuple(claims)
    )
    parts = {path: _read(reader, path, request) for path, reader in claims.items()}
    # A wildcard that caught a SigMF collection caught its members too.
    members = {file for path, part in parts.items() for file in part.files if file != path}
    given = [path for path in parts if path not in members]
    recording = stack([parts[path] for path in (given if keep_order else numeric_order(given))])
    _check_against(recording, format, rx, sample_rate)
    return replace(
        recording,
        sample_rate=recording.sample_rate or sample_rate,
        gaps=tuple(gap for gap in recording.gaps if 0 < gap < recording.length),
    )


def _expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Expand wildcards, for GNU Radio Companion and shells that do not."""
    found: list[Path] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        name = os.path.expanduser(path)
        if os.path.exists(name):
            matches = [name]
        else:
            matches = sorted(glob.glob(name) or glob.glob(f"{name}.sigmf-meta")) or [name]
        found += map(check_input, matches)
    if not found:
        raise MmgampError("no recording was named; give a file, or one file per channel")
    if len(set(found)) < len(found):
        twice = next(path for path in found if found.count(path) > 1)
        raise MmgampError(f"{twice} is named twice; give each channel's file once")
    return found


def _claims(paths: list[Path]) -> dict[Path, Reader]:
    """Each recording's main file and reader. A wildcard may have caught data and metadata."""
    claims: dict[Path, Reader] = {}
    for path in paths:
        main, reader = next((main, each) for each in READERS if (main := each.claim(path)))
        claims[main] = reader
    if len(claims) > MAX_CHANNELS:
        raise MmgampError(f"{len(claims)} files were named; the limit is {MAX_CHANNELS} channels")
    return claims


def _read(reader: Reader, path: Path, request: Request) -> Recording:
    with parsing(path, "the format that its name and first bytes suggest"):
        recording = reader.read(path, request)
    if not recording.length:
        raise MmgampError(f"{path} holds no whole sample; check that the recorder ran")
    return recording


def _check_against(
    recording: Recording, format: str | None, rx: int | None, sample_rate: float | None
) -> None:
    name = recording.names[0] if len(recording.names) == 1 else "the recording"
    if recording.channels > MAX_CHANNELS:
        raise MmgampError(
            f"{name} has {recording.channels:,} channels, and the limit is {MAX_CHANNELS}; "
            "check --layout"
        )
    if format and format != recording.sample_type:
        raise MmgampError(
            f"{name} states that its samples are {recording.sample_type}, not {format}; "
            "leave out --format"
        )
    if rx is not None and rx != recording.channels:
        raise MmgampError(
            f"{name} has {counted(recording.channels, 'channel')}, but {rx} are expected; name "
            "every channel's file, or correct --rx or the link"
        )
    stated = recording.sample_rate
    if sample_rate and stated and not math.isclose(sample_rate, stated, rel_tol=1e-3):
        logger.warning("%s was recorded at %g samples/s, not %g", name, stated, sample_rate)
