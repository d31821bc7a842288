"""The flags of `simulate` that describe the radios' faults and the band."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import MmgampError, require_count
from ..model.link import Link
from ..model.pilots import uniform
from ..simulation.impairments import Impairments
from .link_options import numbers, whole

_USUAL = {"delay": 1000.37, "cfo": 0.002, "clock_ppm": 10.0, "dc": 0.05}
_UNSHAPED = {"delay": 1000.0, "clock_ppm": 0.0}  # at one sample a symbol, a fraction is a filter

# Field of Impairments: (flag, metavar, help). A metavar with colons is a row, and may be repeated.
_GROUPS = {
    "clocks and carriers": {
        "delay": ("--delay", "SAMPLES", "default 1000.37; with sps 1, 1000"),
        "cfo": ("--cfo", "F", "cycles per sample (default 0.002)"),
        "clock_ppm": ("--clock-ppm", "PPM", "default 10; with sps 1, 0"),
        "phase_noise_deg": ("--phase-noise", "DEG", "RMS step of the carrier in a sample"),
        "channel_delays": ("--rx-delays", "LIST", "samples, one per channel"),
        "tx_delays": ("--tx-delays", "LIST", "likewise"),
        "rx_slips": ("--rx-slip", "AT:CHANNEL:LAG", "from sample AT on, a channel is LAG later"),
        "tx_slips": ("--tx-slip", "AT:CHANNEL:LAG", "likewise"),
        "overflows": ("--overflow", "AT:LOST", "drop samples of all channels"),
    },
    "the band (dB against the signal; repeat a flag for more)": {
        "echoes": ("--echo", "SAMPLES:DB", "on a flat link, with a channel of its own"),
        "tones": ("--tone", "F:DB", "cycles per sample; write a negative one as --tone=-0.1:0"),
        "jammers": ("--jammer", "DEG:DB", "white noise from this azimuth"),
        "bursts": ("--burst", "LENGTH:PERIOD:DB", "a jammer that comes and goes, in samples"),
    },
    "mixers, amplifiers and converters": {
        "tx_leak_db": ("--tx-leak", "DB", "each transmitter's carrier"),
        "tx_image_db": ("--tx-image", "DB", "I/Q imbalance"),
        "rx_image_db": ("--rx-image", "DB", "likewise"),
        "tx_backoff_db": (
            "--tx-backoff",
            "DB",
            "soft compression, saturating so far above the RMS",
        ),
        "rx_backoff_db": ("--rx-backoff", "DB", "likewise"),
        "rx_noise_db": ("--rx-noise", "LIST", "dB of extra noise, one per channel"),
        "dc": ("--dc", "DC", "beside a signal of power 1 (default 0.05; with --adc-bits 0)"),
        "clip": ("--clip", "LEVEL", "the largest |I| and |Q|"),
    },
}
FLAGS = {field: flag for group in _GROUPS.values() for field, (flag, _, _) in group.items()}


def add_impairment_arguments(parser: argparse.ArgumentParser) -> None:
    for title, fields in _GROUPS.items():
        add = parser.add_argument_group(title).add_argument
        for field, (flag, form, about) in fields.items():
            if ":" in form:
                add(flag, dest=field, type=_row(form), action="append", metavar=form, help=about)
            else:
                kind: Callable = {"LIST": numbers, "DC": complex}.get(form, float)  # type: ignore[assignment]
                add(flag, dest=field, type=kind, metavar=form, help=about)
    add("--rx-phases", type=_phases, metavar="LIST", help="degrees per antenna, or random")
    add("--tx-phases", type=_phases, metavar="LIST", help="likewise; random is the same each run")
    add("--dead", type=whole, metavar="N", help="a receive antenna that hears nothing")
    add("--swap-iq", action="store_true", help="exchange I and Q")
    add("--unmarked", action="store_true", help="leave the overflows out of the metadata")


def impairments_from(link: Link, args: argparse.Namespace) -> Impairments:
    if link.adc_bits and link.sps > 1:
        raise MmgampError("few-bit converters (--adc-bits) with pulse shaping need --sps 1")
    usual = _USUAL | (_UNSHAPED if link.sps == 1 else {}) | ({"dc": 0.0} if link.adc_bits else {})
    given = {field: getattr(args, field) for field in FLAGS if getattr(args, field) is not None}
    gains = phase_gains("--rx-phases", args.rx_phases, link.rx or 1)
    if args.dead is not None:
        gains[require_count("--dead", args.dead, 0, len(gains) - 1)] = 0
    settings: dict[str, Any] = usual | given
    return Impairments(**settings, channel_gains=tuple(gains.tolist()), swap_iq=args.swap_iq)


def phase_gains(flag: str, phases: str | tuple[float, ...] | None, antennas: int) -> np.ndarray:
    """The unit gains that `--rx-phases` or `--tx-phases` asks for."""
    if phases is None:
        return np.ones(antennas, np.complex64)
    degrees = 360 * uniform(0, flag, antennas) if phases == "random" else np.array(phases)
    if len(degrees) != antennas or not np.isfinite(degrees).all():
        raise MmgampError(f"{flag} needs {antennas} numbers, one for each antenna")
    return np.exp(1j * np.deg2rad(degrees)).astype(np.complex64)


def _phases(text: str) -> str | tuple[float, ...]:
    return text if text == "random" else numbers(text)


def _row(form: str) -> Callable[[str], tuple[float, ...]]:
    """A parser of numbers between colons, as many as `form` has names."""

    def parse(text: str) -> tuple[float, ...]:
        try:
            values = [float(part) for part in text.split(":")]
        except ValueError:
            values = []
        if len(values) != len(form.split(":")):
            raise argparse.ArgumentTypeError(f"{text!r} is not {form}: numbers between colons")
        return tuple(int(value) if value.is_integer() else value for value in values)

    return parse
