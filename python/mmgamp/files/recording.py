"""Opens a recording in any supported format."""

import glob
import logging
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ..errors import MmgampError, option, require_choice, require_count
from .atomic import PathLike
from .inputs import check_input, parsing
from .readers import array_files, blue, digital_rf_folders, file_meta, pipes, raw, sigmf_files, wav
from .readers.base import MAX_CHANNELS, Reader, Recording, Request, TimeMark, counted
from .readers.extent import unpack
from .readers.order import channel_order
from .readers.packed import SAMPLE_TYPES
from .readers.stack import stack

logger = logging.getLogger(__name__)

# The first to claim a file reads it; `raw` claims anything.
READERS: tuple[Reader, ...] = (
    digital_rf_folders, file_meta, sigmf_files, wav, blue, array_files, raw,
)  # fmt: skip
FORMATS = tuple(SAMPLE_TYPES)
LAYOUTS = ("interleaved", "planar")
_SAME_RATE = 1e-3  # relative; radios round a rate by about this much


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

    paths: names, wildcards, pipes, or "-" for standard input. Names that differ only in their
        numbers are taken in numeric order.
    format: the type of bare samples: cf32, cf64, sc16, sc8 or cu8. Integers are scaled to ±1.
    rx: the number of channels in all the files together.
    layout: "interleaved" (sample by sample) or "planar" (channel after channel).
    variable: the array to take from a MATLAB, NumPy or HDF5 file: rx, capture.rx, rx{2},
        run1/rx, or a wildcard such as rx{*} for an array per channel.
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
    # Every pipe is opened before any is waited for: their writer may open them in any order.
    opened = {path: pipes.Pipe(path) for path, reader in claims.items() if reader is None}
    parts = {
        path: _read(reader, path, request) if reader else _read_pipe(opened[path], request)
        for path, reader in claims.items()
    }
    # A wildcard that caught a SigMF collection caught its members too.
    members = {file for path, part in parts.items() for file in part.files if file != path}
    given = [path for path in parts if path not in members]
    # A shell numbers the pipes of <(...) downwards.
    as_given = keep_order or any(path.parent.name == "fd" for path in opened)
    recording = stack([parts[path] for path in (given if as_given else channel_order(given))])
    _check_against(recording, format, rx, sample_rate)
    return replace(recording, sample_rate=recording.sample_rate or sample_rate)


def _expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Expand wildcards, for GNU Radio Companion and shells that do not."""
    found: list[Path] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        name = os.path.expanduser(path)
        matches = [name]
        if not os.path.exists(name) and not pipes.is_pipe(Path(name)):
            metas = (glob.glob(name + ending) for ending in (".sigmf-meta", ".SIGMF-META"))
            matches = sorted(glob.glob(name) or next(filter(None, metas), matches))
        for match in channel_order(list(map(Path, matches))):
            if pipes.is_pipe(match):
                found.append(match)
            else:
                found += digital_rf_folders.channel_folders(match) or [check_input(match)]
    if not found:
        raise MmgampError("no recording was named; give a file, or one file per channel")
    if len(set(found)) < len(found):
        twice = next(path for path in found if found.count(path) > 1)
        raise MmgampError(f"{twice} is named twice; give each channel's file once")
    return found


def _claims(paths: list[Path]) -> dict[Path, Reader | None]:
    """Each recording's main file and reader, or None for a pipe.

    A wildcard may have caught both data and metadata.
    """
    claims: dict[Path, Reader | None] = {}
    for path in paths:
        main, reader = (path, None) if pipes.is_pipe(path) else _claim(path)
        claims[main] = reader
    if len(claims) > MAX_CHANNELS:
        raise MmgampError(f"{len(claims)} files were named; the limit is {MAX_CHANNELS} channels")
    return claims


def _claim(path: Path) -> tuple[Path, Reader]:
    return next((main, reader) for reader in READERS if (main := reader.claim(path)))


def _read(reader: Reader, path: Path, request: Request) -> Recording:
    with parsing(path, "the format that its name and first bytes suggest"):
        recording = reader.read(path, request)
    if not recording.length:
        raise MmgampError(f"{path} holds no whole sample; check that the recorder ran")
    return _with_retunes_as_gaps(recording)


def _read_pipe(pipe: pipes.Pipe, request: Request) -> Recording:
    if not pipes.needs_file(pipe, request):
        return pipes.read(pipe, request)
    copy = unpack(pipe, 0, Path(pipe.name))
    request = replace(request, format=request.format or raw.type_from_ending(Path(pipe.name)))

    def renamed(text: object) -> str:
        return str(text).replace(str(copy.path), pipe.name)

    try:
        recording = _read(_claim(copy.path)[1], copy.path, request)
    except MmgampError as error:
        raise MmgampError(renamed(error)) from None
    return replace(
        recording,
        names=tuple(map(renamed, recording.names)),
        doubts=tuple(map(renamed, recording.doubts)),
        files=(),
        fetch=lambda start, count, _kept=copy: recording.fetch(start, count),  # type: ignore[misc]
        seekable=False,  # it cannot be opened again
    )


def _with_retunes_as_gaps(recording: Recording) -> Recording:
    """A retune gives every channel a new phase, so no frame may straddle one. Time runs on."""
    tunings: list[tuple[int, float]] = []
    for sample, frequency in dict(recording.tunings).items():
        if sample < recording.length and (not tunings or frequency != tunings[-1][1]):
            tunings.append((sample, frequency))
    retunes = {sample for sample, _ in tunings[1:]}
    times = {mark.sample: mark for mark in recording.times}
    for sample in retunes - times.keys():
        if time := recording.time_at(sample):
            times[sample] = TimeMark(sample, *time)
    return replace(
        recording,
        tunings=tuple(tunings),
        gaps=tuple(sorted(n for n in retunes.union(recording.gaps) if 0 < n < recording.length)),
        times=tuple(sorted(times.values())),
    )


def _check_against(
    recording: Recording, format: str | None, rx: int | None, sample_rate: float | None
) -> None:
    name = recording.names[0] if len(recording.names) == 1 else "the recording"
    if recording.channels > MAX_CHANNELS:
        raise MmgampError(
            f"{name} has {recording.channels:,} channels, and the limit is {MAX_CHANNELS}; "
            f"check {option('layout')}"
        )
    if format and format != recording.sample_type:
        raise MmgampError(
            f"{name} states that its samples are {recording.sample_type}, not {format}; "
            f"leave out {option('format')}"
        )
    if rx is not None and rx != recording.channels:
        raise MmgampError(
            f"{name} has {counted(recording.channels, 'channel')}, but {rx} are expected; name "
            f"every channel's file, or correct {option('rx')} or the link"
        )
    stated = recording.sample_rate
    if sample_rate and stated and not math.isclose(sample_rate, stated, rel_tol=_SAME_RATE):
        logger.warning("%s was recorded at %g samples/s, not %g", name, stated, sample_rate)
