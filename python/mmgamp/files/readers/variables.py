"""Which of a file's arrays are the recording, and what the scalars beside them say."""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...errors import MmgampError, option
from ..arrays import describe_shapes, family, is_nested, split_name
from ..stored_array import StoredArray
from .base import Request
from .order import natural_key

logger = logging.getLogger(__name__)

RATE_NAMES = ("samplerate", "samprate", "fs", "samplingrate", "samplingfrequency")
FREQUENCY_NAMES = ("fc", "centerfrequency", "centerfreq", "centrefrequency", "carrierfrequency")
_SAMPLE_NAMES = ("rx", "samples", "iq")
_SENT = re.compile(r"(^|[./_])(tx|sent|transmit)", re.IGNORECASE)
_SHORTEST = 32  # numbers; a smaller array is a setting, as no frame is that short

Arrays = Mapping[str, StoredArray]


def choose_variables(path: Path, arrays: Arrays, request: Request) -> list[str]:
    """One name, or one for each channel. It asks rather than choose among candidates."""
    long = [name for name, array in arrays.items() if array.size >= _SHORTEST]
    if request.variable:
        names = _matching(request.variable, list(arrays), long)
    else:
        names = _by_convention(long) or long or [name for name in arrays if "@" not in name]
    one_family = len({(family(name), arrays[name].shape) for name in names}) == 1
    asked = "*" in (request.variable or "") or len(names) == request.channels
    if len(names) == 1 or (one_family and asked):
        if not request.variable and _SENT.search(names[0]):
            logger.warning("%s: reading %s, which sounds like what was sent", path, names[0])
        return sorted(names, key=natural_key)
    shapes = {name: arrays[name].shape for name in names or long or arrays}
    remedy = f"choose one with {option('variable')}" if arrays else "save the samples as an array"
    if {"nmse", "cfo"} <= arrays.keys():
        remedy = "these look like results, which `analyse` reads; give the recording"
    elif one_family:
        remedy += f", or make each a channel with {option('variable', family(names[0]))}"
    missing = f" no {request.variable}, but" if request.variable and not names else ""
    raise MmgampError(f"{path} holds{missing} {describe_shapes(shapes)}; {remedy}")


def scalar_beside(arrays: Arrays, variable: str, names: Sequence[str]) -> float | None:
    """The positive scalar called one of `names` in the nearest struct or group around an array."""
    found = []
    for name, array in arrays.items():
        scope, leaf = split_name(name)
        spelt = leaf.lower().replace("_", "").removesuffix("hz")
        around = _dotted(f"{variable}.").startswith(_dotted(scope))
        if array.size == 1 and spelt in names and around:
            value = float(array.take(()).real.item())
            if 0 < value < math.inf:
                found.append((-len(scope), names.index(spelt), value))
    return min(found)[2] if found else None


def _dotted(name: str) -> str:
    return re.sub(r"[/@]", ".", name).lstrip(".")


def _matching(variable: str, names: list[str], long: list[str]) -> list[str]:
    """The array so named, or else the long ones that match it or lie within it."""
    wanted = _dotted(variable.strip()).replace("{:}", "{*}").replace("(:)", "(*)")
    if exact := [name for name in names if _dotted(name) == wanted]:
        return [variable] if variable in exact else exact
    pattern = re.escape(wanted).replace(r"\*", "[^.]*") + r"([.{(].*)?"
    return [name for name in long if re.fullmatch(pattern, _dotted(name))]


def _by_convention(candidates: list[str]) -> list[str]:
    """Those called rx, samples or iq, unless one held elsewhere may be the capture."""
    named = [name for name in candidates if split_name(name)[1] in _SAMPLE_NAMES]
    if len({split_name(name)[0] for name in candidates}) == 1:
        return named
    rivals = [name for name in candidates if is_nested(name) and "rx" in name.lower()]
    return [] if rivals or any(map(is_nested, named)) else named
