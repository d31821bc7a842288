"""Write pulse-shaped sounding frames, one file per transmit channel, and their link.json.

The files can be sent once or in a loop. link.json is all that the receiver needs to know.
A phased array gets one file, for its RF chain, and schedule.json with the beams to set.

examples:
  gr-mmgamp waveform --tx 2 -o sounding
  gr-mmgamp waveform --tx 2 --taps 16 --num-pilots 512 --format sc16 -o wideband
  gr-mmgamp waveform --tx 16 --tx-codebook dft --num-pilots 16 --guard 8 -o sweep"""

import argparse
import logging
from pathlib import Path

import numpy as np

from ..calibration.channel_gains import Calibration, Corrector
from ..errors import MmgampError, require_count
from ..files.atomic import atomic_write
from ..files.calibration_file import load_calibration
from ..files.schedule_file import save_schedule
from ..model.frame import Frame
from ..model.pulse import PulseShaper
from .link_options import add_link_arguments, describe, link_from, whole
from .output_folder import OutputFolder

log = logging.getLogger(__name__)

_MAX_GAP = 2**24  # samples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="DIR", help="folder for the files")
    add("--frames", type=whole, default=12, metavar="N", help="frames to write (default 12)")
    add("--gap", type=whole, default=0, metavar="N", help="silent symbols after each frame")
    add("--format", choices=("cf32", "sc16"), default="cf32", help="sample type (default cf32)")
    add("--peak", type=float, default=0.7, help="largest magnitude, of full scale (default 0.7)")
    add("--calibration", metavar="FILE", help="undo the transmit channels' gains and delays")
    add("--force", action="store_true", help="replace the files of another link")
    add_link_arguments(parser)


def run(args: argparse.Namespace) -> int:
    link = link_from(args)
    frame = Frame(link)
    frames = require_count("--frames", args.frames, 1, 10**9)
    silence = require_count("--gap", args.gap, 0, _MAX_GAP // link.sps) * link.sps
    if not 0 < args.peak <= 1:
        raise MmgampError(f"--peak is {args.peak}; give a number above 0, up to 1")
    samples, lead = _samples(frame, _calibration(frame, args.calibration))
    samples = samples * np.float32(args.peak / abs(samples).max())
    period = samples.shape[1] + silence

    names = [f"tx_ch{n}.{args.format}" for n in range(len(samples))]
    size = frames * period * len(samples) * (8 if args.format == "cf32" else 4)
    inputs = [args.link, args.calibration, args.tx_codebook, args.rx_codebook]
    extra = ["schedule.json"] if frame.schedule else []
    folder = OutputFolder(args.output, link, names + extra, size, inputs, args.force)
    for name, row in zip(names, samples, strict=True):
        _write(folder.path / name, np.pad(row, (0, silence)), frames)
    if frame.schedule:
        save_schedule(frame, lead, period, folder.path / "schedule.json")
    folder.save_link()

    if stale := sorted({path.name for path in folder.path.glob("tx_ch*")} - set(names)):
        log.warning("%s in %s is left from an earlier run; do not send it", stale[0], folder.path)
    listing = names if len(names) < 3 else [f"{names[0]} to {names[-1]}"]
    print(f"{describe(link)}: {frames:,} frames of {period:,} samples, peak {args.peak:g}")
    print(f"wrote {', '.join(['link.json', *extra, *listing])} in {folder.path}")
    return 0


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


def _samples(frame: Frame, calibration: Calibration | None) -> tuple[np.ndarray, int]:
    """One frame with both tails, (channels, samples), and the sample of its first symbol."""
    symbols = frame.chain_symbols()
    shaper = PulseShaper(frame.link, channels=len(symbols))
    samples = np.hstack([shaper(symbols), shaper.flush()])
    if calibration is None:
        return samples, shaper.delay
    corrector = Corrector(calibration)
    samples = np.pad(samples, ((0, 0), (0, corrector.delay)))
    return np.hstack([corrector(samples), corrector.flush()]), shaper.delay + corrector.delay


def _write(path: Path, period: np.ndarray, frames: int) -> None:
    parts = period.astype("<c8").view("<f4")
    data = (np.rint(32767 * parts).astype("<i2") if path.suffix == ".sc16" else parts).tobytes()
    with atomic_write(path) as file:
        for _ in range(frames):
            file.write(data)
