"""Run the paper's link in GNU Radio on a simulated channel.

For each frame it prints the estimate's error, its iterations and the rate bound of its beams,
beside least squares (LS) and perfect knowledge. It saves a picture of the first frame's channel.

examples:
  gr-mmgamp demo
  gr-mmgamp demo --gui
  gr-mmgamp demo --method laplace --snr 20 --num-pilots 128
  gr-mmgamp demo --tx 16 --rx 64 --rx-array upa:8x8 -o plane.png
  gr-mmgamp demo --channels measured.npz
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import MmgampError, require_count
from ..estimators.estimator import METHODS
from ..files.atomic import atomic_path, claim_output
from ..files.channel_file import load_channels
from ..model.link import Link
from ..model.pilots import PILOT_KINDS
from ..simulation.channels import ChannelSource
from ..simulation.propagation import noise_variance
from .resources import examples_folder, grc_folder

Result = dict[str, Any]

PICTURE_TYPES = (".png", ".pdf", ".svg")
_SLIDER_DB = -20, 40  # the range of the showcase's SNR
_SHOWN_FRAMES = 20  # stored matrices cannot move, so each stays long enough to be looked at
_ROW = "{:>5}  {:>8} {:>9} {:>7}  {:>10}  {:>8} {:>7} {:>7}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--gui", action="store_true", help="open the live showcase instead")
    add("--method", choices=METHODS, default="auto", help="laplace is the paper's (default auto)")
    add("--snr", type=float, default=10.0, metavar="DB", help="default 10")
    add("--frames", type=int, metavar="N", help="default 10; with --gui, no end")
    add("--seed", type=int, metavar="N", help="of the channels and the noise")
    add("--channels", metavar="FILE", help="matrices or rays (.npy, .npz, .mat), used in turn")
    for end, name in (("tx", "transmit"), ("rx", "receive")):
        add(f"--{end}", type=int, metavar="N", help=f"{name} antennas (default 64, or the file's)")
        add(f"--{end}-array", default="ula", metavar="SPEC", help="ula (default), upa:8x8, none...")
    add("--num-pilots", type=int, default=64, metavar="K", help="default 64")
    add("--pilots", choices=PILOT_KINDS, default="tight", help="default tight")
    add("-o", "--output", metavar="FILE", help="the picture: .png, .pdf or .svg (default demo.png)")
    add("--force", action="store_true", help="replace a picture that is not ours, or was changed")


def run(args: argparse.Namespace) -> int:
    link = _checked_link(args)
    if args.gui:
        return _open_showcase(args, link)
    picture = Path(args.output or "demo.png")
    if picture.suffix.lower() not in PICTURE_TYPES:
        raise MmgampError(f"cannot draw to {picture}: end its name in {', '.join(PICTURE_TYPES)}")
    # An unknown demo.png may be an earlier release's, so it is moved aside and not refused.
    picture = claim_output(picture, [args.channels], args.force, adopt=not args.output)

    from ..blocks.support.demo_graph import run_demo

    print(
        f"{link.rx}x{link.tx} link, {link.num_pilots} pilots, SNR {args.snr:g} dB, "
        f"channels from {args.channels or 'the clustered model'}",
        flush=True,
    )
    table = _Table()
    channel = {"snr_db": args.snr, "seed": args.seed or 0, "path": args.channels or ""}
    run_demo(link, args.method, args.frames or 10, table.add, **channel)
    table.print_means()
    _save_picture(picture, link, *table.first)
    print(f"\nSaved the first frame's true and estimated channel in {picture}")
    return 0


def _checked_link(args: argparse.Namespace) -> Link:
    """Find every bad flag now, before a flowgraph or a window starts."""
    stored = load_channels(args.channels) if args.channels else None
    rx, tx = (64, 64) if stored is None or stored.responses is None else stored.responses.shape[2:]
    link = Link(
        tx=tx if args.tx is None else args.tx,
        rx=rx if args.rx is None else args.rx,
        num_pilots=args.num_pilots,
        pilots=args.pilots,
        tx_array=args.tx_array,
        rx_array=args.rx_array,
    )
    ChannelSource.for_link(link, stored=stored, seed=args.seed or 0)
    noise_variance(args.snr)
    if args.frames is not None:
        require_count("--frames", args.frames, 1, 10**9)
    return link


def _open_showcase(args: argparse.Namespace, link: Link) -> int:
    """Run showcase.grc with the flags in place of its own settings."""
    if args.output:
        raise MmgampError("--gui saves no picture: leave -o out, or --gui")
    low, high = _SLIDER_DB
    if not low <= args.snr <= high:
        raise MmgampError(f"--snr is {args.snr:g}: the showcase's slider spans {low} to {high} dB")

    from ..gui.example_runner import run_example

    channel: dict[str, object] = {} if args.seed is None else {"seed": args.seed}
    if args.channels:
        channel.update(path=repr(args.channels), drift=0, doppler=0, hold=_SHOWN_FRAMES)
    sizes = ("tx", "rx", "num_pilots", "pilots", "tx_array", "rx_array")
    changes: dict[str, dict[str, Any]] = {
        "link": {name: repr(getattr(link, name)) for name in sizes},
        "channel_emulator": channel,
        "transmitter": {"frames": args.frames or 0},
        "snr_db": {"value": args.snr},
        "method": {"value": repr(args.method)},
    }
    return run_example(examples_folder() / "showcase.grc", grc_folder(), changes)


class _Table:
    """Prints a row per frame, and keeps the column sums and the first frame."""

    def __init__(self) -> None:
        self.first: tuple[Result, ...] = ()
        self._sums, self._count = np.zeros(7), 0

    def add(self, chosen: Result, baseline: Result) -> None:
        if not self.first:
            self.first = chosen, baseline
            name = chosen["method"]
            print(f"\n{'':7}{' NMSE (dB) ':-^26}{'':14}{' rate (bit/s/Hz) ':-^24}")
            print(
                _ROW.format("frame", name, "predicted", "LS", "iterations", name, "LS", "perfect")
            )
        errors = chosen["true_nmse"], chosen["nmse"], baseline["true_nmse"]
        rates = chosen["rate"], baseline["rate"], chosen["perfect_rate"]
        row = np.array([*errors, chosen["iterations"], *rates])
        self._sums += row
        self._count += 1
        _print_row(chosen["frame"], row)

    def print_means(self) -> None:
        _print_row("mean", self._sums / self._count)


def _print_row(label: object, row: np.ndarray) -> None:
    errors = (f"{_decibels(ratio):.1f}" for ratio in row[:3])
    rates = (f"{rate:.1f}" for rate in row[4:])
    print(_ROW.format(label, *errors, f"{row[3]:.0f}", *rates), flush=True)


def _save_picture(path: Path, link: Link, chosen: Result, baseline: Result) -> None:
    from ..experiments.beam_picture import beam_figure

    channels, paths = {"True channel": chosen["true_H"]}, {}
    for result in (chosen, baseline):
        name = f"{result['method']}: NMSE {_decibels(result['true_nmse']):.1f} dB"
        channels[name], paths[name] = result["H"], result["paths"]
    title = "Rings mark the paths found" if len(chosen["paths"]) and chosen["H"].size > 1 else ""
    figure = beam_figure(channels, link.rx_array, link.tx_array, paths, title)
    with atomic_path(path) as temporary:
        figure.savefig(temporary)


def _decibels(ratio: float) -> float:
    return 10 * np.log10(max(ratio, 1e-30))
