"""Text as editors save it and people type it: any encoding and line ending, 1e6 and 20M."""

import difflib
import json
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..errors import MmgampError
from .atomic import PathLike, atomic_write
from .inputs import check_input

MAX_TEXT_BYTES = 64 * 2**20  # text is parsed whole, in several times its size of memory

_PREFIX_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12}
_FREQUENCY = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,3}))?\s*([kmgt]?)(hz|sps|sa?/s|s)?", re.IGNORECASE
)


def parse_frequency(text: str) -> float:
    """A frequency in Hz or a rate in samples per second: 2e7, 20M, 2.45G, 20 MS/s, -3.5kHz.

    The result is finite, and may be zero or negative.
    """
    found = _FREQUENCY.fullmatch(text.strip().replace("_", "").replace("−", "-"))
    # To GNU Radio and to SI a lone m is milli, which whoever types it here hardly means.
    if found and (found[3] != "m" or found[4] in ("hz", "sps", "s/s")):
        exponent = int(found[2] or 0) + _PREFIX_EXPONENTS[found[3].lower()]
        value = float(f"{found[1]}e{exponent}")  # rounded once, so 2.45G == 2.45e9
        if math.isfinite(value):
            return value
    raise MmgampError(f"{text!r} is not a frequency or rate: write it like 2e7, 500k, 20M or 2.45G")


def read_text(path: PathLike) -> str:
    """A text file in any Unicode encoding, with every line ending made \\n."""
    return decode_text(_read_whole(check_input(path)))


def decode_text(data: bytes) -> str:
    """As `read_text`, for bytes."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        # An old code page can only affect free text: every key and value we use is ASCII.
        text = data.decode("utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def read_json(path: PathLike) -> dict[str, Any]:
    """The JSON object in a file. Whole numbers come back as int however they are spelt."""
    path = check_input(path)
    return parse_json(_read_whole(path), str(path))


def parse_json(data: bytes, where: str) -> dict[str, Any]:
    """As `read_json`, for bytes that came from the file named `where`."""
    text = decode_text(data)
    try:
        content = json.loads(
            text, parse_float=_number, parse_int=_whole, object_pairs_hook=_without_repeats
        )
    except json.JSONDecodeError as error:
        near = text[max(error.pos - 20, 0) : error.pos + 20]
        raise MmgampError(
            f"{where} is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}, "
            f"near {near!r}. JSON takes straight double quotes, no comments and no last comma"
        ) from None
    except (ValueError, RecursionError) as error:
        raise MmgampError(f"{where} is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise MmgampError(f'{where} must hold one JSON object, {{"key": value, ...}}')
    return content


def write_json(path: PathLike, content: Mapping[str, Any]) -> None:
    """Write indented JSON atomically."""
    with atomic_write(path, "w") as file:
        file.write(json.dumps(content, indent=2, allow_nan=False) + "\n")


def check_keys(given: Iterable[str], known: Iterable[str], where: PathLike) -> None:
    """Refuse a key that is not in `known`, naming the nearest that is."""
    known = list(known)
    for key in given:
        if key not in known:
            close = difflib.get_close_matches(key.strip().lower(), known, n=1)
            remedy = f'did you mean "{close[0]}"?' if close else f"the keys are {', '.join(known)}"
            raise MmgampError(f'{where} has an unknown key "{key}"; {remedy}')


def check_version(version: Any, newest: int, where: PathLike) -> int:
    """Return a stored format version, refusing one that this release does not know."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise MmgampError(f"{where} gives its format version as {version!r}; expected {newest}")
    if version > newest:
        raise MmgampError(
            f"{where} has format version {version}, and this gr-mmgamp reads up to version "
            f"{newest}; upgrade gr-mmgamp"
        )
    return version


def _read_whole(path: Path) -> bytes:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise MmgampError(
            f"{path} is over {MAX_TEXT_BYTES >> 20} MiB, the limit for a text file; "
            "is it a recording given in the wrong place? Save long arrays as .npy or .mat"
        )
    return path.read_bytes()


def _number(text: str) -> int | float:
    value = float(text)
    return int(value) if value.is_integer() and abs(value) <= 2**53 else value


def _whole(text: str) -> int:
    if math.isinf(float(text)):
        raise ValueError(f"the number {text[:12]}... has {len(text)} digits; shorten it")
    return int(text)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if content.setdefault(key, value) is not value and content[key] != value:
            raise ValueError(f'the key "{key}" has two different values; keep one')
    return content
