"""Tells the type and layout of bare samples from their statistics, or answers None."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .extent import Extent

if TYPE_CHECKING:
    from .packed import SampleType

_PLACES = 64  # sampled over the file, since it may be silent for most of its length


def guess_type(data: Extent) -> str | None:
    """Floats have a narrow range of exponents; integers have small high bytes.

    A uniform byte has a mean size of 64, read as int8. Signed samples within their range have
    less, as do the high bytes of wider ones, and unsigned samples, which sit near ±128, have more.
    The limits leave a margin on either side of 64, within which there is no answer.
    """
    probes = _probes(data, 16, 256)
    probes = probes.reshape(-1, 16)
    probes = probes[probes.any(axis=1)]
    if len(probes) < 16:
        return None
    for name, part in (("cf32", "<f4"), ("cf64", "<f8")):
        if all(map(_are_floats, probes.view(part).reshape(-1, 2).T)):
            return name
    signed = probes.view(np.int8).reshape(-1, 4).astype(float)
    sizes = abs(signed).mean(axis=0)
    low, high = sizes[0::2], sizes[1::2]
    if all(map(_alike, signed.std(axis=0).reshape(2, 2))) and sizes.max() < 48:
        return "sc8"
    if _alike(low) and high.max() < min(low.min() / 2, 40):
        return "sc16"
    if _alike(sizes) and sizes.min() > 80 and 0.2 < np.mean(signed < 0) < 0.8:
        return "cu8"
    return None


def guess_layout(data: Extent, sample_type: SampleType, channels: int) -> str | None:
    """Neighbours in time are more alike than samples further apart.

    Cut the file into rows of `channels` values. If it is planar, a row's last value and the next
    row's first are neighbours in time, like any others. If it is interleaved, the neighbours in
    time are one above the other, and those within a row are neighbouring antennas.
    """
    rows = _rows(data, sample_type, channels)
    if rows.shape[1] < 16:
        return None
    above = _likeness(rows[:, :-1], rows[:, 1:]).max()
    within = _likeness(rows[..., :-1], rows[..., 1:]).mean()
    across = _likeness(rows[:, :-1, -1:], rows[:, 1:, :1]).item()
    # Four standard errors of a correlation coefficient, or a clear share of the largest.
    margin = max(4 / np.sqrt(rows[..., 0].size), 0.15 * max(above, within, across))
    if max(above, within) > across + margin:
        return "interleaved"
    if across > above + margin:
        return "planar"
    uneven = data.size % (channels * sample_type.size)  # a planar file's channels are equal
    return "interleaved" if above > 2 * margin or uneven else None


def guess_channels(data: Extent, sample_type: SampleType) -> int | None:
    """The distance at which values are most alike, if that is clearly not the next one."""
    values = _rows(data, sample_type, 1)[:: _PLACES // 8]
    if values.shape[1] < 256:
        return None
    alike = [_likeness(values[:, :-lag], values[:, lag:]).item() for lag in range(1, 65)]
    best = int(np.argmax(alike))
    return best + 1 if alike[best] > max(1.2 * alike[0], 0.3) else None


def _rows(data: Extent, sample_type: SampleType, width: int) -> np.ndarray:
    """(places, rows, width) samples from all over the file, less their means."""
    probes = _probes(data, width * sample_type.size, max(2**13 // width, 64))
    with np.errstate(all="ignore"):
        rows = sample_type.decode(probes.view(sample_type.part)).astype(complex)
        rows = np.nan_to_num(rows, posinf=0, neginf=0).reshape(len(probes), -1, width)
    return rows - rows.mean(axis=1, keepdims=True) if rows.size else rows


def _probes(data: Extent, unit: int, units: int) -> np.ndarray:
    """Rows of bytes from all over the file, each a whole number of units."""
    total = data.size // unit
    if total <= _PLACES * units:
        return data.read(0, total * unit)[None]
    firsts = np.linspace(0, total - units, _PLACES).astype(np.int64)
    return np.array([data.read(int(first) * unit, units * unit) for first in firsts])


def _are_floats(values: np.ndarray) -> bool:
    """Whether they have the sizes of samples. Other bytes give exponents all over the range."""
    with np.errstate(invalid="ignore"):
        sizes = abs(values[values != 0])
        usual = sizes[(sizes > 1e-15) & (sizes < 1e10)]
    if len(usual) < max(0.95 * len(sizes), 8):
        return False
    lower, upper = np.percentile(np.log2(usual), [40, 90])
    return bool(upper - lower < 24)


def _alike(sizes: np.ndarray) -> bool:
    """As I and Q are, within the imbalance of a poor radio and the scatter of a few probes."""
    return bool(sizes.max() < 1.3 * sizes.min())


def _likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The magnitude of the correlation coefficient, for each pair of matching columns."""
    products = abs(np.sum(first * second.conj(), axis=(0, 1)))
    energies = np.sum(abs(first) ** 2, axis=(0, 1)) * np.sum(abs(second) ** 2, axis=(0, 1))
    return products / np.sqrt(np.maximum(energies, 1e-300))
