"""The flags that describe a recording, and a progress bar; shared by the commands."""

import argparse
from collections.abc import Iterator
from typing import Any

from ..files.readers.base import Recording
from ..files.recording import FORMATS, LAYOUTS
from ..pipeline import source
from ..pipeline.detection import detected
from ..pipeline.misreading import no_frame_error as no_frame_error
from ..pipeline.settings import Detector
from ..sync.detections import Detection
from .link_options import hertz, whole


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    about = "a recording, or one per channel; - is standard input"
    parser.add_argument("files", nargs="+", metavar="FILE", help=about)
    add = parser.add_argument_group("recording (docs/files.md)").add_argument
    add("--format", choices=FORMATS, help="sample type, for files that do not state it")
    add("--rx", type=whole, metavar="N", help="channels in the files together")
    add("--layout", choices=LAYOUTS, help="of several channels in one file")
    add("--variable", metavar="NAME", help="the array in a .mat, .npz or HDF5 file, such as a.b")
    add("--sample-rate", type=hertz, metavar="HZ", help="such as 20M, if the files do not state it")
    add("--swap-iq", action="store_true", help="exchange I and Q")
    add("--keep-order", action="store_true", help="take the files as typed, not by their numbers")


class Source(source.Source):
    @classmethod
    def from_args(cls, args: argparse.Namespace, rx: int | None, rate: float | None) -> "Source":
        """`rx` and `rate` are the link's, used where no flag is given."""
        rx = rx if args.rx is None else args.rx
        rate = rate if args.sample_rate is None else args.sample_rate
        described = args.format, rx, args.layout, args.variable, rate
        return cls(tuple(args.files), *described, args.swap_iq, args.keep_order)


def progress_bar(total: int | None, unit: str, shown: bool = True) -> Any:
    """A bar on a terminal's standard error, once the work has taken a second."""
    from tqdm import tqdm

    hidden = None if shown else True
    return tqdm(total=total, unit=f" {unit}", unit_scale=True, delay=1, leave=False, disable=hidden)


def sightings(recording: Recording, search: Detector, progress: bool) -> Iterator[Detection]:
    """Each detection in a recording, with a progress bar."""
    with progress_bar(recording.length if recording.seekable else None, "samples", progress) as bar:
        counted = 0
        for done, found in detected(recording, search):
            yield from found
            bar.update(done - counted)
            counted = done
