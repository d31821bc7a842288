"""link.json: a Link, complete in one file that people may edit."""

import dataclasses
import json
from typing import Any

import numpy as np

from ..errors import MmgampError, option
from ..model.codebooks import CODEBOOK_KINDS
from ..model.link import Link
from .arrays import load_array
from .atomic import PathLike, atomic_write
from .text import check_keys, check_version, parse_frequency, read_json

FORMAT = "gr-mmgamp link"
VERSION = 2
_SINCE_VERSION_2 = ("frequency", "cycle")
_FIELDS = tuple(field.name for field in dataclasses.fields(Link))
_CODEBOOKS = ("tx_codebook", "rx_codebook")


def save_link(link: Link, path: PathLike) -> None:
    """Write every field that is set, one to a line, with a user's codebooks at the end."""
    lines = (f'  "{name}": {json.dumps(value)}' for name, value in link_to_json(link).items())
    with atomic_write(path, "w") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


def link_to_json(link: Link) -> dict[str, Any]:
    """The content of the link's file, in the oldest version that can hold it."""
    fields = {name: getattr(link, name) for name in _FIELDS if getattr(link, name) is not None}
    if link.cycle == 1:
        del fields["cycle"]
    for name in _CODEBOOKS:
        if isinstance(fields.get(name), tuple):
            matrix = np.array(fields.pop(name))
            fields[name] = {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}
    return {"format": FORMAT, "version": 2 if fields.keys() & _SINCE_VERSION_2 else 1, **fields}


def load_link(path: PathLike) -> Link:
    """A field that is left out, or null, has its default."""
    if str(path).lower().endswith((".npy", ".npz", ".mat")):
        raise MmgampError(f"{path} is no link.json; give a known waveform as {option('pilots')}")
    return link_from_json(read_json(path), path)


def link_from_json(content: dict[str, Any], path: PathLike) -> Link:
    """The reverse of `link_to_json`. `path` names the content's source in messages."""
    content = dict(content)
    stated = content.pop("format", FORMAT)
    if stated != FORMAT:
        raise MmgampError(f"{path} is a {stated!r} file; give the link.json that `waveform` wrote")
    check_version(content.pop("version", VERSION), VERSION, path)
    check_keys(content, _FIELDS, path)
    if content.get("tx") is None:
        raise MmgampError(f'{path} does not give "tx"; add the number of transmit antennas')
    try:
        return Link(**{name: _value(name, v) for name, v in content.items() if v is not None})
    except MmgampError as error:
        raise MmgampError(f"{path}: {error}") from None


def load_codebook(text: str) -> str | np.ndarray | None:
    """None for "" or "none", a built-in codebook's name, or the matrix in the file so named."""
    name = text.strip().lower()
    if name in ("", "none"):
        return None
    if name in CODEBOOK_KINDS:
        return name
    if "." not in text:
        raise MmgampError(
            f'there is no codebook "{text}"; give dft, random, or a file such as beams.csv'
        )
    return load_array(text, ("codebook", "W"))


def _value(name: str, value: Any) -> Any:
    if name in ("sample_rate", "frequency") and isinstance(value, str):
        return parse_frequency(value)
    if isinstance(value, str):
        return value.strip().lower() if name in ("pilots", *_CODEBOOKS) else value
    if name not in _CODEBOOKS or not isinstance(value, dict):
        return value
    check_keys(value, ("real", "imag"), name)
    try:
        real, imag = (np.array(value[part], float) for part in ("real", "imag"))
        return np.stack([real, imag], axis=-1).view(complex)[..., 0]
    except (KeyError, TypeError, ValueError):
        raise MmgampError(
            f'{name} needs "real" and "imag", two lists of rows of the same shape'
        ) from None
