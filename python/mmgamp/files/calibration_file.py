"""Calibration files: JSON with each channel's gain in dB, phase in degrees and delay in samples."""

from typing import Any

import numpy as np

from ..calibration.channel_gains import Calibration
from ..errors import MmgampError
from .atomic import PathLike
from .text import check_keys, check_version, read_json, write_json

FORMAT = "gr-mmgamp calibration"
VERSION = 1
_COLUMNS = ("gain_db", "phase_deg", "delay_samples")
_MAX_GAIN_DB = 120  # its inverse still leaves room in 32-bit samples
_MAX_NUMBER = 1e9  # JSON's integers have no limit, and may not fit a float


def save_calibration(calibration: Calibration, path: PathLike) -> None:
    gains = calibration.gains
    columns = 20 * np.log10(abs(gains)), np.angle(gains, deg=True), calibration.delays
    listed = {name: np.round(c, 4).tolist() for name, c in zip(_COLUMNS, columns, strict=True)}
    write_json(path, {"format": FORMAT, "version": VERSION, "end": calibration.end, **listed})


def load_calibration(path: PathLike) -> Calibration:
    """A list that is left out counts as zeros."""
    content = read_json(path)
    if content.get("format") != FORMAT:
        raise MmgampError(
            f'{path} does not say "format": "{FORMAT}"; give a file that `calibrate` wrote'
        )
    check_version(content.get("version"), VERSION, path)
    check_keys(content, ("format", "version", "end", *_COLUMNS), path)
    given = {name: content[name] for name in _COLUMNS if name in content}
    if not all(map(_is_numbers, given.values())) or len(set(map(len, given.values()))) != 1:
        raise MmgampError(f"{path}: {', '.join(_COLUMNS)} must be equally long lists of numbers")
    zeros = np.zeros(len(next(iter(given.values()))))
    gain_db, phase, delays = (np.array(given.get(name, zeros), float) for name in _COLUMNS)
    if not np.all(abs(gain_db) <= _MAX_GAIN_DB):
        raise MmgampError(f"{path}: gain_db must lie within ±{_MAX_GAIN_DB} dB")
    try:
        gains = 10 ** (gain_db / 20) * np.exp(1j * np.deg2rad(phase))
        return Calibration(content.get("end", ""), gains, delays)
    except MmgampError as error:
        raise MmgampError(f"{path}: {error}") from None


def _is_numbers(values: Any) -> bool:
    return isinstance(values, list) and all(
        isinstance(v, int | float) and not isinstance(v, bool) and abs(v) < _MAX_NUMBER
        for v in values
    )
