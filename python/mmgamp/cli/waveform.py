"""Write pulse-shaped sounding frames, one file per transmit channel, and their link.json.

The files can be sent once or in a loop. link.json is all that the receiver needs to know.
A phased array gets one file, for its RF chain, and schedule.json with the beams to set.

examples:
  gr-mmgamp waveform --tx 2 -o sounding
  gr-mmgamp waveform --tx 2 --taps 16 --num-pilots 512 --format sc16 -o wideband
  gr-mmgamp waveform --tx 16 --tx-codebook dft --num-pilots 16 --guard 8 -o sweep
  gr-mmgamp waveform --tx 16 --num-pilots 4 --cycle 16 --sample-rate 20M -o tracking"""

import argparse
import contextlib
import logging
import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..calibration.channel_gains import Calibration, Corrector
from ..errors import MmgampError, require_count
from ..files.atomic import atomic_path
from ..files.calibration_file import load_calibration
from ..files.schedule_file import save_schedule
from ..model.frame import Frame
from ..model.pulse import PulseShaper, shaped_pieces
from .link_options import add_link_arguments, describe, link_from, whole
from .output_folder import OutputFolder

log = logging.getLogger(__name__)

_MAX_GAP = 2**24  # samples
_DEFAULT_FRAMES = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="DIR", help="folder for the files")
    add("--frames", type=whole, metavar="N", help="default 12, rounded up to whole cycles")
    add("--gap", type=whole, default=0, metavar="N", help="silent symbols after each frame")
    add("--format", choices=("cf32", "sc16"), default="cf32", help="sample type (default cf32)")
    add("--peak", type=float, default=0.7, help="largest magnitude, of full scale (default 0.7)")
    add("--calibration", metavar="FILE", help="undo the transmit channels' gains and delays")
    add("--force", action="store_true", help="replace another link's files, or changed ones")
    add_link_arguments(parser)


def run(args: argparse.Namespace) -> int:
    link = link_from(args)
    frame = Frame(link)
    frames = _frame_count(args.frames, link.cycle)
    silence = require_count("--gap", args.gap, 0, _MAX_GAP // link.sps) * link.sps
    if not 0 < args.peak <= 1:
        raise MmgampError(f"--peak is {args.peak}; give a number above 0, up to 1")
    waveform = _Waveform(frame, _calibration(frame, args.calibration))
    period = waveform.length + silence

    names = [f"tx_ch{n}.{args.format}" for n in range(waveform.channels)]
    size = frames * period * len(names) * (8 if args.format == "cf32" else 4)
    inputs = [args.link, args.calibration, args.tx_codebook, args.rx_codebook]
    extra = ["schedule.json"] if frame.schedule else []
    folder = OutputFolder(args.output, link, names + extra, size, inputs, args.force)
    paths = [folder.path / name for name in names]
    _write(paths, waveform, args.peak, silence, min(frames, link.cycle), frames)
    if frame.schedule:
        save_schedule(frame, waveform.lead, period, folder.path / "schedule.json")
    folder.save_link()

    if stale := sorted({path.name for path in folder.path.glob("tx_ch*")} - set(names)):
        log.warning("%s in %s is left from an earlier run; do not send it", stale[0], folder.path)
    listing = names if len(names) < 3 else [f"{names[0]} to {names[-1]}"]
    print(f"{describe(link)}: {frames:,} frames of {period:,} samples, peak {args.peak:g}")
    print(f"wrote {', '.join(['link.json', *extra, *listing])} in {folder.path}")
    link_path = shlex.quote(str(folder.link_path))
    print(f"send them, record, and then: gr-mmgamp estimate RECORDING --link {link_path}")
    return 0


def _frame_count(given: int | None, cycle: int) -> int:
    if given is None:
        return -(-_DEFAULT_FRAMES // cycle) * cycle
    frames = require_count("--frames", given, 1, 10**9)
    if frames % cycle:
        log.warning(
            "%d frames are not whole cycles of %d, so a loop of them seems to lose frames at each "
            "turn; for a loop, make --frames a multiple of %d",
            frames,
            cycle,
            cycle,
        )
    return frames


def _calibration(frame: Frame, path: str | None) -> Calibration | None:
    if path is None:
        return None
    calibration = load_calibration(path)
    if calibration.end != "tx" or frame.link.tx_codebook is not None:
        raise MmgampError(
            f"only a tx calibration of digital channels can go into the waveform; give {path} "
            "to `estimate`"
        )
    calibration.require_size(frame.link.tx)
    return calibration


class _Waveform:
    """A link's frames as samples, each with both tails. It holds only a piece at a time.

    lead: the sample of a frame's first symbol. length: samples in a frame.
    """

    def __init__(self, layout: Frame, calibration: Calibration | None) -> None:
        self._layout, self._calibration = layout, calibration
        link = layout.link
        self.channels = link.tx if link.tx_codebook is None else 1
        self.lead = PulseShaper(link).delay + (Corrector(calibration).delay if calibration else 0)
        self.length = layout.length * link.sps + PulseShaper(link).delay + self.lead

    def pieces(self, number: int) -> Iterator[np.ndarray]:
        """Frame `number`, in consecutive pieces (channels, n)."""
        pieces = shaped_pieces(self._layout.link, self._layout.at(number).chain_symbols())
        if self._calibration is None:
            yield from pieces
            return
        corrector = Corrector(self._calibration)
        yield from map(corrector, pieces)
        yield corrector(np.zeros((self.channels, corrector.delay), np.complex64))
        yield corrector.flush()


def _write(
    paths: list[Path], waveform: _Waveform, peak: float, silence: int, distinct: int, frames: int
) -> None:
    """Shape the first `distinct` frames into the files, and copy the rest from those."""
    pieces = (piece for number in range(distinct) for piece in waveform.pieces(number))
    gain = np.float32(peak / max(abs(piece).max(initial=0) for piece in pieces))
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(atomic_path(path)) for path in paths]
        for number in range(distinct):
            for piece in waveform.pieces(number):
                _append(files, gain * piece)
            _append(files, np.broadcast_to(np.complex64(0), (len(files), silence)))
        for path in files:
            size = path.stat().st_size // distinct
            with open(path, "rb") as first, open(path, "ab") as file:
                for number in range(distinct, frames):
                    first.seek(number % distinct * size)
                    file.write(first.read(size))


def _append(paths: list[Path], samples: np.ndarray) -> None:
    for path, row in zip(paths, samples, strict=True):
        parts = row.astype("<c8").view("<f4")
        with open(path, "ab") as file:  # one at a time: 1024 antennas would use up the handles
            file.write(np.rint(32767 * parts).astype("<i2") if path.suffix == ".sc16" else parts)
