"""The flags that describe a link, shared by `waveform` and `simulate`."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any

from ..errors import MmgampError
from ..files.link_file import load_codebook, load_link
from ..files.text import parse_frequency
from ..model.link import MAX_SUBCARRIERS, Link
from ..model.pilots import PILOT_KINDS


def whole(text: str) -> int:
    """A whole number, also written as 1e6."""
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def hertz(text: str) -> float:
    """A rate or a frequency, also written as 20M or 2.45G."""
    try:
        return parse_frequency(text)
    except MmgampError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def numbers(text: str) -> tuple[float, ...]:
    """Numbers between commas."""
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0,1.5,-2") from None


def _indices(text: str) -> tuple[int, ...]:
    """Indices and FIRST:LAST[:STEP] ranges between commas; a range includes its last."""
    indices: list[int] = []
    for part in text.split(","):
        first, *rest = map(whole, part.split(":"))
        last, step = (*rest, 1)[:2] if rest else (first, 1)
        if len(rest) > 2 or step < 1 or not 0 <= last - first <= MAX_SUBCARRIERS:
            raise argparse.ArgumentTypeError(f"{part!r} is not a range such as 1:26 or 0:60:4")
        indices += range(first, last + 1, step)
    return tuple(indices)


# Field: (type, metavar, help). The flag is the field's name, but for those in _FLAGS.
_GROUPS: dict[str, dict[str, tuple[Callable[[str], Any], str, str]]] = {
    "link (docs/link.md)": {
        "tx": (whole, "N", "transmit antennas (default 4)"),
        "rx": (whole, "N", "receive antennas"),
        "num_pilots": (whole, "K", "pilot symbols, OFDM symbols or transmit beams (default 64)"),
        "cycle": (whole, "N", "change the pilots and beams every frame, and repeat after N"),
        "pilots": (str, "KIND", f"{', '.join(PILOT_KINDS)} (default tight)"),
        "seed": (whole, "N", "seed of the pilots, sync word and codebooks (default 0)"),
        "payload": (whole, "N", "symbols left for a payload, sent silent (default 0)"),
        "tx_array": (
            str,
            "SPEC",
            "ula (default), ula:0.4, ula:6cm, upa:8x8, uca, none or xyz:x,y,z;...",
        ),
        "rx_array": (str, "SPEC", "likewise"),
        "sps": (whole, "N", "samples per symbol (default 2; 1 with OFDM or --adc-bits)"),
        "rolloff": (float, "R", "of the root-raised-cosine pulse (default 0.25)"),
        "sample_rate": (hertz, "HZ", "samples per second, such as 20M"),
        "frequency": (hertz, "HZ", "carrier frequency, such as 2.45G"),
        "sync_length": (whole, "N", "symbols per sync sequence; raise it for weak signals"),
    },
    "wide bands": {
        "taps": (whole, "L", "taps of a single-carrier channel, one symbol (--sps samples) apart"),
        "subcarriers": (whole, "F", "FFT size of OFDM pilots"),
        "pilot_subcarriers": (_indices, "LIST", "such as =-26:-1,1:26 or 0:60:4 (default all)"),
        "cyclic_prefix": (whole, "N", "default a quarter of the subcarriers"),
    },
    "phased arrays and few-bit converters": {
        "tx_codebook": (str, "BOOK", "dft, random, or a .csv, .npy or .mat (antennas, beams)"),
        "rx_codebook": (str, "BOOK", "likewise"),
        "rx_beams": (whole, "N", "receive beams to sweep (default one per antenna)"),
        "rx_chains": (whole, "N", "receive RF chains (default 1)"),
        "phase_bits": (whole, "B", "resolution of the phase shifters (default unlimited)"),
        "guard": (whole, "N", "silent symbols after each beam switch (default 0)"),
        "dwell": (whole, "N", "pilot symbols per transmit beam (default 1)"),
        "adc_bits": (whole, "B", "1 to 6 bits on I and Q"),
        "adc_step": (float, "STEP", "the converters' step (default: read from the samples)"),
    },
}
_FLAGS = {"seed": "pilot_seed"}  # --seed is the channel's


def add_link_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--link", metavar="FILE", help="start from this link.json")
    for title, fields in _GROUPS.items():
        group = parser.add_argument_group(title)
        for field, (kind, metavar, about) in fields.items():
            flag = "--" + _FLAGS.get(field, field).replace("_", "-")
            group.add_argument(flag, type=kind, metavar=metavar, help=about)


def link_from(args: argparse.Namespace, default_rx: int | None = None) -> Link:
    """The link of `--link`, or the default one, changed by the other flags."""
    flags = {
        field: getattr(args, _FLAGS.get(field, field)) for g in _GROUPS.values() for field in g
    }
    given = {field: value for field, value in flags.items() if value is not None}
    for field in given.keys() & {"tx_codebook", "rx_codebook"}:
        given[field] = load_codebook(given[field])
    stored = load_link(args.link) if args.link else None
    given.setdefault("rx", (stored and stored.rx) or default_rx)
    link = dataclasses.replace(stored, **given) if stored else Link(**given)
    for field in given.keys() & {"num_pilots", "rx_beams"}:
        if given[field] != getattr(link, field):
            raise MmgampError(
                f"the codebook has {getattr(link, field)} beams, not {given[field]}; leave out "
                f"--{field.replace('_', '-')}"
            )
    return link


def describe(link: Link) -> str:
    """The link in a few words."""
    unit = "beams" if link.tx_codebook else "OFDM symbols" if link.subcarriers else "pilots"
    facts = [
        f"{link.tx} tx" + (f" to {link.rx} rx" if link.rx else ""),
        f"{link.num_pilots} {unit}",
    ]
    if link.cycle > 1:
        facts[-1] += f" a frame in a cycle of {link.cycle}"
    if link.rx_codebook:
        facts.append(f"{link.rx_beams} receive beams on {link.rx_chains} chain(s)")
    for count, noun in ((link.taps, "taps"), (link.subcarriers, "subcarriers")):
        facts += [f"{count} {noun}"] if count else []
    return ", ".join(facts + ([f"{link.adc_bits}-bit converters"] if link.adc_bits else []))
