"""Measure each channel's gain, phase and delay, for `estimate --calibration` and the blocks.

Receiver: record one source through a splitter, or over one clear path at a known --angle.
Any wide signal will do. Transmitter (--end tx), or a phased array: record a link's frames through
a combiner or over one clear path, and give --link. USRPs need it again after every retune.
The transmitter's angles count as departures are reported: a receiver at +20° is --angle=-20.

examples:
  gr-mmgamp calibrate splitter.sigmf-meta -o rx.json
  gr-mmgamp calibrate horn_ch*.dat --format sc16 --angle 20 --array ula:0.45 -o rx.json
  gr-mmgamp calibrate combined.sigmf-meta --end tx --link link.json -o tx.json"""

import argparse
import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..calibration.channel_gains import ENDS, Calibration
from ..calibration.from_frames import FrameCalibrator
from ..calibration.from_signal import calibrate_receiver
from ..errors import MmgampError
from ..files.atomic import check_output
from ..files.calibration_file import save_calibration
from ..files.link_file import load_link
from ..files.readers.base import Recording
from ..model.arrays import Array
from ..model.link import Link
from ..sync.detections import AlignedFrame
from ..sync.health import Health
from ..sync.preamble.synchroniser import Synchroniser
from .reception import Source, add_recording_arguments, no_frame_error, sightings

log = logging.getLogger(__name__)

_ENOUGH_FRAMES = 200
_ENOUGH_VALUES = 2**25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="the calibration, a JSON file")
    add("--end", choices=ENDS, default="rx", help="the end to calibrate (default rx)")
    add("--link", metavar="FILE", help="link.json; needed for --end tx and for phased arrays")
    add("--angle", type=float, metavar="DEG", help="azimuth of the path; leave out for a splitter")
    add("--elevation", type=float, metavar="DEG", help="its elevation (default 0)")
    add("--array", metavar="SPEC", help="that end's array (default the link's, or ula)")
    add("--force", action="store_true", help="replace an existing file")
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.end == "tx" and not args.link:
        raise MmgampError("--end tx needs --link, to tell the transmit channels apart")
    link = load_link(args.link) if args.link else Link()
    source = Source.from_args(args, link.rx_channels, link.sample_rate)
    recording = source.open()
    _check_output(args, recording)
    print(recording.describe())
    link = replace(link, rx=link.rx or recording.channels)
    steering = _steering(args, link)
    if args.end == "rx" and link.rx_codebook is None:
        Health(recording.channels, recording.clip_level).check_clipping(recording.read(0, 2**14))
        calibration = calibrate_receiver(partial(_chunks, recording), steering)
    else:
        calibration = _from_frames(source, recording, link, args.end).result(steering)
    save_calibration(calibration, args.output)
    _print(calibration)
    print(f"wrote {args.output}")
    return 0


def _check_output(args: argparse.Namespace, recording: Recording) -> None:
    """An earlier calibration is kept too: the recordings made with it still need it."""
    if check_output(args.output, [*recording.files, args.link]).exists() and not args.force:
        raise MmgampError(f"{args.output} exists; choose another name, or replace it with --force")


def _steering(args: argparse.Namespace, link: Link) -> np.ndarray:
    antennas, spec = (link.tx, link.tx_array) if args.end == "tx" else (link.rx or 1, link.rx_array)
    if antennas < 2:
        raise MmgampError(f"one {args.end} channel has nothing to be compared with; give them all")
    array = Array.parse(args.array or spec, antennas)
    if args.angle is None and args.elevation is None:
        return np.ones(antennas)
    angles = args.angle or 0.0, args.elevation or 0.0
    if not all(abs(angle) <= 360 for angle in angles):
        raise MmgampError("--angle and --elevation are degrees from broadside, within ±360")
    return array.steering(*angles)[:, 0]


def _chunks(recording: Recording) -> Iterator[np.ndarray]:
    """Pieces spread evenly over the recording; a few million samples settle a calibration."""
    count = max(2**19 // recording.channels, 8192)
    stride = -(-recording.length * recording.channels // _ENOUGH_VALUES)
    for start in range(0, recording.length, stride * count):
        yield recording.read(start, count)


def _from_frames(source: Source, recording: Recording, link: Link, end: str) -> FrameCalibrator:
    calibrator, search = FrameCalibrator(link, end), Synchroniser(link, recording.channels)
    reasons: Counter[str] = Counter()
    for sighting in sightings(recording, search, progress=True):
        if isinstance(sighting, AlignedFrame):
            calibrator.add(sighting.symbols)
        else:
            reasons[sighting.reason] += 1
        if calibrator.frames == _ENOUGH_FRAMES:
            break
    if reasons and not calibrator.frames:
        raise MmgampError(f"every frame found was rejected: {reasons.most_common(1)[0][0]}")
    if not calibrator.frames:
        raise no_frame_error(source, recording, search, partial(Synchroniser, link))
    if end == "tx" and link.tx_codebook is None and not calibrator.measures_delays:
        log.warning("delays need a digital receiver and 4 pilots per antenna; they are saved as 0")
    print(f"{calibrator.frames} frames used, {reasons.total()} rejected")
    return calibrator


def _print(calibration: Calibration) -> None:
    print(f"{calibration.end} channel  gain (dB)  phase (deg)  delay (samples)")
    for n, (gain, delay) in enumerate(zip(calibration.gains, calibration.delays, strict=True)):
        level, phase = 20 * np.log10(abs(gain)), np.angle(gain, deg=True)
        print(f"{n:10d}  {level:+9.2f}  {phase:+11.1f}  {delay:+15.3f}")
