"""Characterise a measured channel: delay, Doppler, fading, angles, rank and capacity.

The estimator's noise is taken out of every figure. Delays count from the first arrival and Doppler
shifts from their mean, since two separate radios can know neither origin.

examples:
  gr-mmgamp analyse channel.npz
  gr-mmgamp analyse channel.npz --plot report.pdf
  gr-mmgamp analyse channel.npz --frames 1000:2000 --snr 10 --json"""

import argparse
import json
from pathlib import Path

from ..analysis.statistics import analyse
from ..errors import MmgampError
from ..files.atomic import atomic_path, claim_output
from .link_options import hertz, whole
from .spelling import as_flags

_PICTURES = (".png", ".pdf", ".svg")
_OPTIONS = ("link", "frames", "sample_rate", "frequency", "bandwidth", "rx_array", "tx_array")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "results", metavar="RESULTS", help="from estimate or a result sink, or simulate's truth.npz"
    )
    add("--json", action="store_true", help="print one JSON object instead of the table")
    add("--plot", metavar="FILE", help=f"a one-page report: {', '.join(_PICTURES)}")
    add("--force", action="store_true", help="replace a --plot file that is not ours")
    add("--frames", type=_range, default=slice(None), metavar="FIRST:END", help="default all")
    add(
        "--snr-db",
        "--snr",
        type=float,
        metavar="DB",
        help="for the capacity (default: as measured)",
    )
    add(
        "--bandwidth", type=hertz, metavar="HZ", help="if the pilots fill less than the symbol rate"
    )
    add("--remove-phase", action="store_true", help="take out each frame's common phase")

    add = parser.add_argument_group("where the results do not say").add_argument
    add("--link", metavar="FILE", help="their link.json")
    add("--sample-rate", type=hertz, metavar="HZ", help="such as 20M")
    add("--frequency", type=hertz, metavar="HZ", help="of the carrier, such as 2.45G")
    add("--rx-array", metavar="SPEC", help="such as ula, upa:4x4, uca or ula:6cm")
    add("--tx-array", metavar="SPEC", help="likewise")


def run(args: argparse.Namespace) -> int:
    if args.plot:
        if Path(args.plot).suffix.lower() not in _PICTURES:
            raise MmgampError(f"--plot {args.plot} must end in one of {', '.join(_PICTURES)}")
        claim_output(args.plot, [args.results, args.link], args.force)
    found = analyse(
        args.results,
        snr_db=args.snr_db,
        remove_phase=args.remove_phase,
        **{name: getattr(args, name) for name in _OPTIONS},
    )
    found.notes.update({key: as_flags(note) for key, note in found.notes.items()})
    print(json.dumps(found.figures(), allow_nan=False) if args.json else found)
    if args.plot:
        from ..analysis.plots import plot_report

        with atomic_path(args.plot) as temporary:
            plot_report(found, title=Path(args.results).name).savefig(temporary)
        if not args.json:
            print(f"wrote {args.plot}")
    return 0


def _range(text: str) -> slice:
    ends = text.split(":")
    if len(ends) != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 100:200 or 100:")
    return slice(*(whole(end) if end else None for end in ends))
