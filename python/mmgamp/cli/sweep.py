"""Run a seeded Monte-Carlo study over SNR, pilots, sizes, speed and methods.

It writes summary.csv (means with 95% confidence intervals), trials.csv and three plots to a
folder. Run it again to resume after a kill, or to add trials, points or methods.

examples:
  gr-mmgamp sweep -o study
  gr-mmgamp sweep --size 16x16 32x32 --num-pilots 16 32 --snr=-10:30:5 --trials 200 -o sizes
  gr-mmgamp sweep --channels measured.npz --methods auto lmmse -o measured
  gr-mmgamp sweep --size 8x8 --model cdl-c --subcarriers 64 --sample-rate 20M -o cdl
  gr-mmgamp sweep --rx-beams 32 --phase-bits 2 --num-pilots 16 32 64 --snr 10 -o hybrid
  gr-mmgamp sweep --size 16x16 --num-pilots 2 4 --doppler 0.01 0.05 --horizon 0 4 -o motion
  gr-mmgamp sweep --trials 5000 --scheduler tcp://HOST:8786 -o large
"""

import argparse
import math
from dataclasses import fields

from ..errors import MmgampError
from ..estimators.estimator import METHODS
from ..experiments.setting import Setting
from ..experiments.study import run_study
from ..experiments.summary import Point, markdown_table, write_summary
from ..experiments.trial import TRACKING_METHODS
from ..files.channel_file import load_channels
from ..model.pilots import PILOT_KINDS
from ..simulation.fading import model_name
from ..simulation.stored_channels import StoredChannels
from .channel_options import add_model_arguments, model_options
from .link_options import hertz
from .study_options import add_study_arguments, resumable
from .sweep_motion import add_motion_arguments, describe_speeds, motions_from

MAX_POINTS = 10_000  # more is a slip in a range, such as a step of 0.001 for 1
PLOTS = {"nmse.png": "nmse_db", "rate.png": "rate", "iterations.png": "iterations"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser, "sweep", trials=50)
    _add_grid(parser.add_argument_group("what to vary"))
    add_motion_arguments(parser.add_argument_group("motion and tracking"))
    _add_channel(parser.add_argument_group("the channel"))
    _add_front_end(parser.add_argument_group("the link"))


def _add_grid(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--snr",
        nargs="+",
        type=_snr_values,
        default=[[0.0, 10.0, 20.0, 30.0]],
        metavar="DB",
        help="values, or FIRST:LAST:STEP; write --snr=-10:30:5 if it starts below 0 "
        "(default 0 10 20 30)",
    )
    group.add_argument(
        "--num-pilots", nargs="+", type=int, metavar="K", help="default: as many as transmitters"
    )
    group.add_argument(
        "--size",
        nargs="+",
        type=_size,
        metavar="RXxTX",
        help="antennas, such as 16x64 (default 64x64, or the size of the file's matrices)",
    )
    group.add_argument(
        "--methods",
        nargs="+",
        choices=(*METHODS, *TRACKING_METHODS),
        help="default: auto laplace lmmse; with motion, auto tracked predicted",
    )


def _add_channel(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--channels", metavar="FILE", help="matrices or rays (.npy, .npz, .mat), used in turn"
    )
    add_model_arguments(group)
    group.add_argument("--frequency", type=hertz, metavar="HZ", help="the carrier, such as 28G")
    group.add_argument("--clusters", type=int, metavar="N", help="of the model (default 4)")
    group.add_argument("--subpaths", type=int, metavar="N", help="per cluster (default 10)")
    group.add_argument(
        "--spread", dest="spread_deg", type=float, metavar="DEG", help="of a cluster (default 3.5)"
    )


def _add_front_end(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--pilots", choices=PILOT_KINDS, help="default: tight")
    for end in ("rx", "tx"):
        group.add_argument(
            f"--{end}-array", metavar="SPEC", help="ula (default), ula:0.4, upa:8x8, none, xyz:..."
        )
    group.add_argument("--learn-noise", action="store_true", help="do not tell the noise level")
    group.add_argument(
        "--rx-beams",
        type=int,
        metavar="N",
        help="phased arrays: N random receive beams for each of K random transmit beams",
    )
    group.add_argument("--phase-bits", type=int, metavar="B", help="of their phase shifters")
    group.add_argument("--adc-bits", type=int, choices=range(1, 7), help="few-bit converters")
    group.add_argument("--subcarriers", type=int, metavar="F", help="OFDM, with K pilot symbols")
    group.add_argument(
        "--sample-rate", type=hertz, metavar="HZ", help="OFDM's bandwidth, such as 20M"
    )


def run(args: argparse.Namespace) -> int:
    from ..experiments.curves import curve_figure, save_figure

    _refuse_unused_flags(args)
    stored = load_channels(args.channels) if args.channels else None
    settings = _settings(args, stored)
    usual = ["auto", *(TRACKING_METHODS if settings[0].frames else ("laplace", "lmmse"))]
    plan = [(setting, list(dict.fromkeys(args.methods or usual))) for setting in settings]
    with resumable(args, ["summary.csv", *PLOTS]) as options:
        points = run_study(plan, stored=stored, **options)
    write_summary(args.output / "summary.csv", points)
    for name, quantity in PLOTS.items():
        save_figure(curve_figure(points, quantity), args.output / name)
    print(_table(points))
    print(f"\nTrials per point: {args.trials}. Means ± 95% intervals; rates in bit/s/Hz.")
    if args.speed:
        print(describe_speeds(args))
    print(f"Wrote summary.csv, trials.csv, {', '.join(PLOTS)} in {args.output}")
    return 0


def _refuse_unused_flags(args: argparse.Namespace) -> None:
    other_channels = args.channels or model_name(args.model) != "clustered"
    if other_channels and (args.clusters, args.subpaths, args.spread_deg) != (None,) * 3:
        raise MmgampError(
            "--clusters, --subpaths and --spread shape the built-in model: "
            "leave them out with --channels or --model"
        )
    if args.pilots and args.rx_beams is not None:
        raise MmgampError("with --rx-beams the pilots are random beams: leave --pilots out")
    if args.sample_rate is not None and not args.subcarriers:
        raise MmgampError("--sample-rate is the bandwidth of OFDM: give --subcarriers too")
    if args.sample_rate is not None and not (other_channels or args.squint):
        raise MmgampError("--sample-rate scales delays in seconds: give --channels or --model")


def _settings(args: argparse.Namespace, stored: StoredChannels | None) -> list[Setting]:
    given = {field.name: vars(args).get(field.name) for field in fields(Setting)}
    given |= model_options(args) | {"squint": args.squint or None}
    given["model"] = None if model_name(args.model) == "clustered" else model_name(args.model)
    shared = {name: value for name, value in given.items() if value is not None}
    for varied in ("num_pilots", "frames", "doppler", "horizon"):
        shared.pop(varied, None)
    motions = motions_from(args)
    matrices = stored.responses if stored else None
    sizes = args.size or [(64, 64) if matrices is None else matrices.shape[2:]]
    snrs = sorted({snr for values in args.snr for snr in values})
    if len(sizes) * len(args.num_pilots or [0]) * len(snrs) * len(motions) > MAX_POINTS:
        raise MmgampError(f"the sweep has over {MAX_POINTS:,} points: vary less at a time")
    return [
        Setting(rx, tx, pilots, snr, **shared, **motion)
        for rx, tx in dict.fromkeys(sizes)
        for pilots in sorted(set(args.num_pilots or [tx]))
        for snr in snrs
        for motion in motions
    ]


def _table(points: list[Point]) -> str:
    motion = () if points[0].horizon is None else ("Doppler", "horizon")
    scores = "NMSE dB", "predicted", "rate", "perfect", "ms"
    header = "size", "K", "SNR dB", *motion, "method", *scores
    rows = [
        (
            f"{p.rx}x{p.tx}",
            p.num_pilots,
            f"{p.snr_db:g}",
            *((f"{p.doppler:.3g}", p.horizon) if motion else ()),
            p.method,
            f"{p.nmse_db:.1f}",
            f"{p.predicted_nmse_db.value:.1f}",
            f"{p.rate:.1f}",
            f"{p.perfect_rate.value:.1f}",
            f"{1e3 * p.median_seconds:.2f}",
        )
        for p in points
    ]
    return markdown_table(header, rows)


def _size(text: str) -> tuple[int, int]:
    try:
        rx, tx = map(int, text.lower().replace("×", "x").split("x"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not RXxTX, such as 16x64") from None
    return rx, tx


def _snr_values(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(text) + 0.0]
        first, last, step = map(float, text.split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        count = 0
    if not 0 < count <= MAX_POINTS:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number or FIRST:LAST:STEP of up to {MAX_POINTS:,} values, "
            "such as 0:30:5"
        )
    return [round(first + step * index, 9) + 0.0 for index in range(count)]
