"""Opening a recording and searching it, shared by `estimate` and `calibrate`."""

import argparse
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import MmgampError
from ..files.readers.base import Recording
from ..files.recording import FORMATS, LAYOUTS, open_recording
from ..sync.detections import AlignedFrame, Sighting
from ..sync.detector import StreamSearch
from .link_options import whole

_TRIAL_VALUES = 2**19  # read under each other interpretation when no frame is found


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a recording, or one per channel")
    add = parser.add_argument_group("recording (docs/files.md)").add_argument
    add("--format", choices=FORMATS, help="sample type, for files that do not state it")
    add("--rx", type=whole, metavar="N", help="channels in the files together")
    add("--layout", choices=LAYOUTS, help="of several channels in one file")
    add("--variable", metavar="NAME", help="the array to take from a .mat or .npz file")
    add("--sample-rate", type=float, metavar="HZ", help="for files that do not state it")
    add("--swap-iq", action="store_true", help="exchange I and Q")


@dataclass(frozen=True)
class Source:
    """A recording as the user described it."""

    files: tuple[str, ...]
    format: str | None = None
    rx: int | None = None
    layout: str | None = None
    variable: str | None = None
    sample_rate: float | None = None
    swap_iq: bool = False

    @classmethod
    def from_args(cls, args: argparse.Namespace, rx: int | None, rate: float | None) -> "Source":
        """`rx` and `rate` are the link's, used where no flag is given."""
        if args.sample_rate is not None and not 0 < args.sample_rate < np.inf:
            raise MmgampError(f"--sample-rate is {args.sample_rate}; give samples per second")
        rx = rx if args.rx is None else args.rx
        described = args.format, rx, args.layout, args.variable, args.sample_rate or rate
        return cls(tuple(args.files), *described, args.swap_iq)

    def open(self) -> Recording:
        recording = open_recording(
            self.files, self.format, self.rx, self.layout, self.variable, self.sample_rate
        )
        if not self.swap_iq:
            return recording
        return replace(recording, fetch=lambda *where: 1j * recording.fetch(*where).conj())


def progress_bar(total: int, unit: str, shown: bool = True) -> Any:
    """A bar on a terminal's standard error, once the work has taken a second."""
    from tqdm import tqdm

    hidden = None if shown else True
    return tqdm(total=total, unit=f" {unit}", unit_scale=True, delay=1, leave=False, disable=hidden)


def sightings(recording: Recording, search: StreamSearch, progress: bool) -> Iterator[Sighting]:
    if search.health.clip_level is None:
        search.health.clip_level = recording.clip_level
    gaps = set(recording.gaps)
    # Small pieces, so that Ctrl-C loses few frames that were already found.
    piece = max(2**16 // recording.channels, 2048)
    with progress_bar(recording.length, "samples", progress) as bar:
        for start, samples in recording.chunks():
            if start in gaps:
                yield from search.mark_gap()
            for first in range(0, samples.shape[1], piece):
                yield from search.push(samples[:, first : first + piece])
                bar.update(min(piece, samples.shape[1] - first))
        yield from search.flush()


def no_frame_error(
    source: Source,
    recording: Recording,
    search: StreamSearch,
    make_search: Callable[[int], StreamSearch],
) -> MmgampError:
    """Name the likely cause, after trying the other ways to read the same files."""
    if flags := _other_reading(source, recording, make_search):
        return MmgampError(f"no frame found, but there are frames with {flags}; add that")
    doubts = "".join(f"\n  {doubt}" for doubt in recording.doubts)
    return MmgampError(f"no frame found: {search.explain_silence()}{doubts}")


def _other_reading(
    source: Source, recording: Recording, make_search: Callable[[int], StreamSearch]
) -> str:
    changes: list[dict[str, Any]] = [{"format": f} for f in FORMATS if f != recording.sample_type]
    changes += [{"layout": layout} for layout in LAYOUTS if layout != source.layout]
    if len(recording.names) == 1:
        changes += [{"rx": rx, "layout": "interleaved"} for rx in (1, 2, 3, 4, 8, 16)]
    for change in changes:
        with suppress(MmgampError), collected_warnings([], alone=True):
            other = replace(source, **change).open()
            search = make_search(other.channels)
            search.health.quiet = True
            found = search.push(other.read(0, _TRIAL_VALUES // other.channels)) + search.flush()
            if any(isinstance(sighting, AlignedFrame) for sighting in found):
                return " ".join(f"--{flag} {value}" for flag, value in change.items())
    return ""


@contextmanager
def collected_warnings(messages: list[str], alone: bool = False) -> Iterator[None]:
    """Copy this thread's warnings into `messages`; with `alone`, they go nowhere else."""
    logger, thread = (
        logging.getLogger(__name__.removesuffix(".cli.reception")),
        threading.get_ident(),
    )

    def foreign(record: logging.LogRecord) -> bool:
        return record.thread != thread

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if not foreign(record):
                messages.append(record.getMessage())

    collector, others = Collector(logging.WARNING), list(logger.handlers) if alone else []
    for handler in others:
        handler.addFilter(foreign)
    logger.addHandler(collector)
    try:
        yield
    finally:
        logger.removeHandler(collector)
        for handler in others:
            handler.removeFilter(foreign)
