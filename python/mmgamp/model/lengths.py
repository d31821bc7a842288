"""Array descriptions in metres, such as "ula:6cm@2.45G"."""

import re

from ..errors import MmgampError, option, require_positive

SPEED_OF_LIGHT = 299_792_458.0  # m/s
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}
_UNIT = re.compile(r"(?<=[\d.])\s*(mm|cm|m)\b")


def at_carrier(spec: str, frequency: float | None) -> str:
    """A description in metres, ending in this carrier frequency; any other as it is."""
    lengths = spec.partition("@")[0]
    return f"{lengths}@{frequency:.12g}" if frequency and _UNIT.search(lengths.lower()) else spec


def in_wavelengths(spec: str) -> tuple[str, float]:
    """The description without its unit and carrier, and the wavelengths in that unit."""
    lengths, _, carrier = spec.partition("@")
    units = set(_UNIT.findall(lengths))
    if not units and not carrier:
        return spec, 1.0
    if len(units) != 1:
        raise MmgampError(f"give all lengths of the array {spec[:40]!r} one unit: m, cm or mm")
    if not carrier:
        raise MmgampError(
            f"the array {spec[:40]!r} needs the carrier: give {option('frequency')}, or end the "
            'description as in "ula:6cm@2.45G"'
        )
    exponents = str.maketrans({"g": "e9", "m": "e6", "k": "e3", " ": ""})
    hertz = float(carrier.removesuffix("hz").translate(exponents))
    scale = _METRES[units.pop()] * require_positive("the carrier", hertz) / SPEED_OF_LIGHT
    return _UNIT.sub("", lengths), scale
