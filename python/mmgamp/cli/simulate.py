"""Write what a receiver would record: an impaired SigMF recording, link.json and the truth.

The channel is the paper's clustered model unless --model or --channels names another. It is new
in every frame unless it moves or --hold says otherwise.

examples:
  gr-mmgamp simulate --tx 4 --rx 8 -o sim
  gr-mmgamp estimate sim/rx.sigmf-meta --link sim/link.json --truth sim/truth.npz
  gr-mmgamp simulate --link sounding/link.json --rx 2 --snr 5 --overflow 3000:37 -o rough
  gr-mmgamp simulate --rx 16 --angle 0 --rx-phases random -o splitter
  gr-mmgamp simulate --model cdl-c --delay-spread 100ns --speed 3km/h --frequency 28G \\
      --sample-rate 20M --taps 16 --tx 2 --num-pilots 128 --frames 100 -o street"""

import argparse
import shlex

import numpy as np

from ..errors import MmgampError, option, require_count, spell_options
from ..files.channel_file import load_channels
from ..files.sigmf_writer import SigmfWriter, write_sigmf
from ..files.truth_file import Truth, save_truth
from ..model.arrays import Array
from ..model.link import Link
from ..simulation.channels import ChannelSource
from ..simulation.motion import Motion
from ..simulation.simulated_radio import SimulatedRadio
from ..simulation.stored_channels import StoredChannels
from .channel_options import add_model_arguments, model_options, speed
from .link_options import add_link_arguments, describe, link_from, whole
from .output_folder import OutputFolder
from .reception import progress_bar
from .simulate_impairments import FLAGS, add_impairment_arguments, impairments_from, phase_gains

_DEFAULT_RX = 8
_MAX_TRUTH_VALUES = 2**26  # held in memory until the end: 512 MiB
_FILES = ["rx.sigmf-meta", "rx.sigmf-data", "truth.npz"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="DIR", help="folder for the files")
    add("--frames", type=whole, default=12, metavar="N", help="frames to send (default 12)")
    add("--force", action="store_true", help="replace files that are not this link's output")

    channel = parser.add_argument_group("channel (docs/channels.md)")
    add = channel.add_argument
    add("--snr", type=float, default=15.0, metavar="DB", help="per antenna and symbol (default 15)")
    add("--seed", type=whole, default=0, metavar="N", help="of channel and noise (default 0)")
    add_model_arguments(channel)
    add("--channels", metavar="FILE", help="matrices, rays or results to play instead of a model")
    add("--angle", type=float, metavar="DEG", help="one path from this azimuth; 0 is a splitter")
    add("--hold", type=whole, metavar="N", help="frames that a channel lasts; 0 for ever")
    add("--speed", type=speed, metavar="M/S", help="or as 30km/h; needs --frequency, --sample-rate")
    add("--doppler", type=float, default=0.0, metavar="F", help="cycles per frame")
    add("--drift", type=float, default=0.0, metavar="DEG", help="of the angles, per frame")
    add("--continuous", action="store_true", help="let the Doppler act within a frame too")
    add("--distance", type=float, metavar="WAVELENGTHS", help="of the scatterers: the near field")
    add("--coupling", type=float, metavar="DB", help="between neighbouring antennas")

    add_impairment_arguments(parser)
    add_link_arguments(parser)


def run(args: argparse.Namespace) -> int:
    try:
        return _simulate(args)
    except MmgampError as error:
        raise MmgampError(spell_options(error, _flag)) from None


def _flag(name: str, value: str) -> str:
    """An option that has a flag of another name; the rest stay for `main` to spell."""
    return FLAGS.get(name) or option(name.removesuffix("_db"), value or None)


def _simulate(args: argparse.Namespace) -> int:
    link = link_from(args, _DEFAULT_RX)
    frames = require_count("--frames", args.frames, 1, 10**7)
    source, faults = _source(link, args), impairments_from(link, args)
    radio = SimulatedRadio(link, source, args.snr, faults)
    gains = phase_gains("--tx-phases", args.tx_phases, link.tx)[:, None]
    truth = _empty_truth(link, source, frames)
    size = 8 * radio.channels * frames * radio.frame.length * link.sps
    inputs = [args.link, args.channels, args.tx_codebook, args.rx_codebook]
    folder = OutputFolder(args.output, link, _FILES, size, inputs, args.force)
    meta, _, truth_path = (folder.path / name for name in _FILES)

    about = {"core:description": f"simulated: {describe(link)}, {args.snr:g} dB"}
    with write_sigmf(meta, radio.channels, link.sample_rate, about) as writer:
        gaps = [] if args.unmarked else faults.gaps()
        with progress_bar(frames, "frames") as bar:
            for number in range(frames):
                symbols = radio.frame.at(number).symbols() * gains
                samples, [(start, _, channel)] = radio.process(symbols)
                _write(writer, samples, gaps)
                truth.set(number, start, channel.H, channel.taps)
                bar.update()
        _write(writer, radio.flush(), gaps)
        if link.frequency:
            for capture in writer.captures.values():
                capture["core:frequency"] = round(link.frequency)
    save_truth(truth, truth_path, noise_var=radio.noise_var, cfo=faults.cfo)
    folder.save_link()
    print(f"{describe(link)}: {frames:,} frames at {args.snr:g} dB in {writer.length:,} samples")
    pasted = [
        f"./{p}" if str(p)[0] == "-" else str(p) for p in (meta, folder.link_path, truth_path)
    ]
    print("next: gr-mmgamp estimate {} --link {} --truth {}".format(*map(shlex.quote, pasted)))
    return 0


def _source(link: Link, args: argparse.Namespace) -> ChannelSource:
    if args.channels and args.angle is not None:
        raise MmgampError("--channels and --angle both choose the channel; give one")
    stored = load_channels(args.channels) if args.channels else None
    if args.angle is not None:
        if not abs(args.angle) <= 360:
            raise MmgampError(f"--angle is {args.angle}; give degrees from broadside")
        arrival, departure = (
            array.steering(args.angle) if array.has_geometry else np.ones((array.size, 1))
            for array in (
                Array.parse(link.rx_array, link.rx or 1),
                Array.parse(link.tx_array, link.tx),
            )
        )
        stored = StoredChannels((arrival @ departure.conj().T)[None, None], None, "--angle")
    motion = Motion(doppler=args.doppler, drift=args.drift, continuous=args.continuous)
    return ChannelSource.for_link(
        link,
        seed=args.seed,
        stored=stored,
        hold=args.hold,
        motion=motion,
        distance=args.distance,
        coupling_db=args.coupling,
        speed=args.speed,
        **model_options(args),
    )


def _empty_truth(link: Link, source: ChannelSource, frames: int) -> Truth:
    first = source[0]
    taps = first.taps if link.taps else None
    values = first.H.size + (0 if taps is None else taps.size)
    if frames * values > _MAX_TRUTH_VALUES:
        raise MmgampError(
            f"the truth of {frames:,} frames is over the limit of 2^26 numbers; write at most "
            f"{_MAX_TRUTH_VALUES // values:,} --frames"
        )
    return Truth(
        np.zeros((frames, *first.H.shape), np.complex64),
        None if taps is None else np.zeros((frames, *taps.shape), np.complex64),
        np.zeros(frames, np.int64),
    )


def _write(writer: SigmfWriter, samples: np.ndarray, gaps: list[tuple[int, int]]) -> None:
    """Append samples, marking those of `gaps` (sample after, lost) that fall among them."""
    while gaps and (before := gaps[0][0] - writer.length) < samples.shape[1]:
        writer.write(samples[:, :before])
        writer.mark_gap(gaps.pop(0)[1])
        samples = samples[:, before:]
    writer.write(samples)
