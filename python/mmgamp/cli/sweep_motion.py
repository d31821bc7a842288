"""The flags of `sweep` for moving channels."""

import argparse
from typing import Any

from scipy.constants import kmh, speed_of_light

from ..errors import MmgampError, require_positive
from ..experiments.trial import TRACKING_METHODS
from .channel_options import speed
from .link_options import hertz, whole

DEFAULT_FRAMES = 32  # two rounds of all directions, with a sixteenth of the pilots a frame


def add_motion_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--doppler", nargs="+", type=float, metavar="D", help="largest shift, in cycles a frame")
    add("--speed", nargs="+", type=speed, metavar="V", help="or in m/s, or as 30km/h")
    add("--frame-rate", type=hertz, metavar="HZ", help="frames a second, for --speed")
    add("--horizon", nargs="+", type=whole, metavar="N", help="frames until the beams are used")
    add("--frames", type=whole, metavar="N", help=f"tracked per trial (default {DEFAULT_FRAMES})")


def motions_from(args: argparse.Namespace) -> list[dict[str, Any]]:
    """Setting's keywords for each speed and horizon; one empty set if nothing moves."""
    shifts = _doppler_shifts(args)
    tracks = any(method in TRACKING_METHODS for method in args.methods or ())
    if not (shifts or args.horizon or tracks or args.frames is not None):
        return [{}]
    frames = DEFAULT_FRAMES if args.frames is None else args.frames
    # Six digits survive a spreadsheet, so a resumed study finds its rows again.
    return [
        {"frames": frames, "doppler": doppler, "horizon": horizon}
        for doppler in sorted({float(f"{shift:.6g}") for shift in shifts or [0]})
        for horizon in sorted(set(args.horizon or [0]))
    ]


def describe_speeds(args: argparse.Namespace) -> str:
    pairs = zip(_doppler_shifts(args) or (), args.speed, strict=True)
    listing = ", ".join(f"{shift:.3g} at {velocity / kmh:.3g} km/h" for shift, velocity in pairs)
    return f"Doppler in cycles a frame: {listing}."


def _doppler_shifts(args: argparse.Namespace) -> list[float] | None:
    if args.speed is None and args.frame_rate is None:
        return args.doppler
    if args.doppler or None in (args.speed, args.frequency, args.frame_rate):
        raise MmgampError("give either --doppler, or all of --speed, --frequency and --frame-rate")
    wavelength = speed_of_light / require_positive("--frequency", args.frequency)
    frame_rate = require_positive("--frame-rate", args.frame_rate)
    return [velocity / wavelength / frame_rate for velocity in args.speed]
