"""The flags that name a channel model, shared by `simulate` and `sweep`."""

import argparse
import math
import re
from typing import Any

_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
_METRES_A_SECOND = {"km/h": 1 / 3.6, "kmh": 1 / 3.6, "m/s": 1.0}


def add_model_arguments(group: Any) -> None:
    add = group.add_argument
    add(
        "--model",
        default="clustered",
        metavar="NAME",
        help="clustered (the paper's; default), rayleigh, rician, tdl-a to tdl-e, cdl-a to cdl-e",
    )
    add("--delay-spread", type=seconds, metavar="TIME", help="RMS, of a --model (default 100ns)")
    add("--k-factor", type=float, metavar="DB", help="of rician (default 10) and models D and E")
    add("--squint", action="store_true", help="beams turn across the band; needs --frequency")


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keywords of ChannelSource."""
    return {
        "model": args.model,
        "delay_spread": args.delay_spread,
        "k_factor_db": args.k_factor,
        "squint": args.squint,
    }


def seconds(text: str) -> float:
    return _quantity(text, _SECONDS, "a time such as 100ns or 1e-7")


def speed(text: str) -> float:
    """In m/s."""
    return _quantity(text, _METRES_A_SECOND, "a speed such as 1.5 (m/s) or 30km/h")


def _quantity(text: str, units: dict[str, float], expected: str) -> float:
    number, unit, *_ = [*re.split(f"({'|'.join(units)})$", text.strip().lower()), ""]
    try:
        value = float(number) * units.get(unit, 1.0)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not {expected}")
    return value
