"""Measure each channel's gain, phase and delay, for `estimate --calibration` and the blocks.

Receiver: record one source through a splitter, or over one clear path at a known --angle.
Any wide signal will do. Transmitter (--end tx), or a phased array: record a link's frames through
a combiner or over one clear path, and give --link. USRPs need it again after every retune.
Give the direction of the receiver, seen from the transmitter, as --departure.

examples:
  gr-mmgamp calibrate splitter.sigmf-meta -o rx.json
  gr-mmgamp calibrate horn_ch*.dat --format sc16 --angle 20 --array ula:0.45 -o rx.json
  gr-mmgamp calibrate combined.sigmf-meta --end tx --link link.json -o tx.json
  gr-mmgamp calibrate horn.sigmf-meta --end tx --link link.json --departure 20 -o tx.json"""

import argparse
import logging
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from ..calibration.channel_gains import ENDS, Calibration
from ..calibration.from_frames import FrameCalibrator
from ..calibration.from_signal import calibrate_receiver
from ..errors import MmgampError
from ..files.atomic import claim_output, keep_earlier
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

_ENOUGH_FRAMES = 200  # they take 23 dB off the noise, which leaves the cables as the limit
_PIPE_VALUES = 2**20  # samples times channels that a pipe's reader keeps for a second reading
_CLIPPING_SAMPLES = 2**14  # enough to see one clipped sample in a thousand


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="the calibration, a JSON file")
    add("--end", choices=ENDS, default="rx", help="the end to calibrate (default rx)")
    add("--link", metavar="FILE", help="link.json; needed for --end tx and for phased arrays")
    azimuth = parser.add_mutually_exclusive_group().add_argument
    azimuth("--angle", type=float, metavar="DEG", help="azimuth of the path; mirrored for --end tx")
    azimuth("--departure", type=float, metavar="DEG", help="for --end tx, its physical azimuth")
    add("--elevation", type=float, metavar="DEG", help="its elevation, counted alike (default 0)")
    add("--samples", type=_span, default=":", metavar="FIRST:END", help="use only this part")
    add("--array", metavar="SPEC", help="that end's array (default the link's, or ula)")
    add("--force", action="store_true", help="replace an existing file")
    add_recording_arguments(parser)


def _span(text: str) -> slice:
    try:
        first, end = (int(float(part)) if part else None for part in text.split(":"))
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError("give two sample numbers, such as 0:1e6 or 5e5:") from None
    return slice(first, end)


def run(args: argparse.Namespace) -> int:
    if args.end == "tx" and not args.link:
        raise MmgampError("--end tx needs --link, to tell the transmit channels apart")
    if args.end == "rx" and args.departure is not None:
        raise MmgampError("--departure is the transmitter's angle; add --end tx, or give --angle")
    link = load_link(args.link) if args.link else Link()
    source = Source.from_args(args, link.rx_channels, link.sample_rate)
    recording = source.open()
    claim_output(args.output, [*recording.files, args.link], args.force)
    if not args.force:
        keep_earlier(args.output)  # the recordings made with it still need it
    print(recording.describe())
    if args.end == "tx" and link.rx_codebook is None:  # any receiver can hear a transmitter
        link = replace(link, rx=recording.channels, rx_array="none")
    link = replace(link, rx=link.rx or recording.channels)
    steering = _steering(args, link)
    from_signal = args.end == "rx" and link.rx_codebook is None
    read_twice = from_signal and not recording.seekable
    length = _PIPE_VALUES // recording.channels if read_twice else recording.length
    if not (span := range(length)[args.samples]):
        raise MmgampError(f"--samples leaves none of the {length} samples; give a part of them")
    if from_signal:
        first = recording.read(span.start, _CLIPPING_SAMPLES)
        Health(recording.channels, recording.clip_level).check_clipping(first)
        calibration = calibrate_receiver(recording.read, span, steering)
    else:
        calibration = _from_frames(source, recording, span, link, args.end).result(steering)
    save_calibration(calibration, args.output)
    _print(calibration)
    print(f"wrote {args.output}")
    return 0


def _steering(args: argparse.Namespace, link: Link) -> np.ndarray:
    antennas, spec = (link.tx, link.tx_array) if args.end == "tx" else (link.rx or 1, link.rx_array)
    if antennas < 2:
        raise MmgampError(f"one {args.end} channel has nothing to be compared with; give them all")
    array = Array.parse(args.array or spec, antennas)
    if args.angle is None and args.departure is None and args.elevation is None:
        return np.ones(antennas)
    angles = args.angle or args.departure or 0.0, args.elevation or 0.0
    if not all(abs(angle) <= 360 for angle in angles):
        raise MmgampError("--angle, --departure and --elevation are degrees, within ±360")
    steering = array.steering(*angles)[:, 0]
    # An element nearer the receiver leads, so a row of H = a_rx a_txᴴ is the steering vector.
    return steering if args.departure is None else steering.conj()


def _from_frames(
    source: Source, recording: Recording, span: range, link: Link, end: str
) -> FrameCalibrator:
    calibrator = FrameCalibrator(link, end)
    # A lag can turn a receive channel's phase, which a transmitter's gains do not depend on.
    search = Synchroniser(link, recording.channels, raw=end == "tx" and link.rx_codebook is None)
    reasons: Counter[str] = Counter()
    for detection in sightings(recording, search, progress=True):
        if detection.start + search.frame_samples > span.stop and span.stop < recording.length:
            break
        if span.start and detection.start < span.start:
            continue
        if isinstance(detection, AlignedFrame):
            calibrator.add(detection.symbols, detection.start, detection.cfo)
        else:
            reasons[detection.reason] += 1
        if calibrator.frames == _ENOUGH_FRAMES:
            break
    if reasons and not calibrator.frames:
        raise MmgampError(f"every frame found was rejected: {reasons.most_common(1)[0][0]}")
    if not calibrator.frames and len(span) < recording.length:
        raise MmgampError("no whole frame was found within --samples; give a longer part")
    if not calibrator.frames:
        raise no_frame_error(source, recording, search, partial(Synchroniser, link))
    if end == "tx" and link.tx_codebook is None and not calibrator.measures_delays:
        log.warning(
            "delays need a digital receiver and 4 pilots per antenna; they are saved as 0, and any "
            "that are there turn the phases"
        )
    print(f"{calibrator.frames} frames used, {reasons.total()} rejected")
    return calibrator


def _print(calibration: Calibration) -> None:
    print(f"{calibration.end} channel  gain (dB)  phase (deg)  delay (samples)")
    for n, (gain, delay) in enumerate(zip(calibration.gains, calibration.delays, strict=True)):
        level, phase = 20 * np.log10(abs(gain)), np.angle(gain, deg=True)
        print(f"{n:10d}  {level:+9.2f}  {phase:+11.1f}  {delay:+15.3f}")
